"""Fines that mean "never"."""

import dataclasses

import numpy as np
import pytest
import yaml
from independent_lp import independent_optimum
from random_tasks import CASES, close, make, one_dam, random_spec

import agents
import hydrogym
import oracle
from oracle import solving
from oracle.solution import FROM_HEAD

FINES = [1e4, 1e6, 1e9, 1e12, 1e16]
KINDS = ["min_level", "min_flow", "spill", "deficit", "shortfall"]


def case(name, fine, stages=None, **lake):
    spec = yaml.safe_load((CASES / "fines" / f"{name}.yaml").read_text(encoding="utf-8"))
    spec["reservoirs"][0] |= {"min_level_cost": fine, **lake}
    for rule in spec.get("minimum_flows", []):
        rule["cost"] = fine
    if stages:
        next(iter(spec["process"].values()))["stages"] = stages
    return spec


def with_a_market(spec, fine):
    del spec["reservoirs"][0]["min_level"], spec["reservoirs"][0]["min_level_cost"]
    supplies = [{"max": 6, "cost": 20}, {"max": 6.2, "price_factor": 1}]
    area = {"name": "town", "demand": 17.3, "deficit_cost": fine, "supplies": supplies}
    return spec | {"waterways": [way | {"area": "town"} for way in spec["waterways"]], "areas": [area]}


def avoidable(seed, kind, fine):
    """A random chain with one kind of fine, which some policy never pays and a greedy one would."""
    spec = random_spec(seed, kind="markov", rules="physical", delays=False, operating=False)
    process, first = spec["process"], spec["reservoirs"][0]
    inflow = np.abs(process.inflow)
    first |= {"capacity": 11.3, "initial": 7.7}
    spec["waterways"].append({"name": "own", "from": "r0", "max_flow": 3.1, "energy": 0.7})
    if kind == "min_level":
        first |= {"min_level": 5.3, "min_level_cost": fine}
    elif kind == "min_flow":
        spec["minimum_flows"] = [{"waterways": ["own"], "min_flow": 1.7, "cost": fine}]
    elif kind == "spill":
        first["spill_cost"] = fine
        spec["waterways"].append({"name": "gate", "from": "r0", "max_flow": 4.1, "energy": 0})
    elif kind == "deficit":
        spec["waterways"][-1]["area"] = "town"
        area = {"name": "town", "demand": 2.1, "deficit_cost": fine, "supplies": [{"max": 0.9, "cost": 30}]}
        spec |= {"areas": [area], "settlement": "spot"}
    else:
        first["shortfall_cost"] = fine
        inflow[:, :, 0] -= 1.3
    return spec | {"process": dataclasses.replace(process, inflow=inflow, price=process.price[:, :, :1])}


def assert_true_and_tight(solutions, optimum, slack):
    """`solutions` are for rising fines, and `slack` is the gap below which a solver does not care."""
    allowed = max(2 * abs(solutions[0].gap or 0), slack)
    for solution in solutions:
        assert solution.upper_bound >= optimum - 1e-7 * max(abs(optimum), 1)
        assert solution.value <= solution.upper_bound + 4 * solution.stderr + 1e-7 * max(abs(optimum), 1)
        assert solution.gap <= allowed or any("gap" in note for note in solution.notes)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))])
def test_a_fine_that_need_not_be_paid_leaves_the_bound_true_and_the_gap_small(seed, kind):
    optimum = independent_optimum(avoidable(seed, kind, 1e7))
    for solver, slack in {"highs": 1e-6, "highs-dual": 1e-6, "tree": 1e-6, "markov": 3e-3}.items():
        solutions = [oracle.solve(avoidable(seed, kind, fine), solver) for fine in FINES]
        assert_true_and_tight(solutions, optimum, slack)
        if kind != "shortfall":  # which the LP may buy where the simulator does not
            assert solutions[-1].value == pytest.approx(optimum, rel=slack, abs=slack)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_it_does_so_with_head(seed):
    def headed(fine):
        spec = avoidable(seed, "min_level", fine)
        spec["waterways"][-1]["head_factor"] = [[0, 0.8], [11.3, 1]]
        return spec

    for solver in ("auto", "markov"):
        solutions = [oracle.solve(headed(fine), solver) for fine in FINES]
        assert_true_and_tight(solutions, solutions[-1].value, 1e-3)
        assert solutions[-1].value == pytest.approx(solutions[0].value, rel=3e-3)


