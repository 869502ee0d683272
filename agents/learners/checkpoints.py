"""Fill a learner from a checkpoint without running anything in the file.

Stable-Baselines3's archive holds tensors, and a JSON file in which objects are pickled. Only the tensors and three
counters are read. A replay buffer is a pickle, from which only the arrays' bytes are taken.
"""

import contextlib
import io
import json
import pickle
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.support.files import require_small_archive


@contextlib.contextmanager
def blaming_settings(algo: str) -> Iterator[None]:
    try:
        yield
    except (AssertionError, ValueError, TypeError, RuntimeError, ArithmeticError, MemoryError) as error:
        raise HydrogymError(f"{algo} failed with these settings: {_first_line(error)}") from error


def _first_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0]


@contextlib.contextmanager
def _blaming_file(path: Path) -> Iterator[None]:
    try:
        yield
    except HydrogymError:
        raise
    except Exception as error:  # a damaged file can make its readers raise anything
        unsafe = isinstance(error, pickle.UnpicklingError)
        cause = "it is damaged, or holds more than tensors and numbers" if unsafe else _first_line(error)
        raise HydrogymError(f"{path}: cannot be loaded: {cause}") from error


@contextlib.contextmanager
def opened(path: Path) -> Iterator[tuple[Callable[[str], Any], dict[str, Any]]]:
    """A function that gives the tensors stored under a name, and the archive's JSON."""
    import torch

    with _blaming_file(path), zipfile.ZipFile(path) as archive:
        require_small_archive(archive, path, limits.ARRAY_BYTES)

        def tensors(name: str) -> Any:
            return torch.load(io.BytesIO(archive.read(f"{name}.pth")), map_location="cpu", weights_only=True)

        yield tensors, json.loads(archive.read("data"))


def load_replay_buffer(buffer: Any, path: Path) -> None:
    with _blaming_file(path), path.open("rb") as file:
        stored = _InertUnpickler(file).load().state
        for name, array in vars(buffer).items():
            if isinstance(array, np.ndarray):
                array[...] = _array(stored[name], array)
        buffer.pos, buffer.full = int(stored["pos"]), bool(stored["full"])


class _Inert:
    """Stands for every class and function that a pickle names, and only keeps what it is given."""

    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _InertUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type:
        return type("Inert", (_Inert,), {})  # a class of its own, since a pickle can set attributes on it


def _array(pickled: _Inert, like: Array) -> Array:
    """NumPy gives an array's bytes as the first argument or, under older protocols, as the last of its state."""
    content = pickled.state[-1] if pickled.state else pickled.arguments[0]
    return np.frombuffer(content, like.dtype).reshape(like.shape)
