"""Behaviour cloning: fit a learner's actor to the oracle's actions. Needs the `rl` extra."""

from typing import Any

import torch

from agents.playing.rollouts import roll_out
from hydrogym.information.knowledge import Policy
from hydrogym.support.errors import HydrogymError
from hydrogym.task.task import Task

_DECISIONS, _UPDATES, _BATCH = 100_000, 4000, 512


def clone(model: Any, task: Task, teacher: Policy, observation: str, seed: int) -> None:
    if hasattr(model.policy, "lstm_actor"):
        raise HydrogymError("cloning needs a learner without memory: ppo, sac or td3")
    shown = roll_out(task, teacher, -(-_DECISIONS // (task.stages - 1)), seed, observation)
    inputs, targets = (torch.as_tensor(part).flatten(0, 1) for part in (shown.observation[:-1], shown.action))
    optimiser = torch.optim.Adam(model.policy.parameters(), lr=3e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _UPDATES)
    for _ in range(_UPDATES):
        rows = torch.randint(len(inputs), (_BATCH,))
        action, target = model.policy._predict(inputs[rows], deterministic=True), targets[rows]
        # The environment clips, so going past a limit on which the oracle sits is no error.
        error = torch.where((target.abs() > 0.999) & (action * target > 1), 0.0, action - target)
        optimiser.zero_grad()
        error.square().mean().backward()
        optimiser.step()
        schedule.step()
    if hasattr(model, "actor_target"):
        model.actor_target.load_state_dict(model.actor.state_dict())
