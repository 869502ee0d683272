"""Draw rivers, many at once. All figures are invented, and docs/rivers.md gives their ranges.

The test sets of the challenges are drawn here too, so what a seed gives must never change.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hydrogym.model.system import OUTSIDE
from hydrogym.rivers.dice import WEEKS, Dice, rounded, wave
from hydrogym.rivers.rows import END_PARTS, MEMORY_LAG, Expected, LakeTable, spreads_of
from hydrogym.rivers.weather import STEADY, Weather, draw_weather
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.support.randomness import stream

MOST_LAKES = 30
SMALL = (1, 8)
SEEDS = 2**53  # from which environments draw. A float holds each, so JSON keeps it
_COLUMNS = 48  # uniform numbers for a river, and for each of its lakes


@dataclass(frozen=True, eq=False, repr=False)
class Rivers:
    """Some rivers, with their lakes in one list. Each river's first lake is at the sea."""

    lakes: LakeTable
    weather: Weather
    is_spot: Array  # (rivers,), like the next
    terminal_weight: Array
    initial: Array  # (lakes,), like the next four
    stored_energy: Array
    end_volume: Array
    end_value: Array
    sensitivity: Array  # of its inflow, to the wetness
    usual_inflow: Array  # (lakes, T - 1)

    def __len__(self) -> int:
        return len(self.is_spot)

    @cached_property
    def place(self) -> Array:
        """(lakes,): each one's number within its river."""
        river = self.lakes.river
        return np.arange(len(river)) - np.searchsorted(river, river)

    @cached_property
    def reward_unit(self) -> Array:
        """(rivers,): what a week earns if all of the mean flow passes the plants at the mean price."""
        lakes = self.lakes
        return np.bincount(lakes.river, lakes.mean_price * lakes.energy * lakes.mean_flow)

    def price(self, stage: int, state: Array) -> Array:
        """(rivers,), where each is in its `state`."""
        return self.weather.usual_price[:, stage] * self.weather.dearness[np.arange(len(self)), state]

    def inflow(self, stage: int, state: Array) -> Array:
        """(lakes,): that of a period, where `state: (rivers,)` is the one that it belongs to."""
        wetness = self.weather.wetness[np.arange(len(self)), state]
        return self.usual_inflow[:, stage] * (1 + self.sensitivity * wetness[self.lakes.river])

    def outlook(self, stage: int, state: Array) -> Expected:
        river = self.lakes.river
        each = np.arange(len(self))
        left = WEEKS - stage
        price = self.weather.usual_price[:, stage:] * self.weather.dearness_ahead[each, state, : left + 1]
        paid = np.where(self.is_spot[:, None], price[:, :-1], price[:, 1:])
        wetness = self.weather.wetness_ahead[each, state, : left + 1][river]
        of_periods = np.where(self.lakes.decides_first[:, None], wetness[:, 1:], wetness[:, :-1])
        return Expected(
            price=paid[river],
            inflow=self.usual_inflow[:, stage:] * (1 + self.sensitivity[:, None] * of_periods),
            terminal_value=self.stored_energy * (self.terminal_weight * price[:, -1])[river],
        )


def lake_range(lakes: Any) -> tuple[int, int]:
    """From what a user gives: one number, or the fewest and the most."""
    ends = list(lakes) if isinstance(lakes, tuple | list) else [lakes, lakes]
    are_whole = len(ends) == 2 and all(isinstance(end, int | np.integer) for end in ends)
    if not are_whole or not 1 <= ends[0] <= ends[1] <= MOST_LAKES:
        raise HydrogymError(
            f"lakes must be a number from 1 to {MOST_LAKES}, or the fewest and the most, as in {SMALL}, not {lakes!r}"
        )
    return int(ends[0]), int(ends[1])


def public_rivers(seeds: Iterable[Any], lakes: tuple[int, int]) -> Rivers:
    """All that anyone trains on. Test sets have streams of other names, so no seed gives one of their rivers."""
    return draw_rivers([stream("river", checked_seed(seed)) for seed in seeds], lakes)


def checked_seed(seed: Any) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise HydrogymError(f"a river's seed must be a whole number from 0 up, not {seed!r}")
    return int(seed)


