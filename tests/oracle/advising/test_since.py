import numpy as np
import pandas as pd
import pytest
from plants import DAYS, PRICE, has_note, plant, wandering, with_files

import oracle
from hydrogym import HydrogymError

THEN = "2023-12-18"
STEADY = f"date,level (%)\n{THEN},50\n2024-01-01,50\n"


def parts_of(path, **options):
    advice = oracle.advise(path, since=THEN, **options)
    return advice, advice.since.parts_per_mwh["lake"]


def only(**parts):
    return pytest.approx(dict.fromkeys(("calendar", "level", "inflow", "prices", "refit"), 0) | parts, abs=0.02)


def curve(*rows):
    return "trade date,first day,last day,price EUR/MWh\n" + "".join(f"{row}\n" for row in rows)


def test_a_curve_that_rises_by_ten_raises_the_water_value_by_ten(tmp_path):
    forward = curve("2023-12-15,2023-12-01,2026-12-31,50", "2023-12-29,2023-12-01,2026-12-31,60")
    advice, parts = parts_of(with_files(tmp_path, plant(), levels=STEADY, forward=forward))
    assert (advice.since.date, advice.since.water_values) == (THEN, {"lake": pytest.approx(50)})
    assert parts == only(prices=10)
    assert not advice.warnings


def test_when_the_dear_days_have_passed_that_is_the_calendar(tmp_path):
    """A tenth of the lake and the river are less than the turbine passes in the two dear weeks."""
    forward = curve("2023-12-15,2023-12-18,2023-12-31,80", "2023-12-15,2024-01-01,2026-12-31,50")
    path = with_files(tmp_path, plant(), levels=STEADY.replace(",50", ",10"), forward=forward)
    assert parts_of(path)[1] == only(calendar=-30)


def test_a_lake_that_has_filled_until_it_must_spill_is_the_level(tmp_path):
    """An outage of two weeks is always near. The river then brings 48 Mm³, which only the lower level has room for."""
    spec = plant(turbine={"availability": "0 % from 2023-12-18 to 2024-01-14"})
    path = with_files(tmp_path, spec, levels=f"date,level (%)\n{THEN},50\n2024-01-01,95\n")
    assert parts_of(path)[1] == only(level=-50)


def test_a_flood_in_the_forecast_is_the_inflow(tmp_path):
    issues = {"2023-12-17": 40, "2023-12-31": 900}
    rows = [
        f"{issued},{day:%Y-%m-%d},{flow}"
        for issued, flow in issues.items()
        for day in pd.date_range(issued, periods=15)[1:]
    ]
    forecast = "\n".join(["issued,date,flow", *rows])
    assert parts_of(with_files(tmp_path, plant(), levels=STEADY, inflow_forecast=forecast))[1] == only(inflow=-50)


def test_a_model_of_one_price_learns_of_dear_weeks_only_by_its_refit(tmp_path):
    prices = PRICE.where(PRICE.index < THEN, 70.0)
    path = with_files(tmp_path, plant(), {"price_levels": 1}, levels=STEADY, prices=prices)
    advice, parts = parts_of(path)
    assert parts == only(refit=advice.water_values["lake"] - 50)
    assert parts["refit"] > 0.1


@pytest.mark.parametrize(
    ("step", "date"),
    [("week", "2023-06-07"), ("month", "2023-07-01"), pytest.param("day", "2023-06-07", marks=pytest.mark.slow)],
)
def test_the_parts_lead_from_that_days_advice_to_todays(tmp_path, step, date):
    rng = np.random.default_rng(0)
    levels = pd.Series(np.linspace(90, 20, len(DAYS)), DAYS, name="level (%)")
    series = {"prices": wandering(rng, 50, 0.3).rename(PRICE.name), "inflows": wandering(rng, 40, 0.5).rename("flow")}
    path = with_files(tmp_path, plant(), {"step": step}, levels=levels, **series)
    advice = oracle.advise(path, date=date, since="2023-05-01")
    then, now = (oracle.advise(path, date=day).water_values["lake"] for day in ("2023-05-01", date))
    assert (advice.since.water_values["lake"], advice.water_values["lake"]) == (then, now)
    assert sum(advice.since.parts["lake"].values()) == pytest.approx(now - then)
    assert all(advice.since.parts["lake"].values())


def test_what_is_not_dated_is_named(tmp_path):
    path = with_files(tmp_path, plant(), forward="contract,price EUR/MWh\nCal-24,60\n")
    advice, parts = parts_of(path, levels="30%")
    assert parts["level"] == 0
    assert has_note(advice, "no file has the level of 'lake'")
    assert has_note(advice, "forward curve states no date")


def test_a_later_day_and_a_task_are_refused(tmp_path):
    with pytest.raises(HydrogymError, match="must be before today, which is 2024-01-01"):
        oracle.advise(with_files(tmp_path, plant()), since="2024-01-01")
    with pytest.raises(HydrogymError, match="--since needs a plant file"):
        oracle.advise("nordic-season", 1, since=THEN)


def test_an_error_of_the_earlier_day_names_that_day(tmp_path):
    with pytest.raises(HydrogymError, match=r"--since: for the advice of 2020-01-06, .*too few"):
        oracle.advise(with_files(tmp_path, plant()), since="2020-01-06")
