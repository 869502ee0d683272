"""Play a policy over every node of a course, one stage at a time."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrogym.information.base import Course, Information
from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.lp.clearing import Cleared, clearing_of
from hydrogym.model.physics import (
    Physics,
    charge_flows,
    charge_head,
    charge_levels,
    find_violations,
    keep_levels,
    make_feasible,
    move_water,
    physics_of,
    settle,
)
from hydrogym.model.system import System
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import compiled
from hydrogym.support.errors import HydrogymError
from hydrogym.support.progress import Tick, unwatched


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """What happened at each node. An episode that has ended in a violation earns and spills nothing more.

    Money is discounted to the course's first time.
    """

    course: Course
    volume: Array  # (nodes, reservoirs)
    flow: Array  # (inner nodes, waterways): as executed
    spill: Array  # (nodes, reservoirs): in the period that led to the node
    reward: Array  # (nodes,): of that period at the tree's prices, with the final water at a leaf
    violated: Array  # (nodes,): at this node or before it

    def totals(self, values: Array) -> Array:
        """Sum `values: (nodes,)` along each drawn path or, on a whole tree, into one expectation."""
        tree = self.course.tree
        if self.course.is_whole_tree:
            return np.array([(tree.probability * values).sum()])
        return values.reshape(tree.stages, -1).sum(axis=0)

    @property
    def value(self) -> float:
        return float(self.totals(self.reward).mean())

    @property
    def violations(self) -> Array:
        """`totals` of the episodes that end in a violation."""
        final = self.violated.copy()
        final[: self.course.tree.inner] = False
        return np.minimum(self.totals(final), 1)

    @property
    def violation_probability(self) -> float:
        return float(self.violations.mean())

    def outcome(self, stage: int, flow: Array | None = None) -> tuple[Array, Array]:
        """What a stage's decisions earn in expectation, and the water they leave, before any unknown inflow.

        With `flow`, what those feasible flows would have done in their place.
        """
        now = self.course.tree.stage(stage)
        money, left = _outcome(self.course, stage, now, self.volume[now], self.flow[now] if flow is None else flow)
        return money * ~self.violated[now] * self.course.information.system.discounts[stage], left

    @functools.cached_property
    def cleared(self) -> Cleared:
        """The market at each inner node."""
        return _cleared(self.course, slice(self.course.tree.inner), self.flow)

    @functools.cached_property
    def head_factors(self) -> Array:
        """(inner nodes, waterways): the factor on each flow's energy."""
        tree, system = self.course.tree, self.course.information.system
        if not system.head:
            return np.broadcast_to(1.0, self.flow.shape)
        volume = self.volume[: tree.inner]
        return system.head_factors(volume, system.left_by(volume, self.flow, self.volume[tree.first_child[:-1]]))

    def path_returns(self) -> Array:
        """(paths,): on separate paths, each one's return at the tree's prices."""
        return self.reward.reshape(self.course.tree.stages, -1).sum(axis=0)

    def paid_returns(self) -> Array:
        """(paths,): on separate paths, each one's return at the prices that came."""
        course, tree, system = self.course, self.course.tree, self.course.information.system
        stage = tree.stage_of[: tree.inner]
        surprise = system.unit_earnings(stage, course.paid_price - tree.price) * self.head_factors
        extra = (surprise * self.flow).sum(axis=1) * ~self.violated[: tree.inner] * system.discounts[stage]
        return self.path_returns() + extra.reshape(tree.stages - 1, -1).sum(axis=0)


