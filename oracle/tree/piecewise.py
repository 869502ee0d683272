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
    max_flow: Array
    energy: Array
    paper: bool
    inflow_first: bool


def is_single_reservoir(system: System) -> bool:
    """Whether the system is one reservoir whose releases are limited by nothing but max_flow and its water."""
    return len(system.reservoirs) == 1 and not len(system.shared) and bool(system.draw.all())


def dam_of(system: System) -> Dam:
    figures = (system.capacity.item(), system.spill_cost.item(), system.shortfall_cost.item())
    return Dam(*figures, system.max_flow, system.energy, system.paper_rules, system.inflow_first)


def insert(stack: Array, base: int, end: int, low: float, slope: float, length: float) -> tuple[float, int]:
    """Add an outlet that pays `slope` for up to `length`. Also give the level above which it is used."""
    row = end
    while row > base and stack[row - 1, 1] < slope:
        stack[row, 0], stack[row, 1] = stack[row - 1, 0] + length, stack[row - 1, 1]
        row -= 1
    start = stack[row - 1, 0] if row > base else low
    stack[row, 0], stack[row, 1] = start + length, slope
    return start, end + 1


def cap(dam: Dam, stack: Array, base: int, end: int, chance: float) -> int:
    """End the function at the capacity and, under physical rules, go on at the cost of spill."""
    while end - 1 > base and stack[end - 2, 0] >= dam.capacity:
        end -= 1
    stack[end - 1, 0] = min(stack[end - 1, 0], dam.capacity)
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
