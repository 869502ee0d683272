"""Solve a task with a `risk`: choose a solver that can bound its measure, and run it."""

import dataclasses

from hydrogym.information.chain import ChainInformation
from hydrogym.model.factors import FactorModel
from hydrogym.simulation.replay import replay
from hydrogym.support.compiled import clock
from hydrogym.task.task import Task
from oracle.fines.capping import ON_TREES, needs_caps
from oracle.infeasibility import explain_infeasibility
from oracle.lp.certificate import certify_plan
from oracle.lp.general import by_the_primal, cautiously
from oracle.lp.multipliers import named_multipliers
from oracle.lp.plan import InfeasibleError, SolverError
from oracle.lp.reweighting import reweighted
from oracle.refinement import refine
from oracle.replanning import Replanning, system_to_plan_on, tree_to_plan_on
from oracle.risk.search import search_for, why_not_on_a_chain
from oracle.solution import WIDE, Effort, Solution, TreePolicy

_QUICK_CELLS = 20_000  # nodes x entries of the state, above which a chain is better not unrolled
_CLOSED = 1e-6


def solver_for_risk(task: Task, solver: str) -> str:
    if isinstance(task.process, FactorModel):
        raise SolverError(f"{task.name}: no solver bounds a measure of risk on a 'factors' process. Use a chain")
    if solver in ("tree", "continuous"):
        raise SolverError(f"{task.name}: the solver {solver!r} does not cover risk. Use 'highs' or 'markov'")
    if solver not in ("auto", "markov"):
        return solver
    information = task.information
    cause = why_not_on_a_chain(task) if isinstance(information, ChainInformation) else "needs a 'markov' process"
    is_quick = not information.tree_exceeds(_QUICK_CELLS // len(task.system.state))
    if solver == "auto" and (is_quick or (cause and task.unrolls)):
        return "highs"
    if cause:
        too_long = "" if task.unrolls else ". The task is too long for a tree"
        raise SolverError(f"{task.name}: under risk the solver 'markov' {cause}{too_long}")
    return "markov"


def solve_under_risk(task: Task, solver: str, effort: Effort) -> Solution:
    if solver == "markov":
        return refine(search_for(task, effort, clock()))
    try:
        solution = _on_the_tree(task, solver)
    except InfeasibleError:
        if task.system.paper_rules:
            raise explain_infeasibility(task) from None
        raise SolverError(
            f"{task.name}: the solver {solver!r} failed, since the figures span too wide a range"
        ) from None
    return dataclasses.replace(solution, notes=_on_the_gap(solution))


def _on_the_tree(task: Task, solver: str) -> Solution:
    """One LP gives the plan and the worst-case chances. A second, under those chances, gives the multipliers."""
    began = clock()
    system = system_to_plan_on(task)
    course = task.information.course
    flow, density = cautiously(system, tree_to_plan_on(task), by_dual=solver == "highs-dual")
    worst_case = reweighted(course, density)
    certified = certify_plan(system, worst_case, by_the_primal(system, worst_case))
    multipliers = dataclasses.replace(named_multipliers(certified, system, worst_case), density=density)
    seconds = clock() - began
    played = replay(course, TreePolicy(flow))
    return Solution(
        task=task,
        value=played.measure,
        stderr=0.0,
        upper_bound=certified.upper_bound,
        violation_probability=played.violation_probability,
        policy=Replanning(task, flow),
        water_values=certified.water_values,
        multipliers=multipliers,
        solver=solver,
        nodes=course.tree.nodes,
        seconds=seconds,
        _mean=(played.value, 0.0),
    )


def _on_the_gap(solution: Solution) -> tuple[str, ...]:
    task = solution.task
    if solution.gap is not None and abs(solution.gap) <= _CLOSED:
        return ()
    if task.system.head:
        return ("under risk, both the plan and the bound are those of head's envelope, and the optimum lies between",)
    cause = "the figures span too many orders of magnitude"
    if needs_caps(task, ON_TREES):
        cause = "under risk a large fine is capped for the plan and the bound, and counts in full in the value"
    elif task.information.dries:
        cause = "with negative inflows the LP can buy water that the simulator does not give"
    return (f"{WIDE}, from a value of {solution.value:.8g} to a bound of {solution.upper_bound:.8g}: {cause}",)
