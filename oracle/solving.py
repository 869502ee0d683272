"""Solve a task: run a solver, certify its multipliers, and replay its policy."""

import dataclasses
from collections.abc import Callable

from hydrogym.information.chain import ChainInformation
from hydrogym.model.factors import FactorModel
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.simulation.replay import replay
from hydrogym.support.compiled import clock
from hydrogym.support.errors import HydrogymError, suggestion, warn
from hydrogym.support.progress import Progress, silent
from hydrogym.support.threads import one_blas_thread
from hydrogym.task.loading import TaskLike, load
from hydrogym.task.task import Task
from oracle.head.planning import Planned, plan_and_bound
from oracle.infeasibility import explain_infeasibility
from oracle.lp.certificate import certify_plan
from oracle.lp.general import by_the_dual, by_the_primal
from oracle.lp.multipliers import named_multipliers
from oracle.lp.plan import InfeasibleError, Plan, SolverError
from oracle.markov.search import ChainSearch
from oracle.refinement import refine
from oracle.solution import FROM_HEAD, Effort, Solution, TreePolicy, relative_gap
from oracle.tree.solver import SMALL, solve_along_tree

TREE_SOLVERS: dict[str, Callable[[System, Tree], Plan]] = {
    "highs": by_the_primal,
    "highs-dual": by_the_dual,
    "tree": solve_along_tree,
}
SOLVERS = ("auto", *TREE_SOLVERS, "markov", "continuous")


_SPAN = "the task's figures span too many orders of magnitude; use smaller ones for what is meant as no limit"
_CLOSED, _WIDE, _WIDE_WITH_HEAD = 1e-7, 1e-6, 1e-4
_NODES_WITH_HEAD = 3000


def solve(
    task: TaskLike,
    solver: str = "auto",
    *,
    target_gap: float | None = None,
    time_limit: float = 100,
    resolution: int | None = None,
    progress: Progress = silent,
) -> Solution:
    """Find the optimal policy and an upper bound, which is certified or, on factors, statistical.

    The keywords apply to the solvers "markov" and "continuous". A KeyboardInterrupt ends these with the best result
    so far.

    Args:
        task: a `Task`, or whatever `hydrogym.load` takes.
        solver: "highs", "highs-dual", "tree", "markov", "continuous", or "auto", which picks "markov" where the tree
            would be too large and "continuous" on factors.
        target_gap: stop when the gap is below this fraction. By default 0.1%, or 0.3% for coupled reservoirs, each with
            95% confidence. On factors 0.3% and 1%.
        time_limit: stop after this many seconds.
        resolution: for "markov", n fixes the grids at n intervals of belief and 16 n of level, or 64 n with head. For
            "continuous" it fixes the number of rounds, up to 5. By default both refine as needed.
        progress: called with the share of the work that is done, and a line about where it stands.

    Returns:
        The `Solution`. Read its `notes`.

    Raises:
        InfeasibleError: if no policy can keep to paper rules.
        SolverError: if the solver does not cover the task, or fails on it.
        HydrogymError: if an argument is out of range.
    """
    if solver not in SOLVERS:
        raise HydrogymError(f"there is no solver {solver!r}; {suggestion(solver, SOLVERS)}")
    if not time_limit > 0 or not (target_gap or 0) >= 0 or not 1 <= (1 if resolution is None else resolution) <= 1000:
        raise HydrogymError("time_limit must be positive, target_gap a fraction from 0 up, and resolution 1 to 1000")
    return _solve(load(task), solver, Effort(target_gap, time_limit, resolution, progress, interruptible=True))


def solve_fully(
    task: Task,
    solver: str = "auto",
    time_limit: float = 100,
    progress: Progress = silent,
    target_gap: float | None = None,
) -> Solution:
    """`solve` as a step in other work, which an interrupt must end rather than leave with a half-made bound."""
    return _solve(task, solver, Effort(target_gap, time_limit, None, progress, interruptible=False))


