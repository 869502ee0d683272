"""Plants that a task could flatter or wrong: ponds in blocks, pumps, stations in a row, and missing gates."""

import warnings

import numpy as np
import pandas as pd
import pytest
from plants import DAY, PRICE, RIVER, TURBINE, has_note, plant, with_files
from typer.testing import CliRunner

import agents
import oracle
from hydrogym import HydrogymWarning
from hydrogym.data import fit
from hydrogym_cli.main import app

HOURS = pd.date_range("2022-01-03", periods=168 * 60, freq="h")
DAY_AND_NIGHT = pd.Series(np.where(HOURS.hour < 12, 25.0, 75.0), HOURS, name=PRICE.name)
PUMP = {"name": "pump", "from": "pond", "to": "lake", "max_flow": "90 m3/s", "energy": "-1.25 kWh/m3"}


def in_two_blocks(spec, river=45):
    return fit(DAY_AND_NIGHT, None if river is None else 0 * RIVER + river, spec, blocks=2, horizon=2).task


def mean_price_earned(task, turbine=0):
    """Of all that the turbine's dear block passes."""
    return 50 * task.system.operating.price_factor[0, 2 * turbine]


@pytest.mark.parametrize(("pond", "price"), [(0, 50), (45 * DAY / 4, 62.5)])
def test_a_pond_moves_only_the_water_that_it_can_hold(pond, price):
    """Half a day of the river would hold all of the night's water back. A quarter of a day holds half of it."""
    with pytest.warns(HydrogymWarning, match="a week is too long a step for the blocks of 'lake'"):
        task = in_two_blocks(plant(pond, lake={"initial": "0 %"}, terminal_weight=0))
    assert oracle.solve(task).value == pytest.approx(2 * 7 * 45 * DAY * price, rel=0.01)


def test_a_lake_and_the_pond_that_it_feeds_keep_their_blocks():
    spec = plant(waterways=[TURBINE | {"to": "pond"}, TURBINE | {"name": "tail", "from": "pond"}])
    spec["reservoirs"].append({"name": "pond", "capacity": "0 Mm3"})
    task = in_two_blocks(spec)
    assert [mean_price_earned(task, 0), mean_price_earned(task, 1)] == pytest.approx([75, 75])


def pumped_store(capacity, pump=PUMP):
    lakes = [{"name": name, "capacity": f"{capacity} Mm3"} for name in ("lake", "pond")]
    return {"reservoirs": lakes, "waterways": [TURBINE | {"to": "pond"}, pump]}


def test_a_daily_pumped_store_is_told_that_a_week_is_too_long():
    """90 m³/s fill 1.944 Mm³ in six hours."""
    with pytest.warns(HydrogymWarning, match="too long a step for 'lake'.* in 12 hours.*understated"):
        task = in_two_blocks(pumped_store(1.944), None)
    assert has_note(oracle.advise(task, 1), "at most one cycle a week")
    assert not has_note(oracle.advise(in_two_blocks(pumped_store(100), None), 1), "cycle")


def test_with_blocks_the_threshold_is_an_hours_price(tmp_path):
    """Water is kept for the end, where it is worth 50. The turbine gets 80% of an hour's price."""
    path = with_files(tmp_path, plant(turbine={"price_factor": 0.8}), {"blocks": 2}, prices=DAY_AND_NIGHT)
    advice = oracle.advise(path, date="2023-01-02", levels="50%", horizon=2)
    assert advice.water_values["lake"] == pytest.approx(50)
    assert advice.break_even_prices == pytest.approx({"turbine-1": 62.5, "turbine-2": 62.5})
    shown = CliRunner().invoke(app, ["advise", str(path), "--date", "2023-01-02", "--horizon", "2"]).stdout
    assert shown.count("above 62.5") == 2


def in_a_row(lower="50 MW", **keys):
    lakes = [{"name": "lake", "capacity": "250 GWh", "initial": "100 %"}, {"name": "pond", "capacity": "10 GWh"}]
    lakes[1]["initial"] = "0 %"
    upper = {"name": "upper", "from": "lake", "to": "pond", "power": "150 MW"}
    spec = {"reservoirs": lakes, "waterways": [upper, {"name": "lower", "from": "pond", "power": lower}]}
    with pytest.warns(HydrogymWarning, match="stations in a row have `power` alone"):
        return fit(PRICE, None, spec | {"timing": "inflow_first"} | keys, regimes=1, horizon=20).task


