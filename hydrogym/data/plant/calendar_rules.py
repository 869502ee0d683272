"""A figure that varies with the calendar, such as "8 m³/s from 05-01 to 09-30", as one value for each time."""

import contextlib
import datetime
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hydrogym.support.arrays import Array
from hydrogym.support.validation import Source
from hydrogym.support.yaml_input import Place

_SPAN = re.compile(r"(.+?)\s+from\s+(\S+)\s+(?:to|until|through)\s+(\S+)", re.IGNORECASE)
_LAST_WITHOUT_A_YEAR = 1231
_EXAMPLE = "such as '8 m³/s from 05-01 to 09-30'"


class Span(NamedTuple):
    """The days of a rule that comes once."""

    start: pd.Timestamp
    end: pd.Timestamp  # the day after the last
    place: Place


@dataclass(frozen=True)
class Calendar:
    """The days of a task. They are cut where a period ends, so that each piece lies in one period."""

    edges: pd.DatetimeIndex  # the T times
    dated: bool  # whether the user gave those dates, so that rules may go by them
    source: Source

    @cached_property
    def days(self) -> pd.DatetimeIndex:
        """The start of each piece, and then the task's end."""
        return self.edges.union(pd.date_range(self.edges[0].ceil("D"), self.edges[-1], freq="D"))

    def over_periods(self, entry: Any, default: float, read: Callable[[str, Place], float], place: Place) -> Array:
        """(T - 1,): a rate or a share, as its mean over the hours of each period."""
        period = self.edges.searchsorted(self.days[:-1], side="right") - 1
        hours = np.diff(self.days) / np.timedelta64(1, "h")
        return np.bincount(period, self.by_day(entry, default, read, place)[:-1] * hours) / np.bincount(period, hours)

    def least_in_periods(self, entry: Any, read: Callable[[str, Place], float], place: Place) -> Array:
        """(T - 1,): a limit, as the strictest on any day of each period. It is infinite where no day has one."""
        return np.minimum.reduceat(self.by_day(entry, np.inf, read, place)[:-1], self.days.get_indexer(self.edges[:-1]))

    def at_times(self, lowest: Array, highest: Array) -> tuple[Array, Array]:
        """(T,): the limits on a level at each time, from those on each of the `days`.

        A time keeps the limits of all days in the periods on either side. They are taken from the nearest day outwards,
        and one that contradicts those before it is passed over.
        """
        own, limits = self.days.get_indexer(self.edges).tolist(), []
        for before, now, after in zip([0, *own[:-1]], own, [*own[1:], own[-1]], strict=True):
            low, high = lowest[now], highest[now]
            for day in sorted(range(before, after), key=lambda day: abs(day - now + 0.25)):
                low = max(low, lowest[day]) if lowest[day] <= high else low
                high = min(high, highest[day]) if highest[day] >= low else high
            limits.append((low, high))
        return np.array(limits)[:, 0], np.array(limits)[:, 1]

    def by_day(self, entry: Any, default: float, read: Callable[[str, Place], float], place: Place) -> Array:
        """A figure without dates holds outside all spans. Where spans overlap, the later one holds."""
        parts = figures_and_spans(entry, place, self.source)
        undated = [(figure, at) for figure, span, at in parts if not span]
        if len(undated) > 1:
            raise self.source.error(undated[1][1], f"only one figure may be without dates. Give a span, {_EXAMPLE}")
        values = np.full(len(self.days), read(*undated[0]) if undated else default, dtype=float)
        for figure, span, at in parts:
            if span and not self.dated:
                raise self.source.error(at, "goes by the calendar, so the task needs a date: give --start")
            if span:
                values = np.where(self._within(*_days_of(span, at, self.source)), read(figure, at), values)
        return values

    def _within(self, begin: int, end: int) -> Array:
        """Both days count. A span without years comes every year, and may pass New Year."""
        day = (100 * self.days.month + self.days.day).to_numpy()
        if begin > _LAST_WITHOUT_A_YEAR:
            day = day + 10_000 * self.days.year.to_numpy()
        elif end == 228:  # the end of February
            end = 229
        return (begin <= day) & (day <= end) if begin <= end else (begin <= day) | (day <= end)


def figures_and_spans(entry: Any, place: Place, source: Source) -> list[tuple[str, tuple[str, str] | None, Place]]:
    """Each figure of a rule, with its first and last day if it has them."""
    if not isinstance(entry, list | tuple):
        return [(*_parts(entry, place, source), place)]
    return [(*_parts(each, (*place, row), source), (*place, row)) for row, each in enumerate(entry)]


def once_only(span: tuple[str, str], place: Place, source: Source) -> Span | None:
    """None for days that come every year."""
    begin, end = _days_of(span, place, source)
    if begin <= _LAST_WITHOUT_A_YEAR:
        return None
    first, last = (pd.Timestamp(datetime.date(day // 10_000, day // 100 % 100, day % 100)) for day in (begin, end))
    return Span(first, last + datetime.timedelta(days=1), place)


def _parts(entry: Any, place: Place, source: Source) -> tuple[str, tuple[str, str] | None]:
    if isinstance(entry, Mapping) and set(entry) == {"value", "from", "to"}:
        return str(entry["value"]), (str(entry["from"]), str(entry["to"]))
    if not isinstance(entry, str | int | float) or isinstance(entry, bool):
        raise source.error(place, f"should be a figure, a span {_EXAMPLE}, or the keys value, from and to")
    match = _SPAN.fullmatch(str(entry).strip())
    if not match and re.search(r"\bfrom\b", str(entry), re.IGNORECASE):
        raise source.error(place, f"a span needs its first and last day, {_EXAMPLE}, but is {entry!r}")
    return (match[1], (match[2], match[3])) if match else (str(entry), None)


def _days_of(span: tuple[str, str], place: Place, source: Source) -> tuple[int, int]:
    begin, end = (_day(text, place, source) for text in span)
    has_years = begin > _LAST_WITHOUT_A_YEAR
    if has_years != (end > _LAST_WITHOUT_A_YEAR) or (has_years and begin > end):
        raise source.error(place, f"{span[0]} to {span[1]} needs a year on both days or on neither, in order")
    return begin, end


def _day(text: str, place: Place, source: Source) -> int:
    """As the number MMDD or YYYYMMDD."""
    if match := re.fullmatch(r"(?:([0-9]{4})-)?([0-9]{1,2})-([0-9]{1,2})", text):
        with contextlib.suppress(ValueError):
            date = datetime.date(int(match[1] or 2000), int(match[2]), int(match[3]))
            return 10_000 * int(match[1] or 0) + 100 * date.month + date.day
    raise source.error(place, f"{text!r} is not a day written MM-DD or YYYY-MM-DD")
