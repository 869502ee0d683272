"""What a task states that its plant's owner probably does not mean."""

import numpy as np

from hydrogym.data.plant.units import TaskUnits
from hydrogym.model.system import OUTSIDE, System
from hydrogym.reading.steps import STEPS
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task, inflow_cases, mean_inflow

PAID_TWICE = (
    "the water left at the end is paid twice: by end_value, and at the last price. Set `terminal_weight: 0` to pay "
    "end_value alone"
)
_LOST = 0.02  # of a lake's water
_IDLE = 1e-3  # of a waterway's most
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


def layout_cautions(task: Task) -> list[str]:
    """On lakes and waterways that let the task do what no plant can, or lose what no plant does."""
    if task.system.paper_rules:
        return []
    return [*_on_free_energy(task.system), *_on_fast_cycles(task), *_on_lost_spill(task), *_on_level_curves(task)]


def _best_gains(system: System) -> Array:
    """(reservoirs, reservoirs): the most energy that a unit yields on a way from one to the other."""
    lakes = len(system.reservoirs)
    gains = np.full((lakes, lakes), -np.inf)
    inner = (system.target != OUTSIDE) & (system.max_flow > 0)
    np.maximum.at(gains, (system.source[inner], system.target[inner]), system.energy[inner])
    for between in range(lakes):
        gains = np.maximum(gains, gains[:, [between]] + gains[[between]])
    return gains


def _on_free_energy(system: System) -> list[str]:
    lifts = np.flatnonzero((system.energy <= 0) & (system.target != OUTSIDE) & (system.max_flow > 0))
    way_back = _best_gains(system)[system.target[lifts], system.source[lifts]]
    free = lifts[way_back + system.energy[lifts] > 1e-6 * np.abs(system.energy).max()]
    return [
        f"{system.waterways[k]!r} takes less energy than its water gives on the way back, so it earns money for ever "
        "by running in a circle, and no figure here can be trusted. A pump needs more than its turbine gives"
        for k in sorted(free, key=lambda k: system.energy[k])[:1]
    ]


def _on_fast_cycles(task: Task) -> list[str]:
    """Pumped water arrives at a period's end, so a store is filled and emptied at most once in each."""
    system, units, notes = task.system, TaskUnits(task, 1), {}
    if not task.history or task.history.step == "hour" or not units.hours:
        return []
    for k in np.flatnonzero((system.energy < 0) & (system.target != OUTSIDE)):
        upper, lower = system.target[k], system.source[k]
        lifted = system.max_flow[(system.energy < 0) & (system.target == upper)].sum()
        released = system.max_flow[(system.energy > 0) & (system.source == upper)].sum()
        is_closed = not mean_inflow(task)[:, :, lower].any()
        store = min(system.capacity[upper], system.capacity[lower]) if is_closed else system.capacity[upper]
        if lifted and released and (cycle := store / lifted + store / released) < 1:
            smaller = upper if store == system.capacity[upper] else lower
            notes[upper] = (
                f"a {task.history.step} is too long a step for {system.reservoirs[smaller]!r}, which can be pumped "
                f"full and emptied in {cycle * STEPS[task.history.step].longest:.3g} hours, but has at most one "
                f"cycle a {task.history.step} here. So its worth is understated. Use the step `hour`"
            )
    return list(notes.values())


