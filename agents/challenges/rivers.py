"""The test set of `rivers`: 50 drawn rivers like those of training, and 20 much larger ones."""

import functools

import numpy as np

from agents.challenges.cases import Assignment, Case, TestSet, Trial
from hydrogym.model.process import MarkovChain
from hydrogym.rivers.generator import MOST_LAKES, SMALL, Rivers, draw_rivers
from hydrogym.rivers.tasks import plant_of, signals_of, task_of
from hydrogym.support.randomness import stream

_GROUPS = {"small": (SMALL, 50), "large": ((12, MOST_LAKES), 20)}


def _assignments(most: int | None) -> list[Assignment]:
    assignments = []
    for group, (lakes, count) in _GROUPS.items():
        for number in range(count)[:most]:
            name = f"{group}-{number + 1}"
            river = draw_rivers([stream(f"{group} test river", number)], lakes)
            assignments.append(
                Assignment(functools.partial(_case, river, name), (Trial(name, group, task_of(river, name)),), river)
            )
    return assignments


def _case(river: Rivers, name: str) -> Case:
    """Its process has a single state, with the mean price and inflow of each week."""
    price = river.weather.usual_price.copy()
    signals = dict.fromkeys(signals_of(river), 0 * price)
    means = MarkovChain(np.ones(1), np.ones((1, 1)), price, river.usual_inflow.T[None].copy(), signals)
    return Case(plant_of(river) | {"name": name}, means)


RIVERS = TestSet(version=1, assignments=_assignments, pools=False)
