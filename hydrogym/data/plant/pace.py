"""A plant's travel times, past flows and ramps, from hours and m³/s to the periods and the water of a task."""

import math
import re
from collections.abc import Sequence
from typing import Any

from hydrogym.data.plant.plant import Plant, rounded
from hydrogym.data.plant.schema import PlantWaterway
from hydrogym.reading.steps import Step
from hydrogym.reading.units.quantities import NUMBER, quantity
from hydrogym.support import limits
from hydrogym.support.text import folded
from hydrogym.support.yaml_input import Place

_HOURS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1 / 3600),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1.0),
    **dict.fromkeys(("d", "day", "days"), 24.0),
    **dict.fromkeys(("week", "weeks"), 168.0),
}
_TIME = re.compile(rf"({NUMBER})?\s*([a-z]*)\s*")
_CHANGE = re.compile(r"(.+?)(?:\s*/\s*|\s+(?:an?|per|each|in)\s+)([\d. ]*[a-z]+)", re.IGNORECASE)  # a flow, and a time


def travel_keys(plant: Plant, row: int, step: Step, place: Place, warnings: list[str]) -> dict[str, Any]:
    """`travel_time` and `past_flows`, where the waterway has them."""
    way = plant.spec.waterways[row]
    keys: dict[str, Any] = {}
    if way.travel_time is not None:
        keys["travel_time"] = rounded(_travel_hours(plant, way.travel_time, (*place, "travel_time")) / step.hours)
    if way.past_flows is None:
        return keys
    place = (*place, "past_flows")
    needed = math.ceil(keys.get("travel_time", 0))
    rates = _past_rates(plant, way, row, needed, place)
    if len(rates) < needed:
        cause = f"has {len(rates)} of the {needed} flows that count by the {step.name}, and the rest are 0"
        warnings.append(f"{plant.source.at(place)}: {cause}")
    if max(rates, default=0) > plant.ways[row][0] * (1 + 1e-6):
        warnings.append(f"{plant.source.at(place)}: is above the waterway's max_flow. Check the unit")
    return keys | {"past_flows": [rounded(rate * step.hours) for rate in rates]}


def _travel_hours(plant: Plant, text: str, place: Place) -> float:
    hours = float(text) if re.fullmatch(NUMBER, folded(text)) else _hours_in(text)
    if hours is None:
        raise plant.source.error(place, f"should be a time such as 1.5 h or 40 min, but is {text!r}")
    if hours < 0 or folded(text).startswith("-"):
        raise plant.source.error(place, f"cannot be negative, but is {text!r}")
    return hours


def _hours_in(text: str) -> float | None:
    """Of a time such as "hour", "15 min" or "1 h 30 min". None if it is no such thing."""
    parts = [part for part in _TIME.finditer(folded(text)) if part[0]]
    if "".join(part[0] for part in parts) != folded(text) or not parts or any(part[2] not in _HOURS for part in parts):
        return None
    return sum(float(part[1] or 1) * _HOURS[part[2]] for part in parts)


def _past_rates(plant: Plant, way: PlantWaterway, row: int, needed: int, place: Place) -> list[float]:
    """A single figure is a steady flow, and so holds for as many periods as matter."""
    if isinstance(way.past_flows, list):
        return [_rate(plant, str(text), [row], (*place, n)) for n, text in enumerate(way.past_flows)]
    periods = min(max(needed, 1), limits.STATE_ENTRIES)
    return [_rate(plant, str(way.past_flows), [row], place)] * periods


def change_an_hour(plant: Plant, text: str, ways: Sequence[int], place: Place) -> float:
    """By how much the water an hour through these waterways changes in an hour. A plain flow is the change in one."""
    match = _CHANGE.fullmatch(text.strip())
    hours = _hours_in(match[2]) if match else None
    amount = quantity(match[1]) if match else None
    if match and hours and amount and amount.kind in ("flow", "power"):
        return _rate(plant, match[1], ways, place) / hours
    lacks_its_seconds = hours == 1 and amount is not None  # as in 10 m³/h
    if lacks_its_seconds or not (quantity(text) or _is_zero(text)):
        raise plant.source.error(place, f"should be a change such as 20 m³/s an hour or 5 MW/min, but is {text!r}")
    return _rate(plant, text, ways, place)


def _rate(plant: Plant, text: str, ways: Sequence[int], place: Place) -> float:
    """Water an hour. A power is that of the waterways themselves, and not of all that lie below them."""
    if _is_zero(text):
        return 0.0
    size, kind = plant.quantity(text, ("flow", "power"), place)
    if kind == "flow" or size < 0 or plant.is_in_a_row:
        return plant.flow_through(text, ways, place)
    energies = [abs(plant.ways[k][1]) for k in ways]
    if not min(energies) or not math.isclose(min(energies), max(energies), rel_tol=1e-6):
        cause = "only turbines or pumps with one and the same energy turn a power into a flow"
        raise plant.source.error(place, f"give {text!r} in m³/s: {cause}")
    return size / energies[0]


def _is_zero(text: str) -> bool:
    """Which needs no unit."""
    return bool(re.fullmatch(NUMBER, text)) and float(text) == 0
