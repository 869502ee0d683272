"""A sweep file as a list of jobs. A job carries all that it needs, so workers need no shared disk."""

import hashlib
import json
import re
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, model_validator

from agents.learners.runs import Run
from agents.learners.settings import LEARNERS, learner_class, settings_for
from agents.scoring.evaluation import Evaluator, result_record
from agents.scoring.lookup import NAMED, forget_imported_agents
from agents.training.loop import train
from hydrogym.support import limits
from hydrogym.support.errors import HydrogymError, suggestion
from hydrogym.support.files import PathLike, read_bytes
from hydrogym.support.threads import one_blas_thread
from hydrogym.support.validation import Amount, Count, Name, Source, Strict
from hydrogym.support.yaml_input import read_yaml
from hydrogym.task.loading import CONFIGS, builtin_tasks, load
from hydrogym.task.task import Task
from oracle.solution import Solution
from oracle.solving import solve_fully

RUN_FILES = ("run.json", "model.zip", "curve.csv")
# Learners draw on their process's global random numbers, and a Dask worker may have several threads.
ONE_AT_A_TIME = threading.Lock()


class AgentSpec(Strict):
    agent: str = Field(description="a built-in agent, a learner, a run folder or module:attribute")
    name: Name | None = None
    seeds: list[Count] | None = Field(None, min_length=1)
    observation: Literal["belief", "raw"] | None = None
    settings: dict[str, Any] = {}
    tasks: list[str] | None = Field(None, min_length=1, description="some of the sweep's tasks")

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, data: Any) -> Any:
        return {"agent": data} if isinstance(data, str) else data


class SweepSpec(Strict):
    version: Literal[1] = 1
    tasks: list[str] = Field(min_length=1, description="a list of built-in names and task files")
    agents: list[AgentSpec] = Field(min_length=1, description="a list of agents")
    seeds: list[Count] = Field([0], min_length=1, description="a list such as [0, 1, 2]")
    episodes: Count | None = Field(None, ge=2)
    target_gaps: dict[str, Amount] = Field({}, description="for some of the tasks, the gap to solve them to")


@dataclass(frozen=True, eq=False)
class Job:
    task: Task
    name: str
    agent: str
    seed: int
    episodes: int | None
    observation: str | None
    settings: dict[str, Any]  # all of them, for a learner
    files: dict[str, bytes]  # of a run folder
    target_gap: float | None = None

    @property
    def solution_key(self) -> str:
        return self.task.fingerprint[:16] + ("" if self.target_gap is None else f"-{self.target_gap:g}")

    @property
    def key(self) -> str:
        """A file name that changes with whatever would change the result."""
        inputs = [
            self.task.fingerprint,
            self.task.name,
            self.name,
            self.agent,
            self.episodes,
            self.observation,
            self.settings,
            *([] if self.target_gap is None else [self.target_gap]),
        ]
        digest = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode() + b"".join(self.files.values()))
        words = (re.sub(r"[^A-Za-z0-9]+", "-", word)[:40].strip("-") for word in (self.task.name, self.name))
        return "_".join([*words, str(self.seed), digest.hexdigest()[:10]])


def sweep_file(sweep: PathLike) -> Path:
    """A user's file comes before a built-in sweep of the same name."""
    built_in = {path.stem: path for path in (CONFIGS / "sweeps").glob("*.yaml")}
    path = Path(sweep)
    if not path.exists() and not path.suffix and str(sweep) not in built_in:
        raise HydrogymError(
            f"{sweep}: there is no such file and no such built-in sweep; {suggestion(path.name, built_in)}"
        )
    return path if path.is_file() else built_in.get(str(sweep), path)


