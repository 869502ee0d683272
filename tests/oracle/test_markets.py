"""Markets and discounts, through every solver and every form of the simulator."""

import dataclasses
import functools

import gymnasium
import numpy as np
import pytest
import yaml
from factor_tasks import market_factor_spec
from independent_lp import independent_optimum
from random_tasks import CASES, close, discounted_spec, market_spec, one_dam

import agents
import hydrogym
import oracle
from hydrogym.support.arrays import estimate
from hydrogym.task.loading import CONFIGS

TREE_SOLVERS = ["highs", "highs-dual", "tree"]


@functools.cache
def brazil_file():
    return (CONFIGS / "brazil.yaml").read_text(encoding="utf-8")


def brazil(stages):
    spec = yaml.load(brazil_file(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    spec["process"]["markov"]["stages"] = stages
    return hydrogym.load(spec)


def in_the_environment(task, policy, copies):
    envs, returns = gymnasium.make_vec("hydrogym/Hydro-v0", copies, task=task), 0
    envs.np_random = np.random.default_rng(0)
    envs.reset()
    for _ in range(task.stages - 1):
        returns += envs.step(task.system.action(policy(envs.knowledge())))[1]
    return estimate(returns)


@pytest.mark.parametrize("solver", [*TREE_SOLVERS, "markov"])
def test_the_known_optima_of_markets_are_reached(solver):
    for task, optimum in ((CASES / "two-areas.yaml", -1202.84222177), (brazil(3), -488_205.1422)):
        solution = oracle.solve(task, solver, target_gap=1e-9)
        assert (solution.value, solution.upper_bound) == close((optimum, optimum))


def test_brazil_over_four_times_has_its_known_optimum():
    solution = oracle.solve(brazil(4), "markov", target_gap=1e-6)
    assert solution.upper_bound == close(-767_743.2470, 1e-6)
    assert solution.upper_bound >= -767_743.2471


@pytest.mark.parametrize("draw", [market_spec, discounted_spec])
@pytest.mark.parametrize("seed", range(40))
def test_every_solver_agrees_with_the_independent_lp_and_its_policy_earns_that(seed, draw):
    spec = draw(seed, delays=False, rules="physical")
    task, optimum = hydrogym.load(spec), independent_optimum(spec)
    for solver in TREE_SOLVERS:
        solution = oracle.solve(task, solver)
        assert (solution.value, solution.upper_bound) == close((optimum, optimum), 1e-5 if solver == "tree" else 1e-7)
        assert oracle.certify(task, solution.multipliers) == close(solution.upper_bound)
    mean, stderr = in_the_environment(task, solution.policy, 400)
    assert abs(mean - optimum) <= 5 * stderr + 1e-5 * task.money_scale
    if isinstance(task.process, hydrogym.MarkovChain):
        chain = oracle.solve(task, "markov", target_gap=1e-7, resolution=2)
        assert chain.value - 1e-6 <= optimum <= chain.upper_bound + 1e-6


@pytest.mark.parametrize("draw", [market_spec, discounted_spec])
@pytest.mark.parametrize("seed", range(12))
def test_where_states_can_be_told_apart_cuts_reach_the_optimum(seed, draw):
    spec = draw(seed, delays=False, rules="physical", kind="markov")
    chain = spec["process"]
    apart = np.abs(chain.price) + np.arange(len(chain.start))[:, None, None] / 8
    transition = chain.transition[0, 0] if seed % 2 else chain.transition
    spec["process"] = dataclasses.replace(chain, price=apart, transition=transition)
    solution, optimum = oracle.solve(spec, "markov", target_gap=1e-7), independent_optimum(spec)
    assert (solution.value, solution.upper_bound) == close((optimum, optimum), 1e-4)


@pytest.mark.parametrize("draw", [market_spec, discounted_spec])
@pytest.mark.parametrize("seed", range(20))
def test_with_any_information_the_gap_closes_and_no_agent_or_multiplier_passes_the_bound(seed, draw):
    task, rng = hydrogym.load(draw([1, seed], rules="physical")), np.random.default_rng(seed)
    solution = oracle.solve(task)
    assert solution.value == close(solution.upper_bound)
    for size in (0.01, 100):
        noisy = [values + size * rng.normal(size=values.shape) for values in dataclasses.astuple(solution.multipliers)]
        assert oracle.certify(task, oracle.Multipliers(*noisy)) >= solution.value - 1e-9
    for agent in ["even", "max", *["mpc", "threshold"] * (seed < 6)]:
        assert agents.evaluate(task, agent, solution=solution).value <= solution.upper_bound + 1e-7
    regret = agents.explain(task, "even", solution=solution)
    assert regret.remainder == pytest.approx(0, abs=1e-7 * task.money_scale)
    optima = oracle.value_of_information(task, solution=solution)
    assert optima.partial.value - 1e-6 <= optima.full.value <= optima.perfect_foresight.value + 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_on_factors_the_oracle_earns_its_value_and_nothing_passes_the_bound(seed):
    spec = market_factor_spec(seed)
    task = hydrogym.load(spec if seed % 3 else without_market(spec))
    solution, size = oracle.solve(task, resolution=2, target_gap=0.01), task.money_scale
    mean, stderr = in_the_environment(task, solution.policy, 2000)
    assert abs(mean - solution.value) <= 4 * np.hypot(stderr, solution.stderr) + 1e-6 * size
    assert -1e-6 * size <= solution.upper_bound - solution.value <= 0.01 * size
    result = agents.evaluate(task, "mpc", solution=solution, episodes=100)
    assert result.value - 4 * result.stderr <= solution.upper_bound + 1e-6 * size


def without_market(spec):
    ways = [{key: value for key, value in way.items() if key != "area"} for way in spec["waterways"]]
    return spec | {"waterways": ways, "areas": [], "lines": []}


@pytest.mark.parametrize("seed", range(8))
def test_mpc_is_optimal_in_a_market_whose_future_is_certain(seed):
    spec = market_spec(seed, delays=False, kind="scenarios")
    fan = spec["process"]
    signals = {name: values[:1] for name, values in fan.signals.items()}
    task = hydrogym.load(spec | {"process": hydrogym.Scenarios([1], fan.price[:1], fan.inflow[:1], signals)})
    result = agents.evaluate(task, "mpc")
    assert result.value == close(result.upper_bound, 1e-6)


@pytest.mark.parametrize("timing", ["decide_first", "inflow_first"])
@pytest.mark.parametrize("solver", [*TREE_SOLVERS, "markov"])
def test_a_discount_counts_each_period_and_the_last_water_at_their_own_times(solver, timing):
    """Four units go at 10 and four at 12 / 2. Two are left, at 16 / 4 each, and miss a minimum of 3 at 1 / 2."""
    dam = {"min_level": [0, 0, 3], "min_level_cost": 1}
    spec = one_dam([10, 12, 16], initial=10, dam=dam, settlement="spot", timing=timing, discount=0.5)
    spec["process"] = {"markov": {"stages": 3, "start": [1], "transition": [1], "states": [{"price": [10, 12, 16]}]}}
    solution = oracle.solve(spec, solver, target_gap=1e-9)
    assert (solution.value, solution.upper_bound) == close((40 + 24 + 8 - 0.5,) * 2)
    assert agents.evaluate(spec, "max", solution=solution).rules["min_level:lake"].cost == close(0.5)
    # At time 2 one more unit would be left, and is worth 16 / 2 and the minimum's 1.
    assert oracle.advise(spec, 2, 6, price=12, inflow=0).water_values["lake"] == close(9, 1e-5)


def test_limits_that_mean_none_change_nothing():
    spec = yaml.safe_load((CASES / "two-areas.yaml").read_text(encoding="utf-8"))
    optima = []
    for size in (1e3, 1e15):
        spec["areas"][0]["buyers"][1]["max"] = spec["lines"][0]["max"] = size
        spec["areas"][1]["supplies"].append({"max": size, "cost": 300})
        optima += [oracle.solve(spec, solver, target_gap=1e-9) for solver in (*TREE_SOLVERS, "markov")]
    assert [(each.value, each.upper_bound) for each in optima] == [close((optima[0].value,) * 2, 1e-6)] * 8


@pytest.mark.parametrize(("water", "energy", "money"), [(1e6, 1e-3, 1), (1e-3, 1e4, 1e5)])
@pytest.mark.parametrize("seed", range(5))
def test_units_of_water_energy_and_money_do_not_matter(seed, water, energy, money):
    def scaled(water, energy, money):
        spec = market_spec(seed, delays=False, kind="markov", water=water, money=money, energy=energy, operating=False)
        for dam in spec["reservoirs"]:
            dam |= {"stored_energy": dam["stored_energy"] * energy, "spill_cost": dam["spill_cost"] * energy}
        return hydrogym.load(spec)

    task, optimum = scaled(water, energy, money), oracle.solve(scaled(1, 1, 1)).value
    for solver in ("highs", "tree"):
        solution = oracle.solve(task, solver)
        assert np.divide([solution.value, solution.upper_bound], water * energy * money) == close([optimum] * 2, 1e-5)


@pytest.mark.parametrize("solver", ["highs", "markov"])
def test_a_solution_of_a_market_is_stored_whole(solver, tmp_path):
    task = brazil(3)
    oracle.save_solution(solution := oracle.solve(task, solver), tmp_path / "s.npz")
    stored = oracle.load_solution(tmp_path / "s.npz", task)
    assert agents.evaluate(task, "oracle", solution=stored).value == close(solution.value)
    assert solver == "markov" or oracle.certify(task, stored.multipliers) == close(solution.upper_bound)


def test_states_that_share_a_future_share_one_set_of_cuts():
    (part,) = oracle.solve(brazil(6), target_gap=0.05).policy.parts
    assert (len(part.arrays()["kept_counts"]), len(part.arrays()["arrived_counts"])) == (6, 6)


@pytest.mark.parametrize("seed", range(6))
def test_states_that_differ_only_in_their_inflow_borrow_cuts_and_reach_the_optimum(seed):
    spec, rng = discounted_spec(seed, delays=False, rules="physical", kind="markov"), np.random.default_rng(seed)
    for name in ("second", "third"):
        spec["reservoirs"].append({"name": name, "capacity": 9, "initial": 4})
        spec["waterways"].append({"name": name, "from": name, "to": spec["reservoirs"][0]["name"], "max_flow": 3})
    stages, lakes = spec["process"].price.shape[1], len(spec["reservoirs"])
    inflow = np.tile(rng.uniform(0, 4, (1, stages - 1, lakes)), (24, 1, 1))
    inflow[:, : min(stages - 1, 2)] = rng.uniform(-0.2, 4, (24, min(stages - 1, 2), lakes))
    price, even = np.tile(rng.uniform(10, 50, (1, stages, 1)), (24, 1, 1)), np.full(24, 1 / 24)
    task = hydrogym.load(spec | {"information": {}, "process": hydrogym.MarkovChain(even, even, price, inflow)})
    optimum, solution = oracle.solve(task, "highs").upper_bound, oracle.solve(task, "markov", target_gap=1e-6)
    assert optimum - 1e-9 * abs(optimum) <= solution.upper_bound == close(optimum, 1e-4)


def test_advice_in_a_market_follows_todays_demand():
    task = hydrogym.load(CASES / "two-areas.yaml")
    today = {"levels": {"fell": 50, "weir": 6}, "price": 40, "inflow": {"fell": 14, "weir": 1}}
    usual, peak = (oracle.advise(task, 2, **today, signals={"load": load}) for load in (28, 60))
    assert (usual.area_prices["south"] < 100, peak.area_prices["south"]) == (True, close(500))
    assert peak.flows["weir"] == close(32)
