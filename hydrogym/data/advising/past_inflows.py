"""The inflows before today, for a chain whose inflows remember them."""

from collections.abc import Mapping

import numpy as np

from hydrogym.data.fitting.inference import reach
from hydrogym.data.options import Series
from hydrogym.data.plant.units import TaskUnits
from hydrogym.information.base import Inferred
from hydrogym.information.lagged import LaggedInformation
from hydrogym.model.process import marginals, transition_at
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, suggestion
from hydrogym.support.text import counted
from hydrogym.task.task import Task

PastInflows = Mapping[str, Series] | Series | None


def with_past_inflows(task: Task, time: int, real: Array, given: PastInflows) -> Array:
    """`real: (stages up to today, series)`, with the inflows that are `given`, and as many more stages as they need."""
    if given is None:
        return real
    names = task.system.reservoirs
    if not isinstance(task.information, LaggedInformation):
        raise HydrogymError(f"{task.name}: has no inflow_lags, so past inflows do not count. Leave out --past-inflows")
    if not isinstance(given, Mapping):
        if len(names) > 1:
            raise HydrogymError(f"past inflows need the name of their reservoir; {suggestion('', names)}")
        given = {names[0]: given}

    real = np.pad(real, ((max(time + reach(task) - len(real), 0), 0), (0, 0)), constant_values=np.nan)
    latest_row = len(real) - 1 - task.system.inflow_first
    first_column = task.information.shown_groups()[1].start
    for name, figures in given.items():
        if name not in names:
            raise HydrogymError(f"past inflows: the task has no reservoir {name!r}; {suggestion(str(name), names)}")
        lake = names.index(name)
        series = np.array([figures] * (reach(task) + 1) if np.ndim(figures) == 0 else figures, dtype=object)
        for age, figure in enumerate(series.tolist()):
            water = TaskUnits(task, time - 2 - age).inflow(figure, lake, f"a past inflow to {name!r}")
            if age <= latest_row:
                real[latest_row - age, first_column + lake] = water
    return real


def on_missing_inflows(task: Task, real: Array, inferred: Inferred) -> list[str]:
    """A note for each river whose earlier inflows count for the future, and were not all given."""
    if not isinstance(task.information, LaggedInformation):
        return []
    assert inferred.remembered is not None
    lags = task.information.lags
    first_column = task.information.shown_groups()[1].start
    padded = np.pad(real, ((lags.age.max() + 1, 0), (0, 0)), constant_values=np.nan)
    is_missing = np.isnan(padded[-1 - lags.age, first_column + lags.river]) & (lags.age > 0)
    notes = []
    for river in np.unique(lags.river[is_missing]):
        figures = ", ".join(f"{water:.5g}" for water in inferred.remembered[-1, 0, is_missing & (lags.river == river)])
        notes.append(
            f"earlier inflows to {task.system.reservoirs[river]!r} are missing, so the model's {figures} stand in. "
            "Give --past-inflows"
        )

    stage = len(inferred.belief) - 1
    possible = marginals(task.process)[:, stage] > 0
    state_matters = np.ptp(transition_at(task.information.process, stage)[possible], axis=0).any()
    tells_the_state = lags.weights[possible, stage].any(axis=(0, 1))
    lacking = np.isnan(padded[-2 - lags.age, first_column + lags.river]) & tells_the_state
    if state_matters and lacking.any() and stage:
        figures = counted(int(lags.age[lacking].max()) + 1 + (not task.system.inflow_first), "figure")
        notes.append(
            f"an inflow tells the chain's state only beside those before it, so the state is partly a guess. "
            f"Give --past-inflows with {figures}"
        )
    return notes
