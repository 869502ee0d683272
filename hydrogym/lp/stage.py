"""The rules of a period as an LP. Every solver reads them from here.

At each time a node has the *water* that its parent left, plus its inflow. Some columns are *chosen*, and each of the
others is a sum of those and of the water, which is its *row*. Every column lies between two limits and has a concave
piecewise-linear worth: a gain for each unit, less a cost for each unit below each of its kinks.

                chosen                    spill                                       left for the children
decide_first    flows, shortfall, V(t)    water + shortfall - V(t)                    V(t) + balance·flows
inflow_first    flows, shortfall, V(t+1)  water + shortfall + balance·flows - V(t+1)  V(t+1)

A market adds the trades that stay apart from a merit order, which are chosen, and a row for each area. Head adds
the flow that each turbine loses against a full lake, which is chosen between the planes of its envelope. That relaxes
the task.

The last time has no flows, and its price is the worth of a unit that is left. Each time has its own money,
so under decide_first what a period spills or misses is charged a time later, and with interest.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hydrogym.lp.envelope import Envelope, envelope
from hydrogym.lp.merit_order import is_apart, merit_order
from hydrogym.model.market import Market
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array


class Kinks(NamedTuple):
    name: Array  # (kinks,), like the next two: "min_level", "end_value", "min_flow" or "merit"
    column: Array
    cost: Array
    level: Array  # (T, kinks), like the next: 0 where it does not apply
    applies: Array

    def joined(self, other: "Kinks") -> "Kinks":
        return Kinks._make(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True))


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
    demanded: Array  # (signals,): the columns whose rows also have `per_demand` times one of the node's demands
    per_demand: float
    carried: Array  # the columns whose rows have only what the parent left, and not the inflow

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

    def steps(self, time: int) -> list[tuple[bool, bool]]:
        """A time as steps from one level to the next: whether the inflow arrives in each, and whether water leaves."""
        decides = time < len(self.low) - 1
        return [(True, True)] * decides if self.level_last else [(True, False), *[(False, True)] * decides]

    def columns(self, name: str) -> Array:
        return np.flatnonzero(self.name == name)

    @property
    def shifted(self) -> Array:
        """The columns to whose rows each node adds something of its own."""
        return np.concatenate([self.demanded, self.carried])

    def offsets(self, tree: Tree) -> Array:
        """(nodes, `shifted`): what that is."""
        demands = self.per_demand * tree.demands[:, : len(self.demanded)]
        return np.hstack([demands, -tree.inflow.take(self.owner[self.carried], axis=1)])

    def in_units(self, water: float, price: float) -> "Stage":
        return dataclasses.replace(
            self,
            low=self.low / water,
            high=self.high / water,
            gain=self.gain / price,
            kinks=self.kinks._replace(cost=self.kinks.cost / price, level=self.kinks.level / water),
            constant=self.constant / (water * price),
            per_demand=self.per_demand / water,
        )

    def between(self, first: int, end: int) -> "Stage":
        """Only these times."""
        tables = ("low", "high", "per_deficit", "gain", "per_price", "constant", "floor_follows", "level_is_given")
        kinks = self.kinks._replace(level=self.kinks.level[first:end], applies=self.kinks.applies[first:end])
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

    market, curves = system.market, system.head.curves if system.head else {}
    apart = is_apart(market).sum() if market else 0
    sizes = [len(system.waterways), len(short), len(lakes), apart, len(curves), len(lakes)]
    flow, shortfall, level, trade, lost, water = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    paid = system.paid_energy * system.takes_price
    envelopes = {k: envelope(curve, system.capacity[system.source[k]]) for k, curve in curves.items()}
    full = np.array([envelopes[k].highest if k in envelopes else 1 for k in range(len(flow))])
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
            per_price=_until_the_end(paid * full, 0),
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
        *([_trades(market, trade, system.market_home, market.unit)] if market else []),
        *([_losses(system, envelopes, lost)] if envelopes else []),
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
    if market:
        groups.append(_areas(market, trade, market.delivery @ flow, system.market_home, market.unit))
    # Twice the mean level. Under decide_first what arrives may not fit, so a lower estimate leaves it out.
    at_most = water + level if first else 2 * level + moved
    at_least = at_most if first else 2 * level - system.draw @ flow
    for (k, planes), own in zip(envelopes.items(), lost, strict=True):
        i = system.source[k]
        groups += _planes(system, k, planes, (flow[k], own, at_least[i], at_most[i]), decides)
    return _assembled(system, groups, sum(sizes[:-1]), decides.ravel() & (not first))


def _interest(system: System) -> float:
    """What a unit of a period's money is worth at the time whose `level` is the one at the period's end."""
    return 1.0 if system.inflow_first else 1 / system.discount


def _until_the_end(table: Array, last: float) -> Array:
    return np.vstack([table, np.full(table.shape[1], last)])


def _at_the_levels_time(system: System, table: Array) -> Array:
    return np.concatenate([table[1:], 0 * table[:1]]) if system.inflow_first else table


def _tables(groups: Sequence[_Columns], times: int, chosen: int) -> dict[str, Any]:
    """The fields of `Stage` that describe its columns."""
    sizes = [len(group.owner) for group in groups]
    tables = {field: np.empty((times, sum(sizes))) for field in _Columns._field_defaults}
    for group, end, size in zip(groups, np.cumsum(sizes), sizes, strict=True):
        for field, table in tables.items():
            table[:, end - size : end] = getattr(group, field)
    return tables | {
        "name": np.repeat([group.name for group in groups], sizes),
        "owner": np.concatenate([group.owner for group in groups]),
        "rows": np.vstack([group.sums for group in groups])[chosen:],
    }


def _assembled(system: System, groups: Sequence[_Columns], chosen: int, floor_follows: Array) -> Stage:
    times, tables = len(floor_follows), _tables(groups, len(floor_follows), chosen)
    name, owner = tables["name"], tables["owner"]
    level = np.flatnonzero(name == "level")
    left = level if system.inflow_first else np.flatnonzero(name == "left")
    draw = left.copy()
    draw[owner[name == "draw"]] = np.flatnonzero(name == "draw")
    bonus = _interest(system) * system.discount * system.operating.targets.bonus * (np.arange(times) == times - 1)
    stage = Stage(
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
        demanded=np.empty(0, dtype=np.int64),
        per_demand=0.0,
        carried=np.flatnonzero((name == "head") & np.pad(tables["rows"][:, chosen:].any(axis=1), (chosen, 0))),
    )
    market = system.market
    return _with_merit_orders(stage, market, market.signalled, market.unit) if market else stage


def _kinks(system: System, level: Array, min_flow: Array) -> Kinks:
    rules, targets = system.operating, system.operating.targets
    counts = [targets.minimums, len(targets.cost) - targets.minimums, len(min_flow)]
    weights = [_interest(system), _interest(system) * system.discount, 1]
    levels = np.hstack([_at_the_levels_time(system, targets.level), _until_the_end(rules.min_flow, 0)])
    return Kinks(
        name=np.repeat(["min_level", "end_value", "min_flow"], counts),
        column=np.concatenate([level[targets.reservoir], min_flow]),
        cost=np.concatenate([targets.cost, rules.min_flow_cost]) * np.repeat(weights, counts),
        level=levels,
        applies=levels > 0,
    )


def _losses(system: System, envelopes: dict[int, Envelope], lost: Array) -> _Columns:
    ways, spans = list(envelopes), [each.highest - each.lowest for each in envelopes.values()]
    high, paid = (_until_the_end(table[:, ways], 0) for table in (system.open_flow, system.paid_energy))
    return _Columns("lost", system.source[ways], lost, high=high * spans, per_price=-paid)


def _planes(system: System, k: int, planes: Envelope, sums: tuple[Array, ...], decides: Array) -> list[_Columns]:
    """Each is scaled to have twice the mean level in its row, since a row may have the water only once."""
    (flow, lost, at_least, at_most), i = sums, system.source[k]
    most = min(system.open_flow[:, k].max(), np.inf if system.inflow_first else system.capacity[i])

    def group(rows: Array, low: float, high: float) -> _Columns:
        limits = np.where(decides, low, -np.inf), np.where(decides, high, np.inf)
        return _Columns("head", np.full(len(rows), i), rows, *limits)

    def rows(lines: Array, level: Array) -> Array:
        height, slope = lines[: len(lines) * bool(most), :1], lines[: len(lines) * bool(most), 1:]
        return level + (lost - (planes.highest - height) * flow) * 2 / (slope * most)

    return [
        group(rows(planes.above, at_most), 0, np.inf),
        group(rows(planes.below, at_least), -np.inf, 2 * system.capacity[i]),
        group(((planes.highest - planes.lowest) * flow - lost)[None], 0, np.inf),
    ]


def _trades(market: Market, trade: Array, owner: int, unit: float) -> _Columns:
    """A market's columns count energy in `unit`."""
    apart, most = is_apart(market), np.minimum(market.most, market.reach)
    tables = (market.least / unit, most / unit, -market.cost * unit, -market.price_factor * unit)
    low, high, gain, per_price = (_until_the_end(table[:, apart], 0) for table in tables)
    return _Columns("trade", np.full(len(trade), owner), trade, low, high, gain=gain, per_price=per_price)


