"""The worth of one reservoir's water as a concave piecewise-linear function of its level.

A function is the rows `base` up to `end` of a stack, each with the level at which a segment ends and its
slope. The operations work in place and give the new `end`.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.lp.stage import Stage
from hydrogym.support.arrays import Array

LOW, HIGH, SPILLS, BUYS = range(4)  # of `Dam.limits`


class Dam(NamedTuple):
    """What a `Stage` of one reservoir says about its level."""

    size: float
    spill_cost: float
    shortfall_cost: float
    limits: Array  # (T, 4): the level's LOW and HIGH, and whether it SPILLS, and BUYS a shortfall
    target: Array  # (T, targets): the level below which each unit costs something
    target_cost: Array  # (targets,)
    level_last: bool
    discount: float


def dam_of(stage: Stage) -> Dam:
    (level,), (spill,), targets = stage.level, stage.spill, stage.kinks.column == stage.level
    low, high = stage.low[:, level], stage.high[:, level]
    return Dam(
        size=float(high[np.isfinite(high)].max()),
        spill_cost=-float(stage.gain[0, spill]),
        shortfall_cost=-float(stage.gain[0, stage.columns("shortfall")].sum()),
        limits=np.column_stack([low, high, stage.high[:, spill] > 0, stage.per_deficit.any(axis=1)]),
        target=np.ascontiguousarray(stage.kinks.level[:, targets]),
        target_cost=stage.kinks.cost[targets],
        level_last=stage.level_last,
        discount=float(stage.discount),
    )


def step_back(
    dam: Dam,
    time: int,
    stack: Array,
    base: int,
    end: int,
    low: float,
    chance: float,
    pays: Array,
    length: Array,
    thresholds: Array,
) -> tuple[float, int]:
    """From the worth of what a node leaves to that of its water. Also give the level above which that spills.

    Each outlet is used above its entry in `thresholds`.
    """
    top = np.inf
    if dam.level_last:
        top, end = _limit_level(dam, time, stack, base, end, low, chance)
    for k in range(len(pays)):
        thresholds[k], end = insert(stack, base, end, low, chance * pays[k], length[k])
    if not dam.level_last:
        top, end = _limit_level(dam, time, stack, base, end, low, chance)
    return top, end


def insert(stack: Array, base: int, end: int, low: float, slope: float, length: float) -> tuple[float, int]:
    """Add an outlet that pays `slope` for up to `length`. Also give the level above which it is used."""
    row = end
    while row > base and stack[np.uint64(row - 1), 1] < slope:
        here, below = np.uint64(row), np.uint64(row - 1)  # unsigned, to spare a check
        stack[here, 0], stack[here, 1] = stack[below, 0] + length, stack[below, 1]
        row -= 1
    start = stack[row - 1, 0] if row > base else low
    stack[row, 0], stack[row, 1] = start + length, slope
    return start, end + 1


def _limit_level(
    dam: Dam, time: int, stack: Array, base: int, end: int, low: float, chance: float
) -> tuple[float, int]:
    """Water below a target is worth its cost more. The function ends at the highest level, or goes on as spill."""
    for j in range(len(dam.target_cost)):
        target, row = dam.target[time, j], base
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
    highest = dam.limits[time, HIGH]
    while end - 1 > base and stack[end - 2, 0] >= highest:
        end -= 1
    stack[end - 1, 0] = min(stack[end - 1, 0], highest)
    if not dam.limits[time, SPILLS]:
        return np.inf, end
    spilled = -chance * dam.spill_cost
    while end > base and stack[end - 1, 1] < spilled * (1 + 1e-9):  # it is better spilled than kept
        end -= 1
    stack[end, 0], stack[end, 1] = np.inf, spilled
    return stack[end - 1, 0] if end > base else low, end + 1


def move(source: Array, first: int, end: int, stack: Array, base: int, shift: float, gain: float) -> int:
    """Copy a function to `base`, shifted along the levels and with `gain` added to its slopes."""
    rows, target = source[first:end], stack[base:]
    for row in range(len(rows)):
        target[row, 0], target[row, 1] = rows[row, 0] + shift, rows[row, 1] + gain
    return base + len(rows)


def first_above(stack: Array, base: int, end: int, low: float) -> int:
    """The first segment that reaches above `low`, or the last."""
    while base < end - 1 and stack[base, 0] <= low:
        base += 1
    return base


def add(stack: Array, base: int, middle: int, end: int) -> int:
    """Replace the two functions on top of the stack by their sum, on the levels that both allow."""
    one, other, out = np.uint64(base), np.uint64(middle), np.uint64(end)
    while one < np.uint64(middle) and other < np.uint64(end):
        left, right = stack[one, 0], stack[other, 0]
        stack[out, 0], stack[out, 1] = min(left, right), stack[one, 1] + stack[other, 1]
        one, other, out = one + np.uint64(left <= right), other + np.uint64(right <= left), out + np.uint64(1)
    return move(stack, end, int(np.int64(out)), stack, base, 0.0, 0.0)
