import dataclasses
import pickle

import gymnasium
import numpy as np
import pytest
from random_tasks import CASES, feasible_task, make, one_dam

import agents
import hydrogym
import oracle
from hydrogym import HydrogymError, HydrogymWarning


def rule(observation, waterways=1):
    return np.repeat(np.sin(3 * observation[..., 1:2] + observation[..., -1:]), waterways, axis=-1)


def play(env, episodes, **reset):
    returns = np.zeros(episodes)
    for episode in range(episodes):
        (observation, _), ended = env.reset(**reset), False
        while not ended:
            observation, reward, ended, _, _ = env.step(rule(observation, env.action_space.shape[0]))
            returns[episode] += reward
    return returns


def play_vector(task, solution, copies, mode="NextStep", rounds=1):
    envs = gymnasium.make_vec("hydrogym/Hydro-v0", copies, task=task, autoreset_mode=mode)
    envs = agents.RecordScore(envs, solution)
    observation, _ = envs.reset(seed=1)
    for _ in range(rounds * task.stages - 1):
        observation, *_ = envs.step(rule(observation, len(task.system.waterways)))
    return envs.result()


@pytest.mark.parametrize("seed", range(30))
def test_recorded_episodes_give_the_exact_value_within_their_error(seed):
    task, solution = feasible_task(seed, rules="physical")
    exact = agents.evaluate(task, lambda o: rule(o, len(task.system.waterways)), solution=solution)
    recorded = play_vector(task, solution, 1500, ["NextStep", "SameStep"][seed % 2], rounds=2)
    assert recorded.value == pytest.approx(exact.value, abs=4 * recorded.stderr + 1e-5 * task.money_scale)
    assert recorded.spill == pytest.approx(exact.spill, abs=4 * recorded.spill_stderr + 1e-4)
    assert recorded.upper_bound == exact.upper_bound


@pytest.mark.parametrize("name", ["nordic-year", "nordic-season", "hidden-inflow"])
def test_the_standard_error_is_sharp(name):
    solution = oracle.solve(name)
    env = agents.RecordScore(make(name), solution)
    env.reset(seed=0)
    returns, result = play(env, 600), env.result()
    reference = agents.evaluate(name, rule, solution=solution)
    assert result.stderr <= returns.std() / np.sqrt(600) / 3
    assert abs(result.value - reference.value) <= 4 * np.hypot(result.stderr, reference.stderr) + 1e-4
    assert result.violation_probability == pytest.approx(reference.violation_probability, abs=0.07)


def test_wrappers_outside_change_what_the_agent_does_but_not_how_it_is_paid():
    env = recorder = agents.RecordScore(make(one_dam([1, 10, 6], terminal_weight=0)))
    env = gymnasium.wrappers.TransformReward(
        gymnasium.wrappers.RescaleAction(env, np.float32(0), np.float32(1)), np.tanh
    )
    for _ in range(2):
        env.reset()
        env.step(np.float32([0.5])), env.step(np.float32([0]))
    assert (recorder.result().value, recorder.result().upper_bound) == pytest.approx((2 * 10, 4 * 10 + 6))
    assert isinstance(recorder, agents.RecordScore)
    assert pickle.loads(pickle.dumps(recorder)).result() == recorder.result()
    assert isinstance(gymnasium.make(recorder.spec), agents.RecordScore)


@pytest.mark.parametrize(("delay", "debug", "leak"), [(1, False, "rewards reveal prices"), (0, True, "debug=True")])
def test_a_loop_that_sees_more_than_the_manager_is_told_so_and_gets_its_plain_returns(delay, debug, leak):
    task = hydrogym.load(CASES / "martingale.yaml")
    env = agents.RecordScore(make(dataclasses.replace(task, price_delay=delay), debug=debug))
    env.reset(seed=0)
    returns = play(env, 20)
    with pytest.warns(HydrogymWarning, match=leak):
        result = env.result()
    assert leak in result.notes[-1]
    assert result.value == pytest.approx(returns.mean())


