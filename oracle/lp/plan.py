"""What a solver returns for a tree, and the units in which it works."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from hydrogym.lp.stage import Stage, build_stage
from hydrogym.model.fines import largest_fine
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError


class InfeasibleError(HydrogymError):
    """Under paper rules, no policy keeps every level within its limits."""


class SolverError(HydrogymError):
    """A solver does not cover this task, or did not reach the optimum."""


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A solver's answer to the LP. Nothing in it is trusted until it has been certified and replayed."""

    flow: Array  # (inner nodes, waterways)
    net: Array  # (the stage's columns, nodes): see the certificate, which needs none for flows, shortfall or spill
    objective: float

    def unscaled(self, water: float, price: float) -> "Plan":
        return Plan(self.flow * water, self.net * price, self.objective * water * price)


def stage_on(system: System, tree: Tree, soft: bool = False) -> Stage:
    return build_stage(system.within_reach(tree.supply), tree.dries, soft)


def natural_units(system: System, supply: Array, inflow: Array, *prices: Array) -> tuple[System, float, float]:
    """The system `within_reach` of `supply`, and the units in which its water and its prices are near 1.

    Both are powers of two, so that scaling rounds nothing.
    """
    system = system.within_reach(supply)
    sizes = np.concatenate([system.capacity, system.max_flow, system.initial, [np.abs(inflow).max()]])
    earning = system.max_flow[(system.energy != 0) & (system.max_flow > 0)]
    if len(earning):  # a sea beside a lake says nothing about the amounts that earn money
        typical = np.quantile(earning, 0.5, method="lower")
        sizes = sizes[(typical / 1000 <= sizes) & (sizes <= 1000 * typical)]
    water = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
    if system.market:
        prices += (np.array(system.market.usual_price * system.market.unit),)
    charges = (system.spill_cost, system.operating.targets.cost, system.operating.min_flow_cost)
    price = max(float(np.abs(values).max()) for values in prices) or float(np.concatenate(charges).max()) or 1.0
    return system, 2.0 ** round(np.log2(water)), 2.0 ** round(np.log2(price))


def unit_for_fines(system: System, dries: Array, price: float, steepest: float) -> float:
    """The unit `price`, raised if need be so that no fine is more than about `steepest` of them."""
    if system.paper_rules:
        return price
    fine = max(largest_fine(system), system.shortfall_cost[dries].max(initial=0))
    return price if fine <= steepest * price else 2.0 ** round(np.log2(fine / steepest))


def scaled(
    system: System, tree: Tree, soft: bool = False, steepest: float = np.inf
) -> tuple[Stage, Tree, float, float]:
    """`stage_on` and the tree in `natural_units`, and those units. `steepest` is as for `unit_for_fines`."""
    earnings = np.abs(tree.price).max() * system.paid_energy
    system, water, price = natural_units(system, tree.supply, tree.inflow, earnings, tree.terminal_value)
    price = unit_for_fines(system, tree.dries, price, steepest)
    stage = build_stage(system, tree.dries, soft).in_units(water, price)
    tree = dataclasses.replace(
        tree,
        inflow=tree.inflow / water,
        initial=tree.initial / water,
        price=tree.price / price,
        terminal_value=tree.terminal_value / price,
        demand=None if tree.demand is None else tree.demand / water,
        holding=None if tree.holding is None else tree.holding / price,
        bonus=None if tree.bonus is None else tree.bonus / price,
    )
    return stage, tree, water, price
