"""Load a task from a built-in name, a path or a dict."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hydrogym.model.factors import FactorModel
from hydrogym.model.fines import default_shortfall_cost
from hydrogym.model.operating import Operating
from hydrogym.model.process import extreme_figures
from hydrogym.model.system import OUTSIDE, System
from hydrogym.support.errors import HydrogymError, suggestion
from hydrogym.support.validation import Source
from hydrogym.support.yaml_input import read_yaml
from hydrogym.task.schema import FORMAT_VERSION, TaskSpec
from hydrogym.task.sections.fields import covered_by, distinct, index_of, level_curve_at
from hydrogym.task.sections.head import read_head
from hydrogym.task.sections.lags import require_no_delays
from hydrogym.task.sections.market import read_market, with_market_in_reach
from hydrogym.task.sections.operating import with_operating_rules
from hydrogym.task.sections.process import read_process
from hydrogym.task.sections.risk import read_risk
from hydrogym.task.sections.state import with_state
from hydrogym.task.task import Task

TaskLike = Task | str | os.PathLike[str] | Mapping[str, Any]

# A wheel carries configs/ inside the package, and a checkout has it beside the package.
_PACKAGE = Path(__file__).parents[1]
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def builtin_tasks() -> list[str]:
    """The names of the built-in tasks, in alphabetical order."""
    return sorted(path.stem for path in CONFIGS.glob("*.yaml"))


def load(task: TaskLike) -> Task:
    """Load and check a task.

    Args:
        task: a built-in name, the path of a YAML file, a dict like such a file, or a `Task`.

    Returns:
        The `Task`. One that was given is returned as it is.

    Raises:
        HydrogymError: at the first mistake, with its file, line and cause.
        TooLargeError: if the input is past a limit.
    """
    if isinstance(task, Task):
        return task
    if isinstance(task, Mapping):
        return build_task(dict(task), Source("task"), Path(), "task")
    if not isinstance(task, str | os.PathLike):
        raise HydrogymError(f"a task is a built-in name, a path or a dict, not {type(task).__name__}")
    path = CONFIGS / f"{task}.yaml" if task in builtin_tasks() else Path(task).expanduser()
    if not os.path.exists(path):
        hint = suggestion(path.stem, builtin_tasks())
        raise HydrogymError(f"{task}: there is no such file and no such built-in task; {hint}")
    data, lines = read_yaml(path)
    return build_task(data, Source(str(path), lines), path.parent, path.stem)


def build_task(data: Any, source: Source, folder: Path, default_name: str) -> Task:
    # A later format may have keys that this release does not know, so the version speaks first.
    if isinstance(data, dict) and str(data.get("version") or 1) not in ("1", "1.0"):
        raise source.error(("version",), f"is {data['version']!r}, and this release reads version {FORMAT_VERSION}")
    spec = source.validate(TaskSpec, data)
    source = dataclasses.replace(source, cycle=spec.cycle)
    system = _build_system(spec, source)
    process = read_process(spec.process, system.reservoirs, system.inflow_first, source, folder)
    system = with_operating_rules(system, spec, process.price.shape[1], source)
    system = with_state(system, spec, process.price.shape[1], source)
    require_no_delays(spec, process, source)
    seen = spec.information
    for row, name in enumerate(seen.sees):
        index_of(name, list(process.signals), "signal", source, ("information", "sees", row))
    for name in spec.history.inflows if spec.history else ():
        index_of(name, system.reservoirs, "reservoir", source, ("history", "inflows", name))
    system = dataclasses.replace(
        system, head=read_head(spec, process, source), market=read_market(spec, process, source)
    )
    if system.inflow_first:
        for broken, need in (
            (system.paper_rules, "'rules: physical'"),
            (seen.inflow_delay, "'inflow_delay: 0'"),
            (system.downhill_order is None, "a system with no loop of turbines and gates"),
        ):
            if broken:
                raise source.error(("timing",), f"inflow_first needs {need}")
    if isinstance(process, FactorModel):
        if system.paper_rules:
            raise source.error(("rules",), "a 'factors' process needs 'rules: physical'")
        for delay in ("price_delay", "inflow_delay"):
            if getattr(seen, delay):
                raise source.error(("information", delay), "a 'factors' process allows no delays")
    price, inflow = extreme_figures(process)
    highest_price = max(price.max(), -price.min())
    if system.paper_rules:  # nothing is spilled or topped up, so costs given for that do not apply
        system = dataclasses.replace(
            system, spill_cost=0 * system.spill_cost, shortfall_cost=np.nan * system.shortfall_cost
        )
    system = with_market_in_reach(system.with_most_water(inflow), process)
    if system.market:
        highest_price = max(highest_price, system.market.highest_price)
    cost = default_shortfall_cost(system, highest_price, process.price.shape[1])
    return Task(
        name=spec.name or default_name,
        description=spec.description.strip(),
        units=spec.units,
        system=dataclasses.replace(system, shortfall_cost=cost),
        process=process,
        price_delay=seen.price_delay,
        inflow_delay=seen.inflow_delay,
        sees=tuple(dict.fromkeys(seen.sees)),
        history=spec.history,
        level_curves={
            dam.name: level_curve_at(dam.level_curve, source, ("reservoirs", row, "level_curve"))
            for row, dam in enumerate(spec.reservoirs)
            if dam.level_curve
        },
    )


def _build_system(spec: TaskSpec, source: Source) -> System:
    reservoirs = distinct([dam.name for dam in spec.reservoirs], source, ("reservoirs",))
    waterways = distinct([way.name for way in spec.waterways], source, ("waterways",))
    for row, dam in enumerate(spec.reservoirs):
        if dam.initial > dam.capacity:
            cause = f"{dam.name!r} starts with {dam.initial:g}, which is above its capacity of {dam.capacity:g}"
            raise source.error(("reservoirs", row, "initial"), cause)

    shared = covered_by(spec.shared_limits, waterways, source, "shared_limits")
    shared_max_flow = np.array([limit.max_flow for limit in spec.shared_limits], dtype=float)

    sources = []
    targets = []
    max_flow = []
    for row, way in enumerate(spec.waterways):
        place = ("waterways", row)
        if way.source == way.target:
            raise source.error(place, f"{way.name!r} leads from {way.source!r} back to itself")
        if way.max_flow is None and not shared[:, row].any():
            raise source.error(place, f"{way.name!r} needs a max_flow, or a shared limit that covers it")
        sources.append(index_of(way.source, reservoirs, "reservoir", source, (*place, "from")))
        targets.append(index_of(way.target, reservoirs, "reservoir", source, (*place, "to")) if way.target else OUTSIDE)
        max_flow.append(shared_max_flow[shared[:, row] > 0].min() if way.max_flow is None else way.max_flow)

    per_reservoir = ("capacity", "initial", "spill_cost", "shortfall_cost", "stored_energy")
    return System(
        reservoirs=reservoirs,
        **{key: np.array([getattr(dam, key) for dam in spec.reservoirs], dtype=float) for key in per_reservoir},
        waterways=waterways,
        source=np.array(sources),
        target=np.array(targets),
        max_flow=np.array(max_flow, dtype=float),
        energy=np.array([way.energy for way in spec.waterways], dtype=float),
        travel_time=np.zeros(len(waterways)),
        past_flows={},
        shared=shared,
        shared_max_flow=shared_max_flow,
        terminal_weight=spec.terminal_weight,
        paper_rules=spec.rules == "paper",
        inflow_first=spec.timing == "inflow_first",
        spot=spec.settlement == "spot",
        # until the process gives the times
        operating=Operating.none(np.zeros(len(reservoirs)), len(waterways), len(shared), 2),
        regulated=False,
        most_water=np.inf,
        discount=spec.discount,
        market=None,
        head=None,
        ramps=None,
        risk=read_risk(spec, source),
    )
