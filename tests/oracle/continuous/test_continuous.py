import dataclasses
import pickle

import gymnasium
import numpy as np
import pytest
from factor_tasks import lake_on, random_factor_spec
from random_tasks import CASES
from scipy import stats

import agents
import hydrogym
import oracle
from hydrogym import HydrogymError
from hydrogym.information.sampling import cases, tilting
from hydrogym.support.arrays import estimate
from oracle.continuous import bound, search
from oracle.continuous.policy import ContinuousPolicy
from oracle.lp.certificate import certify_plan
from oracle.lp.primal import solve_primal
from oracle.tree.solver import solve_along_tree

# One unit, and two chances to sell it at independent prices N(10, 1): the optimum is E max(price, 10).
OPTION = lake_on(
    {"stages": 3, "start": {"mean": [0], "covariance": [[1]]}, "price": {"mean": 10, "loading": [1]}},
    initial=1,
    settlement="spot",
    terminal_weight=0,
)
OPTION_WORTH = 10 + stats.norm.pdf(0)


def sample(policy, paths, points, seed):
    return bound.sample_bound(policy, paths, points, [np.inf], np.random.default_rng(seed), lambda: None)


def test_value_and_bound_enclose_the_known_optimum_of_one_lake():
    solution = oracle.solve(CASES / "one-lake.yaml")
    assert solution.upper_bound >= 31_199
    assert solution.value - 3 * solution.stderr <= 31_239
    assert 0 < solution.gap <= 0.003
    assert "99.9% confidence limit, with standard error" in repr(solution)
    assert (solution.upper_bound_confidence, solution.upper_bound_stderr > 0) == (0.999, True)


def driftless():
    """Holding is optimal, so the optimum is d* = S(1) (V(1) + E Σ R)."""
    price = {"form": "log", "mean": np.log(20) - 0.045 * np.arange(6), "loading": [0.3, 0]}
    inflow = {"form": "log", "mean": -0.125, "loading": [0, 0.5]}
    return lake_on({"stages": 6, "transition": np.diag([1, 0]), "price": price, "inflow": inflow}, capacity=1e4)


def sales(spread):
    """As OPTION, at log-normal prices with a mean of 1."""
    price = {"form": "log", "mean": -(spread**2) / 2, "loading": [spread]}
    factors = {"stages": 3, "start": {"mean": [0], "covariance": [[1]]}, "price": price}
    return lake_on(factors, initial=1, settlement="spot", terminal_weight=0), 2 * stats.norm.cdf(spread / 2)


@pytest.mark.parametrize(
    ("spec", "optimum", "headroom", "count"),
    [
        (driftless(), 20 * (5 + 5), 0.015, 40),
        (OPTION, OPTION_WORTH, 0.001, 60),
        (*sales(2), 0.01, 60),
        (*sales(3), 0.06, 100),
    ],
)
def test_the_limit_covers_a_known_optimum_over_many_seeds_and_the_value_is_unbiased(spec, optimum, headroom, count):
    """Plain sampling leaves one limit in 14 below the optimum at a spread of 3."""
    policy = oracle.solve(spec, resolution=2).policy
    value, (bounds,) = sample(policy, count * 256, 32, 0)
    limits = [bound.upper_limit(own) for own in bounds.reshape(count, 256)]
    assert optimum <= min(limits) <= np.median(limits) <= (1 + headroom) * optimum
    mean, stderr = estimate(value)
    assert -0.002 * optimum - 4 * stderr <= mean - optimum <= 4 * stderr


def test_the_limit_misses_the_mean_of_skewed_samples_about_as_rarely_as_it_says():
    """10 misses are expected. Student's limit alone has about 50, and one at 99% over 100."""
    samples = np.random.default_rng(0).exponential(size=(10_000, 256))
    assert 2 <= sum(bound.upper_limit(own) < 1 for own in samples) <= 22


def test_weighed_paths_have_the_means_of_the_true_law():
    price = {"form": "log", "mean": -0.72 * np.arange(4), "loading": [1.2, 0]}
    factors = {"stages": 4, "transition": np.diag([1, 0]), "price": price}
    task = hydrogym.load(lake_on(factors | {"inflow": {"form": "log", "mean": -2, "loading": [0, 2]}}))
    course, weight = tilting.draw_paths(task.information, 40_000, np.random.default_rng(0))
    for figures in (course.tree.price, course.tree.inflow):
        mean, stderr = estimate(tilting.reweighed(figures[course.tree.stage(2), 0], weight))
        assert abs(mean - 1) <= 4 * stderr <= 0.06


