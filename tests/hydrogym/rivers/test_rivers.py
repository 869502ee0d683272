import pickle
from copy import deepcopy

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO

import hydrogym
from hydrogym.rivers import ENTRIES, draw_river
from hydrogym.rivers.differentiable import DifferentiableRivers
from hydrogym.rivers.generator import public_rivers
from hydrogym.simulation.replay import replay

ID = "hydrogym/Rivers-v0"


class Acts(hydrogym.Policy):
    def __init__(self, task, actions):
        self.system, self.actions, self.seen = task.system, actions, []

    def __call__(self, knowledge):
        self.seen.append(knowledge)
        return self.system.flows(self.actions[knowledge.time - 1, None, : len(self.system.waterways)])


def test_a_seed_gives_one_river_whatever_is_drawn_beside_it():
    assert draw_river(7).fingerprint == draw_river(7).fingerprint != draw_river(8).fingerprint
    together, alone = public_rivers([3, 7, 5], (1, 8)), public_rivers([7], (1, 8))
    np.testing.assert_array_equal(together.lakes.min_level[together.lakes.river == 1], alone.lakes.min_level)
    np.testing.assert_array_equal(together.usual_inflow[together.lakes.river == 1], alone.usual_inflow)


def test_rivers_differ_as_the_manual_says():
    rivers = public_rivers(range(400), (1, 8))
    lakes = rivers.lakes
    storage = lakes.capacity / lakes.mean_flow
    assert set(np.bincount(lakes.river)) == set(range(1, 9))
    assert (storage.min(), storage.max()) == pytest.approx((0.3, 26), rel=0.05)
    for has in (lakes.min_flow.any(axis=1), lakes.min_level.any(axis=1), lakes.bypass, lakes.gate == 0):
        assert 0.05 < has.mean() < 0.5
    assert np.bincount(lakes.below[lakes.below >= 0]).max() > 2


