"""The one account of what was known at a moment, which fits, advice and backtests all go by."""

import copy
import dataclasses
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrogym.data.options import Files
from hydrogym.data.periods import Periods
from hydrogym.data.plant.plant import Plant
from hydrogym.data.plant.units import TaskUnits
from hydrogym.reading.curves.contracts import read_contracts
from hydrogym.reading.known import Moment
from hydrogym.reading.options import Origin, Reading, overridden
from hydrogym.reading.resampling import Gaps, covered_means, means_at_their_ends, row_ends
from hydrogym.reading.sources import Sources, timestamp
from hydrogym.reading.steps import STEPS, Step
from hydrogym.reading.units.currencies import warn_of_two_currencies
from hydrogym.support.errors import HydrogymError
from hydrogym.support.text import counted
from hydrogym.task.task import Task

_MOST_SKEW = 2.0  # by which the first part of a period is taken to differ from the whole, as a rule


class Histories(NamedTuple):
    """The mean of each period, by its start. Inflows are in the units of their files."""

    price: pd.Series
    rivers: pd.DataFrame


class DaysSoFar(NamedTuple):
    """What is known of a series in the period that has begun."""

    mean: float
    whole: float  # the mean of the whole period, if it goes on as such periods do
    share: float  # of the period


class Evidence:
    """Files are read when they are first needed, and only their rows that were known at the moment."""

    def __init__(
        self, files: Files, origins: Mapping[str, Origin], sources: Sources, later: "Evidence | None" = None
    ) -> None:
        """`origins` are those of the rivers. The rows of `later` evidence serve, so that no file is read twice."""
        self.files = files
        self.origins = origins
        self.sources = sources
        self.step = sources.step
        self.notes = sources.notes
        self._later = later

    @classmethod
    def for_plant(cls, plant: Plant, files: Files, step: Step, moment: Moment | None) -> "Evidence":
        first = timestamp(files.first, "`first`")
        sources = Sources(step, None, files.reading or Reading(), first, moment=moment)
        return cls(files, {name: river.origin for name, river in plant.rivers.items()}, sources)

    @classmethod
    def for_task(cls, task: Task, files: Files, moment: Moment | None) -> "Evidence":
        """Files are read as they were for its fit, unless `files` says otherwise."""
        history = task.history
        assert history is not None
        reading = overridden(history.reading.model_dump(), files.reading)
        sources = Sources(STEPS[history.step], None, reading, timestamp(files.first, "`first`"), moment=moment)
        files = dataclasses.replace(files, price_column=files.price_column or history.prices.column)
        origins = {name: Origin(r.column, r.file, r.where, r.unit) for name, r in history.inflows.items()}
        evidence = cls(files, origins, sources)
        if files.prices is not None:
            prices = evidence.prices
            warn_of_two_currencies({task.name: TaskUnits(task).currency, prices.name: prices.attrs["currency"]})
        return evidence

    def at(self, time: pd.Timestamp, is_assumed: bool = False) -> "Evidence":
        """What was known at an earlier time."""
        sources = dataclasses.replace(self.sources, moment=Moment.of(time, self.step, is_assumed))
        return Evidence(self.files, self.origins, sources, self)

    def by(self, step: Step) -> "Evidence":
        """The same rows, for periods of another length. It keeps its own notes."""
        return Evidence(self.files, self.origins, dataclasses.replace(self.sources, step=step, notes=[]), self)

    def with_the_market_of(self, other: "Evidence") -> "Evidence":
        """These rivers, with the other's prices and forward curve."""
        mixed = copy.copy(self)
        mixed.prices = other.prices
        mixed.contracts = other.contracts
        return mixed

    def prices_until(self, time: pd.Timestamp) -> pd.Series:
        """With the rows after the moment, up to a later time."""
        sources = dataclasses.replace(self.sources, moment=Moment.of(time, self.step), notes=[])
        return Evidence(self.files, self.origins, sources).prices

    def _known(self, rows: pd.Series) -> pd.Series:
        moment = self.sources.moment
        return rows if moment is None else rows[moment.knows(rows.index, None)]

    @cached_property
    def prices(self) -> pd.Series:
        """Row by row, like the rivers."""
        if self._later:
            return self._known(self._later.prices)
        return self.sources.raw(self.files.prices, Origin(self.files.price_column), "price", "prices")

    @cached_property
    def rivers(self) -> dict[str, pd.Series]:
        if self._later:
            return {name: self._known(rows) for name, rows in self._later.rivers.items()}
        return self.sources.inflows(self.files.inflows, self.origins, self.files.inflow_column)

    @cached_property
    def contracts(self) -> pd.DataFrame | None:
        """Of the forward curve, if there was one."""
        forward = self.files.forward
        if forward is None:
            return None
        with self.sources.reading_of(forward) as own:
            column = self.files.forward_column or getattr(forward, "column", None)
            return read_contracts(getattr(forward, "paths", forward), column, own)

    def require_where_used(self) -> None:
        """Call it once all files are read."""
        self.sources.require_where_used(self.files.reading.where if self.files.reading else ())

    def price_means(self, years: list[int] | None, gaps: Gaps, notes: list[str]) -> pd.Series:
        return self._for_means([self.prices], years, gaps, notes).means(self.prices)

    def river_means(self, years: list[int] | None, gaps: Gaps, notes: list[str]) -> pd.DataFrame:
        return self._for_means(self.rivers.values(), years, gaps, notes).side_by_side(self.rivers)

    def _for_means(self, series: Iterable[pd.Series], years: list[int] | None, gaps: Gaps, notes: list[str]) -> Sources:
        moment = self.sources.moment
        for rows in series:
            if moment and rows.count() < 2:
                raise HydrogymError(f"{rows.name}: has no history before {moment.time:%Y-%m-%d}")
        return dataclasses.replace(self.sources, years=years, gaps=gaps, notes=notes)

    def histories(self, years: list[int] | None) -> Histories:
        """To fit a model to."""
        return Histories(self.price_means(years, Gaps(), self.notes), self.river_means(years, Gaps(), self.notes))

    def recent(self, periods: Periods, count: int) -> Histories:
        """Whatever the rows tell of that many whole periods before the first, which may be nothing."""
        since = periods.starts_from(-count, 1)[0]

        def means(rows: pd.Series) -> pd.Series:
            found = self.sources.recent_means(rows, since)
            return found[found.index < periods.opening]

        return Histories(means(self.prices), pd.DataFrame({name: means(rows) for name, rows in self.rivers.items()}))

    def as_each_period_ended(self, histories: Histories) -> Histories:
        """Without the rows that were not over by then, as a month's mean is not after one of its weeks."""

        def seen(means: pd.Series, rows: pd.Series) -> pd.Series:
            early = means_at_their_ends(rows, self.step)
            return means.where(~means.index.isin(early.index), early.reindex(means.index))

        rivers = {name: seen(histories.rivers[name], rows) for name, rows in self.rivers.items()}
        return Histories(seen(histories.price, self.prices), pd.DataFrame(rivers))

    def days_so_far(self, rows: pd.Series, periods: Periods) -> DaysSoFar | None:
        """Of the first period, before its start. That a week's first days tend to be dear is allowed for."""
        rows, opening = rows.dropna(), periods.opening
        if periods.start == opening or rows.count() < 2:
            return None
        means, shares = covered_means(rows, self.step, opening)
        if opening not in means.index or np.isnan(means[opening]):
            return None
        known_for = (periods.edges[1] - opening) * float(shares[opening])
        skew = _usual_skew(rows[rows.index < opening], self.step, opening, known_for)
        return DaysSoFar(float(means[opening]), float(means[opening]) / skew, float(shares[opening]))

    def ends(self) -> dict[str, pd.Timestamp]:
        """Of the time that each history covers."""
        series = [rows.dropna() for rows in (self.prices, *self.rivers.values())]
        return {str(rows.name): row_ends(rows.index).max() if len(rows) else pd.Timestamp.min for rows in series}

    def stale_notes(self) -> list[str]:
        assert self.sources.moment is not None
        today = self.sources.moment.time
        notes = []
        for rows in (self.prices.dropna(), *(river.dropna() for river in self.rivers.values())):
            name, end = rows.name, row_ends(rows.index).max()
            if end < self.step.start_of(today) and not is_up_to_date(rows, today):
                age = today - end
                lacking = counted(age.days, "day") if age.days else counted(age.seconds // 3600, "hour")
                last_day = end - pd.Timedelta(seconds=1)
                notes.append(f"{name}: is stale. It ends on {last_day:%Y-%m-%d}, and lacks the last {lacking}")
        return notes


def is_up_to_date(rows: pd.Series, time: pd.Timestamp) -> bool:
    """Whether no later row could have been known by then."""
    times = rows.dropna().index
    last_end = row_ends(times).max()
    return bool(time - last_end < last_end - times.max())


def _usual_skew(rows: pd.Series, step: Step, opening: pd.Timestamp, known_for: pd.Timedelta) -> float:
    """The mean of the first part of earlier periods, over their whole mean. Months go by the same calendar month."""
    if step.name == "month":
        rows = rows[rows.index.month == opening.month]
    starts = step.floor(rows.index)
    first_parts = rows.where(rows.index - starts < known_for).groupby(starts).mean().dropna()
    wholes = rows.groupby(starts).mean()[first_parts.index]
    if not (first_parts.sum() > 0 and wholes.sum() > 0):
        return 1.0
    return float(np.clip(first_parts.sum() / wholes.sum(), 1 / _MOST_SKEW, _MOST_SKEW))
