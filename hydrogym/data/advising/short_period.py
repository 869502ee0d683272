"""Travel times in mid-period, where the first period is only a `share` of the others' length.

Times here are in periods from now, so periods end at share, share + 1, and so on. Water that passes a waterway between
a and b arrives evenly between a + its travel time and b + its travel time.
"""

import dataclasses

import numpy as np

from hydrogym.model.process import MarkovChain, extreme_figures
from hydrogym.model.system import System
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task


def with_arrivals_timed(rest: Task, share: float) -> Task:
    """The waterways keep their numbers in the first period. In later ones, twins stand in for those that take time."""
    system, process = rest.system, rest.process
    if share == 1 or not system.travel_time.any() or not isinstance(process, MarkovChain):
        return rest
    ends = share + np.arange(rest.stages - 1)
    process = dataclasses.replace(process, inflow=process.inflow + _under_way(system, ends))
    system = _with_twins(dataclasses.replace(system, past_flows={}), share)
    return dataclasses.replace(rest, system=system.with_most_water(extreme_figures(process)[1]), process=process)


def _under_way(system: System, ends: Array) -> Array:
    """(periods, reservoirs): what the past flows bring in the periods with these `ends`."""
    arrived = np.zeros((1 + len(ends), len(system.reservoirs)))
    for k, flows in system.past_flows.items():
        first_arrivals = system.travel_time[k] - 1 - np.arange(len(flows))
        if system.travel_time[k]:
            arrived[:, system.target[k]] += np.clip(np.append(0, ends)[:, None] - first_arrivals, 0, 1) @ flows
    return np.diff(arrived, axis=0)


def _with_twins(system: System, share: float) -> System:
    count = len(system.waterways)
    (slow,) = np.nonzero(system.travel_time)
    doubled = system.part(system.whole._replace(waterways=np.append(np.arange(count), slow)))

    availability = doubled.operating.availability.copy()
    availability[1:, slow] = 0
    availability[0, count:] = 0
    travel_time = doubled.travel_time.copy()
    whole, fraction = np.divmod(travel_time[slow], 1)
    travel_time[slow] = whole + np.minimum(fraction / share, 1)  # the share of today's flow that misses a period's end
    return dataclasses.replace(
        doubled,
        waterways=(*system.waterways, *(f"{system.waterways[k]} (later)" for k in slow)),
        travel_time=travel_time,
        operating=dataclasses.replace(doubled.operating, availability=availability),
    )
