"""What one more unit of water is worth, and what one more unit of demand costs."""

import numpy as np
import pytest
from factor_tasks import lake_on
from random_tasks import close, one_dam

import agents
import hydrogym
import oracle
from hydrogym_cli.figures import markets


def chain(price, inflow=0, **options):
    process = {"stages": len(price), "start": [1], "transition": [1], "states": [{"price": price, "inflow": inflow}]}
    return one_dam(0, settlement="spot", **options) | {"process": {"markov": process}}


@pytest.mark.parametrize("timing", ["decide_first", "inflow_first"])
@pytest.mark.parametrize("method", ["tangents", "sddp", "head", "continuous"])
def test_water_values_are_those_of_water_at_hand(method, timing):
    spec = chain([90, 10, 70], 1, capacity=100, initial=15, max_flow=20, timing=timing)
    if method == "sddp":
        spec["shared_limits"] = [{"waterways": ["turbine"], "max_flow": 50}]
    elif method == "head":
        spec["waterways"][0]["head_factor"] = [[0, 1], [100, 1 + 1e-6]]
    elif method == "continuous":
        factors = {"stages": 3, "price": {"mean": [90, 10, 70], "loading": [0]}, "inflow": 1}
        spec["process"] = lake_on(factors)["process"]
    values = oracle.solve(spec, "auto" if method == "continuous" else "markov").water_values[:, 0]
    assert values == pytest.approx([90, 70, 70][: len(values)], rel=5e-3)


def hydro_at_the_margin(cheap_supply):
    """Water that is left fetches 100. It must cover what the supply at 10 leaves of a demand of 8."""
    spec = chain([100] * 4, capacity=100, initial=50, max_flow=20)
    spec["waterways"][0]["area"] = "town"
    supplies = [{"max": 5, "cost": 10}, {"max": 5, "cost": 300}] if cheap_supply else []
    return spec | {"areas": [{"name": "town", "demand": 8, "deficit_cost": 900, "supplies": supplies}]}


@pytest.mark.parametrize("cheap_supply", [True, False])
@pytest.mark.parametrize("solver", ["tree", "markov", "continuous"])
def test_where_hydro_is_marginal_an_areas_price_is_the_worth_of_water(solver, cheap_supply, monkeypatch):
    spec = hydro_at_the_margin(cheap_supply)
    if solver == "markov":
        monkeypatch.setattr("hydrogym.support.limits.UNROLLED", 1)
    elif solver == "continuous":
        spec["process"] = lake_on({"stages": 4, "price": {"mean": 100, "scale": 1e-3, "loading": [1]}})["process"]
    advice = oracle.advise(spec, 1, 50, price=100)
    assert advice.flows["turbine"] == close(3 if cheap_supply else 8, 1e-3)
    assert advice.area_prices["town"] == close(100, 5e-3)

    drawn = []
    monkeypatch.setattr(markets, "by_stage", lambda played, prices: drawn.append(prices) or np.zeros(0))
    monkeypatch.setattr(markets, "fan", lambda *_: None)
    markets.area_prices(agents.compare(spec, [], episodes=4), 0)
    assert drawn[0] == pytest.approx(np.full(len(drawn[0]), 100), rel=5e-3)


def test_where_the_turbine_is_just_full_one_more_unit_costs_the_next_supply():
    spec = hydro_at_the_margin(cheap_supply=True)
    spec["waterways"][0]["max_flow"] = 3
    assert oracle.advise(spec, 1, 50, price=100).area_prices["town"] == close(300)


def test_stored_surfaces_are_not_used_at_levels_that_they_never_met():
    price = {"form": "log", "mean": 3.7, "scale": 0.2, "loading": [1]}
    task = hydrogym.load(lake_on({"stages": 10, "price": price, "inflow": 8}, capacity=2000, initial=20, max_flow=25))
    stored = oracle.solve(task, resolution=1)
    far, fresh = (oracle.advise(task, 1, 200, price=40, solution=given, time_limit=1e-3) for given in (stored, None))
    assert far.water_values == close(fresh.water_values)
    assert any("so it is not used" in note for note in far.notes)
    assert not any("not used" in note for note in oracle.advise(task, 1, 22, price=40, solution=stored).notes)


def test_stored_cuts_are_not_used_where_they_took_a_lake_for_smaller(monkeypatch):
    """No more than 13 can reach the stored solution's lake, so its solver never looked above four times that."""
    monkeypatch.setattr("hydrogym.support.limits.UNROLLED", 1)
    spec = chain([30, 50, 40, 20], 1, capacity=5000, initial=10, max_flow=20)
    spec["shared_limits"] = [{"waterways": ["turbine"], "max_flow": 50}]
    advice = oracle.advise(spec, 1, 3000, price=30, solution=oracle.solve(spec))
    assert advice.water_values["lake"] == close(20)
    assert advice.value == close(20 * (30 + 50 + 40) + 20 * (3000 - 60 + 3))
