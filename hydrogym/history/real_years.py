"""Real years as a course that policies can be played over."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrogym.history.records import Records
from hydrogym.information.base import Course
from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation
from hydrogym.model.process import marginals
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
    levels: Array | None = None  # (T, reservoirs): the real ones


def require_playable(task: Task) -> None:
    filters = isinstance(task.information, ChainInformation | FactorInformation)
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
            found.append(Year(year, times, paid, inflow, fitted))
    needs = f"{periods} {step.name}s from about {records.opening:%d %B}"
    if not found:
        raise HydrogymError(
            f"the files cover no year{' in ' + years_text(wanted) if wanted else ''} whole. A year needs {needs}"
        )
    if skipped := set(wanted or sources.years) - {year.number for year in found}:
        sources.notes.append(f"left out, because a year needs {needs}: {years_text(skipped)}")
    return found


def course_through(task: Task, years: Sequence[Year]) -> Course:
    """A path for each year. Each stage uses only what has come by then."""
    information, system, stages = task.information, task.system, task.stages
    price, inflow = np.stack([y.price for y in years], axis=1)[:, :, None], np.stack([y.inflow for y in years], axis=1)
    price[np.isnan(price)] = marginals(task.process)[:, 0] @ task.process.price[:, 0, 0]
    padding = ((0, 1) if system.inflow_first else (1, 0), (0, 0), (0, 0))
    inflow, reported = np.pad(inflow, padding), np.pad(inflow, padding, constant_values=np.nan)
    if isinstance(information, ChainInformation):
        looks, beliefs = information.filtered(np.dstack([price, reported]))
    else:
        assert isinstance(information, FactorInformation)
        looks, beliefs = np.repeat(np.arange(stages), len(years)), information.filtered(np.dstack([price, reported]))
    initial = np.array([system.initial if year.levels is None else year.levels[0] for year in years])
    tree = separate_paths(inflow, price[:-1] if system.spot else price[1:], system.terminal_value(price[-1]), initial)
    seen = {"price": price.reshape(-1, 1), "inflow": reported.reshape(tree.nodes, -1)}
    return Course(information, tree, looks.ravel(), beliefs.reshape(tree.nodes, -1), tree.price, seen)
