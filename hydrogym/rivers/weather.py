"""The prices and inflows of drawn rivers. Each has a chain of five price levels by three levels of wetness."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrogym.rivers.dice import WEEKS, Dice, rounded, wave
from hydrogym.support.arrays import Array

_PRICE_LEVELS, _WETNESS_LEVELS = 5, 3


def level_grid(levels: int) -> Array:
    """Rouwenhorst's, like the next two. His chain keeps an autoregression's variance and persistence."""
    return np.sqrt(levels - 1) * np.linspace(-1, 1, levels)


def level_chances(levels: int) -> Array:
    return level_moves(np.zeros(1), levels)[0, 0]


def level_moves(persistence: Array, levels: int) -> Array:
    """(rivers, levels, levels). A level counts the switches that are on, and each switch stays with one chance."""
    stays = ((1 + persistence) / 2)[:, None]
    moves = np.zeros((len(persistence), levels, levels))
    for level in range(levels):
        chances = np.eye(levels)[[0]]
        for switch in range(levels - 1):
            is_on = stays if switch < level else 1 - stays
            chances = chances * (1 - is_on) + np.roll(chances, 1, axis=1) * is_on
        moves[:, level] = chances
    return moves


STEADY = np.kron(level_chances(_PRICE_LEVELS), level_chances(_WETNESS_LEVELS))  # (states,): the chances at every time


@dataclass(frozen=True, eq=False, repr=False)
class Weather:
    transition: Array  # (rivers, states, states)
    usual_price: Array  # (rivers, T)
    dearness: Array  # (rivers, states): the factor on that
    wetness: Array  # (rivers, states): the share by which inflows lie above the usual
    flood_week: Array  # (rivers,), like the next
    flood_sharpness: Array

    def expected(self, figures: Array, periods: int) -> Array:
        """(rivers, states, periods + 1): what each state expects of `figures: (rivers, states)`, from now on."""
        columns = [figures[:, :, None]]
        for _ in range(periods):
            columns.append(self.transition @ columns[-1])
        return np.concatenate(columns, axis=2)

    @cached_property
    def dearness_ahead(self) -> Array:
        return self.expected(self.dearness, WEEKS)

    @cached_property
    def wetness_ahead(self) -> Array:
        return self.expected(self.wetness, WEEKS)

    def paths(self, uniform: Array) -> Array:
        """(T, rivers): a path of states for each river, from uniform numbers of that shape."""
        rivers = np.arange(len(self.transition))
        edges = self.transition.cumsum(axis=2)[:, :, :-1]
        states = [np.searchsorted(STEADY.cumsum()[:-1], uniform[0], side="right")]
        for numbers in uniform[1:]:
            states.append((edges[rivers, states[-1]] <= numbers[:, None]).sum(axis=1))
        return np.array(states)


def draw_weather(dice: Dice) -> Weather:
    mean_price = dice.on_a_log_scale(20, 80)
    yearly = dice.between(0, 0.35)[:, None] * wave(dice.between(0, WEEKS))
    half_yearly = dice.between(0, 0.12)[:, None] * wave(dice.between(0, WEEKS), WEEKS / 2)
    ripple_size = dice.chance(0.25) * dice.between(0, 0.25)
    ripple = ripple_size[:, None] * wave(dice.between(0, WEEKS), dice.on_a_log_scale(3, 24))

    price_levels = np.exp(dice.on_a_log_scale(0.08, 0.55)[:, None] * level_grid(_PRICE_LEVELS))
    price_levels[:, -1] *= 1 + dice.chance(0.3) * dice.between(0, 1.5)  # spikes
    price_of_drought = dice.chance(0.6) * dice.between(0, 0.2)
    dearness = price_levels[:, :, None] * np.exp(-price_of_drought[:, None, None] * level_grid(_WETNESS_LEVELS))
    wetness = np.exp(dice.between(0.15, 0.75)[:, None] * level_grid(_WETNESS_LEVELS))

    price_moves = level_moves(1 - dice.on_a_log_scale(0.03, 0.7), _PRICE_LEVELS)
    wetness_moves = level_moves(dice.between(0.1, 0.9), _WETNESS_LEVELS)
    transition = price_moves[:, :, None, :, None] * wetness_moves[:, None, :, None, :]
    return Weather(
        transition=transition.reshape(-1, len(STEADY), len(STEADY)),
        usual_price=rounded(mean_price[:, None] * (1 + yearly + half_yearly + ripple)),
        dearness=_over_the_mean(dearness.reshape(-1, len(STEADY))),
        wetness=_over_the_mean(np.tile(wetness, _PRICE_LEVELS)) - 1,
        flood_week=dice.between(0, WEEKS),
        flood_sharpness=dice.between(0, 1.4),
    )


def _over_the_mean(figures: Array) -> Array:
    return rounded(figures / (figures * STEADY).sum(axis=1, keepdims=True))
