"""Solve a task: run a solver, certify its multipliers, and replay its policy."""

import dataclasses
import functools
import math
from collections.abc import Callable

from hydrogym.information.chain import ChainInformation
from hydrogym.model.factors import FactorModel
from hydrogym.model.process import Scenarios
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.simulation.replay import replay
from hydrogym.support.compiled import clock
from hydrogym.support.errors import HydrogymError, suggestion, warn
from hydrogym.support.progress import Progress, silent
from hydrogym.support.threads import one_blas_thread
from hydrogym.task.cautions import on_state_with_factors
from hydrogym.task.loading import TaskLike, load
from hydrogym.task.task import Task
from oracle.fines.capping import ON_CHAINS, ON_FACTORS, ON_TREES, Capping, Solved, needs_caps
from oracle.forgetting import on_forgetting
from oracle.head.planning import WITH_HEAD
from oracle.infeasibility import explain_infeasibility
from oracle.lp.certificate import certify_plan
from oracle.lp.general import by_the_dual, by_the_primal
from oracle.lp.multipliers import named_multipliers
from oracle.lp.plan import InfeasibleError, Plan, SolverError
from oracle.markov.search import ChainSearch
from oracle.refinement import Search, refine
from oracle.replanning import Replanning
from oracle.risk.solving import solve_under_risk, solver_for_risk
from oracle.solution import WIDE, Effort, Solution, TreePolicy, passes, relative_gap
from oracle.tree.method import LINEAR, Planned, TreeMethod
from oracle.tree.solver import SMALL, bytes_for_a_node, solve_along_tree

TREE_SOLVERS: dict[str, Callable[[System, Tree], Plan]] = {
    "highs": by_the_primal,
    "highs-dual": by_the_dual,
    "tree": solve_along_tree,
}
SOLVERS = ("auto", *TREE_SOLVERS, "markov", "continuous")
_TREE_METHODS = (WITH_HEAD, LINEAR)  # a system gets the first that covers it

_SPAN = "the task's figures span too many orders of magnitude; use smaller ones for what is meant as no limit"
_BOUGHT = "with negative inflows the LP can buy water that the simulator does not give"
_CLOSED = 1e-7
_GRACE = 6.0  # seconds, so that a small task gets its first round under any time limit
_TREE_BYTES = 2 * 10**9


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
        time_limit: stop after this many seconds. A first result may take twice as long, and some seconds more.
        resolution: for "markov", n fixes the grids at n intervals of belief and 16 n of level, or 64 n with head. For
            "continuous" it fixes the number of rounds, up to 5. By default both refine as needed.
        progress: called with the share of the work that is done, and a line about where it stands.

    Returns:
        The `Solution`. Read its `notes`.

    Raises:
        InfeasibleError: if no policy can keep to paper rules.
        SolverError: if the solver does not cover the task, fails on it, or can have no result in time.
        HydrogymError: if an argument is out of range.
    """
    if solver not in SOLVERS:
        raise HydrogymError(f"there is no solver {solver!r}; {suggestion(solver, SOLVERS)}")
    if not time_limit > 0 or not (target_gap or 0) >= 0 or not 1 <= (1 if resolution is None else resolution) <= 1000:
        raise HydrogymError("time_limit must be positive, target_gap a fraction from 0 up, and resolution 1 to 1000")
    task = load(task)
    deadline = clock() + 2 * time_limit + _GRACE
    return _solve(task, solver, Effort(target_gap, time_limit, resolution, progress, True, deadline=deadline))


def solve_fully(
    task: Task,
    solver: str = "auto",
    time_limit: float = 100,
    progress: Progress = silent,
    target_gap: float | None = None,
    most_paths: float = math.inf,
) -> Solution:
    """`solve` as a step in other work, which an interrupt must end rather than leave with a half-made bound."""
    return _solve(
        task, solver, Effort(target_gap, time_limit, None, progress, interruptible=False, most_paths=most_paths)
    )


def solver_for_any_level(task: Task) -> str:
    """On a chain or on factors, the one that gives a value function. A plan on a tree knows only its own levels."""
    return "continuous" if isinstance(task.process, FactorModel) else "markov"


def _solve(task: Task, solver: str, effort: Effort) -> Solution:
    solver = _chosen(task, solver)
    if task.system.risk:
        solution = solve_under_risk(task, solver, effort)
        return dataclasses.replace(solution, notes=(*_faults(solution), *solution.notes, *task.cautions()))
    caps = {"continuous": ON_FACTORS, "markov": ON_CHAINS}.get(solver, ON_TREES)
    if needs_caps(task, caps):
        solution = Capping(task, effort, caps, functools.partial(_solve_as_it_is, solver)).run()
    else:
        solution = _solve_as_it_is(solver, task, effort).solution
    return dataclasses.replace(solution, notes=(*_faults(solution), *solution.notes, *task.cautions()))


def _chosen(task: Task, solver: str) -> str:
    """Only on a tree does "auto" stay, since it may try more than one solver there."""
    if task.system.risk:
        return solver_for_risk(task, solver)
    if isinstance(task.process, FactorModel):
        if solver not in ("auto", "continuous"):
            raise SolverError(f"{task.name}: a 'factors' process needs the solver 'continuous', not {solver!r}")
        for cause in on_state_with_factors(task.system.state):
            raise SolverError(f"{task.name}: {cause}")
        return "continuous"
    if solver == "continuous":
        raise SolverError(f"{task.name}: the solver 'continuous' needs a 'factors' process")
    return "markov" if solver == "auto" and _suits_a_chain(task) else solver


def _solve_as_it_is(solver: str, task: Task, effort: Effort) -> Solved:
    began = clock()
    search: Search
    if solver == "continuous":
        from oracle.continuous.search import FactorSearch  # SciPy's linear algebra is slow to load

        with one_blas_thread():  # the work is shared among threads already
            search = FactorSearch(task, effort, began)
            return Solved(refine(search), search.target)
    if solver == "markov":
        search = ChainSearch(task, effort, began)
        solution = refine(search)
        if solution.violation_probability and task.unrolls:
            _automatic(task, began)  # the cause may be that the task is infeasible, which this reports
        return Solved(solution, search.target)
    solution = _automatic(task, began) if solver == "auto" else _by_name(task, solver, began)
    return Solved(solution, _tree_method(task).wide_gap)


def is_relaxed_on_its_tree(task: Task) -> bool:
    """Whether its LP may allow more than the simulator does."""
    return bool(_tree_method(task).relaxation) or _can_buy_water(task)


def bound_on(task: Task, stage: int, rest: Tree) -> float:
    """For `rest`, which is what is left of the task's tree from some state at `stage`."""
    system = task.system.onward(stage)
    plan = by_the_primal(system, rest)
    certified = certify_plan(system, rest, plan)
    by_the_lp = Planned(plan.flow, certified.upper_bound, certified.water_values)
    return _tree_method(task).improve(system, rest, by_the_lp).upper_bound


