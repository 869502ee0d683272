"""Solutions on disk: an .npz file of plain arrays, with a JSON header. docs/compatibility.md describes it."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from hydrogym.information.chain import ChainInformation
from hydrogym.support.arrays import Array
from hydrogym.support.errors import DamagedError, HydrogymError
from hydrogym.support.files import PathLike, read_arrays, replacing, require_format
from hydrogym.task.loading import TaskLike, load
from hydrogym.task.task import Task
from oracle.continuous.policy import ContinuousPolicy
from oracle.lp.multipliers import Multipliers
from oracle.markov.belief_grid import BeliefGrid
from oracle.markov.cautious_policy import policy_on
from oracle.markov.policy import MarkovPolicy
from oracle.policy import Easing, OraclePolicy
from oracle.replanning import Replanning
from oracle.solution import Solution

FORMAT, VERSION = "hydrogym solution", 1
_FIGURES = ("value", "stderr", "upper_bound", "violation_probability", "solver", "nodes", "seconds")


def save_solution(solution: Solution, path: PathLike, *, force: bool = False) -> None:
    """Store a solution, so that a long solve is paid for once.

    Args:
        solution: from `solve`.
        path: the .npz file to write.
        force: whether to replace a file that is there.

    Raises:
        HydrogymError: if the path is taken or cannot be written.
    """
    task = solution.task
    policy = solution.policy
    header = {"format": FORMAT, "version": VERSION, "task": task.name, "fingerprint": task.fingerprint}
    header |= {name: getattr(solution, name) for name in (*_FIGURES, "notes", "hydrogym_version")}
    arrays: dict[str, Any] = {"water_values": solution.water_values}
    if task.system.risk:
        header["mean"] = [solution.mean, solution.mean_stderr]
    if isinstance(policy, OraclePolicy) and policy.easing:
        header["easing"] = policy.easing._asdict()
    if isinstance(policy, MarkovPolicy):
        header["belief_intervals"] = policy.grid.intervals
        for number, part in enumerate(policy.parts):
            arrays |= {f"part{number}_{name}": values for name, values in part.arrays().items()}
    elif isinstance(policy, ContinuousPolicy):
        header["upper_bound_stderr"] = solution.upper_bound_stderr
        arrays |= policy.arrays()
    else:
        assert isinstance(policy, Replanning)
        arrays |= {
            "flow": policy.flow,
            **{name: getattr(solution.multipliers, name) for name in _multiplier_names(task)},
        }
    with replacing(path, force) as scratch, scratch.open("wb") as file:
        np.savez(file, header=np.array(json.dumps(header)), **arrays)


def load_solution(path: PathLike, task: TaskLike) -> Solution:
    """Read a stored solution. Nothing in the file is run.

    Args:
        path: a file from `save_solution`.
        task: a `Task`, or whatever `hydrogym.load` takes.

    Returns:
        The `Solution`, as it was stored.

    Raises:
        HydrogymError: if the file is damaged, is of a later format, or is of a task with other figures.
    """
    task = load(task)
    path = Path(path)
    arrays = read_arrays(path)
    try:
        header = json.loads(str(arrays.pop("header", "null")))
        require_format(header, FORMAT, VERSION, path)
        if header["fingerprint"] != task.fingerprint:
            raise HydrogymError(
                f"{path}: is the solution of {header['task']!r} as it was when solved, and {task.name!r} differs "
                "from that. Solve it again"
            )
        easing = Easing(**header["easing"]) if "easing" in header else None
        policy, multipliers = _restored(easing.applied_to(task) if easing else task, header, arrays, task)
        if easing:
            policy.stand_in_for(task, easing)
        figures = {name: header[name] for name in _FIGURES}
        return Solution(
            task,
            **figures,
            policy=policy,
            water_values=arrays["water_values"],
            multipliers=multipliers,
            notes=tuple(header["notes"]),
            upper_bound_stderr=header.get("upper_bound_stderr", 0.0),
            hydrogym_version=header.get("hydrogym_version", "0.1.0"),
            _mean=tuple(header["mean"]) if "mean" in header else None,
        )
    except HydrogymError:
        raise
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise DamagedError(f"{path}: is damaged: {type(error).__name__}: {error}") from None


def _multiplier_names(task: Task) -> list[str]:
    """Those of operating rules, a market, head, ramps and risk are stored only for a task that has them."""
    needed = dict.fromkeys(("min_level", "end_value", "min_flow"), task.system.regulated)
    needed["area_price"] = task.system.market is not None
    needed["head"] = task.system.head is not None
    needed["max_rise"] = needed["max_fall"] = task.system.ramps is not None
    needed["density"] = task.system.risk is not None
    return [field.name for field in dataclasses.fields(Multipliers) if needed.get(field.name, True)]


def _restored(
    task: Task, header: dict[str, Any], arrays: dict[str, Array], given: Task
) -> tuple[OraclePolicy, Multipliers | None]:
    """`task` is the one that the policy was planned for, and `given` the user's."""
    if header["solver"] == "continuous":
        return ContinuousPolicy.restored(task, arrays), None
    if header["solver"] != "markov":
        flow = arrays["flow"].reshape(task.tree.decision.max() + 1, len(task.system.waterways))
        levels = np.zeros(task.tree.inflow.shape)
        none = np.zeros((task.tree.inner, 0))
        unused: dict[str, Array] = dict.fromkeys(("min_level", "end_value"), levels)
        unused |= dict.fromkeys(("min_flow", "area_price", "head", "max_rise", "max_fall"), none)
        unused["density"] = np.ones(task.tree.nodes)
        stored = {name: arrays[name] for name in _multiplier_names(given)}
        return Replanning(task, flow), Multipliers(**unused | stored)
    if not isinstance(task.information, ChainInformation) or not 1 <= header["belief_intervals"] <= 1000:
        raise ValueError("its belief grid does not fit the task")
    policy = policy_on(BeliefGrid(task, header["belief_intervals"]), 1)
    for number, part in enumerate(policy.parts):
        prefix = f"part{number}_"
        part.restore({name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)})
    return policy, None
