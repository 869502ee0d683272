"""Run folders: a trained agent with all that is needed to use it and to go on training it.

    run.json      the format version, the task's interface, the settings and the learning curve
    model.zip     the checkpoint that did best on the validation episodes
    curve.csv     the learning curve again, for other programs
    resume-N.*    the latest checkpoint, while training is unfinished

run.json is replaced last and in one step, so whatever it names exists.
"""

import dataclasses
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agents.playing.adapters import PredictPolicy
from agents.trained.checkpoints import load_tensors, new_model
from agents.trained.learners import LEARNERS, Settings, learner_class
from hydrogym.support.errors import HydrogymError, warn
from hydrogym.support.files import PathLike, read_record, write_record, write_text
from hydrogym.support.text import csv_text
from hydrogym.support.validation import Source, Strict
from hydrogym.task.task import Task

FORMAT, VERSION = "hydrogym run", 1


class _Point(Strict):
    steps: int
    seconds: float
    validation_return: float
    validation_stderr: float
    value: float
    stderr: float
    gap: float | None = None


class _Interface(Strict):
    observations: list[str]
    waterways: list[str]
    stages: int
    max_flow: list[float]
    observation_centre: list[float]
    observation_scale: list[float]


class _Record(Strict):
    format: str
    version: int
    algo: str
    seed: int
    settings: Settings
    task: str
    fingerprint: str
    interface: _Interface
    curve: list[_Point]
    finished: bool


CURVE_COLUMNS = tuple(_Point.model_fields)


@dataclass(frozen=True, repr=False)
class Run:
    """A run folder. Nothing in it is ever run: the network is built from run.json, and only tensors are loaded."""

    folder: Path
    algo: str
    seed: int
    settings: dict[str, Any]
    task: str
    fingerprint: str
    interface: dict[str, Any]
    curve: list[dict[str, Any]]  # a row of CURVE_COLUMNS for each checkpoint
    finished: bool

    def __repr__(self) -> str:
        steps = self.curve[-1]["steps"] if self.curve else 0
        return f"Run({str(self.folder)!r}, algo={self.algo!r}, task={self.task!r}, steps={steps})"

    @property
    def cloned(self) -> bool:
        """Whether the agent was cloned from the oracle."""
        return bool(self.settings.get("clone"))

    @classmethod
    def open(cls, folder: PathLike) -> "Run":
        """Read a run folder's record.

        Args:
            folder: a folder from `train`.

        Returns:
            The `Run`.

        Raises:
            HydrogymError: if it is no run folder, is damaged, or is of a later format.
        """
        path = Path(folder) / "run.json"
        if not path.exists():
            raise HydrogymError(f"{folder}: is not a run folder, since it has no run.json")
        record = read_record(path, FORMAT, VERSION)
        Source(str(path)).validate(_Record, record)
        if record["algo"] not in LEARNERS:
            raise HydrogymError(f"{path}: names the learner {record['algo']!r}, which this release does not have")
        return cls(Path(folder), *(record[field.name] for field in dataclasses.fields(cls)[1:]))

    def policy(self, task: Task) -> "RunPolicy":
        """Load the trained agent.

        Args:
            task: the `Task` to play, which must show the agent the same things on the same scale.

        Returns:
            Its policy, from the checkpoint that was kept.

        Raises:
            HydrogymError: if the task does not fit, the model is damaged, or the `rl` extra is missing.
        """
        for key, theirs in interface_of(task, self.settings["observation"]).items():
            ours = self.interface[key]
            alike = np.shape(ours) == np.shape(theirs) and (
                ours == theirs if key in ("observations", "waterways") else np.allclose(ours, theirs, 1e-6, 1e-12)
            )
            if not alike:
                raise HydrogymError(
                    f"{self.folder}: was trained on {self.task} and does not fit {task.name}: "
                    f"{key} is {ours} in the run, but {theirs} in the task"
                )
        if self.fingerprint != task.fingerprint:
            warn(f"{self.folder}: fits {task.name}, but was trained on other figures")
        if not self.finished:
            warn(f"{self.folder}: training is unfinished, so this is the best checkpoint so far")
        return RunPolicy(task, self)


class RunPolicy(PredictPolicy):
    def __init__(self, task: Task, run: Run) -> None:
        settings = Settings.model_validate(run.settings)
        learner_class(run.algo)
        if "buffer_size" in settings.arguments:  # playing needs no replay buffer
            settings.arguments["buffer_size"] = 1
        from agents.sb3 import HydroVecEnv

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about settings for training
            model = new_model(run.algo, settings, HydroVecEnv(task, settings.envs, settings.observation), None)
        load_tensors(model, run.folder / "model.zip")
        super().__init__(task, model, settings.observation)
        self.run = run


def interface_of(task: Task, observation: str) -> dict[str, Any]:
    layout = task.information.observer.layout(observation)
    return {
        "observations": list(layout.names),
        "waterways": list(task.system.waterways),
        "stages": task.stages,
        "max_flow": task.system.max_flow.tolist(),
        "observation_centre": layout.centre.tolist(),
        "observation_scale": layout.scale.tolist(),
    }


def store(run: Run) -> None:
    rows = ([point[column] for column in CURVE_COLUMNS] for point in run.curve)
    record = dataclasses.asdict(run)
    del record["folder"]
    write_record(run.folder / "run.json", FORMAT, VERSION, record)
    write_text(run.folder / "curve.csv", csv_text(CURVE_COLUMNS, rows), force=True)
