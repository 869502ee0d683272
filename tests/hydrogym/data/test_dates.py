"""Rules, histories and forecasts count on the days that they are for."""

import warnings

import numpy as np
import pandas as pd
import pytest
import yaml
from plants import DAY, DAYS, PRICE, RIVER, SMALL, TURBINE, has_note, plant, wandering, with_files

import agents
import hydrogym
import oracle
from hydrogym import HydrogymWarning
from hydrogym.data import fit
from hydrogym.data.periods import Periods
from hydrogym.data.plant.plant import Plant
from hydrogym.data.plant.rules import without_process
from hydrogym.reading.steps import STEPS
from hydrogym.simulation.seasons import usual_figures

THURSDAY = "2023-06-08"
JULY_OUTAGE = {"availability": "0 % from 2024-07-01 to 2024-07-31"}


@pytest.mark.parametrize(("out", "days"), [("06-08 to 06-30", 0), ("06-05 to 06-07", 4), ("06-10 to 06-30", 2)])
def test_in_mid_week_a_turbine_runs_on_the_days_that_are_left_to_it(tmp_path, out, days):
    path = with_files(tmp_path, plant(turbine={"availability": f"0 % from {out}"}, terminal_weight=0))
    advice = oracle.advise(path, date=THURSDAY, levels="90%", horizon=2)
    assert advice.flows["turbine"] == pytest.approx(90 * DAY * days, abs=1e-6)


def test_a_minimum_flow_that_starts_today_holds_in_full(tmp_path):
    gate = {"name": "gate", "from": "lake", "max_flow": "50 m3/s", "energy": 0}
    least = {"waterways": ["gate"], "min_flow": "10 m3/s from 06-08 to 08-31", "cost": "1 EUR/m3"}
    path = with_files(tmp_path, plant(waterways=[TURBINE, gate], minimum_flows=[least]))
    assert oracle.advise(path, date=THURSDAY, levels="20%", horizon=2).flows["gate"] == pytest.approx(10 * DAY * 4)


def test_an_outage_on_the_days_of_a_minimum_flow_is_named(tmp_path):
    least = {"waterways": ["turbine"], "min_flow": "10 m3/s from 06-01 to 06-09", "cost": "1 EUR/m3"}
    path = with_files(tmp_path, plant(turbine={"availability": "0 % from 06-08 to 06-10"}, minimum_flows=[least]))
    assert has_note(oracle.advise(path, date=THURSDAY, horizon=2), "'turbine' cannot pass the minimum flow on 2 days")
    assert not has_note(oracle.advise(path, date="2023-05-29", horizon=2), "cannot pass")


def test_a_plants_horizon_and_steady_past_flow_are_no_obstacle_to_a_backtest(tmp_path):
    path = with_files(tmp_path, plant(turbine={"past_flows": "20 m3/s"}), {"step": "month", "horizon": 6})
    with warnings.catch_warnings():
        warnings.simplefilter("error", HydrogymWarning)
        assert agents.backtest(path, ["max"], years=[2022]).levels["max"].shape == (1, 13, 1)


def july_costs(**options):
    """The turbine always has water, so each of its days earns 90 x 0.0864 x 50."""
    plants = [plant(turbine=turbine, terminal_weight=0) for turbine in ({}, JULY_OUTAGE)]
    tasks = [fit(PRICE, RIVER * 3, each, **options).task for each in plants]
    working, out = (agents.evaluate(task, "max", episodes=2).value for task in tasks)
    return (working - out) / (90 * DAY * 50)


def test_a_fit_starts_in_the_year_of_the_next_outage():
    assert july_costs(step="week") == pytest.approx(31)
    assert str(fit(PRICE, RIVER, plant()).task.history.start) == "2023-01-02"


def test_an_outage_that_the_task_misses_is_named():
    with pytest.warns(HydrogymWarning, match=r"availability: the days from 2024-07-01 are outside the task"):
        fit(PRICE, RIVER, plant(turbine=JULY_OUTAGE), horizon=4)
    assert has_note(fit(PRICE, RIVER, plant(turbine=JULY_OUTAGE), start="2022-01-01"), "outside the task")


@pytest.mark.parametrize("step", ["week", "month"])
@pytest.mark.parametrize("fitted_in", [None, 2022, 2023])
def test_in_a_backtest_an_outage_hits_its_own_year(tmp_path, step, fitted_in):
    lost = []
    for turbine in ({}, {"availability": "0 % from 2022-07-01 to 2022-07-20"}):
        subject = with_files(tmp_path, plant(turbine=turbine, terminal_weight=0), {"step": step}, inflows=RIVER * 3)
        if fitted_in:
            subject = yaml.safe_load(fit(subject, start=f"{fitted_in}-01-01").text)
        lost.append(agents.backtest(subject, ["max"], PRICE, RIVER * 3, years="2022-2023").earnings["max"])
    assert (lost[0] - lost[1]) / (90 * DAY * 50) == pytest.approx([20, 0], abs=1e-4)


