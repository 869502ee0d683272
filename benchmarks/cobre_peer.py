"""Cobre, the open-source hydrothermal SDDP solver, on a task such as `brazil`.

It covers separate lakes with one plant each, supplies of constant cost, and equally likely inflows after a known first
one. Cobre needs Python 3.12, so it runs in an environment of its own, which `make bench` sets up.
"""

import datetime
import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import hydrogym

PYTHON = Path(__file__).parents[1] / ".venv/cobre/bin/python"
_DAYS = 30  # a period. A unit of energy is one MW through it, and a unit of water one m³/s
_HOURS = 24 * _DAYS
_CUBIC_HECTOMETRES = _HOURS * 3600 / 1e6
_FIRST_DAY = datetime.date(2024, 1, 1)
_UNUSED_FINES = (
    "diversion_cost",
    "evaporation_violation_cost",
    "filling_target_violation_cost",
    "generation_violation_below_cost",
    "inflow_nonnegativity_cost",
    "outflow_violation_above_cost",
    "outflow_violation_below_cost",
    "storage_violation_below_cost",
    "turbined_violation_below_cost",
    "water_withdrawal_violation_cost",
)
_TRAIN = """
import json, sys, cobre
rounds = []
cobre.run.run(sys.argv[1], threads=2, on_iteration=rounds.append)
print(json.dumps([len(rounds), rounds[-1]["lower_bound"], rounds[-1]["wall_time_ms"] / 1000]))
"""


class Trained(NamedTuple):
    rounds: int
    bound: float  # on the value, as ours is
    seconds: float  # without reading the case and building its LPs


def train(task: hydrogym.Task, seconds: float, rounds: int = 2000, paths: int = 2, selects: bool = True) -> Trained:
    """On two threads, with `paths` a round, until either limit. Selecting cuts is faster, but can stall."""
    training = {
        "selection": {"method": "sampled", "forward_passes": paths},
        "stopping_rules": [{"type": "iteration_limit", "limit": rounds}, {"type": "time_limit", "seconds": seconds}],
        "cut_selection": {"selection": {"method": "level1"} if selects else None},
        "scenario_source": {"seed": 0, "openings": {"source": "file"}},
        "tree_seed": 0,
    }
    config = {"training": training, "modeling": {"inflow_non_negativity": {"method": "none"}}}
    files = {"config.json": config} | _time(task) | _hydro(task) | _market(task)
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            (path := Path(folder, name)).parent.mkdir(exist_ok=True)
            if path.suffix == ".json":
                path.write_text(json.dumps(content))
            else:
                pq.write_table(pa.table(content), path, compression="none")
        done, cost, took = json.loads(subprocess.check_output([PYTHON, "-c", _TRAIN, folder]))
    return Trained(done, -cost / _HOURS, took)


def _entity(number: int, **keys: Any) -> dict[str, Any]:
    return {"id": number, "name": str(number), "operational_start_date": str(_FIRST_DAY)} | keys


def _long_table(ids: tuple[str, str], **figures: np.ndarray) -> dict[str, np.ndarray]:
    """A row for each entry of the figures, which are matrices of one shape."""
    places = np.indices(next(iter(figures.values())).shape, dtype=np.int32)
    return {name: values.ravel() for name, values in (dict(zip(ids, places, strict=True)) | figures).items()}