@pytest.mark.parametrize(("timing", "room"), [("decide_first", 3), ("inflow_first", 4)])
def test_the_control_for_a_spill_makes_its_chance_exact_and_biases_no_mean(timing, room):
    """The lake holds 7 of 10, and under inflow_first its turbine takes 1 more."""
    series = {"price": {"form": "log", "loading": [0.3, 0.2]}, "inflow": {"form": "log", "loading": [0, 0.8]}}
    spec = lake_on({"stages": 4} | series, capacity=10, timing=timing)
    spec["waterways"][0]["max_flow"] = 1
    information = hydrogym.load(spec).information
    before = np.zeros((20_000, 2))
    drawn = cases.possible_beliefs(information, 1, before, 16, np.random.default_rng(0))
    controlled = cases.across_the_spill(information, 1, before, np.full((len(before), 1), 7.0), drawn)
    inflow = information.process.inflows.at(1, controlled.belief)[..., 0]
    np.testing.assert_allclose(controlled.mean(inflow > room), stats.norm.sf(np.log(room) / 0.8))
    mean, stderr = estimate(controlled.mean(inflow))
    assert abs(mean - np.exp(0.8**2 / 2)) <= 4 * stderr


def test_a_finer_fit_is_kept_when_time_runs_out_in_its_check(monkeypatch):
    checked = search.FactorSearch._checked

    def only_the_first(self, policy, points):
        if self.best:
            raise search._OutOfTimeError
        return checked(self, policy, points)

    expected = oracle.solve(OPTION, resolution=2).policy.surfaces[0].coefficients
    monkeypatch.setattr(search.FactorSearch, "_checked", only_the_first)
    np.testing.assert_array_equal(oracle.solve(OPTION, resolution=2).policy.surfaces[0].coefficients, expected)


@pytest.mark.parametrize(("spread", "noted"), [(0.3, False), (1, False), (5, True)])
def test_only_a_tail_that_is_still_too_heavy_gets_a_note(spread, noted):
    notes = oracle.solve(sales(spread)[0], resolution=1).notes
    assert any("confidence limit cannot be trusted" in note for note in notes) == noted


def test_the_default_clip_keeps_a_rare_large_error_in_the_water_values_out_of_the_bound(monkeypatch):
    """The few paths that choose between clips are likely to miss it."""
    arrive = ContinuousPolicy.arrive

    def with_rare_errors(policy, stage, beliefs, water):
        found, rare = arrive(policy, stage, beliefs, water), beliefs[..., :1] < -3
        return found._replace(slope=found.slope + 1e4 * rare) if beliefs.shape[1] > 4 else found

    monkeypatch.setattr(ContinuousPolicy, "arrive", with_rare_errors)
    assert OPTION_WORTH <= oracle.solve(OPTION, resolution=1).upper_bound <= 1.03 * OPTION_WORTH


@pytest.mark.parametrize(
    "spoil",
    [lambda slope: 0 * slope, lambda slope: -slope, lambda slope: 3 * slope**2, lambda slope: 9 * np.sin(50 * slope)],
)
def test_the_bound_holds_with_deliberately_bad_water_values(spoil, monkeypatch):
    policy, arrive = oracle.solve(OPTION, resolution=1).policy, ContinuousPolicy.arrive
    good = sample(policy, 2000, 2, 0).bound.mean()
    monkeypatch.setattr(ContinuousPolicy, "arrive", lambda *a: (found := arrive(*a))._replace(slope=spoil(found.slope)))
    mean, stderr = estimate(sample(policy, 2000, 2, 0).bound[0])
    assert mean - 3 * stderr > max(OPTION_WORTH, good)


def test_a_factor_that_is_the_next_price_shock_changes_nothing_until_it_is_seen():
    factors = {"stages": 3, "start": {"mean": [0, 0], "covariance": np.eye(2)}, "transition": [[0, 1], [0, 0]]}
    factors |= {
        "noise": np.diag([0, 1]),
        "price": {"mean": 10, "loading": [1, 0]},
        "signals": {"tip": {"loading": [0, 1]}},
    }
    spec = lake_on(factors, initial=1, settlement="spot", terminal_weight=0)
    for sees, optimum in (([], OPTION_WORTH), (["tip"], 10 + 1 / np.sqrt(np.pi))):  # E max of two prices
        solution = oracle.solve(spec | {"information": {"sees": sees}})
        assert solution.value - 4 * solution.stderr <= optimum <= solution.upper_bound <= 1.003 * solution.value
    optima = oracle.value_of_information(spec)
    assert optima.full.value - optima.partial.value == pytest.approx(1 / np.sqrt(np.pi) - stats.norm.pdf(0), abs=0.02)
    assert optima.perfect_foresight.value == pytest.approx(
        10 + 1 / np.sqrt(np.pi), abs=4 * optima.perfect_foresight.stderr
    )


