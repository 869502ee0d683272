"""A year on each of some rivers, and what a week does there. The same code runs on NumPy arrays and on torch tensors.

It states the rules of `hydrogym.model.period` for lakes that have one plant and one gate each, and a property test
holds the two together.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hydrogym.model.system import OUTSIDE
from hydrogym.rivers.dice import WEEKS
from hydrogym.rivers.generator import MOST_LAKES, Rivers
from hydrogym.rivers.rows import ENTRIES, LakeTable
from hydrogym.support.arrays import Array

_TINY = 1e-15  # water, below which a share of it is not taken


class Library(NamedTuple):
    """NumPy or torch."""

    minimum: Callable[[Any, Any], Any]
    where: Callable[[Any, Any, Any], Any]
    array: Callable[[Array], Any]
    add_up: Callable[[Any, Any, int], Any]  # by group, as `np.bincount`


NUMPY = Library(np.minimum, np.where, np.asarray, np.bincount)


class Week(NamedTuple):
    level: Any  # (lakes,), like the next two
    plant: Any  # the flows as executed
    gate: Any
    reward: Any  # (rivers,), in each one's `reward_unit`


class RiverYears:
    def __init__(self, rivers: Rivers, uniform: Array, library: Library = NUMPY, expected_pay: bool = False) -> None:
        """`uniform: (T, rivers)` fixes the weather. `expected_pay` pays flows the price that was expected of them."""
        self.rivers = rivers
        self.states = states = rivers.weather.paths(uniform)
        self._library = library
        array = library.array
        lakes = rivers.lakes
        river = lakes.river
        weeks = range(WEEKS)

        price = np.array([rivers.price(stage, state) for stage, state in enumerate(states)])
        next_price = price[1:]
        if expected_pay:
            expected = rivers.weather.dearness_ahead[np.arange(len(rivers)), states[:-1], 1]
            next_price = expected * rivers.weather.usual_price.T[1:]
        decides_first = lakes.decides_first[rivers.place == 0]
        brings_inflow = np.where(decides_first, states[1:], states[:-1])
        self._earnings = array(np.where(rivers.is_spot, price[:-1], next_price)[:, river] * lakes.energy)
        self._inflow = array(np.array([rivers.inflow(stage, brings_inflow[stage]) for stage in weeks]))
        self._terminal_value = array((rivers.terminal_weight * price[-1])[river] * rivers.stored_energy)

        self._open_plant = array(lakes.availability.T * lakes.plant)
        self._min_flow = array(lakes.min_flow.T)
        self._min_level = array(lakes.min_level.T)
        self._max_level = array(lakes.max_level.T)
        self._gate = array(lakes.gate)
        self._min_flow_cost = array(lakes.min_flow_cost)
        self._min_level_cost = array(lakes.min_level_cost)
        self._plant_counts = array(1.0 * ~lakes.bypass)
        self._uses_arrivals = array(1.0 * ~lakes.decides_first)
        self._end_volume = array(rivers.end_volume)
        self._end_value = array(rivers.end_value)
        self._reward_unit = array(rivers.reward_unit)
        self._river = array(river)
        self._below = array(np.where(lakes.below == OUTSIDE, len(river), lakes.below))

    def rows(self, stage: int, level: Array) -> Array:
        """(lakes, entries). At the end they are those of the last week, with the final levels and no time left."""
        last = min(stage, WEEKS - 1)
        rows = self.rivers.lakes.rows(last, level, self.rivers.outlook(last, self.states[last]))
        if stage == WEEKS:
            rows[:, ENTRIES.index("time_left")] = 0
        return rows

    def week(self, stage: int, level: Any, plant: Any, gate: Any) -> Week:
        library = self._library
        plant = library.minimum(plant.clip(min=0), self._open_plant[stage])
        gate = library.minimum(gate.clip(min=0), self._gate)
        wanted = plant + gate
        released = wanted
        for _ in range(MOST_LAKES):  # each round settles the lakes one step further down
            gained = self._inflow[stage] + library.add_up(self._below, released, len(level) + 1)[:-1]
            at_hand = level + self._uses_arrivals * gained
            if (released <= at_hand).all():
                break
            released = library.minimum(wanted, at_hand)
        share = library.where(released < wanted, released / wanted.clip(min=_TINY), 1.0)
        plant = share * plant
        gate = share * gate
        level = library.minimum(level + gained - released, self._max_level[stage]).clip(min=0)

        missed_flow = (self._min_flow[stage] - gate - self._plant_counts * plant).clip(min=0)
        missed_level = (self._min_level[stage] - level).clip(min=0)
        money = plant * self._earnings[stage] - missed_flow * self._min_flow_cost - missed_level * self._min_level_cost
        if stage == WEEKS - 1:
            money = money + level * self._terminal_value + library.minimum(level, self._end_volume) * self._end_value
        return Week(level, plant, gate, library.add_up(self._river, money, len(self.rivers)) / self._reward_unit)


def observation_of(lakes: LakeTable, rows: Array) -> dict[str, Array]:
    """As the environments give it. `rows` is (lakes, entries), or (batch, lakes, entries) for a single river."""
    first = np.searchsorted(lakes.river, lakes.river)
    place = np.arange(len(first)) - first
    copies = lakes.river[-1] + 1 if rows.ndim == 2 else len(rows)
    cells = (lakes.river if rows.ndim == 2 else slice(None), place)
    observation = {
        "lakes": np.zeros((copies, MOST_LAKES, len(ENTRIES)), dtype=np.float32),
        "mask": np.zeros((copies, MOST_LAKES), dtype=np.float32),
        "below": np.full((copies, MOST_LAKES), OUTSIDE, dtype=np.int64),
    }
    observation["lakes"][cells] = rows
    observation["mask"][cells] = 1
    observation["below"][cells] = np.where(lakes.below == OUTSIDE, OUTSIDE, lakes.below - first)
    return observation