@pytest.mark.slow
def test_it_does_so_on_factors():
    solutions = [oracle.solve(case("factors", fine), resolution=2) for fine in FINES]
    assert_true_and_tight(solutions, max(each.value - 4 * each.stderr for each in solutions), 3e-3)
    for fine, solution in zip(FINES, solutions, strict=True):
        # So coarse a policy can miss a rule once in a billion periods, which counts only under the largest fines.
        pays_in_the_far_tail = fine >= 1e12 and "more in fines than it planned for" in solution.notes[0]
        assert solution.gap <= 2 * solutions[0].gap or pays_in_the_far_tail


def test_on_a_long_chain_the_bound_stays_above_what_can_be_earned():
    usual, never = (oracle.solve(case("never-below", fine)) for fine in (1e4, 1e16))
    assert never.upper_bound == pytest.approx(usual.upper_bound, rel=1e-6)
    assert never.value == pytest.approx(usual.value, rel=1e-4)
    assert never.notes == ()


@pytest.mark.slow
def test_a_deficit_that_means_never_keeps_sddps_bound_true():
    spec = with_a_market(case("never-below-cascade", 0, stages=12), 1e16)
    optimum, solution = (
        oracle.solve(with_a_market(case("never-below-cascade", 0, 12), 1e9)),
        oracle.solve(spec, "markov"),
    )
    assert optimum.value - 1e-4 <= solution.upper_bound <= optimum.value + 0.01 * abs(optimum.value) + 1
    assert solution.value >= optimum.value - 0.01 * abs(optimum.value) - 1


def test_tolerances_do_not_grow_with_the_fine():
    wide = {"capacity": 10_000, "initial": 5050, "min_level": 5002.3}
    usual, solution = (oracle.solve(case("never-below", fine, 14, **wide), "markov") for fine in (1e4, 1e9))
    assert solution.value == pytest.approx(usual.value, rel=1e-3)
    held = agents.evaluate(case("never-below", 1e12, 6), "hold")
    assert (held.value, held.gap) == (0, 1)


def played_in_single_precision(task, policy, episodes=40):
    env, returns = make(task), np.zeros(episodes)
    for episode in range(episodes):
        env.reset(seed=episode)
        for _ in range(task.stages - 1):
            action = task.system.action(policy(env.unwrapped.knowledge())[0]).astype(np.float32)
            returns[episode] += env.step(action)[1]
    return returns


@pytest.mark.parametrize(("stages", "solver", "gap"), [(7, "tree", 1e-6), (14, "markov", 3e-3)])
def test_a_cascade_keeps_its_level_even_with_float32_actions(stages, solver, gap, tmp_path):
    task = hydrogym.load(case("never-below-cascade", 1e12, stages))
    oracle.save_solution(oracle.solve(task, solver), tmp_path / "s.npz")
    solution = oracle.load_solution(tmp_path / "s.npz", task)
    assert (abs(solution.gap) <= gap, solution.notes) == (True, ())
    assert agents.evaluate(task, "oracle", solution=solution, episodes=200).rules["min_level:lake"].cost == 0
    assert played_in_single_precision(task, solution.policy, 15).min() > 0


@pytest.mark.parametrize("fine", [1e5, 1e6, 1e12])
def test_the_solver_tree_converges_whether_or_not_the_fine_can_be_avoided(fine):
    spec = case("never-below-cascade", fine, 7)
    forced = spec | {"minimum_flows": [{"waterways": ["low"], "min_flow": 19, "cost": fine}]}
    for task in (spec, forced):
        solution, exact = oracle.solve(task, "tree"), oracle.solve(task, "highs")
        assert (solution.value, solution.upper_bound) == close((exact.value, exact.value), 1e-6)
        assert oracle.certify(task, solution.multipliers) == close(solution.upper_bound, 1e-6)