def replay(course: Course, policy: Policy, tick: Tick = unwatched) -> Replay:
    """A course that is shorter than the task is its last part."""
    tree, information = course.tree, course.information
    system = information.system.onward(information.stages - tree.stages)
    physics, waterways = physics_of(system), len(system.waterways)
    volume, spill = np.zeros((2, *tree.inflow.shape))
    flow, reward = np.empty((tree.inner, waterways)), np.zeros(tree.nodes)
    violated = np.zeros(tree.nodes, dtype=bool)
    volume[: tree.roots] = tree.initial
    for stage in range(tree.stages - 1):
        now, then = tree.stage(stage), tree.stage(stage + 1)
        knowledge, row = knowledge_at(course, stage, volume[now])
        guaranteed = knowledge.volume[row].copy()  # the policy may write into what it is given
        wanted = _checked_flows(policy(knowledge), knowledge, waterways)
        parent = tree.parent[then]
        flow[now] = feasible(physics, stage, wanted[row], guaranteed, tree.inflow[now])

        inflow = system.period_inflow(tree.inflow, parent, then)
        volume[then], spill[then], money, forbidden = advance(
            physics, stage, volume[parent], flow[parent], inflow, tree.price[parent]
        )
        if system.market:
            money += _cleared(course, now, flow[now]).money[parent - now.start]
        if stage == tree.stages - 2:
            money += system.discount * (tree.terminal_value * volume[then]).sum(axis=1)
            forbidden[:] = False
        money *= system.discounts[stage]
        reward[then], violated[then] = money * ~violated[parent], violated[parent] | forbidden
        tick(now.stop / tree.inner)
    return Replay(course, volume, flow, spill, reward, violated)


def with_the_same_flows(played: Replay, information: Information) -> Replay:
    """On a task that differs in its costs alone, and has no late reports."""
    return replay(dataclasses.replace(played.course, information=information), _SameFlows(played))


class _SameFlows(Policy):
    def __init__(self, played: Replay) -> None:
        self.played = played

    def __call__(self, knowledge: Knowledge) -> Array:
        return self.played.flow[self.played.course.tree.stage(knowledge.time - 1)]


def decide_at(course: Course, policy: Policy, nodes: Array, volume: Array) -> tuple[Array, Array, Array]:
    """The flows and their `Replay.outcome`, at `nodes` of one stage with any `volume`, for a policy without memory.

    The money is that of the stage's own time.
    """
    information, stage = course.information, int(course.tree.stage_of[nodes[0]])
    locate = functools.partial(_decisions, course, stage, nodes)
    wanted = policy(Knowledge(information, stage + 1, volume, course.look[nodes], course.belief[nodes], None, locate))
    flow = feasible(physics_of(information.system), stage, wanted, volume, course.tree.inflow[nodes])
    return flow, *_outcome(course, stage, nodes, volume, flow)


def _outcome(course: Course, stage: int, nodes: Array | slice, volume: Array, flow: Array) -> tuple[Array, Array]:
    tree, system = course.tree, course.information.system
    money, left = period_outcome(system, stage, volume, flow, tree.inflow[nodes], tree.price[nodes])
    return money + _cleared(course, nodes, flow).money if system.market else money, left


def period_outcome(
    system: System, stage: int, volume: Array, flow: Array, inflow: Array, price: Array
) -> tuple[Array, Array]:
    """What feasible flows earn outside any market, and the water they leave, before any unknown inflow."""
    if system.inflow_first:
        left, _, money, _ = advance(physics_of(system), stage, volume, flow, inflow, price)
        return money, left
    earned, left = system.unit_earnings(stage, price) * flow, volume + flow @ system.balance.T
    money = (earned * system.head_factors(volume, left) if system.head else earned).sum(axis=1)
    if system.regulated:
        compiled(charge_flows, flow.size)(physics_of(system).schedule, _periods(stage, flow), flow.T.copy(), money)
    return money, left


def _cleared(course: Course, nodes: Array | slice, flow: Array) -> Cleared:
    tree, information = course.tree, course.information
    assert information.system.market
    period = tree.stage_of[nodes] + information.stages - tree.stages
    return clearing_of(information.system.market)(period, flow, tree.price[nodes, 0], tree.demands[nodes])


