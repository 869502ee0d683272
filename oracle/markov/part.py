"""What the two methods have in common: an outer approximation of the value of one separate part of a system."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

from hydrogym.lp.stage import Stage, build_stage
from hydrogym.model.system import Part
from hydrogym.support.arrays import Array
from hydrogym.support.progress import Tick, unwatched
from oracle.markov.belief_grid import BeliefGrid


def stage_of_part(grid: BeliefGrid, numbers: Part) -> Stage:
    dries = grid.chain.process.inflow[:, :, numbers.reservoirs].min(axis=(0, 1)) < 0
    return build_stage(grid.task.system.part(numbers), dries)


class Given(NamedTuple):
    """What a batch of decisions knows of its period."""

    volume: Array  # (batch, reservoirs of the part), like the next two
    inflow: Array  # zero unless it comes first
    price: Array
    demand: Array  # (batch, the market's signals)


class PartValue(ABC):
    """`water: (batch, reservoirs of the part)` is what a decision leaves, as in `Stage`.

    `node` and `weight`, both (batch, corners), are beliefs as `BeliefGrid.split` gives them.
    """

    upper_bound: float
    paths = 0  # that a method which samples has followed so far
    played_path = 0.0  # the work of evaluating the policy on a path, as a share of that of following one

    def __init__(self, grid: BeliefGrid, numbers: Part) -> None:
        self.grid, self.reservoirs, self.waterways = grid, numbers.reservoirs, numbers.waterways
        self.system = grid.task.system.part(numbers)
        self.tick: Tick = unwatched  # is told how far the first round has come

    @abstractmethod
    def improve(self) -> bool:
        """Do a round of work, after which there is a bound and a policy. False if more rounds cannot help."""

    def inherit(self, earlier: Self, nodes: Array) -> None:  # noqa: B027
        """Start from what `earlier` knows of its `nodes`, one for each of ours or -1. A quick method need not."""

    @abstractmethod
    def kept(self, node: Array, weight: Array, water: Array) -> tuple[Array, Array]:
        """The worth of `water` for all later periods, and its gradient."""

    @abstractmethod
    def arrived(self, stage: int, node: Array, water: Array) -> Array:
        """The worth of the `water` that the last decision left, on arriving at `node: (batch,)`."""

    @abstractmethod
    def decide(self, stage: int, node: Array, weight: Array, given: Given) -> Array:
        """The best flows."""

    @abstractmethod
    def at_hand(self, stage: int, given: Given) -> Array:
        """(nodes of the stage, reservoirs): the worth of one more unit before the decision. All have one `volume`."""

    def area_prices(self, stage: int, node: Array, weight: Array, given: Given) -> Array:
        """(batch, areas): what one more unit of demand would cost. It is asked only of the part with the market."""
        raise NotImplementedError

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """What must be stored to restore the policy."""

    @abstractmethod
    def restore(self, arrays: dict[str, Array]) -> None: ...
