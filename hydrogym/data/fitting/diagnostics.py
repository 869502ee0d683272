"""How a fitted model compares with the history that it was fitted to."""

import numpy as np
import pandas as pd

from hydrogym.data.fitting.chains.model import Model
from hydrogym.data.fitting.factors import FittedFactors
from hydrogym.data.fitting.unseen import Fitting, forecast_errors
from hydrogym.support.errors import warn

REPLICAS = 30
_FAR_SHARE, _FAR_CORRELATION = 0.25, 0.15
_RARE = 2.5  # standard deviations between runs. With a table of many rows, 2 would often be passed by chance
_MOST_PERIODS = 30_000  # the latest ones
_QUARTERS = ("January to March", "April to June", "July to September", "October to December")


def compare(model: Model | FittedFactors, fitting: Fitting, price: pd.Series, inflows: pd.DataFrame) -> pd.DataFrame:
    """Each statistic of the history, beside its mean over runs of the model through the same dates."""
    step, lag = model.clock.step, model.clock.inflow_lag
    histories: dict[str | None, pd.Series] = {None: price} | {name: inflows[name] for name in inflows}
    histories = {
        river: series.dropna().iloc[-_MOST_PERIODS:].asfreq(step.frequency) for river, series in histories.items()
    }
    times = pd.DatetimeIndex(np.unique(np.concatenate([series.index for series in histories.values()])))
    path = model.run(len(times) + 2, REPLICAS)

    frames = {}  # the history in column 0, and the runs after it
    for river, series in histories.items():
        at = times.get_indexer(series.index) + 1
        runs = model.along(river, series.index, path[at if river is None else at + lag])
        frames[river] = pd.DataFrame(np.column_stack([series, runs]), series.index).where(series.notna(), axis=0)
    forecast_statistic, errors = forecast_errors(model, fitting, price, inflows, REPLICAS)
    rows: dict[tuple[str, str], pd.Series] = {}
    for river, frame in frames.items():
        figures = {f"mean, {_QUARTERS[q - 1]}": row for q, row in frame.groupby(frame.index.quarter).mean().iterrows()}
        figures |= {"standard deviation": frame.std(), "autocorrelation": correlation(frame, frame.shift())}
        if river is not None:
            figures["correlation with the price"] = correlation(frame, frames[None].reindex(frame.index))
        for other in list(frames)[1 : list(frames).index(river)]:
            figures[f"correlation with {other}"] = correlation(frame, frames[other].reindex(frame.index))
        years = frame.groupby(frame.index.year)
        whole = years.mean()[years.count()[0] * step.hours > 8400]
        figures["spread of yearly totals, % of their mean"] = 100 * whole.std() / whole.mean().abs()
        if river in errors:
            figures[forecast_statistic] = errors[river]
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


def warn_where_far_off(comparison: pd.DataFrame) -> None:
    """History is one run, so a difference counts only if the model's own runs rarely differ as much."""
    far = []
    for (series, statistic), history, model, stderr in comparison.itertuples():
        if statistic.startswith("error"):  # that of an earlier model, which is not the one to warn of
            continue
        spreads = comparison.loc[series].filter(like="standard deviation", axis=0)["history"]
        size = max(abs(history), spreads.max() if statistic.startswith("mean") and len(spreads) else 0)
        allowed = _FAR_CORRELATION if "correlation" in statistic else _FAR_SHARE * size
        chance = _RARE * stderr * REPLICAS**0.5
        if "totals" in statistic and model > 0:  # the sampling error of a spread grows with it, and either may be true
            chance *= max(history / model, 1)
        if abs(model - history) > max(allowed, chance) and size > 1e-9:
            far.append(f"{series}, {statistic}: {model:.3g} against {history:.3g}")
    if far:
        warn(f"the model is far from the data in {'; '.join(far[:6])}" + f"; and {len(far) - 6} more" * (len(far) > 6))
