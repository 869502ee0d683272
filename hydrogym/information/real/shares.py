"""The shares in which a chain's states stand for real figures.

A figure between two states counts as both, in the shares that keep it as their mean. So the belief moves smoothly
with the figures, and is exact on a state. Series that order the states alike form one *axis*. With several axes the
shares multiply. What falls on a combination that no state has goes to the states near by.

A fitted chain is no such grid: its prices lean with the inflow, and its rivers part. But it has a *ladder* of prices
for each set of inflows. So the inflows are placed first, and then the price on the ladder that they give.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array

_TILTS = 4
_NEAR_ENOUGH = 1e-3  # a squared distance, in shares of the states' range, that is not worth tilting the shares for


class _Axis(NamedTuple):
    rank: Array  # (states,): the place of each along the axis
    columns: list[int]


class Ladders(NamedTuple):
    """A ladder is the states that differ only in their price, or not at all."""

    ladder: Array  # (states,), like the next. It is -1 for a state that nothing leads to
    rung: Array
    prices: slice  # among the series

    @classmethod
    def of(cls, shown: Array, prices: slice, is_entered: Array) -> "Ladders | None":
        """None where the ladders differ in length, and for a plain grid. `shown` is (states, stages, series)."""
        figures = np.nan_to_num(shown[is_entered])
        others = figures[:, :, prices.stop :]
        ladder = _numbered(others)
        price_row = _numbered(figures[:, :, prices])
        height = figures[:, :, prices].mean(axis=(1, 2))
        rung = np.empty(len(figures), dtype=int)
        for number in range(ladder.max() + 1):
            rung[ladder == number] = np.unique(height[ladder == number], return_inverse=True)[1]
        rungs = rung.max() + 1
        places = ladder * rungs + rung
        is_full = len(set(places)) == len(set(zip(places, price_row, strict=True))) == (ladder.max() + 1) * rungs
        is_a_grid = price_row.max() < rungs and len(_axes(others.mean(axis=1))) <= 1
        if rungs == 1 or not is_full or is_a_grid:
            return None
        of_all = np.full((2, len(shown)), -1)
        of_all[:, is_entered] = ladder, rung
        return cls(of_all[0], of_all[1], prices)

    def shares(
        self, possible: Array, model: Array, groups: Sequence[slice], real: Array, chances: Array
    ) -> tuple[Array, Array] | None:
        """As `shares_of`, for the `possible` states, with `chances: (paths, states)` before today's figures.

        None where those states do not make whole ladders whose prices rise.
        """
        if self.ladder[possible].min() < 0:
            return None
        _, example, ladder = np.unique(self.ladder[possible], return_index=True, return_inverse=True)
        rung = self.rung[possible]
        rungs = self.rung.max() + 1
        price = np.full((len(example), rungs, self.prices.stop), np.nan)
        price[ladder, rung] = model[:, self.prices]
        is_priced = bool(price.any())
        if is_priced and not (np.diff(price, axis=1) > 0).all():
            return None

        others = model[example]
        others[:, self.prices] = 0
        share, alike = shares_of(others, groups, real, keeping_means=True)
        if not is_priced:
            return share, alike[ladder]
        chance = chances @ np.eye(len(example))[ladder]
        of_ladders = chance * (share / (chance @ np.eye(share.shape[1])[alike]))[:, alike]
        steps = np.tensordot(of_ladders, price, axes=1)  # (paths, rungs, prices)
        climbed = (real[:, None, self.prices] - steps[:, :-1]) / np.diff(steps, axis=1)
        place = climbed.clip(0, 1).sum(axis=1).mean(axis=1)
        of_rungs = np.maximum(1 - np.abs(place[:, None] - np.arange(rungs)), 0)
        joint = (share[:, :, None] * of_rungs[:, None]).reshape(len(real), -1)
        return np.where(joint < 1e-12, 0, joint), alike[ladder] * rungs + rung


def _numbered(tables: Array) -> Array:
    """A number for each, which equal ones share."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(table.tobytes(), len(numbers)) for table in tables])


def shares_of(model: Array, groups: Sequence[slice], real: Array, keeping_means: bool = False) -> tuple[Array, Array]:
    """`(paths, sets)` for the sets of states that look alike in `model: (states, series)`, and each state's set.

    With `keeping_means`, shares that went to the states near by are moved until their mean is the real figures.
    """
    axes = _axes(model)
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


def _axes(model: Array) -> list[_Axis]:
    axes: dict[bytes, _Axis] = {}
    for column in np.flatnonzero(np.ptp(model, axis=0)).tolist():
        rank = np.searchsorted(np.unique(model[:, column]), model[:, column])
        key = min(rank.tobytes(), (rank.max() - rank).tobytes())  # a series may fall where another rises
        axes.setdefault(key, _Axis(rank, [])).columns.append(column)
    return list(axes.values())


def _place(real: Array, values: Array, rank: Array) -> Array:
    """Between the ranks of the two nearest states, or at the last one."""
    order = np.argsort(values)
    return np.interp(real, values[order], rank[order])
