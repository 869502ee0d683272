"""What only a large river or many cuts bring out."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import hydrogym
import oracle
from hydrogym.lp import simplex
from hydrogym.lp.form import row_count
from oracle.markov.sddp.backward import Backward
from oracle.markov.sddp.cuts import Cuts
from oracle.markov.sddp.node import lagrangian_cut, solve

ROOT = Path(__file__).parents[3]
basin = runpy.run_path(ROOT / "tools/basins.py")["basin"]


def short_basin(lakes, stages, **options):
    task = hydrogym.load(spec := basin(lakes) | options)
    chain, wet = task.process, [1, 5, 6]  # three states keep the tree small
    process = hydrogym.MarkovChain(
        np.eye(3)[0], np.full((3, 3), 1 / 3), chain.price[wet, :stages], 3 * chain.inflow[wet, : stages - 1]
    )
    return hydrogym.load(spec | {"process": process})


@pytest.mark.parametrize(("lakes", "timing"), [(14, "inflow_first"), (9, "decide_first")])
def test_a_large_river_closes_in_on_the_trees_optimum_even_when_cuts_are_dropped(monkeypatch, lakes, timing):
    task = short_basin(lakes, 7, timing=timing)
    exact = oracle.solve(task, "tree").value
    monkeypatch.setattr(Backward, "most_kept", 64)
    found = oracle.solve(task, "markov", target_gap=1e-4)
    assert found.value <= exact * (1 + 1e-7)
    assert exact <= found.upper_bound <= exact * (1 + 2e-4)
    assert not any("stopped early" in note for note in found.notes)


def test_the_peer_of_the_benchmarks_solves_the_same_problem():
    task = short_basin(3, 4)
    bound, _ = runpy.run_path(ROOT / "benchmarks/sddp_peer.py")["peer_bound"](task, rounds=60)
    assert bound == pytest.approx(oracle.solve(task, "highs").value, rel=1e-6)


def test_the_result_does_not_depend_on_the_number_of_cores(monkeypatch):
    bounds = [oracle.solve(basin(3), target_gap=0.02).upper_bound]
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0}, raising=False)
    assert [oracle.solve(basin(3), target_gap=0.02).upper_bound] == bounds


@pytest.mark.parametrize("count", [5, 33, 700])
def test_the_shortlist_finds_the_lowest_cut(count):
    generator = np.random.default_rng(count)
    rows, water = generator.normal(size=(count, 8)), generator.normal(size=(50, 7))
    value, _ = Cuts.restored(rows, np.array([count])).at(np.zeros(50, dtype=np.int64), water)
    np.testing.assert_allclose(value, (water @ rows[:, :-1].T + rows[:, -1]).min(axis=1))


def test_a_basis_that_rounding_has_spoilt_still_gives_valid_cuts():
    """Its θ must keep a cut, or the Lagrangian would leave out all later periods."""
    (part,) = oracle.solve(short_basin(3, 5), "markov", target_gap=1e-6).policy.parts
    form, lattice, kept, rng = part._form, part.lattice, part._kept.store, np.random.default_rng(0)
    room, node, cut = part._room(form, 1, 0), lattice.starts[1], np.empty(4)
    simplex.set_time(form, 1, room.work)

    def height_at(water, warm):
        simplex.pose(form, 1, water, lattice.noise[node], lattice.price[node], room.work)
        solve(form, kept, lattice.future[node : node + 1], room.whole, water, room, warm)
        lagrangian_cut(form, 1, room, cut)
        return cut @ np.append(part.first_point, 1)

    with np.errstate(all="ignore"):
        for _ in range(100):
            exact = height_at(part.first_point, False)
            room.basis.inverse[row_count(form) :, : row_count(form)] += rng.normal(size=row_count(form))
            assert not height_at(rng.random(3) * part._highest, True) < exact - 1e-9
