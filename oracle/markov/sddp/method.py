"""Coupled reservoirs on a chain: stochastic dual dynamic programming (Pereira and Pinto, 1991).

A forward pass follows the current policy along a few drawn paths. The backward pass then solves every node of
each stage at the states that those paths left, and gives every future of the stage before the mean of the cuts.
The first backward pass starts from the worth of final water, so no starting bound has to be guessed.

Later backward passes take the early and the late stages at once, in two threads. The early ones then see the cuts of
the late ones a round late, which costs next to nothing, and the result does not depend on the number of cores.
"""

import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydrogym.lp.form import NONE, Form, form_of, row_count
from hydrogym.lp.stage import Stage, build_stage
from hydrogym.model.fines import largest_fine
from hydrogym.model.process import arriving_inflow, marginals
from hydrogym.model.state.layout import Given, padded
from hydrogym.model.system import Part
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated
from hydrogym.support.threads import in_parallel
from oracle.lp.plan import natural_units, unit_for_fines
from oracle.markov.belief_grid import BeliefGrid
from oracle.markov.part import PartValue
from oracle.markov.sddp import passes
from oracle.markov.sddp.cuts import Cuts
from oracle.markov.sddp.lattice import lattice_of
from oracle.markov.sddp.memory import after_arriving, along_paths, memory_of, with_inflows
from oracle.markov.sddp.passes import Batch, Room, make_room
from oracle.markov.sddp.trials import Trials

_KEPT_BYTES, _ARRIVED_BYTES = 800e6, 200e6
_FEWEST_CUTS = 200  # for a future. Beyond that, each of its nodes adds one for every five paths
_MOST_CORNERS = 4
_MOST_PIVOTS = 30  # for each chosen column
_BLOCKS = 2
_STAGES_UNWATCHED = 8
_STEEP = 100.0  # times the worth of water, from which a fine is paid too rarely for ordinary paths to find it
_STEEPEST = 1e4  # the simplex's tolerances are absolute, and a cut's slope sums the fines of many times
_NEGATIVE_INFLOWS = (
    "an inflow with lags can turn negative, so the bound lets its lake run short at any time. That loosens it only "
    "where water is worth more than the shortfall_cost"
)
_BACKWARD, _DECIDE = Repeated(passes.backward, fastmath=True), Repeated(passes.decide, fastmath=True)


class _Sizes(NamedTuple):
    paths_a_pair: int  # a round has one pair of paths for so many that went before
    most_pairs: int
    kept: int  # the most cuts for a future
    arrived: int  # and for a group of nodes that are alike
    played_path: float


# A borrowed cut is best if it is of the same round, so rounds are larger where nodes borrow.
_APART, _BORROWING = _Sizes(96, 16, 2000, 256, 1 / 3), _Sizes(16, 256, 3000, 3000, 2)


class _Solved(NamedTuple):
    flow: Array  # (batch, waterways)
    dual: Array  # (batch, the stage's rows)


