import dataclasses

import numpy as np
import pytest
from histories import INFLOW, PLANT, PRICE
from random_tasks import CASES, close, one_dam, random_spec

import agents
import hydrogym
import oracle
from hydrogym import HydrogymError
from hydrogym.data import fit
from hydrogym.model.tree import separate_paths
from hydrogym.simulation.replay import knowledge_at
from oracle.lp.primal import solve_primal


def subtree_optimum(task, node, volume):
    """By the LP on a subtree of the task's own tree."""
    tree, stage = task.tree, task.tree.stage_of[node]
    nodes, parent = [node], [-1]
    for position, each in enumerate(nodes):
        children = np.flatnonzero(tree.parent == each).tolist()
        nodes += children
        parent += [position] * len(children)
    nodes, inflow = np.array(nodes), tree.inflow[nodes]
    inflow[0] *= task.system.inflow_first
    rest = dataclasses.replace(
        separate_paths(inflow[:2, None], inflow[:1, None], inflow[:1], volume),
        starts=np.searchsorted(tree.stage_of[nodes], np.arange(stage, tree.stages + 1)),
        parent=np.array(parent),
        probability=tree.probability[nodes] / tree.probability[node],
        inflow=inflow,
        price=tree.price[nodes[nodes < tree.inner]],
        terminal_value=tree.terminal_value[nodes[nodes >= tree.inner] - tree.inner],
    )
    return solve_primal(task.system.onward(stage), rest).objective


@pytest.mark.parametrize("seed", range(40))
def test_advice_is_the_optimum_of_what_is_left_and_its_water_values_are_the_slopes(seed):
    spec, rng = random_spec([15, seed], kind="markov", delays=False, rules="physical"), np.random.default_rng(seed)
    chain = spec["process"]  # every state can be told by its price, so today's figures settle the belief
    price = chain.price + np.arange(len(chain.start))[:, None, None] / 8
    task = hydrogym.load(spec | {"process": dataclasses.replace(chain, price=price, inflow=np.abs(chain.inflow))})
    system, tree, names = task.system, task.tree, task.system.reservoirs
    node = int(rng.integers(tree.inner))
    stage, volume = tree.stage_of[node], rng.choice([0, 0.37, 0.81, 1], len(names)) * system.capacity
    known, row = (
        knowledge_at(task.information.course, stage, 0 * tree.inflow[tree.stage(stage)])[0],
        node - tree.starts[stage],
    )
    shown = {"price": dict(zip(names, known.price[row], strict=True))}
    advice = oracle.advise(task, stage + 1, dict(zip(names, volume, strict=True)), **shown)
    assert advice.value == close(best := subtree_optimum(task, node, volume), 1e-6)
    values = np.array(list(advice.water_values.values()))
    for _ in range(4):  # water values are a supergradient, so they overstate every finite difference
        other = np.clip(volume + rng.choice([-0.05, 0, 0.05], len(names)), 0, system.capacity)
        assert subtree_optimum(task, node, other) - best <= values @ (other - volume) + 1e-5


@pytest.mark.parametrize(
    ("level", "price", "flow", "water_value", "break_even", "value"),
    [
        (6, 5, 0, 20, 20, 160),
        (6, 25, 2, 25, 25, 170),
        (0, 5, 0, 30, 30, 0),
        ("100%", 5, 2, 5, 5, 210),
        (3, 40, 3, 40, 30, 120),
    ],
)
def test_advice_worked_out_by_hand(level, price, flow, water_value, break_even, value):
    """Two more periods pay 30 and 20 for up to 4 each. Today's real price replaces the model's."""
    chain = hydrogym.MarkovChain([1], [[1]], [[1, 7, 30, 20, 0]], [[0, 0, 0, 0]])
    advice = oracle.advise(one_dam(0, settlement="spot") | {"process": chain}, 2, level, price=price)
    assert (advice.flows["turbine"], advice.value) == close((flow, value))
    assert (advice.water_values["lake"], advice.break_even_prices["turbine"]) == close((water_value, break_even))


