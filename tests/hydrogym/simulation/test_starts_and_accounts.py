import gymnasium
import numpy as np
import pytest
from random_tasks import (
    CASES,
    close,
    discounted_spec,
    head_spec,
    lagged_spec,
    make,
    market_spec,
    named,
    one_dam,
    random_spec,
    state_spec,
)

import agents
import hydrogym
from hydrogym.wrappers import ShapeReward

TASKS = ["nordic-year", CASES / "one-lake.yaml", CASES / "dry-spells.yaml", "slow-river", "waitaki-cautious"]


def vector(task, copies, **options):
    return gymnasium.make_vec("hydrogym/Hydro-v0", num_envs=copies, task=task, **options)


def play_out(env, action=-0.5):
    steps = [env.step(np.full(env.action_space.shape, action))]
    while not steps[-1][2]:
        steps.append(env.step(np.full(env.action_space.shape, action)))
    return np.array([step[0] for step in steps]), [step[1] for step in steps]


@pytest.mark.parametrize("task", [*TASKS, CASES / "hidden-inflow-late.yaml"])
def test_a_fork_knows_the_same_draws_its_own_future_and_leaves_its_parent_alone(task):
    env, twin = make(task), make(task)
    for each in (env, twin):
        each.reset(seed=1)
        observation = each.step(np.zeros(each.action_space.shape))[0]
    assert env.unwrapped.fork(5).knowledge().observation()[0] == pytest.approx(observation, abs=1e-5)
    returns = [sum(play_out(env.unwrapped.fork(seed))[1]) for seed in (0, *range(12))]
    assert returns[0] == returns[1]
    assert len(set(returns)) > 1
    assert play_out(env)[1] == play_out(twin)[1]


def test_forks_draw_the_hidden_state_by_the_belief():
    envs = vector("nordic-year", 4000, debug=True)
    envs.reset(seed=[4] * 4000, options={"time": 6})
    knowledge = envs.unwrapped.knowledge()
    forks = envs.unwrapped.fork(0)
    states = forks._simulator.hidden_state()["state"]
    members = knowledge.information.members[knowledge.look[0]]
    assert 0.02 < knowledge.belief[0, 0] < 0.98
    assert (states[:, None] == members).mean(axis=0) == pytest.approx(knowledge.belief[0], abs=0.03)


@pytest.mark.parametrize("task", TASKS[:2])
def test_a_vector_fork_is_the_scalar_forks_side_by_side(task):
    envs, env = vector(task, 3), make(task)
    envs.reset(seed=10)
    env.reset(seed=12)
    forks, fork = envs.unwrapped.fork(20), env.unwrapped.fork(22)
    for _ in range(3):
        assert forks.step(np.zeros((3, 1)))[1][2] == close(fork.step(np.zeros(1))[1])


@pytest.mark.parametrize("task", TASKS[:4])
def test_a_chosen_start_is_where_the_same_seed_would_have_led(task):
    env, later = make(task, debug=True), make(task)
    env.reset(seed=2)
    for _ in range(2):
        observation = env.step(np.full(env.action_space.shape, -0.7))[0]
    state = env.unwrapped.knowledge().state[0]
    assert later.reset(seed=2, options={"time": 3, "levels": state})[0] == pytest.approx(observation, abs=1e-6)
    assert play_out(later)[1] == close(play_out(env)[1])


@pytest.mark.parametrize("task", TASKS[:3])
def test_copies_start_at_times_of_their_own_and_the_others_go_on(task):
    envs, untouched = vector(task, 3), vector(task, 3)
    action = np.zeros(envs.action_space.shape)
    for each in (envs, untouched):
        each.reset(seed=0)
        each.step(action)
    levels = np.outer([0, 0.25, 1], envs.unwrapped.task.system.capacity)
    options = {"reset_mask": np.array([False, True, True]), "time": [1, 3, 2], "levels": levels}
    shown, _ = envs.reset(seed=7, options=options)
    for copy, time in ((1, 3), (2, 2)):
        alone = make(task).reset(seed=7 + copy, options={"time": time, "levels": levels[copy]})[0]
        assert shown[copy] == pytest.approx(alone, abs=1e-6)
    (observations, rewards, *_), (expected, earned, *_) = envs.step(action), untouched.step(action)
    assert (observations[0].tolist(), rewards[0]) == (expected[0].tolist(), earned[0])


