"""Setting `np_random` draws anew all that the manager does not know."""

import copy

import gymnasium
import numpy as np
import pytest
import yaml
from random_tasks import CASES, make

import agents

TASKS = [CASES / f"{name}.yaml" for name in ("pumped-hidden-regime", "hidden-inflow", "hidden-inflow-late")]
TASKS.append(CASES / "fines" / "factors.yaml")


def rest_of(env):
    """What follows, as a few figures."""
    total, ended = 0, False
    while not ended:
        observation, reward, ended, _, _ = env.step(np.full(env.action_space.shape, -0.4))
        total = total + np.append(observation, reward)
    return total


@pytest.mark.parametrize("task", TASKS, ids=lambda path: path.stem)
def test_a_redrawn_future_has_the_true_law_and_owes_nothing_to_the_old_one(task):
    env, kept, redrawn = make(task).unwrapped, [], []
    for seed in range(600):
        for outcomes in (kept, redrawn):
            env.reset(seed=seed)
            seen = env.step(np.zeros(env.action_space.shape))[0]
            if outcomes is redrawn:
                env.np_random = np.random.default_rng([1, seed])
            outcomes.append(np.outer(np.append(seen, 1), rest_of(env)).ravel())
    difference = np.array(kept) - redrawn
    assert (np.abs(difference.mean(axis=0)) <= 4.5 * difference.std(axis=0) / 600**0.5 + 1e-9).all()
    assert difference.any(axis=1).mean() > 0.2


def test_a_copy_sees_the_same_future_until_it_gets_a_generator_of_its_own():
    env = make("nordic-continuous", render_mode="ansi")
    env.reset(seed=0)
    env.step(np.zeros(1))
    same, other = copy.deepcopy(env), copy.deepcopy(env)
    other.np_random = np.random.default_rng(5)
    future = rest_of(env)
    assert (rest_of(same) == future).all()
    assert (rest_of(other) != future).any()
    prices = [
        each.unwrapped._simulator.futures.reported_prices(each.unwrapped._simulator.run, 0) for each in (env, other)
    ]
    assert (prices[0] == prices[1]).ravel().tolist() == [True, True] + [False] * (len(prices[0]) - 2)


def test_the_vector_environment_follows_its_generator_too():
    rewards = []
    for generator in (None, np.random.default_rng(1), np.random.default_rng(1)):
        envs = gymnasium.make_vec("hydrogym/Hydro-v0", 16, task="nordic-season")
        envs.reset(seed=0)
        if generator:
            envs.np_random = generator
        rewards.append([envs.step(np.zeros((16, 1)))[1].tolist() for _ in range(3)])
    assert rewards[0] != rewards[1] == rewards[2]


@pytest.mark.parametrize("redraws", [False, True])
def test_a_planner_that_sees_the_future_through_copies_is_found_out(redraws):
    task = yaml.safe_load((CASES / "martingale.yaml").read_text(encoding="utf-8")) | {"settlement": "spot"}
    env, twin = agents.RecordScore(make(task)), make(task)
    full, shut = np.ones(env.action_space.shape), -np.ones(env.action_space.shape)
    for seed in range(300):
        (observation, _), ended, actions = env.reset(seed=seed), False, []
        while not ended:
            twin.reset(seed=seed)  # as good as a deep copy, and quicker
            for action in actions:
                twin.step(action)
            if redraws:
                twin.np_random = np.random.default_rng([seed, len(actions)])
            price = env.unwrapped.observation_names.index("price")
            actions.append(full if twin.step(shut)[0][price] < observation[price] else shut)
            observation, _, ended, _, _ = env.step(actions[-1])
    found_out = any("disagree beyond chance" in note for note in env.result().notes)
    assert found_out != redraws


def test_an_episode_whose_future_was_drawn_anew_is_not_scored():
    env = agents.RecordScore(make("martingale"))
    for seed in range(5):
        env.reset(seed=seed)
        env.step(np.zeros(env.action_space.shape))
        if seed == 2:
            env.np_random = np.random.default_rng(0)
        rest_of(env)
    assert [note for note in env.result().notes if "left out" in note] == [
        "left out: 1 episode on a chosen scenario or a future that was drawn anew, and so not drawn by its probability"
    ]
