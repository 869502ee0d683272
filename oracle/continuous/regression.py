"""Fit the surfaces, from the last decision back to the first.

At sampled beliefs and levels, the water value is the mean, over what may come next, of the next stage's dual. The
samples lie around the paths of the policy before, with some anywhere, so that other policies' levels are covered too.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hydrogym.information.factors import FactorInformation
from hydrogym.information.sampling.cases import across_the_spill, needs_few_points, possible_beliefs
from hydrogym.information.sampling.tilting import spiky_spreads
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import clock
from hydrogym.support.threads import in_parallel
from hydrogym.task.task import Task
from oracle.continuous.basis import belief_directions, choose_terms, level_weights
from oracle.continuous.policy import ContinuousPolicy
from oracle.continuous.surface import (
    Surface,
    belief_variables,
    integrals,
    term_scales,
    term_values,
    value_tables,
    variables_at,
)

_WIDER = 1.2  # the samples' beliefs spread this much more than real ones, which pins the polynomials' tails
_ROUNDS = 5
_STAGES_TO_TIME = 3  # before a fit knows its pace
_THINNEST = 0.3  # of the samples
_BANDS = 100  # of a lake's sampled levels, in which cliffs are looked for
_CLIFF = 10.0  # times the worth of water, above which a water value decides nothing more
_PULL = 0.4  # of a cliff on the knots


class Size(NamedTuple):
    samples: int
    points: int  # of what may come next, for each sample
    knots: int
    terms: int  # a multiple of 4


class _Restraint(NamedTuple):
    """How far a fit is kept from following its samples."""

    least_noise: float  # the relative error that a sample is taken to have at least
    own: float  # a coefficient's likely size, for a weight of 1
    between: float  # and its likely change from knot to knot
    margin: float  # of the usual water value, added so that a logarithm can take a value of zero
    scale: float  # on the directions. The smaller it is, the further out they level off
    rows: int  # for each term of the remainder, on which its outliers are first looked for


_TIGHT = _Restraint(least_noise=0.01, own=0.3, between=0.06, margin=0.5, scale=1.0, rows=16)
_LOOSE = _Restraint(least_noise=0.003, own=0.6, between=0.12, margin=1.5, scale=0.6, rows=6)


def fit_policy(
    task: Task,
    size: Size,
    before: ContinuousPolicy | None,
    generator: np.random.Generator,
    tick: Callable[[], None],
    deadline: float = math.inf,
) -> ContinuousPolicy:
    """`tick` is called after each stage. A fit that would pass the `deadline` on the `clock` thins its samples."""
    policy = ContinuousPolicy(task, {})
    beliefs, levels, changes = _paths(policy, before, size.samples, generator)
    directions = belief_directions(policy.information)
    tops = _tops(policy)
    weights = level_weights(task.system, tops.mean(axis=0) * (policy.capacity > 0))
    restraint = _restraint(policy.information)
    most_terms, most_remainder_terms = _term_counts(directions, weights, size.terms)
    began = clock()
    count = size.samples
    fitted = 0  # samples, over all stages so far
    for stage in reversed(range(task.stages - 1)):
        if fitted >= _STAGES_TO_TIME * size.samples:
            affordable = fitted * (deadline - clock()) / max(clock() - began, 1e-9) / (stage + 1)
            count = int(np.clip(affordable, _THINNEST * size.samples, size.samples))
        fitted += count
        belief = beliefs[stage, :count]
        top = tops[stage]
        water, usual = _scattered(None if before is None else levels[stage, :count], top, count, generator)
        carried = water * policy.water_unit
        possible = possible_beliefs(policy.information, stage + 1, belief, size.points, generator)
        possible = possible._replace(chance=possible.chance / possible.chance.sum(axis=1, keepdims=True))
        possible = across_the_spill(policy.information, stage + 1, belief, carried, possible)
        arrival = policy.arrive(stage + 1, possible.belief, carried)
        value, slope = (task.system.discount * possible.mean(figures) for figures in arrival)
        direction, belief_weights = directions[stage]
        terms, sizes = zip(*(choose_terms(belief_weights, own, most_terms, True) for own in weights[:-1]), strict=True)
        remainder_terms, remainder_sizes = choose_terms(belief_weights, weights[-1], most_remainder_terms, False)
        knots = _knots(water, top, size.knots)
        if policy.information.steepness > 1:
            relative = slope / policy.information.water_worth
            knots = np.array([_gathered_at_cliffs(*lake) for lake in zip(knots, water.T, relative.T, strict=True)])
        empty = Surface(
            directions=restraint.scale * direction,
            levels=np.column_stack([water.mean(axis=0), 1 / water.std(axis=0), changes[stage]]),
            scarce=np.array([0.1 * top.sum()]),
            terms=np.array(terms),
            knots=knots,
            coefficients=np.zeros((len(top), most_terms, size.knots), dtype=np.float32),
            limits=np.zeros((len(top), 3)),
            remainder_terms=remainder_terms,
            remainder=np.zeros(len(remainder_terms)),
        )
        money = policy.price_unit * policy.water_unit
        counts = _counts_for_the_remainder(usual, slope / policy.information.water_worth)
        samples = (belief, water, slope / policy.price_unit, value / money, counts)
        every = zip([*terms, remainder_terms], [*sizes, remainder_sizes], strict=True)
        likely = [own_sizes / term_scales(empty, own, restraint.scale) for own, own_sizes in every]
        policy.surfaces[stage] = _fitted(empty, likely, restraint, policy.spill_cost, *samples)
        tick()
    return policy


def _restraint(information: FactorInformation) -> _Restraint:
    """Restraint bends a fit where real paths go. It is worth that where samples are noisy or paths are tilted."""
    is_tame = needs_few_points(information) and not spiky_spreads(information).any()
    return _LOOSE if is_tame else _TIGHT


def _term_counts(directions: list[tuple[Array, Array]], weights: Array, wanted: int) -> tuple[int, int]:
    """Of a lake and of the remainder. Few variables have fewer products than are wanted, and empty terms take time."""
    belief_weights = np.max([own for _, own in directions], axis=0)
    used = max(np.count_nonzero(choose_terms(belief_weights, own, wanted, True)[1]) for own in weights[:-1])
    count = 4 * math.ceil(used / 4)
    remainder_count = np.count_nonzero(choose_terms(belief_weights, weights[-1], 3 * wanted, False)[1])
    return count, max(int(remainder_count), count)


def _tops(policy: ContinuousPolicy) -> Array:
    """(T - 1, reservoirs): the highest level that a decision can leave, in natural units, and never 0."""
    capacity = policy.capacity
    stage = policy.stage
    # A capacity that means no limit was lowered to four times what can come, and near that nothing really spills.
    reach = np.where(capacity * policy.water_unit < policy.task.system.capacity, capacity / 3, capacity)
    return np.minimum(stage.high[:-1, stage.left], reach).clip(1e-6)


def _paths(
    policy: ContinuousPolicy, before: ContinuousPolicy | None, paths: int, generator: np.random.Generator
) -> tuple[Array, Array, Array]:
    """At each decision: the beliefs, the water that `before` leaves, and the mean change that it makes."""
    information = policy.information
    system = policy.task.system
    periods = policy.task.stages - 1
    belief = np.zeros((paths, len(information.process.start_mean)))
    water = np.tile(system.initial, (paths, 1))
    beliefs = np.empty((periods, *belief.shape))
    levels = np.zeros((periods, *water.shape), dtype=np.float32)
    changes = np.zeros((periods, water.shape[1]))
    for stage in range(periods):
        innovations = _WIDER * generator.standard_normal((paths, information.updates[stage].surprise.shape[1]))
        beliefs[stage] = belief = information.next_beliefs(stage, belief, innovations)
        if before:
            left = before.meet(stage, belief, water).left
            at_hand = water + information.process.inflows.at(stage, belief)
            levels[stage] = left / policy.water_unit
            changes[stage] = (left - at_hand).mean(axis=0) / policy.water_unit
            water = left
    return beliefs, levels, changes


def _scattered(levels: Array | None, top: Array, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """Sampled levels, and whether each row is near the policy's. None is on an end, where there is a kink."""
    anywhere = top * (1 - np.cos(np.pi * generator.random((count, len(top))))) / 2
    if levels is None:
        return anywhere, np.ones(count, dtype=bool)
    near = levels / top + generator.standard_normal(levels.shape) * generator.choice([0.01, 0.06], (count, 1))
    near = top * (1 - np.abs(1 - np.abs(near))).clip(1e-6, 1 - 1e-6)
    drought = generator.random((count, 1)) < 0.12
    moved = generator.random(levels.shape) < 0.2 / np.sqrt(len(top))
    near *= np.where(drought, generator.random((count, 1)) ** 2, 1)
    return np.where(moved, anywhere, near), ~(moved | drought).any(axis=1)


