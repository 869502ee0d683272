"""What the manager sees and can infer, in one form for every kind of process.

A *look* is a class of situations that the manager cannot tell apart. In a chain it is the states that show
the same things at one stage, and a *belief* weighs its members. Among scenarios it is a whole visible
history, and the belief is the single number 1. Everything that can be inferred is linear in the belief.
Where inflows remember, the belief is followed by the inflows that the future depends on.
With factors a stage is one look, and the belief is the filter's mean, from which everything else follows.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydrogym.information.fingerprint import fingerprint_of
from hydrogym.information.observation import SEEN, Observer
from hydrogym.model.factors import FactorModel
from hydrogym.model.fines import largest_fine, water_worth
from hydrogym.model.process import Process, extreme_figures
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support import limits
from hydrogym.support.arrays import Array


class Visibility(NamedTuple):
    """What the manager is shown of a process, as in a task's `information` section."""

    price_delay: int
    inflow_delay: int
    sees: tuple[str, ...]


class Forecast(NamedTuple):
    """Conditional expectations from now to the end."""

    price: Array  # (periods left, batch, reservoirs): the price at which each period's flows are settled
    inflow: Array  # (periods left, batch, reservoirs): each period's inflow
    terminal_value: Array  # (batch, reservoirs): the worth of a unit left at the end


class Inferred(NamedTuple):
    """What the manager makes of real figures, for each stage and path."""

    belief: Array  # (stages, paths, states or factors): the chance of each state, or the factors' mean
    spread: Array  # all that `Information.forecast` needs besides: those chances, or the factors' covariance
    taken: Array  # (stages, paths, series): the figures as the model reads them, and its own where there were none
    remembered: Array | None = None  # (stages, paths, entries), on a chain with lags


class Information(ABC):
    process: Process

    def __init__(self, system: System, process: Process, visibility: Visibility, name: str) -> None:
        """`name` starts each message."""
        self.system = system
        self.process = process
        self.name = name
        self.price_delay, self.inflow_delay, self.sees = visibility
        self.stages = int(process.price.shape[1])
        # The visible signals that give the market's demands, by their columns.
        self.demanded = [self.sees.index(name) for name in (system.market.signals if system.market else ())]

    @property
    @abstractmethod
    def tree(self) -> Tree: ...

    @property
    @abstractmethod
    def inferred_names(self) -> list[str]:
        """The names of the columns of the quantity "belief"."""

    @property
    def earlier_names(self) -> list[str]:
        """The names of the columns of the quantity "earlier_inflow", which only a chain with lags has."""
        return []

    @property
    def usual_water(self) -> float:
        """The size of all the water in an episode. `System.most_water` is a limit, which lags can put far above it."""
        return self.system.most_water

    @property
    @abstractmethod
    def course(self) -> "Course":
        """The whole tree."""

    @abstractmethod
    def known(self, name: str, look: Array, belief: Array) -> Array:
        """(batch, columns): a named quantity of `Knowledge`, in situations of one stage. NaN is not yet reported."""

    @abstractmethod
    def forecast(self, stage: int, look: Array, belief: Array, spread: Array | None = None) -> Forecast:
        """On real history, `spread` is as in `Inferred`."""

    @abstractmethod
    def expected_demand(self, stage: int, look: Array, belief: Array, spread: Array | None = None) -> Array:
        """(periods left, batch, the market's signals), as in `forecast`."""

    @abstractmethod
    def locate(self, history: Array) -> Array:
        """The decision in the tree that follows from the looks so far, `history: (stages so far, batch)`."""

    def tree_exceeds(self, nodes: int) -> bool:
        """Whether paths should be drawn in place of a tree that may have this many nodes. Scenarios are never drawn."""
        return False

    def draw(self, paths: int, generator: np.random.Generator) -> "Course":
        """Independent paths of the process."""
        stages = self.stages
        limits.require_at_most(paths * stages, limits.NODES, f"the number of stages x episodes ({stages} x {paths:,})")
        return self.along(self._drawn(paths, generator))

    @abstractmethod
    def _drawn(self, paths: int, generator: np.random.Generator) -> Array: ...

    @abstractmethod
    def along(self, rows: Array) -> "Course":
        """Separate paths through the states or scenarios `rows: (T, paths)`, or the beliefs `(T, paths, factors)`."""

    def shown_groups(self) -> list[slice]:
        """Real figures come as the columns of the prices, the inflows and the visible signals. These are the three."""
        prices = self.process.price.shape[2]
        lakes = len(self.system.reservoirs)
        return [slice(prices), slice(prices, prices + lakes), slice(prices + lakes, prices + lakes + len(self.sees))]

    @cached_property
    def fingerprint(self) -> str:
        """The task's, unless delays have made it unroll a chain."""
        return fingerprint_of(self.system, self.process, self.price_delay, self.inflow_delay, self.sees)

    @cached_property
    def dries(self) -> bool:
        """Whether an inflow can be negative."""
        process = self.process
        inflow = process.extremes(process.inflows) if isinstance(process, FactorModel) else extreme_figures(process)[1]
        return bool(inflow.min() < 0)

    @cached_property
    def water_worth(self) -> float:
        """About the most that a unit of water can earn, which fines are measured against."""
        price = self.process.price
        return water_worth(self.system, max(price.max(), -price.min()))

    @cached_property
    def steepness(self) -> float:
        """The largest fine, as a multiple of `water_worth`."""
        return largest_fine(self.system) / self.water_worth

    @cached_property
    def observer(self) -> Observer:
        return Observer(self.system, self.process, self.sees, self.inferred_names, self.earlier_names)

    def per_reservoir(self, price: Array) -> Array:
        reservoirs = len(self.system.reservoirs)
        return price if price.shape[-1] == reservoirs else np.repeat(price, reservoirs, axis=-1)


