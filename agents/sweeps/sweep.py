"""Run a sweep into a folder, doing only what the folder lacks.

sweep.json               marks the folder as ours, with the format version
solutions/*.npz          each task's solution, by fingerprint
runs/KEY.json, KEY/      each finished run's record, and the run folder that it trained
summary.csv, .json, .md  the leaderboard of the last call
"""

import contextlib
import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from agents.sweeps.jobs import Job, read_jobs, require_learners, run_job, solve_job, sweep_file
from agents.sweeps.summary import Leaderboard, summarise
from agents.sweeps.workers import DaskWorkers, LocalWorkers, Workers
from hydrogym.support.errors import DamagedError, HydrogymError, warn
from hydrogym.support.files import (
    PathLike,
    holding,
    read_record,
    replacing,
    require_folder_for,
    write_record,
    write_text,
)
from hydrogym.support.progress import Progress, silent
from oracle.storage import load_solution, save_solution

VERSION = 1
_FOLDER, _RESULT, _SUMMARY = "hydrogym sweep", "hydrogym result", "hydrogym summary"


def benchmark(
    sweep: PathLike,
    out: PathLike,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    worker_timeout: float = 30,
    force: bool = False,
    progress: Progress = silent,
) -> Leaderboard:
    """Run the tasks x agents x seeds of a sweep file, doing only what the folder lacks.

    As with any use of processes, a script must call this under `if __name__ == "__main__"`.

    Args:
        sweep: the sweep file, or a built-in one: "leaderboard", "unsolved" or "equal-steps".
        out: the folder for the results.
        jobs: the number of local processes. By default one for each core.
        scheduler: the address of a Dask scheduler, to run there instead.
        worker_timeout: the seconds for which that cluster may have no workers.
        force: whether to use a folder that holds other files.
        progress: called with the share of the work that is done, and a line about where it stands.

    Returns:
        The `Leaderboard`. A failed run is listed in it, and is tried again by the next call.

    Raises:
        HydrogymError: if the sweep file is wrong, the folder is taken, or the cluster cannot be used.
    """
    wanted, folder = read_jobs(sweep_file(sweep)), Path(out)
    with holding(folder, "sweep"):
        require_folder_for("sweep", folder, _FOLDER, VERSION, force)
        return _complete(wanted, folder, jobs, scheduler, worker_timeout, progress)


def _complete(
    wanted: list[Job], folder: Path, jobs: int | None, scheduler: str | None, worker_timeout: float, progress: Progress
) -> Leaderboard:
    paths = {job: folder / "runs" / f"{job.key}.json" for job in wanted}
    missing = [job for job, path in paths.items() if intact(path, read_record, _RESULT, VERSION) is None]
    failures: dict[Job, str] = {}
    if missing:
        if not scheduler:
            require_learners(missing)
        workers = DaskWorkers(scheduler, worker_timeout) if scheduler else LocalWorkers(jobs or os.cpu_count() or 1)
        with contextlib.closing(workers):
            write_record(folder / "sweep.json", _FOLDER, VERSION, {})
            failures = _run(missing, folder, workers, progress)
    records = [read_record(path, _RESULT, VERSION) for job, path in paths.items() if job not in failures]
    board = summarise(
        [
            {key: value for key, value in record.items() if key not in ("format", "version", "hydrogym_version")}
            for record in records
        ],
        [f"{job.name} on {job.task.name} with seed {job.seed}: {failures[job]}" for job in wanted if job in failures],
    )
    for note in board.notes():
        warn(note)
    write_record(folder / "summary.json", _SUMMARY, VERSION, dataclasses.asdict(board))
    write_text(folder / "summary.csv", board.csv(), force=True)
    write_text(folder / "summary.md", board.markdown(), force=True)
    return board


def intact(path: Path, read: Callable[..., Any], *arguments: Any) -> Any:
    """What is stored, or None if that is missing or damaged and so must be made again."""
    try:
        return read(path, *arguments) if path.exists() else None
    except DamagedError as error:
        warn(f"{error}. It is made again")
        return None


def _run(jobs: list[Job], folder: Path, workers: Workers, progress: Progress) -> dict[Job, str]:
    stored = {job.task: folder / "solutions" / f"{job.solution_key}.npz" for job in jobs}
    gaps = {job.task: job.target_gap for job in jobs}
    unsolved = [task for task, path in stored.items() if intact(path, load_solution, task) is None]
    failures: dict[Job, str] = {}
    progress(0, f"solving {len(unsolved)} tasks")
    for number, solution in workers.run(solve_job, [(task, gaps[task]) for task in unsolved]):
        if isinstance(solution, BaseException):
            failures |= {job: failure_message(solution) for job in jobs if job.task is unsolved[number]}
        else:
            save_solution(solution, stored[unsolved[number]], force=True)
    jobs = [job for job in jobs if job not in failures]
    shared = {task: workers.share(load_solution(stored[task], task)) for task in {job.task for job in jobs}}
    for done, (number, outcome) in enumerate(workers.run(run_job, [(job, shared[job.task]) for job in jobs]), start=1):
        job = jobs[number]
        if isinstance(outcome, BaseException):
            failures[job] = failure_message(outcome)
        else:
            record, trained = outcome
            for name, content in trained.items():
                with replacing(folder / "runs" / job.key / Path(name).name, force=True) as scratch:
                    scratch.write_bytes(content)
            write_record(folder / "runs" / f"{job.key}.json", _RESULT, VERSION, record)
        progress(done / len(jobs), f"{done} of {len(jobs)} runs, {len(failures)} failed")
    return failures


def failure_message(error: BaseException) -> str:
    return str(error) if isinstance(error, HydrogymError) else f"{type(error).__name__}: {error}"