def _knots(water: Array, top: Array, count: int) -> Array:
    """Halfway between the samples' quantiles and a spacing that is closest at the ends."""
    shares = np.linspace(0, 1, count)
    quantiles = np.quantile(water[:4000], shares, axis=0).T
    quantiles[:, 0] = 0
    quantiles[:, -1] = top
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
    restraint: _Restraint,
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
    margin = (restraint.margin * usual_value + 0.02 * usual_value.max() + 1e-3) * np.where(reaches_zero, 1, 0.02)

    variables = variables_at(empty, belief_variables(empty, belief), water)
    rows = len(water)

    def lake(i: int) -> Array:
        terms = term_values(empty.terms[i], variables)[:, :rows].T
        return _fit_lake(terms, sizes[i], restraint, empty.knots[i], water[:, i], above[:, i] + margin[i])

    surface = empty._replace(
        coefficients=np.array(in_parallel(lake, range(len(lowest))), dtype=np.float32),
        limits=np.column_stack([margin, lowest, np.log(2 * (above.max(axis=0) + margin))]),
    )
    rest = value - integrals(surface, value_tables(surface, variables), water)[1]
    terms = term_values(surface.remainder_terms, variables)[:, :rows] * (sizes[-1] > 0)[:, None]
    rest -= np.median(rest[counts > 0])
    return surface._replace(remainder=_fit_remainder(terms, sizes[-1], restraint, rest, counts))


