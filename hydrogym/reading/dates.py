"""Dates and times in their usual spellings. A range stands for its start, and a time zone is left off."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrogym.reading.containers.cells import Cells
from hydrogym.reading.options import ORDERS
from hydrogym.support.arrays import Array

# How each month's names begin. They go far enough to tell March from Market, and September from Settlement.
_MONTHS = (
    r"jan(?:[uveá]|$)|jän|ene(?:ro)?$|gen(?:n|er$|$)",
    r"f[eé][bv]",
    r"m[aäá]r(?:ch|[szçtc]|et$|$)|mrz|mrt|maa(?:rt?)?$",
    r"[aá][pbv]r(?:[ií]|$)",
    r"m[aá][yij](?:[oaj]|[ıi]s|us)?$|mei$|mag(?:g|$)",
    r"j[uú]n(?:[eiyh]|$)|juin|giu",
    r"j[uú]l|juil|lug",
    r"aug(?:u|$)|ago(?:s|$)|ao[ûu]",
    r"sep(?:t|$)|sett?(?:i?em|$)",
    r"o[ck]t(?:[ouó]|$)|out(?:ub|$)|ott",
    r"nov(?:[ei]|$)",
    r"d[eé][csz](?:em|$)|dic(?:[ei]|$)",
)
_MONTH_NAME = re.compile("|".join(f"({names})" for names in _MONTHS))
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_PART = r"([0-9]{1,4})(?:st|nd|rd|th)?|([^\W\d_]{3,10})"
_ZONE = r"(?:\s*(?:z|(?:utc|gmt)?[+-][0-9]{2}(?::?[0-9]{2})?|\(?[a-z/]{2,9}\)?))?"
_TIME = r"([0-9]{1,2})(?:[:.h]([0-9]{2})(?:[:.]([0-9]{2})(?:[.,][0-9]+)?)?)?\s*([ap]\.?m\.?)?"
_RANGE_END = r"(?:\s*(?:-|/|to)\s*[^\s].{0,45})?"
_DATE = re.compile(
    rf"{_WEEKDAY}(?:{_PART})([-./ ]|\. |, )(?:{_PART})(?:(?:[-./ ]|\. |, )([0-9]{{1,4}})\.?)?"
    rf"(?:(?:[ t_:]|, |\s+kl\.? ?|\s+){_TIME}{_ZONE}{_RANGE_END}|z|\s*(?:\s-|/|\sto)\s*[0-9].{{5,30}})?"
)
_COMPACT = re.compile(
    r"((?:1[6-9]|2[01])[0-9]{2})([01][0-9])([0-3][0-9])(?:[ t:/]?([0-2][0-9])([0-5][0-9])?([0-5][0-9])?z?)?"
)
_OFFSET = re.compile(r":[0-9]{2}(?:[.,][0-9]+)?(?:z| ?(?:utc|gmt)?([+-])([01][0-9]):?([0-9]{2})?)$")
_GLUED = re.compile(r"([0-9]{1,2})([a-z]{3})([0-9]{4})")
_MONTH = re.compile(r"(1[7-9][0-9]{2}|2[01][0-9]{2})m?(0[1-9]|1[0-2])")
_WEEK = re.compile(r"([0-9]{4})[- ]?w([0-9]{1,2})")
_CLOCK = re.compile(rf"(?:(?:hour|hr|he|h|time|stunde|hora|kl\.?)[ _]?)?{_TIME}[ab]?{_ZONE}(\s*-\s*[0-9].{{0,12}})?")


class Spelling(NamedTuple):
    parts: tuple[int, int, int]
    orders: tuple[str, ...]  # in which the parts might be meant
    seconds: int


def month_number(word: str) -> int | None:
    word = word.casefold().rstrip(".")
    found = _MONTH_NAME.match(word)
    return found.lastindex if found and word.isalpha() and len(word) <= 10 else None


def _seconds(hour: str | None, minute: str | None, second: str | None, half: str | None = None) -> int:
    hours = int(hour or 0) if half is None else int(hour or 0) % 12 + 12 * half.startswith("p")
    return 3600 * hours + 60 * int(minute or 0) + int(second or 0)


def clock_time(cell: str) -> tuple[int, bool] | None:
    """The seconds after midnight, and whether the cell is a range, for cells such as 7, 07:30, H7 or 07 - 08."""
    text = re.sub(r"^([0-2]?[0-9])([0-5][05])$", r"\1:\2", re.sub(r"^([0-9]+)[.,]0$", r"\1", cell.casefold()))
    match = _CLOCK.fullmatch(text) if len(cell) < 40 else None
    return (_seconds(*match.groups()[:4]), bool(match[5])) if match else None


def spelling(cell: str) -> Spelling | None:
    if len(cell) > 90:
        return None
    text = _GLUED.sub(r"\1 \2 \3", cell.casefold())
    if match := _COMPACT.fullmatch(text):
        return Spelling((int(match[1]), int(match[2]), int(match[3])), ("ymd",), _seconds(*match.groups()[3:]))
    if match := _MONTH.fullmatch(re.sub(r"^([01][0-9])\.([0-9]{4})$", r"\2\1", text)):
        return Spelling((int(match[1]), int(match[2]), 1), ("ymd",), 0)
    if match := _WEEK.fullmatch(text):
        fourth = datetime.date(max(int(match[1]), 2), 1, 4)
        return Spelling((fourth.year, 1, 4), ("ymd",), (7 * (int(match[2]) - 1) - fourth.weekday()) * 86400)
    if not (match := _DATE.fullmatch(text)):
        return None
    first, first_word, mark, second, second_word, third, *time = match.groups()
    one, two = (
        month_number(word) if word else int(digits) for digits, word in ((first, first_word), (second, second_word))
    )
    if one is None or two is None or (first_word and second_word) or _seconds(*time) > 86400:
        return None
    if third is None:  # a month and a year. With a point between them, it would be any number
        if time[0] or (mark in (".", " ") and not (first_word or second_word)):
            return None
        if len(first or "") == 4:
            return Spelling((one, two, 1), ("ymd",), 0) if 1 <= two <= 12 else None
        return Spelling((1, one, two), ("dmy",), 0) if len(second or "") == 4 or first_word else None
    orders: tuple[str, ...] = ORDERS
    if len(first or "") == 4:
        orders = ("ymd",)
    elif len(third) not in (2, 4):
        return None
    elif first_word:
        orders = ("mdy",)
    elif second_word or mark.startswith("."):  # nobody writes the month first with points
        orders = ("dmy",)
    elif len(third) == 4:
        orders = ("dmy", "mdy")
    return Spelling((one, two, int(third)), orders, _seconds(*time))


def utc_offset(cell: str) -> int | None:
    """In minutes, if the cell ends in one."""
    found = _OFFSET.search(cell.casefold())
    if not found:
        return None
    return (-1 if found[1] == "-" else 1) * (60 * int(found[2] or 0) + int(found[3] or 0))


def from_numbers(texts: Array, epoch: datetime.date) -> pd.DatetimeIndex:
    """A spreadsheet's day numbers from its `epoch`, or Unix times in seconds or milliseconds."""
    serial = np.array([float(text.replace(",", ".")) for text in texts])
    days = serial + (epoch - datetime.date(1970, 1, 1)).days
    seconds = np.select([serial < 1e5, serial < 1e10], [np.round(days * 1440) * 60, serial], serial / 1000)
    return pd.DatetimeIndex(seconds.astype(np.int64).astype("M8[s]"))


