"""The learners, and their settings from configs/learners/."""

import importlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, Protocol

from pydantic import Field

from hydrogym.information.knowledge import Policy
from hydrogym.support.errors import HydrogymError, missing_extra, suggestion
from hydrogym.support.validation import Amount, Count, Source, Strict
from hydrogym.support.yaml_input import read_yaml
from hydrogym.task.loading import CONFIGS

# The module and class that each one needs, and the name of its policy in Stable-Baselines3.
LEARNERS = {
    "ppo": ("stable_baselines3", "PPO", "MlpPolicy"),
    "paired-ppo": ("stable_baselines3", "PPO", "MlpPolicy"),
    "sac": ("stable_baselines3", "SAC", "MlpPolicy"),
    "td3": ("stable_baselines3", "TD3", "MlpPolicy"),
    "recurrent-ppo": ("sb3_contrib", "RecurrentPPO", "MlpLstmPolicy"),
    "pathwise": ("torch.optim", "Adam", ""),
}
GENERALIST = "generalist"  # which learns all rivers, where those above learn one task


class Settings(Strict):
    steps: Count = Field(description="the number of environment steps to train for")
    envs: Count = Field(ge=1, le=65_536, description="the number of copies of the environment")
    observation: Literal["belief", "raw"]
    shaping: bool
    checkpoints: Count = Field(description="how many times the model is validated and saved")
    validation_episodes: Count = Field(ge=1, le=65_536)
    learning_rate: Amount = Field(description="the first learning rate, which falls linearly to zero")
    action_noise: Amount = Field(0, description="the standard deviation of exploration noise, for TD3")
    clone: bool = False
    action: Literal["flow", "water_value", "water_value_and_sharpness"] = "flow"
    calendar: bool = False
    paired: Count = Field(1, ge=1, description="the number of copies that meet the same weather, for PPO")
    arguments: dict[str, Any] = {}  # for the algorithm's constructor

    def stored(self) -> dict[str, Any]:
        """Without later settings that are at their defaults, so that older runs and sweeps still match their own."""
        later = {
            name
            for name in ("action", "calendar", "paired")
            if getattr(self, name) == type(self).model_fields[name].default
        }
        return self.model_dump(exclude=later)


def settings_for(algo: str, overrides: Mapping[str, Any]) -> Settings:
    """A key that is not one of `Settings` goes to the algorithm. Dots reach into mappings."""
    if algo not in (*LEARNERS, GENERALIST):
        raise HydrogymError(f"there is no learner {algo!r}; {suggestion(algo, (*LEARNERS, GENERALIST))}")
    data, _ = read_yaml(CONFIGS / "learners" / f"{algo}.yaml")
    for key, value in overrides.items():
        *outer, last = key.split(".")
        section = data if (outer or [last])[0] in Settings.model_fields else data["arguments"]
        for name in outer:
            section = section.setdefault(name, {})
            if not isinstance(section, dict):
                raise HydrogymError(f"the setting {key!r} reaches into {name!r}, which is not a mapping")
        section[last] = (
            section[last] | value if isinstance(section.get(last), dict) and isinstance(value, dict) else value
        )
    settings = Source(f"settings for {algo}").validate(Settings, data)
    if settings.paired > 1 and algo not in ("ppo", "paired-ppo"):
        raise HydrogymError(f"settings for {algo}: only ppo and paired-ppo can be paired")
    if settings.envs % settings.paired:
        raise HydrogymError(f"settings for {algo}: envs must be a multiple of paired, which is {settings.paired}")
    return settings


def learner_class(algo: str) -> Any:
    module, name, _ = LEARNERS["pathwise" if algo == GENERALIST else algo]
    try:
        return getattr(importlib.import_module(module), name)
    except ImportError:
        raise missing_extra("Training, or loading a trained agent,", "rl") from None


class Trainable(Protocol):
    """A learner, as training and run folders need it."""

    rollout: int  # the steps that it takes at once

    @property
    def steps(self) -> int: ...

    def learn(self, steps: int, seed: int, rates: tuple[float, float]) -> None:
        """Go on for at least `steps`, from new episodes. The learning rate may fall between the `rates`."""

    def savers(self) -> dict[str, Callable[[Path], None]]:
        """By suffix, what writes each file that resuming needs. The ".zip" is enough to play."""

    def load(self, path: Path, resuming: bool) -> None:
        """Fill it from a ".zip", without running anything in the files."""


class Learner(Trainable, Protocol):
    """One learner on one task."""

    def policy(self) -> Policy: ...
