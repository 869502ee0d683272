import dataclasses
import pickle

import numpy as np
import pytest
from random_tasks import CASES, STORED, feasible_task, one_dam

import agents
import hydrogym
import oracle
from hydrogym import HydrogymError
from oracle.analysis.information_value import fully_informed
from oracle.markov.belief_grid import BeliefGrid
from oracle.markov.sddp import method as sddp

HIDDEN = CASES / "pumped-hidden-regime.yaml"


@pytest.mark.parametrize("reservoirs", [1, None])
@pytest.mark.parametrize("seed", range(50))
def test_the_bound_and_the_policy_enclose_the_trees_optimum_and_approach_it(seed, reservoirs):
    task, exact = feasible_task(
        seed, kind="markov", delays=False, reservoirs=reservoirs, water=[1, 1e-3, 1e9][seed % 3]
    )
    size = max(abs(exact.upper_bound), 1e-2 * task.money_scale)
    coarse, fine = (oracle.solve(task, "markov", resolution=n, target_gap=gap) for n, gap in ((1, 0.5), (64, 1e-6)))
    for solution in (coarse, fine):
        assert solution.upper_bound >= exact.value - 1e-9 * size
        assert solution.violation_probability or solution.value <= exact.upper_bound + 1e-9 * size
    assert fine.violation_probability == 0
    assert fine.upper_bound - fine.value <= (5e-3 if task.information.members.shape[1] > 1 else 1e-5) * size


def test_the_bound_tightens_from_full_information_as_the_belief_grid_is_refined():
    task = hydrogym.load(HIDDEN)
    solutions = [oracle.solve(task, "markov", resolution=n, target_gap=1e-7) for n in (1, 2, 8, 64)]
    bounds = [solution.upper_bound for solution in solutions]
    assert bounds[0] == pytest.approx(oracle.solve(fully_informed(task)).upper_bound)
    assert any("full information and is looser" in note for note in solutions[0].notes)
    assert bounds == sorted(bounds, reverse=True)
    assert 49.80193448 <= bounds[-1] * (1 + 1e-9) <= 49.80193448 * 1.002


@pytest.mark.parametrize("members", [2, 3, 5])
def test_splitting_a_belief_over_the_grid_keeps_its_mean(members):
    chain = hydrogym.MarkovChain(
        np.full(members, 1 / members), np.eye(members), np.ones((members, 3)), np.ones((members, 2))
    )
    grid = BeliefGrid(hydrogym.load(one_dam(0) | {"process": chain}), 3)
    belief = np.vstack([np.random.default_rng(0).dirichlet(np.ones(members), 50), np.eye(members)])
    node, weight = grid.split(0, np.zeros(len(belief), dtype=int), belief)
    assert weight.min() >= 0
    np.testing.assert_allclose(np.einsum("bc,bcm->bm", weight, grid.nodes(0)[1][node]), belief, atol=1e-12)


def test_stage_solves_that_fail_leave_a_valid_bound(monkeypatch):
    monkeypatch.setattr(sddp, "_MOST_PIVOTS", 0.1)
    solution = oracle.solve(CASES / "cascade-physical.yaml", "markov")
    assert any("stopped early" in note for note in solution.notes)
    assert solution.value <= 1213.490837 <= solution.upper_bound


def test_an_interrupt_or_a_time_limit_gives_the_best_so_far():
    def interrupt(done, status):
        raise KeyboardInterrupt

    for options, note in (({"progress": interrupt}, "interrupted"), ({"time_limit": 1e-9}, "time limit")):
        solution = oracle.solve(CASES / "cascade-physical.yaml", "markov", target_gap=1e-9, **options)
        assert note in solution.notes[0]
        assert solution.value <= 1213.490837 < solution.upper_bound


def test_a_long_infeasible_chain_says_where_it_floods():
    chain = hydrogym.MarkovChain([0.5, 0.5], np.full((2, 2), 0.5), [[1] * 60, [2] * 60], np.full((2, 59), 5))
    with pytest.raises(oracle.InfeasibleError, match="'lake' floods by"):
        oracle.solve(one_dam(0, rules="paper") | {"process": chain})


@pytest.mark.parametrize(
    ("name", "target"),
    [("nordic-year", 0.001), ("pumped-week", 0.005), ("waitaki-year", 0.005)],
)
def test_the_long_tasks_are_certified_and_sharply_evaluated(name, target):
    task = hydrogym.load(name)
    solution = oracle.solve(task)
    assert solution.solver == "markov"
    assert (
        -2 * solution.stderr
        <= solution.upper_bound - solution.value
        <= target * solution.upper_bound - 2 * solution.stderr
    )
    for agent, factor in (("oracle", 10), ("even", 3), ("max", 3)):
        sharp, plain = (agents.evaluate(task, agent, solution=solution, plain=plain) for plain in (False, True))
        assert sharp.stderr * factor <= plain.stderr
        assert abs(sharp.value - plain.value) <= 4 * plain.stderr
        assert agent != "even" or sharp.gap >= 0.05


@pytest.mark.parametrize("agent", ["oracle", "hold", "max", "even"])
@pytest.mark.parametrize("name", [HIDDEN, CASES / "hydro-thermal.yaml", "nordic-season", "separate-dams"])
def test_sharp_evaluation_is_unbiased_even_with_a_rough_value_function(name, agent):
    task = hydrogym.load(name)
    solution = oracle.solve(task, "markov", resolution=1, target_gap=0.5)
    exact = agents.evaluate(task, agent, solution=solution)
    sharp = agents.evaluate(task, agent, solution=solution, episodes=8000)
    assert abs(sharp.value - exact.value) <= 4 * sharp.stderr + 1e-9 * abs(exact.value)


def test_a_tree_policy_finds_its_way_on_sampled_paths():
    result = agents.evaluate(HIDDEN, "oracle", episodes=4000)
    assert abs(result.value - 49.80193448) <= 4 * result.stderr


@pytest.mark.parametrize(
    ("name", "solver"), [(HIDDEN, "markov"), ("nordic-season", "markov"), (CASES / "hidden-inflow-late.yaml", "highs")]
)
def test_a_stored_or_pickled_solution_plays_as_the_original_does(tmp_path, name, solver):
    solution = oracle.solve(name, solver)
    oracle.save_solution(solution, tmp_path / "s.npz")
    expected = agents.evaluate(name, "oracle", solution=solution, episodes=50)
    for twin in (oracle.load_solution(tmp_path / "s.npz", name), pickle.loads(pickle.dumps(solution))):
        assert dataclasses.astuple(agents.evaluate(name, "oracle", solution=twin, episodes=50)) == pytest.approx(
            dataclasses.astuple(expected)
        )
        np.testing.assert_array_equal(twin.water_values, solution.water_values)
    with pytest.raises(HydrogymError, match="already exists"):
        oracle.save_solution(solution, tmp_path / "s.npz")
    with pytest.raises(HydrogymError, match="differs"):
        oracle.load_solution(tmp_path / "s.npz", "martingale")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "s.npz").read_bytes()[:500])
    with pytest.raises(HydrogymError, match="cut.npz: cannot be read"):
        oracle.load_solution(tmp_path / "cut.npz", name)


@pytest.mark.parametrize("file", sorted(STORED.glob("solution-*.npz")), ids=lambda path: path.name)
def test_solutions_in_every_released_format_still_open(file):
    task = CASES / f"{file.stem.split('.')[1]}.yaml"
    solution = oracle.load_solution(file, task)
    assert agents.evaluate(task, "oracle", solution=solution).value == pytest.approx(solution.value)
