"""Measure how far a value function is off, at the states that poor agents reach.

In each trial a poor agent plays up to some time. It takes one more action there, or the function's own policy does, and
that policy plays the rest on several futures. The *miss* is the action's value by the function, less the mean of what
was then earned, with the luck taken out. On a chain the function lies above the true value, and the policy earns no
more than that. So but for noise, the miss is at least the error.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.information.base import Course
from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.simulation.instruments.starts import Start
from hydrogym.simulation.replay import knowledge_at, replay
from hydrogym.simulation.simulator import Simulator
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task
from oracle.critic.functions import FunctionValues

_COVERED = 0.99  # the share of the misses that the stated error exceeds
_FROM_THE_START = 16  # one trial in so many has no poor agent at all


class Misses(NamedTuple):
    """Each table is (T - 1, trials), and has a mean over futures in the money of the first time."""

    value: Array
    miss: Array
    is_tried: Array  # at each trial's time
    is_on_policy: Array  # where the function's own policy plays from there on

    @property
    def error(self) -> float:
        return float(np.quantile(np.abs(self.miss[self.is_tried]), _COVERED, method="higher"))

    @property
    def size(self) -> float:
        """Of the task's own value."""
        return float(np.abs(self.value[0, self.is_on_policy[0]]).mean())


class _PoorAtFirst(Policy):
    """A waterway is shut, wide open, open by a steady share, or set at random. In half the trials all do the same."""

    def __init__(self, values: FunctionValues, handover: Array, futures: int, generator: np.random.Generator) -> None:
        self.values = values
        self.handover = handover
        self.futures = futures
        self.generator = generator
        self.manner = generator.integers(4, size=(len(handover), len(values.task.system.waterways)))
        is_uniform = generator.random(len(handover)) < 0.5
        self.manner[is_uniform] = self.manner[is_uniform, :1]
        self.steady = generator.random(self.manner.shape)

    def __call__(self, knowledge: Knowledge) -> Array:
        share = np.choose(self.manner, [0.0, 1.0, self.steady, self.generator.random(self.manner.shape)])
        poor = np.repeat(share, self.futures, axis=0) * self.values.task.system.max_flow
        is_poor = np.repeat(knowledge.time - 1 < self.handover, self.futures)
        return np.where(is_poor[:, None], poor, self.values.policy.flows(knowledge))


def probe(values: FunctionValues, trials: int, futures: int, purpose: str) -> Misses:
    task = values.task
    periods = task.stages - 1
    generator = stream(purpose)
    tried = generator.integers(periods, size=trials)
    handover = tried + generator.integers(2, size=trials)
    tried[::_FROM_THE_START] = handover[::_FROM_THE_START] = 0
    course = _forking_paths(task, tried, futures, generator)
    played = replay(course, _PoorAtFirst(values, handover, futures, generator))

    rewards = played.reward.reshape(task.stages, -1)
    value = np.empty((periods, trials * futures))
    earned = np.zeros(rewards.shape)
    for stage in reversed(range(periods)):
        now = course.tree.stage(stage)
        knowledge, _ = knowledge_at(course, stage, played.state[now])
        value[stage] = task.system.discounts[stage] * values.value_after(knowledge, played.flow[now])
        outlook = values.policy.outlook(played, stage + 1, played.outcome(stage)[1])
        earned[stage] = earned[stage + 1] + rewards[stage + 1] - (outlook.value - outlook.expected)
    value, miss = (table.reshape(periods, trials, futures).mean(axis=2) for table in (value, value - earned[:-1]))
    stages = np.arange(periods)[:, None]
    return Misses(value, miss, stages == tried, stages >= handover)


def _forking_paths(task: Task, stages: Array, futures: int, generator: np.random.Generator) -> Course:
    """For each of `stages`, so many paths that look the same up to it."""
    copies = np.arange(len(stages) * futures)
    simulator = Simulator(task, len(copies), "raw")
    simulator.keys[:] = np.repeat(generator.integers(2**63, size=len(stages)), futures)
    if futures == 1:
        simulator.restart(copies)
    else:
        state = np.tile(task.system.state.initial, (len(copies), 1))
        simulator.restart(copies, start=Start(np.repeat(stages, futures), state))
        for copy in copies.tolist():
            simulator.redraw(copy, generator)
    return simulator.futures.course_of(simulator.run, copies)
