"""A `Stage` as the arrays that the simplex method reads.

Each row becomes an equation:

    its own column - of_chosen · chosen columns = of_state · state + of_noise · noise

A column's limits and kinks become *points*, with a segment between each two. A segment's slope is BASE plus a mix of
two neighbouring *figures*, which change from one problem to the next. The first figures are the reservoirs' prices.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.lp.stage import Stage
from hydrogym.support.arrays import Array, Sparse, sparse_of

# Of a point, and of the segment above it. There the worth of x is slope times x, less OWED.
EDGE, BASE, FIRST, SECOND, OWED = range(5)
NONE = -1


class Form(NamedTuple):
    rows: Sparse  # the equations' left-hand sides
    columns: Sparse  # the same, column by column
    of_state: Sparse  # (rows, entries)
    of_noise: Sparse  # (rows, noise)
    reach: Array  # (rows,): the row's own column never lies this far from the right-hand side
    left: Array  # (entries,): as in `Stage`
    leaves: Array  # (columns,): the reverse of `left`, or NONE
    shortfall: Array  # (reservoirs,): the column that a deficit widens, or NONE
    cold_column: Array  # (rows,): the basis in which each level takes up its water
    cold_inverse: Array  # (rows, places)
    cold_amount: Sparse  # (places, rows): what each of those columns holds while nothing flows
    first_point: Array  # (columns + 1,)
    figure: Array  # (points,): the one that FIRST weighs; SECOND weighs the next
    points: Array  # (T, points, 5)
    per_deficit: Array  # (T, columns), as in `Stage`
    constant: Array  # (T,)


def row_count(form: Form) -> int:
    return len(form.reach)


def column_count(form: Form) -> int:
    return len(form.leaves)


def form_of(stage: Stage) -> Form:
    columns = len(stage.name)
    with_rows = slice(stage.chosen, None)
    matrix = np.hstack([-stage.of_chosen[with_rows], np.eye(len(stage.rows))])

    cold_column = np.arange(stage.chosen, columns)
    cold_column[stage.spill - stage.chosen] = stage.level
    cold_inverse = np.linalg.inv(matrix[:, cold_column])

    leaves = np.full(columns, NONE)
    leaves[stage.left] = np.arange(len(stage.left))
    widened = np.flatnonzero(stage.per_deficit.any(axis=0))
    shortfall = np.full(len(stage.level), NONE)
    shortfall[stage.owner[widened]] = widened

    column, points = _points(stage)
    size = np.zeros(columns)
    np.maximum.at(size, column, np.abs(np.nan_to_num(points[..., EDGE], posinf=0, neginf=0)).max(axis=0))
    return Form(
        rows=sparse_of(matrix),
        columns=sparse_of(matrix.T),
        of_state=sparse_of(stage.of_state[with_rows]),
        of_noise=sparse_of(stage.of_noise[with_rows]),
        reach=np.abs(matrix) @ size + 1,
        left=stage.left.astype(np.uint32),
        leaves=leaves,
        shortfall=shortfall,
        cold_column=cold_column.astype(np.uint32),
        cold_inverse=np.ascontiguousarray(cold_inverse.T),
        cold_amount=sparse_of(cold_inverse),
        first_point=np.searchsorted(column, np.arange(columns + 1)).astype(np.uint32),
        figure=stage.owner[column].astype(np.uint32),
        points=points,
        per_deficit=np.ascontiguousarray(stage.per_deficit),
        constant=np.ascontiguousarray(stage.constant),
    )


def _points(stage: Stage) -> tuple[Array, Array]:
    """The column of each point, and `Form.points`."""
    kinks = stage.kinks
    each = np.arange(len(stage.name))
    column = np.concatenate([each, kinks.column, each])
    edge = np.hstack([stage.low, kinks.level, stage.high]).clip(stage.low[:, column], stage.high[:, column])
    order = np.lexsort((edge, np.broadcast_to(column, edge.shape)))
    column = np.sort(column)
    points = np.zeros((*edge.shape, 5))
    points[..., EDGE] = np.take_along_axis(edge, order, axis=1)
    points[..., BASE] = stage.gain[:, column]
    points[..., FIRST] = stage.per_price[:, column]
    cost = kinks.cost * kinks.applies
    is_costly = cost.any(axis=0)
    for kinked in np.unique(kinks.column[is_costly]):
        own = points[:, slice(*np.searchsorted(column, kinked + np.arange(2)))]
        chosen = is_costly & (kinks.column == kinked)
        saved, owed = _sums_above(own[..., EDGE], kinks.level[:, chosen], cost[:, chosen])
        own[..., BASE] += saved
        own[..., OWED] = owed
    return column, points


def _sums_above(edge: Array, level: Array, cost: Array) -> tuple[Array, Array]:
    """Over the kinks above each of the rising `edge: (T, points)`: the sum of their costs, and of cost times level."""
    order = np.argsort(level, axis=1)
    level = np.take_along_axis(level, order, axis=1)
    cost = np.take_along_axis(cost, order, axis=1)
    merged = np.argsort(np.hstack([level, edge]), axis=1, kind="stable")
    passed = np.nonzero(merged >= level.shape[1])[1].reshape(edge.shape) - np.arange(edge.shape[1])

    def sums(terms: Array) -> Array:
        from_each_on = np.hstack([terms[:, ::-1].cumsum(axis=1)[:, ::-1], np.zeros((len(terms), 1))])
        return np.take_along_axis(from_each_on, passed, axis=1)

    return sums(cost), sums(cost * level)
