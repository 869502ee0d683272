"""A plant's task from today on, fitted to what was known that morning."""

import dataclasses
import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.fitting.fitter import LATEST, Fitter
from hydrogym.history.advising.following import InflowForecast, following
from hydrogym.history.advising.forecasts import read_forecasts
from hydrogym.history.advising.today import Figures, Situation, find_today
from hydrogym.history.levels import morning_levels
from hydrogym.history.records import Records, typed_date
from hydrogym.model.factors import FactorModel
from hydrogym.model.process import MarkovChain, extreme_figures
from hydrogym.model.system import System
from hydrogym.plant.data_files import data_of
from hydrogym.plant.plant import Plant
from hydrogym.task.loading import build_task
from hydrogym.task.remainder import remainder
from hydrogym.task.task import Task


class Rolling:
    def __init__(self, plant: Plant, date: str | datetime.date | None, options: Mapping[str, Any]) -> None:
        """`options` are `Fitter`'s, with `levels` and `inflow_forecast`."""
        today, options = LATEST if date is None else typed_date(date), dict(options)
        self.levels, self.forecast = (
            data_of(plant, key, options.pop(key, None)) for key in ("levels", "inflow_forecast")
        )
        self.fitter = Fitter(plant, options, today)
        self.day = self.fitter.today
        self.opening, end = self.fitter.step.times(self.fitter.step.floor(pd.DatetimeIndex([self.day]))[0], 0, 2)
        self.share = (end - self.day) / (end - self.opening)

    def situation(self, periods: int, levels: Figures, shown: tuple[Figures, Figures, Figures]) -> Situation:
        """Figures that are given overrule the files."""
        fitter, notes = self.fitter, self.fitter.stale_notes()
        data = fitter.sections(self.opening, periods, notes, open_ended=True)
        task = build_task(data, fitter.plant.source, Path(), "task")
        names, forecasts = task.system.reservoirs, {}
        if self.forecast is not None:
            forecasts = read_forecasts(fitter, self.forecast, self.day, periods, notes)
        known, first_inflow = fitter.figures_until(task, self.opening), task.information.shown_groups()[1].start
        for name, forecast in forecasts.items() if task.system.inflow_first else ():
            if forecast.covered[0] >= 0.5:  # the period's own inflow is taken as known
                known[-1, first_inflow + names.index(name)] = forecast.mean[0]
        if self.levels is not None and (levels is None or isinstance(levels, Mapping)):
            records = Records(task)
            records.sources.reading = fitter.given_reading
            levels = {**morning_levels(records, self.levels, self.day, levels or (), notes), **(levels or {})}
        today = find_today(task, (1, None), levels, shown, known)
        if task.system.inflow_first and shown[1] is not None:
            for name, forecast in forecasts.items():
                forecast.mean[0] = today.figures[first_inflow + names.index(name)]
        date = f"{self.day:%Y-%m-%d %H:%M}" if fitter.step.name == "hour" else f"{self.day:%Y-%m-%d}"
        if self.share < 1 and _has_a_binding_ramp(task.system):
            notes.append("ramps compare whole periods, so in mid-period they are left out of this one and the next")
        today = dataclasses.replace(today, date=date, notes=[*notes, *today.notes, *fitter.sources.notes])
        rest = remainder(task, today.volume, today.figures, today.inferred)
        return Situation(task, today, _from_today(rest, forecasts, self.share), self.share)


def _has_a_binding_ramp(system: System) -> bool:
    return bool(system.ramps and (system.ramps.max_change[:2] < system.largest_changes).any())


def _from_today(task: Task, forecasts: Mapping[str, InflowForecast], share: float) -> Task:
    """With the forecast's inflows, and only a `share` of its first period left."""
    system, process = task.system, task.process
    assert isinstance(process, MarkovChain | FactorModel)
    for name, forecast in forecasts.items():
        process = following(process, system.inflow_first, system.reservoirs.index(name), forecast)
    if share < 1:
        first = np.append(share, np.ones(task.stages - 2))[:, None]
        if isinstance(process, FactorModel):
            by_stage = np.ones((task.stages, 1))
            by_stage[process.periods] = first
            process = dataclasses.replace(process, inflows=process.inflows.scaled(by_stage))
        else:
            process = dataclasses.replace(process, inflow=process.inflow * first)
        rules = system.operating
        rules = dataclasses.replace(
            rules,
            availability=rules.availability * first,
            shared_availability=rules.shared_availability * first,
            min_flow=rules.min_flow * first,
        )
        system = dataclasses.replace(system, operating=rules, regulated=True)
        if system.ramps:
            max_change = system.ramps.max_change.copy()
            max_change[:2] = np.inf
            system = dataclasses.replace(system, ramps=dataclasses.replace(system.ramps, max_change=max_change))
    return dataclasses.replace(task, system=system.with_most_water(extreme_figures(process)[1]), process=process)
