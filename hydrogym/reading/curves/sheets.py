"""Find the days of delivery in a file, and its latest quotes.

The days may stand in two columns, in the contracts' names down a column or across the headers, or in one column of
dates. Any other column of dates may say when a price was quoted.
"""

import dataclasses
import functools
import itertools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrogym.reading import dates
from hydrogym.reading.containers.cells import Cells
from hydrogym.reading.curves.names import Span, delivery
from hydrogym.reading.layout.exports import Export
from hydrogym.reading.layout.table import Table, is_whole, table_down
from hydrogym.reading.layout.timeline import Timeline, dates_in
from hydrogym.reading.layout.words import labelled, says_traded, which_end
from hydrogym.reading.numbers import is_number
from hydrogym.reading.options import Reading
from hydrogym.reading.series import export_of
from hydrogym.support.errors import HydrogymError, listing, warn
from hydrogym.support.text import counted, folded

_DAY = pd.Timedelta(days=1)
_LENGTHS = {"quarter": pd.DateOffset(months=3), "month": pd.DateOffset(months=1), "week": 7 * _DAY}
_NO_NAME = r"$|total|sum|mean|average"
_OF_A_CONTRACT = r"year|jahr|år|año|contract|kontrakt|contrat|produ[ck]t|deliver|liefer|lever|tenor|maturity|period"


class Sheet(NamedTuple):
    """One file. Each array has an entry for each row of its table."""

    export: Export
    first: pd.DatetimeIndex
    end: pd.DatetimeIndex | None  # None where a price holds until the next date
    other_dates: dict[int, pd.DatetimeIndex]  # by column


def find_sheet(cells: Cells, reading: Reading) -> Sheet | Export:
    """The `Export` of a plain dated series."""
    try:
        export: Export | HydrogymError = export_of(cells, reading)
    except HydrogymError as error:
        export = error
    if isinstance(export, Export):
        if export.timeline.unit in _LENGTHS and not export.timeline.across:
            times = export.timeline.times
            return _sheet(export, times, times + _LENGTHS[export.timeline.unit], {})
        found = columns_of_dates(export.table, reading)
        if pair := _first_and_last(export.table, found):
            first, last = (found[column] for column in pair)
            for row in export.table.rows[last < first]:
                raise cells.error(row, "the last day of delivery is before the first")
            return _sheet(export, first, ends(first, last), found, pair)
    by_parts = isinstance(export, Export) and export.table.kind == "year" and not export.table.cells.turned
    if not by_parts and (named := _named(cells, reading)):
        return named
    if isinstance(export, HydrogymError):
        raise export
    quoted = quote_dates(export.table, found)
    if quoted is None:
        return export
    column = max(set(found) - {quoted}, key=lambda c: (found[c].nunique(), -c))
    return _sheet(export, found[column], None, found, (column,))


def _sheet(
    export: Export,
    first: pd.DatetimeIndex,
    end: pd.DatetimeIndex | None,
    found: dict[int, pd.DatetimeIndex],
    used: tuple[int, ...] = (),
) -> Sheet:
    timeline = Timeline(first, sorted({*export.timeline.columns, *found}), "time", {}, [])
    notes = [note for note in export.table.notes if not note.startswith("times from")]
    export = Export(dataclasses.replace(export.table, notes=notes), timeline, export.reading)
    return Sheet(export, first, end, {column: times for column, times in found.items() if column not in used})


