"""A message names the key or the flag that works where the user is."""

import json
import re

import pandas as pd
import pytest
from plants import PRICE, RIVER, plant, with_files
from typer.testing import CliRunner

import agents
import oracle
from hydrogym import HydrogymError, HydrogymWarning
from hydrogym.data import fit, read_series
from hydrogym_cli.main import app
from hydrogym_cli.options import spread_file_lists

TWO_COLUMNS = "date,one,other\n2023-06-01,100.5,200.5\n2023-06-05,120.5,220.5\n"
CURVE = "contract,bid,ask\nCal-23,60.5,62.5\nCal-24,61.5,63.5\n"


@pytest.mark.parametrize(
    ("data", "key"),
    [
        ({"levels": TWO_COLUMNS}, "data.levels.column"),
        ({"levels": "date,storage (barrels)\n2023-06-01,100\n2023-06-05,120\n"}, "data.levels.unit"),
        ({"levels": "date,storage\n2023-06-01,1000\n2023-06-05,1200\n"}, "data.levels.unit"),
        ({"forward": CURVE}, "data.forward.column"),
        (
            {"inflow_forecast": "date,one,other\n2023-06-05,40.5,900.5\n2023-06-06,41.5,910.5\n"},
            "inflow_forecast.column",
        ),
    ],
)
def test_for_a_plants_own_files_the_key_is_named(tmp_path, data, key):
    with pytest.raises(HydrogymError, match=f"{key}`") as caught:
        oracle.advise(with_files(tmp_path, plant(), **data), date="2023-06-05", horizon=2)
    assert "--" not in str(caught.value)


def test_a_warning_names_the_key_too(tmp_path):
    with pytest.warns(HydrogymWarning, match="--price-unit.*In the plant file, that is `data.prices.price_unit`"):
        fit(with_files(tmp_path, plant(), prices=(PRICE / 100).rename("price")), horizon=2)


@pytest.mark.parametrize(("flag", "text"), [("--levels", TWO_COLUMNS), ("--forward", CURVE)])
def test_for_a_file_on_the_command_line_the_flag_that_is_named_works(tmp_path, flag, text):
    (tmp_path / "given.csv").write_text(text, encoding="utf-8")
    asked = ["advise", str(with_files(tmp_path, plant())), "--date", "2023-06-05", "--horizon", "2", "--json"]
    asked += [flag, str(tmp_path / "given.csv")]
    (named,) = re.findall(r"--[a-z-]+", str(CliRunner().invoke(app, asked).exception))
    advice = json.loads(CliRunner().invoke(app, [*asked, named, text.split(",")[1]]).stdout)
    found = advice["levels" if flag == "--levels" else "water_values"]["lake"]
    assert found == pytest.approx(120.5 if flag == "--levels" else 60.5, rel=1e-3)


def test_a_forecast_on_the_command_line_has_flags_for_its_column_and_unit(tmp_path):
    (tmp_path / "f.csv").write_text(
        "date,one,other\n" + "".join(f"2023-06-{d:02},30500,9.5\n" for d in range(5, 12)), encoding="utf-8"
    )
    asked = ["advise", str(with_files(tmp_path, plant())), "--date", "2023-06-05", "--horizon", "2", "--json"]
    asked += ["--level", "0", "--inflow-forecast", str(tmp_path / "f.csv"), "--forecast-unit", "l/s"]
    advice = json.loads(CliRunner().invoke(app, [*asked, "--forecast-column", "one"]).stdout)
    assert advice["expected_levels"]["lake"] == pytest.approx(30.5 * 0.6048)


