"""What a user's agent is shown in a challenge. None of it leads back to the true model or to the drawn future."""

import dataclasses
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from agents.generalist.playing import Generalist
from agents.generalist.viewing import forecast_of
from agents.playing.adapters import MemoryCheck, RangeCheck, copied, takes
from agents.playing.models import ADVICE_ON_RIVERS, river_normaliser
from hydrogym.information.base import Course, Forecast
from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.information.observation import INFERRED, SEEN
from hydrogym.model.tree import separate_paths
from hydrogym.rivers.env import ACTIONS, Observation
from hydrogym.rivers.rows import LakeTable
from hydrogym.rivers.years import observation_of
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.task import Task


def _no_tree() -> Array:
    raise HydrogymError("a plan on a tree cannot follow figures that are not its own. Solve with the solver 'markov'")


class _Told(Knowledge):
    """Its figures and forecasts are the true river's, and its `information` is that of the means."""

    def __init__(self, true: Knowledge, means: Task) -> None:
        seen = {name: true._get(name).copy() for name in (*SEEN, *INFERRED)}
        look = np.full(len(true), true.time - 1)
        super().__init__(
            means.information, true.time, true.state, look, np.ones((len(true), 1)), true.previous, _no_tree, seen
        )
        self._forecast = true.forecast()

    def forecast(self) -> Forecast:
        return Forecast._make(table.copy() for table in self._forecast)


class Sealed(Policy):
    """With `means`, the knowledge is the true task's. Without, it is already a model's, and only knows its course."""

    def __init__(self, policy: Policy, means: Task | None = None) -> None:
        self.policy = policy
        self.means = means
        self.stochastic = policy.stochastic

    def __call__(self, knowledge: Knowledge) -> Array:
        if self.means:
            return self.policy(_Told(knowledge, self.means))
        knowledge.locate = _no_tree
        return self.policy(knowledge)


class RowsPolicy(Policy):
    """A function from one observation of `hydrogym/Rivers-v0` to one action, or a model with `predict` for a batch."""

    def __init__(self, task: Task, lakes: LakeTable, agent: Any) -> None:
        self.system = task.system
        self.lakes = lakes
        self.agent = agent
        self._is_model = hasattr(agent, "predict")
        self._normalise: Callable[[Observation], Observation] = river_normaliser(agent) if self._is_model else dict
        self._options = {"deterministic": True} if self._is_model and takes(agent.predict, "deterministic") else {}
        self._memory: Any = None
        self._check = MemoryCheck(task, agent, self._first_action if self._is_model else agent, ADVICE_ON_RIVERS)
        self._check.passed = isinstance(agent, Generalist)  # which is known to keep no memory
        self._range = RangeCheck(task)

    @property
    def notes(self) -> list[str]:
        return self._range.notes

    def __call__(self, knowledge: Knowledge) -> Array:
        rows = self.lakes.rows(knowledge.time - 1, knowledge.volume, forecast_of(knowledge))
        batch = self._normalise(observation_of(self.lakes, rows))
        each = [{key: values[path] for key, values in batch.items()} for path in range(len(knowledge))]
        self._check.sample(knowledge, each)
        if self._is_model:
            is_remembered = self._memory is not None and knowledge.time > 1
            memory = {"state": self._memory, "episode_start": np.zeros(len(each), dtype=bool)} if is_remembered else {}
            actions, self._memory = self._ask(batch, **memory)
        else:
            actions = [copied(self.agent(observation)) for observation in each]
        self._check.finish(knowledge)
        used = _checked(actions, knowledge)[:, : len(self.system.waterways)]
        self._range.add(knowledge, used)
        return self.system.flows(used)

    def _ask(self, batch: Observation, **memory: Any) -> tuple[Any, Any]:
        answer = self.agent.predict(batch, **self._options, **memory)
        return answer if isinstance(answer, tuple) else (answer, None)

    def _first_action(self, observation: Observation) -> Any:
        return self._ask({key: values[None] for key, values in observation.items()})[0]


def _checked(actions: Any, knowledge: Knowledge) -> Array:
    figures = copied(actions)
    if isinstance(figures, np.ndarray) and figures.shape == (len(knowledge), ACTIONS) and np.isfinite(figures).all():
        return figures
    raise HydrogymError(
        f"at time {knowledge.time} the agent's actions were {reprlib.repr(actions)}, one after the other, but each "
        f"must be finite numbers of shape ({ACTIONS},), as in hydrogym/Rivers-v0"
    )


def first_paths(course: Course, count: int) -> Course:
    """Of drawn paths, without a market."""
    tree = course.tree

    def cut(of_nodes: Array) -> Array:
        return of_nodes.reshape(len(of_nodes) // tree.roots, tree.roots, *of_nodes.shape[1:])[:, :count]

    def flat(of_nodes: Array) -> Array:
        return np.concatenate(cut(of_nodes))

    assert course.paid_price is not None
    return dataclasses.replace(
        course,
        tree=separate_paths(cut(tree.inflow), cut(tree.price), tree.terminal_value[:count], tree.initial[:count]),
        look=flat(course.look),
        belief=flat(course.belief),
        paid_price=flat(course.paid_price),
        seen=course.seen and {name: flat(table) for name, table in course.seen.items()},
    )
