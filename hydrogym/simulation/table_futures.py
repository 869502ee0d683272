"""The simulator's futures on scenarios or a chain: a path of rows is drawn when an episode starts."""

import numbers
import reprlib
from typing import Any

import numpy as np

from hydrogym.information.base import Course, FiniteInformation
from hydrogym.information.chain import ChainInformation
from hydrogym.information.lagged import LaggedInformation
from hydrogym.information.observation import Layout
from hydrogym.information.scenarios import ScenarioInformation
from hydrogym.model.physics import Physics
from hydrogym.model.process import MarkovChain, Scenarios, state_path, transition_at
from hydrogym.simulation import episodes
from hydrogym.simulation.episodes import BELIEVED, CELL, LOOK, Episodes, World
from hydrogym.simulation.remembering import lag_tables
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated, compiled
from hydrogym.support.errors import HydrogymError


class TableFutures:
    def __init__(self, information: FiniteInformation, layout: Layout, work: float) -> None:
        self.information = information
        process = information.process
        self.world = _world(information, layout, _seen_entries(information))
        if isinstance(process, MarkovChain):
            self._alias = _alias_tables(np.vstack([process.start, *process.transition]))
        else:
            assert isinstance(process, Scenarios)
            self._alias = _alias_tables(process.probability[None])
        self._draw = Repeated(episodes.draw_paths, work / 4)
        self._restart = Repeated(episodes.restart, work / 4)
        self._step = Repeated(episodes.step, work)

    def copy(self) -> "TableFutures":
        return self  # all that changes is in `Episodes`

    def stepped_tables(self) -> list[Array]:
        """What a step changes beside `Episodes`, as views with the batch as the last axis."""
        return []

    def restart(self, physics: Physics, run: Episodes, keys: Array, copies: Array, scenario: Any) -> None:
        if scenario is None:
            self._draw.call(keys, copies, *self._alias, run.path)
        else:
            run.path[:, copies] = self._path(scenario)[:, None]
        self._restart.call(physics, self.world, run, copies, self.information.system.state.initial)

    def redraw(self, run: Episodes, copy: int, generator: np.random.Generator) -> None:
        """Its state by the belief and the later ones by the chain, or any scenario that has looked the same so far."""
        information = self.information
        stage = int(run.stage[copy])
        process = information.process
        look = run.place[LOOK, copy]
        if isinstance(information, ChainInformation):
            chances = information.spread(np.array([look]), run.belief[BELIEVED, None, :, copy])[0]
            for later in range(stage, information.stages):
                run.path[later, copy] = state = generator.choice(len(chances), p=chances / chances.sum())
                chances = transition_at(information.process, later)[state]
        else:
            assert isinstance(process, Scenarios)
            chances = process.probability * (information.look[stage] == look)
            run.path[:, copy] = generator.choice(len(chances), p=chances / chances.sum())
        run.place[CELL, copy] = stage * len(chances) + run.path[stage, copy]

    def step(self, physics: Physics, run: Episodes) -> int:
        return self._step.call(physics, self.world, run)

    def demand(self, run: Episodes) -> Array:
        """(batch, the market's signals), in the period that starts now."""
        return self.information.demand[run.path[run.stage, np.arange(len(run.stage))], run.stage]

    def _path(self, scenario: Any) -> Array:
        information = self.information
        if not isinstance(scenario, numbers.Integral) or isinstance(scenario, bool):
            raise HydrogymError(f"the scenario must be a whole number, not {reprlib.repr(scenario)}")
        if isinstance(information, ChainInformation):
            return state_path(information.process, int(scenario))
        assert isinstance(information, ScenarioInformation)
        if scenario not in information.numbers:
            raise HydrogymError(
                f"there is no scenario {scenario} with a positive probability: "
                f"they are numbered 0 to {information.numbers[-1]}"
            )
        return np.full(information.stages, np.searchsorted(information.numbers, int(scenario)))

    def situations(self, run: Episodes, stage: int) -> tuple[Array, Array]:
        """Each copy's looks so far, and its belief."""
        looks = self.information.look[np.arange(stage + 1)[:, None], run.path[: stage + 1]]
        return looks, run.belief[BELIEVED].T.copy()

    def hidden_state(self, run: Episodes) -> dict[str, Array]:
        information = self.information
        row = run.path[run.stage, np.arange(len(run.stage))].astype(np.int64)
        return (
            {"scenario": information.numbers[row]} if isinstance(information, ScenarioInformation) else {"state": row}
        )

    def drawn(self, run: Episodes, copy: int) -> Array:
        """What fixes a copy's future, for `course`."""
        return run.path[:, copy].astype(np.int64)

    def course(self, drawn: Array) -> Course:
        """The paths of episodes, from their `drawn` as columns."""
        return self.information.along(drawn)

    def course_of(self, run: Episodes, copies: Array) -> Course:
        """The whole paths that `copies` are on."""
        return self.course(run.path[:, copies].astype(np.int64))

    def reported_prices(self, run: Episodes, copy: int) -> Array:
        """(times so far, price columns)."""
        looks = self.situations(run, int(run.stage[copy]))[0][:, copy]
        return self.information.view["price"][looks, 0]


