"""One reservoir on a chain: a backward recursion over value functions of bounded size.

    G(node, y) = Σ P(node, next) W(next, y)      at the levels y of an even grid, with its slope there
    W(next, y) = the best use of y and the inflow, given the lowest of the tangents of G(next, ·)

Tangents of a concave function lie above it, and the step from G to W is exact and keeps that order. So the
result is an upper bound at any resolution, where interpolating between the levels would give a lower one.
"""

from typing import NamedTuple, Self

import numpy as np

from hydrogym.model.state.layout import Given
from hydrogym.model.system import Part
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import compiled
from oracle.markov.belief_grid import BeliefGrid
from oracle.markov.part import LEVELS_PER_RESOLUTION, PartValue, stage_of_part
from oracle.tree.one_lake.outlets import Outlets, is_single_reservoir, outlets_at
from oracle.tree.one_lake.piecewise import HIGH, Dam, dam_of, insert, step_back


class _Nodes(NamedTuple):
    tangents: Array
    inflow: Array  # (nodes,)
    pays: Array  # (nodes, outlets), like the next
    length: Array


class Tangents(PartValue):
    @classmethod
    def covers(cls, grid: BeliefGrid, numbers: Part) -> bool:
        if len(numbers.entries) > 1 or len(grid.remembered_for(numbers)) or grid.task.system.paper_rules:
            return False
        return is_single_reservoir(stage_of_part(grid, numbers))

    @classmethod
    def at_resolution(cls, grid: BeliefGrid, numbers: Part, resolution: int) -> Self:
        return cls(grid, numbers, LEVELS_PER_RESOLUTION * resolution)

    def __init__(self, grid: BeliefGrid, numbers: Part, intervals: int) -> None:
        super().__init__(grid, numbers)
        # The grid ends at the highest level that can be reached. Above it the last tangent goes on.
        inflow = grid.chain.process.inflow[:, :, self.reservoirs[0]].max(axis=0).clip(0).sum()
        self.levels = np.linspace(
            0, min(self.system.capacity.item(), self.system.initial.item() + inflow), intervals + 1
        )
        self.stage = stage_of_part(grid, numbers)
        self.dam = dam_of(self.stage)
        self.tangents = np.empty((0, 2, intervals + 1))  # (nodes, 2, levels): the value and slope of G

    def improve(self) -> bool:
        grid = self.grid
        last = self.grid.task.stages - 1
        self.tangents = np.empty((grid.starts[-1], 2, len(self.levels)))
        terminal_value = grid.figures(last)[1][:, self.reservoirs]
        self.tangents[grid.stage(last), 0] = terminal_value * self.levels
        self.tangents[grid.stage(last), 1] = terminal_value
        for stage in range(last, 0, -1):
            arrival = self._arrive(stage, self.levels)
            mean = grid.transition_to(stage) @ arrival.reshape(len(arrival), -1)
            self.tangents[grid.stage(stage - 1)] = mean.reshape(-1, 2, len(self.levels))
            self.tick(1 - stage / (last + 1))
        self.upper_bound = (grid.transition_to(0) @ self._arrive(0, self.system.initial)[:, 0]).item()
        return False

    def _arrive(self, stage: int, water: Array) -> Array:
        """(nodes of the stage, 2, len(water)): the value and slope of W."""
        inflow, price = (values[:, self.reservoirs] for values in self.grid.figures(stage))
        return self._best_use(stage, water, inflow, price)

    def _best_use(self, stage: int, water: Array, inflow: Array, price: Array) -> Array:
        tangents = self.tangents[self.grid.stage(stage)]
        kinks = self.stage.kinks
        pays, length = outlets_at(self.stage, stage, price)[:2]
        if stage == self.grid.task.stages - 1:
            pays = length = np.empty((len(price), 0))
        out = np.empty((len(inflow), 2, len(water)))
        stack = np.empty((len(self.levels) + pays.shape[1] + len(kinks.cost) + 2, 2))
        nodes = _Nodes(tangents, inflow.ravel(), pays, length)
        compiled(_arrival_values, tangents.size)(self.dam, stage, self.levels, nodes, water, stack, out)
        out[:, 0] += self.stage.constant[stage] - kinks.level[stage] @ kinks.cost
        return out

    def _lowest_tangent(self, table: Array, node: Array, weight: Array, water: Array) -> tuple[Array, Array]:
        cell = np.clip(np.searchsorted(self.levels, water[:, 0]) - 1, 0, len(self.levels) - 2)
        (left, left_slope), (right, right_slope) = (_mixed(table, node, weight, cell + side) for side in (0, 1))
        left += left_slope * (water[:, 0] - self.levels[cell])
        right += right_slope * (water[:, 0] - self.levels[cell + 1])
        return np.minimum(left, right), np.where(left < right, left_slope, right_slope)[:, None]

    def kept(self, node: Array, weight: Array, state: Array) -> tuple[Array, Array]:
        return self._lowest_tangent(self.tangents, node, weight, state)

    def arrived(self, stage: int, node: Array, state: Array) -> Array:
        rows = (node - self.grid.starts[stage])[:, None]
        return self._lowest_tangent(self._arrive(stage, self.levels), rows, np.ones(rows.shape), state)[0]

    def decide(self, stage: int, node: Array, weight: Array, given: Given) -> Array:
        outlets, released = self._released(stage, node, weight, given)
        return outlets.flows(released)

    def _released(self, stage: int, node: Array, weight: Array, given: Given) -> tuple[Outlets, Array]:
        volume = given.state
        inflow = given.inflow
        price = given.price
        dam = self.dam
        outlets = outlets_at(self.stage, stage, price)
        rows = np.arange(len(price))
        water = np.maximum(volume + inflow, 0)[:, 0]
        released = np.empty(outlets.pays.shape)
        targets = dam.target[stage]
        highest = dam.limits[stage, HIGH]
        if not dam.level_last:  # the rules for the next level are in the next stage's tangents
            targets = 0 * targets
            highest = self.system.capacity
        for outlet in np.argsort(-outlets.pays, axis=1).T:  # the best one first
            offer = outlets.pays[rows, outlet]
            threshold = self._worth_keeping(node, weight, offer)
            for target in targets[targets > 0]:
                saved = dam.target_cost @ (targets >= target)
                threshold = np.maximum(threshold, np.minimum(self._worth_keeping(node, weight, offer - saved), target))
            threshold = np.where(offer < -self.system.spill_cost, np.inf, np.minimum(threshold, highest))
            released[rows, outlet] = np.clip(water - threshold, 0, outlets.length[rows, outlet])
            water = water - released[rows, outlet]
        return outlets, released

    def at_hand(self, stage: int, given: Given) -> Array:
        level = given.state[0, 0]
        is_full = level >= self.levels[-1]  # then it is the slope below a kink, and otherwise the one above
        return self._best_use(stage, np.array([level] if is_full else [level, level]), given.inflow, given.price)[
            :, 1, :1
        ]

    def area_prices(self, stage: int, node: Array, weight: Array, given: Given) -> Array:
        """Each area is a set of outlets. One more unit for it is taken from the water's least use."""
        assert self.system.market
        outlets, released = self._released(stage, node, weight, given)
        nudge = 1e-6 * self.levels[-1]
        left = given.state + given.inflow - released.sum(axis=1, keepdims=True)
        kept = self.kept(node, weight, np.maximum(left - nudge, 0))[1]
        if self.dam.level_last:
            kept += (left < self.dam.target[stage] + nudge) @ self.dam.target_cost[:, None]
        uses = np.where(np.hstack([left, released]) > nudge, np.hstack([kept, outlets.pays]), np.inf)
        is_area = outlets.sets.column[:, None] == self.stage.columns("area")
        return outlets.set_prices(uses.min(axis=1)) @ is_area / self.system.market.unit

    def _worth_keeping(self, node: Array, weight: Array, offer: Array) -> Array:
        """The level up to which water is worth the offer, found by bisection."""
        levels = self.levels
        low = np.zeros(len(offer), dtype=int)
        high = np.full(len(offer), len(levels))
        while (low < high).any():
            middle = np.minimum((low + high) // 2, len(levels) - 1)
            cheaper = _mixed(self.tangents, node, weight, middle)[1] < offer
            low = np.where(cheaper, low, middle + 1)
            high = np.where(cheaper, middle, high)
        left = np.maximum(high - 1, 0)
        right = np.minimum(high, len(levels) - 1)
        (v0, s0), (v1, s1) = (_mixed(self.tangents, node, weight, side) for side in (left, right))
        kink = (v1 - v0 + s0 * levels[left] - s1 * levels[right]) / np.where(s0 > s1, s0 - s1, 1)
        return np.where(high == len(levels), self.system.capacity, np.clip(kink, levels[left], levels[right]))

    def arrays(self) -> dict[str, Array]:
        return {"tangents": self.tangents}

    def restore(self, arrays: dict[str, Array]) -> None:
        self.tangents = arrays["tangents"].astype(float).reshape(self.grid.starts[-1], 2, -1)
        self.levels = np.linspace(0, self.levels[-1], self.tangents.shape[2])


def _mixed(table: Array, node: Array, weight: Array, level: Array) -> Array:
    """(2, batch): value and slope at one level for each row, averaged over its corners."""
    flat = table.ravel()
    width = table.shape[2]
    cell = node * (2 * width) + level[:, None]
    return np.array([np.einsum("bc,bc->b", weight, flat.take(cell + shift)) for shift in (0, width)])


def _arrival_values(dam: Dam, time: int, levels: Array, nodes: _Nodes, water: Array, stack: Array, out: Array) -> None:
    tangents, inflow, pays, length = nodes
    for node in range(len(inflow)):
        value = tangents[node, 0]
        slope = tangents[node, 1]
        end = len(levels)
        for j in range(end - 1):
            fall = slope[j] - slope[j + 1]
            width = levels[j + 1] - levels[j]
            meet = (value[j + 1] - value[j] - slope[j + 1] * width) / fall if fall > 0 else 0.0
            stack[j, 0] = levels[j] + min(max(meet, 0.0), width)
            stack[j, 1] = slope[j]
        stack[end - 1, 0] = np.inf
        stack[end - 1, 1] = slope[end - 1]
        # The thresholds are not needed, so each takes the place of its outlet's length.
        _, end = step_back(dam, time, stack, 0, end, 0.0, 1.0, pays[node], length[node], length[node])
        deficit = max(-inflow[node], 0.0)
        if deficit > 0:
            _, end = insert(stack, 0, end, 0.0, dam.shortfall_cost, deficit)

        row = 0
        start = 0.0
        worth = value[0] - dam.shortfall_cost * deficit
        lost = 0.0  # to rounding in `worth`, which climbs out of any fines by many like steps (Kahan's summation)
        for j in range(len(water)):
            level = water[j] + max(inflow[node], 0.0)
            # On a kink take the slope above it, except at the top of the grid, where only the one below matters.
            while stack[row, 0] < level or (stack[row, 0] == level and j < len(water) - 1):
                rise = stack[row, 1] * (stack[row, 0] - start) + lost
                lost = rise - ((worth + rise) - worth)
                worth += rise
                start = stack[row, 0]
                row += 1
            out[node, 0, j] = worth + stack[row, 1] * (level - start)
            out[node, 1, j] = stack[row, 1]
