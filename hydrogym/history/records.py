"""A task's `history` section at work: its dates, and the real figures of its periods."""

import dataclasses
import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hydrogym.fitting.inference import clock_of, opening, reach, real_figures
from hydrogym.plant.units import TaskUnits
from hydrogym.reading.layout.timeline import week_starts
from hydrogym.reading.options import Origin, Reading, overridden
from hydrogym.reading.sources import AS_KNOWN, Sources, timestamp
from hydrogym.reading.steps import step_named
from hydrogym.reading.units.currencies import warn_of_two_currencies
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


def typed_date(date: str | datetime.date) -> pd.Timestamp:
    if isinstance(date, str) and not date.strip()[:4].isdigit():
        raise HydrogymError(f"the date is written YYYY-MM-DD, not {date!r}")
    return timestamp(date, "the date")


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
        self.clock = clock_of(task)
        self.opening = opening(task)
        reading = overridden(self.history.reading.model_dump(), self.files.reading)
        self.sources = Sources(self.step, None, reading, timestamp(self.files.first, "`first`"), AS_KNOWN)

    def times(self, start: pd.Timestamp | None = None) -> pd.DatetimeIndex:
        """(T,): the moment of each time, from the task's own start or another."""
        return self.step.times(start or self.opening, 0, self.periods + 1)

    def dates(self, start: pd.Timestamp | None = None) -> list[str]:
        return list(self.times(start).strftime("%Y-%m-%d %H:%M" if self.step.name == "hour" else "%Y-%m-%d"))

    def time_of(self, date: str | datetime.date) -> int:
        """The time whose period holds the date."""
        time, dates = int(self.times().searchsorted(typed_date(date), side="right")), self.dates()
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

    def retimed(self, task: Task, times: pd.DatetimeIndex) -> Task:
        """`task`, with limits on flows for the hours between these times. Only February can differ from its own."""
        longer = (self.step.lengths(times) / self.step.lengths(self.times()))[:-1, None]
        if not self.history.own_hours or not task.system.regulated or (longer == 1).all():
            return task
        rules = task.system.operating
        shares = {key: np.minimum(getattr(rules, key) * longer, 1) for key in ("availability", "shared_availability")}
        rules = dataclasses.replace(rules, **shares, min_flow=rules.min_flow * longer)
        return dataclasses.replace(task, system=dataclasses.replace(task.system, operating=rules))

    @cached_property
    def _raw_prices(self) -> pd.Series:
        column = self.files.price_column or self.history.prices.column
        raw = self.sources.raw(self.files.prices, Origin(column), "price", "prices")
        warn_of_two_currencies({self.task.name: TaskUnits(self.task).currency, raw.name: raw.attrs["currency"]})
        return raw

    @cached_property
    def _raw_rivers(self) -> dict[str, pd.Series]:
        origins = {name: Origin(r.column, r.file, r.where, r.unit) for name, r in self.history.inflows.items()}
        return self.sources.inflows(self.files.inflows, origins, self.files.inflow_column)

    def prices(self) -> pd.Series:
        return self.sources.means(self._raw_prices)

    def rivers(self) -> pd.DataFrame:
        """In the units of their files."""
        return self.sources.side_by_side(self._raw_rivers)

    def lead_ins(self, starts: list[pd.Timestamp]) -> list[Array]:
        """For each start, the `real_figures` from as far back as the task can use up to its first stage."""
        stages = range(-reach(self.task), 1)
        since = self.step.times(min(starts), stages.start - 1, 1)[0]
        price = self.sources.recent_means(self._raw_prices, since)
        rivers = {name: self.sources.recent_means(raw, since) for name, raw in self._raw_rivers.items()}
        return [real_figures(self.task, start, stages, price, rivers) for start in starts]

    def require_where_used(self) -> None:
        self.sources.require_where_used(self.files.reading.where if self.files.reading else ())

    def inflow(self, rivers: pd.DataFrame, start: pd.Timestamp) -> Array:
        """(T - 1, reservoirs): the water of each period from `start` on, or NaN where it is not known."""
        times, names = self.clock.inflow_times(start, self.periods), self.task.system.reservoirs
        inflow = np.zeros((self.periods, len(names)))
        for name, river in self.history.inflows.items():
            inflow[:, names.index(name)] = rivers[name].reindex(times) * self.step.lengths(times) * river.water_per_hour
        return inflow

    def so_far(self, stage: int, needs_price: bool, needs_inflow: bool) -> Array:
        """The `real_figures` up to `stage`, from as far before the start as the task can use.

        Files must reach up to `stage` if its figure is needed of them, and otherwise to the stage before.
        """
        self.sources.gaps, earlier = AS_KNOWN._replace(kept=True), reach(self.task)
        price = None if self.files.prices is None else self.prices()
        rivers = None if self.files.inflows is None else self.rivers()
        self.require_where_used()
        series = {} if price is None else {"prices": (price, not self.clock.spot, needs_price)}
        for name, river in () if rivers is None else rivers.items():
            series[f"inflows to {name}"] = (river, not self.clock.inflow_first, needs_inflow)
        for what, (figures, late, needed) in series.items():
            self._require(figures, stage - late - (not needed), what, stage)
        unused_before = self.step.times(self.opening, -earlier - 1, 1)[0]
        if not earlier and any(figures.index[0] < unused_before for figures, _, _ in series.values()):
            self.sources.notes.append("the task has no model of the time before its start, so that history is not used")
        return real_figures(self.task, self.opening, range(-earlier, stage + 1), price, rivers)

    def _require(self, series: pd.Series, number: int, what: str, stage: int) -> None:
        known, period = series.dropna().index, self.step.times(self.opening, number, 1)[0]
        if period in known:
            return
        cause = "end too early" if known[-1] < period else "begin too late" if known[0] > period else "have a gap"
        message = (
            f"the {what} {cause}: time {stage + 1} needs the {self.step.name} from {period:%Y-%m-%d %H:%M}, and "
            f"their {self.step.name}s are from {known[0]:%Y-%m-%d %H:%M} to {known[-1]:%Y-%m-%d %H:%M}"
        )
        # The files of a fit serve on its own day: a curve, or the model, stands in for what they cannot have yet.
        is_to_come = number == 0 and known[-1] >= self.step.times(self.opening, -1, 1)[0]
        if stage or not (is_to_come or self.history.forward):
            raise HydrogymError(message)
        self.sources.notes.append(message)
