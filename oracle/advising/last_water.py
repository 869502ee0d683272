"""Give the water at a short horizon's end the worth that it has in a model that looks further."""

import dataclasses

import numpy as np

from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task
from oracle.analysis.water_values import at_a_stage
from oracle.solution import Solution
from oracle.value_policy import ValuePolicy

_GAP = 5e-4  # of what a short horizon earns
_BANDS_ALONE, _BANDS_IN_A_CASCADE = 32, 10


def with_last_water(rest: Task, further: Solution, future: Replay, stage: int) -> Task:
    """`rest` ends at this `stage` of the other model. A lake's worth is taken at the others' likely levels."""
    assert isinstance(further.policy, ValuePolicy)
    system = rest.system
    bands = _BANDS_ALONE if np.count_nonzero(system.capacity) == 1 else _BANDS_IN_A_CASCADE
    volume, value = np.zeros((2, len(system.reservoirs), 2 * bands + 2))
    for lake in np.flatnonzero(system.capacity).tolist():
        edges = _edges(future, stage, lake, bands)
        slopes, _ = at_a_stage(further.policy, future, stage, lake, edges)
        volume[lake, : len(slopes)] = np.diff(edges)
        value[lake, : len(slopes)] = np.minimum.accumulate(slopes).clip(min=0)  # blocks may not rise, nor cost
    rules = dataclasses.replace(system.operating, end_volume=volume, end_value=value)
    system = dataclasses.replace(system, operating=rules, regulated=True, terminal_weight=0.0)
    return dataclasses.replace(rest, system=system)


def target_gap_for(rest: Task, further: Solution, stage: int) -> float:
    """The last water is most of a short horizon's value. The usual share of that would let whole hours go wrong."""
    earned = abs(further.value) * max(stage, 1) / (further.task.stages - 1)
    in_store = rest.system.operating.end_worth(rest.system.initial[None]).sum()
    return float(_GAP * earned / (earned + in_store or 1))


def _edges(future: Replay, stage: int, lake: int, bands: int) -> Array:
    """So many bands where the level can be by then, and as many over the whole lake, for today's other levels."""
    system = future.course.information.system
    capacity = system.capacity[lake]
    met = future.volume[future.course.tree.stage(stage), lake]
    margin = max(system.max_flow[system.source == lake].sum() / 2, capacity / 1000)
    likely = np.linspace(max(met.min() - margin, 0), min(met.max() + margin, capacity), bands + 1)
    whole = np.linspace(0, capacity, bands + 1)
    is_apart = np.abs(whole - whole.clip(likely[0], likely[-1])) > 1e-6 * capacity
    return np.union1d(likely, whole[is_apart])
