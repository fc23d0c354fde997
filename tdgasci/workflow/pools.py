"""Where the runs of a series are made: in local processes, on a Dask cluster, or in one batch on a GPU."""

import os
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

from tdgasci.errors import ConfigError
from tdgasci.propagators.batch import CURRENT_BATCH, Batch
from tdgasci.runtime.cores import THREADS, thread_count
from tdgasci.runtime.progress import say

_SECONDS_TO_CONNECT = 5
_SECONDS_TO_STOP = 120  # A worker that is told to stop has so long to write its checkpoint.


class Pool(ABC):
    """Runs functions elsewhere. It is never given more than `room` of them at a time."""

    room: float

    @abstractmethod
    def submit(self, function: Callable, *arguments: Any) -> Future:
        """Start a call. If its worker dies and the pool does not repeat it, its future raises BrokenExecutor."""

    def shared(self, data: bytes) -> Any:
        """Return what stands for these data among the arguments of many calls."""
        return data

    @abstractmethod
    def close(self) -> None:
        """Stop whatever still runs, and free the workers."""


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent while this worker is idle, and end the worker if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class Processes(Pool):
    """Local worker processes, which share the cores. They are reached through pipes, so no port is opened.

    Each worker has a separate executor, so its death stops no other worker. Unlike the standard library's, loky's
    workers do not import the user's script again, and they accept a config that holds a lambda.
    """

    def __init__(self, count: int) -> None:
        self.room = count
        self._threads = str(max(thread_count() // count, 1))
        self._workers = [self._new_worker() for _ in range(count)]
        self._calls = [started for _, started in self._workers]

    def _new_worker(self) -> tuple[Any, Future]:
        """Return an executor, and the future of its process's number."""
        from loky import ProcessPoolExecutor

        # loky takes memory that grows by 300 MB for a leak, and would restart a worker after every run.
        settings = {THREADS: self._threads, "LOKY_MAX_MEMORY_LEAK_SIZE": str(2**50)}
        executor = ProcessPoolExecutor(1, initializer=_start_worker, initargs=(os.getpid(),), env=settings)
        return executor, executor.submit(_process_number)

    def submit(self, function: Callable, *arguments: Any) -> Future:
        wait(self._calls, return_when="FIRST_COMPLETED")
        free = next(number for number, call in enumerate(self._calls) if call.done())
        try:
            self._calls[free] = self._workers[free][0].submit(function, *arguments)
        except BrokenExecutor:
            self._workers[free] = self._new_worker()
            self._calls[free] = self._workers[free][0].submit(function, *arguments)
        return self._calls[free]

    def close(self) -> None:
        for (_, process), call in zip(self._workers, self._calls, strict=True):
            if not call.done() and process.done() and not process.exception():
                with suppress(OSError):
                    os.kill(process.result(), signal.SIGTERM)
        started = [call for (_, process), call in zip(self._workers, self._calls, strict=True) if process.done()]
        wait(started, _SECONDS_TO_STOP)
        for executor, _ in self._workers:
            executor.shutdown(kill_workers=True)


def _process_number() -> int:
    """Return this process's number. To find this function, a worker loads JAX, so all do that at once."""
    return os.getpid()


class Cluster(Pool):
    """The workers of a running Dask cluster. Dask itself repeats a call whose worker dies."""

    room = float("inf")

    def __init__(self, scheduler: Any, *, progress: bool) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise ConfigError(
                "--scheduler", 'needs Dask. In a clone, install it with `pip install ".[dask]"`.'
            ) from None
        self._is_ours = isinstance(scheduler, str)
        if not (scheduler.strip() if self._is_ours else isinstance(scheduler, Client)):
            raise ConfigError("--scheduler", "give an address, such as tcp://node01:8786, or a Dask Client.")
        try:
            self._client = (
                Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False) if self._is_ours else scheduler
            )
            workers = self._client.nthreads()
        except Exception as error:  # Dask has no one class for a wrong address, a refusal and a lost connection.
            reason = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
            raise ConfigError(
                "--scheduler",
                f"no Dask scheduler answers there ({reason}). Start one with `dask scheduler`, and give the address "
                "that it prints.",
            ) from None
        if progress and not workers:
            say("The cluster has no workers yet. The runs will start when one joins.")
        self._executor = self._client.get_executor(pure=False)

    def submit(self, function: Callable, *arguments: Any) -> Future:
        return self._executor.submit(function, *arguments)

    def shared(self, data: bytes) -> Any:
        return self._client.submit(bytes, data, pure=False)  # Scattered data would be lost with their worker.

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        if self._is_ours:
            self._client.close()


class Batched(Pool):
    """Threads of this process, whose time steps are taken together."""

    def __init__(self, count: int) -> None:
        self.room, self._batch = count, Batch()
        self._executor = ThreadPoolExecutor(count, initializer=CURRENT_BATCH.set, initargs=(self._batch,))

    def submit(self, function: Callable, *arguments: Any) -> Future:
        return self._executor.submit(function, *arguments)

    def close(self) -> None:
        self._batch.stopped = True
        self._executor.shutdown(cancel_futures=True)
