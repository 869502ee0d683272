import numpy as np
import pytest
import yaml

import agents
import hydrogym
import oracle
from hydrogym import HydrogymError, HydrogymWarning
from hydrogym.data import fit

PLANT = """\
reservoirs:
  - name: lake
    capacity: 200 Mm³
    inflow: {unit: m³/s}
    max_level: [90 %, 150 Mm³ from 11-15 to 02-28]
    min_level: {value: 20 GWh, from: 06-01, to: 08-31}
    min_level_cost: 30 EUR/MWh
    end_value: [{volume: 25 %, value: 0.02 EUR/m³}]
waterways:
  - name: turbine
    from: lake
    max_flow: 50 m³/s
    energy: 0.5 kWh/m³
    availability: [0 % from 2021-04-01 to 2021-04-06]
    price_factor: 1.1
minimum_flows:
  - {name: fish, waterways: [turbine], min_flow: 8 m³/s from 05-01 to 09-30, cost: 2 kEUR/Mm³}
"""
DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def fitted(tmp_path, text=PLANT, **options):
    (tmp_path / "plant.yaml").write_text(text, encoding="utf-8")
    history = {"prices": np.full(36, 40.0), "inflows": np.full(36, 30.0), "first": "2019-01-01", "step": "month"}
    return fit(system=tmp_path / "plant.yaml", regimes=1, **history | options)


def test_units_and_spans_become_the_figures_worked_out_by_hand(tmp_path):
    result = fitted(tmp_path)
    rules = result.task.system.operating
    assert rules.max_level[1:, 0].tolist() == [150, 150, *[180] * 7, 150, 150, 150]  # from the first of February on
    assert rules.min_level[:, 0].tolist() == [0] * 5 + [20 / 0.5] * 4 + [0] * 4
    assert (rules.min_level_cost[0], rules.end_volume[0, 0], rules.end_value[0, 0]) == (30 * 0.5, 50, 20)
    assert result.task.system.open_flow[:, 0] == pytest.approx(50 * 0.0864 * (DAYS - 6 * (np.arange(12) == 3)))
    assert (rules.price_factor[0, 0], rules.minimum_flows, rules.min_flow_cost[0]) == (1.1, ("fish",), 2)
    assert rules.min_flow[:, 0] == pytest.approx([0] * 4 + list(8 * 0.0864 * DAYS[4:9]) + [0] * 3)
    assert hydrogym.load(yaml.safe_load(result.text)).fingerprint == result.task.fingerprint


def test_a_week_that_a_span_covers_in_part_gets_that_share(tmp_path):
    weeks = {"prices": np.full(120, 40.0), "inflows": np.full(120, 30.0), "step": "week", "start": "2021-04-19"}
    least = fitted(tmp_path, horizon=3, **weeks).task.system.operating.min_flow[:, 0]
    assert least == pytest.approx(8 * 0.0864 * np.array([0, 2, 7]))  # 1 May 2021 is a Saturday


def level_limits(start="2021-01-01", step="month", horizon=12, **limits):
    """The lowest and the highest level at each time after the first, of a lake that holds 100."""
    lake = {"name": "lake", "capacity": "100 Mm3", "min_level": "0 %", "min_level_cost": 1} | limits
    plant = {"reservoirs": [lake], "waterways": [{"name": "t", "from": "lake", "max_flow": "1 m3/s", "power": "1 MW"}]}
    task = fit(np.full(36, 40.0), None, plant, step=step, start=start, horizon=horizon, first="2019-01-01").task
    return task.system.operating.min_level[1:, 0].tolist(), task.system.operating.max_level[1:, 0].tolist()


@pytest.mark.parametrize(
    ("step", "start", "horizon", "times"),
    [
        ("month", "2021-01-01", 12, [3, 4]),  # 1 March and 1 April
        ("week", "2021-02-22", 8, [2, 3, 4, 5, 6]),  # the Mondays from 1 to 29 March
        ("day", "2021-03-01", 30, range(5, 27)),  # from 5 March to the midnight that ends the 25th
        ("hour", "2021-03-25", 48, range(2, 26)),
    ],
)
def test_a_level_rule_holds_at_both_ends_of_every_period_that_it_touches(step, start, horizon, times):
    spans = {"min_level": "60 % from 03-05 to 03-25", "max_level": "70 % from 03-05 to 03-25"}
    lowest, highest = level_limits(start, step, horizon, **spans)
    assert lowest == [60 * (time in times) for time in range(2, horizon + 2)]
    assert highest == [70 if time in times else 100 for time in range(2, horizon + 2)]


def test_the_stricter_of_two_rules_in_a_period_holds_and_of_two_that_contradict_the_nearer():
    assert level_limits(min_level=["60 %", "20 % from 03-01 to 05-25"])[0] == [60, 60, 20, *[60] * 9]
    lowest, highest = level_limits(max_level="30 % from 04-01 to 06-10", min_level="60 % from 06-20 to 08-31")
    assert lowest == [0] * 5 + [60] * 3 + [0] * 4  # 1 July to 1 September
    assert highest == [100] * 2 + [30] * 3 + [100] * 7  # 1 April to 1 June
    with pytest.warns(HydrogymWarning, match="60 on 2021-03-05 is above the highest level, 30"):
        level_limits(max_level="30 % from 03-01 to 04-30", min_level="60 % from 03-05 to 03-25")


def test_an_end_value_beside_the_default_terminal_value_is_owned_up_to(tmp_path, recwarn):
    with pytest.warns(HydrogymWarning, match="line 8: .*paid twice.*terminal_weight"):
        twice = fitted(tmp_path, horizon=1, start="01-01").task
    recwarn.clear()
    once = fitted(tmp_path, PLANT + "terminal_weight: 0\n", horizon=1, start="01-01").task
    assert not any("terminal_weight" in str(each.message) for each in recwarn)
    # Shut, the lake ends January at its highest level of 150. The block pays 50 x 20, and the price 150 x 0.5 x 40.
    assert [agents.evaluate(task, lambda _: [-1]).value for task in (once, twice)] == pytest.approx([1000, 4000])
    assert [any("terminal_weight" in note for note in oracle.advise(t, 1).notes) for t in (once, twice)] == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("09-30", "09-31", "line 17: .*'09-31' is not a day"),
        (" to 09-30", "", "line 17: .*needs its first and last day"),
        ("to 2021-04-06", "to 04-06", "line 14: .*a year on both days or on neither"),
        ("30 EUR/MWh", "30 NOK/MWh", "line 7: .*such as 0.5 EUR/m³"),
        ("20 GWh", "95 GWh", "line 6: .*190 at time 6 is above max_level, 180"),
        ("    min_level_cost: 30 EUR/MWh\n", "", "line 6: .*needs a min_level_cost"),
        ("[90 %,", "[90 %, 80 %,", "line 5: .*only one figure may be without dates"),
        ("8 m³/s", "8 Mm³", "line 17: .*a unit such as 'm³/s'"),
    ],
)
def test_a_mistake_in_a_plants_rules_names_its_line(tmp_path, old, new, message):
    with pytest.raises(HydrogymError, match=message):
        fitted(tmp_path, PLANT.replace(old, new))
