"""The price of a fitted chain: its parts, its form near zero, and its forecasts."""

import numpy as np
import pandas as pd
import pytest
import yaml
from histories import INFLOW, PLANT, PRICE
from scipy.signal import lfilter

import agents
import hydrogym
import oracle
from hydrogym import HydrogymError, HydrogymWarning
from hydrogym.data import fit
from hydrogym.data.fitting.inference import infer
from hydrogym.data.fitting.seasons import inflow_seasons, price_seasons
from hydrogym.information.real.ladders import Ladders
from hydrogym.reading.steps import STEPS

pytestmark = pytest.mark.filterwarnings("ignore:.*far from the data")
SLOW, FAST, PASSING = 0.98, 0.4, -0.3


def autoregression(persistence, seed, count=5200):
    shocks = np.random.default_rng(seed).normal(size=count)
    return pd.Series(lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks), PRICE.index[:count])


WETNESS = autoregression(0.6, 1)
IN_PARTS = 40 * np.exp(0.3 * (autoregression(SLOW, 2) + 0.35 * autoregression(FAST, 3) + PASSING * WETNESS))
RIVER = 50 * np.exp(0.5 * WETNESS)


@pytest.fixture(scope="module")
def fitted():
    return fit(IN_PARTS, RIVER, PLANT)


def test_a_slow_and_a_fast_part_are_told_apart(fitted):
    dynamics, size = fitted.dynamics, np.log(IN_PARTS).std() / 0.3
    assert np.log(IN_PARTS).autocorr() < 0.9
    assert dynamics.price_persistence == pytest.approx(SLOW, abs=0.015)
    assert dynamics.passing_inflow_effect * size == pytest.approx(PASSING, abs=0.05)
    assert dynamics.regime_swing * size == pytest.approx([-0.35, 0.35], abs=0.1)
    for statistic in ("standard deviation", "autocorrelation", "spread of yearly totals, % of their mean"):
        row = fitted.comparison.loc["price", statistic]
        assert row["model"] == pytest.approx(row["history"], rel=0.12)


@pytest.mark.parametrize("regimes", [1, 2])
def test_noise_on_the_price_does_not_hide_its_slow_part(regimes):
    for seed in range(10, 40, 5):
        slow, noise, wetness = (autoregression(pace, seed + n, 520) for n, pace in enumerate((0.95, 0, 0.7)))
        price = 50 * np.exp(0.25 * slow + 0.12 * noise - 0.1 * wetness)
        dynamics = fit(price, 20 * np.exp(0.4 * wetness), PLANT, regimes=regimes, horizon=2).dynamics
        assert dynamics.price_persistence > 0.85


def test_a_curve_through_zero_leaves_the_price_uncertain():
    curve = pd.Series([30.0, 10, 1, 0, -1, -5, 0, 1], pd.date_range("2027-01-04", periods=8, freq="7D"))
    task = fit(IN_PARTS[:520], RIVER[:520], PLANT, forward=curve, start="2027-01-04", horizon=8).task
    paid = task.information.draw(4000, np.random.default_rng(0)).paid_price.reshape(8, -1)
    assert paid.mean(axis=1) == pytest.approx(curve, abs=0.4)
    assert paid.std(axis=1)[2:] == pytest.approx(paid.std(axis=1)[2], rel=0.1)
    assert paid.std(axis=1)[2] > 1


def test_blocks_fade_out_in_a_month_whose_mean_nears_zero():
    hours = pd.date_range("2020-01-01", "2021-12-31 23:00", freq="h")
    swing = 25 * np.sin(2 * np.pi * hours.hour / 24) + np.random.default_rng(0).normal(size=len(hours))
    prices = pd.Series(swing + np.where(hours.month == 7, 0.1, 50), hours)
    with pytest.warns(HydrogymWarning, match="month 7 is small beside the swings"):
        text = fit(prices, pd.Series(40.0, hours), PLANT, step="month", start="06-01", horizon=2, blocks=3).text
    june, july = np.transpose([way["price_factor"] for way in yaml.safe_load(text)["waterways"]])
    assert june == pytest.approx([1.41, 1, 0.59], abs=0.02)
    assert july == pytest.approx(1, abs=0.02)


