"""Check the keys that give the state more than the lakes' levels."""

import dataclasses
import math

import numpy as np

from hydrogym.model.system import System
from hydrogym.support import limits
from hydrogym.support.errors import TooLargeError
from hydrogym.support.validation import Source
from hydrogym.support.yaml_input import Place
from hydrogym.task.schema import TaskSpec


def with_state(system: System, spec: TaskSpec, stages: int, source: Source) -> System:
    entries = len(spec.reservoirs)
    longest: dict[str, int] = {}  # delay to each lake
    for row, way in enumerate(spec.waterways):
        if way.past_flows:
            _require_known_state(spec, source, ("waterways", row, "past_flows"))
        if not way.travel_time:
            continue
        place = ("waterways", row, "travel_time")
        _require_known_state(spec, source, place)
        if way.energy < 0:
            raise source.error(place, f"is for a turbine or a gate, but {way.name!r} is a pump")
        if way.target is None:
            raise source.error(place, f"needs a `to`: the water of {way.name!r} leaves the system, and arrives nowhere")
        longest[way.target] = max(longest.get(way.target, 0), math.ceil(way.travel_time))
        _require_room(entries + sum(longest.values()), source, place)
    return dataclasses.replace(
        system,
        travel_time=np.array([way.travel_time for way in spec.waterways], dtype=float),
        past_flows={k: np.array(way.past_flows, float) for k, way in enumerate(spec.waterways) if way.past_flows},
    )


def _require_known_state(spec: TaskSpec, source: Source, place: Place) -> None:
    if spec.rules == "paper":
        raise source.error(place, "needs 'rules: physical'")
    if spec.information.inflow_delay:
        raise source.error(place, "needs 'inflow_delay: 0', since the state must be known")


def _require_room(entries: int, source: Source, place: Place) -> None:
    if entries > limits.STATE_ENTRIES:
        raise TooLargeError(
            f"{source.at(place)}: gives the state {entries:,} entries, which is past the limit of "
            f"{limits.STATE_ENTRIES:,}. Each period that water takes to reach a lake is one, so use longer periods"
        )
