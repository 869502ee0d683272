"""Advice, fits and backtests from a plant file that names its data."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import agents
import oracle
from hydrogym import HydrogymError
from hydrogym.data import fit
from hydrogym.data.advising.briefing import briefing_of
from hydrogym.data.advising.rolling import plant_situation
from hydrogym.data.options import Files, ModelOptions, Stated
from hydrogym.data.plant.plant import Plant
from hydrogym.model.process import marginals
from hydrogym_cli.main import app

SMALL = {"price_levels": 3, "inflow_levels": 3, "regimes": 1}
WEEK = 7 * 24 * 0.0036  # Mm³ for each m³/s


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sample")
    runpy.run_path(Path(__file__).parents[4] / "examples/synthetic_river.py")["main"](folder)
    return folder


@pytest.fixture
def plant(sample, tmp_path):
    shutil.copytree(sample, tmp_path, dirs_exist_ok=True)

    def written(data=None, model=None, **keys):
        spec = yaml.safe_load((sample / "plant.yaml").read_text(encoding="utf-8")) | keys
        spec |= {"data": spec["data"] | (data or {}), "model": SMALL | (model or {})}
        (tmp_path / "plant.yaml").write_text(yaml.safe_dump(spec), encoding="utf-8")
        return tmp_path / "plant.yaml"

    return written


def forecast(path, **members):
    pd.DataFrame(members, pd.date_range("2024-01-01", periods=21)).to_csv(path / "forecast.csv", index_label="date")


def decision(advice):
    return advice.date, advice.levels, advice.flows, advice.water_values, advice.value


def inflow_moments(task):
    """In m³/s, for each period from today on."""
    chance, inflow = marginals(task.process), task.process.inflow[:, :, 0] / WEEK
    chance = chance[:, :-1] if task.system.inflow_first else chance[:, 1:]
    mean = (chance * inflow).sum(axis=0)
    return mean, np.sqrt((chance * (inflow - mean) ** 2).sum(axis=0))


def test_today_follows_the_last_whole_period_and_stale_files_are_named(plant, tmp_path):
    flows = tmp_path / "flows.csv"
    flows.write_text("".join(flows.read_text(encoding="utf-8").splitlines(True)[:-10]), encoding="utf-8")
    (tmp_path / "levels.csv").write_text("date,level (%)\n2023-12-20,70\n2023-12-27,60\n2024-01-03,10\n")
    advice = oracle.advise(plant())
    assert (advice.date, advice.levels) == ("2024-01-01", {"lake": pytest.approx(240)})
    stale = [note for note in advice.notes if "stale" in note]
    assert ["flows.csv" in stale[0], "10 days" in stale[0], "levels.csv" in stale[1], "5 days" in stale[1]] == [
        True
    ] * 4


@pytest.mark.parametrize(("date", "timing"), [("2021-05-03", "decide_first"), ("2021-05-06", "inflow_first")])
def test_later_data_changes_nothing(plant, tmp_path, date, timing):
    days = pd.date_range("2021-01-01", "2021-12-31")
    pd.Series(np.linspace(30, 80, len(days)), days).to_csv(tmp_path / "levels.csv", header=["level (%)"])
    path = plant({"forward": None, "inflow_forecast": None}, {"blocks": 2}, timing=timing)
    with_later = oracle.advise(path, date=date)
    for name, header, last in (("prices", 2, 0), ("flows", 2, 0), ("levels", 1, 1)):
        lines = (tmp_path / f"{name}.csv").read_text(encoding="utf-8").splitlines(True)
        known = (pd.Timestamp(date) - pd.Timestamp("2021-01-01" if last else "2012-01-01")).days + last
        (tmp_path / f"{name}.csv").write_text("".join(lines[: header + known]), encoding="utf-8")
    assert decision(oracle.advise(path, date=date)) == decision(with_later)


def test_in_mid_period_the_advice_is_for_the_days_that_are_left(plant):
    whole, rest = (oracle.advise(plant(), date=day, levels="100%") for day in ("2024-01-01", "2024-01-05"))
    assert (whole.flows["turbine"], rest.flows["turbine"]) == pytest.approx((90 * WEEK, 90 * WEEK * 3 / 7))
    assert rest.expected_levels["lake"] == pytest.approx(
        400 - (90 - inflow_moments(rest._solved.task)[0][0] * 7 / 3) * WEEK * 3 / 7, 1e-3
    )


@pytest.mark.parametrize("capacity", [400, 1600])
def test_the_worth_of_the_last_water_moves_todays_by_under_one_percent(plant, capacity):
    lakes = [{"name": "lake", "capacity": f"{capacity} Mm3", "inflow": {"unit": "m3/s"}}]
    worthless, paid = (oracle.advise(plant(reservoirs=lakes, terminal_weight=weight)) for weight in (0, 1))
    assert worthless.water_values["lake"] == pytest.approx(paid.water_values["lake"], rel=0.01)
    assert not any("too short" in note for note in worthless.notes + paid.notes)


def test_a_horizon_that_is_too_short_is_noted_also_for_a_task(plant):
    path = plant(model={"horizon": 4})
    assert any("4 periods is too short" in note for note in oracle.advise(path).notes)
    assert any("too short" in note for note in oracle.advise(fit(path).task, 1, "50%").notes)
    assert oracle.advise(path, horizon=6).task.stages == 7


def test_beyond_the_curve_prices_keep_its_last_level_and_the_seasons(plant):
    process = oracle.advise(plant())._solved.task.process
    price = (marginals(process) * process.price[:, :, 0]).sum(axis=0)
    assert price[1:53].mean() == pytest.approx(47, rel=2e-3)
    assert price[70:100] == pytest.approx(price[18:48], rel=0.01)


@pytest.mark.parametrize("timing", ["decide_first", "inflow_first"])
def test_a_flood_in_the_forecast_lowers_the_water_value(plant, tmp_path, timing):
    values = []
    for flow in (10, 150):
        forecast(tmp_path, flow=flow)
        values.append(oracle.advise(plant(timing=timing)).water_values["lake"])
    assert values[1] < 0.97 * values[0]


@pytest.mark.parametrize("model", ["chain", "factors"])
def test_the_model_follows_the_forecast_and_then_returns_to_the_seasons(plant, tmp_path, model):
    def moments(**data):
        options = ModelOptions(model=model, price_levels=7, inflow_levels=5, regimes=2, horizon=40)
        rest = plant_situation(briefing_of(Plant(plant(data)), Stated(), Files(), options), 40).rest
        return inflow_moments(rest)

    usual, usual_spread = moments(inflow_forecast=None)
    forecast(tmp_path, a=36, b=40, c=44)
    mean, spread = moments()
    assert (mean[:3], spread[:3]) == (pytest.approx([40] * 3), pytest.approx([4] * 3, rel=0.03))
    assert (np.diff(mean[2:15] / usual[2:15]) < 0).all()
    assert mean[3] > 1.2 * usual[3]
    assert (mean[-1], spread[-1]) == pytest.approx((usual[-1], usual_spread[-1]), rel=0.01)
    forecast(tmp_path, flow=20)
    narrow = moments(inflow_forecast={"files": "forecast.csv", "spread": 0.2})[1]
    assert narrow[:3] == pytest.approx(0.2 * usual_spread[:3], rel=0.03)


def test_each_file_has_its_own_options_and_flags_overrule_them(plant, tmp_path):
    days = pd.date_range("2020-01-01", "2023-12-31")
    for year in range(2020, 2024):
        rows = [
            pd.DataFrame({"area": area, "price": price}, days[days.year == year])
            for area, price in (("A", 3), ("B", 5))
        ]
        pd.concat(rows).to_csv(tmp_path / f"spot-{year}.csv", index_label="date")
    prices = {"files": "spot-*.csv", "where": {"area": "B"}, "price_unit": "cent/kWh"}
    path = plant({"prices": prices, "forward": None}, {"step": "month"})
    task = fit(path).task
    assert (task.stages, task.process.price.mean()) == (13, pytest.approx(50, rel=0.01))
    assert fit(system=path, step="week").task.stages == 53
    done = CliRunner().invoke(app, ["advise", str(path), "--where", "area=A", "--json"])
    assert json.loads(done.stdout)["price"] == {"lake": pytest.approx(30)}
    for flags, stages in (([], 13), (["--step", "week"], 53)):
        CliRunner().invoke(app, ["fit", str(path), "--out", str(tmp_path / "t.yaml"), "--force", *flags])
        assert (
            yaml.safe_load((tmp_path / "t.yaml").read_text(encoding="utf-8"))["process"]["markov"]["stages"] == stages
        )


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"prices": "nothing-*.csv"}, r"plant.yaml, line \d+: data.prices: there is no file"),
        ({"prices": None}, "plant.yaml: needs prices"),
        ({"inflows": {"files": "flows.csv", "column": "x"}}, "data.inflows: .*flows.csv: has no column 'x'"),
        ({"levels": {"files": "levels.csv", "shet": "x"}}, "data.levels.shet: unknown key"),
        ({"prices": {"files": "prices.csv", "spread": 1}}, "data.prices.spread: is only for `inflow_forecast`"),
        ({"inflow_forecast": "plant.yaml"}, "data.inflow_forecast: .*plant.yaml"),
    ],
)
def test_bad_data_names_the_file_the_key_and_the_cause(plant, data, cause):
    with pytest.raises(HydrogymError, match=cause):
        oracle.advise(plant(data))


def test_the_page_leads_with_the_decision_and_the_table_is_todays(plant, tmp_path):
    files = ["--out", str(tmp_path / "week.html"), "--water-values", str(tmp_path / "values.csv")]
    done = CliRunner().invoke(app, ["advise", str(plant()), "--json", *files])
    html, table = (tmp_path / "week.html").read_text(encoding="utf-8"), pd.read_csv(tmp_path / "values.csv")
    marks = ("2024-01-01 to 2024-01-07", "MW", "expected spill", "at other levels", "Levels to come", "<h2>Notes")
    assert np.diff([html.index(mark, html.index("<body>")) for mark in marks]).min() > 0
    assert set(table["date"]) == {"2024-01-01"}
    value = json.loads(done.stdout)["water_values"]["lake"]
    assert np.interp(248, table["level"], table["water_value"]) == pytest.approx(value, rel=0.01)


def test_a_backtest_plays_the_advice_of_a_model_of_earlier_years(plant, tmp_path):
    path = plant({"forward": None, "inflow_forecast": None}, {"step": "month"})
    test = agents.backtest(path, years="2020")
    assert list(test.earnings) == ["even", "advice"]
    assert test.earnings["even"][0] < test.earnings["advice"][0] < test.foresight[0]
    levels = test.levels["advice"][0, :, 0]
    advice = oracle.advise(path, date="2020-04-01", levels=levels[3], options={"years": "2012-2019"})
    flows = pd.read_csv(tmp_path / "flows.csv", comment="#", index_col=0).loc["2020-04-01":"2020-04-30"]
    assert advice.flows["turbine"] == pytest.approx(levels[3] + flows.sum().item() * WEEK / 7 - levels[4], abs=4)
