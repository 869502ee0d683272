"""Read a forward curve as contracts, from a table of delivery dates or from a dated series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.reading import dates
from hydrogym.reading.layout.timeline import dates_in
from hydrogym.reading.layout.words import which_end
from hydrogym.reading.options import Origin
from hydrogym.reading.series import Export, figures_of
from hydrogym.reading.sources import Sources, file_names
from hydrogym.support.errors import HydrogymError

_DAY = pd.Timedelta(days=1)


def read_contracts(data: Any, column: str | None, sources: Sources) -> pd.DataFrame:
    """The columns `first`, `end` and `price`. Delivery stops at `end`. A dated figure holds until the next one.

    `attrs` has the currency, if it is known.
    """
    if paths := file_names(data):
        listed = [_listed(export, column) for export in sources.exports(paths)]
        if all(each is not None for each in listed):
            contracts = pd.concat(listed, ignore_index=True)
            contracts.attrs = getattr(listed[0], "attrs", {})
            sources.notes.append(f"forward curve: {len(contracts):,} contracts")
            return _checked(contracts, paths[0])
    elif isinstance(data, pd.DataFrame | Mapping) and {"first", "last", "price"} <= set(data):
        first, last = (pd.DatetimeIndex(data[key]).tz_localize(None) for key in ("first", "last"))
        price = np.asarray(data["price"], dtype=float)
        return _checked(pd.DataFrame({"first": first, "end": _ends(first, last), "price": price}), "the forward curve")
    raw = sources.raw(data, Origin(column), "forward", "the forward curve")
    series = raw.dropna().groupby(level=0).mean()
    if len(series) < 2:
        raise HydrogymError(f"{series.name}: has fewer than two values. Give the first and last day of each contract")
    times = series.index
    months = 12 * (times[-1].year - times[-2].year) + times[-1].month - times[-2].month
    last = pd.DateOffset(months=months) if months and times[-2].day == times[-1].day else times[-1] - times[-2]
    contracts = pd.DataFrame({"first": times, "end": [*times[1:], times[-1] + last], "price": series.to_numpy()})
    contracts.attrs = raw.attrs
    return contracts


def _listed(export: Export, column: str | None) -> pd.DataFrame | None:
    """None if the table has no columns for the first and the last day."""
    table, cells = export.table, export.table.cells
    dated = [c for c in sorted(table.rivals) if all(map(dates.spelling, set(cells.text[table.rows, c])))]
    named = [[c for c in dated if which_end(table.name(c)) == end] for end in ("start", "end")]
    pair = [each[0] for each in named] if all(named) else dated[-2:]
    if len(pair) < 2:
        return None
    first, last = (dates_in(table, c, export.reading.date_order)[0] for c in pair)
    if not all(named) and (last - first).max() < _DAY:  # one time in two zones
        return None
    for row in table.rows[last < first]:
        raise cells.error(row, "the last day of delivery is before the first")
    found = figures_of(export, Origin(column), "forward")
    contracts = pd.DataFrame(
        {"first": first[found.kept], "end": _ends(first, last)[found.kept], "price": found.values[:, 0]}
    )
    contracts.attrs = {"currency": found.currency}
    return contracts


def _ends(first: pd.DatetimeIndex, last: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The last day counts, unless the contracts show that it is the day after."""
    if (last != last.normalize()).any():
        return last.ceil("h")
    adjoin = last.isin(first).any() and not (last + _DAY).isin(first).any()
    return last if (last > first).all() and (adjoin or (last.day == 1).all()) else last + _DAY


def _checked(contracts: pd.DataFrame, what: str) -> pd.DataFrame:
    contracts = contracts.dropna().drop_duplicates()
    if contracts.empty or not np.isfinite(contracts["price"]).all() or (contracts["end"] <= contracts["first"]).any():
        raise HydrogymError(f"{what}: needs contracts with a first day, a last day that is not earlier, and a price")
    for first in contracts["first"][contracts.duplicated(["first", "end"])]:
        raise HydrogymError(
            f"{what}: has two prices for the contract from {first:%Y-%m-%d}. Choose the rows with --where COLUMN=VALUE"
        )
    return contracts
