"""SDDP against its peers. Each race runs in a process of its own: python benchmarks/races.py NAME [NUMBER ...]."""

import dataclasses
import functools
import math
import resource
import runpy
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import novomodelo_peer
import yaml
from sddp_peer import peer_bound

import hydrogym
import oracle
from hydrogym.task.loading import CONFIGS

MINUTE = 60
NEGATIVE_INFLOW_COST = 12_000
basin = runpy.run_path(str(Path(__file__).parents[1] / "tools/basins.py"))["basin"]


class _ReachedError(Exception):
    pass


def peak_megabytes() -> float:
    if (status := Path("/proc/self/status")).exists():  # on Linux, ru_maxrss starts from the parent's peak
        return int(status.read_text(encoding="utf-8").split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # macOS counts bytes


def _built_in(name: str, stages: int | None = None) -> dict[str, Any]:
    spec = yaml.safe_load((CONFIGS / f"{name}.yaml").read_text(encoding="utf-8"))
    spec["process"]["markov"]["stages"] = stages or spec["process"]["markov"]["stages"]
    return spec


def _brazil(stages: int | None = None) -> dict[str, Any]:
    return _built_in("brazil", stages)


def _added_droughts(stages: int | None = None) -> dict[str, Any]:
    """`brazil-droughts` as the peer can state it: the years share their mean coefficient, and their noise is added.

    After a month of usual inflow, each year gives the inflow that it does there. An inflow can now turn negative.
    """
    spec = _built_in("brazil-droughts", stages)
    chain = hydrogym.load(spec).process
    lags = chain.inflow_lags.copy()
    lags[1:] = lags[1:].mean(axis=0)
    inflow = chain.inflow.copy()
    usual = inflow[0, 0]
    for month in range(1, inflow.shape[1]):
        inflow[1:, month] += (chain.inflow_lags - lags)[1:, month, 0] @ usual
        usual = inflow[1:, month].mean(axis=0) + lags[1, month, 0] @ usual
    lakes = [lake | {"shortfall_cost": NEGATIVE_INFLOW_COST} for lake in spec["reservoirs"]]
    return spec | {"reservoirs": lakes, "process": dataclasses.replace(chain, inflow=inflow, inflow_lags=lags)}


def _print_time_to(bound: float, spec: dict[str, Any]) -> None:
    """The median of three solves, once the kernels are loaded."""
    oracle.solve(spec, target_gap=0.5, time_limit=3)

    def watch(_: float, status: str) -> None:
        if float(status.split(",")[0].removeprefix("bound ")) <= bound:
            raise _ReachedError

    def seconds_to_it() -> float:
        task, began = hydrogym.load(spec), time.perf_counter()
        try:
            oracle.solve(task, target_gap=0, time_limit=MINUTE, progress=watch)
        except _ReachedError:
            return time.perf_counter() - began
        return math.inf

    seconds = statistics.median(seconds_to_it() for _ in range(3))
    print(f"is ours after {seconds:.2f} s; {MINUTE / seconds:.0f} times faster")


def cascade_race(lakes: int, seed: int) -> None:
    theirs, rounds = peer_bound(hydrogym.load(basin(lakes, seed)), MINUTE)
    print(f"{lakes} lakes, seed {seed}: the peer's bound after {rounds} rounds", end=" ")
    _print_time_to(theirs, basin(lakes, seed))


def cascade_minute(lakes: int) -> None:
    oracle.solve(basin(2), "markov", target_gap=0.5)
    _print_solve(f"{lakes} lakes", hydrogym.load(basin(lakes)), target_gap=0, time_limit=MINUTE)


def _print_solve(name: str, task: hydrogym.Task, **options: Any) -> None:
    began = time.perf_counter()
    solution = oracle.solve(task, **options)
    print(f"{name}: bound {solution.upper_bound:,.0f}, value {solution.value:,.0f} ± {solution.stderr:,.0f}", end="; ")
    print(f"gap {solution.gap:.3%} ± {solution.stderr / abs(solution.upper_bound):.3%}", end="; ")
    print(f"{time.perf_counter() - began:.0f} s in all; {peak_megabytes():,.0f} MB")


def _race_novomodelo(name: str, spec_of: Callable[[int | None], dict[str, Any]], paths: int) -> None:
    """The peer has so many `paths` a round."""
    has_risk = "risk" in spec_of(3)
    for stages in (3,) if has_risk else (3, 4):
        small = hydrogym.load(spec_of(stages) | {"discount": 1})  # the peer's discount goes by real days
        optimum = oracle.solve(small, "highs" if has_risk else "tree").upper_bound
        found = novomodelo_peer.train(small, MINUTE, rounds=400, selects=False).bound
        if not math.isclose(found, optimum, rel_tol=1e-6):
            sys.exit(f"Novomodelo solves another problem: {found:,.4f} on {stages} stages, not {optimum:,.4f}")
        print(f"{name}, {stages} stages: Novomodelo's bound is {found:,.4f}, and the tree's optimum {optimum:,.4f}")
    theirs = novomodelo_peer.train(hydrogym.load(spec_of(None)), MINUTE, paths=paths)
    print(f"{name}: Novomodelo's bound of {theirs.bound:,.0f}", end=" ")
    print(f"after {theirs.rounds} rounds in {theirs.seconds:.1f} s", end=" ")
    _print_time_to(theirs.bound, spec_of(None))


def brazil_race() -> None:
    _race_novomodelo("brazil", _brazil, paths=2)


def brazil_default() -> None:
    _print_solve("brazil, by default", hydrogym.load("brazil"))


def droughts_race() -> None:
    _race_novomodelo("droughts with added noise", _added_droughts, paths=8)


def droughts_default() -> None:
    _print_solve("brazil-droughts, by default", hydrogym.load("brazil-droughts"))


def cautious_race() -> None:
    _race_novomodelo("brazil-cautious", functools.partial(_built_in, "brazil-cautious"), paths=8)


def cautious_default() -> None:
    _print_solve("brazil-cautious, cut to twelve months", hydrogym.load(_built_in("brazil-cautious", 13)))
    _print_solve("brazil-cautious, by default", hydrogym.load("brazil-cautious"))
    _print_solve("waitaki-cautious, by default", hydrogym.load("waitaki-cautious"))


if __name__ == "__main__":
    each = (cascade_race, cascade_minute, brazil_race, brazil_default, droughts_race, droughts_default)
    races = {race.__name__: race for race in (*each, cautious_race, cautious_default)}
    races[sys.argv[1]](*map(int, sys.argv[2:]))
