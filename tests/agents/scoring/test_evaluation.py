import dataclasses

import gymnasium
import numpy as np
import pytest
from random_tasks import CASES, feasible_task, one_dam

import agents
import hydrogym
import oracle
from agents.playing.rollouts import roll_out
from hydrogym import HydrogymError
from oracle.markov.sddp.method import Sddp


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


@pytest.mark.parametrize("plain_seed", [0, [0, 1], np.random.SeedSequence(0).spawn(1)[0]])
def test_noise_from_a_plainly_seeded_generator_knows_nothing_of_the_paths(plain_seed):
    class Gambler(hydrogym.Policy):
        """Sells when its next draw is high, which would foretell the next price if the streams were one."""

        def __call__(self, knowledge):
            return 1.0 * (draws[knowledge.time, :, None] > 0.5)

    draws = np.random.default_rng(plain_seed).random((4, 2000))
    chain = hydrogym.MarkovChain([0.5, 0.5], np.full((2, 2), 0.5), [[-1] * 4, [1] * 4], np.zeros((2, 3)))
    task = hydrogym.load(one_dam(0, terminal_weight=0) | {"process": chain})
    result = agents.evaluate(task, Gambler(), episodes=2000, plain=True)
    assert abs(result.value) <= 4 * result.stderr

    envs = gymnasium.make_vec("hydrogym/Hydro-v0", 2000, task=task)
    envs.reset(seed=0)
    own_seeds = np.array([np.random.default_rng(copy).random(4) for copy in range(2000)]).T
    for noise in (draws, own_seeds):
        envs.reset(seed=0)
        prices = [envs.step(np.ones((2000, 1)))[0][:, 2] for _ in range(3)]
        assert np.abs(np.corrcoef(prices, noise)[:3, 3:]).max() < 0.09


def test_a_loose_bound_is_announced_and_kept_in_the_result():
    loose = oracle.solve(CASES / "cascade-physical.yaml", "markov", target_gap=1e-9, time_limit=1e-9)
    with pytest.warns(hydrogym.HydrogymWarning, match="time limit"):
        result = agents.evaluate(loose.task, "even", solution=loose)
    assert result.notes == loose.notes
    assert "time limit" in repr(result)
    assert len(dataclasses.astuple(result)) == 10


@pytest.mark.parametrize(
    "work",
    [
        lambda task, _: agents.evaluate(task, "even"),
        lambda task, _: agents.make_policy(task, "oracle"),
        lambda task, _: oracle.value_of_information(task),
        lambda task, folder: agents.train(task, out=folder, steps=1),
    ],
)
def test_only_solve_turns_an_interrupt_into_a_result(work, tmp_path, monkeypatch):
    improve = Sddp.improve

    def interrupted(part):
        if part.rounds:
            raise KeyboardInterrupt
        return improve(part)

    monkeypatch.setattr(Sddp, "improve", interrupted)
    assert "interrupted" in oracle.solve("waitaki-year").notes[0]
    with pytest.raises(KeyboardInterrupt):
        work("waitaki-year", tmp_path)
    assert not list(tmp_path.iterdir())
