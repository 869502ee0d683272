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

from agents.generalist.network import shapes_of
from agents.generalist.playing import Generalist, GeneralistPolicy
from agents.generalist.weights import Arguments, read_weights
from agents.learners.settings import GENERALIST, LEARNERS, Learner, Settings, learner_class
from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.rivers.dice import WEEKS
from hydrogym.rivers.rows import ENTRIES
from hydrogym.simulation.seasons import calendar_cycles
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, warn
from hydrogym.support.files import PathLike, read_record, write_record, write_text
from hydrogym.support.text import csv_text
from hydrogym.support.validation import Source, Strict
from hydrogym.task.loading import CONFIGS
from hydrogym.task.task import Task

FORMAT, VERSION = "hydrogym run", 1
_UNFINISHED = "training is unfinished, so this is the best checkpoint so far"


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
    calendar_cycles: list[float] | None = None  # for a run with calendar inputs
    believes: str | None = None  # the fingerprint of the model through which it saw its task


class _Record(Strict):
    format: str
    version: int
    hydrogym_version: str = "0.1.0"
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

    @property
    def uses_gradients(self) -> bool:
        """Whether the agent was trained through the simulator's gradients, where others have only samples."""
        return self.algo in ("pathwise", GENERALIST)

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
        if record["algo"] not in (*LEARNERS, GENERALIST):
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
        misfit = self.algo != GENERALIST and self._misfit(interface_of(task, self.settings))
        if misfit:
            raise HydrogymError(
                f"{self.folder}: was trained on {self.task} and does not fit {task.name}: {misfit}. If the plant is "
                "the same, give the task that it went by in training as `believes`"
            )
        policy = RunPolicy(task, self)
        for note in policy.notes:
            warn(note)
        return policy

    def _misfit(self, interface: dict[str, Any]) -> str:
        """The first difference from a task's `interface`, in what the run has recorded."""
        for key, theirs in interface.items():
            ours = self.interface.get(key) or theirs
            alike = np.shape(ours) == np.shape(theirs) and (
                ours == theirs if key in ("observations", "waterways") else np.allclose(ours, theirs, 1e-6, 1e-12)
            )
            if not alike:
                hint = ". They follow from units.period" if key == "calendar_cycles" else ""
                return f"{key} is {ours} in the run, but {theirs} in the task{hint}"
        return ""


def build_learner(task: Task, algo: str, settings: Settings, seeds: tuple[int, int] | None, model: Task) -> Learner:
    """`seeds` are for the network and for calibration. Without them it can only play. It sees through `model`."""
    learner_class(algo)
    if algo == "pathwise":
        from agents.learners.pathwise import PathwiseLearner

        return PathwiseLearner(task, settings, seeds[0] if seeds else 0, model)
    from agents.learners.sb3_learner import Sb3Learner

    return Sb3Learner(task, algo, settings, seeds, model)


def load_generalist(folder: PathLike | None = None) -> Generalist:
    """Load the network that plays any river. It needs no torch.

    Args:
        folder: a run folder of the learner "generalist". By default it is the one that is shipped.

    Returns:
        An agent for `evaluate` and `challenge`. Its `predict(observation)` acts in `hydrogym/Rivers-v0`.

    Raises:
        HydrogymError: if the folder is damaged, or of another learner.
    """
    run = Run.open(CONFIGS / GENERALIST if folder is None else folder)
    if run.algo != GENERALIST:
        raise HydrogymError(f"{run.folder}: holds {run.algo} for the task {run.task} alone, and no generalist")
    if not run.finished:
        warn(f"{run.folder}: {_UNFINISHED}")
    return _generalist_of(run)


def _generalist_of(run: Run) -> Generalist:
    arguments = Source(str(run.folder / "run.json")).validate(Arguments, run.settings.get("arguments"))
    return Generalist(read_weights(run.folder / "model.zip", shapes_of(arguments.width, arguments.layers)))


class RunPolicy(Policy):
    def __init__(self, task: Task, run: Run) -> None:
        self.run = run
        self.notes: list[str] = []
        if run.algo == GENERALIST:
            self._policy: Policy = GeneralistPolicy(_generalist_of(run), task)
        else:
            self._policy = _learnt_policy(task, run)
            if run.interface.get("believes", run.fingerprint) != task.fingerprint:
                self.notes.append(f"{run.folder}: fits {task.name}, but was trained on other figures")
        if not run.finished:
            self.notes.append(f"{run.folder}: {_UNFINISHED}")

    def __call__(self, knowledge: Knowledge) -> Array:
        return self._policy(knowledge)


def _learnt_policy(task: Task, run: Run) -> Policy:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about settings for training
        learner = build_learner(task, run.algo, Settings.model_validate(run.settings), None, task)
    learner.load(run.folder / "model.zip", resuming=False)
    return learner.policy()


def interface_of_rivers() -> dict[str, Any]:
    """Each river has its own waterways, and the rows need no scaling."""
    unused = ("waterways", "max_flow", "observation_centre", "observation_scale")
    return {"observations": list(ENTRIES), "stages": WEEKS + 1} | {key: [] for key in unused}


def interface_of(task: Task, settings: dict[str, Any]) -> dict[str, Any]:
    layout = task.information.observer.layout(settings["observation"])
    calendar = {"calendar_cycles": calendar_cycles(task).tolist()} if settings.get("calendar") else {}
    return {
        "observations": list(layout.names),
        "waterways": list(task.system.waterways),
        "stages": task.stages,
        "max_flow": task.system.max_flow.tolist(),
        "observation_centre": layout.centre.tolist(),
        "observation_scale": layout.scale.tolist(),
        **calendar,
    }


def store(run: Run) -> None:
    rows = ([point[column] for column in CURVE_COLUMNS] for point in run.curve)
    record = dataclasses.asdict(run)
    del record["folder"]
    write_record(run.folder / "run.json", FORMAT, VERSION, record)
    write_text(run.folder / "curve.csv", csv_text(CURVE_COLUMNS, rows), force=True)
