"""One stage's value of water, smooth in the belief and in the levels.

    water value of lake i at its knot j = exp(Σ coefficient[i, term, j] x term) - margin[i] - spill_cost[i]

The terms are products of a few directions of the belief and of the other lakes' levels. Between knots the value is
linear. One more polynomial gives the worth of the water that the lakes' own integrals leave out.
"""

import math
from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array
from hydrogym.support.compiled import compiled, exp

_FLAT = 3.5  # standard deviations, towards which a direction levels off in products, so that none runs away
_CLIP = 7.0


class Surface(NamedTuple):
    """The variables are the belief's directions levelled off, the levels, the scarcity of water beside each lake and
    in all of them, and those directions as they are.
    """

    directions: Array  # (directions, factors + 1): weights and a constant
    levels: Array  # (reservoirs, 3): centre, 1 / scale, and the usual change in a decision
    scarce: Array  # (1,): the amount of water below which it is scarce
    terms: Array  # (reservoirs, terms, 2): each is an earlier term times a variable. The first is 1
    knots: Array  # (reservoirs, knots)
    coefficients: Array  # (reservoirs, terms, knots)
    limits: Array  # (reservoirs, 3): the margin, the lowest water value, and the highest exponent
    remainder_terms: Array  # (more terms, 2)
    remainder: Array  # (more terms,)


def worthless(lakes: int, factors: int) -> Surface:
    """For after the last time."""
    return Surface(
        directions=np.zeros((0, factors + 1)),
        levels=np.zeros((lakes, 3)),
        scarce=np.ones(1),
        terms=np.zeros((lakes, 4, 2), dtype=np.uint32),
        knots=np.tile([0.0, 1.0], (lakes, 1)),
        coefficients=np.zeros((lakes, 4, 2), dtype=np.float32),
        limits=np.tile([2.0, 0.0, 0.0], (lakes, 1)),
        remainder_terms=np.zeros((4, 2), dtype=np.uint32),
        remainder=np.zeros(4),
    )


def require_consistent(surface: Surface, lakes: int, factors: int) -> None:
    (_, terms, knots), directions, more = surface.coefficients.shape, len(surface.directions), len(surface.remainder)
    shapes = [(directions, factors + 1), (lakes, 3), (1,), (lakes, terms, 2), (lakes, knots), (lakes, terms, knots)]
    fits = [table.shape for table in surface] == [*shapes, (lakes, 3), (more, 2), (more,)]
    every = np.vstack([*surface.terms, surface.remainder_terms])
    if (
        not fits
        or terms % 4
        or not 0 < terms <= more
        or knots < 2
        or (every > [more - 1, 2 * (directions + lakes)]).any()
    ):
        raise ValueError("its surfaces do not fit the task")


class Room(NamedTuple):
    variables: Array
    terms: Array
    exponent: Array  # (knots,)
    sums: Array  # (knots,), as float32 like the coefficients, which fills vector registers twice as well


def make_room(surface: Surface) -> Room:
    lakes, _, knots = surface.coefficients.shape
    variables = np.zeros(2 * (len(surface.directions) + lakes) + 1)
    return Room(variables, np.zeros(len(surface.remainder)), np.zeros(knots), np.zeros(knots, dtype=np.float32))


def belief_variables(surface: Surface, belief: Array) -> Array:
    """(batch, directions), as they are."""
    return (belief @ surface.directions[:, :-1].T + surface.directions[:, -1]).clip(-_CLIP, _CLIP)


def water_values(surface: Surface, belief: Array, others: Array, water: Array) -> tuple[Array, Array]:
    """Each lake's water value at `water` with the rest at `others`, and the sum of their integrals."""
    slope, worth, tables = np.empty(water.shape), np.empty(len(water)), np.empty(surface.knots.size)
    belief, others, water = map(np.ascontiguousarray, (belief, others, water))
    compiled(_water_values, fastmath=True)(surface, belief, others, water, slope, worth, tables, make_room(surface))
    return slope, worth


def term_values(surface: Surface, terms: Array, belief: Array, water: Array) -> Array:
    """(batch, terms), for a lake's `terms` or the remainder's."""
    values = np.empty((len(water), len(terms)))
    belief, water = map(np.ascontiguousarray, (belief, water))
    compiled(_term_values, fastmath=True)(surface, terms, belief, water, values, make_room(surface))
    return values


def _term_values(surface: Surface, terms: Array, belief: Array, water: Array, values: Array, room: Room) -> None:
    for b in range(len(water)):
        set_belief(surface, belief[b], room)
        _set_levels(surface, water[b], room.variables)
        _set_terms(terms, room.variables, values[b])


