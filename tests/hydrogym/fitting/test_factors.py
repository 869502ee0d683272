import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.signal import lfilter

import agents
import hydrogym
import oracle
from hydrogym.data import fit
from hydrogym.fitting.diagnostics import REPLICAS

WEEKS = pd.date_range("1990-01-01", periods=52 * 30, freq="W-MON")
PLANT = {
    "reservoirs": [{"name": name, "capacity": "200 Mm³", "inflow": {"unit": "m³/s"}} for name in ("east", "west")],
    "waterways": [
        {"name": f"{n} plant", "from": n, "max_flow": "60 m³/s", "power": "100 MW"} for n in ("east", "west")
    ],
}


def persistent(shocks, persistence):
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)


SHOCKS = np.random.default_rng(0).normal(size=(len(WEEKS), 4))
WET = persistent(SHOCKS[:, :2] @ [[1, 0.6], [0, 0.8]], 0.6)
INFLOW = pd.DataFrame(30 * np.exp(0.4 * WET), WEEKS, ["east", "west"])
PRICE = pd.Series(
    40 * np.exp(0.25 * persistent(SHOCKS[:, 2], 0.98) + 0.15 * persistent(SHOCKS[:, 3], 0.4) - 0.05 * WET[:, 0]), WEEKS
)


@pytest.fixture(scope="module")
def fitted():
    return fit(PRICE, INFLOW, PLANT, model="factors", horizon=12)


def test_fitting_recovers_both_price_factors_and_the_rivers_correlation(fitted):
    assert fitted.dynamics.price_persistence == pytest.approx([0.98, 0.4], abs=0.1)
    assert fitted.dynamics.price_persistence[0] == pytest.approx(0.98, abs=0.025)
    assert fitted.dynamics.river_correlation[0, 1] == pytest.approx(0.6, abs=0.07)
    table = fitted.comparison
    spread_of_runs = table["stderr"] * np.sqrt(REPLICAS)  # history is one run of the same model
    assert ((table["history"] - table["model"]).abs() <= 3 * spread_of_runs).all()
    assert ("inflow to west", "correlation with east") in table.index
    assert hydrogym.load(yaml.safe_load(fitted.text)).fingerprint == fitted.task.fingerprint


def test_in_a_backtest_the_filter_reads_the_real_figures_and_nothing_of_the_future(fitted):
    class Recorder(hydrogym.Policy):
        def __call__(self, knowledge):
            seen = fitted.task.information.seen.at(knowledge.time - 1, knowledge.belief)
            np.testing.assert_allclose(seen, np.hstack([knowledge.price[:, :1], np.nan_to_num(knowledge.inflow)]))
            beliefs.append(knowledge.belief)
            return knowledge.volume / 10

    beliefs, solution = [], oracle.solve(fitted.task, resolution=1)
    for factor in (1, 3):
        change = np.where(pd.Timestamp("2010-01-04") + pd.Timedelta(weeks=5) <= WEEKS, factor, 1)
        test = agents.backtest(
            fitted.task,
            {"spy": Recorder(), "oracle": "oracle"},
            PRICE * change,
            INFLOW,
            years=[2010],
            solution=solution,
        )
        assert max(test.earnings.values()) <= test.foresight
    np.testing.assert_equal(beliefs[:6], beliefs[12:18])
    assert not np.array_equal(beliefs[6], beliefs[18])


@pytest.mark.parametrize("step", ["hour", "month"])
@pytest.mark.parametrize("kind", ["awkward", "constant", "no river"])
def test_negative_prices_dry_spells_twin_rivers_and_constants_fit(step, kind):
    price, river = 5 + 10 * SHOCKS[:200, 0], (30 * SHOCKS[:200, 1]).clip(0)
    if kind == "constant":
        price, river = 0 * price + 5, 0 * river + 12
    plant, inflow = PLANT, np.column_stack([river, river])
    if kind == "no river":
        plant, inflow = PLANT | {"reservoirs": [{"name": n, "capacity": "200 Mm³"} for n in ("east", "west")]}, None
    process = fit(price, inflow, plant, model="factors", step=step, first="2001-01-01", horizon=12).task.process
    assert process.price.mean() == pytest.approx(price.mean(), abs=1)
    assert process.inflow.min() >= 0
    hours = {"hour": 1, "month": 730.5}[step]
    assert process.inflow.mean() == pytest.approx(river.mean() * 0.0036 * hours * (inflow is not None), rel=0.1)


def test_the_norwegian_years_differ_as_much_as_historys():
    task = hydrogym.load("nordic-continuous")
    years = task.information.draw(7 * 400, np.random.default_rng(0)).paid_price.reshape(52, 400, 7).mean(axis=0)
    assert 0.75 * 0.28 <= (years.std(axis=1, ddof=1) / years.mean(axis=1)).mean() <= 1.25 * 0.28
