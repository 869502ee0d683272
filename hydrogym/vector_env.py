"""The natively vectorised Gymnasium environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from hydrogym.env import DEFAULT_TASK, HydroEnv, Simulated, checked_render_mode, spaces
from hydrogym.information.knowledge import Knowledge
from hydrogym.simulation.rendering import render
from hydrogym.simulation.simulator import chosen_scenario
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.loading import TaskLike


class HydroVectorEnv(VectorEnv[Array, Array, Array], Simulated):
    """Many copies of `HydroEnv`, stepped by one kernel. With the seed s, copy i is a `HydroEnv` seeded s + i.

    `autoreset_mode` is Gymnasium's next-step mode by default, or its same-step mode.
    """

    metadata = HydroEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        task: TaskLike = DEFAULT_TASK,
        observation: str = "belief",
        render_mode: str | None = None,
        debug: bool = False,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        if num_envs < 1:
            raise HydrogymError(f"num_envs is the number of copies and must be at least 1, not {num_envs}")
        if autoreset_mode not in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP, "NextStep", "SameStep"):
            raise HydrogymError(f"autoreset_mode must be 'NextStep' or 'SameStep', not {autoreset_mode!r}")
        self.metadata = self.metadata | {"autoreset_mode": AutoresetMode(autoreset_mode)}
        self.num_envs, self.render_mode = num_envs, checked_render_mode(render_mode)
        self._simulate(task, num_envs, observation, debug)
        self.single_observation_space, self.single_action_space = spaces(self._simulator)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._action_shape = (num_envs, len(self.task.system.waterways))
        self._ended: Array | None = None  # the copies that the next step restarts; None before the first reset

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        scenario = chosen_scenario(options)
        first = int(seed) if isinstance(seed, int | np.integer) else None
        super().reset(seed=first)
        if self._ended is None:
            self._simulator.keys[:] = self.np_random.integers(2**63, size=self.num_envs)
        if seed is not None:
            seeds = self._each(seed if first is None else range(first, first + self.num_envs), "seeds")
            for copy, own in enumerate(seeds):
                if own is not None:
                    self._simulator.seed(copy, seeding.np_random(int(own))[0])
        copies = np.arange(self.num_envs)
        if np.ndim(scenario):
            for copy, own in enumerate(self._each(scenario, "scenarios")):
                self._simulator.restart(copies[copy : copy + 1], own)
        else:
            self._simulator.restart(copies, scenario)
        self._ended = copies[:0]
        return self._simulator.run.observation.copy(), self._info({}, np.zeros(self.num_envs, dtype=bool))

    def _each(self, values: Any, what: str) -> Any:
        if len(values) != self.num_envs:
            raise HydrogymError(f"{len(values)} {what} were given for {self.num_envs} copies")
        return values

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if self._ended is None:
            raise gymnasium.error.ResetNeeded("no episode is running. Call reset() first")
        simulator, run, restarted = self._simulator, self._simulator.run, self._ended
        count = simulator.step(actions, self._action_shape)
        stepped = np.ones(self.num_envs, dtype=bool)
        if len(restarted):
            simulator.restart(restarted)
            chosen = slice(None) if len(restarted) == self.num_envs else restarted
            run.reward[chosen], run.flow[:, chosen], stepped[chosen] = 0, 0, False
        reward, terminated = run.reward.copy(), run.ended[0].copy()
        info = self._info({"flows": run.flow.T.copy(), "violation": run.ended[1].copy()}, stepped)
        self._ended = np.flatnonzero(terminated) if count else restarted[:0]
        if count and self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            final = {"final_obs": run.observation.copy(), "final_info": dict(info)}
            info |= final | {f"_{key}": terminated.copy() for key in final}
            simulator.restart(self._ended)
            self._ended = restarted[:0]
        return run.observation.copy(), reward, terminated, np.zeros(self.num_envs, dtype=bool), info

    def _info(self, info: dict[str, Any], present: Array) -> dict[str, Any]:
        info |= {f"_{key}": present.copy() for key in info}
        if self._debug:
            for key, values in self._simulator.hidden_state().items():
                info |= {key: values, f"_{key}": np.ones(self.num_envs, dtype=bool)}
        return info

    def knowledge(self) -> Knowledge:
        """What the manager knows in each copy, to give to a `Policy`. All copies must be at the same time."""
        return self._simulator.knowledge()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return tuple(render(self._simulator, copy, self.render_mode) for copy in range(self.num_envs))
