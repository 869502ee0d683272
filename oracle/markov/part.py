"""What the methods have in common: an outer approximation of the value of one separate part of a system."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from hydrogym.lp.stage import Stage, build_stage
from hydrogym.model.state.layout import Given
from hydrogym.model.system import Part
from hydrogym.support.arrays import Array
from hydrogym.support.progress import Tick, unwatched
from oracle.markov.belief_grid import BeliefGrid


def stage_of_part(grid: BeliefGrid, numbers: Part) -> Stage:
    dries = grid.inflow_limits[:, :, numbers.reservoirs].min(axis=(0, 1)) < 0
    return build_stage(grid.task.system.part(numbers), dries)


LEVELS_PER_RESOLUTION = 16


class Resolutions(NamedTuple):
    """What suits a method. A task's search takes the least that any of its parts asks for."""

    first: int = 8
    most: int = 256
    onward: int = 8  # for what is left of a solved task
    belief_intervals: int = 1000  # the most, unless the user asks for more


class PartValue(ABC):
    """`state: (batch, entries of the part)` is what a decision leaves, as in `Stage`, followed by any money so
    far and the inflows that the part remembers. A `Given` is cut to the part too, and its state has them as well.

    `node` and `weight`, both (batch, corners), are beliefs as `BeliefGrid.split` gives them.
    """

    resolutions = Resolutions()
    samples = False  # whether it improves along sampled paths, and gains little from a fine grid
    relaxation: str | None = None  # the note that says why, if its bound is that of an easier task

    upper_bound: float
    paths = 0  # that a method which samples has followed so far
    preparation = 0.0  # seconds of the last round that no later one needs
    played_path = 0.0  # the work of evaluating the policy on a path, as a share of that of following one

    def __init__(self, grid: BeliefGrid, numbers: Part) -> None:
        self.grid = grid
        self.reservoirs = numbers.reservoirs
        self.waterways = numbers.waterways
        self.entries = numbers.entries
        self.remembered = grid.remembered_for(numbers)
        system = grid.task.system
        money = np.arange(int(system.counts_money))
        self.columns = np.append(self.entries, len(system.state) + np.append(money, len(money) + self.remembered))
        self.system = grid.task.system.part(numbers)
        self.tick: Tick = unwatched  # is told how far a round has come
        self.seconds = np.inf  # that are left for its rounds

    @classmethod
    @abstractmethod
    def covers(cls, grid: BeliefGrid, numbers: Part) -> bool: ...

    @classmethod
    def at_resolution(cls, grid: BeliefGrid, numbers: Part, resolution: int) -> Self:
        return cls(grid, numbers)

    def own(self, given: Given) -> Given:
        """What concerns this part, of the whole system's."""
        demand = given.noise[:, given.price.shape[1] :]
        noise = np.hstack([given.inflow[:, self.reservoirs], demand])
        return Given(given.state[:, self.columns], noise, given.price[:, self.reservoirs])

    @property
    def failed_solves(self) -> int:
        return 0

    def notes(self) -> list[str]:
        """What a reader should know of its bound."""
        return []

    @abstractmethod
    def improve(self) -> bool:
        """Do a round of work, after which there is a bound and a policy. False if more rounds cannot help."""

    def inherit(self, earlier: Self, nodes: Array) -> None:  # noqa: B027
        """Start from what `earlier` knows of its `nodes`, one for each of ours or -1. A quick method need not."""

    @abstractmethod
    def kept(self, node: Array, weight: Array, state: Array) -> tuple[Array, Array]:
        """The worth of `state` for all later periods, and its gradient in the system's entries."""

    @abstractmethod
    def arrived(self, stage: int, node: Array, state: Array) -> Array:
        """The worth of the `state` that the last decision left, on arriving at `node: (batch,)`."""

    @abstractmethod
    def decide(self, stage: int, node: Array, weight: Array, given: Given) -> Array:
        """The best flows."""

    @abstractmethod
    def at_hand(self, stage: int, given: Given) -> Array:
        """(nodes of the stage, reservoirs): the worth of one more unit before the decision. All have one state."""

    def area_prices(self, stage: int, node: Array, weight: Array, given: Given) -> Array:
        """(batch, areas): what one more unit of demand would cost. It is asked only of the part with the market."""
        raise NotImplementedError

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """What must be stored to restore the policy."""

    @abstractmethod
    def restore(self, arrays: dict[str, Array]) -> None: ...
