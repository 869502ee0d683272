"""A policy that acts by a value function, which can therefore judge any other policy's decisions."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from hydrogym.information.knowledge import Knowledge
from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array
from oracle.policy import OraclePolicy


class Outlook(NamedTuple):
    """What came on each path at a stage, among the *cases* that could have. Means by `chance` have no bias."""

    value: Array  # (paths,), like the next two: the worth of the path's state on arriving, discounted
    expected: Array  # its mean over the cases
    came: Array  # the case
    before: Array  # (cases,), like the rest: what it follows, numbered from 0. Cases that follow the same are one set
    chance: Array  # within its set
    price: Array  # on a scale of about -1 to 1, like the next
    inflow: Array
    hidden: Array  # (cases, any): what else is believed there that matters later, on a like scale


def to_unit(values: Array) -> Array:
    return (values - values.mean()) / (np.ptp(values) / 2 or 1)


class ValuePolicy(OraclePolicy):
    """`state: (batch, entries)` is what the decision at `stage` leaves, as in `Stage`. Money is that of its time."""

    @abstractmethod
    def water_values(self, stage: int, look: Array, belief: Array, state: Array) -> Array:
        """(batch, entries): what one more unit of each would bring in all later periods."""

    @abstractmethod
    def advantage(self, stage: int, look: Array, belief: Array, state: Array, other: Array) -> Array:
        """(batch,): by how much `state` is worth more than `other`, in all later periods."""

    @abstractmethod
    def area_prices(self, knowledge: Knowledge) -> Array:
        """(batch, areas): what one more unit of demand would cost, with the flows free to follow it."""

    @abstractmethod
    def outlook(self, played: Replay, stage: int, state: Array) -> Outlook:
        """For separate paths, with the `state` that the stage before left on each."""
