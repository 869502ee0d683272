"""SDDP where many states differ in their inflow alone."""

import numpy as np
import pytest

import hydrogym
import oracle
from oracle.markov.sddp import backward, borrowing


def many_inflows(lakes, lags, states=20, stages=4):
    rng = np.random.default_rng(lakes)
    names = [f"r{i}" for i in range(lakes)]
    process = hydrogym.MarkovChain(
        start=np.eye(states)[0],
        transition=np.full(states, 1 / states),
        price=np.tile(rng.uniform(20, 60, stages), (states, 1)),
        inflow=rng.uniform(0, 6, (states, stages - 1, lakes)),
        inflow_lags=rng.uniform(0, 0.4, (states, stages - 1, lags, lakes)) if lags else None,
    )
    ways = [
        {"name": name, "from": name, "to": to, "max_flow": 9}
        for name, to in zip(names, [*names[1:], None], strict=True)
    ]
    dams = [{"name": name, "capacity": 12, "initial": 5} for name in names]
    return hydrogym.load({"reservoirs": dams, "waterways": ways, "process": process, "timing": "inflow_first"})


@pytest.mark.parametrize(("lakes", "lags"), [(2, 0), (6, 0), (3, 2), (5, 1)])
def test_small_clusters_reach_the_optimum_however_many_entries_vary(lakes, lags, monkeypatch):
    monkeypatch.setattr(backward, "_CLUSTER", 8)
    task = many_inflows(lakes, lags)
    optimum, solution = oracle.solve(task, "tree").value, oracle.solve(task, "markov", target_gap=2e-4)
    assert isinstance(solution.policy.parts[0]._backward, backward.Borrowing)
    assert optimum <= solution.upper_bound <= optimum * (1 + 2e-4)


def test_the_result_does_not_depend_on_the_number_of_cores(monkeypatch):
    bound = oracle.solve(many_inflows(3, 1), "markov", target_gap=1e-3).upper_bound
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0}, raising=False)
    assert oracle.solve(many_inflows(3, 1), "markov", target_gap=1e-3).upper_bound == bound


def test_clusters_keep_each_stages_points_and_part_them_where_they_vary_most():
    trials = np.random.default_rng(0).random((2, 64, 2)) * [[[9, 1]], [[1, 9]]]
    ordered = borrowing.in_clusters(trials, 16)
    for stage in range(2):
        assert sorted(map(tuple, ordered[stage])) == sorted(map(tuple, trials[stage]))
        widest = ordered[stage, :, stage].reshape(4, 16)
        assert (widest.max(axis=1)[:-1] <= widest.min(axis=1)[1:]).all()
