"""The files of tests/inputs/publishers/, through the calls that users make."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from plants import weekly_members

import agents
from hydrogym import HydrogymError, HydrogymWarning
from hydrogym.data import Reading, fit, read_series
from hydrogym.reading.curves.contracts import read_contracts
from hydrogym.reading.known import Moment
from hydrogym.reading.sources import Sources
from hydrogym.reading.steps import STEPS
from hydrogym.simulation.seasons import usual_figures

FOLDER = Path(__file__).parents[2] / "inputs/publishers"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
SPOT = pd.Series(50 + np.random.default_rng(0).normal(0, 5, 60), pd.date_range("2019", periods=60, freq="MS"))


def files(*roles):
    return [name for name, entry in EXPECTED.items() if entry["role"] in roles]


def options_of(name):
    """The column, and the `Reading`."""
    words = EXPECTED[name]["options"]
    options = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    options.pop("step", None)
    if "where" in options:
        options["where"] = dict([options["where"].split("=")])
    return options.pop("price_column", None), Reading(**options)


def task_of(prices=SPOT, capacity=100, step="month", **options):
    plant = {
        "reservoirs": [{"name": "lake", "capacity": f"{capacity} Mm³"}],
        "waterways": [{"name": "turbine", "from": "lake", "max_flow": "40 m³/s", "power": "100 MW"}],
    }
    return fit(prices, None, plant, step=step, regimes=1, price_levels=3, **options).task


@pytest.mark.parametrize("name", files("prices", "inflows"))
def test_a_series_is_read(name):
    expected, (column, reading) = EXPECTED[name], options_of(name)
    series = read_series(FOLDER / name, column, reading=reading)
    assert (len(series), *series.index[[0, -1]]) == (
        expected["count"],
        *(pd.Timestamp(expected[k]) for k in ("first", "last")),
    )
    assert series.mean() == pytest.approx(expected["mean"], rel=1e-5)
    assert {time: series[pd.Timestamp(time)] for time in expected["at"]} == pytest.approx(expected["at"])


@pytest.mark.parametrize("name", files("levels"))
def test_levels_are_read_or_refused(name):
    expected = EXPECTED[name]
    played = {"task": task_of(capacity=expected["capacity"]), "policies": [], "prices": SPOT, "years": "2022"}
    if "mean" in expected:
        levels = agents.backtest(**played, levels=FOLDER / name).levels["operator"]
        assert levels.mean() == pytest.approx(expected["mean"], rel=1e-5)
    else:
        with pytest.raises(HydrogymError, match=f"{name}.*{expected['or_refusal']}"):
            agents.backtest(**played, levels=FOLDER / name)


@pytest.mark.parametrize("name", files("forward"))
def test_each_contract_of_a_curve_gets_its_price(name):
    contracts, prices = EXPECTED[name]["contracts"], EXPECTED[name].get("prices")
    days = pd.date_range(min(first for first, _, _ in contracts), max(last for _, last, _ in contracts))
    asked = {"start": "01-01", "horizon": len(days), "forward": FOLDER / name, "reading": options_of(name)[1]}
    task = task_of(FOLDER / prices if prices else SPOT, step="day", **asked)
    model = pd.Series(usual_figures(task).price[1:, 0], days)
    assert task.history.start == days[0].date()
    assert [model[first:last].mean() for first, last, _ in contracts] == pytest.approx([c[2] for c in contracts], 1e-4)


@pytest.mark.parametrize("name", files("forecast"))
def test_a_forecast_has_its_mean_and_its_spread(name):
    expected = EXPECTED[name]
    size = {"m³/s": 1, "cfs": 0.0283168}[expected.get("unit", "m³/s")]
    week = weekly_members(FOLDER / name, expected["today"], expected.get("unit", "m³/s"), 50 / size) * size
    assert week.mean() == pytest.approx(expected["inflow"], rel=1e-4)
    assert (week.std() if len(week) > 1 else 0) == pytest.approx(expected.get("spread", 0), rel=1e-3)


@pytest.mark.parametrize("name", files("curve"))
def test_a_curve_is_that_of_its_last_trade_date_up_to_today(name):
    moment = Moment.of(pd.Timestamp(EXPECTED[name]["today"]), STEPS["week"])
    found = read_contracts(FOLDER / name, None, Sources(STEPS["week"], None, Reading(), moment=moment))
    rows = [
        [f"{first:%Y-%m-%d}", f"{end - pd.Timedelta(days=1):%Y-%m-%d}", price] for first, end, price in found.to_numpy()
    ]
    assert rows == EXPECTED[name]["contracts"]


def test_without_the_option_that_a_file_needs_the_message_names_it():
    with pytest.warns(HydrogymWarning, match="06-prices.csv: prices around 1.* --price-unit"):
        task_of(FOLDER / "06-prices.csv", step="day")
    with pytest.raises(HydrogymError, match=r"13-forward.csv, line 6: .*line 2.*--where 'name=ENOFUTB\*'"):
        task_of(forward=FOLDER / "13-forward.csv")
