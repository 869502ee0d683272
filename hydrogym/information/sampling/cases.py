"""Draws of the next belief on factors, which together are spread evenly, so that few give a good conditional mean.

They are Sobol points in mirrored pairs, with a random digital shift for each path, so their weighted mean is unbiased.
Each spiky series gets as many again, moved to where its mean comes from. For one lake, the error that is left comes
from the tails, which are therefore drawn more often and weighed back, and from the jump at a spill, which has a
control variate.
"""

import functools
from typing import NamedTuple

import numpy as np

from hydrogym.information.base import Course
from hydrogym.information.factors import FactorInformation
from hydrogym.information.sampling.tilting import step_shifts, tilted
from hydrogym.model.system import System
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream

_BITS = 30
_WIDER = 1.25  # the spread of the draws over the true one
# With fewer points, or more innovations, the weights would add more noise than the tails do.
_FEWEST_TO_WIDEN, _MOST_WIDENED = 16, 4
_FARTHEST = 6.0  # standard deviations, beyond which a spill is taken to be impossible or certain
_BESIDE = 1e-3  # standard deviations from a spill, at which its jump is measured


class Cases(NamedTuple):
    belief: Array  # (paths, cases, factors)
    chance: Array  # (paths, cases)

    def mean(self, values: Array) -> Array:
        """Of `values: (paths, cases, ...)`, over the cases."""
        return np.einsum("pc,pc...->p...", self.chance, values)


def possible_beliefs(
    information: FactorInformation, stage: int, before: Array, points: int, generator: np.random.Generator
) -> Cases:
    from scipy.special import ndtri  # slow to load, and most tasks are not on factors

    count = information.updates[stage].surprise.shape[1]
    if not count:
        return Cases(information.predicted(stage, before)[:, None], np.ones((len(before), 1)))
    shifts = step_shifts(information, stage)
    pairs = max(points // (2 + 2 * len(shifts)), 1)
    pairs = 1 << (pairs.bit_length() - 1) if len(shifts) else pairs
    digits = generator.integers(2**_BITS, size=(len(before), 1, count))
    shifted = (_sobol(pairs, count) ^ digits) + generator.random(digits.shape)
    uniform = shifted.clip(1e-3, 2**_BITS - 1e-3) / 2**_BITS
    is_widened = points >= _FEWEST_TO_WIDEN and _can_widen(information, stage)
    if is_widened:
        uniform[..., 0] /= 2  # the mirror images fill the other half, so this axis is cut twice as finely
    half = ndtri(uniform) @ _inflows_first(information, stage)
    mirrored = np.concatenate([half, -half], axis=1)
    drawn, weight = _widened(mirrored) if is_widened else tilted(mirrored, shifts)
    return Cases(information.next_beliefs(stage, before[:, None], drawn), weight / weight.shape[1])


def needs_few_points(information: FactorInformation) -> bool:
    """Whether both the tails and the spill are dealt with, at every stage that follows a decision."""
    return all(_can_widen(information, stage) for stage in range(1, information.stages))


def _can_widen(information: FactorInformation, stage: int) -> bool:
    if len(information.system.reservoirs) > 1:
        return False
    innovations = information.updates[stage].surprise.shape[1]
    return not innovations or (innovations <= _MOST_WIDENED and not len(step_shifts(information, stage)))


def _widened(innovations: Array) -> tuple[Array, Array]:
    """`innovations: (paths, points, any)` spread further out, and the weight of each."""
    squares = np.einsum("pci,pci->pc", innovations, innovations)
    weight = _WIDER ** innovations.shape[2] * np.exp((1 - _WIDER**2) / 2 * squares)
    return _WIDER * innovations, weight


def across_the_spill(information: FactorInformation, stage: int, before: Array, water: Array, cases: Cases) -> Cases:
    """For a task of one lake, which arrives with `water: (paths, 1)`: add a case on either side of where it spills.

    The draws give a spill a chance that is off by an error with mean zero, and the two cases move that error back
    across the jump. Where they lie depends on no draw, so every mean stays unbiased even if the jump is elsewhere.
    """
    from scipy.special import ndtr  # slow to load, and most tasks are not on factors

    inflow = information.process.inflows
    weights = inflow.weights[stage, 0]
    gain = inflow.gain[stage, 0]
    surprise = information.updates[stage].surprise
    effect = weights @ surprise
    spread = np.linalg.norm(effect)
    is_certain = gain <= 0 or spread <= 1e-6 * np.linalg.norm(weights) * np.linalg.norm(surprise)
    if water.shape[1] > 1 or is_certain:
        return cases
    edge = (_most_without_spill(information.system, stage) - water[:, 0] - inflow.add[stage, 0]) / gain
    if inflow.log[0]:
        edge = np.log(np.maximum(edge, 1e-300))
    expected = information.predicted(stage, before)
    centre = expected @ weights
    distance = np.clip((edge - inflow.offset[stage, 0] - centre) / spread, -_FARTHEST, _FARTHEST)
    spills = cases.belief @ weights > (centre + spread * distance)[:, None]
    error = cases.mean(spills) - ndtr(-distance)
    sides = distance[:, None] + [-_BESIDE, _BESIDE]
    beside = expected[:, None] + sides[:, :, None] * (surprise @ effect / spread)
    return Cases(np.concatenate([cases.belief, beside], axis=1), np.column_stack([cases.chance, error, -error]))


def _most_without_spill(system: System, stage: int) -> float:
    """Of one lake's water and inflow together."""
    highest = system.operating.max_level[:, 0]
    if not system.inflow_first:
        return float(highest[stage])
    return float(highest[stage + 1] + system.open_flow[stage] @ (system.energy > 0))


def cases_along(course: Course, stage: int, points: int, generator: np.random.Generator) -> Cases:
    """On separate paths: the expected belief, the one that came, and those that could have."""
    information = course.information
    tree = course.tree
    assert isinstance(information, FactorInformation)
    came = course.belief[tree.stage(stage)]
    before = course.belief[tree.stage(max(stage - 1, 0))]
    known = np.stack([information.predicted(stage, before), came], axis=1)
    belief, chance = possible_beliefs(information, stage, before, points, generator)
    # The chances sum to 1 only on average. What is left goes to the expected belief, which is no draw.
    rest = np.column_stack([1 - chance.sum(axis=1), np.zeros(len(chance))])
    return Cases(np.concatenate([known, belief], axis=1), np.hstack([rest, chance]))


def _inflows_first(information: FactorInformation, stage: int) -> Array:
    """A rotation of the innovations. Water values jump at a spill, and Sobol points follow an axis best."""
    effect = information.process.inflows.weights[stage] @ information.updates[stage].surprise
    effect /= np.linalg.norm(effect, axis=1, keepdims=True) + 1e-300
    return np.linalg.svd(effect * information.process.arriving[:, stage].std(axis=0)[:, None])[2]


@functools.cache
def _sobol(points: int, dimensions: int) -> Array:
    from scipy.stats import qmc  # it is slow to load

    return (qmc.Sobol(dimensions, bits=_BITS, seed=stream("Sobol points")).random(points) * 2**_BITS).astype(np.int64)
