"""Prices and inflows from files, pandas objects or arrays, as the mean of each period."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.reading.known import Moment
from hydrogym.reading.layout.columns import NoSuchColumnError, holding, named, no_such_rows
from hydrogym.reading.layout.exports import Export, require_known_columns
from hydrogym.reading.messages import for_a_plant_file
from hydrogym.reading.options import PRICE_UNITS, Origin, Reading, conditions, given_options, overridden
from hydrogym.reading.resampling import Gaps, Years, is_monthly, parse_years, period_means
from hydrogym.reading.series import open_exports, series_from
from hydrogym.reading.steps import STEPS, Step, step_named
from hydrogym.reading.units.quantities import is_per_month, unit_named
from hydrogym.reading.units.stated import Said, currency_of, unit_of, warn_of_unstated_price_unit
from hydrogym.support import limits
from hydrogym.support.errors import HydrogymError, listing, reworded_warnings, suggestion, warn
from hydrogym.support.files import PathLike, expanded
from hydrogym.support.text import folded

AS_KNOWN = Gaps(whole_ends=False, looks_ahead=False)  # for figures that agents see, which must hold nothing later
_LAST_YEAR = 9900


@dataclass(frozen=True)
class OwnFiles:
    """Files with options of their own, which those that are given for all files overrule."""

    paths: list[str]
    place: str  # where they are named
    section: str  # the key that names them, such as data.prices
    reading: Reading
    column: str | None = None
    unit: str | None = None  # of levels or of a forecast
    spread: float | None = None  # of a forecast


@dataclass
class Sources:
    """Reads series at one step, and keeps notes on what was read, filled and dropped."""

    step: Step
    years: list[int] | None
    reading: Reading
    first: pd.Timestamp | None = None  # the time of the first entry of a bare array
    gaps: Gaps = Gaps()
    notes: list[str] = field(default_factory=list)
    _exports: dict[tuple[str, ...], list[Export]] = field(default_factory=dict)
    _consulted: list[Export] = field(default_factory=list)
    met: set[tuple[str, str]] = field(default_factory=set)  # the columns and values of `where` that some row has
    _unmet: dict[tuple[str, str], HydrogymError] = field(default_factory=dict)
    _own_exports: dict[str, dict[tuple[str, ...], list[Export]]] = field(default_factory=dict)
    moment: Moment | None = None  # at which a row must have been known

    @contextlib.contextmanager
    def reading_of(self, data: Any) -> Iterator["Sources"]:
        """The sources by which to read some data. An error in a plant's own files names its key."""
        if not isinstance(data, OwnFiles):
            yield self
            return
        reading = overridden({"where": {}} | given_options(data.reading), self.reading)
        exports = self._own_exports.setdefault(data.place, {})
        own = dataclasses.replace(self, reading=reading, _exports=exports, _consulted=[], _unmet={})
        try:
            with reworded_warnings(lambda message: for_a_plant_file(message, data.section)):
                yield own
            if own._consulted:
                own.require_where_used(set(data.reading.where) - set(self.reading.where))
        except HydrogymError as error:
            raise type(error)(f"{data.place}: {for_a_plant_file(str(error), data.section)}") from None
        self._consulted += own._consulted
        self._unmet |= {pair: error for pair, error in own._unmet.items() if pair[0] in self.reading.where}

    def exports(self, paths: tuple[str, ...]) -> list[Export]:
        if paths not in self._exports:
            self._exports[paths] = open_exports(paths, self.reading)
        return self._exports[paths]

    def narrowed(self, exports: list[Export]) -> list[Export]:
        """The files of one series, without the values of `where` that none of them has. Those are for other files."""
        self._consulted += exports
        where = {}
        for name, values in conditions(self.reading).items():
            columns = [(export.table, column) for export in exports for column in named(export.table, name)]
            found = [value for value in values if any(holding(*each, [value]).any() for each in columns)]
            self.met |= {(name, value) for value in found}
            for value in (value for value in values if columns and value not in found):
                self._unmet.setdefault((name, value), no_such_rows(*columns[0], name, value, slice(None)))
            if found or not columns:
                where[name] = found or values
            elif (
                note := f"{exports[0].path.name}: has no {name} = {listing(values)}, so all its rows count"
            ) not in self.notes:
                self.notes.append(note)
        reading = dataclasses.replace(self.reading, where=where)
        return [dataclasses.replace(export, reading=reading) for export in exports]

    def require_where_used(self, given: Iterable[str]) -> None:
        """Call it once all files are read, since a condition may be meant for any one of them.

        One that was not `given` now, but recorded by a fit, may be meant for a file that is not read.
        """
        require_known_columns(self._consulted, given := list(given))
        for (name, value), error in self._unmet.items():
            if (name, value) not in self.met and name in given:
                raise error
            if not any(name == other for other, _ in self.met):
                warn(f"{error}. The fit chose its rows by that")

    def raw(self, data: Any, origin: Origin, kind: str | None, what: str) -> pd.Series:
        """The series as it stands, named by where it is from.

        Its `attrs` have its `currency`, if that is known, and what each of its files `said` of it.
        """
        with self.reading_of(data) as own:
            column = origin.column or (data.column if isinstance(data, OwnFiles) else None)
            series = own._whole(data, origin._replace(column=column), kind, what)
        series.attrs["max_gap"] = own.reading.max_gap
        return series if self.moment is None else series[self.moment.knows(series.index, kind)]

    def _whole(self, data: Any, origin: Origin, kind: str | None, what: str) -> pd.Series:
        if not (paths := file_names(data)):
            series, is_money = self.in_memory(data, origin.column, what), kind in ("price", "forward")
            said = Said(series.name if isinstance(series.name, str) else "")
            currency = currency_of(said) or getattr(data, "attrs", {}).get("currency")
            if is_money and not self.reading.price_unit and not currency:
                warn_of_unstated_price_unit(said, series.to_numpy(), what)
            series = (PRICE_UNITS[self.reading.price_unit or "MWh"] if is_money else 1) * series.rename(what)
            series.attrs = {"said": [said], "currency": currency}
            return series
        exports = [export for export in self.exports(paths) if folded(origin.file or "") in folded(export.path.name)]
        if not exports:
            raise HydrogymError(f"{what}: none of the files {listing(paths)} has {origin.file!r} in its name")
        more = f" and {len(exports) - 1} more" if len(exports) > 1 else ""
        try:
            series = series_from(self.narrowed(exports), origin, kind, self.notes, self.moment)
        except HydrogymError as error:
            unmet = [each for pair, each in self._unmet.items() if pair not in self.met]
            if unmet and "--where" in str(error):  # rows had to be chosen, so the condition was meant for these
                raise unmet[0] from None
            raise
        return series.rename(f"{what} in {exports[0].path.name}{more}")

    def means(self, raw: pd.Series) -> pd.Series:
        unnamed, max_gap = raw.rename(None), raw.attrs.get("max_gap", self.reading.max_gap)
        return period_means(unnamed, self.step, self.years, max_gap, raw.name, self.notes, self.gaps)

    def recent_means(self, raw: pd.Series, since: pd.Timestamp) -> pd.Series:
        """Whatever the rows tell of the periods from `since` on, which may be nothing. No note is made."""
        lenient = dataclasses.replace(self, years=None, gaps=AS_KNOWN._replace(kept=True), notes=[])
        try:
            return lenient.means(raw[raw.index >= since - pd.Timedelta(days=40)])
        except HydrogymError:
            return pd.Series(index=pd.DatetimeIndex([]), dtype=float)

    def side_by_side(self, raw: Mapping[str, pd.Series]) -> pd.DataFrame:
        means = {name: self.means(series) for name, series in raw.items()}
        return pd.DataFrame(means) if means else pd.DataFrame(index=pd.DatetimeIndex([]))

    def inflows(self, data: Any, rivers: Mapping[str, Origin], column: str | None) -> dict[str, pd.Series]:
        """The `raw` rates for each reservoir in `rivers`. `column` replaces that of a single one."""
        if (data is None or (isinstance(data, list | tuple) and not data)) != (not rivers):
            raise HydrogymError(
                f"the inflow to {listing(rivers)} needs a history: give --inflows"
                if rivers
                else "inflows were given, but no reservoir has an `inflow` section to take them"
            )
        if not file_names(data) and not isinstance(data, pd.DataFrame | Mapping) and np.ndim(data) == 2:
            data = dict(zip(rivers, np.transpose(data), strict=False)) if np.shape(data)[1] == len(rivers) else {}
        if column and len({origin.column for origin in rivers.values()}) > 1:
            raise HydrogymError(
                "--inflow-column names one column, but the reservoirs have several. Name them in the file"
            )
        series = {}
        for name, origin in rivers.items():
            is_chosen = column or origin.column or origin.file or origin.where or isinstance(data, pd.Series)
            by_name = len(rivers) > 1 and not is_chosen
            origin = origin._replace(column=name if by_name else column or origin.column or None)
            try:
                series[name] = raw = self.raw(data, origin, "inflow", f"inflow to {name}")
            except NoSuchColumnError as error:
                if not by_name:
                    raise
                cure = f"each of several rivers is found by its lake's name, unless {name!r} has an `inflow.column`"
                raise NoSuchColumnError(f"{error} ({cure})") from None
            _warn_of_another_unit(raw, origin.unit)
            if is_per_month(origin.unit or "") and is_monthly(raw.index):
                series[name] = totals_as_rates(raw)
        return series

    def in_memory(self, data: Any, column: str | None, what: str) -> pd.Series:
        if isinstance(data, pd.DataFrame | Mapping):
            names = {folded(str(name)): name for name in data}
            if column is None and len(names) != 1:
                raise HydrogymError(f"{what}: may be in {listing(names)}. Name the column")
            if column is not None and folded(column) not in names:
                raise NoSuchColumnError(f"{what}: there is no column {column!r}; {suggestion(column, names)}")
            data = data[names[folded(column)] if column else next(iter(names.values()))]
        try:
            series = pd.Series(data, dtype=float)
        except (TypeError, ValueError) as error:
            raise HydrogymError(f"{what}: should be files, a pandas object or a row of numbers: {error}") from None
        if (series.abs() > limits.MAGNITUDE).any():
            raise HydrogymError(f"{what}: is infinite or too large at {series.abs().idxmax()}")
        if isinstance(series.index, pd.PeriodIndex):
            series = series.to_timestamp()
        if isinstance(series.index, pd.DatetimeIndex):
            series = series.tz_localize(None)[series.index.notna()]
            # Nanoseconds span only 292 years.
            return series.set_axis(series.index.as_unit("us")) if series.index.unit == "ns" else series
        if self.first is None:
            raise HydrogymError(
                f"{what}: has no dates. Give it a DatetimeIndex, or pass `first`, the date of its first period"
            )
        first = self.first.as_unit("us")
        if first.year + len(series) / self.step.in_a_year > _LAST_YEAR:
            raise HydrogymError(f"{what}: would run past the year {_LAST_YEAR}. Pass an earlier `first`")
        if self.step.name == "week":  # which may start on any day
            return series.set_axis(pd.date_range(first.normalize(), periods=len(series), freq="7D", unit="us"))
        return series.set_axis(self.step.times(self.step.start_of(first), 0, len(series)))


