"""Solve a task: run a solver, certify its multipliers, and replay its policy."""

import time
from collections.abc import Callable

import numpy as np

from hydrogym.compiled import startup_seconds
from hydrogym.errors import HydrogymError, suggestion
from hydrogym.loading import TaskLike, load
from hydrogym.replay import replay
from hydrogym.system import System
from hydrogym.task import Task
from hydrogym.tree import Tree
from oracle.certificate import certify_plan
from oracle.dual import solve_dual
from oracle.infeasibility import explain_infeasibility
from oracle.plan import InfeasibleError, Plan
from oracle.primal import solve_primal
from oracle.solution import Solution, TreePolicy

TREE_SOLVERS: dict[str, Callable[[System, Tree], Plan]] = {"highs": solve_primal, "highs-dual": solve_dual}
SOLVERS = ("auto", *TREE_SOLVERS)


def solve(task: TaskLike, solver: str = "auto") -> Solution:
    """Find the optimal policy and a certified upper bound."""
    task = load(task)
    if solver not in SOLVERS:
        raise HydrogymError(f"there is no solver {solver!r}; {suggestion(solver, SOLVERS)}")
    return _on_tree(task, "highs" if solver == "auto" else solver)


def plan_on(system: System, tree: Tree, soft: bool = False) -> Plan:
    """Solve the LP on any tree."""
    return solve_primal(system, tree, soft)


def clock() -> float:
    """Seconds, on a clock that stands still while kernels are compiled or loaded."""
    return time.perf_counter() - startup_seconds()


def _on_tree(task: Task, solver: str) -> Solution:
    began = clock()
    tree = task.tree
    try:
        plan = TREE_SOLVERS[solver](task.system, tree)
    except InfeasibleError:
        raise explain_infeasibility(task) from None
    bound, multipliers, water_values = certify_plan(task.system, tree, plan)
    seconds = clock() - began
    flow = plan.flow if tree.shared_decision is None else plan.flow[np.unique(tree.decision, return_index=True)[1]]
    played = replay(task.information.course, policy := TreePolicy(flow))
    return Solution(
        *(task, played.value, 0.0, bound, played.violation_probability, policy, water_values, multipliers),
        *(solver, tree.nodes, seconds),
    )
