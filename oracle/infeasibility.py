"""Say where a task under paper rules cannot be kept within its limits."""

import dataclasses

import numpy as np

from hydrogym.chain_information import ChainInformation
from hydrogym.scenario_information import ScenarioInformation
from hydrogym.task import Task
from oracle.highs import run_highs, split
from oracle.plan import InfeasibleError, scaled
from oracle.primal import primal_program
from oracle.program import build_program

ADVICE = "Raise the capacity or max_flow, or use 'rules: physical', which allows spill and shortfall"


def explain_infeasibility(task: Task) -> InfeasibleError:
    """Find the plan that breaks the limits least and latest, and name the first place where it does."""
    system, tree, water, _ = scaled(task.system, task.tree)
    unpaid = dataclasses.replace(tree, price=0 * tree.price, terminal_value=0 * tree.terminal_value)
    program = build_program(system, unpaid, penalty=(tree.stages - tree.stage_of) * tree.probability.min())
    columns = run_highs(primal_program(program)).columns
    _, _, spill, shortfall = split(columns, program.flow_gain, program.volume_gain, program.spill_cost)
    excess = (spill - shortfall).reshape(-1, len(system.reservoirs)) * water
    row, reservoir = np.argwhere(np.abs(excess) >= 1e-6 * np.abs(excess).max())[0]
    node, amount = row + tree.roots, excess[row, reservoir]
    event = f"floods by {amount:.4g}" if amount > 0 else f"runs dry by {-amount:.4g}"
    return InfeasibleError(
        f"{task.name} is infeasible: under the plan that comes closest, reservoir {system.reservoirs[reservoir]!r} "
        f"{event} at time {tree.stage_of[node] + 1} {_scenario(task, node)}. {ADVICE}"
    )


def _scenario(task: Task, node: int) -> str:
    information = task.information
    if isinstance(information, ScenarioInformation):
        return f"in scenario {information.numbers[information.example[node]]} (counting from 0)"
    assert isinstance(information, ChainInformation)
    course, states = information.course, []
    while node >= 0:
        states.append(int(information.members[course.look[node], course.belief[node].argmax()]))
        node = task.tree.parent[node]
    return f"in the scenario with the prices and inflows of states {states[::-1]} (counting from 0)"
