"""A batch of episodes of one task. The scalar and the vector environment are thin covers on this."""

import functools
import reprlib
from copy import copy as shallow_copy
from typing import Any, Protocol

import numpy as np

from hydrogym.information.base import FiniteInformation
from hydrogym.information.factors import FactorInformation
from hydrogym.information.knowledge import Knowledge
from hydrogym.lp.clearing import clearing_of
from hydrogym.model.period import PRICE, SHORTFALL, SPILL, STATE, move_water
from hydrogym.model.physics import Physics, physics_of
from hydrogym.model.tree import Tree
from hydrogym.simulation import episodes
from hydrogym.simulation.episodes import KNOWN, LAYERS, LOOK, PERIOD, TERMINATED, Episodes
from hydrogym.simulation.factor_futures import FactorFutures
from hydrogym.simulation.instruments.accounts import Accounts
from hydrogym.simulation.instruments.lens import Lens
from hydrogym.simulation.instruments.starts import Start
from hydrogym.simulation.table_futures import TableFutures
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import INTERPRETED_WORK, compiled
from hydrogym.support.errors import HydrogymError
from hydrogym.task.task import Task

# Whoever takes more steps than this will take many, and is better off with compiled code.
_INTERPRETED_STEPS = 100


class Listener(Protocol):
    """Follows the episodes at the source, whatever wrappers change on their way to the agent."""

    def restarted(self, copies: Array, drawn: bool, anew: bool) -> None:
        """`drawn` is false where the user chose the scenario or the start, or changed the future within an episode.

        `anew` is false for that last case alone, in which the episode goes on.
        """

    def stepped(self, running: Array) -> None:
        """`running: (batch,)` is false for copies that had ended, whose step counts for nothing."""


