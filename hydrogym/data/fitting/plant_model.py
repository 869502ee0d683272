"""All that a plant's tasks take from its history: the process, the rivers' scale, the timing and the blocks."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.data.evidence.evidence import Evidence, Histories
from hydrogym.data.fitting.chains.model import Model, fit_model
from hydrogym.data.fitting.chains.states import Shape
from hydrogym.data.fitting.factors import FittedFactors, fit_factors
from hydrogym.data.fitting.seasons import covers_a_year, mean_over_the_year
from hydrogym.data.options import ModelOptions
from hydrogym.data.periods import Clock, Periods, Start
from hydrogym.data.plant.blocks import Blocks, fit_blocks
from hydrogym.data.plant.cautions import choking
from hydrogym.data.plant.plant import Plant, River
from hydrogym.data.plant.rules import without_process
from hydrogym.reading.options import conditions, given_options
from hydrogym.reading.resampling import parse_years, years_text
from hydrogym.reading.sources import OwnFiles, source_names
from hydrogym.reading.steps import Step, step_named
from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, suggestion, warn
from hydrogym.support.text import Routine
from hydrogym.task.task import Task

FEWEST_PERIODS = 24
_MOST_BLOCKS = 24
_QUANTILES = (np.arange(64) + 0.5) / 64
_MOST_HORIZONS = 10  # of the default one, for advice
_MODELS = ("chain", "factors")


@dataclass(frozen=True, eq=False)
class Settings:
    """A plant file's `model` section and the options that overrule it, checked before any data is read."""

    step: Step
    horizon: int | None
    start: Start | None
    years: list[int] | None
    shape: Shape | None  # None for factors
    blocks: int
    bare: Task  # the plant in some year, without its prices and inflows
    places: Mapping[str, str]  # in the plant file, of the keys that come from there

    @classmethod
    def of(cls, plant: Plant, options: ModelOptions) -> "Settings":
        spec = plant.spec.model.model_copy(update=options.given())
        own_keys = plant.spec.model.model_fields_set - set(options.given())
        places = {key: plant.source.at(("model", key)) for key in own_keys}
        step = step_named(spec.step)
        counts = (spec.regimes, spec.price_levels, spec.inflow_levels)
        with _blaming(places, "regimes", "price_levels", "inflow_levels"):
            shape = _checked_shape(spec.model, counts, bool(plant.rivers))
        if not 1 <= spec.blocks <= _MOST_BLOCKS:
            raise HydrogymError(f"there may be 1 to {_MOST_BLOCKS} blocks, not {spec.blocks}")
        with _blaming(places, "horizon"):
            count = _checked_horizon(spec.horizon, step)
        with _blaming(places, "start"):
            start = Start.parsed(spec.start)
        with _blaming(places, "years"):
            years = parse_years(spec.years)
        bare = without_process(plant, Periods.starting(step, start.in_year(start.year or 2001, step), count))
        return cls(step, spec.horizon, start if spec.start else None, years, shape, spec.blocks, bare, places)

    def histories(self, evidence: Evidence) -> Histories:
        """Of the years to fit."""
        for rows in (evidence.prices, *evidence.rivers.values()) if self.years and "years" in self.places else ():
            if len(rows) and not rows.index.year.isin(self.years).any():
                years = years_text(rows.index.year)
                raise HydrogymError(f"{self.places['years']}: {rows.name} has none of those years, only {years}")
        return evidence.histories(self.years)

    @property
    def periods(self) -> int:
        return self.horizon or self.step.horizon


@dataclass(frozen=True, eq=False)
class PlantModel:
    process: Model | FittedFactors
    shape: Shape | None
    price: pd.Series  # the mean of each period that was fitted, like the rivers
    rivers: pd.DataFrame
    water: dict[str, float]  # an hour, for a figure of 1 in each river's history
    blocks: Blocks | None
    periods_in_store: float  # that it takes to fill all lakes
    record: dict[str, Any]  # for a task's `history` section

    def horizons(self, settings: Settings) -> list[int]:
        """The one that was given, or else ever longer ones to try for advice."""
        usual = settings.periods
        if settings.horizon:
            return [usual]
        most = min(_MOST_HORIZONS * usual, limits.STAGES - 1 - usual)
        first = usual * (1 + np.ceil(4 * self.periods_in_store / usual) / 2)
        return sorted({int(min(first * 2**doubling, most)) for doubling in range(4)})


