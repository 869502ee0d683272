"""Find the rows of a table that hold data, and the time of each."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrogym.reading import dates
from hydrogym.reading.cells import Cells, folded
from hydrogym.reading.numbers import is_number, read_numbers
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.support.text import counted

_WORDS = {
    "year": r"years?|yr|yyyy|år|aar|jahr|année|annee|año|ano|anno",
    "month": r"months?|mon?|mm|mnth|måned|maaned|mnd|månad|monat|mois|mes|mês|mese",
    "week": r"(iso.?)?weeks?|wk|uke|vecka|woche|kw|semaine|semana",
    "doy": r"doy|day.?of.?year|jday|julian.?day",
    "day": r"days?|dd|dag|tag|jour|día|dia|giorno",
    "hour": r"hours?\D*|hr|hh|he|time|tid|kl\.?|klokke.*|stunde|uhrzeit|zeit|heure|hora|ora|"
    r"(trading.?|settlement.?)?period|from|von|start",
    "minute": r"minutes?|minutt",
    "date": r".*(date|time|dato|datum|tid|zeit|fecha|data|period|mtu|day|week|month).*",
}


@dataclass(frozen=True, eq=False)
class Timeline:
    rows: Array  # the rows with data
    times: pd.DatetimeIndex  # of each of those rows
    columns: list[int]  # that hold the time
    unit: str  # what the columns pin down: "year", "month", "week" or "time"
    labels: list[list[str]]  # for each column, the texts above it; the first is its name
    notes: list[str]

    def name(self, column: int) -> str:
        return self.labels[column][0] if self.labels[column] else f"column {column + 1}"


def _labelled(labels: list[str], kind: str) -> bool:
    return any(re.fullmatch(_WORDS[kind], re.sub(r"\s*[(\[].*", "", folded(label))) for label in labels)


def _whole(cell: str, low: int, high: int) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,13}([.,]0+)?", cell)) and low <= int(re.split("[.,]", cell)[0]) <= high


def _is_serial(cell: str) -> bool:
    return bool(re.fullmatch(r"[1-7][0-9]{4}([.,][0-9]+(e0)?)?|[12]?[0-9]{9}(000)?", cell))


def find_timeline(cells: Cells, date_order: str | None) -> Timeline:
    body = np.flatnonzero(~cells.comment)
    sample = cells.text[body[:: len(body) // 200 + 1]]
    sample = sample[[sum(bool(re.search(r"\d", cell)) for cell in row) > 1 for row in sample]]
    if not len(sample):
        raise HydrogymError(f"{cells.path}: has no rows with both a time and a figure")
    tests = {"date": dates.spelling, "serial": _is_serial, "year": lambda cell: _whole(cell, 1700, 2200)}
    for kind, test in tests.items():
        found = []
        for column, texts in enumerate(sample.T):
            filled = [text for text in texts if re.search(r"\d", text)]
            if sum(bool(test(text)) for text in filled) > 0.6 * max(len(filled), min(len(texts), 2)):
                rows = np.array([row for row in body if test(cells.text[row, column])])
                rows = _below_the_preamble(cells, rows, column)
                labels = _labels(cells, rows[0], column)
                if kind == "year" and not column and not any(labels[1:]):
                    labels = _calendar_labels(cells.text[rows])
                # Plain numbers count as times only under a header that says so, or as the first column.
                if (
                    kind == "date"
                    or _labelled(labels[column], kind.replace("serial", "date"))
                    or not (column or labels[0])
                ):
                    found.append((column, rows, labels))
        if found:
            return _timeline(cells, kind, found, date_order)
    raise HydrogymError(
        f"{cells.path}: has no column of dates, and none of years. A history needs the time of each row"
    )


def _below_the_preamble(cells: Cells, rows: Array, column: int) -> Array:
    """Dates above the table, such as that of the export, are cut off from it and have no figures, or a header below."""
    start = _has_figure(cells, rows, column).argmax()
    for n in np.flatnonzero(np.diff(rows[: min(6, len(rows) // 5)]) > 1) + 1:
        above = cells.text[rows[n] - 1]
        repeated = any((cells.text[row] == above).all() for row in range(rows[0]))
        if _labelled([above[column]], "date") and not (repeated or cells.comment[rows[n] - 1]):
            start = n
    return rows[np.argmax(rows[: start + 1] - np.arange(start + 1) == rows[start] - start) :]


def _calendar_labels(text: Array) -> list[list[str]]:
    """Without a header, the columns after the year are its month, day and hour, as far as their figures allow."""
    labels: list[list[str]] = [["year"], *([] for _ in text.T[1:])]
    for column, (name, low, high) in enumerate((("month", 1, 12), ("day", 1, 31), ("hour", 0, 25)), start=1):
        if column >= text.shape[1] - 1 or not all(_whole(cell, low, high) for cell in text[:, column]):
            break
        labels[column].append(name)
    return labels


def _has_figure(cells: Cells, rows: Array, column: int) -> Array:
    return np.array([any(map(is_number, np.delete(cells.text[row], column))) for row in rows[:50]])


def _labels(cells: Cells, first: int, column: int) -> list[list[str]]:
    """The rows just above the data, with the one that best tells the columns apart put first."""
    above = [row for row in range(max(first - 6, 0), first) if (cells.text[row] != "").sum() > 1]
    above = [row for row in above if not cells.comment[row]] or above[-1:]

    def telling(row: int) -> tuple[int, bool]:
        return len(set(cells.text[row]) - {""}), any(_labelled([cells.text[row, column]], kind) for kind in _WORDS)

    above.sort(key=telling, reverse=True)
    return [[text for text in texts if text] for texts in cells.text[above].T]


def _timeline(cells: Cells, kind: str, found: list[tuple[int, Array, list[list[str]]]], order: str | None) -> Timeline:
    # Of several columns of dates, take the most detailed, and of a start and an end, the start.
    def detail(entry: tuple[int, Array, list[list[str]]]) -> tuple[int, bool]:
        column, rows, labels = entry
        ends = re.search(
            r"\b(end|to|until|til|bis)\b",
            re.sub(r"[_\W]|(?<=[a-z])(?=[A-Z])", " ", " ".join(labels[column][:1])).lower(),
        )
        return len(set(cells.text[rows, column])) // 4, not ends

    column, rows, labels = max(found, key=detail)
    columns = [entry[0] for entry in found] if kind == "date" else [column]
    notes: list[str] = []
    rows, dated = _with_repeated_dates(cells, rows, column, labels)
    _check_other_rows(cells, rows, column, notes)

    def take(wanted: str, top: int) -> Array | None:
        for other in range(len(labels)):
            if other not in columns and _labelled(labels[other], wanted):
                texts = cells.text[rows, other]
                values = [
                    int(float(t.replace(",", ".")))
                    if _whole(t, 1, top)
                    else wanted == "month" and dates.month_number(t)
                    for t in texts
                ]
                if not all(values):
                    row = rows[[bool(value) for value in values].index(False)]
                    raise cells.error(row, f"{cells.text[row, other]!r} is not a {wanted} from 1 to {top}")
                columns.append(other)
                return np.array(values)
        return None

    unit = "time"
    if kind == "date":
        spellings = [dates.spelling(text) for text in cells.text[dated, column]]
        times, remark = dates.resolve(cells, dated, column, [s for s in spellings if s], order)
        notes += [remark] * bool(remark)
    elif kind == "serial":
        serial = np.array([float(text.replace(",", ".")) for text in cells.text[dated, column]])
        seconds = np.select(
            [serial < 1e5, serial < 1e10], [np.round((serial - 25569) * 1440) * 60, serial], serial / 1000
        )
        times = pd.DatetimeIndex(seconds.astype(np.int64).astype("M8[s]"))
        notes.append("times read as " + ("a spreadsheet's day numbers" if serial.max() < 1e5 else "Unix time"))
    else:
        year = read_numbers(cells, dated, [column]).values[:, 0].astype(int)
        if (month := take("month", 12)) is not None:
            day = take("day", 31)
            times, unit = (
                dates.assemble(year, month, year**0 if day is None else day),
                "month" if day is None else "time",
            )
            if times.hasnans:
                raise cells.error(rows[times.isna().argmax()], "there is no such day in that month")
        elif (day := take("doy", 366)) is not None:
            times = dates.assemble(year, year**0, year**0) + pd.to_timedelta(day - 1, unit="D")
        elif (week := take("week", 53)) is not None:
            times, unit = week_starts(dates.assemble(year, year**0, year**0), week), "week"
            notes.append("weeks read as ISO weeks")
        else:
            times, unit = dates.assemble(year, year**0, year**0), "year"
    if unit == "time" and (times == times.normalize()).all():
        times = _with_hours(cells, rows, times, columns, labels, notes)
    return Timeline(rows, times, columns, unit, labels, notes)


def week_starts(years: pd.DatetimeIndex, week: Array) -> pd.DatetimeIndex:
    fourth = years + pd.Timedelta(days=3)
    return fourth + pd.to_timedelta(7 * (week - 1) - fourth.day_of_week.to_numpy(), unit="D")


def _with_repeated_dates(cells: Cells, rows: Array, column: int, labels: list[list[str]]) -> tuple[Array, Array]:
    """Where a date or year stands only on the first of its rows: all those rows, and the row with the date of each."""
    finer = [
        c for c in range(len(labels)) if c != column and any(_labelled(labels[c], k) for k in ("hour", "month", "week"))
    ]
    below = np.arange(rows[0], len(cells.text))
    blank = below[
        (cells.text[below, column] == "") & (cells.text[below][:, finer] != "").any(axis=1) & ~cells.comment[below]
    ]
    if len(blank) < len(rows):
        return rows, rows
    every = np.union1d(rows, blank)
    return every, rows[np.searchsorted(rows, every, side="right") - 1]


def _check_other_rows(cells: Cells, rows: Array, column: int, notes: list[str]) -> None:
    """Totals, footers and repeated headers are left out. A row of figures with a broken time is an error."""
    others = np.setdiff1d(np.arange(max(rows[0] - 1, 0), len(cells.text)), rows)
    others = others[~cells.comment[others]]
    for row in others:
        time, figures = cells.text[row, column], _has_figure(cells, np.array([row]), column)[0]
        wordy = re.search(r"[^\W\d_]{4}", time) or (row < rows[0] and re.search(r"[^\W\d_]", time))
        if figures and not wordy and (re.search(r"\d", time) or (not time and rows[0] < row < rows[-1])):
            raise cells.error(row, f"{time[:60]!r} is not a time that can be read" if time else "has no time")
    if len(dropped := others[others > rows[0]]):
        notes.append(
            f"{counted(len(dropped), 'row')} without a time dropped, the first on line {cells.lines[dropped[0]]}"
        )


def _with_hours(
    cells: Cells, rows: Array, days: pd.DatetimeIndex, columns: list[int], labels: list[list[str]], notes: list[str]
) -> pd.DatetimeIndex:
    offsets = {}
    for column in sorted(set(range(len(labels))) - set(columns)):
        texts = cells.text[rows, column]
        spelt = all(re.search(r"[0-9]\s*[:-]\s*[0-9]", text) and dates.clock_time(text) for text in texts[:50])
        if spelt or (_labelled(labels[column], "hour") and dates.clock_time(texts[0])):
            clocks = {text: dates.clock_time(text) for text in set(texts)}
            for row in rows[[clocks[text] is None for text in texts]]:
                raise cells.error(row, f"{cells.text[row, column][:60]!r} is not a time of day")
            offsets[column] = time_of_day([clock for text in texts if (clock := clocks[text])], labels[column])
    if not offsets:
        return days
    columns += offsets
    seconds, remark = next(iter(offsets.values()))
    notes += [remark] * bool(remark)
    for column in [c for c in range(len(labels)) if _labelled(labels[c], "minute")]:
        seconds = seconds + 60 * np.nan_to_num(read_numbers(cells, rows, [column]).values[:, 0]).clip(0, 60).astype(int)
        columns.append(column)
    return days + pd.to_timedelta(seconds, unit="s")


def time_of_day(clocks: list[tuple[int, bool]], labels: list[str]) -> tuple[Array, str]:
    """Seconds after midnight at which periods start. Numbers from 1, and times up to 24:00, mark their ends."""
    seconds, ranges = np.array(clocks).T
    top = seconds.max() // 3600
    ending = top >= 24 or any("ending" in folded(label) or folded(label) == "he" for label in labels)
    if ranges.any() or seconds.min() == 0 or not ending:
        return seconds, ""
    if top > 25:
        length = 1800 if top <= 50 else 900
        return np.minimum(
            (seconds // 3600 - 1) * length, 86400 - length
        ), f"periods read as {length // 60} minutes long"
    return np.minimum(seconds, 86400) - seconds.min(), "hours read as the ends of periods"
