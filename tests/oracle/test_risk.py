"""Tasks with a `risk`: the solvers, the certificate, and scoring."""

import dataclasses
import json
import math

import numpy as np
import pytest
import torch
import yaml
from factor_tasks import random_factor_spec
from histories import INFLOW, PLANT, PRICE
from independent_lp import independent_optimum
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
from typer.testing import CliRunner

import agents
import hydrogym
import oracle
from agents.scoring.evaluation import result_record
from hydrogym import HydrogymError
from hydrogym.data import fit
from hydrogym.differentiable import DifferentiableSimulator
from hydrogym.env import HydroEnv
from hydrogym.simulation.replay import replay
from hydrogym.task.loading import CONFIGS
from hydrogym.task.writing import plain_task
from hydrogym_cli.commands.report import page
from hydrogym_cli.main import app

FORMS = ["total", "period"]


def dry_year(weight=0.6, tail=0.2, over="total", stages=5):
    spec = yaml.safe_load((CASES / "one-dry-year.yaml").read_text(encoding="utf-8"))
    spec["process"]["markov"]["stages"] = stages
    return spec | {"risk": {"weight": weight, "tail": tail, "over": over}}


def cautious_spec(seed, draw, over, **options):
    rng = np.random.default_rng(seed).spawn(4)[3]
    options |= {"rules": "physical"} if draw in (random_spec, discounted_spec) else {}
    spec = draw(seed, **options if draw is lagged_spec else options | {"delays": False})
    if draw is not lagged_spec:
        spec["process"] = dataclasses.replace(spec["process"], inflow=np.abs(spec["process"].inflow))
    return spec | {"risk": {"weight": rng.choice([0.3, 0.9, 1]), "tail": rng.choice([0.05, 0.3, 0.7]), "over": over}}


@pytest.mark.parametrize("solver", ["auto", "highs-dual"])
@pytest.mark.parametrize(
    ("risk", "optimum"),
    [
        ((0, 1, "total"), -157.487675),
        ((0.6, 0.2, "total"), -726.01198),
        ((1, 0.05, "total"), -1691.53661),
        ((0.6, 0.2, "period"), -1051.255275),
        ((0.4, 0.15, "period"), -757.026961),
    ],
)
def test_one_dry_year_has_its_known_optima(risk, optimum, solver):
    solution = oracle.solve(dry_year(*risk), solver)
    assert (solution.value, solution.upper_bound) == close((optimum, optimum))
    assert optimum - 1e-5 <= solution.mean <= -157.487675 + 1e-5


@pytest.mark.parametrize("solver", ["highs", "markov"])
def test_three_stages_of_cautious_brazil_have_their_known_optimum(solver):
    spec = yaml.load(
        (CONFIGS / "brazil-cautious.yaml").read_text(encoding="utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    )
    spec["process"]["markov"]["stages"] = 3
    solution = oracle.solve(spec, solver, target_gap=1e-8)
    assert (solution.value, solution.upper_bound) == close((-488_965.7125,) * 2)


@pytest.mark.parametrize("over", FORMS)
def test_the_price_that_was_paid_counts(over):
    """Four units now fetch 0 or 24, and later 10 for sure. By the mean the first is better."""
    scenarios = [{"probability": 0.5, "price": [0, price, 10]} for price in (0, 24)]
    spec = one_dam(0, initial=4, terminal_weight=0) | {"process": {"scenarios": scenarios}}
    assert oracle.solve(spec).value == close(48)
    assert oracle.solve(spec | {"risk": {"weight": 0.5, "tail": 0.5, "over": over}}).upper_bound == close(40)


@pytest.mark.parametrize("risk", [{"weight": 0, "tail": 0.1}, {"weight": 0.7, "tail": 1, "over": "period"}])
def test_a_measure_that_is_the_mean_leaves_the_task_as_it_was(risk):
    assert (
        hydrogym.load(dry_year() | {"risk": risk}).fingerprint == hydrogym.load(dry_year() | {"risk": None}).fingerprint
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"risk": {"weight": 1.5, "tail": 0.1}}, r"risk.weight.*1.5.*weight of the worst outcomes"),
        ({"risk": {"weight": 0.5, "tail": 0}}, r"risk.tail.*share of outcomes that count as the worst"),
        ({"risk": {"weight": 0.5, "tail": 10}}, r"risk.tail.*0.1 for a tenth"),
        ({"risk": {"weight": 0.5}}, r"risk.tail: is missing"),
        ({"information": {"inflow_delay": 1}}, r"inflow_delay: risk allows no delays"),
    ],
)
def test_a_mistake_says_what_the_key_means(changes, message):
    with pytest.raises(HydrogymError, match=message):
        hydrogym.load(dry_year() | changes)