def test_a_rule_that_was_changed_in_the_task_holds_in_every_year():
    spec = plant(600, {"availability": "0 % from 2022-07-01 to 2022-07-31"}, terminal_weight=0)
    task = yaml.safe_load(fit(PRICE, RIVER * 3, spec, step="month", start="2022-01-01").text)
    task["waterways"][0]["availability"] = [1] + [0] * 11
    test = agents.backtest(task, ["max"], PRICE, RIVER * 3, years="2021-2022")
    assert test.earnings["max"] == pytest.approx([31 * 90 * DAY * 50] * 2)
    assert has_note(test, "availability was changed")


def test_a_monthly_task_without_its_plant_still_has_each_februarys_hours():
    task = yaml.safe_load(fit(PRICE, RIVER * 3, plant(600, terminal_weight=0), step="month").text)
    del task["history"]["plant"]  # as earlier releases wrote it
    earned = agents.backtest(task, ["max"], PRICE, RIVER * 3, years="2020-2021").earnings["max"]
    assert earned / (90 * DAY * 50) == pytest.approx([366, 365])


@pytest.mark.parametrize("model", ["chain", "factors"])
@pytest.mark.parametrize("settlement", ["next", "spot"])
def test_monthly_advice_on_the_25th_goes_by_the_24_days_so_far(tmp_path, model, settlement):
    usual = wandering(np.random.default_rng(0), 50, 0.4)
    usual["2023-05":] = 50
    found = []
    for factor in (1, 3):
        prices = usual.where(usual.index < "2023-06-01", factor * usual).rename(PRICE.name)
        shape = {"model": model, "step": "month"} | ({"price_levels": 9, "regimes": 1} if model == "chain" else {})
        path = with_files(tmp_path, plant(settlement=settlement) | {"model": shape}, prices=prices)
        found.append(oracle.advise(path, date="2023-06-25", levels="50%", horizon=4))
    assert found[1].water_values["lake"] > 1.15 * found[0].water_values["lake"]
    assert found[1].flows["turbine"] == pytest.approx(6 * 90 * DAY)
    assert has_note(found[1], "80% for the price")
    if settlement == "next":
        assert [advice.price["lake"] for advice in found] == pytest.approx([50, 150])


def test_a_ponds_days_so_far_count_by_their_share(tmp_path):
    """Three days of 75 m³/s, and the model's 40 otherwise, make 55 for the four days that are left."""
    river = RIVER.where(DAYS < "2023-06-05", 75)
    advice = oracle.advise(with_files(tmp_path, plant(0), inflows=river), date=THURSDAY, horizon=2)
    assert advice.flows["turbine"] == pytest.approx(55 * DAY * 4)
    assert advice.inflow["lake"] == pytest.approx(55 * DAY * 7)
    for inflow in (20 * DAY * 7, "20 m3/s"):
        typed = oracle.advise(tmp_path / "plant.yaml", date=THURSDAY, horizon=2, inflow=inflow)
        assert typed.flows["turbine"] == pytest.approx(20 * DAY * 4)


@pytest.mark.parametrize("model", ["chain", "factors"])
def test_with_a_curve_the_days_so_far_are_no_news(tmp_path, model):
    rng = np.random.default_rng(1)
    river = wandering(rng, 40, 0.5)
    prices = (wandering(rng, 50, 0.2) * (river / 40) ** -0.5).rename(PRICE.name)
    river["2023-06":] = 120
    curve = "start,end,price EUR/MWh\n2023-06-01,2023-06-24,500\n2023-06-25,2023-06-30,70\n2023-07-01,2023-07-31,60\n"
    spec = plant() | {"model": {"model": model, "step": "month"}}
    path = with_files(tmp_path, spec, prices=prices, inflows=river.rename("flow"), forward=curve)
    rest = oracle.advise(path, date="2023-06-25", levels="50%", horizon=2)._solved.task
    assert usual_figures(rest).price[1:, 0] == pytest.approx([70, 60], rel=1e-4)


def test_advice_without_a_date_says_that_later_days_are_in_the_files(tmp_path):
    path = with_files(tmp_path, plant(), {"step": "month"}, prices=PRICE[:"2023-06-24"], inflows=RIVER[:"2023-06-24"])
    advice = oracle.advise(path, horizon=2)
    assert advice.date == "2023-06-01"
    assert has_note(advice, "--date 2023-06-25")


def test_a_fit_that_starts_today_starts_from_todays_level(tmp_path):
    curve = "contract,price EUR/MWh\nCal-24,60\n"
    path = with_files(tmp_path, plant(), forward=curve, levels="date,level (%)\n2023-12-25,40\n2024-01-01,30\n")
    task = fit(path).task
    assert (str(task.history.start), task.system.initial[0]) == ("2024-01-01", 120)
    assert fit(path, start="2024-07-01").task.system.initial[0] == 200


