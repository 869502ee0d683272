"""The oracle's policy on a tree: its plan, and a new plan from wherever other decisions have left the state."""

import dataclasses
from functools import cached_property

import numpy as np

from hydrogym.information.base import Information
from hydrogym.information.knowledge import Knowledge
from hydrogym.model.fines import LARGE, capped, drift_of
from hydrogym.model.physics import sizes_of
from hydrogym.model.risk import quantile
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.simulation.replay import Replay, replay
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task
from oracle.fines.capping import ON_TREES, needs_caps
from oracle.head.planning import best_flows
from oracle.lp.general import cautiously
from oracle.lp.plan import InfeasibleError
from oracle.policy import OraclePolicy
from oracle.solution import TreePolicy

_ON_THE_PLAN = 1e-6  # of a lake's size, since float32 actions cannot follow a plan exactly
_CELLS_AT_ONCE = 400_000


def replanned(system: System, tree: Tree, thresholds: Array | None = None) -> Array:
    """The best flows from levels that any policy has reached. Under paper rules it may be too late to keep the limits.

    `thresholds` is as for `cautiously`.
    """

    def plan(soft: bool) -> Array:
        return cautiously(system, tree, thresholds, soft)[0] if system.risk else best_flows(system, tree, soft=soft)

    try:
        return plan(soft=False)
    except InfeasibleError:
        return plan(soft=True)


def system_to_plan_on(task: Task) -> System:
    """Under risk a large fine is simply capped. A lower fine can only raise the measure, so a bound holds."""
    if task.system.risk and needs_caps(task, ON_TREES):
        return capped(task.system, LARGE * task.information.water_worth)
    return task.system


def tree_to_plan_on(task: Task) -> Tree:
    if not task.system.risk:
        return task.tree
    return dataclasses.replace(task.tree, paid=task.information.course.paid_on_arrival)


class Replanning(OraclePolicy):
    def __init__(self, task: Task, flow: Array) -> None:
        super().__init__(task)
        self.flow = flow  # (decisions, waterways): the plan

    def understands(self, information: Information) -> bool:
        own = self.task.tree
        if information.tree_exceeds(own.nodes):
            return False
        return np.array_equal(information.tree.parent, own.parent) and np.array_equal(
            information.tree.decision, own.decision
        )

    def _play_the_plan(self) -> Replay:
        return replay(self.given_task.information.course, TreePolicy(self.flow))

    @cached_property
    def _planned_states(self) -> Array:
        """(decisions, entries), with the guaranteed levels."""
        tree = self.given_task.tree
        return _least_by_decision(tree, self._play_the_plan().state[: tree.inner])

    @cached_property
    def _planned_money(self) -> tuple[Array, float]:
        """Under risk over the total: the money so far at each node, and the return at the edge of the tail."""
        risk = self.task.system.risk
        assert risk
        played = self._play_the_plan()
        return played.course.tree.sums_so_far(played.paid_reward), float(quantile(*played.episodes(), risk.tail))

    def flows(self, knowledge: Knowledge) -> Array:
        system = self.given_task.system
        decision = knowledge.locate()
        tolerance = drift_of(system) / 2 if self.easing else _ON_THE_PLAN * sizes_of(system)
        strays = (np.abs(knowledge.state - self._planned_states[decision]) > tolerance[system.state.owner]).any(axis=1)
        missing = np.zeros(len(knowledge))
        if knowledge.money is not None:
            planned, threshold = self._planned_money
            strays |= np.abs(knowledge.money - planned[decision]) > _ON_THE_PLAN * self.task.money_scale
            missing = (threshold - knowledge.money) / system.discounts[knowledge.time - 1]
        flow = self.flow[decision]
        if strays.any():
            situations = np.column_stack([decision, missing, knowledge.state])[strays]
            distinct, row = np.unique(situations, axis=0, return_inverse=True)
            flow[strays] = self._planned_anew(knowledge.time - 1, distinct)[row.ravel()]
        return flow

    def _planned_anew(self, stage: int, situations: Array) -> Array:
        """Each row of `situations` is a decision, the money that is missing to a threshold, and the state."""
        tree = tree_to_plan_on(self.task)
        system = system_to_plan_on(self.task)
        decisions = len(np.unique(tree.decision[tree.stage(stage)]))
        cells = len(situations) * system.width * (tree.nodes - tree.starts[stage]) / decisions
        flows = []
        for batch in np.array_split(situations, min(1 + int(cells // _CELLS_AT_ONCE), len(situations))):
            nodes, owner = tree.nodes_of(batch[:, 0].astype(np.int64))
            state = batch[owner, 2:]
            guaranteed = state[:, : len(system.reservoirs)]
            volume = np.clip(guaranteed + self._unreported[nodes], 0, system.operating.max_level[stage])
            volume = np.maximum(volume, np.minimum(guaranteed, system.capacity))  # a margin takes no water away
            state = system.state.with_levels(volume, state)
            rest = tree.subtrees(nodes, owner, state, system.unstored(tree.inflow[nodes]))
            first_nodes = np.unique(owner, return_index=True)[1]
            thresholds = batch[owner, 1] if system.counts_money else None
            flows.append(replanned(system.onward(stage), rest, thresholds)[first_nodes])
        return np.concatenate(flows)

    @cached_property
    def _unreported(self) -> Array:
        """(inner nodes, reservoirs): how much more has come in than at the driest node that looks the same."""
        tree = self.task.tree
        total = tree.inflow[: tree.inner].copy()
        for stage in range(1, tree.stages - 1):
            total[tree.stage(stage)] += total[tree.parent[tree.stage(stage)]]
        return total - _least_by_decision(tree, total)[tree.decision]


def _least_by_decision(tree: Tree, values: Array) -> Array:
    """(decisions, columns), from `values: (inner nodes, columns)`."""
    if tree.shared_decision is None:
        return values
    least = np.full((tree.decision.max() + 1, values.shape[1]), np.inf)
    np.minimum.at(least, tree.decision, values)
    return least
