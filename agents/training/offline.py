"""Export a policy's trajectories as a Minari dataset. Needs the `minari` extra."""

import contextlib
import dataclasses
import re
import sys
import warnings
from typing import Any

import gymnasium
import numpy as np

from agents.playing.rollouts import roll_out
from agents.scoring.evaluation import Evaluator
from hydrogym.support import limits
from hydrogym.support.errors import FORCE, HydrogymError, missing_extra
from hydrogym.support.randomness import stream
from hydrogym.task.loading import TaskLike, builtin_tasks, load
from hydrogym.task.writing import plain_task
from hydrogym.version import __version__
from oracle.lp.plan import InfeasibleError
from oracle.solution import Solution


def export_minari(
    task: TaskLike,
    policy: Any,
    dataset_id: str,
    *,
    episodes: int = 1000,
    seed: int = 0,
    observation: str = "belief",
    solution: Solution | None = None,
    force: bool = False,
) -> Any:
    """Play a policy, and store its trajectories in ~/.minari/datasets, or in $MINARI_DATASETS_PATH.

    Args:
        task: a `Task`, or whatever `hydrogym.load` takes.
        policy: anything that `make_policy` takes.
        dataset_id: such as hydrogym/nordic-season/oracle-v0.
        episodes: how many to play.
        seed: fixes the episodes.
        observation: what is recorded, and what a function is shown: "belief" or "raw".
        solution: the task's solution, to save solving it again.
        force: whether to replace a dataset of that id.

    Returns:
        The `minari.MinariDataset`. It can recover its environment, and has each episode's seed. Its reference scores
        are the value of `even` and the bound, so a normalised score is our score over 100.

    Raises:
        HydrogymError: if the id is malformed or taken, or the `minari` extra is missing.
    """
    try:
        import h5py  # noqa: F401
        import minari
        from minari.data_collector import EpisodeBuffer
        from minari.dataset.minari_dataset import DATASET_ID_RE
        from minari.storage import get_dataset_path
    except ImportError:
        raise missing_extra("Exporting a dataset", "minari") from None
    if not re.fullmatch(r"([\w-]+/)*[\w-]+-v\d+", dataset_id) or not DATASET_ID_RE.fullmatch(dataset_id):
        raise HydrogymError(
            f"a dataset's id looks like hydrogym/nordic-season/oracle-v0, with two or more characters "
            f"before the last slash, not {dataset_id!r}"
        )
    if (exists := get_dataset_path(dataset_id).exists()) and not force:
        raise HydrogymError(
            f"{get_dataset_path(dataset_id)}: already exists. Choose another id, or replace it with {FORCE}"
        )
    loaded = load(task)
    limits.require_at_most(episodes * loaded.stages, limits.NODES, "the number of episodes x stages")
    evaluator = Evaluator(loaded, solution, seed=seed)
    seeds = stream("dataset", seed).integers(2**53, size=episodes).tolist()
    played = roll_out(loaded, evaluator.policy(policy, observation), episodes, seeds, observation)
    references, meaning = _reference_scores(evaluator)
    buffers = [
        EpisodeBuffer(
            id=number,
            seed=seeds[number],
            observations=played.observation[: length + 1, number],
            actions=played.action[:length, number],
            rewards=played.reward[:length, number].tolist(),
            terminations=(np.arange(length) == length - 1).tolist(),
            truncations=[False] * length,
        )
        for number, length in enumerate(played.length.tolist())
    ]
    # A path may mean nothing where the dataset is used, so the task itself goes into it.
    arguments = {
        "task": task if isinstance(task, str) and task in builtin_tasks() else plain_task(loaded),
        "observation": observation,
    }
    # Offline libraries need a limit on the steps. This one is never reached, so the last step is not truncated.
    spec = dataclasses.replace(gymnasium.spec("hydrogym/Hydro-v0"), kwargs=arguments, max_episode_steps=loaded.stages)
    with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
        warnings.filterwarnings("ignore", module="minari")  # it asks for authors, links and the like
        if exists:
            minari.delete_dataset(dataset_id)
        return minari.create_dataset_from_buffers(
            dataset_id,
            buffers,
            env=spec,
            **references,
            algorithm_name=policy if isinstance(policy, str) else type(policy).__name__,
            description=f"{loaded.name} (fingerprint {loaded.fingerprint}), seed {seed}, hydrogym {__version__}."
            + meaning,
        )


def _reference_scores(evaluator: Evaluator) -> tuple[dict[str, Any], str]:
    """Minari's arguments, and a sentence on what they are. Where `even` gives no scale, `random` stands in."""
    try:
        bound = evaluator.solution.upper_bound
    except InfeasibleError:
        return {}, ""
    name, low = "even", evaluator.baseline
    if low is None:
        name, low = "random", evaluator.result(evaluator.policy("random")).value
    if not low < bound - 1e-7 * abs(bound):
        return {}, ""
    meaning = f" The reference scores are the value of {name!r} and the upper bound."
    return {"ref_min_score": low, "ref_max_score": bound}, meaning
