"""The lakes' real levels at the times of each real year."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydrogym.data.evidence.evidence import Evidence
from hydrogym.data.evidence.level_units import SLACK
from hydrogym.data.evidence.levels import level_histories, reading_for, unit_option
from hydrogym.data.history.real_years import Year
from hydrogym.data.periods import Periods
from hydrogym.reading.known import Moment
from hydrogym.reading.resampling import years_text
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing
from hydrogym.task.task import Task


class NotCoveredError(HydrogymError):
    pass


def with_levels(years: Sequence[Year], evidence: Evidence, task: Task) -> list[Year]:
    """The years whose levels are known. A lake that has no column is taken to stay at its initial level."""
    system, notes = task.system, evidence.notes
    histories = level_histories(evidence, task)
    if absent := [name for i, name in enumerate(system.reservoirs) if i not in histories and system.capacity[i]]:
        notes.append(f"the levels have no column for {listing(absent)}, where the initial level is taken to hold")
    kept, outside = [], 0
    for year in years:
        levels = np.tile(system.initial, (len(year.periods.edges), 1))
        for i, series in histories.items():
            levels[:, i] = _at(series, year.periods, evidence)
        if np.isnan(levels).any():
            continue
        for time, i in np.argwhere(np.abs(levels - system.capacity / 2) > (0.5 + SLACK) * system.capacity):
            raise HydrogymError(
                f"{histories[i].name}: is {levels[time, i]:.6g} on {year.periods.edges[time]:%Y-%m-%d}, far outside "
                f"the lake, which holds 0 to {system.capacity[i]:.6g} {task.units.get('water', 'of water')}. "
                f"If the figures are in another unit, name it with {unit_option(evidence)}. "
                "A height needs a `level_curve` too"
            )
        outside += int(((levels < 0) | (levels > system.capacity)).sum())
        kept.append(dataclasses.replace(year, levels=levels.clip(0, system.capacity)))
    if not kept:
        first, last = years[-1].periods.edges[[0, -1]]
        raise NotCoveredError(
            f"the levels cover none of the years {years_text(year.number for year in years)} whole. "
            f"{years[-1].number} needs them from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
        )
    if skipped := {year.number for year in years} - {year.number for year in kept}:
        notes.append(f"left out, because the levels do not cover them: {years_text(skipped)}")
    if outside:
        notes.append(f"{outside:,} of the real levels lie outside their lake, and count as full or empty")
    return kept


def _at(series: pd.Series, periods: Periods, evidence: Evidence) -> Array:
    """Interpolated, and NaN in a long gap or more than half a period beyond the ends.

    Agents start from the first level, so that is the reading that they had, if there was one.
    """
    times = periods.edges
    known, wanted = ((each - times[0]) / pd.Timedelta(hours=1) for each in (series.index, times))
    if len(known) < 2:
        return np.full(len(times), np.nan)
    hours, usual = periods.step.hours, np.median(np.diff(known))
    after = np.searchsorted(known, wanted).clip(1, len(known) - 1)
    near = np.minimum(np.abs(known[after] - wanted), np.abs(wanted - known[after - 1])) <= hours / 2
    bridged = known[after] - known[after - 1] <= max(1.5 * usual, (1 + (evidence.sources.reading.max_gap or 2)) * hours)
    inside = (known[0] <= wanted) & (wanted <= known[-1])
    levels = np.interp(wanted, known, series)
    first_reading = reading_for(series.index, Moment.of(periods.start, periods.step))
    if (
        first_reading is not None
        and inside[0]
        and (bridged[0] or abs(first_reading - times[0]) <= (times[1] - times[0]) / 2)
    ):
        levels[0] = series[first_reading]
    return np.where(near | (inside & bridged), levels, np.nan)
