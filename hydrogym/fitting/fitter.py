"""Read a plant's history and fit a model to it once, for tasks of any start and horizon."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.fitting.chain import Clock, Model, Shape, fit_model
from hydrogym.fitting.factors import FittedFactors, fit_factors
from hydrogym.fitting.forward import forward_prices, from_what_was_seen, on_the_curve
from hydrogym.fitting.inference import MEMORY, real_figures
from hydrogym.fitting.seasons import covers_a_year, price_seasons
from hydrogym.model.process import Scenarios
from hydrogym.plant.blocks import block_factors, in_blocks, require_no_split_ramp, split_waterways
from hydrogym.plant.cautions import choking
from hydrogym.plant.data_files import data_of, require_prices
from hydrogym.plant.plant import Plant, River
from hydrogym.plant.rules import plant_sections
from hydrogym.reading.curves.contracts import read_contracts
from hydrogym.reading.options import Origin, Reading, conditions, given_options
from hydrogym.reading.resampling import parse_years, row_ends, years_text
from hydrogym.reading.sources import OwnFiles, Sources, source_names, timestamp
from hydrogym.reading.steps import Step, step_named
from hydrogym.reading.units.currencies import warn_of_two_currencies
from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, suggestion, warn
from hydrogym.support.text import counted
from hydrogym.task.loading import build_task
from hydrogym.task.task import Task

FEWEST_PERIODS = 24
_MOST_BLOCKS = 24
_QUANTILES = (np.arange(64) + 0.5) / 64
_MOST_HORIZONS = 10  # of the default one, for advice
LATEST = pd.Timestamp.max  # as `today`: the period after the last whole one in the data
_MODELS = ("chain", "factors")


class Fitter:
    """`given` has any of the arguments of `fit`, and overrules the plant file. Nothing from `today` on is used."""

    def __init__(self, plant: Plant, given: Mapping[str, Any], today: pd.Timestamp | None = None) -> None:
        self.plant, self.options = plant, plant.spec.model.model_dump() | dict(given)
        options, self.given_reading = self.options, given.get("reading") or Reading()
        self.files = {key: data_of(plant, key, given.get(key)) for key in ("prices", "inflows", "forward")}
        self.forward_is_the_plants = isinstance(self.files["forward"], OwnFiles)
        require_prices(plant, self.files["prices"])
        self.step = step = step_named(options["step"])
        shape, self.periods = _checked_shape(options, bool(plant.rivers)), _horizon(options["horizon"], step)
        # Find the plant's mistakes before any file is read. The year is not known yet, and any will do.
        sections = plant_sections(plant, step, opening_at(str(options["start"] or "01-01"), step, 2001), self.periods)[
            0
        ]
        trial = without_process(plant, sections, self.periods)
        self._read(today)

        rates = {name: self.rivers[name].dropna() for name in self.rivers}
        self.water = {
            name: river.water_per_hour(float(np.average(rates[name], weights=step.lengths(rates[name].index))), name)
            for name, river in plant.rivers.items()
        }
        likely = np.zeros((len(_QUANTILES), self.periods, len(trial.system.reservoirs)))
        for name, series in rates.items():
            water = np.quantile(series, _QUANTILES)[:, None] * self.water[name] * step.hours
            likely[:, :, trial.system.reservoirs.index(name)] = water
        self.timing = timing_of(plant, trial, likely, self.sources.notes)
        self.clock = clock = Clock(step, plant.spec.settlement == "spot", self.timing == "inflow_first")
        self.model = (
            fit_model(self.price, self.rivers, clock, shape)
            if options["model"] == "chain"
            else fit_factors(self.price, self.rivers, clock)
        )
        energy = np.where(trial.system.energy_below.any(), trial.system.energy_below, 1)
        renewed = likely.mean(axis=(0, 1)) @ energy or trial.system.max_flow.max() * energy.max()
        self._periods_in_store = float(trial.system.capacity @ energy / (renewed or 1))

    def _read(self, today: pd.Timestamp | None) -> None:
        options, files, step = self.options, self.files, self.step
        first = timestamp(options.get("first"), "`first`")
        self.sources = sources = Sources(step, parse_years(options["years"]), self.given_reading, first)
        self.raw_price = sources.raw(files["prices"], Origin(options["price_column"]), "price", "prices")
        origins = {name: river.origin for name, river in self.plant.rivers.items()}
        self.raw_rivers = sources.inflows(files["inflows"], origins, options["inflow_column"])
        self.today = today or LATEST
        if self.today is LATEST:
            self.today = step.floor(pd.DatetimeIndex([max(self._ends().values())]))[0]
        if today is not None:
            self.raw_price = self._known(self.raw_price)
            self.raw_rivers = {name: self._known(raw) for name, raw in self.raw_rivers.items()}
        self.price, self.rivers = sources.means(self.raw_price), sources.side_by_side(self.raw_rivers)
        rivers = {f"inflow to {name}": self.rivers[name].dropna() for name in self.rivers}
        _require_enough({"prices": self.price} | rivers, step)
        # Later commands read no curve, so the conditions that only its rows meet are not recorded.
        where = {
            name: [v for v in own if (name, v) in sources.met] for name, own in conditions(sources.reading).items()
        }
        recorded = dataclasses.replace(sources.reading, where={name: own for name, own in where.items() if own})
        self._recorded = _agreed([files["prices"], files["inflows"]]) | given_options(recorded)
        self.contracts = None
        if files["forward"] is not None:
            with sources.reading_of(files["forward"]) as own:
                column = options["forward_column"] or getattr(files["forward"], "column", None)
                self.contracts = read_contracts(getattr(files["forward"], "paths", files["forward"]), column, own)
        sources.require_where_used(sources.reading.where)

    def _known(self, raw: pd.Series) -> pd.Series:
        earlier = raw[raw.index < self.today]
        if earlier.count() < 2:
            raise HydrogymError(f"{raw.name}: has no history before {self.today:%Y-%m-%d}")
        return earlier[row_ends(earlier) <= self.today]

    def _ends(self) -> dict[str, pd.Timestamp]:
        """Of the time that each series covers."""
        series = [raw.dropna() for raw in (self.raw_price, *self.raw_rivers.values())]
        return {str(raw.name): row_ends(raw).max() if len(raw) else pd.Timestamp.min for raw in series}

    def stale_notes(self) -> list[str]:
        opening = self.step.floor(pd.DatetimeIndex([self.today]))[0]
        return [
            f"{name}: is stale. It ends on {end - pd.Timedelta(seconds=1):%Y-%m-%d}, and lacks the last "
            + (counted(age.days, "day") if (age := self.today - end).days else counted(age.seconds // 3600, "hour"))
            for name, end in self._ends().items()
            if end < opening
        ]

    def horizons(self) -> list[int]:
        """The one that was given, or else ever longer ones to try for advice."""
        if self.options["horizon"]:
            return [self.periods]
        most = min(_MOST_HORIZONS * self.periods, limits.STAGES - 1 - self.periods)
        first = self.periods * (1 + np.ceil(4 * self._periods_in_store / self.periods) / 2)
        return sorted({int(min(first * 2**doubling, most)) for doubling in range(4)})

    def opening(self) -> pd.Timestamp:
        """That of `fit`. A start without a year is the curve's first such day."""
        start, step = str(self.options["start"] or "01-01"), self.step
        if self.contracts is None:
            return opening_at(start, step, step.years(self.price.index)[-1])
        if self.forward_is_the_plants and not self.options["start"]:
            return self.today
        earliest = step.floor(pd.DatetimeIndex(self.contracts["first"])).min()
        opening = opening_at(start, step, earliest.year)
        return opening if opening >= earliest else opening_at(start, step, earliest.year + 1)

    def sections(
        self, opening: pd.Timestamp, periods: int, notes: list[str], open_ended: bool = False
    ) -> dict[str, Any]:
        """Of a task file. With `open_ended`, the forward curve need not cover the horizon."""
        plant, step, options, contracts = self.plant, self.step, self.options, self.contracts
        currencies = {self.raw_price.name: self.raw_price.attrs["currency"]}
        currencies |= {} if contracts is None else {"the forward curve": contracts.attrs.get("currency")}
        data = plant_at(plant, step, opening, periods, currencies) | {"timing": self.timing}
        history = calendar_record(step, opening)
        history["prices"] = _origin(self.files["prices"], options["price_column"], step.years(self.price.index))
        history["inflows"] = {
            name: river_record(river, self.water[name])
            | _origin(self.files["inflows"], options["inflow_column"], step.years(self.rivers[name].dropna().index))
            for name, river in plant.rivers.items()
        }
        if self._recorded:
            history["reading"] = self._recorded
        if (blocks := options["blocks"]) > 1:
            require_no_split_ramp(data, self.plant.source)
            history["blocks"] = dict.fromkeys(split_waterways(data), blocks)
            times = self.clock.inflow_times(opening, periods)
            data = in_blocks(data, block_factors(self.raw_price, self.price.index, step, blocks, times))
        process = self.model.section(opening, periods, self.water)
        data |= {"history": with_seasons(history, self.model), "process": process}
        if contracts is None:
            return data
        names, end = source_names(self.files["forward"]), contracts["end"].max()
        if open_ended and end <= opening:
            age = counted((opening - end).days, "day")
            notes.append(f"{names[0]}: is stale, and not used. Its last delivery ended {age} before {opening:%Y-%m-%d}")
            return data
        begin = max(contracts["first"].min(), opening) if open_ended else opening
        if begin >= step.times(opening, periods, 1)[0]:
            notes.append(f"{names[0]}: is not used, since it starts on {begin:%Y-%m-%d}, after the horizon")
            return data

        seasons = price_seasons(self.price, step)
        curve = forward_prices(contracts, seasons, self.clock, opening, periods, open_ended)
        task = build_task(data, plant.source, Path(), "task")
        data = from_what_was_seen(data, task, self.figures_until(task, opening))
        task = build_task(data, plant.source, Path(), "task")
        data["process"] = on_the_curve(data["process"], task, curve, seasons.shift is not None)
        data["history"]["forward"] = names
        notes.append(f"from {begin:%Y-%m-%d}, mean prices follow the forward curve and not the history")
        if end < step.times(opening, periods, 1)[0]:
            notes.append(
                f"{names[0]}: from {end:%Y-%m-%d} on, prices keep the curve's last level and the fitted seasons"
            )
        return data

    def figures_until(self, task: Task, opening: pd.Timestamp) -> Array:
        """The `real_figures` of a task that starts at `opening`, up to its first stage."""
        since = self.step.times(opening, -MEMORY - 1, 1)[0]
        rivers = {name: self.sources.recent_means(raw, since) for name, raw in self.raw_rivers.items()}
        return real_figures(task, opening, range(-MEMORY, 1), self.sources.recent_means(self.raw_price, since), rivers)


