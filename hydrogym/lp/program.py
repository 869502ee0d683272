"""A `Stage` at every node of a tree, as one sparse LP.

The variables are the chosen columns, the *stated* ones, and what is missed from each kink down to the next. A stated
column has its row as an equation. These are the spills, and what is left with the parent's state in its row, so that no
row reaches further back than the parent. Each finite limit of another row is an inequality, as is a column's highest
kink. Nodes that share a decision share their flows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hydrogym.lp.stage import Stage
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array


class LinearProgram(NamedTuple):
    """Maximise gain·z with row_low ≤ matrix z ≤ row_high and low ≤ z ≤ high."""

    gain: Array
    matrix: sparse.csc_array
    row_low: Array
    row_high: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """A *cell* is one column of the stage at one node. Gains carry `chance`."""

    lp: LinearProgram
    weight: float
    chance: Array  # (nodes, 1): the discounted probability times `weight`
    constant: float
    variables: sparse.csr_array  # (cells, variables): 1 where a cell is a variable
    limits: sparse.csr_array  # (rows, cells): 1 for an upper limit on a cell, and -1 for a lower one or a kink
    cells: sparse.csr_array  # (cells, variables): with the next, what each cell holds
    cell_constants: Array
    cell_gain: Array  # (nodes, columns): for a unit of each, without `chance`, like the next
    fines: sparse.csr_array  # (nodes, variables): what each pays below its kinks

    def objective(self, point: Array) -> float:
        return float(self.lp.gain @ point + self.constant) / self.weight


def build_program(stage: Stage, tree: Tree, kinks_apart: bool = False) -> Program:
    """With `kinks_apart` each kink has a row of its own, which suits the dual: its multiplier then has a box."""
    tree = tree.discounted(stage.discount)
    time = tree.stage_of
    columns = len(stage.name)
    # Solvers have absolute tolerances, under which the gains on a rare branch would pass for zero.
    weight = min(1 / tree.probability.min(), 1e6)
    chance = weight * tree.probability[:, None]
    price = np.vstack([tree.price, tree.terminal_value])[:, stage.owner]
    gain = stage.gain[time] + stage.per_price[time] * price
    if tree.holding is not None:
        gain[: tree.inner, stage.left] += tree.holding
    if tree.bonus is not None:
        gain[: tree.inner, : stage.flows] += tree.bonus
    low = stage.low[time].ravel()
    high = (stage.high[time] + stage.per_deficit[time] * np.maximum(-tree.inflow, 0)[:, stage.owner]).ravel()

    column = np.tile(np.arange(columns), tree.nodes)
    is_stated = np.isin(column, _stated(stage))
    is_sum = (column >= stage.chosen) & ~is_stated
    is_level = np.isin(column, stage.level)  # which is kept for its multiplier, even where it must be 0
    is_variable = ~is_sum & ((high > low) | (low > 0) | is_level)
    variables, example = _variables(stage, tree, is_variable)
    summed, offset = _sums(stage, tree, variables)
    cells = variables + sparse.diags_array(1.0 * is_sum) @ summed

    pieces = _pieces(stage, time, kinks_apart)
    top = pieces.is_top
    above, below = (np.flatnonzero(is_sum & np.isfinite(limit)) for limit in (high, low))
    limited = np.concatenate([above, below, pieces.cell[top]])
    sign = np.where(np.arange(len(limited)) < len(above), 1.0, -1.0)
    limit = np.concatenate([high[above], low[below], pieces.level[top]])
    limits = _entries(sign, np.arange(len(limited)), limited, (len(limited), len(column)))
    row = len(above) + len(below) + top.cumsum() - 1
    missed = _entries(np.ones(len(top)), row, np.arange(len(top)), (len(limited), len(top)))

    cell_gain = gain
    gain = (chance * cell_gain).ravel()
    given = offset[is_stated]
    lp = LinearProgram(
        gain=np.append(cells.T @ gain, -chance[pieces.cell // columns, 0] * pieces.cost),
        matrix=sparse.block_array([[(variables - summed)[is_stated], None], [limits @ cells, -missed]], format="csc"),
        row_low=np.append(given, np.full(len(limited), -np.inf)),
        row_high=np.append(given, sign * (limit - offset[limited])),
        low=np.append(low[example], np.zeros(len(top))),
        high=np.append(high[example], pieces.length),
    )
    constant = chance[:, 0] @ stage.constant[time] + gain[is_sum] @ offset[is_sum]
    limits = sparse.vstack([sparse.csr_array((len(given), len(column))), limits], format="csr")
    first_piece = variables.shape[1]
    fines = _entries(pieces.cost, pieces.cell // columns, first_piece + np.arange(len(top)), (tree.nodes, len(lp.gain)))
    for matrix in (variables, cells):
        matrix.resize((len(column), len(lp.gain)))
    return Program(lp, weight, chance, float(constant), variables, limits, cells, offset * is_sum, cell_gain, fines)


def _stated(stage: Stage) -> Array:
    return np.concatenate([stage.spill, stage.left[stage.of_state[stage.left].any(axis=1)]])


class _Pieces(NamedTuple):
    """Below each kink, cell by cell and from the top down."""

    cell: Array
    level: Array
    length: Array
    cost: Array  # of all kinks above it
    is_top: Array


def _pieces(stage: Stage, time: Array, apart: bool) -> _Pieces:
    kinks = stage.kinks
    order = np.lexsort((-kinks.level, np.broadcast_to(kinks.column, kinks.level.shape)))
    column = np.sort(kinks.column)
    level = np.take_along_axis(kinks.level, order, axis=1)
    applies = np.take_along_axis(kinks.applies, order, axis=1)
    cost = (kinks.cost[order] * applies) @ (np.eye(len(column)) if apart else np.triu(column[:, None] == column))
    node, kink = np.nonzero(applies[time])
    cell = node * len(stage.name) + column[kink]
    level = level[time[node], kink]
    is_top = (np.diff(cell, prepend=-1) != 0) | apart
    is_last = (np.diff(cell, append=-1) != 0) | apart
    return _Pieces(cell, level, np.where(is_last, np.inf, -np.diff(level, append=0)), cost[time[node], kink], is_top)


def _entries(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def _variables(stage: Stage, tree: Tree, is_variable: Array) -> tuple[sparse.csr_array, Array]:
    """`Program.variables`, and a cell of each."""
    cell = np.arange(len(is_variable)).reshape(tree.nodes, -1)
    deciding = np.unique(tree.decision, return_index=True)[1][tree.decision]
    cell[: tree.inner, : stage.flows] = cell[deciding, : stage.flows]
    example, number = np.unique(cell.ravel()[is_variable], return_inverse=True)
    return _entries(np.ones(len(number)), np.flatnonzero(is_variable), number, (cell.size, len(example))), example


def _sums(stage: Stage, tree: Tree, variables: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
    """Each cell by its row: a sum of variables, and a constant."""
    of_own = np.pad(stage.of_chosen, ((0, 0), (0, len(stage.rows))))
    is_stated = np.isin(stage.left, _stated(stage))[:, None]
    left = np.where(is_stated, np.eye(len(stage.name))[stage.left], of_own[stage.left])
    children = np.arange(tree.roots, tree.nodes)
    parent = _entries(np.ones(len(children)), children, tree.parent[children], (tree.nodes, tree.nodes))
    own = sparse.kron(sparse.eye_array(tree.nodes), sparse.csr_array(of_own), format="csr")
    inherited = sparse.kron(parent, sparse.csr_array(stage.of_state @ left), format="csr")
    offset = stage.noise_on(tree) @ stage.of_noise.T
    offset[: tree.roots] += tree.initial @ stage.of_state.T
    return sparse.csr_array((own + inherited) @ variables), offset.ravel()
