"""Inflows that remember: a period's inflow is its state's own figure, plus a multiple of each earlier inflow.

The inflows that are *remembered* at a stage are a state that no action changes. Each river's latest comes first, and
then the older ones that some river follows, by their age. On arriving in a chain's state,

    latest = offset + weights · remembered before,

and each older entry takes over the one that was a period younger. Under decide_first nothing arrives at the first
stage, so its latest inflow is the last one of the past, which is in the lakes already.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrogym.support.arrays import Array

_BEYOND_ALL_LIMITS = 1e30  # where a range is cut off. The wettest path of a long task can pass any float


@dataclass(frozen=True, eq=False, repr=False)
class Lags:
    river: Array  # (entries,), like the next: whose inflow each is
    age: Array  # in periods, from 0 for the latest
    offset: Array  # (states, T, rivers)
    weights: Array  # (states, T, rivers, entries)
    before: Array  # (entries,): what is remembered before the first stage
    periods: slice  # the stages at which the T - 1 periods' inflows arrive

    def __len__(self) -> int:
        return len(self.age)

    @property
    def rivers(self) -> int:
        return int(self.offset.shape[2])

    @cached_property
    def arrives(self) -> Array:
        """(T,): whether a stage's latest inflow is water that comes in."""
        arrives = np.zeros(self.offset.shape[1], dtype=bool)
        arrives[self.periods] = True
        return arrives

    @cached_property
    def younger(self) -> Array:
        """(older entries,): the entry that each takes over."""
        entries = list(zip(self.river.tolist(), self.age.tolist(), strict=True))
        number = {entry: n for n, entry in enumerate(entries)}
        return np.array([number[river, age - 1] for river, age in entries[self.rivers :]], dtype=np.int64)

    @cached_property
    def follows(self) -> Array:
        """(rivers, entries): whether the one ever depends on the other."""
        return np.asarray(self.weights.any(axis=(0, 1)))

    def aged(self, latest: Array, before: Array) -> Array:
        """(..., entries): what is remembered once `latest: (..., rivers)` has come."""
        return np.concatenate([latest, before[..., self.younger]], axis=-1)

    def after(self, stage: int, state: Array, before: Array) -> Array:
        """(batch, entries): what is remembered on arriving in `state: (batch,)`."""
        latest = self.offset[state, stage]
        for river in range(self.rivers):
            latest[:, river] += np.einsum("be,be->b", self.weights[state, stage, river], before)
        return self.aged(latest, before)

    def along(self, states: Array) -> Array:
        """(stages, paths, entries): what is remembered along `states: (stages, paths)`, from the first stage on."""
        remembered = [np.tile(self.before, (states.shape[1], 1))]
        for stage, state in enumerate(states):
            remembered.append(self.after(stage, state, remembered[-1]))
        return np.array(remembered[1:])

    def weighed_after(self, stage: int, chance: Array, before: Array) -> Array:
        """`after`, in expectation. Each of `before: (states, batch, entries)` and the result is a mean over the paths
        that arrive in a state, times the `chance: (states, batch)` of that.
        """
        latest = chance[:, :, None] * self.offset[:, stage, None] + before @ self.weights[:, stage].swapaxes(1, 2)
        return self.aged(latest, before)

    def ranges(self, possible: Array) -> Array:
        """(2, T + 1, entries): limits on what is remembered before the first stage and at each, through the states
        that are `possible: (states, T)`. With negative weights they can be far wider than any path.
        """
        low = [self.before]
        high = [self.before]
        for stage, states in enumerate(possible.T):
            offset = self.offset[states, stage]
            rising = self.weights[states, stage].clip(min=0)
            falling = self.weights[states, stage].clip(max=0)
            least = (offset + rising @ low[-1] + falling @ high[-1]).min(axis=0)
            most = (offset + rising @ high[-1] + falling @ low[-1]).max(axis=0)
            low.append(self.aged(least.clip(-_BEYOND_ALL_LIMITS, _BEYOND_ALL_LIMITS), low[-1]))
            high.append(self.aged(most.clip(-_BEYOND_ALL_LIMITS, _BEYOND_ALL_LIMITS), high[-1]))
        return np.array([low, high])

    @cached_property
    def inflow_range(self) -> Array:
        """(2, T - 1, rivers): no path's inflow lies outside."""
        return self.ranges(np.ones(self.offset.shape[:2], dtype=bool))[:, 1:][:, self.periods, : self.rivers]

    def means(self, start: Array, transitions: Array) -> Array:
        """(states, T, entries): what is remembered in each state on average. `transitions` repeat over the stages.

        A state that cannot be reached gets what the others remember before it.
        """
        means = np.empty((*self.offset.shape[:2], len(self)))
        chance = start
        before = np.outer(start, self.before)
        for stage in range(means.shape[1]):
            is_reached = chance[:, None] > 0
            own = np.where(is_reached, before / np.where(is_reached, chance[:, None], 1), before.sum(axis=0))
            means[:, stage] = self.after(stage, np.arange(len(start)), own)
            transition = transitions[stage % len(transitions)]
            before = transition.T @ (chance[:, None] * means[:, stage])
            chance = chance @ transition
        return means

    def entries_for(self, rivers: Array) -> Array:
        """The entries that bear on these rivers' inflows, now or later. A river with no part in any lag has none."""
        needed = np.zeros(len(self), dtype=bool)
        needed[rivers] = self.follows[rivers].any(axis=1)
        while True:
            more = needed | self.follows[needed[: self.rivers]].any(axis=0)
            more[self.younger[more[self.rivers :]]] = True
            if (more == needed).all():
                return np.flatnonzero(needed)
            needed = more


def lags_of(inflow: Array, coefficients: Array, past: Array, inflow_first: bool) -> Lags:
    """From a `MarkovChain`'s `inflow`, `inflow_lags` and `past_inflows`."""
    is_followed = np.asarray(coefficients.any(axis=(0, 1, 3)))  # (lags, rivers)
    is_remembered = np.logical_or.accumulate(is_followed[::-1])[::-1]
    is_remembered[0] = True
    age, river = np.nonzero(is_remembered)

    states, periods, rivers = inflow.shape
    arrivals = slice(0, -1) if inflow_first else slice(1, None)
    offset = np.zeros((states, periods + 1, rivers))
    offset[:, arrivals] = inflow
    weights = np.zeros((*offset.shape, len(age)))
    weights[:, arrivals] = coefficients.swapaxes(2, 3)[..., age, river]
    if not inflow_first:
        offset[:, 0] = past[0]
        past = np.vstack([past[1:], np.zeros(rivers)])
    return Lags(river, age, offset, weights, past[age, river], arrivals)