@pytest.mark.parametrize("over", FORMS)
@pytest.mark.parametrize("draw", [random_spec, discounted_spec, market_spec, state_spec, lagged_spec])
@pytest.mark.parametrize("seed", range(8))
def test_the_solvers_agree_with_the_independent_lp_and_nothing_passes_the_bound(seed, draw, over, tmp_path):
    spec, rng = cautious_spec(seed, draw, over), np.random.default_rng(seed)
    task, optimum = hydrogym.load(spec), independent_optimum(spec)
    for solver in ("highs-dual", "highs"):
        solution = oracle.solve(task, solver)
        assert (solution.value, solution.upper_bound) == close((optimum, optimum), 1e-6)
    oracle.save_solution(solution, tmp_path / "s.npz")
    stored = oracle.load_solution(tmp_path / "s.npz", plain_task(task))
    assert oracle.certify(task, stored.multipliers) == close(optimum, 1e-6)
    result = agents.evaluate(task, "oracle", solution=stored)
    assert (result.value, result.mean) == close((solution.value, stored.mean))
    noisy = [each + rng.normal(size=np.shape(each)) for each in dataclasses.astuple(solution.multipliers)]
    assert oracle.certify(task, oracle.Multipliers(*noisy)) >= optimum - 1e-6
    for agent in ("even", "max", "hold"):
        assert agents.evaluate(task, agent, solution=solution).value <= solution.upper_bound + 1e-7


@pytest.mark.parametrize("over", FORMS)
@pytest.mark.parametrize("draw", [discounted_spec, market_spec])
@pytest.mark.parametrize("seed", range(6))
def test_planning_anew_at_every_decision_keeps_the_optimum(seed, draw, over, monkeypatch):
    solution = oracle.solve(cautious_spec([1, seed], draw, over))
    monkeypatch.setattr("oracle.replanning._ON_THE_PLAN", -1)
    assert replay(solution.task.information.course, solution.policy).measure == close(solution.value, 1e-6)


@pytest.mark.parametrize("over", FORMS)
def test_paper_rules_and_head_have_a_bound_too(over):
    risk = {"risk": {"weight": 0.8, "tail": 0.3, "over": over}}
    paper = oracle.solve(yaml.safe_load((CASES / "hidden-inflow.yaml").read_text(encoding="utf-8")) | risk)
    assert paper.value == close(paper.upper_bound)
    assert paper.value < paper.mean <= 124.05 + 1e-7
    for seed in range(4):
        solution = oracle.solve(head_spec(seed, delays=False) | risk)
        assert solution.value <= solution.upper_bound + 1e-7


def told_apart(spec):
    chain = spec["process"]
    price = np.abs(chain.price) + np.arange(len(chain.start))[:, None, None] / 8
    return spec | {"process": dataclasses.replace(chain, price=price)}


