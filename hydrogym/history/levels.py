"""The lakes' real levels at the times of each real year."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.history.level_units import SLACK, in_water
from hydrogym.history.real_years import Year
from hydrogym.history.records import Records
from hydrogym.reading.layout.columns import NoSuchColumnError
from hydrogym.reading.options import Origin
from hydrogym.reading.resampling import years_text
from hydrogym.reading.sources import OwnFiles
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing
from hydrogym.support.text import counted


class NotCoveredError(HydrogymError):
    pass


def with_levels(years: Sequence[Year], records: Records, data: Any, column: str | None, unit: str | None) -> list[Year]:
    """The years whose levels are known. A lake that has no column is taken to stay at its initial level."""
    system, notes = records.task.system, records.sources.notes
    histories = _histories(records, data, column, unit)
    if absent := [name for i, name in enumerate(system.reservoirs) if i not in histories and system.capacity[i]]:
        notes.append(f"the levels have no column for {listing(absent)}, where the initial level is taken to hold")
    kept, outside = [], 0
    for year in years:
        levels = np.tile(system.initial, (len(year.times), 1))
        for i, series in histories.items():
            levels[:, i] = _at(series, year.times, records)
        if np.isnan(levels).any():
            continue
        for time, i in np.argwhere(np.abs(levels - system.capacity / 2) > (0.5 + SLACK) * system.capacity):
            raise HydrogymError(
                f"{histories[i].name}: is {levels[time, i]:.6g} on {year.times[time]:%Y-%m-%d}, far outside the lake, "
                f"which holds 0 to {system.capacity[i]:.6g} {records.task.units.get('water', 'of water')}. If the "
                "figures are in another unit, name it with --level-unit. A height needs a `level_curve` too"
            )
        outside += int(((levels < 0) | (levels > system.capacity)).sum())
        kept.append(dataclasses.replace(year, levels=levels.clip(0, system.capacity)))
    if not kept:
        first, last = years[-1].times[[0, -1]]
        raise NotCoveredError(
            f"the levels cover none of the years {years_text(year.number for year in years)} whole. "
            f"{years[-1].number} needs them from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
        )
    if skipped := {year.number for year in years} - {year.number for year in kept}:
        notes.append(f"left out, because the levels do not cover them: {years_text(skipped)}")
    if outside:
        notes.append(f"{outside:,} of the real levels lie outside their lake, and count as full or empty")
    return kept


def morning_levels(
    records: Records, data: Any, day: pd.Timestamp, given: Collection[str], notes: list[str]
) -> dict[str, float]:
    """The first reading of the day's morning, or else the last before it, of each lake that is not `given`."""
    system, hourly, levels = records.task.system, records.step.name == "hour", {}
    if all(name in given for name, top in zip(system.reservoirs, system.capacity, strict=True) if top):
        return {}
    records.sources.until = day + pd.Timedelta(hours=1 if hourly else 12)
    for i, series in _histories(records, data, None, None).items():
        if system.reservoirs[i] in given:
            continue
        when = series.index[min(series.index.searchsorted(day), len(series) - 1)]
        if abs(series[when] - system.capacity[i] / 2) > (0.5 + SLACK) * system.capacity[i]:
            raise HydrogymError(
                f"{series.name}: is {series[when]:.6g} on {when:%Y-%m-%d}, far outside the lake, which holds 0 to "
                f"{system.capacity[i]:.6g}. If the figures are in another unit, name it under `data.levels.unit`"
            )
        if age := max((day.normalize() - when.normalize()).days, 0):
            notes.append(f"{series.name}: is stale. Its last level is of {when:%Y-%m-%d}, {counted(age, 'day')} old")
        levels[system.reservoirs[i]] = float(np.clip(series[when], 0, system.capacity[i]))
    return levels


def _histories(records: Records, data: Any, column: str | None, unit: str | None) -> dict[int, pd.Series]:
    """By the number of the reservoir, in the task's water."""
    system, found = records.task.system, {}
    lakes = np.flatnonzero(system.capacity).tolist()
    if isinstance(data, OwnFiles):
        column, unit = column or data.column, unit or data.unit
    if len(lakes) > 1 and (column or isinstance(data, pd.Series)):
        raise HydrogymError("with several lakes, the levels need a column for each, which bears its name")
    for i in lakes:
        name = system.reservoirs[i]
        try:
            series = records.sources.raw(data, Origin(column or name), "level", f"the level of {name}")
        except NoSuchColumnError:
            if column:
                raise
            if len(lakes) > 1:
                continue
            series = records.sources.raw(data, Origin(), "level", f"the level of {name}")
        if not series.count():
            raise HydrogymError(f"{series.name}: has no level up to that day. Give it with --level")
        found[i] = in_water(series, records.task, i, unit, records.sources.notes).dropna().groupby(level=0).mean()
    if not found:
        raise HydrogymError(f"the levels have no column that bears a lake's name: {listing(system.reservoirs)}")
    return found


def _at(series: pd.Series, times: pd.DatetimeIndex, records: Records) -> Array:
    """Interpolated, and NaN in a long gap or more than half a period beyond the ends."""
    known, wanted = ((each - times[0]) / pd.Timedelta(hours=1) for each in (series.index, times))
    if len(known) < 2:
        return np.full(len(times), np.nan)
    hours, usual = records.step.hours, np.median(np.diff(known))
    after = np.searchsorted(known, wanted).clip(1, len(known) - 1)
    near = np.minimum(np.abs(known[after] - wanted), np.abs(wanted - known[after - 1])) <= hours / 2
    bridged = known[after] - known[after - 1] <= max(1.5 * usual, (1 + (records.sources.reading.max_gap or 2)) * hours)
    inside = (known[0] <= wanted) & (wanted <= known[-1])
    return np.where(near | (inside & bridged), np.interp(wanted, known, series), np.nan)
