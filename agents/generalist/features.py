"""What the network is given of a lake's row. All is scaled so that a lake looks the same in a river of any size."""

from typing import Any, NamedTuple

import numpy as np

from agents.generalist.graph import Graph
from hydrogym.model.system import OUTSIDE
from hydrogym.rivers.rows import WINDOWS, entries_of
from hydrogym.support.arrays import Array

FEATURES, GAUGES = 84, 32
_LENGTHS = np.diff(WINDOWS).astype(np.float32)
_STARTS = WINDOWS[:-1].astype(np.float32)
_NEARNESS = 1 / (1 + _STARTS / 13)  # the weight of a window's periods in the price to come
_LEAST_SPREAD = 0.03
_LEAST_OUTLET = 0.5  # mean flows
_DRY = 0.5  # of the expected inflow


class Inputs(NamedTuple):
    """All that the levels do not change, as (lakes, times, ...).

    A *gauge* is tanh(offset + by_level x the lake's level + by_stock x the water in it and above it).
    """

    features: Any
    offset: Any  # by gauge, like the next two
    by_level: Any
    by_stock: Any
    price_to_come: Any
    price_spread: Any  # over time and by chance


def inputs_of(graph: Graph, rows: Array) -> Inputs:
    """From `rows: (lakes, times, entries)`."""

    def entry(name: str) -> Array:
        return np.atleast_3d(rows[:, :, entries_of(name)])

    left = np.maximum(entry("time_left") * np.float32(WINDOWS[-1]), 1)  # the final observation is like the last week's
    periods = np.clip(left - _STARTS, 0, _LENGTHS)  # of each window, before the end
    weight = periods * _NEARNESS
    weight /= weight.sum(axis=2, keepdims=True)
    price = entry("price")
    to_come = (weight * price).sum(axis=2, keepdims=True)
    variance = (weight * (price - to_come) ** 2).sum(axis=2, keepdims=True) + entry("price_spread") ** 2
    spread = np.sqrt(variance + _LEAST_SPREAD**2)

    energy, step, energy_below, mean_flow = map(_each, (graph.energy, graph.step, graph.energy_below, graph.mean_flow))
    is_fed_on = _each(graph.below != OUTSIDE)
    through = _with_those_above(graph, entry("inflow"))
    outlet = np.maximum(entry("plant"), np.where(energy > 0, _LEAST_OUTLET, 4 * _LEAST_OUTLET).astype(np.float32))
    end_value = entry("end_value")
    end_step = end_value[:, :, 1:2] - is_fed_on * end_value[graph.below, :, 1:2]
    features = [
        _squashed((price - to_come) / spread),
        _squashed((end_value / energy_below - to_come) / spread),
        _squashed((end_step - energy * to_come) / (step * spread)),
        np.log(spread / 0.25),
        np.tanh(to_come / spread / 8),
        entry("price_spread") / spread,
        np.tanh(entry("price_skew") / 3),
        *map(entry, ("price_persistence", "price_memory", "inflow_persistence", "correlation")),
        np.tanh(entry("inflow_spread")) * 2 - 1,
        *(np.exp(-left / horizon) for horizon in (1.5, 6, 25)),
        np.tanh(np.log(entry("storage") / 3) / 3) * 2,
        np.tanh(np.log(_each(graph.capacity_above) / mean_flow / 5) / 3) * 2,
        np.tanh(np.log(outlet / 2)) * 2,
        np.tanh(entry("gate") / 3),
        energy,
        energy / energy_below,
        np.tanh(energy / _LEAST_SPREAD),
        is_fed_on,
        is_fed_on * mean_flow / mean_flow[graph.below],
        entry("decides_first"),
        entry("bypass"),
        np.tanh(entry("min_flow_cost") / energy_below / 4) * 2,
        np.tanh(entry("min_level_cost") / energy_below) * 2,
        _squashed(2 * through / outlet - 1),
        _squashed(entry("inflow")[:, :, ::2]),
        2 - 2 * entry("availability").clip(max=1),
        _squashed(3 * entry("min_flow")),
        2 * entry("min_level"),
        3 - 3 * entry("max_level")[:, :, ::2],
    ]
    elapsed = periods.cumsum(axis=2)
    totals = _Totals(
        periods=elapsed,
        inflow=(periods * through).cumsum(axis=2),
        outlet=(periods * outlet * np.maximum(entry("availability"), 0.1)).cumsum(axis=2),
        min_flow=(periods * entry("min_flow")).cumsum(axis=2),
    )
    gauges = _gauges(graph, totals, entry("storage") * entry("min_level"), entry("storage") * entry("max_level"))
    offset, by_level, by_stock = (_joined(rows, part) for part in gauges)
    return Inputs(_joined(rows, features), offset, by_level, by_stock, to_come[..., 0], spread[..., 0])


class _Totals(NamedTuple):
    """From now to each window's end, in mean flows."""

    periods: Array
    inflow: Array
    outlet: Array  # what the plant can pass
    min_flow: Array


def _gauges(graph: Graph, totals: _Totals, min_level: Array, max_level: Array) -> tuple[list[Array], ...]:
    """The offsets and the two factors. They tell how hard the plant must and may run, and how a drought would go."""
    mean_flow = _each(graph.mean_flow)
    some = np.s_[:, :, ::2]
    others = np.s_[:, :, 1::2]
    outlet = totals.outlet[some]
    dry_spell = 2 * np.sqrt(totals.periods[others])
    dry_inflow = (_DRY * totals.inflow - totals.min_flow)[others]

    def of_store(lowest: Array, highest: Array, capacity: Array) -> list[tuple[Array, Array]]:
        """Each gauge is (the water in mean flows + the first) / the second."""
        half = capacity / mean_flow / 2
        return [
            ((totals.inflow - highest)[some] - 0.5 * outlet, outlet),
            ((totals.inflow - lowest)[some] - 0.8 * outlet, 1.5 * outlet),
            (dry_inflow - lowest[others], dry_spell),
            (-half, half),
            (-half, half / 4 + 1),
        ]

    own = of_store(min_level, max_level, _each(graph.capacity))
    above = of_store(
        _with_those_above(graph, min_level), _with_those_above(graph, max_level), _each(graph.capacity_above)
    )
    factors = [1 / (unit * mean_flow) for _, unit in own + above]
    zeros = [0 * factor for factor in factors]
    offsets = [shift / unit for shift, unit in own + above]
    return offsets, factors[: len(own)] + zeros[len(own) :], zeros[: len(own)] + factors[len(own) :]


def _each(of_lakes: Array) -> Array:
    return of_lakes.astype(np.float32)[:, None, None]


def _with_those_above(graph: Graph, water: Array) -> Array:
    """In each lake's mean flows, like `water: (lakes, times, windows)`."""
    mean_flow = _each(graph.mean_flow)
    return (graph.catchment @ (water * mean_flow).reshape(len(water), -1)).reshape(water.shape) / mean_flow


def _squashed(figures: Array) -> Array:
    return figures / np.sqrt(1 + figures * figures / 16)


def _joined(rows: Array, parts: list[Array]) -> Array:
    return np.concatenate([np.broadcast_to(part, (*rows.shape[:2], part.shape[2])) for part in parts], axis=2)
