"""The generalist's weights as a file of plain arrays, which is read without torch and runs nothing."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from hydrogym.support.arrays import Array
from hydrogym.support.errors import DamagedError
from hydrogym.support.files import read_arrays
from hydrogym.support.validation import Count, Strict


class Arguments(Strict):
    width: Count = Field(ge=20, le=1024, description="the number of units that each lake has in a layer")
    layers: Count = Field(ge=1, le=16, description="how often the lakes hear each other")


def write_weights(path: Path, arrays: Mapping[str, Any]) -> None:
    with path.open("wb") as file:  # by name, NumPy would add a suffix
        np.savez(file, **arrays)


def read_weights(path: Path, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Array]:
    arrays = read_arrays(path)
    for name, shape in shapes.items():
        array = arrays.get(name)
        if array is None or array.shape != shape or array.dtype.kind not in "fi" or not np.isfinite(array).all():
            raise DamagedError(f"{path}: cannot be loaded: it needs finite numbers of shape {shape} as {name!r}")
    return {name: arrays[name] for name in shapes}
