"""A dual simplex method for one node's `Form`, with cuts on the state that it leaves and a warm start.

    maximise  Σ worth of each column + Σ weight θ    with the form's equations, and  θ ≤ cut·[left, 1]  for each cut

A basic column lies within one segment, and any other sits on the point where its slopes pass its price. So every basis
is dual feasible, and a solve can start from that of a neighbouring problem. The ratio test walks over as many segments
as the excess allows, so the number of pivots does not grow with the number of segments.

Of thousands of cuts a few are active. The caller adds one that is violated, as a new row of the basis, and the row is
dropped when its slack returns to the basis. A solve is `pose`, `start_cold` or an older basis, `take_up`, `optimise`.

It is our own because a call into an LP library costs more than such a solve.
"""

import numpy as np

from hydrogym.lp.basis import (
    FUTURES,
    ROWS,
    Basis,
    Work,
    add_column,
    add_solved,
    add_times,
    amount_of,
    append_cut,
    clear,
    copy,
    dot,
    drop_cut,
    price_columns,
    slope_at,
)
from hydrogym.lp.form import BASE, EDGE, NONE, OWED, Form, column_count, row_count
from hydrogym.support.arrays import Array, add_row, row_times

TOLERANCE = 1e-10
_PIVOT = 1e-9  # a smaller rate counts as none
_TIE = 1e-11
_UP, _DOWN = 1, -1


def set_time(form: Form, time: int, work: Work) -> None:
    for point in range(len(work.points)):
        for field in range(5):
            work.points[point, field] = form.points[time, point, field]


def pose(form: Form, time: int, state: Array, noise: Array, price: Array, work: Work) -> None:
    """Set a node's figures, after `set_time`: its prices, its right-hand sides, and the limits on its shortfalls."""
    copy(price, work.figures, len(price))
    most_bought = 0.0
    for lake in range(len(form.shortfall)):
        j = form.shortfall[lake]
        if j != NONE:
            top = form.first_point[j + 1] - 1
            deficit = max(-noise[lake], 0.0) * form.per_deficit[time, j]
            work.points[top, EDGE] = form.points[time, top, EDGE] + deficit
            most_bought += deficit
    for row in range(row_count(form)):
        from_noise = row_times(form.of_noise, row, noise)
        given = row_times(form.of_state, row, state) + from_noise
        work.from_noise[row] = from_noise
        work.given[row] = given
        _close_limits(form, time, work, own_column(form, row), form.reach[row] + most_bought + abs(given))


def own_column(form: Form, row: int) -> int:
    return column_count(form) - row_count(form) + row


def _close_limits(form: Form, time: int, work: Work, j: int, far: float) -> None:
    """A column that can leave the basis needs two ends. A missing one is put so `far` out that it cannot bind."""
    bottom = form.first_point[j]
    top = form.first_point[j + 1] - 1
    low = form.points[time, bottom, EDGE]
    high = form.points[time, top, EDGE]
    has_kinks = bottom + 1 < top
    if has_kinks or low > -np.inf:
        work.points[top, EDGE] = min(high, far)
    if has_kinks or high < np.inf:
        work.points[bottom, EDGE] = max(low, -far)


def start_cold(form: Form, basis: Basis, work: Work) -> None:
    """Nothing flows, and each level takes up its water. There is no θ yet."""
    rows = row_count(form)
    basis.size[ROWS] = rows
    basis.size[FUTURES] = 0
    for j in range(column_count(form)):
        basis.point[j] = form.first_point[j]
        basis.place[j] = NONE
    for place in range(rows):
        j = form.cold_column[place]
        basis.column[place] = j
        basis.place[j] = place
        basis.point[j] = _segment_of(form, work, j, row_times(form.cold_amount, place, work.given))
        copy(form.cold_inverse[place], basis.inverse[place], rows)


def _segment_of(form: Form, work: Work, j: int, amount: float) -> int:
    """The lower point of the column's segment that holds `amount`, or of the nearest one, by bisection."""
    low = int(form.first_point[j])
    high = form.first_point[j + 1] - 2
    while low < high:
        middle = (low + high + 1) // 2
        if work.points[middle, EDGE] <= amount:
            low = middle
        else:
            high = middle - 1
    return low


def add_future(form: Form, basis: Basis, work: Work, weight: float, cut: Array, number: int) -> None:
    """Add a θ and its first cut, between `start_cold` and `take_up`."""
    place = basis.size[ROWS]
    append_cut(form, basis, work, basis.size[FUTURES], cut, number)
    work.weight[place] = weight
    work.low[place] = -np.inf
    work.high[place] = np.inf
    basis.size[FUTURES] += 1


def add_cut(form: Form, basis: Basis, work: Work, future: int, cut: Array, number: int, excess: float) -> None:
    """Add a cut that an optimum's θ passes by `excess`, so that its slack is negative. `optimise` then goes on."""
    place = basis.size[ROWS]
    append_cut(form, basis, work, future, cut, number)
    work.dual[place] = 0.0
    work.side[place] = 0.0
    work.value[place] = -excess
    work.low[place] = 0.0
    work.high[place] = np.inf


