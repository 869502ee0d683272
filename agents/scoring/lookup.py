"""Find the policy that a user means."""

import functools
import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.baselines import heuristics
from agents.baselines.mpc import PlanAgain
from agents.generalist.playing import Generalist, GeneralistPolicy
from agents.learners.runs import Run, RunPolicy, load_generalist
from agents.learners.settings import GENERALIST
from agents.playing.adapters import ForeignModelPolicy, FunctionPolicy
from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, suggestion
from hydrogym.support.randomness import seed_global_generators
from hydrogym.task.loading import TaskLike, load
from hydrogym.task.task import Task
from oracle.cache import solve_once
from oracle.policy import OraclePolicy
from oracle.solution import Solution

_BASELINES: dict[str, Callable[[Task], Policy]] = {
    "hold": heuristics.hold,
    "max": heuristics.full_power,
    "even": heuristics.even,
    "threshold": heuristics.tuned_threshold,
    "mpc": PlanAgain,
}
BUILT_IN = ("random", *_BASELINES, "oracle")  # which play every task
NAMED = (*BUILT_IN, GENERALIST)
_imported: set[str] = set()  # the modules that were loaded only for an agent


def make_policy(
    task: TaskLike, agent: Any, *, solution: Solution | None = None, seed: int = 0, observation: str | None = None
) -> Policy:
    """Find the policy that an agent stands for on a task.

    Args:
        task: a `Task`, or whatever `hydrogym.load` takes.
        agent: a built-in name, a run folder, "module:attribute", a `Policy`, a `Policy` subclass that takes the task,
            a model with a `predict` for a batch, or a function from one observation to one action.
        solution: saves solving the task for "oracle".
        seed: fixes the draws of "random". For "module:attribute" it seeds the global generators of Python, NumPy and
            torch, and is passed to a function or a `Policy` subclass that has a parameter `seed`.
        observation: what a function, or a model without an `observation_space`, is shown: "belief" or "raw".

    Returns:
        A `hydrogym.Policy`.

    Raises:
        HydrogymError: if the agent cannot be found or does not fit the task.
    """
    task = load(task)
    if isinstance(agent, str | os.PathLike):
        name = os.fspath(agent)
        if isinstance(agent, str) and name in BUILT_IN:
            if name == "oracle":
                return (solution or solve_once(task)).policy
            return heuristics.Random(task, seed) if name == "random" else _BASELINES[name](task)
        if means_the_shipped_one(agent):
            return GeneralistPolicy(load_generalist(), task)
        if os.path.isdir(name):
            return Run.open(name).policy(task)
        if ":" not in name:
            raise HydrogymError(
                f"the agent {name!r} is not a built-in name, a run folder or module:attribute; "
                + suggestion(name, NAMED)
            )
        return _Imported(name, lambda: make_policy(task, seeded_agent(name, task, seed), observation=observation))
    if isinstance(agent, Run):
        return agent.policy(task)
    if isinstance(agent, Generalist):
        return GeneralistPolicy(agent, task)
    if isinstance(agent, type) and issubclass(agent, Policy):
        return agent() if agent.__init__ is object.__init__ else agent(task)  # type: ignore[call-arg]
    if isinstance(agent, Policy):
        return agent
    if hasattr(agent, "predict"):
        return ForeignModelPolicy(task, agent, observation)
    if callable(agent):
        return FunctionPolicy(task, agent, observation or "belief")
    raise HydrogymError(f"an agent must be a Policy, have predict, or be a function, but is a {type(agent).__name__}")


def means_the_shipped_one(agent: Any) -> bool:
    """A run folder that is called `generalist` comes first, since earlier releases took that name for one."""
    return isinstance(agent, str) and agent == GENERALIST and not Path(agent, "run.json").exists()


def notes_on(policy: Policy, task: Task) -> list[str]:
    """Where a policy was made for other figures than the task's, or its actions look wrong. Each was a warning."""
    if isinstance(policy, _Imported):
        return notes_on(policy.policy, task)
    if isinstance(policy, OraclePolicy):
        return policy.notes_on(task.information)
    return policy.notes if isinstance(policy, RunPolicy | ForeignModelPolicy | FunctionPolicy) else []


def uses_gradients(agent: Any) -> bool:
    """Whether it is known to have been trained through a simulator's gradients."""
    return (
        agent.run.uses_gradients if isinstance(agent, RunPolicy) else isinstance(agent, Generalist | GeneralistPolicy)
    )


def by_name(agents: Sequence[str] | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(agents, Mapping):
        return dict(agents)
    if isinstance(agents, str) or not all(isinstance(name, str | os.PathLike) for name in agents):
        raise HydrogymError("give the agents as a list of names, or as a dict from a name to each agent")
    return {os.fspath(name): name for name in agents}


def seeded_agent(name: str, task: Task, seed: int) -> Any:
    """The agent "module:attribute", with the seed in every place from which it may take one."""
    module, _, attribute = name.rpartition(":")
    module = module.removesuffix(".py")
    if os.getcwd() not in sys.path:  # a command, unlike `python`, does not look in the current folder
        sys.path.append(os.getcwd())
    seed_global_generators(seed)
    if module not in sys.modules:
        _imported.add(module)
    agent: Any = functools.reduce(getattr, attribute.split("."), importlib.import_module(module))
    seed_global_generators(seed)  # the import may have loaded torch, or set a seed of its own
    try:
        parameters = inspect.signature(agent).parameters
    except (TypeError, ValueError):
        return agent
    if "seed" not in parameters or isinstance(agent, Policy) or hasattr(agent, "predict"):
        return agent
    if isinstance(agent, type) and issubclass(agent, Policy):
        build: Any = agent
        return build(seed=seed) if next(iter(parameters)) == "seed" else build(task, seed=seed)
    return functools.partial(agent, seed=seed)


def forget_imported_agents() -> None:
    """Have their modules run afresh, so that a result does not depend on what this process ran before."""
    while _imported:
        sys.modules.pop(_imported.pop(), None)


class _Imported(Policy):
    """A user's code, named in a command or a file. Its failures become one message that says where."""

    def __init__(self, name: str, build: Callable[[], Policy]) -> None:
        self.name = name
        self.policy: Policy = guarded(name, build)
        self.stochastic = self.policy.stochastic

    def __call__(self, knowledge: Knowledge) -> Array:
        return guarded(self.name, lambda: self.policy(knowledge))


def guarded(name: str, call: Callable[[], Any]) -> Any:
    try:
        return call()
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        ours = Path(frame.filename).is_relative_to(Path(__file__).parents[1]) or frame.filename.startswith("<")
        where = "" if ours else f" ({frame.filename}, line {frame.lineno})"
        kind = "" if isinstance(error, HydrogymError) else f"{type(error).__name__}: "
        raise HydrogymError(f"the agent {name!r} failed: {kind}{error}{where}") from error
