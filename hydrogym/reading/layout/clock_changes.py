"""Numbered hours and periods on the days of a clock change, which have one hour fewer or one more."""

import datetime
import functools
import zoneinfo
from collections.abc import Callable

import numpy as np
import pandas as pd

from hydrogym.support.arrays import Array

HOUR, DAY = 3600, 86400
# A zone for each set of dates. Britain has the continent's, an hour earlier by its clocks, and counts half hours.
_ZONES = ("Europe/Berlin", "America/New_York", "Pacific/Auckland", "Australia/Sydney", "America/Santiago")
_MORE_ZONES = ("America/Sao_Paulo", "America/Mexico_City", "Europe/London")


@functools.cache
def _change(day: datetime.date, shift: int, in_half_hours: bool) -> int | None:
    """The hours of the day that have passed when clocks move by `shift` hours, if they do so anywhere."""
    for name in ("Europe/London",) * in_half_hours + _ZONES + _MORE_ZONES:
        zone = zoneinfo.ZoneInfo(name)
        midnight = datetime.datetime.combine(day, datetime.time(), zone).astimezone(datetime.UTC)
        times = [(midnight + datetime.timedelta(hours=hours)).astimezone(zone) for hours in range(-1, 25)]
        offsets = np.array([(time.utcoffset() or datetime.timedelta()).total_seconds() for time in times])
        for hours in np.flatnonzero(np.diff(offsets) == shift * HOUR).tolist():
            if hours < 24 if shift > 0 else hours > 0:
                return hours
    return None


def are_short_days(days: pd.DatetimeIndex) -> bool:
    return all(_change(day.date(), 1, False) is not None for day in days.unique())


def on_the_clock(
    days: pd.DatetimeIndex, seconds: Array, filled: Callable[[Array], Array], length: int, notes: list[str]
) -> Array:
    """The time of day, for periods of `length` that are counted without a break from midnight to `seconds`.

    A day is one of a clock change if clocks changed on it, and its periods that are `filled` make 23 or 25 hours.
    """
    clock, changed = seconds.copy(), 0
    for day, own in pd.Series(seconds).groupby(days).indices.items():
        if day.day_of_week < 5 or not len(own := own[filled(own)]):  # clocks change at weekends
            continue
        shift = {DAY - HOUR: 1, DAY + HOUR: -1}.get(seconds[own].max() + length)
        if shift is None or (passed := _change(day.date(), shift, length == HOUR // 2)) is None:
            continue
        extra = own[seconds[own] >= DAY]
        if shift < 0 and extra[0] > own[0] and seconds[extra[0] - 1] + length == passed * HOUR < DAY:
            clock[extra] += (passed - 25) * HOUR  # the 25th hour stands where it happened, and the rest are as usual
        else:
            clock[own] += shift * HOUR * (seconds[own] >= passed * HOUR)
        changed += 1
    if changed:
        notes.append(f"numbered periods put on the clock on {changed:,} of its changes")
    return clock


def with_last_midnights(days: pd.DatetimeIndex, seconds: Array) -> Array:
    """Where each 00:00 follows the latest time of its own day, it is 24:00, as a spreadsheet shows that."""
    (new,) = np.nonzero(np.append(True, (np.diff(seconds) != 0) | (days[1:] != days[:-1])))
    day, time = days[new], seconds[new]
    if time.min() or time.max() < DAY - 3 * HOUR or time.max() >= DAY:
        return seconds
    for neighbour in (1, -1):  # the rows may run backwards
        wraps = (np.roll(time, neighbour) == time.max()) & (np.roll(day, neighbour) == day)
        wraps[0 if neighbour > 0 else -1] = False
        if wraps[time == 0].all():
            return np.where(seconds == 0, DAY, seconds)
    return seconds
