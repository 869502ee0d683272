"""The natively vectorised Gymnasium environment."""

from collections.abc import Sequence
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from hydrogym.env import DEFAULT_TASK, HydroEnv, Simulated, checked_render_mode, spaces
from hydrogym.information.knowledge import Knowledge
from hydrogym.simulation.episodes import TERMINATED, VIOLATED
from hydrogym.simulation.instruments.starts import read_options
from hydrogym.simulation.rendering import render
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.loading import TaskLike


def checked_copies(num_envs: int) -> int:
    if num_envs < 1:
        raise HydrogymError(f"num_envs is the number of copies and must be at least 1, not {num_envs}")
    return num_envs


def checked_autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if mode not in (*AutoresetMode, *(each.value for each in AutoresetMode)):
        raise HydrogymError(f"autoreset_mode must be 'NextStep', 'SameStep' or 'Disabled', not {mode!r}")
    return AutoresetMode(mode)


class HydroVectorEnv(VectorEnv[Array, Array, Array], Simulated):
    """Many copies of `HydroEnv`, stepped by one kernel. With the seed s, copy i is a `HydroEnv` seeded s + i.

    `autoreset_mode` is Gymnasium's next-step mode by default, its same-step mode, or disabled. `max_episode_steps`
    truncates episodes, and `reset(options={"reset_mask": mask})` restarts only some copies. The options
    `scenario`, `time` and `levels` may have an entry for each copy.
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
        max_episode_steps: int | None = None,
        accounts: bool = False,
        believes: TaskLike | None = None,
    ) -> None:
        if max_episode_steps not in (None, -1) and not (
            isinstance(max_episode_steps, int | np.integer) and max_episode_steps > 0
        ):
            raise HydrogymError(f"max_episode_steps must be a positive whole number, not {max_episode_steps!r}")
        self._most_steps = None if max_episode_steps == -1 else max_episode_steps
        self.autoreset_mode = checked_autoreset_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.num_envs = checked_copies(num_envs)
        self.render_mode = checked_render_mode(render_mode)
        self._simulate(task, num_envs, observation, debug, accounts, believes)
        self.single_observation_space, self.single_action_space = spaces(self._simulator)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._action_shape = (num_envs, len(self.task.system.waterways))
        self._first_stage = np.zeros(num_envs, dtype=np.int64)  # of each copy's episode
        self._ended: Array | None = None  # the copies that the next step restarts; None before the first reset

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        options = dict(options or {})
        mask = (
            self._checked_mask(options.pop("reset_mask"))
            if "reset_mask" in options
            else np.ones(self.num_envs, dtype=bool)
        )
        scenario, start = read_options(self.task, options, self.num_envs)
        first = int(seed) if isinstance(seed, int | np.integer) else None
        if self._ended is not None:
            self._follow_np_random()
        super().reset(seed=first)
        self._keyed_by = self.np_random
        if self._ended is None:
            self._simulator.keys[:] = self.np_random.integers(2**63, size=self.num_envs)
        if seed is not None:
            seeds = self._each(seed if first is None else range(first, first + self.num_envs), "seeds")
            for copy, own in enumerate(seeds):
                if own is not None and mask[copy]:
                    self._simulator.seed(copy, seeding.np_random(int(own))[0])
        copies = np.flatnonzero(mask)
        if np.ndim(scenario):
            for copy in copies.tolist():
                self._simulator.restart(np.array([copy]), self._each(scenario, "scenarios")[copy], start)
        else:
            self._simulator.restart(copies, scenario, start)
        self._first_stage[copies] = self._simulator.run.stage[copies]
        self._ended = copies[:0] if self._ended is None else self._ended[~mask[self._ended]]
        return self._simulator.observation.copy(), self._info({}, np.zeros(self.num_envs, dtype=bool))

    def _follow_np_random(self) -> None:
        if self._keyed_by is not self._np_random:
            self._keyed_by = self.np_random
            for copy in range(self.num_envs):
                self._simulator.redraw(copy, self.np_random)

    def _checked_mask(self, mask: Any) -> Array:
        if not isinstance(mask, np.ndarray) or mask.dtype != bool or mask.shape != (self.num_envs,) or not mask.any():
            raise HydrogymError(
                f"reset_mask must be an array of {self.num_envs} booleans, of which at least one is true"
            )
        if self._ended is None and not mask.all():
            raise gymnasium.error.ResetNeeded("the first reset() must start every copy")
        return mask

    def _each(self, values: Any, what: str) -> Any:
        if len(values) != self.num_envs:
            raise HydrogymError(f"{len(values)} {what} were given for {self.num_envs} copies")
        return values

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if self._ended is None:
            raise gymnasium.error.ResetNeeded("no episode is running. Call reset() first")
        simulator = self._simulator
        run = self._simulator.run
        restarted = self._ended
        if len(restarted) and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gymnasium.error.ResetNeeded(f"copy {restarted[0]} has ended. Call reset() with a reset_mask first")
        self._follow_np_random()
        count = simulator.step(actions, self._action_shape)
        stepped = np.ones(self.num_envs, dtype=bool)
        if len(restarted):
            self._restart(restarted)
            chosen = slice(None) if len(restarted) == self.num_envs else restarted
            run.reward[chosen] = 0
            run.flow[:, chosen] = 0
            stepped[chosen] = False
            for values in simulator.reports.values():
                values[chosen] = 0
        reward = run.reward.copy()
        terminated = run.ended[TERMINATED].copy()
        info = self._info(
            {"flows": run.flow.T.copy(), "violation": run.ended[VIOLATED].copy(), **simulator.reports}, stepped
        )
        truncated = np.zeros(self.num_envs, dtype=bool)
        if self._most_steps and (truncated := run.stage - self._first_stage >= self._most_steps).any():
            run.ended[TERMINATED] |= truncated
            count = 1
        self._ended = np.flatnonzero(run.ended[TERMINATED]) if count else restarted[:0]
        if count and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = {"final_obs": simulator.observation.copy(), "final_info": dict(info)}
            info |= final | {f"_{key}": terminated | truncated for key in final}
            self._restart(self._ended)
            self._ended = restarted[:0]
        return simulator.observation.copy(), reward, terminated, truncated, info

    def _restart(self, copies: Array) -> None:
        self._simulator.restart(copies)
        if self._most_steps:
            self._first_stage[copies] = 0

    def fork(self, seed: int | None = None) -> Self:
        """As `HydroEnv.fork`, for all copies at once.

        Args:
            seed: with the seed s, copy i is forked as a `HydroEnv` is with s + i.

        Returns:
            A vector environment without wrappers.
        """
        if self._ended is None:
            raise gymnasium.error.ResetNeeded("there is no episode to fork. Call reset() first")
        twin = self._twin(seed)
        twin._first_stage = self._first_stage.copy()
        for copy in range(self.num_envs):
            generator = twin.np_random if seed is None else seeding.np_random(int(seed) + copy)[0]
            twin._simulator.redraw(copy, generator)
        return twin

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


class ModeForwarding(VectorWrapper):
    @property
    def autoreset_mode(self) -> AutoresetMode:
        """As Gymnasium's own vector environments have it, since TorchRL asks the outermost wrapper."""
        return self.metadata["autoreset_mode"]