def read_jobs(path: Path) -> list[Job]:
    """Every mistake that can be found without running is found here."""
    data, lines = read_yaml(path)
    source = Source(str(path), lines)
    spec, tasks, jobs = source.validate(SweepSpec, data), {}, []
    for row, name in enumerate(spec.tasks):
        try:
            task = load(name if name in builtin_tasks() else path.parent / name)
        except HydrogymError as error:
            raise source.error(("tasks", row), str(error)) from None
        if task.name in tasks:
            raise source.error(("tasks", row), f"two tasks have the name {task.name!r}")
        tasks[task.name] = task
    for unknown in set(spec.target_gaps) - set(spec.tasks):
        raise source.error(("target_gaps", unknown), f"the sweep has no such task; {suggestion(unknown, spec.tasks)}")
    for row, entry in enumerate(spec.agents):
        name = entry.name or entry.agent
        if name in [other.name or other.agent for other in spec.agents[:row]]:
            raise source.error(("agents", row), f"two agents have the name {name!r}. Give each its own `name`")
        try:
            settings, files = _resolved(entry, path.parent)
        except HydrogymError as error:
            raise source.error(("agents", row), str(error)) from None
        # All runs are scored on the same scenarios, so a seed means nothing to an agent that draws no numbers.
        seeded = entry.agent == "random" or (entry.agent not in NAMED and not files)
        seeds = list(dict.fromkeys(entry.seeds or spec.seeds)) if seeded else [0]
        for unknown in set(entry.tasks or ()) - set(spec.tasks):
            raise source.error(
                ("agents", row, "tasks"), f"the sweep has no task {unknown!r}; {suggestion(unknown, spec.tasks)}"
            )
        for written, task in zip(spec.tasks, tasks.values(), strict=True):
            if entry.tasks and written not in entry.tasks:
                continue
            shared = (spec.episodes, entry.observation, settings, files, spec.target_gaps.get(written))
            jobs += [Job(task, name, entry.agent, seed, *shared) for seed in seeds]
    return jobs


def _resolved(entry: AgentSpec, folder: Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    if entry.agent in LEARNERS:
        observation = {"observation": entry.observation} if entry.observation else {}
        return settings_for(entry.agent, entry.settings | observation).stored(), {}
    if entry.settings:
        raise HydrogymError(f"only a learner takes settings, and {entry.agent!r} is none")
    if entry.agent not in NAMED and (folder / entry.agent).is_dir():
        run = Run.open(folder / entry.agent)
        return {}, {name: read_bytes(run.folder / name, limits.ARRAY_BYTES) for name in RUN_FILES[:2]}
    if entry.agent not in NAMED and ":" not in entry.agent:
        raise HydrogymError(f"there is no agent {entry.agent!r}; {suggestion(entry.agent, [*NAMED, *LEARNERS])}")
    return {}, {}


def require_learners(jobs: list[Job]) -> None:
    for algo in {job.agent for job in jobs} & set(LEARNERS):
        learner_class(algo)


def solve_job(task: Task, target_gap: float | None) -> Solution:
    with ONE_AT_A_TIME, one_blas_thread():
        # A result that hung on the clock would depend on the worker.
        return solve_fully(task, time_limit=3600, target_gap=target_gap)


def run_job(job: Job, solution: Solution) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The job's record, and the run folder that it trained."""
    with ONE_AT_A_TIME, one_blas_thread(), tempfile.TemporaryDirectory() as scratch:
        folder, task, agent, trained, seconds = Path(scratch), solution.task, job.agent, {}, None
        for name, content in job.files.items():
            (folder / name).write_bytes(content)
        if job.agent in LEARNERS:
            run = train(task, job.agent, out=folder, seed=job.seed, settings=job.settings, solution=solution)
            trained, seconds = {name: (folder / name).read_bytes() for name in RUN_FILES}, run.curve[-1]["seconds"]
        forget_imported_agents()
        policy = Evaluator(task, solution, seed=job.seed).policy(
            folder if trained or job.files else agent, job.observation
        )
        result = Evaluator(task, solution, job.episodes).result(policy)
    return {
        "task": task.name,
        "agent": job.name,
        "seed": job.seed,
        **result_record(result),
        "training_seconds": seconds,
    }, trained
