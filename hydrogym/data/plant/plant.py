"""A plant file: the reservoirs and waterways of a task, in the units that engineers use."""

import copy
import itertools
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hydrogym.data.plant.calendar_rules import Span, figures_and_spans, once_only
from hydrogym.data.plant.heights import fault_of_height, height_at, water_at
from hydrogym.data.plant.schema import PlantReservoir, PlantSpec, PlantWaterway, RiverSpec
from hydrogym.data.plant.stations import energy_below, shared_in_a_row
from hydrogym.data.plant.units import FROM_THE_TOP, MONEY
from hydrogym.reading.options import Origin
from hydrogym.reading.steps import Step
from hydrogym.reading.units.currencies import currency_named
from hydrogym.reading.units.quantities import HOURS_A_YEAR, quantity
from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing
from hydrogym.support.files import PathLike
from hydrogym.support.text import folded
from hydrogym.support.validation import Source
from hydrogym.support.yaml_input import Place, read_yaml
from hydrogym.task.sections.fields import index_of, level_curve_at

PlantLike = PathLike | Mapping[str, Any]

_EXAMPLES = {"volume": "Mm³", "energy": "GWh", "flow": "m³/s", "power": "MW", "share": "%", "yield": "kWh/m³"}
_EXAMPLES["height"] = "m"
_CALENDAR_KEYS = {
    "reservoirs": ("max_level", "min_level"),
    "waterways": ("availability", "price_factor"),
    "minimum_flows": ("min_flow",),
    "ramps": ("max_rise", "max_fall"),
}


@dataclass(frozen=True)
class River:
    """Where a reservoir's inflow is found, and how a figure there becomes water an hour."""

    origin: Origin
    factor: float
    relative: bool  # whether the factor is for a figure divided by its history's mean

    def water_per_hour(self, mean: float, name: str) -> float:
        """`mean` is that of the history over its hours."""
        if self.relative and not mean > 0:
            raise HydrogymError(
                f"the inflow of {name!r} has a mean of {mean:g}, so it cannot be scaled to a yearly mean"
            )
        return self.factor / mean if self.relative else self.factor


