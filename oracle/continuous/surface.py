"""One stage's value of water, smooth in the belief and in the levels.

    water value of lake i at its knot j = exp(Σ coefficient[i, term, j] x term) - margin[i] - spill_cost[i]

The terms are products of a few directions of the belief and of the other lakes' levels. Between knots the value is
linear. One more polynomial gives the worth of the water that the lakes' own integrals leave out.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array
from hydrogym.support.compiled import compiled, exp

_FLAT = 3.5  # towards which a direction levels off in products, so that none runs away
_CLIP = 7.0
_LANES = 64  # rows that a kernel handles as one vector


class Surface(NamedTuple):
    """The variables are the belief's directions levelled off, the levels, the scarcity of water beside each lake and
    in all of them, and those directions as they are.
    """

    directions: Array  # (directions, factors + 1): weights and a constant, for a standard deviation of at most 1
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
    _, terms, knots = surface.coefficients.shape
    directions = len(surface.directions)
    more = len(surface.remainder)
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


def belief_variables(surface: Surface, belief: Array) -> Array:
    """(batch, directions), as they are."""
    return (surface.directions[:, :-1] @ belief.T + surface.directions[:, -1:]).T


def variables_at(surface: Surface, directions: Array, water: Array) -> Array:
    """(variables, rows in whole lanes), from `belief_variables`, in single precision."""
    rows, count = directions.shape
    lakes = water.shape[1]
    variables = np.zeros((2 * (count + lakes) + 1, -(-rows // _LANES) * _LANES), dtype=np.float32)
    levelled = variables[:count, :rows]
    levels = variables[count : count + lakes, :rows]
    scarcity = variables[count + lakes : count + 2 * lakes + 1, :rows]
    plain = variables[count + 2 * lakes + 1 :, :rows]
    plain[:] = directions.T
    levelled[:] = plain / np.sqrt(1 + (plain / _FLAT) ** 2)
    np.clip(plain, -_CLIP, _CLIP, out=plain)
    level = np.ascontiguousarray(water.T).clip(0, surface.knots[:, -1:])
    levels[:] = (level - surface.levels[:, :1]) * surface.levels[:, 1:2]
    total = level.sum(axis=0)
    scarcity[:-1] = total - level
    scarcity[-1] = total
    scarce = np.float32(surface.scarce[0])
    scarcity += scarce
    np.divide(3 * scarce, scarcity, out=scarcity)
    return variables


def term_values(terms: Array, variables: Array) -> Array:
    """(terms, rows in whole lanes), for a lake's `terms` or the remainder's."""
    values = np.empty((len(terms), variables.shape[1]), dtype=np.float32)
    compiled(_set_terms, fastmath=True)(terms, variables, 0, values)
    return values


def term_scales(surface: Surface, terms: Array, scale: float) -> Array:
    """(terms,): the factor by which each grows if the directions are multiplied by `scale`."""
    count = len(surface.directions)
    factors = np.full((2 * (count + len(surface.levels)) + 1, 1), scale, dtype=np.float32)
    factors[count : len(factors) - count] = 1
    return term_values(terms, factors)[:, 0]


def value_tables(surface: Surface, variables: Array) -> Array:
    """(rows in whole lanes, reservoirs, knots): each lake's water values, made to fall with the level."""
    lakes, terms, knots = surface.coefficients.shape
    tables = np.empty((variables.shape[1], lakes, knots))
    values = np.empty((terms, _LANES), dtype=np.float32)
    sums = np.empty((knots, _LANES), dtype=np.float32)
    compiled(_tables, fastmath=True)(surface, variables, tables, values, sums, np.empty(_LANES))
    return tables


def integrals(surface: Surface, tables: Array, water: Array) -> tuple[Array, Array]:
    """Each lake's value at `water`, and the sum of the areas under them."""
    slope = np.empty(water.shape)
    area = np.zeros(len(water))
    compiled(_integrals, fastmath=True)(surface.knots, tables, np.ascontiguousarray(water), slope, area)
    return slope, area


def water_values(surface: Surface, belief: Array, others: Array, water: Array) -> tuple[Array, Array]:
    """`integrals` at `water`, with the other lakes at `others`."""
    variables = variables_at(surface, belief_variables(surface, belief), others)
    return integrals(surface, value_tables(surface, variables), water)


def _set_terms(terms: Array, variables: Array, first: int, values: Array) -> None:
    for n in range(values.shape[1]):
        values[0, n] = 1.0
    for f in range(1, len(terms)):
        earlier = values[terms[f, 0]]
        variable = variables[terms[f, 1]][first:]
        term = values[f]
        for n in range(len(term)):
            term[n] = earlier[n] * variable[n]


def _tables(surface: Surface, variables: Array, tables: Array, values: Array, sums: Array, worth: Array) -> None:
    lakes, _, knots = surface.coefficients.shape
    for first in range(0, len(tables), _LANES):
        block = tables[first:]
        for i in range(lakes):
            _set_terms(surface.terms[i], variables, first, values)
            for j in range(knots):
                _sum_terms(surface.coefficients[i, :, j], values, sums[j])
            # The middle is known best, so it is the ends that give way.
            for j in range(knots // 2 + 1, knots):
                for n in range(_LANES):
                    sums[j, n] = min(sums[j, n], sums[j - 1, n])
            for j in range(knots // 2 - 1, -1, -1):
                for n in range(_LANES):
                    sums[j, n] = max(sums[j, n], sums[j + 1, n])
            margin = surface.limits[i, 0]
            lowest = surface.limits[i, 1]
            highest = surface.limits[i, 2]
            for j in range(knots):
                for n in range(_LANES):
                    worth[n] = lowest + max(exp(min(sums[j, n], highest)) - margin, 0.0)
                for n in range(_LANES):
                    block[n, i, j] = worth[n]


def _sum_terms(weights: Array, values: Array, total: Array) -> None:
    for n in range(_LANES):
        total[n] = 0.0
    for f in range(0, len(weights), 4):  # four at once, which saves three passes over `total`
        a = values[f]
        b = values[f + 1]
        c = values[f + 2]
        d = values[f + 3]
        p = weights[f]
        q = weights[f + 1]
        r = weights[f + 2]
        s = weights[f + 3]
        for n in range(_LANES):
            total[n] += p * a[n] + q * b[n] + r * c[n] + s * d[n]


def _integrals(knots: Array, tables: Array, water: Array, slope: Array, area: Array) -> None:
    for b in range(len(water)):
        for i in range(len(knots)):
            own, slope[b, i] = _integral(knots[i], tables[b, i], water[b, i])
            area[b] += own


def _integral(knots: Array, table: Array, level: float) -> tuple[float, float]:
    """The area under the water values from the middle knot, which is known best, to `level`, and the value there."""
    level = min(max(level, 0.0), knots[len(knots) - 1])
    area = 0.0
    j = len(knots) // 2
    while j == len(knots) - 1 or knots[j] > level:
        j -= 1
        area -= (table[j] + table[j + 1]) * (knots[j + 1] - knots[j])
    while j < len(knots) - 2 and knots[j + 1] <= level:
        area += (table[j] + table[j + 1]) * (knots[j + 1] - knots[j])
        j += 1
    value = table[j] + (table[j + 1] - table[j]) * (level - knots[j]) / (knots[j + 1] - knots[j])
    return (area + (table[j] + value) * (level - knots[j])) / 2, value
