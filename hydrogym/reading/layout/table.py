"""Find the table: the rows that hold data, the column that dates them, and the headers above."""

import dataclasses
import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hydrogym.reading import dates
from hydrogym.reading.containers.cells import Cells
from hydrogym.reading.layout.calendars import are_days_without_a_year, unfolded
from hydrogym.reading.layout.words import (
    labelled,
    plain,
    says_identity,
    says_issued,
    says_traded,
    which_end,
    without_unit,
)
from hydrogym.reading.numbers import is_number
from hydrogym.reading.options import ORDERS
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing, suggestion
from hydrogym.support.text import counted

_LONGEST_PREAMBLE = 12  # dated rows in a run
DATE_IN_TEXT = r"(?<![\d./-])(?:\d{4}-\d\d-\d\d|\d\d?[./-]\d\d?[./-]\d{4}|\d\d? [^\W\d]{3,10} \d{4})(?!\d)"


@dataclass(frozen=True, eq=False)
class Table:
    cells: Cells
    rows: Array  # with data
    dated: Array  # for each of those, the row on which its date or year stands
    kind: str  # what dates the rows: "date", "serial" or "year"
    column: int  # that does so
    rivals: list[int]  # all columns of that kind, with that one
    labels: list[list[str]]  # for each column, the texts above it; the first is its name
    notes: list[str]

    def name(self, column: int) -> str:
        return self.labels[column][0] if self.labels[column] else f"column {column + 1}"

    @property
    def heading(self) -> str:
        """All the text above the data, and all comments."""
        cells = self.cells
        rows = np.flatnonzero(cells.comment | (np.arange(len(cells.text)) < self.rows[0]))[:500]
        return "\n".join(" ".join(filter(None, cells.text[row]))[:2000] for row in rows)


def is_whole(cell: str, low: int, high: int) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,13}([.,]0+)?", cell)) and low <= int(re.split("[.,]", cell)[0]) <= high


_TESTS: dict[str, Callable[[str], object]] = {
    "date": dates.spelling,
    "serial": re.compile(r"[1-7][0-9]{4}([.,][0-9]+(e0)?)?|[12]?[0-9]{9}(000)?").fullmatch,
    "year": lambda cell: is_whole(cell, 1700, 2200),
}


def find_table(cells: Cells, time_column: str | None) -> Table:
    """Times run down a column. Failing that, they are pieced together, the grid is turned, or hours get their date."""
    table = _dated_down(cells, time_column)
    if table and not (table.kind == "date" and are_days_without_a_year(list(cells.text[table.rows, table.column]))):
        return _with_months_across(table) or table
    if pieced := _pieced_together(cells):
        return pieced
    if table:
        raise HydrogymError(f"{cells.path}: has days and months, but no year. Put it in the title")
    if (cornered := _with_dates_from_corners(cells)) and (table := _dated_down(cornered, None)):
        table.notes.append("dates taken from the corner of the table")
        return table
    turned = _turned(cells)
    if turned and (table := _dated_down(turned, time_column)):
        return table
    if (one_day := _with_date_from_title(turned or cells)) and (table := _dated_down(one_day, None)):
        table.notes.append(f"the date {one_day.text[table.rows[0], 0]} taken from the title")
        return table
    cells.require_results()
    for texts in cells.text[~cells.comment][-200:].T:
        if sum(bool(dates.spelling(text)) for text in texts) > max(len(texts) / 2, 1):
            raise HydrogymError(f"{cells.path}: has a column of dates, but no figures beside them")
    raise HydrogymError(
        f"{cells.path}: has no column of dates, and none of years. A history needs rows with both a time and a figure"
    )


def table_down(cells: Cells, rows: Array, column: int, kind: str = "date") -> Table:
    """For rows and a column of times that are known already."""
    return Table(cells, rows, rows, kind, column, [column], _labels(cells, rows[0], column), [])


def _pieced_together(cells: Cells) -> Table | None:
    if not (found := unfolded(cells)):
        return None
    rows, labels = np.arange(2, len(found.cells.text)), [[name] * bool(name) for name in found.cells.text[1]]
    return Table(found.cells, rows, rows, found.kind, 0, [0], labels, [found.note])


def _with_months_across(table: Table) -> Table | None:
    """For a column of years and one of days, beside a column for each month."""
    months = {dates.month_number(table.name(column)) for column in range(len(table.labels))} - {None}
    repeats = len(set(table.cells.text[table.rows, table.column])) < len(table.rows)
    has_days = any(labelled(labels, "day") for labels in table.labels)
    return _pieced_together(table.cells) if table.kind == "year" and len(months) > 2 and repeats and has_days else None


