"""Solve what is left of a task, from a stored solution of the whole as far as that helps."""

import dataclasses
import math

import numpy as np

from hydrogym.information.factors import FactorInformation
from hydrogym.model.factors import FactorModel
from hydrogym.simulation.replay import Replay, replay
from hydrogym.support.arrays import estimate
from hydrogym.support.compiled import clock
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task
from oracle.continuous.policy import ContinuousPolicy
from oracle.markov.policy import MarkovPolicy
from oracle.markov.search import ChainSearch
from oracle.policy import OraclePolicy
from oracle.refinement import refine
from oracle.sharp import sharp_returns
from oracle.solution import Effort, Solution
from oracle.solving import solve_fully, solver_for_any_level

_PATHS = 1000
_FAMILIAR = 3.5  # standard deviations of the factors, within which stored surfaces were fitted
_FAMILIAR_PATHS, _NEAR = 100, 0.05  # and the share of a lake beyond their levels that still counts as met
_SLIGHT = 0.02  # standard deviations, in a direction that they know nothing of


def solved_onward(
    rest: Task, stored: Solution | None, effort: Effort, notes: list[str], for_any_level: bool
) -> tuple[Solution, Replay]:
    """The solution of what is left, from the stored one as far as that helps, and its policy's future."""
    earlier = stored and stored.policy
    information = rest.information
    course = (
        information.course
        if rest.unrolls
        else information.draw(min(_PATHS, 2_000_000 // rest.stages), stream("advice"))
    )
    if isinstance(earlier, OraclePolicy) and earlier.easing:  # today's levels may need another cap on the fines
        earlier = None
    if stored and isinstance(earlier, ContinuousPolicy):
        if _is_familiar(earlier.information, rest) and _has_met_the_levels(earlier, rest):
            policy = earlier.onward(rest)
            value, stderr = estimate(sharp_returns(policy.outlook, future := replay(course, policy)))
            # The stored bound is that of the whole task, and says nothing of what is left.
            return dataclasses.replace(
                stored, task=rest, policy=policy, value=value, stderr=stderr, upper_bound=math.inf
            ), future
        notes.append("today's figures are far from those that the stored solution was fitted to, so it is not used")
    if isinstance(earlier, MarkovPolicy) and not rest.unrolls:
        solved = refine(ChainSearch(rest, effort, clock(), earlier.onward(rest)))
    else:
        # With head, only a value function gives the water value at today's level.
        solver = solver_for_any_level(rest) if for_any_level or rest.system.head else "auto"
        solved = solve_fully(rest, solver, effort.time_limit, effort.progress, effort.target_gap)
    return solved, replay(course, solved.policy)


def _is_familiar(information: FactorInformation, rest: Task) -> bool:
    """Whether the task's own filter meets such beliefs. At first it knows less than history from before its start."""
    assert isinstance(rest.process, FactorModel)
    mean, covariance = (each[-rest.stages] for each in information.process.moments)
    unknown = information.updates[-rest.stages].unknown
    values, vectors = np.linalg.eigh(covariance - unknown @ unknown.T)
    deviations = np.sqrt(np.maximum(values, 0))
    slack = _SLIGHT * np.sqrt(np.maximum(np.einsum("dv,de,ev->v", vectors, covariance, vectors), 0)) + 1e-6
    return bool((np.abs((rest.process.start_mean - mean) @ vectors) <= _FAMILIAR * deviations + slack).all())


def _has_met_the_levels(policy: ContinuousPolicy, rest: Task) -> bool:
    """Its surfaces are good only near the levels that it reaches itself: within what a period can release."""
    system = rest.system
    course = policy.information.draw(_FAMILIAR_PATHS, stream("familiar levels"))
    met = replay(course, policy).volume[course.tree.stage(policy.task.stages - rest.stages)]
    slack = np.minimum(np.maximum(-system.balance, 0) @ system.max_flow, _NEAR * system.capacity)
    return bool(((met.min(axis=0) - slack <= system.initial) & (system.initial <= met.max(axis=0) + slack)).all())
