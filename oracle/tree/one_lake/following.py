"""The kernels that follow one lake's thresholds down the tree: first the amounts, and then their multipliers.

The multipliers come from complementary slackness. A backward pass finds the interval in which each node's
water value may lie, and a forward pass shares each parent's value among its children within those intervals.
"""

import numpy as np

from hydrogym.support.arrays import Array
from oracle.tree.one_lake.path import (
    CARRIED,
    HIGHEST,
    LEAST,
    LEVEL,
    LOWEST,
    MOST,
    MOST_KEPT,
    SAVED,
    SERVED,
    SPILLED,
    Nodes,
    Path,
    children,
    span,
)
from oracle.tree.one_lake.piecewise import BUYS, HIGH, LOW, SPILLS, Dam


def follow_thresholds(dam: Dam, nodes: Nodes, spans: Array, path: Path) -> float:
    """Turn the thresholds into amounts, undoing each insertion in reverse order. It gives what these nodes earn."""
    flow = path.flow
    amounts = path.amounts
    inner = len(path.flow)
    objective = 0.0
    for stage in range(len(spans)):
        for node in span(spans[stage, 0], spans[stage, 1]):
            water = amounts[CARRIED, node]
            inflow = nodes.inflow[node]
            money = 0.0
            if inflow < 0 and dam.limits[stage, BUYS]:
                amounts[SERVED, node] = served = min(max(water - amounts[SERVED, node], 0.0), -inflow)
                water = water - served
                money = dam.shortfall_cost * (served + inflow)
            else:
                water += inflow
            if not dam.level_last:
                water = _fill(amounts, node, water)
            for k in range(flow.shape[1] - 1 if node < inner else -1, -1, -1):
                flow[node, k] = min(max(water - flow[node, k], 0.0), nodes.length[node, k])
                water = water - flow[node, k]
                money = money + flow[node, k] * nodes.pays[node, k]
            if dam.level_last:
                water = _fill(amounts, node, water)
            money -= dam.spill_cost * amounts[SPILLED, node]
            for j in range(len(dam.target_cost)):
                money -= dam.target_cost[j] * max(dam.target[stage, j] - amounts[LEVEL, node], 0.0)
            if node < inner:
                money += water * nodes.holding[node] if len(nodes.holding) else 0.0
                for child in children(nodes, node):
                    amounts[CARRIED, child] = water
            else:
                money += water * nodes.terminal_value[node - np.uint64(inner)]
            objective += nodes.probability[node] * money
    return objective


def _fill(amounts: Array, node: int, water: float) -> float:
    level = min(water, amounts[LEVEL, node])
    amounts[LEVEL, node] = level
    amounts[SPILLED, node] = water - level
    return level


def _narrow(low: float, high: float, flow: float, most: float, price: float, tolerance: float) -> tuple[float, float]:
    """Water is worth at least the price where a flow could be raised, and at most where it could be cut."""
    return max(low, price) if flow < most - tolerance else low, min(high, price) if flow > tolerance else high


def value_ranges(dam: Dam, nodes: Nodes, spans: Array, path: Path, tolerance: float) -> None:
    """Follow each node's water backwards, from what it leaves to how it arrives."""
    inner = len(path.flow)
    chance = nodes.probability
    amounts = path.amounts
    for stage in range(len(spans) - 1, -1, -1):
        for node in span(spans[stage, 0], spans[stage, 1]):
            kept = amounts[LEVEL, node]
            if node < inner:
                low = high = chance[node] * nodes.holding[node] if len(nodes.holding) else 0.0
                for child in children(nodes, node):
                    low += chance[child] * amounts[LOWEST, child]
                    high += chance[child] * amounts[HIGHEST, child]
                low = low / chance[node]
                high = high / chance[node]
                kept = amounts[CARRIED, nodes.first_child[node]]
                path.ranges[MOST_KEPT, node] = high
            else:
                low = high = nodes.terminal_value[node - np.uint64(inner)]
            if kept <= dam.limits[stage, LOW] + tolerance:
                high = np.inf
            if dam.level_last:
                low, high = _through_level(dam, stage, path, node, low, high, tolerance)
            for k in range(path.flow.shape[1] if node < inner else 0):
                low, high = _narrow(
                    low, high, path.flow[node, k], nodes.length[node, k], nodes.pays[node, k], tolerance
                )
            if not dam.level_last:
                low, high = _through_level(dam, stage, path, node, low, high, tolerance)
            if nodes.inflow[node] < 0 and dam.limits[stage, BUYS]:
                low, high = _narrow(
                    low, high, amounts[SERVED, node], -nodes.inflow[node], dam.shortfall_cost, tolerance
                )
            amounts[LOWEST, node] = low
            amounts[HIGHEST, node] = max(low, high)