@pytest.mark.parametrize("seed", range(16))
def test_on_random_tasks_the_oracle_earns_its_value_in_the_environment_and_no_agent_passes_the_bound(seed):
    task = hydrogym.load(random_factor_spec(seed))
    solution, size = oracle.solve(task, resolution=2), task.money_scale
    envs, returns = gymnasium.make_vec("hydrogym/Hydro-v0", 3000, task=task), 0
    envs.reset(seed=0)
    for _ in range(task.stages - 1):
        returns += envs.step(task.system.action(solution.policy(envs.knowledge())))[1]
    mean, stderr = estimate(returns)
    assert abs(mean - solution.value) <= 4 * np.hypot(stderr, solution.stderr) + 1e-6 * size
    assert -1e-6 * size <= solution.upper_bound - solution.value <= 0.01 * size
    for agent in ("mpc", "even", "random"):
        result = agents.evaluate(task, agent, solution=solution, episodes=200)
        assert result.value - 4 * result.stderr <= solution.upper_bound + 1e-6 * size


@pytest.mark.parametrize("seed", range(15))
def test_a_gain_on_held_water_is_one_lp_for_every_solver_and_the_certificate(seed):
    task = hydrogym.load(random_factor_spec(seed))
    tree, rng = task.information.draw(3, np.random.default_rng(seed)).tree, np.random.default_rng(seed)
    tree = dataclasses.replace(tree, holding=rng.normal(0, 10, tree.price.shape))
    plans = [solve(task.system, tree) for solve in (solve_primal, solve_along_tree)]
    by_path = [certify_plan(task.system, tree, plan).by_node.reshape(-1, 3).sum(axis=0) for plan in plans]
    np.testing.assert_allclose(*by_path, atol=1e-5 * task.money_scale)
    assert by_path[0].mean() == pytest.approx(plans[0].objective, abs=1e-7)


@pytest.fixture(scope="module")
def snowmelt():
    return oracle.solve("snowmelt", resolution=2)


def test_seeing_the_snowpack_is_worth_one_percent(snowmelt):
    seeing = oracle.solve(dataclasses.replace(snowmelt.task, sees=("snowpack", "survey")), resolution=2)
    assert seeing.value - 3 * seeing.stderr >= 1.01 * snowmelt.upper_bound


def test_sharp_evaluation_and_regret_agree_with_plain_sampling(snowmelt):
    sharp, plain = (agents.evaluate("snowmelt", "even", solution=snowmelt, plain=plain) for plain in (False, True))
    assert abs(sharp.value - plain.value) <= 4 * plain.stderr
    assert (5 * sharp.stderr < plain.stderr, sharp.upper_bound_stderr) == (True, snowmelt.upper_bound_stderr)
    regret = agents.explain("snowmelt", "even", solution=snowmelt, episodes=300)
    assert abs(regret.remainder) <= 0.1 * regret.explained + 4 * regret.stderr


def test_a_stored_or_pickled_solution_plays_as_the_original_does(snowmelt, tmp_path):
    oracle.save_solution(snowmelt, tmp_path / "s.npz")
    expected = agents.evaluate("snowmelt", "oracle", solution=snowmelt, episodes=20)
    for twin in (oracle.load_solution(tmp_path / "s.npz", "snowmelt"), pickle.loads(pickle.dumps(snowmelt))):
        assert agents.evaluate("snowmelt", "oracle", solution=twin, episodes=20) == expected
        assert repr(twin) == repr(snowmelt)
    arrays = dict(np.load(tmp_path / "s.npz"))
    np.savez(tmp_path / "bad.npz", **arrays | {"terms": arrays["terms"] + 10_000})
    with pytest.raises(HydrogymError, match="bad.npz: is damaged"):
        oracle.load_solution(tmp_path / "bad.npz", "snowmelt")


def test_an_interrupt_or_a_time_limit_gives_a_valid_limit_and_says_so():
    def interrupt(done, status):
        if "gap" in status:
            raise KeyboardInterrupt

    for options, note in (({"progress": interrupt}, "interrupted"), ({"time_limit": 1e-9}, "time limit")):
        solution = oracle.solve(OPTION, target_gap=1e-9, **options)
        assert note in solution.notes[0]
        assert solution.value - 4 * solution.stderr <= OPTION_WORTH <= solution.upper_bound


@pytest.mark.parametrize(
    ("task", "solver"), [("snowmelt", "tree"), ("snowmelt", "markov"), ("martingale", "continuous")]
)
def test_a_solver_that_does_not_cover_the_process_says_which_does(task, solver):
    with pytest.raises(oracle.SolverError, match="'continuous'"):
        oracle.solve(task, solver)
