"""Train a learner into a run folder.

Training goes in segments. Each one starts from seeds that depend only on the run's seed and the segment's
number, and ends in a checkpoint. So a run that was killed and resumed equals one that was not.
"""

import contextlib
import dataclasses
import json
import shutil
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from agents.learners.checkpoints import blaming_settings
from agents.learners.runs import Run, store
from agents.learners.settings import Settings, Trainable, learner_class, settings_for
from agents.training.subjects import Subject, subject_of
from hydrogym.support.errors import FORCE, HydrogymError
from hydrogym.support.files import PathLike, holding, is_empty, replacing
from hydrogym.support.progress import Progress, silent
from hydrogym.support.threads import ProcessSetting
from hydrogym.task.loading import TaskLike
from oracle.solution import Solution

# Streams of seeds, which keep training, validation and calibration on different episodes.
_TRAINING, _VALIDATION, _CALIBRATION, _CLONING = range(4)


def train(
    task: TaskLike,
    algo: str = "ppo",
    *,
    out: PathLike,
    steps: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    solution: Solution | None = None,
    force: bool = False,
    progress: Progress = silent,
    believes: TaskLike | None = None,
) -> Run:
    """Train a learner into a run folder, or resume the same training if the folder holds it unfinished.

    The task is solved only to show the gap. The learner and the choice of checkpoint never see the solution,
    unless the setting `clone` is true.

    Args:
        task: a `Task`, or whatever `hydrogym.load` takes. For "generalist" it is "rivers".
        algo: "ppo", "paired-ppo", "sac", "td3", "recurrent-ppo", "pathwise" or "generalist".
        out: the run folder.
        steps: the number of environment steps. Each learner has a default.
        seed: fixes the result, on one machine.
        settings: overrides of the learner's file in configs/learners/. Any other key goes to the algorithm, and dots
            reach into mappings.
        solution: the task's solution, to save solving it again.
        force: whether to train anew in a folder that is taken.
        progress: called with the share of the work that is done, and a line about where it stands.
        believes: another task with the same plant and horizon, through which the learner sees this one's weather.
            Give it again to score the run.

    Returns:
        The finished `Run`.

    Raises:
        HydrogymError: if a setting is wrong, the folder is taken, or the `rl` extra is missing.
    """
    chosen = settings_for(algo, {**(settings or {}), **({} if steps is None else {"steps": steps})})
    if seed < 0:
        raise HydrogymError(f"the seed must not be negative, but is {seed}")
    learner_class(algo)
    try:
        plain = json.loads(json.dumps(chosen.stored()))
    except TypeError as error:
        raise HydrogymError(f"settings must be plain numbers, text, lists and mappings: {error}") from None
    subject = subject_of(task, algo, chosen, solution, believes)
    fresh = Run(Path(out), algo, seed, plain, subject.name, subject.fingerprint, subject.interface, [], False)
    with holding(fresh.folder, "training"), _one_thread():
        run = _unfinished(fresh, force) or fresh
        return _Training(subject, run, chosen, progress).finish()


def _unfinished(fresh: Run, force: bool) -> Run | None:
    folder = fresh.folder
    if force or is_empty(folder):
        return None
    advice = f"Choose another folder, or train anew in this one with {FORCE}"
    if not (folder / "run.json").exists():
        raise HydrogymError(f"{folder}: is not empty. {advice}")
    run = Run.open(folder)
    if run.finished:
        raise HydrogymError(f"{folder}: already holds a finished run. {advice}")
    for key, what in {"fingerprint": "task", "algo": "learner", "seed": "seed", "settings": "settings"}.items():
        if getattr(run, key) != getattr(fresh, key):
            raise HydrogymError(f"{folder}: holds an unfinished run that differs in its {what}. {advice}")
    interface = dict(fresh.interface)
    if interface.pop("believes", None) != run.interface.get("believes"):
        raise HydrogymError(f"{folder}: holds an unfinished run that differs in what it believes. {advice}")
    if misfit := run._misfit(interface):
        raise HydrogymError(f"{folder}: holds an unfinished run that differs in its task: {misfit}. {advice}")
    return run


@ProcessSetting
@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Networks this small train faster on one thread, and their sums then do not depend on the machine's cores."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class _Training:
    def __init__(self, subject: Subject, run: Run, settings: Settings, progress: Progress) -> None:
        self.subject, self.run, self.settings, self.progress = subject, run, settings, progress

    def _seed(self, stream: int, number: int = 0) -> int:
        return int(np.random.SeedSequence([self.run.seed, stream, number]).generate_state(1)[0] >> 1)

    def finish(self) -> Run:
        settings, folder, done = self.settings, self.run.folder, len(self.run.curve)
        learner = self.subject.learner((self._seed(_TRAINING), self._seed(_CALIBRATION)))
        self.subject.prepare(learner, None if done else self._seed(_CLONING), self.progress)
        if done:
            learner.load(folder / f"resume-{done}.zip", resuming=True)
        else:
            store(self.run)
            (folder / "model.zip").unlink(missing_ok=True)
            shutil.rmtree(folder / "tensorboard", ignore_errors=True)
        # A segment starts new episodes, so it must be long enough to see some of them end.
        segments = max(
            1,
            min(
                settings.checkpoints,
                settings.steps // max(learner.rollout, settings.envs * self.run.interface["stages"]),
            ),
        )
        for segment in range(done, segments):
            began = time.perf_counter()
            remaining = max(settings.steps * (segment + 1) // segments - learner.steps, 0)
            first, last = (settings.learning_rate * (1 - edge / segments) for edge in (segment, segment + 1))
            with blaming_settings(self.run.algo):
                learner.learn(remaining, self._seed(_TRAINING, segment + 1), (first, last))
            point = self._checkpoint(learner, began, last=segment == segments - 1)
            gap = "" if point["gap"] is None else f", gap {point['gap']:.2%}"
            self.progress((segment + 1) / segments, f"{point['steps']:,} steps{gap}")
        return self.run

    def _checkpoint(self, learner: Trainable, began: float, last: bool) -> dict[str, Any]:
        run, folder = self.run, self.run.folder
        figures = self.subject.figures(learner, self._seed(_VALIDATION))
        seconds = (run.curve[-1]["seconds"] if run.curve else 0) + time.perf_counter() - began
        point = {"steps": learner.steps, "seconds": round(seconds, 2), **figures}
        self.run = dataclasses.replace(run, curve=[*run.curve, point], finished=last)
        latest = f"resume-{len(self.run.curve)}"
        savers = learner.savers()
        saves = {} if last else {latest + suffix: save for suffix, save in savers.items()}
        if all(point["validation_return"] > earlier["validation_return"] for earlier in run.curve):
            saves["model.zip"] = savers[".zip"]
        for name, save in saves.items():
            with replacing(folder / name, force=True) as scratch:
                save(scratch)
        store(self.run)
        patterns = ("resume-[0-9]*.zip", "resume-[0-9]*.pkl", "resume-[0-9]*.npz", ".partial-*")
        for path in [path for pattern in patterns for path in folder.glob(pattern)]:
            if path.name not in saves:
                path.unlink()
        _log_to_tensorboard(folder, point)
        return point


def _log_to_tensorboard(folder: Path, point: dict[str, Any]) -> None:
    try:
        from torch.utils.tensorboard import SummaryWriter
    except ImportError:
        return
    with SummaryWriter(str(folder / "tensorboard")) as writer:
        for name in ("validation_return", "value", "gap"):
            if point[name] is not None:
                writer.add_scalar(name, point[name], point["steps"])
