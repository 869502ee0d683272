"""A dual simplex method for a `Network`.

Every column is boxed, so any basis is dual feasible once the other columns sit where their slopes pass their prices.
A solve can thus start from the basis of a neighbouring problem, whatever has changed. The ratio test walks over as
many segments as the row's excess allows, so the number of pivots does not grow with the number of segments.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array
from oracle.continuous.network import BASE, EDGE, LEFT, RIGHT, WORTH, Network

_TOLERANCE, _PIVOT = 1e-9, 1e-7


class Basis(NamedTuple):
    inverse: Array  # (rows, rows)
    column: Array  # (rows,): the basic column of each
    point: Array  # (columns,): where each sits or, if it is basic, the lower end of its segment
    basic: Array  # (columns,)


class Work(NamedTuple):
    rows: Array  # (4, rows): the duals, the right-hand side less the other columns, the basic values, and a column
    columns: Array  # (4, columns): the price, the pivot row, the step at which each moves next, and the solution
    moving: Array  # (columns,)


def make_basis(network: Network) -> Basis:
    rows, columns = len(network.lake), len(network.first_point) - 1
    return Basis(np.zeros((rows, rows)), np.zeros(rows, np.int64), np.zeros(columns, np.int64), np.zeros(columns, bool))


def make_work(network: Network) -> Work:
    columns = len(network.first_point) - 1
    return Work(np.zeros((4, len(network.lake))), np.zeros((4, columns)), np.zeros(columns, np.int64))


def start_cold(network: Network, water: Array, basis: Basis) -> None:
    """Everything is shut, and each row's own column takes up its right-hand side."""
    rows, columns = len(basis.column), len(basis.point)
    for c in range(columns):
        basis.point[c], basis.basic[c] = network.first_point[c], c >= columns - rows
    for r in range(rows):
        c = basis.column[r] = columns - rows + r
        side = water[network.lake[r]] if network.lake[r] >= 0 else network.constant[r]
        low, high = network.first_point[c], network.first_point[c + 1] - 2
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if network.points[middle, EDGE] <= side else (low, middle - 1)
        basis.point[c] = low
        for j in range(rows):
            basis.inverse[r, j] = 1.0 if j == r else 0.0


def copy_basis(source: Basis, target: Basis) -> None:
    for r in range(len(source.column)):
        target.column[r] = source.column[r]
        for j in range(len(source.column)):
            target.inverse[r, j] = source.inverse[r, j]
    for c in range(len(source.point)):
        target.point[c], target.basic[c] = source.point[c], source.basic[c]


def _slope(network: Network, figures: Array, point: int) -> float:
    p = np.uint64(point)
    figure = network.figure[p]
    mixed = network.points[p, LEFT] * figures[figure] + network.points[p, RIGHT] * figures[figure + np.uint32(1)]
    return network.points[p, BASE] + mixed


def _times(network: Network, c: int, row: Array) -> float:
    total = 0.0
    for e in range(network.first_entry[c], network.first_entry[c + 1]):
        total += network.entry[e] * row[network.entry_row[e]]
    return total


def _take(network: Network, c: int, amount: float, side: Array) -> None:
    for e in range(network.first_entry[c], network.first_entry[c + 1]):
        side[network.entry_row[e]] -= amount * network.entry[e]


