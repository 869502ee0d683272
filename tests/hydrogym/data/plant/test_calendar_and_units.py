"""Plants whose timing, hours or currency are easy to get wrong. Histories are constant, so that sums can be done."""

import numpy as np
import pandas as pd
import pytest

import agents
import oracle
from hydrogym import HydrogymWarning
from hydrogym.data import fit, fit_scenarios, read_series
from hydrogym.reading.units.currencies import currencies_in

DAYS = pd.date_range("2018-12-01", "2022-01-31")
PRICE, RIVER = pd.Series(50.0, DAYS), pd.Series(40.0, DAYS)
TURBINE = {"name": "turbine", "from": "lake", "max_flow": "80 m3/s", "energy": "1 kWh/m3"}
HOURS = {"hour": 1, "day": 24, "week": 168, "month": 744}


def plant(capacity, inflow=None, **keys):
    lake = {"name": "lake", "capacity": f"{capacity} Mm3", "inflow": inflow or {"unit": "m3/s"}}
    return {"reservoirs": [lake], "waterways": [TURBINE], "terminal_weight": 0} | keys


def warnings_of(caught, word):
    return [str(each.message) for each in caught if word in str(each.message)]


@pytest.mark.parametrize("model", ["chain", "factors"])
@pytest.mark.parametrize("step", ["day", "week", "month"])
@pytest.mark.parametrize("settlement", ["next", "spot"])
def test_a_pond_passes_its_river(model, step, settlement):
    fitted = fit(PRICE, RIVER, plant(0.4, settlement=settlement), step=step, horizon=1, model=model)
    assert any("inflow_first" in note and "'lake' can release only what it holds" in note for note in fitted.notes)
    advice = oracle.advise(fitted.task, 1, "50%", inflow="40 m3/s", price=50)
    assert advice.flows["turbine"] == pytest.approx(0.2 + 40 * 0.0036 * HOURS[step], rel=1e-5)


def test_the_default_timing_stays_where_it_chokes_nothing():
    assert not fit(PRICE, RIVER, plant(0.4), step="hour", years=[2019]).task.system.inflow_first  # 0.144 an hour
    assert not fit(PRICE, RIVER, plant(30)).task.system.inflow_first  # 24.2 a week, though the turbine can pass 48.4


def test_a_pond_below_a_lake_is_choked_by_that_lakes_releases(tmp_path):
    cascade = plant(500)
    cascade["reservoirs"].append({"name": "pond", "capacity": "1 Mm3"})
    cascade["waterways"] = [TURBINE | {"to": "pond"}, TURBINE | {"name": "tail", "from": "pond"}]
    assert any("'pond' can release only" in note for note in fit(PRICE, RIVER, cascade).notes)
    rows = [(scenario, t, 40 + scenario + t, 40 - scenario) for scenario in range(3) for t in range(4)]
    pd.DataFrame(rows, columns=["scenario", "time", "price", "lake"]).to_csv(tmp_path / "fan.csv", index=False)
    assert fit_scenarios(tmp_path / "fan.csv", cascade).task.system.inflow_first


def test_a_choke_that_was_asked_for_is_warned_of_and_an_operator_above_the_ceiling_is_explained():
    with pytest.warns(HydrogymWarning, match="timing: .*at most 0.4 Mm³ a period, which keeps 98% of its water"):
        choked = fit(PRICE, RIVER, plant(0.4, timing="decide_first")).task
    assert any("inflow_first" in note for note in oracle.advise(choked, 1).notes)
    played = {"prices": PRICE, "inflows": RIVER, "levels": 0 * PRICE + 0.2, "years": [2020]}
    test = agents.backtest(choked, ["max"], **played)
    assert (test.earnings["operator"][0], test.foresight[0]) == pytest.approx((52 * 24.192 * 50, 20.6 * 50))
    assert any("operator earned more than perfect foresight in 2020" in n and "inflow_first" in n for n in test.notes)
    test = agents.backtest(fit(PRICE, RIVER, plant(0.4)).task, ["max"], **played)
    assert test.foresight[0] == pytest.approx(test.earnings["operator"][0] + 0.2 * 50)
    assert not any("more than perfect" in note for note in test.notes)


def test_an_operator_who_stored_above_the_licence_is_explained():
    licensed = plant(5000, terminal_weight=1)
    licensed["reservoirs"][0] |= {"max_level": "10 %"}
    task = fit(PRICE, RIVER, licensed).task
    test = agents.backtest(task, [], PRICE, RIVER, levels=0 * PRICE + 4000, years=[2020])
    assert any("more than perfect foresight" in note and "above its max_level" in note for note in test.notes)