def totals_as_rates(totals: pd.Series) -> pd.Series:
    """From each month's total to its rate for a month of the mean length."""
    return totals.mul(STEPS["month"].hours / STEPS["month"].lengths(totals.index), axis=0)


def _warn_of_another_unit(inflow: pd.Series, declared: str | None) -> None:
    unit = unit_named(declared or "")
    for said in inflow.attrs["said"] if unit else ():
        stated = unit_of(said, ("flow", "power"))
        if unit and stated and not (stated.unit and math.isclose(stated.unit.size, unit.size, rel_tol=1e-3)):
            warn(f"{inflow.name}: is headed {stated.text!r}, and is read in the plant's {declared}")
            return


def file_names(data: Any) -> tuple[str, ...]:
    """The paths in `data`, or none if it holds figures. A pattern stands for the files that match it."""
    if isinstance(data, OwnFiles):
        return tuple(data.paths)
    items = data if isinstance(data, list | tuple) else [data]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return ()
    return tuple(os.fspath(path) for item in items for path in expanded(item))


def source_names(data: Any) -> list[str]:
    return [Path(name).name for name in file_names(data)] or ["data in memory"]


def timestamp(value: Any, what: str) -> pd.Timestamp | None:
    try:
        return None if value is None else pd.Timestamp(value).tz_localize(None)
    except (ValueError, TypeError):
        raise HydrogymError(f"{what} should be a date such as 2020-01-31, not {value!r}") from None