def test_a_price_that_has_just_jumped_is_expected_to_last_less_than_one_that_has_just_fallen(fitted):
    task = fitted.task
    real = np.tile([48.0, 30.0], (20, 2, 1))
    real[:-1, :, 0] = 42, 55
    inferred = infer(task, real, 0)
    np.testing.assert_allclose(inferred.taken[1:], real[1:], rtol=1e-9)
    jumped, fallen = (
        inferred.belief[-1] @ np.linalg.matrix_power(task.process.transition[0], 8) @ task.process.price[:, 27]
    )
    assert jumped < 0.98 * fallen


def test_beliefs_move_smoothly_with_the_price_whether_or_not_the_inflow_is_known(fitted):
    prices = np.linspace(25, 65, 400)
    for inflow in (30.0, np.nan):
        real = np.tile([40.0, 30.0], (6, len(prices), 1))
        real[-1] = np.column_stack([prices, np.full(len(prices), inflow)])
        expected = infer(fitted.task, real, 0).belief[-1] @ fitted.task.process.transition[0]
        steps = np.diff(expected @ fitted.task.process.price[:, 6, 0])
        assert 0 < steps.min() <= steps.max() < 1.2 * np.diff(prices)[0]


def test_believing_a_fitted_task_on_itself_changes_nothing():
    task = fit(IN_PARTS[:800], RIVER[:800], PLANT, horizon=10).task
    options = {"solution": oracle.solve(task), "episodes": 50}
    plain = agents.evaluate(task, "mpc", **options)
    np.testing.assert_allclose(agents.evaluate(task, "mpc", believes=task, **options).returns, plain.returns)


@pytest.mark.parametrize("model", ["chain", "factors"])
def test_the_table_shows_how_well_unseen_years_are_forecast(model):
    statistic = "error 4 weeks ahead in unseen years, % of the seasons' alone"
    steady = 40 * np.exp(0.3 * autoregression(0.95, 4, 1560))
    row = fit(steady, RIVER[:1560], PLANT, model=model, horizon=2).comparison.loc["price", statistic]
    assert row[["history", "model"]].tolist() == pytest.approx([100 * np.sqrt(1 - 0.95**8)] * 2, rel=0.15)
    # In the last third the price loses its memory, which a model of the first two cannot know.
    changed = pd.concat([steady[:1040], 40 * np.exp(0.3 * autoregression(0, 5, 1560))[1040:]])
    row = fit(changed, RIVER[:1560], PLANT, model=model, horizon=2).comparison.loc["price", statistic]
    assert row["history"] > 110 > 70 > row["model"]


@pytest.mark.parametrize("model", ["chain", "factors"])
def test_one_week_near_zero_years_ago_hardly_moves_the_water_value(model):
    def water_value(price=None, inflow=None):
        prices, inflows = IN_PARTS[:364].copy(), RIVER[:364].copy()
        prices.iloc[60] = prices.iloc[60] if price is None else price
        inflows.iloc[60] = inflows.iloc[60] if inflow is None else inflow
        task = fit(prices, inflows, PLANT, model=model, start=f"{PRICE.index[364]:%Y-%m-%d}", horizon=8).task
        return oracle.advise(task, 1, "50%", prices=prices, inflows=inflows).water_values["lake"]

    changed = [water_value(price=0.01), water_value(price=-5), water_value(inflow=0)]
    assert changed == pytest.approx([water_value()] * 3, rel=0.02)


