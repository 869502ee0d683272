"""What a comparison of variants is made on, and what plant files and task files share in getting there."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from hydrogym.model.factors import FactorModel
from hydrogym.model.process import MarkovChain, Process
from hydrogym.model.system import System
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing
from hydrogym.support.text import Routine
from hydrogym.task.task import Task

PLAYED_YEARS = 4  # of which the first is for the lakes to settle in
_MOST_YEARS_BEYOND = 6


class Window(NamedTuple):
    """The periods that are counted."""

    edges: tuple[int, ...]  # the stages at which each of its years starts or ends, or else the task's first and last
    years: float | None  # that it lasts, if that is known


class Lineup(NamedTuple):
    base: Task
    variants: dict[str, Task]
    window: Window  # for the base's own figures
    windows: dict[str, Window]  # for each variant's change
    notes: list[str]


def refusal(name: str, base: str, cause: str) -> HydrogymError:
    return HydrogymError(f"{name}: cannot be compared with {base}, because {cause}")


def years_beyond(years_in_store: float) -> int:
    """Those that follow the played ones, so that the end is out of their sight. Larger lakes see further."""
    return min(math.ceil(1 + 2 * years_in_store), _MOST_YEARS_BEYOND)


def first_water(base: System, own: System, name: str, base_name: str, notes: list[str]) -> dict[str, float]:
    """The base's, lake by lake, as far as it fits."""
    if missing := [lake for lake in base.reservoirs if lake not in own.reservoirs]:
        raise refusal(
            name, base_name, f"it has no lake {listing(missing)}. Keep the names, with a capacity of 0 if need be"
        )
    given = dict(zip(base.reservoirs, base.initial.tolist(), strict=True))
    levels = {}
    for lake, capacity in zip(own.reservoirs, own.capacity.tolist(), strict=True):
        levels[lake] = min(given.get(lake, 0.0), capacity)
        if lake not in given and capacity:
            notes.append(f"{name}: {lake!r} is not in {base_name}, so it starts empty")
        elif levels[lake] < given.get(lake, 0.0) * (1 - 1e-9):
            notes.append(Routine(f"{name}: {lake!r} cannot hold the base's {given[lake]:.6g}, so it starts full"))
    return levels


def require_the_same_units(base: Mapping[str, str], own: Mapping[str, str], name: str, base_name: str) -> None:
    for key in ("water", "money", "price", "period"):
        if own.get(key) != base.get(key):
            cure = ". A plant file states its own with the key `currency`" if key == "money" else ""
            raise refusal(name, base_name, f"its unit of {key} is {own.get(key)!r}, and not {base.get(key)!r}{cure}")


def has_the_same_chances(one: Process, other: Process) -> bool:
    """Whether the same random numbers give the same path of states, scenarios or factors."""
    if type(one) is not type(other):
        return False
    pairs = zip(_chances(one), _chances(other), strict=True)
    return all(own.shape == its.shape and np.allclose(own, its, rtol=0, atol=1e-4) for own, its in pairs)


def _chances(process: Process) -> Iterable[Array]:
    if isinstance(process, FactorModel):
        return process.start_mean, process.start_covariance, process.transition, process.noise
    return (process.start, process.transition) if isinstance(process, MarkovChain) else (process.probability,)


def on_other_figures(base: Task, task: Task, name: str) -> list[str]:
    """They may be meant, as a diversion is."""
    lakes = [lake for lake in base.system.reservoirs if lake in task.system.reservoirs]
    own, of_base = (each.process.inflow[..., list(map(each.system.reservoirs.index, lakes))] for each in (task, base))
    differs = {
        "prices": not np.allclose(task.process.price[..., 0], base.process.price[..., 0]),
        "inflows": not np.allclose(own, of_base),
    }
    return [
        f"{name}: has other {what} than the base, and the change includes that" for what in differs if differs[what]
    ]


def with_a_plain_end(task: Task) -> Task:
    """The last water is paid the last price, whatever the file says. A high `end_value` would be felt for years."""
    rules = task.system.operating
    rules = dataclasses.replace(rules, end_volume=rules.end_volume[:, :0], end_value=rules.end_value[:, :0])
    return dataclasses.replace(task, system=dataclasses.replace(task.system, operating=rules, terminal_weight=1.0))
