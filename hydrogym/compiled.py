"""Run a kernel in the interpreter while its work is small, and compiled by numba once it is not.

A kernel is a plain function of arrays, and may call other plain functions. Both ways run the same
source, so a small task needs no compiler and a large one no second statement of the mathematics.
"""

import functools
import hashlib
import inspect
import math
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Array elements that a kernel may visit in the interpreter: about as long as loading numba takes.
INTERPRETED_WORK = 60_000

_work_done: defaultdict[Callable[..., Any], float] = defaultdict(float)
_import_seconds = 0.0
_compiler_timer: Any = None


def compiled(kernel: Kernel, work: float = math.inf, *, fastmath: bool = False) -> Kernel:
    """The version of `kernel` to call for `work` more array elements."""
    _work_done[kernel] += work
    return kernel if _work_done[kernel] <= INTERPRETED_WORK else cast(Kernel, _dispatcher(kernel, fastmath))


def startup_seconds() -> float:
    """Time that this process has spent importing numba, compiling and loading cached kernels."""
    return _import_seconds + (_compiler_timer.duration if _compiler_timer and _compiler_timer.done else 0.0)


@functools.cache
def _numba() -> Any:
    global _import_seconds, _compiler_timer
    began = time.perf_counter()
    import numba
    import numba.extending
    from numba.core import event, registry

    registry.cpu_target.target_context.refresh()
    _compiler_timer = event.TimingListener()
    event.register("numba:compiler_lock", _compiler_timer)
    _import_seconds = time.perf_counter() - began
    return numba


def _options(fastmath: bool) -> dict[str, Any]:
    # Infinities and NaN keep their meaning even under fastmath.
    return {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"} if fastmath else False}


def _callees(function: Callable[..., Any]) -> set[Callable[..., Any]]:
    named = (function.__globals__.get(name) for name in function.__code__.co_names)
    direct: set[Callable[..., Any]] = {callee for callee in named if inspect.isfunction(callee)}
    return direct.union(*map(_callees, direct))


@functools.cache
def _register(callee: Callable[..., Any], fastmath: bool) -> None:
    _numba().extending.register_jitable(**_options(fastmath))(callee)


@functools.cache
def _dispatcher(kernel: Callable[..., Any], fastmath: bool) -> Any:
    callees = _callees(kernel)
    for callee in callees:
        _register(callee, fastmath)
    # numba's cache watches only the kernel's own file, so the callees' sources go into the cached name.
    sources = sorted({callee.__code__.co_filename for callee in callees} - {kernel.__code__.co_filename})
    if sources:
        kernel.__qualname__ += "_" + hashlib.sha256(b"".join(Path(s).read_bytes() for s in sources)).hexdigest()[:8]
    return _numba().njit(cache=True, nogil=True, **_options(fastmath))(kernel)
