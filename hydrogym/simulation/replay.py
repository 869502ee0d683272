"""Play a policy over every node of a course, one stage at a time."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrogym.information.base import Course, Information
from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.information.scenarios import ScenarioInformation
from hydrogym.lp.clearing import Cleared, clearing_of
from hydrogym.model.period import INFLOW, PERIOD_LAYERS, PRICE, SPILL, STATE, charge_flows, make_feasible, play_period
from hydrogym.model.physics import Physics, physics_of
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
    state: Array  # (nodes, entries)
    flow: Array  # (inner nodes, waterways): as executed
    spill: Array  # (nodes, reservoirs): in the period that led to the node
    reward: Array  # (nodes,): of that period at the tree's prices, with the final water at a leaf
    violated: Array  # (nodes,): at this node or before it

    @property
    def volume(self) -> Array:
        """(nodes, reservoirs)."""
        return self.state[:, : self.spill.shape[1]]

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
        """What a stage's decisions earn in expectation, and the state they leave, before any unknown inflow.

        With `flow`, what those feasible flows would have done in their place.
        """
        now = self.course.tree.stage(stage)
        money, left = _outcome(self.course, stage, now, self.state[now], self.flow[now] if flow is None else flow)
        return money * ~self.violated[now] * self.course.information.system.discounts[stage], left

    @functools.cached_property
    def cleared(self) -> Cleared:
        """The market at each inner node."""
        return _cleared(self.course, slice(self.course.tree.inner), self.flow)

    @functools.cached_property
    def head_factors(self) -> Array:
        """(inner nodes, waterways): the factor on each flow's energy."""
        tree = self.course.tree
        system = self.course.information.system
        if not system.head:
            return np.broadcast_to(1.0, self.flow.shape)
        state = self.state[: tree.inner]
        return system.head_factors(state, system.left_by(state, self.flow, self.state[tree.first_child[:-1]]))

    def path_returns(self) -> Array:
        """(paths,): on separate paths, each one's return at the tree's prices."""
        return self.reward.reshape(self.course.tree.stages, -1).sum(axis=0)

    def paid_returns(self) -> Array:
        """(paths,): on separate paths, each one's return at the prices that came."""
        return self.paid_reward.reshape(self.course.tree.stages, -1).sum(axis=0)

    @functools.cached_property
    def paid_reward(self) -> Array:
        """`reward`, at the prices that came. On a whole tree they must not be late."""
        tree = self.course.tree
        system = self.course.information.system
        parent = tree.parent[tree.roots :]
        stage = tree.stage_of[parent]
        surprise = system.unit_earnings(stage, self.course.paid_on_arrival[tree.roots :] - tree.price[parent])
        extra = (surprise * (self.head_factors * self.flow)[parent]).sum(axis=1)
        return self.reward + np.pad(extra * ~self.violated[parent] * system.discounts[stage], (tree.roots, 0))

    @property
    def measure(self) -> float:
        """On a whole tree: what the task aims at, which is `value` unless it has a `risk`."""
        tree = self.course.tree
        risk = self.course.information.system.risk
        if risk is None:
            return self.value
        if risk.over == "total":
            return risk.of(*self.episodes())
        worth = np.append(self.paid_reward, 0)  # from the step that led to each node on. The last is the roots' parent
        chance = tree.chance
        for stage in reversed(range(tree.stages)):
            now = tree.stage(stage)
            np.add.at(
                worth, tree.parent[now], worth[now] * risk.worst_chances(worth[now], chance[now], tree.parent[now])
            )
        return float(worth[-1])

    def episodes(self) -> tuple[Array, Array]:
        """On a whole tree: the return of each episode that can occur, at the prices that came, and its chance."""
        tree = self.course.tree
        if self.course.information.price_delay:
            return _by_scenario(self)
        return tree.sums_so_far(self.paid_reward)[tree.inner :], tree.probability[tree.inner :]


