"""Make a value function that holds at every level, and not only near the best policy's paths."""

import dataclasses

import numpy as np

from hydrogym.information.chain import ChainInformation
from hydrogym.model.process import extreme_figures
from hydrogym.support.compiled import clock
from hydrogym.task.task import Task
from oracle.cache import solve_once
from oracle.continuous.policy import ContinuousPolicy
from oracle.critic.functions import ChainValues, FactorValues
from oracle.critic.probing import probe
from oracle.markov.belief_grid import BeliefGrid, affordable_grid
from oracle.markov.part import LEVELS_PER_RESOLUTION
from oracle.markov.policy import MarkovPolicy, method_for, parts_of
from oracle.markov.sddp.method import Sddp

_TRIALS, _CHECK_TRIALS, _CALIBRATION_TRIALS = 200, 40, 2000
_FUTURES = 8  # of a trial
_TARGET = {False: 0.0005, True: 0.003}  # of the size of a value, without and with coupled reservoirs
_FIRST_RESOLUTION = 8
_MOST_VALUES = 60_000_000
_FINER = 4.0  # twice the resolution takes about so many times as long
_COUPLED_INTERVALS = 4


def on_factors(task: Task) -> FactorValues:
    policy = solve_once(task).policy
    assert isinstance(policy, ContinuousPolicy)
    values = FactorValues(task, policy)
    found = probe(values, _CALIBRATION_TRIALS, 1, "critic's constants")
    values.constants = -found.miss.mean(axis=1, where=found.is_on_policy) / task.system.discounts[:-1]
    values.error = probe(values, _TRIALS, _FUTURES, "critic's error").error
    return values


def on_a_chain(task: Task, time_limit: float) -> ChainValues:
    """The error that is stated comes from paths of its own, since stopping at a lucky check must not flatter it."""
    assert isinstance(task.information, ChainInformation)
    deadline = clock() + time_limit
    planned = _with_every_level_in_reach(task)
    coarsest = BeliefGrid(planned, 1)
    is_coupled = any(method_for(coarsest, part).samples for part in parts_of(planned.system))
    values = (_by_cuts if is_coupled else _by_finer_grids)(task, planned, deadline)
    values.error = probe(values, _TRIALS, _FUTURES, "critic's error").error
    return values


def _with_every_level_in_reach(task: Task) -> Task:
    """Solvers leave out the levels that cannot be reached from the first ones, but `reset` can start there."""
    system = task.system
    most_inflow = extreme_figures(task.process)[1].max(axis=0).clip(min=0).sum(axis=0)
    is_out_of_reach = system.capacity > system.initial + most_inflow
    initial = np.where(is_out_of_reach, system.operating.max_level[0], system.initial)
    return dataclasses.replace(task, system=dataclasses.replace(system, initial=np.maximum(initial, system.initial)))


def _is_close(values: ChainValues, is_coupled: bool) -> bool:
    """A few trials rule most functions out."""
    checks = (probe(values, trials, _FUTURES, "critic's checks") for trials in (_CHECK_TRIALS, _TRIALS))
    return all(found.error <= _TARGET[is_coupled] * found.size for found in checks)


def _by_finer_grids(task: Task, planned: Task, deadline: float) -> ChainValues:
    def size(resolution: int) -> int:
        nodes = int(affordable_grid(planned, resolution, coupled=False).starts[-1])
        return nodes * 2 * LEVELS_PER_RESOLUTION * resolution * len(task.system.reservoirs)

    resolution = _FIRST_RESOLUTION
    while resolution > 1 and size(resolution) > _MOST_VALUES:
        resolution //= 2
    while True:
        began = clock()
        policy = MarkovPolicy(affordable_grid(planned, resolution, coupled=False), resolution)
        for part in policy.parts:
            part.improve()
        values = ChainValues(task, policy)
        has_time = clock() + _FINER * (clock() - began) < deadline
        resolution *= 2
        has_room = size(resolution) <= _MOST_VALUES and resolution <= min(
            part.resolutions.most for part in policy.parts
        )
        if not has_time or not has_room or _is_close(values, is_coupled=False):
            return values


def _by_cuts(task: Task, planned: Task, deadline: float) -> ChainValues:
    policy = MarkovPolicy(affordable_grid(planned, _COUPLED_INTERVALS, coupled=True), 2 * _FIRST_RESOLUTION)
    values = ChainValues(task, policy)
    for part in policy.parts:
        if isinstance(part, Sddp):
            part.explores_widely = True
    unfinished = policy.parts
    next_check = 64
    while True:
        for part in unfinished:
            part.seconds = (deadline - clock()) / len(unfinished)
        unfinished = [part for part in unfinished if part.improve()]
        paths = max(part.paths for part in policy.parts)
        if clock() > deadline or not unfinished:
            return values
        if paths >= next_check:
            next_check = 2 * paths
            if _is_close(values, is_coupled=True):
                return values
