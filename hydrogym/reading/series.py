"""Read one series from exported files, however they are laid out."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hydrogym.reading import dates
from hydrogym.reading.cells import Cells, folded, read_cells
from hydrogym.reading.numbers import describe_marks, is_number, read_numbers
from hydrogym.reading.options import Reading
from hydrogym.reading.timeline import Timeline, find_timeline, time_of_day, week_starts
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing, suggestion, warn
from hydrogym.support.files import PathLike
from hydrogym.support.text import counted

_HINTS = {
    "price": r"pri[csx]|preis|precio|preço|prezzo|/mwh|lmp",
    "inflow": r"flow|discharge|vannf|vattenf|tilsig|m3/s|cfs|cumec|abfluss|zufluss|d[eé]bit|caudal|vaz[aã]o|00060|^q\b",
    "forward": r"pri[csx]|preis|precio|/mwh|settle|close",
    "level": r"level|stor(age|ed)|volum|content|magasin|fylling|inhalt|nivel|niveau",
}


class NoSuchColumnError(HydrogymError):
    pass


@dataclass(frozen=True, eq=False)
class Table:
    cells: Cells
    timeline: Timeline
    reading: Reading


def open_tables(files: PathLike | Sequence[PathLike], reading: Reading) -> list[Table]:
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not paths:
        raise HydrogymError("no file was given")
    grids = (read_cells(path, reading.encoding, reading.sheet) for path in dict.fromkeys(paths))
    return [Table(cells, find_timeline(cells, reading.date_order), reading) for cells in grids]


def series_from(tables: Sequence[Table], column: str | None, kind: str | None, notes: list[str]) -> pd.Series:
    """One series by time, from all the files that have it. An hour that a clock change repeats appears twice."""
    pieces, absent = {}, []
    for table in tables:
        try:
            pieces[table.cells.path] = _read(table, column, kind, notes)
        except NoSuchColumnError as error:
            absent.append(error)
    if not pieces:
        raise absent[0]
    notes += [f"left out: {error}" for error in absent]
    (path, whole), *rest = pieces.items()
    for path, piece in rest:
        ours, theirs = whole.groupby(level=0).mean().align(piece.groupby(level=0).mean(), join="inner")
        if (differ := ~np.isclose(ours, theirs, rtol=1e-6)).any():
            time = ours.index[differ][0]
            raise HydrogymError(
                f"{path}: has {theirs[time]:g} at {time}, where an earlier file has {ours[time]:g}. Give only one of "
                "them or, for different rivers, name each one's `file` in the plant file"
            )
        whole = pd.concat([whole, piece[~piece.index.isin(ours.index)]])
    whole = whole.sort_index(kind="stable")
    whole.attrs = next(iter(pieces.values())).attrs
    return whole


def figures_of(table: Table, column: str | None, kind: str) -> tuple[Array, Array]:
    """Which of the table's rows are asked for, and one column's figure in each, even where their times repeat."""
    cells, reading, kept = table.cells, table.reading, _rows_asked_for(table)
    rows = table.timeline.rows[kept]
    chosen = _choose(cells, table.timeline, rows, column, kind)
    decimal = {"point": ".", "comma": ","}.get(reading.decimal or "")
    return kept, read_numbers(cells, rows, [chosen], decimal, reading.missing).values[:, 0]


def _rows_asked_for(table: Table) -> Array:
    cells, timeline, reading = table.cells, table.timeline, table.reading
    kept = np.ones(len(timeline.rows), dtype=bool)
    for name, value in reading.where.items():
        for other in _named(timeline, name, range(cells.text.shape[1]), loosely=False):
            kept &= [folded(cell) == folded(value) for cell in cells.text[timeline.rows, other]]
            if not kept.any():
                values = sorted(set(cells.text[timeline.rows, other]))
                raise HydrogymError(f"{cells.path}: no row has {name} = {value!r}; {suggestion(value, values)}")
    return kept


def _read(table: Table, column: str | None, kind: str | None, notes: list[str]) -> pd.Series:
    cells, timeline, reading = table.cells, table.timeline, table.reading
    kept = _rows_asked_for(table)
    rows, starts, remarks = timeline.rows[kept], timeline.times[kept], list(timeline.notes)
    across = _times_across(cells, timeline, starts, remarks)
    unused = [c for c in range(cells.text.shape[1]) if c not in across and c not in timeline.columns]
    if across and (figures := [timeline.name(c) for c in unused if any(map(is_number, cells.text[rows[:50], c]))]):
        remarks.append(f"not read: {listing(figures)}")
    if across and column is not None and (picked := _named(timeline, column, list(across), loosely=False)):
        across = {picked[0]: across[picked[0]]}
    if not across and timeline.unit == "year":
        raise HydrogymError(f"{cells.path}: has a column of years, but no months, weeks or days beside or across it")
    columns = across or {_choose(cells, timeline, rows, column, kind): starts}
    decimal = {"point": ".", "comma": ","}.get(reading.decimal or "")
    numbers = read_numbers(cells, rows, list(columns), decimal, reading.missing)
    series = pd.Series(numbers.values.T.ravel(), np.concatenate(list(columns.values())))
    known = series.notna().to_numpy() & series.index.notna()
    name = f"{len(across)} columns" if across else repr(timeline.name(next(iter(columns))))
    if not known.any():
        raise HydrogymError(f"{cells.path}: there are no figures in {name}")
    series = _without_repeats(table, series[known], np.tile(rows, len(columns))[known], remarks)

    if kind == "price" and re.search(r"/\s*kwh", folded(" ".join(timeline.labels[next(iter(columns))]))):
        warn(f"{cells.path}: its prices are for a kWh but are taken for a MWh, so money is 1,000 times too small")
    remarks += ["decimal commas"] * (numbers.decimal == ",")
    if numbers.marks:
        remarks.append(f"{numbers.marks.total():,} missing ({describe_marks(numbers.marks)})")
    span = f"{series.index.min():%Y-%m-%d} to {series.index.max():%Y-%m-%d}"
    notes.append("; ".join([f"{cells.path.name}: {len(series):,} values from {name}, {span}", *remarks]))
    series.attrs["heading"] = " ".join(timeline.labels[next(iter(columns))])
    return series


def _times_across(
    cells: Cells, timeline: Timeline, starts: pd.DatetimeIndex, notes: list[str]
) -> dict[int, pd.DatetimeIndex]:
    """Where the headers are months, weeks, days or hours: the times of each such column's cells."""
    names = {c: timeline.name(c) for c, labels in enumerate(timeline.labels) if labels and c not in timeline.columns}
    numbered = {
        c: int(m[1]) for c, name in names.items() if (m := re.fullmatch(r"[^\W\d]*[ .]?([0-9]{1,2})(?:[.,]0)?", name))
    }
    if timeline.unit == "year":
        months = {c: month for c, name in names.items() if (month := dates.month_number(name))}
        months = months or (numbered if len(numbered) == 12 else {})
        if months and len(set(months.values())) == len(months):
            if list(months.values()) not in (sorted(months.values()), sorted(months.values(), reverse=True)):
                raise HydrogymError(
                    f"{cells.path}: its months start at {names[min(months)]!r}, so the year of each is unclear. "
                    "Put them in calendar order, with a row for each calendar year"
                )
            year = starts.year.to_numpy()
            return {c: dates.assemble(year, year**0 * month, year**0) for c, month in months.items()}
        return {c: week_starts(starts, np.array(week)) for c, week in numbered.items() if len(numbered) in (52, 53)}
    if timeline.unit == "month" and len(numbered) == 31:
        year, month = starts.year.to_numpy(), starts.month.to_numpy()
        return {c: dates.assemble(year, month, year**0 * day) for c, day in numbered.items()}
    clocks = {c: clock for c, name in names.items() if (clock := dates.clock_time(name))}
    if timeline.unit == "time" and len(clocks) >= 23 and (starts == starts.normalize()).all():
        seconds, remark = time_of_day(list(clocks.values()), [])
        notes += [remark] * bool(remark)
        return {c: starts + pd.Timedelta(seconds=int(offset)) for c, offset in zip(clocks, seconds, strict=True)}
    return {}


