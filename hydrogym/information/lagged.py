"""The manager's information on a chain whose inflows remember.

The inflows so far have all been seen, so they are known like the belief, and are kept behind it in one vector. States
look alike if they give the same inflow after any past that can occur. A look and the memory before it then fix the new
memory. The tables of `ChainInformation` hold each state's mean inflow here.
"""

import dataclasses
from functools import cached_property

import numpy as np

from hydrogym.information.base import Course, Forecast, Visibility
from hydrogym.information.chain import ChainInformation
from hydrogym.model.process import MarkovChain, lags_in, marginals, transition_at
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream

_CASES = 1000
_CASE_VALUES = 10_000_000


class LaggedInformation(ChainInformation):
    def __init__(self, system: System, process: MarkovChain, visibility: Visibility, name: str) -> None:
        lags = lags_in(process, system.inflow_first)
        assert lags is not None
        self.lags = lags
        self._ranges = lags.ranges(marginals(process) > 0)
        super().__init__(system, process, visibility, name)

    def _marks(self, stage: int) -> Array:
        """An earlier inflow that is certain counts as a part of the state's own figure."""
        low, high = self._ranges[:, stage]
        is_certain = low == high
        weights = self.lags.weights[:, stage]
        fixed = self.lags.offset[:, stage] + weights @ (low * is_certain)
        uncertain = weights[:, :, ~is_certain].reshape(len(weights), -1)
        return np.hstack([self.process.price[:, stage], self._signals[:, stage], fixed, uncertain]) + 0.0

    def _course(self, tree: Tree, look: Array, belief: Array, paid_price: Array | None = None) -> Course:
        lags = self.lags
        remembered = np.empty((tree.nodes, len(lags)))
        for stage in range(self.stages):
            now = tree.stage(stage)
            before = remembered[tree.parent[now]] if stage else np.tile(lags.before, (tree.roots, 1))
            remembered[now] = lags.after(stage, self.members[look[now], 0], before)
        inflow = remembered[:, : lags.rivers] * lags.arrives[tree.stage_of, None]
        return Course(self, dataclasses.replace(tree, inflow=inflow), look, np.hstack([belief, remembered]), paid_price)

    @cached_property
    def earlier_names(self) -> list[str]:
        lags = self.lags
        older = zip(lags.river[lags.rivers :], lags.age[lags.rivers :], strict=True)
        return [f"earlier_inflow:{self.system.reservoirs[river]}:{age}" for river, age in older]

    @property
    def first_memory(self) -> Array:
        return self.lags.before

    @cached_property
    def mean_memory(self) -> Array:
        return self.lags.means(self.process.start, self.process.transition)

    @property
    def mean_inflow(self) -> Array:
        return self.mean_memory[:, self.lags.periods, : self.lags.rivers]

    @cached_property
    def drawn_inflows(self) -> Array:
        """(paths, T - 1, reservoirs), always the same ones."""
        lags = self.lags
        paths = int(np.clip(_CASE_VALUES // (self.stages * (len(lags) + len(self.process.start))), 20, _CASES))
        remembered = lags.along(self._drawn(paths, stream("inflow cases")))
        return remembered[lags.periods, :, : lags.rivers].swapaxes(0, 1)

    @cached_property
    def usual_water(self) -> float:
        return self.system.with_most_water(self.mean_inflow).most_water

    @cached_property
    def next_lags(self) -> Array:
        """(states, T, rivers, entries + 1): the expectation of the next stage's weights, and then of its offset."""
        table = np.concatenate([self.lags.weights, self.lags.offset[..., None]], axis=3)
        expected = self._expected_next(table.reshape(*table.shape[:2], -1)).reshape(table.shape)
        expected[:, -1] = 0
        return expected

    def known(self, name: str, look: Array, belief: Array) -> Array:
        remembered = self.remembered(belief)
        rivers = self.lags.rivers
        stage = int(np.searchsorted(self.look_starts, look[0], side="right")) - 1 if len(look) else 0
        if name == "inflow":
            is_over = self.system.inflow_first and stage == self.stages - 1
            return np.where(is_over, np.nan, remembered[:, :rivers])
        if name == "earlier_inflow":
            return remembered[:, rivers:].copy()
        if name == "expected_inflow":
            return self.expected_inflow(stage, self.spread(look, belief), remembered)
        return super().known(name, look, self.chances(belief))

    def expected_inflow(self, stage: int, distribution: Array, remembered: Array) -> Array:
        """(batch, rivers), from `distribution: (batch, states)`."""
        weights = np.tensordot(distribution, self.next_lags[:, stage], axes=1)
        return np.einsum("bre,be->br", weights[:, :, :-1], remembered) + weights[:, :, -1]

    def forecast(self, stage: int, look: Array, belief: Array, spread: Array | None = None) -> Forecast:
        """The state and the memory depend on each other, so the memory's mean is followed in each state."""
        lags = self.lags
        chance = (self.spread(look, belief) if spread is None else spread).T
        weighed = chance[:, :, None] * self.remembered(belief)
        inflow = [weighed.sum(axis=0)[:, : lags.rivers]]
        for later in range(stage + 1, self.stages):
            arrivals = transition_at(self.process, later - 1).T
            chance = arrivals @ chance
            weighed = lags.weighed_after(later, chance, np.tensordot(arrivals, weighed, axes=1))
            inflow.append(weighed.sum(axis=0)[:, : lags.rivers])
        return super().forecast(stage, look, belief, spread)._replace(inflow=np.array(inflow)[lags.periods])
