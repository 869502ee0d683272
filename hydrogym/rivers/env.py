"""`hydrogym/Rivers-v0`, as a scalar and as a native vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from hydrogym.model.system import OUTSIDE
from hydrogym.rivers.dice import WEEKS
from hydrogym.rivers.generator import MOST_LAKES, SEEDS, SMALL, checked_seed, lake_range, public_rivers
from hydrogym.rivers.rows import ENTRIES, LIMIT
from hydrogym.rivers.years import RiverYears, observation_of
from hydrogym.simulation.simulator import checked_action
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing
from hydrogym.vector_env import checked_autoreset_mode, checked_copies

Observation = dict[str, Array]
ACTIONS = 2 * MOST_LAKES


def river_spaces() -> tuple[spaces.Space[Any], spaces.Box]:
    observations = spaces.Dict(
        lakes=spaces.Box(-LIMIT, LIMIT, (MOST_LAKES, len(ENTRIES)), np.float32),
        mask=spaces.Box(0, 1, (MOST_LAKES,), np.float32),
        below=spaces.Box(OUTSIDE, MOST_LAKES - 1, (MOST_LAKES,), np.int64),
    )
    return observations, spaces.Box(-1, 1, (ACTIONS,), np.float32)


class _Episodes:
    """One for each generator. All are as long, so they stay in step."""

    def __init__(self, generators: Sequence[np.random.Generator], lakes: tuple[int, int], chosen: Any) -> None:
        """`chosen` is None, one river's seed for all, or one for each."""
        self.seeds = np.array([generator.integers(SEEDS) for generator in generators])
        if chosen is not None:
            if np.shape(chosen) not in ((), self.seeds.shape):
                raise HydrogymError(f"{len(chosen)} rivers were given for {len(generators)} copies")
            self.seeds = np.array([checked_seed(seed) for seed in np.broadcast_to(chosen, self.seeds.shape).tolist()])
        self.rivers = public_rivers(self.seeds, lakes)
        self.years = RiverYears(self.rivers, np.column_stack([generator.random(WEEKS + 1) for generator in generators]))
        self.level = self.rivers.initial
        self.stage = 0

    @property
    def have_ended(self) -> bool:
        return self.stage == WEEKS

    def observation(self) -> Observation:
        return observation_of(self.rivers.lakes, self.years.rows(self.stage, self.level))

    def start_info(self) -> dict[str, Array]:
        return {"river": self.seeds.copy(), "reward_unit": self.rivers.reward_unit.copy()}

    def step(self, actions: Array) -> tuple[Array, Array]:
        """The rewards, and the flows as executed."""
        if not np.isfinite(actions).all():
            raise HydrogymError("an action must be finite, but holds NaN or an infinity")
        lakes = self.rivers.lakes
        cells = (lakes.river, self.rivers.place)
        plant, gate = (actions.reshape(-1, MOST_LAKES, 2)[cells].T.astype(float).clip(-1, 1) + 1) / 2
        week = self.years.week(self.stage, self.level, plant * lakes.plant, gate * lakes.gate)
        self.level = week.level
        self.stage += 1
        flows = np.zeros((len(self.seeds), MOST_LAKES, 2))
        flows[cells] = np.column_stack([week.plant, week.gate])
        return week.reward, flows.reshape(-1, ACTIONS)


def _chosen_river(options: dict[str, Any] | None) -> Any:
    if unknown := [name for name in options or () if name != "river"]:
        raise HydrogymError(f"the only option of reset() here is 'river', not {listing(unknown)}")
    return (options or {}).get("river")


def _require_no_pictures(render_mode: str | None) -> None:
    if render_mode is not None:  # Stable-Baselines3 asks for pictures, and does without them only after a TypeError
        raise TypeError(f"the rivers have no pictures, so render_mode must be None, not {render_mode!r}")


