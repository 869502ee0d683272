"""Move a fitted model's mean price onto a forward curve.

Each hour belongs to the shortest contract that covers it. A contract's own hours take the fitted seasonal shape, at the
height that gives all its hours the contract's price. A period's price is the mean of its hours.

The curve knows the history already, so that must not count as news. The task therefore starts from what the history
says of the factors or the states, and it is the mean from there that is moved.
"""

import copy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.data.evidence.evidence import Evidence
from hydrogym.data.fitting.chains.states import rounded_list
from hydrogym.data.fitting.inference import infer, river_columns
from hydrogym.data.fitting.known import allowing_for, known_figures
from hydrogym.data.fitting.plant_model import PlantModel
from hydrogym.data.fitting.seasons import Seasons
from hydrogym.data.periods import Clock, Periods
from hydrogym.model.process import marginals
from hydrogym.reading.sources import source_names
from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, warn
from hydrogym.support.text import Routine, counted
from hydrogym.support.validation import Source
from hydrogym.task.loading import build_task
from hydrogym.task.remainder import remainder
from hydrogym.task.task import Task

_LONG = 3  # periods, from which a contract is corrected for those that it shares with its neighbours
_ROUNDS = 12
_FRESH_DAYS = 7
_LEAST_SPREAD = 0.2  # of the model's, which prices keep where the curve nears zero or passes it


def following_the_curve(
    data: dict[str, Any], source: Source, model: PlantModel, evidence: Evidence, notes: list[str], open_ended: bool
) -> dict[str, Any]:
    """The sections `data`, with prices that follow the evidence's curve. If it is `open_ended`, as far as it goes."""
    contracts = evidence.contracts
    assert contracts is not None
    task = build_task(data, source, Path(), "task")
    periods = Periods.of(task)
    names = source_names(evidence.files.forward)
    end = contracts["end"].max()
    if open_ended and end <= periods.start:
        age = counted((periods.start - end).days, "day")
        notes.append(
            f"{names[0]}: is stale, and not used. Its last delivery ended {age} before {periods.start:%Y-%m-%d}"
        )
        return data
    begin = max(contracts["first"].min(), periods.start) if open_ended else periods.start
    if begin >= periods.end:
        notes.append(f"{names[0]}: is not used, since it starts on {begin:%Y-%m-%d}, after the horizon")
        return data

    traded = contracts.attrs.get("traded", pd.NaT)
    age_in_days = 0 if pd.isna(traded) else (periods.start - traded).days
    if open_ended and age_in_days > _FRESH_DAYS:
        notes.append(f"{names[0]}: is stale. Its last trade date is {traded:%Y-%m-%d}, {age_in_days} days old")
    seasons = model.process.seasons[None]
    curve = _forward_prices(contracts, seasons, model.process.clock, periods, open_ended)
    known = known_figures(task, evidence)
    data = _from_what_was_seen(data, task, known.real)
    task = build_task(data, source, Path(), "task")
    outlook = task
    if known.so_far is not None:
        figures, coming = allowing_for(known.so_far, task, known.real)
        inferred = infer(task, known.real[:, None], len(known.real) - 1)
        outlook = remainder(task, task.system.initial, figures, inferred, coming)
    if task.history and task.history.prices.seen[-1:] not in ([], [None]):
        curve[0] = np.nan  # the first price is a real one
    data["process"] = _on_the_curve(data["process"], outlook, curve, seasons.shift)
    data["history"]["forward"] = names
    notes.append(Routine(f"from {begin:%Y-%m-%d}, mean prices follow the forward curve and not the history"))
    if end < periods.end:
        notes.append(
            Routine(f"{names[0]}: from {end:%Y-%m-%d} on, prices keep the curve's last level and the fitted seasons")
        )
    return data


