"""One decision as a small LP in which each column has a concave piecewise-linear worth.

    each lake           y - balance·x = water         y is worth its water value, which falls with y
    each limited lake   s + draw·x = water            where water that arrives cannot be released at once
    each shared limit   s + shared·x = max_flow
    each minimum flow   z - covers·x = 0              z is worth the rule's cost up to the minimum

A segment's slope is `base` plus a mix of two neighbouring figures, which change from one problem to the next: first
the flows' earnings, then each lake's water values at its knots.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.model.system import System
from hydrogym.support.arrays import Array

_STEPS = 6  # between two knots, so that the water value falls nearly smoothly
_FAR = 1e5  # the length of a segment that has no end, in natural units
EDGE, BASE, LEFT, RIGHT, WORTH = range(5)


class Network(NamedTuple):
    """The columns are the flows, and then one for each row, which start as the basis."""

    first_entry: Array  # (columns + 1,): the matrix, column by column
    entry_row: Array
    entry: Array
    lake: Array  # (rows,): whose water is the right-hand side, or -1
    constant: Array  # (rows,): the right-hand side otherwise
    first_point: Array  # (columns + 1,): a column's points are the ends of its segments
    points: Array  # (points, 5): EDGE; of the segment above it BASE, LEFT and RIGHT; and the WORTH of BASE up to it
    figure: Array  # (points,): the figure that LEFT weighs; RIGHT weighs the next


class _Column(NamedTuple):
    edges: Array
    base: Array
    figure: Array | int = 0
    left: Array | float = 0.0
    right: Array | float = 0.0


def build_network(system: System, stage: int, knots: Array) -> Network:
    """`knots: (reservoirs, knots)` are the rising levels at which water values are given."""
    rules, count, waterways = system.operating, len(system.reservoirs), len(system.waterways)
    limited = np.flatnonzero((system.draw != -system.balance).any(axis=1))
    flows = np.vstack([-system.balance, system.draw[limited], system.shared, -rules.covers])
    column, row = np.nonzero(np.hstack([flows, np.eye(len(flows))]).T)
    # Water that is not there costs more than anything that it could be used for.
    lacking = system.shortfall_cost + 2 * rules.min_flow_cost.sum() + 100
    columns = [_Column(np.array([0, most]), np.zeros(1), k, 1.0) for k, most in enumerate(system.open_flow[stage])]
    columns += [_lake(system, stage, i, knots[i], waterways + i * knots.shape[1], lacking[i]) for i in range(count)]
    columns += [_Column(np.array([-_FAR, 0, _FAR]), np.array([lacking[i], 0])) for i in limited]
    columns += [_Column(np.array([0, most]), np.zeros(1)) for most in system.open_shared_flow[stage]]
    columns += [
        _Column(np.array([0, least, least + _FAR]), np.array([cost, 0]))
        for least, cost in zip(rules.min_flow[stage], rules.min_flow_cost, strict=True)
    ]
    first_point = np.cumsum([0, *(len(c.edges) for c in columns)])
    points, figure = np.zeros((first_point[-1], 5)), np.zeros(first_point[-1], dtype=np.uint32)
    for c, begin, end in zip(columns, first_point, first_point[1:], strict=False):
        above = slice(begin, end - 1)
        points[begin:end, EDGE], figure[above] = c.edges, c.figure
        points[above, BASE], points[above, LEFT], points[above, RIGHT] = c.base, c.left, c.right
        worth = c.base * np.diff(c.edges)
        below = c.edges[0] < 0  # the worth counts from zero
        points[begin + below + 1 : end, WORTH], points[begin, WORTH] = worth[int(below) :].cumsum(), -worth[0] * below
    others = len(flows) - count - len(limited)
    return Network(
        first_entry=np.searchsorted(column, np.arange(len(columns) + 1)).astype(np.uint32),
        entry_row=row.astype(np.uint32),
        entry=np.hstack([flows, np.eye(len(flows))])[row, column],
        lake=np.concatenate([np.arange(count), limited, np.full(others, -1)]),
        constant=np.concatenate(
            [np.zeros(count + len(limited)), system.open_shared_flow[stage], np.zeros(len(rules.covers))]
        ),
        first_point=first_point,
        points=points,
        figure=figure,
    )


def _lake(system: System, stage: int, i: int, knots: Array, first_figure: int, lacking: float) -> _Column:
    """Under inflow_first the decision fixes the next level, so its rules belong here."""
    targets, time = system.operating.targets, stage + 1 if system.inflow_first else 0
    own, top = targets.reservoir == i, system.operating.max_level[time, i]
    fine = np.interp(np.arange((len(knots) - 1) * _STEPS + 1) / _STEPS, np.arange(len(knots)), knots)
    inner = np.unique(np.concatenate([fine, targets.level[time, own], [0, top]]).clip(0, top))
    middle = np.append(0, (inner[:-1] + inner[1:]) / 2)
    position = np.interp(middle, knots, np.arange(len(knots)))
    knot = np.minimum(position.astype(int), len(knots) - 2)
    base = (middle[:, None] < targets.level[time, own]) @ targets.cost[own]
    base[0] += lacking
    return _Column(
        edges=np.concatenate([[-_FAR], inner, [top + _FAR]]),
        base=np.append(base, -system.spill_cost[i]),
        figure=first_figure + np.append(knot, 0),
        left=np.append(1 - (position - knot), 0),
        right=np.append(position - knot, 0),
    )
