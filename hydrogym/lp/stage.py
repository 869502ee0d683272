"""The rules of a period as an LP. Every solver reads them from here.

At each time a node has the *water* that its parent left, plus its inflow. Some columns are *chosen*, and each of the
others is a sum of those and of the water, which is its *row*. Every column lies between two limits and has a concave
piecewise-linear worth: a gain for each unit, less a cost for each unit below each of its kinks.

                chosen                    spill                                       left for the children
decide_first    flows, shortfall, V(t)    water + shortfall - V(t)                    V(t) + balance·flows
inflow_first    flows, shortfall, V(t+1)  water + shortfall + balance·flows - V(t+1)  V(t+1)

The last time has no flows, and its price is the worth of a unit that is left. Each time has its own money,
so under decide_first what a period spills or misses is charged a time later, and with interest.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hydrogym.model.system import System
from hydrogym.support.arrays import Array


class Kinks(NamedTuple):
    name: Array  # (kinks,), like the next two: "min_level", "end_value" or "min_flow"
    column: Array
    cost: Array
    level: Array  # (T, kinks): 0 where it does not apply


@dataclass(frozen=True, eq=False, repr=False)
class Stage:
    name: Array  # (columns,): the group of each. The flows come first, and the chosen columns before the others
    owner: Array  # (columns,): the reservoir whose price and deficit apply
    rows: Array  # (columns that are not chosen, chosen columns + reservoirs)
    low: Array  # (T, columns), like the next four. A limit that cannot bind is infinite
    high: Array
    per_deficit: Array  # what each unit of negative inflow adds to `high`
    gain: Array
    per_price: Array  # what each unit of price adds to `gain`
    kinks: Kinks
    constant: Array  # (T,): money that is certain
    level: Array  # (reservoirs,): the column of each, like the next three
    spill: Array
    draw: Array  # whose lower limit says that releases need water at hand
    left: Array  # which never has the water in its row
    floor_follows: Array  # (T,): whether the lower limits of `draw` imply those of `level`
    level_is_given: Array  # (T,): whether it is V(1), which lies within its limits anyway
    level_last: bool  # whether `level` is the one after the flows
    discount: float  # what the next time's money counts

    @property
    def chosen(self) -> int:
        return len(self.name) - len(self.rows)

    @property
    def flows(self) -> int:
        return len(self.columns("flow"))

    @property
    def sums(self) -> Array:
        """(columns, chosen columns + reservoirs): `rows`, after a row for each chosen column itself."""
        return np.vstack([np.eye(self.chosen, self.rows.shape[1]), self.rows])

    @property
    def ends_idle(self) -> bool:
        """Whether the last time has no limit and no choice, and only hands its water on."""
        return bool(np.isinf(self.low[-1, self.level]).all())

    def columns(self, name: str) -> Array:
        return np.flatnonzero(self.name == name)

    def in_units(self, water: float, price: float) -> "Stage":
        return dataclasses.replace(
            self,
            low=self.low / water,
            high=self.high / water,
            gain=self.gain / price,
            kinks=self.kinks._replace(cost=self.kinks.cost / price, level=self.kinks.level / water),
            constant=self.constant / (water * price),
        )

    def between(self, first: int, end: int) -> "Stage":
        """Only these times."""
        tables = ("low", "high", "per_deficit", "gain", "per_price", "constant", "floor_follows", "level_is_given")
        kinks = self.kinks._replace(level=self.kinks.level[first:end])
        return dataclasses.replace(self, kinks=kinks, **{name: getattr(self, name)[first:end] for name in tables})


class _Columns(NamedTuple):
    """A group of columns. Each figure is a number, one for each column, or a table over time."""

    name: str
    owner: Array
    sums: Array
    low: Any = 0.0
    high: Any = np.inf
    per_deficit: Any = 0.0
    gain: Any = 0.0
    per_price: Any = 0.0


def build_stage(system: System, dries: Array, soft: bool = False) -> Stage:
    """`dries: (reservoirs,)` marks those that can have a negative inflow.

    With `soft`, paper rules allow spill and shortfall at `system.violation_cost`. That relaxes the task,
    so bounds stay valid, and it gives every node a solution.
    """
    rules, lakes, times = system.operating, np.arange(len(system.reservoirs)), len(system.open_flow) + 1
    soft, first = soft and system.paper_rules, system.inflow_first
    decides = (np.arange(times) < times - 1)[:, None]
    # Paper rules leave the last level free, and under inflow_first the last decision has settled it.
    bounded = decides | (not system.paper_rules and not first)
    lenient = bounded & (soft or not system.paper_rules)
    spill_cost, shortfall_cost = (system.violation_cost,) * 2 if soft else (system.spill_cost, system.shortfall_cost)
    spill_cost, shortfall_cost = _interest(system) * spill_cost, _interest(system) * shortfall_cost
    # Under paper rules a gate or a pump can overdraw a reservoir.
    overdraft = soft * (np.maximum(-system.balance - system.draw, 0) @ system.max_flow)
    short = np.flatnonzero((dries | (overdraft > 0)) & lenient.any())
    # Elsewhere a reservoir may release all that it would otherwise leave.
    limited = np.flatnonzero((system.draw != -system.balance).any(axis=1))

    sizes = [len(system.waterways), len(short), len(lakes), len(lakes)]
    flow, shortfall, level, water = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    supply = water + np.eye(len(lakes))[:, short] @ shortfall
    moved = system.balance @ flow
    at_hand = supply if first else level
    spill = supply + first * moved - level
    drawn_floor = np.where(decides, 0, -np.inf)
    groups = [
        _Columns(
            "flow",
            system.source,
            flow,
            high=_until_the_end(system.open_flow, 0),
            per_price=_until_the_end(system.paid_energy, 0),
        ),
        _Columns(
            "shortfall",
            short,
            shortfall,
            high=lenient * overdraft[short],
            per_deficit=lenient,
            gain=-np.broadcast_to(shortfall_cost, len(lakes))[short],
        ),
        _Columns(
            "level",
            lakes,
            level,
            low=np.where(bounded, 0, -np.inf),
            high=np.where(bounded, _at_the_levels_time(system, rules.max_level), np.inf),
            per_price=~decides,
        ),
        _Columns("spill", lakes, spill, high=np.where(lenient, np.inf, 0), gain=lenient * -spill_cost),
        _Columns("draw", limited, (at_hand - system.draw @ flow)[limited], low=drawn_floor),
        _Columns(
            "shared",
            system.source[system.shared.argmax(axis=1)],
            system.shared @ flow,
            low=-np.inf,
            high=_until_the_end(system.open_shared_flow, np.inf),
        ),
        _Columns("min_flow", system.source[rules.covers.argmax(axis=1)], rules.covers @ flow, low=-np.inf),
    ]
    if not first:
        groups.append(_Columns("left", lakes, level + moved, np.where(np.isin(lakes, limited), -np.inf, drawn_floor)))
    return _assembled(system, groups, sum(sizes[:-1]), decides.ravel() & (not first))


def _interest(system: System) -> float:
    """What a unit of a period's money is worth at the time whose `level` is the one at the period's end."""
    return 1.0 if system.inflow_first else 1 / system.discount


def _until_the_end(table: Array, last: float) -> Array:
    return np.vstack([table, np.full(table.shape[1], last)])


def _at_the_levels_time(system: System, table: Array) -> Array:
    return np.concatenate([table[1:], 0 * table[:1]]) if system.inflow_first else table


def _assembled(system: System, groups: Sequence[_Columns], chosen: int, floor_follows: Array) -> Stage:
    times, sizes = len(floor_follows), [len(group.owner) for group in groups]
    name = np.repeat([group.name for group in groups], sizes)
    owner = np.concatenate([group.owner for group in groups])
    tables = {field: np.empty((times, len(name))) for field in _Columns._field_defaults}
    for group, end, size in zip(groups, np.cumsum(sizes), sizes, strict=True):
        for field, table in tables.items():
            table[:, end - size : end] = getattr(group, field)

    level = np.flatnonzero(name == "level")
    left = level if system.inflow_first else np.flatnonzero(name == "left")
    draw = left.copy()
    draw[owner[name == "draw"]] = np.flatnonzero(name == "draw")
    bonus = _interest(system) * system.discount * system.operating.targets.bonus * (np.arange(times) == times - 1)
    return Stage(
        name=name,
        owner=owner,
        rows=np.vstack([group.sums for group in groups])[chosen:],
        **tables,
        kinks=_kinks(system, level, np.flatnonzero(name == "min_flow")),
        constant=_at_the_levels_time(system, bonus),
        level=level,
        spill=np.flatnonzero(name == "spill"),
        draw=draw,
        left=left,
        floor_follows=floor_follows,
        level_is_given=_at_the_levels_time(system, np.arange(times) == 0) > 0,
        level_last=system.inflow_first,
        discount=system.discount,
    )


def _kinks(system: System, level: Array, min_flow: Array) -> Kinks:
    rules, targets = system.operating, system.operating.targets
    counts = [targets.minimums, len(targets.cost) - targets.minimums, len(min_flow)]
    weights = [_interest(system), _interest(system) * system.discount, 1]
    return Kinks(
        name=np.repeat(["min_level", "end_value", "min_flow"], counts),
        column=np.concatenate([level[targets.reservoir], min_flow]),
        cost=np.concatenate([targets.cost, rules.min_flow_cost]) * np.repeat(weights, counts),
        level=np.hstack([_at_the_levels_time(system, targets.level), _until_the_end(rules.min_flow, 0)]),
    )
