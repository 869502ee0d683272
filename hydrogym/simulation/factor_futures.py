"""The simulator's futures on factors: each stage is drawn when it comes, from a key that the episode fixes."""

from copy import copy as shallow_copy
from typing import Any

import numpy as np

from hydrogym.information.base import Course
from hydrogym.information.factors import FactorInformation
from hydrogym.information.observation import Layout
from hydrogym.model.factors import joined
from hydrogym.model.physics import Physics
from hydrogym.simulation import factor_episodes
from hydrogym.simulation.episodes import Episodes, World
from hydrogym.simulation.factor_episodes import Draws, FactorTables, make_draws
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated, compiled
from hydrogym.support.errors import HydrogymError


class FactorFutures:
    """Its methods are those of `TableFutures`."""

    def __init__(self, information: FactorInformation, layout: Layout, batch: int, work: float) -> None:
        self.information = information
        self.factors = len(information.process.start_mean)
        self.tables = FactorTables(_moves(information), *_columns(information, layout))
        self.draws = make_draws(self.tables, batch)
        self.world = World(
            series=np.zeros((3, len(information.system.reservoirs), 2 * batch)),
            look=np.zeros(0, dtype=np.uint32),
            members=np.zeros((1, 0), dtype=np.uint32),
            transition=np.zeros((0, 0, 0)),
            start=np.zeros(0),
            features=np.zeros((len(layout.names), 1, 2 * batch), dtype=np.float32),
            seen=len(layout.names),
            spot=information.system.spot,
            late=False,
        )
        self._traced: dict[int, list[Array]] = {}  # the beliefs of redrawn copies, whose keys no longer tell their past
        self._restart = Repeated(factor_episodes.restart, work / 4)
        self._step = Repeated(factor_episodes.step, work)

    def copy(self) -> "FactorFutures":
        twin = shallow_copy(self)
        twin.draws = Draws._make(table.copy() for table in self.draws)
        twin.world = self.world._replace(series=self.world.series.copy(), features=self.world.features.copy())
        twin._traced = {number: list(beliefs) for number, beliefs in self._traced.items()}
        return twin

    def stepped_tables(self) -> list[Array]:
        cells = (self.world.series, self.world.features)
        return [self.draws.state, *(table.reshape(*table.shape[:2], 2, -1) for table in cells)]

    def restart(self, physics: Physics, run: Episodes, keys: Array, copies: Array, scenario: Any) -> None:
        if scenario is not None:
            raise HydrogymError(f"{self.information.name}: a 'factors' process has no numbered scenarios. Use a seed")
        for number in copies.tolist() if self._traced else ():
            self._traced.pop(number, None)
        initial = self.information.system.state.initial
        self._restart.call(physics, self.world, run, self.tables, self.draws, keys, copies, initial)

    def redraw(self, run: Episodes, copy: int, generator: np.random.Generator) -> None:
        """What the filter does not know is a standard normal draw, apart from the belief."""
        self._traced[copy] = list(self._beliefs_so_far(run, copy))
        self.draws.key[copy] = generator.integers(2**63)
        self.draws.state[self.factors :, copy] = generator.standard_normal(len(self.draws.state) - self.factors)

    def step(self, physics: Physics, run: Episodes) -> int:
        ended = self._step.call(physics, self.world, run, self.tables, self.draws)
        for number, beliefs in self._traced.items():
            beliefs[run.stage[number] :] = [self.draws.state[: self.factors, number].copy()]
        return ended

    def demand(self, run: Episodes) -> Array:
        demand = np.empty((len(run.stage), len(self.information.demanded)))
        for stage in np.unique(run.stage):
            here = run.stage == stage
            demand[here] = self.information.demand.at(stage, self.draws.state[: self.factors, here].T)
        return demand

    def situations(self, run: Episodes, stage: int) -> tuple[Array, Array]:
        return np.full((1, len(run.stage)), stage), self.draws.state[: self.factors].T.copy()

    def hidden_state(self, run: Episodes) -> dict[str, Array]:
        state = self.draws.state.T
        factors = self.draws.state[: self.factors].T.copy()
        for stage in np.unique(run.stage):
            unknown = self.information.updates[stage].unknown
            here = run.stage == stage
            factors[here] += state[here, self.factors : self.factors + unknown.shape[1]] @ unknown.T
        return {"factors": factors}

    def drawn(self, run: Episodes, copy: int) -> Array:
        return self.draws.key[[copy]]

    def _beliefs(self, keys: Array, first_stage: int = 0, state: Array | float = 0.0) -> Array:
        """(T, keys, factors), which is filled from `first_stage` on. `state` is that of the stage before."""
        draws = make_draws(self.tables, len(keys))
        beliefs = np.empty((self.information.stages, self.factors, len(keys)))
        draws.key[:] = keys
        draws.state[:] = state
        with np.errstate(over="ignore"):  # unsigned integers wrap around, as they do when compiled
            compiled(factor_episodes.trace, 20 * beliefs.size)(self.tables, draws, beliefs, first_stage)
        return beliefs.swapaxes(1, 2)

    def course(self, drawn: Array) -> Course:
        return self.information.along(self._beliefs(drawn[0]))

    def course_of(self, run: Episodes, copies: Array) -> Course:
        beliefs = self._beliefs(self.draws.key[copies])
        for column in np.flatnonzero(np.isin(copies, list(self._traced))):
            own = copies[[column]]
            past = self._beliefs_so_far(run, own.item())
            beliefs[:, column] = self._beliefs(self.draws.key[own], len(past), self.draws.state[:, own])[:, 0]
            beliefs[: len(past), column] = past
        return self.information.along(beliefs)

    def _beliefs_so_far(self, run: Episodes, copy: int) -> Array:
        beliefs = self._traced.get(copy) or self._beliefs(self.drawn(run, copy))[:, 0]
        return np.array(beliefs[: run.stage[copy] + 1])

    def reported_prices(self, run: Episodes, copy: int) -> Array:
        beliefs = self._beliefs_so_far(run, copy)
        return np.array([self.information.process.prices.at(t, belief) for t, belief in enumerate(beliefs)])