class Simulator:
    """`layout` and `run.observation` are the task's own. Agents get `observation`, which is that of the `model`."""

    def __init__(
        self, task: Task, batch: int, observation: str, model: Task | None = None, accounts: bool = False
    ) -> None:
        information = task.information
        system = task.system
        self.task = task
        self.model = model or task
        self.physics = physics_of(system)
        self.layout = information.observer.layout(observation)
        self.shown_layout = self.model.information.observer.layout(observation)
        self._lens = None if self.model is task else Lens(self.model, observation, batch)
        self._accounts = Accounts(system, self.physics) if accounts else None
        work = self._work = INTERPRETED_WORK / _INTERPRETED_STEPS * max(1, batch / 8)
        self.futures: TableFutures | FactorFutures
        if isinstance(information, FactorInformation):
            self.futures = FactorFutures(information, self.layout, batch, work)
        else:
            assert isinstance(information, FiniteInformation)
            self.futures = TableFutures(information, self.layout, work)
        self._late = _PossibleLevels(task.tree, batch) if task.inflow_delay else None
        self._discounts = system.discounts if system.discount < 1 else None
        self._clearing = system.market and clearing_of(system.market)
        self.reports: dict[str, Array] = {}  # of the last step: any market's figures and accounts, with the batch first
        self._money = np.zeros(batch) if system.counts_money else None
        self.listeners: list[Listener] = []
        self.keys = np.zeros(batch, dtype=np.uint64)
        world = self.futures.world
        remembered = world.lags.first.shape[1] if world.lags else 0
        self.run = Episodes(
            stage=np.zeros(batch, dtype=np.int64),
            path=np.zeros((task.stages, batch), dtype=np.uint32),
            water=np.zeros((LAYERS, len(system.state), batch)),
            flow=np.zeros((len(system.waterways), batch)),
            belief=np.ones((2, len(world.members) + remembered, batch)),
            place=np.zeros((5, batch), dtype=np.uint32),
            scratch=np.zeros((2, batch)),
            reward=np.zeros(batch),
            ended=np.ones((2, batch), dtype=bool),
            observation=np.zeros((batch, len(self.layout.names)), dtype=np.float32),
        )

    def seed(self, copy: int, generator: np.random.Generator) -> None:
        self.keys[copy] = generator.integers(2**63)

    def copy(self) -> "Simulator":
        """One that stands where this does, with the same futures and no listeners."""
        twin = shallow_copy(self)
        twin.run = Episodes._make(table.copy() for table in self.run)
        twin.keys = self.keys.copy()
        twin.futures = self.futures.copy()
        twin.listeners = []
        twin._money = None if self._money is None else self._money.copy()
        twin._late = self._late and self._late.copy()
        twin._lens = self._lens and self._lens.copy()
        return twin

    @property
    def observation(self) -> Array:
        """(batch, entries). The next step may write into it."""
        if self._lens is None:
            return self.run.observation
        return self._lens.observation(self.futures, self.run, self.known_state, self._money)

    def restart(self, copies: Array, scenario: Any = None, start: Start | None = None) -> None:
        """Start new episodes in `copies`, on drawn paths or on the given scenario."""
        self.futures.restart(self.physics, self.run, self.keys, copies, scenario)
        if start:
            self._move_to(start, copies)
        if self._late:
            self._late.volume[:, copies] = self.task.system.initial[:, None, None]
        if self._money is not None:
            self._money[copies] = 0
            self._show_money(self._money)
        if start is None:
            self._announce(copies, drawn=scenario is None)
            return
        is_usual = start.is_usual(self.task)[copies]
        self._announce(copies[is_usual], drawn=scenario is None)
        self._announce(copies[~is_usual], drawn=False)

    def _announce(self, copies: Array, drawn: bool, anew: bool = True) -> None:
        if self._lens:
            self._lens.forget(copies)
        for listener in self.listeners:
            listener.restarted(copies, drawn, anew)

    def _tables(self) -> list[Array]:
        """All that a step of the futures changes, with the batch as the last axis."""
        *by_last_axis, observation = self.run
        return [*by_last_axis, observation.T, *self.futures.stepped_tables()]

    def _move_to(self, start: Start, copies: Array) -> None:
        """The kernels step all copies, so each is kept as it was, or as it is when it gets to its stage."""
        run = self.run
        tables = self._tables()
        kept = [table.copy() for table in tables]
        for stage in range(1, start.stage[copies].max() + 1):
            run.flow[:] = -1
            self.futures.step(self.physics, run)
            arrived = copies[start.stage[copies] == stage]
            for table, store in zip(tables, kept, strict=True):
                store[..., arrived] = table[..., arrived]
        for table, store in zip(tables, kept, strict=True):
            table[:] = store
        run.ended[:, copies] = False
        run.water[:, :, copies] = 0
        run.water[STATE][:, copies] = start.state[copies].T
        compiled(episodes.observe, self._work)(self.physics, self.futures.world, run)

    def redraw(self, copy: int, generator: np.random.Generator) -> None:
        """Draw anew all that the manager of a copy does not know: its hidden state, its future and later episodes."""
        self.seed(copy, generator)
        run = self.run
        if run.ended[TERMINATED, copy]:
            return
        self.futures.redraw(run, copy, generator)
        if self._late:
            stage = run.stage[copy]
            information = self.task.information
            assert isinstance(information, FiniteInformation)
            node = information.nodes_along(run.path[:, [copy]])[stage, 0]
            run.water[STATE, :, copy] = self._late.volume[:, copy, self._late.rank[node]]
        self._announce(np.array([copy]), drawn=False, anew=False)

    def duplicate(self, sources: Array, targets: Array) -> None:
        """Put `targets` where `sources` are, with the same futures. It is for scenarios and chains."""
        for table in (*self._tables(), self.keys):
            table[..., targets] = table[..., sources]
        if self._late:
            self._late.volume[:, targets] = self._late.volume[:, sources]
        if self._money is not None:
            self._money[targets] = self._money[sources]
        self._announce(targets, drawn=False)

    def step(self, action: Any, shape: tuple[int, ...]) -> int:
        """Take a step with an action of the given shape, and count the copies whose episode ends."""
        run = self.run
        run.flow.T[:] = checked_action(action, shape, "waterway")
        running = ~run.ended[TERMINATED] if self.listeners else run.ended
        demand = self.futures.demand(run) if self._clearing else run.flow
        before = run.water[STATE].T.copy() if self._accounts else run.flow
        cleared = None
        ended = self.futures.step(self.physics, run)
        if ended < 0:
            raise HydrogymError("an action must be finite, but holds NaN or an infinity")
        if self._clearing:
            cleared = self._clearing(run.place[PERIOD], run.flow.T, run.water[PRICE, 0], demand)
            run.reward[:] += cleared.money
            self.reports = {"area_prices": cleared.price, "deficits": cleared.deficit}
        if self._accounts:
            self.reports = self.reports | self._accounts.of_step(before, self.futures.world, run, cleared)
        if self._discounts is not None:
            run.reward[:] *= self._discounts[run.place[PERIOD]]
        if self._late:
            run.water[KNOWN] = self._late.advance(self.physics, run.place[PERIOD], run.flow, run.place[LOOK])
            compiled(episodes.observe, self._work)(self.physics, self.futures.world, run)
        if self._money is not None:
            self._money += run.reward
            self._show_money(self._money)
        for listener in self.listeners:
            listener.stepped(running)
        return int(ended)  # the interpreted kernel counts in a NumPy integer

    def _show_money(self, money: Array) -> None:
        layout = self.layout
        (entry,) = layout.money
        self.run.observation[:, entry] = np.clip(money / layout.scale[entry], layout.low[entry], layout.high[entry])

    @property
    def known_state(self) -> Array:
        """(batch, entries), with the guaranteed levels, as a view."""
        return self.run.water[KNOWN if self._late else STATE].T

    def knowledge(self) -> Knowledge:
        run = self.run
        information = self.task.information
        stage = int(run.stage[0])
        if run.ended[TERMINATED].any() or (run.stage != stage).any():
            raise HydrogymError("knowledge() needs running episodes that are all at the same time. Call reset() first")
        if self._lens:
            return self._lens.knowledge(self.futures, run, self.known_state, self._money)
        history, belief = self.futures.situations(run, stage)
        previous = np.arange(len(run.stage)) if stage else None
        state = self.known_state.copy()
        seen = None if self._money is None else {"money": self._money.copy()}
        locate = functools.partial(information.locate, history)
        return Knowledge(information, stage + 1, state, history[-1], belief, previous, locate, seen)

    def hidden_state(self) -> dict[str, Array]:
        """What only a debugging option may show, each with the batch first."""
        run = self.run
        of_lakes = run.water[:, : len(self.task.system.reservoirs)]
        return {
            "true_volume": of_lakes[STATE].T.copy(),
            "spill": of_lakes[SPILL].T * (run.stage > 0)[:, None],
            "shortfall": of_lakes[SHORTFALL].T * (run.stage > 0)[:, None],
            **self.futures.hidden_state(run),
        }


