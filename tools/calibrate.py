"""Write the built-in tasks that are fitted to real data: python tools/calibrate.py DATA_FOLDER.

The data belongs to its publishers and is not part of this project. docs/tasks.md says which files are needed.
"""

import sys
from pathlib import Path
from typing import Any

import pandas as pd

from hydrogym.data.model import Clock, fit_model
from hydrogym.data.steps import STEPS
from hydrogym.files import write_text
from hydrogym.loading import CONFIGS
from hydrogym.yaml_output import yaml_text

MADE_BY = "Written by tools/calibrate.py; change that, not this file."
NORWAY = [
    "Prices: Nord Pool, Elspot area NO5 (Bergen). Inflow: NVE, the Bulken gauge on the Vosso.",
    "Both are fitted to weekly means for 2013 to 2019. The plant is invented: water is counted in GWh,",
    "the river is scaled to 1,000 GWh a year, and the turbine has 300 MW.",
    "The hidden signal `regime` is 0 in a volatile market and 1 in a calm one.",
    MADE_BY,
]
GWH = {"water": "GWh", "money": "kEUR", "price": "EUR/MWh"}


def nordic(
    data: Path, step: str, shape: tuple[int, int, int], start: str, periods: int, initial: float
) -> dict[str, Any]:
    weekly = pd.read_csv(data / "norway/weekly.csv", index_col=0, parse_dates=True).loc[:"2019"]
    history = weekly.resample("D").ffill().resample("MS").mean() if step == "month" else weekly
    price, inflow = history.iloc[:, 0], history.iloc[:, 1].rename("lake").to_frame()
    model = fit_model(price, inflow, Clock(STEPS[step], spot=False, inflow_first=False), shape)
    return {
        "units": GWH | {"period": step},
        "reservoirs": [{"name": "lake", "capacity": 250, "initial": initial}],
        "waterways": [{"name": "turbine", "from": "lake", "max_flow": round(0.3 * STEPS[step].hours, 1)}],
        "process": {"markov": model.markov_section(pd.Timestamp(start), periods, 1000 / 8766 / inflow["lake"].mean())},
    }


def nordic_season(data: Path) -> tuple[str, list[str], dict[str, Any]]:
    task = nordic(data, "month", (2, 3, 2), "2019-06-01", 6, initial=200)
    # One known opening price gives the tree a single root. The regime is still unknown.
    markov = task["process"]["markov"]
    opening = [chance * (state // 2 % 3 == 1) for state, chance in enumerate(markov["start"])]
    volatile = round(sum(opening[:6]) / sum(opening), 4)
    markov["start"] = [{2: volatile, 8: round(1 - volatile, 4)}.get(state, 0) for state in range(12)]
    return "A Norwegian reservoir from June to November, with a hidden price regime.", NORWAY, task


def main() -> None:
    for build in (nordic_season,):
        name = build.__name__.replace("_", "-")
        description, comments, task = build(Path(sys.argv[1]))
        text = yaml_text({"version": 1, "name": name, "description": description, **task}, comments)
        write_text(CONFIGS / f"{name}.yaml", text, force=True)


if __name__ == "__main__":
    main()
