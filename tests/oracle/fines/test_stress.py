import numpy as np
import pytest
from random_tasks import CASES

import hydrogym
from hydrogym.support.arrays import estimate
from oracle.fines.stress import stress_paths


def weighed_mean(task, event, stage):
    course, weights = stress_paths(task.information, 4000, np.random.default_rng(0))
    return estimate(weights[stage] * event(course.tree.inflow.reshape(weights.shape)))


def test_a_long_drought_on_a_chain_gets_its_true_chance():
    task = hydrogym.load(CASES / "fines" / "never-below.yaml")
    chance, stderr = weighed_mean(task, lambda inflow: (inflow[1:21] == 1.7).all(axis=0), 20)
    assert chance == pytest.approx(0.2 * 0.5**19, abs=4 * stderr)
    assert stderr < 0.25 * chance


def test_a_rare_inflow_on_factors_gets_its_true_chance():
    task = hydrogym.load(CASES / "fines" / "factors.yaml")
    chance, stderr = weighed_mean(task, lambda inflow: inflow[1] < np.exp(2.1 - 0.45 * 5), 1)
    assert chance == pytest.approx(2.8665e-7, abs=4 * stderr)  # of five standard deviations
    assert stderr < 0.25 * chance
