"""The state: all that a period hands on to the next.

The lakes' levels come first. Every later entry moves on by a linear rule, and may deliver water to a lake:

    state after a period = keeps · state before + adds · flows

For a level that is the rule before any inflow, spill or shortfall. Solvers, the certificate, cuts and learners go by
the layout, and never ask what an entry means.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array

WATER, FLOW = "water", "water a period"  # the units of entries


class Entries(NamedTuple):
    """The entries of one kind."""

    names: tuple[str, ...]
    unit: str
    high: Array  # (entries,), like the next two. The lower limit is 0
    initial: Array
    owner: Array
    keeps: Array  # (entries, entries)
    adds: Array  # (entries, waterways)
    delivers: Array  # (reservoirs, entries): what a unit of each brings to each lake in the period


@dataclass(frozen=True, eq=False, repr=False)
class StateLayout:
    lakes: int
    names: tuple[str, ...]
    units: tuple[str, ...]
    low: Array  # (entries,), like the next three
    high: Array
    initial: Array
    owner: Array  # the lake whose part it belongs to. An amount of WATER is in that lake, or on its way there
    keeps: Array  # (entries, entries)
    adds: Array  # (entries, waterways)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_levels_alone(self) -> bool:
        return len(self) == self.lakes

    @cached_property
    def delivers(self) -> Array:
        """(reservoirs, entries): what a unit of each brings to each lake in the period, beside its own level."""
        return self.keeps[: self.lakes] - np.eye(self.lakes, len(self))

    @cached_property
    def ends_in(self) -> Array:
        """(entries, reservoirs): 1 where an entry is water that is in a lake or on its way there."""
        is_water = np.array(self.units) == WATER
        return np.eye(self.lakes)[self.owner] * is_water[:, None]

    def moved(self, state: Array, flow: Array) -> Array:
        """(..., entries): the state after a period, before any inflow, spill or shortfall."""
        kept = state if self.is_levels_alone else state @ self.keeps.T
        return kept + flow @ self.adds.T

    def arriving(self, state: Array) -> Array:
        """(..., reservoirs): what `state: (..., entries)` brings to each lake in the period."""
        return state @ self.delivers.T

    def water_by_lake(self, state: Array) -> Array:
        """(..., reservoirs): what is in each lake or on its way there."""
        return state if self.is_levels_alone else state @ self.ends_in

    def with_levels(self, volume: Array, state: Array | None = None) -> Array:
        """(..., entries): `volume: (..., reservoirs)`, and the other entries of `state`, by default the first one."""
        others = (self.initial if state is None else state)[..., self.lakes :]
        return np.concatenate([volume, np.broadcast_to(others, (*volume.shape[:-1], others.shape[-1]))], axis=-1)

    def clipped(self, state: Array) -> Array:
        return np.clip(state, self.low, self.high)


def layout_of(levels: Entries, others: Sequence[Entries]) -> StateLayout:
    kinds = [levels, *others]
    lakes = len(levels.names)
    size = sum(len(kind.names) for kind in kinds)
    keeps = np.zeros((size, size))
    first = 0
    for kind in kinds:
        own = slice(first, first + len(kind.names))
        keeps[own, own] = kind.keeps
        keeps[:lakes, own] += kind.delivers
        first = own.stop
    return StateLayout(
        lakes=lakes,
        names=tuple(name for kind in kinds for name in kind.names),
        units=tuple(kind.unit for kind in kinds for _ in kind.names),
        low=np.zeros(size),
        high=np.concatenate([kind.high for kind in kinds]),
        initial=np.concatenate([kind.initial for kind in kinds]),
        owner=np.concatenate([kind.owner for kind in kinds]),
        keeps=keeps,
        adds=np.vstack([kind.adds for kind in kinds]),
    )


def padded(by_lake: Array, entries: int) -> Array:
    """(..., entries): figures for the levels, with 0 for the other entries of a state."""
    missing = entries - by_lake.shape[-1]
    if not missing:
        return by_lake
    return np.concatenate([by_lake, np.zeros((*by_lake.shape[:-1], missing))], axis=-1)


class Given(NamedTuple):
    """What a batch of decisions starts from."""

    state: Array  # (batch, entries)
    noise: Array  # (batch, reservoirs + the market's signals): inflow that is not yet in the levels, then the demands
    price: Array  # (batch, reservoirs)

    @property
    def inflow(self) -> Array:
        return self.noise[:, : self.price.shape[1]]

    def rows(self, chosen: Array | slice) -> "Given":
        return Given._make(np.ascontiguousarray(table[chosen]) for table in self)

    def in_units(self, water: float, price: float) -> "Given":
        return Given(self.state / water, self.noise / water, self.price / price)
