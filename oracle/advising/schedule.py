"""The next 24 hours of advice by the hour or day."""

from dataclasses import dataclass

import numpy as np

from hydrogym.model.system import System
from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task

_HOURS = 24


@dataclass(frozen=True)
class Period:
    """Each figure is the mean over what may come. Flows are water in the period, and levels are those at its end."""

    start: str
    price: float
    is_published: bool
    flows: dict[str, float]
    megawatts: dict[str, float]  # of the waterways that make or take energy, where the task's units tell
    levels: dict[str, float]
    spill: dict[str, float]


def schedule_of(task: Task, stage: int, future: Replay, published: Array | None) -> tuple[Period, ...]:
    """From a task's `stage`, where the `future` starts. A task with longer periods, or without dates, has none."""
    if not task.history or task.history.step not in ("hour", "day"):
        return ()
    from hydrogym.data.periods import Periods  # pandas is slow to load
    from hydrogym.data.plant.units import TaskUnits

    periods = Periods.of(task)
    labels = periods.labels()
    hours = periods.hours[stage:]
    system, tree = task.system, future.course.tree
    whole_waterways = TaskUnits(task).whole_waterways

    def mean(values: Array, ahead: int) -> Array:
        return tree.probability[tree.stage(ahead)] @ values[tree.stage(ahead)]

    def period(ahead: int) -> Period:
        flow, energy = (_by_waterway(system, mean(table, ahead)) for table in (future.flow, made))
        units = TaskUnits(task, stage + ahead)
        powers = {name: units.power(energy[ways].sum(), 1) for name, ways in whole_waterways.items()}
        return Period(
            start=labels[stage + ahead],
            price=float(known[ahead] if np.isfinite(known[ahead]) else mean(tree.price, ahead).mean()),
            is_published=bool(np.isfinite(known[ahead])),
            flows={name: float(flow[ways].sum()) for name, ways in whole_waterways.items()},
            megawatts={
                name: float(power)
                for name, power in powers.items()
                if power is not None and system.energy[whole_waterways[name]].any()
            },
            levels=dict(zip(system.reservoirs, mean(future.volume, ahead + 1).tolist(), strict=True)),
            spill=dict(zip(system.reservoirs, mean(future.spill, ahead + 1).tolist(), strict=True)),
        )

    known = np.full(len(hours), np.nan) if published is None else published
    made = future.flow * future.head_factors * future.course.information.system.energy
    return tuple(map(period, np.flatnonzero(hours.cumsum() - hours < _HOURS).tolist()))


def _by_waterway(system: System, figures: Array) -> Array:
    """In mid-period, a waterway that takes time has a twin for the later periods, whose figure is added to its own."""
    own = figures[: len(system.waterways)].copy()
    if len(figures) > len(own):
        own[system.travel_time > 0] += figures[len(own) :]
    return own + 0.0
