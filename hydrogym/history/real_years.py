"""Real years as a course that policies can be played over."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.fitting.chain import Clock
from hydrogym.information.base import Course
from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation
from hydrogym.model.process import marginals
from hydrogym.model.tree import separate_paths
from hydrogym.reading.options import Reading
from hydrogym.reading.resampling import Years, parse_years, years_text
from hydrogym.reading.sources import Sources, timestamp
from hydrogym.reading.steps import Step, step_named
from hydrogym.reading.timeline import week_starts
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.task import Task


@dataclass(frozen=True, eq=False)
class Past:
    course: Course  # a path for each year
    years: list[int]
    fitted: list[bool | None]
    notes: list[str]


def real_years(
    task: Task,
    prices: Any,
    inflows: Any,
    years: Years,
    price_column: str | None,
    inflow_column: str | None,
    reading: Reading | None,
    first: Any,
) -> Past:
    information, system, history, periods = task.information, task.system, task.history, task.stages - 1
    if (
        not isinstance(information, ChainInformation | FactorInformation)
        or task.sees
        or task.process.price.shape[2] > 1
    ):
        raise HydrogymError(
            f"{task.name}: a backtest needs a chain or factors, with one price, no delays and no visible signals"
        )
    if history is None:
        raise HydrogymError(
            f"{task.name}: has no `history` section, which ties its times to the calendar. `hydrogym fit` writes one"
        )
    clock, wanted = Clock(step_named(history.step), system.spot, system.inflow_first), parse_years(years)
    opening = clock.step.floor(pd.DatetimeIndex([history.start]))[0]
    windows = {year: _start_in(year, opening, clock.step) for year in wanted or range(1800, 2150)}
    sources = Sources(clock.step, None, reading or Reading(), timestamp(first, "`first`"), whole_ends=False)
    if wanted:  # only the periods that these years need, so that a gap elsewhere is no obstacle
        sources.years = sorted(
            {int(y) for start in windows.values() for y in clock.step.years(clock.price_times(start, periods))}
        )
    price = sources.series(prices, price_column or history.prices.column, "price", "prices")
    sources.years = sources.years or sorted(set(clock.step.years(price.index)))
    rivers = sources.inflows(inflows, {name: (r.column, r.file) for name, r in history.inflows.items()}, inflow_column)

    found, dated = {}, []
    for year, start in windows.items():
        if not price.index[0].year - 1 <= year <= price.index[-1].year + 1:
            continue
        times, inflow = clock.inflow_times(start, periods), np.zeros((periods, len(system.reservoirs)))
        for name, river in history.inflows.items():
            inflow[:, system.reservoirs.index(name)] = (
                rivers[name].reindex(times) * clock.step.lengths(times) * river.water_per_hour
            )
        paid = price.reindex(clock.price_times(start, periods)).to_numpy(copy=True)
        outside = -1 if system.spot else 0  # the one price that belongs to no period of the horizon
        if np.isfinite(np.delete(paid, outside)).all() and np.isfinite(inflow).all():
            if np.isnan(paid[outside]):
                paid[outside] = paid[-2] if system.spot else marginals(task.process)[:, 0] @ task.process.price[:, 0, 0]
                stand_in = "after it, so its last" if system.spot else "before it, so the model's mean"
                sources.notes.append(f"{year}: there is no price for the {clock.step.name} {stand_in} stands in")
            found[year] = paid, inflow
            dated.append(clock.step.years(times))
    needs = f"{periods} {clock.step.name}s from about {opening:%d %B}"
    if not found:
        raise HydrogymError(
            f"the files cover no year{' in ' + years_text(wanted) if wanted else ''} whole. A year needs {needs}"
        )
    if skipped := set(wanted or sources.years) - set(found):
        sources.notes.append(f"left out, because a year needs {needs}: {years_text(skipped)}")

    origins = [parse_years(origin.years) for origin in (history.prices, *history.inflows.values()) if origin.years]
    used = [year for origin in origins for year in origin or ()]
    fitted = [bool(span.isin(used).any()) if origins else None for span in dated]
    price_table, inflow_table = (np.stack(tables, axis=1) for tables in zip(*found.values(), strict=True))
    return Past(_course(information, price_table[:, :, None], inflow_table), list(found), fitted, sources.notes)


def _start_in(year: int, opening: pd.Timestamp, step: Step) -> pd.Timestamp:
    """The same month, ISO week or date in another year. A date moves to the nearest one on the same weekday."""
    if step.name == "week":
        return week_starts(pd.DatetimeIndex([f"{year}-01-01"]), np.array(opening.week))[0]
    day = opening + pd.DateOffset(years=year - opening.year)
    return day if step.name == "month" else day + pd.Timedelta(days=(opening.weekday() - day.weekday() + 3) % 7 - 3)


def _course(information: ChainInformation | FactorInformation, price: Array, inflow: Array) -> Course:
    """`price: (T, years, 1)` and `inflow: (T - 1, years, reservoirs)`. Each stage uses only what has come by then."""
    system, stages, years = information.system, *price.shape[:2]
    padding = ((0, 1) if system.inflow_first else (1, 0), (0, 0), (0, 0))
    inflow, reported = np.pad(inflow, padding), np.pad(inflow, padding, constant_values=np.nan)
    if isinstance(information, ChainInformation):
        looks, beliefs = _nearest_states(information, price, inflow)
    else:
        looks = np.repeat(np.arange(stages), years)
        beliefs = information.filtered(np.dstack([price, reported])).reshape(stages * years, -1)
    tree = separate_paths(
        inflow, price[:-1] if system.spot else price[1:], system.terminal_value(price[-1]), system.initial
    )
    seen = {"price": price.reshape(-1, 1), "inflow": reported.reshape(stages * years, -1)}
    return Course(information, tree, looks, beliefs, tree.price, seen)


def _nearest_states(chain: ChainInformation, price: Array, inflow: Array) -> tuple[Array, Array]:
    """The look and the belief at each node."""
    stages, years = price.shape[:2]
    prior, looks, beliefs = marginals(chain.process), [], []
    predicted = np.tile(chain.process.start, (years, 1))
    for stage in range(stages):
        states = chain.members[chain.looks_at(stage), 0]
        distance = np.zeros((years, len(states)))
        for real, model in (
            (price, chain.process.price),
            (inflow, chain.inflow),
        ):  # the price and the inflow count alike
            levels = model[states, stage]
            distance += ((real[stage][:, None] - levels) ** 2).sum(axis=2) / (levels.var(axis=0).sum() or np.inf)
        looks.append(chain.look_starts[stage] + distance.argmin(axis=1))
        # History can make a jump that the model rules out. The belief then starts afresh.
        joint = chain.observe(predicted + 1e-9 * prior[:, stage] + 1e-300, looks[-1])
        beliefs.append(joint / joint.sum(axis=1, keepdims=True))
        predicted = chain.predict(stage, looks[-1], beliefs[-1])
    return np.concatenate(looks), np.concatenate(beliefs)
