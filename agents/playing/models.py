"""What a model with Stable-Baselines3's `predict` was trained to see and to do, held against the task."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from hydrogym.env import SCALES, scales_of
from hydrogym.information.observation import Layout
from hydrogym.rivers.env import river_spaces
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.task import Task

ADVICE = "Score it in your own loop, with agents.RecordScore inside your wrappers"
ADVICE_ON_RIVERS = "Give a model that does all of its work in `predict`, with any memory in its `state`"
_LOST_NORMALISER = (
    "was trained on changed observations, as under VecNormalize, and its normaliser cannot be found. "
    "Load it with env=VecNormalize.load(...)"
)
# If one of these changes anything, the spaces show it.
_SHOWN_IN_SPACES = ("RescaleAction", "RescaleObservation", "FlattenObservation", "DtypeObservation")


def model_inputs(task: Task, model: Any, observation: str | None) -> tuple[str, Callable[[Array], Array]]:
    """The kind of observation that the model takes, and its normaliser. A model that does not fit is refused."""
    kind = _kind_of(task, getattr(model, "observation_space", None)) or observation or "belief"
    actions, waterways = getattr(model, "action_space", None), np.ones(len(task.system.waterways))
    if actions is not None and not _is_box(actions, -waterways, waterways):
        raise _refusal(f"acts in {actions}, but {task.name} takes {len(waterways)} numbers in [-1, 1]")
    _require_no_wrappers(model, ADVICE)
    normaliser = _normaliser_of(model)
    if _normalises(model, normaliser, ADVICE):
        return kind, normaliser.normalize_obs
    if _saw_other_observations(task, model, task.information.observer.layout(kind), normaliser is not None):
        raise _refusal(_LOST_NORMALISER)
    return kind, np.asarray


def river_normaliser(model: Any) -> Callable[[Any], Any]:
    """As `model_inputs`, for a model of `hydrogym/Rivers-v0`."""
    for name, space in zip(("observation_space", "action_space"), river_spaces(), strict=True):
        if getattr(model, name, space) != space:
            raise HydrogymError(f"the model has another {name} than hydrogym/Rivers-v0, on which it is scored")
    _require_no_wrappers(model, ADVICE_ON_RIVERS)
    normaliser = _normaliser_of(model)
    if _normalises(model, normaliser, ADVICE_ON_RIVERS):
        return normaliser.normalize_obs
    last = getattr(model, "_last_obs", None)
    if _had_a_normaliser(model, normaliser is not None) if last is None else not np.isin(last["mask"], (0, 1)).all():
        raise _refusal(_LOST_NORMALISER, ADVICE_ON_RIVERS)
    return dict


def _require_no_wrappers(model: Any, advice: str) -> None:
    for wrapper in _wrappers(model.get_env() if hasattr(model, "get_env") else None):
        changes = isinstance(wrapper, gymnasium.ObservationWrapper | gymnasium.ActionWrapper)
        if changes and type(wrapper).__name__ not in _SHOWN_IN_SPACES:
            raise _refusal(f"was trained behind the wrapper {type(wrapper).__name__}", advice)


def _normaliser_of(model: Any) -> Any:
    return model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None


def _normalises(model: Any, normaliser: Any, advice: str) -> bool:
    if normaliser is None or not normaliser.norm_obs:
        return False
    statistics = normaliser.obs_rms.values() if isinstance(normaliser.obs_rms, dict) else [normaliser.obs_rms]
    if model.num_timesteps and any(each.count < 1 for each in statistics):
        raise _refusal("has a VecNormalize that has seen nothing. Load the one it was trained with", advice)
    return True


def on_other_scales(task: Task, model: Any, kind: str) -> list[str]:
    """A note, if its observation space says that it was trained where the same numbers meant other figures."""
    trained = getattr(getattr(model, "observation_space", None), SCALES, {})
    for key, here in scales_of(task, task.information.observer.layout(kind)).items():
        there = trained.get(key, here)
        if np.shape(there) != np.shape(here) or not np.allclose(there, here, 1e-6, 1e-12):
            return [f"the model was trained on a task with another {key} than {task.name}, so it misreads the figures"]
    return []


def _refusal(cause: str, advice: str = ADVICE) -> HydrogymError:
    return HydrogymError(f"the model {cause}. {advice}")


def _is_box(space: Any, low: Array, high: Array) -> bool:
    if getattr(space, "shape", None) != low.shape:
        return False
    return np.allclose([getattr(space, "low", low), getattr(space, "high", high)], [low, high], atol=1e-5)


def _kind_of(task: Task, space: Any) -> str | None:
    if space is None:
        return None
    if isinstance(space, gymnasium.spaces.Dict) and space == river_spaces()[0]:
        raise HydrogymError(
            "the model takes the observations of hydrogym/Rivers-v0, so only the challenge 'rivers' scores it"
        )
    layouts = {kind: task.information.observer.layout(kind) for kind in ("belief", "raw")}
    for kind, layout in layouts.items():
        if _is_box(space, layout.low, layout.high):
            return kind
    shapes, shape = [layout.low.shape for layout in layouts.values()], getattr(space, "shape", None)
    if shape in shapes:
        raise _refusal(f"takes observations with other bounds than those of {task.name}: it had another task or scale")
    raise _refusal(f"takes observations of shape {shape}, but {task.name} has {shapes[0]}, or {shapes[1]} if raw")


def _wrappers(env: Any) -> list[Any]:
    """The Gymnasium wrappers around the first copy of a vector environment in this process."""
    while hasattr(env, "venv"):
        env = env.venv
    inner, found = getattr(env, "envs", [None])[0], []
    while isinstance(inner, gymnasium.Wrapper):
        found.append(inner)
        inner = inner.env
    return found


def _saw_other_observations(task: Task, model: Any, layout: Layout, has_normaliser: bool) -> bool:
    """VecNormalize leaves the spaces as they are, but a saved model keeps the last observation that it was given."""
    last = getattr(model, "_last_obs", None)
    if last is None:
        return _had_a_normaliser(model, has_normaliser)
    time = last[:, 0] * layout.scale[0] + layout.centre[0]
    inside = (layout.low - 1e-4 <= last) & (last <= layout.high + 1e-4)
    return not inside.all() or np.abs(time - time.round()).max() > 1e-6 * task.stages


def _had_a_normaliser(model: Any, has_normaliser: bool) -> bool:
    """Loading with an environment drops the last observation. On-policy learners keep the other only if normalised."""
    on_policy = hasattr(model, "rollout_buffer")
    return on_policy and not has_normaliser and getattr(model, "_last_original_obs", None) is not None