def _by_scenario(played: Replay) -> tuple[Array, Array]:
    """`Replay.episodes` where prices are late, so that scenarios which share a leaf are paid differently."""
    information = played.course.information
    system = information.system
    assert isinstance(information, ScenarioInformation)
    process = information.process
    rows = np.arange(len(process.probability))[None]
    nodes = information.nodes_along(rows)
    each = nodes.ravel()
    course = information.along(rows)
    flow = played.flow[nodes[:-1].ravel()]
    along = Replay(course, played.state[each], flow, played.spill[each], played.reward[each], played.violated[each])
    surprise = system.terminal_value(process.price[:, -1]) - course.tree.terminal_value
    final = (surprise * system.state.water_by_lake(played.state[nodes[-1]])).sum(axis=1)
    return along.paid_returns() + system.discounts[-1] * final * ~played.violated[nodes[-2]], process.probability


def replay(course: Course, policy: Policy, tick: Tick = unwatched, shown: Course | None = None) -> Replay:
    """A course that is shorter than the task is its last part. `shown` is the course as another task sees it."""
    tree = course.tree
    information = course.information
    system = information.system.onward(information.stages - tree.stages)
    physics = physics_of(system)
    waterways = len(system.waterways)
    state = np.zeros((tree.nodes, len(system.state)))
    spill = np.zeros(tree.inflow.shape)
    flow = np.empty((tree.inner, waterways))
    reward = np.zeros(tree.nodes)
    violated = np.zeros(tree.nodes, dtype=bool)
    so_far = np.zeros(tree.nodes) if system.counts_money else None
    state[: tree.roots] = tree.initial
    for stage in range(tree.stages - 1):
        now = tree.stage(stage)
        then = tree.stage(stage + 1)
        knowledge, row = knowledge_at(shown or course, stage, state[now], None if so_far is None else so_far[now])
        guaranteed = knowledge.state[row].copy()  # the policy may write into what it is given
        wanted = checked_flows(policy(knowledge), knowledge, waterways)
        parent = tree.parent[then] if course.is_whole_tree else now
        flow[now] = feasible(physics, stage, wanted[row], guaranteed, tree.inflow[now])

        inflow = system.period_inflow(tree.inflow, parent, then)
        at_price = functools.partial(advance, physics, stage, state[parent], flow[parent], inflow)
        state[then], spill[then], money, forbidden = at_price(tree.price[parent])
        if so_far is not None:
            surprise = at_price(course.paid_on_arrival[then])[2] - money
            so_far[then] = so_far[parent] + surprise * system.discounts[stage] * ~violated[parent]
        if system.market:
            money += _cleared(course, now, flow[now]).money[tree.parent[then] - now.start]
        if stage == tree.stages - 2:
            money += system.discount * (tree.terminal_value * system.state.water_by_lake(state[then])).sum(axis=1)
            forbidden[:] = False
        money *= system.discounts[stage]
        reward[then] = money * ~violated[parent]
        if so_far is not None:
            so_far[then] += reward[then]
        violated[then] = violated[parent] | forbidden
        tick(now.stop / tree.inner)
    return Replay(course, state, flow, spill, reward, violated)


def with_the_same_flows(played: Replay, information: Information) -> Replay:
    """On a task that differs in its costs alone, and has no late reports."""
    return replay(dataclasses.replace(played.course, information=information), _SameFlows(played))


class _SameFlows(Policy):
    def __init__(self, played: Replay) -> None:
        self.played = played

    def __call__(self, knowledge: Knowledge) -> Array:
        return self.played.flow[self.played.course.tree.stage(knowledge.time - 1)]


def decide_at(course: Course, policy: Policy, nodes: Array, state: Array) -> tuple[Array, Array, Array]:
    """The flows and their `Replay.outcome`, at `nodes` of one stage with any `state`, for a policy without memory.

    The money is that of the stage's own time.
    """
    information = course.information
    stage = int(course.tree.stage_of[nodes[0]])
    locate = functools.partial(_decisions, course, stage, nodes)
    wanted = policy(Knowledge(information, stage + 1, state, course.look[nodes], course.belief[nodes], None, locate))
    flow = feasible(physics_of(information.system), stage, wanted, state, course.tree.inflow[nodes])
    return flow, *_outcome(course, stage, nodes, state, flow)


def _outcome(course: Course, stage: int, nodes: Array | slice, state: Array, flow: Array) -> tuple[Array, Array]:
    tree = course.tree
    system = course.information.system
    money, left = period_outcome(system, stage, state, flow, tree.inflow[nodes], tree.price[nodes])
    return money + _cleared(course, nodes, flow).money if system.market else money, left