def _through_level(
    dam: Dam, stage: int, path: Path, node: int, low: float, high: float, tolerance: float
) -> tuple[float, float]:
    level = path.amounts[LEVEL, node]
    saved = 0.0
    may_save = 0.0
    for j in range(len(dam.target_cost)):
        missed = dam.target[stage, j] - level
        saved += dam.target_cost[j] if missed > tolerance else 0.0
        may_save += dam.target_cost[j] if missed >= -tolerance and dam.target[stage, j] > 0 else 0.0
    if node < len(path.flow):
        path.ranges[LEAST, node] = low
        path.ranges[MOST, node] = max(low, high)
        path.ranges[SAVED, node] = saved
    low = -np.inf if level >= dam.limits[stage, HIGH] - tolerance else low + saved
    if not dam.limits[stage, SPILLS]:
        return low, high + may_save
    if path.amounts[SPILLED, node] > tolerance:
        return -dam.spill_cost, -dam.spill_cost
    return max(low, -dam.spill_cost), high + may_save


def multipliers(dam: Dam, nodes: Nodes, spans: Array, path: Path, draw: Array, level: Array, at_hand: Array) -> None:
    """`draw` and `level` are rows of `Plan.net`, and may be the same one."""
    inner, ranges, value = len(at_hand), path.ranges, level  # a node's value gives way to its multiplier
    low = path.amounts[LOWEST]
    high = path.amounts[HIGHEST]
    for node in range(spans[0, 0], spans[0, 1]):
        value[node] = low[node] if low[node] > -np.inf else min(high[node], 0.0)
    for stage in range(len(spans) - 1):
        for node in span(spans[stage, 0], spans[stage, 1]):
            inside = min(max(value[node] - ranges[SAVED, node], ranges[LEAST, node]), ranges[MOST, node])
            at_hand[node] = value[node] if dam.level_last else inside
            ahead = min(inside, ranges[MOST_KEPT, node])
            level[node] = inside - value[node]
            draw[node] -= inside - ahead
            ahead -= nodes.holding[node] if len(nodes.holding) else 0.0
            first = nodes.first_child[node]
            end = nodes.first_child[node + np.uint64(1)]
            _share_value(first, end, ahead / dam.discount, nodes.probability, low, high, value)
    for node in range(spans[-1, 0], spans[-1, 1]):
        level[node] = nodes.terminal_value[node - inner] - value[node]


def _share_value(first: int, end: int, mean: float, chance: Array, low: Array, high: Array, value: Array) -> None:
    """Give the children values within their intervals that average to `mean`."""
    shift = 0.0
    for child in span(first, end):
        value[child] = mean
    for _ in range(end - first + 2):  # each round ends the search or takes a child to the end of its interval
        missing = rising = falling = total = 0.0
        for child in span(first, end):
            value[child] = min(max(value[child] + shift, low[child]), high[child])
            missing = missing + chance[child] * (mean - value[child])
            total = total + chance[child] * abs(value[child])
            rising += chance[child] if value[child] < high[child] else 0.0
            falling += chance[child] if value[child] > low[child] else 0.0
        movable = rising if missing > 0 else falling
        if movable == 0 or abs(missing) <= 1e-14 * total:
            return
        shift = missing / movable
