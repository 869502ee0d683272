"""Uniform numbers, turned into the figures of drawn rivers.

Test sets must come out the same everywhere. So only uniform numbers are drawn, whose stream NumPy keeps, and each
figure is rounded, which hides the last digit of a machine's exponential and cosine.
"""

from typing import Any

import numpy as np

from hydrogym.support.arrays import Array

WEEKS = 52


def rounded(figures: Any) -> Array:
    return np.round(figures, 4)


def wave(peak: Any, cycle: Any = WEEKS) -> Array:
    """(..., T): a cosine over the times of a year, for `peak` and `cycle` in weeks."""
    since_peak = np.arange(WEEKS + 1) - np.expand_dims(peak, -1)
    return np.cos(2 * np.pi * since_peak / np.expand_dims(cycle, -1))


class Dice:
    """Each call takes the next column of `uniform: (..., columns)`. So a new call must come after all others."""

    def __init__(self, uniform: Array) -> None:
        self._columns = iter(np.moveaxis(uniform, -1, 0))

    def share(self) -> Array:
        return next(self._columns)

    def chance(self, probability: Any) -> Array:
        return self.share() < probability

    def between(self, low: float, high: float) -> Array:
        return rounded(low + (high - low) * self.share())

    def on_a_log_scale(self, low: float, high: float) -> Array:
        return rounded(low * (high / low) ** self.share())

    def whole(self, low: Any, high: Any) -> Array:
        """From `low` to `high`, with both."""
        return (low + (high + 1 - low) * self.share()).astype(np.int64)

    def spell(self, shortest: int, longest: int) -> Array:
        """(..., T): whether each time lies in a run of weeks, which may reach over New Year."""
        first = self.whole(0, WEEKS - 1)
        length = self.whole(shortest, longest)
        return (np.arange(WEEKS + 1) - first[..., None]) % WEEKS < length[..., None]
