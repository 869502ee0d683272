"""The LP over a tree, as sparse blocks. The primal is assembled from these, and the dual from the primal.

    maximise    flow_gain·x + volume_gain·V - spill_cost·spill - shortfall_cost·shortfall - miss_cost·miss + constant
    balance     volume_change V - moved x + spill - supplied shortfall = inflow              (μ)
    draw        drawn x - at_hand V - early shortfall ≤ early_inflow                         (λ)
    shared      shared x ≤ shared_max_flow                                                   (ν)
    minimums    counted x + held V + miss ≥ minimum                                          (ρ)
    boxes       0 ≤ x ≤ max_flow (γ, v),  0 ≤ V ≤ capacity (floor, w),  0 ≤ shortfall ≤ deficit

`minimums` has a row for each minimum flow and each target level, wherever it is above zero. max_flow and capacity
are those of the node's time. There is one x for each decision and one V for each node. Under paper rules the last
level is free, so it is substituted into the objective, and leaves have no variables.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array, group_sums
from oracle.lp.plan import Plan


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    tree: Tree
    weight: float  # the factor on every probability
    flow_gain: Array
    volume_gain: Array
    spill_cost: Array
    shortfall_cost: Array
    constant: float
    volume_change: sparse.csr_array
    moved: sparse.csr_array
    spilled: sparse.csr_array
    supplied: sparse.csr_array
    inflow: Array
    drawn: sparse.csr_array
    at_hand: sparse.csr_array
    early: sparse.csr_array
    early_inflow: Array
    shared: sparse.csr_array
    shared_max_flow: Array
    counted: sparse.csr_array
    held: sparse.csr_array
    minimum: Array
    miss_cost: Array
    required: Array  # (decisions, minimum flows): whether it has a row. These rows come first
    max_flow: Array
    capacity: Array
    deficit: Array

    def plan(self, flow: Array, draw: Array, level: Array, shared: Array, minimums: Array, objective: float) -> Plan:
        """Put a solution of the LP back on the tree. Its multipliers carry the weighted probabilities."""
        tree = self.tree
        chance, decision = self.weight * tree.probability[:, None], tree.decision
        decided = np.bincount(decision, chance[: tree.inner, 0])[:, None]
        levels = np.zeros(tree.inflow.shape)
        levels.flat[: len(level)] = level - self.held.T @ minimums
        min_flow = np.zeros(self.required.shape)
        min_flow[self.required] = minimums[: self.required.sum()]
        return Plan(
            flow=flow.reshape(len(decided), -1)[decision],
            draw=draw.reshape(tree.price.shape) / chance[: tree.inner],
            level=levels / chance,
            shared=(shared.reshape(len(decided), -1) / decided)[decision],
            min_flow=(min_flow / decided)[decision],
            objective=(objective + self.constant) / self.weight,
        )


def build_program(system: System, tree: Tree, penalty: Array | None = None) -> Program:
    """With `penalty: (nodes,)`, paper rules allow spill and shortfall at that cost, which is not weighted again."""
    reservoirs, inner, roots = len(system.reservoirs), tree.inner, tree.roots
    held, decisions = inner if system.paper_rules else tree.nodes, int(tree.decision.max()) + 1
    # Solvers have absolute tolerances, under which the gains on a rare branch would pass for zero.
    weight = min(1 / tree.probability.min(), 1e6)
    chance = weight * tree.probability[:, None]

    def each(matrix: sparse.csr_array, block: Array | None = None) -> sparse.csr_array:
        dense = np.eye(reservoirs) if block is None else block
        return sparse.csr_array(sparse.kron(matrix, sparse.csr_array(dense), format="csr"))

    def pick(rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)

    itself = sparse.eye_array(held, format="csr")
    parent = pick(np.arange(roots, held), tree.parent[roots:held], (held, held))
    decides = pick(np.arange(inner), tree.decision, (inner, decisions))
    arrival = parent if system.inflow_first else itself  # whose inflow and shortfall a balance row takes

    flow_gain = chance[:inner] * system.unit_earnings(tree.stage_of[:inner], tree.price)
    final, volume_gain, constant = chance[inner:] * tree.terminal_value, np.zeros((held, reservoirs)), 0.0
    if system.paper_rules:
        volume_gain = group_sums(tree.parent[inner:], final, inner)
        flow_gain, constant = flow_gain + volume_gain @ system.balance, float((final * tree.inflow[inner:]).sum())
    else:
        volume_gain[inner:] = final
    if tree.holding is not None and system.inflow_first:
        volume_gain[roots:] += chance[roots:] * tree.holding[tree.parent[roots:]]
    elif tree.holding is not None:
        volume_gain[:inner] += chance[:inner] * tree.holding
        flow_gain += chance[:inner] * tree.holding @ system.balance
    inflow = arrival @ tree.inflow[:held]
    inflow[:roots] += tree.initial

    later = np.repeat(np.arange(held) >= roots, reservoirs)
    spill_cost, shortfall_cost = chance[:held] * system.spill_cost, chance[:held] * system.shortfall_cost
    deficit, spills = np.maximum(-tree.inflow[:held], 0).ravel(), later
    if tree.holding is not None and not system.inflow_first:  # as in the certificate, even a root may then spill
        spills = later | True
    if penalty is not None:
        spill_cost = shortfall_cost = np.repeat(weight * penalty[:held], reservoirs)
        deficit = np.where(later, np.inf, 0)
    elif system.paper_rules:
        deficit, spills = 0 * deficit, later & False
    short, at_hand = deficit > 0, each(itself[:inner])

    rules, targets, period = system.operating, system.operating.targets, np.empty(decisions, dtype=np.int64)
    period[tree.decision] = tree.stage_of[:inner]
    least_flow, least_level = rules.min_flow[period], targets.level[tree.stage_of[:held]]
    required, aimed = least_flow > 0, least_level > 0
    counted = each(sparse.eye_array(decisions, format="csr"), rules.covers)[required.ravel()]
    levels = each(itself, np.eye(reservoirs)[targets.reservoir])[aimed.ravel()]
    flow_cost, level_cost = (decides.T @ chance[:inner]) * rules.min_flow_cost, chance[:held] * targets.cost
    return Program(
        tree=tree,
        weight=weight,
        flow_gain=(decides.T @ flow_gain).ravel(),
        volume_gain=volume_gain.ravel(),
        spill_cost=spill_cost.ravel()[spills],
        shortfall_cost=shortfall_cost.ravel()[short],
        constant=constant + targets.bonus * chance[inner:].sum(),
        volume_change=each(itself - parent),
        moved=each(parent[:, :inner] @ decides, system.balance),
        spilled=each(itself)[:, spills],
        supplied=each(arrival)[:, short],
        inflow=inflow.ravel(),
        drawn=each(decides, system.draw),
        at_hand=at_hand,
        early=at_hand[:, short] * system.inflow_first,
        early_inflow=tree.inflow[:inner].ravel() * system.inflow_first,
        shared=each(sparse.eye_array(decisions, format="csr"), system.shared),
        shared_max_flow=system.open_shared_flow[period].ravel(),
        counted=sparse.vstack([counted, sparse.csr_array((levels.shape[0], counted.shape[1]))], format="csr"),
        held=sparse.vstack([sparse.csr_array((counted.shape[0], levels.shape[1])), levels], format="csr"),
        minimum=np.concatenate([least_flow[required], least_level[aimed]]),
        miss_cost=np.concatenate([flow_cost[required], level_cost[aimed]]),
        required=required,
        max_flow=system.open_flow[period].ravel(),
        capacity=rules.max_level[tree.stage_of[:held]].ravel(),
        deficit=deficit[short],
    )
