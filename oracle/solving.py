"""Solve a task: run a solver, certify its multipliers, and replay its policy."""

import contextlib
from collections.abc import Callable

import numpy as np

from hydrogym.compiled import clock
from hydrogym.errors import HydrogymError, suggestion, warn
from hydrogym.loading import TaskLike, load
from hydrogym.replay import replay
from hydrogym.system import System
from hydrogym.task import Task
from hydrogym.tree import Tree
from oracle.certificate import certify_plan
from oracle.dual import solve_dual
from oracle.infeasibility import explain_infeasibility
from oracle.plan import InfeasibleError, Plan, SolverError
from oracle.primal import solve_primal
from oracle.solution import Solution, TreePolicy, relative_gap
from oracle.tree_solver import solve_along_tree

TREE_SOLVERS: dict[str, Callable[[System, Tree], Plan]] = {
    "highs": solve_primal,
    "highs-dual": solve_dual,
    "tree": solve_along_tree,
}
SOLVERS = ("auto", *TREE_SOLVERS)


# Nodes x reservoirs below which HiGHS is done before a compiled kernel would be loaded.
_SMALL = 5000
_CLOSED = 1e-7


def solve(task: TaskLike, solver: str = "auto") -> Solution:
    """Find the optimal policy and a certified upper bound."""
    task, began = load(task), clock()
    if solver not in SOLVERS:
        raise HydrogymError(f"there is no solver {solver!r}; {suggestion(solver, SOLVERS)}")
    if solver == "auto":
        return _automatic(task, began)
    try:
        return _on_tree(task, solver, began)[0]
    except SolverError as error:
        if solver == "tree" and task.system.paper_rules:
            _on_tree(task, "highs", began)  # the cause may be that the task is infeasible, which this reports
        raise SolverError(f"{task.name}: {error}. The solver 'auto' falls back on another") from None


def plan_on(system: System, tree: Tree, soft: bool = False) -> Plan:
    """Solve the LP on any tree. With `soft`, a level that paper rules forbid is allowed at a high cost."""
    if tree.inflow.size >= _SMALL:
        with contextlib.suppress(SolverError):
            return solve_along_tree(system, tree, soft)
    return solve_primal(system, tree, soft)


def _automatic(task: Task, began: float) -> Solution:
    if task.tree.inflow.size < _SMALL:
        return _on_tree(task, "highs", began)[0]
    try:
        solution, objective = _on_tree(task, "tree", began)
        # Negative inflows can leave the LP looser than the simulator, and no other solver would mend that.
        reached = objective if task.tree.inflow.min() < 0 and not task.system.paper_rules else solution.value
        gap = relative_gap(task, solution.upper_bound, reached)
        if gap is not None and gap <= _CLOSED and not solution.violation_probability:
            return solution
        reason = "the certificate of the solver 'tree' did not close"
    except SolverError as error:
        reason = str(error)
    warn(f"{task.name}: falling back on HiGHS, because {reason}")
    return _on_tree(task, "highs", began)[0]


def _on_tree(task: Task, solver: str, began: float) -> tuple[Solution, float]:
    """The solution, and the solver's own objective."""
    tree = task.tree
    try:
        plan = TREE_SOLVERS[solver](task.system, tree)
    except InfeasibleError:
        raise explain_infeasibility(task) from None
    bound, multipliers, water_values = certify_plan(task.system, tree, plan)
    seconds = clock() - began
    flow = plan.flow if tree.shared_decision is None else plan.flow[np.unique(tree.decision, return_index=True)[1]]
    played = replay(task.information.course, policy := TreePolicy(flow))
    solution = Solution(
        task=task,
        value=played.value,
        stderr=0.0,
        upper_bound=bound,
        violation_probability=played.violation_probability,
        policy=policy,
        water_values=water_values,
        multipliers=multipliers,
        solver=solver,
        nodes=tree.nodes,
        seconds=seconds,
    )
    return solution, plan.objective