def _counts_for_the_remainder(usual: Array, slope: Array) -> Array:
    """1 for a sample near the policy's levels, less for one elsewhere, and 0 for one that is deep in a fine."""
    steepest = np.abs(slope).max(axis=1)
    is_ordinary = steepest <= max(_CLIFF, 3 * np.quantile(steepest, 0.25))
    return np.where(usual, 1, 0.1) * is_ordinary


def _fit_remainder(terms: Array, sizes: Array, restraint: _Restraint, rest: Array, counts: Array) -> Array:
    """Rare penalties would bend the whole polynomial, so samples far from it count less."""
    usual = counts == counts.max()
    ridge = np.diag(1e-4 / np.maximum(sizes, 1e-6) ** 2)
    weights = np.where(usual, 1, counts / 5)
    few = max(len(rest) // 4, restraint.rows * len(terms))
    for rows in (few, few, len(rest), len(rest)):  # the first rounds only find the weights
        root = np.sqrt(weights[:rows])
        weighted = terms[:, :rows] * root
        remainder = np.linalg.solve(weighted @ weighted.T + ridge, weighted @ (root * rest[:rows]))
        error = rest - remainder.astype(np.float32) @ terms
        scale = 4 * np.median(np.abs(error[usual])) + 1e-12
        weights = counts / (1 + (error / scale) ** 2)
    return remainder


def _fit_lake(terms: Array, sizes: Array, restraint: _Restraint, knots: Array, level: Array, target: Array) -> Array:
    """(terms, knots). Errors count relative to the fitted value, as in a gamma regression with a log link.

    Its scoring steps all have one matrix, which is banded, since a sample touches two neighbouring knots.
    """
    used = int(np.count_nonzero(sizes))
    count = len(knots)
    position = np.interp(level, knots, np.arange(count))
    order = np.argsort(position)
    terms = terms[order, :used]
    target = target[order]
    position = position[order]
    knot = np.minimum(position.astype(int), count - 2)
    ends = np.searchsorted(knot, np.arange(count))
    share = position - knot
    spans = [slice(begin, end) for begin, end in zip(ends, ends[1:], strict=False)]
    both = np.hstack([terms * (1 - share)[:, None], terms * share[:, None]])

    grams = [both[span].T @ both[span] for span in spans]
    own = 1 / (restraint.own * sizes[:used]) ** 2
    between = 1 / (restraint.between * sizes[:used]) ** 2
    own[0] = 1e-6
    between[0] = 1.0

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

    coefficients = np.zeros((count, used))
    residual = np.log(target)
    weights = np.full(count - 1, 100.0)
    for attempt in range(_ROUNDS + 1):
        if attempt == 1:
            squares = np.bincount(knot, residual**2, count - 1)
            weights = (np.diff(ends) + 1) / (squares + 0.01 + np.diff(ends) * restraint.least_noise**2)
        if attempt < 2:
            factor = factorised(weights)
        pull = -own * coefficients
        step = between * np.diff(coefficients, axis=0)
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
