"""The solver `highs`: problems (1), (7) and (10), generalised, as one sparse LP."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from oracle.lp.highs import LinearProgram, Optimum, assemble, run_highs, split
from oracle.lp.plan import Plan, scaled
from oracle.lp.program import Program, build_program
from oracle.lp.rescaling import solve_at_every_scale


def primal_program(p: Program) -> LinearProgram:
    return assemble(
        [
            [-p.moved, p.volume_change, p.spilled, -p.supplied, None],
            [p.drawn, -p.at_hand, None, -p.early, None],
            [p.shared, None, None, None, None],
            [-p.counted, -p.held, None, None, -sparse.eye_array(len(p.minimum))],
        ],
        columns=[
            (p.flow_gain, 0, p.max_flow),
            (p.volume_gain, 0, p.capacity),
            (-p.spill_cost, 0, np.inf),
            (-p.shortfall_cost, 0, p.deficit),
            (-p.miss_cost, 0, np.inf),
        ],
        rows=[(p.inflow, True), (p.early_inflow, False), (p.shared_max_flow, False), (-p.minimum, False)],
    )


def solve_primal(
    system: System, tree: Tree, soft: bool = False, solve: Callable[[LinearProgram], Optimum] = run_highs
) -> Plan:
    """With `soft`, a level that paper rules forbid is allowed at a high cost."""
    system, tree, water, price = scaled(system, tree)
    penalty = system.violation_cost * tree.probability if soft and system.paper_rules else None
    program = build_program(system, tree, penalty)
    optimum = solve_at_every_scale(primal_program(program), solve)
    _, level, _ = split(optimum.column_duals, program.flow_gain, program.volume_gain)
    _, draw, shared, minimums = split(optimum.row_duals, program.inflow, program.early_inflow, program.shared_max_flow)
    flow = optimum.columns[: len(program.flow_gain)]
    return program.plan(flow, draw, level, shared, minimums, optimum.objective).unscaled(water, price)
