"""A plant's operating rules, from engineers' units and the calendar to the keys of a task."""

import re
from functools import partial
from typing import Any

import pandas as pd

from hydrogym.plant.calendar_rules import Calendar
from hydrogym.plant.plant import Plant, rounded
from hydrogym.plant.schema import PlantMinimumFlow, PlantReservoir
from hydrogym.plant.units import NUMBER
from hydrogym.reading.steps import Step
from hydrogym.support.arrays import Array
from hydrogym.support.text import folded
from hydrogym.support.yaml_input import Place
from hydrogym.task.fields import index_of

_SIGNS = {"€": "eur", "£": "gbp"}


def plant_sections(plant: Plant, step: Step, start: pd.Timestamp | None, periods: int) -> dict[str, Any]:
    """All of a task but its process. Without a `start`, no rule may go by the calendar."""
    sections, spec = plant.task_sections(step), plant.spec
    rules = _Rules(
        plant, step, Calendar(None if start is None else step.times(start, 0, periods + 1), periods + 1, plant.source)
    )
    for row, (dam, section) in enumerate(zip(spec.reservoirs, sections["reservoirs"], strict=True)):
        section |= rules.reservoir(dam, section["capacity"], ("reservoirs", row))
    for row, (way, section) in enumerate(zip(spec.waterways, sections["waterways"], strict=True)):
        for key in ("availability", "price_factor"):
            if (entry := getattr(way, key)) is not None:
                section[key] = _series(rules.calendar.over_periods(entry, 1, rules.share, ("waterways", row, key)))
    flows = [rules.minimum_flow(rule, ("minimum_flows", row)) for row, rule in enumerate(spec.minimum_flows)]
    return sections | ({"minimum_flows": flows} if flows else {})


class _Rules:
    def __init__(self, plant: Plant, step: Step, calendar: Calendar) -> None:
        self.plant, self.step, self.calendar = plant, step, calendar

    def share(self, text: str, place: Place) -> float:
        return float(text) if re.fullmatch(NUMBER, text) else self.plant.quantity(text, ("share",), place)[0]

    def _level(self, reservoir: str, capacity: float, text: str, place: Place) -> float:
        size, kind = self.plant.water(text, ("volume", "energy", "share"), reservoir, place)
        return size * (capacity if kind == "share" else 1)

    def _money(self, text: str, reservoir: str, place: Place) -> float:
        """Thousands of the currency for a unit of the task's water. A bare number is that already."""
        if re.fullmatch(NUMBER, text):
            return float(text)
        currency = self.plant.spec.currency
        match = re.fullmatch(rf"({NUMBER})\s*([^/]+?)\s*/\s*(\S+)", folded(text))
        money = _SIGNS.get(match[2], match[2]) if match else None
        if not match or money not in (folded(currency), "k" + folded(currency)):
            cause = f"should be money for an amount, such as 0.5 {currency}/m³ or 40 {currency}/MWh, but is {text!r}"
            raise self.plant.source.error(place, cause)
        water, _ = self.plant.water(f"1 {match[3]}", ("volume", "energy"), reservoir, place)
        return rounded(float(match[1]) / water / (1000 if money == folded(currency) else 1))

    def reservoir(self, dam: PlantReservoir, capacity: float, place: Place) -> dict[str, Any]:
        level, keys = partial(self._level, dam.name, capacity), dict[str, Any]()
        for key, default in (("max_level", capacity), ("min_level", 0)):
            if (entry := getattr(dam, key)) is not None:
                keys[key] = _series(self.calendar.at_times(entry, default, level, (*place, key)))
        if dam.min_level_cost is not None:
            keys["min_level_cost"] = self._money(dam.min_level_cost, dam.name, (*place, "min_level_cost"))
        for row, block in enumerate(dam.end_value):
            volume = level(block.volume, (*place, "end_value", row, "volume"))
            value = self._money(block.value, dam.name, (*place, "end_value", row, "value"))
            keys.setdefault("end_value", []).append({"volume": rounded(volume), "value": value})
        return keys

    def minimum_flow(self, rule: PlantMinimumFlow, place: Place) -> dict[str, Any]:
        """Energy is turned into water as at the source of its first waterway."""
        plant, calendar, ways = self.plant, self.calendar, self.plant.spec.waterways
        first = index_of(rule.waterways[0], [way.name for way in ways], "waterway", plant.source, (*place, "waterways"))
        source = ways[first].source

        def water(text: str, at: Place) -> float:
            return plant.water(text, ("flow", "power"), source, at)[0] * self.step.hours

        least = calendar.over_periods(rule.min_flow, 0, water, (*place, "min_flow"))
        figures = {"min_flow": _series(least), "cost": self._money(rule.cost, source, (*place, "cost"))}
        return rule.model_dump(include={"name", "waterways"}, exclude_none=True) | figures


def _series(values: Array) -> float | list[float]:
    figures = [rounded(value) for value in values.tolist()]
    return figures[0] if len(set(figures)) == 1 else figures
