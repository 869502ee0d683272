import numpy as np
import pandas as pd
import pytest
from plants import PRICE, has_note, plant, wandering, with_files

import oracle
from hydrogym import HydrogymWarning

HOURS = pd.date_range("2021-01-01", "2023-12-31 23:00", freq="h")
# The twelve hours from 08:00 are dear.
TWO_PRICES = pd.Series(np.where((HOURS.hour >= 8) & (HOURS.hour < 20), 70.0, 30.0), HOURS, name=PRICE.name)


def hourly(tmp_path, spec=None, prices=TWO_PRICES, model=None, **options):
    path = with_files(tmp_path, spec or plant(), {"step": "hour"} | (model or {}), prices=prices)
    return oracle.advise(path, **{"levels": "50%"} | options)


@pytest.mark.parametrize(("turbine", "worth"), [(100, 70), (60, 30)])
def test_the_last_water_is_worth_the_price_of_the_hours_that_it_will_be_sold_in(tmp_path, turbine, worth):
    """The river fills 40% of the hours of the larger turbine, and 67% of the smaller's."""
    advice = hourly(tmp_path, plant(turbine={"max_flow": f"{turbine} m3/s"}))
    assert advice.water_values_per_mwh["lake"] == pytest.approx(worth, rel=0.01)
    assert not has_note(advice, "too short")
    assert advice.cash.until == "2024-12-30"


@pytest.mark.parametrize(("capacity", "level"), [(400, "30%"), pytest.param(1200, "85%", marks=pytest.mark.slow)])
def test_hourly_and_weekly_advice_with_blocks_agree(tmp_path, capacity, level):
    rng = np.random.default_rng(capacity)
    year, day = 2 * np.pi * HOURS.day_of_year / 365, 2 * np.pi * HOURS.hour / 24
    prices = wandering(rng, 50, 0.2, 0.999, HOURS) * (1 + 0.3 * np.cos(year)) * (1 - 0.25 * np.cos(day))
    path = with_files(tmp_path, plant(capacity), prices=prices.rename(PRICE.name), inflows=wandering(rng, 40, 0.4))
    by_hour, by_week = (oracle.advise(path, levels=level, options=model) for model in ({"step": "hour"}, {"blocks": 4}))
    assert by_hour.water_values["lake"] == pytest.approx(by_week.water_values["lake"], rel=0.03)


@pytest.mark.parametrize(("settlement", "model"), [("next", "chain"), ("spot", "chain"), ("next", "factors")])
def test_the_schedule_runs_in_the_hours_whose_published_price_is_above_the_water_value(tmp_path, settlement, model):
    prices = TWO_PRICES.copy()
    prices["2023-06-07 14:00":"2023-06-08 23:00"] = 20.0
    prices[["2023-06-07 14:00", "2023-06-08 03:00"]] = 200.0
    shape = {"model": model} | ({"regimes": 2, "price_levels": 7, "inflow_levels": 5} if model == "factors" else {})
    advice = hourly(tmp_path, plant(settlement=settlement), prices, shape, date="2023-06-07 14:00")
    assert [period.price for period in advice.schedule] == prices["2023-06-07 14:00":"2023-06-08 13:00"].tolist()
    assert all(period.is_published for period in advice.schedule)
    power = {period.start: round(period.megawatts["turbine"], 3) for period in advice.schedule}
    assert {start: mw for start, mw in power.items() if mw} == {"2023-06-07 14:00": 324, "2023-06-08 03:00": 324}
    assert advice.schedule[-1].levels["lake"] == pytest.approx(200 + 0.0036 * (24 * 40 - 2 * 90), abs=1e-3)


@pytest.mark.parametrize(("hour", "known_until"), [("12:00", "2023-06-08"), ("13:00", "2023-06-09")])
def test_prices_that_are_not_yet_published_change_nothing(tmp_path, hour, known_until):
    other = TWO_PRICES.where(known_until > HOURS, 999.0)
    one, two = (hourly(tmp_path, prices=prices, date=f"2023-06-07 {hour}") for prices in (TWO_PRICES, other))
    assert (one.schedule, one.water_values) == (two.schedule, two.water_values)
    assert [period.is_published for period in one.schedule] == [period.start < known_until for period in one.schedule]


