"""What one lake's releases earn, as outlets that each pay one price for up to some amount.

Without minimum flows the outlets are the waterways. A minimum flow adds its cost to the price of the best water
through its waterways, up to the minimum, which splits one outlet in two. Taking the smallest sets first is exact as
long as any two sets are apart or one holds the other.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.model.system import System
from hydrogym.support.arrays import Array


class Outlets(NamedTuple):
    pays: Array  # (batch, outlets), like the next two
    length: Array
    waterway: Array
    marginal: Array  # (batch, minimum flows): what the last unit of each minimum paid without its cost
    owed: Array  # (batch,): the cost of the minimum flows if nothing is released


def is_single_reservoir(system: System) -> bool:
    """Whether the system is one reservoir whose releases can be stated as outlets."""
    covers = system.operating.covers
    common, size = covers @ covers.T, covers.sum(axis=1)
    nested = ((common == 0) | (common == np.minimum.outer(size, size))).all()
    return len(system.reservoirs) == 1 and not len(system.shared) and bool(system.draw.all() and nested)


def _smallest_first(system: System) -> Array:
    return np.argsort(system.operating.covers.sum(axis=1), kind="stable")


def outlets_at(system: System, stage: int | Array, price: Array) -> Outlets:
    """`price: (batch, 1)`, and one stage or one for each row."""
    rules, rows, pays = system.operating, np.arange(len(price)), system.unit_earnings(stage, price)
    length = np.array(np.broadcast_to(system.open_flow[stage], pays.shape), order="C")
    waterway = np.broadcast_to(np.arange(pays.shape[1]), pays.shape)
    least = np.broadcast_to(rules.min_flow[stage], (len(price), len(rules.covers)))
    marginal = np.empty(least.shape)
    for m in _smallest_first(system):
        counts = rules.covers[m, waterway] > 0
        order = np.argsort(np.where(counts, -pays, np.inf), axis=1, kind="stable")
        pays, length, waterway, counts = (
            np.take_along_axis(a, order, axis=1) for a in (pays, length, waterway, counts)
        )
        through = (length * counts).cumsum(axis=1)
        whole = counts & (through < least[:, m, None])
        split = np.minimum(whole.sum(axis=1), counts.sum(axis=1) - 1)
        rest = np.maximum(through[rows, split] - least[:, m], 0)
        marginal[:, m] = np.where(whole[rows, split], -np.inf, pays[rows, split])
        added = (pays[rows, split], rest, waterway[rows, split])
        whole[rows, split] = True
        length[rows, split] = np.maximum(length[rows, split] - rest, 0)
        pays = pays + whole * rules.min_flow_cost[m]
        pays, length, waterway = (np.column_stack(pair) for pair in zip((pays, length, waterway), added, strict=True))
    return Outlets(np.ascontiguousarray(pays), length, waterway, marginal, least @ rules.min_flow_cost)


def waterway_flows(system: System, outlets: Outlets, released: Array) -> Array:
    """(batch, waterways), from `released: (batch, outlets)`."""
    if not len(system.operating.covers):
        return released
    return np.column_stack([(released * (outlets.waterway == k)).sum(axis=1) for k in range(len(system.waterways))])


def minimum_flow_prices(system: System, outlets: Outlets, water_value: Array) -> Array:
    """(batch, minimum flows): the multipliers that go with the value of the water at hand, `water_value: (batch,)`."""
    rules, prices = system.operating, np.zeros(outlets.marginal.shape)
    for m in _smallest_first(system)[::-1]:
        outer = prices @ (rules.covers @ rules.covers[m] > 0)
        prices[:, m] = np.clip(water_value - outer - outlets.marginal[:, m], 0, rules.min_flow_cost[m])
    return prices
