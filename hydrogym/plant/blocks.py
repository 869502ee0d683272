"""Split turbines and pumps into blocks of hours, so that a plant can earn the dear hours that a period's mean hides."""

from typing import Any

import numpy as np
import pandas as pd

from hydrogym.plant.plant import rounded
from hydrogym.reading.steps import Step
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, warn
from hydrogym.support.validation import Source

_RULES = {"shared_limits": "max_flow", "minimum_flows": "min_flow"}  # on several waterways, and their amounts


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


def in_blocks(sections: dict[str, Any], factors: Array) -> dict[str, Any]:
    """A task's sections, with each of `split_waterways` as one waterway for each column of `factors`.

    A shared limit or a minimum flow holds in every hour, and so each block has its own share of it.
    """
    split, blocks = set(split_waterways(sections)), factors.shape[1]

    def block_of(entry: dict[str, Any], amount: str, block: int) -> dict[str, Any]:
        name = {"name": f"{entry['name']}-{block + 1}"} if "name" in entry else {}
        return entry | name | {amount: np.divide(entry[amount], blocks).tolist()}

    def waterway(way: dict[str, Any], block: int) -> dict[str, Any]:
        paid = [rounded(value) for value in factors[:, block] * way.get("price_factor", 1)]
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
