import itertools
import random

import gymnasium
import numpy as np
import pytest
import torch
from random_tasks import CASES, make, one_dam
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import agents
import hydrogym
from agents.sb3 import HydroVecEnv
from hydrogym import HydrogymError
from hydrogym.env import HydroEnv
from hydrogym.support.randomness import seed_global_generators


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


COIN = one_dam([1, 10, 10], initial=10, terminal_weight=0)  # each period earns 40 or nothing
GENERATOR = np.random.default_rng(0)


class Tossing(hydrogym.Policy):
    def __init__(self):
        self.random = random.Random(0)

    def __call__(self, knowledge):
        return np.full((1, 1), self.random.choice([0, 4]))


@pytest.mark.parametrize(
    "agent",
    [
        lambda _: [GENERATOR.choice([-1, 1])],
        lambda _: [np.random.choice([-1, 1])],  # noqa: NPY002
        lambda _: [random.choice([-1, 1])],
        lambda _: torch.randn(1).sign(),
        Tossing(),
    ],
)
def test_an_agent_that_draws_random_numbers_unannounced_gets_a_standard_error(agent):
    seed_global_generators(0)
    result = agents.evaluate(COIN, agent)
    assert 3 < result.stderr < 10  # 20 sqrt(2 / 20)
    assert abs(result.value - 40) <= 4 * result.stderr


def remembering(kind):
    steps, state = itertools.count(), {"step": 0, "price": 0}

    def reset_at_the_start(observation):
        state["step"] = 0 if observation[0] == -1 else state["step"] + 1
        return [1.0 if state["step"] > 1 else -1.0]

    def follows_the_price(observation):
        rose, state["price"] = observation[2] > state["price"], observation[2]
        return [1.0 if rose else -1.0]

    return {
        "cyclic": lambda _: [1.0 if next(steps) % 3 == 2 else -1.0],
        "endless": lambda _: [1.0 if next(steps) > 1 else -1.0],
        "reset": reset_at_the_start,
        "price": follows_the_price,
        "unseen generator": lambda _: np.random.default_rng().uniform(-1, 1, 1),
    }[kind]


@pytest.mark.parametrize("episodes", [None, 50])
@pytest.mark.parametrize("kind", ["cyclic", "endless", "reset", "price", "unseen generator"])
def test_a_function_with_a_memory_is_refused_with_advice(kind, episodes):
    with pytest.raises(HydrogymError, match="two answers.*RecordScore"):
        agents.evaluate("martingale", remembering(kind), episodes=episodes)


def test_a_function_may_fill_one_array_again_and_again():
    action = np.zeros(1)

    def reusing(observation):
        action[:] = observation[2]
        return action

    assert agents.evaluate("hidden-inflow", reusing) == agents.evaluate("hidden-inflow", lambda o: [o[2]])


def briefly_trained(env, learner=PPO):
    options = {"n_steps": 32} if learner is PPO else {"buffer_size": 200, "train_freq": 32}
    model = learner("MlpPolicy", env, batch_size=32, seed=0, **options).learn(128)
    for weights in model.policy.parameters():
        weights.data *= 3  # so that the actions depend on the observations
    return model


@pytest.mark.parametrize("learner", [PPO, SAC])
def test_a_normaliser_is_used_where_it_is_found_and_missed_where_it_is_not(tmp_path, learner):
    task = hydrogym.load("hidden-inflow")
    env = VecNormalize(HydroVecEnv(task, 4))
    model = briefly_trained(env, learner)
    right = agents.evaluate(task, lambda o: model.predict(env.normalize_obs(o), deterministic=True)[0]).value
    assert agents.evaluate(task, lambda o: model.predict(o, deterministic=True)[0]).value != pytest.approx(right)
    assert agents.evaluate(task, model).value == pytest.approx(right)
    model.save(path := tmp_path / "model.zip")
    assert agents.evaluate(task, learner.load(path, env)).value == pytest.approx(right)
    for other in [None, VecNormalize(HydroVecEnv(task, 4)), *[HydroVecEnv(task, 4)] * (learner is PPO)]:
        with pytest.raises(HydrogymError, match="VecNormalize.*RecordScore"):
            agents.evaluate(task, learner.load(path, other))


@pytest.mark.parametrize("wrap", [lambda env: env, lambda env: VecNormalize(env, norm_obs=False)])
@pytest.mark.parametrize("observation", ["belief", "raw"])
def test_a_saved_model_that_saw_our_observations_is_scored(tmp_path, wrap, observation):
    model = briefly_trained(wrap(HydroVecEnv("hidden-inflow", 4, observation)))
    model.save(tmp_path / "model.zip")
    assert agents.evaluate("hidden-inflow", PPO.load(tmp_path / "model.zip")) == agents.evaluate("hidden-inflow", model)


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda env: gymnasium.wrappers.RescaleAction(env, np.float32(0), np.float32(1)), "acts in"),
        (gymnasium.wrappers.NormalizeObservation, "other bounds"),
        (lambda env: gymnasium.wrappers.TransformAction(env, np.negative, env.action_space), "TransformAction"),
        (lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 3), "shape"),
    ],
)
def test_a_model_that_was_built_on_other_spaces_is_refused_with_advice(wrap, message):
    with pytest.raises(HydrogymError, match=f"{message}.*RecordScore"):
        agents.evaluate("hidden-inflow", PPO("MlpPolicy", wrap(make("hidden-inflow"))))


def test_a_model_whose_predict_takes_only_a_batch_plugs_in():
    class Model:
        def predict(self, x):
            return x[:, 1:2]

    assert agents.evaluate("hidden-inflow", Model()) == agents.evaluate("hidden-inflow", lambda o: [o[1]])


@pytest.mark.parametrize("native", [False, True])
def test_a_saved_model_knows_the_scales_that_it_was_trained_on(tmp_path, native):
    spec, dearer = one_dam([1, 5, 20]), one_dam([10, 50, 200])
    PPO("MlpPolicy", HydroVecEnv(spec, 2) if native else make(spec)).save(tmp_path / "model")
    model = PPO.load(tmp_path / "model")
    assert agents.evaluate(spec, model).notes == ()
    assert "trained on a task with another observation_centre" in agents.evaluate(dearer, model).notes[0]
