"""Stations in a row that are given by their power alone.

Nothing says how a lake's energy is shared among them. So they are taken to pass the same water at full power, and a
unit of water is what yields 1 GWh on the way down from the top.
"""

import graphlib
from collections.abc import Sequence

from hydrogym.data.plant.schema import PlantWaterway

Way = tuple[float, float]  # the most water an hour, and the energy of a unit


def energy_below(specs: Sequence[PlantWaterway], ways: Sequence[Way], lakes: Sequence[str]) -> dict[str, float]:
    """What a unit of each lake's water yields on its best way down."""
    below = dict.fromkeys(lakes, 0.0)
    for _ in lakes:
        for spec, (_, energy) in zip(specs, ways, strict=True):
            if energy >= 0:
                below[spec.source] = max(below[spec.source], energy + below.get(spec.target or "", 0.0))
    return below


def shared_in_a_row(specs: Sequence[PlantWaterway], ways: Sequence[Way], lakes: Sequence[str]) -> list[Way] | None:
    """The `ways`, in which a unit yields 1 GWh at every station, with that shared out. None if they are in no row."""
    turbines = [(spec, flow) for spec, (flow, energy) in zip(specs, ways, strict=True) if energy > 0 and flow > 0]
    before = energy_below(specs, ways, lakes)
    if any(spec.energy is not None for spec, _ in turbines) or max(before.values()) <= 1:
        return None
    power = {lake: sum(flow for spec, flow in turbines if spec.source == lake) for lake in lakes}
    feeders = {lake: [spec.source for spec, _ in turbines if spec.target == lake] for lake in lakes}
    try:
        downhill = list(graphlib.TopologicalSorter(feeders).static_order())
    except graphlib.CycleError:
        return None
    water: dict[str, float] = {}  # that a lake's stations pass at full power, where those at the top pass 1
    for lake in downhill:
        fed = [water[spec.source] * flow / power[spec.source] for spec, flow in turbines if spec.target == lake]
        water[lake] = sum(fed) or 1.0
    energies = [power[spec.source] / water[spec.source] * (e > 0) for spec, (_, e) in zip(specs, ways, strict=True)]
    after = energy_below(specs, [(0.0, energy) for energy in energies], lakes)
    top = _top_of_each_river(specs, after)

    def shared(spec: PlantWaterway, way: Way, energy: float) -> Way:
        flow, given = way
        if given < 0 and spec.target:  # a pump takes so many times what its water gives on the way back
            rise = before[spec.target] - before[spec.source]
            energy = given * (after[spec.target] - after[spec.source]) / rise if rise > 0 else 0
        energy /= top[spec.source] or 1
        return (flow * given / energy, energy) if energy else way

    return [shared(*each) for each in zip(specs, ways, energies, strict=True)]


def _top_of_each_river(specs: Sequence[PlantWaterway], below: dict[str, float]) -> dict[str, float]:
    """For each lake, the most that a unit yields in any lake that waterways join it to."""
    top = dict(below)
    for _ in below:
        for spec in specs:
            if spec.target:
                top[spec.source] = top[spec.target] = max(top[spec.source], top[spec.target])
    return top
