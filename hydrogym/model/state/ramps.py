"""Ramps: limits on how fast a sum of flows may change from one period to the next.

Each ramp's summed flow in the period before is an entry of the state. A change beyond a limit is a cost, as a missed
minimum is, so the simulator never forces a flow.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrogym.model.state.layout import FLOW, Entries
from hydrogym.support.arrays import Array

DIRECTIONS = {"max_rise": 1, "max_fall": -1}  # the keys of the two limits, and the sign of the change that each limits


@dataclass(frozen=True, eq=False, repr=False)
class Ramps:
    names: tuple[str, ...]
    covers: Array  # (ramps, waterways): 1 where a waterway counts towards one
    max_change: Array  # (T - 1, 2, ramps), by `DIRECTIONS`. Infinite where there is no limit
    cost: Array  # (ramps,), like the next
    starts_free: Array  # whether the flow before the first period is unknown, so that this period has no limit

    @cached_property
    def limits(self) -> Array:
        """`max_change`, as it applies."""
        limits = self.max_change.copy()
        limits[0, :, self.starts_free] = np.inf
        return limits

    @property
    def entry_names(self) -> tuple[str, ...]:
        return tuple(f"last_flow:{name}" for name in self.names)

    def last_flows(self, past_flows: Mapping[int, Array], most_flow: Array, owner: Array, lakes: int) -> Entries:
        latest = np.zeros(len(most_flow))
        for k, flows in past_flows.items():
            latest[k] = flows[0]
        count = len(self.names)
        return Entries(
            names=self.entry_names,
            unit=FLOW,
            high=self.covers @ most_flow,
            initial=self.covers @ latest,
            owner=owner,
            keeps=np.zeros((count, count)),
            adds=self.covers,
            delivers=np.zeros((lakes, count)),
        )

    def after(self, past_flows: Mapping[int, Array]) -> "Ramps":
        """With the first period free unless one of a ramp's waterways has past flows."""
        return dataclasses.replace(self, starts_free=self.covers[:, list(past_flows)].sum(axis=1) == 0)

    def onward(self, stage: int) -> "Ramps":
        if not stage:
            return self
        return dataclasses.replace(
            self, max_change=self.max_change[stage:], starts_free=np.zeros(len(self.names), bool)
        )

    def part(self, waterways: Array) -> "Ramps | None":
        (own,) = np.nonzero(self.covers[:, waterways].any(axis=1))
        if not len(own):
            return None
        return Ramps(
            names=tuple(self.names[ramp] for ramp in own),
            covers=self.covers[np.ix_(own, waterways)],
            max_change=self.max_change[:, :, own],
            cost=self.cost[own],
            starts_free=self.starts_free[own],
        )

    def joined(self, later: "Ramps") -> "Ramps":
        return Ramps(
            names=self.names + later.names,
            covers=np.vstack([self.covers, later.covers]),
            max_change=np.dstack([self.max_change, later.max_change]),
            cost=np.append(self.cost, later.cost),
            starts_free=np.append(self.starts_free, later.starts_free),
        )

    def figures(self) -> list[Array]:
        """For fingerprints."""
        return [self.max_change, self.cost, self.starts_free]