def test_by_the_day_the_schedule_is_that_day_and_a_week_has_none(tmp_path):
    path = with_files(tmp_path, plant(), prices=TWO_PRICES.where(HOURS.normalize() != "2023-06-07", 80.0))
    (day,) = oracle.advise(path, date="2023-06-07", options={"step": "day"}).schedule
    assert (day.start, day.price, day.megawatts) == ("2023-06-07", 80, {"turbine": pytest.approx(324)})
    assert oracle.advise(path, date="2023-06-07").schedule == ()


def test_a_days_mean_is_no_published_price(tmp_path):
    path = with_files(tmp_path, plant(), {"step": "day"}, prices=PRICE.where(PRICE.index != "2023-06-07", 80.0))
    (day,) = oracle.advise(path, date="2023-06-07").schedule
    assert (day.price, day.is_published) == (pytest.approx(50), False)


def test_below_a_large_lake_a_pond_keeps_its_minimum_flow_in_every_hour(tmp_path):
    """The lake's water is worth far more than a week earns, and a fine is small beside that."""
    spec = plant(2000, {"to": "pond"})
    spec["reservoirs"].append({"name": "pond", "capacity": "2 Mm3", "initial": "5 %"})
    spec["waterways"] = [*spec["waterways"], {"name": "low", "from": "pond", "max_flow": "60 m3/s", "power": "100 MW"}]
    spec["minimum_flows"] = [{"waterways": ["low"], "min_flow": "10 m3/s", "cost": "2 EUR/m3"}]
    advice = hourly(tmp_path, spec, date="2023-06-07 18:00", levels={"lake": "50%", "pond": "5%"})
    assert min(period.flows["low"] for period in advice.schedule) >= 0.9999 * 10 * 0.0036


def test_a_ramp_that_cannot_bind_changes_nothing_and_one_that_can_is_named(tmp_path):
    def with_a_ramp(rise):
        return plant(ramps=[{"waterways": ["turbine"], "max_rise": f"{rise} m3/s an hour", "cost": "1 EUR/m3"}])

    with pytest.warns(HydrogymWarning, match="has no effect"):
        free = hourly(tmp_path, with_a_ramp(100), horizon=6)
    assert free.cash.mean == pytest.approx(hourly(tmp_path, horizon=6).cash.mean)
    assert not has_note(free, "has no ramps")
    assert has_note(hourly(tmp_path, with_a_ramp(10), horizon=6), "the weekly model has no ramps")


def test_a_plants_own_end_at_its_own_horizon_is_kept(tmp_path):
    spec = plant(lake={"end_value": [{"volume": "100 %", "value": "45 EUR/MWh"}]}, terminal_weight=0)
    assert hourly(tmp_path, spec, horizon=24).water_values["lake"] == pytest.approx(45)


def test_too_short_a_history_for_a_weekly_model_is_named(tmp_path):
    advice = hourly(tmp_path, prices=TWO_PRICES["2023-10":], horizon=5)
    assert any("no weekly model can be fitted" in warning for warning in advice.warnings)


def test_from_noon_a_waterway_that_takes_time_has_its_flow_on_both_days(tmp_path):
    spec = plant(turbine={"to": "pond", "max_flow": "30 m3/s", "travel_time": "6 h"})
    spec["reservoirs"].append({"name": "pond", "capacity": "20 Mm3"})
    path = with_files(tmp_path, spec, {"step": "day"})
    schedule = oracle.advise(path, date="2023-06-07 12:00", levels={"lake": "100%"}).schedule
    assert [period.megawatts["turbine"] for period in schedule] == pytest.approx([108, 108])
    assert [period.flows["turbine"] for period in schedule] == pytest.approx([12 * 30 * 0.0036, 24 * 30 * 0.0036])
