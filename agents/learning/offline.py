"""Export a policy's trajectories as a Minari dataset. Needs the `minari` extra."""

import contextlib
import dataclasses
import os
import re
import sys
import warnings
from typing import Any

import gymnasium
import numpy as np

from agents.playing.rollouts import roll_out
from agents.scoring.lookup import make_policy
from hydrogym.env import HydroEnv
from hydrogym.support import limits
from hydrogym.support.errors import HydrogymError, missing_extra
from hydrogym.task.loading import TaskLike, load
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
        observation: what is recorded: "belief" or "raw".
        solution: the task's solution, to save solving it again.
        force: whether to replace a dataset of that id.

    Returns:
        The `minari.MinariDataset`.

    Raises:
        HydrogymError: if the id is malformed or taken, or the `minari` extra is missing.
    """
    try:
        import h5py  # noqa: F401
        import minari
        from minari.data_collector import EpisodeBuffer
        from minari.storage import get_dataset_path
    except ImportError:
        raise missing_extra("Exporting a dataset", "minari") from None
    if not re.fullmatch(r"([\w-]+/)*[\w-]+-v\d+", dataset_id):
        raise HydrogymError(f"a dataset's id looks like hydrogym/nordic-season/oracle-v0, not {dataset_id!r}")
    if (exists := get_dataset_path(dataset_id).exists()) and not force:
        raise HydrogymError(
            f"{get_dataset_path(dataset_id)}: already exists. Choose another id, or replace it with --force"
        )
    loaded = load(task)
    limits.require_at_most(episodes * loaded.stages, limits.NODES, "the number of episodes x stages")
    agent = make_policy(loaded, policy, solution=solution, seed=seed)
    played = roll_out(loaded, agent, episodes, seed, observation)
    buffers = [
        EpisodeBuffer(
            id=number,
            observations=played.observation[: length + 1, number],
            actions=played.action[:length, number],
            rewards=played.reward[:length, number].tolist(),
            terminations=(np.arange(length) == length - 1).tolist(),
            truncations=[False] * length,
        )
        for number, length in enumerate(played.length.tolist())
    ]
    env, spec = HydroEnv(loaded, observation), None
    if isinstance(task, str | os.PathLike):  # only a name or a path can be written into the dataset
        arguments = {"task": os.fspath(task), "observation": observation}
        spec = dataclasses.replace(gymnasium.spec("hydrogym/Hydro-v0"), kwargs=arguments)
    with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
        warnings.filterwarnings("ignore", module="minari")  # it asks for authors, links and the like
        if exists:
            minari.delete_dataset(dataset_id)
        return minari.create_dataset_from_buffers(
            dataset_id,
            buffers,
            env=spec,
            observation_space=env.observation_space,
            action_space=env.action_space,
            algorithm_name=policy if isinstance(policy, str) else type(policy).__name__,
            description=f"{loaded.name} (fingerprint {loaded.fingerprint}), seed {seed}",
        )
