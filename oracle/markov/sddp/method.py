"""Coupled reservoirs on a chain: stochastic dual dynamic programming (Pereira and Pinto, 1991).

A forward pass follows the current policy along a few drawn paths. The backward pass then solves every node of
each stage at the states that those paths left, and gives every future of the stage before the mean of the cuts.
The first backward pass starts from the worth of final water, so no starting bound has to be guessed.
"""

import dataclasses
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hydrogym.lp.form import NONE, Form, form_of, row_count
from hydrogym.lp.stage import Stage, build_stage
from hydrogym.model.fines import largest_fine
from hydrogym.model.process import marginals
from hydrogym.model.state.layout import Given, padded
from hydrogym.model.system import Part
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated, clock
from hydrogym.support.threads import in_parallel
from oracle.lp.plan import natural_units, unit_for_fines
from oracle.markov.belief_grid import BeliefGrid
from oracle.markov.part import PartValue
from oracle.markov.sddp import passes
from oracle.markov.sddp.backward import backward_for
from oracle.markov.sddp.cuts import Cuts
from oracle.markov.sddp.lattice import lattice_of
from oracle.markov.sddp.memory import after_arriving, along_paths, memory_of, with_inflows
from oracle.markov.sddp.node import Room, make_room
from oracle.markov.sddp.passes import Batch, Money

_MOST_PIVOTS = 30  # for each chosen column
_STEEP = 100.0  # times the worth of water, from which a fine is paid too rarely for ordinary paths to find it
_STEEPEST = 1e4  # the simplex's tolerances are absolute, and a cut's slope sums the fines of many times
_NEGATIVE_INFLOWS = (
    "an inflow with lags can turn negative, so the bound lets its lake run short at any time. That loosens it only "
    "where water is worth more than the shortfall_cost"
)
_DECIDE = Repeated(passes.decide, fastmath=True)


class _Solved(NamedTuple):
    flow: Array  # (batch, waterways)
    dual: Array  # (batch, the stage's rows)


