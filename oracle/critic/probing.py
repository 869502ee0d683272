"""Measure how far a value function is off, at the states that poor agents reach.

On each path a poor agent plays up to a random time, and the function's own policy from there on. A *miss* is a value
that the function gave, less what was then earned, with the luck taken out. Those of the poor agent's last action and of
the state that it led to count. On a chain the function lies above the true value and the policy earns no more than it.
So a state's mean miss bounds the error there.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.simulation.replay import knowledge_at, replay
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream
from oracle.critic.functions import FunctionValues

_COVERED = 0.99  # the share of the misses that the stated error exceeds


class Misses(NamedTuple):
    """Each table is (T - 1, paths), in the money of the first time."""

    value: Array
    miss: Array
    action_miss: Array
    since: Array  # the periods since the function's own policy took over. It is negative before that

    @property
    def error(self) -> float:
        misses = np.append(self.miss[self.since == 0], self.action_miss[self.since == -1])
        return float(np.quantile(np.abs(misses), _COVERED, method="higher"))

    @property
    def size(self) -> float:
        """Of a value at the first time."""
        return float(np.abs(self.value[0]).mean())


class _PoorAtFirst(Policy):
    """A waterway is shut, wide open, open by a steady share, or set at random. On half the paths all do the same."""

    def __init__(self, values: FunctionValues, paths: int, generator: np.random.Generator) -> None:
        task = values.task
        self.values = values
        self.generator = generator
        self.handover = np.arange(paths) * task.stages // paths
        self.manner = generator.integers(4, size=(paths, len(task.system.waterways)))
        self.manner[::2] = self.manner[::2, :1]
        self.steady = generator.random(self.manner.shape)

    def __call__(self, knowledge: Knowledge) -> Array:
        share = np.choose(self.manner, [0.0, 1.0, self.steady, self.generator.random(self.manner.shape)])
        is_poor = knowledge.time - 1 < self.handover
        return np.where(is_poor[:, None], share * self.values.task.system.max_flow, self.values.policy.flows(knowledge))


def probe(values: FunctionValues, paths: int, purpose: str) -> Misses:
    task = values.task
    generator = stream(purpose)
    course = task.information.draw(paths, generator)
    agent = _PoorAtFirst(values, paths, generator)
    played = replay(course, agent)
    rewards = played.reward.reshape(task.stages, paths)
    value = np.empty((task.stages - 1, paths))
    action_value = np.empty(value.shape)
    earned = np.zeros((task.stages, paths))
    for stage in reversed(range(task.stages - 1)):
        now = course.tree.stage(stage)
        knowledge, _ = knowledge_at(course, stage, played.state[now])
        action_value[stage] = task.system.discounts[stage] * values.value_after(knowledge, played.flow[now])
        value[stage] = task.system.discounts[stage] * values.value_of(knowledge)
        outlook = values.policy.outlook(played, stage + 1, played.outcome(stage)[1])
        earned[stage] = earned[stage + 1] + rewards[stage + 1] - (outlook.value - outlook.expected)
    since = np.arange(task.stages - 1)[:, None] - agent.handover
    return Misses(value, value - earned[:-1], action_value - earned[:-1], since)
