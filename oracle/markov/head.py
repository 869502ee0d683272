"""Parts with head on a chain: the programme for a lake that stands alone, and SDDP on the envelope for any other."""

import dataclasses

import numpy as np

from hydrogym.lp.form import FIRST, form_of
from hydrogym.lp.stage import build_stage
from hydrogym.model.physics import physics_of
from hydrogym.model.system import Part
from hydrogym.simulation.replay import feasible, period_outcome
from hydrogym.support.arrays import Array
from oracle.head.lake import Lake
from oracle.markov.belief_grid import BeliefGrid
from oracle.markov.part import Given, PartValue
from oracle.markov.sddp import Sddp

_TANGENTS = 4


class LakeValue(PartValue):
    def __init__(self, grid: BeliefGrid, numbers: Part, cells: int) -> None:
        super().__init__(grid, numbers)
        inflow = grid.chain.process.inflow[:, :, self.reservoirs[0]].max(axis=0).clip(0).sum()
        self.lake = Lake(self.system, self.system.initial.item() + inflow, cells)
        self.table = np.empty((0, 2, cells + 1))  # of what each node leaves
        self._arrivals: dict[int, Array] = {}

    def improve(self) -> bool:
        grid, last = self.grid, self.grid.task.stages - 1
        self.table = np.empty((grid.starts[-1], 2, self.lake.cells + 1))
        self.table[grid.stage(last)] = self.lake.final(grid.figures(last)[1][:, self.reservoirs[0]])
        for stage in range(last, -1, -1):
            arrival = self._arrivals[stage] = self._arrive(stage, bound=True)
            mean = (grid.transition_to(stage) @ arrival.reshape(len(arrival), -1)).reshape(-1, *arrival.shape[1:])
            if stage:
                self.table[grid.stage(stage - 1)] = mean
        self.upper_bound = self.lake.at(mean, np.zeros(1, dtype=int), self.system.initial)[2].item()
        return False

    def _arrive(self, stage: int, bound: bool) -> Array:
        inflow, price = (values[:, self.reservoirs[0]] for values in self.grid.figures(stage))
        return self.lake.back(stage, self.table[self.grid.stage(stage)], inflow, price, bound)

    def kept(self, node: Array, weight: Array, water: Array) -> tuple[Array, Array]:
        value, slope, _ = self.lake.at(self.table, node, water)
        return (weight * value).sum(axis=1), (weight * slope).sum(axis=1, keepdims=True)

    def arrived(self, stage: int, node: Array, water: Array) -> Array:
        if stage not in self._arrivals:
            self._arrivals[stage] = self._arrive(stage, bound=False)
        return self.lake.at(self._arrivals[stage], node - self.grid.starts[stage], water[:, 0])[0]

    def decide(self, stage: int, node: Array, weight: Array, given: Given) -> Array:
        values = sum(weight[:, [c]] * self.table[node[:, c], 0] for c in range(node.shape[1]))
        return self.lake.decide(stage, np.asarray(values), given.volume[:, 0], given.inflow[:, 0], given.price[:, 0])

    def arrays(self) -> dict[str, Array]:
        return {"table": self.table, "top": self.lake.levels[-1:]}

    def restore(self, arrays: dict[str, Array]) -> None:
        self.table = arrays["table"].astype(float).reshape(self.grid.starts[-1], 2, -1)
        self.lake = Lake(self.system, arrays["top"].item(), self.table.shape[2] - 1)


class EnvelopeValue(Sddp):
    """Its cuts and its bound are the envelope's. A decision counts the true head, by a few LPs on its tangents."""

    def __init__(self, grid: BeliefGrid, numbers: Part) -> None:
        super().__init__(grid, numbers)
        stage = build_stage(dataclasses.replace(self._in_reach, head=None), self._dries)
        form = form_of(stage.in_units(self.water_unit, self.price_unit))
        # Each flow has a price of its own, and so has the water that is left.
        column = np.repeat(np.arange(len(stage.name)), np.diff(form.first_point))
        is_left, leaves = form.leaves[column] >= 0, stage.flows + form.leaves[column]
        form.points[:, is_left, FIRST] = 1
        figure = np.where(is_left, leaves, np.minimum(column, stage.flows - 1))
        self._tangent_form = form._replace(figure=figure.astype(np.uint32))

    def decide(self, stage: int, node: Array, weight: Array, given: Given) -> Array:
        system, physics, (volume, inflow, price, _) = self.system, physics_of(self.system), given
        earnings, flow = system.unit_earnings(stage, price), super().decide(stage, node, weight, given)
        best, most = flow, np.full(len(flow), -np.inf)
        for tangent in range(_TANGENTS + 1):
            flow = feasible(physics, stage, flow, volume, inflow)
            money, left = period_outcome(system, stage, volume, flow, inflow, price)
            worth = money + self.kept(node, weight, left)[0]
            best, most = np.where((worth > most)[:, None], flow, best), np.maximum(worth, most)
            if tangent < _TANGENTS:
                lift = system.head_gains(earnings * flow, volume, left) * (left <= system.capacity)
                figures = np.hstack([price[:, system.source] * system.head_factors(volume, left), lift])
                flow = self._flows(self._tangent_form, stage, node, weight, given._replace(price=figures))
        return best
