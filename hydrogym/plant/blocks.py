"""Split turbines and pumps into blocks of hours, so that a plant can earn the dear hours that a period's mean hides."""

from typing import Any

import numpy as np
import pandas as pd

from hydrogym.plant.plant import rounded
from hydrogym.reading.steps import Step
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, warn


def block_factors(
    prices: pd.Series, fitted: pd.DatetimeIndex, step: Step, blocks: int, times: pd.DatetimeIndex
) -> Array:
    """(len(times), blocks): the mean price in each share of a period's hours, dearest first, over the period's mean.

    Both are summed over the `fitted` periods of the same calendar month, so a mean near zero does no harm.
    """
    prices = prices.dropna()
    sums = np.zeros((12, blocks))
    for start, within in prices.groupby(step.floor(prices.index)):
        if len(within) >= max(blocks, 2) and start in fitted:
            earned = np.append(0, np.sort(within.to_numpy())[::-1].cumsum()) / len(within)
            at_edges = np.interp(np.linspace(0, 1, blocks + 1), np.linspace(0, 1, len(earned)), earned)
            sums[_month(start, step)] += np.diff(at_edges)
    if not sums.any():
        raise HydrogymError(
            f"{prices.name}: {blocks} blocks need at least {blocks} prices within a {step.name}, such as hourly ones"
        )
    sums[~sums.any(axis=1)] = sums.sum(axis=0)
    if (flat := sums.sum(axis=1) <= 0).any():
        warn(f"{prices.name}: the mean of month {flat.argmax() + 1} is not positive, so its blocks are paid alike")
        sums[flat] = 1
    return (sums / sums.mean(axis=1, keepdims=True))[_month(times, step)]


def _month(start: Any, step: Step) -> Any:
    return (start + pd.Timedelta(hours=step.hours / 2)).month - 1


def in_blocks(sections: dict[str, Any], factors: Array) -> dict[str, Any]:
    """A task's sections, with each turbine and pump as one waterway for each column of `factors`."""
    blocks, waterways, parts = factors.shape[1], [], {}
    for way in sections["waterways"]:
        split = [
            way
            | {"name": f"{way['name']}-{block}", "max_flow": way["max_flow"] / blocks}
            | {"price_factor": [rounded(value) for value in column * way.get("price_factor", 1)]}
            for block, column in enumerate(factors.T, start=1)
        ]
        waterways += split if way["energy"] else [way]
        parts[way["name"]] = [each["name"] for each in (split if way["energy"] else [way])]

    def over_all_blocks(rule: dict[str, Any]) -> dict[str, Any]:
        return rule | {"waterways": [part for name in rule["waterways"] for part in parts[name]]}

    shared = []
    for limit in sections.get("shared_limits", ()):  # it holds in every hour, and so in each block
        split_ways = [parts[name] for name in limit["waterways"] if len(parts[name]) > 1]
        shared += [
            {"waterways": list(names), "max_flow": limit["max_flow"] / blocks}
            for names in zip(*split_ways, strict=True)
        ]
        shared += [over_all_blocks(limit)] * (len(split_ways) < len(limit["waterways"]))
    changed = {
        "waterways": waterways,
        "shared_limits": shared,
        "minimum_flows": [over_all_blocks(rule) for rule in sections.get("minimum_flows", ())],
    }
    return sections | {key: value for key, value in changed.items() if value}