def quarter_number(text: str) -> int | None:
    found = re.fullmatch(r"(?:[^\W\d]+[ .]*)?([1-4])(?:[.,]0+|\.? ?[^\W\d]*\.?)", text)
    return int(found[1]) if found else {"I": 1, "II": 2, "III": 3, "IV": 4}.get(text)


def is_a_long_record(years: Array) -> bool:
    """Whether they run through a century or more without a gap, as synthetic ones do. They may then be any years."""
    distinct = np.unique(years)
    return len(distinct) >= 100 and distinct[0] >= 1 and np.ptp(distinct) < len(distinct) and distinct[-1] <= 9999


def assemble(year: Array, month: Array, day: Array) -> pd.DatetimeIndex:
    """NaT where there is no such date, or none between the years 1700 and 2200 but in a long record."""
    is_usual = (year >= 1700) & (year <= 2200)
    valid = (is_usual | is_a_long_record(year)) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    days = months + np.where(valid, day - 1, 0).astype("timedelta64[D]")
    return pd.DatetimeIndex(np.where(valid & (days < months + 1), days, np.datetime64("NaT", "D")).astype("M8[s]"))


def _in_order(spellings: Sequence[Spelling], order: str) -> pd.DatetimeIndex:
    """Those that allow the order are read in it, and the others in their own."""
    parts = np.array([s.parts for s in spellings])
    used = np.array([[(order if order in s.orders else s.orders[0]).index(c) for c in "ymd"] for s in spellings])
    year, month, day = np.take_along_axis(parts, used, axis=1).T
    if not is_a_long_record(year):
        year = np.where(year < 100, year + np.where(year < 50, 2000, 1900), year)
    return assemble(year, month, day) + np.array([s.seconds for s in spellings], dtype="m8[s]")


def readings_of(spelt: Spelling) -> list[pd.Timestamp]:
    """All the times that it may stand for."""
    return [time for order in spelt.orders for time in _in_order([spelt], order).dropna()]


def resolve(
    cells: Cells, rows: Array, column: int, spellings: Sequence[Spelling], preferred: str | None
) -> tuple[pd.DatetimeIndex, str]:
    """The times, and a remark if the order of day and month had to be worked out."""
    in_doubt = [order for order in ORDERS if any(len(s.orders) > 1 and order in s.orders for s in spellings)]
    readings = {order: _in_order(spellings, order) for order in in_doubt or ["ymd"]}
    valid = {order: times for order, times in readings.items() if not times.hasnans}
    if not valid:
        row = rows[min(readings.values(), key=lambda times: times.isna().sum()).isna().argmax()]
        raise cells.error(row, f"{cells.text[row, column]!r} is not a date, in the way that the others are written")
    first = next(iter(valid.values()))
    if all(times.equals(first) for times in valid.values()):
        return first, f"dates read as {next(iter(valid))}" if len(readings) > 1 and len(valid) == 1 else ""
    if preferred in valid:
        return valid[preferred], f"dates read as {preferred}, as asked"
    regular = [order for order, times in valid.items() if _evenly_spaced(times)]
    if len(regular) == 1:
        return valid[regular[0]], f"dates read as {regular[0]}, the only order in which they are evenly spaced"
    row = rows[np.any([times != first for times in valid.values()], axis=0).argmax()]
    choices = " or ".join(f"--date-order {order}" for order in valid)
    raise cells.error(row, f"in {cells.text[row, column]!r} the day or the month may come first. Use {choices}")


def _evenly_spaced(times: pd.DatetimeIndex) -> bool:
    days = np.diff(times.normalize().unique().sort_values()) / np.timedelta64(1, "D")
    return len(days) > 3 and (days.min() == days.max() or 28 <= days.min() <= days.max() <= 31)
