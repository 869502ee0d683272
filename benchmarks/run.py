"""Measure speed and memory, each beside its peer: python benchmarks/run.py [SECTION ...].

docs/performance.md gives the method and the latest figures. The peers take about half of the time.
"""

import dataclasses
import itertools
import json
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

import challenges
import confidence
import environments
import fitting
import instruments
import memory
import numpy as np
import races
import reading
import weekly
from peers import time_peers
from trees import irregular_task, write_task

import agents
import hydrogym
import oracle
from hydrogym.simulation.replay import replay
from oracle.analysis.information_value import perfect_foresight
from oracle.continuous.bound import sample_bound
from oracle.sharp import sharp_returns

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


def _commands(*command: str | Path, repeats: int = 5) -> tuple[float, list[bytes]]:
    """The median wall time, and what each run printed."""
    times, printed = [], []
    for _ in range(repeats):
        began = time.perf_counter()
        run = subprocess.run([sys.executable, *command], check=True, capture_output=True, cwd=tempfile.gettempdir())
        times.append(time.perf_counter() - began)
        printed.append(run.stdout)
    return statistics.median(times), printed


def trees() -> None:
    for system, stages in (("one dam", 12), ("two dams", 11), ("four dams", 11)):
        later, solution = _median_solve(partial(irregular_task, system, stages), "tree")
        peers = time_peers(solution.task, solution.upper_bound)
        name, best = min(((name, t) for name, t in peers.items() if t), key=lambda peer: peer[1])
        with tempfile.TemporaryDirectory() as folder:
            file = write_task(system, stages, Path(folder))
            whole, printed = _commands("-m", "hydrogym_cli", "solve", file, "--json", repeats=9)
        first = statistics.median(json.loads(text)["seconds"] for text in printed)
        print(f"{system}, {solution.nodes:,} nodes: gap {solution.gap:.0e}; {name} {best:.1f} s", end="")
        for what, seconds in (("the first solve", first), ("a later one", later), ("the whole command", whole)):
            print(f"; {what} {seconds:.3f} s, {best / seconds:.0f} times faster", end="")
        print()


def _race(name: str, *numbers: int) -> None:
    subprocess.run([sys.executable, races.__file__, name, *map(str, numbers)], check=True)


def cascades() -> None:
    for lakes, seed in itertools.product((4, 10, 30), range(3)):
        _race("cascade_race", lakes, seed)
    for lakes in (4, 10, 30, 100):
        _race("cascade_minute", lakes)


def brazil() -> None:
    _race("brazil_race")
    _race("brazil_default")
    _print_steps("brazil")


def droughts() -> None:
    _race("droughts_race")
    _race("droughts_default")
    _print_steps("brazil-droughts")
    memory.compare_policies()


def risk() -> None:
    _race("cautious_race")
    _race("cautious_default")
    solution = oracle.solve("waitaki-cautious")
    with tempfile.TemporaryDirectory() as folder:
        learnt = agents.train(solution.task, "pathwise", out=folder, solution=solution)
        for label, policy in {"oracle": "oracle", "pathwise": learnt}.items():
            result = agents.evaluate(solution.task, policy, solution=solution, episodes=8000)
            print(f"waitaki-cautious, {label}: {result.value:,.0f} ± {result.stderr:,.0f}")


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
    peak = races.peak_megabytes()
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


def _print_steps(name: str) -> None:
    for kind, (ours, peer) in environments.measure(name).items():
        print(f"{name}, {kind}: {ours:,.0f} against {peer:,.0f} steps a second; {ours / peer:.3g} times")


def head() -> None:
    for name in ("furnas", "rio-grande"):
        solution = oracle.solve(task := hydrogym.load(name))
        print(f"{name}: bound {solution.upper_bound:,.0f} after {solution.seconds:.1f} s")
        system, first = task.system, task.system.initial[None]
        constant = dataclasses.replace(system, head=None, energy=system.energy * system.head_factors(first, first)[0])
        plain = oracle.solve(dataclasses.replace(task, system=constant), target_gap=1e-4).policy
        with tempfile.TemporaryDirectory() as folder:
            learnt = agents.train(task, "pathwise", out=folder, solution=solution)
            for label, policy in {"oracle": "oracle", "pathwise": learnt, "mpc": "mpc", "constant head": plain}.items():
                result = agents.evaluate(task, policy, solution=solution)
                print(f"{name}, {label}: {result.value:,.0f} ± {result.stderr:,.0f}; gap {result.gap:.3%}")


def steps() -> None:
    for name in ("nordic-season", "nordic-year", "nordic-continuous"):
        _print_steps(name)


