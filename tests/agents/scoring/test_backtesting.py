import numpy as np
import pandas as pd
import pytest
from histories import INFLOW, PLANT, PRICE
from scipy import stats

import agents
import hydrogym
from hydrogym import HydrogymError
from hydrogym.data import Reading, fit

PRICES, INFLOWS = (series[:"1906"].resample("MS").mean() for series in (PRICE, INFLOW))
SMALL = {"step": "month", "price_levels": 3, "inflow_levels": 2, "regimes": 1}


@pytest.fixture(scope="module")
def task():
    return fit(PRICES, INFLOWS, PLANT, **SMALL).task


@pytest.mark.parametrize(("refit", "years"), [("others", "1900-1902,1904-1906"), ("past", "1900-1902")])
@pytest.mark.parametrize("options", [SMALL, {"step": "month", "model": "factors"}])
def test_a_refit_is_a_fit_to_those_years(refit, years, options):
    whole, part = (fit(PRICES, INFLOWS, PLANT, years=y, start="1906-01-01", **options).task for y in (None, years))
    refitted = agents.backtest(whole, ["even", "mpc"], PRICES, INFLOWS, years=[1903], refit=refit)
    by_hand, leaky = (agents.backtest(each, ["even", "mpc"], PRICES, INFLOWS, years=[1903]) for each in (part, whole))
    assert refitted.fitted == [False]
    for name, earned in by_hand.earnings.items():
        assert refitted.earnings[name] == pytest.approx(earned, rel=1e-6)
    assert refitted.earnings["even"] != pytest.approx(leaky.earnings["even"], rel=1e-6)


def test_years_without_a_past_are_left_out_and_the_lead_is_students(task):
    test = agents.backtest(task, ["even", "oracle"], PRICES, INFLOWS, refit="past")
    assert test.years == [1902, 1903, 1904, 1905, 1906]
    assert any("whole earlier year" in note and "1900-1901" in note for note in test.notes)
    lead, paired = test.lead["oracle"], stats.ttest_rel(test.earnings["oracle"], test.earnings["even"])
    assert (lead.low, lead.high) == pytest.approx(paired.confidence_interval())
    assert ("cannot tell" in lead.verdict("oracle", "even")) == (paired.pvalue > 0.05)
    single = agents.backtest(task, ["even", "hold"], PRICES, INFLOWS, years=[1903]).lead
    assert (list(single), single["hold"].mean < 0, single["hold"].low) == (["hold"], True, None)


def test_a_backtest_reads_files_as_the_fit_did(tmp_path):
    rows = [pd.DataFrame({"area": area, "price": factor * PRICES}) for area, factor in (("N", 1), ("S", 2))]
    pd.concat(rows).to_csv(tmp_path / "p.csv", index_label="date", date_format="%d/%m/%Y")
    reading = Reading(where={"area": "S"}, date_order="dmy")
    fit(tmp_path / "p.csv", INFLOWS, PLANT, reading=reading, **SMALL).save(tmp_path / "t.yaml")
    south, north = (
        agents.backtest(tmp_path / "t.yaml", ["max"], tmp_path / "p.csv", INFLOWS, reading=given).foresight
        for given in (None, Reading(where={"area": "N"}))
    )
    assert south == pytest.approx(2 * north)


def test_an_operator_who_did_what_an_agent_does_earns_the_same_in_a_regulated_cascade():
    plant = {
        "reservoirs": [
            PLANT["reservoirs"][0] | {"min_level": "40 %", "min_level_cost": "3 EUR/MWh", "spill_cost": 2},
            {"name": "pond", "capacity": "400 Mm3", "end_value": [{"volume": "50 %", "value": "9 EUR/MWh"}]},
        ],
        "waterways": [
            PLANT["waterways"][0] | {"to": "pond"},
            {"name": "tail", "from": "pond", "max_flow": "120 m3/s", "power": "50 MW"},
        ],
        "minimum_flows": [{"waterways": ["tail"], "min_flow": "30 m3/s", "cost": "4 EUR/MWh"}],
        "timing": "inflow_first",
    }
    task, months = fit(PRICES, INFLOWS, plant, **SMALL).task, pd.date_range("1903", periods=13, freq="MS")
    alone = agents.backtest(task, ["mpc"], PRICES, INFLOWS, years=[1903])
    levels = pd.DataFrame(alone.levels["mpc"][0], months, ["lake", "pond"])
    test = agents.backtest(task, ["operator", "mpc"], PRICES, INFLOWS, levels=levels)
    assert (test.years, list(test.lead)) == ([1903], ["mpc"])
    assert test.earnings["operator"] == pytest.approx(alone.earnings["mpc"], rel=1e-6)


def test_years_start_from_the_real_level_and_a_jump_in_it_makes_no_water(task, tmp_path):
    levels = pd.Series(20.0, PRICES.index, name="Filling (%)")
    levels["1903-02"] = 95
    levels.to_csv(tmp_path / "l.csv", index_label="date")
    test = agents.backtest(task, ["hold"], PRICES, INFLOWS, years="1902-1903", levels=tmp_path / "l.csv")
    assert test.levels["hold"][:, 0, 0].tolist() == test.foresight_levels[:, 0, 0].tolist() == [100, 100]
    water = INFLOWS * 0.0864 * PRICES.index.days_in_month
    most = pd.Series(100 * 0.0864 * PRICES.index.days_in_month, PRICES.index)
    passed = np.minimum(water, most)
    assert test.earnings["operator"][0] == pytest.approx(
        0.5 * ((passed * PRICES)["1902"].sum() + 100 * PRICES["1902-12-01"])
    )
    passed["1903-01"], passed["1903-02"] = 0, min(water["1903-01":"1903-02"].sum(), most["1903-02-01"])
    assert test.earnings["operator"][1] == pytest.approx(
        0.5 * ((passed * PRICES)["1903"].sum() + 100 * PRICES["1903-12-01"])
    )
    assert any("risen by more than came in" in note for note in test.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 0 * PRICES + 710}, "is 710 on 1900-01-01, far outside the lake"),
        ({"levels": 0 * PRICES[:5]}, "cover none of the years"),
        ({"refit": "other"}, "did you mean 'others'"),
        ({"refit": "past", "years": [1900]}, "no year can be refitted"),
        ({"policies": ["operator"]}, "give --levels"),
        ({"policies": {"operator": "max"}, "levels": PRICES}, "Give your agent another"),
    ],
)
def test_a_wrong_backtest_says_why(task, options, message):
    with pytest.raises(HydrogymError, match=message):
        agents.backtest(hydrogym.load(task), **{"policies": ["max"], "prices": PRICES, "inflows": INFLOWS} | options)
