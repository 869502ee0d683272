"""The worth of one reservoir's water as a concave piecewise-linear function of its level.

A function is the rows `base` up to `end` of a stack, each with the level at which a segment ends and its
slope. The operations work in place and give the new `end`.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.model.system import System
from hydrogym.support.arrays import Array


class Dam(NamedTuple):
    capacity: float
    spill_cost: float
    shortfall_cost: float
    max_level: Array  # (T,)
    target: Array  # (T, targets): the level below which each unit costs something
    target_cost: Array  # (targets,)
    paper: bool
    inflow_first: bool


def dam_of(system: System) -> Dam:
    figures, rules = (system.capacity.item(), system.spill_cost.item(), system.shortfall_cost.item()), system.operating
    tables = (np.array(table, order="C") for table in (rules.max_level[:, 0], rules.targets.level, rules.targets.cost))
    return Dam._make([*figures, *tables, system.paper_rules, system.inflow_first])


def insert(stack: Array, base: int, end: int, low: float, slope: float, length: float) -> tuple[float, int]:
    """Add an outlet that pays `slope` for up to `length`. Also give the level above which it is used."""
    row = end
    while row > base and stack[row - 1, 1] < slope:
        stack[row, 0], stack[row, 1] = stack[row - 1, 0] + length, stack[row - 1, 1]
        row -= 1
    start = stack[row - 1, 0] if row > base else low
    stack[row, 0], stack[row, 1] = start + length, slope
    return start, end + 1


def limit_level(dam: Dam, stage: int, stack: Array, base: int, end: int, chance: float) -> int:
    """Apply a stage's rules for the level.

    Water below a target is worth its cost more. The function ends at the highest level and, under physical rules,
    goes on at the cost of spill.
    """
    for j in range(len(dam.target_cost)):
        target, row = dam.target[stage, j], base
        if target <= 0:
            continue
        while row < end and stack[row, 0] <= target:
            stack[row, 1] += chance * dam.target_cost[j]
            row += 1
        if row < end:
            for moved in range(end, row, -1):
                stack[moved, 0], stack[moved, 1] = stack[moved - 1, 0], stack[moved - 1, 1]
            stack[row, 0], stack[row, 1] = target, stack[row, 1] + chance * dam.target_cost[j]
            end += 1
    highest = dam.max_level[stage]
    while end - 1 > base and stack[end - 2, 0] >= highest:
        end -= 1
    stack[end - 1, 0] = min(stack[end - 1, 0], highest)
    if dam.paper:
        return end
    stack[end, 0], stack[end, 1] = np.inf, -chance * dam.spill_cost
    return end + 1


def drop_below(stack: Array, base: int, end: int, low: float) -> int:
    dropped = 0
    while base + dropped < end - 1 and stack[base + dropped, 0] <= low:
        dropped += 1
    if dropped:
        for row in range(base, end - dropped):
            stack[row, 0], stack[row, 1] = stack[row + dropped, 0], stack[row + dropped, 1]
    return end - dropped


def add(stack: Array, base: int, middle: int, end: int) -> int:
    """Replace the two functions on top of the stack by their sum, on the levels that both allow."""
    one, other, out = np.uint64(base), np.uint64(middle), end  # unsigned, to spare a check in the hottest loop
    while one < np.uint64(middle) and other < np.uint64(end):
        left, right = stack[one, 0], stack[other, 0]
        stack[out, 0], stack[out, 1] = min(left, right), stack[one, 1] + stack[other, 1]
        one, other, out = one + np.uint64(left <= right), other + np.uint64(right <= left), out + 1
    for row in range(out - end):
        stack[base + row, 0], stack[base + row, 1] = stack[end + row, 0], stack[end + row, 1]
    return base + out - end