def _periods(stage: int, batch: Array) -> Array:
    return np.full(len(batch), stage, dtype=np.uint32)


def feasible(physics: Physics, stage: int, flow: Array, volume: Array, inflow: Array) -> Array:
    """`make_feasible` for arrays whose first axis is the batch."""
    cut, scratch = flow.T.copy(), np.empty((2, len(flow)))
    compiled(make_feasible, cut.size + volume.size)(
        physics, _periods(stage, flow), cut, volume.T.copy(), inflow.T.copy(), scratch
    )
    return cut.T


def knowledge_at(course: Course, stage: int, volume: Array) -> tuple[Knowledge, Array | slice]:
    """What is known at each decision of a stage, and the row of that batch for each of the stage's nodes."""
    tree, now = course.tree, course.tree.stage(stage)
    nodes, known = np.arange(now.start, now.stop), volume.copy()
    row: Array | slice = slice(None)
    previous = tree.parent[now] - tree.starts[stage - 1] if stage else None
    if tree.shared_decision is not None:
        _, first, row = np.unique(tree.shared_decision[now], return_index=True, return_inverse=True)
        nodes, known = nodes[first], known[first]
        np.minimum.at(known, row, volume)
        if stage:
            previous = tree.shared_decision[tree.parent[nodes]] - tree.shared_decision[tree.stage(stage - 1)].min()
    locate = functools.partial(_decisions, course, stage, nodes)
    seen = {name: values[now].copy() for name, values in (course.seen or {}).items()}
    knowledge = Knowledge(
        course.information, stage + 1, known, course.look[nodes], course.belief[nodes], previous, locate, seen
    )
    return knowledge, row


def _decisions(course: Course, stage: int, nodes: Array) -> Array:
    if course.is_whole_tree:
        return course.tree.decision[nodes]
    return course.information.locate(course.look.reshape(course.tree.stages, -1)[: stage + 1])


def _checked_flows(flows: Any, knowledge: Knowledge, waterways: int) -> Array:
    shape = (len(knowledge), waterways)
    try:
        wanted = np.asarray(flows, dtype=float)
    except (TypeError, ValueError):
        raise HydrogymError(f"at time {knowledge.time} the policy returned something other than numbers") from None
    if wanted.shape != shape:
        raise HydrogymError(
            f"at time {knowledge.time} the policy returned the shape {wanted.shape}, "
            f"but flows have the shape (batch, waterways) = {shape}"
        )
    if not np.isfinite(wanted).all():
        raise HydrogymError(f"at time {knowledge.time} the policy returned NaN or an infinity")
    return wanted


def advance(
    physics: Physics, stage: int, volume: Array, flow: Array, inflow: Array, price: Array
) -> tuple[Array, Array, Array, Array]:
    """One period for arrays whose first axis is the batch: the new volume, the spill, the money and violations."""
    level, lost = volume.T.copy(), np.zeros((3, *volume.T.shape))
    money, violated = np.empty(len(volume)), np.empty(len(volume), dtype=bool)
    flow, inflow, price = (np.ascontiguousarray(array.T) for array in (flow, inflow, price))
    compiled(_period, flow.size + 2 * volume.size)(
        physics, _periods(stage, volume), level, flow, inflow, price, lost, money, violated
    )
    return level.T, lost[0].T, money, violated


def _period(
    physics: Physics,
    period: Array,
    volume: Array,
    flow: Array,
    inflow: Array,
    price: Array,
    lost: Array,
    money: Array,
    violated: Array,
) -> None:
    keep_levels(physics.head, volume, lost[2])
    move_water(physics, period, volume, flow, inflow, lost[0], lost[1])
    settle(physics, period, flow, price, lost[0], lost[1], money)
    charge_head(physics.head, physics, period, lost[2], volume, flow, price, money)
    charge_flows(physics.schedule, period, flow, money)
    charge_levels(physics.schedule, physics, period, volume, money)
    find_violations(physics, volume, violated)
