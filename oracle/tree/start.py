"""The first iterate of the interior-point method, made block by block as `oracle.tree.riccati` reads it."""

from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array
from oracle.tree.riccati import DUAL, LANES, RESIDUAL, SLACK, Iterate, Links, Patterns, add_times, clear


class Figures(NamedTuple):
    """What differs between stages and between nodes. The data are the columns [inflow, deficit, 1] of a `Stage`."""

    product: float  # of each slack and its multiplier
    stage: Array  # (blocks,)
    flows: Array  # (stages,): the number of flow variables
    gain: Array  # (stages, columns), and in the data (stages, data)
    gain_in_data: Array
    rows_in_data: Array  # (stages, rows, data), and likewise the next two
    leaves_in_data: Array
    highest: Array
    paid_energy: Array  # (T - 1, waterways)
    source: Array  # (waterways,)
    initial: Array  # (roots, reservoirs)
    inflow: Array  # (nodes, reservoirs), like the next two
    price: Array
    left_gain: Array  # for each unit that a node leaves
    emphasis: Array  # (nodes,): the weight in the barrier over the probability


def start(patterns: Patterns, links: Links, it: Iterate, figures: Figures, blocks: Array, room: Array) -> float:
    """Variables start in the middle of their boxes, but not far out. It gives these blocks' constant of the objective.

    `room` has a row for each column of the data, and two more.
    """
    reservoirs, constant = patterns.leaves.shape[1], 0.0
    data, total, worth = room[:-2], room[-2], room[-1]
    for block in blocks:
        kind, first, count, stage = (
            links.blocks[block, 0],
            links.blocks[block, 1],
            links.blocks[block, 2],
            figures.stage[block],
        )
        own, point, gain, chance = patterns.sizes[kind, 1], it.point[block], it.gain[block], links.chance[block]
        for n in range(LANES):
            node = first + min(n, count - 1)
            data[2 * reservoirs, n], parent = 1.0, links.parent[node]
            for i in range(reservoirs):
                data[i, n], data[reservoirs + i, n] = figures.inflow[node, i], max(-figures.inflow[node, i], 0.0)
                point[own + i, n] = links.downward[i, parent] if parent >= 0 else figures.initial[node, i]
            for j in range(own + reservoirs):
                gain[j, n] = figures.gain[stage, j]
            for k in range(figures.flows[stage]):
                gain[k, n] += figures.paid_energy[stage, k] * figures.price[node, figures.source[k]]
        for j in range(own):
            _in_data(room, figures.highest[stage, j])
            for n in range(LANES):
                point[j, n] = min(total[n] / 2, 1.0 if j < figures.flows[stage] else 10.0)
        _in_data(room, figures.gain_in_data[stage])
        for n in range(count):
            constant += chance[n] * total[n] / figures.emphasis[first + n]
        for i in range(reservoirs):
            _in_data(room, figures.leaves_in_data[stage, i])
            for n in range(LANES):
                worth[n] = figures.left_gain[first + min(n, count - 1), i]
            for n in range(count):
                constant += chance[n] * worth[n] * total[n] / figures.emphasis[first + n]
            for j in range(own + reservoirs):
                add_times(gain[j], patterns.leaves[kind, i, j], worth)
                add_times(total, patterns.leaves[kind, i, j], point[j])
            for n in range(count):
                links.downward[i, first + n] = total[n]
        for n in range(LANES):
            worth[n] = 1 / figures.emphasis[first + min(n, count - 1)]
        for j in range(own + reservoirs):
            for n in range(LANES):
                gain[j, n] *= worth[n]
        for c in range(patterns.sizes[kind, 0]):
            _in_data(room, figures.rows_in_data[stage, c])
            for j in range(own + reservoirs):
                add_times(total, patterns.rows[kind, c, j], point[j])
            row = it.rows[block, c]
            for n in range(LANES):
                slack = max(-total[n], 1.0)
                row[SLACK + n], row[DUAL + n], row[RESIDUAL + n] = slack, figures.product / slack, total[n] + slack
    return constant


def _in_data(room: Array, coefficients: Array) -> None:
    clear(room[-2:], 1)
    for c in range(len(coefficients)):
        add_times(room[-2], coefficients[c], room[c])


def stacked(tables: list[Array]) -> Array:
    """One array for all stages, padded with zeros."""
    out = np.zeros((len(tables), *np.max([table.shape for table in tables], axis=0)))
    for each, table in zip(out, tables, strict=True):
        each[: len(table)] = table
    return out
