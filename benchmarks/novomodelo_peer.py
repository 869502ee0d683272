"""Novomodelo, the open-source hydrothermal SDDP solver that Brazil's operator publishes, on a task such as `brazil`.

It covers separate lakes with one plant each, supplies of constant cost, and equally likely inflows after a known first
one. A river may follow its own last inflow, by a coefficient that all states share and that repeats each year. Risk is
by the period. Novomodelo needs Python 3.12, so it runs in an environment of its own, which `make bench` sets up.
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

PYTHON = Path(__file__).parents[1] / ".venv/novomodelo/bin/python"
_HOURS = 720  # of a period. A unit of energy is one MW through it, and a unit of water one m³/s
_CUBIC_HECTOMETRES = _HOURS * 3600 / 1e6
_SEASONS = 12
_RESIDUAL = 4096.0
_FIRST_DAY = datetime.date(2024, 1, 1)
_UNUSED_FINES = (
    "diversion_cost",
    "evaporation_violation_cost",
    "filling_target_violation_cost",
    "fpha_violation_cost",
    "generation_violation_below_cost",
    "outflow_violation_above_cost",
    "outflow_violation_below_cost",
    "storage_violation_below_cost",
    "turbined_violation_below_cost",
    "water_withdrawal_violation_cost",
)
_TRAIN = """
import json, sys, novomodelo
rounds = []
novomodelo.run.run(sys.argv[1], threads=2, on_iteration=rounds.append)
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
    negative_inflows = {"method": "penalty" if task.information.dries else "none"}
    config = {"training": training, "modeling": {"inflow_non_negativity": negative_inflows}}
    files = {"config.json": config} | _time(task) | _inflows(task) | _hydro(task) | _market(task)
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            (path := Path(folder, name)).parent.mkdir(exist_ok=True)
            if path.suffix == ".json":
                path.write_text(json.dumps(content), encoding="utf-8")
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


def _day(period: int) -> str:
    year, month = divmod(period, _SEASONS)
    return str(datetime.date(_FIRST_DAY.year + year, month + 1, 1))


def _has_lags(task: hydrogym.Task) -> bool:
    return task.process.inflow_lags is not None


def _time(task: hydrogym.Task) -> dict[str, Any]:
    """Its seasons need real months, and it discounts by their days. So a discount is ours only to within 0.06%."""
    chain = task.process
    risk = task.system.risk
    stages = [
        {
            "id": t,
            "start_date": _day(t),
            "end_date": _day(t + 1),
            "season_id": t % _SEASONS,
            "blocks": [{"id": 0, "name": "all", "hours": _HOURS}],
            "num_openings": int(np.count_nonzero(chain.transition[0, 0] if t else chain.start)),
            "state_variables": {"inflow_lags": _has_lags(task)},
            "risk_measure": {"cvar": {"alpha": risk.tail, "lambda": risk.weight}} if risk else "expectation",
        }
        for t in range(task.stages - 1)
    ]
    seasons = [{"id": n, "label": str(n), "month_start": n + 1} for n in range(_SEASONS)]
    rate = task.system.discount**-_SEASONS - 1
    return {
        "stages.json": {
            "policy_graph": {"type": "finite_horizon", "annual_discount_rate": rate},
            "season_definitions": {"cycle_type": "monthly", "seasons": seasons},
            "stages": stages,
        }
    }


def _inflows(task: hydrogym.Task) -> dict[str, Any]:
    """Its inflow is mean + coefficient x (the last inflow - that one's mean) + residual spread x an opening's noise.

    Any means will do, since the noise makes up the rest, so they are 0. It derives the residual spread from the
    inflow's own, so that is given as the one of a process whose residual spread is `_RESIDUAL`.
    """
    chain = task.process
    periods, lakes = chain.inflow.shape[1:]
    later = chain.transition[0, 0] > 0
    own = [chain.inflow[chain.start > 0, 0], *chain.inflow[later, 1:].swapaxes(0, 1)]
    counts = [len(each) for each in own]
    coefficient = np.zeros((periods, lakes))
    if _has_lags(task):
        coefficient = np.diagonal(chain.inflow_lags[later][0, :, 0], axis1=1, axis2=2)
    spread = np.zeros((periods, lakes))
    year = min(periods, _SEASONS)
    for month in np.tile(np.arange(year), 50):
        spread[month::year] = np.hypot(coefficient[month] * spread[(month - 1) % year], _RESIDUAL)

    ids = ("stage_id", "hydro_id")
    files = {
        "scenarios/inflow_seasonal_stats.parquet": _long_table(ids, mean_m3s=0 * spread, std_m3s=spread),
        "scenarios/noise_openings.parquet": {
            "stage_id": np.repeat(np.arange(periods, dtype=np.int32), np.multiply(counts, lakes)),
            "opening_index": np.concatenate([np.arange(count, dtype=np.uint32) for count in counts]).repeat(lakes),
            "entity_index": np.tile(np.arange(lakes, dtype=np.uint32), sum(counts)),
            "value": np.concatenate(own).ravel() / _RESIDUAL,
        },
    }
    if _has_lags(task):
        standardised = coefficient * spread[(np.arange(periods) - 1) % year] / spread
        lag = np.ones(spread.shape, dtype=np.int32)
        files["scenarios/inflow_ar_coefficients.parquet"] = _long_table(ids, lag=lag, coefficient=standardised)
    return files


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
    last_month = {"start_date": _day(-1), "end_date": _day(0), "value_m3s": 0}
    past = [{"hydro_id": i} | last_month for i in range(len(hydros) * _has_lags(task))]
    return {
        "system/hydros.json": {"hydros": hydros},
        "system/hydro_production_models.json": {"production_models": models},
        "initial_conditions.json": {"storage": storage, "filling_storage": [], "recent_observations": past},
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
            | {"spillage_cost": task.system.spill_cost[0], "turbined_cost": 0}
            | {"inflow_nonnegativity_cost": task.system.shortfall_cost[0]},
            "non_controllable_source": {"curtailment_cost": 1},
        },
    }
