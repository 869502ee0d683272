"""Importance sampling for spiky series, whose mean is carried by values too rare for a plain sample to hold.

Let X = exp(u) be such a series, with u normal. Weighing the law of the innovations by X / E[X] only shifts their mean.
Half of the draws come from the true law, and the rest from those of the spiky series in turn. Each draw is weighed by

    w = 1 / (1/2 + 1/2 x the mean of X / E[X] over those series),

which leaves every expectation as it is. Since w X is bounded, so is w times anything that grows no faster than X.
"""

import numpy as np

from hydrogym.information.base import Course
from hydrogym.information.factors import FactorInformation
from hydrogym.model.factors import Readout, joined
from hydrogym.support.arrays import Array

# The standard deviation of a logarithm from which a price and an inflow count as spiky: in one step, and in all.
# Spill keeps most inflows from being worth as much as they are large.
_IN_ONE_STEP, _IN_ALL = (0.5, 1.2), (0.75, 1.3)
_MOST_SHIFTS = 3
_STEEP = 13.0  # times the worth of water, from which a fine is paid too rarely for a plain sample
_WIDEST = 4.0  # beyond which the draws reach further than the surfaces do
_LARGEST_SHARE = 0.25  # of a sample's variance, that one path may carry
_SLIGHT = 1e-3  # unless it moves the mean by less than this share


def _series(information: FactorInformation, limits: tuple[float, float]) -> tuple[Readout, Array]:
    """The prices and the inflows, and the spread from which each is spiky."""
    prices = information.process.prices
    inflows = information.process.inflows
    series = joined(prices, inflows)
    return series, np.where(series.log, np.repeat(limits, [len(prices.log), len(inflows.log)]), np.inf)


def step_shifts(information: FactorInformation, stage: int) -> Array:
    """(shifts, innovations): one for each of the spikiest series at this stage, given the stage before."""
    series, limits = _series(information, _IN_ONE_STEP)
    weights = series.weights[stage].copy()
    weights[: len(information.process.prices.log)] = information.settled_price.weights[stage]
    shifts = weights @ information.updates[stage].surprise
    excess = np.linalg.norm(shifts, axis=1) / limits
    spiky = [n for n in np.argsort(-excess, kind="stable")[:_MOST_SHIFTS] if excess[n] > 1]
    return np.vstack([shifts[spiky], _towards_fines(information, stage)])


def wetter(information: FactorInformation, stage: int) -> Array:
    """(innovations,): the direction in which this stage's inflows rise most, of length 1, or 0 if they are certain."""
    effect = information.process.inflows.weights[stage] @ information.updates[stage].surprise
    effect = effect / (np.linalg.norm(effect, axis=1, keepdims=True) + 1e-300)
    direction = information.process.arriving[:, stage].std(axis=0) @ effect
    return direction / (np.linalg.norm(direction) + 1e-300)


def _towards_fines(information: FactorInformation, stage: int) -> Array:
    """A good policy pays a fine of k times the worth of water about once in k periods, so the mean comes from there."""
    direction = wetter(information, stage)
    system = information.system
    if information.steepness < _STEEP or not direction.any():
        return np.empty((0, len(direction)))
    distance = np.sqrt(2 * np.log(information.steepness)) - 0.5
    floods = system.spill_cost.max() > _STEEP * information.water_worth
    return distance * np.array([-direction, direction] if floods else [-direction])


def _weights_of(log_ratios: Array, own_share: float) -> Array:
    """For draws of which `own_share` are from the true law, and the rest alike from those of the last axis."""
    return 1 / (own_share + (1 - own_share) * np.exp(np.minimum(log_ratios, 700)).mean(axis=-1))


def tilted(innovations: Array, shifts: Array) -> tuple[Array, Array]:
    """`innovations: (paths, points, any)`, then a copy for each shift, and the weight of each."""
    if not len(shifts):
        return innovations, np.ones(innovations.shape[:2])
    drawn = np.concatenate([innovations, *(innovations + shift for shift in shifts)], axis=1)
    return drawn, _weights_of(drawn @ shifts.T - (shifts**2).sum(axis=1) / 2, 1 / (1 + len(shifts)))


def spiky_spreads(information: FactorInformation) -> Array:
    """(T, series): the spread of each logarithm that is spiky as seen from the start, and otherwise 0."""
    series, limits = _series(information, _IN_ALL)
    deviation = information.process.normals(series)[1]
    return deviation * (deviation > limits)


def draw_paths(information: FactorInformation, paths: int, generator: np.random.Generator) -> tuple[Course, Array]:
    """Independent paths, and the weight of each. Without spiky series all weights are 1."""
    course = information.draw(paths, generator)
    spreads = spiky_spreads(information)
    stages, columns = np.nonzero(spreads)
    if not len(stages):
        return course, np.ones(paths)
    process = information.process
    series = _series(information, _IN_ALL)[0]
    beliefs = course.belief.reshape(information.stages, paths, -1).copy()

    # A path that is tilted towards one series at one stage has each innovation shifted by its effect on that.
    chosen = generator.integers(len(stages), size=paths)
    is_tilted = generator.random(paths) < 0.5
    effect = np.zeros(beliefs.shape)
    effect[stages[chosen], np.arange(paths)] = series.weights[stages[chosen], columns[chosen]] * is_tilted[:, None]
    for stage in reversed(range(information.stages - 1)):
        effect[stage] += effect[stage + 1] @ process.transition[stage]
    shift = np.zeros(beliefs.shape[1:])
    for stage, update in enumerate(information.updates):
        carried = shift @ process.transition[stage - 1].T if stage else 0
        shift = carried + effect[stage] @ update.surprise @ update.surprise.T
        beliefs[stage] += shift

    away = np.einsum("tpf,tcf->ptc", beliefs - process.moments[0][:, None], series.weights)
    log_ratios = (away - spreads**2 / 2)[:, stages, columns]
    return information.along(beliefs), _weights_of(log_ratios, 0.5)


def reweighed(samples: Array, weight: Array) -> Array:
    """Samples whose plain mean is unbiased, from `samples: (..., paths)` that were drawn with these weights.

    Each is weighed around the mean of the others, so that the size of the values adds no noise.
    """
    if (weight == 1).all():
        return samples
    weighed = weight * samples
    others = (weighed.sum(axis=-1, keepdims=True) - weighed) / (weight.sum() - weight)
    return others + weight * (samples - others)


def is_too_heavy(information: FactorInformation, samples: Array) -> bool:
    """Whether spiky series leave a tail on which the central limit theorem cannot be relied on."""
    widest = spiky_spreads(information).max()
    above = np.maximum(samples - samples.mean(), 0)
    rests_on_one = above.max() ** 2 > _LARGEST_SHARE * len(samples) * samples.var()
    matters = above.max() > _SLIGHT * abs(samples.sum())
    return bool(widest > _WIDEST or (widest > 0 and rests_on_one and matters))