def _dated_down(cells: Cells, time_column: str | None) -> Table | None:
    body = np.flatnonzero(~cells.comment)
    sample = cells.text[body[:: len(body) // 200 + 1]]
    sample = sample[[sum(bool(re.search(r"\d|^#formula", cell)) for cell in row) > 1 for row in sample]]

    def candidates(kind: str) -> list[Table]:
        test, found = _TESTS[kind], []
        for column, texts in enumerate(sample.T):
            filled = [text for text in texts if re.search(r"\d", text)]
            if sum(bool(test(text)) for text in filled) > 0.6 * max(len(filled), min(len(texts), 2)):
                passing = set(filter(test, set(cells.text[body, column])))
                rows = body[[text in passing for text in cells.text[body, column]]]
                if table := _candidate(cells, rows, kind, column):
                    found.append(table)
        return found

    if found := candidates("date"):
        return _completed(_best(found, time_column), [each.column for each in found])
    # A station's number can look like a time, so a calendar that is spelt out in parts comes first.
    years = _long_records(cells, body) or candidates("year")
    in_parts = any(labelled(labels, "month", "week", "doy") for table in years for labels in table.labels)
    numbers = [table for table in candidates("serial") if not in_parts or _agrees_on_the_year(table, years[0])]
    if found := numbers or years:
        return _completed(_best(found, time_column), [each.column for each in found] if found is numbers else None)
    return None


def _long_records(cells: Cells, body: Array) -> list[Table]:
    """Columns that are headed as years, and count through more of them than the usual ones, such as 1 to 2000."""
    found = []
    for column, texts in enumerate(cells.text[body].T):
        if not any(labelled([text], "year") for text in texts[:_LONGEST_PREAMBLE]):
            continue
        years = {text: int(re.split("[.,]", text)[0]) for text in set(texts) if is_whole(text, 1, 9999)}
        if dates.is_a_long_record(np.array(list(years.values()))) and not all(map(_TESTS["year"], years)):
            found.append(_candidate(cells, body[[text in years for text in texts]], "year", column))
    return [table for table in found if table and _has_parts_of_years(table)]


def _has_parts_of_years(table: Table) -> bool:
    """In a column beside the years, or across twelve or more."""
    return len(table.labels) > 12 or any(labelled(labels, "month", "week", "doy", "quarter") for labels in table.labels)


def _agrees_on_the_year(numbers: Table, years: Table) -> bool:
    """Whether a column of numbers, read as times, is at least as detailed as the years and falls in them."""
    rows = np.intersect1d(numbers.rows, years.rows)
    texts, stated = numbers.cells.text[rows, numbers.column], years.cells.text[rows, years.column]
    times = dates.from_numbers(texts, numbers.cells.epoch)
    return len(set(texts)) > len(set(stated)) and bool((np.abs(times.year - [int(t[:4]) for t in stated]) <= 1).all())


def _candidate(cells: Cells, dated: Array, kind: str, column: int) -> Table | None:
    """Plain numbers count as times only where a header says so, or where they stand as only times do."""
    rows = _below_the_preamble(cells, dated, column)
    labels = _labels(cells, rows[0], column)
    notes = [f"{counted(len(dated) - len(rows), 'dated row')} above the table left out"] * (len(rows) < len(dated))
    if kind == "year" and not any(labels[column + 1 :]):
        labels = _calendar_labels(cells.text[rows], column) or labels
    name = " ".join(labels[column][:1])
    if kind == "serial" and says_identity(name):
        return None
    is_named = labelled(labels[column], kind.replace("serial", "date")) or (
        kind == "serial" and bool(which_end(name) or says_traded(name))
    )
    if kind != "date" and not is_named:
        names = [each[0] for each in labels[column + 1 :] if each]
        across = sum(
            bool(dates.month_number(name) or re.fullmatch(r"\D{0,6}[0-5]?[0-9]([.,]0)?", name)) for name in names
        )
        varies = len(set(cells.text[rows, column])) > 1 or len(rows) == 1
        beside_the_calendar = kind == "year" and across >= 12 and column < 3
        if not varies or not (beside_the_calendar or not (column or labels[0])):
            return None
    return Table(cells, rows, rows, kind, column, [column], labels, notes)


def _best(found: list[Table], wanted: str | None) -> Table:
    """The one that is asked for, or else the first of the most detailed, and of a start and an end the start."""
    asked = [
        t for t in found if wanted and plain(wanted) in (plain(t.name(t.column)), plain(without_unit(t.name(t.column))))
    ]
    details = [len(set(table.cells.text[table.rows, table.column])) for table in found]
    detailed = [table for table, detail in zip(found, details, strict=True) if detail > 0.6 * max(details)]
    if wanted and not asked and len(detailed) > 1:
        names = [table.name(table.column) for table in found]
        raise HydrogymError(f"{found[0].cells.path}: has no column of times {wanted!r}; {suggestion(wanted, names)}")
    best = min(asked or detailed, key=lambda table: which_end(table.name(table.column)) == "end")
    if others := [table.name(table.column) for table in detailed if table is not best]:
        best.notes.append(f"times from {best.name(best.column)!r}, not {listing(others)}")
    return best


def _completed(table: Table, rivals: list[int] | None) -> Table:
    """With the rows on which a date or a year is not repeated."""
    cells, rows, column = table.cells, table.rows, table.column
    finer = [
        c
        for c, labels in enumerate(table.labels)
        if c != column and labelled(labels, "hour", "period", "month", "week", "quarter")
    ]
    below = np.arange(rows[0], len(cells.text))
    cells.require_results(below, [column, *finer])
    undated = (
        (cells.text[below, column] == "") & (cells.text[below][:, finer] != "").any(axis=1) & ~cells.comment[below]
    )
    every = np.union1d(rows, below[undated]) if undated.sum() >= len(rows) else rows
    dated = rows[np.searchsorted(rows, every, side="right") - 1]
    _check_other_rows(cells, every, column, table.notes)
    return dataclasses.replace(table, rows=every, dated=dated, rivals=rivals or table.rivals)


def _below_the_preamble(cells: Cells, rows: Array, column: int) -> Array:
    """Dates above the table, such as those of the export or of a gauge's datum, stand in short runs unlike it."""
    apart = (np.diff(rows) > 1) | (
        np.diff(cells.lines[rows]) > np.median(np.diff(cells.lines[rows]) if len(rows) > 1 else 1)
    )
    starts = np.append(0, np.flatnonzero(apart) + 1)
    lengths = np.diff(starts, append=len(rows))
    first = main = int(np.argmax(np.minimum(lengths, _LONGEST_PREAMBLE + 1)))
    table = rows[starts[main] :][: lengths[main]][:50]
    while first and _of_a_piece(cells, rows[starts[first - 1] : starts[first]], rows[starts[first]], table, column):
        first -= 1
    return rows[starts[first] :]


def _of_a_piece(cells: Cells, run: Array, following: int, table: Array, column: int) -> bool:
    """Whether a run of dated rows belongs to the table, whose next row is `following`."""
    between = [row for row in range(run[-1] + 1, following) if not cells.comment[row]]
    headers = {tuple(cells.text[row]) for row in range(max(run[0] - 6, 0), run[0])}
    if between and tuple(cells.text[between[-1]]) in headers:  # a page of a table, under the same header as the next
        return True
    if not _has_figure(cells, run, column).any() or (between and labelled([cells.text[between[-1], column]], "date")):
        return len(run) > 5
    if any(
        re.search(r"\d", cells.text[row, column]) and _has_figure(cells, np.array([row]), column)[0] for row in between
    ):
        return True  # a row of data with a broken time, which is an error of its own

    def forms(rows: Array) -> set[str]:
        return {re.sub(r"\w+", "0", text) for text in cells.text[rows, column]}

    def steps(rows: Array) -> Array:
        """(orders, rows - 1): rough days from each row to the next, under each order of day, month and year."""
        spelt = [
            dates.spelling(text) or dates.Spelling((int(re.split(r"\D", text)[0]), 0, 0), (), 0)
            for text in cells.text[rows, column]
        ]
        days = np.array([[*s.parts, s.seconds] for s in spelt], dtype=float)
        weights = [[{"y": 365.25, "m": 30.5, "d": 1}[part] for part in order] + [1 / 86400] for order in ORDERS]
        return np.abs(np.diff(weights @ days.T))

    usual = steps(table) if len(table) > 3 else None
    if usual is None or not between:
        return usual is None or bool(forms(run) & forms(table))
    order = np.median(usual, axis=1).argmin()
    reach = 4 * max(np.median(usual[order]), 1)
    adjoins = steps(np.array([run[-1], following]))[order, 0] <= reach
    return bool(forms(run) & forms(table)) and (adjoins or (len(run) > 2 and np.median(steps(run)[order]) <= reach))


def _calendar_labels(text: Array, year: int) -> list[list[str]] | None:
    """Without a header, the columns after the year are its month, day and hour, as long as the times still repeat."""
    labels: list[list[str]] = [["year"] * (column == year) for column in range(text.shape[1])]
    for column, (name, low, high) in enumerate((("month", 1, 12), ("day", 1, 31), ("hour", 0, 25)), start=year + 1):
        repeats = len({tuple(row) for row in text[:, year:column]}) < len(text)
        if column >= text.shape[1] - 1 or not repeats or not all(is_whole(cell, low, high) for cell in text[:, column]):
            break
        labels[column].append(name)
    return labels if any(labels[year + 1 :]) else None


def _has_figure(cells: Cells, rows: Array, column: int) -> Array:
    return np.array([any(map(is_number, np.delete(cells.text[row], column))) for row in rows[:50]])


def _labels(cells: Cells, first: int, column: int) -> list[list[str]]:
    """The rows just above the data, with the one that best tells the columns apart put first."""
    # A row with one text is a title, unless that stands over a later column, as a lone unit does.
    above = [row for row in range(max(first - 6, 0), first) if (cells.text[row] != "").sum() > 1]
    if above and above[-1] == first - 2 and not any(cells.text[first - 1, : column + 1]):
        above.append(first - 1)
    above = [row for row in above if not cells.comment[row]] or above[-1:]
    if above and labelled([cells.text[above[-1], column]], "date") and first + 1 < len(cells.lines):
        # An empty line parts a block about the station from a header that names every column.
        gaps = np.flatnonzero(np.diff(cells.lines[above]) > cells.lines[first + 1] - cells.lines[first])
        names_all = (cells.text[above[-1]] != "").sum() >= (cells.text[first] != "").sum()
        if len(gaps) and names_all and any(map(is_number, cells.text[above[gaps[-1]]])):
            above = above[gaps[-1] + 1 :]
    keys = [text for text in cells.text[above, column] if text]
    if above and not labelled(key for key in keys if keys.count(key) == 1) and cells.text[above[-1], column]:
        # Rows of station data name no column. Their keys come in sections, or a line such as "Values:" follows them.
        announced = first - above[-1] > 1 and cells.text[first - 1, 0].endswith(":")
        above = [] if announced or len(keys) - len(set(keys)) > 1 else above
    last_dated = max((row for row in above if dates.spelling(cells.text[row, column])), default=-1)
    above = [row for row in above if row > last_dated]

    def telling(row: int) -> tuple[int, bool]:
        return len(set(cells.text[row]) - {""}), labelled([cells.text[row, column]])

    above.sort(key=telling, reverse=True)
    return [[text for text in texts if text] for texts in cells.text[above].T]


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


def _turned(cells: Cells) -> Cells | None:
    """For times along a row, with a series in each row below. The rows above it stay a title."""
    for row, texts in enumerate(cells.text[:50]):
        filled = [text for text in texts[1:] if text]
        hours = len(filled) >= 23 and all(dates.clock_time(text) or text.isdigit() for text in filled[:23])
        if hours or (len(filled) >= 3 and sum(bool(dates.spelling(text)) for text in filled) > 0.8 * len(filled)):
            below = cells.text[row:].T.copy()
            below[0, 0] = "hour" if hours else "date"
            below = below[(below != "").any(axis=1)]
            title = np.full((1, below.shape[1]), "", dtype=object)
            title[0, 0] = " ; ".join(filter(None, cells.text[:row].ravel()))
            lines = np.arange(len(below) + 1)
            return Cells(cells.path, np.vstack([title, below]), lines, lines == 0, cells.delimiter, cells.epoch, True)
    return None


def _with_dates_from_corners(cells: Cells) -> Cells | None:
    """For tables of one day's hours, each with its date above the hours: the same, with a first column of dates."""
    texts = cells.text[:, 0]
    corners = [row for row, text in enumerate(texts[:-1]) if dates.spelling(text) and dates.clock_time(texts[row + 1])]
    if not corners:
        return None
    rows = np.arange(len(texts))
    timed = (rows > corners[0]) & ~np.isin(rows, corners) & [bool(dates.clock_time(text)) for text in texts]
    day = texts[corners][np.searchsorted(corners, rows, side="right") - 1]
    text = np.column_stack([np.where(timed, day, ""), cells.text])
    text[corners, :2] = ["date", "hour"]
    return dataclasses.replace(cells, text=text)


def _with_date_from_title(cells: Cells) -> Cells | None:
    """For a table of one day's hours: the same, with a first column of the date that its title names."""
    headers = [
        (r, c)
        for r, texts in enumerate(cells.text[:50])
        for c, text in enumerate(texts)
        if labelled([text], "hour", "period")
    ]
    for header, column in headers[:1]:
        pieces = " ; ".join(filter(None, cells.text[:header].ravel())).split(" ; ")
        days = {
            found[0]
            for before, piece in itertools.pairwise(["", *pieces])
            for found in re.finditer(DATE_IN_TEXT, piece)
            if dates.spelling(found[0])
            and not says_issued((piece[: found.start()] or before * (not re.search(r"\d", before)))[-25:])
        }
        if len(days) > 1:
            raise HydrogymError(
                f"{cells.path}: has hours, and its title has the dates {listing(sorted(days))}. Leave one"
            )
        if days:
            timed = [row > header and bool(dates.clock_time(text)) for row, text in enumerate(cells.text[:, column])]
            first = np.where(timed, days.pop(), np.where(np.arange(len(timed)) == header, "date", "")).astype(object)
            return dataclasses.replace(cells, text=np.column_stack([first, cells.text]))
    return None
