"""What each operating rule cost a policy, and how often it was missed."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from hydrogym.model.tree import Tree
from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array, estimate

TOLERANCE = 1e-6  # of a rule's size, since a policy may sit on a limit and float32 actions cannot


@dataclass(frozen=True)
class RuleCost:
    """Expectations for one episode, each with its standard error. Water spilled over `max_level` counts as a miss."""

    cost: float
    cost_stderr: float
    probability: float  # of at least one miss
    probability_stderr: float
    periods: float  # in which it is missed
    periods_stderr: float


def rule_costs(plays: list[Replay], with_spills: bool = False) -> dict[str, RuleCost]:
    """By name: `min_level:RESERVOIR`, `max_level:RESERVOIR`, `min_flow:NAME`, `ramp:NAME` and `deficit:AREA`.

    On request, also `spill:RESERVOIR`.
    """
    samples: dict[str, list[list[Array]]] = {}
    for played in plays:
        tree = played.course.tree
        discount = played.course.information.system.discounts[np.maximum(tree.stage_of - 1, 0)]
        for name, amount, cost, size in chain(
            _spills(played) if with_spills else (), _misses(played), _ramps(played), _deficits(played)
        ):
            missed = amount > TOLERANCE * size
            ever = missed.copy()
            for stage in range(1, tree.stages):
                ever[tree.stage(stage)] |= ever[tree.parent[tree.stage(stage)]]
            ever[: tree.inner] = False
            totals = [
                played.totals(discount * cost * amount),
                np.minimum(played.totals(ever), 1),
                played.totals(missed),
            ]
            samples.setdefault(name, []).append(totals)
    return {
        name: RuleCost(*(figure for values in np.concatenate(totals, axis=1) for figure in estimate(values)))
        for name, totals in samples.items()
    }


def _spills(played: Replay) -> Iterator[tuple[str, Array, float, float]]:
    system = played.course.information.system
    size = played.course.information.usual_water
    for i, name in enumerate(system.reservoirs):
        yield f"spill:{name}", played.spill[:, i], system.spill_cost[i], size


def _misses(played: Replay) -> Iterator[tuple[str, Array, float, float]]:
    """Each rule's name, the water by which the period before each node misses it, the cost of a unit, and its size."""
    system, tree = played.course.information.system, played.course.tree
    rules = system.operating
    for i, name in enumerate(system.reservoirs if system.regulated else ()):
        lowest, highest = rules.min_level[:, i], rules.max_level[:, i]
        if lowest.any():
            below = np.maximum(lowest[tree.stage_of] - played.volume[:, i], 0)
            yield f"min_level:{name}", below, rules.min_level_cost[i], lowest.max()
        if (lowered := highest < system.capacity[i]).any():
            yield (
                f"max_level:{name}",
                played.spill[:, i] * lowered[tree.stage_of],
                system.spill_cost[i],
                highest[1:].max(),
            )
    for m, name in enumerate(rules.minimum_flows):
        short = np.maximum(rules.min_flow[tree.stage_of[: tree.inner], m] - played.flow @ rules.covers[m], 0)
        size = rules.min_flow[:, m].max() + rules.covers[m] @ np.minimum(system.max_flow, system.most_water)
        yield f"min_flow:{name}", _at_its_end(tree, short), rules.min_flow_cost[m], size


def _ramps(played: Replay) -> Iterator[tuple[str, Array, float, float]]:
    system, tree = played.course.information.system, played.course.tree
    if not (ramps := system.ramps):
        return
    rise = played.flow @ ramps.covers.T - played.state[: tree.inner, system.last_flows]
    max_rise, max_fall = ramps.limits[tree.stage_of[: tree.inner]].swapaxes(0, 1)
    excess = np.maximum(np.maximum(rise - max_rise, -rise - max_fall), 0)
    for ramp, (name, size) in enumerate(zip(ramps.names, system.largest_changes, strict=True)):
        yield f"ramp:{name}", _at_its_end(tree, excess[:, ramp]), ramps.cost[ramp], size


def _deficits(played: Replay) -> Iterator[tuple[str, Array, float, float]]:
    if market := played.course.information.system.market:
        for area in np.flatnonzero(market.deficit_cost < np.inf):
            lacking = _at_its_end(played.course.tree, played.cleared.deficit[:, area])
            yield f"deficit:{market.areas[area]}", lacking, market.deficit_cost[area], market.size


def _at_its_end(tree: Tree, amount: Array) -> Array:
    """(nodes,), from the `amount` in each inner node's period."""
    return np.append(amount, 0)[tree.parent]