def period_outcome(
    system: System, stage: int, state: Array, flow: Array, inflow: Array, price: Array
) -> tuple[Array, Array]:
    """What feasible flows earn outside any market, and the state they leave, before any unknown inflow."""
    if system.inflow_first:
        left, _, money, _ = advance(physics_of(system), stage, state, flow, inflow, price)
        return money, left
    earned = system.unit_earnings(stage, price) * flow
    left = system.state.moved(state, flow)
    money = (earned * system.head_factors(state, left) if system.head else earned).sum(axis=1)
    if system.regulated or not system.state.is_levels_alone:
        kernel = compiled(charge_flows, flow.size)
        kernel(physics_of(system), _periods(stage, flow), state.T.copy(), flow.T.copy(), money)
    return money, left


def _cleared(course: Course, nodes: Array | slice, flow: Array) -> Cleared:
    tree = course.tree
    information = course.information
    assert information.system.market
    period = tree.stage_of[nodes] + information.stages - tree.stages
    return clearing_of(information.system.market)(period, flow, tree.price[nodes, 0], tree.demands[nodes])


def _periods(stage: int | Array, batch: Array) -> Array:
    return np.full(len(batch), stage, dtype=np.uint32)


def feasible(physics: Physics, stage: int, flow: Array, state: Array, inflow: Array) -> Array:
    """`make_feasible` for arrays whose first axis is the batch."""
    cut = flow.T.copy()
    scratch = np.empty((2, len(flow)))
    compiled(make_feasible, cut.size + state.size)(
        physics, _periods(stage, flow), cut, state.T.copy(), inflow.T.copy(), scratch
    )
    return cut.T


def knowledge_at(
    course: Course, stage: int, state: Array, money: Array | None = None
) -> tuple[Knowledge, Array | slice]:
    """What is known at each decision of a stage, and the row of that batch for each of the stage's nodes."""
    tree = course.tree
    now = course.tree.stage(stage)
    nodes = np.arange(now.start, now.stop)
    known = state.copy()
    row: Array | slice = slice(None)
    previous = tree.parent[now] - tree.starts[stage - 1] if stage else None
    if tree.shared_decision is not None:
        _, first, row = np.unique(tree.shared_decision[now], return_index=True, return_inverse=True)
        nodes = nodes[first]
        known = known[first]
        np.minimum.at(known, row, state)
        if stage:
            previous = tree.shared_decision[tree.parent[nodes]] - tree.shared_decision[tree.stage(stage - 1)].min()
    locate = functools.partial(_decisions, course, stage, nodes)
    seen = {name: values[now].copy() for name, values in (course.seen or {}).items()}
    if money is not None:
        seen["money"] = money.copy()
    knowledge = Knowledge(
        course.information, stage + 1, known, course.look[nodes], course.belief[nodes], previous, locate, seen
    )
    return knowledge, row


def _decisions(course: Course, stage: int, nodes: Array) -> Array:
    if course.seen is not None:
        raise HydrogymError(
            f"a plan on the tree of {course.information.name} cannot follow figures that are not its own. "
            "Solve it with the solver 'markov'"
        )
    if course.is_whole_tree:
        return course.tree.decision[nodes]
    return course.information.locate(course.look.reshape(course.tree.stages, -1)[: stage + 1])


def checked_flows(flows: Any, knowledge: Knowledge, waterways: int) -> Array:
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
    physics: Physics, stage: int | Array, state: Array, flow: Array, inflow: Array, price: Array
) -> tuple[Array, Array, Array, Array]:
    """`play_period` for arrays whose first axis is the batch: the new state, the spill, the money and violations."""
    lakes = inflow.shape[1]
    water = np.zeros((PERIOD_LAYERS, *state.T.shape))
    water[STATE] = state.T
    water[INFLOW, :lakes] = inflow.T
    water[PRICE, :lakes] = price.T
    money = np.empty(len(state))
    violated = np.empty(len(state), dtype=bool)
    kernel = compiled(play_period, flow.size + 2 * state.size)
    kernel(physics, _periods(stage, state), water, np.ascontiguousarray(flow.T), money, violated)
    return water[STATE].T, water[SPILL, :lakes].T, money, violated
