"""The test set of `history`: sixteen plants with one lake, each with 10 and with 30 years that a hidden process drew.

The processes have four forms. Each is made for any run of weeks, so it gives both a year to score on and the decades.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from agents.challenges.cases import Assignment, Case, TestSet, Trial, week_of_the_year
from hydrogym.model.process import MarkovChain
from hydrogym.rivers.dice import WEEKS, Dice, rounded
from hydrogym.rivers.generator import Rivers, draw_rivers
from hydrogym.rivers.tasks import plant_of
from hydrogym.rivers.weather import level_chances, level_grid, level_moves
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream
from hydrogym.task.loading import load
from hydrogym.task.task import Task

_PLANTS = 16
_YEARS = (10, 30)
_FIRST_YEAR = 1990  # which starts on a Monday
_LEAST_STORAGE = 4.0  # weeks of the river's flow
_PRICE_LEVELS, _WETNESS_LEVELS = 7, 5
_FIGURES = 16  # that a form may draw

Form = Callable[[Dice, Array, Array], Any]  # from the usual price and inflow of each time


def _factors(dice: Dice, price: Array, inflow: Array, lasting_share: Array) -> Any:
    """A slow and a fast part of the price, and likewise of the inflow, of which only the sums are seen."""
    persistence = np.array([dice.between(*ends) for ends in ((0.95, 0.99), (0.3, 0.8), (0.93, 0.98), (0.2, 0.6))])
    of_inflow = rounded(dice.between(0.35, 0.65) * np.sqrt(np.array([0, 0, lasting_share, 1 - lasting_share])))
    own = np.array([dice.between(0.12, 0.3), dice.between(0.08, 0.25), 0, 0])
    of_price = rounded(own - dice.between(0.1, 0.5) * of_inflow * [0, 0, 1, 0.3])

    def series(usual: Array, loading: Array) -> dict[str, Any]:
        mean = rounded(np.log(usual) - (loading**2).sum() / 2)
        return {"form": "log", "mean": mean.tolist(), "loading": loading.tolist()}

    factors = {
        "stages": len(price),
        "start": {"mean": [0.0] * 4, "covariance": np.eye(4).tolist()},
        "transition": np.diag(persistence).tolist(),
        "noise": np.diag(1 - persistence**2).tolist(),
        "price": series(price, of_price),
        "inflow": series(inflow[:-1], of_inflow),
    }
    return {"factors": factors}


def _two_speeds(dice: Dice, price: Array, inflow: Array) -> Any:
    return _factors(dice, price, inflow, dice.between(0.02, 0.15))


def _long_droughts(dice: Dice, price: Array, inflow: Array) -> Any:
    return _factors(dice, price, inflow, dice.between(0.4, 0.7))


def _chain(dice: Dice, price: Array, inflow: Array, rise: Array, fall: Array, factor: Array) -> MarkovChain:
    """A high regime multiplies the price by `factor`. It begins and ends with the chances `rise` and `fall`."""
    start = functools.reduce(
        np.kron, [np.array([fall, rise]) / (rise + fall), level_chances(_PRICE_LEVELS), level_chances(_WETNESS_LEVELS)]
    )
    moves = [
        np.array([[1 - rise, rise], [fall, 1 - fall]]),
        level_moves(dice.between(0.75, 0.96)[None], _PRICE_LEVELS)[0],
        level_moves(dice.between(0.4, 0.85)[None], _WETNESS_LEVELS)[0],
    ]
    regime, price_level, wetness_level = np.indices((2, _PRICE_LEVELS, _WETNESS_LEVELS)).reshape(3, -1)
    wet = level_grid(_WETNESS_LEVELS)[wetness_level]
    own = dice.between(0.12, 0.3) * level_grid(_PRICE_LEVELS)[price_level]
    dearness = factor**regime * np.exp(own - dice.between(0.02, 0.12) * wet)
    wetness = np.exp(dice.between(0.35, 0.65) * wet)
    return MarkovChain(
        start=start,
        transition=functools.reduce(np.kron, moves),
        price=np.outer(rounded(dearness / (dearness * start).sum()), price),
        inflow=np.outer(rounded(wetness / (wetness * start).sum()), inflow[:-1]),
    )


def _regimes(dice: Dice, price: Array, inflow: Array) -> MarkovChain:
    return _chain(dice, price, inflow, dice.between(0.01, 0.04), dice.between(0.03, 0.08), dice.between(1.4, 2))


def _spikes(dice: Dice, price: Array, inflow: Array) -> MarkovChain:
    return _chain(dice, price, inflow, dice.between(0.02, 0.06), dice.between(0.4, 0.8), dice.between(2, 4))


_FORMS: tuple[Form, ...] = (_two_speeds, _long_droughts, _regimes, _spikes)


def _suits(river: Rivers) -> bool:
    lakes = river.lakes
    has_the_timing = river.is_spot[0] and not lakes.decides_first[0]
    return bool(
        has_the_timing and river.terminal_weight[0] and lakes.capacity[0] >= _LEAST_STORAGE * lakes.mean_flow[0]
    )


def _truth(river: Rivers, number: int, plant: dict[str, Any], weeks: Array) -> Task:
    dice = Dice(stream("history process", number).random(_FIGURES))
    process = _FORMS[number % len(_FORMS)](dice, river.weather.usual_price[0, weeks], river.usual_inflow[0, weeks])
    return load(plant | {"process": process})


def _case(river: Rivers, number: int, plant: dict[str, Any], years: int) -> Case:
    """The history runs a few weeks into a further year, which the last whole one needs for its final price."""
    import pandas as pd

    mondays = pd.date_range(f"{_FIRST_YEAR}-01-01", f"{_FIRST_YEAR + years}-01-10", freq="7D")
    bare = {
        "timing": "inflow_first",
        "settlement": "spot",
        "reservoirs": [{"name": "lake", "capacity": 1, "initial": 0}],
        "waterways": [{"name": "plant", "from": "lake", "max_flow": 1}],
    }
    decades = _truth(river, number, bare, np.append(week_of_the_year(mondays), 0))
    path = decades.information.draw(1, stream(f"history of {years} years", number)).tree
    prices, inflows = (pd.Series(rounded(figures[: len(mondays), 0]), mondays) for figures in (path.price, path.inflow))
    return Case(plant, prices=prices, inflows=inflows)


def _assignments(most: int | None) -> list[Assignment]:
    drawn = (draw_rivers([stream("history test plant", number)], (1, 1)) for number in itertools.count())
    assignments = []
    for number, river in zip(range(_PLANTS)[:most], filter(_suits, drawn), strict=False):
        plant = plant_of(river) | {"name": f"plant-{number + 1}"}
        truth = _truth(river, number, plant, np.arange(WEEKS + 1) % WEEKS)
        for years in _YEARS:
            trial = Trial(f"{truth.name}, {years} years", f"{years} years", truth)
            assignments.append(Assignment(functools.partial(_case, river, number, plant, years), (trial,)))
    return assignments


HISTORY = TestSet(version=1, assignments=_assignments, pools=True)
