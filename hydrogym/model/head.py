"""Head: a turbine yields less when its lake is low.

A unit yields `energy` x f(m), where m is the mean of the lake's level before the decision and the level that it leaves.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrogym.support.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Head:
    curves: Mapping[int, Array]  # by waterway: (points, 2), levels and factors. f is flat beyond its ends

    @cached_property
    def waterway(self) -> Array:
        """(curves,)."""
        return np.array(list(self.curves))

    @cached_property
    def pieces(self) -> Array:
        """(curves, pieces, 4): the level and the factor at the start of each, its width and its slope.

        Shorter curves are padded with pieces of no width.
        """
        pieces = np.zeros((len(self.curves), max(map(len, self.curves.values())), 4))
        for own, curve in zip(pieces, self.curves.values(), strict=True):
            width, rise = np.diff(curve, axis=0).T
            own[: len(curve), :2] = curve
            own[: len(width), 2] = width
            own[: len(width), 3] = rise / width
        return pieces

    def factors(self, level: Array) -> Array:
        """f at `level: (..., waterways)`, which is 1 for those without a curve."""
        factors = np.ones(level.shape)
        for k, curve in self.curves.items():
            factors[..., k] = np.interp(level[..., k], *curve.T)
        return factors

    def slopes(self, level: Array) -> Array:
        """The slope of f, likewise. On a kink it is the one below."""
        slopes = np.zeros(level.shape)
        for (k, curve), pieces in zip(self.curves.items(), self.pieces, strict=True):
            slopes[..., k] = np.append(0, pieces[:, 3])[np.searchsorted(curve[:, 0], level[..., k])]
        return slopes

    def part(self, waterways: Array) -> "Head | None":
        curves = {own: self.curves[k] for own, k in enumerate(waterways.tolist()) if k in self.curves}
        return Head(curves) if curves else None

    def figures(self) -> list[Array]:
        """For fingerprints."""
        return [self.waterway, *self.curves.values()]
