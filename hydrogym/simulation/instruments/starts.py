"""The options of `reset`: the future, the time and the levels at which episodes start."""

import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing, suggestion
from hydrogym.task.task import Task

OPTIONS = ("scenario", "time", "levels")
_ROUNDING = 1e-6  # of a lake, since levels may have been read from a float32 observation


class Start(NamedTuple):
    """For every copy."""

    stage: Array  # (batch,)
    state: Array  # (batch, entries)

    def is_usual(self, task: Task) -> Array:
        return (self.stage == 0) & (self.state == task.system.state.initial).all(axis=1)


def read_options(task: Task, options: Mapping[str, Any] | None, batch: int) -> tuple[Any, Start | None]:
    """The scenario and the start. Each is None where the options do not choose it."""
    if not options:
        return None, None
    for key in options:
        if key not in OPTIONS:
            raise HydrogymError(f"unknown reset option {key!r}; {suggestion(str(key), OPTIONS)}")
    scenario, time, levels = (options.get(key) for key in OPTIONS)
    if time is None and levels is None:
        return scenario, None
    if task.inflow_delay:
        raise HydrogymError(f"{task.name}: with late inflow reports the level is not known, so no start can be chosen")
    return scenario, Start(_stages(task, 1 if time is None else time, batch), _states(task, levels, batch))


def _stages(task: Task, time: Any, batch: int) -> Array:
    times = _numbers(time, "time")
    last = task.stages - 1
    if times.shape not in ((), (batch,)):
        raise HydrogymError(f"the reset option 'time' needs one figure, or one for each copy, but has {times.size}")
    if ((times < 1) | (times > last) | (times % 1 != 0)).any():
        raise HydrogymError(
            f"the reset option 'time' must be a whole number from 1, the first decision, to {last}, the last, "
            f"but is {reprlib.repr(time)}"
        )
    return np.broadcast_to(times.astype(np.int64) - 1, batch)


def _states(task: Task, levels: Any, batch: int) -> Array:
    layout = task.system.state
    state = np.tile(layout.initial, (batch, 1))
    if isinstance(levels, Mapping):
        names = {name: entry for each in (task.system.reservoirs, layout.names) for entry, name in enumerate(each)}
        for name, level in levels.items():
            if name not in names:
                raise HydrogymError(
                    f"the reset option 'levels' names no lake with {name!r}; {suggestion(str(name), names)}"
                )
            figures = _numbers(level, "levels")
            if figures.shape not in ((), (batch,)):
                raise HydrogymError(f"the reset option 'levels' needs one figure for {name!r}, or one for each copy")
            state[:, names[name]] = figures
    elif levels is not None:
        figures = np.atleast_1d(_numbers(levels, "levels"))
        if figures.shape[-1] not in (layout.lakes, len(layout)) or figures.shape[:-1] not in ((), (batch,)):
            whole = "" if layout.is_levels_alone else f"or for all {len(layout)} entries of the state, "
            raise HydrogymError(
                f"the reset option 'levels' needs a figure for each of {listing(task.system.reservoirs)}, {whole}"
                f"or a row of those for each copy, but has the shape {figures.shape}"
            )
        state[:, : figures.shape[-1]] = figures

    slack = _ROUNDING * layout.high
    for row, entry in np.argwhere((state < -slack) | (state > layout.high + slack))[:1]:
        raise HydrogymError(
            f"the reset option 'levels' puts {layout.names[entry]} at {state[row, entry]:g}, "
            f"outside its range of 0 to {layout.high[entry]:g}"
        )
    return layout.clipped(state)


def _numbers(given: Any, option: str) -> Array:
    try:
        figures = np.asarray(given)
        if figures.dtype.kind in "fiu" and np.isfinite(figures).all():
            return figures.astype(float)
    except ValueError:
        pass
    raise HydrogymError(f"the reset option {option!r} must be finite numbers, but is {reprlib.repr(given)}")
