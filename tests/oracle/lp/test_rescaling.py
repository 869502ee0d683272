"""Figures that span many orders of magnitude."""

import signal
import threading

import highspy
import numpy as np
import pytest
from random_tasks import close, make, one_dam, random_spec
from scipy import sparse

import oracle
from oracle.lp.highs import LinearProgram, run_highs

SOLVERS = ["highs", "highs-dual", "tree"]


def with_a_sea(spec, initial=0):
    sea = {"name": "sea", "capacity": 1e12, "initial": initial, "stored_energy": 0}
    ways = [way | {"to": way.get("to") or "sea"} for way in spec["waterways"]]
    gates = [{"name": f"gate {n}", "from": "sea", "max_flow": 1e12, "energy": 0} for n in range(8)]
    return spec | {"reservoirs": [*spec["reservoirs"], sea], "waterways": ways + gates}


@pytest.mark.parametrize("initial", [0, 1e9])
@pytest.mark.parametrize("timing", ["decide_first", "inflow_first"])
@pytest.mark.parametrize("solver", [*SOLVERS, "auto", "markov"])
def test_a_sea_without_limits_beside_a_lake_changes_nothing(solver, timing, initial):
    spec = one_dam(0, timing=timing)
    states = [{"price": [3, 9, 2, 8, 1], "inflow": {"lake": 1}}, {"price": [4, 1, 7, 3, 5], "inflow": {"lake": 6}}]
    spec["process"] = {
        "markov": {"stages": 5, "start": [0.5, 0.5], "transition": [[0.7, 0.3], [0.4, 0.6]], "states": states}
    }
    solution = oracle.solve(with_a_sea(spec, initial), solver, target_gap=1e-7)
    exact = close((oracle.solve(spec).value,) * 2, 1e-6)
    assert (solution.value, solution.upper_bound) == exact or (initial and solver == "tree" and solution.notes)


def test_a_sea_does_not_widen_the_tolerance_of_paper_rules():
    spec = with_a_sea(one_dam([1] * 4, {"lake": 6}, rules="paper"))
    spec["waterways"].append({"name": "bypass", "from": "lake", "to": "sea", "max_flow": 1e12, "energy": 0})
    env = make(spec)
    env.reset()
    assert env.step(-np.ones(10))[4]["violation"]  # 5 + 6 > 10


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("chance", [1e-15, 1e-40, 1e-200])
def test_the_rarest_branch_has_its_own_decision_and_water_value(solver, chance):
    spec = one_dam(0, terminal_weight=0)
    spec["process"]["scenarios"] = [
        {"probability": 1, "price": [1, 2, 30, 20]},
        {"probability": chance, "price": [1, 3, 17, 40]},
    ]
    solution = oracle.solve(spec, solver)  # of 5 units, 4 go at the better price
    assert solution.water_values[1:3, 0] == close([20, 17], 1e-6)
    assert solution.policy.flow[1:3, 0] == close([4, 1], 1e-6)


@pytest.mark.parametrize("solver", ["highs", "highs-dual", "auto"])
@pytest.mark.parametrize("inflow", [5, 8])
def test_a_spill_cost_that_means_never_is_solved(solver, inflow):
    spec = one_dam(0, terminal_weight=0, dam={"spill_cost": 1e16})
    spec["process"]["scenarios"] = [
        {"probability": 1e-6, "price": [1, 2, 9, 3], "inflow": [inflow, 4, 4]},
        {"probability": 1 - 1e-6, "price": [1, 1, 9, 3], "inflow": 0},
    ]
    solution = oracle.solve(spec, solver)
    # With 8, 3 units must go at once, at a price of 1, in place of 3 and 9. With 5, none.
    assert (solution.value, solution.upper_bound) == close(({5: 39, 8: 3 + 2 * 9}[inflow],) * 2, 1e-5)
    flood = oracle.solve(one_dam([1, 1], 12, dam={"spill_cost": 1e16}), solver)
    assert (flood.value, flood.upper_bound) == close((-3e16, -3e16))


@pytest.mark.parametrize("seed", range(40))
def test_with_huge_figures_the_bound_holds_and_a_wide_gap_has_a_note(seed):
    spec = random_spec(seed, rules="physical", rare=seed % 2)
    for dam in spec["reservoirs"][: 1 + seed % 2]:
        dam |= [{"spill_cost": 1e16}, {"capacity": 1e15}, {"shortfall_cost": 1e17}][seed % 3]
    solutions = [oracle.solve(spec, solver) for solver in ("highs", "highs-dual")]
    best = max(solution.value for solution in solutions)
    for solution in solutions:
        assert solution.upper_bound >= best - 1e-6 * (abs(best) + 1)
        assert solution.notes or abs(solution.gap) <= 1e-6


def test_a_bound_that_negative_inflow_leaves_loose_says_why():
    spec = one_dam([1, 0, 50], [-4, 0], initial=4, dam={"shortfall_cost": 1}, terminal_weight=0)
    assert "negative inflows" in oracle.solve(spec).notes[0]


def test_an_interrupt_stops_highs(monkeypatch):
    generator, size = np.random.default_rng(0), 6000  # an LP that takes minutes
    matrix = sparse.random_array((size, size), density=0.01, rng=generator, format="csc")
    lp = LinearProgram(
        generator.random(size), matrix, np.full(size, -np.inf), np.ones(size), np.zeros(size), np.ones(size)
    )
    threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
    stopped = []
    original = highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda highs: (original(highs), stopped.append(highs.getModelStatus())))
    with pytest.raises(KeyboardInterrupt):
        run_highs(lp)
    assert stopped == [highspy.HighsModelStatus.kInterrupt]


def test_a_thread_that_ran_highs_lets_go_of_its_scheduler(monkeypatch):
    ran, reset, run = [], [], highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda highs: (ran.append(threading.get_ident()), run(highs)))
    for name in ("resetThreadScheduler", "resetGlobalScheduler"):
        monkeypatch.setattr(highspy.Highs, name, lambda *_: reset.append(threading.get_ident()), raising=False)
    monkeypatch.setattr("oracle.lp.highs._QUICK_ENTRIES", 0)
    oracle.solve(one_dam([1, 2]), "highs")
    assert reset == ran != [threading.get_ident()]
