import itertools

import numpy as np
import pytest
import yaml
from random_tasks import CASES, close

import hydrogym
import oracle
from oracle import refinement, solving


def cascade(lakes, stages):
    states = [{"price": 20 + 20 * n, "inflow": 1 + 2 * n} for n in range(3)]
    below = [*(f"r{i}" for i in range(1, lakes)), None]
    return {
        "reservoirs": [{"name": f"r{i}", "capacity": 50, "initial": 20} for i in range(lakes)],
        "waterways": [{"name": f"w{i}", "from": f"r{i}", "to": to, "max_flow": 9} for i, to in enumerate(below)],
        "process": {"markov": {"stages": stages, "start": [1 / 3] * 3, "transition": [1 / 3] * 3, "states": states}},
    }


def with_many_lines(spec):
    lines = [{"from": f"a{n % 50}", "to": f"a{(n + 1 + n // 50) % 50}", "max": 2} for n in range(500)]
    return spec | {"settlement": "spot", "areas": [{"name": f"a{n}"} for n in range(50)], "lines": lines}


@pytest.mark.parametrize(
    ("spec", "solver"),
    [(cascade(100, 9), "markov"), (cascade(4, 9), "auto"), (with_many_lines(cascade(4, 9)), "markov")],
)
def test_auto_takes_no_tree_that_would_fill_the_memory(spec, solver):
    assert solving._chosen(hydrogym.load(spec), "auto") == solver


@pytest.fixture
def slow_clock(monkeypatch):
    """Each look at the clock takes a twentieth of a second. It gives the time, so nothing here is really timed."""
    looks = itertools.count()
    for module in ("oracle.solving", "oracle.refinement", "oracle.markov.search", "oracle.fines.capping"):
        monkeypatch.setattr(f"{module}.clock", lambda: next(looks) / 20)
    return lambda: next(looks) / 20


@pytest.mark.parametrize("method", ["tangents", "sddp", "head"])
def test_a_solve_that_can_have_no_result_in_time_says_so_at_once(method, slow_clock):
    spec = cascade(2 if method == "sddp" else 1, 600)
    if method == "head":
        spec["waterways"][0]["head_factor"] = [[0, 0.8], [50, 1]]
    with pytest.raises(oracle.SolverError, match="the time limit is too short for any result"):
        oracle.solve(spec, time_limit=2)
    assert slow_clock() < 2


@pytest.mark.parametrize(("seconds", "counts"), [(1000, [500]), (20, [10, 190]), (0.1, [8])])
def test_paths_are_cut_to_the_time_that_is_left(seconds, counts, monkeypatch):
    played = []
    monkeypatch.setattr(refinement, "clock", lambda: sum(played) / 10)
    refinement.on_affordable_paths(played.append, 500, seconds, guess=2)
    assert played == counts


@pytest.mark.parametrize("name", [pytest.param("head", marks=pytest.mark.slow), "never-below", "never-below-cascade"])
def test_the_least_discount_leaves_only_the_first_period_and_a_lesser_one_is_refused(name):
    spec = yaml.safe_load((CASES / "fines" / f"{name}.yaml").read_text(encoding="utf-8")) | {"timing": "decide_first"}
    spec["reservoirs"][0]["min_level_cost"], spec["process"]["markov"]["stages"] = 100, 5
    usual = oracle.solve(spec | {"discount": 1e-5}).value
    for solver in ("auto", "markov"):
        solution = oracle.solve(spec | {"discount": 1e-18}, solver)
        assert np.array([solution.value, solution.upper_bound]) == close(np.full(2, usual), 3e-3)
    with pytest.raises(hydrogym.HydrogymError, match="discount: is below the limit of 1e-18"):
        hydrogym.load(spec | {"discount": 1e-320})