@pytest.mark.parametrize("over", FORMS)
@pytest.mark.parametrize("draw", [discounted_spec, market_spec, state_spec, lagged_spec])
@pytest.mark.parametrize("seed", range(6))
def test_cuts_reach_the_optimum_and_are_stored(seed, draw, over, tmp_path):
    spec = told_apart(cautious_spec([2, seed], draw, over, kind="markov"))
    solution, optimum = oracle.solve(spec, "markov", target_gap=1e-4, time_limit=5), independent_optimum(spec)
    assert solution.value - 1e-6 <= optimum <= solution.upper_bound + 1e-6
    assert solution.upper_bound - solution.value <= 2e-4 * (abs(optimum) + abs(solution.mean - optimum)) + 1e-6
    oracle.save_solution(solution, tmp_path / "s.npz")
    stored = oracle.load_solution(tmp_path / "s.npz", spec)
    assert agents.evaluate(spec, "oracle", solution=stored).value == close(solution.value, 1e-6)


@pytest.mark.parametrize("draw", [discounted_spec, market_spec])
@pytest.mark.parametrize("seed", range(6))
def test_over_the_total_the_bound_holds_with_hidden_states(seed, draw):
    spec = cautious_spec([4, seed], draw, "total", kind="markov")
    solution = oracle.solve(spec, "markov", target_gap=1e-3, resolution=2, time_limit=2)
    assert solution.value - 1e-6 <= independent_optimum(spec) <= solution.upper_bound + 1e-6


@pytest.mark.parametrize("settlement", ["spot", "next"])
@pytest.mark.parametrize("timing", ["inflow_first", "decide_first"])
def test_sharp_scores_over_the_total_agree_with_exact_ones(timing, settlement):
    spec = yaml.safe_load((CASES / "dry-spells.yaml").read_text(encoding="utf-8"))
    spec |= {"timing": timing, "settlement": settlement, "discount": 0.95, "risk": {"weight": 0.7, "tail": 0.25}}
    solution = oracle.solve(spec, "markov", target_gap=1e-4)
    for agent in ("oracle", "even"):
        exact = agents.evaluate(spec, agent, solution=solution)
        sharp, plain = (agents.evaluate(spec, agent, solution=solution, episodes=2000, plain=p) for p in (False, True))
        assert sharp.value == pytest.approx(exact.value, abs=4 * sharp.stderr + 1e-3 * exact.value)
        assert sharp.stderr < (0.1 if agent == "oracle" else 1) * plain.stderr


@pytest.mark.parametrize("draw", [discounted_spec, market_spec])
@pytest.mark.parametrize("seed", range(6))
def test_the_inner_approximations_policy_is_sure_of_its_value(seed, draw, monkeypatch):
    monkeypatch.setattr("oracle.risk.search.EXACT_NODES", 0)
    monkeypatch.setattr("oracle.risk.search._USEFUL_GAP", math.inf)
    spec = told_apart(cautious_spec([3, seed], draw, "period", kind="markov", reservoirs=1 + seed % 3))
    if seed % 3:  # which keeps the state small
        spec["settlement"] = "spot"
    solution, optimum = oracle.solve(spec, "markov", target_gap=0.01, time_limit=2), independent_optimum(spec)
    reached = replay(solution.task.information.course, solution.policy).measure
    rounding = 1e-6 * solution.task.money_scale
    assert solution.value - rounding <= reached <= optimum + rounding <= solution.upper_bound + 2 * rounding


def test_a_long_chain_by_the_period_has_an_interval_and_gives_agents_no_score(tmp_path):
    solution = oracle.solve(dry_year(over="period", stages=30), time_limit=10)
    assert 0 <= solution.gap < 0.003
    assert solution.mean > solution.upper_bound + 10 * solution.mean_stderr
    oracle.save_solution(solution, tmp_path / "s.npz")
    stored = oracle.load_solution(tmp_path / "s.npz", solution.task)
    with pytest.warns(UserWarning, match="no value or score"):
        comparison = agents.compare(solution.task, ["even"], solution=stored)
    result = comparison.results["oracle"]
    assert (math.isnan(result.value), result.gap, result.score) == (True, None, None)
    assert result.mean == pytest.approx(solution.mean, abs=5 * math.hypot(result.mean_stderr, solution.mean_stderr))
    assert json.loads(json.dumps(result_record(result), allow_nan=False))["value"] is None
    assert "in each period" in page(comparison)


