"""What a backtest is of, a plant or a task, and its task for each real year."""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from hydrogym.data.evidence.evidence import Evidence, Histories
from hydrogym.data.evidence.files import files_of
from hydrogym.data.fitting.chains.states import shape_of_chain
from hydrogym.data.fitting.inference import is_conditioned
from hydrogym.data.fitting.plant_model import PlantModel, Settings, fit_plant, fit_process, with_seasons
from hydrogym.data.history.courses import require_playable
from hydrogym.data.history.real_years import Year, real_years
from hydrogym.data.history.refitting import REFITS, FittedYears, histories_to_refit
from hydrogym.data.history.rules import TaskRules
from hydrogym.data.options import Files, ModelOptions
from hydrogym.data.periods import Clock, Periods, Start
from hydrogym.data.plant.plant import Plant
from hydrogym.data.plant.telling import is_plant
from hydrogym.data.tasks.making import task_of
from hydrogym.information.lagged import LaggedInformation
from hydrogym.model.process import MarkovChain
from hydrogym.reading.known import Moment
from hydrogym.reading.resampling import parse_years
from hydrogym.support.errors import HydrogymError, suggestion
from hydrogym.task.loading import load
from hydrogym.task.task import Task, require_no_risk
from hydrogym.task.writing import plain_task

_LONGEST_ROW = pd.Timedelta(days=31)


def subject_of(given: Any, files: Files, refit: str | None, years: list[int] | None) -> "Subject":
    """`years` are those to play, by default all."""
    if refit not in (None, *REFITS):
        raise HydrogymError(f"there is no refit {refit!r}; {suggestion(str(refit), REFITS)}")
    if is_plant(given):
        return PlantSubject(Plant(given), files, refit or "past", years)
    return TaskSubject(load(given), files, refit, years)


class Subject(ABC):
    task: Task  # for its lakes and units
    evidence: Evidence
    fitted_years: FittedYears

    def __init__(self, refit: str | None, years: list[int] | None) -> None:
        self.refit = refit
        self.wanted = years
        self.histories: dict[int, Histories] = {}

    @abstractmethod
    def periods_in(self, year: int) -> Periods: ...

    @abstractmethod
    def task_for(self, year: Year) -> Task: ...

    def was_fitted_to(self, year: Year) -> bool | None:
        """None if the task does not say."""
        return False

    def real_years(self) -> list[Year]:
        return real_years(self.evidence, self.periods_in, self.task.system.spot, self.wanted)

    def playable(self, years: list[Year]) -> list[Year]:
        """Those that leave enough history for a refit. Call it before `task_for`."""
        if not self.refit:
            return years
        self.histories = histories_to_refit(self.evidence, self.refit, self.fitted_years, years)
        return [year for year in years if year.number in self.histories]

    def _last_moment(self) -> Moment | None:
        """After which nothing in the files can matter."""
        if not self.wanted or self.refit == "others":
            return None
        last = self.periods_in(self.wanted[-1])
        return Moment.of(last.starts_from(len(last) + 1, 1)[0] + _LONGEST_ROW, last.step)


class PlantSubject(Subject):
    """All that the plant takes from history is fitted afresh for each year. Its curve and forecast are left out."""

    def __init__(self, plant: Plant, files: Files, refit: str, years: list[int] | None) -> None:
        super().__init__(refit, years)
        self.plant = plant
        files = files_of(plant, files, ["levels"])
        self.settings = Settings.of(plant, ModelOptions())
        self.task = self.settings.bare
        require_no_risk(dataclasses.replace(self.task, name=plant.name), "a backtest")
        self.evidence = Evidence.for_plant(plant, files, self.settings.step, self._last_moment())
        self.fitted_years = dict.fromkeys([None, *plant.rivers], self.settings.years)
        self._models: dict[int, PlantModel] = {}

    def periods_in(self, year: int) -> Periods:
        step = self.settings.step
        return Periods.starting(step, (self.settings.start or Start.parsed(None)).in_year(year, step), step.horizon)

    def task_for(self, year: Year, beyond: int = 0) -> Task:
        """It may reach some periods `beyond` the year's end."""
        periods = Periods.starting(self.settings.step, year.periods.start, len(year.periods) + beyond)
        return task_of(self.plant, self.model_for(year), self.evidence, periods, [])

    def model_for(self, year: Year) -> PlantModel:
        if year.number not in self._models:
            model = fit_plant(self.plant, self.settings, self.evidence, self.histories[year.number], [])
            if model.blocks and not self._models:
                self.evidence.notes += model.blocks.notes
            self._models[year.number] = model
        return self._models[year.number]


class TaskSubject(Subject):
    """A refit changes the process alone."""

    def __init__(self, task: Task, files: Files, refit: str | None, years: list[int] | None) -> None:
        super().__init__(refit, years)
        require_no_risk(task, "a backtest")
        if files.prices is None:
            raise HydrogymError(f"{task.name}: a backtest needs real prices: give --prices")
        require_playable(task)
        self.task = task
        self.periods = Periods.of(task)
        assert task.history is not None
        self.history = task.history
        if refit and isinstance(task.information, LaggedInformation):
            raise HydrogymError(f"{task.name}: a refit would drop its inflow_lags, so leave out --refit")
        self.evidence = Evidence.for_task(task, files, self._last_moment())
        self.rules = TaskRules(task, self.evidence.notes)
        origins = [(None, self.history.prices), *self.history.inflows.items()]
        self.fitted_years = {name: parse_years(origin.years) or [] for name, origin in origins}
        if self.history.forward:
            use = "the refits leave out" if refit else "does not suit other years. Use --refit"
            self.evidence.notes.append(f"the task's prices follow a forward curve, which {use}")

    def periods_in(self, year: int) -> Periods:
        return self.periods.in_year(year)

    def was_fitted_to(self, year: Year) -> bool | None:
        if self.refit:
            return False
        used = [number for each in self.fitted_years.values() for number in each or ()]
        return bool(year.periods.step.years(year.periods.starts).isin(used).any()) if used else None

    def task_for(self, year: Year) -> Task:
        task = self.rules.task_in(year.periods)
        if not self.refit:
            return task
        process = task.process
        shape = shape_of_chain(process, is_conditioned(task)) if isinstance(process, MarkovChain) else None
        model = fit_process(*self.histories[year.number], Clock.of(task), shape)
        water = {name: river.water_per_hour for name, river in self.history.inflows.items()}
        data = plain_task(task) | {"process": model.section(self.periods, water)}
        history = data["history"] = with_seasons(data["history"], model) | {"forward": []}
        for origin in (history["prices"], *history["inflows"].values()):
            origin["seen"] = []
        return load(data)
