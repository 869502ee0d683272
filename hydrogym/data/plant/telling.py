"""Tell a plant file from a task file, without loading what reads a plant's data."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydrogym.support.yaml_input import read_yaml
from hydrogym.task.loading import builtin_tasks

_GLANCE = 2**17  # bytes. Only a task's process makes a file larger


def is_plant(given: Any) -> bool:
    """A plant has no process, and has its data, its model, or capacities with a unit."""
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        if given in builtin_tasks() or not os.path.isfile(path) or path.stat().st_size > _GLANCE:
            return False
        given = read_yaml(path)[0]
    if not isinstance(given, Mapping) or "process" in given:
        return False
    lakes = given["reservoirs"] if isinstance(given.get("reservoirs"), list) else []
    in_units = any(isinstance(lake, Mapping) and isinstance(lake.get("capacity"), str) for lake in lakes)
    return "data" in given or "model" in given or in_units