def ends(first: pd.DatetimeIndex, last: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The last day counts, unless the contracts show that it is the day after."""
    if (last != last.normalize()).any():
        return last.ceil("h")
    adjoin = last.isin(first).any() and not (last + _DAY).isin(first).any()
    return last if (last > first).all() and (adjoin or (last.day == 1).all()) else last + _DAY


def columns_of_dates(table: Table, reading: Reading, skipped: tuple[int, ...] = ()) -> dict[int, pd.DatetimeIndex]:
    """Those that have one in every row, spelt out or as a spreadsheet's number."""
    found = {}
    for column in sorted(set(range(len(table.labels))) - set(skipped)):
        rows, name = table.dated if column == table.column else table.rows, table.name(column)
        texts = set(table.cells.text[rows, column])
        is_for_dates = column == table.column or not table.labels[column] or which_end(name) or says_traded(name)
        beside_numbers = table.kind == "serial" and abs(column - table.column) == 1
        if all(map(dates.spelling, texts)):
            found[column] = dates_in(table, column, reading.date_order)[0]
        elif all(re.fullmatch(r"[3-6][0-9]{4}([.,][0-9]+(e0)?)?|1[0-9]{9}(000)?", text) for text in texts) and (
            is_for_dates or labelled([name], "date") or beside_numbers and all(is_whole(t, 0, 99999) for t in texts)
        ):
            found[column] = dates.from_numbers(table.cells.text[rows, column], table.cells.epoch)
    return found


def _share_of_usual_periods(first: pd.DatetimeIndex, last: pd.DatetimeIndex) -> float:
    """Of the rows that are a day, a weekend, a week, some whole months, or that end where another starts."""
    end = ends(first, last)
    months = 12 * (end.year - first.year) + end.month - first.month
    whole_months = (first.day == 1) & (end.day == 1) & (months.isin([1, 3, 6]) | (months % 12 == 0))
    short = ((end - first) / _DAY).isin([1, 2, 7]) | (end - first < _DAY)
    return float(np.mean((end > first) & (whole_months | short | end.isin(first))))


def _first_and_last(table: Table, found: dict[int, pd.DatetimeIndex]) -> tuple[int, ...] | None:
    """The columns of the first and the last day of delivery: by their headers, or by the periods that they make."""
    columns = [column for column in found if not says_traded(table.name(column))]
    named = [[c for c in columns if which_end(table.name(c)) == end] for end in ("start", "end")]
    if all(named):
        return named[0][0], named[1][0]
    pairs = [pair for pair in itertools.combinations(columns, 2) if (found[pair[1]] - found[pair[0]]).max() >= _DAY]
    if not pairs:  # at most one time in two zones
        return None
    pair = max(pairs[::-1], key=lambda pair: _share_of_usual_periods(found[pair[0]], found[pair[1]]))
    first, last = (found[column] for column in pair)
    names_months = all(map(delivery, set(table.cells.text[table.rows, pair[1]])))
    repeats = min(first.nunique(), last.nunique()) <= len(first) / 2
    is_quoted = _share_of_usual_periods(first, last) <= 0.6 and (repeats or names_months)
    return None if is_quoted else pair


def quote_dates(table: Table, found: dict[int, pd.DatetimeIndex]) -> int | None:
    """Beside one column of dates of delivery: the one that its header names, or else the one that comes before it."""
    if len(found) < 2:
        return None
    traded = [column for column in found if says_traded(table.name(column))]
    earlier = [a for a, b in itertools.permutations(found, 2) if (found[b] - found[a]).max() >= _DAY]
    repeating = [column for column in earlier if found[column].nunique() <= len(table.rows) / 2]
    return min(traded or repeating or earlier, key=lambda column: found[column].mean(), default=None)


def _named(cells: Cells, reading: Reading) -> Sheet | None:
    """The grid gains a column with the first day of each contract, which dates its rows as any other would."""
    cells = _names_downwards(cells)
    columns = range(cells.text.shape[1])
    candidates = {column: _spans(cells, column) for column in columns}
    if not any(candidates.values()):
        candidates = {column: _whole_years(cells, column) for column in columns}
    column = max(candidates, key=lambda column: len(set(candidates[column].values())))
    if not (spans := candidates[column]):
        return None
    rows, added = np.array(list(spans)), cells.text.shape[1]
    first, end = (pd.DatetimeIndex(days).as_unit("s") for days in zip(*spans.values(), strict=True))
    text = np.column_stack([cells.text, np.full(len(cells.text), "", dtype=object)])
    text[rows, added] = first.strftime("%Y-%m-%d")
    unread = [
        row
        for row in _priced_rows(cells, column)
        if row >= rows[0] - 1 and row not in spans and not re.match(_NO_NAME, folded(text[row, column]))
    ]
    comment = np.isin(np.arange(len(text)), unread) | cells.comment
    table = table_down(dataclasses.replace(cells, text=text, comment=comment), rows, added)
    found = columns_of_dates(table, reading, (column, added))
    for other, times in found.items():
        within = (first <= times) & (times < end)
        if within.all() and not says_traded(table.name(other)) and times.nunique() > first.nunique():
            return None  # those dates are the days of delivery, and the names only group them
    if unread:
        names = listing(dict.fromkeys(text[unread, column]), 3)
        table.notes.append(f"{counted(len(unread), 'row')} left out, whose names are not understood: {names}")
        if not reading.where:
            warn(f"{cells.at(unread[0])}: the days of delivery of {names} are not known, so they are left out")
    years = [c for c, labels in enumerate(table.labels) if labelled(labels, "year")]
    export = Export(table, Timeline(first, [column, added, *years], "time", {}, []), reading)
    return _sheet(export, first, end, found)


def _priced_rows(cells: Cells, column: int) -> list[int]:
    others = np.delete(cells.text, column, axis=1)
    return [row for row in np.flatnonzero(~cells.comment).tolist() if any(map(is_number, others[row]))]


def _filled_rows(cells: Cells, column: int) -> list[int]:
    return np.flatnonzero(
        ~cells.comment & (cells.text[:, column] != "") & ((cells.text != "").sum(axis=1) > 1)
    ).tolist()


def _spans(cells: Cells, column: int) -> dict[int, Span]:
    """By row, if the column holds the names of contracts. A name may leave its year to a column of years."""
    texts, heads, filled = cells.text[:, column], cells.text[:12], _filled_rows(cells, column)
    years = [c for c, labels in enumerate(heads.T) if c != column and labelled(labels, "year")]
    letter = next((kind[0] for kind in _LENGTHS if labelled(heads[:, column], kind)), "")
    known = functools.cache(delivery)

    def named(row: int) -> Span | None:
        text = texts[row]
        if years and (letter or not is_number(text)) and not known(text):
            return known(f"{letter * text.isdecimal()}{text} {cells.text[row, years[0]]}")
        is_like_a_number = re.fullmatch(r"[01][0-9]\.[0-9]{4}|[0-9]{4} ?[QH][1-4]", text)
        return known(text) if letter or not is_number(text) or is_like_a_number else None

    def changed(row: int) -> Span | None:
        """A spreadsheet makes a date of Jan-27, and a number of 2028."""
        spelt = dates.spelling(texts[row])
        if spelt and spelt.orders == ("ymd",) and spelt.parts[2] == 1:
            return known("{}-{:02}".format(*spelt.parts))
        return known(f"cal {texts[row][:4]}") if is_whole(texts[row], 1990, 2100) else None

    sample = filled[:: len(filled) // 300 + 1]
    distinct = list({texts[row]: row for row in filled}.values())[:300]  # spot rows may outnumber the contracts'
    if not any(sum(named(row) is not None for row in rows) > 0.25 * (len(rows) - 1) for rows in (sample, distinct)):
        return {}
    return {row: span for row in filled if (span := named(row) or changed(row))}


def _whole_years(cells: Cells, column: int) -> dict[int, Span]:
    """Likewise for plain years, under a header that suits them."""
    texts, filled = cells.text[:, column], _filled_rows(cells, column)
    if not any(re.search(_OF_A_CONTRACT, folded(label)) for label in texts[:12]):
        return {}
    years = [row for row in filled if is_whole(texts[row], 1990, 2100)]
    spans = {row: span for row in years if (span := delivery(f"cal {texts[row][:4]}"))}
    return spans if len(spans) > 0.6 * (len(filled) - 1) else {}


def _names_downwards(cells: Cells) -> Cells:
    """Where the headers are names, a row for each price. The columns before them, such as a trade date, are kept."""
    for header, texts in enumerate(cells.text[:20]):
        year = " 2000" * labelled(texts, "year")  # a name may leave it to a column
        named = [
            not is_number(text) and not labelled([text], "year") and (delivery(text) or delivery(text + year))
            for text in texts
        ]
        across = [column for column, span in enumerate(named) if span]
        below = cells.text[header + 1 :]
        if not across or cells.comment[header] or any(map(is_number, texts)) or not len(below):
            continue
        priced = np.vectorize(is_number)(below[:, across]) & ~cells.comment[header + 1 :, None]
        if (texts != "").sum() < 2 or priced.any(axis=1).mean() < 0.5 or any(map(delivery, below[:20, across[0]])):
            continue
        row, column = np.nonzero(priced)
        before = slice(across[0])
        body = np.column_stack([below[row, before], texts[across][column], below[:, across][row, column]])
        title = np.full(body.shape[1], "", dtype=object)
        title[0] = " ; ".join(filter(None, cells.text[:header].ravel()))
        text = np.vstack([title, np.array([*texts[before], "contract", "price"], dtype=object), body])
        lines = cells.lines[np.concatenate([[header, header], header + 1 + row])]
        return dataclasses.replace(cells, text=text, lines=lines, comment=np.arange(len(text)) == 0)
    return cells
