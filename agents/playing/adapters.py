"""Make a `Policy` of anything that maps observations to actions."""

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.task import Task

_ROWS_AT_ONCE = 65_536


class FunctionPolicy(Policy):
    """A plain function from one observation to one action. It must keep no memory between calls."""

    def __init__(self, task: Task, function: Callable[[Array], Any], observation: str) -> None:
        self.task, self.function, self.observation = task, function, observation

    def __call__(self, knowledge: Knowledge) -> Array:
        return _flows(self.task, [self.function(row) for row in knowledge.observation(self.observation)], knowledge)


class PredictPolicy(Policy):
    """Anything with Stable-Baselines3's `predict`. A recurrent model's memory follows each branch."""

    def __init__(self, task: Task, model: Any, observation: str | None) -> None:
        self.task, self.model = task, model
        self.observation = observation or _observation_of(task, model)
        self._memory: tuple[Array, ...] | None = None

    def __call__(self, knowledge: Knowledge) -> Array:
        observation, previous = knowledge.observation(self.observation), knowledge.previous
        actions, memories = [], []
        for first in range(0, len(observation), _ROWS_AT_ONCE):
            rows, recurrent = slice(first, first + _ROWS_AT_ONCE), {}
            if self._memory is not None and previous is not None:
                state = tuple(part[:, previous[rows]] for part in self._memory)
                recurrent = {"state": state, "episode_start": np.zeros(len(previous[rows]), dtype=bool)}
            action, memory = self.model.predict(observation[rows], deterministic=True, **recurrent)
            actions.append(action)
            memories.append(memory)
        if memories[0] is not None:
            self._memory = tuple(np.concatenate(part, axis=1) for part in zip(*memories, strict=True))
        return _flows(self.task, np.concatenate(actions), knowledge)


def _observation_of(task: Task, model: Any) -> str:
    shape = getattr(getattr(model, "observation_space", None), "shape", None)
    kinds = {(len(task.information.observer.layout(kind).names),): kind for kind in ("raw", "belief")}
    if shape is not None and shape not in kinds:
        raise HydrogymError(f"the model takes observations of shape {shape}, but {task.name} has {list(kinds)}")
    return "belief" if shape is None else kinds[shape]


def _flows(task: Task, actions: Any, knowledge: Knowledge) -> Array:
    waterways = len(task.system.waterways)
    try:
        checked = np.asarray(actions, dtype=float)
        if checked.shape != (len(knowledge), waterways) or not np.isfinite(checked).all():
            raise ValueError
    except (TypeError, ValueError):
        raise HydrogymError(
            f"at time {knowledge.time} the agent's actions were {reprlib.repr(list(actions[:2]))}, "
            f"but each must be finite numbers of shape ({waterways},), one for each waterway"
        ) from None
    return task.system.flows(checked)
