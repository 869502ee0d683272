"""A dual simplex method for one node's `Form`, with cuts on what it leaves and a warm start.

    maximise  Σ worth of each column + Σ weight θ    with the form's equations, and  θ ≤ cut·[left, 1]  for each cut

A basic column lies within one segment, and any other sits on the point where its slopes pass its price. So every basis
is dual feasible, and a solve can start from that of a neighbouring problem. The ratio test walks over as many segments
as the excess allows, so the number of pivots does not grow with the number of segments.

Of thousands of cuts a few are active. The caller adds one that is violated, as a new row of the basis, and the row is
dropped when its slack returns to the basis. A solve is `pose`, `start_cold` or an older basis, `take_up`, `optimise`.

It is our own because a call into an LP library costs more than such a solve.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.lp.form import BASE, EDGE, FIRST, NONE, OWED, SECOND, Form, Sparse
from hydrogym.support.arrays import Array

TOLERANCE = 1e-10
_PIVOT, _TIE = 1e-9, 1e-11
ROWS, FUTURES = range(2)  # of `Basis.size`
DUAL, SIDE, PIVOT_ROW, VALUE, LOW, HIGH, DIRECTION, WEIGHT = range(8)  # of `Work.by_row`. From VALUE on, by place
PRICE, RATE, ABOVE, BELOW, STEP = range(5)  # of `Work.by_column`


class Basis(NamedTuple):
    """The form's rows come first, then the active cuts. Each θ has the place of its first cut, and keeps it."""

    size: Array  # the number of ROWS, and of FUTURES, which are the θ
    inverse: Array  # (rows, places)
    column: Array  # (places,): one past the form's columns for a θ or a slack
    place: Array  # (columns + 1,): or NONE
    point: Array  # (columns + 1,): where each sits or, if it is basic, the lower end of its segment
    cut: Array  # (rows, reservoirs + 1): the slopes and the intercept of each row that is a cut
    label: Array  # (rows, 2): its θ, and the caller's number for it


class Work(NamedTuple):
    points: Array  # (points, 5): those of one time, with this problem's limits
    figures: Array
    water: Array  # (2 reservoirs + demands,), as `Form.lake` numbers them
    slopes: Array  # (reservoirs,)
    by_row: Array  # (8, rows)
    by_column: Array  # (5, columns + rows)
    moving: Array  # (columns + rows,): in the ratio test, a column, or the number of columns plus a cut's row


def make_basis(form: Form, futures: int = 0) -> Basis:
    rows, columns = _most_rows(form, futures), len(form.leaves)
    return Basis(
        size=np.zeros(2, dtype=np.int64),
        inverse=np.zeros((rows, rows)),
        column=np.zeros(rows, dtype=np.uint32),
        place=np.zeros(columns + 1, dtype=np.int64),
        point=np.zeros(columns + 1, dtype=np.uint32),
        cut=np.zeros((rows, len(form.left) + 1)),
        label=np.zeros((rows, 2), dtype=np.int64),
    )


def make_work(form: Form, futures: int = 0, figures: int = 0) -> Work:
    rows, lakes = _most_rows(form, futures), len(form.left)
    return Work(
        points=form.points[0].copy(),
        figures=np.zeros(max(lakes, figures, int(form.figure.max()) + 1) + 1),
        water=np.zeros(2 * lakes + form.demands),
        slopes=np.zeros(lakes),
        by_row=np.zeros((8, rows)),
        by_column=np.zeros((5, len(form.leaves) + rows)),
        moving=np.zeros(len(form.leaves) + rows, dtype=np.uint32),
    )


