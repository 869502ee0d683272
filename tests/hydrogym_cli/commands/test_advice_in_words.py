import csv
import json

import numpy as np
import pandas as pd
import pytest
import yaml
from plants import PRICE, TURBINE, plant, with_files
from random_tasks import one_dam

import hydrogym
import oracle
from hydrogym_cli.advice.sentences import reasons
from hydrogym_cli.figures.outlook import outlooks

GATE = {"name": "gate", "from": "lake", "max_flow": 3, "energy": 0}
WAYS = [{"name": "turbine", "from": "lake", "max_flow": 4}, GATE]


def advice_for(prices, level=5, **options):
    """The latest price is the first, and water that is kept earns the last."""
    chain = hydrogym.MarkovChain([1], [[1]], [prices], np.zeros((1, len(prices) - 1)))
    spec = one_dam(0, capacity=20, units={"price": "EUR/MWh", "water": "GWh"}, **options) | {"process": chain}
    return oracle.advise(spec, 1, level)


def minimum(way):
    return {"waterways": WAYS, "minimum_flows": [{"waterways": [way], "min_flow": 1, "cost": 999}]}


@pytest.mark.parametrize(
    ("prices", "options", "sentences"),
    [
        (
            [10, 60, 50],
            {},
            ["Run turbine at full power (4.00 GWh).", "price is 60.0 EUR/MWh, against a water value of 50.0."],
        ),
        ([99, 40, 50], {}, ["Keep turbine shut. The expected price is 40.0 EUR/MWh, against a water value of 50.0."]),
        ([10, 60, 50], {"level": 1}, ["at 25% of full power (1.00 GWh)", "would run more, but for the water at hand"]),
        ([10, 50.5, 50], {"level": 1}, ["at 25% of full power", "would run more, but for the water at hand"]),
        ([10, 40, 50], minimum("turbine"), ["at 25% of full power", "It would run less, but for a minimum flow."]),
        ([10, 40, 50], minimum("gate"), ["Let 1.00 GWh through gate. That is for a minimum flow."]),
        ([10, 60, 50], {"shared_limits": [{"waterways": ["turbine"], "max_flow": 2}]}, ["but for a shared limit"]),
        ([10, 60, 50], {"waterways": [WAYS[0] | {"price_factor": 0.8}]}, ["shut", "of 62.5, with its price factor."]),
        ([10, 60, 0], {"level": 20}, ["would gain nothing, as in a lake that spills"]),
        ([10, 60, 50], {"waterways": [WAYS[0] | {"availability": [0, 1]}]}, ["turbine is out of service."]),
        ([10, 60, 50], {"waterways": [WAYS[0] | {"availability": [0.5, 1]}]}, ["at all that is available (2.00 GWh)"]),
    ],
)
def test_each_sentence_says_what_to_do_and_why(prices, options, sentences):
    said = " ".join(reasons(advice_for(prices, **options)).values())
    assert [sentence for sentence in sentences if sentence not in said] == [], said


def test_a_pump_is_weighed_against_what_its_water_gains():
    lakes = [
        {"name": "lake", "capacity": 20, "initial": 5},
        {"name": "pond", "capacity": 9, "initial": 9, "stored_energy": 0},
    ]
    ways = [WAYS[0], {"name": "pump", "from": "pond", "to": "lake", "max_flow": 2, "energy": -1.25}]
    advice = advice_for([10, 30, 50], {"lake": 5, "pond": 9}, reservoirs=lakes, waterways=ways)
    assert reasons(advice)["pump"] == (
        "Pump with pump at full power (2.00 GWh). The expected price is 30.0 EUR/MWh, and the lifted water gains 40.0 "
        "in worth."
    )


def test_with_blocks_each_has_its_own_hours_price(tmp_path):
    hours = pd.date_range("2022-01-01", "2023-12-31 23:00", freq="h")
    prices = pd.Series(np.select([hours.hour < 8, hours.hour < 16], [80.0, 50.0], 20.0), hours, name=PRICE.name)
    advice = oracle.advise(with_files(tmp_path, plant(), {"blocks": 3}, prices=prices), levels="50%")
    assert list(advice.expected_prices.values()) == pytest.approx([80, 50, 20])
    assert "Run turbine at full power (324 MW, 90.0 m³/s) in the dearest" in reasons(advice)["turbine"]
    assert (
        "80.0 EUR/MWh in the dearest hours and 20.0 in the cheapest, against a water value of 50.0"
        in reasons(advice)["turbine"]
    )


def test_with_blocks_a_minimum_flow_runs_in_the_other_hours(tmp_path):
    hours = pd.date_range("2022-01-01", "2023-12-31 23:00", freq="h")
    prices = pd.Series(np.where(hours.hour < 8, 80.0, 35.0), hours, name=PRICE.name)
    spec = plant(minimum_flows=[{"waterways": ["turbine"], "min_flow": "18 m3/s", "cost": "1 EUR/m3"}])
    said = reasons(oracle.advise(with_files(tmp_path, spec, {"blocks": 3}, prices=prices), levels="100%"))["turbine"]
    assert "at full power (324 MW, 90.0 m³/s) in the dearest 33% of the hours, and at 20% of it in the others" in said