def read_series(
    files: PathLike | Sequence[PathLike],
    column: str | None = None,
    *,
    step: str | None = None,
    years: Years = None,
    reading: Reading | None = None,
) -> pd.Series:
    """Read one series from exported files.

    Args:
        files: a path, or the paths of files that continue each other.
        column: the header of the column to read, where there are several.
        step: "hour", "day", "week" or "month" for the mean of each period. By default the series stays as it is.
        years: the years to keep, such as "2013-2017,2019". By default all.
        reading: a `Reading`, for files that can be read in two ways.

    Returns:
        The series, by time. Its `attrs["notes"]` says what was read, filled and dropped, and
        `attrs["currency"]` is the one that the file names, or None.

    Raises:
        HydrogymError: if a file is broken or ambiguous, with the place and the option that settles it.
    """
    sources = Sources(step_named(step or "hour"), parse_years(years), reading or Reading())
    files = files if isinstance(files, str | os.PathLike) else list(files)
    if not file_names(files):
        raise HydrogymError("no file was given")
    series = sources.raw(files, Origin(column), None, "the series")
    currency = series.attrs["currency"]
    sources.require_where_used(sources.reading.where)
    if step is not None:
        series = sources.means(series)
    elif years is not None:
        series = series[series.index.year.isin(sources.years)]
    series.name = None
    series.attrs = {"notes": list(map(str, sources.notes)), "currency": currency}
    return series
