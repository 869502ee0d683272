"""Split turbines and pumps into blocks of hours, so that a plant can earn the dear hours that a period's mean hides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.data.periods import Periods
from hydrogym.data.plant.plant import rounded
from hydrogym.model.system import OUTSIDE, System
from hydrogym.reading.steps import Step
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, warn
from hydrogym.support.validation import Source

_LOADS = np.linspace(0, 1, 11)  # the inflow, as a share of what the turbines pass
_NEARLY_ALL = 0.99
_RULES = {"shared_limits": "max_flow", "minimum_flows": "min_flow"}  # on several waterways, and their amounts


@dataclass(frozen=True, eq=False)
class Blocks:
    factors: Array  # (12, blocks): by calendar month, the mean price in each share of the hours over the period's
    movable: Mapping[str, float] = field(default_factory=dict)  # the share of a lake's water, where that is not all
    notes: Sequence[str] = ()

    @property
    def count(self) -> int:
        return self.factors.shape[1]


def fit_blocks(
    prices: pd.Series, fitted: pd.DatetimeIndex, step: Step, count: int, system: System, inflow: Array
) -> Blocks:
    """From the prices within the `fitted` periods, for equally likely inflows `(cases, reservoirs)`."""
    prices = prices.dropna()
    prices = prices[step.floor(prices.index).isin(fitted)]
    factors = _block_factors(prices, step, count)
    movable = _movable_shares(system, inflow * step.longest / step.hours, _swings(prices, step))
    notes = [
        f"a {step.name} is too long a step for the blocks of {lake!r}, which can hold back only about {share:.0%} of "
        "the water that it would move into the dear hours. Its blocks' gain is cut to that. The step `hour` gives "
        "the true figure"
        for lake, share in movable.items()
    ]
    for note in notes:
        warn(note)
    return Blocks(factors, movable, notes)


def _swings(prices: pd.Series, step: Step) -> Array:
    """For each of `_LOADS`, the store that it takes to turn an even inflow into full power in the dearest hours.

    It is a share of what the turbines pass in a period, on average over the periods.
    """
    periods = step.floor(prices.index)
    groups = prices.groupby(periods)
    rows = groups.transform("size").to_numpy()
    dearer = groups.rank(method="first", ascending=False).to_numpy() - 1
    swings = []
    for load in _LOADS:
        released = np.clip(load * rows - dearer, 0, 1)
        store = pd.Series((load - released) / rows).groupby(periods).cumsum().groupby(periods)
        swings.append((store.max() - store.min()).mean())
    return np.array(swings)


def _movable_shares(system: System, inflow: Array, swings: Array) -> dict[str, float]:
    """A mix of even running and full peaking needs that share of the store, and earns that share of the gain.

    Water that comes from another station without delay is in the dear hours already.
    """
    through, peaked, movable = np.maximum(inflow, 0), np.zeros(len(system.reservoirs)), {}
    for i in system.order:
        ways = np.flatnonzero((system.source == i) & (system.energy > 0))
        most = system.max_flow[ways].sum()
        passed = np.minimum(through[:, i], most)
        share = 0.0
        if passed.any():
            needed = most * np.interp(passed / most, _LOADS, swings).mean()
            share = min(peaked[i] / passed.mean() + system.capacity[i] / needed, 1.0) if needed else 1.0
            if share < _NEARLY_ALL:
                movable[system.reservoirs[i]] = float(share)
        gates = np.flatnonzero((system.source == i) & (system.energy == 0))
        for outlets, water in ((ways, passed), (gates, through[:, i] - passed)):
            for k in outlets[(system.target[outlets] != OUTSIDE) & (system.max_flow[outlets] > 0)]:
                flow = water * system.max_flow[k] / system.max_flow[outlets].sum()
                through[:, system.target[k]] += flow
                if system.energy[k] > 0:
                    peaked[system.target[k]] += share * flow.mean() * _in_step(system.travel_time[k], swings)
    return movable


def _in_step(travel_time: float, swings: Array) -> float:
    """The share of a peak that is still one after so many periods."""
    return max(1 - travel_time / (2 * swings.max() or 1), 0.0)


def _block_factors(prices: pd.Series, step: Step, blocks: int) -> Array:
    """Both means are summed over the periods of the same calendar month, so one period near zero does no harm."""
    sums = np.zeros((12, blocks))
    for start, within in prices.groupby(step.floor(prices.index)):
        if len(within) >= max(blocks, 2):
            earned = np.append(0, np.sort(within.to_numpy())[::-1].cumsum()) / len(within)
            at_edges = np.interp(np.linspace(0, 1, blocks + 1), np.linspace(0, 1, len(earned)), earned)
            sums[_month(start, step)] += np.diff(at_edges)
    if not sums.any():
        raise HydrogymError(
            f"{prices.name}: {blocks} blocks need at least {blocks} prices within a {step.name}, such as hourly ones"
        )
    sums[~sums.any(axis=1)] = sums.sum(axis=0)
    mean = sums.mean(axis=1, keepdims=True)
    swing = np.abs(sums - mean).mean(axis=1, keepdims=True)
    if len(flat := np.flatnonzero(mean <= 0) + 1):
        months = ", ".join(map(str, flat))
        warn(f"{prices.name}: the mean of month {months} is not positive, so its blocks are paid alike")
    if len(faded := np.flatnonzero((mean > 0) & (mean < swing)) + 1):
        months = ", ".join(map(str, faded))
        warn(
            f"{prices.name}: the mean of month {months} is small beside the swings within a "
            f"{step.name}, so its blocks get only a part of their gain. The step `hour` gives the true figure"
        )
    # A ratio to a mean near zero would be huge, and so would the pay at any ordinary price. So it fades out there.
    return 1 + (sums - mean) * mean.clip(0) / (np.maximum(mean, swing) ** 2 + 1e-300)


def _month(start: Any, step: Step) -> Any:
    return (start + pd.Timedelta(hours=step.hours / 2)).month - 1


def split_waterways(sections: dict[str, Any]) -> list[str]:
    """Turbines and pumps, and the gates that a limit or a minimum ties to them. Other gates can run evenly."""
    split = {way["name"] for way in sections["waterways"] if way["energy"]}
    groups = [set(rule["waterways"]) for key in _RULES for rule in sections.get(key, ())]
    while tied := [group for group in groups if group & split and not group <= split]:
        split = split.union(*tied)
    return [way["name"] for way in sections["waterways"] if way["name"] in split]


def require_no_split_ramp(sections: dict[str, Any], source: Source) -> None:
    split = set(split_waterways(sections))
    for row, ramp in enumerate(sections.get("ramps", ())):
        if split.intersection(ramp["waterways"]):
            cause = "does not go with blocks, between which a flow may jump. Use one block, and a shorter step"
            raise source.error(("ramps", row), cause)


def in_blocks(sections: dict[str, Any], fitted: Blocks, periods: Periods) -> dict[str, Any]:
    """A task's sections, with each of `split_waterways` as one waterway for each block, the dearest first.

    A shared limit or a minimum flow holds in every hour, and so each block has its own share of it.
    """
    split, blocks = set(split_waterways(sections)), fitted.count
    factors = fitted.factors[_month(periods.starts, periods.step)]

    def block_of(entry: dict[str, Any], amount: str, block: int) -> dict[str, Any]:
        name = {"name": f"{entry['name']}-{block + 1}"} if "name" in entry else {}
        return entry | name | {amount: np.divide(entry[amount], blocks).tolist()}

    def waterway(way: dict[str, Any], block: int) -> dict[str, Any]:
        movable = fitted.movable.get(way["from"], 1) if way["energy"] > 0 else 1
        factor = 1 + movable * (factors[:, block] - 1)
        paid = [rounded(value) for value in factor * way.get("price_factor", 1)]
        own = block_of(way, "max_flow", block)
        if "past_flows" in way:
            own["past_flows"] = np.divide(way["past_flows"], blocks).tolist()
        return own | ({"price_factor": paid} if way["energy"] else {})

    changed: dict[str, list[dict[str, Any]]] = {"waterways": []}
    for way in sections["waterways"]:
        changed["waterways"] += [waterway(way, block) for block in range(blocks)] if way["name"] in split else [way]
    for key, amount in _RULES.items():
        for rule in sections.get(key, ()):
            each_block = [
                block_of(rule, amount, block) | {"waterways": [f"{name}-{block + 1}" for name in rule["waterways"]]}
                for block in range(blocks)
            ]
            changed.setdefault(key, []).extend(each_block if split.intersection(rule["waterways"]) else [rule])
    return sections | changed
