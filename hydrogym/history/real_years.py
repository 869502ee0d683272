"""Real years as a course that policies can be played over."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrogym.fitting.inference import infer
from hydrogym.history.assumptions import floor_notes
from hydrogym.history.records import Records
from hydrogym.information.base import Course
from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation
from hydrogym.information.lagged import LaggedInformation
from hydrogym.model.tree import separate_paths
from hydrogym.reading.resampling import Years, parse_years, years_text
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.task import Task


@dataclass(frozen=True, eq=False)
class Year:
    """One run of a task's horizon."""

    number: int
    times: pd.DatetimeIndex  # (T,)
    price: Array  # (T,): NaN at the first time, if the period before it is unknown
    inflow: Array  # (T - 1, reservoirs)
    fitted: bool | None
    lead_in: Array  # (stages up to the first, series), as `real_figures` gives them
    levels: Array | None = None  # (T, reservoirs): the real ones


def require_playable(task: Task) -> None:
    filters = isinstance(task.information, ChainInformation | FactorInformation)
    if task.system.market:
        raise HydrogymError(f"{task.name}: a backtest plays real prices, and does not cover a market")
    if not filters or task.sees or task.process.price.shape[2] > 1:
        raise HydrogymError(
            f"{task.name}: a backtest needs a chain or factors, with one price, no delays and no visible signals"
        )


def real_years(records: Records, years: Years) -> list[Year]:
    clock, step, periods, sources, history = (
        records.clock,
        records.step,
        records.periods,
        records.sources,
        records.history,
    )
    if wanted := parse_years(years):  # only the periods that these years need, so that a gap elsewhere is no obstacle
        needed = (step.years(clock.price_times(records.start_in(year), periods)) for year in wanted)
        sources.years = sorted({int(year) for span in needed for year in span})
    price = records.prices()
    sources.years = sources.years or sorted(set(step.years(price.index)))
    rivers, found = records.rivers(), []
    origins = [parse_years(origin.years) for origin in (history.prices, *history.inflows.values()) if origin.years]
    used = [year for origin in origins for year in origin or ()]
    for year in wanted or range(price.index[0].year - 1, price.index[-1].year + 2):
        start = records.start_in(year)
        paid = price.reindex(clock.price_times(start, periods)).to_numpy(copy=True)
        inflow, times = records.inflow(rivers, start), records.times(start)
        outside = -1 if clock.spot else 0  # the one price that belongs to no period of the horizon
        if np.isfinite(np.delete(paid, outside)).all() and np.isfinite(inflow).all():
            if np.isnan(paid[outside]):
                paid[outside] = paid[-2] if clock.spot else np.nan
                stand_in = "after it, so its last" if clock.spot else "before it, so the model's mean"
                sources.notes.append(f"{year}: there is no price for the {step.name} {stand_in} stands in")
            fitted = bool(step.years(times[:-1]).isin(used).any()) if origins else None
            found.append((year, times, paid, inflow, fitted))
    needs = f"{periods} {step.name}s from about {records.opening:%d %B}"
    if not found:
        raise HydrogymError(
            f"the files cover no year{' in ' + years_text(wanted) if wanted else ''} whole. A year needs {needs}"
        )
    if skipped := set(wanted or sources.years) - {year for year, *_ in found}:
        sources.notes.append(f"left out, because a year needs {needs}: {years_text(skipped)}")
    lead_ins = records.lead_ins([times[0] for _, times, *_ in found])
    return [Year(*year, lead_in) for year, lead_in in zip(found, lead_ins, strict=True)]


def course_through(task: Task, years: Sequence[Year]) -> tuple[Course, list[str]]:
    """A path for each year, and notes. Each stage uses only what has come by then."""
    information, system, stages = task.information, task.system, task.stages
    price, inflow = np.stack([y.price for y in years], axis=1)[:, :, None], np.stack([y.inflow for y in years], axis=1)
    padding = ((0, 1) if system.inflow_first else (1, 0), (0, 0), (0, 0))
    inflow, reported = np.pad(inflow, padding), np.pad(inflow, padding, constant_values=np.nan)
    real, before = np.dstack([price, reported]), np.stack([year.lead_in for year in years], axis=1)
    real[0] = np.where(np.isnan(real[0]), before[-1], real[0])
    inferred = infer(task, np.concatenate([before[:-1], real]), len(before) - 1)
    price = np.where(np.isnan(price), inferred.taken[:, :, :1], price)

    seen = {"price": price, "inflow": reported, "spread": inferred.spread}
    if isinstance(information, ChainInformation):
        looks, beliefs = _likeliest_looks(information, inferred.belief)
        seen |= {
            name: np.einsum("tps,stc->tpc", inferred.belief, each) for name, each in information.expectations.items()
        }
        if isinstance(information, LaggedInformation):
            assert inferred.remembered is not None
            beliefs = np.dstack([beliefs, inferred.remembered])
            seen |= _from_memory(information, inferred.belief, inferred.remembered)
    else:
        looks, beliefs = np.repeat(np.arange(stages), len(years)), inferred.belief
    initial = np.array([system.initial if year.levels is None else year.levels[0] for year in years])
    paid = price[:-1] if system.spot else price[1:]
    tree = separate_paths(inflow, paid, system.terminal_value(price[-1]), system.state.with_levels(initial))
    seen = {name: np.concatenate(list(values)) for name, values in seen.items()}
    course = Course(information, tree, looks.ravel(), beliefs.reshape(tree.nodes, -1), tree.price, seen)
    return course, floor_notes(task, real, inferred.taken, f"in {years_text(year.number for year in years)}")


def _from_memory(chain: LaggedInformation, chances: Array, remembered: Array) -> dict[str, Array]:
    """The quantities that lags change, as `(stages, paths, reservoirs)`."""
    expected = [chain.expected_inflow(stage, *each) for stage, each in enumerate(zip(chances, remembered, strict=True))]
    return {"inflow": remembered[:, :, : chain.lags.rivers], "expected_inflow": np.array(expected)}


def _likeliest_looks(chain: ChainInformation, chances: Array) -> tuple[Array, Array]:
    """At each stage and on each path, with the belief within it."""
    looks, beliefs, path = [], [], np.arange(chances.shape[1])
    for stage, each in enumerate(chances):
        joint = chain.on_looks(stage, each)
        likeliest = joint.sum(axis=2).argmax(axis=1)
        looks.append(chain.look_starts[stage] + likeliest)
        beliefs.append(joint[path, likeliest] / joint[path, likeliest].sum(axis=1, keepdims=True))
    return np.array(looks), np.array(beliefs)
