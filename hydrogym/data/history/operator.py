"""What the real operator earned, judged by the lakes' levels.

The water balance gives what left each lake, but not by which way. So the operator is credited with the best-paying
flows that keep to the real levels, within the waterways' limits, and is charged for rules as any agent is. Where a lake
rose by more than came in, its level lags behind the real one, so that errors of measurement make no water.
"""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np
from scipy import optimize

from hydrogym.lp.program import build_program
from hydrogym.lp.stage import Stage, build_stage
from hydrogym.model.system import System
from hydrogym.model.tree import Tree, separate_paths
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError


class Operated(NamedTuple):
    money: float
    lags: int  # the number of levels that it lags behind
    liberties: list[str]  # what it did that the task lets no agent do


def operator_earnings(system: System, tree: Tree, path: int, levels: Array) -> Operated:
    """On one of the separate paths, with `levels: (T, reservoirs)`."""
    inflow = tree.inflow[path :: tree.roots, None]
    arriving = inflow[:-1] if system.inflow_first else inflow[1:]
    price, terminal_value = tree.price[path :: tree.roots, None], tree.terminal_value[[path]]
    first_state = system.state.with_levels(levels[0])
    year = separate_paths(np.vstack([arriving, 0 * inflow[:1]]), price, terminal_value, first_state)
    stage = _stage_under(system, levels, year.dries)
    left = levels[1:] if system.inflow_first else levels[1:] - arriving[:, 0]
    stage.per_price[:-1, : stage.flows] *= system.head_factors(levels[:-1], left)  # the real levels give the head

    # Keeping to the levels comes before any gain.
    earnings = system.unit_earnings(np.arange(len(price)), price[:, 0])
    worth = max(system.shortfall_cost.max(), 2 * np.abs(earnings).max() * len(system.reservoirs)) or 1.0
    aim = stage.gain.copy()
    aim[:-1, stage.level] += worth
    aim[:, stage.columns("shortfall")] -= 2 * len(price) * worth
    program = build_program(stage, year)
    gain, matrix, row_low, row_high, low, high = build_program(dataclasses.replace(stage, gain=aim), year).lp
    found = optimize.milp(-gain / worth, constraints=(matrix, row_low, row_high), bounds=(low, high))
    if not found.success:
        raise HydrogymError(f"the operator's releases could not be worked out from the levels: {found.message}")
    cells = (program.variables @ found.x).reshape(len(levels), -1)[:-1]
    reached = np.vstack([levels[:1], cells[:, stage.level]])
    lags = int((levels - reached > 1e-6 * system.capacity.max()).sum())
    liberties = _liberties(system, reached, np.maximum(arriving[:, 0], 0), cells[:, : stage.flows])
    return Operated(program.objective(found.x), lags, liberties)


def _stage_under(system: System, levels: Array, dries: Array) -> Stage:
    """The real levels are the highest, and any water may be released in the period in which it comes."""
    stage = build_stage(dataclasses.replace(system, inflow_first=True, paper_rules=False, head=None), dries)
    stage.high[:-1, stage.level] = levels[1:]
    stage.low[:, stage.columns("draw")] = -np.inf
    return stage


def _liberties(system: System, levels: Array, inflow: Array, flow: Array) -> list[str]:
    slack, names = 1e-6 * np.maximum(system.capacity, np.abs(system.balance) @ flow.max(axis=0)), system.reservoirs
    at_hand = levels[:-1]
    if system.inflow_first:
        states = list(itertools.accumulate(flow[:-1], system.state.moved, initial=system.state.initial))
        at_hand = at_hand + inflow + system.state.arriving(np.array(states))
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
