"""What a task states that its plant's owner probably does not mean."""

import numpy as np

from hydrogym.model.system import OUTSIDE, System
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task, inflow_cases

PAID_TWICE = (
    "the water left at the end is paid twice: by end_value, and at the last price. Set `terminal_weight: 0` to pay "
    "end_value alone"
)
_CHOKED = 0.01  # of the water that a lake could pass


def choking(system: System, inflow: Array, chance: Array | float = 1.0, unit: str = "") -> str | None:
    """Why decide_first would keep water from the waterways, if it would. It lets a lake release only what it holds.

    `inflow: (rows, periods, reservoirs)` has the likely inflows, and `chance: (rows, periods)` weighs them.
    """
    holds, through, most = system.operating.max_level[:-1], np.maximum(inflow, 0), system.open_flow
    # A gate that leads nowhere and meets no minimum does nothing that spill does not do, but for its cost.
    needed = (system.target != OUTSIDE) | system.operating.covers.any(axis=0) | (system.spill_cost[system.source] > 0)
    useful = (system.energy > 0) | ((system.energy == 0) & needed)
    worst, cause = _CHOKED, None
    for i in system.order:
        ways = np.flatnonzero(useful & (system.source == i))
        passed = np.minimum(through[:, :, i], most[:, ways].sum(axis=1))
        lost = (chance * np.maximum(passed - holds[:, i], 0)).sum() / max((chance * passed).sum(), 1e-300)
        if lost > worst:
            worst = lost
            cause = (
                f"under decide_first, {system.reservoirs[i]!r} can release only what it holds, at most "
                f"{f'{holds[:, i].max():.4g} {unit}'.strip()} a period, which keeps {lost:.0%} of its water from "
                "its waterways"
            )
        # Turbines may run at full power on stored water, and gates take what they leave.
        left = through[:, :, i]
        for k in ways[np.argsort(-system.energy[ways], kind="stable")]:
            flow = np.minimum(left + holds[:, i] * (system.energy[k] > 0), most[:, k])
            left = np.maximum(left - flow, 0)
            if system.target[k] != OUTSIDE:
                through[:, :, system.target[k]] += flow
    return cause


def plant_cautions(task: Task) -> list[str]:
    """For the notes of advice and backtests."""
    system, history, notes = task.system, task.history, []
    may_choke = not system.inflow_first and not system.paper_rules
    if may_choke and (cause := choking(system, *inflow_cases(task), task.units.get("water", ""))):
        notes.append(f"{cause}. Fit the plant with `timing: inflow_first`")
    if system.operating.end_value.any() and system.terminal_weight == 1:
        notes.append(PAID_TWICE)
    if history and history.step == "month" and history.prices.files and not history.own_hours:
        notes.append("the task gives every month the same limits on flows. Fit it again for each month's own hours")
    return notes
