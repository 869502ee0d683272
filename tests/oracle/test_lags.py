"""Chains whose inflows remember: the solvers, the agents and advice."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest
import yaml
from independent_lp import independent_optimum, paths_of
from random_tasks import (
    CASES,
    close,
    discounted_spec,
    head_spec,
    lagged_spec,
    market_spec,
    one_dam,
    random_spec,
    state_spec,
)

import agents
import hydrogym
import oracle
from hydrogym import HydrogymError
from hydrogym.env import HydroEnv
from hydrogym.simulation.replay import replay
from hydrogym.task.loading import CONFIGS
from hydrogym.task.writing import plain_task
from oracle.sharp import sharp_returns

TREE_SOLVERS = ["highs", "highs-dual", "tree"]
DRAWS = [random_spec, discounted_spec, market_spec, state_spec]


def dry_spells(**changes):
    return yaml.safe_load((CASES / "dry-spells.yaml").read_text(encoding="utf-8")) | changes


@functools.cache
def droughts_file():
    return yaml.load(
        (CONFIGS / "brazil-droughts.yaml").read_text(encoding="utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    )


def droughts(stages):
    spec = droughts_file()
    return spec | {"process": {"markov": spec["process"]["markov"] | {"stages": stages}}}


def told_apart(spec, independent=False):
    chain = spec["process"]
    price = np.abs(chain.price) + np.arange(len(chain.start))[:, None, None] / 8
    transition = chain.transition[0, 0] if independent else chain.transition
    return spec | {"process": dataclasses.replace(chain, price=price, transition=transition)}


def mean_in_the_environment(task, policy):
    env, mean = HydroEnv(task), 0
    for scenario, (chance, *_) in enumerate(paths_of(task.process, task.system.inflow_first)):
        env.reset(options={"scenario": scenario})
        for _ in range(task.stages - 1):
            mean += chance * env.step(task.system.action(policy(env.knowledge())[0]).astype(np.float32))[1]
    return mean


@pytest.mark.parametrize("solver", [*TREE_SOLVERS, "markov"])
def test_dry_spells_has_its_known_optimum(solver):
    solution = oracle.solve(dry_spells(), solver, target_gap=1e-8)
    assert (solution.value, solution.upper_bound) == close((7878.596993,) * 2)


@pytest.mark.parametrize("solver", ["highs", "tree", "markov"])
def test_three_stages_of_droughts_have_their_known_optimum(solver):
    solution = oracle.solve(droughts(3), solver, target_gap=1e-8)
    assert (solution.value, solution.upper_bound) == close((-487_869.3029,) * 2)


@pytest.mark.parametrize("dries", [False, True])
@pytest.mark.parametrize("draw", DRAWS)
@pytest.mark.parametrize("seed", range(12))
def test_every_solver_agrees_with_the_independent_lp_and_its_policy_earns_that(seed, draw, dries):
    spec = lagged_spec(seed, draw, dries)
    task, optimum = hydrogym.load(spec), independent_optimum(spec)
    for solver in TREE_SOLVERS:
        solution = oracle.solve(task, solver)
        assert solution.upper_bound == close(optimum, 1e-5 if solver == "tree" else 1e-7)
        assert dries or solution.value == close(optimum, 1e-5)
    assert mean_in_the_environment(task, solution.policy) == pytest.approx(solution.value, abs=1e-4 * task.money_scale)
    chain = oracle.solve(task, "markov", target_gap=1e-7, resolution=2)
    assert chain.value - 1e-6 <= optimum <= chain.upper_bound + 1e-6


@pytest.mark.parametrize("draw", DRAWS)
@pytest.mark.parametrize("seed", range(10))
def test_where_states_can_be_told_apart_cuts_reach_the_optimum_and_are_stored(seed, draw, tmp_path):
    spec = told_apart(lagged_spec([1, seed], draw), independent=seed % 2)
    solution, optimum = oracle.solve(spec, "markov", target_gap=1e-7), independent_optimum(spec)
    assert (solution.value, solution.upper_bound) == close((optimum, optimum), 1e-4)
    oracle.save_solution(solution, tmp_path / "solution.npz")
    stored = oracle.load_solution(tmp_path / "solution.npz", plain_task(solution.task))
    assert agents.evaluate(spec, stored.policy, solution=stored).value == close(solution.value, 1e-6)


def many_states(seed, least_inflow, timing="inflow_first", states=12):
    """Nodes borrow cuts here, since all share one future and one price. The second river has no lags."""
    rng = np.random.default_rng(seed)
    lags = np.zeros((states, 3, 2, 2, 2))
    lags[..., 0, 0] = rng.uniform(0.1, 0.45, (states, 3, 2))
    price = np.tile([30.0, 50, 20, 45], (states, 1))
    inflow = rng.uniform(least_inflow, 9, (states, 3, 2))
    chances = np.full(states, 1 / states)
    process = hydrogym.MarkovChain(np.eye(states)[0], chances, price, inflow, {}, lags, [[2, 0], [6, 0]])
    return dry_spells(process=process, timing=timing)


@pytest.mark.parametrize("timing", ["inflow_first", "decide_first"])
@pytest.mark.parametrize("least_inflow", [0, -12])
def test_borrowed_cuts_reach_the_optimum(least_inflow, timing):
    spec = many_states(0, least_inflow, timing)
    solution, optimum = oracle.solve(spec, "markov", target_gap=1e-7), oracle.solve(spec, "highs").upper_bound
    assert solution.upper_bound == close(optimum, 1e-5)
    assert any("can turn negative" in note for note in solution.notes) == (least_inflow < 0)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_where_a_shortfall_is_cheaper_than_water(seed):
    spec = many_states(seed, -12, ["inflow_first", "decide_first"][seed % 2])
    spec["reservoirs"] = [dam | {"shortfall_cost": 5} for dam in spec["reservoirs"]]
    bound = oracle.solve(spec, "markov", target_gap=0, time_limit=1).upper_bound
    assert bound >= oracle.solve(spec, "highs").upper_bound - 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_with_head_no_policy_passes_either_bound(seed):
    task = hydrogym.load(lagged_spec(seed, head_spec))
    solutions = [oracle.solve(task, solver, time_limit=3) for solver in ("auto", "markov")]
    assert max(each.value for each in solutions) <= min(each.upper_bound for each in solutions) + 1e-6


@pytest.mark.parametrize("draw", DRAWS)
@pytest.mark.parametrize("seed", range(5))
def test_no_agent_passes_the_bound_and_losses_add_up(seed, draw):
    task = hydrogym.load(lagged_spec([2, seed], draw))
    solution = oracle.solve(task)
    for agent in ["even", "max", "hold", *["mpc", "threshold"] * (seed < 2)]:
        assert agents.evaluate(task, agent, solution=solution).value <= solution.upper_bound + 1e-7
    assert agents.explain(task, "max", solution=solution).remainder == pytest.approx(0, abs=1e-7 * task.money_scale)
    optima = oracle.value_of_information(task, solution=solution)
    assert optima.partial.value - 1e-6 <= optima.full.value <= optima.perfect_foresight.value + 1e-6


@pytest.mark.parametrize("timing", ["inflow_first", "decide_first"])
def test_sharp_evaluation_takes_the_memorys_luck_out(timing):
    solution = oracle.solve(dry_spells(timing=timing), "markov", target_gap=1e-8)
    played = replay(solution.task.information.draw(60, np.random.default_rng(0)), solution.policy)
    sharp = sharp_returns(solution.policy.outlook, played)
    assert sharp.std() < 0.01 * played.path_returns().std()
    assert sharp.mean() == close(solution.value, 1e-3)


def rest_of_dry_spells(timing, time, levels, past, today=None):
    """The task from `time` on, written by hand. `today` is that period's inflow, which inflow_first knows."""
    spec = dry_spells(timing=timing)
    chain = hydrogym.load(spec).process
    price, inflow, lags = (
        table[[0, 1, 1], time - 1 :].copy() for table in (chain.price, chain.inflow, chain.inflow_lags)
    )
    if today:
        inflow[2, 0], lags[2] = today, 0
    spec["process"] = hydrogym.MarkovChain([0, 0, 1], [0.45, 0.55, 0], price, inflow, {}, lags, past)
    spec["reservoirs"] = [dam | {"initial": levels[dam["name"]]} for dam in spec["reservoirs"]]
    return spec


