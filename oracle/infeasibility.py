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
    from hydrogym.lp.program import build_program  # SciPy and HiGHS are slow to load
    from oracle.lp.highs import run_highs

    stage, tree, water, _ = scaled(task.system, task.tree, soft=True)
    earliness = np.arange(tree.stages, 0, -1)[:, None]
    unpaid = dataclasses.replace(stage, gain=np.sign(stage.gain) * earliness, per_price=0 * stage.per_price)
    program = build_program(unpaid, dataclasses.replace(tree, probability=np.maximum(tree.probability, 1e-9)))
    cells = (program.variables @ run_highs(program.lp).columns).reshape(tree.nodes, -1)
    policy = TreePolicy.following(cells[: tree.inner, : stage.flows] * water, tree)
    return first_violation(replay(task.information.course, policy))


def first_violation(played: Replay) -> InfeasibleError:
    information = played.course.information
    tree = played.course.tree
    volume = played.volume[: tree.inner]
    excess = volume - np.clip(volume, 0, information.system.capacity)
    node = int(played.violated.argmax() if played.violated.any() else np.abs(excess).max(axis=1).argmax())
    reservoir = int(np.abs(excess[node]).argmax())
    name = information.system.reservoirs[reservoir]
    amount = excess[node, reservoir]
    event = f"floods by {amount:.4g}" if amount > 0 else f"runs dry by {-amount:.4g}"
    return InfeasibleError(
        f"{information.name} is infeasible: under the plan that comes closest, reservoir "
        f"{name!r} {event} at time {tree.stage_of[node] + 1} {_scenario(played, node)}. "
        "Raise the capacity or max_flow, or use 'rules: physical', which allows spill and shortfall"
    )


def _scenario(played: Replay, node: int) -> str:
    course = played.course
    information = played.course.information
    if isinstance(information, ScenarioInformation):
        return f"in scenario {information.numbers[information.example[node]]} (counting from 0)"
    assert isinstance(information, ChainInformation)
    states = []
    while node >= 0:
        likeliest = information.chances(course.belief[[node]]).argmax()
        states.append(int(information.members[course.look[node], likeliest]))
        node = course.tree.parent[node]
    return f"in the scenario with the prices and inflows of states {states[::-1]} (counting from 0)"
