"""Keep default solves in the user's cache folder."""

from hydrogym.support.progress import Progress, silent
from hydrogym.task.cache import entry_of, once
from hydrogym.task.task import Task
from oracle.solution import Solution
from oracle.solving import solve_fully
from oracle.storage import load_solution, save_solution


def solve_once(task: Task, progress: Progress = silent) -> Solution:
    """`solve_fully` with its default options."""
    return once(
        entry_of("solution", task, "oracle"),
        f"the solution of {task.name}",
        lambda: solve_fully(task, progress=progress),
        lambda solution, path: save_solution(solution, path, force=True),
        lambda path: load_solution(path, task),
    )
