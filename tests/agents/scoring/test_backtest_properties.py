"""What must hold for any plant on any history."""

import numpy as np
import pandas as pd
import pytest

import agents
import oracle
from hydrogym.data import fit
from hydrogym.data.periods import Periods

DAYS = pd.date_range("2017-01-01", "2021-06-30")
AGENTS = ["random", "max", "even", "mpc", "oracle"]


def histories(rng):
    wet = pd.Series(rng.normal(size=len(DAYS))).ewm(alpha=0.03).mean().to_numpy() * 4
    dear = pd.Series(rng.normal(size=len(DAYS))).ewm(alpha=0.05).mean().to_numpy() * 2
    price = 45 * np.exp(dear - 0.3 * wet + 0.1 * rng.normal(size=len(DAYS))) - rng.choice([0, 30])
    return pd.Series(price, DAYS), pd.Series(30 * np.exp(wet - 0.5 * np.cos(DAYS.day_of_year / 58.1)), DAYS)


def random_plant(rng, energy, in_energy=False, cascade=False):
    """With `in_energy` it is the same plant in GWh and MW. A unit of water yields `energy` kWh a m³."""

    def amount(size):
        return f"{size * energy} GWh" if in_energy else f"{size} Mm3"

    def rate(flow):
        return f"{3.6 * flow * energy} MW" if in_energy else f"{flow} m3/s"

    capacity, most = float(rng.choice([2, 60, 500])), float(rng.choice([35, 80]))
    lake = {"name": "lake", "capacity": amount(capacity), "inflow": {"yearly_mean": amount(900)}}
    turbine = {"name": "turbine", "from": "lake", "power": f"{3.6 * most * energy} MW"}
    turbine |= {} if in_energy else {"max_flow": rate(most)}
    plant = {"reservoirs": [lake], "waterways": [turbine], "settlement": str(rng.choice(["next", "spot"]))}
    if rng.random() < 0.6:
        plant["timing"] = str(rng.choice(["decide_first", "inflow_first"]))
    if rng.random() < 0.5:
        lake |= {"min_level": f"{amount(0.4 * capacity)} from 02-10 to 03-05", "min_level_cost": "20 EUR/MWh"}
        lake |= {"max_level": "80 % from 01-20 to 02-20"}
    if rng.random() < 0.5:
        plant["minimum_flows"] = [{"waterways": ["turbine"], "min_flow": rate(6), "cost": "90 EUR/MWh"}]
        turbine["availability"] = "50 % from 02-12 to 02-20"
    if cascade:
        turbine["to"] = "pond"
        plant["reservoirs"].append({"name": "pond", "capacity": amount(rng.choice([1, 90]))})
        plant["waterways"].append(turbine | {"name": "tail", "from": "pond", "to": None})
        plant["shared_limits"] = [{"waterways": ["turbine", "tail"], "max_flow": rate(1.5 * most)}]
    return plant


def options_of(seed):
    shape = {"model": "factors"} if seed % 4 == 3 else {"price_levels": 3, "inflow_levels": 3, "regimes": 1 + seed % 2}
    return {"step": ("month", "week", "day")[seed % 3], "horizon": 3, "start": "02-01"} | shape


def solved(task):
    return oracle.solve(task, resolution=1) if not task.unrolls else None


@pytest.mark.parametrize("seed", range(5))
def test_a_plant_in_water_and_the_same_plant_in_energy_earn_the_same(seed):
    files, energy, earned = histories(np.random.default_rng(seed)), 0.25 * (1 + seed), []
    for in_energy in (False, True):
        task = fit(*files, random_plant(np.random.default_rng(seed), energy, in_energy), **options_of(seed)).task
        test = agents.backtest(task, ["max", "even", "mpc", "oracle"], *files, solution=solved(task))
        earned.append(np.array([test.foresight, *test.earnings.values()]))
    np.testing.assert_allclose(earned[0][:2], earned[1][:2], rtol=1e-5)  # which use no model
    np.testing.assert_allclose(earned[0], earned[1], rtol=1e-3, atol=1e-3 * earned[0].max())


@pytest.mark.parametrize("seed", range(8))
def test_no_agent_passes_perfect_foresight_and_later_data_changes_no_decision(seed):
    rng = np.random.default_rng([20, seed])
    (price, inflow), options = histories(rng), options_of(seed)
    task = fit(price, inflow, random_plant(rng, 0.8, cascade=seed % 5 == 0), **options).task
    times = Periods.of(task).in_year(2020).edges
    # The period before the change is a gap, which must not be filled from what comes after it.
    gap = (times[1] <= DAYS) & (times[2] > DAYS)
    price, inflow, solution, runs = price[~gap], inflow[~gap], solved(task), []
    for factor in (1, 2.5):
        files = [series * np.where(series.index >= times[2], factor, 1) for series in (price, inflow)]
        runs.append(test := agents.backtest(task, AGENTS, *files, years="2019-2020", solution=solution))
        for earned in test.earnings.values():
            assert (earned <= test.foresight + 1e-7 * np.abs(test.foresight)).all()
    for name in AGENTS:
        before, after = (test.levels[name] for test in runs)
        np.testing.assert_allclose(before[0], after[0], atol=1e-6 * before.max())
        np.testing.assert_allclose(before[1, :3], after[1, :3], atol=1e-6 * before.max())
    assert runs[0].foresight[1] != runs[1].foresight[1]
