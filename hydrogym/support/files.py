"""Reading files within limits, and writing them whole or not at all."""

import codecs
import contextlib
import glob
import itertools
import json
import math
import os
import secrets
import tokenize
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import FORCE, DamagedError, HydrogymError, warn
from hydrogym.version import __version__

PathLike = str | os.PathLike[str]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
LOCK = ".lock"
ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        what = f"{path}: its size in bytes"
        limits.require_at_most(size := path.stat().st_size, limit, what)
        with path.open("rb") as file:
            content = file.read(size or limit + 1)  # a pipe has no size to check beforehand
    except OSError as error:
        raise HydrogymError(f"{path}: cannot be read: {error.strerror}") from None
    limits.require_at_most(len(content), limit, what)
    return content


def decode(content: bytes, path: Path, encoding: str | None = None) -> str:
    """Text from bytes in any Unicode encoding or a legacy code page, which is guessed unless `encoding` names it."""
    chosen = _detect_encoding(content, path, encoding)
    try:
        text = content.decode(chosen or "utf-8", "strict" if chosen else "replace").lstrip("\ufeff").rstrip("\x1a\x00")
    except LookupError:
        raise HydrogymError(f"{path}: {chosen!r} is not the name of a text encoding") from None
    except UnicodeError as error:
        raise HydrogymError(f"{path}: is not valid {chosen} text: {error}") from None
    if "\x00" in text:
        raise HydrogymError(f"{path}: is a binary file, not text")
    return text


def _detect_encoding(content: bytes, path: Path, code_page: str | None) -> str | None:
    """None is UTF-8 with a few bytes that are not."""
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:4096]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    with contextlib.suppress(UnicodeDecodeError):
        content.decode("utf-8")
        return "utf-8"
    if code_page:
        return code_page
    if (repaired := content.decode("utf-8", "replace")).count("\ufffd") < len(content) - len(repaired):
        warn(f"{path}: is UTF-8 with some damaged characters, which were replaced")
        return None
    # Digits and separators are the same in every code page, so only names can come out wrong. A few accents
    # among figures are too little for a detector, which is asked only if Windows' Western page does not fit.
    try:
        content.decode(name := "cp1252")
    except UnicodeDecodeError:
        import charset_normalizer

        best = charset_normalizer.from_bytes(content).best()
        name = best.encoding if best else "latin-1"
    warn(f"{path}: is not Unicode and was read as {name}. If names look wrong, save it as UTF-8")
    return name


def require_small_archive(archive: zipfile.ZipFile, path: Path, limit: int) -> None:
    # zipfile never yields more than a member declares, so the declared sizes can be trusted.
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.require_at_most(unpacked, limit, f"{path}: its unpacked size in bytes")


def read_arrays(path: Path) -> dict[str, Array]:
    """The arrays of an .npz file. Nothing is unpickled, and sizes are checked before unpacking."""
    try:
        with zipfile.ZipFile(path) as archive:
            require_small_archive(archive, path, limits.ARRAY_BYTES)
            return {m.filename.removesuffix(".npy"): _read_member(archive, m, path) for m in archive.infolist()}
    except HydrogymError:
        raise
    except (*ARCHIVE_ERRORS, ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise DamagedError(f"{path}: cannot be read as an .npz file: {error}") from None


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: Path) -> Array:
    with archive.open(member) as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise HydrogymError(f"{path}: {member.filename} holds Python objects, which are never loaded")
        if math.prod(shape) * dtype.itemsize > member.file_size:
            raise DamagedError(f"{path}: {member.filename} is shorter than its shape {shape} says")
        limits.require_at_most(math.prod(shape) * 8, limits.ARRAY_BYTES, f"{path}: the size of {member.filename}")
        file.seek(0)
        array = np.lib.format.read_array(file, allow_pickle=False)
        if file.read(1):  # the checksum is verified only at the end
            raise DamagedError(f"{path}: {member.filename} is longer than its shape {shape} says")
        return array