def _solve(task: Task, solver: str, effort: Effort) -> Solution:
    began = clock()
    if isinstance(task.process, FactorModel):
        if solver not in ("auto", "continuous"):
            raise SolverError(f"{task.name}: a 'factors' process needs the solver 'continuous', not {solver!r}")
        from oracle.continuous.search import FactorSearch  # SciPy's linear algebra is slow to load

        with one_blas_thread():  # the work is shared among threads already
            return refine(FactorSearch(task, effort, began))
    if solver == "continuous":
        raise SolverError(f"{task.name}: the solver 'continuous' needs a 'factors' process")
    if solver == "markov" or (solver == "auto" and _suits_a_chain(task)):
        solution = refine(ChainSearch(task, effort, began))
        if solution.violation_probability and task.unrolls:
            _automatic(task, began)  # the cause may be that the task is infeasible, which this reports
        return solution
    if solver == "auto":
        return _automatic(task, began)
    try:
        return _on_tree(task, solver, began)[0]
    except SolverError as error:
        if solver == "tree" and task.system.paper_rules:
            _on_tree(task, "highs", began)  # the cause may be that the task is infeasible, which this reports
        raise SolverError(f"{task.name}: {error}. The solver 'auto' falls back on another") from None


def _suits_a_chain(task: Task) -> bool:
    """With head, a tree takes a programme or several LPs for each node."""
    if task.system.head and isinstance(task.information, ChainInformation):
        return task.information.tree_exceeds(_NODES_WITH_HEAD)
    return not task.unrolls


def _automatic(task: Task, began: float) -> Solution:
    if task.tree.inflow.size < SMALL:
        return _on_tree(task, "highs", began)[0]
    try:
        solution, objective = _on_tree(task, "tree", began)
        # Head and negative inflows can leave the LP looser than the simulator, and no other solver would mend that.
        relaxed = task.system.head or (task.tree.inflow.min() < 0 and not task.system.paper_rules)
        reached = objective if relaxed else solution.value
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
        if not task.system.paper_rules:  # which are always feasible
            raise SolverError(f"the solver {solver!r} failed, because {_SPAN}") from None
        raise explain_infeasibility(task) from None
    certified = certify_plan(task.system, tree, plan)
    multipliers = named_multipliers(certified, task.system, tree)
    planned = Planned(plan.flow, certified.upper_bound, certified.water_values)
    if task.system.head:
        with_head = plan_and_bound(task.system, tree)
        planned = with_head._replace(upper_bound=min(with_head.upper_bound, certified.upper_bound))
    seconds = clock() - began
    played = replay(task.information.course, policy := TreePolicy.following(planned.flow, tree))
    solution = Solution(
        task=task,
        value=played.value,
        stderr=0.0,
        upper_bound=planned.upper_bound,
        violation_probability=played.violation_probability,
        policy=policy,
        water_values=planned.water_values,
        multipliers=multipliers,
        solver=solver,
        nodes=tree.nodes,
        seconds=seconds,
        notes=tuple(task.cautions()),
    )
    return dataclasses.replace(solution, notes=(*solution.notes, *_gap_notes(solution))), plan.objective


def _gap_notes(solution: Solution) -> list[str]:
    """On a tree the gap should close, so one that does not is never passed over."""
    task, gap = solution.task, solution.gap
    if solution.violation_probability:
        return [f"the policy breaks a limit by rounding, so it has no gap: {_SPAN}"]
    if gap is not None and abs(gap) <= _WIDE:
        return []
    if task.system.head:
        return [] if gap is not None and gap <= _WIDE_WITH_HEAD else [FROM_HEAD]
    bought = task.tree.inflow.min() < 0 and not task.system.paper_rules
    cause = "with negative inflows the LP can buy water that the simulator does not give" if bought else _SPAN
    return [f"the gap is wide, from a value of {solution.value:.8g} to a bound of {solution.upper_bound:.8g}: {cause}"]
