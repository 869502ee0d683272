"""The states of a fitted chain, how they move, and their place in a task file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hydrogym.data.fitting.chains.dynamics import Dynamics, grid, level_transition, stationary, transition_matrix
from hydrogym.data.fitting.chains.rivers import MOST_PATTERNS, Rivers
from hydrogym.information.real.ladders import RUNG
from hydrogym.model.process import MarkovChain
from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream

Shape = tuple[int, int, int]  # regimes, price levels, inflow levels


class States:
    """Each is a regime, a level of the price's slow part, a level of the wetness, and a pattern of the rivers.

    States that have the same price, or the same inflows, share a *row* of figures.
    """

    def __init__(self, dynamics: Dynamics, shape: Shape, rivers: Rivers) -> None:
        regimes, price_levels, inflow_levels = shape
        self.dynamics = dynamics
        self.rivers = rivers
        self.sizes = (*shape, len(rivers.patterns))
        common = transition_matrix(dynamics, price_levels, level_transition(dynamics.inflow_persistence, inflow_levels))
        self.transition = np.kron(common, rivers.pattern_transition)
        self.steady = np.repeat(stationary(common), len(rivers.patterns)) / len(rivers.patterns)
        regime, price_level, inflow_level, pattern = np.indices(self.sizes).reshape(4, -1)
        indices = {"regime": regime, RUNG: price_level, "pattern": pattern}
        self.signals = {name: index for name, index in indices.items() if index.any()}

        price = grid(price_levels)[price_level] + dynamics.passing_inflow_effect * grid(inflow_levels)[inflow_level]
        price += np.broadcast_to(dynamics.regime_swing, regimes)[regime]
        self.price_anomalies, self.price_row = np.unique(price, return_inverse=True)
        self.inflow_anomalies = rivers.anomalies(grid(inflow_levels))  # (rows, rivers)
        self.inflow_row = inflow_level * len(rivers.patterns) + pattern
        self.price_chances = np.bincount(self.price_row, self.steady)
        self.inflow_chances = np.bincount(self.inflow_row, self.steady)

    @property
    def anomalies(self) -> Array:
        """(states, 1 + rivers): the standardised price and inflows."""
        return np.column_stack([self.price_anomalies[self.price_row], self.inflow_anomalies[self.inflow_row]])

    def simulate(self, periods: int, copies: int) -> Array:
        """(periods, copies): the states of independent runs of the stationary chain."""
        uniform = stream("fitted model").random((periods, copies, 1))
        cumulative = self.transition.cumsum(axis=1)
        path = np.empty((periods, copies), dtype=np.int64)
        onward = self.steady.cumsum()[None]
        for period in range(periods):
            path[period] = (onward > uniform[period] * onward[:, -1:]).argmax(axis=1)
            onward = cumulative[path[period]]
        return path

    def markov_section(
        self, price: Array | Mapping[str, Array], inflow: Mapping[str, Array], inflow_first: bool
    ) -> dict[str, Any]:
        """The `markov` section of a task file, from tables of (rows, times)."""
        inflow_levels = self.sizes[2]
        first = self.steady
        if not inflow_first:
            # The inflow before the start is not shown, and would be a hidden state if it were uncertain.
            first = np.zeros(self.sizes)
            first[:, :, (inflow_levels - 1) // 2] = self.steady.reshape(self.sizes).sum(axis=2)

        def by_row(tables: Array | Mapping[str, Array], rows: int) -> list[Any]:
            if isinstance(tables, Mapping):
                return [{name: rounded_list(table[row]) for name, table in tables.items()} for row in range(rows)]
            return [rounded_list(row) for row in tables]

        # States with one row share one list, which a task file then holds once.
        prices = by_row(price, len(self.price_chances))
        inflows = by_row(inflow, len(self.inflow_chances))
        states = []
        for state in range(len(self.steady)):
            figures = {"price": prices[self.price_row[state]]}
            if inflow:
                figures["inflow"] = inflows[self.inflow_row[state]]
            if self.signals:
                figures["signals"] = {name: int(values[state]) for name, values in self.signals.items()}
            states.append(figures)
        return {
            "stages": (next(iter(price.values())) if isinstance(price, Mapping) else price).shape[1],
            "start": _rounded_chances(first.ravel()),
            "transition": [_rounded_chances(row) for row in self.transition],
            "states": states,
        }


def most_patterns(shape: Shape) -> int:
    """For which a chain of this shape has room. With one inflow level the rivers do not vary at all."""
    return 1 if shape[2] == 1 else int(np.clip(limits.STATES // 2 // np.prod(shape), 1, MOST_PATTERNS))


def shape_of_chain(chain: MarkovChain, has_opening_state: bool) -> Shape:
    """The numbers of regimes, price levels and inflow levels that `fit` made it with, or else its defaults."""
    count = len(chain.start) - has_opening_state

    def rows(table: Array) -> int:
        return len(np.unique(table[:count], axis=0))

    regimes, patterns = (rows(chain.signals.get(name, np.zeros(1))) for name in ("regime", "pattern"))
    inflows = rows(chain.inflow)
    patterns = min(patterns, inflows)
    prices, rest = divmod(count, regimes * inflows)
    if rest or rows(chain.price) not in (prices, regimes * prices, count // patterns // regimes, count // patterns):
        return 2, 7, 5 if inflows > 1 else 1
    return regimes, prices, inflows // patterns


def rounded_list(values: Array, digits: int = 5) -> list[float]:
    return [float(f"{value:.{digits}g}") + 0.0 for value in values]


def _rounded_chances(chances: Array) -> list[float]:
    parts = np.round(chances * 1e6)
    parts[parts.argmax()] += 1e6 - parts.sum()
    return [part / 1e6 if part else 0 for part in parts.tolist()]