class FiniteInformation(Information):
    """For a process whose rows are states or scenarios, so that all it shows fits in tables."""

    @property
    @abstractmethod
    def look(self) -> Array:
        """(T, rows): the look of each state or scenario. Looks are numbered stage by stage."""

    @property
    @abstractmethod
    def view(self) -> dict[str, Array]:
        """Each named quantity of `Knowledge` as `(looks, members, columns)`. NaN is what is not yet reported."""

    @property
    @abstractmethod
    def example(self) -> Array:
        """(nodes,): a state or a scenario that shows what each node of the whole tree does."""

    @abstractmethod
    def nodes_along(self, rows: Array) -> Array:
        """(T, paths): the nodes of the whole tree that those paths pass."""

    @property
    def mean_inflow(self) -> Array:
        """(rows, T - 1, reservoirs): each period's inflow in each scenario or state, on average."""
        return self.process.inflow

    @cached_property
    def inflow(self) -> Array:
        """(rows, T, reservoirs): what has just come in at each stage, as in `mean_inflow`."""
        return self.by_stage(self.mean_inflow)

    def by_stage(self, inflow: Array) -> Array:
        """(rows, T, reservoirs): each period's `inflow`, at the stage by which it has come in."""
        return np.pad(inflow, ((0, 0), (0, 1) if self.system.inflow_first else (1, 0), (0, 0)))

    @cached_property
    def demand(self) -> Array:
        """(rows, T, the market's signals)."""
        signals = [self.process.signals[self.sees[column]] for column in self.demanded]
        return np.dstack([self.process.price[:, :, :0], *signals])

    def known(self, name: str, look: Array, belief: Array) -> Array:
        table = self.view[name][look]
        return table[:, 0] if name in SEEN else np.einsum("bh,bhc->bc", belief, table)


@dataclass(frozen=True, eq=False, repr=False)
class Course:
    """What a policy is played over: a tree, with the manager's look and belief at each node."""

    information: Information
    tree: Tree
    look: Array  # (nodes,)
    belief: Array  # (nodes, members, and then any remembered inflows)
    paid_price: Array | None = None  # on drawn paths, like tree.price: the price that came, not its expectation
    seen: dict[str, Array] | None = None  # on real history: each node's figures and `spread`, in place of the model's

    @property
    def is_whole_tree(self) -> bool:
        return self.paid_price is None

    @cached_property
    def paid_on_arrival(self) -> Array:
        """(nodes, reservoirs): the price at which the flows that led to each node were paid, if it is not late."""
        tree = self.tree
        information = self.information
        if self.paid_price is not None:
            return self.paid_price[tree.parent]
        if information.system.spot:
            return tree.price[tree.parent]
        assert isinstance(information, FiniteInformation)
        return information.per_reservoir(information.process.price[information.example, tree.stage_of])