@pytest.mark.parametrize("time", [1, 3])
@pytest.mark.parametrize("timing", ["inflow_first", "decide_first"])
def test_advice_is_the_optimum_after_the_inflows_that_are_given(timing, time):
    levels = {"upper": 20, "lower": 5}
    today = [25, 1] if timing == "inflow_first" else None
    advice = oracle.advise(
        dry_spells(timing=timing),
        time,
        levels,
        price=[35, 33, 38][time - 1],
        inflow=today and dict(zip(levels, today, strict=True)),
        past_inflows={"upper": [3, 40, 99], "lower": 7},
    )
    rest = rest_of_dry_spells(timing, time, levels, [[3, 7], [40, 7]], today)
    assert advice.value == close(independent_optimum(rest), 1e-6)
    assert not any("stand" in note for note in advice.notes)


def regimes(dry_price):
    states = [{"price": price, "inflow": own, "inflow_lags": [0.5]} for price, own in ((dry_price, 1), (30, 5))]
    chain = {"stages": 7, "start": [0.5, 0.5], "transition": [[0.9, 0.1], [0.1, 0.9]], "states": states}
    return one_dam(0, capacity=60, max_flow=15) | {"process": {"markov": chain | {"past_inflows": [6]}}}


def test_an_inflow_after_one_that_is_missing_cannot_overrule_the_price():
    """After 18 an inflow of 10 is the dry state's, and after a usual one it would be the wet state's."""
    told, untold = (oracle.advise(regimes(60), 3, 20, price=60, inflow=10, past_inflows=p) for p in ([10, 18], None))
    assert untold.value == close(told.value, 1e-6)
    assert not any("partly a guess" in note for note in told.notes)