def solve_network(network: Network, figures: Array, water: Array, basis: Basis, work: Work) -> None:
    """Leave the duals in `work.rows[0]`, and the solution in `work.columns[3]`."""
    dual, side, value = work.rows[0], work.rows[1], work.rows[2]
    price, solution, rows = work.columns[0], work.columns[3], len(basis.column)
    for r in range(rows):
        dual[r], side[r] = 0.0, water[network.lake[r]] if network.lake[r] >= 0 else network.constant[r]
    for r in range(rows):
        slope = _slope(network, figures, basis.point[basis.column[r]])
        for j in range(rows):
            dual[j] += slope * basis.inverse[r, j]
    for c in range(len(price)):
        price[c], p = _times(network, c, dual), basis.point[c]
        if not basis.basic[c]:
            while p < network.first_point[c + 1] - 1 and _slope(network, figures, p) > price[c] + 1e-12:
                p += 1
            while p > network.first_point[c] and _slope(network, figures, p - 1) < price[c] - 1e-12:
                p -= 1
            basis.point[c] = p
            _take(network, c, network.points[p, EDGE], side)

    for _ in range(20 + 20 * rows):
        leaving, excess, rising = -1, _TOLERANCE, True
        for r in range(rows):
            total, p = 0.0, basis.point[basis.column[r]]
            for j in range(rows):
                total += basis.inverse[r, j] * side[j]
            above, below, value[r] = total - network.points[p + 1, EDGE], network.points[p, EDGE] - total, total
            if max(above, below) > excess:
                leaving, excess, rising = r, max(above, below), above > 0
        if leaving < 0 or not _pivot(network, figures, basis, work, leaving, excess, rising):
            break
    for c in range(len(price)):
        solution[c] = network.points[basis.point[c], EDGE]
    for r in range(rows):
        solution[basis.column[r]] = value[r]


def _next_step(network: Network, figures: Array, c: int, point: int, price: float, rate: float) -> float:
    """The step at which a column's price, falling at `rate`, meets the slope of the next segment on its way."""
    if point == (network.first_point[c + 1] - 1 if rate > 0 else network.first_point[c]):
        return np.inf
    return (price - _slope(network, figures, point if rate > 0 else point - 1)) / rate


def _pivot(network: Network, figures: Array, basis: Basis, work: Work, r: int, excess: float, rising: bool) -> bool:
    dual, side, direction = work.rows[0], work.rows[1], work.rows[3]
    price, rate, step, moving = work.columns[0], work.columns[1], work.columns[2], work.moving
    inverse, rows, sign, leaving = basis.inverse, len(dual), 1.0 if rising else -1.0, basis.column[r]
    basis.basic[leaving] = False
    basis.point[leaving] += rising
    _take(network, leaving, network.points[basis.point[leaving], EDGE], side)
    count = 0
    for c in range(len(price)):
        alpha = 0.0 if basis.basic[c] else sign * _times(network, c, inverse[r])
        if abs(alpha) > _PIVOT:
            moving[count], rate[count] = c, alpha
            step[count] = _next_step(network, figures, c, basis.point[c], price[c], alpha)
            count += 1
    while True:
        first, least = 0, np.inf
        for n in range(count):
            if step[n] < least:
                first, least = n, step[n]
        if least == np.inf:  # only rounding leads here
            basis.basic[leaving] = True
            basis.point[leaving] = min(basis.point[leaving], network.first_point[leaving + 1] - 2)
            return False
        entering, alpha = moving[first], rate[first]
        here = basis.point[entering]
        there = here + 1 if alpha > 0 else here - 1
        length = network.points[there, EDGE] - network.points[here, EDGE]
        if alpha * length >= excess - _TOLERANCE:
            break
        excess -= alpha * length
        basis.point[entering] = there
        _take(network, entering, length, side)
        step[first] = _next_step(network, figures, entering, there, price[entering], alpha)

    for j in range(rows):
        dual[j] -= sign * least * inverse[r, j]
    for n in range(count):
        price[moving[n]] -= least * rate[n]
    _take(network, entering, -network.points[here, EDGE], side)
    basis.column[r], basis.basic[entering], basis.point[entering] = entering, True, min(here, there)
    if entering != leaving:
        for i in range(rows):
            direction[i] = _times(network, entering, inverse[i])
        for j in range(rows):
            inverse[r, j] /= direction[r]
        for i in range(rows):
            for j in range(rows if i != r and direction[i] else 0):
                inverse[i, j] -= direction[i] * inverse[r, j]
    return True


def base_worth(network: Network, basis: Basis, solution: Array) -> float:
    """The objective without what the figures add."""
    total = 0.0
    for c in range(len(solution)):
        p = basis.point[c]
        total += network.points[p, WORTH] + network.points[p, BASE] * (solution[c] - network.points[p, EDGE])
    return total
