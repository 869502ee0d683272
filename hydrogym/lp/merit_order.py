"""An area's supplies and buyers, as the worth of the energy that waterways, lines and other trades bring to it.

With plenty, every buyer is served, every supply is at its least, and the rest costs `surplus_cost`. As less comes, one
trade after another makes up for it, the cheapest first, and last of all the deficit. So each is one kink. A trade whose
price varies has no fixed place in that order, and stays *apart* as a column of its own, like a line.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.model.market import Market
from hydrogym.support.arrays import Array


class MeritOrder(NamedTuple):
    """One area's. Levels are the energy that it is brought, less the demand that a signal gives."""

    trade: Array  # (trades in it,)
    start: Array  # (T - 1, trades in it): what each does with plenty
    level: Array  # (T - 1, trades in it + 1): each makes up for what is lacking from its own level down to the next
    step: Array  # (trades in it + 1,): by how much the price rises at each level. The last is the deficit's
    constant: Array  # (T - 1,): the worth is this, less the surplus cost of the level, less what the kinks cost

    def amounts(self, market: Market, period: Array, level: Array) -> Array:
        """(batch, trades in it)."""
        levels = self.level[period]
        made_up = np.clip(levels[:, :-1] - level[:, None], 0, -np.diff(levels))
        return self.start[period] + market.side[self.trade] * made_up


def is_apart(market: Market) -> Array:
    """(trades,)."""
    return (market.side == 0) | market.price_factor.any(axis=0) | (market.cost != market.cost[0]).any(axis=0)


def merit_order(market: Market, area: int) -> MeritOrder:
    (trade,) = np.nonzero((market.effect[area] != 0) & ~is_apart(market))
    trade = trade[np.argsort(market.side[trade] * market.cost[0, trade], kind="stable")]
    side = market.side[trade]
    cost = market.cost[0, trade]
    least = market.least[:, trade]
    most = np.minimum(market.most, market.reach)[:, trade]
    price = side * cost
    lowest = -market.surplus_cost[area]
    highest = market.deficit_cost[area]

    # One that is cheaper than any price always makes up all that it can, and one that is dearer never any.
    start = np.where((side > 0) == (price < lowest), most, least)
    length = (most - least) * ((lowest <= price) & (price <= highest))
    top = market.demand[:, area] - start @ side
    return MeritOrder(
        trade=trade,
        start=start,
        level=top[:, None] - np.pad(length.cumsum(axis=1), ((0, 0), (1, 0))),
        step=np.diff(price.clip(lowest, highest), prepend=lowest, append=highest),
        constant=-start @ cost - lowest * top,
    )
