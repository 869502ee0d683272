"""Make a `Policy` of anything that maps observations to actions."""

import inspect
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from agents.playing.models import ADVICE, model_inputs, on_other_scales
from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.simulation.actions.dispatch import Dispatch
from hydrogym.simulation.seasons import calendar_inputs
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, warn
from hydrogym.support.randomness import Generators, stream
from hydrogym.task.task import Task

_ROWS_AT_ONCE = 65_536
_CHECKED_ROWS, _RECHECKS = 4, 64
_FAR_OUT = 2.0  # noise around an action at the edge of [-1, 1] seldom gets so far
_OFTEN = 0.01


class MemoryCheck:
    """A policy is asked for many situations at each time, in no episode's order, so it must keep no memory.

    A few observations are put to it at each time, and again at the end in other orders, with its random
    generators set back. The answers must be the same.
    """

    def __init__(self, task: Task, agent: Any, ask: Callable[[Any], Any], advice: str = ADVICE) -> None:
        self.advice = advice
        self.last_time, self.agent, self.ask = task.stages - 1, agent, ask
        self.generators, self.passed = Generators(agent), False
        self.answers: list[tuple[Array, list[Any], Array]] = []

    def sample(self, knowledge: Knowledge, observation: Any) -> None:
        if self.passed:
            return
        if knowledge.time == 1:
            self.generators, self.answers = Generators(self.agent), []
        for row in observation[:: -(-len(observation) // _CHECKED_ROWS)]:
            self.answers.append((row.copy(), self.generators.states(), self._answer(row)))

    def _answer(self, row: Array) -> Any:
        return copied(self.ask(row.copy()))

    def finish(self, knowledge: Knowledge) -> None:
        if self.passed or knowledge.time < self.last_time:
            return
        states, count = self.generators.states(), len(self.answers)
        shuffled = stream("memory check").integers(count, size=_RECHECKS)
        for row, before, answer in (self.answers[n] for n in [*reversed(range(count)), *shuffled]):
            self.generators.restore(before)
            if not np.allclose(self._answer(row), answer, atol=1e-6):
                raise HydrogymError(
                    "the agent gave two answers to one observation, so it keeps a memory, such as a step counter, or "
                    f"draws from a generator that cannot be found. {self.advice}, or write a hydrogym.Policy"
                )
        self.generators.restore(states)
        self.passed = True


class RangeCheck:
    """Actions are cut to [-1, 1], so figures of another kind would pass for flows that are shut or wide open."""

    def __init__(self, task: Task) -> None:
        self.last_time = task.stages - 1
        self.count = 0
        self.far_out = 0
        self.furthest = 0.0
        self.notes: list[str] = []

    def add(self, knowledge: Knowledge, actions: Array) -> None:
        size = np.abs(actions)
        self.count += len(actions)
        self.far_out += int((size > _FAR_OUT).any(axis=1).sum())
        self.furthest = max(self.furthest, actions.flat[size.argmax()], key=abs)
        if knowledge.time == self.last_time and self.far_out > _OFTEN * self.count and not self.notes:
            self.notes.append(
                f"{self.far_out / self.count:.0%} of the agent's actions lie far outside [-1, 1], as far as "
                f"{self.furthest:.4g}, and were cut to it. An action is not a flow or a water value: "
                "task.system.action(flows) makes one from flows"
            )
            warn(self.notes[0])


class FunctionPolicy(Policy):
    """A plain function from one observation to one action. It may draw random numbers, but keep no memory."""

    def __init__(self, task: Task, function: Callable[[Array], Any], observation: str) -> None:
        self.function, self.task, self.observation = function, task, observation
        self._check = MemoryCheck(task, function, function)
        self._range = RangeCheck(task)

    @property
    def notes(self) -> list[str]:
        return self._range.notes

    def __call__(self, knowledge: Knowledge) -> Array:
        observation = knowledge.observation(self.observation)
        self._check.sample(knowledge, observation)
        actions = _checked(self.task, [copied(self.function(row)) for row in observation], knowledge)
        self._check.finish(knowledge)
        self._range.add(knowledge, actions)
        return self.task.system.flows(actions)


class PredictPolicy(Policy):
    """A model that is known to fit the task. A recurrent model's memory follows each branch."""

    def __init__(self, task: Task, model: Any, observation: str, action: str = "flow", calendar: bool = False) -> None:
        self.model, self.task, self.observation = model, task, observation
        self._dispatch = Dispatch(task, observation) if action != "flow" else None
        self._calendar = calendar_inputs(task) if calendar else np.zeros((task.stages, 0), dtype=np.float32)
        self._memory: tuple[Array, ...] | None = None
        self._options = {"deterministic": True} if takes(model.predict, "deterministic") else {}

    def _ask(self, inputs: Array, **recurrent: Any) -> tuple[Any, Any]:
        """The actions and any memory. Stable-Baselines3 gives both, and d3rlpy only the actions."""
        answer = self.model.predict(inputs, **self._options, **recurrent)
        return answer if isinstance(answer, tuple) else (answer, None)

    def __call__(self, knowledge: Knowledge) -> Array:
        return self._predict(knowledge, knowledge.observation(self.observation))

    def _predict(self, knowledge: Knowledge, observation: Array) -> Array:
        previous, stage = knowledge.previous, knowledge.time - 1
        inputs = np.hstack([observation, np.tile(self._calendar[stage], (len(observation), 1))])
        actions, memories = [], []
        for first in range(0, len(observation), _ROWS_AT_ONCE):
            rows, recurrent = slice(first, first + _ROWS_AT_ONCE), {}
            if self._memory is not None and previous is not None:
                state = tuple(part[:, previous[rows]] for part in self._memory)
                recurrent = {"state": state, "episode_start": np.zeros(len(previous[rows]), dtype=bool)}
            action, memory = self._ask(inputs[rows], **recurrent)
            actions.append(action)
            memories.append(memory)
        if memories[0] is not None:
            self._memory = tuple(np.concatenate(part, axis=1) for part in zip(*memories, strict=True))
        if self._dispatch:
            return self._dispatch(stage, observation, np.concatenate(actions))
        return self._flows(_checked(self.task, np.concatenate(actions), knowledge), knowledge)

    def _flows(self, actions: Array, knowledge: Knowledge) -> Array:
        return self.task.system.flows(actions)


class ForeignModelPolicy(PredictPolicy):
    """Anything with a `predict` for a batch of observations that a user brings."""

    def __init__(self, task: Task, model: Any, observation: str | None) -> None:
        kind, self.normalise = model_inputs(task, model, observation)
        super().__init__(task, model, kind)
        self._check = MemoryCheck(task, model, self._first_action)
        self._range = RangeCheck(task)
        self._on_scales = on_other_scales(task, model, kind)
        for note in self._on_scales:
            warn(note)

    @property
    def notes(self) -> list[str]:
        return self._on_scales + self._range.notes

    def _flows(self, actions: Array, knowledge: Knowledge) -> Array:
        self._range.add(knowledge, actions)
        return super()._flows(actions, knowledge)

    def _first_action(self, row: Array) -> Any:
        return self._ask(row[None])[0]

    def __call__(self, knowledge: Knowledge) -> Array:
        observation = self.normalise(knowledge.observation(self.observation))
        self._check.sample(knowledge, observation)
        flows = self._predict(knowledge, observation)
        self._check.finish(knowledge)
        return flows


def takes(function: Callable[..., Any], keyword: str) -> bool:
    try:
        inspect.signature(function).bind_partial(**{keyword: True})
    except TypeError:
        return False
    except ValueError:  # compiled code may have no signature
        pass
    return True


def copied(action: Any) -> Any:
    """An agent may fill and return one array every time. What is no array of numbers is left for `_checked`."""
    try:
        return np.asarray(action, dtype=float).copy()
    except (TypeError, ValueError):
        return action


def _checked(task: Task, actions: Any, knowledge: Knowledge) -> Array:
    waterways = len(task.system.waterways)
    try:
        checked = np.asarray(actions, dtype=float)
        if checked.shape != (len(knowledge), waterways) or not np.isfinite(checked).all():
            raise ValueError
    except (TypeError, ValueError):
        raise HydrogymError(
            f"at time {knowledge.time} the agent's actions were {reprlib.repr(list(actions[:2]))}, "
            f"one after the other, but each must be finite numbers of shape ({waterways},), one for each waterway"
        ) from None
    return checked
