import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import agents
import oracle
from hydrogym import HydrogymError, HydrogymWarning
from hydrogym.data import fit
from hydrogym_cli.main import app

PLANT = """\
timing: inflow_first
reservoirs:
  - {name: lake, capacity: 200 Mm³, inflow: {unit: m³/s}}
  - {name: pond, capacity: 9 Mm³}
waterways:
  - {name: high, from: lake, to: pond, max_flow: 50 m³/s, power: 100 MW, travel_time: 90 min, past_flows: 20 m³/s}
  - {name: low, from: pond, max_flow: 60 m³/s, power: 30 MW, past_flows: [10 MW, 0]}
ramps:
  - {name: fish, waterways: [low], max_rise: 0.5 m³/s an hour, max_fall: 0.25 m³/s/h, cost: 2 EUR/m³}
"""
HOUR = 0.0036  # Mm³ for each m³/s


def write(tmp_path, old="", new="", more=""):
    assert old in PLANT
    (tmp_path / "plant.yaml").write_text(PLANT.replace(old, new) + more, encoding="utf-8")
    return tmp_path / "plant.yaml"


def fitted(tmp_path, old="", new="", step="hour", **options):
    history = {"prices": np.full(400, 40.0), "inflows": np.full(400, 30.0), "first": "2019-01-01", "step": step}
    return fit(system=write(tmp_path, old, new), regimes=1, horizon=4, **history | options).task


@pytest.mark.parametrize(("step", "hours"), [("hour", 1), ("day", 24)])
def test_hours_and_flows_become_the_figures_worked_out_by_hand(tmp_path, step, hours):
    system = fitted(tmp_path, step=step).system
    assert system.travel_time == pytest.approx([1.5 / hours, 0])
    assert system.first_water[1] == pytest.approx(4.5 + 1.5 * 20 * HOUR)  # whatever the step
    assert system.past_flows[1] == pytest.approx([20 * HOUR * hours, 0])
    assert system.ramps.max_change[0, :, 0] == pytest.approx(np.array([0.5, 0.25]) * hours * HOUR * hours)
    assert (system.ramps.names, system.ramps.cost[0]) == (("fish",), 2000)


@pytest.mark.parametrize(
    "text", ["0.5 m³/s", "0.5 m3/s per hour", "12 m³/s a day", "0.25 MW/h", "0.125 m³/s per 15 min"]
)
def test_a_change_may_be_written_in_many_ways(tmp_path, text):
    assert fitted(tmp_path, "0.5 m³/s an hour", text).fingerprint == fitted(tmp_path).fingerprint


def test_a_travel_time_may_have_hours_and_minutes(tmp_path):
    assert fitted(tmp_path, "90 min", "1 h 30 min").fingerprint == fitted(tmp_path).fingerprint


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("past_flows: 20 m³/s", "past_flows: [20 m³/s]", "line 6: .*has 1 of the 2 flows that count by the hour"),
        ("past_flows: 20 m³/s", "past_flows: 200 m³/s", "line 6: .*is above the waterway's max_flow"),
        ("0.5 m³/s an hour", "120 m³/s an hour", "line 9: .*max_rise: has no effect by the hour"),
    ],
)
def test_a_doubtful_figure_gets_a_warning(tmp_path, old, new, message):
    with pytest.warns(HydrogymWarning, match=message):
        fitted(tmp_path, old, new)


def test_a_week_keeps_the_strictest_ramp_of_its_days(tmp_path):
    old, new = "max_rise: 0.5 m³/s an hour, max_fall: 0.25 m³/s/h", "max_fall: 0.25 m³/s/h from 05-01 to 09-30"
    fall = fitted(tmp_path, old, new, step="week", start="2021-04-26").system.ramps.max_change[:, 1, 0]
    assert fall == pytest.approx(0.25 * 168 * HOUR * 168)


def test_a_ramp_that_cannot_bind_at_the_models_step_gets_a_warning(tmp_path):
    with pytest.warns(HydrogymWarning, match=r"line 9: ramps\[0\].max_rise: has no effect by the week") as warned:
        fitted(tmp_path, step="week")
    assert not any("max_fall" in str(warning.message) for warning in warned)  # 0.25 x 168 is below 60