def _time(task: hydrogym.Task) -> dict[str, Any]:
    """An inflow is its mean plus its spread times the noise of an opening."""
    chain, periods = task.process, task.stages - 1
    inflows = [chain.inflow[chain.start > 0, 0], *chain.inflow[chain.transition[0, 0] > 0, 1:].swapaxes(0, 1)]
    mean = np.array([each.mean(axis=0) for each in inflows])
    spread = np.array([each.std(axis=0) for each in inflows])
    noise = np.concatenate([(each - mean[t]) / np.maximum(spread[t], 1e-9) for t, each in enumerate(inflows)])
    counts, lakes = [len(each) for each in inflows], mean.shape[1]
    days = [str(_FIRST_DAY + datetime.timedelta(_DAYS * t)) for t in range(periods + 1)]
    blocks = [{"id": 0, "name": "all", "hours": _HOURS}]
    return {
        "stages.json": {
            "policy_graph": {
                "type": "finite_horizon",
                "annual_discount_rate": task.system.discount ** (-365.25 / _DAYS) - 1,
            },
            "stages": [
                {"id": t, "start_date": days[t], "end_date": days[t + 1], "blocks": blocks, "num_openings": counts[t]}
                for t in range(periods)
            ],
        },
        "scenarios/inflow_seasonal_stats.parquet": _long_table(("stage_id", "hydro_id"), mean_m3s=mean, std_m3s=spread),
        "scenarios/noise_openings.parquet": {
            "stage_id": np.repeat(np.arange(periods, dtype=np.int32), np.multiply(counts, lakes)),
            "opening_index": np.concatenate([np.arange(count, dtype=np.uint32) for count in counts]).repeat(lakes),
            "entity_index": np.tile(np.arange(lakes, dtype=np.uint32), len(noise)),
            "value": noise.ravel(),
        },
    }


def _hydro(task: hydrogym.Task) -> dict[str, Any]:
    system, hydros = task.system, []
    for i, (most, capacity) in enumerate(zip(system.max_flow, system.capacity, strict=True)):
        limits = {"min_generation_mw": 0, "max_generation_mw": most, "min_turbined_m3s": 0, "max_turbined_m3s": most}
        hydros.append(
            _entity(
                i,
                reservoir={"min_storage_hm3": 0, "max_storage_hm3": capacity * _CUBIC_HECTOMETRES},
                outflow={"min_outflow_m3s": 0},
                generation={"model": "constant_productivity"} | limits,
                unit_groups=[{"id": 0, "name": "all", "bus_id": int(system.market.member[i])} | limits],
            )
        )
    ranges = [{"start_stage_id": 0, "model": "constant_productivity", "productivity_mw_per_m3s": 1}]
    models = [{"hydro_id": i, "selection_mode": "stage_ranges", "stage_ranges": ranges} for i in range(len(hydros))]
    storage = [{"hydro_id": i, "value_hm3": level * _CUBIC_HECTOMETRES} for i, level in enumerate(system.initial)]
    return {
        "system/hydros.json": {"hydros": hydros},
        "system/hydro_production_models.json": {"production_models": models},
        "initial_conditions.json": {"storage": storage, "filling_storage": []},
    }


def _market(task: hydrogym.Task) -> dict[str, Any]:
    market, supplies = task.system.market, task.system.market.side > 0
    source, target, cost = market.effect.argmin(axis=0).tolist(), market.effect.argmax(axis=0).tolist(), market.cost[0]
    thermals = [
        _entity(n, bus_id=target[k], cost_per_mwh=cost[k], generation={"min_mw": 0, "max_mw": market.most[:, k].max()})
        for n, k in enumerate(np.flatnonzero(supplies))
    ]
    lines = [
        _entity(
            n,
            source_bus_id=source[k],
            target_bus_id=target[k],
            exchange_cost=cost[k],
            capacity={"direct_mw": market.most[0, k], "reverse_mw": 0},
        )
        for n, k in enumerate(np.flatnonzero(market.side == 0))
    ]
    deficit, least, most = market.deficit_cost.min(), market.least[:, supplies], market.most[:, supplies]
    return {
        "system/buses.json": {"buses": [_entity(area) for area in range(len(market.areas))]},
        "system/thermals.json": {"thermals": thermals},
        "system/lines.json": {"lines": lines},
        "constraints/thermal_bounds.parquet": _long_table(
            ("stage_id", "thermal_id"), min_generation_mw=least, max_generation_mw=most
        ),
        "scenarios/load_seasonal_stats.parquet": _long_table(
            ("stage_id", "bus_id"), mean_mw=market.demand, std_mw=0 * market.demand
        ),
        "penalties.json": {
            "bus": {"deficit_segments": [{"cost": deficit, "depth_mw": None}], "excess_cost": market.surplus_cost[0]},
            "line": {"exchange_cost": 1},
            "hydro": dict.fromkeys(_UNUSED_FINES, 10 * deficit)
            | {"spillage_cost": task.system.spill_cost[0], "turbined_cost": 0},
            "non_controllable_source": {"curtailment_cost": 1},
        },
    }
