"""What a `Stage` is built from: groups of columns, each with its rows, its limits and its worth."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hydrogym.support.arrays import Array


class Terms(NamedTuple):
    """What rows are sums of. Each field has a unit row for each of its quantities, so that rows read like formulas."""

    flow: Array  # the first five are chosen
    shortfall: Array
    level: Array
    trade: Array
    lost: Array
    state: Array
    inflow: Array  # the last two are the noise
    demand: Array

    @classmethod
    def of_sizes(cls, **sizes: int) -> "Terms":
        ends = np.cumsum([sizes.get(name, 0) for name in cls._fields])
        return cls._make(np.split(np.eye(ends[-1]), ends[:-1]))

    @property
    def chosen(self) -> int:
        return sum(map(len, (self.flow, self.shortfall, self.level, self.trade, self.lost)))


class Kinks(NamedTuple):
    """Levels below which each unit of a column costs something."""

    name: Array  # (kinks,), like the next two: the rule that each comes from
    column: Array
    cost: Array
    level: Array  # (T, kinks), like the next. Where it does not apply, its column never lies below this
    applies: Array

    @classmethod
    def none(cls, times: int) -> "Kinks":
        return cls(
            name=np.empty(0, dtype=str),
            column=np.empty(0, dtype=np.int64),
            cost=np.empty(0),
            level=np.empty((times, 0)),
            applies=np.empty((times, 0), dtype=bool),
        )

    def joined(self, other: "Kinks") -> "Kinks":
        return Kinks._make(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True))


class Columns(NamedTuple):
    """A group of columns. Each of `FIGURES` is a number, one for each column, or a table over time."""

    name: str
    owner: Array  # (columns,): the reservoir whose price and deficit apply, and whose part it belongs to
    sums: Array  # (columns, terms)
    low: Any = 0.0
    high: Any = np.inf
    per_deficit: Any = 0.0
    gain: Any = 0.0
    per_price: Any = 0.0
    kinks: Kinks | None = None  # their columns are counted within the group
    constant: Any = 0.0  # money that is certain: a number, or (T,)


FIGURES = ("low", "high", "per_deficit", "gain", "per_price")


def joined_groups(groups: Sequence[Columns], times: int, chosen: int) -> dict[str, Any]:
    """The fields of `Stage` that describe its columns."""
    sizes = [len(group.owner) for group in groups]
    tables = {figure: np.empty((times, sum(sizes))) for figure in FIGURES}
    kinks = Kinks.none(times)
    constant = np.zeros(times)
    first = 0
    for group, size in zip(groups, sizes, strict=True):
        for figure, table in tables.items():
            table[:, first : first + size] = getattr(group, figure)
        if group.kinks:
            kinks = kinks.joined(group.kinks._replace(column=first + group.kinks.column))
        constant += group.constant
        first += size
    return tables | {
        "name": np.repeat([group.name for group in groups], sizes),
        "owner": np.concatenate([group.owner for group in groups]),
        "rows": np.vstack([group.sums for group in groups])[chosen:],
        "kinks": kinks,
        "constant": constant,
    }


def until_the_end(table: Array, last: float) -> Array:
    """A table over the periods as one over the times, of which the last has no period."""
    return np.vstack([table, np.full(table.shape[1], last)])


def deciding(times: int) -> Array:
    """(T, 1): whether a time has a decision."""
    return (np.arange(times) < times - 1)[:, None]
