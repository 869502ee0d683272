"""A `Stage` as the arrays that the simplex method reads.

Each row becomes an equation: its own column less its sum of chosen columns is the water of one reservoir, a demand, or
zero. A column's limits and kinks become *points*, with a segment between each two. A segment's slope is BASE plus a mix
of two neighbouring *figures*, which change from one problem to the next. The first figures are the reservoirs' prices.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.lp.stage import Stage
from hydrogym.support.arrays import Array

# Of a point, and of the segment above it. There the worth of x is slope times x, less OWED.
EDGE, BASE, FIRST, SECOND, OWED = range(5)
NONE = -1


class Sparse(NamedTuple):
    """A matrix, row by row."""

    start: Array  # (rows + 1,)
    column: Array
    value: Array


class Form(NamedTuple):
    rows: Sparse
    columns: Sparse  # the same, column by column
    lake: (
        Array  # (rows,): whose water is the right-hand side, or NONE. After the lakes come the demands, then `carried`
    )
    reach: Array  # (rows,): the row's own column never lies this far from the right-hand side
    left: Array  # (reservoirs,): as in `Stage`
    leaves: Array  # (columns,): the reverse of `left`, or NONE
    shortfall: Array  # (reservoirs,): the column that a deficit widens, or NONE
    cold_column: Array  # (rows,): the basis in which each level takes up its water
    cold_inverse: Array  # (rows, rows)
    cold_lake: Array  # (rows,): whose water each of those columns holds while nothing flows, or NONE
    first_point: Array  # (columns + 1,)
    figure: Array  # (points,): the one that FIRST weighs; SECOND weighs the next
    points: Array  # (T, points, 5)
    per_deficit: Array  # (T, columns), as in `Stage`
    constant: Array  # (T,)
    demands: int
    per_demand: float


def form_of(stage: Stage) -> Form:
    of_chosen, of_water = np.hsplit(stage.rows, [stage.chosen])
    demands = np.eye(len(of_chosen))[:, stage.demanded - stage.chosen]
    carried = np.isin(np.arange(stage.chosen, len(stage.name)), stage.carried)[:, None]
    of_water = np.hstack([of_water * ~carried, demands, of_water * carried])
    matrix, lakes = np.hstack([-of_chosen, np.eye(len(of_chosen))]), np.arange(len(stage.left))
    cold_column = np.arange(stage.chosen, len(stage.name))
    cold_column[stage.spill - stage.chosen] = stage.level
    cold_inverse = np.linalg.inv(matrix[:, cold_column])
    leaves, shortfall = np.full(len(stage.name), NONE), np.full(len(lakes), NONE)
    leaves[stage.left] = lakes
    widened = np.flatnonzero(stage.per_deficit.any(axis=0))
    shortfall[stage.owner[widened]] = widened
    column, points = _points(stage)
    size = np.zeros(len(stage.name))
    np.maximum.at(size, column, np.abs(np.nan_to_num(points[..., EDGE], posinf=0, neginf=0)).max(axis=0))
    return Form(
        rows=sparse_of(matrix),
        columns=sparse_of(matrix.T),
        lake=_only_entry(of_water),
        reach=np.abs(matrix) @ size + 1,
        left=stage.left.astype(np.uint32),
        leaves=leaves,
        shortfall=shortfall,
        cold_column=cold_column.astype(np.uint32),
        cold_inverse=np.ascontiguousarray(cold_inverse.T),
        cold_lake=_only_entry(cold_inverse @ of_water),
        first_point=np.searchsorted(column, np.arange(len(stage.name) + 1)).astype(np.uint32),
        figure=stage.owner[column].astype(np.uint32),
        points=points,
        per_deficit=np.ascontiguousarray(stage.per_deficit),
        constant=np.ascontiguousarray(stage.constant),
        demands=len(stage.demanded),
        per_demand=float(stage.per_demand),
    )


def _points(stage: Stage) -> tuple[Array, Array]:
    """The column of each point, and `Form.points`."""
    kinks, each = stage.kinks, np.arange(len(stage.name))
    column = np.concatenate([each, kinks.column, each])
    edge = np.hstack([stage.low, kinks.level, stage.high]).clip(stage.low[:, column], stage.high[:, column])
    order = np.lexsort((edge, np.broadcast_to(column, edge.shape)))
    column, points = np.sort(column), np.zeros((*edge.shape, 5))
    points[..., EDGE] = np.take_along_axis(edge, order, axis=1)
    points[..., BASE] = stage.gain[:, column]
    points[..., FIRST] = stage.per_price[:, column]
    costly = (kinks.cost != 0) & kinks.applies.any(axis=0)
    for kinked in np.unique(kinks.column[costly]):
        own = points[:, slice(*np.searchsorted(column, kinked + np.arange(2)))]
        chosen = costly & (kinks.column == kinked)
        saved, owed = _sums_above(own[..., EDGE], kinks.level[:, chosen], kinks.cost[chosen])
        own[..., BASE] += saved
        own[..., OWED] = owed
    return column, points


def _sums_above(edge: Array, level: Array, cost: Array) -> tuple[Array, Array]:
    """Over the kinks above each of the rising `edge: (T, points)`: the sum of their costs, and of cost times level."""
    order = np.argsort(level, axis=1)
    level, cost = np.take_along_axis(level, order, axis=1), cost[order]
    merged = np.argsort(np.hstack([level, edge]), axis=1, kind="stable")
    passed = np.nonzero(merged >= level.shape[1])[1].reshape(edge.shape) - np.arange(edge.shape[1])

    def sums(terms: Array) -> Array:
        from_each_on = np.hstack([terms[:, ::-1].cumsum(axis=1)[:, ::-1], np.zeros((len(terms), 1))])
        return np.take_along_axis(from_each_on, passed, axis=1)

    return sums(cost), sums(cost * level)


def _only_entry(matrix: Array) -> Array:
    return np.where(matrix.max(axis=1) > 0.5, matrix.argmax(axis=1), NONE)


def sparse_of(matrix: Array) -> Sparse:
    row, column = np.nonzero(matrix)
    start = np.searchsorted(row, np.arange(len(matrix) + 1))
    return Sparse(start.astype(np.uint32), column.astype(np.uint32), matrix[row, column].astype(float))
