"""The time that the challenges and their baselines take."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import hydrogym
from agents.baselines.heuristics import _tuned_levels
from agents.baselines.mpc import PlanAgain
from hydrogym.rivers import draw_river
from hydrogym.simulation.replay import replay


def _seconds(work: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    began = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - began


def _mpc(task: hydrogym.Task, paths: int, by_network: bool) -> float:
    policy = PlanAgain(task)
    policy.network = policy.network if by_network else None
    return _seconds(replay, task.information.draw(paths, np.random.default_rng(0)), policy)


def baselines() -> None:
    """The peer of the network simplex is the interior-point method, which plans every task that is no network."""
    warm_up = draw_river(0, 2)
    _tuned_levels(warm_up)
    for by_network in (True, False):
        _mpc(warm_up, 64, by_network)
    river = draw_river(0, 12)
    print(f"threshold on 12 lakes: {_seconds(_tuned_levels, river):.1f} s to tune")
    for task, paths in ((river, 200), (hydrogym.load("brazil"), 128)):
        ours, peer = (_mpc(task, paths, by_network) for by_network in (True, False))
        print(f"mpc on {task.name}, {paths} paths: {ours:.2f} s against {peer:.1f} s, {peer / ours:.0f} times faster")


def scoring() -> None:
    for name in ("rivers", "history", "climate"):
        command = [sys.executable, "-m", "hydrogym_cli", "challenge", name, "--agent", "generalist"]
        with tempfile.TemporaryDirectory() as cache:
            options = {"env": os.environ | {"HYDROGYM_CACHE": cache}, "check": True, "capture_output": True}
            first, later = (_seconds(subprocess.run, command, **options) for _ in range(2))
        print(f"{name}: {first:.0f} s the first time, and {later:.0f} s after that")
