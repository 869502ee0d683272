"""From a price history, an inflow history and a plant's nameplate figures to a task."""

import dataclasses
import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ParamSpec

import numpy as np
import pandas as pd

from hydrogym.data.evidence.evidence import Evidence
from hydrogym.data.evidence.files import files_of
from hydrogym.data.evidence.levels import NoLevelYetError, morning_levels
from hydrogym.data.fitting.chains.dynamics import Dynamics
from hydrogym.data.fitting.diagnostics import compare, warn_where_far_off
from hydrogym.data.fitting.factors import FactorDynamics
from hydrogym.data.fitting.fan import chain_from_fan
from hydrogym.data.fitting.plant_model import Settings, fit_plant, fit_process, river_record, shape_of, timing_of
from hydrogym.data.options import Files, ModelOptions
from hydrogym.data.periods import Periods, Start
from hydrogym.data.plant.cautions import layout_cautions
from hydrogym.data.plant.plant import Plant, PlantLike, rounded
from hydrogym.data.plant.rules import without_process
from hydrogym.data.plant.telling import is_plant
from hydrogym.data.tasks.making import priced_sections, task_sections
from hydrogym.data.tasks.starts import assumed_today, periods_to_fit
from hydrogym.model.process import Scenarios
from hydrogym.reading.known import Moment
from hydrogym.reading.options import Reading
from hydrogym.reading.resampling import Years
from hydrogym.reading.scenario_table import read_scenario_table
from hydrogym.reading.sources import OwnFiles
from hydrogym.reading.steps import step_named
from hydrogym.reading.units.quantities import is_per_month
from hydrogym.support import limits
from hydrogym.support.errors import HydrogymError, listing, warn
from hydrogym.support.files import PathLike, write_text
from hydrogym.support.validation import Source
from hydrogym.support.yaml_input import read_yaml
from hydrogym.task.loading import build_task
from hydrogym.task.task import Task
from hydrogym.task.yaml_output import yaml_text
from hydrogym.version import __version__

_Arguments = ParamSpec("_Arguments")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted task.

    Attributes:
        text: the task file.
        dynamics: the fitted persistence, dependence and regimes, or the factors' matrices, for the standardised series.
        comparison: statistics of the history, and their mean over runs of the model with its standard error.
        notes: what was read, filled and dropped.
    """

    task: Task
    text: str
    dynamics: Dynamics | FactorDynamics
    comparison: pd.DataFrame
    notes: list[str]

    def __repr__(self) -> str:
        return f"Fit({self.task!r})"

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the task file, whole or not at all.

        Args:
            path: where to write it.
            force: whether to replace a file that is there.

        Raises:
            HydrogymError: if the path is taken or cannot be written.
        """
        write_text(path, self.text, force)


