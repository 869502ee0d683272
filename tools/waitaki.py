"""The Waitaki cascade under its licence, as `fit` makes it from a plant and the Electricity Authority's data."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

import hydrogym
import oracle
from hydrogym.data import Fit, fit
from hydrogym.simulation.replay import Replay, replay
from hydrogym.support.randomness import stream

LAKES = ("Tekapo", "Pukaki", "Ohau", "Benmore")
YEARS, LIMITS_YEAR, BLOCKS = "2003-2022", 2022, 6
FLOW_COST = "1 NZD/m³"
CREDIT = [
    "Benmore prices and weekly inflows of 2003 to 2022, stations, minimum flows, level limits and storage:",
    "the Electricity Authority of New Zealand (EMI). Benmore's storage: EPOC, University of Auckland (JADE.jl).",
    "Stations in a row are one waterway. Pukaki's contingent storage and the side streams below Benmore are left out.",
    f"INVENTED: the cost of a missed minimum flow ({FLOW_COST}), and Ohau's and Benmore's first levels.",
    "The end values are derived: they are what this model's water is worth with another year to come.",
]


def plant(data: Path) -> dict[str, Any]:
    folder = data / "new-zealand"
    stations = pd.read_csv(folder / "hydro_stations.csv", index_col=0, na_values="na")
    arcs = pd.read_csv(folder / "hydro_arcs.csv", index_col=[0, 1], na_values="na")
    limits = pd.read_csv(folder / "reservoir_limits.csv").query(f"YEAR == {LIMITS_YEAR}").set_index("WEEK")
    storage = pd.read_csv(folder / "storage_daily_Mm3.csv", index_col=0, parse_dates=True).loc[YEARS[:4] : YEARS[5:]]
    older = pd.read_csv(data / "waitaki/reservoir_limits.csv", comment="%", skipinitialspace=True).iloc[0]

    # Tekapo's limits count from its summer minimum, and the task from the lowest level that is ever allowed.
    datum = -limits["Lake_Tekapo MIN_1_LEVEL"].min()
    highest, charged = limits["Lake_Tekapo MAX_LEVEL"] + datum, limits["Lake_Tekapo MIN_1_PENALTY"]
    capacity = {lake: limits[f"Lake_{lake} MAX_LEVEL"].max() for lake in ("Pukaki", "Ohau")}
    capacity |= {"Tekapo": highest.max(), "Benmore": older["Lake_Benmore MAX_LEVEL"]}
    new_year = storage[storage.index.day_of_year == 1].median()
    reservoirs = [
        {
            "name": lake.lower(),
            "capacity": f"{capacity[lake]:.1f} Mm³",
            "initial": f"{new_year[lake]:.0f} Mm³" if lake in new_year else "50 %",
            "inflow": {"column": f"Lake_{lake}", "unit": "m³/s"},
        }
        for lake in LAKES
    ]
    reservoirs[0] |= {
        "max_level": _spans(highest),
        "min_level": _spans(datum * (charged > 0)),
        "min_level_cost": f"{charged.max()} NZD/MWh",
    }

    power, most = stations["SPECIFIC_POWER"], stations["CAPACITY"] / stations["SPECIFIC_POWER"]

    def way(name: str, source: str, target: str | None, flow: float, *through: str) -> dict[str, Any]:
        figures = {"max_flow": f"{flow:.1f} m³/s", "energy": f"{power[list(through)].sum():.4f} MW/(m³/s)"}
        return {"name": name, "from": source, "to": target} | figures

    ohau, below, junction = (
        ("Ohau_A", "Ohau_B", "Ohau_C"),
        ("Benmore", "Aviemore", "Waitaki"),
        "Pukaki_Ohau_canal_junction",
    )
    arc, least = arcs["MAX_FLOW"], arcs["MIN_FLOW"]
    return {
        "currency": "NZD",
        "timing": "inflow_first",
        "settlement": "spot",
        "reservoirs": reservoirs,
        "waterways": [
            way("tekapo-a-b", "tekapo", "pukaki", most["Tekapo_A"], "Tekapo_A", "Tekapo_B"),
            way("tekapo-b", "tekapo", "pukaki", most["Tekapo_B"] - most["Tekapo_A"], "Tekapo_B"),
            way("tekapo-river", "tekapo", "benmore", arc["Lake_Tekapo", "Lake_Scott"]),
            way("pukaki-canal", "pukaki", "benmore", arc["Lake_Pukaki", junction], *ohau),
            way("pukaki-river", "pukaki", "benmore", arc["Lake_Pukaki", "Lake_Benmore"]),
            way("ohau-canal", "ohau", "benmore", arc["Lake_Ohau", junction], *ohau),
            way("ohau-river-b-c", "ohau", "benmore", most["Ohau_B"], *ohau[1:]),
            way("ohau-river", "ohau", "benmore", arc["Lake_Ohau", "Lake_Ruataniwha"]),
            way("benmore-to-waitaki", "benmore", None, most["Waitaki"], *below),
            way("benmore-aviemore", "benmore", None, most["Benmore"] - most["Waitaki"], *below[:2]),
            way("aviemore", "benmore", None, most["Aviemore"] - most["Benmore"], "Aviemore"),
            way("spillways", "benmore", None, stations.loc["Benmore", "SPILLWAY_MAX_FLOW"]),
        ],
        "shared_limits": [
            {"waterways": ["pukaki-canal", "ohau-canal", "ohau-river-b-c"], "max_flow": f"{most['Ohau_B']:.1f} m³/s"}
        ],
        "minimum_flows": [
            {
                "name": "upper Ohau",
                "waterways": ["ohau-river-b-c", "ohau-river"],
                "min_flow": f"{least['Lake_Ohau', 'Lake_Ruataniwha']} m³/s",
                "cost": FLOW_COST,
            },
            {
                "name": "lower Waitaki",
                "waterways": ["benmore-to-waitaki", "benmore-aviemore", "aviemore", "spillways"],
                "min_flow": f"{least['Waitaki_tail', 'SEA']} m³/s",
                "cost": FLOW_COST,
            },
        ],
    }


def _spans(by_week: pd.Series) -> list[str]:
    """The publisher's weeks start on 1 January."""
    first = by_week[by_week.diff() != 0]
    days = [*(pd.Timestamp("2001-01-01") + pd.Timedelta(weeks=week - 1) for week in first.index), pd.Timestamp("2002")]
    return [
        f"{level:.1f} Mm³ from {begin:%m-%d} to {end - pd.Timedelta(days=1):%m-%d}"
        for level, begin, end in zip(first, days, days[1:], strict=False)
    ]


