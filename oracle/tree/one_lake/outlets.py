"""What one lake's releases earn, as outlets that each pay one price for up to some amount.

The outlets start as the flows. A *set* is a column that sums some flows and has one kink, such as a minimum flow. It
adds its cost to the price of the best water through those flows, up to the kink, which splits one outlet in two. Taking
the smallest sets first is exact as long as any two sets are apart or one holds the other.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.lp.stage import Stage
from hydrogym.support.arrays import Array


class Sets(NamedTuple):
    column: Array  # (sets,), the smallest first
    covers: Array  # (sets, flows)
    cost: Array  # (sets,)
    least: Array  # (T, sets)


class Outlets(NamedTuple):
    pays: Array  # (batch, outlets), like the next two
    length: Array
    waterway: Array
    sets: Sets
    marginal: Array  # (batch, sets): what the last unit of each paid without its cost

    def flows(self, released: Array) -> Array:
        """(batch, waterways), from `released: (batch, outlets)`."""
        if not len(self.sets.cost):
            return released
        waterways = range(self.sets.covers.shape[1])
        return np.column_stack([(released * (self.waterway == k)).sum(axis=1) for k in waterways])

    def set_prices(self, water_value: Array) -> Array:
        """(batch, sets): the multipliers that go with the value of the water at hand, `water_value: (batch,)`."""
        covers = self.sets.covers
        prices = np.zeros(self.marginal.shape)
        for m in reversed(range(len(covers))):
            outer = prices @ (covers @ covers[m] > 0)
            prices[:, m] = np.clip(water_value - outer - self.marginal[:, m], 0, self.sets.cost[m])
        return prices


def is_single_reservoir(stage: Stage) -> bool:
    """Whether the stage is one level, with flows out of it that can be stated as outlets."""
    if len(stage.left) > 1 or stage.draw != stage.left or stage.high[:, stage.columns("shortfall")].any():
        return False
    if stage.of_noise.shape[1] > 1 or (stage.kinks.applies != (stage.kinks.level > 0)).any():
        return False
    plain = [*range(stage.flows), *stage.columns("shortfall"), *stage.level, *stage.spill, *stage.left]
    others = np.setdiff1d(np.arange(len(stage.name)), plain)
    sets = _sets(stage)
    unlimited = np.isinf(stage.low[:, others]).all() and np.isinf(stage.high[:, others]).all()
    held = [*stage.level, *stage.left, *others]
    spill_gain = stage.gain[:, stage.spill]
    unpaid = not stage.gain[:, held].any() and not stage.per_price[:-1, held].any()
    unpaid &= bool(np.isin(spill_gain, [spill_gain[0, 0], 0]).all()) and not stage.low[:, : stage.flows].any()
    sums_of_flows = np.isin(sets.covers, (0, 1)).all() and not stage.sums[others, stage.flows :].any()
    common = sets.covers @ sets.covers.T
    size = sets.covers.sum(axis=1)
    nested = ((common == 0) | (common == np.minimum.outer(size, size))).all()
    return bool(np.array_equal(others, np.sort(sets.column)) and unlimited and unpaid and sums_of_flows and nested)


def _sets(stage: Stage) -> Sets:
    kinks = np.flatnonzero(stage.kinks.column != stage.level)
    covers = stage.sums[stage.kinks.column[kinks], : stage.flows]
    order = np.argsort(covers.sum(axis=1), kind="stable")
    kinks = kinks[order]
    return Sets(stage.kinks.column[kinks], covers[order], stage.kinks.cost[kinks], stage.kinks.level[:, kinks])


def outlets_at(stage: Stage, time: int | Array, price: Array) -> Outlets:
    """`price: (batch, 1 or flows)`, and one time or one for each row."""
    flows = slice(stage.flows)
    rows = np.arange(len(price))
    sets = _sets(stage)
    pays = stage.per_price[time, flows] * price + stage.gain[time, flows]
    length = np.array(np.broadcast_to(stage.high[time, flows], pays.shape), order="C")
    waterway = np.broadcast_to(np.arange(stage.flows), pays.shape)
    least = np.broadcast_to(sets.least[time], (len(price), len(sets.cost)))
    marginal = np.empty(least.shape)
    for m, cost in enumerate(sets.cost):
        counts = sets.covers[m, waterway] > 0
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
        pays = pays + whole * cost
        pays, length, waterway = (np.column_stack(pair) for pair in zip((pays, length, waterway), added, strict=True))
    return Outlets(np.ascontiguousarray(pays), length, waterway, sets, marginal)
