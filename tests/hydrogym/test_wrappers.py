import numpy as np
import pytest
from random_tasks import feasible_task

import hydrogym
from hydrogym.env import HydroEnv
from hydrogym.model.process import unroll
from hydrogym.wrappers import ShapeReward


@pytest.mark.parametrize("seed", range(40))
def test_shaping_moves_the_value_of_every_policy_by_the_same_amount(seed):
    task, _ = feasible_task(seed)
    process = task.process
    if isinstance(process, hydrogym.MarkovChain):
        process, _ = unroll(process, task.system.inflow_first, "", "")
    env, shifts = ShapeReward(HydroEnv(task)), []
    for rule in (lambda o: -1, lambda o: 1, lambda o: o[1:].sum()):
        shift = 0
        for scenario in np.flatnonzero(process.probability):
            (observation, _), ended = env.reset(options={"scenario": scenario}), False
            while not ended:
                observation, shaped, ended, _, _ = env.step(np.full(env.action_space.shape, rule(observation)))
                shift += process.probability[scenario] * (shaped - env.unwrapped._simulator.run.reward[0])
        shifts.append(shift)
    assert shifts == pytest.approx([shifts[0]] * 3, abs=1e-3)
