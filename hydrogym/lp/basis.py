"""The simplex method's basis and working arrays, and the linear algebra on them.

The equations are the form's rows, and then one for each active cut:

    θ - slopes · left + slack = intercept

A basic variable has a *place*. With B the basic variables' coefficients, `inverse` is the transpose of B⁻¹. So its row
r says how much of each basic variable one unit on the right-hand side of equation r takes.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.lp.form import BASE, EDGE, FIRST, NONE, SECOND, Form, column_count, row_count
from hydrogym.support.arrays import Array, add_row

ROWS, FUTURES = range(2)  # of `Basis.size`


class Basis(NamedTuple):
    """Each θ has the place of its first cut, and keeps it."""

    size: Array  # the number of ROWS, and of FUTURES, which are the θ
    inverse: Array  # (rows, places)
    column: Array  # (places,): one past the form's columns for a θ or a slack
    place: Array  # (columns + 1,): or NONE
    point: Array  # (columns + 1,): where each sits or, if it is basic, the lower end of its segment
    cut: Array  # (rows, entries + 1): the slopes and the intercept of each row that is a cut
    future: Array  # (rows,): its θ
    number: Array  # (rows,): the caller's number for it


class Work(NamedTuple):
    points: Array  # (points, 5): those of one time, with this problem's limits
    figures: Array
    given: Array  # (the form's rows,), like the next: the right-hand sides
    from_noise: Array  # the part of them that the noise gives
    slopes: Array  # (entries,): those of the active cuts, combined
    dual: Array  # (rows,), like the next two
    side: Array  # a change of the right-hand sides that the basic variables have yet to take up
    pivot_row: Array  # how the duals move in a pivot
    value: Array  # (places,), like the next four
    low: Array  # the ends of each basic variable's segment
    high: Array
    direction: Array  # how the values move in a pivot
    weight: Array  # of a θ in the objective
    price: Array  # (columns,), like the next three: what a unit of each costs at the duals
    rate: Array  # how that moves in a pivot
    above: Array  # the slope of its worth above its point, and the one below
    below: Array
    moving: Array  # (columns + rows,): in the ratio test, a column, or the number of columns plus a cut's row
    step: Array  # (columns + rows,): the step of the duals at which each of those blocks


def make_basis(form: Form, futures: int = 0) -> Basis:
    rows = _most_rows(form, futures)
    columns = column_count(form)
    return Basis(
        size=np.zeros(2, dtype=np.int64),
        inverse=np.zeros((rows, rows)),
        column=np.zeros(rows, dtype=np.uint32),
        place=np.zeros(columns + 1, dtype=np.int64),
        point=np.zeros(columns + 1, dtype=np.uint32),
        cut=np.zeros((rows, len(form.left) + 1)),
        future=np.zeros(rows, dtype=np.int64),
        number=np.zeros(rows, dtype=np.int64),
    )


def make_work(form: Form, futures: int = 0, figures: int = 0) -> Work:
    rows = _most_rows(form, futures)
    columns = column_count(form)
    by_row = ("dual", "side", "pivot_row", "value", "low", "high", "direction", "weight")
    return Work(
        points=form.points[0].copy(),
        figures=np.zeros(max(len(form.shortfall), figures, int(form.figure.max()) + 1) + 1),
        given=np.zeros(row_count(form)),
        from_noise=np.zeros(row_count(form)),
        slopes=np.zeros(len(form.left)),
        **{name: np.zeros(rows) for name in by_row},
        **{name: np.zeros(columns) for name in ("price", "rate", "above", "below")},
        moving=np.zeros(columns + rows, dtype=np.uint32),
        step=np.zeros(columns + rows),
    )


def _most_rows(form: Form, futures: int) -> int:
    """Active cuts are independent in what is left and the θ."""
    if not futures:
        return row_count(form)
    return 8 * ((row_count(form) + futures + len(form.left)) // 8 + 1)


def copy_basis(source: Basis, target: Basis) -> None:
    """For a basis without cuts."""
    rows = source.size[ROWS]
    copy(source.size, target.size, 2)
    copy(source.column, target.column, rows)
    copy(source.place, target.place, len(source.place))
    copy(source.point, target.point, len(source.point))
    for row in range(rows):
        copy(source.inverse[row], target.inverse[row], rows)


def amount_of(basis: Basis, work: Work, j: int) -> float:
    place = basis.place[j]
    if place == NONE:
        return work.points[basis.point[j], EDGE]
    return work.value[place]


def slope_at(form: Form, work: Work, point: int) -> float:
    """Of the segment above a point."""
    figure = form.figure[point]
    mixed = work.points[point, FIRST] * work.figures[figure] + work.points[point, SECOND] * work.figures[figure + 1]
    return work.points[point, BASE] + mixed


def price_columns(form: Form, basis: Basis, work: Work, by_row: Array, by_column: Array) -> None:
    """Combine the rows and the active cuts with the weights `by_row`. The cuts' part is left in `work.slopes`."""
    clear(by_column, column_count(form))
    for row in range(row_count(form)):
        if by_row[row] != 0:
            add_row(form.rows, row, by_row[row], by_column)
    if basis.size[FUTURES] > 0:
        entries = len(form.left)
        clear(work.slopes, entries)
        for row in range(row_count(form), basis.size[ROWS]):
            add_times(work.slopes, by_row[row], basis.cut[row], entries)
        for i in range(entries):
            by_column[form.left[i]] -= work.slopes[i]