def draw_rivers(generators: Iterable[np.random.Generator], lakes: tuple[int, int]) -> Rivers:
    """One for each generator. None depends on the others."""
    fewest, most = lakes
    uniform = np.array([generator.random((1 + most, _COLUMNS)) for generator in generators])
    of_rivers = Dice(uniform[:, 0])
    counts = of_rivers.whole(fewest, most)
    river, place = np.nonzero(np.arange(most) < counts[:, None])
    dice = Dice(uniform[:, 1:][river, place])
    weather = draw_weather(of_rivers)
    is_spot = of_rivers.chance(0.75)
    decides_first = of_rivers.chance(0.2)[river]
    terminal_weight = of_rivers.chance(0.92) * np.minimum(of_rivers.between(0.4, 1.9), 1)
    strictness = of_rivers.share()[river]

    in_a_row = dice.chance(of_rivers.share()[river])
    steps_down = np.where(in_a_row, 1, dice.whole(1, place))
    below = np.where(place > 0, np.arange(len(river)) - steps_down, OUTSIDE)
    is_fed = np.isin(np.arange(len(river)), below)
    local_flow = dice.on_a_log_scale(1, 20) * ~(is_fed & dice.chance(0.12))
    mean_flow = _with_those_above(local_flow, below, place)
    sharpness = weather.flood_sharpness[river] * dice.between(0.6, 1.3)
    flood = np.exp(sharpness[:, None] * wave(weather.flood_week[river] + dice.between(-5, 5)))[:, :-1]
    sensitivity = dice.between(0.6, 1.1)

    has_plant = dice.chance(0.92) | (place == 0)
    has_gate = dice.chance(0.88) | ~has_plant
    energy = has_plant * dice.on_a_log_scale(0.1, 1)
    stored_energy = _with_those_below(energy, below, place)
    plant = has_plant * dice.on_a_log_scale(1.1, 3.2)
    gate = has_gate * dice.on_a_log_scale(2, 12)
    # Where the inflow comes after the decision, all that is released must first be stored.
    storage = np.maximum(dice.on_a_log_scale(0.3, 26), decides_first * 1.3 * np.maximum(plant, 2))
    capacity = rounded(storage * mean_flow)
    mean_price = rounded(weather.usual_price.mean(axis=1))[river]
    licence = _draw_licence(dice, strictness, capacity, mean_flow, mean_price * stored_energy)

    filled_parts = END_PARTS * licence.end_volume / capacity
    table = LakeTable(
        river=river,
        below=below,
        capacity=capacity,
        mean_flow=mean_flow,
        mean_price=mean_price,
        energy=energy,
        plant=rounded(plant * mean_flow),
        gate=rounded(gate * mean_flow),
        decides_first=decides_first,
        bypass=licence.bypass & has_gate,
        min_flow_cost=licence.min_flow_cost,
        min_level_cost=licence.min_level_cost,
        end_bonus=licence.end_value[:, None] * np.clip(filled_parts[:, None] - range(END_PARTS), 0, 1),
        spreads=_spreads(weather, is_spot, river, sensitivity),
        availability=licence.availability[:, :-1],
        min_flow=licence.min_flow[:, :-1],
        min_level=licence.min_level[:, 1:],
        max_level=licence.max_level[:, 1:],
    )
    return Rivers(
        lakes=table,
        weather=weather,
        is_spot=is_spot,
        terminal_weight=terminal_weight,
        initial=rounded(dice.between(0.1, 0.9) * capacity),
        stored_energy=stored_energy,
        end_volume=licence.end_volume,
        end_value=licence.end_value,
        sensitivity=sensitivity,
        usual_inflow=rounded(local_flow[:, None] * flood / flood.mean(axis=1, keepdims=True)),
    )


class _Licence(NamedTuple):
    availability: Array  # (lakes, T), like the next three
    min_flow: Array
    max_level: Array
    min_level: Array
    end_volume: Array  # (lakes,), like the rest
    end_value: Array
    bypass: Array
    min_flow_cost: Array
    min_level_cost: Array


def _draw_licence(dice: Dice, strictness: Array, capacity: Array, mean_flow: Array, worth: Array) -> _Licence:
    """`worth` is what a unit of each lake's water earns at the mean price."""
    outage = dice.chance(0.2)[:, None] & dice.spell(2, 8)
    availability = np.where(outage, dice.between(0, 0.7)[:, None], 1)
    has_min_flow = dice.chance(0.7 * strictness)
    min_flow = (has_min_flow * dice.between(0.05, 0.45) * mean_flow)[:, None] * dice.spell(12, 2 * WEEKS)
    flood_room = dice.chance(0.3 * strictness) * dice.between(0.05, 0.4)
    max_level = rounded(capacity[:, None] * (1 - flood_room[:, None] * dice.spell(8, 30)))
    has_min_level = dice.chance(0.6 * strictness)
    min_level = (has_min_level * dice.between(0.15, 0.8) * capacity)[:, None] * dice.spell(8, 60)
    return _Licence(
        availability=availability,
        min_flow=rounded(min_flow),
        max_level=max_level,
        min_level=np.minimum(rounded(min_level), max_level),
        end_volume=rounded(dice.between(0.2, 0.8) * capacity),
        end_value=rounded(dice.chance(0.3 * strictness) * dice.between(0.1, 0.8) * worth),
        bypass=has_min_flow & dice.chance(0.3),
        min_flow_cost=rounded(has_min_flow * dice.on_a_log_scale(0.7, 10) * worth),
        min_level_cost=rounded(has_min_level * dice.on_a_log_scale(0.1, 4) * worth),
    )


def _with_those_above(figures: Array, below: Array, place: Array) -> Array:
    sums = figures.copy()
    for number in range(place.max(), 0, -1):
        sums[below[place == number]] += sums[place == number]
    return rounded(sums)


def _with_those_below(figures: Array, below: Array, place: Array) -> Array:
    sums = figures.copy()
    for number in range(1, place.max() + 1):
        sums[place == number] += sums[below[place == number]]
    return rounded(sums)


def _spreads(weather: Weather, is_spot: Array, river: Array, sensitivity: Array) -> Array:
    price = np.where(is_spot[:, None], weather.dearness, weather.dearness_ahead[:, :, 1]) - 1
    later_price = weather.expected(price, MEMORY_LAG)
    return spreads_of(
        price=price[river],
        next_price=later_price[river, :, 1],
        later_price=later_price[river, :, MEMORY_LAG],
        inflow=weather.wetness[river] * sensitivity[:, None],
        next_inflow=weather.wetness_ahead[river, :, 1] * sensitivity[:, None],
        chance=STEADY,
    )
