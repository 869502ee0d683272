"""A drawn river as a task, which the oracle can solve."""

from typing import Any

import numpy as np

from hydrogym.model.process import MarkovChain
from hydrogym.model.system import OUTSIDE
from hydrogym.rivers.dice import WEEKS
from hydrogym.rivers.generator import SMALL, Rivers, lake_range, public_rivers
from hydrogym.rivers.weather import STEADY
from hydrogym.task.loading import load
from hydrogym.task.task import Task


def draw_river(seed: int, lakes: int | tuple[int, int] = SMALL) -> Task:
    """Draw a river: a tree of lakes, each with a plant and a gate, and a year of weekly prices and inflows.

    Args:
        seed: any whole number from 0 up. No seed gives a river of a challenge's test set.
        lakes: their number, or the fewest and the most, from 1 to 30.

    Returns:
        The `Task`. It is the river that `hydrogym/Rivers-v0` plays with the same `lakes`, where `info["river"]` is
        this seed.

    Raises:
        HydrogymError: if an argument is out of range.
    """
    return task_of(public_rivers([seed], lake_range(lakes)), f"river-{seed}")


def task_of(river: Rivers, name: str) -> Task:
    """For a batch of one river, like the next three."""
    return load(plant_of(river) | {"name": name, "process": chain_of(river)})


def chain_of(river: Rivers) -> MarkovChain:
    weather = river.weather
    wetness = 1 + weather.wetness[0][:, None, None] * river.sensitivity
    price = np.outer(weather.dearness[0], weather.usual_price[0])
    signals = {name: np.outer(weather.wetness[0], np.ones(WEEKS + 1)) for name in signals_of(river)}
    return MarkovChain(STEADY, weather.transition[0], price, wetness * river.usual_inflow.T, signals)


def signals_of(river: Rivers) -> list[str]:
    """The state is always in view. Under decide_first no inflow shows it at the first time, so a signal does."""
    return ["wetness"] if river.lakes.decides_first[0] else []


def plant_of(river: Rivers) -> dict[str, Any]:
    """All of a task file but its process."""
    numbers = range(len(river.initial))
    return {
        "units": {"water": "Mm³", "money": "kEUR", "price": "EUR/MWh", "period": "week"},
        "timing": "decide_first" if river.lakes.decides_first[0] else "inflow_first",
        "settlement": "spot" if river.is_spot[0] else "next",
        "information": {"sees": signals_of(river)},
        "terminal_weight": river.terminal_weight.item(),
        "reservoirs": [_reservoir(river, i) for i in numbers],
        "waterways": [way for i in numbers for way in _waterways(river, i)],
        "minimum_flows": [_minimum_flow(river, i) for i in numbers if river.lakes.min_flow[i].any()],
    }


def _reservoir(river: Rivers, i: int) -> dict[str, Any]:
    lakes = river.lakes
    capacity = lakes.capacity[i].item()
    reservoir = {
        "name": f"lake-{i + 1}",
        "capacity": capacity,
        "initial": river.initial[i].item(),
        "stored_energy": river.stored_energy[i].item(),
    }
    if lakes.max_level[i].min() < capacity:
        reservoir["max_level"] = [capacity, *lakes.max_level[i].tolist()]
    if lakes.min_level[i].any():
        reservoir["min_level"] = [0.0, *lakes.min_level[i].tolist()]
        reservoir["min_level_cost"] = lakes.min_level_cost[i].item()
    if river.end_value[i]:
        reservoir["end_value"] = [{"volume": river.end_volume[i].item(), "value": river.end_value[i].item()}]
    return reservoir


def _waterways(river: Rivers, i: int) -> list[dict[str, Any]]:
    lakes = river.lakes
    ends = {"from": f"lake-{i + 1}", "to": None if lakes.below[i] == OUTSIDE else f"lake-{lakes.below[i] + 1}"}
    plant = {"name": f"plant-{i + 1}", **ends, "max_flow": lakes.plant[i].item(), "energy": lakes.energy[i].item()}
    if lakes.plant[i] and lakes.availability[i].min() < 1:
        plant["availability"] = lakes.availability[i].tolist()
    return [plant, {"name": f"gate-{i + 1}", **ends, "max_flow": lakes.gate[i].item(), "energy": 0}]


def _minimum_flow(river: Rivers, i: int) -> dict[str, Any]:
    lakes = river.lakes
    return {
        "name": f"below lake-{i + 1}",
        "waterways": [f"gate-{i + 1}"] if lakes.bypass[i] else [f"plant-{i + 1}", f"gate-{i + 1}"],
        "min_flow": lakes.min_flow[i].tolist(),
        "cost": lakes.min_flow_cost[i].item(),
    }
