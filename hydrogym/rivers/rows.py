"""What an agent sees of any river: a row of figures without units for each lake. docs/rivers.md explains each.

Water is counted in the lake's own mean flow, a price in the mean price, and the worth of water in what the river's best
plant makes of a unit at the mean price.
"""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array

WINDOWS = np.array([0, 1, 2, 3, 5, 9, 14, 21, 33, 52])  # their edges, in periods from now
END_PARTS = 3
MEMORY_LAG = 8
LIMIT = 100.0  # on the size of an entry

_FIXED = (
    *("storage", "mean_flow", "energy", "plant", "gate", "decides_first", "bypass", "min_flow_cost", "min_level_cost"),
    *("price_spread", "price_skew", "price_persistence", "price_memory"),
    *("inflow_spread", "inflow_persistence", "correlation"),
)
_SERIES = ("price", "inflow", "availability", "min_flow", "min_level", "max_level")
ENTRIES = (
    "level",
    "time_left",
    *_FIXED,
    *(f"end_value:{part}" for part in range(END_PARTS)),
    *(f"{series}:{ahead}" for series in _SERIES for ahead in WINDOWS[:-1]),
)
"""The names of the entries of a lake's row."""

FIXED = slice(ENTRIES.index(_FIXED[0]), ENTRIES.index(_FIXED[-1]) + 1)


@functools.cache
def entries_of(name: str) -> int | slice:
    """Where a figure lies in a row, or all windows of a series."""
    if name in ENTRIES:
        return ENTRIES.index(name)
    found = [number for number, entry in enumerate(ENTRIES) if entry.startswith(f"{name}:")]
    return slice(found[0], found[-1] + 1)


class Expected(NamedTuple):
    """What is expected at one time. Each may have a batch as a first axis."""

    price: Array  # (lakes, periods left), like the next: what each period's flows are paid
    inflow: Array
    terminal_value: Array  # (lakes,)


@dataclass(frozen=True, eq=False, repr=False)
class LakeTable:
    """Each lake of some rivers, with one plant and one gate that lead to the lake below. Units are the task's."""

    river: Array  # (lakes,), like the next eleven. It never falls
    below: Array  # OUTSIDE at the sea
    capacity: Array
    mean_flow: Array  # a period, with what comes from above
    mean_price: Array
    energy: Array
    plant: Array  # its most flow, like the next
    gate: Array
    decides_first: Array
    bypass: Array  # whether only the gate counts towards the minimum flow
    min_flow_cost: Array
    min_level_cost: Array
    end_bonus: Array  # (lakes, END_PARTS): what the end blocks pay for a unit in each part, from the bottom up
    spreads: Array  # (lakes, 7): from `spreads_of`
    availability: Array  # (lakes, T - 1), like the next three: of the plant
    min_flow: Array
    min_level: Array  # at the period's end, like the next
    max_level: Array

    def largest(self, figures: Array) -> Array:
        """(lakes,): the largest in each one's river."""
        return np.maximum.reduceat(figures, np.unique(self.river, return_index=True)[1])[self.river]

    @cached_property
    def worth(self) -> Array:
        """(lakes,): the unit for the worth of water."""
        return self.mean_price * self.largest(self.energy)

    @cached_property
    def _fixed(self) -> Array:
        figures = [
            self.capacity / self.mean_flow,
            self.mean_flow / self.largest(self.mean_flow),
            self.energy / self.largest(self.energy),
            self.plant / self.mean_flow,
            self.gate / self.mean_flow,
            self.decides_first,
            self.bypass,
            self.min_flow_cost / self.worth,
            self.min_level_cost / self.worth,
            self.spreads,
        ]
        return np.column_stack(figures)

    def rows(self, stage: int, level: Array, outlook: Expected) -> Array:
        """(..., lakes, entries), from `level: (..., lakes)`."""
        left = outlook.price.shape[-1]
        means = _window_means(min(left, int(WINDOWS[-1])))
        ahead = slice(stage, stage + len(means))
        mean_flow = self.mean_flow[:, None]
        capacity = self.capacity[:, None]
        figures = {
            "level": level / self.capacity,
            "time_left": len(means) / WINDOWS[-1],
            "end_value": (outlook.terminal_value[..., None] + self.end_bonus) / self.worth[:, None],
            "price": _by_window(outlook.price, means) / self.mean_price[:, None],
            "inflow": _by_window(outlook.inflow, means) / mean_flow,
            "availability": self.availability[:, ahead] @ means,
            "min_flow": self.min_flow[:, ahead] @ means / mean_flow,
            "min_level": self.min_level[:, ahead] @ means / capacity,
            "max_level": self.max_level[:, ahead] @ means / capacity,
        }
        rows = np.empty((*level.shape, len(ENTRIES)), dtype=np.float32)
        rows[..., FIXED] = self._fixed
        for name, values in figures.items():
            rows[..., entries_of(name)] = values
        return rows.clip(-LIMIT, LIMIT, out=rows)


@functools.cache
def _window_means(periods: int) -> Array:
    """(periods, windows): the weights of each window's mean. One that lies past the end has the last period."""
    first = np.minimum(WINDOWS[:-1], periods - 1)
    inside = (first <= np.arange(periods)[:, None]) & (np.arange(periods)[:, None] < WINDOWS[1:])
    return inside / inside.sum(axis=0)


def _by_window(series: Array, means: Array) -> Array:
    return (series[..., : len(means)].reshape(-1, len(means)) @ means).reshape(*series.shape[:-1], -1)


def spreads_of(
    price: Array, next_price: Array, later_price: Array, inflow: Array, next_inflow: Array, chance: Array
) -> Array:
    """(lakes, 7): the entries from `price_spread` to `correlation`.

    The tables are (lakes, cases), and hold the shares by which figures lie above the usual. A later one may be an
    expectation.
    """
    price_variance = price**2 @ chance + 1e-12
    inflow_variance = inflow**2 @ chance + 1e-12
    figures = [
        np.sqrt(price_variance),
        price**3 @ chance / price_variance**1.5,
        price * next_price @ chance / price_variance,
        price * later_price @ chance / price_variance,
        np.sqrt(inflow_variance),
        inflow * next_inflow @ chance / inflow_variance,
        price * inflow @ chance / np.sqrt(price_variance * inflow_variance),
    ]
    return np.column_stack(figures)
