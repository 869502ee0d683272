"""What a challenge keeps, so that a second call does only what is missing.

challenge.json       marks the folder as ours, with the format version
yardsticks/*.npz     each truth's, by fingerprint. They are kept in the user's cache too
runs/KEY.json        what one agent earned on each path of the cases that it was made for
"""

from pathlib import Path

import numpy as np

from agents.challenges.cases import Assignment
from agents.challenges.entrants import Entrant, Played
from agents.challenges.yardsticks import PATHS, Yardstick
from agents.sweeps.sweep import intact
from hydrogym.support.errors import DamagedError
from hydrogym.support.files import read_arrays, read_record, replacing, require_folder_for, write_record
from hydrogym.task.cache import entry_of, keep, kept
from hydrogym.task.task import Task

VERSION = 1
_FOLDER, _RUN = "hydrogym challenge", "hydrogym challenge run"
_SHAPES = Yardstick((), (), (PATHS,), (PATHS,), (PATHS, 2))  # type: ignore[arg-type]


class Keeper:
    """Without a folder, only the cache keeps anything."""

    def __init__(self, folder: Path | None, force: bool) -> None:
        self.folder = folder
        if folder:
            require_folder_for("challenge", folder, _FOLDER, VERSION, force)

    def _marked(self, path: Path) -> Path:
        assert self.folder
        write_record(self.folder / "challenge.json", _FOLDER, VERSION, {})
        return path

    def _yardstick_path(self, truth: Task) -> Path | None:
        return self.folder and self.folder / "yardsticks" / f"{truth.fingerprint[:16]}.npz"

    def yardstick(self, truth: Task) -> Yardstick | None:
        path = self._yardstick_path(truth)
        if path and (found := intact(path, _read_yardstick)):
            return found
        found = kept(_entry(truth), _read_yardstick)
        if path and found:
            _write_yardstick(found, self._marked(path))
        return found

    def keep_yardstick(self, truth: Task, yardstick: Yardstick) -> None:
        keep(_entry(truth), yardstick, _write_yardstick)
        if path := self._yardstick_path(truth):
            _write_yardstick(yardstick, self._marked(path))

    def _run_path(self, assignment: Assignment, entrant: Entrant) -> Path | None:
        if not self.folder or not entrant.key:
            return None
        trial = assignment.trials[0]
        return (
            self.folder / "runs" / f"{trial.truth.fingerprint[:16]}_{trial.group.replace(' ', '-')}_{entrant.key}.json"
        )

    def run(self, assignment: Assignment, entrant: Entrant) -> list[Played] | None:
        path = self._run_path(assignment, entrant)
        return intact(path, _read_run, len(assignment.trials)) if path else None

    def keep_run(self, assignment: Assignment, entrant: Entrant, plays: list[Played]) -> None:
        if path := self._run_path(assignment, entrant):
            record = {"agent": entrant.label, "trials": [played._asdict() for played in plays]}
            write_record(self._marked(path), _RUN, VERSION, record)


def _entry(truth: Task) -> Path | None:
    return entry_of("yardstick", truth, "oracle", "agents")


def _write_yardstick(yardstick: Yardstick, path: Path) -> None:
    with replacing(path, force=True) as scratch:
        np.savez(scratch, **yardstick._asdict())


def _read_yardstick(path: Path) -> Yardstick:
    arrays = read_arrays(path)
    if {name: array.shape for name, array in arrays.items()} != _SHAPES._asdict():
        raise DamagedError(f"{path}: is not the yardstick of a challenge")
    return Yardstick(**arrays)


def _read_run(path: Path, trials: int) -> list[Played]:
    record = read_record(path, _RUN, VERSION)
    try:
        plays = [Played(**played) for played in record["trials"]]
        returns = np.array([played.returns for played in plays], dtype=float)
    except (KeyError, TypeError, ValueError):
        returns = np.empty(0)
    if returns.shape != (trials, PATHS) or not np.isfinite(returns).all():
        raise DamagedError(f"{path}: lacks the returns of some paths")
    return plays
