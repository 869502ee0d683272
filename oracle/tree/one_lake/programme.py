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
from oracle.tree.one_lake.following import follow_thresholds, multipliers, value_ranges
from oracle.tree.one_lake.outlets import outlets_at
from oracle.tree.one_lake.path import Nodes, empty_path
from oracle.tree.one_lake.piecewise import dam_of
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


_RELEASE = Repeated(follow_thresholds)
_VALUE_RANGES = Repeated(value_ranges)
_MULTIPLIERS = Repeated(multipliers)
