"""A lake's level curve, `(points, 2)`, which ties heights in metres to water. Both rise."""

import numpy as np

from hydrogym.support.arrays import Array

NEEDS_A_CURVE = "is a height. Give the lake a `level_curve`, which ties heights to water, or give the water in store"


def _along(values: Array | float, known: Array, wanted: Array) -> Array:
    """Straight between the points, and straight on beyond the first and the last."""
    piece = np.clip(np.searchsorted(known, values) - 1, 0, len(known) - 2)
    return wanted[piece] + (values - known[piece]) * np.diff(wanted)[piece] / np.diff(known)[piece]


def water_at(curve: Array, height: Array | float) -> Array:
    return _along(height, curve[:, 0], curve[:, 1])


def height_at(curve: Array, water: Array | float) -> Array:
    return _along(water, curve[:, 1], curve[:, 0])


def fault_of_height(curve: Array | None, height: float, text: str) -> str | None:
    """Why a height that was typed as `text` cannot be turned into water."""
    if curve is None:
        return f"{text!r} {NEEDS_A_CURVE}"
    if not curve[0, 0] - 1e-6 <= height <= curve[-1, 0] + 1e-6:
        return f"{text!r} is outside the level_curve, which runs from {curve[0, 0]:g} to {curve[-1, 0]:g} m"
    return None
