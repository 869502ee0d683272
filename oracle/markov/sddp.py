"""Coupled reservoirs on a chain: stochastic dual dynamic programming (Pereira and Pinto, 1991).

A forward pass follows the current policy along a few drawn paths. The backward pass then solves every node of
each stage at the water that those paths left, and gives every node of the stage before the mean of the cuts.
The first backward pass starts from the worth of final water, so no starting bound has to be guessed.

Later backward passes take the early and the late stages at once, in two threads. The early ones then see the cuts of
the late ones a round late, which costs next to nothing, and the result does not depend on the number of cores.
"""

import numpy as np

from hydrogym.model.system import Part
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated
from hydrogym.support.threads import in_parallel
from oracle.lp.plan import natural_units
from oracle.lp.stage import build_stages, data_columns
from oracle.markov.belief_grid import BeliefGrid
from oracle.markov.cuts import Cuts
from oracle.markov.form import form_of
from oracle.markov.part import PartValue
from oracle.markov.simplex import Batch, Room, make_room, solve_stages
from oracle.markov.trials import Trials

_KEPT_BYTES, _ARRIVED_BYTES = 800e6, 200e6
_FEWEST_CUTS, _MOST_CUTS = 200, 2000  # for a node. In between, it keeps one for every five paths
_ARRIVED_TRIALS = 8  # of a round's paths, whose cuts are kept for sharp evaluation too
_MOST_CORNERS = 4
_MOST_PIVOTS = 30  # for each variable
_ROUNDING = 1e-7  # a solve that stops this near to feasible has not failed
_BLOCKS = 2
_PATHS_A_PAIR, _MOST_PAIRS = 96, 16  # a round has one pair of paths for so many that went before
_SOLVE = Repeated(solve_stages, fastmath=True)
Rooms = dict[tuple[int, int], Room]  # one thread's, by the size of the form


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
        stages = build_stages(self.scaled, dries, soft=True)
        forms = {stage: form_of(stage, self.scaled) for stage in set(stages)}
        self._forms = [forms[stage] for stage in stages]
        self.upper_bound, self.rounds, self.failed_solves = np.inf, 0, 0
        self._prepared = False

    def _prepare(self) -> None:
        grid, reservoirs, stages = self.grid, len(self.reservoirs), range(self.grid.task.stages)
        nodes = int(grid.starts[-1])
        room = 1 / (nodes * Cuts.size(reservoirs))
        self._kept = Cuts(nodes, reservoirs, int(np.clip(_KEPT_BYTES * room, 32, _MOST_CUTS)))
        self._arrived = Cuts(nodes, reservoirs, int(np.clip(_ARRIVED_BYTES * room, 32, 256)))
        self._transitions = [grid.transition_to(stage) for stage in stages]
        inflow, price = (
            np.concatenate(each)[:, self.reservoirs] for each in zip(*map(grid.figures, stages), strict=True)
        )
        self._data, self._price = data_columns(inflow / self.water_unit), price / self.price_unit
        final = np.pad(self._price[grid.starts[-2] :, None], ((0, 0), (0, 0), (0, 1)))
        self._kept.add(int(grid.starts[-2]), final, np.zeros((1, reservoirs)), 0)
        self._trials = Trials(grid, self._transitions, self.scaled.capacity)
        self._prepared = True

    def inherit(self, earlier: "Sddp", nodes: Array) -> None:
        self._prepare()
        units = (earlier.water_unit / self.water_unit, earlier.price_unit / self.price_unit)
        self._kept.inherit(earlier._kept, nodes, *units)
        self._arrived.inherit(earlier._arrived, nodes, *units)

    def improve(self) -> bool:
        grid, stages, initial = self.grid, self.grid.task.stages, self.scaled.initial[None]
        if not self._prepared:
            self._prepare()
        self.rounds += 1
        trials = [initial, *(self._trial_points() if self.rounds > 1 else [initial] * (stages - 1))]
        self._kept.reserve(len(trials[1]), max(self.paths / 5, _FEWEST_CUTS))
        self._arrived.reserve(_ARRIVED_TRIALS)
        blocks = np.array_split(np.arange(stages), _BLOCKS if self.rounds > 3 and stages > 8 * _BLOCKS else 1)
        means = in_parallel(lambda block: self._backward(block.tolist(), trials), blocks)
        for block, mean in zip(blocks[1:], means[1:], strict=True):
            self._kept.add(int(grid.starts[block[0] - 1]), mean, trials[block[0]], self.rounds)
        bound = float(means[0][0, 0] @ np.append(initial, 1)) * self.water_unit * self.price_unit
        self.upper_bound = min(self.upper_bound, bound)
        return True

    def _backward(self, stages: list[int], trials: list[Array]) -> Array:
        """The cuts for the stage before the block are returned, since another thread may be reading its nodes."""
        grid, rooms, some = self.grid, Rooms(), slice(_ARRIVED_TRIALS)
        for stage in reversed(stages):
            nodes, water = np.arange(*grid.starts[stage : stage + 2]), trials[stage]
            cuts = self._solve_nodes(stage, np.repeat(nodes, len(water)), np.tile(water, (len(nodes), 1)), rooms).cut
            self._arrived.add(
                int(nodes[0]), cuts.reshape(len(nodes), len(water), -1)[:, some], water[some], self.rounds
            )
            mean = (self._transitions[stage] @ cuts.reshape(len(nodes), -1)).reshape(-1, len(water), cuts.shape[1])
            if stage > stages[0]:
                self._kept.add(int(grid.starts[stage - 1]), mean, water, self.rounds)
        return mean

    def _trial_points(self) -> Array:
        """(T - 1, paths, reservoirs): near what the policy leaves on some drawn paths."""
        stages = self.grid.task.stages
        paths = self._trials.draw(2 * int(np.clip(self.paths // _PATHS_A_PAIR, 1, _MOST_PAIRS)), self.paths)
        self.paths += paths.node.shape[1]

        def follow(share: Array) -> None:
            water, rooms = np.tile(self.scaled.initial, (len(share), 1)), Rooms()
            for stage in range(stages - 1):
                left = self._solve_nodes(stage, paths.node[stage, share], water, rooms).left
                water = np.where(paths.jumps[stage, share, None], paths.water[stage, share], left)
                paths.water[stage, share] = water

        in_parallel(follow, np.split(np.arange(paths.node.shape[1]), 2))
        return self._trials.steadied(paths)

    def _solve_nodes(self, stage: int, node: Array, water: Array, rooms: Rooms) -> Batch:
        given = np.concatenate([water, self._data[node]], axis=1)
        return self._solve(stage, node[:, None], np.ones((len(node), 1)), self._price[node], given, self.rounds, rooms)

    def _solve(
        self, stage: int, node: Array, weight: Array, price: Array, given: Array, now: int, rooms: Rooms
    ) -> Batch:
        form, rows, reservoirs = self._forms[stage], len(node), len(self.reservoirs)
        earnings = self.scaled.unit_earnings(stage, price) if stage < len(self._forms) - 1 else np.empty((rows, 0))
        inputs, own = map(np.ascontiguousarray, (node, weight, earnings, given)), len(form.columns.start) - 1
        results = (np.empty((rows, width)) for width in (own, reservoirs, reservoirs + 1))
        batch = Batch._make([*inputs, *results, np.empty(rows)])
        if (shape := (own, len(form.rows.start))) not in rooms:
            rooms[shape] = make_room(form, reservoirs, node.shape[1], self._kept.search())
        _SOLVE.call(form, self._kept.store, batch, rooms[shape], int(_MOST_PIVOTS * (own + 2)), now)
        if batch.excess.any():  # its cut holds, but its water may not add up
            unfinished = batch.excess != 0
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
            likeliest = np.argsort(-weight, axis=1, kind="stable")[:, :_MOST_CORNERS]
            node, weight = (np.take_along_axis(array, likeliest, axis=1) for array in (node, weight))
            weight = weight / weight.sum(axis=1, keepdims=True)
        volume = np.clip(volume, 0, self.system.capacity)
        given = np.hstack([volume / self.water_unit, data_columns(inflow / self.water_unit)])
        flows = np.empty((len(node), len(self.waterways)))

        def solve(rows: Array) -> None:
            found = self._solve(stage, node[rows], weight[rows], price[rows] / self.price_unit, given[rows], 0, {})
            flows[rows] = found.own[:, : flows.shape[1]]

        order = np.argsort(node[:, 0], kind="stable")  # so that a node's cuts stay in the cache
        in_parallel(solve, np.array_split(order, min(1 + flows.size // 1000, 8)))
        return np.nan_to_num(flows) * self.water_unit

    def arrays(self) -> dict[str, Array]:
        stores = {"kept": self._kept, "arrived": self._arrived}
        arrays = {"units": np.array([self.water_unit, self.price_unit])}
        for name, cuts in stores.items():
            arrays |= {f"{name}_cuts": cuts.rows(), f"{name}_counts": cuts.store.counts}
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