def take_up(form: Form, basis: Basis, work: Work) -> bool:
    """Fit a basis to the posed problem. False if new prices have made one of its cuts useless as a start.

    The duals are B⁻ᵀ times the basic variables' slopes. Every other column moves to its best point at those duals, and
    the basic variables take up what is left of the right-hand sides.
    """
    size = basis.size[ROWS]
    basic_slope = work.direction
    for place in range(size):
        j = basis.column[place]
        if j < column_count(form):
            basic_slope[place] = slope_at(form, work, basis.point[j])
        else:
            basic_slope[place] = work.weight[place]
    for row in range(size):
        work.dual[row] = dot(basis.inverse[row], basic_slope, size)
        if row < row_count(form):
            work.side[row] = work.given[row]
        elif work.dual[row] < -_TIE:
            return False
        else:
            work.side[row] = basis.cut[row, len(form.left)]
    price_columns(form, basis, work, work.dual, work.price)
    for j in range(column_count(form)):
        if basis.place[j] == NONE:
            _move_to_its_best(form, basis, work, j)
        else:
            _make_basic(basis, work, j, basis.place[j])
    clear(work.value, size)
    add_solved(basis, work.side, work.value)
    return True


def _move_to_its_best(form: Form, basis: Basis, work: Work, j: int) -> None:
    _note_slopes(form, basis, work, j)
    price = work.price[j]
    if work.above[j] > price + _TIE:
        _walk(form, basis, work, j, _UP, price + _TIE, np.inf)
    elif work.below[j] < price - _TIE:
        _walk(form, basis, work, j, _DOWN, price - _TIE, np.inf)
    amount = work.points[basis.point[j], EDGE]
    if amount != 0:
        add_column(form, basis, j, -amount, work.side)


def optimise(form: Form, basis: Basis, work: Work, most_pivots: int) -> tuple[float, int]:
    """Pivot until no column passes its segment. The excess that is left, which is 0 then, and the pivots that are."""
    while True:
        worst = TOLERANCE
        leaving = NONE
        for place in range(basis.size[ROWS]):
            excess = max(work.low[place] - work.value[place], work.value[place] - work.high[place])
            if excess > worst:
                worst = excess
                leaving = place
        if leaving == NONE:
            return 0.0, most_pivots
        if most_pivots <= 0 or not _pivot(form, basis, work, leaving, worst):
            return worst, 0
        most_pivots -= 1


def money(form: Form, time: int, basis: Basis, work: Work) -> float:
    """The worth of all columns, without what other figures than prices add."""
    prices = max(len(form.shortfall), 1)
    total = form.constant[time]
    for j in range(column_count(form)):
        point = basis.point[j]
        slope = slope_at(form, work, point) if form.figure[point] < prices else work.points[point, BASE]
        total += slope * amount_of(basis, work, j) - work.points[point, OWED]
    return total


def state_values(form: Form, work: Work, values: Array) -> None:
    """What one more unit of each entry of the state brings: of_stateᵀ · duals."""
    clear(values, len(form.left))
    for row in range(row_count(form)):
        add_row(form.of_state, row, work.dual[row], values)


def _pivot(form: Form, basis: Basis, work: Work, place: int, excess: float) -> bool:
    """Take the variable at `place` to the end of its segment. False if rounding leaves no way to.

    The duals move against that place's row of B⁻¹, until the price of another variable meets one of its slopes. That
    variable enters, and takes up the excess.
    """
    size = basis.size[ROWS]
    columns = column_count(form)
    leaving = basis.column[place]
    is_too_high = work.value[place] > work.high[place]
    sign = 1.0 if is_too_high else -1.0
    if leaving < columns:
        basis.place[leaving] = NONE
        if is_too_high:
            basis.point[leaving] += 1
        _note_slopes(form, basis, work, leaving)
    work.value[place] = sign * excess  # from here on, by how much it passes that end

    for row in range(size):
        work.pivot_row[row] = sign * basis.inverse[row, place]
    price_columns(form, basis, work, work.pivot_row, work.rate)
    entering, step = _ratio_test(form, basis, work, excess)
    add_solved(basis, work.side, work.value)
    if step == np.inf:
        return False
    add_times(work.dual, -step, work.pivot_row, size)
    add_times(work.price, -step, work.rate, columns)

    change = _exchange(form, basis, work, place, entering, sign)
    if entering < columns:
        work.value[place] = work.points[basis.point[entering], EDGE] + change
        if work.rate[entering] < 0:
            basis.point[entering] -= 1
        _make_basic(basis, work, entering, place)
    else:
        drop_cut(basis, work, entering - columns, place)
    return True


