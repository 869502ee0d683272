"""Make an agent for a case, and play it. An `Entrant` carries all that it needs, so workers need no shared disk."""

import dataclasses
import hashlib
import inspect
import json
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents.challenges.cases import Assignment, Case, Trial
from agents.challenges.sealing import RowsPolicy, Sealed, first_paths
from agents.challenges.yardsticks import paths_of, solved_closely
from agents.generalist.playing import Generalist
from agents.learners.runs import Run, load_generalist
from agents.learners.settings import GENERALIST, LEARNERS, learner_class, settings_for
from agents.scoring.lookup import (
    BUILT_IN,
    NAMED,
    forget_imported_agents,
    guarded,
    make_policy,
    means_the_shipped_one,
    notes_on,
    seeded_agent,
    uses_gradients,
)
from agents.sweeps.jobs import ONE_AT_A_TIME
from agents.training.loop import train
from hydrogym.information.knowledge import Policy
from hydrogym.simulation.instruments.believing import model_for, seen_through
from hydrogym.simulation.replay import replay
from hydrogym.support.errors import HydrogymError, suggestion, without_warnings
from hydrogym.support.randomness import Generators
from hydrogym.support.threads import one_blas_thread
from hydrogym.task.task import Task

_FROM_THE_TRUE_RIVER = ("even", "threshold", "mpc", "oracle")
_PATHS_ALONE = 4
_ROUNDING = 1e-3  # of a return, by which it may differ in another batch
_POOLS_PATHS = (
    "the agent's returns differ when it plays a few paths alone. So it learns from the other paths of its batch, which "
    "tell it of the true model, or it draws random numbers without setting `stochastic`"
)


@dataclass(frozen=True, eq=False)
class Entrant:
    label: str
    agent: Any
    seed: int
    observation: str | None
    settings: dict[str, Any]  # all of them, for a learner
    key: str | None  # changes with whatever would change its results. An object has none

    @property
    def name(self) -> str:
        return self.agent if isinstance(self.agent, str) else ""

    def knows_the_model(self, assignment: Assignment) -> bool:
        return assignment.river is not None and self.name in _FROM_THE_TRUE_RIVER


class Played(NamedTuple):
    returns: list[float]  # of each path, at the prices that were expected
    notes: list[str]
    uses_gradients: bool


def entrant_for(
    agent: Any, may_train: bool, seed: int, observation: str | None, settings: Mapping[str, Any], is_local: bool
) -> Entrant:
    """Every mistake that can be found without playing is found here."""
    name = os.fspath(agent) if isinstance(agent, str | os.PathLike) else ""
    is_learner = name in LEARNERS
    if seed < 0:
        raise HydrogymError(f"the seed must not be negative, but is {seed}")
    if settings and not is_learner:
        raise HydrogymError("only a learner that is trained for each case takes settings")
    if observation and not may_train:
        raise HydrogymError("the rivers have one kind of observation, so none can be chosen")
    chosen = {}
    content = b""
    if is_learner:
        if not may_train:
            raise HydrogymError(f"the rivers allow no training, and {name!r} learns one task. Try 'generalist'")
        chosen = settings_for(name, {**settings, **({"observation": observation} if observation else {})}).stored()
        if is_local:
            learner_class(name)
    elif name == GENERALIST or isinstance(agent, Run) or (name not in BUILT_IN and os.path.isdir(name)):
        agent = load_generalist(None if means_the_shipped_one(agent) else getattr(agent, "folder", agent))
        content = b"".join(array.tobytes() for array in agent._weights.values())
    elif name and name not in BUILT_IN and ":" not in name:
        raise HydrogymError(f"there is no agent {name!r}; {suggestion(name, [*NAMED, *LEARNERS])}")
    inputs = json.dumps([name, seed, observation, chosen], sort_keys=True).encode() + content
    key = hashlib.sha256(inputs).hexdigest()[:10] if name or content else None
    label = name or getattr(agent, "__name__", type(agent).__name__)
    return Entrant(label, agent, seed, observation, chosen, key)


