import numpy as np
import pytest
from random_tasks import random_spec
from scipy import optimize, sparse

import hydrogym
from hydrogym.lp import simplex
from hydrogym.lp.basis import amount_of, make_basis, make_work
from hydrogym.lp.form import form_of, row_count
from hydrogym.lp.program import build_program
from hydrogym.lp.stage import build_stage
from hydrogym.model.tree import Tree


def by_highs(stage, carried, inflow, price, cuts):
    """One node of the tree LP, with one more variable that lies below each cut."""
    node = Tree(
        np.arange(2), np.array([-1]), np.ones(1), inflow[None], np.empty((0, len(price))), price[None], carried[None]
    )
    program = build_program(stage, node)
    lp, left = program.lp, stage.sums[stage.left, : stage.chosen] @ program.variables[: stage.chosen]
    matrix = sparse.block_array([[lp.matrix, None], [-cuts[:, :-1] @ left, np.ones((len(cuts), 1))]])
    rows = (matrix, np.append(lp.row_low, np.full(len(cuts), -np.inf)), np.append(lp.row_high, cuts[:, -1]))
    bounds = (np.append(lp.low, -np.inf), np.append(lp.high, np.inf))
    return program.constant - optimize.milp(-np.append(lp.gain, 1), constraints=rows, bounds=bounds).fun


def by_the_simplex(form, basis, work, cuts, warm):
    if not (warm and simplex.take_up(form, basis, work)):
        simplex.start_cold(form, basis, work)
        simplex.add_future(form, basis, work, 1.0, cuts[0], 0)
        assert simplex.take_up(form, basis, work)
    while True:
        assert simplex.optimise(form, basis, work, 100)[0] == 0
        heights = cuts @ [*(amount_of(basis, work, j) for j in form.left), 1]
        excess = work.value[row_count(form)] - heights.min()
        if excess <= 1e-9:
            return simplex.money(form, 0, basis, work) + heights.min()
        simplex.add_cut(form, basis, work, 0, cuts[heights.argmin()], heights.argmin(), excess)


@pytest.mark.parametrize("cut_count", [1, 12])
@pytest.mark.parametrize("seed", range(40))
def test_it_agrees_with_highs_from_a_cold_start_and_a_warm_one(seed, cut_count):
    task, rng = hydrogym.load(random_spec(seed, delays=False, kind="scenarios")), np.random.default_rng(seed)
    system, lakes, time = task.system, len(task.system.reservoirs), rng.integers(task.stages - 1)
    stage = build_stage(system, np.ones(lakes, dtype=bool), soft=True).between(time, time + 1)
    form = form_of(stage)
    basis, work = make_basis(form, 1), make_work(form, 1)
    slopes = rng.uniform(-5, 30, (cut_count, lakes))
    cuts = np.column_stack([slopes, (slopes**2).sum(axis=1) / 6 - 10 * slopes.sum(axis=1)])
    for attempt in range(4):
        carried, inflow = rng.uniform(0, 1, lakes) * system.capacity, rng.choice([-2.0, 0, 3], lakes)
        price = rng.uniform(-5, 30, lakes)
        simplex.pose(form, 0, carried, inflow, price, work)
        found = by_the_simplex(form, basis, work, cuts, warm=attempt > 0)
        assert found == pytest.approx(by_highs(stage, carried, inflow, price, cuts), abs=1e-6, rel=1e-10)
