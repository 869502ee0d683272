"""Plants whose histories are constant, so that sums can be done by hand, and their files."""

import numpy as np
import pandas as pd
import yaml

from hydrogym.data.evidence.evidence import Evidence
from hydrogym.data.evidence.files import files_of
from hydrogym.data.evidence.forecasts import read_forecasts
from hydrogym.data.options import Files
from hydrogym.data.plant.plant import Plant
from hydrogym.reading.known import Moment
from hydrogym.reading.steps import STEPS

DAY = 0.0864  # Mm³ for each m³/s
DAYS = pd.date_range("2019-12-01", "2023-12-31")
PRICE = pd.Series(50.0, DAYS, name="price EUR/MWh")
RIVER = pd.Series(40.0, DAYS, name="flow")
TURBINE = {"name": "turbine", "from": "lake", "max_flow": "90 m3/s", "energy": "1 kWh/m3"}
SMALL = {"price_levels": 3, "inflow_levels": 3, "regimes": 1}


def plant(capacity=400, turbine=None, lake=None, **keys):
    lake = {"name": "lake", "capacity": f"{capacity} Mm3", "inflow": {"unit": "m3/s"}} | (lake or {})
    return {"reservoirs": [lake], "waterways": [TURBINE | (turbine or {})], "model": SMALL} | keys


def with_files(folder, spec, model=None, **data):
    """Each kind of data is a pandas object or the text of a file. The prices and the river are there by default."""
    data = {"prices": PRICE, "inflows": RIVER} | data
    names = {}
    for kind, content in data.items():
        if content is None:
            continue
        names[kind] = f"{kind}.csv"
        text = content if isinstance(content, str) else content.to_csv(index_label="date")
        (folder / names[kind]).write_text(text, encoding="utf-8")
    spec = spec | {"data": names, "model": spec.get("model", {}) | (model or {})}
    (folder / "plant.yaml").write_text(yaml.safe_dump(spec), encoding="utf-8")
    return folder / "plant.yaml"


def wandering(rng, mean, spread, memory=0.98, times=DAYS):
    shocks = pd.Series(np.append(0, rng.normal(size=len(times))))
    walk = shocks.ewm(alpha=1 - memory, adjust=False).mean().to_numpy()[1:] * np.sqrt((1 + memory) / (1 - memory))
    return pd.Series(mean * np.exp(spread * walk), times)


def has_note(result, *words):
    return any(all(word in note for word in words) for note in result.notes)


def forecasts_known(spec, day, inflows=RIVER):
    """The members of each river, in the unit of its history."""
    own = Plant(spec)
    files = files_of(own, Files(prices=PRICE, inflows=inflows), ["inflow_forecast"])
    evidence = Evidence.for_plant(own, files, STEPS["week"], Moment.of(pd.Timestamp(day), STEPS["week"]))
    return {name: ensemble.members for name, ensemble in read_forecasts(evidence).items()}


def weekly_members(files, day, history_unit="m³/s", usual=40, **keys):
    """Each member's mean in the week from that day."""
    spec = plant(lake={"inflow": {"unit": history_unit}}, data={"inflow_forecast": {"files": str(files)} | keys})
    members = forecasts_known(spec, day, 0 * RIVER + usual)["lake"]
    return members[day : str(pd.Timestamp(day) + pd.Timedelta(days=7, seconds=-1))].mean()
