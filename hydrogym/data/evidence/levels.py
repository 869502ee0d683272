"""The lakes' real levels, in a task's water."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from hydrogym.data.evidence.evidence import Evidence
from hydrogym.data.evidence.level_units import SLACK, in_water
from hydrogym.reading.known import Moment
from hydrogym.reading.layout.columns import NoSuchColumnError
from hydrogym.reading.options import Origin
from hydrogym.reading.sources import OwnFiles
from hydrogym.support.errors import HydrogymError, listing
from hydrogym.support.text import counted
from hydrogym.task.task import Task


class NoLevelYetError(HydrogymError):
    pass


def level_histories(evidence: Evidence, task: Task) -> dict[int, pd.Series]:
    """By the number of the reservoir."""
    system, sources = task.system, evidence.sources
    data, column, unit = evidence.files.levels, evidence.files.level_column, evidence.files.level_unit
    lakes = np.flatnonzero(system.capacity).tolist()
    stamps = None
    if isinstance(data, OwnFiles):
        column, unit, stamps = column or data.column, unit or data.unit, data.reading.stamps
    if len(lakes) > 1 and (column or isinstance(data, pd.Series)):
        raise HydrogymError("with several lakes, the levels need a column for each, which bears its name")
    found = {}
    for i in lakes:
        name = system.reservoirs[i]
        try:
            series = sources.raw(data, Origin(column or name, stamps=stamps), "level", f"the level of {name}")
        except NoSuchColumnError:
            if column:
                raise
            if len(lakes) > 1:
                continue
            series = sources.raw(data, Origin(stamps=stamps), "level", f"the level of {name}")
        if series.count():
            with sources.reading_of(data):
                series = in_water(series, task, i, unit, evidence.notes)
        found[i] = series.dropna().groupby(level=0).mean()
    if not found:
        raise HydrogymError(f"the levels have no column that bears a lake's name: {listing(system.reservoirs)}")
    return found


def unit_option(evidence: Evidence) -> str:
    """That says what the levels are in."""
    return "`data.levels.unit`" if isinstance(evidence.files.levels, OwnFiles) else "--level-unit"


def reading_for(times: pd.DatetimeIndex, moment: Moment) -> pd.Timestamp | None:
    """The first of the day's morning, or else the last before it."""
    known = times[moment.knows(times, "level")]
    return known[min(known.searchsorted(moment.time), len(known) - 1)] if len(known) else None


def morning_levels(evidence: Evidence, task: Task, given: Collection[str], notes: list[str]) -> dict[str, float]:
    """At the moment of the evidence, for each lake that is not `given`."""
    system, moment = task.system, evidence.sources.moment
    assert moment is not None
    if all(name in given for name, top in zip(system.reservoirs, system.capacity, strict=True) if top):
        return {}
    levels = {}
    for i, series in level_histories(evidence, task).items():
        if system.reservoirs[i] in given:
            continue
        when = reading_for(series.index, moment)
        if when is None:
            raise NoLevelYetError(f"{series.name}: has no level up to that day. Give it with --level")
        if abs(series[when] - system.capacity[i] / 2) > (0.5 + SLACK) * system.capacity[i]:
            raise HydrogymError(
                f"{series.name}: is {series[when]:.6g} on {when:%Y-%m-%d}, far outside the lake, which holds 0 to "
                f"{system.capacity[i]:.6g}. If the figures are in another unit, name it with {unit_option(evidence)}"
            )
        age = round((moment.time - when) / pd.Timedelta(days=1))
        if age > 0 and when.normalize() < moment.time.normalize():
            notes.append(f"{series.name}: is stale. Its last level is of {when:%Y-%m-%d}, {counted(age, 'day')} old")
        levels[system.reservoirs[i]] = float(np.clip(series[when], 0, system.capacity[i]))
    return levels
