import numpy as np
import pytest
import torch
from gymnasium.spaces import Box

import agents
import hydrogym
from agents.learners.pairing import PairedBuffer, PairedEnv
from hydrogym import HydrogymError

STEPS, COPIES, GROUP = 5, 6, 3


@pytest.mark.parametrize("task", ["nordic-season", "nordic-continuous"])
def test_a_group_meets_the_same_weather_in_every_episode_whatever_it_does(task):
    env, generator = PairedEnv(GROUP, task, COPIES), np.random.default_rng(0)
    env.seed(7)
    env.reset()
    stepped = [env.step(generator.uniform(-1, 1, (COPIES, 1)))[0] for _ in range(3 * env.env.task.stages)]
    levels, weather = np.split(np.array(stepped)[:, :, 1:].swapaxes(0, 1), [1], axis=2)
    assert (weather[:3] == weather[0]).all()
    assert (weather[3:] == weather[3]).all()
    assert (weather[0] != weather[3]).any()
    assert (levels[0] != levels[1]).any()


def filled(rewards):
    """Each observation is its own time and copy."""
    buffer = PairedBuffer(STEPS, Box(0, 9, (2,)), Box(-1, 1, (1,)), gamma=1, gae_lambda=1, n_envs=COPIES, group=GROUP)
    nothing = torch.zeros(COPIES)
    for time, reward in enumerate(rewards):
        shown = np.column_stack([np.full(COPIES, time), np.arange(COPIES)])
        buffer.add(shown, np.zeros((COPIES, 1)), reward, np.zeros(COPIES), nothing, nothing)
    buffer.compute_returns_and_advantage(nothing, np.ones(COPIES))
    return buffer


def test_shared_luck_drops_out_of_the_advantages_and_what_a_copy_gains_stays():
    luck = np.random.default_rng(0).normal(0, 100, (STEPS, COPIES // GROUP)).repeat(GROUP, axis=1)
    luck[2, 1] += 3
    expected = np.zeros((STEPS, COPIES))
    expected[:3, :3] = -1, 2, -1
    assert filled(luck).advantages == pytest.approx(expected, abs=1e-3)


def test_every_step_is_used_once_an_epoch_in_whole_groups():
    buffer = filled(np.zeros((STEPS, COPIES)))
    for _ in range(2):
        shown = np.concatenate([batch.observations for batch in buffer.get(4 * GROUP)])
        assert len(np.unique(shown, axis=0)) == len(shown) == STEPS * COPIES
        groups = (shown // [1, GROUP]).reshape(-1, GROUP, 2)
        assert (groups == groups[:, :1]).all()


def test_paired_ppo_takes_the_better_mean_though_it_loses_on_most_paths(tmp_path):
    """Selling at once earns 10 a unit. Waiting earns 2 four times in five, and otherwise 92, so 20 on average."""
    process = hydrogym.Scenarios(probability=[0.8, 0.2], price=[[10, 2, 0], [10, 92, 0]], inflow=[[0, 0], [0, 0]])
    task = hydrogym.load(
        {
            "settlement": "spot",
            "reservoirs": [{"name": "lake", "capacity": 4, "initial": 4}],
            "waterways": [{"name": "turbine", "from": "lake", "max_flow": 4}],
            "process": process,
        }
    )
    settings = {"envs": 128, "n_steps": 4, "batch_size": 256, "checkpoints": 1, "action": "flow", "shaping": False}
    run = agents.train(task, "paired-ppo", out=tmp_path, steps=30_000, settings=settings)
    assert agents.evaluate(task, run).value > 78


@pytest.mark.parametrize(
    ("algo", "settings", "message"),
    [
        ("paired-ppo", {"envs": 6}, "envs must be a multiple of paired, which is 4"),
        ("paired-ppo", {"batch_size": 30}, "batch_size must be a multiple of paired"),
        ("paired-ppo", {"policy_kwargs.activation_fn": "ReLu"}, "did you mean 'ReLU'"),
        ("sac", {"paired": 2}, "only ppo and paired-ppo can be paired"),
        ("pathwise", {"paired": 2}, "only ppo and paired-ppo can be paired"),
    ],
)
def test_what_cannot_be_paired_is_a_clear_error(tmp_path, algo, settings, message):
    with pytest.raises(HydrogymError, match=message):
        agents.train("hidden-inflow", algo, out=tmp_path, settings=settings)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("task", ["separate-dams", "two-dam-transfer"])
def test_a_group_stays_in_step_when_some_of_it_break_a_limit(task):
    env, generator = PairedEnv(GROUP, task, COPIES, "belief", True), np.random.default_rng(0)
    env.seed(7)
    env.reset()
    weather = [not name.startswith("volume") for name in env.env.observation_names]
    violations = 0
    for _ in range(60):
        observation, _, _, infos = env.step(generator.uniform(-1, -0.3, (COPIES, *env.action_space.shape)))
        groups = observation[:, weather].reshape(COPIES // GROUP, GROUP, -1)
        assert (groups == groups[:, :1]).all()
        violations += sum(info.get("violation", False) for info in infos)
    assert violations > 5
