"""The scalar Gymnasium environment."""

from functools import cached_property
from typing import Any

import gymnasium
import numpy as np

from hydrogym.information.knowledge import Knowledge
from hydrogym.information.observation import Layout
from hydrogym.simulation.episodes import VIOLATED
from hydrogym.simulation.rendering import RENDER_MODES, render
from hydrogym.simulation.shaping import Marking
from hydrogym.simulation.simulator import Simulator, chosen_scenario
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.loading import TaskLike, load
from hydrogym.task.task import Task

DEFAULT_TASK = "nordic-season"
SCALES = "_hydrogym_scales"  # on an observation space, which a saved model keeps
_ONLY_COPY = np.zeros(1, dtype=np.int64)


def spaces(simulator: Simulator) -> tuple[gymnasium.spaces.Box, gymnasium.spaces.Box]:
    """The observation space and the action space of one copy."""
    layout = simulator.layout
    observations = gymnasium.spaces.Box(layout.low.astype(np.float32), layout.high.astype(np.float32))
    setattr(observations, SCALES, scales_of(simulator.task, layout))
    return observations, gymnasium.spaces.Box(-1, 1, (len(simulator.task.system.waterways),), np.float32)


def scales_of(task: Task, layout: Layout) -> dict[str, list[float]]:
    """What observations and actions mean. Spaces of two tasks can be equal where these are not."""
    return {
        "observation_centre": layout.centre.tolist(),
        "observation_scale": layout.scale.tolist(),
        "max_flow": task.system.max_flow.tolist(),
    }


def checked_render_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in RENDER_MODES:
        raise HydrogymError(f"render_mode must be None or one of {RENDER_MODES}, not {mode!r}")
    return mode


class Simulated:
    """What the scalar and the vector environment share."""

    def _simulate(self, task: TaskLike, copies: int, observation: str, debug: bool) -> None:
        self.task = load(task)
        self._debug = debug
        self._simulator = Simulator(self.task, copies, observation)
        self._keyed_by: np.random.Generator | None = None  # the `np_random` that the futures were drawn from
        layout = self._simulator.layout
        self.observation_names = layout.names
        self.observation_centre = layout.centre
        self.observation_scale = layout.scale

    @cached_property
    def _marking(self) -> Marking:
        return Marking(self._simulator)

    def _take_bonus(self) -> Array:
        """What shaping adds for the steps since the last call. The first call starts the count."""
        return self._marking.take()


class HydroEnv(gymnasium.Env[Array, Array], Simulated):
    """Run a dam system under partial information.

    ## Actions
    One entry in [-1, 1] for each waterway, in file order: -1 is shut and 1 is `max_flow`. Any finite action is
    made feasible, and `info["flows"]` holds the flows executed, in units of water a period.

    ## Observations
    A float32 vector, named by `observation_names`: the time, the guaranteed volumes, the latest reported
    prices and inflows, and the visible signals. Unless `observation="raw"`, there follow the expected next
    price and inflow, the expected final price, and the belief. An entry's value in the task's units is
    `entry * observation_scale + observation_centre`.

    ## Reward
    The period's money, unscaled: sales less pumping, spill and shortfall. The last includes the water left.
    A market adds its buyers' money less its costs, and `info["area_prices"]` and `info["deficits"]` have an entry for
    each area. The task's discount is in the reward already.

    ## Start
    The task's initial volumes, on a future drawn from the seed. `options={"scenario": n}` picks the future.
    Setting `np_random` draws anew whatever the manager does not know, also within an episode.

    ## End
    `terminated` after T - 1 steps or, under paper rules, at a forbidden level, when `info["violation"]` is
    true. An episode is never truncated.

    ## Arguments
    `task` is whatever `hydrogym.load` takes, and `observation` is "belief" or "raw". `debug=True` puts the
    hidden state into `info`, where an agent that reads it can beat the bound.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}

    def __init__(
        self,
        task: TaskLike = DEFAULT_TASK,
        observation: str = "belief",
        render_mode: str | None = None,
        debug: bool = False,
    ) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self._simulate(task, 1, observation, debug)
        self.observation_space, self.action_space = spaces(self._simulator)
        self._action_shape = (len(self.task.system.waterways),)
        self._running = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        if self._keyed_by is not self.np_random:
            self._keyed_by = self.np_random
            self._simulator.seed(0, self.np_random)
        self._simulator.restart(_ONLY_COPY, chosen_scenario(options))
        self._running = True
        return self._simulator.run.observation[0].copy(), self._hidden_state() if self._debug else {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gymnasium.error.ResetNeeded("no episode is running. Call reset() first")
        if self._keyed_by is not self._np_random:
            self._keyed_by = self.np_random
            self._simulator.redraw(0, self.np_random)
        run = self._simulator.run
        ended = self._simulator.step(action, self._action_shape) > 0
        self._running = not ended
        info = {"flows": run.flow.flatten(), "violation": run.ended.item(VIOLATED)}
        if self._simulator.market:
            info |= {key: values[0] for key, values in self._simulator.market.items()}
        if self._debug:
            info |= self._hidden_state()
        return run.observation.flatten(), run.reward.item(), ended, False, info

    def knowledge(self) -> Knowledge:
        """What the manager knows now, as a batch of one, to give to a `Policy`."""
        return self._simulator.knowledge()

    def render(self) -> Any:
        return render(self._simulator, 0, self.render_mode)

    def _hidden_state(self) -> dict[str, Any]:
        return {name: values[0] for name, values in self._simulator.hidden_state().items()}
