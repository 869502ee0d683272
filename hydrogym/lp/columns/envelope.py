"""The planes between which flow x head factor lies, for a flow x up to X and a mean level m up to the capacity C.

If f(m) ≤ a + b m, then x f(m) ≤ a x + b X m. If f(m) ≥ a - b (C - m), then x f(m) ≥ a x - b X (C - m). The sides of
f's convex hull give the tightest such planes, and leaving some out only loosens them.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array

_MOST_PLANES = 6  # on each side
_FLAT = 1e-7  # of the factor, over the whole lake


class Envelope(NamedTuple):
    lowest: float  # f at an empty lake
    highest: float  # and at a full one
    above: Array  # (planes, 2), like the next: a and b
    below: Array


def envelope(curve: Array, capacity: float) -> Envelope:
    level = np.unique(np.append(curve[:, 0].clip(0, capacity), [0, capacity]))
    factor = np.interp(level, *curve.T)
    below = _lines_above(capacity - level[::-1], -factor[::-1]) * [-1, 1]
    return Envelope(float(factor[0]), float(factor[-1]), _lines_above(level, factor), below)


def _lines_above(level: Array, factor: Array) -> Array:
    """The rising sides of the concave hull, as their heights at level 0 and their slopes."""
    lines = []
    point = 0
    while point < len(level) - 1:
        slopes = (factor[point + 1 :] - factor[point]) / (level[point + 1 :] - level[point])
        slope = slopes.max()
        if slope * level[-1] > _FLAT * np.abs(factor).max():
            lines.append((factor[point] - slope * level[point], slope))
        point += 1 + int(np.flatnonzero(slopes >= slope * (1 - 1e-12))[-1])
    chosen = np.linspace(0, len(lines) - 1, min(len(lines), _MOST_PLANES)).round().astype(int)
    return np.reshape(lines, (-1, 2))[chosen]