class Sddp(PartValue):
    samples = True

    @classmethod
    def covers(cls, grid: BeliefGrid, numbers: Part) -> bool:
        return True

    def __init__(self, grid: BeliefGrid, numbers: Part) -> None:
        super().__init__(grid, numbers)
        process = grid.chain.process
        inflow = grid.inflow_limits[:, :, self.reservoirs]
        earnings = np.abs(process.price).max() * self.system.paid_energy
        self._numbers = numbers
        supply = self.system.state.initial + padded(np.abs(inflow).max(axis=0).sum(axis=0), len(self.entries))
        mean_inflow = grid.chain.mean_inflow[:, :, self.reservoirs]
        system, self.water_unit, self.price_unit = natural_units(
            self.system, supply, mean_inflow, earnings, self.system.terminal_value(np.abs(process.price).max())
        )
        self._in_reach = system
        self._dries = inflow.min(axis=(0, 1)) < 0
        self.price_unit = unit_for_fines(system, self._dries, self.price_unit, _STEEPEST)
        stage = build_stage(system, self._dries, soft=True)
        lakes = len(self.reservoirs)
        self._water_rows = stage.of_state[stage.chosen :, :lakes]
        self._apart = not np.array_equal(stage.of_state[:, :lakes], stage.of_noise[:, :lakes])
        self._final_worth = stage.final_worth
        self._form = form_of(stage.in_units(self.water_unit, self.price_unit))
        self._memory = memory_of(grid, numbers, self.water_unit)
        self._bought = self._free_shortfall(stage, inflow)
        self._form_for_cuts = self._form
        if self._bought.any():
            relaxed = dataclasses.replace(stage, high=stage.high + self._bought)
            self._form_for_cuts = form_of(relaxed.in_units(self.water_unit, self.price_unit))
        self._initial = np.append(system.state.initial, grid.chain.first_memory[self.remembered]) / self.water_unit
        self._highest = system.state.high / self.water_unit
        self._pivots = int(_MOST_PIVOTS * (stage.chosen + 2))
        self.upper_bound = np.inf
        self.rounds = 0
        self.failed_solves = 0
        self._prepared = False

    def _free_shortfall(self, stage: Stage, inflow: Array) -> Array:
        """(T, columns): by how much the limits on shortfalls are raised, so that cuts hold for every memory.

        A shortfall makes up for a negative inflow and no more. That limit is not concave in the inflow, so where an
        inflow is remembered, the worst one's is allowed always. More than a lake can hold and pass is of no use.
        """
        system = self._in_reach
        deficit = arriving_inflow(np.maximum(-inflow.min(axis=0), 0)[None], system.inflow_first)[0]
        useful = system.capacity + np.abs(system.balance) @ system.max_flow + np.abs(system.draw) @ system.max_flow
        allowed = np.minimum(deficit, useful) * (self._memory.own != NONE)
        return stage.per_deficit * allowed[:, stage.owner]

    def notes(self) -> list[str]:
        return [_NEGATIVE_INFLOWS] if self._bought.any() else []

    def _prepare(self) -> None:
        entries = len(self.columns)
        self._lattice = lattice = lattice_of(
            self.grid, self._numbers, self._memory, self.water_unit, self.price_unit, self._apart, self.tick
        )
        self._future = lattice.future
        self._alike = lattice.alike
        self._shift = lattice.shift
        futures = int(lattice.future_starts[-1])
        groups = int(lattice.alike.max() + 1)
        self._sizes = sizes = _BORROWING if np.median(lattice.company) > 2 * passes.SOLVED else _APART
        self.played_path = sizes.played_path
        cut = Cuts.size(entries)
        self._kept = Cuts(futures, entries, int(np.clip(_KEPT_BYTES / futures / cut, 32, sizes.kept)))
        self._arrived = Cuts(groups, entries, int(np.clip(_ARRIVED_BYTES / groups / cut, 32, sizes.arrived)))
        last = int(lattice.future_starts[-2])
        final_slopes = lattice.price[lattice.members[lattice.first_member[last:-1]]] @ self._final_worth
        self._kept.add(last, padded(final_slopes, entries + 1)[:, None], np.zeros((1, entries)), 0)
        self._trials = Trials(lattice, self._highest, self._stresses())
        self._prepared = True

    def _stresses(self) -> list[int]:
        """As `Trials` takes them."""
        system = self.system
        steep = _STEEP * self.grid.chain.water_worth
        without_spill = dataclasses.replace(system, spill_cost=0 * system.spill_cost)
        feared = {-1: largest_fine(without_spill), 1: system.spill_cost.max()}
        return [sign for sign, fine in feared.items() if fine > steep]

    def inherit(self, earlier: "Sddp", nodes: Array) -> None:
        self._prepare()
        if earlier._lowered_a_limit():  # its cuts then hold only for the water that could reach it
            return
        if self._bought.any():  # today's memory may bring a larger deficit than its cuts allow for
            return
        units = (earlier.water_unit / self.water_unit, earlier.price_unit / self.price_unit)
        futures = np.full(self._future.max() + 1, -1)
        known = nodes >= 0
        futures[self._future[known]] = earlier._future[nodes[known]]
        self._kept.inherit(earlier._kept, futures, *units)
        groups = np.full(self._alike.max() + 1, -1)
        same_shift = self._shift[known] * self.water_unit == earlier._shift[nodes[known]] * earlier.water_unit
        known[known] = same_shift.all(axis=1)
        groups[self._alike[known]] = earlier._alike[nodes[known]]
        self._arrived.inherit(earlier._arrived, groups, *units)

    def _lowered_a_limit(self) -> bool:
        limits = ("capacity", "max_flow", "shared_max_flow")
        return any((getattr(self._in_reach, name) < getattr(self.system, name)).any() for name in limits)

    def improve(self) -> bool:
        if not self._prepared:
            self._prepare()
        self.rounds += 1
        trials = self._trial_points() if self.rounds > 1 else self._first_points()
        sharing = len(self._future) / len(self._kept.store.counts)
        self._kept.reserve(trials.shape[1], max(self.paths * min(sharing / 5, 1), _FEWEST_CUTS))
        borrowed = passes.SOLVED * trials.shape[1] if self._sizes is _BORROWING else 0
        self._arrived.reserve(max(passes.ARRIVED_TRIALS, borrowed), max(borrowed, _APART.arrived))
        first_cuts = self._in_turn(trials) if self.rounds == 1 else self._at_once(trials)
        bound = float(first_cuts[0, 0] @ np.append(self._initial, 1)) * self.water_unit * self.price_unit
        self.upper_bound = min(self.upper_bound, bound)
        return True

    def _in_turn(self, trials: Array) -> Array:
        """A backward pass that looks at the clock now and then. It gives the cuts before the first stage."""
        stages = len(trials)
        for last in range(stages - 1, -1, -_STAGES_UNWATCHED):
            first = max(last + 1 - _STAGES_UNWATCHED, 0)
            means = self._backward(first, last, trials)
            self._hand_back(first, means, trials)
            self.tick(1 - first / stages)
        return means

    def _at_once(self, trials: Array) -> Array:
        """As `_in_turn`, with the early and the late stages in two threads."""
        stages = len(trials)
        blocks = np.array_split(np.arange(stages), _BLOCKS if self.rounds > 3 and stages > 8 * _BLOCKS else 1)
        means = in_parallel(lambda block: self._backward(int(block[0]), int(block[-1]), trials), blocks)
        for block, mean in zip(blocks, means, strict=True):
            self._hand_back(int(block[0]), mean, trials)
        return means[0]

    def _hand_back(self, stage: int, means: Array, trials: Array) -> None:
        """Give the futures before `stage` their new cuts."""
        if stage:
            first, end = self._lattice.future_starts[stage - 1 : stage + 1].tolist()
            self._kept.add(first, means[: end - first], trials[stage], self.rounds)

    def _room(self, form: Form, corners: int, now: int) -> Room:
        widest = max(self._kept, self._arrived, key=lambda cuts: cuts.store.used.shape[1])
        noise = len(self.reservoirs) + len(self.grid.chain.demanded)
        return make_room(form, corners, len(self.columns), noise, widest.scratch(), self._pivots, now)

    def _backward(self, first: int, last: int, trials: Array) -> Array:
        """The cuts for the stage before the block are returned, since another thread may be reading its nodes."""
        cuts, means = np.empty((2, np.diff(self.grid.starts).max(), trials.shape[1], len(self.columns) + 1))
        round_ = passes.Round(self._kept.store, self._arrived.store, trials, cuts, means, self._sizes is _BORROWING)
        form = self._form_for_cuts
        failed = _BACKWARD.call(form, self._lattice, round_, first, last, self._room(form, 1, self.rounds))
        self.failed_solves += failed
        return means

    def _first_points(self) -> Array:
        """(T, 1, entries): the initial state, with the mean memory."""
        chain = self.grid.chain
        mean = np.einsum("st,ste->te", marginals(chain.process), chain.mean_memory[:, :, self.remembered])
        points = np.tile(self._initial, (chain.stages, 1))
        points[1:, len(self.entries) :] = mean[:-1] / self.water_unit
        return points[:, None]

    def _trial_points(self) -> Array:
        """(T, paths, entries): the initial point, and then near what the policy leaves on some drawn paths."""
        pairs = int(np.clip(self.paths // self._sizes.paths_a_pair, 1, self._sizes.most_pairs))
        paths = self._trials.draw(2 * pairs, self.paths)
        periods, count = paths.node.shape
        self.paths += count
        first = np.tile(self._initial, (1, count, 1))
        entries = len(self.entries)
        remembered = along_paths(self._memory, paths.node, self._initial[entries:])
        noise = with_inflows(self._memory, remembered, self._lattice.noise[paths.node])

        def follow(share: slice) -> None:
            node = paths.node[:, share].reshape(-1, 1)
            states = np.concatenate([first[:, share, :entries], paths.state[:, share]]).reshape(-1, entries)
            batch = Batch(
                time=np.repeat(np.arange(periods), count // 2),
                future=np.ascontiguousarray(self._future[node]),
                weight=np.ones(node.shape),
                given=Given(states[: len(node)], _by_row(noise[:, share]), self._lattice.price[node[:, 0]]),
                remembered=_by_row(remembered[:, share]),
                jumps=paths.jumps[:, share].ravel(),
                left=states[count // 2 :],  # so each decision starts from what the one before it left
                flow=np.empty((len(node), 0)),
                dual=np.empty((len(node), 0)),
            )
            self._decide(self._form, batch, self.rounds)
            paths.state[:, share] = batch.left.reshape(periods, count // 2, -1)

        in_parallel(follow, [slice(count // 2), slice(count // 2, count)])
        return np.concatenate([first, np.dstack([self._trials.steadied(paths), remembered])])

    def _decide(self, form: Form, batch: Batch, now: int) -> None:
        room = self._room(form, batch.future.shape[1], now)
        failed = _DECIDE.call(form, self._kept.store, batch, self._highest, room)
        self.failed_solves += failed

    def kept(self, node: Array, weight: Array, state: Array) -> tuple[Array, Array]:
        state = np.repeat(state / self.water_unit, node.shape[1], axis=0)
        value, slope = self._kept.at(self._future[node.ravel()], state)
        value = (weight * value.reshape(node.shape)).sum(axis=1) * self.water_unit * self.price_unit
        slope = slope[:, : len(self.entries)].reshape(*node.shape, -1)
        return value, np.einsum("bc,bcr->br", weight, slope) * self.price_unit

    def arrived(self, stage: int, node: Array, state: Array) -> Array:
        state, remembered = np.hsplit(state / self.water_unit, [len(self.entries)])
        point = np.hstack([state + self._shift[node], after_arriving(self._memory, node, remembered)])
        value, _ = self._arrived.at(self._alike[node], point)
        return value * self.water_unit * self.price_unit

    def decide(self, stage: int, node: Array, weight: Array, given: Given) -> Array:
        return self._solved(self._form, stage, node, weight, given).flow

    def at_hand(self, stage: int, given: Given) -> Array:
        node = np.arange(*self.grid.starts[stage : stage + 2])[:, None]
        dual = self._solved(self._form, stage, node, np.ones(node.shape), given).dual
        return dual @ self._water_rows

    def area_prices(self, stage: int, node: Array, weight: Array, given: Given) -> Array:
        assert self.system.market
        form, rows = self._hungrier
        return self._solved(form, stage, node, weight, given).dual[:, rows] / self.system.market.unit

    @cached_property
    def _hungrier(self) -> tuple[Form, Array]:
        """The form with a little more demand, and its areas' rows."""
        assert self._in_reach.market
        system = dataclasses.replace(self._in_reach, market=self._in_reach.market.with_a_little_more_demand())
        stage = build_stage(system, self._dries)
        return form_of(stage.in_units(self.water_unit, self.price_unit)), stage.columns("area") - stage.chosen

    def _solved(self, form: Form, stage: int, node: Array, weight: Array, given: Given) -> _Solved:
        order = np.argsort(node[:, 0], kind="stable")  # so that a node's cuts stay in the cache
        corners = _MOST_CORNERS if stage < self.grid.task.stages - 1 else 0  # each adds a variable to the problem
        if node.shape[1] > corners:
            likeliest = np.argsort(-weight, axis=1, kind="stable")[:, :corners]
            node, weight = (np.take_along_axis(array, likeliest, axis=1) for array in (node, weight))
            weight = weight / weight.sum(axis=1, keepdims=True)
        state, remembered = np.hsplit(given.state, [len(self.entries)])
        given = given._replace(state=self.system.state.clipped(state)).in_units(self.water_unit, self.price_unit)
        flows = np.empty((len(node), len(self.waterways)))
        duals = np.empty((len(node), row_count(form)))

        def solve(rows: Array) -> None:
            batch = Batch(
                time=np.full(len(rows), stage),
                future=np.ascontiguousarray(self._future[node[rows]]),
                weight=np.ascontiguousarray(weight[rows]),
                given=given.rows(rows),
                remembered=np.ascontiguousarray(remembered[rows]) / self.water_unit,
                jumps=np.zeros(len(rows), dtype=bool),
                left=np.empty((len(rows), len(self.entries))),
                flow=np.empty((len(rows), flows.shape[1])),
                dual=np.empty((len(rows), duals.shape[1])),
            )
            self._decide(form, batch, 0)
            flows[rows] = batch.flow
            duals[rows] = batch.dual

        in_parallel(solve, np.array_split(order, min(1 + flows.size // 2000, 8)))
        return _Solved(np.nan_to_num(flows) * self.water_unit, duals * self.price_unit)

    def arrays(self) -> dict[str, Array]:
        stores = {"kept": self._kept, "arrived": self._arrived}
        arrays = {"units": np.array([self.water_unit, self.price_unit]), "futures": self._future}
        if len(self._arrived.store.counts) < len(self._alike):
            arrays |= {"alike": self._alike, "shifts": self._shift}
        for name, cuts in stores.items():
            arrays |= {f"{name}_cuts": cuts.rows(), f"{name}_counts": cuts.store.counts}
        return arrays

    def restore(self, arrays: dict[str, Array]) -> None:
        water, price = arrays["units"] / [self.water_unit, self.price_unit]
        nodes = int(self.grid.starts[-1])
        stores = []
        self._future, self._alike = (
            arrays.get(name, np.arange(nodes)).astype(np.int64).reshape(nodes) for name in ("futures", "alike")
        )
        self._shift = np.broadcast_to(arrays.get("shifts", 0) * water, (nodes, len(self.entries)))
        if min(self._future.min(), self._alike.min()) < 0:
            raise ValueError("a set of cuts has a negative number")
        for name, count in (("kept", self._future.max() + 1), ("arrived", self._alike.max() + 1)):
            counts = arrays[f"{name}_counts"].reshape(count)
            if counts.min() < 1 or counts.sum() != len(arrays[f"{name}_cuts"]):
                raise ValueError("the cuts do not match their counts")
            stores.append(Cuts.restored(arrays[f"{name}_cuts"] * price * [*[1] * len(self.columns), water], counts))
        self._kept, self._arrived = stores


def _by_row(table: Array) -> Array:
    """(periods x paths, columns)."""
    return np.ascontiguousarray(table).reshape(table.shape[0] * table.shape[1], table.shape[2])
