"""Values from a value function, on a chain or on factors. Money is that of each observation's own time."""

from abc import ABC, abstractmethod

import numpy as np

from hydrogym.information.knowledge import Knowledge
from hydrogym.lp.clearing import clearing_of
from hydrogym.model.physics import physics_of
from hydrogym.simulation.replay import feasible, period_outcome
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task
from oracle.continuous.policy import ContinuousPolicy
from oracle.critic.reading import Shown
from oracle.critic.situations import Reader
from oracle.markov.policy import MarkovPolicy
from oracle.value_policy import ValuePolicy


class FunctionValues(ABC):
    policy: ValuePolicy
    error: float

    def __init__(self, task: Task) -> None:
        self.task = task
        self._physics = physics_of(task.system)
        self._reader = Reader(task.information)

    def value(self, shown: Shown) -> Array:
        return self.value_of(self._reader.knowledge(shown))

    def flows(self, shown: Shown) -> Array:
        knowledge = self._reader.knowledge(shown)
        return self._feasible(knowledge, self.policy.flows(knowledge))

    def action_value(self, shown: Shown, flows: Array) -> Array:
        return self.value_after(self._reader.knowledge(shown), flows)

    @abstractmethod
    def value_of(self, knowledge: Knowledge) -> Array: ...

    @abstractmethod
    def value_after(self, knowledge: Knowledge, flows: Array) -> Array: ...

    def _feasible(self, knowledge: Knowledge, flows: Array) -> Array:
        inflow = self.task.system.unstored(knowledge.inflow)
        return feasible(self._physics, knowledge.time - 1, flows, knowledge.state, inflow)

    def _outcome(self, knowledge: Knowledge, flows: Array) -> tuple[Array, Array]:
        """As `Replay.outcome`."""
        system = self.task.system
        stage = knowledge.time - 1
        given = knowledge._given
        flows = self._feasible(knowledge, flows)
        money, left = period_outcome(system, stage, given.state, flows, given.inflow, given.price)
        if system.market:
            period = np.full(len(flows), stage)
            money += clearing_of(system.market)(period, flows, given.price[:, 0], knowledge._demand).money
        return money, left


class ChainValues(FunctionValues):
    """The function lies above the true one, so each value does too."""

    policy: MarkovPolicy

    def __init__(self, task: Task, policy: MarkovPolicy) -> None:
        super().__init__(task)
        self.policy = policy

    def value_of(self, knowledge: Knowledge) -> Array:
        return self.value_after(knowledge, self.policy.flows(knowledge))

    def value_after(self, knowledge: Knowledge, flows: Array) -> Array:
        money, left = self._outcome(knowledge, flows)
        return money + self.policy.worth(knowledge.time - 1, knowledge.look, knowledge.member_belief, left)


class FactorValues(FunctionValues):
    """A surface knows a stage's values but for a constant, which is found by playing."""

    policy: ContinuousPolicy

    def __init__(self, task: Task, policy: ContinuousPolicy) -> None:
        super().__init__(task)
        self.policy = policy
        self.constants = np.zeros(task.stages - 1)

    def value_of(self, knowledge: Knowledge) -> Array:
        stage = knowledge.time - 1
        paid_already = self.task.system.charged_on_arrival(stage, knowledge.volume)
        return self.policy.decisions(knowledge).worth + paid_already + self.constants[stage]

    def value_after(self, knowledge: Knowledge, flows: Array) -> Array:
        ideal, kept = self._outcome(knowledge, self.policy.flows(knowledge))
        money, left = self._outcome(knowledge, flows)
        later = self.policy.advantage(knowledge.time - 1, knowledge.look, knowledge.member_belief, kept, left)
        return self.value_of(knowledge) - (ideal - money + later)
