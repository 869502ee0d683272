import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.signal import lfilter

import agents
import hydrogym
import oracle
from hydrogym.data import fit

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
# As in the model, the price feels the mean of the rivers, and goes on feeling it.
FAST = persistent(0.15 * SHOCKS[:, 3] - 0.08 * WET.mean(axis=1), 0.4)
PRICE = pd.Series(40 * np.exp(0.2 * persistent(SHOCKS[:, 2], 0.98) + FAST), WEEKS)


@pytest.fixture(scope="module")
def fitted():
    return fit(PRICE, INFLOW, PLANT, model="factors", horizon=12)


def test_fitting_recovers_both_price_factors_and_the_rivers_correlation(fitted):
    assert fitted.dynamics.price_persistence == pytest.approx([0.98, 0.4], abs=0.1)
    assert fitted.dynamics.price_persistence[0] == pytest.approx(0.98, abs=0.025)
    assert fitted.dynamics.river_correlation[0, 1] == pytest.approx(0.6, abs=0.07)
    table = fitted.comparison
    assert ((table["history"] - table["model"]).abs() <= 0.15 * table["history"].abs() + 0.06).all()
    assert ("inflow to west", "correlation with east") in table.index
    assert hydrogym.load(yaml.safe_load(fitted.text)).fingerprint == fitted.task.fingerprint


def test_the_fitted_task_has_the_effect_of_wetness_on_price_both_at_once_and_later(fitted):
    def effects(price, inflow):
        """Least squares for the log price on this week's wetness and last week's, and on the last prices."""
        price, wet = np.log(price), np.log(inflow).mean(axis=-1)
        terms = np.stack([wet[2:], wet[1:-1], price[1:-1], price[:-2], price[2:] ** 0], axis=-1).reshape(-1, 5)
        figures, (squares,), *_ = np.linalg.lstsq(terms, price[2:].ravel())
        return figures[:2], np.sqrt(squares / len(terms) * np.linalg.inv(terms.T @ terms).diagonal()[:2])

    process = fitted.task.process
    z = fitted.task.information.draw(4000, np.random.default_rng(0)).belief.reshape(13, 4000, -1)
    price, inflow = (np.array([part.at(t, z[t]) for t in range(1, 13)]) for part in (process.prices, process.inflows))
    history, stderr = effects(PRICE.to_numpy(), INFLOW.to_numpy())
    assert (np.abs(effects(price[..., 0], inflow)[0] - history) <= 3 * stderr).all()


@pytest.mark.parametrize("seed", [0, 10])
def test_rivers_that_are_nearly_alike_fit_though_their_records_start_years_apart(seed):
    names, shocks = ["a", "b", "c"], np.random.default_rng(seed).normal(size=(520, 4))
    wet = persistent(0.995 * shocks[:, :1] + 0.1 * shocks[:, 1:], 0.6)
    wet[np.arange(520)[:, None] < [0, 104, 208]] = np.nan
    plant = {
        "reservoirs": [PLANT["reservoirs"][0] | {"name": name} for name in names],
        "waterways": [PLANT["waterways"][0] | {"name": f"{name} plant", "from": name} for name in names],
    }
    inflow = pd.DataFrame(30 * np.exp(0.4 * wet), WEEKS[:520], names)
    dynamics = fit(PRICE[:520], inflow, plant, model="factors", horizon=4).dynamics
    assert np.linalg.eigvalsh(dynamics.noise).min() >= 0
    assert dynamics.river_correlation.min() > 0.9  # each river's seasons are fitted to its own years, and so differ
    lagged = (dynamics.transition @ dynamics.covariance).diagonal() / dynamics.covariance.diagonal()
    assert lagged[2:] == pytest.approx(0.6, abs=0.14)  # three standard errors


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
