import dataclasses

import numpy as np
import pytest
from random_tasks import close, random_spec

import hydrogym
import oracle
from hydrogym.lp import stage as stage_module
from hydrogym.lp.columns.groups import Columns


@pytest.mark.parametrize("seed", range(12))
def test_a_rule_that_only_the_stage_knows_reaches_every_solver(seed, monkeypatch):
    """A limit on the first waterway, written as a new row, against the same limit in the task."""
    spec = random_spec(seed, kind="markov", delays=False, rules="physical", operating=False, reservoirs=1 + seed % 2)
    chain = spec["process"]  # every state can be told by its price, so no grid loosens the bound of `markov`
    price = np.abs(chain.price) + np.arange(len(chain.start))[:, None, None] / 8
    spec |= {"process": dataclasses.replace(chain, price=price), "shared_limits": [], "terminal_weight": 0}
    spec["reservoirs"][0] |= {"capacity": 10, "initial": 8}
    first, *others = (way | {"max_flow": 4} for way in spec["waterways"])
    free, limited = (spec | {"waterways": [first | {"energy": 3, "max_flow": most}, *others]} for most in (4, 1))
    expected = oracle.solve(limited).upper_bound
    assert oracle.solve(free).upper_bound > expected + 1

    assembled, name = stage_module._assembled, first["name"]

    def with_the_rule(system, groups, *rest):
        own = np.flatnonzero(np.array(system.waterways) == name)
        high = np.ones((len(system.open_flow) + 1, 1))
        rule = Columns("new", system.source[own], groups[0].sums[own], low=-np.inf, high=high)
        return assembled(system, [*groups, rule], *rest)

    monkeypatch.setattr(stage_module, "_assembled", with_the_rule)
    task = hydrogym.load(free)
    for solver in ("highs", "highs-dual", "tree", "markov"):
        assert oracle.solve(task, solver, target_gap=1e-9).upper_bound == close(expected, 1e-6)
