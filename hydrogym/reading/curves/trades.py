"""The trade date of each price of a curve: from a column, or else from the file's title or name."""

from typing import NamedTuple

import pandas as pd

from hydrogym.reading.curves.sheets import Sheet
from hydrogym.reading.known import date_in_name, date_in_title
from hydrogym.reading.layout.columns import choose
from hydrogym.reading.layout.exports import Export
from hydrogym.reading.layout.table import Table
from hydrogym.reading.layout.words import says_expiry, says_traded
from hydrogym.reading.options import Origin
from hydrogym.reading.series import rows_for

_NEAR = pd.Timedelta(days=10)  # to the start or the end of its delivery, where a contract expires


class Trades(NamedTuple):
    dates: pd.DatetimeIndex  # of each row, or NaT
    is_a_history: bool  # whether contracts have prices of several dates, of which only the last one counts


def trade_dates(sheet: Sheet, export: Export, column: str | None) -> Trades:
    """`export` is the sheet's, with the conditions that apply to it."""
    table = export.table
    kept, _ = choose(table, export.timeline, rows_for(export, Origin()), column, "forward")
    rows = pd.DataFrame({"first": sheet.first, "end": sheet.first if sheet.end is None else sheet.end})[kept]
    contracts = len(rows.drop_duplicates())
    candidates = sorted(sheet.other_dates, key=lambda each: not says_traded(table.name(each)))
    for candidate in candidates:
        quoted = sheet.other_dates[candidate]
        if len(rows.assign(quoted=quoted[kept]).drop_duplicates()) > contracts:
            return Trades(quoted, is_a_history=True)
    for candidate in candidates:
        quoted, name = sheet.other_dates[candidate], table.name(candidate)
        if says_traded(name) and not says_expiry(name) and not _follows_delivery(quoted[kept], rows):
            return Trades(quoted, is_a_history=False)
    return Trades(pd.DatetimeIndex([trade_date_of_file(table, sheet.first.min())] * len(table.rows)), False)


def _follows_delivery(quoted: pd.DatetimeIndex, rows: pd.DataFrame) -> bool:
    is_near = ((rows["first"] - quoted).abs() < _NEAR) | ((rows["end"] - quoted).abs() < _NEAR)
    return bool(is_near.all()) and quoted.max() - quoted.min() > 2 * _NEAR


def trade_date_of_file(table: Table, first_delivery: pd.Timestamp) -> pd.Timestamp | None:
    """A date in the name that is the first day of delivery says nothing of trading."""
    named = date_in_name(table)
    titled = date_in_title(table, lambda words: says_traded(words) and not says_expiry(words), first_delivery)
    return titled or (None if named == first_delivery else named)
