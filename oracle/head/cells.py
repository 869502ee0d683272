"""One step of the programme for a lake with head, as kernels. They need no concavity in the level.

    W(V) = the most of  R(V + inflow - y, (V + y) / 2) + G(y)  over the level y that is left,

where R(q, m) is what releasing q earns at the mean level m. `best_moves` searches y for given levels V. `highest_lines`
bounds W on each whole cell of levels: for each piece of y it takes the head at whichever end of its range pays more,
which leaves a fractional knapsack. So it holds whether more water helps or harms, and no water is rounded.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array


class Pieces(NamedTuple):
    """The levels that a step may leave, from the bottom up. The last piece is the highest level alone."""

    low: Array  # (pieces,), like the next two
    length: Array
    cell: Array  # of the grid
    width: float  # of a cell
    worth: Array  # (batch, pieces), like the next: G at `low`
    slope: Array
    spill: float  # what a unit above the highest level earns, or -inf where there can be none
    shortfall_cost: float


class Offers(NamedTuple):
    """R, for a row of mean levels."""

    pays: Array  # (tables, rows, outlets), like the next: the best first
    length: Array
    table: Array  # (batch,): which is each one's
    spacing: float  # of the rows


def best_moves(pieces: Pieces, offers: Offers, volume: Array, inflow: Array, value: Array, left: Array) -> None:
    """Fill `value` and `left` for `volume`. All three are (batch, levels).

    The candidates are the pieces' ends, and the levels at which an outlet is just shut or just full.
    """
    last = len(pieces.low) - 1
    outlets = offers.pays.shape[2]
    for b in range(len(volume)):
        pays = offers.pays[offers.table[b]]
        length = offers.length[offers.table[b]]
        most = _total(length[0])
        for n in range(volume.shape[1]):
            level = volume[b, n]
            water = max(volume[b, n] + inflow[b], 0.0)
            best = -np.inf
            chosen = 0.0
            for p in range(_first_piece(pieces, water - most), last + 1):
                low = pieces.low[p]
                spill = pieces.spill if p == last else -np.inf
                if low > water:
                    break
                if low + pieces.length[p] + most < water and spill == -np.inf:
                    continue
                row = min(int((level + low) / 2 / offers.spacing), len(pays) - 1)
                kept = water
                for k in range(outlets + 2):
                    if k:  # first nothing flows, then one more outlet is full, and last comes the piece's end
                        kept = kept - length[row, k - 1] if k <= outlets else low
                    if low <= kept <= low + pieces.length[p] and (
                        water - kept <= most * (1 + 1e-12) or spill > -np.inf
                    ):
                        money = _earned(pays, length, (level + kept) / 2 / offers.spacing, water - kept, spill)
                        money += pieces.worth[b, p] + pieces.slope[b, p] * (kept - low)
                        if money > best:
                            best = money
                            chosen = kept
            value[b, n] = best - pieces.shortfall_cost * max(-level - inflow[b], 0.0)
            left[b, n] = chosen


def highest_lines(pieces: Pieces, offers: Offers, slope: Array, inflow: Array, height: Array) -> None:
    """Fill `height` with the least at each cell's top from which a line of `slope` lies above W. Both: (batch, cells).

    Row r of the offers covers the mean levels of any two cells whose numbers add up to r. Its spacing is a cell's.
    """
    last = len(pieces.low) - 1
    width = offers.spacing
    for b in range(len(slope)):
        pays = offers.pays[offers.table[b]]
        length = offers.length[offers.table[b]]
        most = (_total(length[0]) + width) * (1 + 1e-9)
        for j in range(slope.shape[1]):
            water = (j + 1) * width + inflow[b]
            own = slope[b, j]
            best = -np.inf
            if water < width:  # a part of the cell ends below zero, and is topped up
                for lower in (max(water, 0.0), width):
                    best = max(best, pieces.worth[b, 0] + own * lower - pieces.shortfall_cost * (lower - water))
            for p in range(_first_piece(pieces, water - most), last + 1):
                amount = water - pieces.low[p]
                keep = pieces.slope[b, p]
                room = pieces.length[p]
                if amount < 0:
                    break
                if p == last and pieces.spill > -np.inf:
                    keep = pieces.spill
                    room = amount
                if amount <= most + room:
                    row = j + pieces.cell[p]
                    best = max(best, pieces.worth[b, p] + _fill(amount, pays[row], length[row], own, width, keep, room))
            height[b, j] = best


def _first_piece(pieces: Pieces, level: float) -> int:
    """All before it end below `level`, since none is wider than a cell."""
    return int(min(max(level / pieces.width - 1, 0.0), len(pieces.low) - 1))


def _earned(pays: Array, length: Array, position: float, amount: float, spill: float) -> float:
    """R between two rows."""
    row = min(int(position), len(pays) - 2)
    price, room = (spill, amount) if spill > -np.inf else (0.0, 0.0)
    below = _fill(amount, pays[row], length[row], price, room, 0.0, 0.0)
    above = _fill(amount, pays[row + 1], length[row + 1], price, room, 0.0, 0.0)
    return below + min(position - row, 1.0) * (above - below)


def _fill(amount: float, pays: Array, length: Array, one: float, room: float, other: float, other_room: float) -> float:
    """What `amount` earns in the outlets and in two more uses, the best first."""
    if other > one:
        one, room, other, other_room = other, other_room, one, room
    money = 0.0
    for k in range(len(pays) + 1):
        pay = pays[k] if k < len(pays) else -np.inf
        first = min(amount, room) if one >= pay else 0.0
        second = min(amount - first, other_room) if other >= pay else 0.0
        money += one * first + other * second
        amount = amount - first - second
        room = room - first
        other_room = other_room - second
        if k < len(pays):
            through = min(amount, length[k])
            money = money + pay * through
            amount = amount - through
    return money


def _total(values: Array) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total
