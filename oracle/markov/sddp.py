"""Coupled reservoirs on a chain: stochastic dual dynamic programming (Pereira and Pinto, 1991).

A forward pass follows the current policy along a few drawn paths. The backward pass then solves every node of
each stage at the water that those paths left, and gives every node of the stage before the mean of the cuts.
The first backward pass starts from the worth of final water, so no starting bound has to be guessed.
"""

import numpy as np

from hydrogym.model.system import Part
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import compiled, in_parallel
from hydrogym.support.randomness import stream
from oracle.lp.plan import natural_units
from oracle.lp.stage import build_stages, data_columns
from oracle.markov.belief_grid import BeliefGrid
from oracle.markov.cuts import Cuts
from oracle.markov.part import PartValue
from oracle.markov.simplex import Batch, Form, make_room, solve_stages

_PATHS = 8
_EXPLORERS = 2  # paths that jump to random levels now and then, so that other policies' levels have cuts too
_CUT_VALUES = 20_000_000  # for each of the two stores
_MOST_CORNERS = 4
_MOST_PIVOTS = 300
_ROUNDING = 1e-7  # a solve that stops this near to feasible has not failed
_ROWS_PER_THREAD = 48
_GENERAL_ROWS = ("spill", "draw", "shared", "min_flow", "targets")  # the others are boxes


