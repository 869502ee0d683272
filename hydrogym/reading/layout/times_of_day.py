"""The time of day of each figure, from clock times, ranges, or numbered hours and periods."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrogym.reading import dates
from hydrogym.reading.layout.clock_changes import DAY, HOUR, are_short_days, on_the_clock, with_last_midnights
from hydrogym.reading.layout.table import Table, is_whole
from hydrogym.reading.layout.words import labelled, says_ending, says_identity, which_end
from hydrogym.reading.numbers import is_number, read_numbers
from hydrogym.reading.options import Reading
from hydrogym.support.arrays import Array

_PERIODS_A_DAY = (23, 24, 25, 46, 48, 50, 92, 96, 100, 288)


class Clocks(NamedTuple):
    """The times of day of some figures, as they are written."""

    days: pd.DatetimeIndex
    times: Array  # (figures, 2), as `dates.clock_time` gives them
    filled: Callable[[Array], Array]  # which of some of the figures are there
    label: str
    counted: bool  # whether they are plain numbers, which may run on through a clock change


def seconds_of_day(
    table: Table, days: pd.DatetimeIndex, columns: list[int], reading: Reading, notes: list[str]
) -> Array | None:
    """From a column of hours or of numbered periods, and one of minutes or of intervals within the hour."""
    cells, rows, clocks = table.cells, table.rows, {}
    others = sorted(set(range(len(table.labels))) - set(columns))
    for column in others:
        texts, labels = cells.text[rows, column], [] if table.name(column).isdigit() else table.labels[column]
        spelt = all(re.search(r"[0-9]\s*[:-]\s*[0-9]", text) and dates.clock_time(text) for text in texts[:50])
        has_a_unit = bool(re.search(r"[(\[].*(m3|wh|%|ft).*[)\]]", " ".join(labels), re.IGNORECASE))
        if spelt or (labelled(labels, "hour", "period") and not has_a_unit):
            known = clocks_of(list(dict.fromkeys(texts)))
            if texts[0] in known or texts[0].isdigit():
                clocks[column] = known
                for row in rows[[text not in known for text in texts]]:
                    raise cells.error(row, f"{cells.text[row, column][:60]!r} is not a time of day")
    unnamed = None if clocks else next((column for column in others if _counts_periods(table, days, column)), None)
    if unnamed is not None:
        clocks[unnamed] = clocks_of(list(set(cells.text[rows, unnamed])))
        notes.append(f"{table.name(unnamed)!r} read as the number of each period in its day")
    if not clocks:
        return None

    columns += clocks
    main = min(clocks, key=lambda c: (not labelled(table.labels[c], "hour"), which_end(table.name(c)) == "end"))
    each_row = {c: np.array([known[text] for text in cells.text[rows, c]]) for c, known in clocks.items()}
    hours = {c: found[:, 0] / HOUR for c, found in each_row.items()}
    finer = [
        c for c in clocks if c != main and labelled(table.labels[c], "period") and set(hours[c]) <= set(range(1, 13))
    ]
    figures = [column for column in others if column not in clocks]

    def filled(some: Array) -> Array:
        return np.array([any(map(is_number, texts)) for texts in cells.text[rows[some]][:, figures]], dtype=bool)

    counted = all(re.fullmatch(r"\D*[0-9]+([.,]0)?", text) for text in clocks[main])
    numbered = bool(finer) or labelled(table.labels[main], "period") or unnamed is not None
    written = Clocks(days, each_row[main], filled, table.name(main), counted)
    seconds = period_starts(table, written, numbered, reading, notes)
    for column in finer[:1]:
        count = next(count for count in (1, 2, 4, 6, 12) if hours[column].max() <= count)
        seconds = seconds + (hours[column] - 1).astype(int) * HOUR // count
        notes.append(f"{table.name(column)!r} read as {count} parts of an hour")
    for column in [c for c, labels in enumerate(table.labels) if labelled(labels, "minute")]:
        seconds = seconds + 60 * np.nan_to_num(read_numbers(cells, rows, [column]).values[:, 0]).clip(0, 60).astype(int)
        columns.append(column)
    return seconds


def _counts_periods(table: Table, days: pd.DatetimeIndex, column: int) -> bool:
    """Whether a column, whatever its header, numbers the rows of each day from 0 or 1 up to a whole day's.

    The first day and the last may be partial.
    """
    texts = table.cells.text[table.rows, column]
    if len(days) < 3 * days.nunique() or says_identity(table.name(column)):
        return False
    if not all(text.isdecimal() and len(text) < 4 for text in set(texts)):
        return False
    numbers = texts.astype(int)
    steps = np.diff(numbers)[days[1:] == days[:-1]]
    runs_on = steps.any() and np.mean(np.abs(steps[steps != 0]) == 1) > 0.9
    count = numbers.max() + (numbers.min() == 0)
    return bool(runs_on and count in _PERIODS_A_DAY and (numbers.min() <= 1 or days.nunique() == 1))


def clocks_of(texts: list[str]) -> dict[str, tuple[int, bool]]:
    """As `clock_time`, for those that are one.

    Numbers that run on one by one are periods, so 100 is not 1:00. Those from 0 to 1 are shares of a day.
    """
    numbers = sorted(int(text) for text in texts if is_whole(text, 0, 300) and text.isdigit())
    if len(numbers) == len(texts) and 1 in np.diff(numbers):
        return {text: (HOUR * int(text), False) for text in texts}
    if len(texts) > 4 and all(re.fullmatch(r"0([.,][0-9]+(e0)?)?|1([.,]0+[0-9]?(e0)?)?", text) for text in texts):
        return {text: (60 * round(1440 * float(text.replace(",", "."))), False) for text in texts}
    return {text: clock for text in texts if (clock := dates.clock_time(text))}


def period_starts(table: Table, clocks: Clocks, numbered: bool, reading: Reading, notes: list[str]) -> Array:
    """Seconds after midnight. Numbers from 1, and times up to 24:00, mark the ends of periods."""
    seconds, ranges = clocks.times.T
    if ranges.any():
        return seconds
    seconds = with_last_midnights(clocks.days, seconds)
    top, from_one, whole_hours = seconds.max() // HOUR, bool(seconds.min()), not (seconds % HOUR).any()
    in_halves = re.search("settlement.?period|trading.?period|half", clocks.label.lower())
    if whole_hours and (top > 25 or (from_one and in_halves)):
        length = next((length for length in (1800, 900) if top * length <= DAY + HOUR), 300)
        notes.append(f"periods read as {length // 60} minutes long")
        seconds = on_the_clock(clocks.days, (seconds // HOUR - from_one) * length, clocks.filled, length, notes)
        return np.minimum(seconds, DAY - length)

    stated = which_end(clocks.label) or reading.stamps or ("end" if says_ending(table.heading) else None)
    is_counted = clocks.counted and whole_hours
    whole_day = top >= 24 or (top == 23 and is_counted and are_short_days(clocks.days))
    are_ends = stated == "end" or (from_one and (whole_day or (not stated and numbered and whole_hours)))
    length = np.diff(np.unique(seconds)).min(initial=HOUR) if are_ends else 0
    if are_ends:
        notes.append("hours read as the ends of periods")
    seconds = seconds - length
    if is_counted:
        seconds = on_the_clock(clocks.days, seconds, clocks.filled, HOUR, notes)
    return np.minimum(seconds, DAY - length)
