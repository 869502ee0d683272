"""One reservoir on a tree, exactly, by dynamic programming over concave piecewise-linear functions.

    G(y) = Σ children W(y)                the worth of keeping y, weighted by probability
    W(y) = G ⊕ outlets, shifted by the inflow, cut at the highest level and continued at the slope -spill_cost

Here ⊕ inserts a segment with an outlet's price as slope and its size as length, at its place in the
order of slopes. Where the segment starts is a threshold: the water above it is released, up to that size.
A negative inflow is one more segment, an outlet that pays the shortfall cost. A target level adds its cost to
the slopes below it. Only slopes are ever needed.
"""

import numpy as np

from hydrogym.lp.stage import Stage
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated
from hydrogym.support.threads import in_parallel
from oracle.lp.plan import Plan
from oracle.tree.one_lake.multipliers import multipliers, value_ranges
from oracle.tree.one_lake.outlets import outlets_at
from oracle.tree.one_lake.path import CARRIED, LEVEL, SERVED, SPILLED, Nodes, Path, children, empty_path, span
from oracle.tree.one_lake.piecewise import BUYS, Dam, dam_of
from oracle.tree.one_lake.thresholds import find_thresholds


def solve_single_reservoir(stage: Stage, tree: Tree) -> Plan:
    """For a stage that `is_single_reservoir`."""
    dam = dam_of(stage)
    steady = _is_steady(stage)
    tree = tree.discounted(stage.discount)
    outlets = outlets_at(stage, 0 if steady else tree.stage_of[: tree.inner], tree.price)
    holding = np.empty(0) if tree.holding is None else tree.holding.ravel()
    figures = (tree.probability.ravel(), tree.inflow.ravel(), outlets.pays, outlets.length, holding)
    nodes = Nodes(
        np.ascontiguousarray(tree.parent, dtype=np.int64), tree.first_child, *figures, tree.terminal_value.ravel()
    )
    path = empty_path(dam, tree, outlets.pays.shape[1])
    work = 10 * tree.nodes * (outlets.pays.shape[1] + 1)
    trunk, shares = find_thresholds(dam, tree, nodes, path, work)

    net = np.zeros((len(stage.name), tree.nodes))
    at_hand = np.empty(tree.inner)
    largest_inflow = (tree.supply.item() - tree.initial.max()) / tree.stages
    tolerance = 1e-12 * min(tree.supply.item(), dam.size + largest_inflow)

    def release(spans: Array) -> float:
        return _RELEASE.within(work)(dam, nodes, spans, path)

    def find_ranges(spans: Array) -> None:
        _VALUE_RANGES.within(work)(dam, nodes, spans, path, tolerance)

    def find_multipliers(spans: Array) -> None:
        _MULTIPLIERS.within(work)(dam, nodes, spans, path, net[stage.draw[0]], net[stage.level[0]], at_hand)

    def down_and_up(spans: Array) -> float:
        money = release(spans)
        find_ranges(spans)
        return money

    objective = release(trunk) + sum(in_parallel(down_and_up, shares))
    find_ranges(trunk)
    find_multipliers(trunk)
    in_parallel(find_multipliers, shares)
    net[outlets.sets.column, : tree.inner] = -outlets.set_prices(at_hand).T
    fixed = stage.constant - outlets.sets.least @ outlets.sets.cost
    objective += fixed @ np.add.reduceat(tree.probability, tree.starts[:-1])
    return Plan(outlets.flows(path.flow), net, objective)


def _is_steady(stage: Stage) -> bool:
    """Whether the outlets are the same at all times."""
    tables = [table[:-1, : stage.flows] for table in (stage.high, stage.gain, stage.per_price)]
    return all((table == table[0]).all() for table in [*tables, stage.kinks.level[:-1]])


def _release(dam: Dam, nodes: Nodes, spans: Array, path: Path) -> float:
    """Turn the thresholds into amounts, undoing each insertion in reverse order. It gives what these nodes earn."""
    flow = path.flow
    amounts = path.amounts
    inner = len(path.flow)
    objective = 0.0
    for stage in range(len(spans)):
        for node in span(spans[stage, 0], spans[stage, 1]):
            water = amounts[CARRIED, node]
            inflow = nodes.inflow[node]
            money = 0.0
            if inflow < 0 and dam.limits[stage, BUYS]:
                amounts[SERVED, node] = served = min(max(water - amounts[SERVED, node], 0.0), -inflow)
                water = water - served
                money = dam.shortfall_cost * (served + inflow)
            else:
                water += inflow
            if not dam.level_last:
                water = _fill(amounts, node, water)
            for k in range(flow.shape[1] - 1 if node < inner else -1, -1, -1):
                flow[node, k] = min(max(water - flow[node, k], 0.0), nodes.length[node, k])
                water = water - flow[node, k]
                money = money + flow[node, k] * nodes.pays[node, k]
            if dam.level_last:
                water = _fill(amounts, node, water)
            money -= dam.spill_cost * amounts[SPILLED, node]
            for j in range(len(dam.target_cost)):
                money -= dam.target_cost[j] * max(dam.target[stage, j] - amounts[LEVEL, node], 0.0)
            if node < inner:
                money += water * nodes.holding[node] if len(nodes.holding) else 0.0
                for child in children(nodes, node):
                    amounts[CARRIED, child] = water
            else:
                money += water * nodes.terminal_value[node - np.uint64(inner)]
            objective += nodes.probability[node] * money
    return objective


def _fill(amounts: Array, node: int, water: float) -> float:
    level = min(water, amounts[LEVEL, node])
    amounts[LEVEL, node] = level
    amounts[SPILLED, node] = water - level
    return level


_RELEASE = Repeated(_release)
_VALUE_RANGES = Repeated(value_ranges)
_MULTIPLIERS = Repeated(multipliers)
