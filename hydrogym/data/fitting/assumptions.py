"""Notes on where a model has not taken real figures as they were given."""

import numpy as np

from hydrogym.data.plant.units import inflow_units
from hydrogym.information.base import Inferred
from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation
from hydrogym.model.factors import FactorModel
from hydrogym.reading.units.quantities import is_plain_rate
from hydrogym.support.arrays import Array
from hydrogym.support.text import Routine, counted
from hydrogym.task.task import Task


def series_names(task: Task) -> list[str]:
    """For the columns of `Information.shown_groups`."""
    lakes = task.system.reservoirs
    prices = ["price"] if task.process.price.shape[2] == 1 else [f"price at {name}" for name in lakes]
    return [*prices, *(f"inflow to {name}" for name in lakes), *(f"signal {name}" for name in task.sees)]


def stand_in_notes(task: Task, today: Array, news: Array, inferred: Inferred) -> list[str]:
    """Where one of `today`'s figures is missing, or where the model has nothing like the one that it was told.

    `news` has the stages up to today. A river with a history is often not known yet, or beyond a chain's states.
    """
    on_chain, notes = isinstance(task.information, ChainInformation), []
    is_routine = np.isfinite(news[:-1]).sum(axis=0) > 0
    is_routine[task.information.shown_groups()[0]] = False
    matters = _varies(task, len(inferred.taken) - 1)
    for column, name in enumerate(series_names(task)):
        real, model = news[-1, column], inferred.taken[-1, 0, column]
        kind = Routine if is_routine[column] else str
        if np.isnan(today[column]) and matters[column]:
            notes.append(kind(f"no {name} was given, so the model's {model:.5g} stands in"))
        elif on_chain and abs(real - model) > 0.1 * max(abs(real), abs(model), 1e-6):
            nearest = (
                "a mix of the chain's states" if _is_a_mix(task, inferred, column) else "the chain's nearest state"
            )
            note = f"the {name} is {real:.5g}, and the future is that of {nearest}, with {model:.5g}"
            notes.append(kind(f"{note}: the model has no state like today's, and goes on from that figure"))
        elif not on_chain and _is_raised(real, model):
            notes.append(
                f"the {name} is {real:.5g}, which is below all that the factors give, so the future is that of "
                f"{model:.5g}"
            )
    return notes


def _is_a_mix(task: Task, inferred: Inferred, column: int) -> bool:
    """Whether today's belief lies on states that differ in this figure, as where no state has all of today's."""
    assert isinstance(task.information, ChainInformation)
    believed = inferred.belief[-1, 0] > 1e-6
    return bool(np.ptp(task.information.shown[believed, len(inferred.belief) - 1, column]))


def _varies(task: Task, stage: int) -> Array:
    """(series,): whether the model has more than one figure for each, at this stage or, for the first, the next."""
    information, stages = task.information, [stage, max(stage, 1)]
    if isinstance(information, ChainInformation):
        return np.asarray(np.ptp(information.shown[:, stages], axis=0).any(axis=0))
    assert isinstance(information, FactorInformation)
    return np.asarray(information.seen.weights[stages].any(axis=(0, 2)))


def _is_raised(real: Array, taken: Array) -> Array:
    return taken - real > 1e-9 * np.abs(taken)


def floor_notes(task: Task, real: Array, taken: Array, when: str) -> list[str]:
    """On factors, for the figures among `real: (stages, paths, series)` that a logarithm cannot reach."""
    notes: list[str] = []
    for column, name in enumerate(series_names(task) if isinstance(task.process, FactorModel) else ()):
        raised = _is_raised(real[..., column], taken[..., column])
        if raised.any():
            given, read = real[..., column][raised], taken[..., column][raised]
            notes.append(
                Routine(
                    f"the {name} was below all that the factors give in {counted(len(given), 'period')} {when}. The "
                    f"lowest, {given.min():.5g}, is read as {read[given.argmin()]:.5g}"
                )
            )
    return notes


def gauge_notes(task: Task, time: int, today: Array, typed: Array) -> list[str]:
    """Where a lake's inflow is not what its gauge reads, which of the two today's figure was taken for."""
    units, first, notes = inflow_units(task, time), task.information.shown_groups()[1].start, []
    for name, river in task.history.inflows.items() if task.history else ():
        column = first + task.system.reservoirs.index(name)
        water = float(today[column])
        if np.isnan(water) or not river.water_per_hour or not units.hours or is_plain_rate(river.water_per_hour):
            continue
        gauge, rate = water / units.hours / river.water_per_hour, units.rate(water)
        lake = f"{water:.5g} {task.units.get('water', 'of water')} a period" if rate is None else f"{rate:.5g} m³/s"
        notes.append(
            f"the typed inflow to {name}, {lake}, is taken as the lake's own. The gauge would read {gauge:.5g}"
            if typed[column]
            else Routine(f"the file's inflow to {name}, {gauge:.5g}, is taken as the gauge's. The lake's own is {lake}")
        )
    return notes
