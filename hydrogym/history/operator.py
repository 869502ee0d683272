"""What the real operator earned, judged by the lakes' levels.

The water balance gives what left each lake, but not by which way. So the operator is credited with the best-paying
flows that keep to the real levels, within the waterways' limits, and is charged for rules as any agent is. Where a lake
rose by more than came in, its level lags behind the real one, so that errors of measurement make no water.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError


class Operated(NamedTuple):
    money: float
    lags: int  # the number of levels that it lags behind
    liberties: list[str]  # what it did that the task lets no agent do


def operator_earnings(system: System, tree: Tree, path: int, levels: Array) -> Operated:
    """On one of the separate paths, with `levels: (T, reservoirs)`."""
    rules, (periods, lakes) = system.operating, levels[1:].shape
    inflow, price = tree.inflow[path :: tree.roots], tree.price[path :: tree.roots]
    arriving = inflow[:-1] if system.inflow_first else inflow[1:]
    each, own = sparse.eye_array(periods), sparse.eye_array(periods * lakes)
    lag_change = sparse.kron(each - sparse.eye_array(periods, k=-1), sparse.eye_array(lakes))
    flow_rules, limit_rules = len(rules.covers) * periods, len(system.shared) * periods
    # The variables are the flows, the spill, the shortfall, the lag, and what each minimum flow is missed by.
    rows = sparse.block_array(
        [
            [sparse.kron(each, -system.balance), own, -own, -lag_change, None],
            [sparse.kron(each, rules.covers), None, None, None, sparse.eye_array(flow_rules)],
            [sparse.kron(each, system.shared), None, None, None, None],
        ]
    )
    released = (arriving - np.diff(levels, axis=0)).ravel()
    lowest = np.concatenate([released, rules.min_flow.ravel(), np.zeros(limit_rules)])
    highest = np.concatenate([released, np.full(flow_rules, np.inf), system.open_shared_flow.ravel()])
    gains = [
        system.unit_earnings(np.arange(periods), price).ravel(),
        *(-np.tile(cost, periods) for cost in (system.spill_cost, system.shortfall_cost)),
        np.zeros(own.shape[0]),
        -np.tile(rules.min_flow_cost, periods),
    ]
    most: list[Array | float] = [system.open_flow, np.inf, np.maximum(-arriving, 0), levels[1:], np.inf]
    bounds = np.concatenate([np.full(len(gain), np.ravel(top)) for gain, top in zip(gains, most, strict=True)])
    # Keeping to the levels comes before any gain.
    worth = max(system.shortfall_cost.max(), 2 * np.abs(gains[0]).max() * lakes) or 1.0
    aims = [*gains[:2], gains[2] - 2 * periods * worth, gains[3] - worth, gains[4]]
    found = optimize.milp(-np.concatenate(aims) / worth, constraints=(rows, lowest, highest), bounds=(0, bounds))
    if not found.success:
        raise HydrogymError(f"the operator's releases could not be worked out from the levels: {found.message}")
    lag = found.x[len(gains[0]) + 2 * own.shape[0] :][: own.shape[0]].reshape(periods, lakes)
    reached, targets = levels[1:] - lag, rules.targets
    missed = np.maximum(targets.level[1:] - reached[:, targets.reservoir], 0).sum(axis=0) @ targets.cost
    money = np.concatenate(gains) @ found.x + tree.terminal_value[path] @ reached[-1] + targets.bonus - missed
    flow = found.x[: len(gains[0])].reshape(periods, -1)
    liberties = _liberties(system, np.vstack([levels[:1], reached]), np.maximum(arriving, 0), flow)
    return Operated(float(money), int((lag > 1e-6 * system.capacity.max()).sum()), liberties)


def _liberties(system: System, levels: Array, inflow: Array, flow: Array) -> list[str]:
    slack, names = 1e-6 * np.maximum(system.capacity, np.abs(system.balance) @ flow.max(axis=0)), system.reservoirs
    at_hand = levels[:-1] + inflow * system.inflow_first
    early = (
        "released water from {!r} in the period in which it was pumped there"
        if system.inflow_first
        else "released water from {!r} in the period in which it came, which takes `timing: inflow_first`"
    )
    passed = {
        early: flow @ system.draw.T > at_hand + slack,
        "kept {!r} above its max_level": levels > system.operating.max_level + slack,
    }
    return [text.format(names[i]) for text, where in passed.items() for i in np.flatnonzero(where.any(axis=0))]
