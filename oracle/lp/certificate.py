"""Turn any multipliers into an upper bound, without a solver.

The water value follows from the multipliers by a backward recursion,

    μ(node) = E[μ(child)] + λ + floor - w,    where at a leaf E[μ(child)] is the worth of final water,

which makes the Lagrangian independent of every volume. Cutting w until μ ≥ -spill_cost makes spill useless to
it. What remains is linear in the flows and shortfalls, which lie in boxes, so its maximum is a plain sum. By
weak duality that maximum bounds the LP, and every policy in the simulator is a feasible point of the LP.

A minimum that costs c a unit adds ρ (amount - minimum) for any ρ in [0, c], which is never less than what missing it
takes away. For a level, ρ enters the recursion beside `floor`.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array, group_means
from hydrogym.support.errors import HydrogymError
from hydrogym.task.loading import TaskLike, load
from oracle.lp.plan import Multipliers, Plan


class Certificate(NamedTuple):
    upper_bound: float
    multipliers: Multipliers
    water_values: Array  # (nodes, reservoirs)
    by_node: Array  # (nodes,): the bound is its expectation. Along a path that shares no node, it sums to that path's


def certificate(system: System, tree: Tree, draw: Array, level: Array, shared: Array, min_flow: Array) -> Certificate:
    """The bound that the multipliers give. They are named as in `Plan`, and may be any finite numbers."""
    system, inner, chance = system.within_reach(tree.supply), tree.inner, tree.probability
    draw, shared, level = np.maximum(draw, 0), np.maximum(shared, 0), level.copy()
    rules, targets = system.operating, system.operating.targets
    min_flow = np.clip(min_flow, 0, rules.min_flow_cost)
    level[: tree.roots] = 0  # the first level is given, not chosen
    if system.paper_rules:
        level[inner:] = 0  # and the last one is free
    if not system.inflow_first:  # releases ≤ V implies V ≥ 0, so λ takes the floor's place, as in the paper
        lowest = -_most_from_targets(system)[tree.stage_of[:inner]] if targets.minimums else 0
        draw -= np.minimum(level[:inner] - lowest, 0)
        np.maximum(level[:inner], lowest, out=level[:inner])

    ahead, value = np.empty(draw.shape), np.empty(level.shape)
    for stage in reversed(range(tree.stages)):
        now, at_hand = tree.stage(stage), tree.terminal_value
        if stage < tree.stages - 1:
            ahead[now] = tree.expected_next(stage, value[tree.stage(stage + 1)])
            if tree.holding is not None:
                ahead[now] += tree.holding[now]
            if system.inflow_first:  # the spill is known already, and is the same for all children
                lift, then = np.maximum(-system.spill_cost - ahead[now], 0), tree.stage(stage + 1)
                ahead[now] += lift
                level[then] -= lift[tree.parent[then] - now.start]
            at_hand = ahead[now] + draw[now]
        if not system.paper_rules and not system.inflow_first:
            np.minimum(level[now], at_hand + system.spill_cost, out=level[now])
        np.subtract(at_hand, level[now], out=value[now])
    if system.inflow_first:  # inflow is at hand before the capacity binds
        value[:inner], value[inner:] = ahead + draw, tree.terminal_value

    period = tree.stage_of[:inner] if system.regulated else 0
    gain = system.unit_earnings(period, tree.price) + _mix(ahead, system.balance) - _mix(draw, system.draw)
    gain -= _mix(shared, system.shared)
    if len(rules.covers):
        gain += min_flow @ rules.covers
    if tree.shared_decision is not None:
        gain = group_means(tree.decision, chance[:inner], gain, tree.decision.max() + 1)[tree.decision]
    by_node = np.einsum("nr,nr->n", value, tree.inflow)
    min_level, end_value = _share_among_targets(system, tree, level, by_node)
    w, v = np.maximum(level, 0), np.maximum(gain, 0)

    by_node[: tree.roots] += np.einsum("nr,nr->n", value[: tree.roots], tree.initial)
    by_node[inner:] += targets.bonus
    for stage in range(tree.stages):
        now = tree.stage(stage)
        by_node[now] += _weighed(w[now], rules.max_level[stage])
        if stage < tree.stages - 1:
            by_node[now] += _weighed(v[now], system.open_flow[stage])
            by_node[now] += _weighed(shared[now], system.open_shared_flow[stage])
            by_node[now] -= _weighed(min_flow[now], rules.min_flow[stage])
    if not system.paper_rules and tree.inflow.min() < 0:
        by_node += (np.maximum(-tree.inflow, 0) * np.maximum(value - system.shortfall_cost, 0)).sum(axis=1)
    multipliers = Multipliers(v - gain, v, draw, w, shared, w - level, min_level, end_value, min_flow)
    return Certificate(float(np.einsum("n,n->", chance, by_node)), multipliers, value, by_node)


def _most_from_targets(system: System) -> Array:
    """(T, reservoirs): the most that one more unit in store can save."""
    targets = system.operating.targets
    return ((targets.level > 0) * targets.cost) @ np.eye(len(system.reservoirs))[targets.reservoir]


def _share_among_targets(system: System, tree: Tree, level: Array, by_node: Array) -> tuple[Array, Array]:
    """Take out of the net multiplier `level`, in place, what minimum levels and end values can carry.

    The bound is lowest if the highest target goes first. This gives their multipliers, and takes ρ x target
    from `by_node`.
    """
    targets, (min_level, end_value) = system.operating.targets, np.zeros((2, *level.shape))
    for stage in np.flatnonzero(targets.level.any(axis=1)).tolist():
        now, aims = tree.stage(stage), targets.level[stage]
        for j in np.argsort(-aims)[: np.count_nonzero(aims)]:
            i, cost = targets.reservoir[j], targets.cost[j]
            out_of_reach = aims[j] > system.operating.max_level[stage, i]
            taken = np.clip(-level[now, i], cost * out_of_reach, cost)
            level[now, i] += taken
            (min_level if j < targets.minimums else end_value)[now, i] += taken
            by_node[now] -= aims[j] * taken
    return min_level, end_value


def _weighed(values: Array, weights: Array) -> Array:
    return np.einsum("nc,c->n", values, weights)


def _mix(values: Array, matrix: Array) -> Array:
    return values * matrix if len(matrix) == 1 else values @ matrix  # a product of one term is slow in BLAS


def certify_plan(system: System, tree: Tree, plan: Plan) -> Certificate:
    return certificate(system, tree, *map(_finite, (plan.draw, plan.level, plan.shared, plan.min_flow)))


def _finite(values: Array) -> Array:
    return values if np.isfinite(values).all() else np.nan_to_num(values, posinf=0, neginf=0)


def certify(task: TaskLike, multipliers: Multipliers) -> float:
    """Turn any multipliers into a bound, without a solver.

    Args:
        task: a `Task`, or whatever `hydrogym.load` takes.
        multipliers: on the task's tree. An entry may be a single number. Negative and non-finite entries count as zero,
            and γ and v are replaced by the best ones that go with the rest.

    Returns:
        An upper bound on every policy's expected return.

    Raises:
        HydrogymError: if a multiplier has the wrong shape.
        TooLargeError: if the task does not fit in a tree.
    """
    task = load(task)
    tree, system = task.tree, task.system

    def cleaned(name: str, *shape: int) -> Array:
        given = np.asarray(getattr(multipliers, name), dtype=float)
        if given.shape not in (shape, ()):
            raise HydrogymError(f"the multiplier {name} must have the shape {shape}, but has {given.shape}")
        return np.maximum(_finite(np.broadcast_to(given, shape)), 0)

    w, *from_below = (cleaned(name, *tree.inflow.shape) for name in ("w", "floor", "min_level", "end_value"))
    level, min_flow = w - sum(from_below), cleaned("min_flow", tree.inner, len(system.operating.covers))
    shared = cleaned("shared", tree.inner, len(system.shared))
    return certificate(system, tree, cleaned("lambda_", *tree.price.shape), level, shared, min_flow).upper_bound