def _moves(information: FactorInformation) -> Array:
    process = information.process
    updates = information.updates
    factors = len(information.process.start_mean)
    before = [0, *(update.unknown.shape[1] for update in updates)]
    states = factors + max(before)
    draws = max(update.turn.shape[1] - unknowns for update, unknowns in zip(updates, before, strict=False))
    moves = np.zeros((len(updates), states, states + draws + 1))
    moves[0, :factors, -1] = process.start_mean
    moves[1:, :factors, :factors] = process.transition
    for move, (surprise, _, turn, _), unknowns in zip(moves, updates, before, strict=False):
        effect = np.vstack([surprise @ turn[: surprise.shape[1]], turn[surprise.shape[1] :]])
        move[: len(effect), factors : factors + unknowns] = effect[:, :unknowns]
        move[: len(effect), states : states + effect.shape[1] - unknowns] = effect[:, unknowns:]
    return moves


def _columns(information: FactorInformation, layout: Layout) -> tuple[Array, Array, Array, Array]:
    """The rest of `FactorTables`, for the World's series, the time, and the entries after the volumes."""
    process = information.process
    system = information.system
    stages = information.stages
    count = len(system.reservoirs)
    shown = layout.others
    price = process.prices.columns(np.arange(count) % len(process.prices.log))
    time = price.columns([0]).scaled(0, np.arange(1, stages + 1)[:, None])
    quantities = {name: information.readouts[name] for name in layout.quantities}
    # An inflow that is not yet reported shows as the centre.
    centre = layout.centre[[name.startswith("inflow:") for name in layout.names]]
    quantities["inflow"] = process.inflows.scaled(1, (process.inflows.gain == 0) * centre)
    entries = joined(time, *quantities.values()).scaled(1 / layout.scale[shown], -(layout.centre / layout.scale)[shown])
    final = price.scaled(system.discount * system.terminal_weight * system.stored_energy)
    columns = joined(price, process.inflows, final, entries)

    lowest = np.concatenate([np.full(2 * count, -np.inf), -system.discount * system.spill_cost, layout.low[shown]])
    highest = np.concatenate([np.full(3 * count, np.inf), layout.high[shown]])
    weights = np.dstack([columns.weights, columns.offset])
    kinds = np.column_stack([columns.log, weights.swapaxes(0, 1).reshape(len(lowest), -1)])
    _, distinct, source = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
    scaling = np.dstack(np.broadcast_arrays(columns.gain, columns.add, lowest, highest))
    return (
        np.ascontiguousarray(weights[:, distinct]),
        columns.log[distinct],
        source.ravel(),
        np.ascontiguousarray(scaling),
    )
