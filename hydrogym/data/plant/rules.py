"""A plant's operating rules, from engineers' units and the calendar to the keys of a task."""

import functools
import re
from pathlib import Path
from typing import Any

import numpy as np

from hydrogym.data.periods import Periods
from hydrogym.data.plant.calendar_rules import Calendar
from hydrogym.data.plant.cautions import PAID_TWICE
from hydrogym.data.plant.pace import change_an_hour, travel_keys
from hydrogym.data.plant.plant import Plant, rounded
from hydrogym.data.plant.schema import PlantMinimumFlow, PlantRamp, PlantReservoir, PlantWaterway
from hydrogym.data.plant.units import MONEY
from hydrogym.model.process import Scenarios
from hydrogym.model.state.ramps import DIRECTIONS
from hydrogym.reading.units.currencies import same_money
from hydrogym.reading.units.quantities import NUMBER
from hydrogym.support.arrays import Array
from hydrogym.support.text import counted, folded
from hydrogym.support.yaml_input import Place
from hydrogym.task.loading import build_task
from hydrogym.task.task import Task


def plant_sections(plant: Plant, periods: Periods, dated: bool = True) -> tuple[dict[str, Any], list[str]]:
    """All of a task but its process, and what to warn of. Unless it is `dated`, no rule may go by the calendar."""
    step, spec = periods.step, plant.spec
    sections = plant.task_sections(step)
    rules = _Rules(plant, periods, dated)
    for row, (dam, section) in enumerate(zip(spec.reservoirs, sections["reservoirs"], strict=True)):
        section |= rules.reservoir(dam, section["capacity"], ("reservoirs", row))
    for row, (way, section) in enumerate(zip(spec.waterways, sections["waterways"], strict=True)):
        section |= rules.waterway(way, ("waterways", row))
        section |= travel_keys(plant, row, step, ("waterways", row), rules.warnings)
    for section in sections.get("shared_limits", ()):
        section |= rules.availability(1.0)
    flows = [rules.minimum_flow(rule, ("minimum_flows", row)) for row, rule in enumerate(spec.minimum_flows)]
    ramps = [rules.ramp(ramp, ("ramps", row)) for row, ramp in enumerate(spec.ramps)]
    lists = {key: entries for key, entries in (("minimum_flows", flows), ("ramps", ramps)) if entries}
    return sections | lists, rules.warnings


def on_outages_within(plant: Plant, periods: Periods) -> list[str]:
    """Notes on minimum flows whose days in the first period need other waterways than the period's totals do."""
    rules = _Rules(plant, Periods(periods.step, periods.edges[:2]), dated=True)
    notes = []
    for row, rule in enumerate(plant.spec.minimum_flows):
        place = ("minimum_flows", row)
        ways = plant.ways_named(rule.waterways, (*place, "waterways"))
        least = rules.calendar.by_day(rule.min_flow, 0, functools.partial(rules.flow_through, ways), place)[:-1]
        for k in ways:
            way = plant.spec.waterways[k]
            shares = rules.calendar.by_day(way.availability or [], 1, rules.share, ("waterways", k))[:-1]
            is_short = shares * plant.ways[k][0] < least
            if (is_short & (shares < shares.max())).any():
                notes.append(
                    f"{way.name!r} cannot pass the minimum flow on {counted(is_short.sum(), 'day')} of this "
                    f"{periods.step.name}, which the flows do not allow for, since they are totals. On those days "
                    "the water must take another way. The step `day` counts that"
                )
    return notes


def without_process(plant: Plant, periods: Periods, sections: dict[str, Any] | None = None) -> Task:
    """For its system alone. The `sections` are by default the plant's."""
    sections = sections or plant_sections(plant, periods)[0]
    flat = Scenarios(np.ones(1), np.ones((1, len(periods) + 1)), np.ones((1, len(periods))))
    return build_task(sections | {"process": flat, "history": periods.record()}, plant.source, Path(), "")


