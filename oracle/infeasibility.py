"""Say where a task under paper rules cannot be kept within its limits."""

import dataclasses

import numpy as np

from hydrogym.information.chain import ChainInformation
from hydrogym.information.scenarios import ScenarioInformation
from hydrogym.simulation.replay import Replay, replay
from hydrogym.task.task import Task
from oracle.lp.plan import InfeasibleError, scaled
from oracle.solution import TreePolicy


def explain_infeasibility(task: Task) -> InfeasibleError:
    """Play the plan that breaks the limits least and latest, and name the first place where it does."""
    from oracle.lp.highs import run_highs  # HiGHS is slow to load
    from oracle.lp.primal import primal_program
    from oracle.lp.program import build_program

    system, tree, water, _ = scaled(task.system, task.tree)
    unpaid = dataclasses.replace(tree, price=0 * tree.price, terminal_value=0 * tree.terminal_value)
    program = build_program(system, unpaid, penalty=(tree.stages - tree.stage_of) * np.maximum(tree.probability, 1e-9))
    flow = run_highs(primal_program(program)).columns[: len(program.flow_gain)] * water
    return first_violation(replay(task.information.course, TreePolicy(flow.reshape(-1, len(system.waterways)))))


def first_violation(played: Replay) -> InfeasibleError:
    information, tree = played.course.information, played.course.tree
    volume = played.volume[: tree.inner]
    excess = volume - np.clip(volume, 0, information.system.capacity)
    node = int(played.violated.argmax() if played.violated.any() else np.abs(excess).max(axis=1).argmax())
    reservoir = int(np.abs(excess[node]).argmax())
    name, amount = information.system.reservoirs[reservoir], excess[node, reservoir]
    event = f"floods by {amount:.4g}" if amount > 0 else f"runs dry by {-amount:.4g}"
    return InfeasibleError(
        f"{information.name} is infeasible: under the plan that comes closest, reservoir "
        f"{name!r} {event} at time {tree.stage_of[node] + 1} {_scenario(played, node)}. "
        "Raise the capacity or max_flow, or use 'rules: physical', which allows spill and shortfall"
    )


def _scenario(played: Replay, node: int) -> str:
    course, information = played.course, played.course.information
    if isinstance(information, ScenarioInformation):
        return f"in scenario {information.numbers[information.example[node]]} (counting from 0)"
    assert isinstance(information, ChainInformation)
    states = []
    while node >= 0:
        states.append(int(information.members[course.look[node], course.belief[node].argmax()]))
        node = course.tree.parent[node]
    return f"in the scenario with the prices and inflows of states {states[::-1]} (counting from 0)"
