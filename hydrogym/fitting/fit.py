"""From a price history, an inflow history and a plant's nameplate figures to a task."""

import dataclasses
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.fitting.chain import Clock, Model, Shape, fit_model
from hydrogym.fitting.diagnostics import compare, warn_where_far_off
from hydrogym.fitting.dynamics import Dynamics
from hydrogym.fitting.factors import FactorDynamics, FittedFactors, fit_factors
from hydrogym.fitting.fan import chain_from_fan
from hydrogym.fitting.forward import forward_prices, from_what_was_seen, on_the_curve
from hydrogym.fitting.inference import MEMORY, real_figures
from hydrogym.fitting.seasons import covers_a_year, price_seasons
from hydrogym.model.process import Scenarios
from hydrogym.plant.blocks import block_factors, in_blocks, split_waterways
from hydrogym.plant.cautions import choking
from hydrogym.plant.plant import Plant, PlantLike, River
from hydrogym.plant.rules import plant_sections
from hydrogym.reading.curves.contracts import read_contracts
from hydrogym.reading.options import Origin, Reading, conditions, given_options
from hydrogym.reading.resampling import Years, parse_years, years_text
from hydrogym.reading.scenario_table import read_scenario_table
from hydrogym.reading.sources import Sources, source_names, timestamp
from hydrogym.reading.steps import Step, step_named
from hydrogym.reading.units.currencies import warn_of_two_currencies
from hydrogym.reading.units.quantities import is_per_month
from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, suggestion, warn
from hydrogym.support.files import PathLike, write_text
from hydrogym.support.validation import Source
from hydrogym.support.yaml_input import read_yaml
from hydrogym.task.loading import build_task
from hydrogym.task.task import Task
from hydrogym.task.yaml_output import yaml_text
from hydrogym.version import __version__

FEWEST_PERIODS = 24
_MOST_BLOCKS = 24
_QUANTILES = (np.arange(64) + 0.5) / 64
_MODELS = ("chain", "factors")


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