class _Rules:
    def __init__(self, plant: Plant, periods: Periods, dated: bool) -> None:
        self.plant = plant
        self.step = periods.step
        self.hours = periods.hours
        self.starts_short = periods.first_share < 1
        self.calendar = Calendar(periods.edges, dated, plant.source)
        self.warnings = list(plant.warnings)

    def availability(self, share: Array | float) -> dict[str, Any]:
        """A short period passes less than max_flow, which is that of the longest."""
        shares = share * self.hours / self.step.longest
        return {} if (shares == 1).all() else {"availability": _series(shares, 10)}

    def waterway(self, way: PlantWaterway, place: Place) -> dict[str, Any]:
        def over_periods(key: str) -> Array:
            entry = getattr(way, key)
            return self.calendar.over_periods([] if entry is None else entry, 1, self.share, (*place, key))

        available = over_periods("availability")
        for period in np.flatnonzero(available > 1):
            cause = f"{available[period]:g} at time {period + 1} is above the whole of max_flow, 1"
            raise self.plant.source.error((*place, "availability"), cause)
        factor = {} if way.price_factor is None else {"price_factor": _series(over_periods("price_factor"))}
        return self.availability(available) | factor

    def share(self, text: str, place: Place) -> float:
        return float(text) if re.fullmatch(NUMBER, text) else self.plant.quantity(text, ("share",), place)[0]

    def _money(self, text: str, reservoir: str, place: Place) -> float:
        """Thousands of the currency for a unit of the task's water. A bare number is that already."""
        if re.fullmatch(NUMBER, text):
            return float(text)
        currency, match = self.plant.currency or "EUR", MONEY.fullmatch(folded(text))
        in_thousands = bool(match and not same_money(match[2], currency))
        if not match or (in_thousands and not same_money(match[2].removeprefix("k"), currency)):
            cause = f"should be money for an amount, such as 0.5 {currency}/m³ or 40 {currency}/MWh, but is {text!r}"
            raise self.plant.source.error(place, cause)
        water, _ = self.plant.water(f"1 {match[3]}", ("volume", "energy"), reservoir, place)
        return rounded(float(match[1]) / water / (1 if in_thousands else 1000))

    def _level_limits(self, dam: PlantReservoir, capacity: float, place: Place) -> dict[str, Any]:
        def level(text: str, at: Place) -> float:
            return self.plant.level(text, dam.name, capacity, at)

        calendar = self.calendar
        entries = {"max_level": dam.max_level, "min_level": dam.min_level}
        if all(entry is None for entry in entries.values()):
            return {}
        highest, lowest = (
            calendar.by_day([] if entry is None else entry, default, level, (*place, key))
            for (key, entry), default in zip(entries.items(), (capacity, 0), strict=True)
        )
        # On a day that is one of the times, such a contradiction is an error of the task.
        for day in np.flatnonzero(lowest > highest * (1 + 1e-9))[:1]:
            self.warnings.append(
                f"{self.plant.source.at((*place, 'min_level'))}: {lowest[day]:g} on {calendar.days[day]:%Y-%m-%d} is "
                f"above the highest level, {highest[day]:g}, so only the rule that is nearer to each time is kept"
            )
        lowest, highest = calendar.at_times(lowest, highest)
        limits = {"max_level": highest, "min_level": lowest}
        return {key: _series(limits[key]) for key, entry in entries.items() if entry is not None}

    def reservoir(self, dam: PlantReservoir, capacity: float, place: Place) -> dict[str, Any]:
        keys = self._level_limits(dam, capacity, place)
        if dam.end_value and "terminal_weight" not in self.plant.spec.model_fields_set:
            self.warnings.append(f"{self.plant.source.at((*place, 'end_value'))}: {PAID_TWICE}")
        if dam.min_level_cost is not None:
            keys["min_level_cost"] = self._money(dam.min_level_cost, dam.name, (*place, "min_level_cost"))
        for row, block in enumerate(dam.end_value):
            kinds = ("volume", "energy", "share")  # a block is a depth of water, which no height can give
            volume, kind = self.plant.water(block.volume, kinds, dam.name, (*place, "end_value", row, "volume"))
            volume *= capacity if kind == "share" else 1
            value = self._money(block.value, dam.name, (*place, "end_value", row, "value"))
            keys.setdefault("end_value", []).append({"volume": rounded(volume), "value": value})
        return keys

    def flow_through(self, ways: list[int], text: str, place: Place) -> float:
        return self.plant.flow_through(text, ways, place)

    def minimum_flow(self, rule: PlantMinimumFlow, place: Place) -> dict[str, Any]:
        """Energy is turned into water as at the source of its first waterway."""
        plant, calendar = self.plant, self.calendar
        ways = plant.ways_named(rule.waterways, (*place, "waterways"))
        source = plant.spec.waterways[ways[0]].source
        water = functools.partial(self.flow_through, ways)
        least = calendar.over_periods(rule.min_flow, 0, water, (*place, "min_flow")) * self.hours
        figures = {"min_flow": _series(least), "cost": self._money(rule.cost, source, (*place, "cost"))}
        return rule.model_dump(include={"name", "waterways"}, exclude_none=True) | figures

    def ramp(self, ramp: PlantRamp, place: Place) -> dict[str, Any]:
        """A period's water is its hours times the flow, and the flow has those hours in which to change."""
        plant = self.plant
        ways = plant.ways_named(ramp.waterways, (*place, "waterways"))
        most_flow = sum(plant.ways[k][0] for k in ways)
        never_binding = 2 * most_flow / self.step.hours

        def change(text: str, at: Place) -> float:
            return change_an_hour(plant, text, ways, at)

        section = ramp.model_dump(include={"name", "waterways"}, exclude_none=True)
        for key in DIRECTIONS:
            if (entry := getattr(ramp, key)) is not None:
                rate = self.calendar.least_in_periods(entry, change, (*place, key))
                stated = np.isfinite(rate)
                most_change = np.where(stated, rate, never_binding) * self.hours**2
                if self.starts_short:  # its water cannot be compared with that of a whole period
                    most_change[:2] = 2 * most_flow * self.step.longest
                section[key] = _series(most_change)
                if stated.any() and (rate * self.hours >= most_flow)[stated].all():
                    self.warnings.append(
                        f"{plant.source.at((*place, key))}: has no effect by the {self.step.name}, within which the "
                        "flow can change all the way. Use a shorter step"
                    )
        return section | {"cost": self._money(ramp.cost, plant.spec.waterways[ways[0]].source, (*place, "cost"))}


def _series(values: Array, digits: int = 7) -> float | list[float]:
    figures = [rounded(value, digits) for value in values.tolist()]
    return figures[0] if len(set(figures)) == 1 else figures
