"""Print the backtests of docs/backtests.md: python tools/backtests.py DATA_FOLDER [PLANT ...].

The data belongs to its publishers and is not part of this project. docs/tasks.md says which files are needed.
"""

import sys
from pathlib import Path
from typing import Any

import agents
from hydrogym.data import fit
from hydrogym.support.yaml_input import read_yaml

EXAMPLES = Path(__file__).parents[1] / "examples"
MONTH_KNOWN = {"timing": "inflow_first", "settlement": "spot"}


def row(label: str, plant: dict[str, Any], files: dict[str, Any], fitting: dict[str, Any], **playing: Any) -> None:
    task = fit(system=plant, **files, **fitting).task
    names = ["operator"] * ("levels" in playing) + ["even", "mpc", "oracle"]
    _print(label, agents.backtest(task, names, **files, **playing, years=fitting["years"], refit="others"))


def advice_row(label: str, plant: dict[str, Any], files: dict[str, Any], model: dict[str, Any], **playing: Any) -> None:
    names = ["operator"] * ("levels" in playing) + ["even", "advice"]
    test = agents.backtest(plant | {"model": model}, names, **files, **playing, years=model["years"])
    _print(f"{label}, from {test.years[0]}", test)


def _print(label: str, test: agents.Backtest) -> None:
    """Each agent's share of perfect foresight, then the last one's lead over the first."""
    ceiling, lead = test.foresight.mean(), list(test.lead.values())[-1]
    shares = " | ".join(f"{earned.mean() / ceiling:.1%}" for earned in test.earnings.values())
    mean, low, high = (100 * figure / ceiling for figure in (lead.mean, lead.low, lead.high))
    print(f"| {label} | {shares} | {mean:.1f} ({low:.1f} to {high:.1f}) |", flush=True)
    print(f"{len(test.years)} years", *test.notes, sep="\n  ", file=sys.stderr)


def main(data: Path, names: list[str]) -> None:
    for name in names:
        plant = read_yaml(EXAMPLES / f"{name}.yaml")[0]
        if name == "bergen":
            prices = sorted(data.glob("norway/elspot-prices_*.csv"))
            files = {"prices": prices, "inflows": data / "norway/BulkenDognVerdier.csv", "price_column": "Bergen"}
            for model in ("chain", "factors"):
                row(model, plant, files, {"model": model, "years": "2013-2019"})
            advice_row("Bergen", plant, files, {"years": "2013-2019"})
            continue
        folder = data / "new-zealand"
        files = {"prices": folder / "price_monthly_NZD_MWh.csv", "inflows": folder / "inflow_weekly_m3s.csv"}
        for month, keys in {"not known": {}, "known": MONTH_KNOWN}.items():
            fitting = {"step": "month", "years": "1997-2022"}
            row(f"{name.title()} | {month}", plant | keys, files, fitting, levels=folder / "storage_daily_Mm3.csv")
        advice_row(name.title(), plant, files, fitting, levels=folder / "storage_daily_Mm3.csv")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or ["tekapo", "pukaki", "hawea", "bergen"])
