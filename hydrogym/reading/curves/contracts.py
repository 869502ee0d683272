"""Read a forward curve as contracts, from files, a table of delivery dates or a dated series."""

import dataclasses
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.reading import dates
from hydrogym.reading.containers.cells import read_cells
from hydrogym.reading.curves.names import delivery
from hydrogym.reading.curves.sheets import Sheet, ends, find_sheet
from hydrogym.reading.curves.trades import trade_date_of_file, trade_dates
from hydrogym.reading.layout.columns import choose
from hydrogym.reading.layout.exports import Export
from hydrogym.reading.layout.words import says_traded
from hydrogym.reading.numbers import is_number
from hydrogym.reading.options import Origin
from hydrogym.reading.series import figures_of, rows_for
from hydrogym.reading.sources import Sources, file_names
from hydrogym.reading.units.currencies import warn_of_two_currencies
from hydrogym.support.errors import HydrogymError
from hydrogym.support.text import Routine, counted, folded

_QUOTES = r"\b(clos(e|ing)|open|high|low|last|settle\w*|schluss\w*|slutt\w*|sluttkurs|cierre|clôture)\b"


def read_contracts(data: Any, column: str | None, sources: Sources) -> pd.DataFrame | None:
    """The columns `first`, `end` and `price`. Delivery stops at `end`. A dated figure holds until the next one.

    `attrs` has the `currency` and the date on which it was `traded`, if they are known.
    None if all of it was traded after the moment of the `sources`.
    """
    if paths := file_names(data):
        reading = sources.reading
        sheets = [find_sheet(read_cells(path, reading.encoding, reading.sheet), reading) for path in paths]
        if all(isinstance(sheet, Sheet) for sheet in sheets):
            return _from_sheets([sheet for sheet in sheets if isinstance(sheet, Sheet)], column, sources)
        if any(isinstance(sheet, Sheet) for sheet in sheets):
            raise HydrogymError(f"{paths[0]}: some of the curve's files list contracts, and others dated prices")
        exports = [sheet for sheet in sheets if isinstance(sheet, Export)]
        for export in sources.narrowed(exports):
            _require_no_trading_history(export, column)
        data = _latest_files(exports, sources)
        if not data:
            return None
    elif isinstance(data, pd.DataFrame | Mapping) and {"first", "last", "price"} <= set(data):
        first, last = (pd.DatetimeIndex(data[key]).tz_localize(None) for key in ("first", "last"))
        price = np.asarray(data["price"], dtype=float)
        return _checked(pd.DataFrame({"first": first, "end": ends(first, last), "price": price}), "the forward curve")
    by_delivery = dataclasses.replace(sources, moment=None)
    raw = by_delivery.raw(data, Origin(column), "forward", "the forward curve")
    series = raw.dropna().groupby(level=0).mean()
    contracts = pd.DataFrame({"first": series.index, "end": _until_next(series.index, raw.name), "price": series.array})
    contracts.attrs = {"currency": raw.attrs["currency"]}
    return contracts


def _latest_files(exports: list[Export], sources: Sources) -> list[Path]:
    """Of dated prices: the files of the latest trade date that was known, and those that state none."""
    traded = [trade_date_of_file(export.table, export.timeline.times.min()) for export in exports]
    stated = pd.DatetimeIndex(traded).dropna()
    latest = stated[stated <= _cutoff(stated, exports[0].path, sources)].max()
    return [export.path for export, day in zip(exports, traded, strict=True) if day is None or day == latest]


def _cutoff(traded: pd.DatetimeIndex, path: Path, sources: Sources) -> pd.Timestamp:
    if sources.moment is None:
        return pd.Timestamp.max.floor("D")
    cutoff = sources.moment.cutoff(traded)
    if len(traded) and traded.min() > cutoff:
        sources.notes.append(f"{path.name}: is not used, since its first trade date is {traded.min():%Y-%m-%d}")
    return cutoff


def _until_next(times: pd.DatetimeIndex, what: str) -> pd.DatetimeIndex:
    distinct = times.unique().sort_values()
    if len(distinct) < 2:
        raise HydrogymError(f"{what}: has fewer than two values. Give the first and last day of each contract")
    before, last = distinct[-2:]
    months = 12 * (last.year - before.year) + last.month - before.month
    length = pd.DateOffset(months=months) if months and before.day == last.day else last - before
    return pd.DatetimeIndex([*distinct[1:], last + length])[distinct.get_indexer(times)]


