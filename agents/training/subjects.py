"""What a learner is trained on: one task, or all drawn rivers."""

import os
from typing import Any, Protocol

import numpy as np

from agents.learners.runs import build_learner, interface_of, interface_of_rivers
from agents.learners.settings import GENERALIST, Settings, Trainable, settings_for
from agents.playing.rollouts import roll_out
from agents.scoring.evaluation import Evaluator
from agents.scoring.returns import drawn_returns
from hydrogym.support.arrays import estimate
from hydrogym.support.errors import HydrogymError
from hydrogym.support.progress import Progress
from hydrogym.task.loading import TaskLike, load
from oracle.solution import Solution

RIVERS = "rivers"
_FIXED_FOR_RIVERS = ("observation", "shaping", "clone", "action", "calendar", "action_noise")


class Subject(Protocol):
    name: str
    fingerprint: str
    interface: dict[str, Any]

    def learner(self, seeds: tuple[int, int]) -> Trainable: ...

    def prepare(self, learner: Any, seed: int | None, progress: Progress) -> None:
        """Before the first step. The seed is for cloning, and None where training is resumed."""

    def figures(self, learner: Any, seed: int) -> dict[str, Any]:
        """A point of the learning curve. The seed is that of the validation episodes."""


def subject_of(
    task: TaskLike, algo: str, settings: Settings, solution: Solution | None, believes: TaskLike | None
) -> Subject:
    if algo != GENERALIST and task == RIVERS and not os.path.exists(RIVERS):
        raise HydrogymError(
            f"{algo} learns one task, and only generalist trains on {RIVERS!r}. To train your own learner on them, use "
            "the environment hydrogym/Rivers-v0"
        )
    if algo != GENERALIST:
        return _OneTask(Evaluator(load(task), solution, believes=believes), algo, settings)
    if task != RIVERS or solution is not None or believes is not None:
        raise HydrogymError(
            f"generalist learns from drawn rivers, so its task is {RIVERS!r}, with no solution and no `believes`"
        )
    return _AllRivers(settings)


class _OneTask:
    def __init__(self, evaluator: Evaluator, algo: str, settings: Settings) -> None:
        if settings.clone and (algo == "pathwise" or settings.action != "flow" or settings.calendar):
            raise HydrogymError("cloning needs ppo, sac or td3, with flows as actions and no calendar inputs")
        self.evaluator = evaluator
        self.task = evaluator.task
        self.algo = algo
        self.settings = settings
        self.name = self.task.name
        self.fingerprint = self.task.fingerprint
        self.interface = interface_of(evaluator.model, settings.stored())
        if evaluator.model is not self.task:
            self.interface["believes"] = evaluator.model.fingerprint
            if settings.clone:
                raise HydrogymError("cloning does not go with `believes`, since the oracle knows the task itself")

    def learner(self, seeds: tuple[int, int]) -> Trainable:
        return build_learner(self.task, self.algo, self.settings, seeds, self.evaluator.model)

    def prepare(self, learner: Any, seed: int | None, progress: Progress) -> None:
        progress(0, "solving the task, to show the gap")
        self.evaluator.progress = lambda _, status: progress(0, f"solving the task: {status}")
        solution = self.evaluator.solution
        if self.settings.clone and seed is not None:
            from agents.training.cloning import clone

            clone(learner.model, self.task, solution.policy, self.settings.observation, seed)

    def figures(self, learner: Any, seed: int) -> dict[str, Any]:
        policy = learner.policy()
        episodes = roll_out(self.task, policy, self.settings.validation_episodes, seed, model=self.evaluator.model)
        returns = episodes.reward.sum(axis=0)
        risk = self.task.system.risk
        mean, stderr = drawn_returns(returns).measure(risk) if risk and risk.over == "total" else estimate(returns)
        result = self.evaluator.result(policy)
        return {
            "validation_return": mean,
            "validation_stderr": stderr,
            "value": result.mean if np.isnan(result.value) else result.value,
            "stderr": result.mean_stderr if np.isnan(result.value) else result.stderr,
            "gap": result.gap,
        }


class _AllRivers:
    """Nothing is solved, so there is no gap. The value is the mean return on the validation rivers."""

    name = RIVERS
    fingerprint = "hydrogym/Rivers-v0"

    def __init__(self, settings: Settings) -> None:
        shipped = settings_for(GENERALIST, {})
        for key in _FIXED_FOR_RIVERS:
            if getattr(settings, key) != getattr(shipped, key):
                raise HydrogymError(f"settings for generalist: `{key}` does not apply to it")
        self.settings = settings
        self.interface = interface_of_rivers()

    def learner(self, seeds: tuple[int, int]) -> Trainable:
        from agents.learners.generalist import GeneralistLearner

        return GeneralistLearner(self.settings, seeds[0])

    def prepare(self, learner: Any, seed: int | None, progress: Progress) -> None:
        progress(0, "drawing rivers")

    def figures(self, learner: Any, seed: int) -> dict[str, Any]:
        mean, stderr = estimate(learner.validation_returns(seed))
        return {"validation_return": mean, "validation_stderr": stderr, "value": mean, "stderr": stderr, "gap": None}
