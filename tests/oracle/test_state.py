"""Tasks whose state has more than the lakes' levels."""

import dataclasses

import numpy as np
import pytest
import yaml
from factor_tasks import random_factor_spec
from independent_lp import independent_optimum
from random_tasks import (
    CASES,
    add_state,
    close,
    discounted_spec,
    head_spec,
    market_spec,
    one_dam,
    random_spec,
    state_spec,
)

import agents
import hydrogym
import oracle
from agents.baselines.heuristics import Levels, Threshold
from agents.scoring.rule_costs import rule_costs
from hydrogym.env import HydroEnv
from hydrogym.model.process import unroll
from hydrogym.simulation.replay import replay
from hydrogym.task.writing import plain_task

TREE_SOLVERS = ["highs", "highs-dual", "tree"]
DRAWS = [random_spec, discounted_spec, market_spec]


def slow_river(**changes):
    return yaml.safe_load((CASES / "slow-river.yaml").read_text(encoding="utf-8")) | changes


def two_lakes(price, timing, **high):
    """The upper lake holds 4 and its waterway earns nothing. The lower one is empty, and has the turbine."""
    return {
        "timing": timing,
        "settlement": "spot",
        "terminal_weight": 0,
        "reservoirs": [{"name": "upper", "capacity": 9, "initial": 4}, {"name": "lower", "capacity": 9, "initial": 0}],
        "waterways": [
            {"name": "high", "from": "upper", "to": "lower", "max_flow": 9, "energy": 0, **high},
            {"name": "low", "from": "lower", "max_flow": 9},
        ],
        "process": {"scenarios": [{"probability": 1, "price": price}]},
    }


def mean_in_the_environment(task, policy):
    process, env, mean = task.process, HydroEnv(task), 0
    if isinstance(process, hydrogym.MarkovChain):
        process, _ = unroll(process, task.system.inflow_first, "", "")
    for scenario in np.flatnonzero(process.probability):
        env.reset(options={"scenario": scenario})
        for _ in range(task.stages - 1):
            action = task.system.action(policy(env.knowledge())[0]).astype(np.float32)
            mean += process.probability[scenario] * env.step(action)[1]
    return mean


@pytest.mark.parametrize("solver", [*TREE_SOLVERS, "markov"])
@pytest.mark.parametrize(("changes", "optimum"), [({}, 5050.825145), ({"ramps": []}, 5068.086067)])
def test_the_slow_river_has_its_known_optimum(changes, optimum, solver):
    solution = oracle.solve(slow_river(**changes), solver, target_gap=1e-8)
    assert (solution.value, solution.upper_bound) == close((optimum, optimum))


@pytest.mark.parametrize("solver", TREE_SOLVERS)
@pytest.mark.parametrize(
    ("ramp", "past_flows", "optimum"),
    [
        ({"max_rise": 1}, [], 4 * 10 + 1 * 1),  # the first period is free
        ({"max_rise": 1}, [0], 1 * 10 + 2 * 1),
        ({"max_rise": 1, "cost": 6}, [0], 4 * 10 - 3 * 6 + 1 * 1),
        ({"max_fall": 1}, [], 3 * 10 + 2 * 1),  # nothing is charged for stopping at the end
        ({"max_fall": [0, 9]}, [6, 0], 4 * 10 + 1 * 1 - (6 - 4) * 100),
    ],
)
def test_a_ramp_costs_what_the_manual_says(ramp, past_flows, optimum, solver):
    spec = one_dam([0, 10, 1], terminal_weight=0, ramps=[{"waterways": ["turbine"], "cost": 100} | ramp])
    spec["waterways"][0]["past_flows"] = past_flows
    solution = oracle.solve(spec, solver)
    assert (solution.value, solution.upper_bound) == close((optimum, optimum), 1e-6)


@pytest.mark.parametrize("solver", ["auto", "markov"])
def test_a_ramp_whose_cost_means_never_is_kept_with_float32_actions(solver):
    spec = slow_river()
    spec["ramps"][0]["cost"] = 1e4
    kept = independent_optimum(spec)
    spec["ramps"][0]["cost"] = 1e16
    solution = oracle.solve(spec, solver, target_gap=1e-6)
    assert (solution.value, solution.upper_bound) == close((kept, kept), 1e-4)
    assert mean_in_the_environment(solution.task, solution.policy) == close(kept, 1e-4)


@pytest.mark.parametrize("solver", TREE_SOLVERS)
@pytest.mark.parametrize(
    ("spec", "optimum"),
    [
        (two_lakes([40, 30, 20, 10, 0], "inflow_first", travel_time=0.25), 3 * 40 + 1 * 30),
        (two_lakes([40, 30, 20, 10, 0], "inflow_first", travel_time=1.25), 3 * 30 + 1 * 20),
        (two_lakes([40, 30, 20, 10, 0], "decide_first", travel_time=1.25), 3 * 20 + 1 * 10),
        # Of the past flows, 6 + 1 arrive in the first period and 2 in the second. The third flow has arrived already.
        (two_lakes([40, 30, 0], "inflow_first", travel_time=1.25, past_flows=[8, 4, 5]), 7 * 40 + (2 + 3) * 30),
    ],
)
def test_water_arrives_when_the_manual_says(spec, optimum, solver):
    solution = oracle.solve(spec, solver)
    assert (solution.value, solution.upper_bound) == close((optimum, optimum), 1e-6)


