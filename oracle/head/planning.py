"""Plans on a tree that count the head. Without head they are the LP's.

A lake that stands alone gets its programme. Any other part starts from the envelope's plan, and improves it by LPs in
which flow x factor is replaced by its tangent (Frank and Wolfe). That finds a local optimum.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrogym.model.physics import physics_of
from hydrogym.model.state.layout import padded
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.simulation.replay import advance, feasible
from hydrogym.support.arrays import Array
from oracle.head.lake import VALUE, Lake, lowest_levels, stands_alone
from oracle.lp.certificate import certify_plan
from oracle.lp.general import by_the_primal
from oracle.solution import FROM_HEAD
from oracle.tree.interior_point import GAP_WANTED
from oracle.tree.method import Planned, TreeMethod
from oracle.tree.solver import SMALL, plan_on

_GRIDS = ((64, 1e-4), (256, 1e-4), (1024, 1e-3), (4096, 0))  # cells, and the gap at which no finer ones are tried
_CELLS, _ROUGH_CELLS = 256, 64  # for flows alone
_MOST_PAIRS = 4e8  # of cells, over all nodes, for a finer grid
_TANGENTS, _ROUGH_TANGENTS = 12, 2
_STEPS = (1.0, 0.5, 0.2)


class _Walk(NamedTuple):
    state: Array  # (nodes, entries)
    flow: Array  # (inner nodes, waterways)
    value: Array  # (roots,): each one's share of the expected return


def best_flows(system: System, tree: Tree, soft: bool = False, gap: float = GAP_WANTED) -> Array:
    """As `plan_on`."""
    return _by_parts(system, tree, gap, False).flow if system.head else plan_on(system, tree, soft, gap).flow


def plan_and_bound(system: System, tree: Tree, gap: float = GAP_WANTED) -> Planned:
    """A wider `gap` asks for a rough plan, whose bound is of no use."""
    return _by_parts(system, tree, gap, gap <= GAP_WANTED) if system.head else _by_the_lp(system, tree, gap)


def _with_the_true_head(system: System, tree: Tree, by_the_lp: Planned) -> Planned:
    planned = plan_and_bound(system, tree)
    return planned._replace(upper_bound=min(planned.upper_bound, by_the_lp.upper_bound))


WITH_HEAD = TreeMethod(
    covers=lambda system: system.head is not None,
    improve=_with_the_true_head,
    wide_gap=1e-4,
    relaxation=FROM_HEAD,
    most_nodes=3000,  # since each takes a programme or several LPs
)


def _by_parts(system: System, tree: Tree, gap: float, bound: bool) -> Planned:
    flow = np.empty((tree.inner, len(system.waterways)))
    values = np.empty(tree.inflow.shape)
    total = 0.0
    for part in system.parts():
        own = system.part(part)
        own_tree = tree.part(part)
        if own.head and stands_alone(own):
            planned = _by_programme(own, own_tree, gap, bound)
        else:
            planned = _by_the_lp(own, own_tree, gap)
            if own.head:
                planned = planned._replace(flow=_by_tangents(own, own_tree, planned.flow, gap))
        flow[:, part.waterways] = planned.flow
        values[:, part.reservoirs] = planned.water_values
        total += planned.upper_bound
    return Planned(flow, total, values)


def _by_the_lp(system: System, tree: Tree, gap: float) -> Planned:
    plan = plan_on(system, tree, gap=gap)
    certified = certify_plan(system, tree, plan)
    return Planned(plan.flow, certified.upper_bound, certified.water_values)


def _by_programme(system: System, tree: Tree, gap: float, bound: bool) -> Planned:
    bottom = lowest_levels(system, tree.initial.min(), np.full(tree.stages - 1, tree.inflow.min()))[-1]

    def lake_of(cells: int) -> Lake:
        return Lake(system, tree.supply.item(), cells, bottom)

    if not bound:
        rough = gap > GAP_WANTED or _CELLS**2 * tree.inner > _MOST_PAIRS
        return _on_a_grid(lake_of(_ROUGH_CELLS if rough else _CELLS), tree, False)[0]
    for cells, close in _GRIDS:
        planned, value = _on_a_grid(lake_of(cells), tree, True)
        if planned.upper_bound - value <= close * abs(value) or 16 * cells**2 * tree.inner > _MOST_PAIRS:
            break
    return planned


def _on_a_grid(lake: Lake, tree: Tree, bound: bool) -> tuple[Planned, float]:
    system = lake.system
    last = tree.stages - 1
    kept = {}
    table = lake.final(tree.terminal_value[:, 0])
    price = np.append(tree.price, tree.terminal_value)
    for time in range(last, -1, -1):
        table = lake.back(time, table, tree.inflow[tree.stage(time), 0], price[tree.stage(time)], bound)
        if time:
            table = system.discount * tree.expected_next(time - 1, table.reshape(len(table), -1))
            table = table.reshape(len(table), -1, lake.cells + 1)
            kept[time - 1] = table[:, VALUE].copy()
    upper_bound = tree.probability[: tree.roots] @ lake.bound_at(table, tree.initial[:, 0])

    def choose(time: int, volume: Array) -> Array:
        now = tree.stage(time)
        return lake.decide(time, kept[time], volume[:, 0], system.unstored(tree.inflow[now, 0]), price[now])

    walk = _walk(system, tree, choose)
    values = np.vstack([0 * tree.price, tree.terminal_value])
    left = _left(system, tree, walk)[:, 0]
    for time, own in kept.items():
        values[tree.stage(time), 0] = lake.at(own[:, None], np.arange(len(own)), left[tree.stage(time)])[1]
    return Planned(walk.flow, float(upper_bound) if bound else np.inf, values), float(walk.value.sum())


def _by_tangents(system: System, tree: Tree, first_flow: Array, gap: float) -> Array:
    """Each root takes the step that is best for it."""
    rough = gap > GAP_WANTED
    root = _roots(tree)[: tree.inner]

    def follow(flow: Array) -> _Walk:
        return _walk(system, tree, lambda time, _: flow[tree.stage(time)])

    walk = follow(first_flow)
    plain = dataclasses.replace(system, head=None)
    for _ in range(_ROUGH_TANGENTS if rough else _TANGENTS):
        tangent = _tangent(system, tree, walk)
        small = tree.inflow.size < SMALL and not rough
        aim = (by_the_primal(plain, tangent) if small else plan_on(plain, tangent, gap=max(gap, 1e-6))).flow
        tried = [walk, *(follow(walk.flow + step * (aim - walk.flow)) for step in _STEPS)]
        best = np.argmax([each.value for each in tried], axis=0)
        walk = follow(np.array([each.flow for each in tried])[best[root], np.arange(tree.inner)])
        if (walk.value - tried[0].value).sum() <= 1e-7 * np.abs(walk.value).sum():
            break
    return walk.flow


def _tangent(system: System, tree: Tree, walk: _Walk) -> Tree:
    """A tree on which the system without head earns, near the walk, what the one with head does."""
    lakes = len(system.reservoirs)
    volume = walk.state[: tree.inner, :lakes]
    left = _left(system, tree, walk)[:, :lakes]
    earnings = system.unit_earnings(tree.stage_of[: tree.inner], tree.price)
    lift = system.head_gains(earnings * walk.flow, volume, left)
    holding = lift * (left <= system.capacity)
    lift = lift * system.follows_the_parent(tree.stage_of[: tree.inner], volume)
    for time in range(tree.stages - 2):
        holding[tree.stage(time)] += system.discount * tree.expected_next(time, lift[tree.stage(time + 1)])
    bonus = earnings * (system.head_factors(volume, left) - 1)
    return dataclasses.replace(tree, holding=padded(holding, len(system.state)), bonus=bonus)


def _left(system: System, tree: Tree, walk: _Walk) -> Array:
    return system.left_by(walk.state[: tree.inner], walk.flow, walk.state[tree.first_child[:-1]])


def _roots(tree: Tree) -> Array:
    root = np.arange(tree.nodes)
    for time in range(1, tree.stages):
        root[tree.stage(time)] = root[tree.parent[tree.stage(time)]]
    return root


def _walk(system: System, tree: Tree, choose: Callable[[int, Array], Array]) -> _Walk:
    """The simulator on a bare tree. `choose` gives a stage's flows from its state."""
    physics = physics_of(system)
    money = np.zeros(tree.nodes)
    state = np.empty((tree.nodes, len(system.state)))
    flow = np.empty((tree.inner, len(system.waterways)))
    state[: tree.roots] = tree.initial
    for time in range(tree.stages - 1):
        now = tree.stage(time)
        then = tree.stage(time + 1)
        flow[now] = feasible(physics, time, choose(time, state[now]), state[now], tree.inflow[now])
        parent = tree.parent[then]
        inflow = system.period_inflow(tree.inflow, parent, then)
        state[then], _, earned, _ = advance(physics, time, state[parent], flow[parent], inflow, tree.price[parent])
        money[then] = earned * system.discounts[time]
    water_left = system.state.water_by_lake(state[tree.inner :])
    money[tree.inner :] += system.discounts[-1] * (tree.terminal_value * water_left).sum(axis=1)
    return _Walk(state, flow, np.bincount(_roots(tree), tree.probability * money))