def test_without_an_inner_approximation_there_is_only_a_bound():
    spec = dry_year(over="period", stages=30)
    spec["process"]["markov"]["states"][0]["inflow_lags"] = [0.3]
    solution = oracle.solve(spec, time_limit=1)
    assert (math.isnan(solution.value), solution.gap) == (True, None)
    assert "only a bound" in solution.notes[0]


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: oracle.solve(dry_year(), "tree"), "'tree' does not cover risk"),
        (lambda: oracle.solve(random_factor_spec(0) | {"risk": dry_year()["risk"]}), "on a 'factors' process"),
        (lambda: oracle.advise(dry_year(), 1), "advice goes by the mean"),
        (lambda: agents.explain(dry_year(), "even"), "goes by the mean"),
        (lambda: oracle.value_of_information(dry_year()), "goes by the mean"),
    ],
)
def test_what_cannot_be_done_under_risk_is_refused(work, message):
    with pytest.raises(HydrogymError, match=message):
        work()


def test_hidden_states_need_a_tree_by_the_period():
    spec = dry_year(over="period", stages=40)
    spec["process"]["markov"]["states"][1] = spec["process"]["markov"]["states"][0]
    with pytest.raises(HydrogymError, match=r"tell apart.*too long for a tree"):
        oracle.solve(spec)


def test_states_that_look_alike_and_share_a_future_hide_nothing():
    spec = dry_year(over="period")
    chain = spec["process"]["markov"]
    chain |= {"transition": [0.2, 0.3, 0.5], "states": [chain["states"][0], *chain["states"][::2]]}
    solution = oracle.solve(spec, "markov", target_gap=1e-7)
    assert (solution.value, solution.upper_bound) == close((independent_optimum(spec),) * 2, 1e-6)
    assert not solution.notes


@pytest.mark.parametrize("over", FORMS)
def test_a_tiny_tail_is_the_worst_case(over):
    scenarios = [{"probability": 0.5, "price": [0, price, 10]} for price in (0, 24)]
    spec = one_dam(0, initial=4, terminal_weight=0) | {"process": {"scenarios": scenarios}}
    solution = oracle.solve(spec | {"risk": {"weight": 1, "tail": 1e-10, "over": over}})
    assert (solution.value, solution.upper_bound) == close((40, 40))


def test_the_standard_error_allows_for_the_edge_of_the_tail():
    """The returns come in lumps, and the value function takes nearly all other noise out."""
    spec = dry_year(0.8, 0.1)
    solution = oracle.solve(spec, "markov", target_gap=1e-6)
    results = [agents.evaluate(spec, "oracle", solution=solution, episodes=500, seed=seed) for seed in range(20)]
    assert all(abs(each.value - solution.value) <= 5 * each.stderr + 1e-3 for each in results)
    assert not results[0].notes
    with pytest.warns(UserWarning, match="only about 5 of the 50 paths"):
        agents.evaluate(spec, "even", solution=solution, episodes=50)