def _seen_entries(information: FiniteInformation) -> int:
    """As `World.seen`."""
    raw = information.observer.layout("raw")
    return len(raw.others) + len(information.system.reservoirs) - len(information.earlier_names)


def _world(information: FiniteInformation, layout: Layout, seen: int) -> World:
    process = information.process
    look = information.look
    system = information.system
    price = information.per_reservoir(process.price)
    final = system.discount * system.terminal_value(price)
    series = np.stack([price, information.inflow, final]).transpose(0, 3, 2, 1)
    shown = np.concatenate([information.view[name] for name in layout.quantities], axis=2)
    time = np.empty(shown.shape[:2])
    time[look] = np.arange(1, information.stages + 1)[:, None, None]
    features = layout.joined(time[:, :, None], system.state.low, shown)
    members = np.zeros((1, 0))
    transition = np.zeros((0, 0, 0))
    start = np.zeros(0)
    if isinstance(information, ChainInformation):
        chain = information.process
        members = np.where(information.present, information.members, len(chain.start)).T
        transition = np.pad(chain.transition, ((0, 0), (0, 1), (0, 1)))
        start = np.append(chain.start, 0)
    return World(
        series=np.ascontiguousarray(series).reshape(3, len(system.reservoirs), -1),
        look=look.ravel().astype(np.uint32),
        members=np.ascontiguousarray(members, dtype=np.uint32),
        transition=transition,
        start=start,
        features=np.ascontiguousarray(features.T),
        seen=seen,
        spot=system.spot,
        late=information.inflow_delay > 0,
        lags=lag_tables(information, layout) if isinstance(information, LaggedInformation) else None,
    )


def _alias_tables(distributions: Array) -> tuple[Array, Array]:
    """Walker's tables: column c gives `alias[c, 1] = c` with chance `keep[c]`, and `alias[c, 0]` otherwise."""
    keep = distributions * distributions.shape[1]
    alias = np.empty((*keep.shape, 2), dtype=np.uint32)
    alias[:, :, 0] = keep.argmax(axis=1)[:, None]
    alias[:, :, 1] = np.arange(keep.shape[1])
    compiled(_pair_columns, keep.size)(keep, alias, np.argsort(keep, axis=1))
    return keep, alias


def _pair_columns(keep: Array, alias: Array, ascending: Array) -> None:
    for row in range(len(keep)):
        low = 0
        high = keep.shape[1] - 1
        while low < high:
            giver = ascending[row, high]
            if keep[row, giver] < 1:  # it has given too much, and now takes from the next largest
                taker = giver
                giver = ascending[row, high - 1]
                high = high - 1
            else:
                taker = ascending[row, low]
                low = low + 1
            if keep[row, taker] < 1:
                alias[row, taker, 0] = giver
                keep[row, giver] -= 1 - keep[row, taker]
