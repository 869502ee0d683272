import numpy as np
import pytest
import yaml

import hydrogym
from hydrogym import HydrogymError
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


def fitted(tmp_path, text=PLANT, **options):
    (tmp_path / "plant.yaml").write_text(text, encoding="utf-8")
    history = {"prices": np.full(36, 40.0), "inflows": np.full(36, 30.0), "first": "2019-01-01", "step": "month"}
    return fit(system=tmp_path / "plant.yaml", regimes=1, **history | options)


def test_units_and_spans_become_the_figures_worked_out_by_hand(tmp_path):
    result = fitted(tmp_path)
    rules = result.task.system.operating
    assert rules.max_level[1:, 0].tolist() == [150, *[180] * 9, 150, 150]  # on the first of February to January
    assert rules.min_level[:, 0].tolist() == [0] * 5 + [20 / 0.5] * 3 + [0] * 5
    assert (rules.min_level_cost[0], rules.end_volume[0, 0], rules.end_value[0, 0]) == (30 * 0.5, 50, 20)
    assert rules.availability[:, 0].tolist() == [1, 1, 1, 24 / 30, *[1] * 8]
    assert (rules.price_factor[0, 0], rules.minimum_flows, rules.min_flow_cost[0]) == (1.1, ("fish",), 2)
    assert rules.min_flow[:, 0] == pytest.approx([0] * 4 + [8 * 0.0036 * 730.5] * 5 + [0] * 3)
    assert hydrogym.load(yaml.safe_load(result.text)).fingerprint == result.task.fingerprint


def test_a_week_that_a_span_covers_in_part_gets_that_share(tmp_path):
    weeks = {"prices": np.full(120, 40.0), "inflows": np.full(120, 30.0), "step": "week", "start": "2021-04-19"}
    least = fitted(tmp_path, horizon=3, **weeks).task.system.operating.min_flow[:, 0]
    assert least == pytest.approx(8 * 0.0864 * np.array([0, 2, 7]))  # 1 May 2021 is a Saturday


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
