"""Kernels that share a period's water out, and that give the gradient of the result.

    maximise  Σ gain x - fall x² / 2 + μ size (log x + log(most - x))    with  A x = given

Each river is a problem of its own, solved by a primal-dual interior-point method. With H = 1 / (the objective's
curvature), a step needs the prices y of  A H Aᵀ y = A (x + H slope) - given.  At the optimum the same matrix gives the
gradient: for a worth u of x, solve  A H Aᵀ y = A H u.  Then y is the gradient in `given`, and H (u - Aᵀ y) in `gain`.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array, Sparse, add_row, row_times

_FIRST_BARRIER = 0.3
_MOST_STEPS = 80
_TO_THE_EDGE = 0.99  # the most of the way to a limit that a step goes
_SETTLED = 0.2  # the most of that way in the last step
_NONE = 1e-9  # of a size: a column that can take no more is left out


class Matrix(NamedTuple):
    """A, river by river. Rows are eliminated in their order, which fills nothing in on a tree."""

    columns: Sparse  # the entries of each column, with rows counted within its river
    size: Array  # (columns,): the usual amount
    column_order: Array
    column_starts: Array  # (rivers + 1,), like the last
    row_order: Array
    row_starts: Array


class WaterProblem(NamedTuple):
    gain: Array  # (columns,), like the next two
    fall: Array
    most: Array
    given: Array  # (rows,)


class Room(NamedTuple):
    used: Array  # (the most columns of a river,), like the next four
    low_price: Array  # the multipliers of the two limits
    high_price: Array
    slope: Array
    step: Array
    normal: Array  # (the most rows, the most rows): the lower triangle of A H Aᵀ
    price: Array  # (the most rows,)


def room_for(matrix: Matrix) -> Room:
    columns = np.diff(matrix.column_starts).max()
    rows = np.diff(matrix.row_starts).max()
    return Room._make([np.zeros(columns, np.uint32), *np.zeros((4, columns)), np.zeros((rows, rows)), np.zeros(rows)])


def allocate(matrix: Matrix, problem: WaterProblem, barrier: float, amount: Array, give: Array, room: Room) -> None:
    """Fill `amount` with x and `give` with H. Both start as zeros."""
    for river in range(len(matrix.row_starts) - 1):
        count = 0
        for j in matrix.column_order[matrix.column_starts[river] : matrix.column_starts[river + 1]]:
            if problem.most[j] > _NONE * matrix.size[j]:
                amount[j] = min(problem.most[j] / 2, matrix.size[j])
                room.used[count] = j
                room.low_price[count] = _FIRST_BARRIER * matrix.size[j] / amount[j]
                room.high_price[count] = _FIRST_BARRIER * matrix.size[j] / (problem.most[j] - amount[j])
                count += 1
        rows = matrix.row_order[matrix.row_starts[river] : matrix.row_starts[river + 1]]
        target = _FIRST_BARRIER
        for _ in range(_MOST_STEPS):
            reach = _find_step(matrix, problem, rows, count, target, amount, give, room)
            length = _TO_THE_EDGE / max(reach, _TO_THE_EDGE)
            product = _take_step(matrix, problem, count, target, length, amount, room)
            if target == barrier and reach < _SETTLED:
                break
            target = max(barrier, min(target, product * max(0.05, 0.5 * (1 - length) ** 2)))


def _find_step(
    matrix: Matrix,
    problem: WaterProblem,
    rows: Array,
    count: int,
    target: float,
    amount: Array,
    give: Array,
    room: Room,
) -> float:
    """Fill `room.step`, and give the largest share of the way to a limit that it goes."""
    _clear(room, len(rows))
    for row in range(len(rows)):
        room.price[row] = -problem.given[rows[row]]
    for n in range(count):
        j = room.used[n]
        below = 1 / amount[j]
        above = 1 / (problem.most[j] - amount[j])
        give[j] = 1 / (problem.fall[j] + room.low_price[n] * below + room.high_price[n] * above)
        room.slope[n] = problem.gain[j] - problem.fall[j] * amount[j] + target * matrix.size[j] * (below - above)
        _add_column(matrix.columns, j, give[j], amount[j] + give[j] * room.slope[n], room)
    _solve(room, len(rows))
    reach = 0.0
    for n in range(count):
        j = room.used[n]
        step = give[j] * (room.slope[n] - row_times(matrix.columns, j, room.price))
        room.step[n] = step
        reach = max(reach, step / (problem.most[j] - amount[j] if step > 0 else -amount[j]))
    return reach


def _take_step(
    matrix: Matrix, problem: WaterProblem, count: int, target: float, length: float, amount: Array, room: Room
) -> float:
    """It gives the mean product of a limit's slack and its multiplier, for a unit of size."""
    product = 0.0
    for n in range(count):
        j = room.used[n]
        aim = target * matrix.size[j]
        low_price = (aim - room.low_price[n] * room.step[n]) / amount[j]
        high_price = (aim + room.high_price[n] * room.step[n]) / (problem.most[j] - amount[j])
        room.low_price[n] = max(low_price, 0.02 * room.low_price[n])
        room.high_price[n] = max(high_price, 0.02 * room.high_price[n])
        amount[j] += length * room.step[n]
        product += (room.low_price[n] * amount[j] + room.high_price[n] * (problem.most[j] - amount[j])) / matrix.size[j]
    return product / (2 * count)


def pull_back(matrix: Matrix, give: Array, worth: Array, of_gain: Array, of_given: Array, room: Room) -> None:
    """From the gradient `worth` in the amounts, fill those in the gains and in what is given."""
    for river in range(len(matrix.row_starts) - 1):
        columns = matrix.column_order[matrix.column_starts[river] : matrix.column_starts[river + 1]]
        rows = matrix.row_order[matrix.row_starts[river] : matrix.row_starts[river + 1]]
        _clear(room, len(rows))
        for j in columns:
            _add_column(matrix.columns, j, give[j], give[j] * worth[j], room)
        _solve(room, len(rows))
        for j in columns:
            of_gain[j] = give[j] * (worth[j] - row_times(matrix.columns, j, room.price))
        for row in range(len(rows)):
            of_given[rows[row]] = room.price[row]


def _clear(room: Room, rows: int) -> None:
    for row in range(rows):
        room.price[row] = 0.0
        for other in range(row + 1):
            room.normal[row, other] = 0.0


def _add_column(columns: Sparse, j: int, give: float, amount: float, room: Room) -> None:
    """A column's entries must be in the order of their rows."""
    add_row(columns, j, amount, room.price)
    for entry in range(columns.start[j], columns.start[j + 1]):
        weight = give * columns.value[entry]
        for earlier in range(columns.start[j], entry + 1):
            room.normal[columns.column[entry], columns.column[earlier]] += weight * columns.value[earlier]


def _solve(room: Room, rows: int) -> None:
    """By L D Lᵀ in place, passing over the zeros."""
    normal = room.normal
    price = room.price
    for j in range(rows):
        inverse = 1 / normal[j, j] if normal[j, j] > 0 else 0.0
        for i in range(rows - 1, j, -1):
            if normal[i, j] != 0:
                factor = normal[i, j] * inverse
                for k in range(j + 1, i + 1):
                    normal[i, k] -= factor * normal[k, j]
                price[i] -= factor * price[j]
                normal[i, j] = factor
        price[j] *= inverse
    for i in range(rows - 1, 0, -1):
        for j in range(i):
            price[j] -= normal[i, j] * price[i]
