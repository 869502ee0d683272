"""The test set of `climate`: ten rivers with a spring flood, each under three changes."""

import dataclasses
import functools
import itertools

import numpy as np

from agents.challenges.cases import Assignment, Case, TestSet, Trial
from hydrogym.model.process import MarkovChain
from hydrogym.rivers.dice import Dice, rounded
from hydrogym.rivers.generator import Rivers, draw_rivers
from hydrogym.rivers.tasks import chain_of, plant_of
from hydrogym.support.randomness import stream
from hydrogym.task.loading import load

_RIVERS = 10
_LAKES = (1, 4)
_SPRING = (14, 28)  # weeks
_LEAST_SHARPNESS = 0.6  # of the flood
_LEAST_STORAGE = 4.0  # weeks of the river's flow
_SPIKE_MOVES = np.array([[0.95, 0.05], [0.6, 0.4]])
_SPIKE_CHANCES = np.array([12, 1]) / 13


def _drier(chain: MarkovChain, dice: Dice) -> MarkovChain:
    return dataclasses.replace(chain, inflow=dice.between(0.55, 0.8) * chain.inflow)


def _earlier_thaw(chain: MarkovChain, dice: Dice) -> MarkovChain:
    return dataclasses.replace(chain, inflow=np.roll(chain.inflow, -dice.whole(3, 7), axis=1))


def _spikier(chain: MarkovChain, dice: Dice) -> MarkovChain:
    """One week in thirteen has several times the price, and the mean price stays."""
    factors = np.array([1, dice.between(2, 4)])
    factors = rounded(factors / (factors * _SPIKE_CHANCES).sum())
    return MarkovChain(
        start=np.kron(_SPIKE_CHANCES, chain.start),
        transition=np.kron(_SPIKE_MOVES, chain.transition),
        price=np.vstack([factor * chain.price for factor in factors]),
        inflow=np.vstack([chain.inflow, chain.inflow]),
        signals={name: np.vstack([values, values]) for name, values in chain.signals.items()},
    )


_CHANGES = {"drier": _drier, "earlier thaw": _earlier_thaw, "spikier": _spikier}


def _has_a_flood_to_store(river: Rivers) -> bool:
    weather = river.weather
    is_in_spring = _SPRING[0] <= weather.flood_week[0] <= _SPRING[1]
    storage = river.lakes.capacity.sum() / river.lakes.mean_flow[0]
    return bool(is_in_spring and weather.flood_sharpness[0] >= _LEAST_SHARPNESS and storage >= _LEAST_STORAGE)


def _assignments(most: int | None) -> list[Assignment]:
    drawn = (draw_rivers([stream("climate test river", number)], _LAKES) for number in itertools.count())
    assignments = []
    for number, river in zip(range(_RIVERS)[:most], filter(_has_a_flood_to_store, drawn), strict=False):
        plant = plant_of(river) | {"name": f"river-{number + 1}"}
        today = chain_of(river)
        dice = Dice(stream("climate change", number).random(len(_CHANGES)))
        trials = []
        for group, change in _CHANGES.items():
            name = f"{plant['name']}, {group}"
            trials.append(Trial(name, group, load(plant | {"name": name, "process": change(today, dice)})))
        assignments.append(Assignment(functools.partial(Case, plant, today), tuple(trials)))
    return assignments


CLIMATE = TestSet(version=1, assignments=_assignments, pools=True)
