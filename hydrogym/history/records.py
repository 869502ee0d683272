"""A task's `history` section at work: its dates, and the real figures of its periods."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hydrogym.fitting.chain import Clock
from hydrogym.reading.layout.timeline import week_starts
from hydrogym.reading.options import Origin, Reading, overridden
from hydrogym.reading.sources import Sources, timestamp
from hydrogym.reading.steps import step_named
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.task import Task


class Files(NamedTuple):
    """As `hydrogym.data.fit` takes them."""

    prices: Any = None
    inflows: Any = None
    price_column: str | None = None
    inflow_column: str | None = None
    reading: Reading | None = None
    first: Any = None


class Records:
    """Reads files as `fit` read them, unless `files` says otherwise."""

    def __init__(self, task: Task, files: Files | None = None) -> None:
        if task.history is None:
            raise HydrogymError(
                f"{task.name}: has no `history` section, which ties its times to the calendar. Write one as in "
                "docs/your-data.md, or make the task with `hydrogym fit` and a plant file"
            )
        self.task, self.history, self.files = task, task.history, files or Files()
        self.step, self.periods = step_named(self.history.step), task.stages - 1
        self.clock = Clock(self.step, task.system.spot, task.system.inflow_first)
        self.opening = self.step.floor(pd.DatetimeIndex([self.history.start]))[0]
        reading = overridden(self.history.reading.model_dump(), self.files.reading)
        self.sources = Sources(self.step, None, reading, timestamp(self.files.first, "`first`"), whole_ends=False)

    def times(self, start: pd.Timestamp | None = None) -> pd.DatetimeIndex:
        """(T,): the moment of each time, from the task's own start or another."""
        return self.step.times(start or self.opening, 0, self.periods + 1)

    def dates(self) -> list[str]:
        return list(self.times().strftime("%Y-%m-%d %H:%M" if self.step.name == "hour" else "%Y-%m-%d"))

    def time_of(self, date: str | datetime.date) -> int:
        """The time whose period holds the date."""
        if isinstance(date, str) and not date.strip()[:4].isdigit():
            raise HydrogymError(f"the date is written YYYY-MM-DD, not {date!r}")
        time, dates = int(self.times().searchsorted(timestamp(date, "the date"), side="right")), self.dates()
        if not 1 <= time <= self.periods:
            raise HydrogymError(
                f"{self.task.name}: the date {date} is outside the task, which runs from {dates[0]} until {dates[-1]}. "
                "Fit it again with a --start that suits"
            )
        return time

    def start_in(self, year: int) -> pd.Timestamp:
        """The same month, ISO week or date in another year. A date moves to the nearest one on the same weekday."""
        opening = self.opening
        if self.step.name == "week":
            return week_starts(pd.DatetimeIndex([f"{year}-01-01"]), np.array(opening.week))[0]
        day = opening + pd.DateOffset(years=year - opening.year)
        if self.step.name == "month":
            return day
        return day + pd.Timedelta(days=(opening.weekday() - day.weekday() + 3) % 7 - 3)

    def prices(self) -> pd.Series:
        column = self.files.price_column or self.history.prices.column
        return self.sources.series(self.files.prices, Origin(column), "price", "prices")

    def rivers(self) -> pd.DataFrame:
        """In the units of their files."""
        rivers = {name: Origin(river.column, river.file, river.where) for name, river in self.history.inflows.items()}
        return self.sources.inflows(self.files.inflows, rivers, self.files.inflow_column)

    def require_where_used(self) -> None:
        self.sources.require_where_used(self.files.reading.where if self.files.reading else ())

    def inflow(self, rivers: pd.DataFrame, start: pd.Timestamp) -> Array:
        """(T - 1, reservoirs): the water of each period from `start` on, or NaN where it is not known."""
        times, names = self.clock.inflow_times(start, self.periods), self.task.system.reservoirs
        inflow = np.zeros((self.periods, len(names)))
        for name, river in self.history.inflows.items():
            inflow[:, names.index(name)] = rivers[name].reindex(times) * self.step.lengths(times) * river.water_per_hour
        return inflow

    def so_far(self, stage: int, needs_price: bool, needs_inflow: bool) -> tuple[Array, Array]:
        """The prices (stages,) and inflows (stages, reservoirs) up to `stage`, with NaN where the files have none.

        Files must reach up to `stage` if its figure is needed of them, and otherwise to the stage before.
        """
        self.sources.keeps_gaps = True
        price, inflow = np.full(stage + 1, np.nan), np.full((stage + 1, len(self.task.system.reservoirs)), np.nan)
        if self.files.prices is not None:
            series = self.prices()
            self._require(series, stage - (not self.clock.spot) - (not needs_price), "prices", stage)
            price = series.reindex(self.clock.price_times(self.opening, stage)).to_numpy()
        if self.files.inflows is not None:
            rivers, late = self.rivers(), int(not self.clock.inflow_first)
            for name in rivers:
                self._require(rivers[name], stage - late - (not needs_inflow), f"inflows to {name}", stage)
            inflow = self.inflow(rivers, self.step.times(self.opening, -late, 1)[0])[: stage + 1]
        self.require_where_used()
        return price, inflow

    def _require(self, series: pd.Series, number: int, what: str, stage: int) -> None:
        known, period = series.dropna().index, self.step.times(self.opening, number, 1)[0]
        if period not in known:
            cause = "end too early" if known[-1] < period else "begin too late" if known[0] > period else "have a gap"
            raise HydrogymError(
                f"the {what} {cause}: time {stage + 1} needs the {self.step.name} from {period:%Y-%m-%d %H:%M}, and "
                f"their {self.step.name}s are from {known[0]:%Y-%m-%d %H:%M} to {known[-1]:%Y-%m-%d %H:%M}"
            )
