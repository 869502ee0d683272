import warnings

import numpy as np
import pandas as pd
import pytest
import yaml

import agents
import hydrogym
import oracle
from hydrogym import HydrogymError, HydrogymWarning
from hydrogym.data import fit
from hydrogym.task.writing import plain_task

MONTHS = pd.date_range("2020-01-01", periods=37, freq="MS")
PRICE, WATER = pd.Series(50.0, MONTHS), pd.Series(np.linspace(100, 800, 37), MONTHS)
CURVE = [["600 m", "0 Mm³"], ["610 m", "200 Mm³"], ["620 m", "900 Mm³"]]
HEIGHT = pd.Series(np.interp(WATER, [0, 200, 900], [600, 610, 620]), MONTHS)
TURBINE = {"name": "turbine", "from": "Orrin", "max_flow": "40 m³/s", "energy": "2 kWh/m³"}


def task_of(inflows=None, **lake):
    plant = {"reservoirs": [{"name": "Orrin", "capacity": "900 Mm³"} | lake], "waterways": [TURBINE]}
    return fit(PRICE, inflows, plant, step="month", price_levels=1).task


PLAIN, CURVED = task_of(), task_of(level_curve=CURVE)


def read(tmp_path, header, figures, task=CURVED, row="{}", **options):
    rows = "".join(f"{time:%Y-%m-%d};{row.format(figure)}\n" for time, figure in figures.items())
    (tmp_path / "l.csv").write_text(f"{header}\n{rows}", encoding="utf-8")
    test = agents.backtest(task, [], PRICE, years=[2021], levels=tmp_path / "l.csv", **options)
    return test.levels["operator"][0, :, 0]


@pytest.mark.parametrize(
    ("header", "figures"),
    [
        ("date;x", WATER),
        ("date;Storage (Orrin)", WATER),
        ("date;Storage (daily mean)", WATER),
        ("date;Inhalt [Mio. m³]", WATER),
        ("date;Volum (mill. m3)", WATER),
        ("date;Volume (10⁶ m³)", WATER),
        ("date;Volumen (1000 m3)", 1e3 * WATER),
        ("date;Storage (1,000 acre-feet)", WATER / 1.23348),
        ("date;storage_af", WATER / 1.23348e-3),
        ("date;Storage in ML", 1e3 * WATER),
        ("date;Storage\n;MAF", WATER / 1233.48),
        ("Storage in thousands of acre-feet\ndate;Orrin", WATER / 1.23348),
        ("date;fylling_TWh", WATER / 500),
        ("date;Füllgrad", WATER / 9),
        ("date;Füllgrad", WATER / 900),
        ("date;Filling (%)", WATER / 900),
        ("date;Taux de remplissage (%)", WATER / 9),
        ("date;Vannstand (moh.)", HEIGHT),
        ("date;Pegel [m ü. M.]", HEIGHT),
        ("date;Cota", HEIGHT),
        ("date;Elevation (ft)", HEIGHT / 0.3048),
        ("date;Level (m a.s.l.)", HEIGHT),
    ],
)
def test_levels_in_any_unit_give_the_same_water(tmp_path, header, figures):
    with warnings.catch_warnings():
        warnings.simplefilter("error", HydrogymWarning)
        assert read(tmp_path, header, figures) == pytest.approx(WATER["2021-01":"2022-01"].to_numpy())


def test_a_unit_may_stand_in_the_rows_or_be_given(tmp_path):
    expected = pytest.approx(WATER["2021-01":"2022-01"].to_numpy())
    assert read(tmp_path, "date;VALUE;UNITS", WATER / 1.23348e-3, row="{};AF") == expected
    assert read(tmp_path, "date;x", HEIGHT, row="{} m") == expected
    assert read(tmp_path, "date;Storage (barrels)", 2 * WATER, level_unit="GWh") == expected
    with pytest.warns(HydrogymWarning, match="taken for a filling.*--level-unit"):
        assert read(tmp_path, "date;x", WATER / 900) == expected
    with pytest.warns(HydrogymWarning, match="taken for heights"):
        assert read(tmp_path, "date;Level", HEIGHT) == expected
    with pytest.warns(HydrogymWarning, match="hardly moves, as a height would"):
        read(tmp_path, "date;Level", HEIGHT, PLAIN)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("date;Level (m)", "l.csv: is a height.*level_curve"),
        ("date;Wasserstand", "l.csv: is a height"),
        ("date;Storage (barrels)", "l.csv: the unit 'barrels' is not understood.*--level-unit"),
        ("date;Inhalt in Fuder", "'Fuder' is not understood"),
        ("date;Storage (100 m3)", "'100 m3' is not understood"),
        ("date;Storage (m3/s)", "'m3/s' is not understood"),
    ],
)
def test_a_height_without_a_curve_and_a_strange_unit_are_refused(tmp_path, header, message):
    with pytest.raises(HydrogymError, match=message):
        read(tmp_path, header, HEIGHT, PLAIN)


def test_an_inflow_that_is_headed_otherwise_than_the_plant_says_is_warned_of():
    with pytest.warns(HydrogymWarning, match="is headed 'cfs', and is read in the plant's m³/s"):
        task_of(WATER.rename("Flow (cfs)"), inflow={"unit": "m³/s"})


def test_metres_serve_for_the_capacity_the_first_level_the_rules_and_advice():
    rules = {"min_level": "605 m from 06-01 to 06-30", "min_level_cost": 1, "max_level": "615 moh"}
    task = task_of(level_curve=CURVE[::-1], capacity="620 m", initial="612 m", **rules)
    system, limits = task.system, task.system.operating
    assert (system.capacity[0], system.initial[0]) == (900, 200 + 0.2 * 700)
    assert (limits.min_level[5, 0], limits.max_level[5, 0]) == (100, 550)
    again = hydrogym.load(plain_task(task))
    advice = oracle.advise(again, 2, "607.5 m")
    assert (advice.levels, advice.heights) == ({"Orrin": 150}, {"Orrin": 607.5})
    assert CURVED.fingerprint == PLAIN.fingerprint
    with pytest.raises(HydrogymError, match="'630 m' is outside the level_curve, which runs from 600 to 620 m"):
        oracle.advise(task, 2, "630 m")
    with pytest.raises(HydrogymError, match="'607 m' is a height"):
        oracle.advise(PLAIN, 2, "607 m")


@pytest.mark.parametrize(
    ("lake", "message"),
    [
        ({"initial": "612 m"}, "initial: '612 m' is a height"),
        ({"level_curve": CURVE[:1]}, "level_curve: needs at least two pairs"),
        ({"level_curve": [*CURVE, ["625 m", "800 Mm³"]]}, r"level_curve\[3\]: the water must rise with the height"),
        ({"level_curve": [pair[::-1] for pair in CURVE]}, r"level_curve\[0\]: should be a number"),
    ],
)
def test_a_wrong_curve_names_its_line(tmp_path, lake, message):
    plant = {"reservoirs": [{"name": "Orrin", "capacity": "900 Mm³"} | lake], "waterways": [TURBINE]}
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(plant), encoding="utf-8")
    with pytest.raises(HydrogymError, match=rf"p.yaml, line \d+: reservoirs\[0\].{message}"):
        fit(PRICE, None, tmp_path / "p.yaml", step="month")
