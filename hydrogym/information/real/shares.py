"""The shares in which a chain's states stand for real figures.

A figure between two states counts as both, in the shares that keep it as their mean. So the belief moves smoothly
with the figures, and is exact on a state. Series that order the states alike form one *axis*. With several axes the
shares multiply. What falls on a combination that no state has goes to the states near by.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array

AFRESH = 1e-9  # history can make a jump that the model rules out, and the belief then starts afresh
_TILTS = 4
_NEAR_ENOUGH = 1e-3  # a squared distance, in shares of the states' range, that is not worth tilting the shares for


class Axis(NamedTuple):
    rank: Array  # (states,): the place of each along the axis
    columns: list[int]


def shares_of(model: Array, groups: Sequence[slice], real: Array, keeping_means: bool = False) -> tuple[Array, Array]:
    """`(paths, sets)` for the sets of states that look alike in `model: (states, series)`, and each state's set.

    With `keeping_means`, shares that went to the states near by are moved until their mean is the real figures.
    """
    axes = axes_of(model)
    if not axes:
        return np.ones((len(real), 1)), np.zeros(len(model), dtype=int)
    alike = np.zeros(len(model), dtype=int)
    for rank, _ in axes:
        _, example, alike = np.unique(alike * len(model) + rank, return_index=True, return_inverse=True)

    # The prices, the inflows and the signals count alike, and within each the series that vary more count more.
    spread = np.ptp(model, axis=0)
    weight = np.zeros(model.shape[1])
    for group in groups:
        weight[group] = spread[group] / (spread[group].sum() or 1)
    share = np.ones((len(real), len(example)))
    for rank, columns in axes:
        places = [_place(real[:, column], model[:, column], rank) for column in columns]
        place = weight[columns] @ np.array(places) / weight[columns].sum()
        share *= np.maximum(1 - np.abs(place[:, None] - rank[example]), 0)
    share[share < 1e-12] = 0

    missing = 1 - share.sum(axis=1, keepdims=True)
    if (missing > 1e-9).any():
        within = np.clip(real, model.min(axis=0), model.max(axis=0))
        distance = ((within[:, None] - model[example]) / np.where(spread > 0, spread, 1)) ** 2 @ weight + 1e-100
        nearness = (distance.min(axis=1, keepdims=True) / distance) ** 2
        share += missing * (missing > 1e-9) * nearness / nearness.sum(axis=1, keepdims=True)
        if keeping_means:
            scale = np.sqrt(weight) / np.where(spread > 0, spread, 1)
            share = _tilted(share, (model[example] - within[:, None]) * scale)
    return share, alike


def _tilted(share: Array, offsets: Array) -> Array:
    """Shares whose mean of `offsets: (paths, sets, series)` is 0, as far as the sets reach around it.

    Each round multiplies them by the linear function that would do it, and drops what turns negative.
    """
    damping = _NEAR_ENOUGH * np.eye(offsets.shape[2])
    for _ in range(_TILTS):
        miss = share[:, None] @ offsets
        centred = offsets - miss
        covariance = (centred * share[:, :, None]).swapaxes(1, 2) @ centred
        slope = np.linalg.solve(covariance + damping, miss.swapaxes(1, 2))
        share = share * np.maximum(1 - (centred @ slope)[:, :, 0], 0)
        share /= share.sum(axis=1, keepdims=True)
    return share


def axes_of(model: Array) -> list[Axis]:
    axes: dict[bytes, Axis] = {}
    for column in np.flatnonzero(np.ptp(model, axis=0)).tolist():
        rank = np.searchsorted(np.unique(model[:, column]), model[:, column])
        key = min(rank.tobytes(), (rank.max() - rank).tobytes())  # a series may fall where another rises
        axes.setdefault(key, Axis(rank, [])).columns.append(column)
    return list(axes.values())


def _place(real: Array, values: Array, rank: Array) -> Array:
    """Between the ranks of the two nearest states, or at the last one."""
    order = np.argsort(values)
    return np.interp(real, values[order], rank[order])
