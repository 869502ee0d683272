"""Turn any multipliers into an upper bound, without a solver.

Put a price on each row of the `Stage` and on the water that each node leaves, and drop those equations. Every column
is then free to take its best value within its limits, so the maximum is a plain sum. By weak duality it bounds the LP,
and every policy in the simulator is a feasible point of the LP.

A column's *net* multiplier is what one more unit of it gains at those prices: the multiplier of its upper limit, less
those of its lower limit and its kinks. The prices follow from the given ones by a backward recursion,

    μ(node) = E[μ(child)] + λ + floor - w,    where at a leaf E[μ(child)] is the worth of final water,

in which w is cut until μ ≥ -spill_cost. A kink that costs c a unit adds ρ (amount - level) for some ρ in [0, c], which
is never less than what missing it takes away.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.lp.stage import Stage
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array, group_means
from oracle.lp.plan import Plan, stage_on

_CELLS_AT_ONCE = 32_768  # so that the work stays in the cache


class Certificate(NamedTuple):
    stage: Stage
    upper_bound: float
    limits: Array  # (columns, nodes): the multiplier of the upper limit, less that of the lower one
    kinks: Array  # (kinks, nodes): ρ
    water_values: Array  # (nodes, reservoirs)
    by_node: Array  # (nodes,): the bound is its expectation. Along a path that shares no node, it sums to that path's


def certify_plan(system: System, tree: Tree, plan: Plan) -> Certificate:
    return certificate(stage_on(system, tree), tree, plan.net)


def certificate(stage: Stage, tree: Tree, net: Array) -> Certificate:
    """The bound that `net`, as in `Plan`, gives. It may hold any numbers."""
    kinks, values = np.zeros((len(stage.kinks.cost), tree.nodes)), np.empty(tree.inflow.shape)
    found = Certificate(stage, 0.0, np.empty(net.shape), kinks, values, np.empty(tree.nodes))
    step = tree.nodes if tree.shared_decision is not None else max(_CELLS_AT_ONCE // len(net), 256)
    for time in reversed(range(tree.stages)):
        now, price, ahead = tree.stage(time), tree.terminal_value, None
        if time < tree.stages - 1:
            price, ahead = tree.price[now], tree.expected_next(time, values[tree.stage(time + 1)])
            if tree.holding is not None:
                ahead += tree.holding[now]
        for first in range(0, len(price), step):
            part = slice(first, min(first + step, len(price)))
            nodes = slice(now.start + part.start, now.start + part.stop)
            gain = stage.per_price[time, :, None] * price[part].T[stage.owner] + stage.gain[time, :, None]
            if ahead is not None:
                gain[stage.left] += ahead[part].T
            own = found.limits[:, nodes]
            _admit(stage, time, net[:, nodes], own)
            values[nodes] = _complete(stage, time, gain, own).T
            if tree.shared_decision is not None:
                decision = tree.shared_decision[nodes] - tree.shared_decision[nodes].min()
                means = group_means(decision, tree.probability[nodes], own[: stage.flows].T, decision.max() + 1)
                own[: stage.flows] = means[decision].T
            found.by_node[nodes] = _best_worth(stage, time, tree.inflow[nodes].T, own, kinks[:, nodes])
            found.by_node[nodes] += np.einsum("nr,nr->n", values[nodes], tree.inflow[nodes])
    found.by_node[: tree.roots] += np.einsum("nr,nr->n", values[: tree.roots], tree.initial)
    return found._replace(upper_bound=float(np.einsum("n,n->", tree.probability, found.by_node)))


def _admit(stage: Stage, time: int, given: Array, net: Array) -> None:
    """Copy `given` into `net`, but without a multiplier on a limit that is missing, or that another one implies."""
    kinks = stage.kinks
    from_kinks = -np.bincount(kinks.column, kinks.cost * (kinks.level[time] > 0), len(net))
    least = np.where(np.isinf(stage.low[time]), from_kinks, -np.inf)
    most = np.where(np.isinf(stage.high[time]), 0, np.inf)
    if not np.isfinite(given).all():
        given = np.nan_to_num(given, posinf=0, neginf=0)
    np.minimum(given, most[:, None], out=net)
    np.maximum(net, least[:, None], out=net)
    if stage.level_is_given[time]:
        net[stage.level] = np.minimum(net[stage.level], 0)
    if stage.floor_follows[time]:  # λ takes the floor's place, as in the paper
        level = net[stage.level]
        net[stage.level] = covered = np.maximum(level, from_kinks[stage.level, None])
        net[stage.draw] += level - covered


def _complete(stage: Stage, time: int, gain: Array, net: Array) -> Array:
    """Fill in `net` for the flows, the shortfall and the spill. It gives the water values, (reservoirs, nodes)."""
    chosen, spill_rows = stage.chosen, stage.spill - stage.chosen
    row_price = gain[chosen:] - net[chosen:]
    row_price[spill_rows] = 0
    level_gain = gain[stage.level] + np.dot(stage.rows[:, stage.level].T, row_price)
    level_net, spill_gain = net[stage.level], gain[stage.spill]
    wanted = level_gain - level_net
    spill_price = np.maximum(wanted, spill_gain) if np.isinf(stage.high[time, stage.spill]).any() else wanted
    row_price[spill_rows] = spill_price
    through_rows = np.dot(stage.rows.T, row_price)
    np.add(gain[:chosen], through_rows[:chosen], out=net[:chosen])
    net[stage.level] = np.where(spill_price > wanted, level_gain - spill_price, level_net)
    net[stage.spill] = spill_gain - spill_price
    return through_rows[chosen:]


def _best_worth(stage: Stage, time: int, inflow: Array, net: Array, rho: Array) -> Array:
    """(nodes,): what the columns earn at best. It fills in `rho`, and adds that to `net`."""
    kinks, levels, worth = stage.kinks, stage.kinks.level[time], stage.constant[time]
    for kink in np.argsort(-levels)[: np.count_nonzero(levels)]:  # the bound is lowest if the highest goes first
        column, cost = kinks.column[kink], kinks.cost[kink]
        out_of_reach = levels[kink] > stage.high[time, column]
        rho[kink] = np.clip(-net[column], cost * out_of_reach, cost)
        net[column] += rho[kink]
        worth = worth - levels[kink] * rho[kink]
    low, high = (np.where(np.isinf(limit[time]), 0, limit[time]) for limit in (stage.low, stage.high))
    upper = np.maximum(net, 0)
    worth = worth + np.dot(high, upper)
    if low.any():
        worth += np.dot(low, net - upper)
    for column in np.flatnonzero(stage.per_deficit[time]):
        worth += stage.per_deficit[time, column] * np.maximum(-inflow[stage.owner[column]], 0) * upper[column]
    return worth
