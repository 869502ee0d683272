"""Keep what is slow to work out for a task in the user's cache folder. Whatever goes wrong there costs only time."""

import contextlib
import functools
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
import platformdirs

from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.support.files import read_arrays, replacing
from hydrogym.support.text import printable
from hydrogym.task.task import Task

Kept = TypeVar("Kept")

_SWITCH, _LIMIT = "HYDROGYM_CACHE", "HYDROGYM_CACHE_MB"
_MEGABYTES, _MOST_ENTRIES = 1000, 2000


def figures_once(
    task: Task, work_out: Callable[[Task], Array], options: tuple[object, ...] = (), title: str = ""
) -> Array:
    """For a function of the task and `options` alone. Without a `title`, no line says that the cache was used."""

    def save(figures: Array, path: Path) -> None:
        with replacing(path, force=True) as scratch:
            np.savez(scratch, figures=figures)

    entry = entry_of((work_out.__qualname__, options), task, work_out.__module__.partition(".")[0])
    return once(entry, title, lambda: work_out(task), save, lambda path: read_arrays(path)["figures"])


def once(
    entry: Path | None,
    title: str,
    make: Callable[[], Kept],
    save: Callable[[Kept, Path], None],
    load: Callable[[Path], Kept],
) -> Kept:
    found = kept(entry, load)
    if found is None:
        found = make()
        keep(entry, found, save)
    elif title:
        print(printable(f"Took {title} from the cache. {_SWITCH}=off works it out anew."), file=sys.stderr)
    return found


def kept(entry: Path | None, load: Callable[[Path], Kept]) -> Kept | None:
    if entry is None:
        return None
    _most_bytes()  # so that a wrong limit shows before the work, and not after it
    with contextlib.suppress(Exception):  # a damaged file can raise anything, and its checksums see that it does
        found = load(entry)
        with contextlib.suppress(OSError):
            entry.touch()
        return found
    return None


def keep(entry: Path | None, made: Kept, save: Callable[[Kept, Path], None]) -> None:
    if entry is None:
        return
    with contextlib.suppress(HydrogymError, OSError):
        save(made, entry)  # whole or not at all, so other processes may read and write at the same time
        _trim(entry, _most_bytes())


def entry_of(what: object, task: Task, *packages: str) -> Path | None:
    """None if the cache is off. The key has the order of `sees` too, which the fingerprint leaves out."""
    chosen = os.environ.get(_SWITCH, "")
    if chosen.lower() in ("off", "0", "false", "no"):
        return None
    try:
        folder = Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("hydrogym", appauthor=False)
        key = (what, task.fingerprint, task.sees, task.unrolls, *map(_code_digest, ("hydrogym", *packages)))
    except (OSError, RuntimeError):  # there is no home, or no source to tell one solver from another
        return None
    return folder / "kept" / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.npz"


@functools.cache
def _code_digest(package: str) -> str:
    sources = sorted(Path(sys.modules[package].__path__[0]).rglob("*.py"))
    if not sources:
        raise FileNotFoundError(package)
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def _most_bytes() -> float:
    given = os.environ.get(_LIMIT) or _MEGABYTES
    with contextlib.suppress(ValueError):
        if float(given) >= 0:
            return float(given) * 1e6
    raise HydrogymError(f"{_LIMIT} must be a number of megabytes, not {given!r}")


def _trim(newest: Path, most_bytes: float) -> None:
    """Keep the entries that were used last. What a killed process left half written ages like the rest."""
    entries = []
    for path in newest.parent.iterdir():
        with contextlib.suppress(OSError):  # another process may be trimming too
            if path.suffix == ".npz" and (len(path.stem) == len(newest.stem) or path.stem.startswith(".partial-")):
                entries.append(((status := path.stat()).st_mtime_ns, status.st_size, path))
    for number, (_, size, path) in enumerate(sorted(entries, reverse=True)):
        if size <= most_bytes and number < _MOST_ENTRIES:
            most_bytes -= size
        else:
            path.unlink(missing_ok=True)
