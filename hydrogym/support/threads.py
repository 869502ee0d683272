"""Share work among threads, from any thread and at any time in a process's life."""

import contextlib
import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


def in_parallel(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`map` on every core, for work that is spent in compiled kernels. These release the interpreter's lock."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    results, waiting = [None] * len(items), deque(enumerate(items))

    def take_part() -> None:
        try:
            for number, item in iter(lambda: _next(waiting), None):
                results[number] = work(item)
        finally:
            waiting.clear()  # after an error or an interrupt, nobody begins another

    # This thread works too, and waits only for helpers that have begun, so calls may be nested.
    helpers = [_begin(take_part) for _ in range(min(cores, len(items)) - 1)]
    try:
        take_part()
    finally:
        for helper in helpers:
            if helper and not helper.cancel():
                helper.result()
    return results


def _next(waiting: deque[Any]) -> Any:
    with contextlib.suppress(IndexError):
        return waiting.popleft()


def _begin(work: Callable[[], Any]) -> Future[Any] | None:
    """In another thread. None once the main thread has ended, since Python then gives pools no more work."""
    try:
        return _pool().submit(work)
    except RuntimeError:
        return None


@functools.cache
def _pool() -> ThreadPoolExecutor:
    """Kept, since starting a thread takes longer than much of the work that is shared."""
    return ThreadPoolExecutor(os.cpu_count())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


class ProcessSetting:
    """A setting of the whole process. Of uses that overlap only the first makes it, or a later one would restore it.

    The thread that makes it also undoes it, since threadpoolctl ignores any other.
    """

    def __init__(self, setting: Callable[[], contextlib.AbstractContextManager[Any]]) -> None:
        self._setting, self._held = setting, threading.Lock()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with contextlib.ExitStack() as undo:
            if self._held.acquire(blocking=False):
                undo.callback(self._held.release)
                undo.enter_context(self._setting())
            yield


@ProcessSetting
def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """Only libraries that are loaded can be limited, and SciPy has a BLAS of its own."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits  # most work has no need of either

    return threadpool_limits(1)