def fit_plant(
    plant: Plant,
    settings: Settings,
    evidence: Evidence,
    histories: Histories,
    notes: list[str],
    like: PlantModel | None = None,
) -> PlantModel:
    """`histories` are those of the evidence, or some of their periods. The process of `like` serves if it can."""
    step, system = settings.step, settings.bare.system
    price, rivers = histories
    rates = {name: rivers[name].dropna() for name in rivers}
    _require_enough({"prices": price} | {f"inflow to {name}": series for name, series in rates.items()}, step)
    water = {
        name: river.water_per_hour(mean_over_the_year(rates[name], step), name) for name, river in plant.rivers.items()
    }
    likely = np.zeros((len(_QUANTILES), len(system.reservoirs)))
    for name, series in rates.items():
        likely[:, system.reservoirs.index(name)] = np.quantile(series, _QUANTILES) * water[name] * step.hours
    timing = timing_of(plant, settings.bare, np.repeat(likely[:, None], settings.periods, axis=1), notes)
    clock = Clock(step, plant.spec.settlement == "spot", timing == "inflow_first")
    is_alike = like is not None and (like.process.clock, like.shape) == (clock, settings.shape)
    if like and is_alike and like.price.equals(price) and like.rivers.equals(rivers):
        process = like.process
    else:
        process = fit_process(price, rivers, clock, settings.shape)
    blocks = None
    if settings.blocks > 1:
        with _blaming(settings.places, "blocks"):
            blocks = fit_blocks(evidence.prices, price.index, step, settings.blocks, system, likely)

    energy = system.energy_weights
    renewed = likely.mean(axis=0) @ energy or system.max_flow.max() * energy.max()
    record = with_seasons(_origins(plant, evidence, price, rates, water), process)
    if clock.inflow_first and plant.spec.timing is None:
        record["inflow_unseen"] = True
    periods_in_store = float(system.capacity @ energy / (renewed or 1))
    return PlantModel(process, settings.shape, price, rivers, water, blocks, periods_in_store, record)


def fit_process(price: pd.Series, rivers: pd.DataFrame, clock: Clock, shape: Shape | None) -> Model | FittedFactors:
    return fit_factors(price, rivers, clock) if shape is None else fit_model(price, rivers, clock, shape)


def _origins(
    plant: Plant, evidence: Evidence, price: pd.Series, rates: Mapping[str, pd.Series], water: Mapping[str, float]
) -> dict[str, Any]:
    """Where the histories came from and how they were read."""
    files, sources = evidence.files, evidence.sources

    def origin(data: Any, column: str | None, fitted: pd.Series) -> dict[str, Any]:
        column = column or (data.column if isinstance(data, OwnFiles) else None)
        years = years_text(evidence.step.years(fitted.index))
        return {"files": source_names(data), **({"column": column} if column else {}), "years": years}

    record: dict[str, Any] = {"prices": origin(files.prices, files.price_column, price)}
    record["inflows"] = {
        name: river_record(river, water[name]) | origin(files.inflows, files.inflow_column, rates[name])
        for name, river in plant.rivers.items()
    }
    # Later commands read no curve, so the conditions that only its rows meet are not recorded.
    where = {name: [v for v in own if (name, v) in sources.met] for name, own in conditions(sources.reading).items()}
    reading = dataclasses.replace(sources.reading, where={name: own for name, own in where.items() if own})
    if options := _agreed([files.prices, files.inflows]) | given_options(reading):
        record["reading"] = options
    return record


def _agreed(files: list[Any]) -> dict[str, Any]:
    """The files' own reading options, but for those on which they differ. A task records one set for all."""
    each = [given_options(own.reading) for own in files if isinstance(own, OwnFiles)]
    return {key: value for own in each for key, value in own.items() if all(x.get(key, value) == value for x in each)}


