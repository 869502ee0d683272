"""The Kalman filter of factors that are seen without error, in square-root form.

The factors are z = m + S η, where m is the filter's mean and η is standard normal and unknown. A step adds noise:

    z' = A m + [A S, L] (η, w),    with L Lᵀ the noise's covariance and w standard normal.

Each series that is seen reveals one direction of (η, w), unless those before it have. Turning (η, w) so that these
directions come first splits it into the innovations ε and the new η, which are independent. So

    m' = A m + G ε,

and all that is seen is a function of m'. No matrix is inverted, so singular covariances are no special case.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array

_ROUNDING = 1e-12  # a direction this small, for the size of what it was computed from, is none


class Update(NamedTuple):
    """One stage of the filter. It is the same on every path."""

    surprise: Array  # G: (factors, innovations)
    unknown: Array  # S: (factors, unknowns)
    turn: Array  # (innovations + unknowns, unknowns before + draws): orthonormal rows that give ε and the new η
    gains: Array  # (series, factors): what m gains for each unit by which a series, in turn, differs from m's


def root(covariance: Array) -> Array:
    """L, with as few columns as the covariance's rank."""
    sizes = np.sqrt(np.maximum(covariance.diagonal(), 0))
    units = np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
    return (sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0)))[:, values > _ROUNDING]


def run_filter(start: Array, transition: Array, noise: Array, seen: Array) -> list[Update]:
    """`seen: (T, series, factors)` has the weights of each series, and zeros where it has no value."""
    updates = [_update(root(start), seen[0])]
    for matrix, covariance, weights in zip(transition, noise, seen[1:], strict=True):
        updates.append(_update(np.hstack([matrix @ updates[-1].unknown, root(covariance)]), weights))
    return updates


def _update(spread: Array, seen: Array) -> Update:
    sizes = np.linalg.norm(spread, axis=1)
    left = spread
    revealed = np.zeros((0, spread.shape[1]))
    gains = np.zeros(seen.shape)
    for series, weights in enumerate(seen):
        direction = weights @ left
        direction -= revealed.T @ (revealed @ direction)
        if (length := np.linalg.norm(direction)) > _ROUNDING * np.abs(weights) @ sizes:
            revealed = np.vstack([revealed, direction / length])
            gains[series] = left @ direction / length**2
            left = left - np.outer(left @ revealed[-1], revealed[-1])
    _, lengths, rest = np.linalg.svd(left / np.where(sizes > 0, sizes, 1)[:, None], full_matrices=False)
    rest = rest[lengths > _ROUNDING]
    rest = rest * np.sign(rest[np.arange(len(rest)), np.abs(rest).argmax(axis=1)])[:, None] if len(rest) else rest
    return Update(spread @ revealed.T, left @ rest.T, np.vstack([revealed, rest]), gains)
