"""The stage problem of SDDP, solved by a dual simplex method.

    maximise  gain·u + Σ weight θ    with  0 ≤ u ≤ highest,  rows·[u, given] ≤ 0,  θ ≤ cut·[leaves·[u, given], 1]

Of thousands of cuts a few are active, and most variables sit at an end of their box. So the basis is only the active
rows by the free variables, and it grows and shrinks. The first one takes one cut's slopes as water values, which gets
most flows right. The ratio test moves as many variables across their boxes as the excess allows.

The new cut is the maximum of the Lagrangian over the boxes, as in `oracle.lp.certificate`. It is valid for any
multipliers, so a solve that stops early gives a weaker cut and never a wrong one.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array
from oracle.markov.cuts import SHORTLIST, Search, Store, lowest_listed, shortlist
from oracle.markov.form import Form, Sparse

_TOLERANCE, _PIVOT, _TIE = 1e-10, 1e-9, 1e-11
_BOX, _ROW = -2, -1  # kinds of constraint. The kind of a cut is its corner


class Batch(NamedTuple):
    node: Array  # (batch, corners): whose cuts bound each θ
    weight: Array  # (batch, corners)
    flow_gain: Array  # (batch, flows)
    given: Array  # (batch, columns after u)
    own: Array  # (batch, own): the result u
    left: Array  # (batch, reservoirs): what it leaves
    cut: Array  # (batch, reservoirs + 1): the slopes in y and the intercept; valid for a single corner only
    excess: Array  # (batch,): by how much a constraint is still violated, and 0 once the solve is finished


class Room(NamedTuple):
    """The variables are u, and then each θ. Active rows and free variables each have a place in the basis."""

    inverse: Array  # (places, places): a row for each active row, and a column for each free variable
    by_place: Array  # (8, places)
    by_variable: Array  # (5, variables)
    names: Array  # (3, places)
    free_place: Array  # (variables,): or -1
    row_place: Array  # (rows,): or -1
    constant: Array  # (rows + own,): what the given columns add to each row, and each variable's highest value
    slopes: Array  # (reservoirs,)
    candidate: Array  # (own + places,): in the ratio test, a variable or `own` + a place
    ratio: Array
    listed: Array  # (corners, SHORTLIST)
    search: Search


_DUAL, _VALUE, _LOW, _HIGH, _SHARE, _CHANGE, _EDGE, _NORMAL = range(8)  # the rows of `by_place`
_POINT, _GAIN, _REDUCED, _SIDE, _REST = range(5)  # of `by_variable`. _SIDE is 1 at the top, -1 at the bottom, or 0
_KIND, _NUMBER, _FREE = range(3)  # of `names`


def make_room(form: Form, reservoirs: int, corners: int, search: Search) -> Room:
    own, rows = len(form.columns.start) - 1, len(form.rows.start) - 1
    places = 8 * ((own + corners) // 8 + 1)
    return Room(
        inverse=np.zeros((places, places)),
        by_place=np.zeros((8, places)),
        by_variable=np.zeros((5, len(form.gain) + corners)),
        names=np.zeros((3, places), dtype=np.int64),
        free_place=np.zeros(own + corners, dtype=np.int64),
        row_place=np.zeros(rows, dtype=np.int64),
        constant=np.zeros(rows + own),
        slopes=np.zeros(reservoirs),
        candidate=np.zeros(own + places, dtype=np.uint32),
        ratio=np.zeros(own + places),
        listed=np.zeros((corners, SHORTLIST), dtype=np.uint32),
        search=search,
    )


def solve_stages(form: Form, store: Store, batch: Batch, room: Room, most_pivots: int, now: int) -> None:
    """The cuts that decide a solve are marked as used `now`, unless that is 0."""
    own, rows, point = batch.own.shape[1], len(room.row_place), room.by_variable[_POINT]
    for b in range(len(batch.node)):
        size = _start(form, store, batch, b, room)
        batch.excess[b] = np.inf
        for _ in range(most_pivots):
            excess, kind, number = _most_violated(form, store, batch.node[b], batch.left[b], room, size)
            batch.excess[b] = 0.0 if excess <= _TOLERANCE else excess
            if excess <= _TOLERANCE:
                break
            _express(form, store, batch.node[b], room, size, kind, number)
            changed = _pivot(form, store, batch.node[b], room, size, excess, kind, number)
            if changed < 0:
                break
            size = changed
        for place in range(size):
            point[room.names[_FREE, place]] = room.by_place[_VALUE, place]
            if now and room.names[_KIND, place] >= 0:
                store.used[batch.node[b, room.names[_KIND, place]], room.names[_NUMBER, place]] = now
        for j in range(own):
            batch.own[b, j] = point[j] = min(max(point[j], 0.0), room.constant[rows + j])
        for i in range(len(room.slopes)):
            batch.left[b, i] = room.constant[i] + _dot(form.rows, i, point)
        _lagrangian_cut(form, store, batch, b, room, size)


def _dot(matrix: Sparse, row: int, vector: Array) -> float:
    total, at = 0.0, np.uint64(row)
    for entry in range(matrix.start[at], matrix.start[at + np.uint64(1)]):
        total += matrix.value[entry] * vector[matrix.column[entry]]
    return total


def _add_row(matrix: Sparse, row: int, factor: float, vector: Array) -> None:
    at = np.uint64(row)
    for entry in range(matrix.start[at], matrix.start[at + np.uint64(1)]):
        vector[matrix.column[entry]] += factor * matrix.value[entry]


def _subtract_active(
    matrix: Sparse, store: Store, node: Array, room: Room, size: int, factors: Array, vector: Array
) -> None:
    """Take from `vector` each active row times its factor."""
    slopes = room.slopes
    for place in range(size):
        kind, number, factor = room.names[_KIND, place], room.names[_NUMBER, place], factors[place]
        if factor and kind == _ROW:
            _add_row(matrix, number, -factor, vector)
        elif factor:
            cut = store.exact[node[kind], number]
            for i in range(len(slopes)):
                slopes[i] += factor * cut[i]
    for i in range(len(slopes)):
        _add_row(matrix, i, slopes[i], vector)
        slopes[i] = 0.0


def _start(form: Form, store: Store, batch: Batch, b: int, room: Room) -> int:
    """A basis that is dual feasible: one cut for each θ, and each level that is worth more than spill. Its size."""
    own, rows, reservoirs, node = batch.own.shape[1], len(room.row_place), len(room.slopes), batch.node[b]
    point, gain, reduced = room.by_variable[_POINT], room.by_variable[_GAIN], room.by_variable[_REDUCED]
    dual, value, names, inverse = room.by_place[_DUAL], room.by_place[_VALUE], room.names, room.inverse
    for row in range(rows + own):
        room.constant[row] = _dot(form.given, row, batch.given[b])
    for row in range(rows):
        room.row_place[row] = -1
    for j in range(own):
        reduced[j] = gain[j] = form.gain[j] + (batch.flow_gain[b, j] if j < batch.flow_gain.shape[1] else 0.0)
        room.free_place[j] = -1
    size = len(node)
    for h in range(len(node)):
        shortlist(store, node[h], batch.given[b, :reservoirs], room.search, room.listed[h])
        number, _ = lowest_listed(store, node[h], batch.given[b, :reservoirs], room.listed[h])
        names[_KIND, h], names[_NUMBER, h], names[_FREE, h], room.free_place[own + h] = h, number, own + h, h
        dual[h], room.by_place[_LOW, h], room.by_place[_HIGH, h] = batch.weight[b, h], -np.inf, np.inf
    _subtract_active(form.rows, store, node, room, size, dual, reduced)
    for i in range(len(form.level)):
        j, row = form.level[i], reservoirs + i
        if reduced[j] > 0:
            names[_KIND, size], names[_NUMBER, size], names[_FREE, size] = _ROW, row, j
            dual[size], room.by_place[_LOW, size], room.by_place[_HIGH, size] = reduced[j], 0.0, room.constant[rows + j]
            room.free_place[j] = room.row_place[row] = size
            _add_row(form.rows, row, -dual[size], reduced)
            size += 1
    for j in range(own):
        movable = room.free_place[j] < 0 and room.constant[rows + j] > 0
        room.by_variable[_SIDE, j] = (1.0 if reduced[j] > 0 else -1.0) if movable else 0.0
        point[j] = room.constant[rows + j] if movable and reduced[j] > 0 else 0.0
    for place in range(size):
        for other in range(size):
            inverse[place, other] = 0.0
        inverse[place, place] = 1.0
    for place in range(len(node), size):
        value[place] = -room.constant[names[_NUMBER, place]] - _dot(form.rows, names[_NUMBER, place], point)
    for place in range(len(node), size):
        point[names[_FREE, place]] = value[place]
    for h in range(len(node)):
        cut = store.exact[node[h], names[_NUMBER, h]]
        value[h] = cut[reservoirs]
        for i in range(reservoirs):
            value[h] += cut[i] * (room.constant[i] + _dot(form.rows, i, point))
        for i in range(len(form.level)):  # a level is left as it is
            if room.free_place[form.level[i]] >= 0:
                inverse[room.free_place[form.level[i]], h] = cut[i]
    return size


def _most_violated(form: Form, store: Store, node: Array, left: Array, room: Room, size: int) -> tuple[float, int, int]:
    """Its excess, its kind and its number, which for a box is the place. Cuts wait until the water adds up."""
    point, value, low, high = room.by_variable[_POINT], room.by_place[_VALUE], room.by_place[_LOW], room.by_place[_HIGH]
    worst, kind, number = _TOLERANCE, _BOX, 0
    for place in range(size):
        excess = max(low[place] - value[place], value[place] - high[place])
        if excess > worst:
            worst, number = excess, place
    if worst > _TOLERANCE:
        return worst, kind, number
    for place in range(size):
        point[np.uint64(room.names[_FREE, place])] = value[place]
    for row in range(len(left), len(room.row_place)):
        if room.row_place[row] < 0:
            excess = room.constant[row] + _dot(form.rows, row, point)
            if excess > worst:
                worst, kind, number = excess, _ROW, row
    if worst > _TOLERANCE:
        return worst, kind, number
    for i in range(len(left)):
        left[i] = room.constant[i] + _dot(form.rows, i, point)
    for afresh in range(2):
        for h in range(len(node)):
            if afresh and store.counts[node[h]] <= SHORTLIST:
                continue
            if afresh:
                shortlist(store, node[h], left, room.search, room.listed[h])
            cut, height = lowest_listed(store, node[h], left, room.listed[h])
            if value[h] - height > max(worst, 1e-12 * abs(height)):  # each θ keeps its first place
                worst, kind, number = value[h] - height, h, cut
        if worst > _TOLERANCE:
            break
    return worst, kind, number


def _express(form: Form, store: Store, node: Array, room: Room, size: int, kind: int, number: int) -> None:
    """Write a constraint as a _SHARE of each active row, and a _REST in the variables that are not free."""
    share, normal, rest, own = (
        room.by_place[_SHARE],
        room.by_place[_NORMAL],
        room.by_variable[_REST],
        len(form.columns.start) - 1,
    )
    for j in range(own):
        rest[j] = 0.0
    if kind == _BOX:
        sign = 1.0 if room.by_place[_VALUE, number] > room.by_place[_HIGH, number] else -1.0
        for place in range(size):
            share[place] = sign * room.inverse[place, np.uint64(number)]
    else:
        if kind == _ROW:
            _add_row(form.rows, number, 1.0, rest)
        for i in range(len(room.slopes) if kind != _ROW else 0):
            _add_row(form.rows, i, -store.exact[node[kind], number, i], rest)
        for place in range(size):
            normal[place] = rest[np.uint64(room.names[_FREE, place])] if place >= len(node) else 1.0 * (place == kind)
        for place in range(size):
            total, row = 0.0, room.inverse[place]
            for other in range(size):
                total += row[other] * normal[other]
            share[place] = total
    for place in range(size):
        share[place] = share[place] if abs(share[place]) > 1e-14 else 0.0
    _subtract_active(form.rows, store, node, room, size, share, rest)


def _add_column(form: Form, store: Store, node: Array, room: Room, size: int, j: int, amount: float) -> None:
    """Add to _CHANGE what `amount` more of a variable adds to each active row."""
    change, columns = room.by_place[_CHANGE], form.columns
    for entry in range(columns.start[j], columns.start[j + 1]):
        row, value = columns.column[entry], amount * columns.value[entry]
        if row >= len(room.slopes):
            if room.row_place[row] >= 0:
                change[room.row_place[row]] += value
            continue
        for place in range(size):
            if room.names[_KIND, place] >= 0:
                change[place] -= value * store.exact[node[room.names[_KIND, place]], room.names[_NUMBER, place], row]


def _settle_change(room: Room, size: int) -> None:
    """Turn _CHANGE into the _EDGE: by how much each free variable must fall to make up for it."""
    change, edge = room.by_place[_CHANGE], room.by_place[_EDGE]
    for other in range(size):
        edge[other] = 0.0
    for place in range(size):
        if change[place]:
            factor, row = change[place], room.inverse[place]
            change[place] = 0.0
            for other in range(size):
                edge[other] += factor * row[other]


def _ratio_test(form: Form, store: Store, node: Array, room: Room, size: int, excess: float) -> tuple[int, float]:
    """What gives way, as in `candidate` or -1 for nothing, and the excess that is left after the moves on the way."""
    own, rows, candidate, ratio = len(form.columns.start) - 1, len(room.row_place), room.candidate, room.ratio
    reduced, side, rest = room.by_variable[_REDUCED], room.by_variable[_SIDE], room.by_variable[_REST]
    share, dual, count, moved = room.by_place[_SHARE], room.by_place[_DUAL], 0, False
    # Of those that nearly tie, the one with the largest pivot comes first.
    for j in range(own):
        candidate[np.uint64(count)], ratio[np.uint64(count)] = j, (abs(reduced[j]) + _TIE) / (side[j] * rest[j])
        count += side[j] * rest[j] > _PIVOT
    for place in range(size):
        candidate[np.uint64(count)], ratio[np.uint64(count)] = own + place, (dual[place] + _TIE) / share[place]
        count += share[place] > _PIVOT
    while True:
        first, least = 0, np.inf
        for n in range(count):
            if ratio[n] < least:
                first, least = n, ratio[n]
        j = int(candidate[first]) if least < np.inf else -1
        if j < 0 or j >= own or abs(rest[j]) * room.constant[rows + j] >= excess - _TOLERANCE:
            break
        length, ratio[first], moved = -side[j] * room.constant[rows + j], np.inf, True
        excess += rest[j] * length
        side[j], room.by_variable[_POINT, j] = -side[j], max(length, 0.0)
        _add_column(form, store, node, room, size, j, length)
    if moved:
        _settle_change(room, size)
        for place in range(size):
            room.by_place[_VALUE, place] -= room.by_place[_EDGE, place]
    return j, excess


def _pivot(form: Form, store: Store, node: Array, room: Room, size: int, excess: float, kind: int, number: int) -> int:
    """Make the constraint active. The new size of the basis, or -1 if rounding leaves no way to."""
    own, rows, inverse, names = len(form.columns.start) - 1, len(room.row_place), room.inverse, room.names
    point, reduced, side, rest = (
        room.by_variable[_POINT],
        room.by_variable[_REDUCED],
        room.by_variable[_SIDE],
        room.by_variable[_REST],
    )
    dual, value, share, edge = room.by_place[_DUAL], room.by_place[_VALUE], room.by_place[_SHARE], room.by_place[_EDGE]
    at_top = kind == _BOX and value[number] > room.by_place[_HIGH, number]
    giving, excess = _ratio_test(form, store, node, room, size, excess)
    if giving < 0:
        return -1
    freed, released = giving < own, giving - own  # a variable is freed, or else a row is released
    if freed:
        _add_column(form, store, node, room, size, giving, 1.0)
    else:
        room.by_place[_CHANGE, released] = 1.0
    _settle_change(room, size)
    pivot = -rest[giving] if freed else share[released]
    step, rise = excess / pivot, abs((reduced[giving] if freed else dual[released]) / pivot)
    for j in range(own):
        reduced[j] -= rise * rest[j]
    for place in range(size):
        value[place] -= step * edge[place]
        dual[place] = max(dual[place] - rise * share[place], 0.0)
    for place in range(size):
        if share[place]:
            factor, row = share[place] / pivot, inverse[place]
            for other in range(size):
                row[other] -= factor * edge[other]

    if not freed and names[_KIND, released] == _ROW:
        room.row_place[names[_NUMBER, released]] = -1
    if kind == _BOX:
        j = names[_FREE, number]
        room.free_place[j], point[j] = -1, room.constant[rows + j] if at_top else 0.0
        reduced[j] = rise if at_top else -rise
        side[j] = (1.0 if at_top else -1.0) if room.constant[rows + j] > 0 else 0.0
    else:
        place = size if freed else released
        names[_KIND, place], names[_NUMBER, place], dual[place] = kind, number, rise
        for other in range(size):
            inverse[place, other] = edge[other] / pivot
        if kind == _ROW:
            room.row_place[number] = place
    if freed:
        place = number if kind == _BOX else size
        names[_FREE, place], room.free_place[giving], side[giving] = giving, place, 0.0
        value[place], room.by_place[_LOW, place] = point[giving] + step, 0.0
        room.by_place[_HIGH, place], inverse[size, size] = room.constant[rows + giving], -1 / pivot
        for other in range(size):
            inverse[other, np.uint64(place)] = share[other] / pivot
        return size + (kind != _BOX)
    if kind == _BOX:
        _close_up(room, size - 1, released, number)
    return size - (kind == _BOX)


def _close_up(room: Room, last: int, row: int, column: int) -> None:
    """Move the last active row and the last free variable into the places that have fallen empty."""
    inverse, names, by_place = room.inverse, room.names, room.by_place
    if row != last:
        names[_KIND, row], names[_NUMBER, row] = names[_KIND, last], names[_NUMBER, last]
        by_place[_DUAL, row] = by_place[_DUAL, last]
        if names[_KIND, row] == _ROW:
            room.row_place[names[_NUMBER, row]] = row
        for other in range(last + 1):
            inverse[row, other] = inverse[last, other]
    if column != last:
        names[_FREE, column] = names[_FREE, last]
        room.free_place[names[_FREE, column]] = column
        for figure in (_VALUE, _LOW, _HIGH):
            by_place[figure, column] = by_place[figure, last]
        for other in range(last):
            inverse[other, column] = inverse[other, last]


def _lagrangian_cut(form: Form, store: Store, batch: Batch, b: int, room: Room, size: int) -> None:
    own, rows, reservoirs, node = batch.own.shape[1], len(room.row_place), len(room.slopes), batch.node[b]
    gain, dual, names, given = room.by_variable[_GAIN], room.by_place[_DUAL], room.names, batch.given[b]
    intercept = total = 0.0
    for place in range(size):
        total += dual[place] if names[_KIND, place] >= 0 else 0.0
    for place in range(size):
        if names[_KIND, place] >= 0:
            dual[place] /= total
            intercept += dual[place] * store.exact[node[names[_KIND, place]], names[_NUMBER, place], reservoirs]
    for j in range(own, len(form.gain)):
        gain[j] = form.gain[j]
    _subtract_active(form.rows, store, node, room, size, dual, gain)
    _subtract_active(form.given, store, node, room, size, dual, gain[own:])
    for j in range(own):
        intercept += max(gain[j], 0.0) * room.constant[rows + j]
    for j in range(reservoirs, len(given)):
        intercept += gain[own + j] * given[j]
    for i in range(reservoirs):
        batch.cut[b, i] = gain[own + i]
    batch.cut[b, reservoirs] = intercept