def chains() -> None:
    for name in ("nordic-year", "pumped-week", "waitaki-year", "waitaki-licensed"):
        solution = oracle.solve(name)
        far = solution.gap + 1.96 * solution.stderr / solution.upper_bound
        print(f"{name}: bound {solution.upper_bound:,.2f}, gap at most {far:.4%} at 95%, {solution.seconds:.1f} s")
        factors, course = {}, solution.task.information.draw(1000, np.random.default_rng(0))
        for agent in ("oracle", "mpc", "threshold", "even", "max", "hold", "random"):
            began = time.perf_counter()
            played = replay(course, agents.make_policy(solution.task, agent, solution=solution))
            took = time.perf_counter() - began
            plain, sharp = played.paid_returns(), sharp_returns(solution.policy.outlook, played)
            factors[agent] = f"{plain.std() / sharp.std():,.1f} ({took:.1f} s)"
        print(f"{name}: plain over sharp standard error, and the time to play: {factors}")


def continuous() -> None:
    for name, limit in ((ONE_LAKE, 8), ("nordic-continuous", 66), ("snowmelt", 62), ("waitaki-continuous", 36)):
        solution, timed = oracle.solve(name), oracle.solve(name, target_gap=0, time_limit=limit)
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
        print(f"{solution.seconds:.0f} s; given {limit} s, the gap is {timed.gap:.3%} after {timed.seconds:.1f} s")
    policy, costs = oracle.solve(ONE_LAKE, resolution=1).policy, []
    for paths in (200, 2000):
        tracemalloc.start()
        began = time.perf_counter()
        sample_bound(policy, paths, 64, [1], np.random.default_rng(0), lambda: None)
        costs.append((time.perf_counter() - began, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    print("ten times the paths takes {:.1f} times the time, {:.1f} times the memory".format(*np.divide(*costs[::-1])))


def coverage() -> None:
    for name, known in confidence.TASKS.items():
        limits, noted = confidence.measure(known, 1000)
        print(f"{name}: below the optimum for {(limits < 1).sum()} of {len(limits):,} seeds", end="; ")
        print(f"the median is {np.median(limits) - 1:.2%} above it; {noted} have the note on heavy tails")


def critic() -> None:
    instruments.measure()


def fits() -> None:
    fitting.measure()


def files() -> None:
    costs = {name: [reading.measure(name, rows) for rows in (5000, 50_000)] for name in reading.WRITERS}
    for name, (small, large) in costs.items():
        slower, bigger = np.divide(large, small)
        print(f"{name}, 50,000 rows: {large[0]:.1f} s, {large[0] / costs['CSV'][1][0]:.1f} times CSV", end="; ")
        print(f"ten times the rows takes {slower:.1f} times the time, {bigger:.1f} times the memory")


def advice() -> None:
    for write in (weekly.one_lake, weekly.cascade):
        with tempfile.TemporaryDirectory() as folder:
            plant, out = write(Path(folder)), ("--out", Path(folder, "out"), "--force")
            peer = _commands("-m", "hydrogym_cli", "fit", plant, *out, repeats=1)[0]
            ours = _commands("-m", "hydrogym_cli", "advise", plant, *out, repeats=1)[0]
        print(f"advise, {write.__name__}: {ours:.1f} s; {ours / peer:.1f} times reading and fitting alone")


def questions() -> None:
    """A planner's further questions on one lake. The peer is the plain advice."""
    with tempfile.TemporaryDirectory() as folder:
        plant = weekly.one_lake(Path(folder))
        commands = {
            "advise --since": ("advise", plant, "--since", "2023-12-18"),
            "advise --step hour": ("advise", plant, "--step", "hour"),
            "what-if, three variants": ("what-if", plant, *weekly.variants_of(plant)),
        }
        peer = _commands("-m", "hydrogym_cli", "advise", plant, repeats=1)[0]
        for label, command in commands.items():
            ours = _commands("-m", "hydrogym_cli", *command, repeats=1)[0]
            print(f"{label}: {ours:.0f} s; {ours / peer:.1f} times the plain advice")


def start_up() -> None:
    peer = _commands("-c", "import gymnasium")[0]
    for command in ("--help", "solve two-dam-transfer"):
        ours = _commands("-m", "hydrogym_cli", *command.split())[0]
        print(f"hydrogym {command}: {ours:.2f} s; {ours / peer:.1f} times importing Gymnasium")


SECTIONS = {
    section.__name__: section
    for section in (
        start_up,
        files,
        steps,
        critic,
        fits,
        chains,
        challenges.baselines,
        challenges.scoring,
        continuous,
        coverage,
        scaling,
        cascades,
        brazil,
        droughts,
        risk,
        head,
        advice,
        questions,
        trees,
    )
}

if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    if sys.argv[1:2] == ["probe"]:
        _probe(sys.argv[2], int(sys.argv[3]))
    else:
        for section in sys.argv[1:] or SECTIONS:
            SECTIONS[section]()
