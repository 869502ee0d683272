"""Turn any multipliers into an upper bound, without a solver.

The water value follows from the multipliers by a backward recursion,

    μ(node) = E[μ(child)] + λ + floor - w,    where at a leaf E[μ(child)] is the worth of final water,

which makes the Lagrangian independent of every volume. Cutting w until μ ≥ -spill_cost makes spill useless to
it. What remains is linear in the flows and shortfalls, which lie in boxes, so its maximum is a plain sum. By
weak duality that maximum bounds the LP, and every policy in the simulator is a feasible point of the LP.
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


def certificate(system: System, tree: Tree, draw: Array, level: Array, shared: Array) -> Certificate:
    """The bound that the multipliers give. They are named as in `Plan`, and may be any finite numbers."""
    system, inner, chance = system.within_reach(tree.supply), tree.inner, tree.probability
    draw, shared, level = np.maximum(draw, 0), np.maximum(shared, 0), level.copy()
    level[: tree.roots] = 0  # the first level is given, not chosen
    if system.paper_rules:
        level[inner:] = 0  # and the last one is free
    if not system.inflow_first:  # releases ≤ V implies V ≥ 0, so λ takes the floor's place, as in the paper
        draw -= np.minimum(level[:inner], 0)
        np.maximum(level[:inner], 0, out=level[:inner])

    ahead, value = np.empty(draw.shape), np.empty(level.shape)
    for stage in reversed(range(tree.stages)):
        now, at_hand = tree.stage(stage), tree.terminal_value
        if stage < tree.stages - 1:
            ahead[now] = tree.expected_next(stage, value[tree.stage(stage + 1)])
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

    gain = _mix(tree.price, system.earning) + _mix(ahead, system.balance) - _mix(draw, system.draw)
    gain -= _mix(shared, system.shared)
    if tree.shared_decision is not None:
        gain = group_means(tree.decision, chance[:inner], gain, tree.decision.max() + 1)[tree.decision]
    w, v = np.maximum(level, 0), np.maximum(gain, 0)

    bound = _mean(chance[: tree.roots], value[: tree.roots] * tree.initial).sum()
    bound += _mean(chance, value * tree.inflow).sum() + _mean(chance, w) @ system.capacity
    bound += _mean(chance[:inner], v) @ system.max_flow + _mean(chance[:inner], shared) @ system.shared_max_flow
    if not system.paper_rules and tree.inflow.min() < 0:
        bound += _mean(chance, np.maximum(-tree.inflow, 0) * np.maximum(value - system.shortfall_cost, 0)).sum()
    return Certificate(float(bound), Multipliers(v - gain, v, draw, w, shared, w - level), value)


def _mean(chance: Array, values: Array) -> Array:
    return np.einsum("n,nc->c", chance, values)


def _mix(values: Array, matrix: Array) -> Array:
    return values * matrix if len(matrix) == 1 else values @ matrix  # a product of one term is slow in BLAS


def certify_plan(system: System, tree: Tree, plan: Plan) -> Certificate:
    return certificate(system, tree, *map(_finite, (plan.draw, plan.level, plan.shared)))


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

    level = cleaned("w", *tree.inflow.shape) - cleaned("floor", *tree.inflow.shape)
    shared = cleaned("shared", tree.inner, len(system.shared))
    return certificate(system, tree, cleaned("lambda_", *tree.price.shape), level, shared).upper_bound