def _areas(market: Market, trade: Array, delivered: Array, owner: int, unit: float) -> _Columns:
    floors = np.column_stack([merit_order(market, area).level[:, -1] for area in range(len(market.areas))])
    return _Columns(
        "area",
        np.full(len(market.areas), owner),
        delivered / unit + market.effect[:, is_apart(market)] @ trade,
        low=_until_the_end(np.where(market.deficit_cost < np.inf, -np.inf, floors / unit), -np.inf),
        gain=-market.surplus_cost * unit,
    )


def _with_merit_orders(stage: Stage, market: Market, demanded: Array, unit: float) -> Stage:
    kinks, constant, areas = stage.kinks, stage.constant, stage.columns("area")
    for area, column in enumerate(areas):
        order = merit_order(market, area)
        (steps,) = np.nonzero((order.step > 0) & (order.step < np.inf))
        level = _until_the_end(order.level[:, steps] / unit, 0)
        applies = _until_the_end(np.ones(level[1:].shape), 0) > 0
        name, column = np.full(len(steps), "merit"), np.full(len(steps), column)
        kinks = kinks.joined(Kinks(name, column, order.step[steps] * unit, level, applies))
        constant = constant + np.append(order.constant, 0)
    return dataclasses.replace(stage, kinks=kinks, constant=constant, demanded=areas[demanded], per_demand=-1 / unit)


def market_stage(market: Market) -> Stage:
    """The market alone, without lakes. Each area has a demand, from which the waterways' energy has been taken."""
    trade, times = np.eye(is_apart(market).sum()), len(market.demand) + 1
    groups = [_trades(market, trade, 0, 1), _areas(market, trade, np.zeros((1, 1)), 0, 1)]
    none, never = np.empty(0, dtype=np.int64), np.zeros(times, dtype=bool)
    stage = Stage(
        **_tables(groups, times, len(trade)),
        kinks=Kinks(np.empty(0, dtype=str), none, np.empty(0), np.empty((times, 0)), np.empty((times, 0), dtype=bool)),
        constant=np.zeros(times),
        level=none,
        spill=none,
        draw=none,
        left=none,
        demanded=none,
        carried=none,
        floor_follows=never,
        level_is_given=never,
        level_last=True,
        discount=1.0,
        per_demand=0.0,
    )
    return _with_merit_orders(stage, market, np.arange(len(market.areas)), 1)
