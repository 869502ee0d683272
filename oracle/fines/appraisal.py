"""What a policy that was planned under capped fines earns under the true ones."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from hydrogym.information.base import Course
from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.simulation.replay import replay, with_the_same_flows
from hydrogym.support.arrays import Array, estimate
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task
from oracle.fines.stress import stress_paths
from oracle.refinement import on_affordable_paths
from oracle.sharp import sharp_returns
from oracle.solution import EXACT_NODES, Solution
from oracle.value_policy import ValuePolicy

_STRESS_PATHS, _STRESS_NODES = 2000, 200_000
_SINGLE_PATHS = 32
_PRECISE = 1e-3


class Appraisal(NamedTuple):
    value: float
    stderr: float
    excess: float  # by how much that is below the value under its own cap
    slip: float  # what float32 actions lose besides


def appraise(task: Task, solution: Solution, relaxed: Solution, seconds: float) -> Appraisal:
    """`solution` is of an eased `task`, and `relaxed` of the one with the lowest cap."""
    information = task.information
    if solution.multipliers or not (solution.stderr or information.tree_exceeds(EXACT_NODES)):
        value = replay(information.course, solution.policy).value
        stderr = 0.0
    else:
        wanted = min(_STRESS_PATHS, _STRESS_NODES // task.stages, 10 * _STRESS_PATHS // len(task.system.reservoirs))
        (value, stderr), _ = on_affordable_paths(
            lambda paths: _on_stress_paths(task, solution, relaxed, paths), wanted, seconds, guess=solution.seconds
        )
    slip, _ = on_affordable_paths(
        lambda paths: _slip(information.draw(paths, stream("single precision")), solution.policy),
        _SINGLE_PATHS,
        seconds / 4,
        guess=solution.seconds / _SINGLE_PATHS,
    )
    return Appraisal(value, stderr, solution.value - value, slip)


def _on_stress_paths(task: Task, solution: Solution, relaxed: Solution, paths: int) -> tuple[float, float]:
    """The solver's own estimate, corrected for its cap. If that is noisy or refuted, the large fines are split off."""
    course, weights = stress_paths(task.information, paths, stream("stress paths"))

    def mean(reward: Array) -> tuple[float, float]:
        return estimate((weights * reward.reshape(weights.shape)).sum(axis=0))

    played = replay(course, solution.policy)
    eased = replay(dataclasses.replace(course, information=solution.task.information), solution.policy)
    excess, excess_stderr = mean(eased.reward - played.reward)
    corrected = solution.value - excess
    corrected_stderr = math.hypot(solution.stderr, excess_stderr)

    large_fines, fines_stderr = mean(with_the_same_flows(played, relaxed.task.information).reward - played.reward)
    allowed_for = max(relaxed.upper_bound - corrected, 0)  # the most of them that the corrected estimate can hold
    overlooks_fines = large_fines > 2 * allowed_for + 0.05 * abs(corrected)
    if not overlooks_fines and corrected_stderr <= _PRECISE * abs(corrected):
        return corrected, corrected_stderr

    # Under the lowest cap no value function has to resolve a large fine, so its estimate is sharp for any policy.
    assert isinstance(relaxed.policy, ValuePolicy)
    ordinary = replay(task.information.draw(paths, stream("appraisal")), solution.policy)
    rest, rest_stderr = estimate(
        sharp_returns(relaxed.policy.outlook, with_the_same_flows(ordinary, relaxed.task.information))
    )
    split_stderr = math.hypot(rest_stderr, fines_stderr)
    if overlooks_fines or split_stderr < corrected_stderr:
        return rest - large_fines, split_stderr
    return corrected, corrected_stderr


def _slip(course: Course, policy: Policy) -> float:
    return max(replay(course, policy).value - replay(course, _InSinglePrecision(policy)).value, 0.0)


class _InSinglePrecision(Policy):
    def __init__(self, policy: Policy) -> None:
        self.policy = policy

    def __call__(self, knowledge: Knowledge) -> Array:
        system = knowledge.information.system
        return system.flows(system.action(self.policy(knowledge)).astype(np.float32))