@pytest.mark.parametrize("draw", [discounted_spec, market_spec, state_spec, lagged_spec, head_spec, random_factor_spec])
@pytest.mark.parametrize("seed", range(4))
def test_the_money_so_far_is_the_same_in_all_three_simulators(seed, draw):
    spec = draw(seed, **{"rules": "physical"} if draw is discounted_spec else {})
    spec["information"] = spec.get("information", {}) | {"price_delay": 0, "inflow_delay": 0}
    task, rng = hydrogym.load(spec | {"risk": dry_year()["risk"]}), np.random.default_rng(seed)
    env, simulator = HydroEnv(task), DifferentiableSimulator(task, dtype=torch.float64)
    env.reset(seed=seed)
    env.step(env.action_space.high)
    observation, _ = env.reset(seed=seed)
    actions, shown, total = rng.uniform(-1, 1, (task.stages - 1, len(task.system.waterways))), [], 0
    for action in actions:
        assert named(env, observation)["money"] == pytest.approx(total, abs=1e-5 * (task.money_scale + abs(total)))
        assert env.knowledge().money == close([total])
        shown.append(observation)
        observation, reward, *_ = env.step(action)
        total += reward

    class Same(hydrogym.Policy):
        def __call__(self, knowledge):
            np.testing.assert_allclose(knowledge.observation()[0], shown[knowledge.time - 1], atol=1e-4, rtol=1e-4)
            return task.system.flows(actions[knowledge.time - 1])[None]

    futures = env._simulator.futures
    course = futures.course(np.expand_dims(futures.drawn(env._simulator.run, 0), -1))
    assert replay(course, Same()).paid_returns() == close([total], 1e-6)
    paths = simulator._along(course)
    state = simulator.initial(paths)
    for stage, action in enumerate(actions):
        np.testing.assert_allclose(simulator.observe(paths, stage, state)[0], shown[stage], atol=1e-4, rtol=1e-4)
        state = simulator.step(paths, stage, state, torch.tensor(task.system.flows(action)[None])).volume
    assert state[0, -1].item() == close(total, 1e-6)


def test_drawn_paths_and_a_recorded_loop_estimate_the_measure_over_the_total():
    solution = oracle.solve(dry_year())
    exact = agents.evaluate(dry_year(), "max", solution=solution)
    env = agents.RecordScore(make(solution.task), solution)
    for seed in range(400):
        env.reset(seed=seed)
        for _ in range(4):
            env.step(env.action_space.high)
    for result in (env.result(), agents.evaluate(dry_year(), "max", solution=solution, episodes=1000)):
        assert result.value == pytest.approx(exact.value, abs=3 * result.stderr)
        assert result.mean == pytest.approx(exact.mean, abs=3 * result.mean_stderr)
        assert result.stderr < 0.1 * (exact.mean - exact.value)


def test_pathwise_trains_for_the_measure(tmp_path):
    task = hydrogym.load(dry_year(0.9, 0.1))
    run = agents.train(task, "pathwise", out=tmp_path, steps=150_000)
    by_the_mean = replay(task.information.course, oracle.solution.TreePolicy(oracle.solve(dry_year(0)).policy.flow))
    result = agents.evaluate(task, run)
    assert result.upper_bound - result.value < 0.3 * (result.upper_bound - by_the_mean.measure)


@pytest.mark.parametrize(
    ("cautious", "plain"), [("waitaki-cautious", "waitaki-licensed"), ("brazil-cautious", "brazil")]
)
def test_a_cautious_built_in_task_is_its_twin_but_for_the_risk(cautious, plain):
    task = hydrogym.load(cautious)
    neutral = dataclasses.replace(task, system=dataclasses.replace(task.system, risk=None))
    assert task.fingerprint != neutral.fingerprint == hydrogym.load(plain).fingerprint


@pytest.mark.parametrize("over", FORMS)
def test_the_commands_give_the_measure_and_the_mean(over, tmp_path):
    (path := tmp_path / "t.yaml").write_text(yaml.safe_dump(dry_year(over=over)), encoding="utf-8")

    def printed(*arguments):
        return json.loads(CliRunner().invoke(app, [*arguments, str(path), "--json"]).stdout)

    solved, scored = printed("solve"), printed("evaluate", "--agent", "oracle")["agents"]["oracle"]
    assert (scored["value"], scored["mean"]) == close((solved["upper_bound"], solved["mean"]))
    assert scored["value"] < scored["mean"]
    assert printed("check")["risk"] == dry_year(over=over)["risk"]


def test_a_plant_hands_its_risk_on_to_the_fitted_task():
    prices, inflows = (series[:"1904"].resample("MS").mean() for series in (PRICE, INFLOW))
    task = fit(prices, inflows, PLANT | {"risk": {"weight": 0.5, "tail": 0.2}}, step="month", regimes=1).task
    assert task.system.risk == (0.5, 0.2, "total")
