"""The flows before today, which say what is under way and where each ramp stands."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from hydrogym.data.advising.today import Situation
from hydrogym.data.options import Series
from hydrogym.data.plant.units import TaskUnits
from hydrogym.model.process import extreme_figures
from hydrogym.model.system import System
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing, suggestion
from hydrogym.task.task import Task

PastFlows = Mapping[str, Series] | None


def after_past_flows(situation: Situation, past_flows: PastFlows) -> Situation:
    """With what is left of the task starting from these flows. Notes say what stands in for those that are missing."""
    task, today, rest, *_ = situation
    system = rest.system
    given = _by_waterway(task, today.time, past_flows)
    if system.state.is_levels_alone:
        return situation

    known = dict(system.past_flows) | given
    # The task's own are those before its first time. Later they are a guess at the water, but must not hold a ramp.
    for_ramps = known if today.time == 1 else given
    travelling = {k: flows for k, flows in known.items() if system.travel_time[k]}
    ramps = system.ramps and system.ramps.after(for_ramps)
    system = dataclasses.replace(system, past_flows=travelling | for_ramps, ramps=ramps)
    system = system.with_most_water(extreme_figures(rest.process)[1])
    notes = [*today.notes, *_on_stand_ins(task, system, given)]
    return situation._replace(
        today=dataclasses.replace(today, notes=notes), rest=dataclasses.replace(rest, system=system)
    )


def _by_waterway(task: Task, time: int, past_flows: PastFlows) -> dict[int, Array]:
    if past_flows is None:
        return {}
    system = task.system
    units = TaskUnits(task, time - 2)
    ways = units.whole_waterways
    if not isinstance(past_flows, Mapping):
        raise HydrogymError(f"say whose past flows they are, as WATERWAY=FIGURES; {suggestion('', ways)}")
    found: dict[int, Array] = {}
    for name, figures in past_flows.items():
        if name not in ways:
            raise HydrogymError(f"past flows: the task has no waterway {name!r}; {suggestion(str(name), ways)}")
        first = ways[name][0]
        is_steady = np.ndim(figures) == 0
        series = np.repeat(figures, max(math.ceil(system.travel_time[first]), 1)) if is_steady else figures
        what = f"a past flow of {name!r}"
        flows = np.array([units.flow(figure, first, what) for figure in np.array(series, dtype=object).tolist()])
        if (flows < 0).any():
            raise HydrogymError(f"{what} is {flows.min():g}, and cannot be negative")
        if len(flows):
            found |= dict.fromkeys(ways[name], flows / len(ways[name]))
    return found


def _on_stand_ins(task: Task, system: System, given: Mapping[int, Array]) -> list[str]:
    counts = system.travel_time > 0
    if system.ramps:
        binds = (system.ramps.max_change[0] < system.largest_changes).any(axis=0)
        counts |= system.ramps.covers[binds].any(axis=0)
    unit = task.units.get("water", "")
    notes = []
    for name, (k, *others) in TaskUnits(task).whole_waterways.items():
        missing = f"no past flows were given for {name!r}"
        if k in given:
            needed = math.ceil(system.travel_time[k])
            if len(given[k]) < needed:
                notes.append(f"{name!r} has {len(given[k])} of the {needed} past flows that count, and the rest are 0")
            if given[k].max() > system.max_flow[k] * (1 + 1e-6):
                notes.append(f"a past flow of {name!r} is above its max_flow: check the unit")
        elif k in system.past_flows and counts[k]:
            figures = ", ".join(f"{flow * (1 + len(others)):.4g}" for flow in system.past_flows[k])
            notes.append(f"{missing}, so the file's {f'{figures} {unit}'.strip()} stand in. Give --past-flows")
        elif system.travel_time[k]:
            notes.append(f"{missing}, so none of its water is taken to be under way. Give --past-flows")
    if system.ramps and (is_free := system.ramps.starts_free & binds).any():
        free = listing(np.array(system.ramps.names)[is_free].tolist())
        notes.append(f"the flow before this period is not known, so it may break the ramp {free}. Give --past-flows")
    return notes