def _on_lost_spill(task: Task) -> list[str]:
    """With the mean inflow and every waterway open, which spills less than any real year and policy."""
    system = task.system
    cases, chance = inflow_cases(task)
    cases = np.maximum(cases, 0)
    arriving = np.zeros(cases.shape[1:])
    notes = []
    for i in system.order:
        ways = np.flatnonzero((system.source == i) & (system.energy >= 0))
        most = system.open_flow[:, ways]
        inflow = (chance * cases[:, :, i]).sum(axis=0) + arriving[:, i]
        level, passed, spilled = 0.0, np.zeros(len(inflow)), 0.0
        for period, water in enumerate(inflow):
            passed[period] = min(level + water, most[period].sum())
            spilled += max(level + water - passed[period] - system.capacity[i], 0)
            level = min(level + water - passed[period], system.capacity[i])
        floods = np.maximum(cases[:, :, i] + arriving[:, i] - most.sum(axis=1) - system.capacity[i], 0)
        lost = max(spilled, (chance * floods).sum()) / max(inflow.sum(), 1e-300)
        below = [k for k in ways if system.target[k] != OUTSIDE]
        for k in below:
            arriving[:, system.target[k]] += passed * system.open_flow[:, k] / np.maximum(most.sum(axis=1), 1e-300)
        earning = [system.target[k] for k in below if system.energy_below[system.target[k]] > 0]
        if earning and lost > _LOST:
            lake, lower = system.reservoirs[i], system.reservoirs[earning[0]]
            notes.append(
                f"at least {lost:.0%} of the water of {lake!r} spills, and spill leaves the river without reaching "
                f"{lower!r}. If it does reach it, add a gate from {lake!r} to {lower!r} that is wide enough"
            )
    return notes


def _on_level_curves(task: Task) -> list[str]:
    system, unit, notes = task.system, task.units.get("water", "of water"), []
    for name, curve in task.level_curves.items():
        i = system.reservoirs.index(name)
        (lowest, least), (highest, most) = curve[0], curve[-1]
        slack = 0.01 * system.capacity[i]
        if least > system.operating.min_level[1:, i].min() + slack:
            notes.append(
                f"{name!r} may be drawn below its level_curve, which starts at {lowest:g} m and {least:g} {unit}. If "
                f"the water below that cannot be used, count from 0 there, or set `min_level: {lowest:g} m`"
            )
        if most < system.operating.max_level[1:, i].max() - slack:
            notes.append(
                f"{name!r} may be filled above its level_curve, which ends at {highest:g} m and {most:g} {unit}. "
                "Extend the curve, or lower the capacity"
            )
    return notes


def pumping_notes(task: Task, stage: int, flows: Array) -> list[str]:
    """Where `flows` lift water and let it down again in the same hours."""
    system, units, notes = task.system, TaskUnits(task), {}
    share = flows / np.maximum(system.open_flow[stage], 1e-300)
    whole = {k: (name, blocks.index(k)) for name, blocks in units.whole_waterways.items() for k in blocks}
    for pump in np.flatnonzero((system.energy < 0) & (share > _IDLE)):
        for turbine in np.flatnonzero((system.energy > 0) & (share > _IDLE) & (system.source == system.target[pump])):
            (pump_name, pump_block), (turbine_name, turbine_block) = whole[int(pump)], whole[int(turbine)]
            if pump_block != turbine_block:
                continue
            verdict = (
                "which they can do in turns"
                if share[pump] + share[turbine] <= 1 + _IDLE
                else "so they would run at once. If they cannot, put both under one of `shared_limits`"
            )
            notes[pump_name, turbine_name] = (
                f"the pump {pump_name!r} and the turbine {turbine_name!r} are both told to run, for "
                f"{share[pump]:.0%} and {share[turbine]:.0%} of the same hours, {verdict}. That pays only at a "
                "negative price, to meet a rule, or to pass water that a lake has no room for"
            )
    return list(notes.values())


def plant_cautions(task: Task) -> list[str]:
    """For the notes of advice and backtests."""
    system, history, notes = task.system, task.history, []
    may_choke = not system.inflow_first and not system.paper_rules
    if may_choke and (cause := choking(system, *inflow_cases(task), task.units.get("water", ""))):
        notes.append(f"{cause}. Fit the plant with `timing: inflow_first`")
    notes += layout_cautions(task)
    if system.operating.end_value.any() and system.terminal_weight == 1:
        notes.append(PAID_TWICE)
    if history and history.step == "month" and history.prices.files and not history.own_hours:
        notes.append("the task gives every month the same limits on flows. Fit it again for each month's own hours")
    return notes
