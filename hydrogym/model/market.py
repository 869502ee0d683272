"""A market: areas with a demand, and the supplies, buyers and lines that balance them.

Those three are all *trades*. A trade runs between two limits, adds energy to an area or takes it from one, and costs
`cost` + `price_factor` x S(t) a unit. A buyer's cost is negative.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrogym.support.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Market:
    areas: tuple[str, ...]
    delivery: Array  # (areas, waterways): the energy that a unit of flow brings
    member: Array  # (waterways,): the area of each, or -1
    demand: Array  # (T - 1, areas): 0 where a signal gives it
    signals: tuple[str, ...]
    signalled: Array  # (signals,): the area whose demand each one is
    deficit_cost: Array  # (areas,), like the next. Infinite where there can be no deficit
    surplus_cost: Array
    effect: Array  # (areas, trades): 1 where a trade adds energy, and -1 where it takes some
    least: Array  # (T - 1, trades), like the next three
    most: Array
    cost: Array
    price_factor: Array
    reach: Array  # (trades,): more than a cheapest clearing ever needs
    prices: tuple[float, float] = (0.0, 0.0)  # the lowest and the highest S(t)
    size: float = 1.0  # the energy that a usual period moves

    def figures(self) -> list[Array]:
        """For fingerprints."""
        areas = [self.member, self.demand, self.signalled, self.deficit_cost, self.surplus_cost]
        return [*areas, self.effect, self.least, self.most, self.cost, self.price_factor]

    @cached_property
    def side(self) -> Array:
        """(trades,): 1 for a supply, -1 for a buyer, and 0 for a line."""
        return self.effect.sum(axis=0)

    @cached_property
    def offers(self) -> Array:
        """(2, trades): the lowest and the highest price at which a supply or a buyer ever trades."""
        asked = self.side * (self.cost + self.price_factor * np.reshape(self.prices, (2, 1, 1)))
        return np.array([asked.min(axis=(0, 1)), asked.max(axis=(0, 1))])

    @property
    def usual_offer(self) -> float:
        """The middle one of the supplies' and buyers' prices, or 0 if there are none."""
        return _middle(np.abs(self.offers).mean(axis=0))

    @property
    def usual_price(self) -> float:
        return self.usual_offer or _middle(self.deficit_cost) or _middle(self.surplus_cost) or 1.0

    @property
    def highest_price(self) -> float:
        """No area's price is further from zero."""
        ends = np.concatenate([self.offers.ravel(), self.deficit_cost[self.deficit_cost < np.inf], self.surplus_cost])
        return float(np.abs(ends).max() + self.cost.max(axis=0) @ (self.side == 0))

    @property
    def unit(self) -> float:
        """The energy that a unit of water brings, roughly. It is a power of two, so that scaling rounds nothing."""
        energies = np.abs(self.delivery[self.delivery != 0])
        return 2.0 ** round(np.log2(np.median(energies))) if len(energies) else 1.0

    def onward(self, stage: int) -> "Market":
        return self.in_periods(slice(stage, None)) if stage else self

    def in_periods(self, periods: slice | Array) -> "Market":
        tables = ("demand", "least", "most", "cost", "price_factor")
        return dataclasses.replace(self, **{name: getattr(self, name)[periods] for name in tables})

    def with_a_little_more_demand(self, periods: slice = slice(None)) -> "Market":
        """So that where an area's price could be any in a range, it is what one more unit would cost."""
        demand = self.demand.copy()
        demand[periods, self.deficit_cost < np.inf] += 1e-6 * self.size
        return dataclasses.replace(self, demand=demand)

    def part(self, waterways: Array) -> "Market":
        return dataclasses.replace(self, delivery=self.delivery[:, waterways], member=self.member[waterways])

    def within_reach(self, most_flow: Array, prices: tuple[float, float], signals: Array) -> "Market":
        """Find `reach` and `size`, given the range of S(t), and that of the signals as `(2, signals)`.

        A limit of 1e12 that means none would magnify rounding. But a buyer takes no more than what is made anyway and
        what is offered below its price, and a supply likewise.
        """
        priced = dataclasses.replace(self, prices=prices)
        lowest, highest = priced.offers
        most = self.most.max(axis=0)
        least = self.least.max(axis=0)
        demand = np.array([self.demand.min(axis=0), self.demand.max(axis=0)])
        demand[:, self.signalled] = signals
        made = self.delivery.clip(min=0) @ most_flow + self.effect.clip(min=0) @ least + (-demand[0]).clip(min=0)
        used = (-self.delivery).clip(min=0) @ most_flow + demand[1].clip(min=0)

        sells = self.effect * (self.side > 0)
        buys = -self.effect * (self.side < 0)
        line = self.side == 0
        pays = lowest[:, None] < highest  # (supply, buyer)
        sources = np.where(self.deficit_cost[:, None] < highest, np.inf, made[:, None] + (sells * most) @ pays)
        sinks = np.where(lowest < -self.surplus_cost[:, None], np.inf, used[:, None] + (buys * most) @ pays.T)
        imports, exports = ((sign * self.effect).clip(min=0) @ (most * line) for sign in (1, -1))

        def through_lines(amounts: Array, lines: Array) -> Array:
            own = np.abs(self.effect).argmax(axis=0)
            return np.minimum(amounts.sum(axis=0), amounts[own, np.arange(len(own))] + lines[own])

        needed = np.where(self.side > 0, least + through_lines(sinks, exports), through_lines(sources, imports))
        needed = np.minimum(needed, most)
        needed[line] = made.sum() + used.sum() + needed[~line].sum()
        size = float(max(made.sum(), used.sum()) or needed.max(initial=0) or 1)
        return dataclasses.replace(priced, reach=2 * needed + size, size=size)


def _middle(prices: Array) -> float:
    found = prices[(prices > 0) & (prices < np.inf)]
    return float(np.quantile(found, 0.5, method="lower")) if len(found) else 0.0
