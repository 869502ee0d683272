"""Bring a market's huge costs down to where they no longer swamp the others, without changing how it clears.

A clearing is a flow of least cost through the lines. It is optimal unless some energy could be moved from one offer to
another at a gain. So all that counts of two huge costs is their order, and their difference where lines cost less than
that. The deficit, the surplus and the supplies keep both.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from hydrogym.model.market import Market
from hydrogym.support.arrays import Array

_HUGE = 1e4  # times the usual offer, which may itself be no more than this


class Compression(NamedTuple):
    market: Market  # with the lower costs
    low: Array  # (huge costs,), rising: what each has become
    true: Array
    room: float  # lines never move a price this far

    def true_prices(self, price: Array) -> Array:
        nearest = np.searchsorted(self.low, np.abs(price) + self.room, side="right")
        low, true = (np.append(0, costs)[nearest] for costs in (self.low, self.true))
        return np.sign(price) * (true + (np.abs(price) - low))


def compressed(market: Market) -> Compression:
    is_supply = market.side > 0
    is_line = market.side == 0
    costs = np.concatenate([market.deficit_cost, market.surplus_cost, market.cost[:, is_supply].ravel()])
    costs = costs[(costs > 0) & (costs < np.inf)]
    varying = np.abs(market.price_factor).max(initial=0) * np.abs(market.prices).max()
    room = varying + market.cost[:, is_line].max(axis=0).sum()
    others = np.abs(market.cost[:, ~is_supply]).max(initial=0) - market.cost.min(initial=0)
    threshold = _HUGE * min(market.usual_offer or 1, _HUGE) + others + room
    true = np.unique(costs[costs > threshold])
    if not len(true):
        return Compression(market, true, true, 0.0)
    room = max(room, threshold)
    low = np.minimum(np.diff(true, prepend=0), 4 * room).cumsum()

    def lowered(cost: Array) -> Array:
        is_huge = (cost > threshold) & (cost < np.inf)
        return np.where(is_huge, low[np.searchsorted(true, cost).clip(max=len(true) - 1)], cost)

    cheaper = dataclasses.replace(
        market,
        deficit_cost=lowered(market.deficit_cost),
        surplus_cost=lowered(market.surplus_cost),
        cost=np.where(is_supply, lowered(market.cost), market.cost),
    )
    return Compression(cheaper, low, true, float(room))