def add_column(form: Form, basis: Basis, j: int, amount: float, side: Array) -> None:
    """Add `amount` times a column's coefficients to `side`, those in the active cuts too."""
    add_row(form.columns, j, amount, side)
    entry = form.leaves[j]
    if entry != NONE:
        for row in range(row_count(form), basis.size[ROWS]):
            side[row] -= amount * basis.cut[row, entry]


def add_solved(basis: Basis, side: Array, by_place: Array) -> None:
    """Add B⁻¹ `side` to `by_place`, and clear `side`."""
    size = basis.size[ROWS]
    for row in range(size):
        if side[row] != 0:
            add_times(by_place, side[row], basis.inverse[row], size)
            side[row] = 0.0


def append_cut(form: Form, basis: Basis, work: Work, future: int, cut: Array, number: int) -> None:
    """Add an equation, whose slack or new θ is basic. That only borders the inverse with a row and a column."""
    size = basis.size[ROWS]
    copy(cut, basis.cut[size], len(cut))
    basis.future[size] = future
    basis.number[size] = number
    basis.column[size] = column_count(form)

    normal = work.direction  # minus the cut's coefficients on the basic variables
    clear(normal, size)
    for i in range(len(form.left)):
        place = basis.place[form.left[i]]
        if place != NONE:
            normal[place] = cut[i]
    if future < basis.size[FUTURES]:
        normal[row_count(form) + future] = -1.0
    for row in range(size):
        basis.inverse[row, size] = dot(basis.inverse[row], normal, size)
    clear(basis.inverse[size], size)
    basis.inverse[size, size] = 1.0
    basis.size[ROWS] = size + 1


def drop_cut(basis: Basis, work: Work, row: int, place: int) -> None:
    """Move the last row and the last place into those of a cut whose slack is basic."""
    last = basis.size[ROWS] - 1
    basis.size[ROWS] = last
    work.dual[row] = work.dual[last]
    copy(basis.inverse[last], basis.inverse[row], last + 1)
    copy(basis.cut[last], basis.cut[row], basis.cut.shape[1])
    basis.future[row] = basis.future[last]
    basis.number[row] = basis.number[last]
    if place != last:
        moved = basis.column[last]
        basis.column[place] = moved
        basis.place[moved] = place
        work.value[place] = work.value[last]
        work.low[place] = work.low[last]
        work.high[place] = work.high[last]
        for other in range(last):
            basis.inverse[other, place] = basis.inverse[other, last]


def add_times(target: Array, factor: float, source: Array, size: int) -> None:
    for n in range(size):
        target[n] += factor * source[n]


def dot(one: Array, other: Array, size: int) -> float:
    total = 0.0
    for n in range(size):
        total += one[n] * other[n]
    return total


def copy(source: Array, target: Array, size: int) -> None:
    for n in range(size):
        target[n] = source[n]


def clear(target: Array, size: int) -> None:
    for n in range(size):
        target[n] = 0.0
