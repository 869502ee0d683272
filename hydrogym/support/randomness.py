"""Our own streams of random numbers, and the generators that a user's code holds."""

import gc
import random
import sys
import types
import zlib
from collections import deque
from typing import Any

import numpy as np

from hydrogym.support.errors import HydrogymError

_OURS = int.from_bytes(b"hgym")
_MOST_OBJECTS = 5000
_WITHOUT_GENERATORS = {"hydrogym", "oracle", "agents", "numpy", "builtins", "abc"}
_FLAT = (int, float, str, bytes, np.ndarray, np.generic, types.NoneType, types.BuiltinFunctionType)


def stream(purpose: str, seed: int = 0) -> np.random.Generator:
    """A generator that is independent of every other purpose's, and of any that is plainly seeded or spawned.

    An agent whose noise came from the same stream as the paths would know the future.
    """
    if seed < 0:
        raise HydrogymError(f"the seed must not be negative, but is {seed}")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_OURS, zlib.crc32(purpose.encode()))))


def seed_global_generators(seed: int) -> None:
    """Seed Python's, NumPy's and, if it is loaded, torch's."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed % 2**63)


class Generators:
    """The global generators, and those within reach of an object: its attributes, closures and named globals."""

    def __init__(self, owner: Any) -> None:
        self._found: list[Any] = [random, np.random]
        torch = sys.modules.get("torch")
        self._found += [torch.default_generator] if torch else []
        kinds = (np.random.Generator, np.random.RandomState, random.Random, *([torch.Generator] if torch else []))
        waiting, seen = deque([owner]), set[int]()
        while waiting and len(seen) < _MOST_OBJECTS:
            thing = waiting.popleft()
            if id(thing) in seen:
                continue
            seen.add(id(thing))
            if not issubclass(type(thing), kinds):  # `isinstance` is slow on torch's
                waiting.extend(_parts(thing))
            elif not isinstance(thing, random.SystemRandom):  # which has no state
                self._found.append(thing)

    def states(self) -> list[Any]:
        return [_state(generator) for generator in self._found]

    def restore(self, states: list[Any]) -> None:
        for generator, state in zip(self._found, states, strict=True):
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = state
            else:
                (getattr(generator, "set_state", None) or generator.setstate)(state)

    def moved_since(self, states: list[Any]) -> bool:
        return not _same(states, self.states())


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return (getattr(generator, "get_state", None) or generator.getstate)()


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, dict):
        return _same(list(one.values()), list(other.values()))
    if isinstance(one, list | tuple):
        return all(map(_same, one, other))
    return bool(np.array_equal(one, other)) if hasattr(one, "shape") else one == other


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, types.FunctionType):
        named = [] if _keeps_none(thing) else [thing.__globals__.get(name) for name in _names(thing.__code__)]
        parts = [thing.__closure__, thing.__defaults__, thing.__kwdefaults__, thing.__dict__, *named]
    elif isinstance(thing, type):
        parts = [] if _keeps_none(thing) else [*vars(thing).values(), *thing.__bases__]
    elif isinstance(thing, types.ModuleType):
        parts = []
    else:
        parts = gc.get_referents(thing)[:_MOST_OBJECTS]
    return [part for part in parts if not isinstance(part, _FLAT)]


def _keeps_none(code: types.FunctionType | type) -> bool:
    """Whether it is from a package whose classes and globals hold no generator but the global ones."""
    module = code.__globals__.get("__name__") if isinstance(code, types.FunctionType) else code.__module__
    return str(module).partition(".")[0] in _WITHOUT_GENERATORS


def _names(code: types.CodeType) -> list[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return [*code.co_names, *(name for nested in inner for name in _names(nested))]
