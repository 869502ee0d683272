"""Score an agent on a challenge. It plays first, so that its mistakes show before the cases are solved."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from agents.challenges.cases import Assignment
from agents.challenges.climate import CLIMATE
from agents.challenges.entrants import Entrant, Played, entrant_for, play
from agents.challenges.folders import Keeper
from agents.challenges.history import HISTORY
from agents.challenges.rivers import RIVERS
from agents.challenges.standing import Record, Standing, groups_of
from agents.challenges.yardsticks import Yardstick, yardstick_of
from agents.sweeps.sweep import failure_message
from agents.sweeps.workers import DaskWorkers, LocalWorkers, OwnProcess, Workers
from hydrogym.support.errors import HydrogymError, suggestion, warn
from hydrogym.support.files import PathLike, holding
from hydrogym.support.progress import Progress, silent
from hydrogym.support.text import counted
from hydrogym.task.task import Task
from oracle.solution import CONFIDENCE, bound_record, passes

TEST_SETS = {"rivers": RIVERS, "history": HISTORY, "climate": CLIMATE}


def challenge(
    name: str,
    agent: Any,
    *,
    cases: int | None = None,
    seed: int = 0,
    observation: str | None = None,
    settings: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    worker_timeout: float = 30,
    force: bool = False,
    progress: Progress = silent,
) -> Standing:
    """Score an agent on a challenge's test set. docs/challenges.md says what it is given in each.

    The cases are solved the first time, which takes minutes, and are then taken from the cache.

    Args:
        name: "rivers", "history" or "climate".
        agent: anything that `make_policy` takes, a learner's name, or a function with a parameter `case`, which makes
            an agent from an `agents.Case`. On the rivers, functions and models see `hydrogym/Rivers-v0`.
        cases: for a quick look, play only so many of each group.
        seed: fixes a learner's training and an agent's draws. The cases and their paths are always the same.
        observation: what a function or a learner is shown in "history" and "climate": "belief" or "raw".
        settings: for a learner, as in `train`.
        out: a folder that keeps the solved cases, and the finished ones of an agent that is given by name.
        jobs: the number of processes. With more than one, a script must call this under `if __name__ == "__main__"`.
            An agent that is given as an object still plays in this process.
        scheduler: the address of a Dask scheduler, to run there instead.
        worker_timeout: the seconds for which that cluster may have no workers.
        force: whether to use a folder that holds other files.
        progress: called with the share of the work that is done, and a line about where it stands.

    Returns:
        The `Standing`.

    Raises:
        HydrogymError: if an argument is wrong, the agent fails on a case, or the folder or the cluster cannot be used.
    """
    if name not in TEST_SETS:
        raise HydrogymError(f"there is no challenge {name!r}; {suggestion(str(name), TEST_SETS)}")
    for count in (jobs, 1 if cases is None else cases):
        if not isinstance(count, int | np.integer) or count < 1:
            raise HydrogymError(f"cases and jobs must each be a whole number from 1 up, not {count!r}")
    test_set = TEST_SETS[name]
    entrant = entrant_for(agent, test_set is not RIVERS, seed, observation, settings or {}, is_local=not scheduler)
    assignments = test_set.assignments(cases)
    folder = None if out is None else Path(out)
    with contextlib.ExitStack() as stack:
        if folder:
            stack.enter_context(holding(folder, "challenge"))
        work = _Work(Keeper(folder, force), jobs, scheduler, worker_timeout, progress, stack)
        is_the_yardstick = entrant.name == "oracle" and test_set is RIVERS
        plays = None if is_the_yardstick else work.plays(assignments, entrant)
        trials = [trial for assignment in assignments for trial in assignment.trials]
        yardsticks = work.yardsticks([trial.truth for trial in trials])
    plays = plays or [Played(yardstick.oracle.tolist(), [], False) for yardstick in yardsticks]

    records = []
    notes = []
    for trial, played, yardstick in zip(trials, plays, yardsticks, strict=True):
        record: Record = {"name": trial.name, "group": trial.group} | _figures(played, yardstick)
        records.append(record)
        notes += played.notes
        if passes(trial.truth, record["upper_bound"], record["value"], record["stderr"]):
            notes.append(f"{trial.name}: the value lies above the bound, so the score is not to be trusted")
    standing = Standing(
        challenge=name,
        version=test_set.version,
        agent=entrant.label,
        groups=groups_of(records, test_set.pools),
        cases=records,
        complete=cases is None or len(assignments) == len(test_set.assignments(cases + 1)),
        knows_model=entrant.knows_the_model(assignments[0]),
        uses_gradients=any(played.uses_gradients for played in plays),
        notes=list(dict.fromkeys(notes)),
    )
    for note in standing.notes:
        warn(note)
    return standing


def _figures(played: Played, yardstick: Yardstick) -> Record:
    stderr = float(yardstick.upper_bound_stderr)
    return (
        yardstick.figures(np.array(played.returns))
        | {"oracle_score": yardstick.figures(yardstick.oracle)["score"]}
        | bound_record(CONFIDENCE if stderr else None, stderr)
    )


class _Work:
    def __init__(
        self,
        store: Keeper,
        jobs: int,
        scheduler: str | None,
        worker_timeout: float,
        progress: Progress,
        stack: contextlib.ExitStack,
    ) -> None:
        self.store = store
        self.jobs = jobs
        self.scheduler = scheduler
        self.worker_timeout = worker_timeout
        self.progress = progress
        self.stack = stack

    @cached_property
    def workers(self) -> Workers:
        workers: Workers = OwnProcess()
        if self.scheduler:
            workers = DaskWorkers(self.scheduler, self.worker_timeout)
        elif self.jobs > 1:
            workers = LocalWorkers(self.jobs)
        return self.stack.enter_context(contextlib.closing(workers))

    def plays(self, assignments: list[Assignment], entrant: Entrant) -> list[Played]:
        found = {assignment: self.store.run(assignment, entrant) for assignment in assignments}
        missing = [assignment for assignment, plays in found.items() if plays is None]
        if len(missing) < len(assignments) and ":" in entrant.name:
            warn(
                f"{self.store.folder}: has the results of {entrant.label} on {len(assignments) - len(missing)} of "
                f"{len(assignments)}. If its code has changed since, delete the folder `runs` there"
            )
        calls = {assignment.trials[0].name: (assignment, entrant) for assignment in missing}
        is_at_home = entrant.key is None and not self.scheduler
        for number, plays in self._run(play, calls, "played", is_at_home):
            found[missing[number]] = plays
            self.store.keep_run(missing[number], entrant, plays)
        return [played for plays in found.values() for played in plays or ()]

    def yardsticks(self, truths: list[Task]) -> list[Yardstick]:
        found = {truth: self.store.yardstick(truth) for truth in truths}
        missing = [truth for truth, yardstick in found.items() if yardstick is None]
        missing.sort(key=lambda truth: -len(truth.system.reservoirs))  # so that no process ends on a long one
        for number, yardstick in self._run(yardstick_of, {truth.name: (truth,) for truth in missing}, "solved"):
            found[missing[number]] = yardstick
            self.store.keep_yardstick(missing[number], yardstick)
        return [yardstick for truth in truths if (yardstick := found[truth])]

    def _run(
        self, function: Callable[..., Any], calls: Mapping[str, Sequence[Any]], verb: str, is_at_home: bool = False
    ) -> Iterator[tuple[int, Any]]:
        """A median needs every case, so the first failure ends it."""
        if not calls:
            return
        workers = OwnProcess() if is_at_home else self.workers
        self.progress(0, f"{counted(len(calls), 'case')} to be {verb}")
        for done, (number, outcome) in enumerate(workers.run(function, list(map(tuple, calls.values()))), start=1):
            if isinstance(outcome, BaseException):
                raise HydrogymError(f"{list(calls)[number]}: {failure_message(outcome)}") from outcome
            yield number, outcome
            self.progress(done / len(calls), f"{done} of {len(calls)} {verb}")
