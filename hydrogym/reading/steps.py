"""The lengths of period that a task can have, and their calendar."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, suggestion


@dataclass(frozen=True)
class Step:
    name: str
    frequency: str  # pandas' name for the starts of these periods
    hours: float  # on average
    horizon: int  # the default number of periods in a task

    @property
    def longest(self) -> float:
        """The most hours that a period has."""
        return 31 * 24.0 if self.name == "month" else self.hours

    @property
    def in_a_year(self) -> int:
        """The number of periods, to the nearest whole one."""
        return round(8766 / self.hours)

    def floor(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The start of the period in which each time lies. Weeks start on Monday."""
        if self.name == "hour":
            return times.floor("h")
        into = {"day": 0 * times.day, "week": times.day_of_week, "month": times.day - 1}[self.name]
        return times.normalize() - np.asarray(into, dtype="m8[D]")

    def start_of(self, time: pd.Timestamp) -> pd.Timestamp:
        return self.floor(pd.DatetimeIndex(np.array([time.to_datetime64()])))[0]

    def times(self, start: pd.Timestamp, first: int, count: int) -> pd.DatetimeIndex:
        """The starts of `count` periods, beginning `first` periods after the one at `start`."""
        offset = pd.tseries.frequencies.to_offset(self.frequency)
        begin = start + first * offset if first else offset.rollforward(start)
        if self.name != "month":
            return pd.date_range(begin, periods=count, freq=pd.Timedelta(hours=self.hours), unit=begin.unit)
        # pandas would count months one by one.
        months = (begin.to_datetime64().astype("M8[M]") + np.arange(count)).astype(f"M8[{begin.unit}]")
        return pd.DatetimeIndex(months) + (begin - begin.normalize())

    def between(self, first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
        """The starts of periods from `first`, which is one, up to `last`."""
        times = self.times(first, 0, int((last - first) / np.timedelta64(1, "h") / self.hours) + 2)
        return times[times <= last]

    def years(self, times: pd.DatetimeIndex) -> pd.Index:
        """The year of each period. A week belongs to the year of its Thursday."""
        return (times + np.timedelta64(3 * (self.name == "week"), "D")).year

    def lengths(self, times: pd.DatetimeIndex) -> Array:
        """The hours in each period."""
        return (times.days_in_month * 24.0 if self.name == "month" else 0 * times.day + self.hours).to_numpy()


STEPS = {
    step.name: step
    for step in (
        Step("hour", "h", 1.0, 168),
        Step("day", "D", 24.0, 365),
        Step("week", "W-MON", 168.0, 52),
        Step("month", "MS", 730.5, 12),
    )
}


def step_named(name: str) -> Step:
    if name not in STEPS:
        raise HydrogymError(f"there is no step {name!r}; {suggestion(name, STEPS)}")
    return STEPS[name]
