"""A solved task."""

from dataclasses import dataclass

import numpy as np

from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task
from oracle.lp.plan import Multipliers, Plan


class TreePolicy(Policy):
    """The optimal flows at each node. They presume that this policy also made the earlier decisions."""

    def __init__(self, flow: Array) -> None:
        self.flow = flow  # (decisions, waterways)

    @classmethod
    def following(cls, plan: Plan, tree: Tree) -> "TreePolicy":
        if tree.shared_decision is None:
            return cls(plan.flow)
        return cls(plan.flow[np.unique(tree.decision, return_index=True)[1]])

    def __call__(self, knowledge: Knowledge) -> Array:
        return self.flow[knowledge.locate()]


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The best policy found, what it earns, and a bound on what any policy can earn.

    Attributes:
        value: the policy's expected return in the simulator.
        stderr: the standard error of `value`, which is 0 where the expectation is exact.
        upper_bound: no policy's expected return is above this.
        water_values: (nodes, reservoirs), the money that one more unit of water at hand would bring.
            For the solver "markov" the nodes are those of its grid, and the level is the initial one.
        multipliers: the dual variables on the tree, or None for the solver "markov".
        seconds: the time to build and solve, without start-up, file reading or replay.
        notes: what a reader should know about how the figures came about.
    """

    task: Task
    value: float
    stderr: float
    upper_bound: float
    violation_probability: float
    policy: Policy
    water_values: Array
    multipliers: Multipliers | None
    solver: str
    nodes: int
    seconds: float
    notes: tuple[str, ...] = ()

    @property
    def gap(self) -> float | None:
        """(upper_bound - value) / |upper_bound|."""
        return None if self.violation_probability else relative_gap(self.task, self.upper_bound, self.value)

    def __repr__(self) -> str:
        gap = "None" if self.gap is None else f"{self.gap:.2g}"
        return (
            f"Solution({self.task.name!r}, value={self.value:.8g}, upper_bound={self.upper_bound:.8g}, "
            f"gap={gap}, solver={self.solver!r})"
        )


def relative_gap(task: Task, bound: float, value: float) -> float | None:
    """A bound of zero, to within rounding, gives no gap unless the value is zero too."""
    noise = 1e-10 * task.money_scale
    if abs(bound) <= noise:
        return 0.0 if abs(bound - value) <= noise else None
    return (bound - value) / abs(bound)