def _tree_method(task: Task) -> TreeMethod:
    return next(method for method in _TREE_METHODS if method.covers(task.system))


def _faults(solution: Solution) -> list[str]:
    if solution.violation_probability or not passes(
        solution.task, solution.upper_bound, solution.value, solution.stderr
    ):
        return []
    return [
        f"fault: the bound of {solution.upper_bound:.8g} lies below its own policy's value of {solution.value:.8g}, "
        "so do not rely on either"
    ]


def _suits_a_chain(task: Task) -> bool:
    system = task.system
    information = task.information
    if not isinstance(information, ChainInformation):
        return False
    most_nodes = min(_tree_method(task).most_nodes, _TREE_BYTES // bytes_for_a_node(system))
    return not task.unrolls or information.tree_exceeds(most_nodes)


def _by_name(task: Task, solver: str, began: float) -> Solution:
    try:
        return _on_tree(task, solver, began)[0]
    except SolverError as error:
        if solver == "tree" and task.system.paper_rules:
            _on_tree(task, "highs", began)  # the cause may be that the task is infeasible, which this reports
        raise SolverError(f"{task.name}: {error}. The solver 'auto' falls back on another") from None


def _automatic(task: Task, began: float) -> Solution:
    if task.tree.inflow.size < SMALL:
        return _on_tree(task, "highs", began)[0]
    try:
        solution, objective = _on_tree(task, "tree", began)
        # Where the LP is looser than the simulator, no other solver would mend that.
        reached = objective if is_relaxed_on_its_tree(task) else solution.value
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
    by_the_lp = Planned(plan.flow, certified.upper_bound, certified.water_values)
    planned = _tree_method(task).improve(task.system, tree, by_the_lp)
    seconds = clock() - began
    followed = TreePolicy.following(planned.flow, tree)
    played = replay(task.information.course, followed)
    solution = Solution(
        task=task,
        value=played.value,
        stderr=0.0,
        upper_bound=planned.upper_bound,
        violation_probability=played.violation_probability,
        policy=Replanning(task, followed.flow),
        water_values=planned.water_values,
        multipliers=multipliers,
        solver=solver,
        nodes=tree.nodes,
        seconds=seconds,
    )
    forgetting = on_forgetting(played) if isinstance(task.process, Scenarios) else ()
    return dataclasses.replace(solution, notes=(*_gap_notes(solution), *forgetting)), plan.objective


def _can_buy_water(task: Task) -> bool:
    return bool(task.tree.dries.any()) and not task.system.paper_rules


def _gap_notes(solution: Solution) -> list[str]:
    """On a tree the gap should close, so one that does not is never passed over."""
    task = solution.task
    gap = solution.gap
    if solution.violation_probability:
        return [f"the policy breaks a limit by rounding, so it has no gap: {_SPAN}"]
    method = _tree_method(task)
    if gap is not None and abs(gap) <= method.wide_gap:
        return []
    if method.relaxation:
        return [method.relaxation]
    cause = _BOUGHT if _can_buy_water(task) else _SPAN
    return [f"{WIDE}, from a value of {solution.value:.8g} to a bound of {solution.upper_bound:.8g}: {cause}"]
