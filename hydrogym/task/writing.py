"""A task as plain data, from which `load` makes one with the same fingerprint."""

import math
from typing import Any

from hydrogym.model.factors import FactorModel
from hydrogym.model.process import MarkovChain
from hydrogym.model.state.ramps import DIRECTIONS, Ramps
from hydrogym.model.system import OUTSIDE, System
from hydrogym.support.arrays import Array
from hydrogym.task.schema import FORMAT_VERSION
from hydrogym.task.sections.factors import factors_section
from hydrogym.task.sections.lags import lags_section
from hydrogym.task.sections.market import market_sections
from hydrogym.task.task import Task


def plain_task(task: Task) -> dict[str, Any]:
    return {
        "version": FORMAT_VERSION,
        "name": task.name,
        "description": task.description,
        "units": dict(task.units),
        **plain_plant(task),
        "information": {"price_delay": task.price_delay, "inflow_delay": task.inflow_delay, "sees": list(task.sees)},
        "history": task.history and task.history.model_dump(mode="json"),
        "process": _process(task),
    }


def plain_plant(task: Task) -> dict[str, Any]:
    """The sections that state the system."""
    system = _with_operating_rules(_system(task.system), task.system)
    for dam in system["reservoirs"]:
        if dam["name"] in task.level_curves:
            dam["level_curve"] = task.level_curves[dam["name"]].tolist()
    for k, curve in task.system.head.curves.items() if task.system.head else ():
        system["waterways"][k]["head_factor"] = curve.tolist()
    for k in task.system.travel_time.nonzero()[0].tolist():
        system["waterways"][k]["travel_time"] = task.system.travel_time[k].item()
    for k, flows in task.system.past_flows.items():
        system["waterways"][k]["past_flows"] = flows.tolist()
    if task.system.ramps:
        system["ramps"] = _ramps(task.system.ramps, task.system.waterways)
    if task.system.risk:
        system["risk"] = task.system.risk._asdict()
    if market := task.system.market:
        system |= market_sections(market)
        for way, area in zip(system["waterways"], market.member.tolist(), strict=True):
            way |= {"area": market.areas[area], "price_factor": None} if area >= 0 else {}
    return system


def _system(system: System) -> dict[str, Any]:
    names = system.reservoirs
    ways = system.waterways
    figures = ("capacity", "initial", "spill_cost", "shortfall_cost", "stored_energy")
    return {
        "rules": "paper" if system.paper_rules else "physical",
        "timing": "inflow_first" if system.inflow_first else "decide_first",
        "settlement": "spot" if system.spot else "next",
        "terminal_weight": system.terminal_weight,
        **({"discount": system.discount} if system.discount != 1 else {}),
        "reservoirs": [
            {"name": name} | {key: getattr(system, key)[i].item() for key in figures} for i, name in enumerate(names)
        ],
        "waterways": [
            {
                "name": name,
                "from": names[system.source[k]],
                "to": None if system.target[k] == OUTSIDE else names[system.target[k]],
                "max_flow": system.max_flow[k].item(),
                "energy": system.energy[k].item(),
            }
            for k, name in enumerate(ways)
        ],
        "shared_limits": [
            {"waterways": [ways[k] for k in covered.nonzero()[0]], "max_flow": most.item()}
            for covered, most in zip(system.shared, system.shared_max_flow, strict=True)
        ],
    }


def _with_operating_rules(data: dict[str, Any], system: System) -> dict[str, Any]:
    if not system.regulated:
        return data
    rules = system.operating
    for i, dam in enumerate(data["reservoirs"]):
        blocks = zip(rules.end_volume[i].tolist(), rules.end_value[i].tolist(), strict=True)
        dam |= {key: getattr(rules, key)[..., i].tolist() for key in ("max_level", "min_level", "min_level_cost")}
        dam["end_value"] = [{"volume": volume, "value": value} for volume, value in blocks]
    for k, way in enumerate(data["waterways"]):
        way |= {key: getattr(rules, key)[:, k].tolist() for key in ("availability", "price_factor")}
    for limit, shares in zip(data["shared_limits"], rules.shared_availability.T, strict=True):
        limit["availability"] = shares.tolist()
    data["minimum_flows"] = [
        {
            "name": name,
            "waterways": [system.waterways[k] for k in rules.covers[m].nonzero()[0]],
            "min_flow": rules.min_flow[:, m].tolist(),
            "cost": rules.min_flow_cost[m].item(),
        }
        for m, name in enumerate(rules.minimum_flows)
    ]
    return data


def _ramps(ramps: Ramps, waterways: tuple[str, ...]) -> list[dict[str, Any]]:
    sections = []
    for ramp, name in enumerate(ramps.names):
        section = {"name": name, "waterways": [waterways[k] for k in ramps.covers[ramp].nonzero()[0]]}
        for key, limit in zip(DIRECTIONS, ramps.max_change[:, :, ramp].T, strict=True):
            if limit.max() < math.inf:
                section[key] = limit.tolist()
        sections.append(section | {"cost": ramps.cost[ramp].item()})
    return sections


def _process(task: Task) -> dict[str, Any]:
    process = task.process
    if isinstance(process, FactorModel):
        return {"factors": factors_section(process, task.system.reservoirs)}

    def by_reservoir(table: Array) -> Any:
        columns = table.T.tolist()
        return columns[0] if len(columns) == 1 else dict(zip(task.system.reservoirs, columns, strict=True))

    rows = [
        {
            "price": by_reservoir(process.price[row]),
            "inflow": by_reservoir(process.inflow[row]),
            "signals": {name: values[row].tolist() for name, values in process.signals.items()},
        }
        for row in range(len(process.price))
    ]
    if isinstance(process, MarkovChain):
        chances = {"start": process.start.tolist(), "transition": process.transition.tolist()}
        chain = {"stages": task.stages, **chances, "states": rows}
        if process.inflow_lags is not None and process.past_inflows is not None:
            names = task.system.reservoirs
            chain["past_inflows"] = [dict(zip(names, past, strict=True)) for past in process.past_inflows.tolist()]
            for row, coefficients in zip(rows, process.inflow_lags, strict=True):
                row["inflow_lags"] = lags_section(coefficients, names)
        return {"markov": chain}
    return {"scenarios": [row | {"probability": p} for row, p in zip(rows, process.probability.tolist(), strict=True)]}