def _named(timeline: Timeline, name: str, columns: Sequence[int], loosely: bool = True) -> list[int]:
    """The columns with this label: as it is, then without its unit, then as whole words within it."""
    wanted = folded(name)
    tests = [
        lambda label: label == wanted,
        lambda label: re.sub(r"\s*[(\[].*", "", label) == wanted,
        lambda label: loosely and re.search(rf"(?<![^\W_]){re.escape(wanted)}(?![^\W_])", label),
    ]
    for test in tests:
        labelled = {c: [*timeline.labels[c], f"column {c + 1}"] for c in columns}
        if found := [c for c, labels in labelled.items() if any(test(folded(label)) for label in labels)]:
            return found
    return []


def _choose(cells: Cells, timeline: Timeline, rows: Array, name: str | None, kind: str | None) -> int:
    others = [c for c in range(cells.text.shape[1]) if c not in timeline.columns]
    option = f"--{kind}-column" if kind else "`column`"
    if name is not None:
        found = _named(timeline, name, others)
        if not found:
            hint = suggestion(name, map(timeline.name, others))
            raise NoSuchColumnError(f"{cells.path}: has no column {name!r}; {hint}")
    else:
        sample = {c: set(cells.text[rows[:: len(rows) // 2000 + 1], c]) for c in others}
        figures = {c: {cell for cell in texts if is_number(cell)} for c, texts in sample.items()}
        hinted = [c for c in others if kind and re.search(_HINTS[kind], folded(" ".join(timeline.labels[c])))]
        # If the column that is plainly meant is empty, that is an error, and no reason to read another.
        named = [c for c in hinted if kind and re.search(_HINTS[kind], folded(timeline.name(c)))]
        found = [c for c in hinted if figures[c]] or named or [c for c in others if figures[c]]
        # Beside a series there may be a station's number or a quality code: a few whole numbers, many times over.
        coded = [c for c in found if len(rows) > 20 * len(figures[c]) <= 200 and all(map(str.isdigit, figures[c]))]
        found = [c for c in found if c not in coded] or found
        if not found:
            raise HydrogymError(f"{cells.path}: has no column of figures beside the times")
    if len(found) > 1:
        names = [timeline.name(c) for c in found]
        names = names if len(set(names)) == len(names) else [f"column {c + 1}" for c in found]
        raise HydrogymError(f"{cells.path}: the figures may be in {listing(names)}. Choose one with {option}")
    _require_no_stray_cells(cells, timeline, rows, found[0])
    return found[0]


def _require_no_stray_cells(cells: Cells, timeline: Timeline, rows: Array, column: int) -> None:
    """Figures beyond the header are what is left of a number that an unquoted comma has split."""
    last = max((c for c, labels in enumerate(timeline.labels) if labels), default=len(timeline.labels))
    if cells.delimiter == "," and timeline.labels[column] and column <= last < len(timeline.labels) - 1:
        for row in rows[[bool(re.fullmatch(r"[0-9.]+", cell)) for cell in cells.text[rows, last + 1]]]:
            raise cells.error(row, "has more cells than the header. If a number has a comma in it, put it in quotes")


def _without_repeats(table: Table, series: pd.Series, rows: Array, notes: list[str]) -> pd.Series:
    times = series.index
    repeated, groups = times.duplicated(keep=False), series.groupby(level=0)
    # Clocks go back once a year, at night, in one hemisphere's autumn or the other's.
    clock = repeated & times.month.isin([2, 3, 4, 9, 10, 11]) & ((times.hour <= 3) | (times.hour == 23))
    hours = times[clock].floor("h").unique()
    if times.hour.nunique() < 3 or hours.year.has_duplicates or groups.size().max() > 2:
        clock[:] = False
    elif len(hours):
        notes.append(f"{counted(len(hours), 'hour')} repeated by a clock change, with both values kept")
    if table.timeline.unit in ("week", "year"):  # a week 53 that the ISO calendar lacks falls on the next week 1
        clock |= repeated & (times.isocalendar().week.to_numpy() == 1) & (groups.transform("size") == 2).to_numpy()
    clash = repeated & ~clock & (groups.transform("max") != groups.transform("min")).to_numpy()
    if clash.any():
        first, second = rows[times == times[clash][0]][:2]
        raise table.cells.error(
            second,
            f"the time {times[clash][0]} is also on line {table.cells.lines[first]}, and its figures differ. "
            "If the file holds several series, choose one with --where COLUMN=VALUE",
        )
    extra = times.duplicated() & ~clock
    if extra.any():
        notes.append(f"{counted(extra.sum(), 'repeated row')} dropped")
    return series[~extra]