@pytest.mark.parametrize("lower", ["50 MW", "150 MW"])
@pytest.mark.parametrize("weight", [0, 1])
def test_a_lake_of_250_gwh_yields_250_gwh_through_two_stations(lower, weight):
    assert oracle.solve(in_a_row(lower, terminal_weight=weight)).value == pytest.approx(250 * 50)


def test_stations_in_a_row_keep_their_power_and_each_lake_its_own_gwh():
    least = [{"waterways": ["lower"], "min_flow": "10 MW", "cost": "99 EUR/MWh"}]
    task = in_a_row(terminal_weight=0, minimum_flows=least)
    system = task.system
    assert system.max_flow * system.energy == pytest.approx([0.15 * 168, 0.05 * 168])
    assert system.operating.min_flow[0, 0] * system.energy[1] == pytest.approx(0.01 * 168)
    assert system.capacity * system.stored_energy == pytest.approx([250, 10])
    assert oracle.advise(task, 1, {"lake": "125 GWh", "pond": "5 GWh"}).levels == pytest.approx(
        dict(zip(system.reservoirs, system.capacity / 2, strict=True))
    )


def test_spill_that_misses_the_lower_lake_is_named():
    """The upper turbine passes 10 of 40 m³/s."""
    ways = [TURBINE | {"to": "pond", "max_flow": "10 m3/s"}, TURBINE | {"name": "tail", "from": "pond"}]
    spec = plant(0, waterways=ways)
    spec["reservoirs"].append({"name": "pond", "capacity": "400 Mm3"})
    with pytest.warns(HydrogymWarning, match="at least 75% of the water of 'lake' spills.*add a gate"):
        task = fit(PRICE, RIVER, spec, horizon=2).task
    assert has_note(agents.backtest(task, ["max"], PRICE, RIVER, years=[2022]), "without reaching 'pond'")
    ways.append({"name": "gate", "from": "lake", "to": "pond", "max_flow": "500 m3/s", "energy": 0})
    assert not has_note(oracle.advise(fit(PRICE, RIVER, spec, horizon=2).task, 1), "spills")


@pytest.mark.parametrize(("energy", "is_free"), [(-0.9, True), (0, True), (-1, False), (-1.25, False)])
def test_a_pump_that_takes_less_than_its_turbine_gives_is_named(energy, is_free):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        task = fit(PRICE, None, pumped_store(100, PUMP | {"energy": f"{energy} kWh/m3"}), horizon=2).task
    assert any("'pump' takes less energy" in str(each.message) for each in caught) == is_free
    assert has_note(oracle.advise(task, 1), "earns money for ever") == is_free


@pytest.mark.parametrize(("price", "both"), [(-20, True), (20, False)])
def test_advice_says_when_a_pump_and_its_turbine_would_run_at_once(price, both):
    """At a negative price each unit that goes round earns 0.25 x 20, and the full lake has no room to keep it."""
    spec = pumped_store(500) | {"terminal_weight": 0}
    spec["reservoirs"][0]["spill_cost"] = 100
    advice = oracle.advise(fit(0 * PRICE + price, None, spec, horizon=1).task, 1, {"lake": "100%", "pond": "50%"})
    assert advice.flows == pytest.approx({"turbine": 90 * 7 * DAY, "pump": 90 * 7 * DAY * both})
    assert has_note(advice, "100% and 100% of the same hours", "at once", "shared_limits") == both


@pytest.mark.parametrize(("keys", "is_named"), [({}, True), ({"min_level": "512 m", "min_level_cost": 999}, False)])
def test_a_lake_that_may_fall_below_its_level_curve_is_named(keys, is_named):
    curve = {"level_curve": [["512 m", "100 Mm3"], ["520 m", "400 Mm3"]]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HydrogymWarning)
        task = fit(PRICE, RIVER, plant(lake=curve | keys), horizon=2).task
    assert has_note(oracle.advise(task, 1), "below its level_curve", "512 m and 100 Mm³") == is_named
