"""A market's columns of a `Stage`. They count energy in `unit`, and belong to the part of the reservoir `owner`.

The trades that stay apart from a merit order are chosen. Each area has a row: the energy that waterways and those
trades bring to it, less the demand that a signal gives. Its merit order is that row's kinks.
"""

import numpy as np

from hydrogym.lp.columns.groups import Columns, Kinks, deciding, until_the_end
from hydrogym.lp.merit_order import MeritOrder, is_apart, merit_order
from hydrogym.model.market import Market
from hydrogym.support.arrays import Array


def trade_columns(market: Market, trade: Array, owner: int, unit: float) -> Columns:
    apart = is_apart(market)

    def over_time(table: Array) -> Array:
        return until_the_end(table[:, apart], 0)

    return Columns(
        "trade",
        np.full(len(trade), owner),
        trade,
        low=over_time(market.least / unit),
        high=over_time(np.minimum(market.most, market.reach) / unit),
        gain=over_time(-market.cost * unit),
        per_price=over_time(-market.price_factor * unit),
    )


def area_columns(market: Market, trade: Array, brought: Array, owner: int, unit: float) -> Columns:
    """`brought: (areas, terms)` is the waterways' energy, less the demand that a signal gives."""
    orders = [merit_order(market, area) for area in range(len(market.areas))]
    kinks = Kinks.none(len(market.demand) + 1)
    for area, order in enumerate(orders):
        kinks = kinks.joined(_merit_kinks(order, area, unit))
    deficit_below = np.column_stack([order.level[:, -1] for order in orders]) / unit
    allows_deficit = market.deficit_cost < np.inf
    return Columns(
        "area",
        np.full(len(orders), owner),
        brought / unit + market.effect[:, is_apart(market)] @ trade,
        low=until_the_end(np.where(allows_deficit, -np.inf, deficit_below), -np.inf),
        gain=-market.surplus_cost * unit,
        kinks=kinks,
        constant=np.append(sum(order.constant for order in orders), 0),
    )


def _merit_kinks(order: MeritOrder, area: int, unit: float) -> Kinks:
    (steps,) = np.nonzero((order.step > 0) & (order.step < np.inf))
    level = until_the_end(order.level[:, steps] / unit, 0)
    return Kinks(
        name=np.full(len(steps), "merit"),
        column=np.full(len(steps), area),
        cost=order.step[steps] * unit,
        level=level,
        applies=np.broadcast_to(deciding(len(level)), level.shape),
    )