def _without_defaults(call: Callable[_Arguments, Fit]) -> Callable[_Arguments, Fit]:
    """A keyword that is left out arrives as None, so that a plant file's `model` section can give it."""
    absent = dict.fromkeys(call.__kwdefaults__ or ())

    @functools.wraps(call)
    def called(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> Fit:
        keywords.update({name: None for name in absent if name not in keywords})
        return call(*args, **keywords)

    return called


@_without_defaults
def fit(
    prices: Any = None,
    inflows: Any = None,
    system: PlantLike | None = None,
    *,
    step: str = "week",
    horizon: int | None = None,
    start: str = "01-01",
    years: Years = None,
    model: str = "chain",
    price_column: str | None = None,
    inflow_column: str | None = None,
    price_levels: int = 7,
    inflow_levels: int = 5,
    regimes: int = 2,
    reading: Reading | None = None,
    first: Any = None,
    forward: Any = None,
    forward_column: str | None = None,
    blocks: int = 1,
) -> Fit:
    """Fit a task to history. docs/model-fitting.md has the method.

    Args:
        prices, inflows: files, pandas objects with a DatetimeIndex, or arrays with an entry for each period. `inflows`
            is None for a plant without a river.
        system: a plant file, or a dict like one. Its `data` and `model` stand in for what is left out here, and it may
            then be the only argument.
        step: the length of a period: "hour", "day", "week" or "month".
        horizon: the number of periods in the task. By default a year, or a week of hours.
        start: the task's first date, as MM-DD or YYYY-MM-DD. Without a year it takes that of the forward curve, or of
            the plant's next rule with a date, or else the history's last.
        years: the years to fit, such as "2013-2018". By default all.
        model: "chain", or "factors" for continuous prices and inflows, with a factor for each river.
        price_column, inflow_column: the header of the column to read, where there are several.
        price_levels, inflow_levels, regimes: how many of each the chain tells apart. It has their product of states.
        reading: a `Reading`, for files that can be read in two ways.
        first: the date of the first entry of an array.
        forward: the curve that the mean price must follow from `start` on. A file or a Series of dated prices, or
            contracts: a file with their first and last days, or a DataFrame with the columns first, last and price.
        forward_column: the header of its prices, where there are several.
        blocks: the number of parallel waterways for each turbine and pump, from the dearest hours to the cheapest.

    Returns:
        A `Fit`: the task, its file, and how it compares with the history.

    Raises:
        HydrogymError: if a file cannot be read in exactly one way, the plant is wrong, or the history is too short.
    """
    if system is None and is_plant(prices):
        system, prices = prices, None
    if system is None:
        raise HydrogymError("fit needs a plant file")
    files = Files(
        prices=prices,
        inflows=inflows,
        forward=forward,
        price_column=price_column,
        inflow_column=inflow_column,
        forward_column=forward_column,
        reading=reading,
        first=first,
    )
    options = ModelOptions(step, horizon, start, years, model, price_levels, inflow_levels, regimes, blocks)
    return fit_files(system, files, options)


def fit_files(system: PlantLike, given: Files, options: ModelOptions) -> Fit:
    plant = Plant(system)
    files = files_of(plant, given, ["forward"])
    settings = Settings.of(plant, options)
    evidence = Evidence.for_plant(plant, files, settings.step, None)
    notes = evidence.notes
    model = fit_plant(plant, settings, evidence, settings.histories(evidence), notes)
    periods = periods_to_fit(plant, settings, model, evidence, notes)
    evidence.require_where_used()
    data = task_sections(plant, model, evidence, periods, notes, open_ended=isinstance(files.forward, OwnFiles))
    if files.forward is not None and periods.start <= assumed_today(evidence):
        _start_from_real_levels(data, plant, settings, files, notes, periods.start)
    fitting = functools.partial(fit_process, clock=model.process.clock, shape=settings.shape)
    comparison = compare(model.process, fitting, model.price, model.rivers)
    return _result(data, plant.source, model.process.dynamics, comparison, notes)


def _start_from_real_levels(
    data: dict[str, Any], plant: Plant, settings: Settings, files: Files, notes: list[str], day: pd.Timestamp
) -> None:
    """A task that starts from the prices and inflows of a real day starts from its levels too."""
    files = files_of(plant, files, ["levels"])
    if files.levels is None:
        return
    evidence = Evidence.for_plant(plant, files, settings.step, Moment.of(day, settings.step))
    try:
        levels = morning_levels(evidence, settings.bare, (), evidence.notes)
    except NoLevelYetError:
        notes.append(f"there is no level up to {day:%Y-%m-%d}, so the task starts from `initial`")
        return
    notes += [*evidence.notes, f"the task starts from the real level of {listing(levels)}, and not from `initial`"]
    for lake in data["reservoirs"]:
        lake["initial"] = rounded(levels.get(lake["name"], lake["initial"]))


def fit_scenarios(
    scenarios: PathLike,
    system: PlantLike | None = None,
    *,
    step: str = "week",
    start: str | None = None,
    price_levels: int = 7,
    inflow_levels: int = 5,
    regimes: int = 1,
    reading: Reading | None = None,
) -> Fit:
    """Make a Markov chain of a fan of scenarios, so that the manager no longer knows which one it is.

    Args:
        scenarios: a task file, or a scenario table.
        system: for a table, the plant file. It gives the units of the table's inflows.
        step: for a table, how long each row lasts.
        start: for a table, its first date as MM-DD or YYYY-MM-DD. By default the table's own, or New Year.
        price_levels, inflow_levels, regimes: how many of each the chain tells apart. It has their product of states.
        reading: a `Reading`, for files that can be read in two ways.

    Returns:
        A `Fit`: the task, its file, and how it compares with the fan.

    Raises:
        HydrogymError: if a file is wrong, or has fewer than three scenarios or four times.
    """
    path, shape, notes = Path(scenarios), shape_of(regimes, price_levels, inflow_levels), []
    if system is None:
        if path.suffix.lower() not in (".yaml", ".yml"):
            raise HydrogymError(f"{path}: a table of scenarios needs a plant file: give --system")
        data, lines = read_yaml(path)
        source = Source(str(path), lines)
    else:
        plant, period = Plant(system), step_named(step)
        names = [dam.name for dam in plant.spec.reservoirs]
        table, first_date, currency = read_scenario_table(path, names, reading or Reading())
        start = start or (first_date and f"{first_date:%Y-%m-%d}")
        first_day = Start.parsed(start)
        periods = Periods.starting(period, first_day.in_year(first_day.year or 2001, period), table.inflow.shape[1])
        data, source = priced_sections(plant, periods, {path.name: currency}, bool(start)), plant.source
        hours = periods.hours[:, None]
        totals = [
            step == "month" and n in plant.rivers and is_per_month(plant.rivers[n].origin.unit or "") for n in names
        ]
        rates = table.inflow * np.where(totals, period.hours / hours, 1)
        means = (table.probability @ np.average(rates, axis=1, weights=hours[:, 0])).tolist()
        water = [
            plant.rivers[n].water_per_hour(m, n) if n in plant.rivers else 0 for n, m in zip(names, means, strict=True)
        ]
        if table.inflow.any() and not any(water):
            raise source.error(("reservoirs",), "no reservoir has an `inflow` section to give the unit of the table")
        if not start:
            notes.append("for backtests and advice it is taken to start at New Year. If it does not, give --start")
        rivers = {name: river_record(river, water[names.index(name)]) for name, river in plant.rivers.items()}
        inflow, trial = rates * water * hours, without_process(plant, periods, data)
        data["timing"] = timing_of(plant, trial, inflow, notes, table.probability[:, None])
        data["history"] = periods.record() | {"inflows": rivers}
        if data["timing"] == "inflow_first" and plant.spec.timing is None:
            data["history"]["inflow_unseen"] = True
        if plant.goes_by_the_calendar or step == "month":
            data["history"]["plant"] = plant.record()
        data["process"] = dataclasses.replace(table, inflow=inflow)
    fan = build_task(data, source, path.parent, path.stem)
    if not isinstance(fan.process, Scenarios) or len(fan.process.probability) < 3 or fan.stages < 4:
        raise HydrogymError(f"{path}: a chain is made from at least three scenarios with four times each")
    section, states, comparison = chain_from_fan(fan.process, fan.system.reservoirs, fan.system.inflow_first, shape)
    notes.insert(0, f"{os.path.basename(path)}: {len(fan.process.probability):,} scenarios of {fan.stages} times")
    if fan.process.signals or fan.price_delay or fan.inflow_delay:
        warn(f"{path}: its signals and delays are not carried over into the chain")
    data = {key: value for key, value in data.items() if key != "information"} | {"process": {"markov": section}}
    return _result({"version": 1, "name": fan.name} | data, source, states.dynamics, comparison, notes)


def _result(
    data: dict[str, Any],
    source: Source,
    dynamics: Dynamics | FactorDynamics,
    comparison: pd.DataFrame,
    notes: list[str],
) -> Fit:
    warn_where_far_off(comparison)
    task = build_task(data, source, Path(), "task")
    for caution in layout_cautions(task):
        warn(f"{source.name}: {caution}")
    text = yaml_text(data, [f"Fitted by hydrogym {__version__} from:", *(f"  {note}" for note in notes)])
    limits.require_at_most(len(text), limits.YAML_BYTES, "the size of the task file", "Use fewer levels or periods")
    return Fit(task, text, dynamics, comparison, list(map(str, notes)))