def play(assignment: Assignment, entrant: Entrant) -> list[Played]:
    """One for each trial. Warnings would repeat for every case, and what matters of them is in the notes."""
    with ONE_AT_A_TIME, one_blas_thread(), tempfile.TemporaryDirectory() as scratch, without_warnings():
        forget_imported_agents()
        if entrant.knows_the_model(assignment):
            (trial,) = assignment.trials
            return [_played(trial, make_policy(trial.truth, entrant.agent), trial.truth, is_ours=True)]
        if ":" in entrant.name:
            return guarded(entrant.name, lambda: _play_each(assignment, entrant, scratch))
        return _play_each(assignment, entrant, scratch)


def _play_each(assignment: Assignment, entrant: Entrant, scratch: str) -> list[Played]:
    case = assignment.case()
    agent = seeded_agent(entrant.name, case.task, entrant.seed) if ":" in entrant.name else entrant.agent
    model = None
    if _has_a_parameter(agent, "case"):
        agent, model = _made_for(case, agent, entrant.seed)
    entrant = dataclasses.replace(entrant, agent=agent)
    is_ours = entrant.name in (*NAMED, *LEARNERS) or isinstance(agent, Generalist | Run)
    if assignment.river is not None:
        if model is not None:
            raise HydrogymError("on the rivers an agent has the true forecasts, and no model of its own")
        (trial,) = assignment.trials
        return [_played(trial, _on_a_river(assignment, case.task, entrant), trial.truth, is_ours)]
    model = case.task if model is None else model_for(assignment.trials[0].truth, model)
    policy = Sealed(_on_a_model(case, model, entrant, scratch))
    return [_played(trial, policy, model, is_ours) for trial in assignment.trials]


def _has_a_parameter(agent: Any, name: str) -> bool:
    try:
        return name in inspect.signature(agent).parameters
    except (TypeError, ValueError):
        return False


def _made_for(case: Case, function: Any, seed: int) -> tuple[Any, Any]:
    """The agent, and its own model or None."""
    made = function(case=case, **({"seed": seed} if _has_a_parameter(function, "seed") else {}))
    if not isinstance(made, tuple):
        return made, None
    if len(made) != 2 or isinstance(made[0], Task):
        raise HydrogymError("a function of a case returns the agent, or a pair of the agent and then its model")
    return made[0], made[1]


def _on_a_river(assignment: Assignment, means: Task, entrant: Entrant) -> Policy:
    assert assignment.river is not None
    agent = load_generalist() if entrant.name == GENERALIST else entrant.agent
    is_a_policy = isinstance(agent, Policy | str | Run) or (isinstance(agent, type) and issubclass(agent, Policy))
    if not is_a_policy and (callable(agent) or hasattr(agent, "predict")):
        return RowsPolicy(means, assignment.river.lakes, agent)
    return Sealed(make_policy(means, agent, seed=entrant.seed), means)


def _on_a_model(case: Case, model: Task, entrant: Entrant, scratch: str) -> Policy:
    agent = entrant.agent
    if entrant.name == "oracle":
        agent = solved_closely(model).policy
    elif entrant.name in LEARNERS:
        # Gradients need a model. The other learners need only samples, and so can do with the years themselves.
        task = model if case.prices is None or entrant.name == "pathwise" else case.replayed
        agent = train(task, entrant.name, out=scratch, seed=entrant.seed, settings=entrant.settings, believes=model)
    return make_policy(model, agent, seed=entrant.seed, observation=entrant.observation)


def _played(trial: Trial, policy: Policy, model: Task, is_ours: bool) -> Played:
    course = paths_of(trial.truth)
    shown = seen_through(model, course)
    generators = Generators(policy)
    before = generators.states()
    returns = replay(course, policy, shown=shown).path_returns()
    inner = policy.policy if isinstance(policy, Sealed) else policy
    notes = list(inner.notes if isinstance(inner, RowsPolicy) else notes_on(inner, model))
    if not (is_ours or policy.stochastic or generators.moved_since(before)):
        alone = replay(first_paths(course, _PATHS_ALONE), policy, shown=first_paths(shown, _PATHS_ALONE)).path_returns()
        if np.median(np.abs(alone - returns[:_PATHS_ALONE])) > _ROUNDING * np.abs(returns).mean():
            notes.append(_POOLS_PATHS)
    return Played(returns.tolist(), notes, uses_gradients(inner.agent if isinstance(inner, RowsPolicy) else inner))