def _water_values(
    surface: Surface, belief: Array, others: Array, water: Array, slope: Array, worth: Array, tables: Array, room: Room
) -> None:
    knots = surface.knots.shape[1]
    for b in range(len(water)):
        set_belief(surface, belief[b], room)
        set_tables(surface, others[b], room, tables)
        worth[b] = 0.0
        for i in range(water.shape[1]):
            area, slope[b, i] = integral(surface.knots[i], tables[i * knots :], water[b, i])
            worth[b] += area


def rest_of_worth(surface: Surface, water: Array, room: Room) -> float:
    """After `set_belief`."""
    _set_levels(surface, water, room.variables)
    _set_terms(surface.remainder_terms, room.variables, room.terms)
    total = 0.0
    for f in range(len(room.terms)):
        total += surface.remainder[f] * room.terms[f]
    return total


def set_belief(surface: Surface, belief: Array, room: Room) -> None:
    variables = room.variables
    for d in range(len(surface.directions)):
        total = surface.directions[d, len(belief)]
        for j in range(len(belief)):
            total += surface.directions[d, j] * belief[j]
        variables[d] = total / math.sqrt(1 + (total / _FLAT) ** 2)
        variables[len(variables) - len(surface.directions) + d] = min(max(total, -_CLIP), _CLIP)


def _set_levels(surface: Surface, water: Array, variables: Array) -> None:
    lakes, first, total = len(water), len(surface.directions), 0.0
    for i in range(lakes):
        level = min(max(water[i], 0.0), surface.knots[i, surface.knots.shape[1] - 1])
        variables[first + i], variables[first + lakes + i] = (
            (level - surface.levels[i, 0]) * surface.levels[i, 1],
            level,
        )
        total += level
    variables[first + 2 * lakes] = 0.0
    for i in range(lakes + 1):
        variables[first + lakes + i] = 3 / (1 + (total - variables[first + lakes + i]) / surface.scarce[0])


def _set_terms(terms: Array, variables: Array, values: Array) -> None:
    values[0] = 1.0
    for f in range(1, len(terms)):
        values[f] = values[terms[f, 0]] * variables[terms[f, 1]]


def set_tables(surface: Surface, others: Array, room: Room, tables: Array) -> None:
    """After `set_belief`, put each lake's water values into `tables`, made to fall with the level."""
    lakes, terms, knots = surface.coefficients.shape
    exponent, values, sums = room.exponent, room.terms, room.sums
    _set_levels(surface, others, room.variables)
    for i in range(lakes):
        _set_terms(surface.terms[i], room.variables, values)
        table, coefficients = tables[i * knots :], surface.coefficients[i]
        for j in range(knots):
            sums[j] = 0.0
        for f in range(0, terms, 4):  # four at once, which saves three passes over `sums`
            a, b, c, d = coefficients[f], coefficients[f + 1], coefficients[f + 2], coefficients[f + 3]
            p, q = np.float32(values[f]), np.float32(values[f + 1])
            r, s = np.float32(values[f + 2]), np.float32(values[f + 3])
            for j in range(knots):
                sums[j] += p * a[j] + q * b[j] + r * c[j] + s * d[j]
        margin, lowest, highest = surface.limits[i, 0], surface.limits[i, 1], surface.limits[i, 2]
        for j in range(knots):
            exponent[j] = lowest + max(exp(min(sums[j], highest)) - margin, 0.0)
        # The middle is known best, so it is the ends that give way.
        middle = knots // 2
        table[middle] = exponent[middle]
        for j in range(middle + 1, knots):
            table[j] = min(exponent[j], table[j - 1])
        for j in range(middle - 1, -1, -1):
            table[j] = max(exponent[j], table[j + 1])


def integral(knots: Array, table: Array, level: float) -> tuple[float, float]:
    """The area under the water values from the middle knot, which is known best, to `level`, and the value there."""
    level, area, j = min(max(level, 0.0), knots[len(knots) - 1]), 0.0, len(knots) // 2
    while j == len(knots) - 1 or knots[j] > level:
        j -= 1
        area -= (table[j] + table[j + 1]) * (knots[j + 1] - knots[j])
    while j < len(knots) - 2 and knots[j + 1] <= level:
        area += (table[j] + table[j + 1]) * (knots[j + 1] - knots[j])
        j += 1
    value = table[j] + (table[j + 1] - table[j]) * (level - knots[j]) / (knots[j + 1] - knots[j])
    return (area + (table[j] + value) * (level - knots[j])) / 2, value
