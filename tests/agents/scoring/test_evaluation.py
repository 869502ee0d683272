import numpy as np
import pytest
from random_tasks import CASES, feasible_task, one_dam

import agents
import hydrogym
import oracle
from agents.playing.rollouts import roll_out
from hydrogym import HydrogymError


@pytest.mark.parametrize("seed", range(25))
def test_exact_evaluation_agrees_with_playing_the_environment(seed):
    task, solution = feasible_task(seed)
    for name in ("max", "threshold" if seed % 5 == 0 else "even"):
        policy = agents.make_policy(task, name)
        returns = roll_out(task, policy, 4000, seed).reward.sum(axis=0)
        exact = agents.evaluate(task, policy, solution=solution)
        assert exact.stderr == 0
        assert returns.mean() == pytest.approx(exact.value, abs=4 * returns.std() / 63 + 1e-6 * task.money_scale)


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