def test_a_value_function_gives_the_trees_advice_far_from_where_it_was_solved(monkeypatch):
    task = hydrogym.load(CASES / "licensed-valley.yaml")
    stored, names = oracle.solve(task, "markov"), task.system.reservoirs
    asked = {"time": 2, "levels": {name: "93%" if i % 2 else "6%" for i, name in enumerate(names)}}
    exact = oracle.advise(task, **asked)
    monkeypatch.setattr("hydrogym.support.limits.UNROLLED", 1)
    for solution in (stored, None):
        advice = oracle.advise(task, **asked, solution=solution)
        assert advice.value == pytest.approx(exact.value, rel=3e-3)
        assert advice.water_values == pytest.approx(exact.water_values, rel=0.05)


@pytest.fixture(scope="module", params=["chain", "factors"])
def task(request):
    plant = PLANT | {"settlement": "spot"}
    return fit(PRICE[:500], INFLOW[:500], plant, model=request.param, start="1909-01-04", horizon=10).task


def test_history_is_filtered_as_in_a_backtest_and_a_stored_solution_agrees(task):
    class Spy(hydrogym.Policy):
        def __call__(self, knowledge):
            forecasts.append(knowledge.forecast().price[:, 0, 0])
            return 0 * knowledge.volume

    forecasts, files = [], {"prices": PRICE[:"1909-02-15"], "inflows": INFLOW[:"1909-02-08"]}
    agents.backtest(task, {"spy": Spy()}, PRICE, INFLOW, years=[1909])
    advice = oracle.advise(task, levels="30%", date="1909-02-17", **files)
    assert (advice.time, advice.date, advice.price["lake"]) == (7, "1909-02-15", PRICE["1909-02-15"])
    assert advice.inflow["lake"] == close(0.6048 * INFLOW["1909-02-08"])
    future = advice._future.course
    ahead = future.information.forecast(0, future.look[:1], future.belief[:1]).price[:, 0, 0]
    np.testing.assert_allclose(ahead, forecasts[6], rtol=1e-6)
    again = oracle.advise(task, 7, "150 Mm³", solution=oracle.solve(task, resolution=2), **files)
    assert again.value == pytest.approx(advice.value, rel=3e-3)
    assert again.water_values == pytest.approx(advice.water_values, rel=0.03)


def test_a_rate_is_turned_into_water_and_a_missing_figure_is_owned_up_to(task):
    advice = oracle.advise(task, 10, {"lake": "50 GWh"}, inflow="50 m3/s")
    assert (advice.levels["lake"], advice.inflow["lake"]) == close((100, 30.24))
    assert any(note.startswith("no price was given") for note in advice.notes)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"time": 2, "levels": 501}, "above its capacity of 500 Mm³"),
        ({"time": 2, "levels": "-1%"}, "below zero"),
        ({"time": 2, "levels": "5 m3/s"}, "like 62%"),
        ({"time": 2, "levels": {"pond": 1}}, "has no 'pond'"),
        ({"time": 2}, "level of 'lake' is needed"),
        ({"time": 11, "levels": 1}, "outside the task, which decides at 1 to 10"),
        ({"date": "1909-03-15", "levels": 1}, "outside the task, which runs from 1909-01-04 until 1909-03-15"),
        ({"date": "01/02/1909", "levels": 1}, "YYYY-MM-DD"),
        ({"levels": 1}, "either --time or --date"),
        ({"time": 1, "price": "nan"}, "finite number"),
        ({"time": 7, "levels": 1, "prices": PRICE[:"1909-02-08"]}, "prices end too early: .* week from 1909-02-15"),
        ({"time": 7, "levels": 1, "inflows": INFLOW[:"1909-02-01"]}, "inflows to lake end too early"),
    ],
)
def test_a_wrong_question_says_why(task, asked, message):
    with pytest.raises(HydrogymError, match=message):
        oracle.advise(task, **asked)
