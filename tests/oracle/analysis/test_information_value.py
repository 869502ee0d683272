import dataclasses

import numpy as np
import pytest
from random_tasks import close, feasible_task

import agents
import hydrogym
import oracle
from oracle.analysis.information_value import fully_informed


@pytest.mark.parametrize("seed", range(50))
def test_more_information_never_lowers_the_bound(seed):
    task, solution = feasible_task(seed)
    optima = oracle.value_of_information(task, solution=solution)
    prompt = oracle.solve(dataclasses.replace(task, price_delay=0, inflow_delay=0), "highs")
    bounds = [optima.partial.upper_bound, prompt.upper_bound, optima.full.upper_bound]
    assert np.diff([*bounds, optima.perfect_foresight.upper_bound]).min() >= -1e-7 * (1 + abs(bounds[0]))
    assert optima.perfect_foresight.value == close(optima.perfect_foresight.upper_bound, 1e-6)


def test_seeing_the_regime_has_value_on_nordic_season_and_even_loses_five_percent():
    task = hydrogym.load("nordic-season")
    solution = oracle.solve(task)
    assert 10_000 <= solution.nodes <= 100_000
    assert agents.evaluate(task, "even", solution=solution).gap >= 0.05
    assert oracle.solve(fully_informed(task)).value > solution.upper_bound * (1 + 1e-4)
