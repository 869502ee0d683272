"""Stable-Baselines3's algorithms as learners. Needs the `rl` extra."""

import copy
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.logger import HumanOutputFormat, Logger
from torch import nn

from agents.learners.checkpoints import blaming_settings, load_replay_buffer, opened
from agents.learners.pairing import PairedBuffer, PairedEnv, PairedPolicy, within_groups
from agents.learners.settings import LEARNERS, Settings, learner_class
from agents.playing.adapters import PredictPolicy
from hydrogym.information.knowledge import Policy
from hydrogym.support.errors import HydrogymError, suggestion
from hydrogym.task.task import Task

_COUNTERS = ("num_timesteps", "_n_updates", "_episode_num")
_ACTIVATIONS = {"ReLU": nn.ReLU, "Tanh": nn.Tanh}


class Sb3Learner:
    def __init__(
        self, task: Task, algo: str, settings: Settings, seeds: tuple[int, int] | None, believed: Task | None = None
    ) -> None:
        """`seeds` are for the network and for the unit of reward. Without them it can only play."""
        self.task, self.settings = task, settings
        self.believed = believed or task
        shaping = settings.shaping and seeds is not None
        self.env = PairedEnv(
            settings.paired,
            task,
            settings.envs,
            settings.observation,
            shaping,
            1,
            settings.action,
            settings.calendar,
            believed,
        )
        if seeds:
            self.env.reward_unit = self._reward_unit(seeds[1])
        elif "buffer_size" in settings.arguments:
            settings = settings.model_copy(update={"arguments": settings.arguments | {"buffer_size": 1}})
        self.model = _new_model(algo, settings, self.env, seeds[0] if seeds else None)
        if not self.model.tensorboard_log:  # its own logger would make a folder for each call of `learn`
            self.model.set_logger(Logger(None, [HumanOutputFormat(sys.stdout)] if self.model.verbose else []))
        self._buffer = getattr(self.model, "replay_buffer", None)
        self.rollout = settings.envs * (1 if self._buffer else self.model.n_steps)

    def _reward_unit(self, seed: int) -> float:
        """The spread of the reward still to come under random play, so that values to be learnt are near 1.

        On paired paths it is the spread of a reward within its group, since only such differences are learnt.
        """
        env, generator = self.env, np.random.default_rng(seed)
        env.seed(seed)
        env.reset()
        shape, periods = (env.num_envs, *(env.action_space.shape or ())), self.task.stages - 1
        rounds = -(-256 // env.num_envs)
        rewards = np.array([env.step(generator.uniform(-1, 1, shape))[1] for _ in range(rounds * periods)], dtype=float)
        if env.group > 1:
            return float(within_groups(rewards, env.group).std()) or 1.0
        return float(rewards.reshape(rounds, periods, -1)[:, ::-1].cumsum(axis=1).std()) or 1.0

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

    def policy(self) -> Policy:
        settings = self.settings
        return PredictPolicy(self.believed, self.model, settings.observation, settings.action, settings.calendar)

    def learn(self, steps: int, seed: int, rates: tuple[float, float]) -> None:
        self.model.set_env(self.env, force_reset=True)
        self.model.set_random_seed(seed)
        self.model.learning_rate = rates[0]
        self.model._setup_lr_schedule()
        self.model.learn(steps, reset_num_timesteps=False)

    def savers(self) -> dict[str, Callable[[Path], None]]:
        return {".zip": self.model.save} | ({".pkl": self.model.save_replay_buffer} if self._buffer else {})

    def load(self, path: Path, resuming: bool) -> None:
        with opened(path) as (tensors, data):
            modules, variables = self.model._get_torch_save_params()
            self.model.set_parameters({name: tensors(name) for name in modules}, device="cpu")
            for name in variables:
                getattr(self.model, name).data = tensors("pytorch_variables")[name].data
            for name in _COUNTERS:
                setattr(self.model, name, int(data[name]))
        if resuming and self._buffer:
            load_replay_buffer(self._buffer, path.with_suffix(".pkl"))


def _new_model(algo: str, settings: Settings, env: Any, seed: int | None) -> Any:
    from stable_baselines3.common.noise import NormalActionNoise

    learner, arguments = learner_class(algo), {"gamma": 1.0} | copy.deepcopy(settings.arguments)
    known = set(inspect.signature(learner).parameters) - {"policy", "env", "seed", "device"}
    for key in set(arguments) - known:
        hint = suggestion(key, sorted(known | set(Settings.model_fields)))
        raise HydrogymError(f"{algo} has no setting {key!r}; {hint}")
    if settings.action_noise:
        shape = env.action_space.shape
        arguments["action_noise"] = NormalActionNoise(np.zeros(shape), np.full(shape, settings.action_noise))
    with blaming_settings(algo):
        policy: Any = LEARNERS[algo][2]
        network: Any = arguments.get("policy_kwargs") or {}
        if "activation_fn" in network:
            if (name := network["activation_fn"]) not in _ACTIVATIONS:
                raise ValueError(f"activation_fn is {name!r}; {suggestion(str(name), _ACTIVATIONS)}")
            network["activation_fn"] = _ACTIVATIONS[name]
        if (group := settings.paired) > 1:
            if arguments["batch_size"] % group:
                raise ValueError(f"batch_size must be a multiple of paired, which is {group}")
            arguments |= {"rollout_buffer_class": PairedBuffer, "rollout_buffer_kwargs": {"group": group}}
            policy, arguments["policy_kwargs"] = PairedPolicy, network | {"group": group}
        return learner(policy, env, learning_rate=settings.learning_rate, seed=seed, device="cpu", **arguments)