def _checked_shape(options: Mapping[str, Any], has_rivers: bool) -> Shape:
    model, counts = options["model"], (options["regimes"], options["price_levels"], options["inflow_levels"])
    if model not in _MODELS:
        raise HydrogymError(f"there is no model {model!r}; {suggestion(model, _MODELS)}")
    if model == "factors" and counts != (2, 7, 5):
        raise HydrogymError("levels and regimes belong to the model 'chain', and do not go with 'factors'")
    if not 1 <= options["blocks"] <= _MOST_BLOCKS:
        raise HydrogymError(f"there may be 1 to {_MOST_BLOCKS} blocks, not {options['blocks']}")
    return shape_of(counts[0], counts[1], counts[2] if has_rivers else 1)


def _agreed(files: list[Any]) -> dict[str, Any]:
    """The files' own reading options, but for those on which they differ. A task records one set for all."""
    each = [given_options(own.reading) for own in files if isinstance(own, OwnFiles)]
    return {key: value for own in each for key, value in own.items() if all(x.get(key, value) == value for x in each)}


def with_seasons(history: dict[str, Any], model: Model | FittedFactors) -> dict[str, Any]:
    """A `history` section that records the model's seasons, with which figures from before the start are read."""
    rivers = {name: river | {"seasons": model.seasons_record(name)} for name, river in history["inflows"].items()}
    return history | {"prices": history["prices"] | {"seasons": model.seasons_record(None)}, "inflows": rivers}


def without_process(plant: Plant, sections: dict[str, Any], periods: int) -> Task:
    flat = Scenarios(np.ones(1), np.ones((1, periods + 1)), np.ones((1, periods)))
    return build_task(sections | {"process": flat}, plant.source, Path(), "")


def plant_at(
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


def timing_of(plant: Plant, trial: Task, inflow: Array, notes: list[str], chance: Array | float = 1.0) -> str:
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


def calendar_record(step: Step, opening: pd.Timestamp) -> dict[str, Any]:
    return {"step": step.name, "start": f"{opening:%Y-%m-%d}"} | ({"own_hours": True} if step.name == "month" else {})


def shape_of(regimes: int, price_levels: int, inflow_levels: int) -> Shape:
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


def opening_at(start: str, step: Step, last_year: int) -> pd.Timestamp:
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
    column = column or (data.column if isinstance(data, OwnFiles) else None)
    return {"files": source_names(data), **({"column": column} if column else {}), "years": years_text(years)}


def river_record(river: River, water_per_hour: float) -> dict[str, Any]:
    found_by = {key: value for key, value in river.origin._asdict().items() if value}
    return found_by | {"water_per_hour": float(f"{water_per_hour:.9g}")}