@pytest.mark.parametrize("cell", ["", "n/a"])
def test_a_column_without_figures_is_not_blamed_on_the_dates(tmp_path, cell):
    (tmp_path / "p.csv").write_text(
        "date,price\n" + "".join(f"2024-01-0{day},{cell}\n" for day in range(1, 9)), encoding="utf-8"
    )
    with pytest.raises(HydrogymError, match="p.csv: has a column of dates, but no figures"):
        read_series(tmp_path / "p.csv")


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("start", "13-01", "is a date written MM-DD"),
        ("years", "last", "years are written like"),
        ("years", "1990-1995", "has none of those years, only 2019-2023"),
        ("blocks", 0, "greater than or equal to 1"),
        ("blocks", 12, "12 blocks need at least 12 prices"),
        ("horizon", 3000, "the horizon is the number of weeks"),
    ],
)
def test_a_bad_key_of_the_model_names_its_line(tmp_path, key, value, cause):
    with pytest.raises(HydrogymError, match=rf"plant.yaml, line \d+: model.{key}: .*{cause}"):
        fit(with_files(tmp_path, plant(), {key: value}))


def test_a_pattern_works_where_no_shell_has_expanded_it(tmp_path):
    for year in range(2020, 2024):
        PRICE[str(year)].to_csv(tmp_path / f"spot-{year}.csv", index_label="date")
    pattern = str(tmp_path / "spot-*.csv")
    assert len(read_series(pattern)) == 1461
    asked = ["fit", str(with_files(tmp_path, plant(), prices=None)), "--prices", pattern, "--force", "--out"]
    assert "spot-2020.csv and 3 more files" in CliRunner().invoke(app, [*asked, str(tmp_path / "t.yaml")]).stdout
    assert "also reads that file" in str(CliRunner().invoke(app, [*asked, str(tmp_path / "spot-2021.csv")]).exception)
    with pytest.raises(HydrogymError, match=r"nothing-\*.csv"):
        read_series(tmp_path / "nothing-*.csv")


def test_a_shell_may_expand_a_pattern_of_forecasts():
    spread = spread_file_lists(["advise", "--inflow-forecast", "a.csv", "b.csv", "plant.txt"])
    assert spread == ["advise", "--inflow-forecast", "a.csv", "--inflow-forecast", "b.csv", "plant.txt"]


@pytest.mark.parametrize(
    ("header", "written"),
    [
        ("Storage at end of month\nmonth,Mm³", lambda day: f"{day - pd.DateOffset(months=1):%Y-%m}"),
        ("date,Month-end storage (Mm³)", lambda day: f"{day - pd.Timedelta(days=1):%Y-%m-%d}"),
        ("Month ending,storage (Mm³)", lambda day: f"{day - pd.Timedelta(days=1):%Y-%m-%d}"),
        ("Month ending,storage (Mm³)", lambda day: f"{day - pd.DateOffset(months=1):%Y-%m}"),
        ("month,Ending storage (Mm³)", lambda day: f"{day - pd.DateOffset(months=1):%Y-%m}"),
        ("month,rain at end of month,storage (Mm³)", lambda day: f"{day:%Y-%m},n/a"),
        ("Storage at the start of the month\ndate,Mm³", lambda day: f"{day:%Y-%m-%d}"),
    ],
)
def test_a_level_at_a_months_end_is_the_next_months_first(tmp_path, header, written):
    months = pd.date_range("2021-06-01", periods=24, freq="MS")
    text = header + "\n" + "".join(f"{written(day)},{100 + n}\n" for n, day in enumerate(months))
    path = with_files(tmp_path, plant(), {"step": "month"}, levels=text)
    assert oracle.advise(path, date="2022-01-01", horizon=2).levels["lake"] == 107
    test = agents.backtest(fit(path).task, [], PRICE, RIVER, levels=tmp_path / "levels.csv", years=[2022])
    assert test.levels["operator"][0, :, 0].tolist() == list(range(107, 120))


def test_a_river_that_is_not_found_by_its_lakes_name_is_told_of_the_key_that_names_it(tmp_path):
    spec = plant()
    spec["reservoirs"].append({"name": "tarn", "capacity": "9 Mm3", "inflow": {"unit": "m3/s"}})
    gauges = pd.DataFrame({"north": RIVER, "south": RIVER})
    with pytest.raises(HydrogymError, match="has no column 'lake'.* unless 'lake' has an `inflow.column`"):
        fit(system=with_files(tmp_path, spec, inflows=gauges))
