"""A batch of episodes of one task. The scalar and the vector environment are thin covers on this."""

import numbers
import reprlib
from typing import Any, Protocol

import numpy as np

from hydrogym.information.base import Information
from hydrogym.information.chain import ChainInformation
from hydrogym.information.knowledge import Knowledge
from hydrogym.information.observation import Layout
from hydrogym.information.scenarios import ScenarioInformation
from hydrogym.model.process import MarkovChain, state_path
from hydrogym.model.rules import Rules, move_water, rules_of
from hydrogym.model.tree import Tree
from hydrogym.simulation import episodes
from hydrogym.simulation.episodes import KNOWN, SHORTFALL, SPILL, VOLUME, Episodes, World
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import INTERPRETED_WORK, Repeated, compiled
from hydrogym.support.errors import HydrogymError, suggestion
from hydrogym.task.task import Task

# Whoever takes more steps than this will take many, and is better off with compiled code.
_INTERPRETED_STEPS = 100


class Listener(Protocol):
    """Follows the episodes at the source, whatever wrappers change on their way to the agent."""

    def restarted(self, copies: Array, drawn: bool) -> None:
        """`drawn` is false where the user chose the scenario."""

    def stepped(self, running: Array) -> None:
        """`running: (batch,)` is false for copies that had ended, whose step counts for nothing."""


class Simulator:
    def __init__(self, task: Task, batch: int, observation: str) -> None:
        information, system = task.information, task.system
        self.task, self.rules, self.layout = task, rules_of(system), information.observer.layout(observation)
        self.world = _world(information, self.layout, len(information.observer.layout("raw").names))
        process = information.process
        if isinstance(process, MarkovChain):
            self._alias = _alias_tables(np.vstack([process.start, *process.transition]))
        else:
            self._alias = _alias_tables(process.probability[None])
        self._late = _PossibleLevels(task.tree, batch) if task.inflow_delay else None
        self.listeners: list[Listener] = []
        self.keys = np.zeros(batch, dtype=np.uint64)
        self.run = Episodes(
            stage=np.zeros(batch, dtype=np.int64),
            path=np.zeros((task.stages, batch), dtype=np.uint32),
            water=np.zeros((6, len(system.reservoirs), batch)),
            flow=np.zeros((len(system.waterways), batch)),
            belief=np.ones((2, len(self.world.members), batch)),
            place=np.zeros((5, batch), dtype=np.uint32),
            scratch=np.zeros((2, batch)),
            reward=np.zeros(batch),
            ended=np.ones((2, batch), dtype=bool),
            observation=np.zeros((batch, len(self.layout.names)), dtype=np.float32),
        )
        self._work = work = INTERPRETED_WORK / _INTERPRETED_STEPS * max(1, batch / 8)
        self._draw, self._restart = Repeated(episodes.draw_paths, work / 4), Repeated(episodes.restart, work / 4)
        self._step = Repeated(episodes.step, work)

    def seed(self, copy: int, generator: np.random.Generator) -> None:
        self.keys[copy] = generator.integers(2**63)

    def restart(self, copies: Array, scenario: Any = None) -> None:
        """Start new episodes in `copies`, on drawn paths or on the given scenario."""
        run = self.run
        if scenario is None:
            self._draw.call(self.keys, copies, *self._alias, run.path)
        else:
            run.path[:, copies] = self._path(scenario)[:, None]
        self._restart.call(self.rules, self.world, run, copies, self.task.system.initial)
        if self._late:
            self._late.volume[:, copies] = self.task.system.initial[:, None, None]
        for listener in self.listeners:
            listener.restarted(copies, scenario is None)

    def step(self, action: Any, shape: tuple[int, ...]) -> int:
        """Take a step with an action of the given shape, and count the copies whose episode ends."""
        run = self.run
        try:
            given = np.asarray(action)
            if given.shape != shape or given.dtype.kind not in "fiu":
                raise ValueError
        except ValueError:
            raise HydrogymError(
                f"an action must be numbers of shape {shape}, one for each waterway, but is {reprlib.repr(action)}"
            ) from None
        run.flow.T[:] = given
        running = ~run.ended[0] if self.listeners else run.ended
        ended = self._step.call(self.rules, self.world, run)
        if ended < 0:
            raise HydrogymError("an action must be finite, but holds NaN or an infinity")
        if self._late:
            run.water[KNOWN] = self._late.advance(self.rules, run.place[4], run.flow, run.place[3])
            compiled(episodes.observe, self._work)(self.rules, self.world, run)
        for listener in self.listeners:
            listener.stepped(running)
        return int(ended)  # the interpreted kernel counts in a NumPy integer

    def _path(self, scenario: Any) -> Array:
        information = self.task.information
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
        return np.full(self.task.stages, np.searchsorted(information.numbers, int(scenario)))

    @property
    def guaranteed_volume(self) -> Array:
        """(batch, reservoirs), as a view."""
        return self.run.water[KNOWN if self._late else VOLUME].T

    def knowledge(self) -> Knowledge:
        run, information = self.run, self.task.information
        stage = int(run.stage[0])
        if run.ended[0].any() or (run.stage != stage).any():
            raise HydrogymError("knowledge() needs running episodes that are all at the same time. Call reset() first")
        history = information.look[np.arange(stage + 1)[:, None], run.path[: stage + 1]]
        previous = np.arange(len(run.stage)) if stage else None
        volume, belief = self.guaranteed_volume.copy(), run.belief[0].T.copy()
        return Knowledge(
            information, stage + 1, volume, history[-1], belief, previous, lambda: information.locate(history)
        )

    def hidden_state(self) -> dict[str, Array]:
        """What only a debugging option may show, each with the batch first."""
        run, information = self.run, self.task.information
        row = run.path[run.stage, np.arange(len(run.stage))].astype(np.int64)
        return {
            "true_volume": run.water[VOLUME].T.copy(),
            "spill": run.water[SPILL].T * (run.stage > 0)[:, None],
            "shortfall": run.water[SHORTFALL].T * (run.stage > 0)[:, None],
            **(
                {"scenario": information.numbers[row]}
                if isinstance(information, ScenarioInformation)
                else {"state": row}
            ),
        }


