"""Measure speed and memory, each beside its peer: python benchmarks/run.py [SECTION ...].

docs/performance.md gives the method and the latest figures. The peers take about half of the time.
"""

import dataclasses
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import environments
import numpy as np
from peers import time_peers
from trees import irregular_task

import agents
import hydrogym
import oracle
from oracle.analysis.information_value import perfect_foresight
from oracle.continuous.bound import sample_bound

ONE_LAKE = Path(__file__).parents[1] / "tests/cases/one-lake.yaml"


def _median_solve(
    make: Callable[[], hydrogym.Task], solver: str, repeats: int = 5, **options: Any
) -> tuple[float, oracle.Solution]:
    """Each repeat has a new task, so that it builds its tree again. The first is a warm-up."""
    seconds = []
    for _ in range(repeats + 1):
        solution = oracle.solve(make(), solver, **options)
        seconds.append(solution.seconds)
    return statistics.median(seconds[1:]), solution


def trees() -> None:
    for system, stages in (("one dam", 12), ("two dams", 11), ("four dams", 11)):
        seconds, solution = _median_solve(partial(irregular_task, system, stages), "tree")
        peers = time_peers(solution.task, solution.upper_bound)
        name, best = min(((name, t) for name, t in peers.items() if t), key=lambda peer: peer[1])
        print(f"{system}, {solution.nodes:,} nodes: {seconds:.3f} s, gap {solution.gap:.0e}", end="; ")
        print(f"{name} {best:.1f} s; {best / seconds:.0f} times faster")


def _longer_year(repeats: int) -> hydrogym.Task:
    task = hydrogym.load("nordic-year")
    price = np.concatenate([task.process.price[:, :1], *[task.process.price[:, 1:]] * repeats], axis=1)
    process = hydrogym.MarkovChain(
        task.process.start, task.process.transition, price, np.tile(task.process.inflow, (1, repeats, 1))
    )
    return dataclasses.replace(task, process=process)


def _probe(system: str, size: int) -> None:
    """In a process of its own: seconds, and the peak memory of the whole process and of the solve alone."""

    def make(size: int) -> hydrogym.Task:
        return _longer_year(size) if system == "chain" else irregular_task(system, size)

    solver, options = ("markov", {"resolution": 8}) if system == "chain" else ("tree", {})
    oracle.solve(make(1 if system == "chain" else 9), solver, **options)
    task = make(size)
    oracle.solve(task, solver, **options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    tracemalloc.start()  # a process reuses what it has freed, which hides what a small solve takes
    oracle.solve(dataclasses.replace(task), solver, **options)
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    seconds, solution = _median_solve(lambda: dataclasses.replace(task), solver, 3, **options)
    print(json.dumps([task.stages - 1 if system == "chain" else solution.nodes, seconds, peak, allocated]))


def scaling() -> None:
    for system, sizes in (("one dam", (12, 14)), ("two dams", (11, 13)), ("four dams", (11, 13)), ("chain", (1, 10))):
        runs = [json.loads(subprocess.check_output([sys.executable, __file__, "probe", system, str(n)])) for n in sizes]
        (small, *_), (large, seconds, peak, _) = runs
        growth, slower, _, bigger = np.divide(runs[1], runs[0])
        power = np.log(10) / np.log(growth)
        print(f"{system}, {small:,} to {large:,}: {seconds:.2f} s and {peak:,.0f} MB at the larger size", end="; ")
        print(f"ten times the size takes {slower**power:.1f} times the time, {bigger**power:.1f} times the memory")


def steps() -> None:
    for name in ("nordic-season", "nordic-year", "nordic-continuous"):
        for kind, (ours, peer) in environments.measure(name).items():
            print(f"{name}, {kind}: {ours:,.0f} against {peer:,.0f} steps a second; {ours / peer:.2f} times")


def chains() -> None:
    for name in ("nordic-year", "pumped-week", "waitaki-year", "waitaki-licensed"):
        seconds, solution = _median_solve(partial(hydrogym.load, name), "auto", 1)
        far = solution.gap + 1.96 * solution.stderr / solution.upper_bound
        print(f"{name}: bound {solution.upper_bound:,.2f}, gap at most {far:.4%} at 95%, {seconds:.1f} s")
        factors = {}
        for agent in ("oracle", "mpc", "threshold", "even", "max", "hold", "random"):
            policy = agents.make_policy(solution.task, agent, solution=solution)
            sharp, plain = (agents.evaluate(solution.task, policy, solution=solution, plain=p) for p in (False, True))
            factors[agent] = f"{plain.stderr / sharp.stderr:,.1f}"
        print(f"{name}: plain over sharp standard error: {factors}")


def continuous() -> None:
    for name in (ONE_LAKE, "nordic-continuous", "snowmelt", "waitaki-continuous"):
        solution = oracle.solve(name)
        foresight = perfect_foresight(solution)
        print(f"{solution.task.name}: value {solution.value:,.0f} ± {solution.stderr:.2g}", end="; ")
        print(
            f"limit {solution.upper_bound:,.0f}, s.e. {solution.upper_bound_stderr:.2g}; gap {solution.gap:.2%}",
            end="; ",
        )
        print(
            f"foresight's {1 - solution.value / foresight.value:.1%} ± {foresight.stderr / foresight.value:.1%}",
            end="; ",
        )
        print(f"{solution.seconds:.0f} s")
    policy, costs = oracle.solve(ONE_LAKE, resolution=1).policy, []
    for paths in (200, 2000):
        tracemalloc.start()
        began = time.perf_counter()
        sample_bound(policy, paths, 64, [1], np.random.default_rng(0), lambda: None)
        costs.append((time.perf_counter() - began, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    print("ten times the paths takes {:.1f} times the time, {:.1f} times the memory".format(*np.divide(*costs[::-1])))


def start_up() -> None:
    def seconds(*command: str) -> float:
        times = []
        for _ in range(5):
            began = time.perf_counter()
            subprocess.run([sys.executable, *command], check=True, capture_output=True, cwd=tempfile.gettempdir())
            times.append(time.perf_counter() - began)
        return statistics.median(times)

    peer = seconds("-c", "import gymnasium")
    for command in ("--help", "solve two-dam-transfer"):
        ours = seconds("-m", "hydrogym_cli", *command.split())
        print(f"hydrogym {command}: {ours:.2f} s; {ours / peer:.1f} times importing Gymnasium")


SECTIONS = {section.__name__: section for section in (start_up, steps, chains, continuous, scaling, trees)}

if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    if sys.argv[1:2] == ["probe"]:
        _probe(sys.argv[2], int(sys.argv[3]))
    else:
        for section in sys.argv[1:] or SECTIONS:
            SECTIONS[section]()