def _forward_prices(
    contracts: pd.DataFrame, seasons: Seasons, clock: Clock, periods: Periods, open_ended: bool
) -> Array:
    """(T,): the curve at the periods of `clock.price_times`.

    With `open_ended` it keeps its last level and the seasons beyond its end, and is NaN wherever else it has no price.
    """
    step, times = clock.step, clock.price_times(periods)
    span = pd.DatetimeIndex([min(contracts["first"].min(), times[0]), max(contracts["end"].max(), times[-1])])
    limits.require_at_most((span[1] - span[0]).days * 24, limits.HISTORY_PERIODS, "the forward curve's number of hours")
    edges = step.between(step.floor(span)[0], span[1] + pd.Timedelta(days=32))
    period = np.repeat(np.arange(len(edges)), step.lengths(edges).astype(int))  # of each hour
    first, end = ((contracts[key].dt.floor("h") - edges[0]) // pd.Timedelta(hours=1) for key in ("first", "end"))
    table = pd.DataFrame({"first": first, "end": np.maximum(end, first + 1), "price": contracts["price"]})
    table = table.groupby(["first", "end"], as_index=False).mean()
    table = table.iloc[np.argsort((table["end"] - table["first"]).to_numpy(), kind="stable")]
    spans, prices = [slice(*pair) for pair in zip(table["first"], table["end"], strict=True)], table["price"].to_numpy()
    usual = seasons.values(np.zeros(1), edges)[0]
    shape, aims = usual[period], prices.copy()
    long = [n for n, hours in enumerate(spans) if hours.stop - hours.start >= _LONG * step.hours]
    for _ in range(_ROUNDS if long else 1):
        hourly, used = _hourly(spans, aims, shape, seasons.shift)
        means = pd.Series(hourly).groupby(period).mean().to_numpy()
        for n in long:
            aims[n] += used[n] * (prices[n] - means[period[spans[n]]].mean())
    for n in np.flatnonzero(~used).tolist():
        if abs((implied := hourly[spans[n]].mean()) - prices[n]) > 0.01 * abs(prices[n]):
            day = edges[0] + pd.Timedelta(hours=spans[n].start)
            warn(f"the contract from {day:%Y-%m-%d} at {prices[n]:g} is not used: shorter ones give {implied:.4g}")

    if periods.first_share < 1:
        past = (periods.start - edges[0]) // pd.Timedelta(hours=1)
        first_period = period[past]
        means = means.copy()
        means[first_period] = pd.Series(hourly[past:][period[past:] == first_period]).mean()
    if open_ended:
        last = np.flatnonzero(np.isfinite(hourly))[-1]
        beyond = _moved(usual, shape[last], hourly[last], seasons.shift)
        means = np.where(np.arange(len(means)) > period[last], beyond, means)
        return means[edges.get_indexer(times)]
    curve = means[edges.get_indexer(times)]
    outside, beside = (-1, -2) if clock.spot else (0, 1)  # the one price that belongs to no period of the horizon
    if np.isnan(curve[outside]):
        curve[outside] = curve[beside]
    if np.isnan(curve).any():
        missing = times[:-1][np.isnan(curve[:-1])] if clock.spot else times[1:][np.isnan(curve[1:])]
        raise HydrogymError(
            f"the forward curve has no price for the {step.name} from {missing[0]:%Y-%m-%d}. It runs from "
            f"{contracts['first'].min():%Y-%m-%d} until {contracts['end'].max():%Y-%m-%d}. Change --start or --horizon"
        )
    return curve


def _moved(prices: Array, old: Array | float, new: Array | float, shift: float | None) -> Array:
    """So that the price `old` becomes `new`. Their spread follows its height above -`shift`, or stays without one."""
    if shift is None:
        return prices + new - old
    ratio = (new + shift) / np.where(old + shift > 0, old + shift, np.inf)
    return new + (prices - old) * np.maximum(ratio, _LEAST_SPREAD)


def _hourly(spans: list[slice], prices: Array, shape: Array, shift: float | None) -> tuple[Array, Array]:
    """The price of each hour, and which contracts had hours of their own."""
    hourly, used = np.full(len(shape), np.nan), np.zeros(len(spans), dtype=bool)
    for n, hours in enumerate(spans):
        own = np.isnan(hourly[hours])
        if own.any():
            level, pattern = (prices[n] * len(own) - np.nansum(hourly[hours])) / own.sum(), shape[hours][own]
            hourly[hours][own] = _moved(pattern, pattern.mean(), level, shift)
            used[n] = True
    return hourly, used


def _from_what_was_seen(data: dict[str, Any], task: Task, real: Array) -> dict[str, Any]:
    """`data`, which states `task`, starting after `real: (stages up to the first, series)`, which it records."""
    data, columns = copy.deepcopy(data), river_columns(task)
    history = data["history"]
    origins = {0: history["prices"]} | {column: history["inflows"][name] for name, column in columns.items()}
    for column, origin in origins.items():
        known = np.flatnonzero(np.isfinite(real[:, column]))
        if len(known):
            origin["seen"] = [None if np.isnan(x) else x for x in rounded_list(real[known[0] :, column], 7)]
    if not any("seen" in origin for origin in origins.values()):
        return data

    inferred = infer(task, real[:, None], len(real) - 1)
    belief, spread, taken = (table[0, 0] for table in (inferred.belief, inferred.spread, inferred.taken))
    if "factors" in data["process"]:  # in full, since rounding would make what is known exactly a little uncertain
        data["process"]["factors"]["start"] = {"mean": belief.tolist(), "covariance": spread.tolist()}
        return data
    # The first time gets a state of its own, which nothing leads back to.
    chain, today = data["process"]["markov"], np.where(np.isnan(real[-1]), taken, real[-1])
    state = copy.deepcopy(chain["states"][belief.argmax()])
    state["price"][:1] = rounded_list(today[:1], 7)
    for name, inflow in state.get("inflow", {}).items() if task.system.inflow_first else ():
        inflow[:1] = rounded_list(today[[columns[name]]], 7)
    rows = [*chain["transition"], rounded_list(belief @ np.array(chain["transition"]), 9)]
    chain |= {"start": [0] * len(belief) + [1], "transition": [[*row, 0] for row in rows]}
    chain["states"].append(state)
    for origin in origins.values():
        origin["seasons"]["loading"].append(0.0)
    return data


def _on_the_curve(section: dict[str, Any], task: Task, curve: Array, shift: float | None) -> dict[str, Any]:
    """A `process` section, with each time's prices moved so that their mean in `task` is the curve's."""
    section = copy.deepcopy(section)  # which keeps the lists that states share as one
    mean = (marginals(task.process) * task.process.price[:, :, 0]).sum(axis=0)
    curve = np.where(np.isnan(curve), mean, curve)
    if "factors" in section:
        in_proportion = shift is not None
        if in_proportion and curve.min() <= 0:
            raise HydrogymError(
                f"the forward curve falls to {curve.min():.4g} at time {curve.argmin() + 1}, which factors fitted to "
                "positive prices cannot reach. Use --model chain"
            )
        series = section["factors"]["price"]
        series["mean"] = rounded_list(series["mean"] + (np.log(curve / mean) if in_proportion else curve - mean), 7)
        return section
    for row in {id(state["price"]): state["price"] for state in section["markov"]["states"]}.values():
        row[:] = rounded_list(_moved(np.array(row), mean, curve, shift), 6)
    return section
