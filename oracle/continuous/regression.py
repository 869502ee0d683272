"""Fit the surfaces, from the last decision back to the first.

At sampled beliefs and levels, the water value is the mean, over what may come next, of the next stage's dual. The
samples lie around the paths of the policy before, with some anywhere, so that other policies' levels are covered too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hydrogym.information.cases import possible_beliefs
from hydrogym.support.arrays import Array
from hydrogym.support.threads import in_parallel
from hydrogym.task.task import Task
from oracle.continuous.basis import belief_directions, choose_terms, level_weights
from oracle.continuous.policy import ContinuousPolicy
from oracle.continuous.surface import Surface, belief_variables, integrals, term_values, value_tables, variables_at

_WIDER = 1.2  # the samples' beliefs spread this much more than real ones, which pins the polynomials' tails
_LEAST_NOISE = 0.01  # the relative error that a sample is taken to have at least
_OWN, _BETWEEN = 0.3, 0.06  # a coefficient's likely size, and its likely change from knot to knot, for a weight of 1
_MARGIN = 0.5  # of the usual water value, added so that a logarithm can take a value of zero
_ROUNDS = 5
_BANDS = 100  # of a lake's sampled levels, in which cliffs are looked for
_CLIFF = 10.0  # times the worth of water, above which a water value decides nothing more
_PULL = 0.4  # of a cliff on the knots


class Size(NamedTuple):
    samples: int
    points: int  # of what may come next, for each sample
    knots: int
    terms: int  # a multiple of 4


def fit_policy(
    task: Task, size: Size, before: ContinuousPolicy | None, generator: np.random.Generator, tick: Callable[[], None]
) -> ContinuousPolicy:
    """`tick` is called after each stage."""
    policy = ContinuousPolicy(task, {})
    beliefs, levels, changes = _paths(policy, before, size.samples, generator)
    directions, tops = belief_directions(policy.information), _tops(policy)
    weights = level_weights(task.system, tops.mean(axis=0) * (policy.capacity > 0))
    for stage in reversed(range(task.stages - 1)):
        belief, top = beliefs[stage], tops[stage]
        water, usual = _scattered(None if before is None else levels[stage], top, size.samples, generator)
        possible = possible_beliefs(policy.information, stage + 1, belief, size.points, generator)
        possible = possible._replace(chance=possible.chance / possible.chance.sum(axis=1, keepdims=True))
        arrival = policy.arrive(stage + 1, possible.belief, water * policy.water_unit)
        value, slope = (task.system.discount * possible.mean(figures) for figures in arrival)
        direction, belief_weights = directions[stage]
        terms, sizes = zip(*(choose_terms(belief_weights, own, size.terms, True) for own in weights[:-1]), strict=True)
        remainder_terms, remainder_sizes = choose_terms(belief_weights, weights[-1], 3 * size.terms, False)
        knots = _knots(water, top, size.knots)
        if policy.information.steepness > 1:
            relative = slope / policy.information.water_worth
            knots = np.array([_gathered_at_cliffs(*lake) for lake in zip(knots, water.T, relative.T, strict=True)])
        empty = Surface(
            directions=direction,
            levels=np.column_stack([water.mean(axis=0), 1 / water.std(axis=0), changes[stage]]),
            scarce=np.array([0.1 * top.sum()]),
            terms=np.array(terms),
            knots=knots,
            coefficients=np.zeros((len(top), size.terms, size.knots), dtype=np.float32),
            limits=np.zeros((len(top), 3)),
            remainder_terms=remainder_terms,
            remainder=np.zeros(len(remainder_terms)),
        )
        money = policy.price_unit * policy.water_unit
        counts = _counts_for_the_remainder(usual, slope / policy.information.water_worth)
        samples = (belief, water, slope / policy.price_unit, value / money, counts)
        policy.surfaces[stage] = _fitted(empty, [*sizes, remainder_sizes], policy.spill_cost, *samples)
        tick()
    return policy


def _tops(policy: ContinuousPolicy) -> Array:
    """(T - 1, reservoirs): the highest level that a decision can leave, in natural units, and never 0."""
    capacity, stage = policy.capacity, policy.stage
    # A capacity that means no limit was lowered to four times what can come, and near that nothing really spills.
    reach = np.where(capacity * policy.water_unit < policy.task.system.capacity, capacity / 3, capacity)
    return np.minimum(stage.high[:-1, stage.left], reach).clip(1e-6)


def _paths(
    policy: ContinuousPolicy, before: ContinuousPolicy | None, paths: int, generator: np.random.Generator
) -> tuple[Array, Array, Array]:
    """At each decision: the beliefs, the water that `before` leaves, and the mean change that it makes."""
    information, system, periods = policy.information, policy.task.system, policy.task.stages - 1
    belief, water = np.zeros((paths, len(information.process.start_mean))), np.tile(system.initial, (paths, 1))
    beliefs, levels = np.empty((periods, *belief.shape)), np.zeros((periods, *water.shape), dtype=np.float32)
    changes = np.zeros((periods, water.shape[1]))
    for stage in range(periods):
        innovations = _WIDER * generator.standard_normal((paths, information.updates[stage].surprise.shape[1]))
        beliefs[stage] = belief = information.next_beliefs(stage, belief, innovations)
        if before:
            left = before.meet(stage, belief, water).left
            at_hand = water + information.process.inflows.at(stage, belief)
            levels[stage], changes[stage] = left / policy.water_unit, (left - at_hand).mean(axis=0) / policy.water_unit
            water = left
    return beliefs, levels, changes


def _scattered(levels: Array | None, top: Array, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """Sampled levels, and whether each row is near the policy's. None is on an end, where there is a kink."""
    anywhere = top * (1 - np.cos(np.pi * generator.random((count, len(top))))) / 2
    if levels is None:
        return anywhere, np.ones(count, dtype=bool)
    near = levels / top + generator.standard_normal(levels.shape) * generator.choice([0.01, 0.06], (count, 1))
    near = top * (1 - np.abs(1 - np.abs(near))).clip(1e-6, 1 - 1e-6)
    drought, moved = generator.random((count, 1)) < 0.12, generator.random(levels.shape) < 0.2 / np.sqrt(len(top))
    near *= np.where(drought, generator.random((count, 1)) ** 2, 1)
    return np.where(moved, anywhere, near), ~(moved | drought).any(axis=1)


