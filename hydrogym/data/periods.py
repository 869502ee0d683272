"""The calendar of a task: the edges of its periods, and which period each of its figures belongs to."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.reading.layout.timeline import week_starts
from hydrogym.reading.sources import timestamp
from hydrogym.reading.steps import STEPS, Step
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.task import Task

_START = re.compile(r"(?:(?P<year>1[7-9]\d\d|2[01]\d\d)-)?(?P<day>\d\d?-\d\d?)")


@dataclass(frozen=True, eq=False)
class Periods:
    """Whole periods of one step, but for the first, which may be what is left of one."""

    step: Step
    edges: pd.DatetimeIndex  # the T times

    @classmethod
    def starting(cls, step: Step, start: pd.Timestamp, count: int) -> "Periods":
        ends = step.times(step.start_of(start), 1, count)
        return cls(step, pd.DatetimeIndex([start]).append(ends))

    @classmethod
    def of(cls, task: Task) -> "Periods":
        history = task.history
        if history is None:
            raise HydrogymError(
                f"{task.name}: has no `history` section, which ties its times to the calendar. Write one as in "
                "docs/backtests.md, or make the task with `hydrogym fit` and a plant file"
            )
        step = STEPS[history.step]
        start = pd.Timestamp(history.since).tz_localize(None) if history.since else None
        return cls.starting(step, start or step.start_of(pd.Timestamp(history.start)), task.stages - 1)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def start(self) -> pd.Timestamp:
        return self.edges[0]

    @property
    def end(self) -> pd.Timestamp:
        return self.edges[-1]

    @property
    def opening(self) -> pd.Timestamp:
        """The start of the whole period that the first is a part of."""
        return self.step.start_of(self.start)

    @property
    def first_share(self) -> float:
        """Of a whole period, in the first."""
        return float((self.edges[1] - self.start) / (self.edges[1] - self.opening))

    @property
    def hours(self) -> Array:
        return np.diff(self.edges) / np.timedelta64(1, "h")

    @property
    def starts(self) -> pd.DatetimeIndex:
        """Of the whole periods, by which histories and seasons go."""
        return self.starts_from(0, len(self))

    def starts_from(self, first: int, count: int) -> pd.DatetimeIndex:
        """Likewise from the period with this number, which is negative before the first."""
        return self.step.times(self.opening, first, count)

    def hours_in(self, starts: pd.DatetimeIndex) -> Array:
        """Of the periods with these `starts`, which may lie outside the task."""
        return self.step.lengths(starts) * np.where(starts == self.opening, self.first_share, 1)

    def nearest(self, time: pd.Timestamp) -> int:
        """The number of the edge that is nearest to a time."""
        return int(abs(self.edges - time).argmin())

    def labels(self) -> list[str]:
        """Of each time."""
        return list(self.edges.strftime("%Y-%m-%d %H:%M" if self.step.name == "hour" else "%Y-%m-%d"))

    def record(self) -> dict[str, Any]:
        """For a task's `history` section."""
        keys: dict[str, Any] = {"step": self.step.name, "start": self.opening.date().isoformat()}
        if self.start != self.opening.normalize():
            keys["since"] = self.start.isoformat()
        if self.step.name == "month":
            keys["own_hours"] = True
        return keys

    def in_year(self, year: int) -> "Periods":
        """From the same month, ISO week or date. A date moves to the nearest one on the same weekday."""
        opening = self.opening
        start = opening + pd.DateOffset(years=year - opening.year)
        if self.step.name == "week":
            start = week_starts(pd.DatetimeIndex([f"{year}-01-01"]), np.array(opening.week))[0]
        elif self.step.name != "month":
            start += pd.Timedelta(days=(opening.weekday() - start.weekday() + 3) % 7 - 3)
        return Periods.starting(self.step, start, len(self))


@dataclass(frozen=True)
class Clock:
    """Which calendar period a state's price and inflow belong to.

    Period t lies between the times t and t + 1. Its mean price is the one that settles its flows, and its
    inflow is R(t). So a state shows the period that has just ended or, where that is known ahead, the next.
    """

    step: Step
    spot: bool
    inflow_first: bool

    @classmethod
    def of(cls, task: Task) -> "Clock":
        assert task.history is not None
        return cls(STEPS[task.history.step], task.system.spot, task.system.inflow_first)

    def price_times(self, periods: Periods) -> pd.DatetimeIndex:
        """(T,): the period of each time's price."""
        return self.shown_times(periods, range(len(periods) + 1))[0]

    def shown_times(self, periods: Periods, stages: range) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
        """The periods of the latest price and of the latest inflow at each stage, which may lie before the start."""
        price = periods.starts_from(stages.start if self.spot else stages.start - 1, len(stages))
        inflow = periods.starts_from(stages.start if self.inflow_first else stages.start - 1, len(stages))
        return price, inflow

    @property
    def inflow_lag(self) -> int:
        """The periods by which a state's inflow is older than its price."""
        return self.spot - self.inflow_first


@dataclass(frozen=True)
class Start:
    """A first day as the user wrote it, with or without its year."""

    day: str  # MM-DD
    year: int | None

    @classmethod
    def parsed(cls, start: str | datetime.date | None) -> "Start":
        found = _START.fullmatch(str(start or "01-01"))
        day = found and f"{found['year'] or 2000}-{found['day']}"
        if not found or pd.isna(pd.to_datetime(day, format="%Y-%m-%d", errors="coerce")):
            raise HydrogymError(f"the start is a date written MM-DD or YYYY-MM-DD, not {str(start)!r}")
        return cls(found["day"], int(found["year"]) if found["year"] else None)

    def in_year(self, year: int, step: Step) -> pd.Timestamp:
        """The start of its period. A week starts on the nearest Monday."""
        day = pd.Timestamp(f"2000-{self.day}").as_unit("us") + pd.DateOffset(years=int(year) - 2000)
        return step.start_of(day + np.timedelta64(3, "D") if step.name == "week" else day)


def typed_date(date: str | datetime.date) -> pd.Timestamp:
    if isinstance(date, str) and not date.strip()[:4].isdigit():
        raise HydrogymError(f"the date is written YYYY-MM-DD, not {date!r}")
    return timestamp(date, "the date")
