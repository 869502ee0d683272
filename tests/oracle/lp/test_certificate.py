import dataclasses

import numpy as np
import pytest
from random_tasks import close, feasible_task

import agents
import oracle
from hydrogym.env import HydroEnv


@pytest.mark.parametrize("seed", range(120))
def test_primal_equals_dual_and_no_random_policy_beats_them(seed):
    task, primal = feasible_task(seed)
    dual = oracle.solve(task, "highs-dual")
    assert (primal.value, dual.value, dual.upper_bound) == close((primal.upper_bound,) * 3)
    rng = np.random.default_rng(seed)
    weights = rng.normal(size=(len(task.system.waterways), len(HydroEnv(task).observation_names)))
    result = agents.evaluate(task, lambda observation: weights @ observation, solution=primal)
    assert result.violation_probability > 0 or result.value <= primal.upper_bound + 1e-9


@pytest.mark.parametrize("seed", range(60))
def test_any_multipliers_give_a_valid_bound_and_the_optimal_ones_the_best(seed):
    task, solution = feasible_task(seed)
    rng = np.random.default_rng(seed)
    assert oracle.certify(task, solution.multipliers) == close(solution.upper_bound)
    for size in (0.01, 1, 100):
        noisy = [values + size * rng.normal(size=values.shape) for values in dataclasses.astuple(solution.multipliers)]
        noisy[3].flat[-1] = np.nan
        assert oracle.certify(task, oracle.Multipliers(*noisy)) >= solution.value - 1e-9