def require_format(record: Any, kind: str, version: int, path: Path) -> None:
    """Check the `format` and `version` keys that everything we store carries."""
    if not isinstance(record, dict) or record.get("format") != kind:
        raise DamagedError(f"{path}: is not a {kind} file")
    if record.get("version") != version:
        raise HydrogymError(
            f"{path}: has format version {record.get('version')!r}, and this release reads version {version}"
        )


def read_record(path: Path, kind: str, version: int) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads(read_bytes(path, limits.TABLE_BYTES))
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise DamagedError(f"{path}: is not valid JSON: {error}") from None
    require_format(record, kind, version, path)
    return record


def write_record(path: Path, kind: str, version: int, record: dict[str, Any]) -> None:
    stamped = {"format": kind, "version": version, "hydrogym_version": __version__, **record}
    write_text(path, json.dumps(stamped, indent=1) + "\n", force=True)


def require_writable(path: PathLike, force: bool) -> None:
    """Refuse a path that is taken. Call this before long work as well, so that none is lost."""
    target = Path(path)
    if target.is_dir():
        raise HydrogymError(f"{target}: is a folder. Name a file")
    if target.exists() and not force:
        raise HydrogymError(f"{target}: already exists. Choose another name, or replace it with {FORCE}")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise HydrogymError(f"{target}: cannot be written, because {folder} is not a folder that you can write to")


def expanded(pattern: PathLike, folder: Path = Path()) -> list[Path]:
    """The files that match a pattern such as spot-*.csv, which not every shell expands. Or else the path as it is."""
    text = os.path.expanduser(pattern)
    if os.path.isfile(folder / text):
        return [folder / text]
    matches = [folder / name for name in sorted(glob.glob(text, root_dir=folder))]
    # A spreadsheet that is open has a lock file beside it.
    return [path for path in matches if path.is_file() and not path.name.startswith("~$")] or [folder / text]


def require_outputs(outputs: Iterable[Path | None], inputs: Iterable[PathLike | None], force: bool) -> None:
    """`require_writable` for all that a command writes. Not even `force` lets one replace another, or an input."""
    taken = {path: "reads" for given in filter(None, inputs) for path in expanded(given) if os.path.isfile(path)}
    for target in filter(None, outputs):
        for other, use in taken.items():
            if _is_same_file(target, other):
                raise HydrogymError(f"{target}: this command also {use} that file, so even --force cannot replace it")
        require_writable(target, force)
        taken[target] = "writes"


def _is_same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


@contextlib.contextmanager
def holding(folder: Path, work: str) -> Iterator[None]:
    """Keep other `work` out of a folder. The operating system lets go of it if this process dies."""
    import filelock  # slow to load

    require_writable(folder / LOCK, force=True)
    made = list(itertools.takewhile(lambda path: not path.exists(), [folder, *folder.parents]))
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise HydrogymError(
            f"{folder}: another {work} is running in it. Wait for it, or choose another folder"
        ) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # while it is held, so that nobody locks a file that is about to go
            (folder / LOCK).unlink()
        lock.release()
        with contextlib.suppress(OSError):  # work that failed at once leaves nothing behind
            for path in made:
                path.rmdir()


def is_empty(folder: Path) -> bool:
    """But for a lock, and for what a killed process left half written."""
    return all(path.name == LOCK or path.name.startswith(".partial-") for path in folder.iterdir())


def require_folder_for(work: str, folder: Path, kind: str, version: int, force: bool) -> None:
    """Refuse a folder that holds other files than those of such `work`, which a record `WORK.json` marks."""
    mark = folder / f"{work}.json"
    if mark.exists():
        read_record(mark, kind, version)
    elif not is_empty(folder) and not force:
        raise HydrogymError(f"{folder}: is not empty and holds no {work}. Choose another folder, or use {FORCE}")


@contextlib.contextmanager
def replacing(path: PathLike, force: bool) -> Iterator[Path]:
    """Yield a scratch path, which becomes `path` only if the block ends well."""
    target = Path(path)
    require_writable(target, force)
    scratch = target.with_name(f".partial-{secrets.token_hex(4)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as file:  # or a power cut could leave the new name on an empty file
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise HydrogymError(f"{target}: cannot be written: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str, force: bool) -> None:
    with replacing(path, force) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