class RiversEnv(gymnasium.Env[Observation, Array]):
    """Run a river that is drawn anew for each episode, for 52 weeks.

    ## Actions
    60 entries in [-1, 1]: each lake's plant and then its gate. -1 is shut and 1 is fully open. Entries past the last
    lake are ignored. Any finite action is made feasible, and `info["flows"]` holds the flows executed.

    ## Observations
    `lakes` has 30 rows of figures without units, which `hydrogym.rivers.ENTRIES` names. `mask` is 1 for the rows that
    are lakes, and `below` has the row of the lake below each, or -1.

    ## Reward
    The week's money, over what a usual week earns on this river. The last includes the water left. That unit is
    `info["reward_unit"]` after a reset.

    ## Start
    A river and its weather are drawn from the seed. `info["river"]` is the seed for which `draw_river` gives it as a
    task, and `options={"river": seed}` picks one.

    ## End
    `terminated` after 52 steps. An episode is never truncated.

    ## Arguments
    `lakes` is their number, or the fewest and the most, from 1 to 30.
    """

    def __init__(self, lakes: int | tuple[int, int] = SMALL, render_mode: None = None) -> None:
        _require_no_pictures(render_mode)
        self._lakes = lake_range(lakes)
        self.observation_space, self.action_space = river_spaces()
        self._episode: _Episodes | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._episode = _Episodes([self.np_random], self._lakes, _chosen_river(options))
        info = {key: values.item() for key, values in self._episode.start_info().items()}
        return _first(self._episode.observation()), info

    def step(self, action: Array) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        episode = self._episode
        if episode is None or episode.have_ended:
            raise gymnasium.error.ResetNeeded("no episode is running. Call reset() first")
        reward, flows = episode.step(checked_action(action, (ACTIONS,), "plant and gate"))
        return _first(episode.observation()), reward.item(), episode.have_ended, False, {"flows": flows[0]}


def _first(observation: Observation) -> Observation:
    return {key: values[0] for key, values in observation.items()}


class RiversVectorEnv(VectorEnv[Observation, Array, Array]):
    """Many copies of `RiversEnv`, each with its own river. With the seed s, copy i is a `RiversEnv` seeded s + i.

    `autoreset_mode` is Gymnasium's next-step mode by default, its same-step mode, or disabled. All copies start and
    end together.
    """

    def __init__(
        self,
        num_envs: int = 1,
        lakes: int | tuple[int, int] = SMALL,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
    ) -> None:
        _require_no_pictures(render_mode)
        self.num_envs = checked_copies(num_envs)
        self.autoreset_mode = checked_autoreset_mode(autoreset_mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode}
        self._lakes = lake_range(lakes)
        self.single_observation_space, self.single_action_space = river_spaces()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._generators: list[np.random.Generator] = []
        self._episodes: _Episodes | None = None

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise HydrogymError("all copies of the rivers start together, so reset_mask must be true for each")
        self._generators = self._generators or self.np_random.spawn(self.num_envs)
        seeds = range(int(seed), int(seed) + self.num_envs) if isinstance(seed, int | np.integer) else seed
        if seeds is not None and len(seeds) != self.num_envs:
            raise HydrogymError(f"{len(seeds)} seeds were given for {self.num_envs} copies")
        for copy, own in enumerate(() if seeds is None else seeds):
            if own is not None:
                self._generators[copy] = seeding.np_random(int(own))[0]
        return self._start(_chosen_river(options))

    def _start(self, chosen: Any = None) -> tuple[Observation, dict[str, Any]]:
        self._episodes = _Episodes(self._generators, self._lakes, chosen)
        return self._episodes.observation(), self._for_all(self._episodes.start_info())

    def step(self, actions: Array) -> tuple[Observation, Array, Array, Array, dict[str, Any]]:
        episodes = self._episodes
        if episodes is None or (episodes.have_ended and self.autoreset_mode is AutoresetMode.DISABLED):
            raise gymnasium.error.ResetNeeded("no episode is running. Call reset() first")
        never = np.zeros(self.num_envs, dtype=bool)
        if episodes.have_ended:
            observation, info = self._start()
            return observation, np.zeros(self.num_envs), never, never.copy(), info
        reward, flows = episodes.step(checked_action(actions, (self.num_envs, ACTIONS), "plant and gate"))
        observation = episodes.observation()
        info = self._for_all({"flows": flows})
        if episodes.have_ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
            finals = [{key: values[copy] for key, values in observation.items()} for copy in range(self.num_envs)]
            final = self._for_all({"final_obs": np.array(finals), "final_info": info})
            observation, info = self._start()
            info |= final
        return observation, reward, never | episodes.have_ended, never, info

    def _for_all(self, info: dict[str, Any]) -> dict[str, Any]:
        return info | {f"_{key}": np.ones(self.num_envs, dtype=bool) for key in info}
