"""The first iterate of the interior-point method, made block by block as `oracle.tree.riccati` reads it."""

from typing import NamedTuple

from hydrogym.support.arrays import Array
from oracle.tree.riccati import COLUMNS, DUAL, LANES, RESIDUAL, ROWS, SLACK, Iterate, Links, Patterns, add_times, clear


class Figures(NamedTuple):
    """What differs between times and between nodes."""

    product: float  # of each slack and its multiplier
    time: Array  # (blocks,)
    limit: Array  # as in `Inequalities`, like the next two
    gain: Array
    first_point: Array
    initial: Array  # (roots, entries)
    inflow: Array  # (nodes, reservoirs), like the next
    price: Array
    left_gain: Array  # (nodes, entries)
    other_data: Array  # (nodes, any): the noise that is left, and then the bonuses
    emphasis: Array  # (nodes,): the weight in the barrier over the probability


def start(patterns: Patterns, links: Links, it: Iterate, figures: Figures, blocks: Array, room: Array) -> None:
    """`room` has a row for each column of the data, and two more."""
    lakes = figures.inflow.shape[1]
    entries = figures.initial.shape[1]
    data = room[:-2]
    total = room[-2]
    scale = room[-1]
    for block in blocks:
        kind = links.blocks[block, 0]
        first = links.blocks[block, 1]
        count = links.blocks[block, 2]
        time = figures.time[block]
        own = patterns.sizes[kind, 1]
        point = it.point[it.starts[block, COLUMNS] :]
        gain = it.gain[it.starts[block, COLUMNS] :]
        for n in range(LANES):
            node = first + min(n, count - 1)
            parent = links.parent[node]
            data[len(data) - 1, n] = 1.0
            scale[n] = 1 / figures.emphasis[node]
            for k in range(figures.other_data.shape[1]):
                data[2 * lakes + entries + k, n] = figures.other_data[node, k]
            for i in range(entries):
                data[2 * lakes + i, n] = figures.left_gain[node, i]
                point[own + i, n] = links.downward[i, parent] if parent >= 0 else figures.initial[node, i]
            for i in range(lakes):
                data[i, n] = figures.price[node, i]
                data[lakes + i, n] = max(-figures.inflow[node, i], 0.0)
                point[own + i, n] += figures.inflow[node, i]
        for j in range(own):
            _add_mix(point[j], 1.0, figures.first_point[time, j], data)
        for j in range(own + entries):
            _add_mix(gain[j], 1.0, figures.gain[time, j], data)
            for n in range(LANES):
                gain[j, n] *= scale[n]
        for i in range(entries):
            clear(room[-2:], 1)
            _add_mix(total, 1.0, patterns.leaves[kind, i, : own + entries], point)
            for n in range(count):
                links.downward[i, first + n] = total[n]
        for c in range(patterns.sizes[kind, 0]):
            clear(room[-2:], 1)
            _add_mix(total, 1.0, patterns.rows[kind, c, : own + entries], point)
            _add_mix(total, -1.0, figures.limit[time, c], data)
            row = it.rows[it.starts[block, ROWS] + c]
            for n in range(LANES):
                slack = max(-total[n], 1.0)
                row[SLACK + n] = slack
                row[DUAL + n] = figures.product / slack
                row[RESIDUAL + n] = total[n] + slack


def _add_mix(target: Array, sign: float, coefficients: Array, sources: Array) -> None:
    for c in range(len(coefficients)):
        add_times(target, sign * coefficients[c], sources[c])
