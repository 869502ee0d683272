"""What is usual at each time of a task, and observation entries that say where in the calendar a time lies."""

from typing import NamedTuple

import numpy as np

from hydrogym.model.process import marginals
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task, mean_inflow

_CYCLES = {"hour": (24, 168), "day": (7, 365.25), "week": (365.25 / 7,), "month": (12,)}


class Usual(NamedTuple):
    price: Array  # (T, reservoirs)
    inflow: Array  # (T - 1, reservoirs)


def usual_figures(task: Task) -> Usual:
    process = task.process
    chance = marginals(task.process)
    price = task.information.per_reservoir(np.einsum("st,stn->tn", chance, process.price))
    of_periods = chance[:, :-1] if task.system.inflow_first else chance[:, 1:]
    return Usual(price, np.einsum("st,stn->tn", of_periods, mean_inflow(task)))


def calendar_cycles(task: Task) -> Array:
    """In periods: the day, the week or the year, as the task's period allows. Without one, the horizon is the cycle."""
    period = task.history.step if task.history else task.units.get("period", "")
    return np.array(_CYCLES.get(period, (task.stages,)), dtype=float)


class Calendar(NamedTuple):
    """Two harmonics of each cycle, then the usual price now and next, and the usual inflow, over all reservoirs."""

    inputs: Array  # (T, entries), in [-1, 1]
    names: tuple[str, ...]
    centre: Array  # (entries,), like the next
    scale: Array


def calendar_of(task: Task) -> Calendar:
    cycles = calendar_cycles(task)
    lengths = np.concatenate([cycles, cycles / 2])
    angle = 2 * np.pi * np.arange(task.stages)[:, None] / lengths
    waves = np.hstack([np.sin(angle), np.cos(angle)])
    price, inflow = (table.mean(axis=1) for table in usual_figures(task))
    seasons = np.column_stack([price, np.append(price[1:], price[-1]), np.append(inflow, inflow[-1])])
    centre = seasons.mean(axis=0)
    size = np.maximum(np.abs(seasons - centre).max(axis=0), 1e-9 * np.abs(seasons).max(axis=0) + 1e-300)
    wave_names = [f"{wave}:{length:.4g}" for wave in ("sin", "cos") for length in lengths]
    return Calendar(
        inputs=np.hstack([waves, (seasons - centre) / size]).astype(np.float32),
        names=(*wave_names, "usual_price", "usual_next_price", "usual_inflow"),
        centre=np.append(np.zeros(len(wave_names)), centre),
        scale=np.append(np.ones(len(wave_names)), size),
    )


def calendar_inputs(task: Task) -> Array:
    return calendar_of(task).inputs