def test_a_drought_too_rare_for_plain_paths_is_still_met():
    """To let 3.1 go through 15 dry periods, the lake must keep 21 more than its minimum. That drought has p < 1e-5."""
    spec = case("never-below", 1e12, 16) | {"timing": "decide_first"}
    spec["minimum_flows"] = [{"waterways": ["turbine"], "min_flow": 3.1, "cost": 1e12}]
    task, solution = hydrogym.load(spec), oracle.solve(spec, "markov")
    env = make(task)
    env.reset(options={"scenario": 0})
    rewards = [env.step(task.system.action(solution.policy(env.unwrapped.knowledge())[0]))[1] for _ in range(15)]
    assert min(rewards) > 0
    assert 0 <= solution.gap < 1e-3


def test_limits_that_leave_no_room_for_a_margin_are_kept_exactly():
    spec = one_dam([5, 9, 2, 7], 0.3, initial=2.2, timing="inflow_first", terminal_weight=0)
    spec["reservoirs"][0] |= {"min_level": 2.2, "min_level_cost": 1e14}
    spec["minimum_flows"] = [{"waterways": ["turbine"], "min_flow": 0.3, "cost": 1e14}]
    solution = oracle.solve(spec)
    assert (solution.value, solution.upper_bound) == close((0.3 * (9 + 2 + 7),) * 2)


@pytest.mark.parametrize("timing", ["inflow_first", pytest.param("decide_first", marks=pytest.mark.slow)])
def test_a_fine_does_not_loosen_the_bound_of_a_lake_with_head(timing):
    spec = case("head", 1e5, 15) | {"timing": timing}
    solution = oracle.solve(spec, resolution=8)
    del spec["waterways"][0]["head_factor"]
    assert solution.value <= solution.upper_bound <= oracle.solve(spec, "markov").upper_bound
    assert solution.gap < 0.02
    assert FROM_HEAD not in solution.notes


def test_a_large_lake_with_a_small_turbine_gains_by_counting_its_head(tmp_path):
    spec = case("head", 1e4, 15, capacity=5000, initial=1010, min_level=1003.3)
    spec["waterways"][0] |= {"max_flow": 1, "head_factor": [[0, 0.85], [5000, 1]]}
    spec["process"]["markov"]["states"][1]["inflow"] = 0.6
    task = hydrogym.load(spec)
    oracle.save_solution(oracle.solve(task, resolution=4), tmp_path / "s.npz")
    solution = oracle.load_solution(tmp_path / "s.npz", task)
    del spec["waterways"][0]["head_factor"]
    counted, ignored = (
        agents.evaluate(task, each.policy, solution=solution, episodes=300)
        for each in (solution, oracle.solve(spec, "markov"))
    )
    assert counted.value >= 0.999 * ignored.value
    assert solution.gap < 0.005

    # Far below all that it can reach, where the minimum is missed, the policy still knows to keep its water.
    env = make(task)
    env.reset(seed=0)
    knowledge = env.unwrapped.knowledge()
    knowledge.volume[:] = 400
    assert solution.policy(knowledge) == close(np.zeros((1, 1)))
    assert solution.policy.water_values(0, knowledge.look, knowledge.member_belief, knowledge.volume) == close(
        np.full((1, 1), 13 * 1e4), 1e-3
    )


@pytest.mark.slow
def test_on_factors_the_value_is_what_the_policy_earns():
    solution = oracle.solve(CASES / "fines" / "factors.yaml", resolution=2)
    plain = agents.evaluate(solution.task, "oracle", solution=solution, episodes=4000, plain=True)
    assert solution.value == pytest.approx(plain.value, abs=4 * plain.stderr)
    assert solution.stderr < 0.005 * solution.value
    assert 0 < solution.gap < 0.08


