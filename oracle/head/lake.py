"""Dynamic programming on the level of a lake that stands alone and has head.

A *table* is (nodes, 3, cells + 1). Its first row has values on an even grid of levels, by which the policy acts. The
others have a line for each cell that lies above the true optimum: its height at the cell's bottom, and its slope.

Any slope gives a true bound. Beside a fine, a steep one would rise far above the optimum at the cell's better end, and
each stage would add to that. So there the cell takes the slope of its better neighbour.

The grid may leave out levels that are too low to be reached. The kernels then count levels from its bottom.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from hydrogym.lp.stage import Stage, build_stage
from hydrogym.model.fines import largest_fine
from hydrogym.model.system import System
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import compiled
from hydrogym.support.threads import in_parallel
from oracle.head.cells import Offers, Pieces, best_moves, highest_lines
from oracle.tree.one_lake.outlets import is_single_reservoir, outlets_at

VALUE, HEIGHT, SLOPE = range(3)  # the rows of a table
_ALIKE = 0.5  # the share by which the values' slope may differ from the bound's, and still serve for its line
_MOST_ROWS = 512  # of mean levels, between which the policy interpolates its earnings
_VALUES_AT_ONCE = 200_000


class _Leg(NamedTuple):
    """One of `Stage.steps`."""

    time: int
    arrives: bool
    releases: bool


def stage_without_head(system: System) -> Stage:
    return build_stage(dataclasses.replace(system, head=None), np.ones(len(system.reservoirs), dtype=bool))


def stands_alone(system: System) -> bool:
    """Whether the programme covers this part, whatever its head."""
    return len(system.state) == 1 and is_single_reservoir(stage_without_head(system))


def lowest_levels(system: System, first: float, least_inflow: Array) -> Array:
    """(T,): no policy takes the lake below these, from the level `first` and with `least_inflow: (T - 1,)`."""
    falls = system.open_flow.sum(axis=1) - np.minimum(least_inflow, 0)
    lowest = [first]
    for fall, highest in zip(falls, system.operating.max_level[1:, 0], strict=True):
        lowest.append(max(min(lowest[-1], highest) - fall, 0.0))
    return np.array(lowest)


class Lake:
    def __init__(self, system: System, most_water: float, cells: int, bottom: float = 0.0) -> None:
        """No level that can be reached is above `most_water`, or below `bottom`."""
        self.system = system
        self.stage = stage_without_head(system)
        self.cells = cells
        top = min(system.capacity.item(), most_water) or 1e-9 * (most_water or 1)
        self.bottom = bottom if top / 2 < bottom < top else 0.0  # or it would save too little
        self.top = top
        self.levels = np.linspace(0, top - self.bottom, cells + 1)  # above the bottom
        self.width = (top - self.bottom) / cells

    def final(self, terminal_value: Array) -> Array:
        """The table of what the last time leaves, for `terminal_value: (nodes,)`."""
        levels = self.bottom + self.levels
        return terminal_value[:, None, None] * np.array([levels, levels, np.ones(len(levels))])

    def back(self, time: int, table: Array, inflow: Array, price: Array, bound: bool = True) -> Array:
        """From the table of what each node leaves to that of what its parent left. The figures are (nodes,)."""
        stage = self.stage
        steps = [_Leg(time, *step) for step in reversed(self.stage.steps(time))]
        result = np.empty(table.shape)

        def work(rows: Array) -> None:
            own = table[rows]
            for step in steps:
                own = self._step(step, own, inflow[rows] * step.arrives, price[rows], bound)
            result[rows] = own

        in_parallel(work, self._shares(len(table)))
        of_flows = stage.kinks.column != stage.level  # the outlets earn back what these cost
        certain = stage.constant[time] - stage.kinks.level[time, of_flows] @ stage.kinks.cost[of_flows]
        result[:, VALUE:SLOPE] += certain
        return result

    def at(self, table: Array, row: Array, water: Array) -> tuple[Array, Array]:
        """The value and its slope in each `row` of a table. All are (batch,), like `water`."""
        cell, above = self._cell_of(water)
        slope = (table[row, VALUE, cell + 1] - table[row, VALUE, cell]) / self.width
        return table[row, VALUE, cell] + slope * above, slope

    def bound_at(self, table: Array, water: Array) -> Array:
        """(nodes,), like `water`."""
        cell, above = self._cell_of(water)
        row = np.arange(len(water))
        return table[row, HEIGHT, cell] + table[row, SLOPE, cell] * above

    def _cell_of(self, water: Array) -> tuple[Array, Array]:
        """Its cell, and how far it lies above that cell's bottom."""
        cell = np.clip((water - self.bottom) // self.width, 0, self.cells - 1).astype(int)
        return cell, water - self.bottom - self.levels[cell]

    def decide(self, time: int, values: Array, volume: Array, inflow: Array, price: Array) -> Array:
        """(batch, waterways), from `values: (batch, cells + 1)` of what is left. The figures are (batch,)."""
        step = _Leg(time, *self.stage.steps(time)[-1])
        volume = np.maximum(volume - self.bottom, 0)
        left = np.empty(len(volume))
        water = np.maximum(volume + inflow, 0)

        def work(rows: Array) -> None:
            pieces = self._between(step, values[rows], max(water.max(), self.levels[-1]))
            left[rows] = self._moves(step, pieces, volume[rows, None], inflow[rows], price[rows])[1][:, 0]

        in_parallel(work, self._shares(len(volume)))
        pays, length, waterway = self._outlets(time, price[:, None] * self._factors((volume + left) / 2))
        if step.arrives:  # a full lake spills what no outlet pays more for
            full = left >= self.stage.high[time, self.stage.level] - self.bottom
            length = length * ~(full[:, None] & (pays <= self.stage.gain[time, self.stage.spill]))
        released = np.clip((water - left)[:, None] - (length.cumsum(axis=1) - length), 0, length)
        return np.column_stack([(released * (waterway == k)).sum(axis=1) for k in range(self.stage.flows)])

    def _shares(self, count: int) -> list[Array]:
        return np.array_split(np.arange(count), min(2 + count * self.cells // _VALUES_AT_ONCE, count))

    def _step(self, step: _Leg, table: Array, inflow: Array, price: Array, bound: bool) -> Array:
        pieces = self._between(step, table[:, VALUE], self.levels[-1])
        result = np.zeros(table.shape)
        result[:, VALUE] = self._moves(step, pieces, np.tile(self.levels, (len(table), 1)), inflow, price)[0]
        if not bound:
            return result
        ends = self._factors(np.linspace(0, self.levels[-1], 2 * self.cells + 1))
        offers = self._offers(step, price, ends[:-2], ends[2:], self.width)
        above = self._pieces(step, table[:, HEIGHT], table[:, SLOPE], self.levels[-1])

        def tops_of_lines(slope: Array) -> Array:
            height = np.empty(slope.shape)
            compiled(highest_lines, fastmath=True)(above, offers, slope, inflow, height)
            return height

        slope = np.diff(result[:, VALUE]) / self.width
        if largest_fine(self.system) > 0 or inflow.min() < 0:
            gentle = _gentler_rises(tops_of_lines(np.zeros(slope.shape))) / self.width
            slope = np.where(np.abs(slope - gentle) <= _ALIKE * np.abs(gentle), slope, gentle)
        result[:, HEIGHT, :-1] = tops_of_lines(slope) - slope * self.width
        result[:, SLOPE, :-1] = slope
        return result

    def _moves(self, step: _Leg, pieces: Pieces, volume: Array, inflow: Array, price: Array) -> tuple[Array, Array]:
        rows = np.linspace(0, self.levels[-1], min(self.cells, _MOST_ROWS) + 1)
        offers = self._offers(step, price, self._factors(rows), self._factors(rows), float(rows[1]))
        value, left = np.empty((2, *volume.shape))
        compiled(best_moves, fastmath=True)(pieces, offers, np.ascontiguousarray(volume), inflow, value, left)
        return value, left

    def _between(self, step: _Leg, values: Array, top: float) -> Pieces:
        """`_pieces` of the straight lines between `values`."""
        return self._pieces(step, values, np.diff(values) / self.width, top)

    def _pieces(self, step: _Leg, heights: Array, slopes: Array, top: float) -> Pieces:
        """Each cell's line, cut at the levels that the step's rules name."""
        stage = self.stage
        time = step.time
        kinks = self.stage.kinks
        counts = (kinks.column == stage.level) & step.arrives
        target = kinks.level[time, counts] - self.bottom
        cost = kinks.cost[counts]
        highest = min(stage.high[time, stage.level].item() - self.bottom, top) if step.arrives else top
        low = np.unique(np.concatenate([self.levels, target, [highest]]).clip(0, highest))
        cell = np.minimum(np.searchsorted(self.levels, low, side="right") - 1, self.cells - 1)
        slope = slopes.take(cell, axis=1)
        missing = np.maximum(target - low[:, None], 0)
        return Pieces(
            low=low,
            length=np.diff(low, append=highest),
            cell=cell,
            width=self.width,
            worth=heights.take(cell, axis=1) + slope * (low - self.levels[cell]) - missing @ cost,
            slope=slope + (missing > 0) @ cost,
            spill=stage.gain[time, stage.spill].item() if step.arrives else -np.inf,
            shortfall_cost=-stage.gain[time, stage.columns("shortfall")].item(),
        )

    def _factors(self, level: Array) -> Array:
        """(levels, waterways), for levels above the bottom."""
        assert self.system.head
        return self.system.head.factors(np.repeat(self.bottom + level[:, None], self.stage.flows, axis=1))

    def _offers(self, step: _Leg, price: Array, lowest: Array, highest: Array, spacing: float) -> Offers:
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


def _gentler_rises(highest: Array) -> Array:
    """For each cell: the smaller of the rises in `highest` from the cell below and to the one above (minmod)."""
    rises = np.diff(highest)
    below = np.hstack([rises[:, :1], rises])
    above = np.hstack([rises, rises[:, -1:]])
    return np.where(np.abs(below) < np.abs(above), below, above) * (np.sign(below) == np.sign(above))
