import numpy as np
import pytest
from random_tasks import CASES

import agents
import hydrogym
from hydrogym.env import HydroEnv


def test_functions_predictors_and_policies_plug_in_alike():
    class Model:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            return observation[:, 1:2], None

    class Rule(hydrogym.Policy):
        def __call__(self, knowledge):
            return knowledge.volume / 18 * 7

    values = [agents.evaluate("hidden-inflow", agent).value for agent in (lambda o: [o[1]], Model(), Rule(), Rule)]
    assert values == pytest.approx([values[0]] * 4)


def test_a_recurrent_models_memory_follows_each_branch():
    class Remembers:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            total = observation[None, :, 2:4].sum(axis=2, keepdims=True) + (0 if state is None else state[0])
            return np.tanh(total[0]), (total,)

    task = hydrogym.load(CASES / "hidden-inflow-late.yaml")
    env, mean = HydroEnv(task), 0
    for scenario, chance in enumerate(task.process.probability):
        (observation, _), state = env.reset(options={"scenario": scenario}), None
        for _ in range(task.stages - 1):
            action, state = Remembers().predict(observation[None], state)
            observation, reward, *_ = env.step(action[0])
            mean += chance * reward
    assert agents.evaluate(task, Remembers()).value == pytest.approx(mean)
