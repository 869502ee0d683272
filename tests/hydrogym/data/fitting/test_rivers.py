"""Several rivers in a fitted chain, and how much their years differ."""

import numpy as np
import pandas as pd
import pytest
from histories import PRICE
from scipy.signal import lfilter

import agents
import hydrogym
from hydrogym.data import fit, fit_scenarios
from hydrogym.data.fitting.chains.rivers import persistence
from hydrogym.data.fitting.chains.states import shape_of_chain
from hydrogym.data.fitting.inference import infer

YEARS = 40
PRICES = PRICE[: 52 * YEARS]
WATER = 0.6048  # Mm³ in a week of 1 m³/s
pytestmark = pytest.mark.filterwarnings("ignore:.*far from the data")


def rivers(correlation, lags=(0.6,), seed=0):
    shocks = np.random.default_rng(seed).multivariate_normal(np.zeros(len(correlation)), correlation, len(PRICES))
    anomalies = lfilter([1], [1, *-np.array(lags)], shocks, axis=0)
    return pd.DataFrame(40 * np.exp(0.3 * anomalies / anomalies.std(axis=0)), PRICES.index).add_prefix("r")


def plant(inflows):
    return {
        "reservoirs": [{"name": n, "capacity": "300 Mm3", "inflow": {"unit": "m³/s", "column": n}} for n in inflows],
        "waterways": [{"name": f"{n}-out", "from": n, "max_flow": "80 m3/s", "power": "50 MW"} for n in inflows],
    }


def drawn(task, paths=1500):
    """(periods, paths, rivers), in m³/s."""
    inflow = task.information.draw(paths, np.random.default_rng(1)).tree.inflow[paths:]
    return inflow.reshape(task.stages - 1, paths, -1) / WATER


def from_a_fan(inflows, path):
    year, week = np.divmod(np.arange(len(PRICES)), 52)
    columns = {f"inflow:{name}": inflows[name] for name in inflows}
    pd.DataFrame({"year": year, "week": week, "price": PRICES} | columns).to_csv(path, index=False)
    return fit_scenarios(path, plant(inflows))


OPPOSED = [[1, -0.5, 0.6], [-0.5, 1, 0], [0.6, 0, 1]]


@pytest.mark.parametrize("correlation", [np.eye(4), OPPOSED, [[1, -0.8], [-0.8, 1]]], ids=["apart", "mixed", "opposed"])
@pytest.mark.parametrize("source", ["history", "fan"])
def test_rivers_keep_their_correlations_and_the_spread_of_their_total(tmp_path, correlation, source):
    inflows = rivers(correlation)
    fitted = fit(PRICES, inflows, plant(inflows)) if source == "history" else from_a_fan(inflows, tmp_path / "f.csv")
    model = drawn(fitted.task).reshape(-1, inflows.shape[1])
    np.testing.assert_allclose(np.corrcoef(model.T), inflows.corr(), atol=0.12)
    np.testing.assert_allclose(model.mean(axis=0), inflows.mean(), rtol=0.02)
    np.testing.assert_allclose(model.std(axis=0), inflows.std(), rtol=0.12)
    # Opposed rivers nearly cancel, and a sixth of what is left comes from tails that two patterns lack.
    assert model.sum(axis=1).std() == pytest.approx(inflows.sum(axis=1).std(), rel=0.2)
    row = fitted.comparison.loc["inflow to r1", "correlation with r0"]
    assert row["model"] == pytest.approx(row["history"], abs=0.12)


@pytest.mark.parametrize(("correlation", "states"), [(0.97, 70), (0.5, 140)])
def test_rivers_take_more_states_only_where_they_differ(correlation, states):
    inflows = rivers([[1, correlation], [correlation, 1]])
    chain = fit(PRICES, inflows, plant(inflows), horizon=4).task.process
    assert len(chain.start) == states
    assert shape_of_chain(chain, has_opening_state=False) == (2, 7, 5)


def test_too_many_rivers_for_the_patterns_keep_their_total_and_get_a_warning():
    inflows = rivers(np.eye(9))
    with pytest.warns(hydrogym.HydrogymWarning, match="far from the data in .*correlation with r"):
        task = fit(PRICES, inflows, plant(inflows), horizon=12, regimes=1, price_levels=3).task
    assert drawn(task).sum(axis=2).std() == pytest.approx(inflows.sum(axis=1).std(), rel=0.15)


def test_real_figures_are_taken_as_they_are_and_each_river_is_expected_to_stay_as_it_is():
    inflows = rivers(np.eye(2))
    task = fit(PRICES, inflows, plant(inflows), horizon=4).task
    usual = (task.process.start @ task.process.price[:, 1, 0], *WATER * inflows.median())
    real = np.tile(np.array([[1.1, 1.15, 0.85], [0.9, 0.85, 1.15]]) * usual, (3, 1, 1))
    inferred = infer(task, real, 0)
    np.testing.assert_allclose(inferred.taken[2], real[2], rtol=0.02)
    coming = inferred.belief[2] @ task.process.transition[0] @ task.process.inflow[:, 2]
    assert coming[0, 0] > 1.12 * coming[1, 0]
    assert coming[1, 1] > 1.12 * coming[0, 1]


def test_one_river_says_nothing_of_an_unrelated_one_whose_figure_is_missing():
    inflows = rivers(np.eye(2))
    task = fit(PRICES, inflows, plant(inflows), horizon=4).task
    real = np.full((2, 50, 3), np.nan)
    real[1, :, 1] = WATER * np.linspace(25, 65, 50)
    assert infer(task, real, 0).taken[1, :, 2] == pytest.approx(WATER * inflows["r1"].mean(), rel=0.15)


def test_rivers_without_years_in_common_get_a_warning():
    inflows = rivers(np.eye(2))
    inflows.iloc[:1000, 0] = inflows.iloc[1000:, 1] = np.nan
    with pytest.warns(hydrogym.HydrogymWarning, match="inflow to r1: hardly overlaps the inflow to r0"):
        fit(PRICES, inflows, plant(inflows), horizon=2)


def test_a_chain_of_several_rivers_is_refitted_in_a_backtest():
    inflows = rivers(np.eye(2))[:260]
    task = fit(PRICES[:260], inflows, plant(inflows), regimes=1, price_levels=3, inflow_levels=3).task
    test = agents.backtest(task, ["even", "mpc"], PRICES[:260], inflows, years=[1903], refit="others")
    assert test.earnings["even"][0] < test.earnings["mpc"][0] <= test.foresight[0]


def test_years_differ_as_much_as_in_a_history_whose_dry_spells_outlast_one_autoregression():
    inflows = rivers([[1]], lags=(0.25, 0.25, 0.2, 0.15))
    row = fit(PRICES, inflows, plant(inflows)).comparison.loc[
        "inflow to r0", "spread of yearly totals, % of their mean"
    ]
    assert row["model"] == pytest.approx(row["history"], rel=0.15)


def test_a_river_that_never_varies_does_not_move_the_price():
    inflows = 0 * rivers([[1]]) + 40
    dynamics = fit(PRICES, inflows, plant(inflows), horizon=2).dynamics
    assert (dynamics.inflow_effect, dynamics.passing_inflow_effect) == (0, 0)


def test_chance_alone_seldom_raises_the_persistence():
    runs = lfilter([0.8], [1, -0.6], np.random.default_rng(0).normal(size=(40, 1, 1560)))
    assert np.mean([persistence(run, 52) for run in runs]) == pytest.approx(0.6, abs=0.015)