@pytest.mark.parametrize("solver", TREE_SOLVERS)
@pytest.mark.parametrize("timing", ["decide_first", "inflow_first"])
def test_water_under_way_at_the_end_has_its_lakes_worth_without_the_end_value(timing, solver):
    spec = two_lakes([0, 10], timing, travel_time=1.5, past_flows=[2]) | {"terminal_weight": 1}
    spec["reservoirs"][1] |= {"stored_energy": 3, "end_value": [{"volume": 9, "value": 100}]}
    solution = oracle.solve(spec, solver)  # 1 arrives, 1 is still under way, and so are the 4 that are sent
    assert (solution.value, solution.upper_bound) == close((6 * 3 * 10 + 1 * 100,) * 2, 1e-6)


@pytest.mark.parametrize("draw", DRAWS)
@pytest.mark.parametrize("seed", range(30))
def test_every_solver_agrees_with_the_independent_lp_and_its_policy_earns_that(seed, draw):
    spec = state_spec(seed, draw)
    task, optimum = hydrogym.load(spec), independent_optimum(spec)
    for solver in TREE_SOLVERS:
        solution = oracle.solve(task, solver)
        assert (solution.value, solution.upper_bound) == close((optimum, optimum), 1e-5 if solver == "tree" else 1e-7)
    assert mean_in_the_environment(task, solution.policy) == pytest.approx(optimum, abs=1e-4 * task.money_scale)
    if isinstance(task.process, hydrogym.MarkovChain):
        chain = oracle.solve(task, "markov", target_gap=1e-7, resolution=2)
        assert chain.value - 1e-6 <= optimum <= chain.upper_bound + 1e-6


@pytest.mark.parametrize("draw", DRAWS)
@pytest.mark.parametrize("seed", range(10))
def test_where_states_can_be_told_apart_cuts_reach_the_optimum_and_are_stored(seed, draw, tmp_path):
    spec = state_spec(seed, draw, kind="markov")
    chain = spec["process"]
    apart = np.abs(chain.price) + np.arange(len(chain.start))[:, None, None] / 8
    transition = chain.transition[0, 0] if seed % 2 else chain.transition
    spec["process"] = dataclasses.replace(chain, price=apart, transition=transition)
    solution, optimum = oracle.solve(spec, "markov", target_gap=1e-7), independent_optimum(spec)
    assert (solution.value, solution.upper_bound) == close((optimum, optimum), 1e-4)
    oracle.save_solution(solution, tmp_path / "solution.npz")
    stored = oracle.load_solution(tmp_path / "solution.npz", plain_task(solution.task))
    assert agents.evaluate(spec, stored.policy, solution=stored).value == close(solution.value, 1e-6)


@pytest.mark.parametrize("draw", DRAWS)
@pytest.mark.parametrize("seed", range(12))
def test_no_agent_or_multiplier_passes_the_bound_and_losses_add_up(seed, draw):
    spec, rng = state_spec([1, seed], draw), np.random.default_rng(seed)
    if draw is not market_spec:
        spec["information"]["price_delay"] = seed % 2
    task = hydrogym.load(spec)
    solution = oracle.solve(task)
    assert solution.value == close(solution.upper_bound)
    assert oracle.certify(task, solution.multipliers) == close(solution.upper_bound)
    for size in (0.01, 100):
        noisy = [values + size * rng.normal(size=values.shape) for values in dataclasses.astuple(solution.multipliers)]
        assert oracle.certify(task, oracle.Multipliers(*noisy)) >= solution.value - 1e-9
    for agent in ["even", "max", "hold", *["mpc", "threshold"] * (seed < 3)]:
        assert agents.evaluate(task, agent, solution=solution).value <= solution.upper_bound + 1e-7
    assert agents.explain(task, "max", solution=solution).remainder == pytest.approx(0, abs=1e-7 * task.money_scale)
    optima = oracle.value_of_information(task, solution=solution)
    assert optima.partial.value - 1e-6 <= optima.full.value <= optima.perfect_foresight.value + 1e-6


@pytest.mark.parametrize("seed", range(16))
def test_with_head_every_bound_lies_above_every_policy(seed):
    task = hydrogym.load(state_spec(seed, head_spec, kind="markov"))
    solutions = [oracle.solve(task, solver, target_gap=1e-4) for solver in ("highs", "tree", "markov")]
    values = [solution.value for solution in solutions]
    values += [agents.evaluate(task, agent, solution=solutions[0]).value for agent in ("max", "even")]
    assert max(values) <= min(solution.upper_bound for solution in solutions) + 1e-6 * task.money_scale


