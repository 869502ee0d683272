"""The dam system: reservoirs, waterways, shared limits, and the rules that they run under."""

import dataclasses
import graphlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydrogym.model.head import Head
from hydrogym.model.market import Market
from hydrogym.model.operating import Operating
from hydrogym.model.risk import Risk
from hydrogym.model.state.layout import WATER, Entries, StateLayout, layout_of
from hydrogym.model.state.ramps import Ramps
from hydrogym.model.state.travel import share_delayed, water_under_way
from hydrogym.support.arrays import Array, read_only

OUTSIDE = -1


class Part(NamedTuple):
    """The numbers of what belongs to one separate part of a system."""

    reservoirs: Array
    waterways: Array
    limits: Array
    minimum_flows: Array
    entries: Array  # of the state


@dataclass(frozen=True, eq=False, repr=False)
class System:
    reservoirs: tuple[str, ...]
    capacity: Array  # (reservoirs,), like the next four
    initial: Array
    spill_cost: Array
    shortfall_cost: Array
    stored_energy: Array
    waterways: tuple[str, ...]
    source: Array  # (waterways,), like the next four
    target: Array  # OUTSIDE where the water leaves the system
    max_flow: Array
    energy: Array
    travel_time: Array  # in periods
    past_flows: Mapping[int, Array]  # of the waterways that have some: those before the first time, the latest first
    shared: Array  # (limits, waterways): 1 where a shared limit covers a waterway
    shared_max_flow: Array  # (limits,)
    terminal_weight: float
    paper_rules: bool
    inflow_first: bool
    spot: bool
    operating: Operating
    regulated: bool  # whether `operating` changes anything
    most_water: float  # all that the task's process can bring into the system, with the first state's water
    discount: float  # what money counts for each period by which it comes later
    market: Market | None
    head: Head | None
    ramps: Ramps | None
    risk: Risk | None

    def __repr__(self) -> str:
        return f"System(reservoirs={self.reservoirs}, waterways={self.waterways})"

    @property
    def areas(self) -> tuple[str, ...]:
        """The names of the market's areas."""
        return self.market.areas if self.market else ()

    @property
    def width(self) -> int:
        """The memory that a node of the LP takes, in lakes."""
        return len(self.state) + (len(self.market.side) // 4 if self.market else 0)

    @cached_property
    def state(self) -> StateLayout:
        lakes = len(self.reservoirs)
        levels = Entries(
            names=tuple(f"volume:{name}" for name in self.reservoirs),
            unit=WATER,
            high=self.capacity,
            initial=self.initial,
            owner=np.arange(lakes),
            keeps=np.eye(lakes),
            adds=self.balance,
            delivers=np.zeros((lakes, lakes)),
        )
        most_flow = np.minimum(self.max_flow, self.most_water)
        for k, flows in self.past_flows.items():
            most_flow[k] = max(most_flow[k], flows.max())
        others = []
        if self.travel_time.any():
            others.append(water_under_way(self.reservoirs, self._enters, self.travel_time, self.past_flows, most_flow))
        if self.ramps:
            others.append(self.ramps.last_flows(self.past_flows, most_flow, self.owner_of(self.ramps.covers), lakes))
        return read_only(layout_of(levels, others))

    @property
    def last_flows(self) -> Array:
        """(ramps,): the entry of the state that has each one's summed flow of the period before."""
        names = self.ramps.entry_names if self.ramps else ()
        return np.array([self.state.names.index(name) for name in names], dtype=np.int64)

    @property
    def largest_changes(self) -> Array:
        """(ramps,): no summed flow changes by more, so a limit that is as large cannot bind."""
        return self.state.high[self.last_flows]

    @property
    def first_water(self) -> Array:
        """(reservoirs,): what is in each lake or under way to it at the first time."""
        return self.state.water_by_lake(self.state.initial)

    def with_most_water(self, inflow: Array) -> "System":
        """For a process whose inflows lie within `inflow: (rows, T - 1, reservoirs)`."""
        return dataclasses.replace(self, most_water=float(self.first_water.sum() + np.abs(inflow).max(axis=0).sum()))

    def owner_of(self, covers: Array) -> Array:
        """For each row of `covers: (rules, waterways)`, the source of the first waterway that it covers."""
        return self.source[covers.argmax(axis=1)]

    def action(self, flows: Array) -> Array:
        """The environment's action, in [-1, 1], that asks for `flows`."""
        return np.clip(2 * np.asarray(flows) / np.where(self.max_flow > 0, self.max_flow, 1) - 1, -1, 1)

    def flows(self, action: Array) -> Array:
        """The flows that an action asks for, before they are cut to the water in store."""
        return (np.clip(np.asarray(action, dtype=float), -1, 1) + 1) * (self.max_flow / 2)

    @cached_property
    def _leaves(self) -> Array:
        return (np.arange(len(self.reservoirs))[:, None] == self.source).astype(float)

    @cached_property
    def _enters(self) -> Array:
        return (np.arange(len(self.reservoirs))[:, None] == self.target).astype(float)

    @cached_property
    def routes(self) -> Array:
        """(reservoirs, waterways): -1 where a waterway leaves a lake, and 1 where its water ends up."""
        return self._enters - self._leaves

    @cached_property
    def balance(self) -> Array:
        """(reservoirs, waterways): arrivals less releases within the period are `balance @ flows`."""
        return self._enters_at_once - self._leaves

    @cached_property
    def _enters_at_once(self) -> Array:
        return self._enters * share_delayed(self.travel_time, 0)

    @cached_property
    def draw(self) -> Array:
        """(reservoirs, waterways): `draw @ flows` may not exceed the water at hand."""
        if self.paper_rules:
            return self._leaves * (self.energy > 0)
        return self._leaves - self._enters_at_once * (self.inflow_first & (self.energy >= 0))

    @cached_property
    def open_flow(self) -> Array:
        """(T - 1, waterways): the most flow in each period."""
        return self.max_flow * self.operating.availability

    @cached_property
    def open_shared_flow(self) -> Array:
        """(T - 1, limits): the most flow under each shared limit in each period."""
        return self.shared_max_flow * self.operating.shared_availability

    @cached_property
    def paid_energy(self) -> Array:
        """(T - 1, waterways): in each period, a unit of flow earns this times the price, or its area's."""
        return self.energy * self.operating.price_factor

    @cached_property
    def takes_price(self) -> Array:
        """(waterways,): whether it is paid the price at its source, and not by a market."""
        return self.market.member < 0 if self.market else np.ones(len(self.waterways), dtype=bool)

    @property
    def market_home(self) -> int:
        """The reservoir whose part the market belongs to."""
        return int(np.append(self.source[~self.takes_price], 0)[0])

    @cached_property
    def discounts(self) -> Array:
        """(T,): what the money of each time counts at the first. A period's money is that of its start."""
        return self.discount ** np.arange(len(self.operating.max_level))

    def unit_earnings(self, stage: int | Array, price: Array) -> Array:
        """(batch, waterways): what a unit of flow earns at `price: (batch, reservoirs)`, outside any market."""
        return price[:, self.source] * (self.takes_price * (self.paid_energy[stage] if self.regulated else self.energy))

    def left_by(self, state: Array, flow: Array, next_state: Array) -> Array:
        """(batch, entries): the state that a decision leaves, before any inflow that it does not know."""
        return next_state if self.inflow_first else self.state.moved(state, flow)

    def period_inflow(self, inflow: Array, start: Array | slice, end: Array | slice) -> Array:
        """Of a tree's `inflow`, that of the periods between the nodes `start` and `end`."""
        return inflow[start if self.inflow_first else end]

    def follows_the_parent(self, stage: Array, volume: Array) -> Array:
        """Whether a level would be higher, had the decision before left more."""
        return (volume < self.operating.max_level[stage]) | self.inflow_first

    def head_factors(self, state: Array, left: Array) -> Array:
        """(batch, waterways): the factor on each one's energy, from the levels before a decision and what it leaves."""
        level = self._mean_levels(state, left)
        return self.head.factors(level) if self.head else np.ones(level.shape)

    def head_gains(self, earned: Array, state: Array, left: Array) -> Array:
        """(batch, reservoirs): what a unit more in either adds to what each waterway has `earned` before head."""
        slopes = self.head.slopes(self._mean_levels(state, left)) if self.head else 0
        return (earned * slopes / 2) @ self._leaves.T

    def _mean_levels(self, state: Array, left: Array) -> Array:
        return (state[:, self.source] + np.clip(left[:, self.source], 0, self.capacity[self.source])) / 2

    def unstored(self, inflow: Array) -> Array:
        """The part of the latest inflow that a decision may use, and that is not yet in the volume."""
        return inflow if self.inflow_first else np.zeros(inflow.shape)

    @cached_property
    def downhill_order(self) -> Array | None:
        """Reservoirs, each before those that its turbines and gates feed. None if these form a loop."""
        downhill = self.energy >= 0
        feeders = {i: self.source[downhill & (self.target == i)].tolist() for i in range(len(self.reservoirs))}
        try:
            return np.array(list(graphlib.TopologicalSorter(feeders).static_order()))
        except graphlib.CycleError:
            return None

    @cached_property
    def order(self) -> Array:
        """The downhill order where there is one, and otherwise the file's."""
        return np.arange(len(self.reservoirs)) if self.downhill_order is None else self.downhill_order

    @cached_property
    def depth(self) -> int:
        """The most reservoirs in a row along turbines and gates. Around a loop, each counts once."""
        depth = np.ones(len(self.reservoirs), dtype=int)
        for i in self.order:
            depth[i] += depth[self.source[(self.target == i) & (self.energy >= 0)]].max(initial=0)
        return int(depth.max())

    @cached_property
    def energy_below(self) -> Array:
        """(reservoirs,): what a unit of water yields on its best way down."""
        below = np.zeros(len(self.reservoirs) + 1)  # the last entry is OUTSIDE
        for i in self.order[::-1]:
            ways = (self.source == i) & (self.energy >= 0) & (self.max_flow > 0)
            below[i] = (self.energy[ways] + below[self.target[ways]]).max(initial=0)
        return below[:-1]

    @property
    def energy_weights(self) -> Array:
        """(reservoirs,): by which their water is added up. Without a turbine anywhere, all water counts alike."""
        return np.where(self.energy_below.any(), self.energy_below, 1)

    @property
    def violation_cost(self) -> float:
        """The cost of a unit past a limit, for planners that must soften paper rules to always have an answer."""
        return 1000 * float(self.shortfall_cost.max())

    def terminal_value(self, price: Array) -> Array:
        """What a unit left in each reservoir is worth at the final `price: (..., reservoirs)`."""
        value = self.terminal_weight * self.stored_energy * price
        return value if self.paper_rules else np.maximum(value, -self.spill_cost)

    def within_reach(self, supply: Array) -> "System":
        """The same problem, with limits that are far beyond all water brought down to a few times that water.

        A limit of 1e12 that means none would set a solver's units and magnify its rounding. `supply: (entries,)`
        is the most that each starts with and gets from outside. A lowered limit still cannot bind.
        """
        supply = np.bincount(self.state.owner, supply)
        feeds = (self._enters @ self._leaves.T + np.eye(len(supply)) > 0).astype(float)
        for _ in range(len(supply).bit_length()):
            feeds = np.minimum(feeds @ feeds, 1)
        reach = feeds @ supply
        room = 4 * np.maximum(reach, reach[reach > 0].min(initial=np.inf))
        max_flow = np.minimum(self.max_flow, room[self.source])
        if self.paper_rules:  # a gate or a pump may move water that is not there
            max_flow = np.where(self.energy > 0, max_flow, self.max_flow)
        covered = self.shared @ max_flow
        shared_max_flow = np.minimum(self.shared_max_flow, np.where(covered > 0, 4 * covered, np.inf))
        shares = (
            np.divide(lowered, given, np.ones(len(given)), where=lowered > 0)
            for lowered, given in ((max_flow, self.max_flow), (shared_max_flow, self.shared_max_flow))
        )
        return dataclasses.replace(
            self,
            capacity=np.minimum(self.capacity, room),
            max_flow=max_flow,
            shared_max_flow=shared_max_flow,
            operating=self.operating.within(room, *shares),
        )

    def onward(self, stage: int) -> "System":
        """The system for what is left of the task from `stage` on."""
        return dataclasses.replace(
            self,
            operating=self.operating.onward(stage, self.capacity),
            market=self.market and self.market.onward(stage),
            ramps=self.ramps and self.ramps.onward(stage),
        )

    @property
    def counts_money(self) -> bool:
        """Whether the money so far bears on the best decision, and so is shown."""
        return self.risk is not None and self.risk.over == "total"

    @property
    def most_left(self) -> Array:
        """(entries,): no decision leaves more. Under decide_first a lake has yet to spill."""
        state = self.state
        unspilled = state.keeps.clip(min=0) @ state.high + state.adds.clip(min=0) @ self.max_flow
        is_settled = (np.arange(len(state)) >= state.lakes) | self.inflow_first
        return np.where(is_settled, state.high, unspilled)

    def charged_on_arrival(self, stage: int, volume: Array) -> Array:
        """(batch,): what the last period paid for these levels, if a `Stage` counts that at this time, in its money."""
        rules = self.operating
        counts_now = stage > 0 and not self.inflow_first
        return np.maximum(rules.min_level[stage] - volume, 0) @ rules.min_level_cost * counts_now / self.discount

    @property
    def whole(self) -> Part:
        sizes = (self.reservoirs, self.waterways, self.shared, self.operating.covers, self.state)
        return Part._make(np.arange(len(each)) for each in sizes)

    def parts(self) -> list[Part]:
        """The parts that share nothing with each other (Remark 2.4)."""
        joined = [self.shared, self.operating.covers]
        if self.ramps:
            joined.append(self.ramps.covers)
        if not self.takes_price.all():
            joined.append(~self.takes_price)
        links = np.hstack([self._leaves + self._enters, self._leaves @ np.vstack(joined).T]) > 0
        label = np.arange(len(self.reservoirs))
        for linked in links.T:
            label[np.isin(label, label[linked])] = label[linked].min()
        parts = []
        for part in np.unique(label):
            inside = label[self.source] == part
            parts.append(
                Part(
                    reservoirs=np.flatnonzero(label == part),
                    waterways=np.flatnonzero(inside),
                    limits=np.flatnonzero(self.shared @ inside),
                    minimum_flows=np.flatnonzero(self.operating.covers @ inside),
                    entries=np.flatnonzero(label[self.state.owner] == part),
                )
            )
        return parts

    def part(self, part: Part) -> "System":
        reservoirs, waterways, limits, minimum_flows, _ = part
        number = np.full(len(self.reservoirs) + 1, OUTSIDE)
        number[reservoirs] = np.arange(len(reservoirs))
        return dataclasses.replace(
            self,
            reservoirs=tuple(self.reservoirs[i] for i in reservoirs),
            capacity=self.capacity[reservoirs],
            initial=self.initial[reservoirs],
            spill_cost=self.spill_cost[reservoirs],
            shortfall_cost=self.shortfall_cost[reservoirs],
            stored_energy=self.stored_energy[reservoirs],
            waterways=tuple(self.waterways[k] for k in waterways),
            source=number[self.source[waterways]],
            target=number[self.target[waterways]],
            max_flow=self.max_flow[waterways],
            energy=self.energy[waterways],
            travel_time=self.travel_time[waterways],
            past_flows={own: self.past_flows[k] for own, k in enumerate(waterways.tolist()) if k in self.past_flows},
            shared=np.ascontiguousarray(self.shared[np.ix_(limits, waterways)]),
            shared_max_flow=self.shared_max_flow[limits],
            operating=self.operating.part(reservoirs, waterways, limits, minimum_flows),
            market=self.market.part(waterways) if self.market and self.market_home in reservoirs else None,
            head=self.head and self.head.part(waterways),
            ramps=self.ramps and self.ramps.part(waterways),
        )