def checked_action(action: Any, shape: tuple[int, ...], each: str) -> Array:
    try:
        given = np.asarray(action)
        if given.shape == shape and given.dtype.kind in "fiu":
            return given
    except ValueError:
        pass
    raise HydrogymError(
        f"an action must be numbers of shape {shape}, one for each {each}, but is {reprlib.repr(action)}"
    )


class _PossibleLevels:
    """With late inflow reports: the level at every node that the manager could be in."""

    def __init__(self, tree: Tree, batch: int) -> None:
        assert tree.shared_decision is not None
        order = np.argsort(tree.shared_decision, kind="stable")
        self.count = np.bincount(tree.shared_decision)
        self.first = np.cumsum(self.count) - self.count
        self.rank = rank = np.argsort(order) - self.first[tree.shared_decision]
        self.parent_rank = rank[tree.parent[order]]
        self.inflow = tree.inflow[order].T
        self.volume = np.zeros((tree.inflow.shape[1], batch, self.count.max()))

    def copy(self) -> "_PossibleLevels":
        twin = shallow_copy(self)
        twin.volume = self.volume.copy()
        return twin

    def advance(self, physics: Physics, period: Array, flow: Array, look: Array) -> Array:
        """Follow the executed flows to the new looks, and give the lowest levels."""
        reservoirs, batch, most = self.volume.shape
        node = self.first[look, None] + np.minimum(np.arange(most), self.count[look, None] - 1)
        volume = self.volume[:, np.arange(batch)[:, None], self.parent_rank[node]].reshape(reservoirs, -1).copy()
        inflow = self.inflow.take(node.ravel(), axis=1)
        unused = np.empty_like(volume)
        period = np.repeat(period, most)
        flow = np.repeat(flow, most, axis=1)
        compiled(move_water, 4 * volume.size)(physics, period, volume, flow, inflow, unused, unused)
        self.volume = volume.reshape(self.volume.shape)
        return self.volume.min(axis=2)
