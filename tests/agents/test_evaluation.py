import numpy as np
import pytest
from random_tasks import CASES, feasible_task, one_dam, random_spec

import agents
import hydrogym
import oracle
from agents.rollouts import roll_out
from hydrogym import HydrogymError
from hydrogym.env import HydroEnv


def test_the_heuristics_earn_what_is_worked_out_by_hand():
    task = hydrogym.load(one_dam([1, 10, 2, 6], [1, 2, 3], terminal_weight=0.5))
    values = {name: agents.evaluate(task, name) for name in ("hold", "max", "even", "oracle")}
    assert values["hold"].value == pytest.approx(10 * 3)  # 5 + 6 units, of which 1 is spilled
    assert values["hold"].spill == pytest.approx(1)
    assert values["max"].value == pytest.approx(4 * 10 + 2 * 2 + 2 * 6 + 3 * 3)
    assert values["even"].value == pytest.approx(2 * (10 + 2 + 6) + 5 * 3)
    assert values["oracle"].value == pytest.approx(4 * 10 + 4 * 6 + 3 * 3)
    assert values["max"].gap == pytest.approx((73 - 65) / 73)
    assert [values[name].score for name in ("even", "max", "oracle")] == pytest.approx([0, 100 * 14 / 22, 100])


@pytest.mark.parametrize("seed", range(25))
def test_exact_evaluation_agrees_with_playing_the_environment(seed):
    task, solution = feasible_task(seed)
    for name in ("max", "threshold" if seed % 5 == 0 else "even"):
        policy = agents.make_policy(task, name)
        returns = roll_out(task, policy, 4000, seed).reward.sum(axis=0)
        exact = agents.evaluate(task, policy, solution=solution)
        assert exact.stderr == 0
        assert returns.mean() == pytest.approx(exact.value, abs=4 * returns.std() / 63 + 1e-6 * task.money_scale)


@pytest.mark.parametrize("seed", range(25))
def test_mpc_is_optimal_when_the_future_is_certain(seed):
    spec = random_spec(seed, kind="scenarios", rules="physical")
    first = spec["process"]
    spec["process"] = hydrogym.Scenarios([1], first.price[:1], first.inflow[:1].clip(0))
    result = agents.evaluate(spec | {"information": {}}, "mpc")
    assert result.value == pytest.approx(result.upper_bound, abs=1e-5)


def test_a_policy_that_can_break_a_limit_gets_a_probability_and_no_gap():
    result = agents.evaluate("hidden-inflow", "hold")  # 7 + 5 + 8 > 18 in the first scenario only
    assert (result.violation_probability, result.gap, result.score) == (pytest.approx(0.2), None, None)


def test_the_score_is_empty_where_even_reaches_the_bound():
    result = agents.evaluate("martingale", "max")
    assert (result.gap, result.score) == (pytest.approx(0, abs=1e-12), None)


def test_a_random_policy_gets_a_standard_error_and_follows_the_seed():
    first, again, other = (agents.evaluate(CASES / "cascade-physical.yaml", "random", seed=s) for s in (1, 1, 2))
    assert first.stderr > 0
    assert first.value == again.value != other.value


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


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        ("evn", "did you mean 'even'"),
        ("no_such_module:rule", "No module named"),
        ("math:floor", "failed: TypeError"),
        (lambda observation: [np.nan], "finite numbers of shape"),
        (lambda observation: [0, 0], r"shape \(1,\)"),
        (3, "must be a Policy"),
    ],
)
def test_a_bad_agent_is_a_clear_error(agent, message):
    with pytest.raises(HydrogymError, match=message):
        agents.evaluate("hidden-inflow", agent)


def test_a_solution_of_another_task_is_refused():
    with pytest.raises(HydrogymError, match="another task"):
        agents.evaluate("hidden-inflow", "even", solution=oracle.solve("martingale"))


def test_a_policy_cannot_raise_its_limit_by_writing_into_its_knowledge():
    class Scribbler(hydrogym.Policy):
        def __call__(self, knowledge):
            knowledge.volume += 100
            return knowledge.volume

    task = one_dam([1, 10, 10], dam={"shortfall_cost": 0}, terminal_weight=0)
    assert agents.evaluate(task, Scribbler()).value == 5 * 10


def test_sampled_figures_carry_their_standard_errors():
    exact, sampled = (agents.evaluate("separate-dams", "hold", episodes=n) for n in (None, 2000))
    chance = exact.violation_probability
    assert (exact.violation_stderr, exact.spill_stderr) == (0, 0)
    assert sampled.violation_stderr == pytest.approx(np.sqrt(chance * (1 - chance) / 2000), rel=0.1)
    assert agents.evaluate("nordic-season", "even", episodes=100).spill_stderr > 0


def test_the_score_is_empty_where_even_reaches_the_bound_on_a_long_chain():
    chain = hydrogym.MarkovChain([0.5, 0.5], np.full((2, 2), 0.5), [[1] * 40, [3] * 40], np.full((2, 39), 0.1))
    assert agents.evaluate(one_dam(0) | {"process": chain}, "max").score is None