def _knots(water: Array, top: Array, count: int) -> Array:
    """Halfway between the samples' quantiles and a spacing that is closest at the ends."""
    shares = np.linspace(0, 1, count)
    quantiles = np.quantile(water[:4000], shares, axis=0).T
    quantiles[:, 0], quantiles[:, -1] = 0, top
    return np.ascontiguousarray(quantiles + top[:, None] * (1 - np.cos(np.pi * shares)) / 2) / 2


def _gathered_at_cliffs(knots: Array, level: Array, slope: Array) -> Array:
    """Move one lake's knots to where a fine comes into reach. `slope` is in multiples of the worth of water.

    Worth is counted from the middle knot, so that one goes where no fine is at stake.
    """
    bands = np.array_split(np.argsort(level), _BANDS)
    centres = np.array([level[band].mean() for band in bands])
    heights = np.arcsinh(2 * np.clip([np.median(slope[band]) for band in bands], -_CLIFF, _CLIFF))
    padded = np.pad(np.minimum.accumulate(heights), 2, mode="edge")
    fallen = heights[0] - np.convolve(padded, np.ones(5) / 5, mode="valid")

    # The new knots are even steps of this measure. Without a cliff it only counts the old ones.
    points = np.union1d(knots, centres)
    measure = np.interp(points, knots, np.linspace(0, 1, len(knots))) + _PULL * np.interp(points, centres, fallen)
    is_ordinary = np.abs(slope) <= 1
    middle = np.median(level[is_ordinary]) if is_ordinary.mean() > 0.05 else knots[len(knots) // 2]
    ends = [measure[0], np.interp(middle, points, measure), measure[-1]]
    steps = np.interp(np.arange(len(knots)), [0, len(knots) // 2, len(knots) - 1], ends)
    return np.interp(steps, measure, points)


def _fitted(
    empty: Surface,
    sizes: list[Array],
    spill_cost: Array,
    belief: Array,
    water: Array,
    slope: Array,
    value: Array,
    counts: Array,
) -> Surface:
    lowest = -spill_cost
    above = np.maximum(slope - lowest, 0)
    usual_value = np.median(above, axis=0)
    reaches_zero = np.quantile(above, 0.002, axis=0) <= 0.05 * usual_value
    margin = (_MARGIN * usual_value + 0.02 * usual_value.max() + 1e-3) * np.where(reaches_zero, 1, 0.02)

    variables, rows = variables_at(empty, belief_variables(empty, belief), water), len(water)

    def lake(i: int) -> Array:
        terms = term_values(empty.terms[i], variables)[:, :rows].T
        return _fit_lake(terms, sizes[i], empty.knots[i], water[:, i], above[:, i] + margin[i])

    surface = empty._replace(
        coefficients=np.array(in_parallel(lake, range(len(lowest))), dtype=np.float32),
        limits=np.column_stack([margin, lowest, np.log(2 * (above.max(axis=0) + margin))]),
    )
    rest = value - integrals(surface, value_tables(surface, variables), water)[1]
    terms = term_values(surface.remainder_terms, variables)[:, :rows] * (sizes[-1] > 0)[:, None]
    return surface._replace(remainder=_fit_remainder(terms, sizes[-1], rest - np.median(rest[counts > 0]), counts))


def _counts_for_the_remainder(usual: Array, slope: Array) -> Array:
    """1 for a sample near the policy's levels, less for one elsewhere, and 0 for one that is deep in a fine."""
    steepest = np.abs(slope).max(axis=1)
    is_ordinary = steepest <= max(_CLIFF, 3 * np.quantile(steepest, 0.25))
    return np.where(usual, 1, 0.1) * is_ordinary


def _fit_remainder(terms: Array, sizes: Array, rest: Array, counts: Array) -> Array:
    """Rare penalties would bend the whole polynomial, so samples far from it count less."""
    usual = counts == counts.max()
    ridge, weights = np.diag(1e-4 / np.maximum(sizes, 1e-6) ** 2), np.where(usual, 1, counts / 5)
    few = max(len(rest) // 4, 16 * len(terms))
    for rows in (few, few, len(rest), len(rest)):  # the first rounds only find the weights
        root = np.sqrt(weights[:rows])
        weighted = terms[:, :rows] * root
        remainder = np.linalg.solve(weighted @ weighted.T + ridge, weighted @ (root * rest[:rows]))
        error = rest - remainder.astype(np.float32) @ terms
        scale = 4 * np.median(np.abs(error[usual])) + 1e-12
        weights = counts / (1 + (error / scale) ** 2)
    return remainder


def _fit_lake(terms: Array, sizes: Array, knots: Array, level: Array, target: Array) -> Array:
    """(terms, knots). Errors count relative to the fitted value, as in a gamma regression with a log link.

    Its scoring steps all have one matrix, which is banded, since a sample touches two neighbouring knots.
    """
    used, count = int(np.count_nonzero(sizes)), len(knots)
    position = np.interp(level, knots, np.arange(count))
    order = np.argsort(position)
    terms, target, position = terms[order, :used], target[order], position[order]
    knot = np.minimum(position.astype(int), count - 2)
    ends, share = np.searchsorted(knot, np.arange(count)), position - knot
    spans = [slice(begin, end) for begin, end in zip(ends, ends[1:], strict=False)]
    both = np.hstack([terms * (1 - share)[:, None], terms * share[:, None]])

    grams = [both[span].T @ both[span] for span in spans]
    own, between = 1 / (_OWN * sizes[:used]) ** 2, 1 / (_BETWEEN * sizes[:used]) ** 2
    own[0], between[0] = 1e-6, 1.0

    def factorised(weights: Array) -> Array:
        columns = np.zeros((count, 3 * used, used))  # of each knot: its own block, the one below it, and zeros
        smoothing = np.kron([[1, -1], [-1, 1]], np.diag(between))
        for j, gram in enumerate(grams):
            gram = weights[j] * gram + smoothing
            columns[j, : 2 * used] += gram[:, :used]
            columns[j + 1, :used] += gram[used:, used:]
        columns[:, :used] += np.diag(own)
        bands = columns[:, np.arange(2 * used)[:, None] + np.arange(used), np.arange(used)].swapaxes(0, 1)
        return linalg.cholesky_banded(bands.reshape(2 * used, -1), lower=True, check_finite=False)

    coefficients, residual, weights = np.zeros((count, used)), np.log(target), np.full(count - 1, 100.0)
    for attempt in range(_ROUNDS + 1):
        if attempt == 1:
            squares = np.bincount(knot, residual**2, count - 1)
            weights = (np.diff(ends) + 1) / (squares + 0.01 + np.diff(ends) * _LEAST_NOISE**2)
        if attempt < 2:
            factor = factorised(weights)
        pull, step = -own * coefficients, between * np.diff(coefficients, axis=0)
        pull[:-1] += step
        pull[1:] -= step
        for j, span in enumerate(spans):
            pull[j : j + 2] += weights[j] * (residual[span] @ both[span]).reshape(2, used)
        coefficients += linalg.cho_solve_banded((factor, True), pull.ravel(), check_finite=False).reshape(count, used)
        if attempt < _ROUNDS:
            sides = np.vstack([terms[span] @ coefficients[j : j + 2].T for j, span in enumerate(spans)])
            sides = np.exp(sides.clip(-40, 40))
            residual = np.minimum(target / (sides[:, 0] + share * (sides[:, 1] - sides[:, 0])) - 1, 2 + attempt)
    return np.pad(coefficients.T, ((0, len(sizes) - used), (0, 0)))
