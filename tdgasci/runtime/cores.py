"""How many cores this process may keep busy."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from tdgasci.errors import ConfigError

THREADS = "TDGASCI_THREADS"  # This environment variable limits the threads of the native kernel.
_DEFAULT_THREADS: ContextVar[int | None] = ContextVar("threads", default=None)


def available_cores(root: Path = Path("/")) -> int:
    """Return the cores on which this process may run, or a container's quota of processor time if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # The two versions of Linux's control groups give the quota and its period in one file, or in two.
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # "max" is no limit, and nor is -1.
            quota, period = map(int, " ".join((root / "sys/fs/cgroup" / name).read_text() for name in files).split())
            if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


@contextmanager
def with_default_threads(count: int) -> Iterator[None]:
    """Give the runs of this block so many threads, unless the environment says otherwise."""
    token = _DEFAULT_THREADS.set(count)
    try:
        yield
    finally:
        _DEFAULT_THREADS.reset(token)


def thread_count() -> int:
    """Return the most threads that one run may use."""
    if not (given := os.environ.get(THREADS, "").strip()):
        return _DEFAULT_THREADS.get() or available_cores()
    if not given.isdecimal() or not int(given):
        raise ConfigError(THREADS, f"is {given!r}. Set this environment variable to a number from 1, or unset it.")
    return int(given)
