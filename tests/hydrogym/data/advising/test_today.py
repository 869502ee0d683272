"""What advice makes of today's figures and of the history before them."""

import itertools

import numpy as np
import pandas as pd
import pytest
import yaml
from histories import INFLOW, PLANT, PRICE
from random_tasks import close, one_dam

import hydrogym
import oracle
from hydrogym.data import fit
from hydrogym.data.advising.situations import task_situation
from hydrogym.data.options import Files, Stated
from hydrogym.information.real.mixing import filter_states
from hydrogym.simulation.seasons import usual_figures

PRICES, INFLOWS = PRICE[:300], INFLOW[:300]
START = PRICES.index[-1] + pd.Timedelta(weeks=1)
DAY = f"{START:%Y-%m-%d}"
TIMINGS = [
    {"timing": timing, "settlement": settlement}
    for timing, settlement in itertools.product(("decide_first", "inflow_first"), ("next", "spot"))
]


def expected(advice):
    """The price and the inflow of each period to come."""
    future = advice._future.course
    forecast = future.information.forecast(0, future.look[:1], future.belief[:1])
    return forecast.price[:, 0, 0], forecast.inflow[:, 0, 0]


def has_note(advice, *words):
    return any(all(word in note for word in words) for note in advice.notes)


@pytest.mark.parametrize(("model", "keys"), [*(("chain", k) for k in TIMINGS), *(("factors", k) for k in TIMINGS[1:3])])
def test_on_the_day_of_the_fit_expected_prices_are_the_curve(model, keys):
    prices = PRICES.copy()
    prices.iloc[-1] = 24
    weekly = pd.Series(50.0, pd.date_range(START - pd.Timedelta(weeks=3), periods=30, freq="7D"))
    fitted = fit(prices, INFLOWS, PLANT | keys, start=DAY, horizon=2, forward=weekly, model=model)
    task = hydrogym.load(yaml.safe_load(fitted.text))
    for files in ({"prices": prices, "inflows": INFLOWS}, {"prices": prices[-3:]}, {}):
        assert expected(oracle.advise(task, date=DAY, **files))[0] == pytest.approx([50, 50], rel=1e-4)
    usual = usual_figures(task).price[:, 0]
    assert (usual[:-1] if task.system.spot else usual[1:]) == pytest.approx([50, 50], rel=1e-4)
    assert expected(oracle.advise(task, 1, price=70))[0][-1] > 52  # a price that the fit did not see is news


def test_a_stored_task_on_a_curve_takes_the_last_price_for_no_news():
    curve = pd.Series(50.0, pd.date_range("1949-12-19", periods=9, freq="7D"))
    data = yaml.safe_load(fit(PRICES, INFLOWS, PLANT, start="1950-01-02", horizon=2, regimes=1, forward=curve).text)
    del data["history"]["prices"]["seasons"]  # as a release without them wrote it
    advice = oracle.advise(data, 1, price=24)
    assert (advice.price["lake"], *expected(advice)[0]) == pytest.approx((24, 50, 50), rel=1e-4)
    assert has_note(advice, "forward curve allows for the price")


@pytest.mark.parametrize(("model", "keys"), [("chain", TIMINGS[0]), ("chain", TIMINGS[3]), ("factors", TIMINGS[0])])
def test_a_task_that_starts_today_infers_what_one_that_started_long_ago_does(model, keys):
    # With noise on the prices, the latest one is not all that matters.
    today, prices = PRICES.index[250], PRICES * np.exp(np.random.default_rng(0).normal(0, 0.15, len(PRICES)))
    options = {"model": model, "system": PLANT | keys}
    long_ago = fit(prices, INFLOWS, start=f"{PRICES.index[0]:%Y-%m-%d}", horizon=252, **options).task
    fresh = fit(prices, INFLOWS, start=f"{today:%Y-%m-%d}", horizon=2, **options).task
    asked = {"date": today, "levels": "50%", "prices": prices, "inflows": INFLOWS}
    np.testing.assert_allclose(*(expected(oracle.advise(task, **asked)) for task in (fresh, long_ago)), rtol=2e-4)
    older = prices * np.where(PRICES.index < today - pd.Timedelta(weeks=1), 0.6, 1)
    changed = expected(oracle.advise(fresh, **asked | {"prices": older}))[0][-1]
    assert changed != pytest.approx(expected(oracle.advise(fresh, **asked))[0][-1], rel=2e-3)


