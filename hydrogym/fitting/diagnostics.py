"""How a fitted chain compares with the history that it was fitted to."""

import numpy as np
import pandas as pd

from hydrogym.fitting.chain import Model, States
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream

REPLICAS = 30
_MOST_PERIODS = 30_000  # the latest ones
_QUARTERS = ("January to March", "April to June", "July to September", "October to December")


def simulate(states: States, periods: int, copies: int = REPLICAS) -> Array:
    """(periods, copies): the states of independent runs of the stationary chain."""
    uniform, cumulative = stream("fitted model").random((periods, copies, 1)), states.transition.cumsum(axis=1)
    path, onward = np.empty((periods, copies), dtype=np.int64), states.steady.cumsum()[None]
    for period in range(periods):
        path[period] = (onward > uniform[period] * onward[:, -1:]).argmax(axis=1)
        onward = cumulative[path[period]]
    return path


def compare(model: Model, price: pd.Series, inflows: pd.DataFrame) -> pd.DataFrame:
    """Each statistic of the history, beside its mean over runs of the chain through the same dates."""
    step, lag = model.clock.step, model.clock.inflow_lag
    histories: dict[str | None, pd.Series] = {None: price} | {name: inflows[name] for name in inflows}
    histories = {
        river: series.dropna().iloc[-_MOST_PERIODS:].asfreq(step.frequency) for river, series in histories.items()
    }
    times = pd.DatetimeIndex(np.unique(np.concatenate([series.index for series in histories.values()])))
    path = simulate(model.states, len(times) + 2)

    frames = {}  # the history in column 0, and the runs after it
    for river, series in histories.items():
        at = times.get_indexer(series.index) + 1
        level = model.states.price_level[path[at]] if river is None else model.states.inflow_level[path[at + lag]]
        runs = model.values(river, series.index)[level, np.arange(len(series))[:, None]]
        frames[river] = pd.DataFrame(np.column_stack([series, runs]), series.index).where(series.notna(), axis=0)
    rows: dict[tuple[str, str], pd.Series] = {}
    for river, frame in frames.items():
        figures = {f"mean, {_QUARTERS[q - 1]}": row for q, row in frame.groupby(frame.index.quarter).mean().iterrows()}
        figures |= {"standard deviation": frame.std(), "autocorrelation": correlation(frame, frame.shift())}
        if river is not None:
            figures["correlation with the price"] = correlation(frame, frames[None].reindex(frame.index))
        years = frame.groupby(frame.index.year)
        whole = years.mean()[years.count()[0] * step.hours > 8400]
        figures["spread of yearly totals, % of their mean"] = 100 * whole.std() / whole.mean().abs()
        rows |= {("price" if river is None else f"inflow to {river}", name): row for name, row in figures.items()}
    return table(rows)


def correlation(one: pd.DataFrame, other: pd.DataFrame) -> pd.Series:
    both = one.notna() & other.notna()
    one, other = one[both] - one[both].mean(), other[both] - other[both].mean()
    return (one * other).sum() / np.sqrt((one**2).sum() * (other**2).sum())


def table(rows: dict[tuple[str, str], pd.Series]) -> pd.DataFrame:
    """From a series for each statistic, with the history's first."""
    values = pd.DataFrame(rows).T.replace([np.inf, -np.inf], np.nan).rename_axis(["series", "statistic"])
    runs = values.iloc[:, 1:]
    return pd.DataFrame({"history": values.iloc[:, 0], "model": runs.mean(axis=1), "stderr": runs.sem(axis=1)}).dropna()
