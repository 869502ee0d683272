"""A pond passes more water than was expected without anyone knowing it in advance: the turbine follows its level."""

import numpy as np

from hydrogym.information.base import Course
from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.model.physics import physics_of
from hydrogym.simulation.replay import advance, checked_flows, feasible
from hydrogym.support.arrays import Array


class PassingOn(Policy):
    """A policy that did not see the period's inflow, on one course.

    Where the surprise would spill from a lake that is releasing, it goes through the best waterways that have room.
    """

    def __init__(self, policy: Policy, course: Course) -> None:
        self.policy = policy
        self.course = course
        self.system = course.information.system
        self.physics = physics_of(self.system)

    def __call__(self, knowledge: Knowledge) -> Array:
        system, stage = self.system, knowledge.time - 1
        state, expected = knowledge.state.copy(), knowledge.inflow.copy()
        real = self.course.tree.inflow[self.course.tree.stage(stage)]
        wanted = checked_flows(self.policy(knowledge), knowledge, len(system.waterways))
        foreseen = self._spill(stage, state, feasible(self.physics, stage, wanted, state, expected), expected)
        flow = feasible(self.physics, stage, wanted, state, real)
        for lake in system.order:
            ways = np.flatnonzero((system.source == lake) & (system.energy >= 0))
            surplus = np.maximum(self._spill(stage, state, flow, real) - foreseen, 0)[:, lake]
            surplus *= (wanted[:, ways] > 0).any(axis=1)
            for k in ways[np.argsort(-system.paid_energy[stage, ways], kind="stable")]:
                more = np.minimum(surplus, system.open_flow[stage, k] - flow[:, k])
                flow[:, k] += more
                surplus -= more
        return flow

    def _spill(self, stage: int, state: Array, flow: Array, inflow: Array) -> Array:
        return advance(self.physics, stage, state, flow, inflow, np.zeros(inflow.shape))[1]