def test_a_rule_that_the_plan_misses_is_a_warning():
    licence = {"dam": {"min_level": 8, "min_level_cost": 100}}
    missed, kept = (advice_for([10, 60, 50], level, **licence).warnings for level in (5, 9))
    assert [
        any("misses the minimum level of 'lake' in this period" in note for note in each) for each in (missed, kept)
    ] == [True, False]


def test_json_has_the_water_value_a_mwh_and_routine_notes_are_folded_away(run, tmp_path):
    path = with_files(tmp_path, plant(turbine={"energy": "0.5 kWh/m3"}), levels="date,level (%)\n2023-12-20,40\n")
    _, out, err = run("advise", path, "--json", "--since", "2023-12-25", "--out", "week.html")
    found = json.loads(out)
    assert (found["water_values"], found["water_values_per_mwh"]) == (
        {"lake": pytest.approx(25)},
        {"lake": pytest.approx(50)},
    )
    assert (found["expected_prices"], found["gap"]) == ({"turbine": pytest.approx(50)}, pytest.approx(0, abs=1e-6))
    assert list(found["since"]["parts"]["lake"]) == ["calendar", "level", "inflow", "prices", "refit"]
    assert all("is stale" in warning and warning in err for warning in found["warnings"])
    routine = [note for note in found["notes"] if note not in found["warnings"]]
    assert (len(found["warnings"]), routine[0] in err, f"--notes shows {len(routine)}" in err) == (2, False, True)
    assert routine[0] in run("advise", path, "--notes")[2]
    html = (tmp_path / "week.html").read_text(encoding="utf-8")
    assert html.index("is stale") < html.index('id="flows"') < html.index("<details") < html.index("values from")


@pytest.mark.parametrize(("timing", "settlement"), [("decide_first", "next"), ("inflow_first", "spot")])
def test_the_plots_have_each_figure_at_its_own_period_and_as_a_rate(tmp_path, timing, settlement):
    prices = PRICE.where(PRICE.index < "2023-12-01", 51.0)
    spec = plant(timing=timing, settlement=settlement)
    advice = oracle.advise(with_files(tmp_path, spec, {"step": "month"}, prices=prices), levels="50%")
    lines = {what: figure.axes[0].lines for what, figure in outlooks(advice).items()}
    expected, recent = (line.get_xydata() for line in lines["inflows"][:2])
    assert (expected[:, 0].tolist(), expected[:, 1]) == (list(range(1, 13)), pytest.approx(40, rel=1e-4))
    assert recent[recent[:, 0] < 1, 1] == pytest.approx(40)
    recent = dict(lines["prices"][1].get_xydata())
    assert (recent[-1], recent[0]) == pytest.approx((50, 51))


def test_the_schedule_is_a_csv_file_in_which_names_stay_text(run, tmp_path):
    spec = plant(waterways=[TURBINE | {"name": "=cmd()"}])
    hours = pd.date_range("2022-01-01", "2023-12-31 23:00", freq="h")
    prices = pd.Series(np.where(hours.normalize() == "2023-06-07", 80.0, 50.0), hours, name=PRICE.name)
    path = with_files(tmp_path, spec, prices=prices)
    asked = ("advise", path, "--date", "2023-06-07", "--level", "50%", "--out", "day.csv")
    assert "by the hour or day" in run(*asked)[2]
    assert run(*asked, "--step", "day")[0] == 0
    header, row = csv.reader((tmp_path / "day.csv").read_text(encoding="utf-8").splitlines())
    assert header == ["from", "price (EUR/MWh)", "price is", "'=cmd() (MW)", "'=cmd() (m³/s)", "lake at the end (Mm³)"]
    assert row[:3] == ["2023-06-07", "80.0", "published"]
    assert list(map(float, row[3:])) == pytest.approx([324, 90, 200 - 50 * 0.0864])


def test_what_if_gives_each_file_its_change(run, tmp_path):
    for name, flow in (("base", 2), ("wider", 4), ("narrower", 1)):
        spec = one_dam([10, 30, 20, 0], max_flow=flow, settlement="spot", units={"money": "EUR"})
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(spec), encoding="utf-8")
    files = ("base.yaml", "wider.yaml", "narrower.yaml", "base.yaml")
    variants = json.loads(run("what-if", *files, "--json")[1])["variants"]
    assert {name: (each["change"], each["stderr"]) for name, each in variants.items()} == {
        "wider.yaml": (pytest.approx(30), 0),
        "narrower.yaml": (pytest.approx(-50), 0),
        "base.yaml": (0, 0),
    }
    assert run("what-if", *files, "--out", "page.html")[1].splitlines()[:3] == [
        "wider.yaml gains 30.0 EUR, or 27.3%.",
        "narrower.yaml loses 50.0 EUR, or 45.5%.",
        "base.yaml changes nothing.",
    ]
    assert "wider.yaml gains 30.0 EUR" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "also reads that file" in run("what-if", *files, "--out", "wider.yaml", "--force")[2]
