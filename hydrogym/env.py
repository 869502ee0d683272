"""The scalar Gymnasium environment."""

import copy
from functools import cached_property
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.utils import seeding

from hydrogym.information.knowledge import Knowledge
from hydrogym.information.observation import Layout
from hydrogym.simulation.episodes import VIOLATED
from hydrogym.simulation.instruments.believing import model_for
from hydrogym.simulation.instruments.starts import read_options
from hydrogym.simulation.rendering import RENDER_MODES, render
from hydrogym.simulation.shaping import Marking
from hydrogym.simulation.simulator import Simulator
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.loading import TaskLike, load
from hydrogym.task.task import Task

DEFAULT_TASK = "nordic-season"
SCALES = "_hydrogym_scales"  # on an observation space, which a saved model keeps
_ONLY_COPY = np.zeros(1, dtype=np.int64)


def spaces(simulator: Simulator) -> tuple[gymnasium.spaces.Box, gymnasium.spaces.Box]:
    """The observation space and the action space of one copy."""
    layout = simulator.shown_layout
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

    def _simulate(
        self, task: TaskLike, copies: int, observation: str, debug: bool, accounts: bool, believes: TaskLike | None
    ) -> None:
        self.task = load(task)
        self._debug = debug
        self._simulator = Simulator(self.task, copies, observation, model_for(self.task, believes), accounts)
        self._keyed_by: np.random.Generator | None = None  # the `np_random` that the futures were drawn from
        layout = self._simulator.shown_layout
        self.observation_names = layout.names
        self.observation_centre = layout.centre
        self.observation_scale = layout.scale

    def _twin(self, seed: int | None) -> Self:
        """A copy with the same futures, and a generator of its own. Nothing that follows this one follows it."""
        if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
            raise HydrogymError(f"a fork's seed must be a whole number from 0 up, not {seed!r}")
        twin: Any = copy.copy(self)
        vars(twin).pop("_marking", None)
        twin._simulator = self._simulator.copy()
        twin.np_random = twin._keyed_by = seeding.np_random(None if seed is None else int(seed))[0]
        twin.action_space = copy.deepcopy(twin.action_space)
        return twin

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
    The task's initial volumes, on a future drawn from the seed. `options={"scenario": n}` picks the future,
    and `options={"time": t, "levels": v}` starts at a later time or at other levels.
    Setting `np_random` draws anew whatever the manager does not know, also within an episode.

    ## End
    `terminated` after T - 1 steps or, under paper rules, at a forbidden level, when `info["violation"]` is
    true. An episode is never truncated.

    ## Arguments
    `task` is whatever `hydrogym.load` takes, and `observation` is "belief" or "raw". `debug=True` puts the
    hidden state into `info`, where an agent that reads it can beat the bound. `accounts=True` puts the
    reward's parts there: `sales` by waterway, `cost`, `water_left` and any `market`. `believes` is another task with
    the same plant, through whose scales, beliefs and forecasts the weather is then seen.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}

    def __init__(
        self,
        task: TaskLike = DEFAULT_TASK,
        observation: str = "belief",
        render_mode: str | None = None,
        debug: bool = False,
        accounts: bool = False,
        believes: TaskLike | None = None,
    ) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self._simulate(task, 1, observation, debug, accounts, believes)
        self.observation_space, self.action_space = spaces(self._simulator)
        self._action_shape = (len(self.task.system.waterways),)
        self._running = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        scenario, start = read_options(self.task, options, 1)
        super().reset(seed=seed)
        if self._keyed_by is not self.np_random:
            self._keyed_by = self.np_random
            self._simulator.seed(0, self.np_random)
        self._simulator.restart(_ONLY_COPY, scenario, start)
        self._running = True
        return self._simulator.observation[0].copy(), self._hidden_state() if self._debug else {}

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
        if self._simulator.reports:
            info |= {key: values[0] for key, values in self._simulator.reports.items()}
        if self._debug:
            info |= self._hidden_state()
        return self._simulator.observation.flatten(), run.reward.item(), ended, False, info

    def fork(self, seed: int | None = None) -> Self:
        """A copy that knows the same, and draws its hidden state and its future afresh.

        Args:
            seed: fixes those draws.

        Returns:
            An environment without wrappers, which goes on from here with `step`.
        """
        if self._keyed_by is None:
            raise gymnasium.error.ResetNeeded("there is no episode to fork. Call reset() first")
        twin = self._twin(seed)
        twin._simulator.redraw(0, twin.np_random)
        return twin

    def knowledge(self) -> Knowledge:
        """What the manager knows now, as a batch of one, to give to a `Policy`."""
        return self._simulator.knowledge()

    def render(self) -> Any:
        return render(self._simulator, 0, self.render_mode)

    def _hidden_state(self) -> dict[str, Any]:
        return {name: values[0] for name, values in self._simulator.hidden_state().items()}
