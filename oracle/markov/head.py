"""Parts with head on a chain: the programme for a lake that stands alone, and SDDP on the envelope for any other."""

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np

from hydrogym.lp.form import FIRST, form_of
from hydrogym.lp.stage import build_stage
from hydrogym.model.physics import physics_of
from hydrogym.model.state.layout import Given, padded
from hydrogym.model.system import Part
from hydrogym.simulation.replay import feasible, period_outcome
from hydrogym.support.arrays import Array
from oracle.head.lake import HEIGHT, VALUE, Lake, lowest_levels, stands_alone
from oracle.markov.belief_grid import BeliefGrid
from oracle.markov.part import LEVELS_PER_RESOLUTION, PartValue, Resolutions
from oracle.markov.sddp.method import Sddp
from oracle.solution import FROM_HEAD

_TANGENTS = 4
_FINER, _MOST_CELLS = 4, 4096  # than a lake's grid without head
_RESOLUTIONS = Resolutions(first=2, most=32, onward=4, belief_intervals=4)  # the levels leave more slack than beliefs


class LakeValue(PartValue):
    """Its grid covers the levels that can be reached. Real history and tables of water values also ask about others."""

    resolutions = _RESOLUTIONS

    @classmethod
    def covers(cls, grid: BeliefGrid, numbers: Part) -> bool:
        system = grid.task.system.part(numbers)
        return system.head is not None and stands_alone(system) and not len(grid.remembered_for(numbers))

    @classmethod
    def at_resolution(cls, grid: BeliefGrid, numbers: Part, resolution: int) -> Self:
        return cls(grid, numbers, min(_FINER * LEVELS_PER_RESOLUTION * resolution, _MOST_CELLS))

    def __init__(self, grid: BeliefGrid, numbers: Part, cells: int, whole: bool = False) -> None:
        super().__init__(grid, numbers)
        self.numbers = numbers
        inflow = grid.chain.process.inflow[:, :, self.reservoirs[0]]
        first = self.system.initial.item()
        self.lowest = lowest_levels(self.system, first, inflow.min(axis=0))
        self.lake = Lake(
            self.system, first + inflow.max(axis=0).clip(0).sum(), cells, 0.0 if whole else self.lowest[-1]
        )
        self.values = np.empty((0, 1, cells + 1))  # the first row of the table of what each node leaves
        self._arrivals: dict[int, Array] = {}

    def improve(self) -> bool:
        grid = self.grid
        last = self.grid.task.stages - 1
        self.values = np.empty((grid.starts[-1], 1, self.lake.cells + 1))
        table = self.lake.final(grid.figures(last)[1][:, self.reservoirs[0]])
        for stage in range(last, -1, -1):
            self.values[grid.stage(stage)] = table[:, :HEIGHT]
            arrival = self._arrive(stage, table, bound=True)
            self._arrivals[stage] = arrival[:, :HEIGHT].copy()
            table = (grid.transition_to(stage) @ arrival.reshape(len(arrival), -1)).reshape(-1, *arrival.shape[1:])
            self.tick(1 - stage / (last + 1))
        self.upper_bound = self.lake.bound_at(table, self.system.initial).item()
        return False

    def _arrive(self, stage: int, table: Array, bound: bool) -> Array:
        inflow, price = (values[:, self.reservoirs[0]] for values in self.grid.figures(stage))
        return self.lake.back(stage, table, inflow, price, bound)

    @cached_property
    def _whole(self) -> "LakeValue":
        whole = LakeValue(self.grid, self.numbers, self.lake.cells, whole=True)
        whole.improve()
        return whole

    def _is_too_low(self, stage: int | Array, level: Array) -> Array:
        """Whether the grid's bottom could be reached from there."""
        return (level < self.lowest[stage] - self.lake.width) & (self.lake.bottom > 0)

    def kept(self, node: Array, weight: Array, state: Array) -> tuple[Array, Array]:
        value, slope = self.lake.at(self.values, node, state)
        value = (weight * value).sum(axis=1)
        slope = (weight * slope).sum(axis=1, keepdims=True)
        following = np.minimum(np.searchsorted(self.grid.starts, node[:, 0], side="right"), len(self.lowest) - 1)
        if (low := self._is_too_low(following, state[:, 0])).any():
            value[low], slope[low] = self._whole.kept(node[low], weight[low], state[low])
        return value, slope

    def arrived(self, stage: int, node: Array, state: Array) -> Array:
        if stage not in self._arrivals:
            self._arrivals[stage] = self._arrive(stage, self.values[self.grid.stage(stage)], bound=False)
        return self.lake.at(self._arrivals[stage], node - self.grid.starts[stage], state[:, 0])[0]

    def decide(self, stage: int, node: Array, weight: Array, given: Given) -> Array:
        values = sum(weight[:, [c]] * self.values[node[:, c], VALUE] for c in range(node.shape[1]))
        flow = self.lake.decide(stage, np.asarray(values), given.state[:, 0], given.inflow[:, 0], given.price[:, 0])
        if (low := self._is_too_low(stage, given.state[:, 0])).any():
            flow[low] = self._whole.decide(stage, node[low], weight[low], given.rows(low))
        return flow

    def at_hand(self, stage: int, given: Given) -> Array:
        table = self._arrivals[stage]
        if not np.array_equal(given.inflow, self.grid.figures(stage)[0][:, self.reservoirs]):
            kept = self.values[self.grid.stage(stage)]
            table = self.lake.back(stage, kept, given.inflow[:, 0], given.price[:, 0], bound=False)
        return self.lake.at(table, np.arange(len(table)), given.state[:, 0])[1][:, None]

    def arrays(self) -> dict[str, Array]:
        """The format has a second row, which no policy reads."""
        table = np.pad(self.values, ((0, 0), (0, 1), (0, 0)))
        return {"table": table, "top": np.array([self.lake.top]), "bottom": np.array([self.lake.bottom])}

    def restore(self, arrays: dict[str, Array]) -> None:
        self.values = arrays["table"].astype(float).reshape(self.grid.starts[-1], 2, -1)[:, :HEIGHT]
        bottom = arrays["bottom"].item() if "bottom" in arrays else 0.0
        self.lake = Lake(self.system, arrays["top"].item(), self.values.shape[2] - 1, bottom)