def _exchange(form: Form, basis: Basis, work: Work, place: int, entering: int, sign: float) -> float:
    """Give `place` to the entering variable, and say by how much that one changes.

    With d = B⁻¹ times its coefficients, the values lose d times the change, and the inverse gets an update of rank one.
    """
    size = basis.size[ROWS]
    direction = work.direction
    if entering < column_count(form):
        add_column(form, basis, entering, 1.0, work.side)
    else:
        work.side[entering - column_count(form)] = 1.0
    clear(direction, size)
    add_solved(basis, work.side, direction)
    pivot = direction[place]
    change = work.value[place] / pivot
    add_times(work.value, -change, direction, size)

    if entering != basis.column[place]:  # or it has only moved on to another of its segments
        direction[place] -= 1.0
        for row in range(size):
            if work.pivot_row[row] != 0:
                add_times(basis.inverse[row], -sign * work.pivot_row[row] / pivot, direction, size)
    return change


def _ratio_test(form: Form, basis: Basis, work: Work, excess: float) -> tuple[int, float]:
    """What enters, as in `Work.moving`, and the duals' step.

    The column that blocks first is moved over its segments, as long as that leaves some of the excess, and then the
    next. What these moves take is left in `work.side`.
    """
    columns = column_count(form)
    count = _list_blocking(form, basis, work)
    while True:
        first = 0
        least = np.inf
        second_least = np.inf
        for n in range(count):
            second_least = min(second_least, max(least, work.step[n]))
            if work.step[n] < least:
                first = n
                least = work.step[n]
        j = work.moving[first]
        if least == np.inf:
            return j, least
        if j >= columns:
            row = j - columns
            return j, max(work.dual[row] / work.pivot_row[row], 0.0)

        rate = work.rate[j]
        way = _UP if rate > 0 else _DOWN
        price_when_the_next_blocks = work.price[j] - second_least * rate
        room = (excess - TOLERANCE) / abs(rate)
        moved, enters = _walk(form, basis, work, j, way, price_when_the_next_blocks, room)
        add_column(form, basis, j, -moved, work.side)
        if enters:
            return j, _next_step(work, j, 0.0)
        excess -= rate * moved
        work.step[first] = _next_step(work, j, _TIE)


def _list_blocking(form: Form, basis: Basis, work: Work) -> int:
    """Fill `work.moving` and `work.step` with the columns and the cuts that limit the duals' step, and count them."""
    count = 0
    for j in range(column_count(form)):
        step = _next_step(work, j, _TIE)
        work.moving[count] = j
        work.step[count] = step
        blocks = (abs(work.rate[j]) > _PIVOT) & (step < np.inf)
        count += int(blocks)  # a branch here could not be predicted
    for row in range(row_count(form), basis.size[ROWS]):
        if work.pivot_row[row] > _PIVOT and _has_company(form, basis, row):
            work.moving[count] = column_count(form) + row
            work.step[count] = (work.dual[row] + _TIE) / work.pivot_row[row]
            count += 1
    return count


def _has_company(form: Form, basis: Basis, row: int) -> bool:
    """Whether its θ has another cut. Only rounding could drop the last, and θ would then count for nothing."""
    cuts = 0
    for other in range(row_count(form), basis.size[ROWS]):
        if basis.future[other] == basis.future[row]:
            cuts += 1
    return cuts > 1


def _walk(form: Form, basis: Basis, work: Work, j: int, way: int, price: float, room: float) -> tuple[float, bool]:
    """Move a column up or down over one segment, and on while that pays at `price`.

    It stops before a segment in which `room` runs out. It gives the amount moved, and whether that is why it stopped.
    """
    point = int(basis.point[j])
    start = work.points[point, EDGE]
    end = form.first_point[j + 1] - 1 if way == _UP else form.first_point[j]
    while True:
        is_blocked = way * (work.points[point + way, EDGE] - start) >= room
        if is_blocked:
            break
        point += way
        if point == end:
            break
        next_segment = point if way == _UP else point - 1
        if way * (slope_at(form, work, next_segment) - price) <= 0:
            break
    basis.point[j] = point
    _note_slopes(form, basis, work, j)
    return work.points[point, EDGE] - start, is_blocked


def _next_step(work: Work, j: int, tie: float) -> float:
    """When a column's price meets the next slope on its way. With `tie`, the larger of two pivots comes first."""
    price = work.price[j]
    rate = work.rate[j]
    gap = price - work.above[j] if rate > 0 else work.below[j] - price
    return (max(gap, 0.0) + tie) / max(abs(rate), _PIVOT)


def _note_slopes(form: Form, basis: Basis, work: Work, j: int) -> None:
    """Those on both sides of a column's point. Past an end they are infinite."""
    point = basis.point[j]
    edge = work.points[point, EDGE]
    has_above = edge < work.points[form.first_point[j + 1] - 1, EDGE]
    has_below = edge > work.points[form.first_point[j], EDGE]
    work.above[j] = slope_at(form, work, point) if has_above else -np.inf
    work.below[j] = slope_at(form, work, point - 1) if has_below else np.inf


def _make_basic(basis: Basis, work: Work, j: int, place: int) -> None:
    basis.column[place] = j
    basis.place[j] = place
    work.low[place] = work.points[basis.point[j], EDGE]
    work.high[place] = work.points[basis.point[j] + 1, EDGE]
    work.above[j] = -np.inf
    work.below[j] = np.inf