def fitted(data: Path, **options: Any) -> dict[str, Any]:
    files = (data / "new-zealand" / name for name in ("price_monthly_NZD_MWh.csv", "inflow_weekly_m3s.csv"))
    return sections(fit(*files, plant(data), years=YEARS, start="2022-01-03", **options))


def sections(result: Fit) -> dict[str, Any]:
    """The task without its name. How it compares with the history is printed."""
    print(result.comparison.round(2).to_string())
    task = yaml.safe_load(result.text)
    del task["version"], task["name"]
    return task


def end_values(longer: hydrogym.Task, stage: int) -> tuple[float, list[list[dict[str, float]]]]:
    """A terminal weight and each lake's blocks, fitted to what water is worth at `stage` of a longer task."""
    system, policy = longer.system, oracle.solve(longer, target_gap=0.005, time_limit=3600).policy
    played = replay(longer.information.draw(1000, stream("end values")), policy)
    course, now = played.course, played.course.tree.stage(stage)
    node, weight = policy.grid.split(stage, course.look[now], course.belief[now])
    worth = []  # (lakes, blocks, paths): the value of a unit, with the other lakes where the oracle has them
    bottoms, tops = system.operating.min_level[stage], system.operating.max_level[stage]
    for lake, (bottom, top) in enumerate(zip(bottoms, tops, strict=True)):
        water, edges = played.volume[now].copy(), []
        for level in np.linspace(bottom, top, BLOCKS + 1):
            water[:, lake] = level
            edges.append(policy.arrived(stage, node, weight, water))
        worth.append(np.diff(edges, axis=0) / ((top - bottom) / BLOCKS))
    price = course.tree.price[now, 0]
    stored = (system.capacity @ np.array(worth)[:, 1:].mean(axis=1)) / (system.capacity @ system.stored_energy)
    share = round(float(np.polyfit(price, stored, 1)[0]), 2)
    rest = np.mean(worth, axis=2) - share * system.stored_energy[:, None] * price.mean()
    values = np.minimum.accumulate(rest.clip(0), axis=1).round(1).tolist()
    # Below the minimum level its cost speaks, so that water is worth what the block above it is.
    volumes = ((tops - bottoms)[:, None] / BLOCKS + bottoms[:, None] * (np.arange(BLOCKS) == 0)).round(1).tolist()
    print("Mean levels in the last weeks, with a year to come:", _last_levels(played, stage), sep="\n")
    return share, [
        [{"volume": volume, "value": value} for volume, value in zip(*lake, strict=True) if value]
        for lake in zip(volumes, values, strict=True)
    ]


def _last_levels(played: Replay, stage: int) -> np.ndarray:
    return np.array(
        [played.volume[played.course.tree.stage(t)].mean(axis=0) for t in range(stage - 12, stage + 1, 4)]
    ).round()


def licensed(data: Path) -> dict[str, Any]:
    shape = {"price_levels": 5, "inflow_levels": 5, "regimes": 1}
    task = fitted(data, **shape)
    task["terminal_weight"], blocks = end_values(hydrogym.load(fitted(data, horizon=104, **shape)), 52)
    for dam, own in zip(task["reservoirs"], blocks, strict=True):
        dam["end_value"] = own
    solution = oracle.solve(task)
    played = replay(solution.task.information.draw(1000, stream("end values")), solution.policy)
    print("And with the end values:", _last_levels(played, 52), sep="\n")
    return task
