import numpy as np
import pandas as pd
import pytest
import yaml
from histories import INFLOW, PLANT, PRICE, SPREAD
from random_tasks import one_dam

import agents
import hydrogym
import oracle
from hydrogym import HydrogymError
from hydrogym.data import fit, fit_scenarios
from hydrogym.model.process import marginals


@pytest.fixture(scope="module")
def fitted():
    return fit(PRICE, INFLOW, PLANT, years="1900-2009")


def test_fitting_recovers_the_parameters_of_a_known_model(fitted):
    d = fitted.dynamics
    assert (d.inflow_persistence, d.price_persistence) == pytest.approx((0.6, 0.5), abs=0.03)
    assert d.inflow_effect * SPREAD == pytest.approx(-0.04, abs=0.004)
    assert np.diff(d.regime_drift) * SPREAD == pytest.approx([0.15], abs=0.01)
    assert d.regime_noise * SPREAD == pytest.approx([0.05, 0.05], abs=0.006)
    assert np.diag(d.regime_transition) == pytest.approx([0.9, 0.95], abs=0.02)
    process = fitted.task.process
    mean_inflow = (marginals(process)[:, 1:] * process.inflow[:, :, 0]).sum(axis=0)
    assert mean_inflow[[26, 51]] == pytest.approx(0.6048 * 50 * np.exp(0.125 + np.array([0.7, -0.7])), rel=0.07)
    np.testing.assert_allclose(fitted.comparison["model"], fitted.comparison["history"], rtol=0.2)


def test_the_written_file_is_the_fitted_task_and_is_never_replaced_unasked(fitted, tmp_path):
    fitted.save(tmp_path / "t.yaml")
    again = hydrogym.load(tmp_path / "t.yaml")
    assert (again.fingerprint, again.history) == (fitted.task.fingerprint, fitted.task.history)
    with pytest.raises(HydrogymError, match="--force"):
        fitted.save(tmp_path / "t.yaml")


def test_nameplate_figures_become_water_and_energy():
    plant = {
        "reservoirs": [
            {
                "name": "top",
                "capacity": "150 GWh",
                "initial": "20 %",
                "inflow": {"column": "a", "yearly_mean": "300 GWh"},
            },
            {"name": "low", "capacity": "40 Mm³", "inflow": {"column": "b", "unit": "cfs", "scale": 0.5}},
        ],
        "waterways": [
            {"name": "high", "from": "top", "to": "low", "power": "36 MW", "max_flow": "10 m³/s"},
            {"name": "tail", "from": "low", "power": "90 MW", "energy": "0.5 kWh/m³"},
            {"name": "gate", "from": "low", "max_flow": "5 m3/s", "energy": 0},
            {"name": "pump", "from": "low", "to": "top", "power": "-45 MW", "max_flow": "10 m³/s"},
        ],
    }
    task = fit(PRICE[:600], pd.DataFrame({"a": INFLOW, "b": 2 * INFLOW})[:1000], plant, regimes=1).task
    assert task.system.energy == pytest.approx([1, 0.5, 0, -1.25])  # 36 MW at 36,000 m³ an hour is 1 kWh/m³
    assert task.system.max_flow == pytest.approx(0.6048 * np.array([10, 50, 5, 10]))
    assert (*task.system.capacity, *task.system.initial) == pytest.approx((150 / 1.5, 40, 20, 20))
    yearly = np.einsum("st,stn->n", marginals(task.process)[:, 1:], task.process.inflow)
    assert yearly == pytest.approx([300 / 1.5, 0.5 * 2 * INFLOW[:1000].mean() * 0.028317 * 0.6048 * 52], rel=0.02)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("500 Mm3", "500", "capacity: should be a number .* a unit"),
        ("500 Mm3", "1,500 Mm3", "capacity: should be a number"),
        ("100 m3/s", "100 Mm3", "max_flow: should be a number .* 'm³/s'"),
        ("power: 180 MW", "", "needs two of max_flow, power and energy"),
        ("unit:", "column:", "needs the `unit`"),
    ],
)
def test_a_mistake_in_the_plant_file_says_where(tmp_path, old, new, message):
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(PLANT).replace(old, new), encoding="utf-8")
    with pytest.raises(HydrogymError, match=rf"p.yaml, line \d+: .*{message}"):
        fit(PRICE, INFLOW, tmp_path / "p.yaml")