def test_advice_says_where_it_has_to_guess_the_state():
    advice = oracle.advise(regimes(30), 3, 20, price=30, inflow=10)
    assert any("partly a guess. Give --past-inflows with 2 figures" in note for note in advice.notes)


def test_advice_says_which_earlier_inflows_it_lacks():
    advice = oracle.advise(dry_spells(), 1, price=35, inflow={"upper": 9, "lower": 2})
    assert "earlier inflows to 'upper' are missing, so the model's 20 stand in. Give --past-inflows" in advice.notes


@pytest.mark.parametrize(
    ("task", "past", "message"),
    [
        ("nordic-year", {"lake": 3}, "has no inflow_lags"),
        (CASES / "dry-spells.yaml", {"uper": 3}, "no reservoir 'uper'.*upper"),
        (CASES / "dry-spells.yaml", [3, 4], "need the name of their reservoir"),
        (CASES / "dry-spells.yaml", {"upper": "much"}, "a past inflow to 'upper'"),
    ],
)
def test_past_inflows_that_cannot_count_are_refused(task, past, message):
    with pytest.raises(HydrogymError, match=message):
        oracle.advise(task, 1, past_inflows=past)


def test_advice_from_a_stored_solution_agrees_with_a_fresh_one():
    task = hydrogym.load(droughts(9))
    stored = oracle.solve(task, target_gap=0.05)
    names = task.system.reservoirs
    today = {"levels": dict.fromkeys(names, "15%"), "inflow": dict(zip(names, [20e3, 3e3, 5e3, 5e3], strict=True))}
    fresh, warm = (oracle.advise(task, 3, solution=each, time_limit=3, **today) for each in (None, stored))
    assert warm.value == pytest.approx(fresh.value, rel=0.01)
    assert warm._solved.upper_bound >= fresh.value - 4 * fresh.stderr


def monthly_river(timing):
    """One state, so the model is exact on a history that follows its rule."""
    state = {"price": [30, 40, 50, 60, 50, 40, 20], "inflow": 2, "inflow_lags": [0.5, 0.25]}
    return {
        "timing": timing,
        "settlement": "spot",
        "reservoirs": [{"name": "lake", "capacity": 90, "initial": 10}],
        "waterways": [{"name": "turbine", "from": "lake", "max_flow": 25}],
        "process": {"markov": {"stages": 7, "start": [1], "transition": [1], "states": [state]}},
        "history": {"step": "month", "start": "2001-04-01", "inflows": {"lake": {"water_per_hour": 1}}},
    }


@pytest.mark.parametrize("timing", ["inflow_first", "decide_first"])
def test_backtests_and_advice_remember_the_inflows_in_a_file(timing):
    spec, months = monthly_river(timing), pd.date_range("2001-01-01", periods=12, freq="MS")
    water = [50, 8, 30]
    while len(water) < 12:
        water.append(2 + 0.5 * water[-1] + 0.25 * water[-2])
    inflows = pd.Series(water / (24 * months.days_in_month), months)
    prices = pd.Series([1, 1, 1, 30, 40, 50, 60, 50, 40, 20, 1, 1], months, dtype=float)
    known = spec | {"process": {"markov": spec["process"]["markov"] | {"past_inflows": [30, 8]}}}
    optimum = independent_optimum(known)

    earnings = agents.backtest(spec, ["mpc", "oracle"], prices, inflows, years=[2001]).earnings
    assert earnings["mpc"] == close([optimum], 1e-5)
    assert earnings["oracle"][0] <= optimum + 1e-6
    assert oracle.advise(spec, 1, prices=prices, inflows=inflows).value == close(optimum, 1e-6)
    with pytest.raises(HydrogymError, match="would drop its inflow_lags"):
        agents.backtest(spec, ["mpc"], prices, inflows, refit="others")
