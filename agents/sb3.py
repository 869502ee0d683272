"""The native vector environment as Stable-Baselines3's own VecEnv. Needs the `rl` extra."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from hydrogym.env import SCALES
from hydrogym.simulation.instruments.starts import read_options
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.loading import TaskLike
from hydrogym.vector_env import HydroVectorEnv
from hydrogym.wrappers import AddVectorCalendar, ShapeVectorReward, VectorWaterValueAction

__all__ = ["HydroVecEnv"]
_DESCRIPTIONS = ("observation_names", "observation_centre", "observation_scale")


class HydroVecEnv(VecEnv):
    """`num_envs` copies of a task, for any Stable-Baselines3 learner.

    `task`, `observation` and `believes` are as for the Gymnasium environment.
    `shaping` applies `hydrogym.wrappers.ShapeVectorReward`, and rewards are then divided by `reward_unit`.
    `action="water_value"` applies `VectorWaterValueAction`, and "water_value_and_sharpness" does so with `sharpness`.
    `calendar` applies `AddVectorCalendar`.
    Only a copy whose episode ends gets an `info`: its `terminal_observation`, `violation`, and `episode`,
    which has the sum of the rewards given and the length.
    """

    def __init__(
        self,
        task: TaskLike,
        num_envs: int,
        observation: str = "belief",
        shaping: bool = False,
        reward_unit: float = 1,
        action: str = "flow",
        calendar: bool = False,
        believes: TaskLike | None = None,
    ) -> None:
        self.env = HydroVectorEnv(
            num_envs, task, observation, autoreset_mode=AutoresetMode.SAME_STEP, believes=believes
        )
        if action not in ("flow", "water_value", "water_value_and_sharpness"):
            raise HydrogymError(f"action must be 'flow', 'water_value' or 'water_value_and_sharpness', not {action!r}")
        self.reward_unit = reward_unit
        self._stepper: Any = self.env
        if shaping:
            # Shaping reads the expected price, which a raw observation lacks.
            full = HydroVectorEnv(num_envs, self.env.task, autoreset_mode=AutoresetMode.SAME_STEP, believes=believes)
            self._stepper = ShapeVectorReward(full)
        if action != "flow":
            self._stepper = VectorWaterValueAction(self._stepper, observation, sharpness=action != "water_value")
        inner = self._stepper.unwrapped.observation_names
        if calendar:
            self._stepper = AddVectorCalendar(self._stepper)
        space = self._stepper.single_observation_space
        entries = [*map(inner.index, self.env.observation_names), *range(len(inner), space.shape[0])]
        self._entries = slice(None) if len(entries) == space.shape[0] else np.array(entries)
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, dtype=int)
        shown = gymnasium.spaces.Box(space.low[self._entries], space.high[self._entries])
        setattr(shown, SCALES, getattr(self.env.single_observation_space, SCALES))
        super().__init__(num_envs, shown, self._stepper.single_action_space)

    def reset(self) -> Array:
        observation, _ = self._stepper.reset(seed=self._seeds, options=self._joined_options())
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return observation[:, self._entries]

    def _joined_options(self) -> dict[str, Any]:
        """Stable-Baselines3 keeps options for each copy, and the native environment takes them for all."""
        task = self.env.task
        scenarios, starts = zip(*(read_options(task, options, 1) for options in self._options), strict=True)
        joined: dict[str, Any] = {}
        if any(scenario is not None for scenario in scenarios):
            joined["scenario"] = scenarios
        if any(starts):
            joined["time"] = [start.stage[0] + 1 if start else 1 for start in starts]
            joined["levels"] = [start.state[0] if start else task.system.state.initial for start in starts]
        return joined

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observation, reward, ended, _, info = self._stepper.step(self._actions)
        reward = reward / self.reward_unit
        self._returns += reward
        self._lengths += 1
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if "final_obs" in info:
            columns = (np.arange(self.num_envs), info["violation"], self._returns, self._lengths)
            finals = info["final_obs"][ended][:, self._entries]
            for final, copy, violation, total, length in zip(
                finals, *(c[ended].tolist() for c in columns), strict=True
            ):
                infos[copy] = {
                    "terminal_observation": final,
                    "TimeLimit.truncated": False,
                    "violation": violation,
                    "episode": {"r": total, "l": length},
                }
            self._returns[ended], self._lengths[ended] = 0, 0
        return observation[:, self._entries], reward.astype(np.float32), ended, infos

    def close(self) -> None:
        self._stepper.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        value = getattr(self.env, attr_name)
        if attr_name in _DESCRIPTIONS and hasattr(self._stepper, attr_name):  # with the calendar's entries
            whole = getattr(self._stepper, attr_name)
            shown = np.asarray(whole)[self._entries]
            value = tuple(shown.tolist()) if isinstance(whole, tuple) else shown
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self._stepper.unwrapped, attr_name, value)
        setattr(self.env, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        """The copies are one object, so the method is called once."""
        result = getattr(self._stepper.unwrapped, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
