"""How many cores this process may keep busy."""

import math
import os
from contextlib import suppress
from pathlib import Path

from tdgasci.errors import ConfigError

THREADS = "TDGASCI_THREADS"  # This environment variable limits the threads of the native kernel.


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


def thread_count() -> int:
    """Return the most threads that one run may use."""
    if not (given := os.environ.get(THREADS, "").strip()):
        return available_cores()
    if not given.isdecimal() or not int(given):
        raise ConfigError(THREADS, f"is {given!r}. Set this environment variable to a number from 1, or unset it.")
    return int(given)
