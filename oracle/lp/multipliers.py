"""The paper's names for the multipliers of a `Stage`'s limits and kinks."""

from dataclasses import dataclass

import numpy as np

from hydrogym.model.fines import LARGE, capped, has_fines_above
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.loading import TaskLike, load
from hydrogym.task.task import Task
from oracle.lp.certificate import Certificate, certificate
from oracle.lp.plan import stage_on
from oracle.lp.reweighting import reweighted

_FINED_FLOWS = ("min_flow", "max_rise", "max_fall")  # each names a multiplier, its columns and their kinks


@dataclass(frozen=True, eq=False, repr=False)
class Multipliers:
    """The dual variables: money per unit of water, given that the node is reached, and never negative.

    Only `area_price` is for a unit of energy, and may be negative.
    """

    gamma: Array  # (inner nodes, waterways): γ, for flow ≥ 0
    v: Array  # (inner nodes, waterways): for flow ≤ the available share of max_flow
    lambda_: Array  # (inner nodes, reservoirs): λ, for releases ≤ the water at hand
    w: Array  # (nodes, reservoirs): for volume ≤ capacity, or max_level
    shared: Array  # (inner nodes, limits): for the shared limits; the v of problem (9)
    floor: Array  # (nodes, reservoirs): for volume ≥ 0, where λ does not cover it
    min_level: Array | float = 0.0  # (nodes, reservoirs): for volume ≥ min_level; at most its cost
    end_value: Array | float = 0.0  # (nodes, reservoirs): at a leaf, what the end blocks pay for one more unit
    min_flow: Array | float = 0.0  # (inner nodes, minimum flows): for each of them; at most its cost
    area_price: Array | float = 0.0  # (inner nodes, areas): for each one's balance
    head: Array | float = 0.0  # (inner nodes, planes): for each plane of the envelope
    max_rise: Array | float = 0.0  # (inner nodes, ramps), like the next: for each one's limit; at most its cost
    max_fall: Array | float = 0.0
    density: Array | float = 1.0  # (nodes,): under risk, the factor on each chance in the worst case


def named_multipliers(found: Certificate, system: System, tree: Tree) -> Multipliers:
    stage = found.stage
    inner = slice(tree.inner)

    def limits_of(columns: Array, nodes: slice, sign: int) -> Array:
        """Column by column and in place, since on a large tree fresh memory takes longer than the arithmetic."""
        net = found.limits[:, nodes]
        values = np.empty((len(columns), net.shape[1]))
        for column, own in zip(columns, values, strict=True):
            np.maximum(np.multiply(net[column], sign, out=own), 0, out=own)
        return values.T

    def upper(columns: Array, nodes: slice = slice(None)) -> Array:
        return limits_of(columns, nodes, 1)

    def lower(columns: Array, nodes: slice = slice(None)) -> Array:
        return limits_of(columns, nodes, -1)

    def of_kinks(name: str) -> Array:
        by_reservoir = np.zeros(tree.inflow.shape)
        for kink in np.flatnonzero(stage.kinks.name == name):
            by_reservoir[:, stage.owner[stage.kinks.column[kink]]] += found.kinks[kink]
        return by_reservoir

    floor = lower(stage.level)
    floor.T[stage.draw == stage.level, inner] = 0
    of_levels = {"w": upper(stage.level), "floor": floor} | {n: of_kinks(n) for n in ("min_level", "end_value")}
    if stage.level_last:  # a node's column is then its children's level
        is_child = tree.parent[:, None] >= 0
        of_levels = {name: values[tree.parent] * is_child for name, values in of_levels.items()}
    return Multipliers(
        gamma=lower(stage.columns("flow"), inner),
        v=upper(stage.columns("flow"), inner),
        lambda_=lower(stage.draw, inner),
        shared=upper(stage.columns("shared"), inner),
        head=np.abs(found.limits[stage.columns("head"), inner]).T,
        area_price=_area_prices(found, system, tree),
        density=np.broadcast_to(1.0, tree.nodes),
        **of_levels,
        **{name: found.kinks[stage.kinks.name == name, inner].T for name in _FINED_FLOWS},
    )


def _area_prices(found: Certificate, system: System, tree: Tree) -> Array:
    if not system.market:
        return np.empty((tree.inner, 0))
    return found.row_prices(tree, found.stage.columns("area"))[: tree.inner] / system.market.unit


def _without_idle_fines(task: Task, multipliers: Multipliers) -> System:
    """A fine far above all the multipliers would add nothing to the bound but rounding, and capping it is safe."""
    system = task.system
    least = LARGE * task.information.water_worth
    if system.paper_rules or not has_fines_above(system, least, task.information.dries):
        return system
    prices = (values for name, values in vars(multipliers).items() if name != "density")
    sizes = (np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(initial=0) for values in prices)
    per_water = max(system.market.unit, 1) if system.market else 1
    return capped(system, max(least, task.stages * per_water * max(sizes)))


def certify(task: TaskLike, multipliers: Multipliers) -> float:
    """Turn any multipliers into a bound, without a solver.

    Args:
        task: a `Task`, or whatever `hydrogym.load` takes.
        multipliers: on the task's tree. An entry may be a single number. Non-finite entries count as zero, and so do
            negative ones but for an area's price. γ and v are replaced by the best ones that go with the rest.

    Returns:
        An upper bound on every policy's expected return, or its measure under risk.

    Raises:
        HydrogymError: if a multiplier has the wrong shape.
        TooLargeError: if the task does not fit in a tree.
    """
    task = load(task)

    def cleaned(name: str, *shape: int, least: float = 0) -> Array:
        given = np.asarray(getattr(multipliers, name), dtype=float)
        if given.shape not in (shape, ()):
            raise HydrogymError(f"the multiplier {name} must have the shape {shape}, but has {given.shape}")
        return np.maximum(np.nan_to_num(np.broadcast_to(given, shape), posinf=0, neginf=0), least)

    tree = task.tree
    if task.system.risk:
        tree = reweighted(task.information.course, cleaned("density", tree.nodes))
    stage = stage_on(_without_idle_fines(task, multipliers), tree)
    w, *from_below = (cleaned(name, *tree.inflow.shape) for name in ("w", "floor", "min_level", "end_value"))
    level = w - sum(from_below)
    net = np.zeros((len(stage.name), tree.nodes))
    if stage.level_last:
        level = np.vstack([tree.expected_next(t, level[tree.stage(t + 1)]) for t in range(tree.stages - 1)])
    net[stage.level, : len(level)] = level.T
    limits = [(name, stage.columns(name), -1) for name in _FINED_FLOWS]
    for name, columns, sign in (*limits, ("shared", stage.columns("shared"), 1), ("lambda_", stage.draw, -1)):
        net[columns, : tree.inner] += sign * cleaned(name, tree.inner, len(columns)).T
    planes = stage.columns("head")
    net[planes, : tree.inner] = (
        np.where(stage.high[0, planes] < np.inf, 1, -1) * cleaned("head", tree.inner, len(planes))
    ).T
    if market := task.system.market:
        areas, price = stage.columns("area"), cleaned("area_price", tree.inner, len(market.areas), least=-np.inf)
        net[areas, : tree.inner] = (stage.gain[0, areas] - market.unit * price).T
    return certificate(stage, tree, net).upper_bound