def two_by_two(**options):
    """Prices of 20 or 60 and inflows of 0 or 4, which stay as they are. The task starts dry."""
    states = [{"price": price, "inflow": inflow} for price in (20, 60) for inflow in (0, 4)]
    transition = 0.999999 * np.eye(4) + 0.00000025
    chain = {"stages": 4, "start": [0.5, 0, 0.5, 0], "transition": transition, "states": states}
    return one_dam(0, capacity=50, **options) | {"process": {"markov": chain}}


@pytest.mark.parametrize(("price", "inflow"), [(20, 0), (60, 4), (30, 1), (48, 3), (90, 9)])
def test_figures_between_states_mix_them_and_the_latest_inflow_counts_at_the_first_time(price, inflow):
    """The lake never runs dry, so all water is worth the price, which is independent of the inflow."""
    advice = oracle.advise(two_by_two(), 1, 20, price=price, inflow=inflow)
    price, inflow = min(price, 60), min(inflow, 4)
    assert (advice.water_values["lake"], advice.value) == close((price, price * (20 + 3 * inflow)), 1e-4)


@pytest.mark.parametrize("name", ["nordic-year", "nordic-season", "nordic-continuous"])
def test_tasks_without_recorded_seasons_use_the_latest_inflow_too(name):
    task, coming = hydrogym.load(name), []
    for share in (0.3, 2):
        inflow = share * usual_figures(task).inflow[0, 0]
        rest = task_situation(task, Stated(time=1, price=35, inflow=inflow), Files()).rest
        coming.append(usual_figures(rest).inflow[0, 0])
    assert coming[1] > 1.1 * coming[0]


@pytest.mark.parametrize("seed", range(20))
def test_on_any_chain_the_mix_is_exact_on_a_state_and_moves_smoothly(seed):
    rng = np.random.default_rng(seed)
    count, groups = int(rng.integers(2, 12)), [slice(1), slice(1, 3)]
    shown = rng.integers(0, rng.integers(2, 7), (count, 1, 3)).astype(float)
    chain = hydrogym.MarkovChain(np.full(count, 1 / count), np.eye(count)[None], shown, shown)
    on_states = filter_states(chain, chain.start, shown, groups, shown.swapaxes(0, 1))[0]
    alike = (shown == shown[:, 0]).all(axis=2)
    np.testing.assert_allclose(on_states, alike / alike.sum(axis=1, keepdims=True), atol=1e-12)
    line = np.linspace(*rng.uniform(-1, 7, (2, 3)), 4001)
    beliefs = filter_states(chain, chain.start, shown, groups, line[None])[0]
    np.testing.assert_allclose(beliefs.sum(axis=1), 1)
    assert np.abs(np.diff(beliefs, axis=0)).max() < 0.02


def test_with_one_level_of_inflow_a_given_inflow_leaves_the_price_its_say():
    task = fit(PRICES, INFLOWS, PLANT | {"timing": "inflow_first"}, inflow_levels=1, horizon=3).task
    usual = usual_figures(task).inflow[0, 0]
    for price in (30, 75):
        alone, both = (oracle.advise(task, 1, "50%", price=price, inflow=inflow) for inflow in (None, 1.001 * usual))
        assert both.water_values == pytest.approx(alone.water_values, rel=1e-3)
        assert expected(both)[0] == pytest.approx(expected(alone)[0])


def test_a_level_that_is_not_given_and_a_price_that_factors_cannot_reach_are_noted():
    task = fit(PRICES, INFLOWS, PLANT, model="factors", horizon=2).task
    mean, deviation = task.process.normals(task.process.prices)
    advice = oracle.advise(task, 1, price=-20)
    assert has_note(advice, "no level was given for 'lake'", "250 Mm³")
    assert has_note(advice, "the price is -20", f"{np.exp(mean[0, 0] - 5 * deviation[0, 0]):.5g}")
    (note,) = oracle.advise(task, 1, "50%", price=40, inflow=20).notes
    assert "horizon of 2 periods is too short" in note


def test_under_a_yearly_mean_the_note_says_whose_inflow_a_figure_is():
    gauge = 0 * INFLOWS + 50
    plant = PLANT | {"reservoirs": [PLANT["reservoirs"][0] | {"inflow": {"yearly_mean": "10 m3/s"}}]}
    task = fit(PRICES, gauge, plant, horizon=2, start=DAY).task
    typed, filed = oracle.advise(task, 1, inflow="25 m3/s"), oracle.advise(task, 1, inflows=gauge / 2)
    assert (typed.inflow["lake"], filed.inflow["lake"]) == pytest.approx((25 * 0.6048, 5 * 0.6048))
    assert has_note(typed, "25 m³/s, is taken as the lake's own", "gauge would read 125")
    assert has_note(filed, "25, is taken as the gauge's", "own is 5 m³/s")