def river_record(river: River, water_per_hour: float) -> dict[str, Any]:
    found_by = {key: value for key, value in river.origin._asdict().items() if value}
    return found_by | {"water_per_hour": float(f"{water_per_hour:.9g}")}


def with_seasons(history: dict[str, Any], model: Model | FittedFactors) -> dict[str, Any]:
    """A `history` section that records the model's seasons, with which figures from before the start are read."""
    rivers = {name: river | {"seasons": model.seasons_record(name)} for name, river in history["inflows"].items()}
    return history | {"prices": history["prices"] | {"seasons": model.seasons_record(None)}, "inflows": rivers}


def timing_of(plant: Plant, bare: Task, inflow: Array, notes: list[str], chance: Array | float = 1.0) -> str:
    """The plant's own, or else the default unless that would choke a lake."""
    asked = plant.spec.timing
    if asked == "inflow_first" or not (cause := choking(bare.system, inflow, chance, bare.units["water"])):
        return asked or "decide_first"
    if asked or bare.system.downhill_order is None:
        remedy = (
            "`timing: inflow_first`" if asked else "open the loop of turbines and gates, which rules out inflow_first"
        )
        warn(f"{plant.source.at(('timing',) * bool(asked))}: {cause}. Use a shorter step, or {remedy}")
        return "decide_first"
    notes.append(
        Routine(f"the timing is inflow_first, so each period's inflow counts as known when it starts: {cause}")
    )
    return "inflow_first"


@contextlib.contextmanager
def _blaming(places: Mapping[str, str], *keys: str) -> Iterator[None]:
    """An error names the line of the first of these keys that the plant file gave."""
    try:
        yield
    except HydrogymError as error:
        place = next((places[key] for key in keys if key in places), None)
        if place is None:
            raise
        raise type(error)(f"{place}: {error}") from None


def _checked_horizon(horizon: int | None, step: Step) -> int:
    most = min(limits.STAGES - 1, int(50 * 8766 / step.hours))
    if horizon is not None and not 1 <= horizon <= most:
        raise HydrogymError(f"the horizon is the number of {step.name}s in the task, from 1 to {most:,}, not {horizon}")
    return horizon or step.horizon


def _checked_shape(model: str, counts: Shape, has_rivers: bool) -> Shape | None:
    if model not in _MODELS:
        raise HydrogymError(f"there is no model {model!r}; {suggestion(model, _MODELS)}")
    if model == "chain":
        return shape_of(counts[0], counts[1], counts[2] if has_rivers else 1)
    if counts != (2, 7, 5):
        raise HydrogymError("levels and regimes belong to the model 'chain', and do not go with 'factors'")
    return None


def shape_of(regimes: int, price_levels: int, inflow_levels: int) -> Shape:
    if min(regimes, price_levels, inflow_levels) < 1 or regimes > 8 or max(price_levels, inflow_levels) > 50:
        raise HydrogymError("there may be 1 to 8 regimes, and 1 to 50 levels of price and of inflow")
    limits.require_at_most(
        regimes * price_levels * inflow_levels, limits.STATES // 2, "regimes x price levels x inflow levels"
    )
    return regimes if price_levels > 1 else 1, price_levels, inflow_levels


def _require_enough(histories: Mapping[str, pd.Series], step: Step) -> None:
    for what, series in histories.items():
        if len(series) < FEWEST_PERIODS:
            raise HydrogymError(
                f"{what}: {len(series)} {step.name}s are too few to fit. It takes {FEWEST_PERIODS}. "
                "Give more, or a shorter step"
            )
        if not covers_a_year(series.index):
            warn(f"{what}: covers less than a year, so the model has no yearly seasons")
        if what != "prices" and len(series.index.intersection(histories["prices"].index)) < FEWEST_PERIODS:
            warn(f"{what}: hardly overlaps the prices, so how the two depend on each other is not known")
    for one, other in itertools.combinations(list(histories)[1:], 2):
        if len(histories[one].index.intersection(histories[other].index)) < FEWEST_PERIODS:
            warn(
                f"{other}: hardly overlaps the {one}, so how the two go together is not known. A chain takes them to "
                "be wet and dry together, and factors take them to be unrelated"
            )