def fit(
    prices: Any,
    inflows: Any,
    system: PlantLike,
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
    """Fit a task to history. docs/your-data.md walks through it.

    Args:
        prices, inflows: files, pandas objects with a DatetimeIndex, or arrays with an entry for each period. `inflows`
            is None for a plant without a river.
        system: a plant file, or a dict like one.
        step: the length of a period: "hour", "day", "week" or "month".
        horizon: the number of periods in the task. By default a year, or a week of hours.
        start: the task's first date, as MM-DD or YYYY-MM-DD.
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
    if model not in _MODELS:
        raise HydrogymError(f"there is no model {model!r}; {suggestion(model, _MODELS)}")
    if model == "factors" and (price_levels, inflow_levels, regimes) != (7, 5, 2):
        raise HydrogymError("levels and regimes belong to the model 'chain', and do not go with 'factors'")
    if not 1 <= blocks <= _MOST_BLOCKS:
        raise HydrogymError(f"there may be 1 to {_MOST_BLOCKS} blocks, not {blocks}")
    plant, period = Plant(system), step_named(step)
    shape, periods = _shape(regimes, price_levels, inflow_levels if plant.rivers else 1), _horizon(horizon, period)
    # Find the plant's mistakes before any file is read. The year is not known yet, and any will do.
    trial = _without_process(plant, plant_sections(plant, period, _opening(start, period, 2001), periods)[0], periods)
    sources = Sources(period, parse_years(years), reading or Reading(), timestamp(first, "`first`"))
    price = sources.means(raw_price := sources.raw(prices, Origin(price_column), "price", "prices"))
    raw_rivers = sources.inflows(inflows, {name: r.origin for name, r in plant.rivers.items()}, inflow_column)
    rivers = sources.side_by_side(raw_rivers)
    _require_enough({"prices": price} | {f"inflow to {name}": rivers[name].dropna() for name in rivers}, period)
    # Later commands read no curve, so the conditions that only its rows meet are not recorded.
    where = {
        name: [v for v in values if (name, v) in sources.met] for name, values in conditions(sources.reading).items()
    }
    recorded = dataclasses.replace(sources.reading, where={name: values for name, values in where.items() if values})
    contracts = None if forward is None else read_contracts(forward, forward_column, sources)
    sources.require_where_used(sources.reading.where)

    rates = {name: rivers[name].dropna() for name in rivers}
    water = {
        name: river.water_per_hour(float(np.average(rates[name], weights=period.lengths(rates[name].index))), name)
        for name, river in plant.rivers.items()
    }
    likely = np.zeros((len(_QUANTILES), periods, len(trial.system.reservoirs)))
    for name, series in rates.items():
        likely[:, :, trial.system.reservoirs.index(name)] = np.quantile(series, _QUANTILES)[:, None] * water[name]
    timing = _timing(plant, trial, likely * period.hours, sources.notes)
    clock = Clock(period, plant.spec.settlement == "spot", timing == "inflow_first")
    fitted = fit_model(price, rivers, clock, shape) if model == "chain" else fit_factors(price, rivers, clock)

    if contracts is None:
        opening = _opening(start, period, period.years(price.index)[-1])
    else:  # without a year, the first such day of the curve
        earliest = period.floor(pd.DatetimeIndex(contracts["first"])).min()
        opening = _opening(start, period, earliest.year)
        opening = opening if opening >= earliest else _opening(start, period, earliest.year + 1)
    currencies = {raw_price.name: raw_price.attrs["currency"]}
    currencies |= {} if contracts is None else {"the forward curve": contracts.attrs.get("currency")}
    data = _plant_at(plant, period, opening, periods, currencies) | {"timing": timing}
    history = _calendar_record(period, opening)
    history["prices"] = _origin(prices, price_column, period.years(price.index))
    history["inflows"] = {
        name: _river_record(river, water[name]) | _origin(inflows, inflow_column, period.years(rates[name].index))
        for name, river in plant.rivers.items()
    }
    if options := given_options(recorded):
        history["reading"] = options
    if blocks > 1:
        history["blocks"] = dict.fromkeys(split_waterways(data), blocks)
        factors = block_factors(raw_price, price.index, period, blocks, clock.inflow_times(opening, periods))
        data = in_blocks(data, factors)
    data |= {"history": with_seasons(history, fitted), "process": fitted.section(opening, periods, water)}

    if contracts is not None:
        seasons, since = price_seasons(price, period), period.times(opening, -MEMORY - 1, 1)[0]
        curve = forward_prices(contracts, seasons, clock, opening, periods)
        task = build_task(data, plant.source, Path(), "task")
        recent = {name: sources.recent_means(raw, since) for name, raw in raw_rivers.items()}
        real = real_figures(task, opening, range(-MEMORY, 1), sources.recent_means(raw_price, since), recent)
        data = from_what_was_seen(data, task, real)
        task = build_task(data, plant.source, Path(), "task")
        data["process"] = on_the_curve(data["process"], task, curve, seasons.shift is not None)
        data["history"]["forward"] = source_names(forward)
        sources.notes.append(f"from {opening:%Y-%m-%d}, mean prices follow the forward curve and not the history")
    return _result(data, plant.source, fitted.dynamics, compare(fitted, price, rivers), sources.notes)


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
    path, shape, notes = Path(scenarios), _shape(regimes, price_levels, inflow_levels), []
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
        opening, periods = _opening(start or "01-01", period, 2001), table.inflow.shape[1]
        data, source = _plant_at(plant, period, opening, periods, {path.name: currency}, bool(start)), plant.source
        hours = period.lengths(period.times(opening, 0, periods))[:, None]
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
        rivers = {name: _river_record(river, water[names.index(name)]) for name, river in plant.rivers.items()}
        inflow, trial = rates * water * hours, _without_process(plant, data, periods)
        data["timing"] = _timing(plant, trial, inflow, notes, table.probability[:, None])
        data["history"] = _calendar_record(period, opening) | {"inflows": rivers}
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


def with_seasons(history: dict[str, Any], model: Model | FittedFactors) -> dict[str, Any]:
    """A `history` section that records the model's seasons, with which figures from before the start are read."""
    rivers = {name: river | {"seasons": model.seasons_record(name)} for name, river in history["inflows"].items()}
    return history | {"prices": history["prices"] | {"seasons": model.seasons_record(None)}, "inflows": rivers}


def _without_process(plant: Plant, sections: dict[str, Any], periods: int) -> Task:
    flat = Scenarios(np.ones(1), np.ones((1, periods + 1)), np.ones((1, periods)))
    return build_task(sections | {"process": flat}, plant.source, Path(), "")


def _plant_at(
    plant: Plant,
    step: Step,
    opening: pd.Timestamp,
    periods: int,
    currencies: dict[str, str | None],
    dated: bool = True,
) -> dict[str, Any]:
    """`plant_sections`, with its warnings given, for prices that are in `currencies`."""
    sections, warnings = plant_sections(plant, step, opening, periods, dated)
    for warning in warnings:
        warn(warning)
    warn_of_two_currencies({plant.source.name: plant.currency} | currencies)
    return sections | {"units": plant.units(step, next(filter(None, currencies.values()), None))}


def _timing(plant: Plant, trial: Task, inflow: Array, notes: list[str], chance: Array | float = 1.0) -> str:
    """The plant's own, or else the default unless that would choke a lake."""
    asked = plant.spec.timing
    if asked == "inflow_first" or not (cause := choking(trial.system, inflow, chance, trial.units["water"])):
        return asked or "decide_first"
    if asked or trial.system.downhill_order is None:
        remedy = (
            "`timing: inflow_first`" if asked else "open the loop of turbines and gates, which rules out inflow_first"
        )
        warn(f"{plant.source.at(('timing',) * bool(asked))}: {cause}. Use a shorter --step, or {remedy}")
        return "decide_first"
    notes.append(f"the timing is inflow_first, so each period's inflow counts as known when it starts: {cause}")
    return "inflow_first"


def _calendar_record(step: Step, opening: pd.Timestamp) -> dict[str, Any]:
    return {"step": step.name, "start": f"{opening:%Y-%m-%d}"} | ({"own_hours": True} if step.name == "month" else {})


def _result(
    data: dict[str, Any],
    source: Source,
    dynamics: Dynamics | FactorDynamics,
    comparison: pd.DataFrame,
    notes: list[str],
) -> Fit:
    warn_where_far_off(comparison)
    text = yaml_text(data, [f"Fitted by hydrogym {__version__} from:", *(f"  {note}" for note in notes)])
    limits.require_at_most(len(text), limits.YAML_BYTES, "the size of the task file", "Use fewer levels or periods")
    return Fit(build_task(data, source, Path(), "task"), text, dynamics, comparison, notes)


def _shape(regimes: int, price_levels: int, inflow_levels: int) -> Shape:
    if min(regimes, price_levels, inflow_levels) < 1 or regimes > 8 or max(price_levels, inflow_levels) > 50:
        raise HydrogymError("there may be 1 to 8 regimes, and 1 to 50 levels of price and of inflow")
    limits.require_at_most(
        regimes * price_levels * inflow_levels, limits.STATES // 2, "regimes x price levels x inflow levels"
    )
    return regimes if price_levels > 1 else 1, price_levels, inflow_levels


def _horizon(horizon: int | None, step: Step) -> int:
    most = min(limits.STAGES - 1, int(50 * 8766 / step.hours))
    if horizon is not None and not 1 <= horizon <= most:
        raise HydrogymError(f"the horizon is the number of {step.name}s in the task, from 1 to {most:,}, not {horizon}")
    return horizon or step.horizon


def _opening(start: str, step: Step, last_year: int) -> pd.Timestamp:
    match = re.fullmatch(r"(?:(1[7-9]\d\d|2[01]\d\d)-)?(\d\d?)-(\d\d?)", start)
    day = pd.to_datetime(match and f"{match[1] or last_year}-{match[2]}-{match[3]}", format="%Y-%m-%d", errors="coerce")
    if pd.isna(day):
        raise HydrogymError(f"the start is a date written MM-DD or YYYY-MM-DD, not {start!r}")
    return step.floor(pd.DatetimeIndex([day + pd.Timedelta(days=3 * (step.name == "week"))]))[0]


def _require_enough(histories: Mapping[str, pd.Series], step: Step) -> None:
    for what, series in histories.items():
        if len(series) < FEWEST_PERIODS:
            raise HydrogymError(
                f"{what}: {len(series)} {step.name}s are too few to fit. It takes {FEWEST_PERIODS}. "
                "Give more, or a shorter --step"
            )
        if not covers_a_year(series.index):
            warn(f"{what}: covers less than a year, so the model has no yearly seasons")
        if what != "prices" and len(series.index.intersection(histories["prices"].index)) < FEWEST_PERIODS:
            warn(f"{what}: hardly overlaps the prices, so how the two depend on each other is not known")


def _origin(data: Any, column: str | None, years: pd.Index) -> dict[str, Any]:
    return {"files": source_names(data), **({"column": column} if column else {}), "years": years_text(years)}


def _river_record(river: River, water_per_hour: float) -> dict[str, Any]:
    found_by = {key: value for key, value in river.origin._asdict().items() if value}
    return found_by | {"water_per_hour": float(f"{water_per_hour:.9g}")}