class Sddp(PartValue):
    samples = True
    explores_widely = False  # whether its cuts should serve every level, and not the bound alone
    most_corners = 4  # of a belief, that a decision goes by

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
        self.form = self._form
        if self._bought.any():
            relaxed = dataclasses.replace(stage, high=stage.high + self._bought)
            self.form = form_of(relaxed.in_units(self.water_unit, self.price_unit))
        first = (system.state.initial, np.zeros(int(system.counts_money)), grid.chain.first_memory[self.remembered])
        self.first_point = np.concatenate(first) / self.water_unit
        self._highest = system.state.high / self.water_unit
        self._pivots = int(_MOST_PIVOTS * (stage.chosen + 2))
        self.upper_bound = np.inf
        self.rounds = 0
        self._failed_decisions = 0
        self._prepared = False

    def _free_shortfall(self, stage: Stage, inflow: Array) -> Array:
        """(T, columns): by how much the limits on shortfalls are raised, so that cuts hold for every memory.

        A shortfall makes up for a negative inflow and no more. That limit is not concave in the inflow, so where an
        inflow is remembered, the worst one's is allowed always. More than a lake can hold and pass is of no use.
        """
        system = self._in_reach
        deficit = self.grid.chain.by_stage(np.maximum(-inflow.min(axis=0), 0)[None])[0]
        useful = system.capacity + np.abs(system.balance) @ system.max_flow + np.abs(system.draw) @ system.max_flow
        allowed = np.minimum(deficit, useful) * (self._memory.own != NONE)
        return stage.per_deficit * allowed[:, stage.owner]

    @property
    def failed_solves(self) -> int:
        return self._failed_decisions + (self._backward.failed_solves if self._prepared else 0)

    def notes(self) -> list[str]:
        return [_NEGATIVE_INFLOWS] if self._bought.any() else []

    def _prepare(self) -> None:
        entries = len(self.columns)
        self.lattice = lattice = lattice_of(
            self.grid, self._numbers, self._memory, self.water_unit, self.price_unit, self._apart, self.tick
        )
        self._future = lattice.future
        self._alike = lattice.alike
        self._shift = lattice.shift
        form = self.form
        self._backward = backward_for(lattice)(form, lattice, entries, partial(self._room, form, 1))
        self.played_path = self._backward.played_path
        self._kept = self._backward.kept
        self._arrived = self._backward.arrived
        self._kept.add(int(lattice.future_starts[-2]), self.final_cuts()[:, None], np.zeros((1, entries)), 0)
        self._trials = self._backward.trials(lattice, self._highest, self._stresses())
        self._trials.explores_widely = self.explores_widely
        self._prepared = True

    def final_cuts(self) -> Array:
        """(futures of the last stage, entries + 1): the worth of what is left."""
        lattice = self.lattice
        nodes = lattice.members[lattice.first_member[lattice.future_starts[-2] : -1]]
        return padded(lattice.price[nodes] @ self._final_worth, len(self.columns) + 1)

    @property
    def most_left(self) -> Array:
        return self._in_reach.most_left / self.water_unit

    def go_by(self, kept: Cuts) -> None:
        """Decide by another function than the cuts from now on. There can be no more rounds."""
        self._kept = kept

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
        began = clock()
        if not self._prepared:
            self._prepare()
        self.preparation = clock() - began
        self.rounds += 1
        if self.rounds == 1:
            trials = self._first_points()
        else:
            trials = self.trial_points(self._backward.pairs_after(self.paths, self.seconds))
        cuts = self._backward.run(trials, self.rounds, self.paths, self.tick)
        self.upper_bound = min(self.upper_bound, self._bound_by(cuts, trials) * self.water_unit * self.price_unit)
        self._lean(trials)
        return True

    def _bound_by(self, cuts: Array, trials: Array) -> float:
        """From a round's cuts before the first stage."""
        return float(cuts[0] @ np.append(self.first_point, 1))

    def _lean(self, trials: Array) -> None:
        if self.system.risk:
            self._trials.lean_to(self.system.risk, self._worth_of_nodes(trials.mean(axis=1)))

    def _worth_of_nodes(self, points: Array) -> Array:
        """(nodes,), each at its stage's point of `points: (T, entries)`."""
        stage_of = np.repeat(np.arange(len(points)), np.diff(self.grid.starts))
        return self.arrived(0, np.arange(len(stage_of)), points[stage_of] * self.water_unit)

    def _room(self, form: Form, corners: int, now: int) -> Room:
        widest = max(self._kept, self._arrived, key=lambda cuts: cuts.store.used.shape[1])
        return self.room_for(widest, form, corners, now)

    def room_for(self, widest: Cuts, form: Form | None = None, corners: int = 1, now: int = 0) -> Room:
        noise = len(self.reservoirs) + len(self.grid.chain.demanded)
        nodes = np.diff(self.grid.starts).max()
        return make_room(
            form or self.form, corners, len(self.columns), noise, nodes, widest.scratch(), self._pivots, now
        )

    def _first_points(self) -> Array:
        """(T, 1, entries): the initial state, with the mean memory."""
        chain = self.grid.chain
        mean = np.einsum("st,ste->te", marginals(chain.process), chain.mean_memory[:, :, self.remembered])
        points = np.tile(self.first_point, (chain.stages, 1))
        points[1:, len(self.columns) - len(self.remembered) :] = mean[:-1] / self.water_unit
        return points[:, None]

    def _starts(self, count: int) -> Array:
        """(paths, entries): the points from which paths start."""
        return np.tile(self.first_point, (count, 1))

    def trial_points(self, pairs: int) -> Array:
        """(T, paths, entries): the initial point, and then near what the policy leaves on some drawn paths."""
        paths = self._trials.draw(2 * pairs, self.paths)
        periods, count = paths.node.shape
        self.paths += count
        lattice = self.lattice
        entries = len(self.entries)
        first = self._starts(count)[None]
        remembered = along_paths(self._memory, paths.node, self.first_point[entries:])
        noise = with_inflows(self._memory, remembered, lattice.noise[paths.node])
        of_money = slice(int(self.system.counts_money))

        def follow(share: slice) -> None:
            """Each decision starts from what the one before it left, since the results are views of the same arrays."""
            node = paths.node[:, share].reshape(-1, 1)
            states = np.concatenate([first[:, share, :entries], paths.state[:, share]]).reshape(-1, entries)
            money = np.concatenate([first[:, share, entries:], remembered[:, share]])[:, :, of_money].ravel()
            time = np.repeat(np.arange(periods), count // 2)
            batch = Batch(
                time=time,
                future=np.ascontiguousarray(self._future[node]),
                weight=np.ones(node.shape),
                given=Given(states[: len(node)], _by_row(noise[:, share]), lattice.price[node[:, 0]]),
                remembered=_by_row(remembered[:, share]),
                money=Money(
                    money, 1 / self.system.discount ** (time > 0), lattice.pay[node[:, 0]], money[count // 2 :]
                ),
                jumps=paths.jumps[:, share].ravel(),
                left=states[count // 2 :],
                flow=np.empty((len(node), 0)),
                dual=np.empty((len(node), 0)),
            )
            self._decide(self._form, batch, self.rounds)
            paths.state[:, share] = batch.left.reshape(periods, count // 2, -1)
            remembered[:, share, of_money] = batch.money.left.reshape(periods, count // 2, of_money.stop)

        in_parallel(follow, [slice(count // 2), slice(count // 2, count)])
        state = self._trials.steadied(paths)
        if self.explores_widely:
            state = self._trials.widened(paths, state, self.most_left)
        return np.concatenate([first, np.dstack([state, remembered])])

    def _decide(self, form: Form, batch: Batch, now: int) -> None:
        room = self._room(form, batch.future.shape[1], now)
        failed = _DECIDE.call(form, self._kept.store, batch, self._highest, room)
        self._failed_decisions += failed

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
        corners = self.most_corners if stage < self.grid.task.stages - 1 else 0  # each adds a variable to the problem
        if node.shape[1] > corners:
            likeliest = np.argsort(-weight, axis=1, kind="stable")[:, :corners]
            node, weight = (np.take_along_axis(array, likeliest, axis=1) for array in (node, weight))
            weight = weight / weight.sum(axis=1, keepdims=True)
        state, remembered = np.hsplit(given.state, [len(self.entries)])
        given = given._replace(state=self.system.state.clipped(state)).in_units(self.water_unit, self.price_unit)
        flows = np.empty((len(node), len(self.waterways)))
        duals = np.empty((len(node), row_count(form)))

        def solve(rows: Array) -> None:
            money = remembered[rows, : int(self.system.counts_money)].ravel() / self.water_unit
            batch = Batch(
                time=np.full(len(rows), stage),
                future=np.ascontiguousarray(self._future[node[rows]]),
                weight=np.ascontiguousarray(weight[rows]),
                given=given.rows(rows),
                remembered=np.ascontiguousarray(remembered[rows]) / self.water_unit,
                money=Money(money, np.ones(len(rows)), np.zeros((len(rows), 0)), np.empty(len(money))),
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
