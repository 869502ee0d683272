"""Wrappers that help a learner: shaped rewards, water values as actions, and calendar inputs."""

import contextlib
import copy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorActionWrapper, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from hydrogym.env import Simulated
from hydrogym.simulation.actions.dispatch import ACTION_LIMIT, Dispatch
from hydrogym.simulation.seasons import calendar_of
from hydrogym.simulation.simulator import Simulator, checked_action
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.vector_env import ModeForwarding

__all__ = [
    "AddCalendar",
    "AddVectorCalendar",
    "ShapeReward",
    "ShapeVectorReward",
    "VectorWaterValueAction",
    "WaterValueAction",
]


class ShapeReward(gymnasium.Wrapper[Array, Array, Array, Array], gymnasium.utils.RecordConstructorArgs):
    """Mark stored water to the price in a scalar `env`, which may have any wrappers. Use it with gamma 1."""

    def __init__(self, env: gymnasium.Env[Array, Array]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        _take_bonus(env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        started = self.env.reset(seed=seed, options=options)
        _take_bonus(self.env)
        return started

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, float(reward) + _take_bonus(self.env).item(), terminated, truncated, info


class ShapeVectorReward(ModeForwarding):
    """`ShapeReward` for a vector `env`: the native one, or Gymnasium's over scalar ones, in any autoreset mode."""

    def __init__(self, env: VectorEnv[Array, Array, Array]) -> None:
        super().__init__(env)
        _take_bonus(env)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        started = self.env.reset(seed=seed, options=options)
        _take_bonus(self.env)
        return started

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        return observation, reward + _take_bonus(self.env), terminated, truncated, info


def _take_bonus(env: Any) -> Array:
    """(copies,): from the environment itself, since wrappers in between may change observations or skip steps."""
    base = env.unwrapped
    if hasattr(base, "_take_bonus"):
        return base._take_bonus()
    with contextlib.suppress(AttributeError):
        return np.concatenate(base.call("_take_bonus"))
    raise HydrogymError(f"shaping needs hydrogym's environment of one task inside, but found a {type(base).__name__}")


def _simulator_of(env: Any, wrapper: object) -> Simulator:
    if not isinstance(env.unwrapped, Simulated):
        raise HydrogymError(
            f"{type(wrapper).__name__} needs hydrogym's scalar or native vector environment of one task inside, but "
            f"found a {type(env.unwrapped).__name__}. For other vector environments, wrap each scalar one"
        )
    return env.unwrapped._simulator


def _require_same_actions(env: Any, wrapper: object) -> None:
    """Every wrapper from `env` inwards must hand on an action in [-1, 1] as it came."""
    shape = env.unwrapped.action_space.shape
    actions = [np.full(shape, figure, dtype=np.float32) for figure in (-1, 0.3, 1)]
    actions.append(np.linspace(-0.9, 0.8, actions[0].size, dtype=np.float32).reshape(shape))
    while env is not env.unwrapped:
        try:
            if isinstance(env, gymnasium.ActionWrapper | VectorActionWrapper):
                for action in actions:
                    twin: Any = copy.copy(env)  # it may remember its last action, as `StickyAction` does
                    change = twin.actions if isinstance(env, VectorWrapper) else twin.action
                    np.testing.assert_allclose(change(action.copy()), action, atol=1e-6)
        except Exception:  # whatever it raises, it does not take these actions
            raise HydrogymError(
                f"{type(wrapper).__name__} gives the environment's own actions, and {type(env).__name__} would change "
                f"them. Put {type(env).__name__} outside it"
            ) from None
        env = env.env


class _WaterValues:
    def __init__(self, env: Any, wrapper: object, observation: str | None, sharpness: bool) -> None:
        simulator = _simulator_of(env, wrapper)
        _require_same_actions(env, wrapper)
        layout = simulator.shown_layout
        raw = layout.quantities == simulator.model.information.observer.layout("raw").quantities
        self.simulator = simulator
        self.dispatch = Dispatch(simulator.model, "raw" if raw else observation or "belief")
        self.read = [layout.names.index(name) for name in self.dispatch.layout.names]
        self.entries = len(simulator.task.system.reservoirs) + bool(sharpness)
        self.each = "reservoir and one for the sharpness" if sharpness else "reservoir"
        self.space = gymnasium.spaces.Box(-ACTION_LIMIT, ACTION_LIMIT, (self.entries,), np.float32)

    def flow_actions(self, action: Any, shape: tuple[int, ...]) -> Array:
        run = self.simulator.run
        system = self.simulator.task.system
        values = checked_action(action, (*shape, self.entries), self.each).reshape(len(run.stage), -1)
        if not np.isfinite(values).all():
            raise HydrogymError("an action must be finite, but holds NaN or an infinity")
        values = values.clip(-ACTION_LIMIT, ACTION_LIMIT)
        shown = self.simulator.observation.take(self.read, axis=1)
        flows = np.empty(run.flow.shape[::-1])
        stages = np.minimum(run.stage, len(run.path) - 2)
        for stage in np.unique(stages):
            flows[stages == stage] = self.dispatch(stage, shown[stages == stage], values[stages == stage])
        return system.action(flows).reshape(*shape, -1)


class WaterValueAction(gymnasium.ActionWrapper[Array, Array, Array], gymnasium.utils.RecordConstructorArgs):
    """An action is one water value for each reservoir of a scalar `env`, in [-3, 3]. A higher one holds more water.

    It counts spreads of the price above the mean price to come. The flows follow from it, from the operating rules and
    from the observation alone. With `observation="raw"` they ignore what the belief adds, even if `env` shows that.
    With `sharpness` the action has one more entry: the higher it is, the more abruptly waterways open.
    A wrapper that changes actions, such as `RescaleAction`, goes outside this one, and is refused inside it.
    """

    def __init__(
        self, env: gymnasium.Env[Array, Array], observation: str | None = None, sharpness: bool = False
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, observation=observation, sharpness=sharpness)
        super().__init__(env)
        self._values = _WaterValues(env, self, observation, sharpness)
        self.action_space = self._values.space

    def action(self, action: Array) -> Array:
        return self._values.flow_actions(action, ())


class VectorWaterValueAction(ModeForwarding):
    """`WaterValueAction` for the native vector `env`, with the same `observation` and `sharpness`."""

    def __init__(
        self, env: VectorEnv[Array, Array, Array], observation: str | None = None, sharpness: bool = False
    ) -> None:
        super().__init__(env)
        self._values = _WaterValues(env, self, observation, sharpness)
        self.single_action_space, self.action_space = self._values.space, batch_space(self._values.space, env.num_envs)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        return self.env.step(self._values.flow_actions(actions, (self.num_envs,)))


class _Calendar:
    """It reads the time from the observation, so that it serves final observations too."""

    def __init__(self, simulator: Simulator, space: Any) -> None:
        layout = simulator.shown_layout
        calendar = calendar_of(simulator.model)
        self.table = calendar.inputs
        if getattr(space, "shape", None) != layout.low.shape or not np.allclose(space.low, layout.low):
            raise HydrogymError("calendar inputs must be added before a wrapper changes the observations")
        ones = np.ones(self.table.shape[1], dtype=np.float32)
        self.space = gymnasium.spaces.Box(np.append(space.low, -ones), np.append(space.high, ones))
        self.described = (
            (*layout.names, *calendar.names),
            np.append(layout.centre, calendar.centre),
            np.append(layout.scale, calendar.scale),
        )

    def added(self, observation: Array) -> Array:
        stage = np.rint((observation[..., 0] + 1.0) / 2 * (len(self.table) - 1)).astype(int)
        return np.concatenate([observation, self.table[stage]], axis=-1)


class AddCalendar(gymnasium.ObservationWrapper[Array, Array, Array], gymnasium.utils.RecordConstructorArgs):
    """Append to a scalar `env`'s observations the place in the day, week or year, and what is usual then.

    Its `observation_names`, `observation_centre` and `observation_scale` cover the new entries too.
    """

    def __init__(self, env: gymnasium.Env[Array, Array]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._calendar = _Calendar(_simulator_of(env, self), env.observation_space)
        self.observation_space = self._calendar.space
        self.observation_names, self.observation_centre, self.observation_scale = self._calendar.described

    def observation(self, observation: Array) -> Array:
        return self._calendar.added(observation)


class AddVectorCalendar(ModeForwarding):
    """`AddCalendar` for the native vector `env`, in any autoreset mode."""

    def __init__(self, env: VectorEnv[Array, Array, Array]) -> None:
        super().__init__(env)
        self._calendar = _Calendar(_simulator_of(env, self), env.single_observation_space)
        self.single_observation_space = self._calendar.space
        self.observation_names, self.observation_centre, self.observation_scale = self._calendar.described
        self.observation_space = batch_space(self._calendar.space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._calendar.added(observation), info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        final = {"final_obs": self._calendar.added(info["final_obs"])} if "final_obs" in info else {}
        return self._calendar.added(observation), reward, terminated, truncated, info | final