def chosen_scenario(options: dict[str, Any] | None) -> Any:
    for key in options or {}:
        if key != "scenario":
            raise HydrogymError(f"unknown reset option {key!r}; {suggestion(str(key), ['scenario'])}")
    return (options or {}).get("scenario")


class _PossibleLevels:
    """With late inflow reports: the level at every node that the manager could be in."""

    def __init__(self, tree: Tree, batch: int) -> None:
        assert tree.shared_decision is not None
        order = np.argsort(tree.shared_decision, kind="stable")
        self.count = np.bincount(tree.shared_decision)
        self.first = np.cumsum(self.count) - self.count
        rank = np.argsort(order) - self.first[tree.shared_decision]
        self.parent_rank, self.inflow = rank[tree.parent[order]], tree.inflow[order].T
        self.volume = np.zeros((tree.inflow.shape[1], batch, self.count.max()))

    def advance(self, rules: Rules, period: Array, flow: Array, look: Array) -> Array:
        """Follow the executed flows to the new looks, and give the lowest levels."""
        reservoirs, batch, most = self.volume.shape
        node = self.first[look, None] + np.minimum(np.arange(most), self.count[look, None] - 1)
        volume = self.volume[:, np.arange(batch)[:, None], self.parent_rank[node]].reshape(reservoirs, -1).copy()
        inflow, unused = self.inflow.take(node.ravel(), axis=1), np.empty_like(volume)
        period, flow = np.repeat(period, most), np.repeat(flow, most, axis=1)
        compiled(move_water, 4 * volume.size)(rules, period, volume, flow, inflow, unused, unused)
        self.volume = volume.reshape(self.volume.shape)
        return self.volume.min(axis=2)


def _world(information: Information, layout: Layout, seen: int) -> World:
    process, look = information.process, information.look
    system, price = information.system, information.per_reservoir(process.price)
    series = np.stack([price, information.inflow, system.terminal_value(price)]).transpose(0, 3, 2, 1)
    shown = np.concatenate([information.view[name] for name in layout.quantities], axis=2)
    time = np.empty(shown.shape[:2])
    time[look] = np.arange(1, information.stages + 1)[:, None, None]
    features = layout.scaled(np.dstack([time, np.zeros((*time.shape, len(system.reservoirs))), shown]))
    members, transition, start = np.zeros((1, 0)), np.zeros((0, 0, 0)), np.zeros(0)
    if isinstance(information, ChainInformation):
        chain = information.process
        members = np.where(information.present, information.members, len(chain.start)).T
        transition, start = np.pad(chain.transition, ((0, 0), (0, 1), (0, 1))), np.append(chain.start, 0)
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
    )


def _alias_tables(distributions: Array) -> tuple[Array, Array]:
    """Walker's tables: column c gives `alias[c, 1] = c` with chance `keep[c]`, and `alias[c, 0]` otherwise."""
    keep = distributions * distributions.shape[1]
    alias = np.empty((*keep.shape, 2), dtype=np.uint32)
    alias[:, :, 0], alias[:, :, 1] = keep.argmax(axis=1)[:, None], np.arange(keep.shape[1])
    compiled(_pair_columns, keep.size)(keep, alias, np.argsort(keep, axis=1))
    return keep, alias


def _pair_columns(keep: Array, alias: Array, ascending: Array) -> None:
    for row in range(len(keep)):
        low, high = 0, keep.shape[1] - 1
        while low < high:
            giver = ascending[row, high]
            if keep[row, giver] < 1:  # it has given too much, and now takes from the next largest
                taker, giver, high = giver, ascending[row, high - 1], high - 1
            else:
                taker, low = ascending[row, low], low + 1
            if keep[row, taker] < 1:
                alias[row, taker, 0] = giver
                keep[row, giver] -= 1 - keep[row, taker]
