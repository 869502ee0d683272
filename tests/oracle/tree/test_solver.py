import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from random_tasks import CASES, close, feasible_task, one_dam, random_spec

import hydrogym
import oracle
from oracle import solving
from oracle.lp.certificate import certify_plan
from oracle.lp.primal import solve_primal
from oracle.tree import solver


def assert_agrees(task, reference):
    solution = oracle.solve(task, "tree")
    optimum = pytest.approx(reference.upper_bound, rel=1e-7, abs=1e-10 * task.money_scale)
    assert solution.upper_bound == optimum
    assert solution.value == optimum
    assert solution.violation_probability == 0
    assert oracle.certify(task, solution.multipliers) == optimum


@pytest.mark.parametrize("reservoirs", [1, None])
@pytest.mark.parametrize("seed", range(120))
def test_it_agrees_with_highs_on_ties_rare_branches_and_any_units(seed, reservoirs):
    water, money = [(1, 1), (1e-3, 1e9), (1e9, 1e-3)][seed % 3]
    task, _ = feasible_task(seed, reservoirs=reservoirs, water=water, money=money, rare=seed % 2 == 0)
    task = dataclasses.replace(task, inflow_delay=0)
    assert_agrees(task, oracle.solve(task, "highs"))


def wide_spec(reservoirs, stages, branches, **options):
    rng, leaves = np.random.default_rng(0), branches ** (stages - 1)

    def by_node(low, high, *shape):
        draws = [rng.uniform(low, high, (branches**t, *shape)) for t in range(stages)]
        return np.stack([np.repeat(draw, leaves // len(draw), axis=0) for draw in draws], axis=1)

    names = [f"r{i}" for i in range(reservoirs)]
    inflow = by_node(0 if options.get("rules") else -1, 5, reservoirs)
    inflow = inflow[:, :-1] if options.get("timing") else inflow[:, 1:]
    return options | {
        "reservoirs": [{"name": name, "capacity": 12 + 12 * i, "initial": 6} for i, name in enumerate(names)],
        "waterways": [
            {"name": a, "from": a, "to": b, "max_flow": 7 + 5 * names.index(a)}
            for a, b in zip(names, [*names[1:], None], strict=True)
        ],
        "process": hydrogym.Scenarios(rng.dirichlet(np.ones(leaves)), by_node(-5, 60), inflow),
    }


@pytest.mark.parametrize("options", [{}, {"rules": "paper"}, {"timing": "inflow_first"}])
@pytest.mark.parametrize("shape", [(1, 11, 3), (1, 3, 250), (3, 9, 3)])
def test_trees_large_enough_to_share_among_threads_close_their_certificate(shape, options):
    solution = oracle.solve(wide_spec(*shape, **options))
    assert solution.solver == "tree"
    assert abs(solution.gap) <= 1e-7


def test_separate_dams_add_up():
    spec = wide_spec(3, 4, 3)
    spec["waterways"][0]["to"] = None
    spec["waterways"].reverse()
    task = hydrogym.load(spec)
    assert [part[0].tolist() for part in task.system.parts()] == [[0], [1, 2]]
    assert_agrees(task, oracle.solve(task, "highs"))


def test_auto_falls_back_on_highs_and_says_so(monkeypatch):
    monkeypatch.setattr(solving, "SMALL", 0)
    with pytest.warns(hydrogym.HydrogymWarning, match="falling back on HiGHS, because .* late inflow reports"):
        assert oracle.solve(CASES / "hidden-inflow-late.yaml").solver == "highs"

    def sloppy(system, tree):
        plan = solving.solve_along_tree(system, tree)
        return dataclasses.replace(plan, net=plan.net - 1)

    monkeypatch.setitem(solving.TREE_SOLVERS, "tree", sloppy)
    with pytest.warns(hydrogym.HydrogymWarning, match="did not close"):
        assert oracle.solve(one_dam([1, 10, 7])).gap == pytest.approx(0)


def test_a_small_task_needs_no_compiler():
    code = "import sys, agents; agents.evaluate('two-dam-transfer', 'oracle'); print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize("seed", range(40))
def test_a_lake_that_stands_alone_keeps_its_fast_solver_under_every_rule(seed, monkeypatch):
    spec = random_spec(seed, reservoirs=1, rules="physical", delays=False, operating=True) | {"shared_limits": []}
    for way in spec["waterways"]:
        way.setdefault("max_flow", 3)
    names = [way["name"] for way in spec["waterways"]]
    for size, rule in enumerate(spec["minimum_flows"], start=1):  # each set holds the one before it
        most = sum(way["max_flow"] for way in spec["waterways"][:size])
        rule |= {"waterways": names[:size], "min_flow": np.minimum(rule["min_flow"], most)}
    monkeypatch.setattr(solver, "solve_coupled", None)
    assert_agrees(task := hydrogym.load(spec), oracle.solve(task, "highs"))


@pytest.mark.parametrize("seed", range(40))
def test_one_lakes_programme_takes_a_gain_on_held_water_even_where_it_pays_to_spill(seed):
    task = hydrogym.load(random_spec(seed, reservoirs=1, rules="physical", delays=False))
    tree = dataclasses.replace(task.tree, holding=np.random.default_rng(seed).normal(0, 15, task.tree.price.shape))
    plan, expected = solver.solve_along_tree(task.system, tree), solve_primal(task.system, tree).objective
    assert (plan.objective, certify_plan(task.system, tree, plan).upper_bound) == close((expected, expected), 1e-6)
