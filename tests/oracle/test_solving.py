import json

import numpy as np
import pytest
import yaml
from random_tasks import CASES, close, feasible_task, one_dam

import hydrogym
import oracle
from hydrogym.env import HydroEnv
from hydrogym.model.process import unroll

EXPECTED = {
    name: value for name, value in json.loads((CASES / "expected.json").read_text(encoding="utf-8")).items() if value
}
SOLVERS = ["highs", "highs-dual", "tree"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", EXPECTED)
def test_the_known_optima_are_reached(name, solver):
    if solver == "tree" and name == "hidden-inflow-late":
        solver = "auto"
    solution = oracle.solve(CASES / f"{name}.yaml", solver)
    assert (solution.value, solution.upper_bound) == close((EXPECTED[name],) * 2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_infeasible_task_says_where_it_floods_or_runs_dry(solver):
    with pytest.raises(oracle.InfeasibleError, match="'lake' floods by 1 at time 2 in scenario 0"):  # 5 + 4 - 2 > 6
        oracle.solve(CASES / "unavoidable-flood.yaml", solver)
    chain = hydrogym.MarkovChain([1, 0], [[0.5, 0.5], [0, 1]], [[1] * 5, [2] * 5], [[0] * 4, [-3] * 4])
    with pytest.raises(oracle.InfeasibleError, match=r"runs dry by 1 at time 3 .* states \[0, 1, 1\]"):  # 5 - 3 - 3
        oracle.solve(one_dam(0, rules="paper") | {"process": chain}, solver)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("spec", "optimum"),
    [
        (one_dam([1, 10, 7], terminal_weight=0), 4 * 10 + 1 * 7),
        (one_dam([1, 10, 7], terminal_weight=0, settlement="spot"), 1 * 1 + 4 * 10),
        (one_dam([1, 1], 12, terminal_weight=0, dam={"spill_cost": 2}), 4 * 1 - (5 - 4 + 12 - 10) * 2),
        (one_dam([1, 1], -7, dam={"shortfall_cost": 30}), -(7 - 5) * 30),
        (one_dam([5, -9], dam={"spill_cost": 2}), -5 * 2),  # water left costs no more than spilling it
        (one_dam([5, -9], rules="paper", max_flow=0), -5 * 9),
        (one_dam([1, 10], 3, initial=0, terminal_weight=0), 0),
        (one_dam([1, 10], 3, initial=0, terminal_weight=0, timing="inflow_first"), 3 * 10),
    ],
)
def test_each_rule_gives_the_answer_worked_out_by_hand(spec, optimum, solver):
    solution = oracle.solve(spec, solver)
    assert (solution.value, solution.upper_bound) == close((optimum, optimum))


@pytest.mark.parametrize("seed", range(60))
def test_the_oracle_earns_the_bound_in_the_gymnasium_environment(seed):
    task, solution = feasible_task(seed)
    process, env, mean = task.process, HydroEnv(task), 0
    if isinstance(process, hydrogym.MarkovChain):
        process, _ = unroll(process, task.system.inflow_first, "", "")
    for scenario in np.flatnonzero(process.probability):
        env.reset(options={"scenario": scenario})
        for _ in range(task.stages - 1):
            action = task.system.action(solution.policy(env.knowledge())[0]).astype(np.float32)
            mean += process.probability[scenario] * env.step(action)[1]
    assert mean == close(solution.upper_bound, 1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_multipliers_solve_the_papers_dual_and_price_the_water(solver):
    task = hydrogym.load(CASES / "hidden-inflow.yaml")
    solution, tree = oracle.solve(task, solver), task.tree
    m, final, later = solution.multipliers, tree.terminal_value, 0 * tree.terminal_value
    for stage in reversed(range(tree.stages - 1)):  # the constraint of (5)
        now, final, later = tree.stage(stage), tree.expected_next(stage, final), tree.expected_next(stage, later)
        np.testing.assert_allclose(tree.price[now] - final, m.v[now] - m.gamma[now] + m.lambda_[now] + later, atol=1e-9)
        later = later + m.lambda_[now] - m.w[now]
    # 4 units go at the price 10, so one more would go at the price 7.
    assert oracle.solve(one_dam([1, 10, 7], terminal_weight=0), solver).water_values[0] == close([7], 1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("water", [1e-3, 1e9])
def test_a_rare_branch_gets_its_own_best_decision_in_any_units(solver, water):
    spec = one_dam(0, capacity=10 * water, initial=4 * water, max_flow=4 * water, terminal_weight=0)
    spec["process"]["scenarios"] = [
        {"probability": 1 - 2e-9, "price": [1, 2, 30, 20]},
        {"probability": 1e-9, "price": [1, 3, 20, 30]},
        {"probability": 1e-9, "price": [1, 4, 30, 20]},
    ]
    np.testing.assert_allclose(oracle.solve(spec, solver).policy.flow[1:4, 0] / water, [4, 0, 4], atol=1e-6)


def test_a_cheap_shortfall_leaves_a_valid_bound_and_an_honest_gap():
    # The LP sells 4 units that it buys for 1 each. The simulator tops up only to zero.
    solution = oracle.solve(one_dam([1, 1, 50], [-4, 0], initial=0, dam={"shortfall_cost": 1}, terminal_weight=0))
    assert solution.value == close(-4)
    solution = oracle.solve(one_dam([1, 0, 50], [-4, 0], initial=4, dam={"shortfall_cost": 1}, terminal_weight=0))
    assert (solution.upper_bound, solution.value, solution.gap) == close((4 * 50 - 4, 0, 1))


@pytest.mark.parametrize("solver", [*SOLVERS, "markov"])
@pytest.mark.parametrize(
    ("section", "key", "optimum"), [("reservoirs", "capacity", 110_000 / 3), ("waterways", "max_flow", 45_000)]
)
def test_a_limit_that_is_set_huge_to_mean_none_does_no_harm(solver, section, key, optimum):
    spec = yaml.safe_load((CASES / "hydro-thermal.yaml").read_text(encoding="utf-8"))
    spec[section][0][key] = 1e12
    solution = oracle.solve(spec, solver)
    assert (solution.value, solution.upper_bound) == close((optimum, optimum), 1e-3 if solver == "markov" else 1e-9)