def test_levels_may_be_named_and_a_step_limit_counts_from_the_start():
    env = make(one_dam([1, 2, 3, 4]))
    shown = named(env, env.reset(options={"time": 2, "levels": {"lake": 7}})[0])
    assert (shown["time"], shown["volume:lake"], shown["price"]) == close((2, 7, 2), 1e-6)
    envs = vector("nordic-year", 2, max_episode_steps=2)
    envs.reset(seed=0, options={"time": 10})
    assert [envs.step(np.zeros((2, 1)))[3].all() for _ in range(5)] == [False, True, False, False, True]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time": 0}, "from 1, the first decision, to 3"),
        ({"time": 4}, "from 1, the first decision, to 3"),
        ({"time": 1.5}, "whole number"),
        ({"time": "2"}, "finite numbers"),
        ({"levels": [11]}, "volume:lake at 11, outside its range of 0 to 10"),
        ({"levels": [np.nan]}, "finite numbers"),
        ({"levels": [1, 2]}, "a figure for each of"),
        ({"levels": {"lak": 1}}, "names no lake with 'lak'"),
        ({"level": 1}, "'levels'"),
    ],
)
def test_a_wrong_start_is_refused(options, cause):
    with pytest.raises(hydrogym.HydrogymError, match=cause):
        make(one_dam([1, 2, 3, 4])).reset(options=options)


def test_recorded_scores_leave_out_chosen_starts_and_never_see_forks():
    env = agents.RecordScore(make("hidden-inflow"))
    for seed in range(6):
        env.reset(seed=seed, options={"time": 2} if seed < 2 else {"time": 1})
        play_out(env.unwrapped.fork(seed), action=1)
        play_out(env)
    result = env.result()
    assert len(result.returns) == 4
    assert result.notes[0].startswith("left out: 2 episodes from a chosen time or level")


def test_shaping_starts_from_the_chosen_levels():
    spec = one_dam([3, 5, 2, 4])
    shaped, plain = ShapeReward(make(spec)), make(spec)
    for each in (shaped, plain):
        each.reset(seed=0, options={"time": 2, "levels": [8]})
    assert sum(play_out(shaped)[1]) == close(sum(play_out(plain)[1]) - 5 * 8, 1e-5)


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("draw", [random_spec, discounted_spec, head_spec, state_spec, lagged_spec, market_spec])
def test_the_accounts_add_up_to_the_reward(draw, seed):
    envs, rng = vector(draw(seed), 4, accounts=True), np.random.default_rng(seed)
    envs.reset(seed=seed)
    for _ in range(10):
        _, reward, ended, _, info = envs.step(rng.uniform(-1, 1, envs.action_space.shape))
        assert info["sales"].sum(axis=1) - info["cost"] + info["water_left"] + info.get("market", 0) == close(reward)
        assert info["cost"].min() >= 0
        assert not info["water_left"][~ended].any()


def test_the_accounts_of_a_worked_example():
    spec = one_dam([10, 20, 30], [9, 0], dam={"spill_cost": 2}, discount=0.5)
    env = make(spec, accounts=True)
    env.reset(seed=0)
    first, last = env.step([0])[4], env.step([1])[4]
    assert (first["sales"].tolist(), first["cost"], first["water_left"]) == ([2 * 20], 2 * 2, 0)
    assert (last["sales"].tolist(), last["cost"], last["water_left"]) == ([0.5 * 4 * 30], 0, 0.25 * 6 * 30)
    plain = make(spec)
    plain.reset(seed=0)
    assert set(plain.step([0])[4]) == {"flows", "violation"}


def test_accounts_on_factors_add_up_too():
    env = make(CASES / "one-lake.yaml", accounts=True)
    env.reset(seed=0)
    for _ in range(env.unwrapped.task.stages - 1):
        _, reward, _, _, info = env.step([-0.8])
        assert info["sales"].sum() - info["cost"] + info["water_left"] == close(reward)
    assert info["water_left"] > 0
