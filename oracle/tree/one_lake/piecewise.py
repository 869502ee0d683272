"""The worth of one reservoir's water as a concave piecewise-linear function of its level.

A function is the rows `base` up to `end` of a stack, each with the level at which a segment ends and its
slope. The operations work in place and give the new `end`.

Most functions have only a few segments, so the cost lies in reaching them. Indices are flat or unsigned, which spares
numba's check for one that counts from the end.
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
    (level,) = stage.level
    (spill,) = stage.spill
    targets = stage.kinks.column == stage.level
    low = stage.low[:, level]
    high = stage.high[:, level]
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
        top, end = limit_level(dam, time, stack, base, end, low, chance)
    for k in range(np.uint64(len(pays))):
        thresholds[k], end = insert(stack, base, end, low, chance * pays[k], length[k])
    if not dam.level_last:
        top, end = limit_level(dam, time, stack, base, end, low, chance)
    return top, end


def end_of(stack: Array, row: int) -> float:
    return stack.flat[2 * row]


def slope_of(stack: Array, row: int) -> float:
    return stack.flat[2 * row + 1]


def put(stack: Array, row: int, end: float, slope: float) -> None:
    stack.flat[2 * row] = end
    stack.flat[2 * row + 1] = slope


def insert(stack: Array, base: int, end: int, low: float, slope: float, length: float) -> tuple[float, int]:
    """Add an outlet that pays `slope` for up to `length`. Also give the level above which it is used."""
    row = end
    while row > base and slope_of(stack, row - 1) < slope:
        put(stack, row, end_of(stack, row - 1) + length, slope_of(stack, row - 1))
        row -= 1
    start = end_of(stack, row - 1) if row > base else low
    put(stack, row, start + length, slope)
    return start, end + 1


def limit_level(dam: Dam, time: int, stack: Array, base: int, end: int, low: float, chance: float) -> tuple[float, int]:
    """Water below a target is worth its cost more. The function ends at the highest level, or goes on as spill."""
    for j in range(len(dam.target_cost)):
        if dam.target[time, j] > 0:
            end = _raise_below(stack, base, end, dam.target[time, j], chance * dam.target_cost[j])
    highest = dam.limits[np.uint64(time), HIGH]
    while end - 1 > base and end_of(stack, end - 2) >= highest:
        end -= 1
    put(stack, end - 1, min(end_of(stack, end - 1), highest), slope_of(stack, end - 1))
    if not dam.limits[np.uint64(time), SPILLS]:
        return np.inf, end
    spilled = -chance * dam.spill_cost
    while end > base and slope_of(stack, end - 1) < spilled * (1 + 1e-9):  # it is better spilled than kept
        end -= 1
    put(stack, end, np.inf, spilled)
    return end_of(stack, end - 1) if end > base else low, end + 1


def _raise_below(stack: Array, base: int, end: int, level: float, gain: float) -> int:
    row = base
    while row < end and end_of(stack, row) <= level:
        put(stack, row, end_of(stack, row), slope_of(stack, row) + gain)
        row += 1
    if row == end:
        return end
    for moved in range(end, row, -1):
        put(stack, moved, end_of(stack, moved - 1), slope_of(stack, moved - 1))
    put(stack, row, level, slope_of(stack, row) + gain)
    return end + 1


def move(source: Array, first: int, end: int, stack: Array, base: int, low: float, shift: float, gain: float) -> int:
    """Copy what lies above `low` to `base`, shifted along the levels and with `gain` added to its slopes.

    The last segment always stays.
    """
    row = base
    for old in range(first, end - 1):
        level = end_of(source, old)
        put(stack, row, level + shift, slope_of(source, old) + gain)
        row += 1 if level > low else 0
    put(stack, row, end_of(source, end - 1) + shift, slope_of(source, end - 1) + gain)
    return row + 1


def first_above(stack: Array, base: int, end: int, low: float) -> int:
    """The first segment that reaches above `low`, or the last."""
    while base < end - 1 and end_of(stack, base) <= low:
        base += 1
    return base


def add(stack: Array, one: int, one_end: int, other: int, other_end: int) -> int:
    """Write the sum of two functions from `other_end` on, for the levels that both allow."""
    row = other_end
    while one < one_end and other < other_end:
        left = end_of(stack, one)
        right = end_of(stack, other)
        put(stack, row, min(left, right), slope_of(stack, one) + slope_of(stack, other))
        one += 1 if left <= right else 0
        other += 1 if right <= left else 0
        row += 1
    return row
