"""Turn the keys for operating rules into checked tables."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from hydrogym.model.operating import Operating
from hydrogym.model.system import System
from hydrogym.support.arrays import Array
from hydrogym.support.validation import Source
from hydrogym.support.yaml_input import Place
from hydrogym.task.schema import TaskSpec
from hydrogym.task.sections.fields import PERIOD, TIME, covered_by, rule_names, series_at


def with_operating_rules(system: System, spec: TaskSpec, stages: int, source: Source) -> System:
    none = Operating.none(system.capacity, len(system.waterways), len(system.shared), stages)
    places = _places(spec)
    if not places:
        return dataclasses.replace(system, operating=none)
    if system.paper_rules:
        raise source.error(places[0], "operating rules need 'rules: physical'")
    reader = _Reader(spec, system, stages, source)
    operating = Operating(**reader.levels(), **reader.end_values(), **reader.waterways(), **reader.minimum_flows())
    regulated = not all(np.array_equal(*pair) for pair in itertools.zip_longest(operating.figures(), none.figures()))
    return dataclasses.replace(system, operating=operating, regulated=regulated)


def _places(spec: TaskSpec) -> list[Place]:
    keys = {
        "reservoirs": ("max_level", "min_level", "min_level_cost", "end_value"),
        "waterways": ("availability", "price_factor"),
        "shared_limits": ("availability",),
        "minimum_flows": ("min_flow",),
    }
    return [
        (section, row, key)
        for section, names in keys.items()
        for row, entry in enumerate(getattr(spec, section))
        for key in names
        if key in entry.model_fields_set
    ]


class _Reader:
    def __init__(self, spec: TaskSpec, system: System, stages: int, source: Source) -> None:
        self.spec, self.system, self.stages, self.source = spec, system, stages, source

    def _over_time(self, entry: Any, default: float, each: str, place: Place) -> Array:
        """A level's first value is not applied, so it is the default."""
        length = self.stages - (each == PERIOD)
        values = np.full(length, series_at(default if entry is None else entry, length, each, self.source, place))
        if each == TIME:
            values[0] = default
        return values

    def _require_within(self, values: Array, highest: Any, what: str, place: Place) -> None:
        highest = np.broadcast_to(highest, values.shape)
        for t in np.flatnonzero((values < 0) | (values > highest * (1 + 1e-9))):
            limit = "cannot be negative" if values[t] < 0 else f"is above {what}, {highest[t]:g}"
            raise self.source.error(place, f"{values[t]:g} at time {t + 1} {limit}")

    def levels(self) -> dict[str, Any]:
        highest, lowest, costs = [], [], []
        for row, dam in enumerate(self.spec.reservoirs):
            top, bottom = (("reservoirs", row, key) for key in ("max_level", "min_level"))
            highest.append(self._over_time(dam.max_level, dam.capacity, TIME, top))
            self._require_within(highest[-1], dam.capacity, "the capacity", top)
            lowest.append(self._over_time(dam.min_level, 0, TIME, bottom))
            self._require_within(
                lowest[-1], highest[-1], "max_level" if dam.max_level is not None else "the capacity", bottom
            )
            if dam.min_level is not None and dam.min_level_cost is None:
                raise self.source.error(bottom, "needs a min_level_cost: the cost of a unit below it at one time")
            costs.append(0 if dam.min_level is None else dam.min_level_cost)
        return {
            "max_level": np.minimum(np.column_stack(highest), self.system.capacity),
            "min_level": np.column_stack(lowest),
            "min_level_cost": np.array(costs, dtype=float),
        }

    def end_values(self) -> dict[str, Any]:
        dams = self.spec.reservoirs
        volume, value = np.zeros((2, len(dams), max(len(dam.end_value) for dam in dams)))
        for row, dam in enumerate(dams):
            for number, block in enumerate(dam.end_value):
                volume[row, number], value[row, number] = block.volume, block.value
                if number and block.value > (below := value[row, number - 1]):
                    cause = f"end values may not rise from the bottom up, but {block.value:g} follows {below:g}"
                    raise self.source.error(("reservoirs", row, "end_value", number, "value"), cause)
        return {"end_volume": volume, "end_value": value}

    def _availability(self, section: str) -> Array:
        entries = getattr(self.spec, section)
        shares = np.empty((self.stages - 1, len(entries)))
        for row, entry in enumerate(entries):
            place = (section, row, "availability")
            shares[:, row] = self._over_time(entry.availability, 1, PERIOD, place)
            self._require_within(shares[:, row], 1, "the whole of max_flow", place)
        return shares

    def waterways(self) -> dict[str, Any]:
        factors = [
            self._over_time(way.price_factor, 1, PERIOD, ("waterways", row, "price_factor"))
            for row, way in enumerate(self.spec.waterways)
        ]
        return {
            "availability": self._availability("waterways"),
            "shared_availability": self._availability("shared_limits"),
            "price_factor": np.column_stack(factors),
        }

    def minimum_flows(self) -> dict[str, Any]:
        rules, system, source = self.spec.minimum_flows, self.system, self.source
        covers = covered_by(rules, system.waterways, source, "minimum_flows")
        least = np.zeros((self.stages - 1, len(rules)))
        for row, rule in enumerate(rules):
            place = ("minimum_flows", row, "min_flow")
            least[:, row] = self._over_time(rule.min_flow, 0, PERIOD, place)
            self._require_within(least[:, row], covers[row] @ system.max_flow, "its waterways' max_flow", place)
        return {
            "minimum_flows": rule_names(rules, source, "minimum_flows"),
            "covers": covers,
            "min_flow": least,
            "min_flow_cost": np.array([rule.cost for rule in rules], dtype=float),
        }
