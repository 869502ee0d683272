"""A solved task."""

import math
from dataclasses import dataclass

import numpy as np

from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.progress import Progress
from hydrogym.task.task import Task
from hydrogym.version import __version__
from oracle.lp.multipliers import Multipliers

CONFIDENCE = 0.999  # of a statistical bound, one-sided
EXACT_NODES = 20_000  # up to which a policy's value on a chain is computed on the tree
ABOVE_TARGET, WIDE = "the gap may be above the target", "the gap is wide"  # how such notes begin
OVERRAN = "the solve ran past its time limit"
INTERRUPTED = "interrupted: these are the best bound and policy so far"
FROM_HEAD = "the gap comes from head, which the bound can only relax: the optimum may lie anywhere within it"


@dataclass(frozen=True)
class Effort:
    """How far a solver that refines its answer should go."""

    target_gap: float | None  # None is the solver's default
    time_limit: float
    resolution: int | None
    progress: Progress
    interruptible: bool  # whether Ctrl-C gives the best result so far
    limits_compared: int = 1  # the lowest of so many statistical bounds is taken, so each must be surer
    deadline: float = math.inf  # on the clock: a solve that can have no result by then gives up
    most_paths: float = math.inf  # that SDDP follows: a limit on its work that does not depend on the machine


class TreePolicy(Policy):
    """A plan: flows for each node, which presume that it also made the earlier decisions."""

    def __init__(self, flow: Array) -> None:
        self.flow = flow  # (decisions, waterways)

    @classmethod
    def following(cls, flow: Array, tree: Tree) -> "TreePolicy":
        """From the flows at each inner node."""
        if tree.shared_decision is None:
            return cls(flow)
        return cls(flow[np.unique(tree.decision, return_index=True)[1]])

    def __call__(self, knowledge: Knowledge) -> Array:
        return self.flow[knowledge.locate()]


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The best policy found, what it earns, and a bound on what any policy can earn.

    Under `risk`, the value, the bound and the gap are of its measure. A value that cannot be known is NaN.

    Attributes:
        value: the policy's expected return in the simulator.
        stderr: the standard error of `value`, which is 0 where the expectation is exact.
        upper_bound: no policy's expected return is above this. On factors it is statistical: a one-sided
            confidence limit at `upper_bound_confidence`, which is None for a bound that is certain.
        upper_bound_stderr: the standard error of the estimate that such a limit is made from, and otherwise 0.
        water_values: (nodes, reservoirs), the money that one more unit of water at hand would bring.
            For the solver "markov" the nodes are those of its grid, and the level is the initial one.
            For "continuous" they are the decisions, at the mean belief and the initial level. Where lakes with head are
            coupled, they are the envelope's.
        multipliers: the dual variables on the tree, or None for the solvers "markov" and "continuous".
        seconds: the time to build and solve, without start-up, file reading or replay.
        notes: what a reader should know about how the figures came about.
        hydrogym_version: the release that solved it.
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
    upper_bound_stderr: float = 0.0
    hydrogym_version: str = __version__
    _mean: tuple[float, float] | None = None  # with its standard error, where `value` is a measure of risk

    @property
    def mean(self) -> float:
        """The policy's expected return. It is `value`, unless the task has a `risk`."""
        return self._mean[0] if self._mean else self.value

    @property
    def mean_stderr(self) -> float:
        """The standard error of `mean`."""
        return self._mean[1] if self._mean else self.stderr

    @property
    def upper_bound_confidence(self) -> float | None:
        """0.999 where `upper_bound` is a statistical bound, and None where it is certain."""
        return CONFIDENCE if self.solver == "continuous" else None

    @property
    def gap(self) -> float | None:
        """(upper_bound - value) / |upper_bound|."""
        return None if self.violation_probability else relative_gap(self.task, self.upper_bound, self.value)

    def __repr__(self) -> str:
        gap = "None" if self.gap is None else f"{self.gap:.2g}"
        kind = f" ({statistical(self.upper_bound_stderr)})" if self.upper_bound_confidence else ""
        return (
            f"Solution({self.task.name!r}, value={self.value:.8g}, upper_bound={self.upper_bound:.8g}{kind}, "
            f"gap={gap}, solver={self.solver!r})"
        )


def statistical(stderr: float) -> str:
    """What stands beside a statistical bound, wherever it is shown."""
    return (
        f"statistical: a one-sided {CONFIDENCE:.1%} confidence limit, with standard error {float(f'{stderr:.2g}'):,g}"
    )


def bound_record(confidence: float | None, stderr: float) -> dict[str, float]:
    """What stands beside it in JSON."""
    return {"upper_bound_confidence": confidence, "upper_bound_stderr": stderr} if confidence else {}


def relative_gap(task: Task, bound: float, value: float) -> float | None:
    """A bound of zero, to within rounding, gives no gap unless the value is zero too."""
    noise = 1e-10 * task.money_scale
    if math.isnan(value):
        return None
    if abs(bound) <= noise:
        return 0.0 if abs(bound - value) <= noise else None
    return (bound - value) / abs(bound)


def passes(task: Task, bound: float, value: float, stderr: float) -> bool:
    """Whether a value lies above a bound by more than chance and rounding explain."""
    rounding = (1e-5 if task.system.paper_rules else 1e-7) * max(abs(bound), 1e-2 * task.money_scale)
    return value - bound > 4.5 * stderr + rounding