@pytest.mark.parametrize("seed", range(40))
def test_the_environment_plays_a_river_as_its_task_does(seed):
    lakes = (12, 30) if seed % 10 == 0 else (1, 8)
    env = gymnasium.make(ID, lakes=lakes)
    observation, start = env.reset(seed=seed)
    task = draw_river(start["river"], lakes)
    count = len(task.system.reservoirs)
    actions = np.random.default_rng(seed).uniform(-1.3, 1.1, (52, 60))
    actions[:, 1::2] -= 1
    policy = Acts(task, actions)
    played = replay(task.information.along(env.unwrapped._episode.years.states), policy)
    np.testing.assert_array_equal(observation["mask"], np.arange(30) < count)
    np.testing.assert_array_equal(observation["below"][:count], task.system.target[::2])

    total = 0
    for stage, knowledge in enumerate(policy.seen):
        rows = dict(zip(ENTRIES, observation["lakes"][:count].T, strict=True))
        assert rows["level"] == pytest.approx(knowledge.volume[0] / task.system.capacity, abs=1e-6)
        observation, reward, terminated, truncated, info = env.step(actions[stage])
        assert info["flows"][: 2 * count] == pytest.approx(played.flow[stage], abs=1e-8)
        assert (terminated, truncated, observation in env.observation_space) == (stage == 51, False, True)
        total += reward * start["reward_unit"]
    assert total == pytest.approx(played.paid_returns()[0], rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_a_row_has_the_forecasts_of_the_rivers_task(seed):
    env = gymnasium.make(ID, lakes=1)
    observation, start = env.reset(seed=seed)
    task = draw_river(start["river"], 1)
    policy = Acts(task, np.zeros((52, 60)))
    replay(task.information.along(env.unwrapped._episode.years.states), policy)
    price, inflow, _ = policy.seen[0].forecast()
    row = dict(zip(ENTRIES, observation["lakes"][0], strict=True))
    mean_flow = task.system.capacity[0] / row["storage"]
    assert row["inflow:0"] * mean_flow == pytest.approx(inflow[0, 0, 0], rel=1e-5)
    assert row["inflow:5"] * mean_flow == pytest.approx(inflow[5:9].mean(), rel=1e-5)
    assert row["price:33"] / row["price:0"] == pytest.approx(price[33:].mean() / price[0, 0, 0], rel=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_gymnasium_accepts_it_and_each_reset_brings_a_new_river():
    env = gymnasium.make(ID).unwrapped
    check_env(env)
    assert len({env.reset()[1]["river"] for _ in range(20)}) == 20
    assert env.reset(options={"river": 5})[1]["river"] == 5


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_native_vector_form_equals_copies_of_the_scalar_one(mode):
    native = gymnasium.make_vec(ID, 3, autoreset_mode=mode)
    copies = gymnasium.make_vec(ID, 3, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode})
    ours, theirs = native.reset(seed=4), copies.reset(seed=4)
    assert len(set(ours[1]["river"])) == 3
    for actions in np.random.default_rng(0).uniform(-1, 1, (56, 3, 60)):
        for key, values in ours[0].items():
            np.testing.assert_allclose(values, theirs[0][key], atol=1e-5)
        ours, theirs = native.step(actions), copies.step(actions)
        np.testing.assert_allclose(np.array(ours[1:4]), np.array(theirs[1:4]), atol=1e-9)
        assert set(ours[4]) == set(theirs[4])
        if "final_obs" in ours[4]:
            np.testing.assert_allclose(ours[4]["final_obs"][2]["lakes"], theirs[4]["final_obs"][2]["lakes"], atol=1e-5)


def test_stable_baselines_trains_on_it_as_it_is():
    model = PPO("MultiInputPolicy", ID, n_steps=64, batch_size=32, n_epochs=1, seed=0)
    before = model.policy.action_net.weight.clone()
    model.learn(128)
    assert len(model.ep_info_buffer) == 2
    assert not torch.equal(before, model.policy.action_net.weight)


def differentiable_return(simulator, paths, share):
    volume, total = simulator.initial(paths), 0
    for stage in range(52):
        level = simulator.observe(paths, stage, volume)["lakes"][:, :, ENTRIES.index("level")]
        opening = torch.stack([share * level, 0.02 * level], dim=2).flatten(1)
        volume, reward, _ = simulator.step(paths, stage, volume, opening * paths.max_flow)
        total = total + reward
    return total


def test_each_differentiable_copy_earns_what_its_own_task_gives():
    simulator = DifferentiableRivers(dtype=torch.float64)
    paths = simulator.sample(12, seed=1)
    returns = differentiable_return(simulator, paths, 0.9).numpy() * paths.years.rivers.reward_unit

    class Same(hydrogym.Policy):
        def __call__(self, knowledge):
            system = knowledge.information.system
            return np.kron(knowledge.volume / system.capacity, [0.9, 0.02]) * system.max_flow

    for copy, seed in enumerate(paths.rivers):
        course = draw_river(seed).information.along(paths.years.states[:, [copy]])
        price = course.information.process.price[paths.years.states[-1, copy], -1]
        assert course.tree.terminal_value[0] == pytest.approx(course.information.system.terminal_value(price))
        assert returns[copy] == pytest.approx(replay(course, Same()).value, rel=1e-9)


def test_the_gradient_is_that_of_the_return():
    simulator = DifferentiableRivers(dtype=torch.float64)
    paths, share = simulator.sample(6, seed=2), torch.tensor(0.9, dtype=torch.float64, requires_grad=True)
    differentiable_return(simulator, paths, share).sum().backward()
    higher, lower = (differentiable_return(simulator, paths, 0.9 + step).sum() for step in (1e-7, -1e-7))
    assert share.grad.item() == pytest.approx((higher - lower).item() / 2e-7, rel=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: draw_river(-1), "seed must be a whole number"),
        (lambda: draw_river(1.5), "seed must be a whole number"),
        (lambda: draw_river(0, 31), "from 1 to 30"),
        (lambda: gymnasium.make(ID, lakes=(5, 2)), "the fewest and the most"),
        (lambda: gymnasium.make(ID).reset(options={"scenario": 1}), "only option"),
        (lambda: gymnasium.make_vec(ID, 2).reset(options={"river": [1, 2, 3]}), "3 rivers were given for 2"),
        (lambda: gymnasium.make_vec(ID, 2).reset(options={"reset_mask": np.array([True, False])}), "start together"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(hydrogym.HydrogymError, match=message):
        call()


@pytest.mark.parametrize("action", [np.zeros(2), np.full(60, np.nan)])
def test_a_bad_action_is_refused(action):
    env = gymnasium.make(ID).unwrapped
    env.reset(seed=0)
    with pytest.raises(hydrogym.HydrogymError, match="an action must be"):
        env.step(action)


@pytest.mark.parametrize("duplicate", [deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_of_a_running_episode_goes_on_alike(duplicate):
    env = gymnasium.make("hydrogym/Rivers-v0", render_mode=None)
    env.reset(seed=3)
    twin = duplicate(env)
    assert twin.step(np.zeros(60))[1] == env.step(np.zeros(60))[1] != 0