@pytest.mark.parametrize(("year", "days"), [(2021, 28), (2020, 29)])
def test_february_has_its_own_hours_for_turbines_shared_limits_and_minimum_flows(year, days):
    """Of two turbines of 80 m³/s that share 100, the better one is full. The gate must pass 5, for nothing."""
    ways = [TURBINE, TURBINE | {"name": "old", "energy": "0.5 kWh/m3"}, TURBINE | {"name": "gate", "energy": 0}]
    limits = [{"waterways": ["turbine", "old"], "max_flow": "100 m3/s"}]
    least = [{"waterways": ["gate"], "min_flow": "5 m3/s", "cost": "1 EUR/m3"}]
    spec = plant(900, waterways=ways, shared_limits=limits, minimum_flows=least)
    task, water = fit(PRICE, RIVER, spec, step="month", start=f"{year}-02-01", horizon=1).task, 0.0864 * days
    advice = oracle.advise(task, 1, "100%", inflow="10 m3/s")
    assert (advice.flows["turbine"], advice.flows["old"]) == pytest.approx((80 * water, 20 * water))
    assert task.system.operating.min_flow[0, 0] == pytest.approx(5 * water)
    assert advice.inflow["lake"] == pytest.approx(10 * 0.0864 * 31)  # January's
    test = agents.backtest(task, ["oracle"], PRICE, RIVER, years="2019-2021")
    assert test.years == [2019, 2020, 2021]
    for earned in (test.foresight, test.earnings["oracle"]):
        assert earned == pytest.approx(50 * (80 + 20 * 0.5) * 0.0864 * np.array([28, 29, 28]), rel=1e-6)


def test_monthly_totals_stay_totals_and_a_yearly_mean_is_a_years_water():
    months = pd.date_range("2019-01-01", periods=36, freq="MS")
    totals = plant(9000, {"unit": "Mm3/month"})
    task = fit(PRICE, pd.Series(100.0, months), totals, step="month").task
    held = agents.backtest(task, ["hold"], PRICE, pd.Series(100.0, months), years=[2021]).levels["hold"]
    assert np.diff(held[0, :, 0]) == pytest.approx([100] * 12)
    assert oracle.advise(task, 3, 1, inflow="70 Mm3/month").inflow["lake"] == pytest.approx(70)
    wet_february = pd.Series(np.where(months.month == 2, 500.0, 10.0), months)
    task = fit(PRICE, wet_february, plant(9000, {"yearly_mean": "365.25 Mm3"}), step="month").task
    held = agents.backtest(task, ["hold"], PRICE, wet_february, years="2019-2021").levels["hold"]
    assert (held[:, -1] - held[:, 0]).sum() == pytest.approx(1096)  # 1 Mm³ a day


def prices_in(tmp_path, header, name="p.csv"):
    PRICE.to_csv(tmp_path / name, index_label="date", header=[header])
    return tmp_path / name


@pytest.mark.parametrize("keys", [{"currency": "EUR"}, {"minimum_flows": "2 EUR/m3"}])
def test_prices_in_another_currency_than_the_plants_are_warned_of(tmp_path, keys):
    if "minimum_flows" in keys:
        keys = {"minimum_flows": [{"waterways": ["turbine"], "min_flow": "1 m3/s", "cost": keys["minimum_flows"]}]}
    with pytest.warns(HydrogymWarning, match="EUR for plant, and NOK for prices in p.csv"):
        fit(prices_in(tmp_path, "Price (NOK/MWh)"), RIVER, plant(500, **keys), horizon=2)


def test_a_plant_without_a_currency_takes_the_files_and_later_files_must_agree(tmp_path, recwarn):
    kroner, euros = prices_in(tmp_path, "NOK/MWh"), prices_in(tmp_path, "€/MWh", "e.csv")
    least = [{"waterways": ["turbine"], "min_flow": "1 m3/s", "cost": "2 NOK/m3"}]
    task = fit(kroner, RIVER, plant(500, minimum_flows=least), horizon=2).task
    assert (task.units["money"], task.system.operating.min_flow_cost[0]) == ("kNOK", 2000)
    assert fit(read_series(kroner), RIVER, plant(500), horizon=2).task.units["price"] == "NOK/MWh"
    assert fit(prices_in(tmp_path, "kr/MWh", "k.csv"), RIVER, plant(500, currency="SEK")).task.units["money"] == "kSEK"
    assert not warnings_of(recwarn, "currencies")
    oracle.advise(task, 1, prices=euros)
    agents.backtest(task, ["hold"], euros, RIVER, years=[2020])
    fit(kroner, RIVER, plant(500), horizon=2, forward=euros, start="2021-01-04")
    found = warnings_of(recwarn, "currencies")
    assert len(found) == 3
    assert all("NOK" in each and "EUR" in each for each in found)


@pytest.mark.parametrize(
    ("header", "currencies"),
    [
        ("SpotPriceDKK", {"DKK"}),
        ("price_nzd_mwh", {"NZD"}),
        ("PLD (R$/MWh)", {"BRL"}),
        ("NZ$/MWh", {"NZD"}),
        ("RRP ($/MWh), in AUD", {"AUD"}),
        ("øre/kWh", {"kr"}),
        ("TRY/MWh", {"TRY"}),
        ("Prices for all areas, Europe", set()),
        ("Krossen", set()),
    ],
)
def test_a_header_names_its_currency(header, currencies):
    assert currencies_in(header) == currencies