@pytest.mark.parametrize(("reset", "why"), [({"seed": 3}, "played before"), ({"options": {"scenario": 0}}, "chosen")])
def test_episodes_that_are_no_fresh_draws_do_not_count(reset, why):
    env = agents.RecordScore(make("martingale"))
    play(env, 5, **reset)
    with pytest.raises(HydrogymError, match=f"at least 2 finished.*{why}"):
        env.result()
    env.reset(seed=0)
    env.step(np.zeros(1))
    play(env, 3)
    assert [why in note or "1 episode reset" in note for note in env.result().notes] == [True, True]


def test_another_vector_environment_is_refused():
    with pytest.raises(HydrogymError, match="native vector"):
        agents.RecordScore(gymnasium.make_vec("hydrogym/Hydro-v0", 2, vectorization_mode="sync"))


def flood_or_not():
    """Under paper rules, a lake that is left alone overflows in the first of ten periods, or never."""
    spec, inflow = one_dam([1] * 11, rules="paper"), np.zeros((2, 10))
    inflow[0, 0] = 6
    return spec | {"process": hydrogym.Scenarios([0.3, 0.7], np.ones((2, 11)), inflow)}


@pytest.mark.filterwarnings("ignore:left out", "ignore:the scenarios all part")
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("steps", [[10], [13], [25], [12, 12]])
def test_short_episodes_are_not_favoured_wherever_play_stops(mode, steps):
    envs = agents.RecordScore(gymnasium.make_vec("hydrogym/Hydro-v0", 4000, task=flood_or_not(), autoreset_mode=mode))
    for seed, count in enumerate(steps):
        envs.reset(seed=10_000 * seed)
        for _ in range(count):
            envs.step(-np.ones((4000, 1)))
    result = envs.result()
    assert result.violation_probability == pytest.approx(0.3, abs=3 * result.violation_stderr)
    assert "began too late" in result.notes[-1] or len(steps) > 1


@pytest.mark.filterwarnings("ignore:the scenarios all part")
def test_a_scalar_loop_loses_its_last_short_episodes_only_while_a_longer_one_is_under_way():
    env, short = agents.RecordScore(make(flood_or_not())), []
    while len(short) < 5 or not short[-1]:
        env.reset(seed=len(short))
        short.append(next(step for step in range(10) if env.step(-np.ones(1))[2]) == 0)
    whole = env.result()
    assert whole.violation_probability == pytest.approx(np.mean(short))
    env.reset(seed=short.index(False) + 1000)
    env.step(np.ones(1))
    with pytest.warns(HydrogymWarning, match="began too late"):
        assert env.result().violation_probability < whole.violation_probability


@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize(
    ("lake", "leaks"),
    [
        ({"min_level": 4, "min_level_cost": 1}, True),
        ({"min_level": [0, 0, 0, 4], "min_level_cost": 1}, False),  # no decision follows that fine
        ({"spill_cost": 1, "capacity": 6}, True),
        ({"spill_cost": 1}, False),  # it cannot spill
        ({}, False),
    ],
)
def test_what_rewards_reveal_of_late_inflows_follows_from_the_rules(lake, leaks, vector, recwarn):
    spec = one_dam([1] * 4, information={"inflow_delay": 2})
    spec["process"] = hydrogym.Scenarios([0.5, 0.5], np.ones((2, 4)), [[0, 0, 0], [2, 0, 0]])
    spec["reservoirs"][0] |= lake
    if vector:
        result = play_vector(hydrogym.load(spec), None, 10)
    else:
        env = agents.RecordScore(make(spec))
        play(env, 10)
        result = env.result()
    assert any("reveal inflows" in note for note in result.notes) == leaks
    assert any("reveal inflows" in str(warning.message) for warning in recwarn) == leaks
