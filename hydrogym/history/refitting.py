"""Fit a task's process again for each real year, without that year. The plant stays as it is."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydrogym.fitting.chain import Shape, fit_model
from hydrogym.fitting.factors import fit_factors
from hydrogym.fitting.fitter import FEWEST_PERIODS, with_seasons
from hydrogym.fitting.inference import is_conditioned, opening
from hydrogym.fitting.seasons import covers_a_year
from hydrogym.history.real_years import Year
from hydrogym.history.records import Records
from hydrogym.information.lagged import LaggedInformation
from hydrogym.model.process import MarkovChain
from hydrogym.reading.resampling import Gaps, parse_years, years_text
from hydrogym.support.errors import HydrogymError
from hydrogym.task.loading import load
from hydrogym.task.task import Task
from hydrogym.task.writing import plain_task

REFITS = ("others", "past")


class Refitter:
    """A series is fitted to the years that the task was, and to any others in which the files have every series."""

    def __init__(self, records: Records, refit: str) -> None:
        if isinstance(records.task.information, LaggedInformation):
            raise HydrogymError(f"{records.task.name}: a refit would drop its inflow_lags, so leave out --refit")
        self.records, self.refit, history = records, refit, records.history
        notes, gaps = records.sources.notes, Gaps(whole_ends=True, kept=True, looks_ahead=False)
        records.sources = dataclasses.replace(records.sources, years=None, gaps=gaps, notes=[])
        price, rivers = records.prices().dropna(), records.rivers()
        records.sources.notes = notes
        shared = set(
            records.step.years(price.index.intersection(rivers.dropna().index) if len(rivers) else price.index)
        )

        def within(series: pd.Series, fitted: str | None) -> pd.Series:
            return series[records.step.years(series.index).isin([*shared, *(parse_years(fitted) or ())])].dropna()

        self.price = within(price, history.prices.years)
        self.rivers = {name: within(rivers[name], river.years) for name, river in history.inflows.items()}
        others = "other" if refit == "others" else "earlier"
        notes.append(
            f"each year's model is fitted to the {others} years of {years_text(records.step.years(self.price.index))}"
        )

    def _without(self, series: pd.Series, year: Year) -> pd.Series:
        end = max(year.times[-1], self.records.start_in(year.number + 1))
        return series[(series.index < year.times[0]) | ((series.index >= end) & (self.refit == "others"))]

    def possible(self, years: Sequence[Year]) -> list[Year]:
        """The years that leave enough to fit."""
        kept = []
        for year in years:
            left = [self._without(series, year) for series in (self.price, *self.rivers.values())]
            if all(len(series) >= FEWEST_PERIODS and covers_a_year(series.index) for series in left):
                kept.append(dataclasses.replace(year, fitted=False))
        needs = (
            f"a fit needs a whole {'other' if self.refit == 'others' else 'earlier'} year, and {FEWEST_PERIODS} periods"
        )
        if not kept:
            raise HydrogymError(f"no year can be refitted, because {needs}")
        if skipped := {year.number for year in years} - {year.number for year in kept}:
            self.records.sources.notes.append(f"left out, because {needs}: {years_text(skipped)}")
        return kept

    def task_for(self, year: Year, task: Task) -> Task:
        """`task` is the plant over some horizon."""
        records, process = self.records, self.records.task.process
        price = self._without(self.price, year)
        rivers = pd.DataFrame({name: self._without(series, year) for name, series in self.rivers.items()})
        rivers = rivers if self.rivers else pd.DataFrame(index=price.index)
        model = (
            fit_model(price, rivers, records.clock, _shape_of(process, is_conditioned(records.task)))
            if isinstance(process, MarkovChain)
            else fit_factors(price, rivers, records.clock)
        )
        water = {name: river.water_per_hour for name, river in records.history.inflows.items()}
        data = plain_task(task) | {"process": model.section(opening(task), task.stages - 1, water)}
        history = data["history"] = with_seasons(data["history"], model) | {"forward": []}
        for origin in (history["prices"], *history["inflows"].values()):
            origin["seen"] = []
        return load(data)


def _shape_of(chain: MarkovChain, has_opening_state: bool) -> Shape:
    """The numbers of regimes, price levels and inflow levels that `fit` made it with."""
    count = len(chain.start) - has_opening_state
    tables = (chain.signals.get("regime", np.zeros(1)), chain.price, chain.inflow)
    regimes, prices, inflows = (len(np.unique(table[:count], axis=0)) for table in tables)
    if regimes * prices * inflows > count:  # not made by `fit`, so its defaults apply
        return 2, 7, 5 if inflows > 1 else 1
    return regimes, prices, inflows
