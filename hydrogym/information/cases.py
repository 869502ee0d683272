"""Draws of the next belief on factors, which together are spread evenly, so that few give a good conditional mean.

They are Sobol points in mirrored pairs, with a random digital shift for each path, so each has the exact law. Each
spiky series gets as many again, moved to where its mean comes from.
"""

import functools
from typing import NamedTuple

import numpy as np

from hydrogym.information.base import Course
from hydrogym.information.factors import FactorInformation
from hydrogym.information.tilting import step_shifts, tilted
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream

_BITS = 30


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
    half = ndtri(shifted.clip(1e-3, 2**_BITS - 1e-3) / 2**_BITS) @ _inflows_first(information, stage)
    drawn, weight = tilted(np.concatenate([half, -half], axis=1), shifts)
    return Cases(information.next_beliefs(stage, before[:, None], drawn), weight / weight.shape[1])


def cases_along(course: Course, stage: int, points: int, generator: np.random.Generator) -> Cases:
    """On separate paths: the expected belief, the one that came, and those that could have."""
    information, tree = course.information, course.tree
    assert isinstance(information, FactorInformation)
    came, before = course.belief[tree.stage(stage)], course.belief[tree.stage(max(stage - 1, 0))]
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
