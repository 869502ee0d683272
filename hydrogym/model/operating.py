"""Operating rules: what a licence, outages and the hours of the day add to a dam system.

Solvers see end values as minimum levels at the last time. Blocks whose values never rise are worth

    Σ value x volume  -  Σ (a block's value less the next one's) x (the block's top - V)⁺,

so one kind of `Target` serves both.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array


class Targets(NamedTuple):
    """Levels below which each unit costs something. The minimum levels come first, then the end values."""

    reservoir: Array  # (targets,)
    level: Array  # (T, targets): 0 where it does not apply
    cost: Array  # (targets,)
    minimums: int  # how many are minimum levels
    bonus: float  # what the end values pay if every block is full


@dataclass(frozen=True, eq=False, repr=False)
class Operating:
    max_level: Array  # (T, reservoirs): the first row is the capacity
    min_level: Array  # (T, reservoirs): the first row is 0
    min_level_cost: Array  # (reservoirs,)
    end_volume: Array  # (reservoirs, blocks): from the bottom up, padded with empty blocks
    end_value: Array  # (reservoirs, blocks)
    availability: Array  # (T - 1, waterways)
    price_factor: Array  # (T - 1, waterways)
    minimum_flows: tuple[str, ...]  # their names
    covers: Array  # (minimum flows, waterways): 1 where a waterway counts towards one
    min_flow: Array  # (T - 1, minimum flows)
    min_flow_cost: Array  # (minimum flows,)
    shared_availability: Array  # (T - 1, shared limits)

    @classmethod
    def none(cls, capacity: Array, waterways: int, limits: int, stages: int) -> "Operating":
        """The rules that change nothing. They take no memory, however long the task is."""
        reservoirs = len(capacity)
        open_ = np.broadcast_to(1.0, (stages - 1, waterways))
        return cls(
            max_level=np.broadcast_to(capacity, (stages, reservoirs)),
            min_level=np.broadcast_to(0.0, (stages, reservoirs)),
            min_level_cost=np.zeros(reservoirs),
            end_volume=np.zeros((reservoirs, 0)),
            end_value=np.zeros((reservoirs, 0)),
            availability=open_,
            price_factor=open_,
            minimum_flows=(),
            covers=np.zeros((0, waterways)),
            min_flow=np.zeros((stages - 1, 0)),
            min_flow_cost=np.zeros(0),
            shared_availability=np.broadcast_to(1.0, (stages - 1, limits)),
        )

    def figures(self) -> list[Array]:
        """For fingerprints. Those of tasks whose shared limits are constant do not count their availability."""
        left_out = ["minimum_flows"] + ["shared_availability"] * bool((self.shared_availability == 1).all())
        return [getattr(self, field.name) for field in dataclasses.fields(self) if field.name not in left_out]

    @cached_property
    def targets(self) -> Targets:
        (kept,) = np.nonzero(self.min_level.any(axis=0) & (self.min_level_cost > 0))
        fall = -np.diff(self.end_value, append=0)
        top = self.end_volume.cumsum(axis=1)
        reservoir, block = np.nonzero((fall > 0) & (top > 0))
        at_the_end = np.zeros((len(self.min_level), len(block)))
        at_the_end[-1] = top[reservoir, block]
        return Targets(
            reservoir=np.concatenate([kept, reservoir]),
            level=np.hstack([self.min_level[:, kept], at_the_end]),
            cost=np.concatenate([self.min_level_cost[kept], fall[reservoir, block]]),
            minimums=len(kept),
            bonus=float((self.end_volume * self.end_value).sum()),
        )

    def end_worth(self, volume: Array) -> Array:
        """(batch, reservoirs): what the end blocks pay for these levels."""
        bottom = self.end_volume.cumsum(axis=1) - self.end_volume
        filled = np.clip(volume[:, :, None] - bottom, 0, self.end_volume)
        return (filled * self.end_value).sum(axis=2)

    def onward(self, stage: int, capacity: Array) -> "Operating":
        """For what is left of the task from `stage` on, whose first level is given."""
        return dataclasses.replace(
            self,
            max_level=np.vstack([capacity, self.max_level[stage + 1 :]]),
            min_level=np.vstack([0 * capacity, self.min_level[stage + 1 :]]),
            availability=self.availability[stage:],
            price_factor=self.price_factor[stage:],
            min_flow=self.min_flow[stage:],
            shared_availability=self.shared_availability[stage:],
        )

    def part(self, reservoirs: Array, waterways: Array, limits: Array, minimum_flows: Array) -> "Operating":
        return Operating(
            max_level=self.max_level[:, reservoirs],
            min_level=self.min_level[:, reservoirs],
            min_level_cost=self.min_level_cost[reservoirs],
            end_volume=self.end_volume[reservoirs],
            end_value=self.end_value[reservoirs],
            availability=self.availability[:, waterways],
            price_factor=self.price_factor[:, waterways],
            minimum_flows=tuple(self.minimum_flows[m] for m in minimum_flows),
            covers=self.covers[np.ix_(minimum_flows, waterways)],
            min_flow=self.min_flow[:, minimum_flows],
            min_flow_cost=self.min_flow_cost[minimum_flows],
            shared_availability=self.shared_availability[:, limits],
        )

    def within(self, room: Array, share: Array, limit_share: Array) -> "Operating":
        """For a system whose levels stay below `room`, and whose limits on flows were lowered to these shares."""
        return dataclasses.replace(
            self,
            max_level=np.minimum(self.max_level, room),
            end_volume=np.diff(np.minimum(self.end_volume.cumsum(axis=1), room[:, None]), prepend=0),
            availability=np.minimum(self.availability / share, 1),
            shared_availability=np.minimum(self.shared_availability / limit_share, 1),
        )
