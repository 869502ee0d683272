"""A file whose table and times are found, and what to make of a time that it has twice."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hydrogym.reading import dates
from hydrogym.reading.layout.columns import named
from hydrogym.reading.layout.table import Table
from hydrogym.reading.layout.timeline import Timeline
from hydrogym.reading.numbers import is_number
from hydrogym.reading.options import Reading
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing
from hydrogym.support.text import counted


@dataclass(frozen=True, eq=False)
class Export:
    """A file whose table and times are found."""

    table: Table
    timeline: Timeline
    reading: Reading

    @property
    def path(self) -> Path:
        return self.table.cells.path


def require_known_columns(exports: Sequence[Export], names: Sequence[str]) -> None:
    """A condition on a column that no file has is a mistake."""
    for name in names:
        if not any(named(export.table, name) for export in exports):
            choices = dict.fromkeys(e.table.name(c) for e in exports for c in range(len(e.table.labels)))
            place = f"{exports[0].path}{and_more(len(exports))}: " if exports else ""
            raise HydrogymError(
                f"{place}there is no column {name!r} for --where; the choices are {listing(choices) or 'none'}"
            )


def and_more(files: int) -> str:
    return f" and {counted(files - 1, 'more file')}" if files > 1 else ""


def _by_their_offsets(export: Export, series: pd.Series, rows: Array, notes: list[str]) -> tuple[Array, Array]:
    """Which rows are of a time that an offset from UTC tells from its twin, and which are of one that no clock showed.

    Some exports count on for an hour under the old offset, and then give the same hour under the new one.
    """
    texts = export.table.cells.text[rows, export.table.column]
    offsets = pd.to_timedelta([dates.utc_offset(text) for text in texts], unit="min")
    if offsets.hasnans or not 2 <= offsets.nunique() <= 3:  # the ends of ranges of hours look like many offsets
        return np.zeros(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)
    found = pd.DataFrame({"clock": series.index, "utc": series.index - offsets, "offset": offsets})
    outdated = (found["offset"] > found.groupby("utc")["offset"].transform("min")).to_numpy()
    if outdated.any():
        notes.append(f"{counted(outdated.sum(), 'row')} under an offset from UTC that had ended dropped")
    twins = found[~outdated].groupby("clock")["utc"].transform("nunique").reindex(found.index) > 1
    return (twins & ~found.duplicated(["clock", "utc"], keep=False)).to_numpy(), outdated


def without_repeats(export: Export, series: pd.Series, rows: Array, columns: list[int], notes: list[str]) -> pd.Series:
    told_apart = np.zeros(len(series), dtype=bool)
    if series.index.has_duplicates:
        told_apart, outdated = _by_their_offsets(export, series, rows, notes)
        series, rows, told_apart = series[~outdated], rows[~outdated], told_apart[~outdated]
    table, times = export.table, series.index
    repeated, groups = times.duplicated(keep=False), series.groupby(level=0)
    # Clocks go back once a year, at night, in one hemisphere's autumn or the other's.
    clock = repeated & times.month.isin([2, 3, 4, 9, 10, 11]) & ((times.hour <= 3) | (times.hour == 23))
    hours = times[clock].floor("h").unique()
    if times.hour.nunique() < 3 or hours.year.has_duplicates or groups.size().max() > 2:
        clock[:] = False
    clock |= told_apart
    if clock.any():
        notes.append(
            f"{counted(times[clock].floor('h').nunique(), 'hour')} repeated by a clock change, with both values kept"
        )
    if export.timeline.unit in ("week", "year"):  # a week 53 that the ISO calendar lacks falls on the next week 1
        clock |= repeated & (times.isocalendar().week.to_numpy() == 1) & (groups.transform("size") == 2).to_numpy()
    clash = repeated & ~clock & (groups.transform("max") != groups.transform("min")).to_numpy()
    if clash.any():
        if not any(named(table, name) for name in export.reading.where):  # the one meant for this file is misspelt
            require_known_columns([export], list(export.reading.where)[-1:])
        first, second = rows[times == times[clash][0]][:2]
        differ = np.flatnonzero(table.cells.text[first] != table.cells.text[second]).tolist()
        keys = [c for c in differ if c not in columns and not is_number(table.cells.text[first, c])]
        example = f"{table.name(keys[0])}={table.cells.text[first, keys[0]]}" if keys else "COLUMN=VALUE"
        raise table.cells.error(
            second,
            f"the time {times[clash][0]} is also on line {table.cells.lines[first]}, and its figures differ. "
            f"If the file holds several series, choose one with --where {example!r}, or give each river its "
            "`column` or `where` in the plant file",
        )
    extra = times.duplicated() & ~clock
    if extra.any():
        notes.append(f"{counted(extra.sum(), 'repeated row')} dropped")
    return series[~extra]
