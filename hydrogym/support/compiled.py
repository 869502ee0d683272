"""Run a kernel in the interpreter while its work is small, and compiled by numba once it is not.

A kernel is a plain function of arrays, which allocates none and may call other plain functions.
Both ways run the same source, so a small task needs no compiler and a large one no second statement of
the mathematics.
"""

import contextlib
import functools
import hashlib
import inspect
import math
import threading
import time
import types
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Array elements that a kernel may visit in the interpreter: about as long as loading numba takes.
INTERPRETED_WORK = 60_000

_work_done: defaultdict[Callable[..., Any], float] = defaultdict(float)
_SETTING_UP = threading.Lock()  # numba cannot be imported or extended from two threads at once
_import_seconds = 0.0
_compiler_timer: Any = None


def compiled(kernel: Kernel, work: float = math.inf, *, fastmath: bool = False) -> Kernel:
    """The version of `kernel` to call for `work` more array elements."""
    _work_done[kernel] += work
    if _work_done[kernel] <= INTERPRETED_WORK:
        return kernel
    with _SETTING_UP:
        return cast(Kernel, _dispatcher(kernel, fastmath))


class Repeated:
    """`compiled` for a kernel that is called often and always with the same types, which are then checked once."""

    def __init__(self, kernel: Callable[..., Any], work: float = math.inf, fastmath: bool = False) -> None:
        self.kernel, self.work, self.fastmath = kernel, work, fastmath
        self.call: Callable[..., Any] = self._choose
        self._loaded = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Repeated, (self.kernel, self.work, self.fastmath)

    def within(self, work: float) -> Callable[..., Any]:
        """`call`, as a part of so much work."""
        return self.call if self._loaded else functools.partial(self._choose, work=work)

    def _choose(self, *arguments: Any, work: float | None = None) -> Any:
        chosen: Any = compiled(self.kernel, self.work if work is None else work, fastmath=self.fastmath)
        if chosen is self.kernel:
            with np.errstate(over="ignore"):  # unsigned integers wrap around, as they do when compiled
                return chosen(*arguments)
        with _SETTING_UP:
            if not self._loaded:
                with off_the_clock():
                    signature = tuple(_writable(_numba().typeof(argument)) for argument in arguments)
                self.call, self._loaded = chosen.compile(signature), True
        return self.call(*arguments)


def _writable(kind: Any) -> Any:
    """A task's arrays are read-only and drawn ones are not. One compiled kernel serves both."""
    types = _numba().types
    if isinstance(kind, types.Array):
        return kind.copy(readonly=False)
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types([_writable(each) for each in kind], kind.instance_class)
    return kind


def exp(x: float) -> float:
    """For kernels' inner loops, which a call into the C library would keep scalar. Good to about 12 digits."""
    r = min(max(x, -45.0), 45.0) / 256
    square = r * r
    low = (1 + r) + square * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + square * (1 / 720 + r * (1 / 5040))
    fourth = square * square
    y = low + fourth * (middle + fourth * (1 / 40320 + r * (1 / 362880)))
    for _ in range(8):
        y *= y
    return y


def clock() -> float:
    """Seconds, on a clock that stands still while libraries are imported and kernels are compiled or loaded."""
    compiling = _compiler_timer.duration if _compiler_timer and _compiler_timer.done else 0.0
    return time.perf_counter() - _import_seconds - compiling


@contextlib.contextmanager
def off_the_clock() -> Iterator[None]:
    """For a late import, or for loading a kernel."""
    global _import_seconds
    began = clock()
    yield
    _import_seconds += clock() - began


@functools.cache
def _numba() -> Any:
    global _compiler_timer
    with off_the_clock():
        import numba
        import numba.extending
        from numba.core import event

    _compiler_timer = event.TimingListener()
    event.register("numba:compiler_lock", _compiler_timer)
    return numba


def _options(fastmath: bool) -> dict[str, Any]:
    # Without numba's runtime there is no counting of references, which costs more than most inner loops do.
    # Infinities and NaN keep their meaning even under fastmath.
    liberties = {"contract", "reassoc", "nsz", "arcp"} if fastmath else False
    return {"_nrt": False, "error_model": "numpy", "fastmath": liberties}


def _callees(function: Callable[..., Any]) -> set[Callable[..., Any]]:
    names = function.__code__.co_names
    named = [function.__globals__.get(name) for name in names]
    ours = [module for module in named if inspect.ismodule(module) and module.__name__.startswith("hydrogym.")]
    named += [getattr(module, name, None) for module in ours for name in names]
    direct: set[Callable[..., Any]] = {callee for callee in named if inspect.isfunction(callee)}
    return direct.union(*map(_callees, direct))


@functools.cache
def _register(callee: Callable[..., Any], fastmath: bool) -> None:
    inlined = {"forceinline": True, "no_cfunc_wrapper": True, "pipeline_class": _callee_compiler()}
    _numba().extending.register_jitable(**inlined, **_options(fastmath))(callee)


@functools.cache
def _callee_compiler() -> type:
    """A callee is optimised as a part of its kernel. numba would also do it at every level of the calls."""
    from numba.core import compiler

    class Unoptimised(compiler.Compiler):
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            self.state.library = self.state.targetctx.codegen().create_library(function.__qualname__)
            self.state.library._optimize_final_module = lambda: None
            return super().compile_extra(function)

    return Unoptimised


@functools.cache
def _dispatcher(kernel: Callable[..., Any], fastmath: bool) -> Any:
    if _numba().config.DISABLE_JIT:
        return kernel
    with off_the_clock():
        return _new_dispatcher(kernel, fastmath)


def _new_dispatcher(kernel: Callable[..., Any], fastmath: bool) -> Any:
    callees = _callees(kernel)
    for callee in callees:
        _register(callee, fastmath)
    # numba's cache watches only the kernel's own file, so the callees' sources go into the cached name.
    sources = sorted({callee.__code__.co_filename for callee in callees} - {kernel.__code__.co_filename})
    renamed = types.FunctionType(kernel.__code__, kernel.__globals__)
    renamed.__qualname__ += "_" + hashlib.sha256(b"".join(Path(s).read_bytes() for s in sources)).hexdigest()[:8]
    dispatcher = _numba().njit(nogil=True, no_cfunc_wrapper=True, **_options(fastmath))(renamed)
    with contextlib.suppress(RuntimeError, OSError):  # with nowhere to write, each process compiles for itself
        dispatcher.enable_caching()
        dispatcher._cache = _ForgivingCache(dispatcher._cache)
    return dispatcher


class _ForgivingCache:
    """numba's cache, in which a damaged file is a miss and a failed write is no error."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            # numba's own `load_overload` first imports all that it can compile, SciPy's linear algebra too. That takes
            # longer than most solves, and kernels that do without its runtime need none of it.
            return getattr(self._cache, "_load_overload", self._cache.load_overload)(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):  # it reads the index again, which may be beyond our repair
            self._cache.save_overload(*arguments)
