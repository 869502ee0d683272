"""Store one small file of each kind, with what it gives. At a release: python tests/release_files.py.

`figures` reads such a folder, so the tests can hold every later release to what this one read.
"""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import yaml
from random_tasks import CASES, STORED

import agents
import hydrogym
import oracle
from hydrogym.data import fit
from hydrogym.rivers import draw_river

_RISK = {"weight": 0.5, "tail": 0.3}
# A name for each kind of solution: its case, the keys that are added to that, and the solver.
_SOLUTIONS = {
    "market-tree": ("two-areas", {}, "highs"),
    "ramps-tree": ("slow-river", {}, "highs"),
    "ramps-cuts": ("slow-river", {}, "markov"),
    "lags-cuts": ("dry-spells", {}, "markov"),
    "head-and-fines": ("fines/head", {}, "markov"),
    "total-risk-tree": ("dry-spells", {"risk": _RISK}, "highs"),
    "total-risk-cuts": ("dry-spells", {"risk": _RISK}, "markov"),
    "nested-risk-cuts": ("hydro-thermal", {"risk": _RISK | {"over": "period"}}, "markov"),
}
_PLANT = """\
version: 1
reservoirs:
  - name: upper
    capacity: 300 Mm³
    inflow: {unit: m³/s}
    min_level: 30 % from 06-15 to 08-31
    min_level_cost: 1 EUR/m³
  - {name: lower, capacity: 200 Mm³}
waterways:
  - {name: high, from: upper, to: lower, max_flow: 60 m³/s, power: 200 MW, travel_time: 36 h, past_flows: 20 m³/s}
  - {name: low, from: lower, max_flow: 70 m³/s, power: 30 MW, past_flows: 20 m³/s}
ramps:
  - {waterways: [low], max_fall: 0.02 m³/s an hour, cost: 0.1 EUR/m³}
model: {step: month, price_levels: 3, inflow_levels: 2, regimes: 1}
"""
_MONTHS = np.arange(72)
_HISTORY = {
    "prices": 40 + 8 * np.cos(_MONTHS * np.pi / 6) + 5 * np.sin(_MONTHS / 1.7),
    "inflows": 30 - 15 * np.cos(_MONTHS * np.pi / 6) + 6 * np.sin(_MONTHS / 1.1),
    "first": "2015-01-01",
}
_SMALL_GENERALIST = {"envs": 4, "width": 20, "layers": 1, "checkpoints": 1, "validation_episodes": 4}
_PATHS = 100


def write(folder):
    folder.mkdir()
    for name, (case, keys, solver) in _SOLUTIONS.items():
        spec = yaml.safe_load((CASES / f"{case}.yaml").read_bytes()) | keys
        task_file = folder / f"{name}.yaml"
        task_file.write_text(yaml.safe_dump(spec, default_flow_style=None, sort_keys=False), encoding="utf-8")
        oracle.save_solution(oracle.solve(task_file, solver, target_gap=0.02), folder / f"{name}.npz")
    (folder / "plant.yaml").write_text(_PLANT, encoding="utf-8")
    fit(system=folder / "plant.yaml", **_HISTORY).save(folder / "fitted.yaml")
    agents.train("rivers", "generalist", out=folder / "generalist", steps=2000, settings=_SMALL_GENERALIST)
    truth, model = _truth_and_model(folder)
    agents.train(truth, "pathwise", out=folder / "believing", steps=5000, believes=model, settings={"checkpoints": 1})
    agents.challenge("climate", "even", cases=1, out=folder / "challenge")
    for curve in folder.glob("*/tensorboard"):
        shutil.rmtree(curve)
    (folder / "figures.json").write_text(json.dumps(figures(folder), indent=1) + "\n", encoding="utf-8")


def _truth_and_model(folder):
    model = yaml.safe_load((folder / "lags-cuts.yaml").read_bytes())
    model["process"]["markov"]["transition"] = [0.2, 0.8]
    return folder / "lags-cuts.yaml", hydrogym.load(model)


def figures(folder):
    """What each file gives when it is read and used. Nothing in the folder changes."""
    found = {}
    for path in sorted(folder.glob("*.npz")):
        solution = oracle.load_solution(path, path.with_suffix(".yaml"))
        played = agents.evaluate(solution.task, "oracle", solution=solution)
        found[path.name] = [solution.upper_bound, solution.value, played.mean]

    plant = fit(system=folder / "plant.yaml", **_HISTORY).task.system
    found["plant.yaml"] = [*plant.capacity, *plant.max_flow, *plant.energy, len(plant.state.names)]
    backtest = agents.backtest(folder / "fitted.yaml", ["max"], years="2019", **_HISTORY)
    found["fitted.yaml"] = [agents.evaluate(folder / "fitted.yaml", "max", episodes=_PATHS, plain=True).value]
    found["fitted.yaml"] += list(backtest.earnings["max"])

    river = draw_river(0, 2)
    found["generalist"] = [agents.evaluate(river, folder / "generalist", episodes=_PATHS, plain=True).value]
    truth, model = _truth_and_model(folder)
    found["believing"] = [agents.evaluate(truth, folder / "believing", believes=model).value]

    with tempfile.TemporaryDirectory() as scratch:
        kept = shutil.copytree(folder / "challenge", Path(scratch, "challenge"))
        written = _times_written(kept)
        standing = agents.challenge("climate", "even", cases=1, out=kept)
        assert _times_written(kept) == written, "a stored case was played or solved again"
    found["challenge"] = [case[key] for case in standing.cases for key in ("value", "upper_bound")]
    return {name: [float(figure) for figure in own] for name, own in found.items()}


def _times_written(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("*/*")}


if __name__ == "__main__":
    write(STORED / f"release-{hydrogym.__version__}")
