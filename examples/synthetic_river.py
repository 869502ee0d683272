"""Write a small SYNTHETIC sample to try `hydrogym advise` on: python examples/synthetic_river.py FOLDER.

The figures are made up here. They come from no market and no gauge.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

PLANT = """\
name: sample-river
reservoirs:
  - name: lake
    capacity: 400 Mm³
    initial: 70 %
    inflow: {unit: m³/s}
waterways:
  - {name: turbine, from: lake, max_flow: 90 m³/s, power: 200 MW}
data:
  prices: prices.csv
  inflows: flows.csv
  levels: levels.csv
  forward: forward.csv
  inflow_forecast: forecast.csv
"""
FORWARD = """\
Contract,First day,Last day,Price [EUR/MWh]
January,2024-01-01,2024-01-31,58
First quarter,2024-01-01,2024-03-31,55
Year,2024-01-01,2024-12-31,47
"""


def persistent(shocks: np.ndarray, memory: float) -> np.ndarray:
    return pd.Series(np.append(0, shocks)).ewm(alpha=1 - memory, adjust=False).mean().to_numpy()[1:] / (1 - memory)


def main(folder: Path) -> None:
    random, days = np.random.default_rng(1), pd.date_range("2012-01-01", "2023-12-31")
    angle = 2 * np.pi * days.day_of_year.to_numpy() / 365.25
    wetness = persistent(random.normal(0, 0.15, len(days)), 0.95)
    flow = 35 * np.exp(-0.8 * np.cos(angle) + wetness)
    price = 45 * np.exp(0.2 * np.cos(angle) + persistent(random.normal(0, 0.03, len(days)) - 0.006 * wetness, 0.98))
    members = {f"member {n}": flow[-1] * np.exp(persistent(random.normal(0, 0.1, 14), 0.95)) for n in range(1, 11)}
    ensemble = pd.DataFrame(members, pd.date_range("2024-01-01", periods=14))
    files = {
        "prices.csv": "Synthetic prices, not from any market\n"
        + pd.DataFrame({"Date": days.strftime("%d.%m.%Y"), "Price [EUR/MWh]": price.round(2)}).to_csv(
            index=False, sep=";", decimal=","
        ),
        "flows.csv": "# Synthetic flows, not from any gauge\n"
        + pd.DataFrame({"date": days, "flow (m³/s)": flow.round(1)}).to_csv(index=False),
        "levels.csv": "date,level (%)\n2023-12-18,66\n2023-12-25,64\n2024-01-01,62\n",
        "forecast.csv": ensemble.round(1).to_csv(index_label="date"),
        "forward.csv": FORWARD,
        "plant.yaml": PLANT,
    }
    folder.mkdir(parents=True, exist_ok=True)
    if taken := [name for name in files if (folder / name).exists()]:
        sys.exit(f"{folder / taken[0]} already exists. Choose another folder.")
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8", newline="")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "sample"))