def test_hourly_advice_keeps_its_hour(tmp_path):
    hours = pd.date_range("2023-01-01", "2023-03-01", freq="h")
    prices = pd.Series(np.where(hours.hour == 15, 90.0, 30.0), hours, name=PRICE.name)
    path = with_files(tmp_path, plant(), {"step": "hour"}, prices=prices)
    advice = oracle.advise(path, date="2023-02-20 14:00", levels="50%", horizon=3)
    assert usual_figures(advice._solved.task).price[1:, 0] == pytest.approx([30, 90, 30], rel=1e-3)
    assert not has_note(advice, "stale")  # today's inflow cannot be in a daily file yet
    assert Periods.of(hydrogym.load(advice.task)).labels()[:2] == ["2023-02-20 14:00", "2023-02-20 15:00"]


@pytest.mark.parametrize("step", ["day", "week", "month"])
def test_a_yearly_mean_counts_each_season_once(step):
    """The gauge has 10 from January to June and 70 after it, and there are three first halves but two second ones."""
    days = pd.date_range("2020-01-01", "2022-06-30")
    gauge = pd.Series(np.where(days.month <= 6, 10.0, 70.0), days)
    task = fit(PRICE, gauge, plant(lake={"inflow": {"yearly_mean": "20 m3/s"}}), step=step, horizon=2).task
    a_years_mean = (181.25 * 10 + 184 * 70) / 365.25
    assert task.history.inflows["lake"].water_per_hour == pytest.approx(20 * 0.0036 / a_years_mean, rel=5e-3)


@pytest.mark.parametrize("rows", [1, 3])
def test_a_forecast_of_monthly_totals_stays_totals(tmp_path, rows):
    totals = pd.Series(100.0, pd.date_range("2020-01-01", "2023-01-01", freq="MS"), name="inflow")
    forecast = pd.Series(120.0, pd.date_range("2023-02-01", periods=rows, freq="MS"), name="inflow")
    spec = plant(1000, {"max_flow": "0 m3/s"}, {"inflow": {"unit": "Mm3/month"}})
    path = with_files(tmp_path, spec, {"step": "month"}, inflows=totals, inflow_forecast=forecast)
    assert oracle.advise(path, date="2023-02-01", levels=0, horizon=2).expected_levels["lake"] == pytest.approx(120)


def random_spans(rng, start, figures):
    """As a plant file has them, and a function of the day that was written apart from the calendar."""
    spans = []
    for figure in figures[1:]:
        first = start.normalize() + pd.Timedelta(days=int(rng.integers(-20, 60)))
        spans.append((figure, first, first + pd.Timedelta(days=int(rng.integers(0, 40))), rng.random() < 0.5))

    def on(day):
        for figure, first, last, has_year in reversed(spans):
            is_that_season = f"{day:%m-%d}" in pd.date_range(first, last).strftime("%m-%d")
            if first <= day <= last or (is_that_season and not has_year):
                return figure
        return figures[0]

    forms = {True: "%Y-%m-%d", False: "%m-%d"}
    written = [f"{{}} from {first:{forms[year]}} to {last:{forms[year]}}" for _, first, last, year in spans]
    return lambda unit: [text.format(f"{x} {unit}") for text, x in zip(["{}", *written], figures, strict=True)], on


@pytest.mark.parametrize("seed", range(40))
def test_a_periods_rules_are_the_sum_over_its_hours(seed):
    rng = np.random.default_rng([36, seed])
    step = STEPS[rng.choice(list(STEPS))]
    start = pd.Timestamp("2021-03-25") + pd.Timedelta(days=int(rng.integers(270)), hours=int(rng.choice([0, 0, 14])))
    periods = Periods.starting(step, start, {"hour": 60, "day": 50, "week": 9, "month": 3}[step.name])
    open_text, open_on = random_spans(rng, start, rng.integers(0, 101, 4).tolist())
    least_text, least_on = random_spans(rng, start, rng.integers(0, 30, 4).tolist())
    spec = plant(turbine={"availability": open_text("%")}, model=SMALL)
    spec["minimum_flows"] = [{"waterways": ["turbine"], "min_flow": least_text("m3/s"), "cost": 1}]
    spec["shared_limits"] = [{"waterways": ["turbine"], "max_flow": "70 m3/s"}]
    system = without_process(Plant(spec), periods).system

    hours = pd.date_range(start, periods.end, freq="h", inclusive="left")
    days = hours.normalize()
    period = periods.edges.searchsorted(hours, side="right") - 1
    for got, on, size in ((system.open_flow, open_on, 0.9), (system.operating.min_flow, least_on, 1)):
        by_day = {day: on(day) for day in days.unique()}
        assert got[:, 0] == pytest.approx(np.bincount(period, days.map(by_day)) * size * 0.0036, rel=1e-5)
    assert system.open_shared_flow[:, 0] == pytest.approx(np.bincount(period) * 70 * 0.0036, rel=1e-5)
