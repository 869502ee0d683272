"""Run calls here, in local processes or on a Dask cluster. A call that fails gives its exception as the result."""

import contextlib
import multiprocessing
import os
import queue
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Protocol

from hydrogym.support.errors import HydrogymError, missing_extra, warn

_POLL_SECONDS = 0.2


class Workers(Protocol):
    def share(self, value: Any) -> Any:
        """A stand-in for a large argument that many calls take."""

    def run(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        """The number and result of each call, as it finishes."""

    def close(self) -> None: ...


class OwnProcess:
    """One call after the other, here."""

    def share(self, value: Any) -> Any:
        return value

    def run(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        for number, call in enumerate(calls):
            try:
                result = function(*call)
            except Exception as error:
                result = error
            yield number, result

    def close(self) -> None:
        pass


class LocalWorkers:
    """Each process has a pool to itself, so that one which dies takes only its own call with it."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._idle: queue.LifoQueue[ProcessPoolExecutor] = queue.LifoQueue()
        self._pools: list[ProcessPoolExecutor] = []

    def share(self, value: Any) -> Any:
        return value

    def _call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        try:
            pool = self._idle.get_nowait()
        except queue.Empty:
            self._pools.append(pool := ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker))
        job = pool.submit(function, *arguments)
        if isinstance(job.exception(), BrokenProcessPool):
            return HydrogymError("its process died")
        self._idle.put(pool)
        return job.exception() or job.result()

    def run(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        numbers = {self._threads.submit(self._call, function, call): number for number, call in enumerate(calls)}
        for done in as_completed(list(numbers)):
            yield numbers.pop(done), done.result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for pool in self._pools:
            for process in list((pool._processes or {}).values()):  # not waiting for a run that nobody will store
                process.terminate()
            pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, end with it even if it is killed, and keep what agents print out of the results."""

    def follow(parent: Any) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, args=[multiprocessing.parent_process()], daemon=True).start()
    sys.stdout = sys.stderr


class DaskWorkers:
    """The scheduler runs a call again elsewhere if its worker is lost."""

    def __init__(self, address: str, worker_timeout: float) -> None:
        self._address, self._worker_timeout = address, worker_timeout
        try:
            import distributed
        except ImportError:
            raise missing_extra("Running on a Dask cluster", "dask") from None
        try:
            self._client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise HydrogymError(f"no Dask scheduler answers at {address}: {error}") from None

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False)

    def share(self, value: Any) -> Any:
        return self._submit(_identity, value)  # unlike scattered data, this survives the loss of a worker

    def run(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        waiting = {self._submit(_contained, function, *call): number for number, call in enumerate(calls)}
        while waiting:
            finished = [future for future in waiting if future.done()]
            if not finished:
                self._require_workers()
                time.sleep(_POLL_SECONDS)
            for future in finished:
                try:
                    result = future.result()
                except Exception as error:
                    result = error
                yield waiting.pop(future), result

    def _require_workers(self) -> None:
        deadline, empty = (
            time.monotonic() + self._worker_timeout,
            f"the Dask scheduler at {self._address} has no workers",
        )
        try:
            if self._client.nthreads():
                return
            warn(f"{empty}. Waiting up to {self._worker_timeout:g} s for one")
            while not self._client.nthreads():
                if time.monotonic() > deadline:
                    raise HydrogymError(f"{empty}. Start some, or raise --worker-timeout. Finished runs are saved")
                time.sleep(_POLL_SECONDS)
        except (OSError, RuntimeError) as error:
            raise HydrogymError(
                f"the Dask scheduler at {self._address} is lost: {error}. Finished runs are saved"
            ) from None

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._client.close()


def _identity(value: Any) -> Any:
    return value


def _contained(function: Callable[..., Any], *arguments: Any) -> Any:
    """A request to exit would end this worker, and then each one on which the call is tried again."""
    try:
        return function(*arguments)
    except (SystemExit, KeyboardInterrupt) as error:
        raise HydrogymError(f"it tried to end its process with {error!r}") from None