class EnvelopeValue(Sddp):
    """Its cuts and its bound are the envelope's. A decision counts the true head, by a few LPs on its tangents."""

    resolutions = _RESOLUTIONS
    relaxation = FROM_HEAD

    @classmethod
    def covers(cls, grid: BeliefGrid, numbers: Part) -> bool:
        return grid.task.system.part(numbers).head is not None

    def __init__(self, grid: BeliefGrid, numbers: Part) -> None:
        super().__init__(grid, numbers)
        stage = build_stage(dataclasses.replace(self._in_reach, head=None), self._dries)
        form = form_of(stage.in_units(self.water_unit, self.price_unit))
        # Each flow has a price of its own, and so has each entry of the state that is left.
        column = np.repeat(np.arange(len(stage.name)), np.diff(form.first_point))
        is_left = form.leaves[column] >= 0
        leaves = stage.flows + form.leaves[column]
        form.points[:, is_left, FIRST] = 1
        figure = np.where(is_left, leaves, np.minimum(column, stage.flows - 1))
        self._tangent_form = form._replace(figure=figure.astype(np.uint32))

    def decide(self, stage: int, node: Array, weight: Array, given: Given) -> Array:
        system = self.system
        physics = physics_of(system)
        state, remembered = np.hsplit(given.state, [len(self.entries)])
        inflow = given.inflow
        price = given.price
        earnings = system.unit_earnings(stage, price)
        flow = super().decide(stage, node, weight, given)
        best = flow
        most = np.full(len(flow), -np.inf)
        for tangent in range(_TANGENTS + 1):
            flow = feasible(physics, stage, flow, state, inflow)
            money, left = period_outcome(system, stage, state, flow, inflow, price)
            worth = money + self.kept(node, weight, np.hstack([left, remembered]))[0]
            best = np.where((worth > most)[:, None], flow, best)
            most = np.maximum(worth, most)
            if tangent < _TANGENTS:
                fits = left[:, : len(self.reservoirs)] <= system.capacity
                lift = padded(system.head_gains(earnings * flow, state, left) * fits, len(self.entries))
                figures = np.hstack([price[:, system.source] * system.head_factors(state, left), lift])
                flow = self._solved(self._tangent_form, stage, node, weight, given._replace(price=figures)).flow
        return best