@pytest.mark.filterwarnings("ignore:.*less than a year")
@pytest.mark.parametrize("step", ["hour", "day", "week", "month"])
@pytest.mark.parametrize("timing", ["decide_first", "inflow_first"])
def test_arrays_with_negative_prices_and_dry_spells_fit_at_every_step(step, timing):
    price, inflow = PRICE.to_numpy()[:600] - 35, np.maximum(INFLOW.to_numpy()[:600] - 40, 0)
    task = fit(price, inflow, PLANT | {"timing": timing}, step=step, horizon=9, regimes=1, first="2001-01-01").task
    assert task.process.price.min() < 0 <= task.process.inflow.min()
    assert oracle.solve(task, "markov").gap < 0.01


def test_constant_series_fit_as_constants():
    task = fit(0 * PRICE[:200] + 30, 0 * INFLOW[:200], PLANT).task
    np.testing.assert_allclose(task.process.price, 30, rtol=1e-4)
    np.testing.assert_allclose(task.process.inflow, 0, atol=1e-6)


def test_a_backtest_earns_real_prices_stays_under_foresight_and_tells_fitted_years(fitted):
    test = agents.backtest(fitted.task, ["hold", "max", "mpc", "oracle"], PRICE, INFLOW, years="2009-2011")
    assert (test.years, test.fitted) == ([2009, 2010, 2011], [True, False, False])
    assert all((earned <= test.foresight + 1e-6).all() for earned in test.earnings.values())
    assert (test.earnings["oracle"] > 0.9 * test.foresight).all()
    weeks, volume, money = pd.date_range("2010-01-04", periods=52, freq="7D"), 250, 0
    for week in weeks:
        flow = min(volume, 60.48)
        volume, money = min(volume - flow + 0.6048 * INFLOW[week], 500), money + 0.5 * flow * PRICE[week]
    assert test.earnings["max"][1] == pytest.approx(money + 0.5 * volume * PRICE[weeks[-1]])


def test_agents_in_a_backtest_are_told_nothing_of_the_future(fitted):
    class Recorder(hydrogym.Policy):
        def __call__(self, knowledge):
            shown.append([knowledge.observation(), *knowledge.forecast()])
            return knowledge.volume / 10

    shown, later = [], PRICE.index >= pd.Timestamp("2010-01-04") + pd.Timedelta(weeks=20)
    for factor in (1, 3):
        change = np.where(later, factor, 1)
        agents.backtest(fitted.task, {"spy": Recorder()}, PRICE * change, INFLOW * change, years=[2010])
    np.testing.assert_equal(shown[:21], shown[52:73])  # week 21 is the first to differ, and is seen at time 22
    assert not np.array_equal(shown[21][0], shown[73][0])


def test_a_fan_becomes_a_chain_with_its_means_and_without_its_foresight(tmp_path):
    price, inflow = (
        PRICE.to_numpy()[: 52 * 40].reshape(40, 52)[:, :13],
        INFLOW.to_numpy()[: 52 * 40].reshape(40, 52)[:, :13] / 10,
    )
    rows = [(year, t, price[year, t], inflow[year, t]) for year in range(40) for t in range(13)]
    pd.DataFrame(rows, columns=["year", "week", "price", "inflow"]).to_csv(tmp_path / "fan.csv", index=False)
    (tmp_path / "fan.yaml").write_text(yaml.safe_dump(one_dam(0) | {"process": {"file": "fan.csv"}}), encoding="utf-8")
    chain, fan = fit_scenarios(tmp_path / "fan.yaml").task, hydrogym.load(tmp_path / "fan.yaml")
    np.testing.assert_allclose(
        (marginals(chain.process) * chain.process.price[:, :, 0]).sum(axis=0), price.mean(axis=0), rtol=0.02
    )
    assert oracle.solve(chain).upper_bound == pytest.approx(oracle.solve(fan).value, rel=0.03)
    assert fan.cautions()
    assert chain.process.transition.max() < 0.9
    by_plant = fit_scenarios(tmp_path / "fan.csv", PLANT).task
    np.testing.assert_allclose(by_plant.process.inflow, 0.6048 * chain.process.inflow, rtol=1e-3, atol=1e-4)