class Sddp(PartValue):
    def __init__(self, grid: BeliefGrid, numbers: Part) -> None:
        super().__init__(grid, numbers)
        process = grid.chain.process
        inflow, earnings = process.inflow[:, :, self.reservoirs], np.abs(process.price).max() * self.system.paid_energy
        supply = self.system.initial + np.abs(inflow).max(axis=0).sum(axis=0)
        self.scaled, self.water_unit, self.price_unit = natural_units(
            self.system, supply, inflow, earnings, self.system.terminal_value(np.abs(process.price).max())
        )
        dries = inflow.min(axis=(0, 1)) < 0
        self._forms = []
        for stage in build_stages(self.scaled, dries, soft=True):
            general = [stage.rows[stage.row_slices.get(name, slice(0))] for name in _GENERAL_ROWS]
            self._forms.append(Form(stage.gain, np.vstack(general), stage.leaves, stage.highest))
        self.upper_bound, self.rounds, self.failed_solves = np.inf, 0, 0

    def _prepare(self) -> None:
        grid, reservoirs, stages = self.grid, len(self.reservoirs), range(self.grid.task.stages)
        nodes = int(grid.starts[-1])
        most = int(np.clip(_CUT_VALUES // (nodes * (2 * reservoirs + 1)), 24, 600))
        self._kept, self._arrived = Cuts(nodes, reservoirs, most), Cuts(nodes, reservoirs, most)
        self._transitions = [grid.transition_to(stage) for stage in stages]
        inflow, price = (
            np.concatenate(each)[:, self.reservoirs] for each in zip(*map(grid.figures, stages), strict=True)
        )
        self._data, self._price = data_columns(inflow / self.water_unit), price / self.price_unit
        final = np.pad(self._price[grid.starts[-2] :, None], ((0, 0), (0, 0), (0, 1)))
        self._kept.add(int(grid.starts[-2]), final, np.zeros((1, reservoirs)))
        self._generator = stream("trial points")

    def inherit(self, earlier: "Sddp", nodes: Array) -> None:
        self._prepare()
        units = (earlier.water_unit / self.water_unit, earlier.price_unit / self.price_unit)
        self._kept.inherit(earlier._kept, nodes, 0, *units)
        self._arrived.inherit(earlier._arrived, nodes, int(self.grid.starts[1]), *units)  # today's figures differ
        self.rounds = 1

    def improve(self) -> bool:
        grid, initial = self.grid, self.scaled.initial[None]
        if not self.rounds:
            self._prepare()
        trials = self._forward() if self.rounds else [initial] * (grid.task.stages - 1)
        for stage, water in reversed(list(enumerate([initial, *trials]))):
            nodes = np.arange(*grid.starts[stage : stage + 2])
            found = self._solve_nodes(stage, np.repeat(nodes, len(water)), np.tile(water, (len(nodes), 1)))
            self._arrived.add(int(nodes[0]), found.cut.reshape(len(nodes), len(water), -1), water)
            mean = self._transitions[stage] @ found.cut.reshape(len(nodes), -1)
            if stage:
                self._kept.add(int(grid.starts[stage - 1]), mean.reshape(len(mean), len(water), -1), water)
        bound = float(mean[0] @ np.append(initial, 1)) * self.water_unit * self.price_unit
        self.upper_bound, self.rounds = min(self.upper_bound, bound), self.rounds + 1
        return True

    def _forward(self) -> list[Array]:
        generator, system, stages = self._generator, self.scaled, self.grid.task.stages
        node, water, trials = np.zeros(_PATHS, dtype=np.int64), np.tile(system.initial, (_PATHS, 1)), []
        for stage in range(stages - 1):
            matrix, uniform = self._transitions[stage], generator.random(_PATHS)
            for path, (begin, end) in enumerate(zip(matrix.indptr[node], matrix.indptr[node + 1], strict=True)):
                # An explorer takes every branch equally often, so that rare ones get cuts as well.
                chances = matrix.data[begin:end].cumsum() if path else np.arange(1, end - begin + 1)
                node[path] = matrix.indices[begin + chances.searchsorted(uniform[path] * chances[-1])]
            water = self._solve_nodes(stage, self.grid.starts[stage] + node, water).left
            for path in np.flatnonzero(generator.random(_EXPLORERS) < min(8 / stages, 0.5)).tolist():
                water[path] = generator.uniform(-0.2, 1.2, len(system.capacity)).clip(0, 1) * system.capacity
            trials.append(water)
        return trials

    def _solve_nodes(self, stage: int, node: Array, water: Array) -> Batch:
        given = np.hstack([water, self._data[node]])
        return self._solve(stage, node[:, None], np.ones((len(node), 1)), self._price[node], given)

    def _solve(self, stage: int, node: Array, weight: Array, price: Array, given: Array) -> Batch:
        form, rows, reservoirs, kept = self._forms[stage], len(node), len(self.reservoirs), self._kept
        earnings = self.scaled.unit_earnings(stage, price) if stage < len(self._forms) - 1 else np.empty((rows, 0))
        inputs = map(np.ascontiguousarray, (node, weight, earnings, given))
        results = (np.empty((rows, width)) for width in (len(form.highest), reservoirs, reservoirs + 1))
        batch = Batch._make([*inputs, *results, np.empty(rows)])

        def solve(share: slice) -> None:
            room = make_room(form, node.shape[1], kept.cuts.shape[2])
            part = Batch._make(array[share] for array in batch)
            compiled(solve_stages, fastmath=True)(form, kept.cuts, kept.counts, part, room, _MOST_PIVOTS)

        size = (
            max(_ROWS_PER_THREAD, -(-rows // 8))
            if rows > 4 * _ROWS_PER_THREAD
            else max(_ROWS_PER_THREAD, -(-rows // 2))
        )
        in_parallel(solve, [slice(first, first + size) for first in range(0, rows, size)])
        if (unfinished := batch.excess != 0).any():  # its cut holds, but its water may not add up
            batch.left[unfinished] = np.clip(np.nan_to_num(batch.left[unfinished]), 0, self.scaled.capacity)
            self.failed_solves += int((batch.excess > _ROUNDING).sum())
        return batch

    def kept(self, node: Array, weight: Array, water: Array) -> tuple[Array, Array]:
        value, slope = self._kept.at(node.ravel(), np.repeat(water / self.water_unit, node.shape[1], axis=0))
        value = (weight * value.reshape(node.shape)).sum(axis=1) * self.water_unit * self.price_unit
        return value, np.einsum("bc,bcr->br", weight, slope.reshape(*node.shape, -1)) * self.price_unit

    def arrived(self, stage: int, node: Array, water: Array) -> Array:
        return self._arrived.at(node, water / self.water_unit)[0] * self.water_unit * self.price_unit

    def decide(self, stage: int, node: Array, weight: Array, volume: Array, inflow: Array, price: Array) -> Array:
        if node.shape[1] > _MOST_CORNERS:  # each corner adds a variable to the stage problem
            likeliest = np.argsort(-weight, axis=1)[:, :_MOST_CORNERS]
            node, weight = (np.take_along_axis(array, likeliest, axis=1) for array in (node, weight))
            weight = weight / weight.sum(axis=1, keepdims=True)
        volume = np.clip(volume, 0, self.system.capacity)
        given = np.hstack([volume / self.water_unit, data_columns(inflow / self.water_unit)])
        own = self._solve(stage, node, weight, price / self.price_unit, given).own
        return np.nan_to_num(own[:, : len(self.waterways)]) * self.water_unit

    def arrays(self) -> dict[str, Array]:
        stores = {"kept": self._kept, "arrived": self._arrived}
        arrays = {"units": np.array([self.water_unit, self.price_unit])}
        for name, cuts in stores.items():
            arrays |= {f"{name}_cuts": cuts.rows(), f"{name}_counts": cuts.counts}
        return arrays

    def restore(self, arrays: dict[str, Array]) -> None:
        water, price = arrays["units"] / [self.water_unit, self.price_unit]
        stores = []
        for name in ("kept", "arrived"):
            counts = arrays[f"{name}_counts"].reshape(self.grid.starts[-1])
            if counts.min() < 1 or counts.sum() != len(arrays[f"{name}_cuts"]):
                raise ValueError("the cuts do not match their counts")
            stores.append(Cuts.restored(arrays[f"{name}_cuts"] * price * [*[1] * len(self.reservoirs), water], counts))
        self._kept, self._arrived = stores
