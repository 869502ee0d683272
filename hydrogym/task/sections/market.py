"""Turn `areas` and `lines` into a checked market, and back."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hydrogym.model.factors import FactorModel
from hydrogym.model.market import Market
from hydrogym.model.process import Process
from hydrogym.model.system import System
from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.validation import Source
from hydrogym.support.yaml_input import Place
from hydrogym.task.schema import DemandSpec, TaskSpec
from hydrogym.task.sections.fields import PERIOD, distinct, index_of, series_at


class _Trade(NamedTuple):
    effect: Array  # (areas,)
    least: Array  # (T - 1,), like the rest
    most: Array
    cost: Array
    price_factor: Array


def read_market(spec: TaskSpec, process: Process, source: Source) -> Market | None:
    """Its `reach` is set by `with_market_in_reach`."""
    reader = _Reader(spec, process, source)
    member = reader.members()
    if not spec.areas:
        list(reader.lines())  # each names an area that is not there
        return None
    _require_timing(spec, process, source)
    count = sum(len(area.supplies) + len(area.buyers) for area in spec.areas)
    limits.require_at_most(count, limits.OFFERS, f"{source.at(('areas',))}: the number of supplies and buyers")
    size = reader.periods * (count + len(spec.lines))
    limits.require_at_most(size, limits.TRADE_VALUES, f"{source.at(('areas',))}: supplies, buyers and lines x periods")

    delivery = (np.arange(len(spec.areas))[:, None] == member) * np.array([way.energy for way in spec.waterways], float)
    demand, signals = reader.demands()
    for row, area in enumerate(spec.areas):
        needs = (
            "a demand" if demand[:, row].max() > 0 or row in signals else "a pump" * (delivery[row].min() < 0).item()
        )
        if needs and area.deficit_cost is None:
            cause = f"{area.name!r} has {needs}, so it needs a deficit_cost: the cost of each unit that is lacking"
            raise source.error(("areas", row), cause)
    trades = [*reader.offers(), *reader.lines()]

    def table(field: str, rows: int) -> Array:
        return np.column_stack([np.empty((rows, 0)), *(getattr(trade, field) for trade in trades)])

    return Market(
        areas=reader.areas,
        delivery=delivery,
        member=member,
        demand=demand,
        signals=tuple(signals.values()),
        signalled=np.array(list(signals), dtype=np.int64),
        deficit_cost=np.array(
            [np.inf if area.deficit_cost is None else area.deficit_cost for area in spec.areas], float
        ),
        surplus_cost=np.array([area.surplus_cost for area in spec.areas], dtype=float),
        effect=table("effect", len(spec.areas)),
        least=table("least", reader.periods),
        most=table("most", reader.periods),
        cost=table("cost", reader.periods),
        price_factor=table("price_factor", reader.periods),
        reach=np.full(len(trades), np.inf),
    )


def _require_timing(spec: TaskSpec, process: Process, source: Source) -> None:
    needs: list[tuple[bool, Place, str]] = [
        (spec.rules == "physical", ("rules",), "'rules: physical'"),
        (spec.settlement == "spot", ("settlement",), "'settlement: spot', since it clears at the period's own price"),
        (not spec.information.price_delay, ("information", "price_delay"), "'price_delay: 0'"),
        (process.price.shape[2] == 1, ("process",), "one price for all reservoirs"),
    ]
    for holds, place, need in needs:
        if not holds:
            raise source.error(place if place[0] in spec.model_fields_set else ("areas",), f"a market needs {need}")


def with_market_in_reach(system: System, process: Process) -> System:
    """After `most_water` or the process has changed."""
    if not (market := system.market):
        return system
    price, signals = process.price, dict(process.signals)
    if isinstance(process, FactorModel):
        price = process.extremes(process.prices)
        signals = dict(zip(process.signal_names, process.extremes(process.signal_values).T, strict=True))
    ranges = np.array([(signals[name].min(), signals[name].max()) for name in market.signals]).reshape(-1, 2).T
    most_flow = np.minimum(system.max_flow, 4 * system.most_water)
    return dataclasses.replace(system, market=market.within_reach(most_flow, (price.min(), price.max()), ranges))


class _Reader:
    def __init__(self, spec: TaskSpec, process: Process, source: Source) -> None:
        self.spec, self.process, self.source = spec, process, source
        self.areas = distinct([area.name for area in spec.areas], source, ("areas",))
        self.periods = process.price.shape[1] - 1

    def _area(self, name: str, place: Place) -> int:
        if not self.areas:
            raise self.source.error(place, f"there is no area {name!r}, since the task has no 'areas'")
        return index_of(name, self.areas, "area", self.source, place)

    def _over_time(self, entry: Any, place: Place, signed: bool = True) -> Array:
        values = np.full(self.periods, series_at(entry, self.periods, PERIOD, self.source, place))
        for t in np.flatnonzero((values < 0) & (not signed)):
            raise self.source.error(place, f"{values[t]:g} at time {t + 1} cannot be negative")
        return values

    def members(self) -> Array:
        members = []
        for row, way in enumerate(self.spec.waterways):
            members.append(-1 if way.area is None else self._area(way.area, ("waterways", row, "area")))
            if way.area is not None and way.price_factor is not None:
                cause = f"{way.name!r} is paid by its area, so it takes no price_factor. Give one to the area's buyers"
                raise self.source.error(("waterways", row, "price_factor"), cause)
        return np.array(members)

    def demands(self) -> tuple[Array, dict[int, str]]:
        """`Market.demand`, and the signal of each area that has one."""
        demand, signals = np.zeros((self.periods, len(self.areas))), {}
        for row, area in enumerate(self.spec.areas):
            place: Place = ("areas", row, "demand")
            if not isinstance(area.demand, Mapping):
                demand[:, row] = self._over_time(area.demand, place)
                continue
            name = signals[row] = self.source.validate(DemandSpec, dict(area.demand), place).signal
            index_of(name, list(self.process.signals), "signal", self.source, (*place, "signal"))
            if name not in self.spec.information.sees:
                cause = f"the signal {name!r} is hidden, and a demand must be known. Add it to information.sees"
                raise self.source.error((*place, "signal"), cause)
        return demand, signals

    def offers(self) -> Iterator[_Trade]:
        for row, (area, own) in enumerate(zip(self.spec.areas, np.eye(len(self.areas)), strict=True)):
            for number, supply in enumerate(area.supplies):
                place: Place = ("areas", row, "supplies", number)
                least, most = (self._over_time(getattr(supply, key), (*place, key), False) for key in ("min", "max"))
                for t in np.flatnonzero(least > most):
                    raise self.source.error((*place, "min"), f"{least[t]:g} at time {t + 1} is above max, {most[t]:g}")
                cost, factor = (
                    self._over_time(getattr(supply, key), (*place, key)) for key in ("cost", "price_factor")
                )
                yield _Trade(own, least, most, cost, factor)
            for number, buyer in enumerate(area.buyers):
                place = ("areas", row, "buyers", number)
                most = self._over_time(buyer.max, (*place, "max"), False)
                value, factor = (
                    self._over_time(getattr(buyer, key), (*place, key)) for key in ("value", "price_factor")
                )
                yield _Trade(-own, 0 * most, most, -value, -factor)

    def lines(self) -> Iterator[_Trade]:
        each = np.eye(len(self.areas))
        for row, line in enumerate(self.spec.lines):
            place: Place = ("lines", row)
            source, target = self._area(line.source, (*place, "from")), self._area(line.target, (*place, "to"))
            if source == target:
                raise self.source.error(place, f"leads from {line.source!r} back to itself")
            most, cost = (self._over_time(getattr(line, key), (*place, key), False) for key in ("max", "cost"))
            yield _Trade(each[target] - each[source], 0 * most, most, cost, 0 * most)


def market_sections(market: Market) -> dict[str, Any]:
    """The reverse of `read_market`, as plain data, but for the waterways' areas."""
    signals = dict(zip(market.signalled.tolist(), market.signals, strict=True))
    areas: list[dict[str, Any]] = [
        {
            "name": name,
            "demand": {"signal": signals[row]} if row in signals else market.demand[:, row].tolist(),
            "deficit_cost": market.deficit_cost[row].item() if market.deficit_cost[row] < np.inf else None,
            "surplus_cost": market.surplus_cost[row].item(),
            "supplies": [],
            "buyers": [],
        }
        for row, name in enumerate(market.areas)
    ]
    lines = []
    for j, (effect, side) in enumerate(zip(market.effect.T, market.side, strict=True)):
        giver, taker, most = effect.argmin(), effect.argmax(), market.most[:, j].tolist()
        cost, factor = (((side or 1) * table[:, j]).tolist() for table in (market.cost, market.price_factor))
        if side > 0:
            least = market.least[:, j].tolist()
            areas[taker]["supplies"].append({"min": least, "max": most, "cost": cost, "price_factor": factor})
        elif side < 0:
            areas[giver]["buyers"].append({"max": most, "value": cost, "price_factor": factor})
        else:
            lines.append({"from": market.areas[giver], "to": market.areas[taker], "max": most, "cost": cost})
    return {"areas": areas, "lines": lines}