@pytest.mark.parametrize("seed", range(8))
def test_a_head_that_does_not_change_is_a_plain_factor_on_the_energy(seed):
    spec = state_spec(seed, head_spec)
    for way in spec["waterways"]:
        if way.pop("head_factor", None):
            way["head_factor"] = [[0, 1]]
    solution = oracle.solve(spec)
    assert (solution.value, solution.upper_bound) == close((independent_optimum(spec),) * 2, 1e-4)


def test_the_solver_for_factors_refuses_and_says_why():
    spec = random_factor_spec(1, reservoirs=2)
    add_state(spec, spec["process"]["factors"]["stages"], np.random.default_rng(0))
    with pytest.raises(oracle.SolverError, match="levels alone, and this task's state also has .*'markov' process"):
        oracle.solve(spec)
    assert "has no bound" in hydrogym.load(spec).cautions()[0]


def from_the_third_time(spec, levels, high, low):
    """The slow river as it stands at time 3 in its first state, written as a task of its own."""
    spec["reservoirs"] = [dam | {"initial": level} for dam, level in zip(spec["reservoirs"], levels, strict=True)]
    spec["waterways"][0]["past_flows"], spec["waterways"][1]["past_flows"] = high, low
    spec["ramps"][0]["max_fall"] = spec["ramps"][0]["max_fall"][2:]
    chain = spec["process"]["markov"]
    chain |= {"stages": 5, "states": [state | {"price": state["price"][2:]} for state in chain["states"]]}
    return spec


@pytest.mark.parametrize("unrolls", [True, False])
@pytest.mark.parametrize(("high", "low"), [([2, 12], [9]), ([0, 0], [0]), ([5, 5], [])])
def test_advice_is_the_optimum_of_what_is_left(high, low, unrolls, monkeypatch):
    def optimum(levels):
        return independent_optimum(from_the_third_time(slow_river(), levels, high, low))

    if not unrolls:
        monkeypatch.setattr("hydrogym.support.limits.UNROLLED", 0)
    shown = {"price": 70, "inflow": {"tarn": 3, "pond": 0.5}, "past_flows": {"high": high, "low": low}}
    advice = oracle.advise(slow_river(), 3, {"tarn": 40.1, "pond": 3.1}, **shown)
    assert advice.value == pytest.approx(optimum([40.1, 3.1]), rel=1e-7 if unrolls else 5e-3)
    slopes = [(optimum([40.1, 3.1 + step]) - optimum([40.1, 3.1])) / step for step in (0.05, -0.05)]
    assert slopes[0] - 1 <= advice.water_values["pond"] <= slopes[1] + 1
    assert any("may break the ramp 'trout'" in note for note in advice.notes) == (not low)


def test_a_break_even_price_counts_the_water_where_and_when_it_arrives():
    spec = two_lakes(0, "inflow_first", travel_time=1.25, energy=2) | {"terminal_weight": 1}
    spec["reservoirs"][0]["stored_energy"] = 5
    spec["process"] = {"markov": {"stages": 4, "start": [1], "transition": [1], "states": [{"price": [9, 20, 12, 8]}]}}
    # A unit that is kept earns 2 x 20 a period later, and then 12 for three quarters of it and 8 for the rest.
    kept, sent_now = 2 * 20 + 0.75 * 12 + 0.25 * 8, 0.75 * 20 + 0.25 * 12
    assert oracle.advise(spec, 1, price=9).break_even_prices["high"] == close((kept - sent_now) / 2, 1e-6)


@pytest.mark.parametrize(
    ("past_flows", "message"),
    [({"hihg": 1}, "did you mean 'high'"), ({"high": [1, -1]}, "negative"), ({"low": "x"}, "a number"), (3, "whose")],
)
def test_wrong_past_flows_are_refused(past_flows, message):
    with pytest.raises(hydrogym.HydrogymError, match=message):
        oracle.advise(slow_river(), 1, past_flows=past_flows)


def test_a_result_says_what_a_ramp_cost():
    ramp = {"name": "fish", "waterways": ["turbine"], "max_rise": 1, "max_fall": 2, "cost": 7}
    spec = one_dam([1, 1, 1, 1], ramps=[ramp])
    spec["waterways"][0]["past_flows"] = [1]
    missed = agents.evaluate(spec, "max").rules["ramp:fish"]  # the flows are 4, 1 and 0
    assert (missed.cost, missed.probability, missed.periods) == close((7 * (2 + 1), 1, 2))


def test_the_heuristics_keep_to_the_built_in_ramp():
    task = hydrogym.load("slow-river")
    course = task.information.draw(200, np.random.default_rng(0))
    for policy in (agents.make_policy(task, "even"), Threshold(task, Levels(0.3, 0, 1))):
        assert rule_costs([replay(course, policy)])["ramp:stranding"].cost < 1
    assert rule_costs([replay(course, agents.make_policy(task, "max"))])["ramp:stranding"].cost > 30
