"""A policy that acts by a value function, which can therefore judge any other policy's water."""

from abc import abstractmethod
from typing import NamedTuple

from hydrogym.information.base import Course
from hydrogym.information.knowledge import Policy
from hydrogym.support.arrays import Array


class Outlook(NamedTuple):
    """What could have come at a stage, on each path. Weighing by `chance` gives means without bias."""

    row: Array  # (cases,): the path, in rising order
    chance: Array  # (cases,), like the rest
    came: Array  # true for one case of each path
    value: Array  # the worth of the path's water on arriving there
    price: Array  # on a scale of about -1 to 1, like the next
    inflow: Array
    hidden: Array  # (cases, any): what else is believed there that matters later, on a like scale


class ValuePolicy(Policy):
    """`water: (batch, reservoirs)` is what the decision at `stage` leaves, as in `oracle.lp.stage`."""

    @abstractmethod
    def water_values(self, stage: int, look: Array, belief: Array, water: Array) -> Array:
        """(batch, reservoirs): what one more unit of it would bring in all later periods."""

    @abstractmethod
    def advantage(self, stage: int, look: Array, belief: Array, water: Array, other: Array) -> Array:
        """(batch,): by how much `water` is worth more than `other`, in all later periods."""

    @abstractmethod
    def outlook(self, course: Course, stage: int, water: Array) -> Outlook:
        """For separate paths, with the `water` that the stage before left on each."""