def _require_no_trading_history(export: Export, column: str | None) -> None:
    """The days on which one contract was quoted look like a dated curve, but say nothing of its delivery."""
    table = export.table
    if export.timeline.across or table.kind == "year":
        return
    kept, _ = choose(table, export.timeline, rows_for(export, Origin()), column, "forward")
    days = export.timeline.times[kept].normalize().unique().sort_values()
    same_in_all_rows = [texts[0] for texts in table.cells.text[table.rows[kept]].T if (texts == texts[0]).all()]
    names = [text for text in same_in_all_rows if not is_number(text) and not dates.spelling(text)]
    years = [int(year) for name in names for year in re.findall(r"(?<!\d)20\d\d(?!\d)", name)]
    gaps = np.diff(days) / np.timedelta64(1, "D")
    starts_periods = (days.day == 1).all() or (days.day_of_week == 0).all() or (gaps == 1).all()
    headers = folded(" ".join(label for labels in table.labels for label in labels))
    titled = [span for line in table.heading.split("\n") if (span := delivery(line))]
    signs = {
        f"its dates are under {table.name(table.column)!r}": says_traded(table.name(table.column)),
        "it has working days only": len(days) > 10 and np.median(gaps) == 1 and (days.day_of_week < 5).all(),
        "it has closing prices": not starts_periods and re.search(_QUOTES, headers),
        "its rows name a later delivery": any(days[-1].year < year for year in years),
        "its title names a later delivery": any(days[-1].date() < first for first, _ in titled),
    }
    for sign in (sign for sign, shown in signs.items() if shown):
        raise HydrogymError(
            f"{export.path}: is one contract's trading history, and no curve: {sign}. A curve has a price for each "
            "period of delivery, with the contract's name or its first and last day"
        )


def _from_sheets(sheets: list[Sheet], column: str | None, sources: Sources) -> pd.DataFrame | None:
    """Each file gives its latest prices that were known. Of two files with one contract, the later counts."""
    exports = sources.narrowed([sheet.export for sheet in sheets])
    trades = [trade_dates(sheet, export, column) for sheet, export in zip(sheets, exports, strict=True)]
    every_date = pd.DatetimeIndex(np.concatenate([each.dates.unique() for each in trades])).dropna()
    cutoff = _cutoff(every_date, exports[0].path, sources)
    tables, remarks, currencies = [], list[str](), {}
    for sheet, export, traded in zip(sheets, exports, trades, strict=True):
        found = figures_of(export, Origin(column), "forward", ~(traded.dates > cutoff))
        if found is None:
            continue
        table = pd.DataFrame({"first": sheet.first, "end": sheet.first if sheet.end is None else sheet.end})
        table = table.assign(row=export.table.rows, traded=traded.dates)[found.kept].assign(price=found.values[:, 0])
        table = table.dropna(subset=["first", "end", "price"])
        if traded.is_a_history:
            table = table[table["traded"] == table["traded"].max()]
        _require_one_price_each(export, table, found.columns[0])
        if sheet.end is None:
            table["end"] = _until_next(pd.DatetimeIndex(table["first"]), str(export.path))
        tables.append(table.drop(columns="row"))
        remarks += found.remarks
        currencies[export.path.name] = found.currency
    if not tables:
        return None
    warn_of_two_currencies(currencies)
    quotes = pd.concat(tables, ignore_index=True)
    quotes = quotes[~(quotes["traded"] < quotes.groupby(["first", "end"])["traded"].transform("max"))]
    if quotes["traded"].notna().any():
        which = "latest trade date," if every_date.nunique() > 1 else "trade date"
        remarks.insert(0, f"prices of the {which} {quotes['traded'].max():%Y-%m-%d}")
    contracts = _checked(quotes.drop(columns="traded"), str(exports[0].path))
    contracts.attrs = {"currency": next(filter(None, currencies.values()), None), "traded": quotes["traded"].max()}
    sources.notes.append(
        Routine("; ".join([f"forward curve: {counted(len(contracts), 'contract')}", *dict.fromkeys(remarks)]))
    )
    return contracts


def _require_one_price_each(export: Export, table: pd.DataFrame, prices: int) -> None:
    table, cells = table.drop_duplicates(["first", "end", "price"]), export.table.cells
    for second in table[table.duplicated(["first", "end"])].itertuples():
        first = table["row"][(table["first"] == second.first) & (table["end"] == second.end)].iloc[0]
        condition = "COLUMN=VALUE"
        for column, (one, other) in enumerate(zip(cells.text[first], cells.text[second.row], strict=True)):
            if one != other and column != prices and not is_number(one):
                # Where the name holds the period too, only its start tells the family.
                family = one[: len(os.path.commonprefix([one, other])) + 1] + "*" if delivery(one) else one
                condition = f"{export.table.name(column)}={family}"
                break
        raise cells.error(
            second.row,
            f"has two prices for the contract from {second.first:%Y-%m-%d}, here and on line {cells.lines[first]}. "
            f"Choose the rows with --where {condition!r}",
        )


def _checked(contracts: pd.DataFrame, what: str) -> pd.DataFrame:
    contracts = contracts.dropna().drop_duplicates()
    if contracts.empty or not np.isfinite(contracts["price"]).all() or (contracts["end"] <= contracts["first"]).any():
        raise HydrogymError(f"{what}: needs contracts with a first day, a last day that is not earlier, and a price")
    for first in contracts["first"][contracts.duplicated(["first", "end"])]:
        raise HydrogymError(f"{what}: has two prices for the contract from {first:%Y-%m-%d}. Give only one of them")
    return contracts