def _most_rows(form: Form, futures: int) -> int:
    """Active cuts are independent in what is left and the θ."""
    return 8 * ((len(form.lake) + futures + len(form.left)) // 8 + 1) if futures else len(form.lake)


def set_time(form: Form, time: int, work: Work) -> None:
    for p in range(len(work.points)):
        for field in range(5):
            work.points[p, field] = form.points[time, p, field]


def pose(form: Form, time: int, carried: Array, inflow: Array, price: Array, demand: Array, work: Work) -> None:
    """Set the node's figures, after `set_time`. A row's missing limit is put where the others keep it from binding."""
    chosen, bought = len(form.leaves) - len(form.lake), 0.0
    _copy(price, work.figures, len(price))
    for k in range(form.demands):
        work.water[len(carried) + k] = form.per_demand * demand[k]
    for i in range(len(carried)):
        work.water[i], work.water[len(carried) + form.demands + i] = carried[i] + inflow[i], carried[i]
        if form.shortfall[i] != NONE:
            top = form.first_point[form.shortfall[i] + 1] - 1
            deficit = max(-inflow[i], 0.0) * form.per_deficit[time, form.shortfall[i]]
            work.points[top, EDGE] = form.points[time, top, EDGE] + deficit
            bought += deficit
    for row in range(len(form.lake)):
        bottom, top = form.first_point[chosen + row], form.first_point[chosen + row + 1] - 1
        far = form.reach[row] + bought + abs(_water(form.lake[row], work))
        if form.first_point[chosen + row] + 1 < top or form.points[time, bottom, EDGE] > -np.inf:
            work.points[top, EDGE] = min(form.points[time, top, EDGE], far)
        if form.first_point[chosen + row] + 1 < top or form.points[time, top, EDGE] < np.inf:
            work.points[bottom, EDGE] = max(form.points[time, bottom, EDGE], -far)


def start_cold(form: Form, basis: Basis, work: Work) -> None:
    """Nothing flows, and each level takes up its water. There is no θ yet."""
    rows = len(form.lake)
    basis.size[ROWS], basis.size[FUTURES] = rows, 0
    for j in range(len(form.leaves)):
        basis.point[j], basis.place[j] = form.first_point[j], NONE
    for place in range(rows):
        j, amount = form.cold_column[place], _water(form.cold_lake[place], work)
        low, high = int(form.first_point[j]), form.first_point[j + 1] - 2
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if work.points[middle, EDGE] <= amount else (low, middle - 1)
        basis.column[place], basis.place[j], basis.point[j] = j, place, low
        _copy(form.cold_inverse[place], basis.inverse[place], rows)


def copy_basis(source: Basis, target: Basis) -> None:
    """For a basis without cuts."""
    rows = source.size[ROWS]
    _copy(source.size, target.size, 2)
    _copy(source.column, target.column, rows)
    _copy(source.place, target.place, len(source.place))
    _copy(source.point, target.point, len(source.point))
    for row in range(rows):
        _copy(source.inverse[row], target.inverse[row], rows)


def add_future(form: Form, basis: Basis, work: Work, weight: float, cut: Array, number: int) -> None:
    """Add a θ and its first cut, between `start_cold` and `take_up`."""
    place = basis.size[ROWS]
    _add_row(form, basis, work, basis.size[FUTURES], cut, number)
    work.by_row[WEIGHT, place], work.by_row[LOW, place], work.by_row[HIGH, place] = weight, -np.inf, np.inf
    basis.size[FUTURES] += 1


def add_cut(form: Form, basis: Basis, work: Work, future: int, cut: Array, number: int, excess: float) -> None:
    """Add a cut that an optimum's θ passes by `excess`. `optimise` then goes on."""
    place = basis.size[ROWS]
    _add_row(form, basis, work, future, cut, number)
    work.by_row[DUAL, place] = work.by_row[SIDE, place] = 0.0
    work.by_row[VALUE, place] = -excess
    work.by_row[LOW, place], work.by_row[HIGH, place] = 0.0, np.inf


def _add_row(form: Form, basis: Basis, work: Work, future: int, cut: Array, number: int) -> None:
    size, normal, inverse = basis.size[ROWS], work.by_row[DIRECTION], basis.inverse
    _copy(cut, basis.cut[size], len(cut))
    basis.label[size, 0], basis.label[size, 1], basis.column[size] = future, number, len(form.leaves)
    _clear(normal, size)
    for i in range(len(form.left)):
        if basis.place[form.left[i]] != NONE:
            normal[basis.place[form.left[i]]] = cut[i]
    if future < basis.size[FUTURES]:
        normal[len(form.lake) + future] = -1.0
    for row in range(size):
        inverse[row, size] = _dot(inverse[row], normal, size)
    _clear(inverse[size], size)
    inverse[size, size], basis.size[ROWS] = 1.0, size + 1


def take_up(form: Form, basis: Basis, work: Work) -> bool:
    """Fit a basis to the posed problem. False if new prices have made one of its cuts useless as a start."""
    size, rows, columns = basis.size[ROWS], len(form.lake), len(form.leaves)
    dual, side, slope, price = work.by_row[DUAL], work.by_row[SIDE], work.by_row[DIRECTION], work.by_column[PRICE]
    for place in range(size):
        j = basis.column[place]
        slope[place] = slope_at(form, work, basis.point[j]) if j < columns else work.by_row[WEIGHT, place]
    for row in range(size):
        dual[row] = _dot(basis.inverse[row], slope, size)
        side[row] = _water(form.lake[row], work) if row < rows else basis.cut[row, len(form.left)]
        if row >= rows and dual[row] < -_TIE:
            return False
    price_columns(form, basis, work, dual, price)
    for j in range(columns):
        if basis.place[j] != NONE:
            _make_basic(basis, work, j, basis.place[j])
            continue
        _rest(form, basis, work, j)
        if work.by_column[ABOVE, j] > price[j] + _TIE:
            _walk(form, basis, work, j, 1, price[j] + _TIE, np.inf)
        elif work.by_column[BELOW, j] < price[j] - _TIE:
            _walk(form, basis, work, j, -1, price[j] - _TIE, np.inf)
        if work.points[basis.point[j], EDGE]:
            _add_column(form, basis, j, -work.points[basis.point[j], EDGE], side)
    _clear(work.by_row[VALUE], size)
    _add_solved(basis, side, work.by_row[VALUE])
    return True


def optimise(form: Form, basis: Basis, work: Work, most_pivots: int) -> tuple[float, int]:
    """Pivot until no column passes its segment. The excess that is left, which is 0 then, and the pivots that are."""
    value, low, high = work.by_row[VALUE], work.by_row[LOW], work.by_row[HIGH]
    while True:
        worst, leaving = TOLERANCE, NONE
        for place in range(basis.size[ROWS]):
            excess = max(low[place] - value[place], value[place] - high[place])
            if excess > worst:
                worst, leaving = excess, place
        if leaving == NONE:
            return 0.0, most_pivots
        if most_pivots <= 0 or not _pivot(form, basis, work, leaving, worst):
            return worst, 0
        most_pivots -= 1


def amount_of(basis: Basis, work: Work, j: int) -> float:
    place = basis.place[j]
    return work.points[basis.point[j], EDGE] if place == NONE else work.by_row[VALUE, place]


def money(form: Form, time: int, basis: Basis, work: Work) -> float:
    """The worth of all columns, without what other figures than prices add."""
    total, prices = form.constant[time], max(len(form.left), 1)
    for j in range(len(form.leaves)):
        p = basis.point[j]
        slope = slope_at(form, work, p) if form.figure[p] < prices else work.points[p, BASE]
        total += slope * amount_of(basis, work, j) - work.points[p, OWED]
    return total


def water_values(form: Form, work: Work, values: Array) -> None:
    _clear(values, len(form.left))
    for row in range(len(form.lake)):
        if 0 <= form.lake[row] < len(form.left):
            values[form.lake[row]] += work.by_row[DUAL, row]
        elif form.lake[row] >= len(form.left) + form.demands:
            values[form.lake[row] - len(form.left) - form.demands] += work.by_row[DUAL, row]


def slope_at(form: Form, work: Work, p: int) -> float:
    figure = form.figure[p]
    mixed = work.points[p, FIRST] * work.figures[figure] + work.points[p, SECOND] * work.figures[figure + 1]
    return work.points[p, BASE] + mixed


def price_columns(form: Form, basis: Basis, work: Work, by_row: Array, by_column: Array) -> None:
    """Combine the rows and the active cuts. What the cuts add for each reservoir is left in `work.slopes`."""
    _clear(by_column, len(form.leaves))
    for row in range(len(form.lake)):
        if by_row[row]:
            _add_sparse(form.rows, row, by_row[row], by_column)
    if basis.size[FUTURES]:
        _clear(work.slopes, len(form.left))
        for row in range(len(form.lake), basis.size[ROWS]):
            _add_times(work.slopes, by_row[row], basis.cut[row], len(form.left))
        for i in range(len(form.left)):
            by_column[form.left[i]] -= work.slopes[i]


def _pivot(form: Form, basis: Basis, work: Work, place: int, excess: float) -> bool:
    """Take the column at `place` out of its segment. False if rounding leaves no way to."""
    size, columns, leaving = basis.size[ROWS], len(form.leaves), basis.column[place]
    value, pivot_row, direction = work.by_row[VALUE], work.by_row[PIVOT_ROW], work.by_row[DIRECTION]
    sign, rate = 1.0 if value[place] > work.by_row[HIGH, place] else -1.0, work.by_column[RATE]
    if leaving < columns:
        basis.place[leaving] = NONE
        basis.point[leaving] += 1 if sign > 0 else 0
        _rest(form, basis, work, leaving)
    value[place] = sign * excess
    for row in range(size):
        pivot_row[row] = sign * basis.inverse[row, place]
    price_columns(form, basis, work, pivot_row, rate)
    entering, step = _ratio_test(form, basis, work, excess)
    _add_solved(basis, work.by_row[SIDE], value)
    if step == np.inf:
        return False
    _add_times(work.by_row[DUAL], -step, pivot_row, size)
    _add_times(work.by_column[PRICE], -step, rate, columns)

    if entering < columns:
        _add_column(form, basis, entering, 1.0, work.by_row[SIDE])
    else:
        work.by_row[SIDE, entering - columns] = 1.0
    _clear(direction, size)
    _add_solved(basis, work.by_row[SIDE], direction)
    pivot = direction[place]
    change = value[place] / pivot
    _add_times(value, -change, direction, size)
    direction[place] -= 1.0
    for row in range(size if entering != leaving else 0):
        if pivot_row[row]:
            _add_times(basis.inverse[row], -sign * pivot_row[row] / pivot, direction, size)
    if entering < columns:
        value[place] = work.points[basis.point[entering], EDGE] + change
        basis.point[entering] -= 1 if rate[entering] < 0 else 0
        _make_basic(basis, work, entering, place)
    else:
        _drop_cut(basis, work, entering - columns, place)
    return True


def _ratio_test(form: Form, basis: Basis, work: Work, excess: float) -> tuple[int, float]:
    """What enters, as in `Work.moving`, and the duals' step. What the moves on the way take is left in SIDE."""
    rate, step, moving = work.by_column[RATE], work.by_column[STEP], work.moving
    dual, pivot_row, columns, count = work.by_row[DUAL], work.by_row[PIVOT_ROW], len(form.leaves), 0
    for j in range(columns):
        moving[count], step[count] = j, _next_step(work, j, _TIE)
        count += (abs(rate[j]) > _PIVOT) & (step[count] < np.inf)
    for row in range(len(form.lake), basis.size[ROWS]):
        if pivot_row[row] > _PIVOT and _has_company(form, basis, row):
            moving[count], step[count] = columns + row, (dual[row] + _TIE) / pivot_row[row]
            count += 1
    while True:
        first, least, second = 0, np.inf, np.inf
        for n in range(count):
            second = min(second, max(least, step[n]))
            if step[n] < least:
                first, least = n, step[n]
        j = moving[first]
        if least == np.inf:
            return j, least
        if j >= columns:
            return j, max(dual[j - columns] / pivot_row[j - columns], 0.0)
        way, price = 1 if rate[j] > 0 else -1, work.by_column[PRICE, j] - second * rate[j]
        moved, enters = _walk(form, basis, work, j, way, price, (excess - TOLERANCE) / abs(rate[j]))
        _add_column(form, basis, j, -moved, work.by_row[SIDE])
        if enters:
            return j, _next_step(work, j, 0.0)
        excess -= rate[j] * moved
        step[first] = _next_step(work, j, _TIE)


def _has_company(form: Form, basis: Basis, row: int) -> bool:
    """Whether its θ has another cut. Only rounding could drop the last, and θ would then count for nothing."""
    cuts = 0
    for other in range(len(form.lake), basis.size[ROWS]):
        cuts += basis.label[other, 0] == basis.label[row, 0]
    return cuts > 1


def _walk(form: Form, basis: Basis, work: Work, j: int, way: int, price: float, room: float) -> tuple[float, bool]:
    """Move a column up or down over one segment, and on while that pays at `price`.

    It stops before a segment in which `room` runs out. It gives the amount moved, and whether that is why it stopped.
    """
    p, edge = int(basis.point[j]), work.points[:, EDGE]
    start, end = edge[p], form.first_point[j + 1] - 1 if way > 0 else form.first_point[j]
    while True:
        blocked = way * (edge[p + way] - start) >= room
        p += 0 if blocked else way
        if blocked or p == end or way * (slope_at(form, work, p if way > 0 else p - 1) - price) <= 0:
            break
    basis.point[j] = p
    _rest(form, basis, work, j)
    return edge[p] - start, blocked


def _next_step(work: Work, j: int, tie: float) -> float:
    """When a column's price meets the next slope on its way. With `tie`, the larger of two pivots comes first."""
    price, rate = work.by_column[PRICE, j], work.by_column[RATE, j]
    gap = price - work.by_column[ABOVE, j] if rate > 0 else work.by_column[BELOW, j] - price
    return (max(gap, 0.0) + tie) / max(abs(rate), _PIVOT)


def _rest(form: Form, basis: Basis, work: Work, j: int) -> None:
    """Note the slopes on both sides of a column's point. Past an end they are infinite."""
    p, points = basis.point[j], work.points
    has_above = points[p, EDGE] < points[form.first_point[j + 1] - 1, EDGE]
    has_below = points[p, EDGE] > points[form.first_point[j], EDGE]
    work.by_column[ABOVE, j] = slope_at(form, work, p) if has_above else -np.inf
    work.by_column[BELOW, j] = slope_at(form, work, p - 1) if has_below else np.inf


def _make_basic(basis: Basis, work: Work, j: int, place: int) -> None:
    basis.column[place], basis.place[j] = j, place
    work.by_row[LOW, place] = work.points[basis.point[j], EDGE]
    work.by_row[HIGH, place] = work.points[basis.point[j] + 1, EDGE]
    work.by_column[ABOVE, j], work.by_column[BELOW, j] = -np.inf, np.inf


def _drop_cut(basis: Basis, work: Work, row: int, place: int) -> None:
    """Move the last row and the last place into those of a cut whose slack is basic."""
    last = basis.size[ROWS] - 1
    basis.size[ROWS], work.by_row[DUAL, row] = last, work.by_row[DUAL, last]
    _copy(basis.inverse[last], basis.inverse[row], last + 1)
    _copy(basis.cut[last], basis.cut[row], basis.cut.shape[1])
    _copy(basis.label[last], basis.label[row], 2)
    if place != last:
        basis.column[place], basis.place[basis.column[last]] = basis.column[last], place
        for field in (VALUE, LOW, HIGH):
            work.by_row[field, place] = work.by_row[field, last]
        for other in range(last):
            basis.inverse[other, place] = basis.inverse[other, last]


def _water(lake: int, work: Work) -> float:
    return 0.0 if lake == NONE else work.water[lake]


def _add_column(form: Form, basis: Basis, j: int, amount: float, side: Array) -> None:
    _add_sparse(form.columns, j, amount, side)
    if form.leaves[j] != NONE:
        for row in range(len(form.lake), basis.size[ROWS]):
            side[row] -= amount * basis.cut[row, form.leaves[j]]


def _add_solved(basis: Basis, side: Array, by_place: Array) -> None:
    """Add the amounts of the basic columns that make up `side`, and clear that."""
    for row in range(basis.size[ROWS]):
        if side[row]:
            _add_times(by_place, side[row], basis.inverse[row], basis.size[ROWS])
            side[row] = 0.0


def _add_sparse(matrix: Sparse, row: int, factor: float, target: Array) -> None:
    for entry in range(matrix.start[row], matrix.start[row + 1]):
        target[matrix.column[entry]] += factor * matrix.value[entry]


def _add_times(target: Array, factor: float, source: Array, size: int) -> None:
    for n in range(size):
        target[n] += factor * source[n]


def _dot(one: Array, other: Array, size: int) -> float:
    total = 0.0
    for n in range(size):
        total += one[n] * other[n]
    return total


def _copy(source: Array, target: Array, size: int) -> None:
    for n in range(size):
        target[n] = source[n]


def _clear(target: Array, size: int) -> None:
    for n in range(size):
        target[n] = 0.0
