"""The analyst's week: `hydrogym advise` on a plant file, with invented exports of a real size."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import hydrogym

_SAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples/synthetic_river.py"))
_FLOW = 3.6e-3 * 168  # Mm³ a week for each m³/s


def one_lake(folder: Path) -> Path:
    """The sample, with ten years of hourly prices."""
    _SAMPLE["main"](folder)
    daily = pd.read_csv(folder / "prices.csv", sep=";", decimal=",", skiprows=1).iloc[-3652:, 1].to_numpy()
    hours = pd.date_range("2014-01-01", periods=24 * len(daily), freq="h")
    prices = np.repeat(daily, 24) * (1 - 0.2 * np.cos(2 * np.pi * hours.hour / 24))
    pd.Series(prices, hours).round(2).to_csv(folder / "prices.csv", header=["Price [EUR/MWh]"], index_label="time")
    return folder / "plant.yaml"


def variants_of(plant: Path) -> list[Path]:
    """Of `one_lake`: a raised dam, a larger turbine and a summer level."""
    changes = {
        "dam": ("reservoirs", {"capacity": "500 Mm3"}),
        "turbine": ("waterways", {"max_flow": "108 m3/s", "power": "240 MW"}),
        "licence": ("reservoirs", {"min_level": "60 % from 06-15 to 08-31", "min_level_cost": "500 EUR/MWh"}),
    }
    paths = []
    for name, (section, keys) in changes.items():
        spec = yaml.safe_load(plant.read_text(encoding="utf-8"))
        spec[section][0] |= keys
        paths.append(plant.with_name(f"{name}.yaml"))
        paths[-1].write_text(yaml.safe_dump(spec), encoding="utf-8")
    return paths


def cascade(folder: Path) -> Path:
    """The lakes, stations and minimum flows of `waitaki-licensed`, with the sample's river scaled to each inflow."""
    path, task = one_lake(folder), hydrogym.load("waitaki-licensed")
    system, rules, plant = task.system, task.system.operating, yaml.safe_load(path.read_text(encoding="utf-8"))
    names, ways = system.reservoirs, system.waterways
    inflow = task.process.inflow.mean(axis=(0, 1)) / _FLOW
    plant["reservoirs"] = [
        {"name": name, "capacity": f"{top} Mm3", "inflow": {"column": "flow", "yearly_mean": f"{mean} m3/s"}}
        for name, top, mean in zip(names, system.capacity, inflow, strict=True)
    ]
    plant["waterways"] = [
        {"name": name, "from": names[source], "to": names[target] if target >= 0 else None}
        | {"max_flow": f"{most / _FLOW} m3/s", "energy": f"{energy} kWh/m3"}
        for name, source, target, most, energy in zip(
            ways, system.source, system.target, system.max_flow, system.energy, strict=True
        )
    ]
    plant["minimum_flows"] = [
        {"waterways": [ways[k] for k in covers.nonzero()[0]], "min_flow": f"{least / _FLOW} m3/s", "cost": "1 EUR/m3"}
        for covers, least in zip(rules.covers, rules.min_flow.mean(axis=0), strict=True)
    ]
    plant["data"] |= {"levels": None, "inflow_forecast": None}
    path.write_text(yaml.safe_dump(plant), encoding="utf-8")
    return path
