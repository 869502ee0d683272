"""Head's columns of a `Stage`, which relax the task.

A turbine is paid as if its lake were full. The flow that it *loses* against that is chosen, between the planes of its
envelope, and is charged at the same price.
"""

import numpy as np

from hydrogym.lp.columns.envelope import Envelope, envelope
from hydrogym.lp.columns.groups import Columns, Terms, deciding, until_the_end
from hydrogym.model.system import System
from hydrogym.support.arrays import Array


def envelopes_of(system: System) -> dict[int, Envelope]:
    """By waterway."""
    curves = system.head.curves if system.head else {}
    return {k: envelope(curve, system.capacity[system.source[k]]) for k, curve in curves.items()}


def lost_columns(system: System, envelopes: dict[int, Envelope], terms: Terms) -> Columns:
    ways = list(envelopes)
    spans = [planes.highest - planes.lowest for planes in envelopes.values()]
    return Columns(
        "lost",
        system.source[ways],
        terms.lost,
        high=until_the_end(system.open_flow[:, ways], 0) * spans,
        per_price=-until_the_end(system.paid_energy[:, ways], 0),
    )


def plane_columns(system: System, envelopes: dict[int, Envelope], terms: Terms, left: Array) -> list[Columns]:
    """`left: (reservoirs, terms)` is the water that the decision leaves."""
    # Twice the mean level. Under decide_first what arrives may not fit, so a lower estimate leaves it out.
    if system.inflow_first:
        at_most = at_least = terms.state[: len(left)] + left
    else:
        at_most = terms.level + left
        at_least = 2 * terms.level - system.draw @ terms.flow
    groups = []
    for (k, planes), lost in zip(envelopes.items(), terms.lost, strict=True):
        lake = system.source[k]
        groups += _planes_of(system, k, planes, terms.flow[k], lost, at_least[lake], at_most[lake])
    return groups


def _planes_of(
    system: System, k: int, planes: Envelope, flow: Array, lost: Array, at_least: Array, at_most: Array
) -> list[Columns]:
    """Each plane is scaled to have twice the mean level in its row, which is the unit of its stored multiplier."""
    lake = system.source[k]
    decides = deciding(len(system.open_flow) + 1)
    most_flow = system.open_flow[:, k].max()
    if not system.inflow_first:
        most_flow = min(most_flow, system.capacity[lake])

    def between(rows: Array, low: float, high: float) -> Columns:
        limits = np.where(decides, low, -np.inf), np.where(decides, high, np.inf)
        return Columns("head", np.full(len(rows), lake), rows, *limits)

    def rows_of(lines: Array, twice_the_level: Array) -> Array:
        if not most_flow:
            return np.empty((0, len(flow)))
        height, slope = np.hsplit(lines, 2)
        return twice_the_level + (lost - (planes.highest - height) * flow) * 2 / (slope * most_flow)

    most_lost = (planes.highest - planes.lowest) * flow
    return [
        between(rows_of(planes.above, at_most), 0, np.inf),
        between(rows_of(planes.below, at_least), -np.inf, 2 * system.capacity[lake]),
        between((most_lost - lost)[None], 0, np.inf),
    ]