def test_explaining_an_agent_that_pays_a_capped_fine_counts_all_of_it():
    task = hydrogym.load(case("never-below", 1e14, 7) | {"timing": "decide_first"})
    regret = agents.explain(task, "max", solution=oracle.solve(task, "markov"))
    assert regret.result.value < -1e13
    assert regret.explained == pytest.approx(regret.result.upper_bound - regret.result.value, rel=1e-6)


def test_mpc_is_not_fined_for_rounding():
    task = hydrogym.load(case("never-below-cascade", 1e14, 6) | {"timing": "inflow_first"})
    assert played_in_single_precision(task, agents.make_policy(task, "mpc"), 8).min() > 0


def town(deficit_cost, demand, **options):
    """One lake of 9.7 that serves a town for three periods."""
    spec = one_dam([40, 40, 40, 40], 0.7, initial=9.7, max_flow=6.1, settlement="spot", dam=options.pop("dam", None))
    spec["waterways"][0]["area"] = "town"
    return spec | {"areas": [{"name": "town", "demand": demand, "deficit_cost": deficit_cost, **options}]}


@pytest.mark.parametrize("solver", ["highs", "tree"])
def test_a_lesser_fine_is_paid_to_avoid_a_greater_one(solver):
    solution = oracle.solve(town(2.3e5, 5.3, dam={"min_level": 4.4, "min_level_cost": 1e16}), solver)
    lacking = 3 * 5.3 - (9.7 + 3 * 0.7 - 4.4)
    assert (solution.value, solution.upper_bound) == close((4.4 * 40 - 2.3e5 * lacking,) * 2, 1e-6)


def test_a_supply_of_last_resort_is_a_fine_like_any_other():
    spec = town(1e16, 2.3, supplies=[{"max": 9, "cost": 1e13}])
    solution = oracle.solve(spec)
    assert solution.value == close(40 * (9.7 + 3 * (0.7 - 2.3)), 1e-6)
    assert agents.evaluate(spec, lambda observation: [0.0], solution=solution).gap > 0.1


def test_a_limit_on_both_sides_gets_a_note_on_float32_and_a_true_certificate():
    spec = town(1e16, 2.3, surplus_cost=1e16)
    solution = oracle.solve(spec)
    left = 9.7 + 3 * (0.7 - 2.3)
    assert (solution.value, oracle.certify(spec, solution.multipliers)) == close((40 * left,) * 2)
    assert "Play them as float64" in solution.notes[-1]


def test_a_policy_that_ran_out_of_time_says_what_it_pays_and_why():
    spec = case("never-below-cascade", 1e12, 20)
    spec["minimum_flows"] = [{"waterways": ["low"], "min_flow": 4.7, "cost": 1e12}]
    solution = oracle.solve(spec, time_limit=1e-9)
    assert solution.upper_bound > 0
    assert solution.gap > 0.003
    assert "the time limit allows no better" in solution.notes[0]


@pytest.mark.slow
def test_a_huge_fine_beside_one_that_is_paid_leaves_estimates_on_factors_their_precision():
    spec = case("factors", 1e16, 5)
    spec["minimum_flows"][0] |= {"min_flow": 20, "cost": 2.3e5}
    solution = oracle.solve(spec, resolution=2)
    sharp, plain = (agents.evaluate(spec, "hold", solution=solution, plain=plain) for plain in (False, True))
    assert sharp.value == pytest.approx(plain.value, abs=4 * sharp.stderr + 1)
    assert sharp.stderr < 0.2 * abs(plain.value)
    assert solution.stderr < 0.2 * abs(solution.value)
    assert solution.upper_bound < -1e5


def test_a_bound_below_its_own_policy_is_reported_as_a_fault(monkeypatch):
    certify = solving.certify_plan
    monkeypatch.setattr(solving, "certify_plan", lambda *given: certify(*given)._replace(upper_bound=1000.0))
    solution = oracle.solve(case("never-below", 1e16, 5))
    assert solution.gap < -0.5
    assert solution.notes[0].startswith("fault: the bound of 1000 lies below its own policy's value")
    assert "lies above the bound" in agents.evaluate(solution.task, "oracle", solution=solution).notes[-1]
