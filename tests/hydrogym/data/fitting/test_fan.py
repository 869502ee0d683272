import warnings

import numpy as np
import pandas as pd
import pytest
from histories import INFLOW, PLANT, PRICE

import agents
from hydrogym import HydrogymWarning
from hydrogym.data import fit, fit_scenarios
from hydrogym.data.fitting.diagnostics import REPLICAS, table, warn_where_far_off


def fan_file(path, price, inflow):
    rows = [(year, t, price[year, t], inflow[year, t]) for year, t in np.ndindex(price.shape)]
    pd.DataFrame(rows, columns=["year", "week", "price", "inflow"]).to_csv(path, index=False)
    return path


PRICES, INFLOWS = (series.to_numpy()[: 52 * 30].reshape(30, 52)[:, :26] for series in (PRICE, INFLOW))


def test_the_order_of_the_scenarios_does_not_matter(tmp_path):
    orders = (np.arange(30), np.argsort(PRICES[:, 0]))
    one, other = (fit_scenarios(fan_file(tmp_path / "f.csv", PRICES[o], INFLOWS[o]), PLANT, regimes=2) for o in orders)
    assert one.dynamics.price_persistence == pytest.approx(other.dynamics.price_persistence, abs=1e-6)
    np.testing.assert_allclose(one.dynamics.regime_transition, other.dynamics.regime_transition, atol=1e-6)


@pytest.mark.parametrize("lowest", [0.01, -5])
def test_prices_that_collapse_in_floods_keep_their_spread_and_their_correlation(tmp_path, lowest):
    price = np.where(np.quantile(INFLOWS, 0.95, axis=0) < INFLOWS, lowest, PRICES)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*far from the data.*(deviation|with the price)")
        table = fit_scenarios(fan_file(tmp_path / "f.csv", price, INFLOWS), PLANT).comparison
    for row in (
        ("price", "standard deviation around each time's mean"),
        ("inflow to lake", "correlation with the price"),
    ):
        assert table.loc[row, "model"] == pytest.approx(table.loc[row, "history"], rel=0.1)


def test_a_fit_warns_where_its_table_is_far_off_and_only_there():
    with pytest.warns(HydrogymWarning, match="far from the data in price, standard deviation"):
        fit(PRICE[:500] * np.resize([0.3, 1.7], 500), INFLOW[:500], PLANT, price_levels=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", HydrogymWarning)
        fit(PRICE[:1000], INFLOW[:1000], PLANT)


@pytest.mark.parametrize(("years", "far"), [(5, False), (100, True)])
def test_a_spread_of_yearly_totals_that_is_30_percent_off_warns_unless_chance_explains_it(years, far, recwarn):
    runs = 7 * np.random.default_rng(0).normal(size=(REPLICAS, years)).std(axis=1, ddof=1)
    warn_where_far_off(table({("price", "spread of yearly totals"): pd.Series([10, *runs])}))
    assert bool(recwarn) == far


def test_a_chain_from_a_table_can_be_backtested(tmp_path):
    task = fit_scenarios(fan_file(tmp_path / "f.csv", PRICES, INFLOWS), PLANT, start="1950-01-02").task
    test = agents.backtest(task, ["hold"], PRICE, INFLOW, years=[1950])
    assert test.levels["hold"][0, 1, 0] == pytest.approx(250 + 0.6048 * INFLOW["1950-01-02"])
