import csv
import json

import pandas as pd
import pytest
import yaml
from histories import INFLOW, PLANT, PRICE
from random_tasks import close, one_dam


def test_advice_and_the_table_of_water_values_agree_with_each_other_and_by_hand(run, tmp_path):
    states = [{"price": [1, 7, 30, 20, 0]}]
    task = one_dam(0, settlement="spot") | {"history": {"step": "day", "start": "2027-02-27"}}
    task["process"] = {"markov": {"stages": 5, "start": [1], "transition": [[1]], "states": states}}
    task["waterways"][0]["energy"] = 2
    (tmp_path / "t.yaml").write_text(yaml.safe_dump(task).replace("lake", "'=lake'"), encoding="utf-8")
    assert run("solve", "t.yaml", "--water-values", "w.csv")[0] == 0
    rows = list(csv.reader((tmp_path / "w.csv").read_text(encoding="utf-8").splitlines()))
    assert (len(rows), rows[0][4]) == (1 + 4 * 20, "water_value")
    assert rows[1 + 20 + 10] == ["'=lake", "2", "2027-02-28", "5.25", "40.0", "20.0"]
    advice = json.loads(run("advise", "t.yaml", "--date", "2027-02-28", "--level", "=lake=52.5%", "--json")[1])
    assert (advice["flows"], advice["water_values"], advice["value"]) == (
        {"turbine": 0},
        {"=lake": close(40)},
        close(290),
    )
    assert "--force" in run("solve", "t.yaml", "--water-values", "w.csv")[2]


def test_from_files_to_advice_in_the_plants_units_and_a_lead_in_json(run, tmp_path):
    for name, series in {"p": PRICE, "q": INFLOW, "l": 0 * PRICE + 200}.items():
        series[:"1903"].to_csv(tmp_path / f"{name}.csv", index_label="date", header=["figure"])
    (tmp_path / "plant.yaml").write_text(yaml.safe_dump(PLANT), encoding="utf-8")
    files = ("--prices", "p.csv", "--inflows", "q.csv")
    assert "needs --start" in run("fit", *files, "--system", "plant.yaml", "--forward", "p.csv", "--out", "t.yaml")[2]
    run("fit", *files, "--system", "plant.yaml", "--regimes", "1", "--out", "t.yaml")
    _, out, _ = run("advise", "t.yaml", "--time", "3", "--level", "100%", *files)
    assert next(line for line in out.splitlines() if line.startswith("turbine")).split()[1:5] == [
        "60.48",
        "100.00",
        "180.00",
        "above",
    ]
    asked = ("backtest", "t.yaml", *files, "--agent", "hold", "--agent", "even", "--levels", "l.csv")
    found = json.loads(run(*asked, "--json")[1])["agents"]
    assert (list(found), "lead" in found["hold"]) == (["hold", "even", "operator"], False)
    assert found["even"]["lead"]["mean"] == pytest.approx(
        (sum(found["even"]["earnings"]) - sum(found["hold"]["earnings"])) / 4
    )
    out = run(*asked)[1]
    assert "These 4 years can tell them apart: even is ahead of hold." in out
    assert "price-takers" in out


def test_rates_are_those_of_the_months_and_the_blocks_own_hours(run, tmp_path):
    days = pd.date_range("2019-01-01", "2021-12-31")
    pd.Series(40.0 + days.day, days).to_csv(tmp_path / "p.csv", index_label="date", header=["price"])
    plant = {"reservoirs": [{"name": "lake", "capacity": "900 Mm3"}], "terminal_weight": 0}
    plant["waterways"] = [{"name": "turbine", "from": "lake", "max_flow": "80 m3/s", "power": "100 MW"}]
    (tmp_path / "plant.yaml").write_text(yaml.safe_dump(plant), encoding="utf-8")
    options = ("--step", "month", "--horizon", "2", "--blocks", "2")
    run("fit", "--prices", "p.csv", "--system", "plant.yaml", *options, "--out", "t.yaml")
    out = run("advise", "t.yaml", "--date", "2021-02-10", "--level", "100%")[1]
    row = next(line for line in out.splitlines() if "turbine-2" in line).split()
    assert row[1:4] == ["96.77", "80.00", "100.00"]  # 14 days of 80 m³/s
