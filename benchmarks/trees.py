"""Irregular trees: three branches a node, with a random price, inflow and probability at each."""

import json
from pathlib import Path
from typing import Any

import numpy as np

import hydrogym


def _dam(name: str, capacity: float) -> dict[str, Any]:
    return {"name": name, "capacity": capacity, "initial": capacity / 2, "spill_cost": 1}


def _way(source: str, target: str | None, max_flow: float, energy: float) -> dict[str, Any]:
    name = f"{source}-{'turbine' if energy else 'gate'}"
    return {"name": name, "from": source, "to": target, "max_flow": max_flow, "energy": energy}


SYSTEMS: dict[str, dict[str, Any]] = {
    "one dam": {"reservoirs": [_dam("a", 30)], "waterways": [_way("a", None, 8, 1)]},
    "two dams": {
        "reservoirs": [_dam("a", 30), _dam("b", 20)],
        "waterways": [_way("a", None, 5, 1), _way("b", None, 9, 1), _way("a", "b", 5, 0), _way("b", None, 4, 0)],
    },
    "four dams": {
        "reservoirs": [
            _dam(n, c) | {"stored_energy": e}
            for n, c, e in zip("abcd", (40, 25, 30, 20), (3, 2, 1.3, 0.5), strict=True)
        ],
        "waterways": [
            *(_way("a", "b", 8, 1), _way("b", "c", 13, 0.7), _way("c", "d", 18, 0.8), _way("d", None, 24, 0.5)),
            *(_way("a", "b", 4, 0), _way("b", "c", 4, 0), _way("c", "d", 4, 0), _way("d", None, 4, 0)),
        ],
        "shared_limits": [{"waterways": [f"{name}-turbine" for name in "abcd"], "max_flow": 52}],
    },
}


def irregular_task(system: str, stages: int, seed: int = 0) -> hydrogym.Task:
    """(3**stages - 1) / 2 nodes, given as scenarios, so that the solver has to find the tree."""
    rng, reservoirs, leaves = np.random.default_rng(seed), len(SYSTEMS[system]["reservoirs"]), 3 ** (stages - 1)
    price, inflow = np.full((leaves, stages), 40.0), np.empty((leaves, stages - 1, reservoirs))
    probability, log_price = np.ones(1), np.zeros(1)
    for stage in range(1, stages):
        nodes = 3**stage
        probability = (probability[:, None] * rng.dirichlet([3, 3, 3], nodes // 3)).ravel()
        log_price = 0.8 * np.repeat(log_price, 3) + rng.normal(0, 0.25, nodes)
        price[:, stage] = np.repeat(40 * np.exp(log_price), leaves // nodes)
        inflow[:, stage - 1] = np.repeat(rng.gamma(2, 2, (nodes, reservoirs)), leaves // nodes, axis=0)
    process = hydrogym.Scenarios(probability, price, inflow)
    return hydrogym.load({"name": system, "terminal_weight": 0.8, **SYSTEMS[system], "process": process})


def write_task(system: str, stages: int, folder: Path) -> Path:
    """The same task as a file, with its scenarios in an .npz file beside it."""
    process = irregular_task(system, stages).process
    np.savez(folder / "tree.npz", probability=process.probability, price=process.price, inflow=process.inflow)
    task = {"terminal_weight": 0.8, **SYSTEMS[system], "process": {"file": "tree.npz"}}
    (folder / "task.yaml").write_text(json.dumps(task), encoding="utf-8")
    return folder / "task.yaml"
