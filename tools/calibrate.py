"""Write the built-in tasks that are fitted to real data: python tools/calibrate.py DATA_FOLDER [TASK ...].

The data belongs to its publishers and is not part of this project. docs/tasks.md says which files are needed.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import waitaki
from basins import basin

from hydrogym.data import fit
from hydrogym.data.fitting.chains.model import fit_model
from hydrogym.data.periods import Clock, Periods
from hydrogym.reading.steps import STEPS
from hydrogym.support.files import write_text
from hydrogym.support.yaml_input import read_yaml
from hydrogym.task.loading import CONFIGS
from hydrogym.task.yaml_output import yaml_text

MADE_BY = "Written by tools/calibrate.py; change that, not this file."
NORWAY = [
    "Prices: Nord Pool, Elspot area NO5 (Bergen). Inflow: NVE, the Bulken gauge on the Vosso.",
    "Both are fitted to weekly means for 2013 to 2019. The plant is invented: water is counted in GWh,",
    "the river is scaled to 1,000 GWh a year, and the turbine has 300 MW.",
]
GWH = {"water": "GWh", "money": "kEUR", "price": "EUR/MWh"}


def nordic(
    data: Path, step: str, shape: tuple[int, int, int], start: str, periods: int, initial: float
) -> dict[str, Any]:
    weekly = pd.read_csv(data / "norway/weekly.csv", index_col=0, parse_dates=True).loc[:"2019"]
    by_month = step == "month"
    history = weekly.resample("D").ffill().resample("MS").mean() if by_month else weekly
    price, inflow = history.iloc[:, 0], history.iloc[:, 1].rename("lake").to_frame()
    model = fit_model(price, inflow, Clock(STEPS[step], spot=by_month, inflow_first=False), shape, memoryless=by_month)
    water = float(1000 / 8766 / inflow["lake"].mean())
    return {
        "units": GWH | {"period": step},
        "settlement": "spot" if by_month else "next",
        "reservoirs": [{"name": "lake", "capacity": 250, "initial": initial}],
        "waterways": [{"name": "turbine", "from": "lake", "max_flow": round(0.3 * STEPS[step].hours, 1)}],
        "history": {
            "step": step,
            "start": start,
            "prices": {"column": "Bergen", "years": "2013-2019"},
            "inflows": {"lake": {"years": "2013-2019", "water_per_hour": round(water, 9)}},
        },
        "process": model.section(Periods.starting(STEPS[step], pd.Timestamp(start), periods), {"lake": water}),
    }


def nordic_season(data: Path) -> tuple[str, list[str], dict[str, Any]]:
    task = nordic(data, "month", (2, 3, 2), "2019-06-01", 6, initial=200)
    # One known opening price gives the tree a single root. The regime is still unknown.
    markov = task["process"]["markov"]
    opening = [chance * (state // 2 % 3 == 1) for state, chance in enumerate(markov["start"])]
    cheap = round(sum(opening[:6]) / sum(opening), 4)
    markov["start"] = [{2: cheap, 8: round(1 - cheap, 4)}.get(state, 0) for state in range(12)]
    regime = "The hidden signal `regime` is 0 in a cheap spell and 1 in a dear one. It carries all the persistence."
    return "A Norwegian reservoir from June to November, with a hidden price regime.", [*NORWAY, regime, MADE_BY], task


def nordic_year(data: Path) -> tuple[str, list[str], dict[str, Any]]:
    task = nordic(data, "week", (2, 7, 5), "2019-01-07", 52, initial=200)
    regime = "The hidden signal `regime` is 0 in a volatile market and 1 in a calm one."
    return (
        "The reservoir of nordic-season through a year of weeks, with a hidden price regime.",
        [*NORWAY, regime, MADE_BY],
        task,
    )


def pumped_week(data: Path) -> tuple[str, list[str], dict[str, Any]]:
    table = pd.read_csv(data / "exports/entsoe2018.csv", na_values=["n/e"])
    times = pd.to_datetime(table.iloc[:, 0].str[:16], dayfirst=True)
    price = table.iloc[:, 1].groupby(times).mean().dropna()
    no_rivers = pd.DataFrame(index=price.index)
    model = fit_model(price, no_rivers, Clock(STEPS["hour"], spot=True, inflow_first=False), (1, 9, 1))
    comments = [
        "Prices: ENTSO-E, hourly day-ahead prices of 2018, as a weekly pattern and nine levels around it.",
        "The plant is invented: 1,000 MW, eight hours of storage, and a round trip that keeps 78%.",
        MADE_BY,
    ]
    task = {
        "units": GWH | {"period": "hour"},
        "settlement": "spot",
        "reservoirs": [
            {"name": "upper", "capacity": 8, "initial": 4},
            {"name": "lower", "capacity": 10, "initial": 5, "stored_energy": 0},
        ],
        "waterways": [
            {"name": "turbine", "from": "upper", "to": "lower", "max_flow": 1},
            {"name": "pump", "from": "lower", "to": "upper", "max_flow": 0.78, "energy": -1.28},
        ],
        "history": {"step": "hour", "start": "2018-01-08", "prices": {"years": "2018"}},
        "process": model.section(Periods.starting(STEPS["hour"], pd.Timestamp("2018-01-08"), 168), {}),
    }
    return "A week of hours for a pumped-storage plant, with prices that can be negative.", comments, task


def waitaki_year(data: Path) -> tuple[str, list[str], dict[str, Any]]:
    def read(name: str, **options: Any) -> pd.DataFrame:
        return pd.read_csv(data / f"waitaki/{name}.csv", comment="%", skipinitialspace=True, **options)

    lakes = {name: f"Lake_{name.title()}" for name in ("tekapo", "pukaki", "ohau", "benmore")}
    table = read("inflows", dtype=str).iloc[2:]
    year, week = table.iloc[:, 0], table.iloc[:, 1].astype(int)
    weeks = STEPS["week"].floor(
        pd.DatetimeIndex(pd.to_datetime(year + "-01-04") + pd.to_timedelta(7 * (week - 1), "D"))
    )
    inflow = pd.DataFrame({name: table[lake].to_numpy(float) for name, lake in lakes.items()}, weeks)

    # There are no prices in the data. These are dear in winter, and after dry weeks.
    logs = np.log(inflow.sum(axis=1))
    anomaly = (logs - logs.groupby(week.to_numpy()).transform("mean")).to_numpy()
    shocks = -0.04 * anomaly / anomaly.std() + 0.08 * np.random.default_rng(0).normal(size=len(weeks))
    level = pd.Series(shocks, weeks).ewm(alpha=0.1, adjust=False).mean() / 0.1
    price = 80 * np.exp(0.2 * np.cos(2 * np.pi * (weeks.day_of_year.to_numpy() - 196) / 365) + level).iloc[52:]
    model = fit_model(price, inflow, Clock(STEPS["week"], spot=True, inflow_first=True), (1, 3, 5))

    stations, arcs = read("hydro_stations", index_col=0), read("hydro_arcs", index_col=[0, 1])["MAX_FLOW"]
    energy = stations["SPECIFIC_POWER"] / 3.6  # GWh a Mm³
    flow = stations["CAPACITY"] / stations["SPECIFIC_POWER"]  # m³/s
    a, b, c = energy[["Ohau_A", "Ohau_B", "Ohau_C"]]
    junction, week_of = "Pukaki_Ohau_canal_junction", lambda rate: round(float(rate) * 0.6048, 1)
    ways = [
        ("tekapo-a-b", "tekapo", "pukaki", flow["Tekapo_A"], energy["Tekapo_A"] + energy["Tekapo_B"]),
        ("tekapo-b", "tekapo", "pukaki", flow["Tekapo_B"] - flow["Tekapo_A"], energy["Tekapo_B"]),
        ("tekapo-river", "tekapo", "benmore", arcs["Lake_Scott", "Lake_Benmore"], 0),
        ("pukaki-canal", "pukaki", "benmore", arcs["Lake_Pukaki", junction], a + b + c),
        ("pukaki-river", "pukaki", "benmore", arcs["Lake_Pukaki", "Lake_Benmore"], 0),
        ("ohau-canal", "ohau", "benmore", arcs["Lake_Ohau", junction], a + b + c),
        ("ohau-river", "ohau", "benmore", arcs["Lake_Ohau", "Lake_Ruataniwha"], 0),
        ("benmore", "benmore", None, flow["Benmore"], energy["Benmore"]),
    ]
    below = {"benmore": energy["Benmore"], "ohau": a + b + c + energy["Benmore"]}
    below |= {"pukaki": below["ohau"], "tekapo": below["ohau"] + ways[0][4]}
    full, initial = read("reservoir_limits").iloc[0], read("reservoirs", index_col=0)["INI_STATE"]
    comments = [
        "Lakes, stations, canals and weekly inflows of 1970 to 2009: EPOC, University of Auckland (JADE.jl).",
        "Stations in a row are one waterway. Minimum flows and the stations below Benmore are left out.",
        "THE PRICE MODEL IS ILLUSTRATIVE, not fitted to any market: 80 NZD/MWh, 20% more in winter and 20% less",
        "in summer, with a persistent deviation that rises after dry weeks.",
        MADE_BY,
    ]
    task = {
        "units": {"water": "Mm³", "money": "kNZD", "price": "NZD/MWh", "period": "week"},
        "timing": "inflow_first",
        "settlement": "spot",
        "reservoirs": [
            {
                "name": name,
                "capacity": round(float(full[f"{lake} MAX_LEVEL"]), 1),
                "initial": round(float(initial[lake]), 1),
                "stored_energy": round(float(below[name]), 4),
            }
            for name, lake in lakes.items()
        ],
        "waterways": [
            {
                "name": name,
                "from": source,
                **({"to": target} if target else {}),
                "max_flow": week_of(most),
                "energy": round(float(gwh), 4),
            }
            for name, source, target, most, gwh in ways
        ],
        "shared_limits": [{"waterways": ["pukaki-canal", "ohau-canal"], "max_flow": week_of(flow["Ohau_A"])}],
        "process": model.section(
            Periods.starting(STEPS["week"], pd.Timestamp("2008-01-07"), 52), dict.fromkeys(lakes, 0.0036)
        ),
    }
    return "A year of weeks on New Zealand's upper Waitaki cascade, with illustrative prices.", comments, task


def waitaki_licensed(data: Path) -> tuple[str, list[str], dict[str, Any]]:
    description = "The Waitaki cascade down to the sea, with real prices, minimum flows and seasonal levels."
    return description, [*waitaki.CREDIT, MADE_BY], waitaki.licensed(data)


def nordic_continuous(data: Path) -> tuple[str, list[str], dict[str, Any]]:
    weekly = pd.read_csv(data / "norway/weekly.csv", index_col=0, parse_dates=True).loc[:"2019"]
    lake = {"name": "lake", "capacity": "250 GWh", "initial": "200 GWh", "inflow": {"yearly_mean": "1000 GWh"}}
    plant = {"reservoirs": [lake], "waterways": [{"name": "turbine", "from": "lake", "power": "300 MW"}]}
    task = waitaki.sections(fit(weekly.iloc[:, 0], weekly.iloc[:, 1], plant, start="2019-01-07", model="factors"))
    task["history"]["prices"] = {"column": "Bergen", "years": "2013-2019"}
    del task["history"]["inflows"]["lake"]["files"]
    factors = "The factors are the price's slow one and its fast one, of which only the sum is seen, and the river's."
    return "The year of nordic-year, with continuous prices and inflows.", [*NORWAY, factors, MADE_BY], task


def waitaki_continuous(data: Path) -> tuple[str, list[str], dict[str, Any]]:
    task, licensed = waitaki.fitted(data, model="factors"), read_yaml(CONFIGS / "waitaki-licensed.yaml")[0]
    task |= {key: licensed[key] for key in ("terminal_weight", "reservoirs")}
    factors = "The end values are those of waitaki-licensed. The factors are the price's two, and one for each river."
    return (
        "waitaki-licensed with continuous prices, and a factor for each river.",
        [*waitaki.CREDIT[:-1], factors, MADE_BY],
        task,
    )


def snowmelt(data: Path) -> tuple[str, list[str], dict[str, Any]]:
    """Invented. The factors are the price, the inflow, the snowpack and the error of its survey."""
    week = np.arange(53)  # from the start of November
    melting = np.exp(-(((week[:-1] - 31) / 4.5) ** 2))
    snowing = week[:-1] < 22
    mean_inflow = 5 + 62 * melting
    price_season = np.log(40) + 0.25 * np.cos(2 * np.pi * (week - 12) / 52)
    # A large snowpack brings a large flood, and makes power cheap once the flood has shown itself.
    transition = np.tile(np.diag([0.9, 0.4, 1.0, 0.0]), (52, 1, 1))
    transition[:, 0, 2] = -0.065 * (week[:-1] >= 27)
    transition[:, 1, 2] = 0.27 * melting / mean_inflow * 67 * (melting > 0.05)
    noise = np.array([np.diag([0.004, 0.08, snows / 22, 12.0]) for snows in snowing])
    factors = {
        "stages": 53,
        "start": {"mean": [0] * 4, "covariance": np.diag([0.02, 0.1, 0, 12.0]).tolist()},
        "transition": transition.round(4).tolist(),
        "noise": noise.round(5).tolist(),
        "price": {"form": "log", "mean": price_season.round(4).tolist(), "loading": [1, 0, 0, 0]},
        "inflow": {"form": "log", "mean": np.log(mean_inflow).round(4).tolist(), "loading": [0, 1, 0, 0]},
        "signals": {"survey": {"loading": [0, 0, 1, 1]}, "snowpack": {"loading": [0, 0, 1, 0]}},
    }
    task = {
        "units": GWH | {"period": "week"},
        "reservoirs": [{"name": "lake", "capacity": 500, "initial": 400}],
        "waterways": [{"name": "turbine", "from": "lake", "max_flow": 30}],
        "information": {"sees": ["survey"]},
        "process": {"factors": factors},
    }
    comments = [
        "Example 2.3 of the paper over a year from November. ALL FIGURES ARE INVENTED.",
        "The factors are the price, the inflow, the snowpack and the error of its weekly survey.",
        "Snow builds up for 22 weeks and melts around week 31, when only its sum with the rain is seen.",
        MADE_BY,
    ]
    return "A hidden snowpack builds up, is glimpsed through a noisy survey, and melts.", comments, task


def _basin(lakes: int) -> tuple[str, list[str], dict[str, Any]]:
    description = f"A generated river tree of {lakes} lakes, each with a plant and a gate, over a year of weeks."
    return description, ["ALL FIGURES ARE INVENTED, by tools/basins.py.", MADE_BY], basin(lakes)


def basin_10(data: Path) -> tuple[str, list[str], dict[str, Any]]:
    return _basin(10)


def basin_30(data: Path) -> tuple[str, list[str], dict[str, Any]]:
    return _basin(30)


def main() -> None:
    builds = (nordic_season, nordic_year, pumped_week, waitaki_year, waitaki_licensed)
    for build in (*builds, nordic_continuous, waitaki_continuous, snowmelt, basin_10, basin_30):
        name = build.__name__.replace("_", "-")
        if name not in (sys.argv[2:] or [name]):
            continue
        description, comments, task = build(Path(sys.argv[1]))
        text = yaml_text({"version": 1, "name": name, "description": description, **task}, comments)
        write_text(CONFIGS / f"{name}.yaml", text, force=True)


if __name__ == "__main__":
    main()
