"""The paper's closed form d*, for tasks on which it is best to hold all water (Sections 3, 5 and 6)."""

from dataclasses import dataclass

import numpy as np

from hydrogym.support.arrays import Array, group_means
from hydrogym.task.loading import TaskLike, load
from oracle.lp.certificate import certificate
from oracle.lp.multipliers import named_multipliers
from oracle.lp.plan import stage_on


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """`value` is d* = E[S(T)·(V(1) + ΣR)], or None where a condition in `failed` does not hold."""

    value: float | None
    kind: str | None  # "martingale" or "submartingale"
    failed: tuple[str, ...]
    gamma: Array  # (inner nodes, waterways): for a turbine, E[S(T) - S(t+1) | G_t]


def closed_form(task: TaskLike) -> ClosedForm:
    """Check the conditions of the paper's d*, and compute it if they hold.

    Args:
        task: a `Task`, or whatever `hydrogym.load` takes.

    Returns:
        A `ClosedForm`, with d* or the conditions that fail.

    Raises:
        TooLargeError: if the task does not fit in a tree.
    """
    task = load(task)
    system = task.system
    tree = task.tree
    stage = stage_on(system, tree)
    holding = certificate(stage, tree, np.zeros((len(stage.name), tree.nodes)))
    multipliers = named_multipliers(holding, system, tree)
    drift = holding.water_values[: tree.inner] - tree.price
    decision = tree.decision
    drift = group_means(decision, tree.probability[: tree.inner], drift, decision.max() + 1)
    noise = 1e-10 * np.abs(task.process.price).max()

    # The levels that holding leads to. Paper rules leave the last one free.
    water = tree.inflow.copy()
    water[: tree.roots] += system.initial
    for time in range(1, tree.stages):
        water[tree.stage(time)] += water[tree.parent[tree.stage(time)]]
    volume = water - system.unstored(tree.inflow)
    limited = volume[: tree.inner] if system.paper_rules else volume

    conditions = {
        "there are no operating rules": not system.regulated,
        "there is no discount and no market": system.discount == 1 and not system.market,
        "the aim is the mean alone": not system.risk,
        "the state is the levels alone": system.state.is_levels_alone,
        "no turbine has a head_factor": not system.head,
        "terminal_weight and every stored_energy are 1": system.terminal_weight == 1 and all(system.stored_energy == 1),
        "no inflow is negative": tree.inflow.min() >= 0,
        "no reservoir floods when nothing is released (6)": (limited <= system.capacity * (1 + 1e-12)).all(),
        "the price is a martingale or submartingale for the manager": drift.min() >= -noise,
    }
    if all(conditions.values()):
        conditions["no waterway gains by moving water or by its energy"] = multipliers.v.max() <= noise
    failed = tuple(condition for condition, holds in conditions.items() if not holds)
    if failed:
        return ClosedForm(None, None, failed, multipliers.gamma)
    return ClosedForm(
        holding.upper_bound, "martingale" if drift.max() <= noise else "submartingale", (), multipliers.gamma
    )