class Plant:
    """Water is counted in Mm³ if any waterway is described by its flow, and otherwise in GWh."""

    def __init__(self, plant: PlantLike, name: str = "plant") -> None:
        """A plant that is no file goes by `name` in messages."""
        is_file = isinstance(plant, str | os.PathLike)
        data, lines = read_yaml(Path(plant)) if isinstance(plant, str | os.PathLike) else (plant, {})
        self.source = Source(str(plant) if is_file else name, lines)
        self.folder = Path(self.source.name).parent if is_file else Path()
        self.spec = spec = self.source.validate(PlantSpec, data)
        self.name = spec.name or Path(self.source.name).stem
        self.currency = spec.currency or self._currency_of_costs()
        self.by_volume = any(
            way.max_flow or re.search("m[3³]", way.energy or "", re.IGNORECASE) for way in spec.waterways
        )
        names = [dam.name for dam in spec.reservoirs]
        for row, way in enumerate(spec.waterways):
            for key, lake in (("from", way.source), ("to", way.target)):
                if lake is not None:
                    index_of(lake, names, "reservoir", self.source, ("waterways", row, key))
        self.is_in_a_row = False
        self.ways = [self._waterway(way, ("waterways", row)) for row, way in enumerate(spec.waterways)]
        if not self.by_volume and (shared := shared_in_a_row(spec.waterways, self.ways, names)):
            self.ways, self.is_in_a_row = shared, True
        self.stored_energy = energy_below(spec.waterways, self.ways, names)
        self._measure(self.stored_energy)

    def _measure(self, yields: Mapping[str, float]) -> None:
        """`yields` are those by which each lake's amounts of energy become water."""
        self._yields = yields
        lakes = list(enumerate(self.spec.reservoirs))
        self.curves = {dam.name: self._level_curve(dam, ("reservoirs", row)) for row, dam in lakes if dam.level_curve}
        self.rivers = {
            dam.name: self._river(dam.name, dam.inflow, ("reservoirs", row, "inflow"))
            for row, dam in lakes
            if dam.inflow
        }

    def measured_as(self, base: "Plant") -> "Plant":
        """With the base's currency if it names none, and with its GWh meaning the water that they mean in the base.

        Otherwise a better turbine would shrink a lake that is given in GWh.
        """
        other = self.revised()
        other.currency = self.currency or base.currency
        if self.by_volume and base.by_volume:
            other._measure({lake: base.stored_energy.get(lake) or own for lake, own in self.stored_energy.items()})
        return other

    def revised(self, **keys: Any) -> "Plant":
        """With other values for some keys of the file, but not for its lakes or its waterways."""
        other = copy.copy(self)
        other.spec = self.spec.model_copy(update=keys)
        vars(other).pop("_spans", None)
        return other

    @cached_property
    def _spans(self) -> list[tuple[str, tuple[str, str], Place]]:
        """Of every rule that goes by the calendar, each with its figure."""
        spans = []
        for section, keys in _CALENDAR_KEYS.items():
            for (row, entry), key in itertools.product(enumerate(getattr(self.spec, section)), keys):
                if getattr(entry, key) is not None:
                    parts = figures_and_spans(getattr(entry, key), (section, row, key), self.source)
                    spans += [(figure, span, place) for figure, span, place in parts if span]
        return spans

    @property
    def goes_by_the_calendar(self) -> bool:
        return bool(self._spans)

    @property
    def dated_rules(self) -> list[tuple[str, Span]]:
        """The figure and the days of each rule that comes once."""
        return [(figure, days) for figure, span, place in self._spans if (days := once_only(span, place, self.source))]

    @property
    def warnings(self) -> list[str]:
        """Of what a plant in GWh leaves open."""
        most = max(self.stored_energy.values())
        where = self.source.at(("waterways",))
        if self.is_in_a_row:
            return [
                f"{where}: stations in a row have `power` alone, so they are taken to pass the same water at full "
                "power, and a lake's GWh to be all that its water yields on the way down. To avoid that guess, give "
                "each its max_flow"
            ]
        if not self.by_volume and most > 1 + 1e-9:
            return [f"{where}: by their `energy`, a GWh in a lake yields up to {most:.3g} GWh on its way down"]
        return []

    def record(self) -> dict[str, Any]:
        """For a task's `history` section: all that its rules are made of."""
        keys = {"reservoirs", "waterways", "shared_limits", "minimum_flows", "ramps", "terminal_weight"}
        record = self.spec.model_dump(mode="json", include=keys, by_alias=True, exclude_defaults=True)
        return record | ({"currency": self.currency} if self.currency else {})

    def ways_named(self, names: Sequence[str], place: Place) -> list[int]:
        known = [way.name for way in self.spec.waterways]
        return [index_of(name, known, "waterway", self.source, place) for name in names]

    def flow_through(self, text: str, ways: Sequence[int], place: Place) -> float:
        """Water an hour, as at the source of the first waterway. For stations in a row, a power is their own."""
        source = self.spec.waterways[ways[0]].source
        water = self.water(text, ("flow", "power"), source, place)[0]
        if not self.is_in_a_row:
            return water
        flows, energies = np.array([self.ways[k] for k in ways]).T
        return float(self.quantity(text, ("power",), place)[0] * flows.sum() / (flows @ np.abs(energies) or 1))

    def quantity(self, text: str, kinds: tuple[str, ...], place: Place) -> tuple[float, str]:
        found = quantity(text)
        if not found or found[1] not in kinds:
            units = listing(_EXAMPLES[kind] for kind in kinds)
            raise self.source.error(
                place, f"should be a number with a decimal point, if any, and a unit such as {units}, but is {text!r}"
            )
        return found

    def water(self, text: str, kinds: tuple[str, ...], reservoir: str, place: Place) -> tuple[float, str]:
        """An amount of a reservoir's water, or a rate, in the task's unit."""
        size, kind = self.quantity(text, kinds, place)
        if size < 0:
            raise self.source.error(place, f"cannot be negative, but is {text!r}")
        if kind in ("volume", "flow") and not self.by_volume:
            raise self.source.error(place, f"{text!r} cannot be turned into energy. Give the turbines' max_flow too")
        if kind in ("energy", "power") and self.by_volume:
            if not self._yields[reservoir]:
                raise self.source.error(
                    place, f"no turbine lies below {reservoir!r}, so give this as water, not as energy"
                )
            size /= self._yields[reservoir]
        if kind in ("energy", "power") and self.is_in_a_row:
            size /= self._yields[reservoir] or 1
        return size, kind

    def level(self, text: str, reservoir: str, capacity: float | None, place: Place) -> float:
        """Water in store, from an amount, a height or, if the `capacity` is known, a share of it."""
        kinds = ("volume", "energy", "height", *["share"] * (capacity is not None))
        height, kind = self.quantity(text, kinds, place)
        if kind != "height":
            return self.water(text, kinds, reservoir, place)[0] * (capacity or 0 if kind == "share" else 1)
        if fault := fault_of_height(self.curves.get(reservoir), height, text):
            raise self.source.error(place, fault)
        return max(float(water_at(self.curves[reservoir], height)), 0.0)

    def _level_curve(self, dam: PlantReservoir, place: Place) -> Array:
        points = []
        for row, (height, amount) in enumerate(dam.level_curve):
            at = (*place, "level_curve", row)
            water, kind = self.water(amount, ("volume", "energy", "share"), dam.name, at)
            if kind == "share":
                water *= self.water(dam.capacity, ("volume", "energy"), dam.name, (*place, "capacity"))[0]
            points.append((self.quantity(height, ("height",), at)[0], water))
        return level_curve_at(points, self.source, (*place, "level_curve"))

    def _waterway(self, way: PlantWaterway, place: Place) -> tuple[float, float]:
        """The most water an hour, and the energy of a unit."""
        power = None if way.power is None else self.quantity(way.power, ("power",), (*place, "power"))[0]
        flow = (
            None if way.max_flow is None else self.water(way.max_flow, ("flow",), way.source, (*place, "max_flow"))[0]
        )
        energy = None
        if way.energy is not None:
            plain = re.fullmatch(r"-?[0-9]+(\.[0-9]*)?", way.energy) and not (self.by_volume and float(way.energy))
            energy = float(way.energy) if plain else self.quantity(way.energy, ("yield",), (*place, "energy"))[0]
        elif not self.by_volume:
            energy = 1.0 if power is None or power >= 0 else None
        if flow is not None and energy is not None:
            if power is not None and abs(flow * energy - power) > 0.05 * abs(power):
                raise self.source.error(
                    place, f"max_flow and energy make {1000 * flow * energy:.4g} MW, not {way.power}"
                )
            return flow, energy
        if power is not None and flow:
            return flow, power / flow
        if power is not None and energy:
            return abs(power / energy), -abs(energy) if min(power, energy) < 0 else energy
        raise self.source.error(
            place, "needs two of max_flow, power and energy. A gate has energy 0, and a pump negative power"
        )

    def _head_factor(self, way: PlantWaterway, energy: float, capacity: float, place: Place) -> dict[str, Any]:
        """The head at each level, as a share of a full lake's."""
        if way.tailwater is None:
            return {}
        place, curve = (*place, "tailwater"), self.curves.get(way.source)
        tailwater = self.quantity(way.tailwater, ("height",), place)[0]
        if energy <= 0:
            raise self.source.error(place, f"is for a turbine, but {way.name!r} yields no energy")
        if curve is None:
            raise self.source.error(place, f"needs a `level_curve` of {way.source!r}, which gives the lake's height")
        levels = np.unique([rounded(level) for level in (0, capacity, *curve[:, 1].clip(0, capacity))])
        if len(levels) > limits.HEAD_POINTS:
            levels = np.linspace(0, capacity, limits.HEAD_POINTS)
        heights = height_at(curve, levels)
        if tailwater >= heights[0]:
            raise self.source.error(place, f"{way.tailwater!r} must be below the empty lake, at {heights[0]:g} m")
        factors = (heights - tailwater) / (heights[-1] - tailwater)
        return {"head_factor": [list(map(rounded, pair)) for pair in zip(levels, factors, strict=True)]}

    def _river(self, name: str, spec: RiverSpec, place: Place) -> River:
        origin = Origin(spec.column, spec.file, spec.where, spec.unit)
        if spec.yearly_mean is not None:
            kinds = ("volume", "energy", "flow", "power")
            size, kind = self.water(spec.yearly_mean, kinds, name, (*place, "yearly_mean"))
            return River(origin, spec.scale * size / (HOURS_A_YEAR if kind in ("volume", "energy") else 1), True)
        if spec.unit is None:
            raise self.source.error(
                place, "needs the `unit` of the history, such as m³/s, or a `yearly_mean` to scale it to"
            )
        size, _ = self.water(f"1 {spec.unit}", ("flow", "power"), name, (*place, "unit"))
        return River(origin, spec.scale * size, False)

    def _currency_of_costs(self) -> str | None:
        """The one that most of them name."""
        costs = [rule.cost for rule in self.spec.minimum_flows]
        for dam in self.spec.reservoirs:
            costs += [dam.min_level_cost or "", *(block.value for block in dam.end_value)]
        words = [match[2] for cost in costs if (match := MONEY.fullmatch(folded(cost)))]
        named = Counter(currency_named(word) or currency_named(word.removeprefix("k")) for word in words)
        return next((currency for currency, _ in named.most_common() if currency), None)

    def units(self, step: Step, prices_are_in: str | None) -> dict[str, str]:
        currency = self.currency or prices_are_in or "EUR"
        water = "Mm³" if self.by_volume else FROM_THE_TOP if self.is_in_a_row else "GWh"
        return {"water": water, "money": f"k{currency}", "price": f"{currency}/MWh", "period": step.name}

    def _shared_flow(self, row: int) -> float:
        limit, place = self.spec.shared_limits[row], ("shared_limits", row)
        size, _ = self.quantity(limit.max_flow, ("flow",) if self.by_volume else ("power",), (*place, "max_flow"))
        if not self.is_in_a_row or not limit.waterways:
            return size
        ways = self.ways_named(limit.waterways, (*place, "waterways"))
        return self.flow_through(limit.max_flow, ways, (*place, "max_flow"))

    def task_sections(self, step: Step) -> dict[str, Any]:
        """All of a task but its operating rules and its process. Limits on flows are those of the longest period."""
        spec = self.spec
        reservoirs: list[dict[str, Any]] = []
        for row, dam in enumerate(spec.reservoirs):
            capacity = self.level(dam.capacity, dam.name, None, ("reservoirs", row, "capacity"))
            initial = self.level(dam.initial, dam.name, capacity, ("reservoirs", row, "initial"))
            figures = {"capacity": capacity, "initial": initial}
            figures |= {"stored_energy": self.stored_energy[dam.name]} | dam.model_dump(
                include={"spill_cost", "shortfall_cost"}, exclude_none=True
            )
            reservoirs.append({"name": dam.name} | {key: rounded(value) for key, value in figures.items()})
            if dam.name in self.curves:
                reservoirs[-1]["level_curve"] = [list(map(rounded, pair)) for pair in self.curves[dam.name]]
        capacities = {dam["name"]: dam["capacity"] for dam in reservoirs}
        waterways = [
            {"name": way.name, "from": way.source, **({"to": way.target} if way.target else {})}
            | {"max_flow": rounded(flow * step.longest), "energy": rounded(energy)}
            | self._head_factor(way, energy, capacities[way.source], ("waterways", row))
            for row, (way, (flow, energy)) in enumerate(zip(spec.waterways, self.ways, strict=True))
        ]
        shared = [
            {"waterways": limit.waterways, "max_flow": rounded(self._shared_flow(row) * step.longest)}
            for row, limit in enumerate(spec.shared_limits)
        ]
        return (
            {"version": 1, "name": self.name}
            | spec.model_dump(include={"description"}, exclude_none=True)
            | {"timing": spec.timing or "decide_first"}
            | spec.model_dump(include={"settlement", "terminal_weight", "risk"}, exclude_none=True)
            | {"units": self.units(step, None), "reservoirs": reservoirs, "waterways": waterways}
            | ({"shared_limits": shared} if shared else {})
        )


def rounded(value: float, digits: int = 7) -> float:
    return float(f"{value:.{digits}g}")