@pytest.mark.parametrize(("seasons_of", "history"), [(price_seasons, PRICE[:520]), (inflow_seasons, INFLOW[:520])])
def test_the_form_changes_gradually_as_a_series_sinks_through_zero(seasons_of, history):
    def largest_step(count):
        drops = np.linspace(0, history.median(), count)
        fits = (seasons_of(history - drop, STEPS["week"]) for drop in drops)
        levels = np.hstack([seasons.values(np.array([-2, 0, 2]), history.index[:1]) for seasons in fits])
        return np.abs(np.diff(levels + drops)).max()

    assert largest_step(600) < 0.4 * largest_step(100)  # a jump would stay as large


def months(first_year, years):
    return pd.date_range(f"{first_year:04}-01-01", periods=12 * years, freq="MS", unit="s")


FLOWS = np.random.default_rng(0).lognormal(3.5, 0.4, 24_000).round(2)
MONTHLY_PRICES = pd.Series(np.random.default_rng(1).lognormal(3.5, 0.2, 240), months(1980, 20))
LAYOUTS = {
    "dates": lambda times: pd.DataFrame({"date": [f"{t.year:04}-{t.month:02}-01" for t in times], "flow": FLOWS}),
    "year and month": lambda times: pd.DataFrame({"year": times.year, "month": times.month, "flow": FLOWS}),
    "months across": lambda times: pd.DataFrame(
        FLOWS.reshape(-1, 12), pd.Index(times.year[::12], name="year"), times[:12].month_name()
    ).reset_index(),
}


@pytest.mark.filterwarnings("ignore:.*hardly overlaps")
@pytest.mark.parametrize("first_year", [1, 2001])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_file_of_2000_years_is_fitted_whole(tmp_path, layout, first_year):
    LAYOUTS[layout](months(first_year, 2000)).to_csv(tmp_path / "river.csv", index=False)
    fitted = fit(MONTHLY_PRICES, tmp_path / "river.csv", PLANT, step="month", regimes=1)
    assert fitted.task.history.inflows["lake"].years == f"{first_year:04}-{first_year + 1999}"
    spread = fitted.comparison.loc["inflow to lake", "standard deviation"]
    assert spread["history"] == pytest.approx(FLOWS.std(), rel=1e-3)


def test_long_arrays_and_an_index_in_nanoseconds_are_fitted_and_backtested():
    options = {"step": "month", "regimes": 1}
    in_nanoseconds = pd.Series(FLOWS[:4800], months(1750, 400).as_unit("ns"))
    assert fit(in_nanoseconds, in_nanoseconds, PLANT, **options).task.history.prices.years == "1750-2149"
    task = fit(FLOWS[::-1], FLOWS, PLANT, first="2001-01-01", years="2001-3900", **options).task
    test = agents.backtest(task, ["even"], FLOWS[::-1], FLOWS, years="3900-3901", first="2001-01-01")
    assert (test.years, test.fitted) == ([3900, 3901], [True, False])


def test_years_of_fewer_than_four_digits_are_backtested_and_those_of_five_refused():
    history = {"prices": FLOWS[::-1][:1200], "inflows": FLOWS[:1200]}
    task = fit(**history, system=PLANT, step="month", regimes=1, first="0001-01-01").task
    assert agents.backtest(task, ["even"], **history, years="0010-0011", first="0001-01-01").years == [10, 11]
    with pytest.raises(HydrogymError, match="past the year 9900"):
        fit(FLOWS, FLOWS, PLANT, step="month", first="9000-01-01")


def test_a_mistyped_year_is_still_an_error(tmp_path):
    (tmp_path / "river.csv").write_text(INFLOW[:300].to_csv().replace("1903-01-05", "2903-01-05"), encoding="utf-8")
    with pytest.raises(HydrogymError, match="'2903-01-05' is not a date"):
        fit(PRICE[:300], tmp_path / "river.csv", PLANT)


@pytest.mark.parametrize("name", ["furnas", "rio-grande", "nordic-year"])
def test_only_a_fitted_chain_is_read_by_ladders(fitted, name):
    def ladders(task):
        return Ladders.of(task.process, task.information.shown, task.information.shown_groups())

    assert ladders(fitted.task).states.shape == (5, 2, 7)
    assert ladders(hydrogym.load(name)) is None
