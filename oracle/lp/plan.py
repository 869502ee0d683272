"""What a solver returns for a tree, and the units in which it works."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError


class InfeasibleError(HydrogymError):
    """Under paper rules, no policy keeps every level within its limits."""


class SolverError(HydrogymError):
    """A solver does not cover this task, or did not reach the optimum."""


@dataclass(frozen=True, eq=False, repr=False)
class Multipliers:
    """The dual variables: money per unit of water, given that the node is reached, and never negative."""

    gamma: Array  # (inner nodes, waterways): γ, for flow ≥ 0
    v: Array  # (inner nodes, waterways): for flow ≤ the available share of max_flow
    lambda_: Array  # (inner nodes, reservoirs): λ, for releases ≤ the water at hand
    w: Array  # (nodes, reservoirs): for volume ≤ capacity, or max_level
    shared: Array  # (inner nodes, limits): for the shared limits; the v of problem (9)
    floor: Array  # (nodes, reservoirs): for volume ≥ 0, where λ does not cover it
    min_level: Array | float = 0.0  # (nodes, reservoirs): for volume ≥ min_level; at most its cost
    end_value: Array | float = 0.0  # (nodes, reservoirs): at a leaf, what the end blocks pay for one more unit
    min_flow: Array | float = 0.0  # (inner nodes, minimum flows): for each of them; at most its cost


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A solver's answer to the LP. Nothing in it is trusted until it has been certified and replayed."""

    flow: Array  # (inner nodes, waterways)
    draw: Array  # (inner nodes, reservoirs): λ
    level: Array  # (nodes, reservoirs): w less the multipliers of the floor, min_level and end_value
    shared: Array  # (inner nodes, limits)
    min_flow: Array  # (inner nodes, minimum flows)
    objective: float

    def unscaled(self, water: float, price: float) -> "Plan":
        duals = (self.draw * price, self.level * price, self.shared * price, self.min_flow * price)
        return Plan(self.flow * water, *duals, self.objective * water * price)


def natural_units(system: System, supply: Array, inflow: Array, *prices: Array) -> tuple[System, float, float]:
    """The system `within_reach` of `supply`, in units in which water and prices are near 1, and those two units.

    Both are powers of two, so that scaling rounds nothing.
    """
    system = system.within_reach(supply)
    sizes = np.concatenate([system.capacity, system.max_flow, system.initial, [np.abs(inflow).max()]])
    earning = system.max_flow[(system.energy != 0) & (system.max_flow > 0)]
    if len(earning):  # a sea beside a lake says nothing about the amounts that earn money
        typical = np.quantile(earning, 0.5, method="lower")
        sizes = sizes[(typical / 1000 <= sizes) & (sizes <= 1000 * typical)]
    water = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
    charges = (system.spill_cost, system.operating.targets.cost, system.operating.min_flow_cost)
    price = max(float(np.abs(values).max()) for values in prices) or float(np.concatenate(charges).max()) or 1.0
    water, price = 2.0 ** round(np.log2(water)), 2.0 ** round(np.log2(price))
    amounts = {name: getattr(system, name) / water for name in ("capacity", "initial", "max_flow", "shared_max_flow")}
    costs = {name: getattr(system, name) / price for name in ("spill_cost", "shortfall_cost")}
    return (
        dataclasses.replace(system, **amounts, **costs, operating=system.operating.in_units(water, price)),
        water,
        price,
    )


def scaled(system: System, tree: Tree) -> tuple[System, Tree, float, float]:
    """`natural_units` for a system on a tree."""
    earnings = np.abs(tree.price).max() * system.paid_energy
    system, water, price = natural_units(system, tree.supply, tree.inflow, earnings, tree.terminal_value)
    tree = dataclasses.replace(
        tree,
        inflow=tree.inflow / water,
        initial=tree.initial / water,
        price=tree.price / price,
        terminal_value=tree.terminal_value / price,
        holding=None if tree.holding is None else tree.holding / price,
    )
    return system, tree, water, price
