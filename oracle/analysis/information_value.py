"""The price of not knowing: the optimum under partial information, full information and perfect foresight."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hydrogym.information.base import Course, FiniteInformation
from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation
from hydrogym.model.factors import FactorModel, joined
from hydrogym.model.process import MarkovChain, Scenarios
from hydrogym.model.tree import separate_paths
from hydrogym.simulation.replay import Replay, replay
from hydrogym.support import limits
from hydrogym.support.arrays import Array, estimate
from hydrogym.support.errors import warn
from hydrogym.support.randomness import stream
from hydrogym.task.loading import TaskLike, load
from hydrogym.task.task import Task, require_no_risk
from oracle.cache import solve_once
from oracle.head.planning import plan_and_bound
from oracle.solution import Solution, TreePolicy
from oracle.tree.interior_point import GAP_WANTED

FORESIGHT_PATHS = 2000
_IN_A_MARKET = (512, 1e-6)  # paths and each plan's gap. Offers that nearly tie keep a long plan's certificate open


@dataclass(frozen=True)
class Optimum:
    """What the best policy found earns. `upper_bound` is None where only an estimate exists."""

    value: float
    stderr: float
    upper_bound: float | None
    upper_bound_confidence: float | None = None  # where the bound is statistical, as in `Solution`
    upper_bound_stderr: float = 0.0


@dataclass(frozen=True)
class InformationValue:
    """The optimum at three levels of information."""

    partial: Optimum  # the task as it stands
    full: Optimum  # no delays, and every signal and state in view
    perfect_foresight: Optimum  # the whole future known from the start


def value_of_information(task: TaskLike, *, solution: Solution | None = None) -> InformationValue:
    """Solve a task as it stands, with full information, and with perfect foresight.

    Args:
        task: a `Task`, or whatever `hydrogym.load` takes.
        solution: the task's solution, to save solving it again.

    Returns:
        The three optima. On a long chain the last is an estimate.

    Raises:
        InfeasibleError: if no policy can keep to paper rules.
    """
    task = load(task)
    return three_optima(task, solution or solve_once(task), solve_once)


def three_optima(task: Task, partial: Solution, solve: Callable[[Task], Solution]) -> InformationValue:
    require_no_risk(task, "the value of information")
    information = task.information
    if isinstance(information, FactorInformation):
        hides = any(update.unknown.size for update in information.updates[:-1])
    elif isinstance(information, ChainInformation):
        hides = information.members.shape[1] > 1
    else:
        hides = bool(task.price_delay or task.inflow_delay or set(task.process.signals) - set(task.sees))
    full = solve(fully_informed(task)) if hides else partial
    for note in () if full is partial else full.notes:
        warn(f"with full information, {note}")
    optima = [
        Optimum(s.value, s.stderr, s.upper_bound, s.upper_bound_confidence, s.upper_bound_stderr)
        for s in (partial, full)
    ]
    return InformationValue(optima[0], optima[1], perfect_foresight(partial))


def fully_informed(task: Task) -> Task:
    process = task.process
    demands = sorted(set(task.system.market.signals)) if task.system.market else []
    if isinstance(process, MarkovChain):
        index = np.repeat(np.arange(len(process.start), dtype=float)[:, None], task.stages, axis=1)
        signals = {"state" + "'" * ("state" in demands): index} | {name: process.signals[name] for name in demands}
        process = dataclasses.replace(process, signals=signals)
    if isinstance(process, FactorModel):
        names = tuple(f"factor {n}" for n in range(len(process.start_mean)))
        kept = process.signal_values.columns([process.signal_names.index(name) for name in demands])
        names = tuple(name + "'" * (name in demands) for name in names)
        process = dataclasses.replace(
            process, signal_names=(*names, *demands), signal_values=joined(process.itself, kept)
        )
    return dataclasses.replace(task, process=process, price_delay=0, inflow_delay=0, sees=tuple(process.signals))


def with_foresight(course: Course, gap: float = GAP_WANTED) -> tuple[Replay, float]:
    """The best play on separate paths for a manager who knows which one it is, and the bound on it."""
    system = course.information.system
    tree = dataclasses.replace(course.tree, price=course.tree.price if course.paid_price is None else course.paid_price)
    plan = plan_and_bound(system, tree, gap)
    played = replay(dataclasses.replace(course, tree=tree, paid_price=None, seen=None), TreePolicy(plan.flow))
    return played, plan.upper_bound


def foresight_bounds(course: Course) -> Array:
    """(paths,): on separate paths at known prices, a certified bound on each."""
    system = course.information.system
    tree = course.tree
    bounds = []
    for path in range(tree.roots):
        alone = separate_paths(
            tree.inflow[path :: tree.roots, None],
            tree.price[path :: tree.roots, None],
            tree.terminal_value[[path]],
            tree.initial[path],
        )
        bounds.append(plan_and_bound(system, alone).upper_bound)
    return np.array(bounds)


def perfect_foresight(solution: Solution) -> Optimum:
    task = solution.task
    information = task.information
    system = task.system
    process = task.information.process
    most = limits.UNROLLED // (task.stages * system.width)
    if information.tree_exceeds(most):
        count, gap = _IN_A_MARKET if system.market else (FORESIGHT_PATHS, GAP_WANTED)
        course = information.draw(min(count, max(most, 2)), stream("foresight"))
        returns = with_foresight(course, gap)[0].path_returns()
        if not solution.violation_probability:  # the gain over the oracle on the same paths is far less noisy
            returns += solution.value - replay(course, solution.policy).paid_returns()
        mean, stderr = estimate(returns)
        return Optimum(mean, float(np.hypot(stderr, solution.stderr)), None)
    assert isinstance(information, FiniteInformation)
    if isinstance(process, Scenarios):
        chance = process.probability
        price = process.price.swapaxes(0, 1)
        inflow = information.inflow.swapaxes(0, 1)
        demand = information.demand.swapaxes(0, 1)
    else:
        tree = task.tree
        nodes = [np.arange(tree.inner, tree.nodes)]
        while len(nodes) < tree.stages:
            nodes.insert(0, tree.parent[nodes[0]])
        chance = tree.probability[tree.inner :]
        inflow = tree.inflow[np.array(nodes)]
        price = information.view["price"][information.course.look[np.array(nodes)], 0]
        demand = tree.demands[np.array(nodes)]
    paths = separate_paths(
        inflow,
        price[:-1] if system.spot else price[1:],
        system.terminal_value(price[-1]),
        system.state.initial,
        demand[:-1],
    )
    paths = dataclasses.replace(paths, probability=np.tile(chance, task.stages))
    unused = np.zeros((paths.nodes, 1), dtype=int)
    played, bound = with_foresight(Course(information, paths, unused[:, 0], unused))
    return Optimum(played.value, 0.0, bound)
