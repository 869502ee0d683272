"""Find the time of each figure in a table: the start of the period that it stands for."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrogym.reading import dates
from hydrogym.reading.layout.table import Table, is_whole
from hydrogym.reading.layout.times_of_day import Clocks, clocks_of, period_starts, seconds_of_day
from hydrogym.reading.layout.words import labelled, says_ending, which_end
from hydrogym.reading.numbers import read_numbers
from hydrogym.reading.options import Reading
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, warn

_DAY = 86400


@dataclass(frozen=True, eq=False)
class Timeline:
    times: pd.DatetimeIndex  # of each row of the table
    columns: list[int]  # that hold the time
    unit: str  # what the columns pin down: "year", "quarter", "month", "week" or "time"
    across: dict[int, pd.DatetimeIndex]  # where the headers are months, weeks, days or hours: each such column's times
    notes: list[str]
    marks_ends: bool = False  # whether the file gives the ends of these periods


def find_timeline(table: Table, reading: Reading) -> Timeline:
    cells, unit, columns, notes = table.cells, "time", list(table.rivals), list[str]()
    if table.kind == "date":
        times, remark = dates_in(table, table.column, reading.date_order)
        notes += [remark] * bool(remark)
    elif table.kind == "serial":
        texts = cells.text[table.dated, table.column]
        times, from_1904 = dates.from_numbers(texts, cells.epoch), ", from 1904" * (cells.epoch.year == 1904)
        are_days = len(re.split("[.,]", texts[0])[0]) == 5
        notes.append("times read as " + (f"a spreadsheet's day numbers{from_1904}" if are_days else "Unix time"))
    else:
        times, unit = _from_parts(table, columns, notes)
    within_days = (
        seconds_of_day(table, times, columns, reading, notes)
        if unit == "time" and (times == times.normalize()).all()
        else None
    )
    if within_days is not None:
        times += pd.to_timedelta(within_days, unit="s")
    across = _times_across(table, times, unit, columns, reading, notes)
    if not across and unit == "year":
        raise HydrogymError(f"{cells.path}: has a column of years, but no months, weeks or days beside or across it")
    if not across and unit == "time" and within_days is None:
        starts = _starts(table, times, reading, notes)
        return Timeline(starts, columns, unit, across, notes, marks_ends=not starts.equals(times))
    return Timeline(times, columns, unit, across, notes)


def dates_in(table: Table, column: int, order: str | None) -> tuple[pd.DatetimeIndex, str]:
    """Those of a column that has one in every row, and a remark on their order."""
    rows = table.dated if column == table.column else table.rows
    codes, texts = pd.factorize(table.cells.text[rows, column])
    spellings = [spelling for text in texts if (spelling := dates.spelling(text))]
    times, remark = dates.resolve(table.cells, rows[np.unique(codes, return_index=True)[1]], column, spellings, order)
    return times[codes], remark


def week_starts(years: pd.DatetimeIndex, week: Array) -> pd.DatetimeIndex:
    fourth = years + np.timedelta64(3, "D")
    return fourth + (7 * (week - 1) - fourth.day_of_week.to_numpy()).astype("m8[D]")


def _from_parts(table: Table, columns: list[int], notes: list[str]) -> tuple[pd.DatetimeIndex, str]:
    cells, rows = table.cells, table.rows

    def take(wanted: str, top: int) -> Array | None:
        for other, labels in enumerate(table.labels):
            if other not in columns and labelled(labels, wanted):
                spelt = {"month": dates.month_number, "quarter": dates.quarter_number}.get(wanted, lambda text: None)
                texts = cells.text[rows, other]
                values = [int(float(t.replace(",", "."))) if is_whole(t, 1, top) else spelt(t) for t in texts]
                for row in rows[[not value for value in values]]:
                    raise cells.error(row, f"{cells.text[row, other]!r} is not a {wanted} from 1 to {top}")
                columns.append(other)
                return np.array(values)
        return None

    year = read_numbers(cells, table.dated, [table.column]).values[:, 0].astype(int)
    new_year = dates.assemble(year, year**0, year**0)
    numbered = sum(labels[0].isdigit() for labels in table.labels if labels)
    if numbered not in (12, 52, 53):  # above such headers, "Weeks" names them all, and not the first column
        if (month := take("month", 12)) is not None:
            day = take("day", 31) if numbered != 31 else None
            times = dates.assemble(year, month, year**0 if day is None else day)
            for row in rows[times.isna()]:
                raise cells.error(row, "there is no such day in that month")
            return times, "month" if day is None else "time"
        if (day := take("doy", 366)) is not None:
            return new_year + (day - 1).astype("m8[D]"), "time"
        if (week := take("week", 53)) is not None:
            notes.append("weeks read as ISO weeks")
            return week_starts(new_year, week), "week"
        if (quarter := take("quarter", 4)) is not None:
            return dates.assemble(year, 3 * quarter - 2, year**0), "quarter"
    return new_year, "year"


def _starts(table: Table, times: pd.DatetimeIndex, reading: Reading, notes: list[str]) -> pd.DatetimeIndex:
    """Stamps that mark the end of a period are moved to its start."""
    distinct, label, texts = (
        times.unique().sort_values(),
        table.name(table.column),
        table.cells.text[table.dated, table.column],
    )
    if len(distinct) < 2 or re.search(r"\d(\s+-\s+|\s+to\s+)\d", texts[0]):  # a range stands for its start already
        return times
    gaps = np.diff(distinct).astype("m8[s]").astype(np.int64)
    stated, usual = which_end(label), int(np.median(gaps))
    if usual >= _DAY - 3600:  # a day that ends a week or a month belongs to it
        if stated != "end" or usual < 6 * _DAY or not re.search("end|bis|til", label.lower()):
            return times - np.timedelta64(int(all(" 24:00" in text for text in texts)), "D")
        notes.append("dates read as the last days of periods")
        return times - pd.to_timedelta(times.day - 1 if usual >= 28 * _DAY else usual // _DAY - 1, unit="D")
    stated = stated or reading.stamps
    if not stated and (says_ending(table.heading) or any(re.search(r"[ T]24[:.]00", text) for text in texts[:300])):
        stated = "end"
    if (
        not stated
        and distinct[-1] == distinct[-1].normalize()
        and distinct[0] - distinct[0].normalize() == pd.Timedelta(seconds=gaps[0])
    ):
        stated = "end" if usual < 3600 else None  # hours from 01:00 may as well be UTC's days in another zone
        if not stated:
            warn(f"{table.cells.path}: runs from 01:00 to midnight. If its times end their hours, use --stamps end")
    if stated != "end":
        return times
    notes.append("times read as the ends of periods")
    # The length of a period may change within a file. After a gap, it is that of its neighbours.
    before = np.append(gaps[0], gaps)
    lengths = np.where(before == np.roll(before, 1), before, np.minimum(before, np.append(gaps, gaps[-1])))
    return times - pd.to_timedelta(lengths[distinct.get_indexer(times)], unit="s")


def _times_across(
    table: Table, starts: pd.DatetimeIndex, unit: str, columns: list[int], reading: Reading, notes: list[str]
) -> dict[int, pd.DatetimeIndex]:
    cells = table.cells
    names = {c: table.name(c) for c, labels in enumerate(table.labels) if labels and c not in columns}
    numbered = {
        c: int(m[1]) for c, name in names.items() if (m := re.fullmatch(r"[^\W\d]*[ .]?([0-9]{1,2})(?:[.,]0)?", name))
    }
    if unit == "year":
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
        quarters = {c: numbered[c] for c, name in names.items() if re.fullmatch("(?i)[qkt]v? ?[1-4]", name)}
        if quarters:
            year = starts.year.to_numpy()
            return {c: dates.assemble(year, year**0 * (3 * quarter - 2), year**0) for c, quarter in quarters.items()}
        return {c: week_starts(starts, np.array(week)) for c, week in numbered.items() if len(numbered) in (52, 53)}
    if unit == "month" and len(numbered) == 31:
        year, month = starts.year.to_numpy(), starts.month.to_numpy()
        return {c: dates.assemble(year, month, year**0 * day) for c, day in numbered.items()}
    known = clocks_of([name for name in names.values() if name.isdigit()]) if len(numbered) > 25 else {}
    clocks = {c: clock for c, name in names.items() if (clock := known.get(name) or dates.clock_time(name))}
    if unit == "time" and len(clocks) >= 23 and (starts == starts.normalize()).all():
        for column in sorted(set(range(min(clocks) - 1, max(clocks) + 2)) & set(names) - set(clocks)):
            if len(clocks) == 23 and re.search(r"\d|^#|^n/?a", names[column], re.IGNORECASE):
                raise HydrogymError(f"{cells.path}: has 23 columns of hours, and {names[column]!r} is not an hour")
        texts = cells.text[table.rows][:, list(clocks)].ravel()
        figures = Clocks(
            days=starts.repeat(len(clocks)),
            times=np.tile(list(clocks.values()), (len(starts), 1)),
            filled=lambda rows: np.array([bool(re.search(r"\d", text)) for text in texts[rows]], dtype=bool),
            label="",
            counted=not any(re.search(r"[0-9]\s*[:h-]\s*[0-9]", names[c]) for c in clocks),
        )
        seconds = period_starts(table, figures, False, reading, notes).reshape(len(starts), -1)
        return {c: starts + pd.to_timedelta(own, unit="s") for c, own in zip(clocks, seconds.T, strict=True)}
    return {}
