"""Check the keys that give the state more than the lakes' levels."""

import dataclasses
import math

import numpy as np

from hydrogym.model.state.ramps import DIRECTIONS, Ramps
from hydrogym.model.system import System
from hydrogym.support import limits
from hydrogym.support.errors import TooLargeError
from hydrogym.support.validation import Source
from hydrogym.support.yaml_input import Place
from hydrogym.task.schema import TaskSpec
from hydrogym.task.sections.fields import PERIOD, covered_by, rule_names, series_at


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
    for row in range(len(spec.ramps)):
        _require_known_state(spec, source, ("ramps", row))
        _require_room(entries + sum(longest.values()) + row + 1, source, ("ramps", row))

    past_flows = {k: np.array(way.past_flows, float) for k, way in enumerate(spec.waterways) if way.past_flows}
    return dataclasses.replace(
        system,
        travel_time=np.array([way.travel_time for way in spec.waterways], dtype=float),
        past_flows=past_flows,
        ramps=_ramps(system, spec, stages - 1, source).after(past_flows) if spec.ramps else None,
    )


def _ramps(system: System, spec: TaskSpec, periods: int, source: Source) -> Ramps:
    max_change = np.full((periods, len(DIRECTIONS), len(spec.ramps)), np.inf)
    for row, ramp in enumerate(spec.ramps):
        if ramp.max_rise is None and ramp.max_fall is None:
            raise source.error(("ramps", row), "needs a max_rise, a max_fall or both")
        for direction, key in enumerate(DIRECTIONS):
            if getattr(ramp, key) is None:
                continue
            place = ("ramps", row, key)
            limit = np.full(periods, series_at(getattr(ramp, key), periods, PERIOD, source, place))
            for t in np.flatnonzero(limit < 0):
                raise source.error(
                    place, f"{limit[t]:g} at time {t + 1} cannot be negative: it is the size of a change"
                )
            max_change[:, direction, row] = limit
    return Ramps(
        names=rule_names(spec.ramps, source, "ramps"),
        covers=covered_by(spec.ramps, system.waterways, source, "ramps"),
        max_change=max_change,
        cost=np.array([ramp.cost for ramp in spec.ramps], dtype=float),
        starts_free=np.ones(len(spec.ramps), dtype=bool),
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
            f"{limits.STATE_ENTRIES:,}. A lake, a ramp and each period that water takes to reach a lake have one each"
        )
