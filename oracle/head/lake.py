"""Dynamic programming on the level of a lake that stands alone and has head.

A *table* is (nodes, 2, cells + 1). Its first row has values on an even grid of levels, by which the policy acts. The
second has an excess for each cell: the straight line between two values, plus that, lies above the true optimum.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from hydrogym.lp.stage import Stage, build_stage
from hydrogym.model.system import System
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import compiled
from hydrogym.support.threads import in_parallel
from oracle.head.cells import Offers, Pieces, best_moves, highest_lines
from oracle.tree.outlets import is_single_reservoir, outlets_at

_MOST_ROWS = 512  # of mean levels, between which the policy interpolates its earnings
_VALUES_AT_ONCE = 200_000


class _Step(NamedTuple):
    """One of `Stage.steps`."""

    time: int
    arrives: bool
    releases: bool


def stage_without_head(system: System) -> Stage:
    return build_stage(dataclasses.replace(system, head=None), np.ones(len(system.reservoirs), dtype=bool))


def stands_alone(system: System) -> bool:
    """Whether the programme covers this part, whatever its head."""
    return len(system.reservoirs) == 1 and is_single_reservoir(stage_without_head(system))


class Lake:
    def __init__(self, system: System, most_water: float, cells: int) -> None:
        """No level that can be reached is above `most_water`."""
        self.system, self.stage, self.cells = system, stage_without_head(system), cells
        top = min(system.capacity.item(), most_water) or 1e-9 * (most_water or 1)
        self.levels, self.width = np.linspace(0, top, cells + 1), top / cells

    def final(self, terminal_value: Array) -> Array:
        """The table of what the last time leaves, for `terminal_value: (nodes,)`."""
        return terminal_value[:, None, None] * np.array([self.levels, 0 * self.levels])

    def back(self, time: int, table: Array, inflow: Array, price: Array, bound: bool = True) -> Array:
        """From the table of what each node leaves to that of what its parent left. The figures are (nodes,)."""
        stage, steps = self.stage, [_Step(time, *step) for step in reversed(self.stage.steps(time))]
        result = np.empty(table.shape)

        def work(rows: Array) -> None:
            own = table[rows]
            for step in steps:
                own = self._step(step, own, inflow[rows] * step.arrives, price[rows], bound)
            result[rows] = own

        in_parallel(work, self._shares(len(table)))
        of_flows = stage.kinks.column != stage.level  # the outlets earn back what these cost
        result[:, 0] += stage.constant[time] - stage.kinks.level[time, of_flows] @ stage.kinks.cost[of_flows]
        return result

    def at(self, table: Array, row: Array, water: Array) -> tuple[Array, Array, Array]:
        """The value, its slope and the bound in each `row` of a table. All are (batch,), like `water`."""
        cell = np.clip(water // self.width, 0, self.cells - 1).astype(int)
        slope = (table[row, 0, cell + 1] - table[row, 0, cell]) / self.width
        value = table[row, 0, cell] + slope * (water - self.levels[cell])
        return value, slope, value + table[row, 1, cell]

    def decide(self, time: int, values: Array, volume: Array, inflow: Array, price: Array) -> Array:
        """(batch, waterways), from `values: (batch, cells + 1)` of what is left. The figures are (batch,)."""
        step, volume = _Step(time, *self.stage.steps(time)[-1]), np.maximum(volume, 0)
        left, water = np.empty(len(volume)), np.maximum(volume + inflow, 0)

        def work(rows: Array) -> None:
            pieces = self._pieces(step, values[rows], max(water.max(), self.levels[-1]))
            left[rows] = self._moves(step, pieces, volume[rows, None], inflow[rows], price[rows])[1][:, 0]

        in_parallel(work, self._shares(len(volume)))
        pays, length, waterway = self._outlets(time, price[:, None] * self._factors((volume + left) / 2))
        if step.arrives:  # a full lake spills what no outlet pays more for
            full = left >= self.stage.high[time, self.stage.level]
            length = length * ~(full[:, None] & (pays <= self.stage.gain[time, self.stage.spill]))
        released = np.clip((water - left)[:, None] - (length.cumsum(axis=1) - length), 0, length)
        return np.column_stack([(released * (waterway == k)).sum(axis=1) for k in range(self.stage.flows)])

    def _shares(self, count: int) -> list[Array]:
        return np.array_split(np.arange(count), min(2 + count * self.cells // _VALUES_AT_ONCE, count))

    def _step(self, step: _Step, table: Array, inflow: Array, price: Array, bound: bool) -> Array:
        pieces, result = self._pieces(step, table[:, 0], self.levels[-1]), np.zeros(table.shape)
        result[:, 0] = self._moves(step, pieces, np.tile(self.levels, (len(table), 1)), inflow, price)[0]
        if bound:
            ends = self._factors(np.linspace(0, self.levels[-1], 2 * self.cells + 1))
            offers = self._offers(step, price, ends[:-2], ends[2:], self.width)
            raised = pieces._replace(worth=pieces.worth + table[:, 1].take(pieces.cell, axis=1))
            slope = np.diff(result[:, 0]) / self.width
            compiled(highest_lines, fastmath=True)(raised, offers, slope, inflow, height := np.empty(slope.shape))
            result[:, 1, :-1] = height - result[:, 0, 1:]
        return result

    def _moves(self, step: _Step, pieces: Pieces, volume: Array, inflow: Array, price: Array) -> tuple[Array, Array]:
        rows = np.linspace(0, self.levels[-1], min(self.cells, _MOST_ROWS) + 1)
        offers = self._offers(step, price, self._factors(rows), self._factors(rows), float(rows[1]))
        value, left = np.empty((2, *volume.shape))
        compiled(best_moves, fastmath=True)(pieces, offers, np.ascontiguousarray(volume), inflow, value, left)
        return value, left

    def _pieces(self, step: _Step, values: Array, top: float) -> Pieces:
        """The cells, cut at the levels that the step's rules name."""
        stage, time, kinks = self.stage, step.time, self.stage.kinks
        counts = (kinks.column == stage.level) & step.arrives
        target, cost = kinks.level[time, counts], kinks.cost[counts]
        highest = min(stage.high[time, stage.level].item(), top) if step.arrives else top
        low = np.unique(np.concatenate([self.levels, target, [highest]]).clip(max=highest))
        cell = np.minimum(np.searchsorted(self.levels, low, side="right") - 1, self.cells - 1)
        slope = np.diff(values).take(cell, axis=1) / self.width
        missing = np.maximum(target - low[:, None], 0)
        return Pieces(
            low=low,
            length=np.diff(low, append=highest),
            cell=cell,
            width=self.width,
            worth=values.take(cell, axis=1) + slope * (low - self.levels[cell]) - missing @ cost,
            slope=slope + (missing > 0) @ cost,
            spill=stage.gain[time, stage.spill].item() if step.arrives else -np.inf,
            shortfall_cost=-stage.gain[time, stage.columns("shortfall")].item(),
        )

    def _factors(self, level: Array) -> Array:
        """(levels, waterways)."""
        assert self.system.head
        return self.system.head.factors(np.repeat(level[:, None], self.stage.flows, axis=1))

    def _offers(self, step: _Step, price: Array, lowest: Array, highest: Array, spacing: float) -> Offers:
        """Each row takes whichever of its two factors pays more."""
        if not step.releases:
            none = np.empty((1, len(lowest), 0))
            return Offers(none, none, np.zeros(len(price), dtype=np.intp), spacing)
        prices, table = np.unique(price[:, None, None], return_inverse=True)
        pays_more = prices[:, None, None] * self.stage.per_price[step.time, : self.stage.flows] > 0
        paid = prices[:, None, None] * np.where(pays_more, highest, lowest)
        pays, length, _ = self._outlets(step.time, paid.reshape(-1, self.stage.flows))
        shape = (len(prices), len(lowest), -1)
        return Offers(pays.reshape(shape), length.reshape(shape), table.ravel(), spacing)

    def _outlets(self, time: int, price: Array) -> tuple[Array, Array, Array]:
        """Their pay, length and waterway, the best first, at `price: (batch, waterways)`."""
        outlets = outlets_at(self.stage, time, price)
        order = np.argsort(-outlets.pays, axis=1, kind="stable")
        pays, length, waterway = (np.take_along_axis(each, order, axis=1) for each in outlets[:3])
        return pays, length, waterway