def test_a_ramp_by_the_calendar_does_not_bind_outside_its_span(tmp_path):
    task = fitted(tmp_path, "0.25 m³/s/h", "0.25 m³/s/h from 05-01 to 09-30", step="day", start="2021-04-29")
    fall = task.system.ramps.max_change[:, 1, 0]
    assert (fall[:2] > task.system.max_flow[1]).all()
    assert fall[2:] == pytest.approx(0.25 * 24 * HOUR * 24)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("90 min", "-2 h", r"line 6: waterways\[0\].travel_time: cannot be negative"),
        ("90 min", "2 km", "line 6: .*should be a time such as 1.5 h"),
        ("power: 100 MW", "power: -100 MW", "line 6: .*'high' is a pump"),
        ("power: 30 MW", "power: 30 MW, travel_time: 1", "line 7: .*'low' leaves the system"),
        ("[10 MW, 0]", "[10 MW, 5]", r"line 7: waterways\[1\].past_flows\[1\]: .*a unit such as"),
        ("[low]", "[lo]", "line 9: .*there is no waterway 'lo'"),
        ("0.5 m³/s an hour", "0.5", "line 9: .*should be a change such as 20 m³/s an hour"),
        ("0.5 m³/s an hour", "-1 m³/s an hour", "line 9: .*cannot be negative"),
        ("[low], max_rise: 0.5 m³/s an hour", "[low, high], max_rise: 5 MW/h", "line 9: .*give '5 MW' in m³/s"),
        ("0.5 m³/s an hour", "10 m³/h", "line 9: .*should be a change such as 20 m³/s an hour"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(HydrogymError, match=message):
        fitted(tmp_path, old, new)


@pytest.fixture
def with_data(tmp_path):
    hours, rng = pd.date_range("2020-01-01", "2022-12-31 23:00", freq="h"), np.random.default_rng(0)
    days = np.repeat(rng.normal(0, 5, len(hours) // 24), 24)
    pd.Series(40 + days + hours.hour, hours, name="price").to_csv(tmp_path / "prices.csv", index_label="time")
    flows = pd.Series(rng.uniform(20, 40, len(hours) // 24), hours[::24], name="flow")
    flows.to_csv(tmp_path / "flows.csv", index_label="date")
    data = "data: {prices: prices.csv, inflows: flows.csv}\n"
    model = "model: {step: day, regimes: 1, price_levels: 2, inflow_levels: 2, horizon: 5}\n"
    return lambda old="", new="": write(tmp_path, old, new, data + model)


def test_advice_starts_from_the_flows_that_are_given_and_names_those_that_are_not(with_data):
    plant = with_data("0.5 m³/s an hour, max_fall: 0.25 m³/s/h", "2 m³/s a day, max_fall: 2 m³/s a day")
    run = CliRunner().invoke(app, ["advise", str(plant), "--past-flows", "low=45m3/s,9m3/s", "--json"])
    advice = json.loads(run.stdout)
    assert abs(advice["flows"]["low"] / (24 * HOUR) - 45) <= 2 + 1e-4
    assert [note for note in advice["notes"] if "past flows" in note] == [
        "no past flows were given for 'high', so the file's 1.728 Mm³ stand in. Give --past-flows"
    ]
    assert abs(oracle.advise(plant).flows["low"] / (24 * HOUR) - 20) <= 2 + 1e-4


@pytest.mark.parametrize(("date", "days_left"), [("2022-12-25", 1), ("2022-12-22", 4), ("2022-12-19", 7)])
@pytest.mark.parametrize("days", [2, 9])
def test_in_mid_week_water_arrives_after_its_true_travel_time(with_data, date, days_left, days):
    below = "  - {name: low, from: pond, max_flow: 60 m³/s, power: 30 MW}\n"
    plant = with_data(PLANT[PLANT.index("90 min") :], f"{days} d}}\n{below}")
    advice = oracle.advise(
        plant, date=date, levels={"lake": "100%"}, past_flows={"high": "40 m³/s"}, options={"step": "week"}
    )
    assert advice.flows["high"] > 0
    from_the_past = 40 * 24 * HOUR * min(days, days_left)
    from_today = advice.flows["high"] * max(days_left - days, 0) / days_left
    arrived = advice.expected_levels["pond"] + advice.expected_spill["pond"] + advice.flows["low"] - 4.5
    assert arrived == pytest.approx(from_the_past + from_today)
    assert list(advice.break_even_prices) == ["high", "low"]


def test_the_command_gives_the_hour_and_the_mid_week_flows(with_data, tmp_path):
    plant = str(with_data())
    run = CliRunner().invoke(app, ["advise", plant, "--step", "hour", "--date", "2022-06-01 14:00"])
    assert "For 2022-06-01 14:00 to 2022-06-01 15:00" in run.stdout
    assert "until 2022-06-01 19:00" in run.stdout
    run = CliRunner().invoke(
        app, ["advise", plant, "--step", "week", "--date", "2022-06-01", "--out", str(tmp_path / "a.html")]
    )
    assert run.exit_code == 0
    assert "later" not in run.stdout


def test_past_flows_with_and_without_units_are_refused(with_data):
    run = CliRunner().invoke(app, ["advise", str(with_data()), "--past-flows", "low=12,5m3/s"])
    assert "give a unit to every figure or to none" in run.stderr + str(run.exception)


def test_blocks_share_the_past_flows_and_do_not_go_with_a_ramp(with_data):
    with pytest.raises(HydrogymError, match=r"line 9: ramps\[0\]: does not go with blocks"):
        fit(system=with_data(), blocks=2)
    plant = with_data(PLANT[PLANT.index("ramps") :], "")
    assert fit(system=plant, blocks=2).task.system.first_water[1] == pytest.approx(4.5 + 1.5 * 20 * HOUR)
    advice = oracle.advise(plant, past_flows={"high": "40 m³/s"}, options={"blocks": 2})
    assert advice._solved.task.system.first_water[1] == pytest.approx(4.5 + 1.5 * 40 * HOUR)


def test_in_a_backtest_no_agent_passes_foresight(with_data, tmp_path):
    task = fit(system=with_data(), start="06-01").task
    found = agents.backtest(task, ["even", "mpc", "oracle"], tmp_path / "prices.csv", tmp_path / "flows.csv")
    assert all((earned <= found.foresight + 1e-6).all() for earned in found.earnings.values())
    assert (found.earnings["oracle"] > 0.9 * found.foresight).all()
