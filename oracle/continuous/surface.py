"""One stage's value of water, smooth in the belief and in the levels, and the decisions that follow from it.

    water value of lake i at its knot j = exp(Σ coefficient[i, term, j] x term) - margin[i] - spill_cost[i]

The terms are products of a few directions of the belief and of the other lakes' levels. Between knots the value is
linear. The other lakes' levels are those after the decision, so a decision is made from a guess at them and then once
more, or from a neighbour's answer. One more polynomial gives the worth of the water that the lakes' own integrals
leave out.
"""

import math
from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array
from hydrogym.support.compiled import compiled, exp
from hydrogym.support.threads import in_parallel
from oracle.continuous.network import Network
from oracle.continuous.simplex import (
    Basis,
    Work,
    base_worth,
    copy_basis,
    make_basis,
    make_work,
    solve_network,
    start_cold,
)

_FLAT = 3.5  # standard deviations, towards which a direction levels off in products, so that none runs away
_CLIP = 7.0
_ROWS_PER_THREAD = 2048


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


class Situations(NamedTuple):
    belief: Array  # (batch, factors)
    water: Array  # (batch, reservoirs): at hand
    earnings: Array  # (batch, waterways)


class Decisions(NamedTuple):
    flow: Array  # (batch, waterways)
    left: Array  # (batch, reservoirs)
    water_value: Array  # (batch, reservoirs): of the water at hand
    worth: Array  # (batch,): of the period and all after it, but for a constant


class _Room(NamedTuple):
    variables: Array
    terms: Array
    figures: Array  # the earnings, then each lake's water values
    guess: Array  # (reservoirs,)
    exponent: Array  # (knots,)
    sums: Array  # (knots,), as float32 like the coefficients, which fills vector registers twice as well


def _make_room(surface: Surface, waterways: int) -> _Room:
    (lakes, _, knots), terms = surface.coefficients.shape, len(surface.remainder)
    sizes = (2 * (len(surface.directions) + lakes) + 1, terms, waterways + lakes * knots + 1, lakes, knots)
    return _Room._make([*map(np.zeros, sizes), np.zeros(knots, dtype=np.float32)])


def belief_variables(surface: Surface, belief: Array) -> Array:
    """(batch, directions), as they are."""
    return (belief @ surface.directions[:, :-1].T + surface.directions[:, -1]).clip(-_CLIP, _CLIP)


def decide(surface: Surface, network: Network, situations: Situations, group: int = 1) -> Decisions:
    """Each run of `group` rows starts from the answer to its first, so a row's answer depends on no other row."""
    situations, rows = Situations._make(map(np.ascontiguousarray, situations)), len(situations.water)
    decisions = Decisions._make(map(np.empty, (situations.earnings.shape, *[situations.water.shape] * 2, rows)))

    def solve(share: slice) -> None:
        given, found = Situations._make(a[share] for a in situations), Decisions._make(a[share] for a in decisions)
        scratch = (
            make_basis(network),
            make_basis(network),
            make_work(network),
            _make_room(surface, found.flow.shape[1]),
        )
        compiled(_decide, fastmath=True)(surface, network, given, group, found, *scratch)

    size = group * -(-min(_ROWS_PER_THREAD * 4, max(rows // 2, _ROWS_PER_THREAD // 4)) // group)
    in_parallel(solve, [slice(first, first + size) for first in range(0, rows, size)])
    return decisions


def water_values(surface: Surface, belief: Array, others: Array, water: Array) -> tuple[Array, Array]:
    """Each lake's water value at `water` with the rest at `others`, and the sum of their integrals."""
    slope, worth = np.empty(water.shape), np.empty(len(water))
    belief, others, water = map(np.ascontiguousarray, (belief, others, water))
    compiled(_water_values, fastmath=True)(surface, belief, others, water, slope, worth, _make_room(surface, 0))
    return slope, worth


def term_values(surface: Surface, terms: Array, belief: Array, water: Array) -> Array:
    """(batch, terms), for a lake's `terms` or the remainder's."""
    values = np.empty((len(water), len(terms)))
    belief, water = map(np.ascontiguousarray, (belief, water))
    compiled(_term_values, fastmath=True)(surface, terms, belief, water, values, _make_room(surface, 0))
    return values


def _term_values(surface: Surface, terms: Array, belief: Array, water: Array, values: Array, room: _Room) -> None:
    for b in range(len(water)):
        _set_belief(surface, belief[b], room.variables)
        _set_levels(surface, water[b], room.variables)
        _set_terms(terms, room.variables, values[b])


def _water_values(
    surface: Surface, belief: Array, others: Array, water: Array, slope: Array, worth: Array, room: _Room
) -> None:
    knots = surface.knots.shape[1]
    for b in range(len(water)):
        _set_belief(surface, belief[b], room.variables)
        _set_tables(surface, others[b], room, 0)
        worth[b] = 0.0
        for i in range(water.shape[1]):
            area, slope[b, i] = _integral(surface.knots[i], room.figures[i * knots :], water[b, i])
            worth[b] += area


def _decide(
    surface: Surface,
    network: Network,
    given: Situations,
    group: int,
    found: Decisions,
    basis: Basis,
    first: Basis,
    work: Work,
    room: _Room,
) -> None:
    lakes, waterways, knots = given.water.shape[1], given.earnings.shape[1], surface.knots.shape[1]
    solution, dual, guess = work.columns[3], work.rows[0], room.guess
    for b in range(len(given.water)):
        water, leader = given.water[b], b - b % group
        _set_belief(surface, given.belief[b], room.variables)
        for k in range(waterways):
            room.figures[k] = given.earnings[b, k]
        if b == leader:
            start_cold(network, water, basis)
        else:
            copy_basis(first, basis)
        for i in range(lakes):
            guess[i] = water[i] + (
                surface.levels[i, 2] if b == leader else found.left[leader, i] - given.water[leader, i]
            )
        for attempt in range(2 if lakes > 1 and b == leader else 1):
            for i in range(lakes if attempt else 0):
                guess[i] = solution[waterways + i]
            _set_tables(surface, guess, room, waterways)
            solve_network(network, room.figures, water, basis, work)
        if b == leader:
            copy_basis(basis, first)

        worth = base_worth(network, basis, solution)
        for k in range(waterways):
            found.flow[b, k] = solution[k]
            worth += solution[k] * given.earnings[b, k]
        for i in range(lakes):
            found.left[b, i], found.water_value[b, i] = solution[waterways + i], 0.0
            worth += _integral(surface.knots[i], room.figures[waterways + i * knots :], found.left[b, i])[0]
        for r in range(len(dual)):
            if network.lake[r] >= 0:
                found.water_value[b, network.lake[r]] += dual[r]
        _set_levels(surface, found.left[b], room.variables)
        _set_terms(surface.remainder_terms, room.variables, room.terms)
        for f in range(len(room.terms)):
            worth += surface.remainder[f] * room.terms[f]
        found.worth[b] = worth


def _set_belief(surface: Surface, belief: Array, variables: Array) -> None:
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


def _set_tables(surface: Surface, others: Array, room: _Room, first: int) -> None:
    """Put each lake's water values into `room.figures` from `first` on, made to fall with the level."""
    lakes, terms, knots = surface.coefficients.shape
    exponent, values, sums = room.exponent, room.terms, room.sums
    _set_levels(surface, others, room.variables)
    for i in range(lakes):
        _set_terms(surface.terms[i], room.variables, values)
        table, coefficients = room.figures[first + i * knots :], surface.coefficients[i]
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


def _integral(knots: Array, table: Array, level: float) -> tuple[float, float]:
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
