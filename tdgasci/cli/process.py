"""Settings of the whole process, which the command makes and a library call must not."""

import ctypes
import os
import platform
import re
import zlib
from contextlib import suppress
from pathlib import Path

from tdgasci.errors import ConfigError

_CACHE_BYTES = 500_000_000
_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8


def prepare(devices: str = "1", coordinator: str | None = None, process: str | None = None) -> int | str:
    """Call this before JAX is used. Returns the `devices` of the Python interface."""
    _cache_compiled_kernels()
    _reuse_freed_memory()
    if coordinator or process:
        _join(coordinator, process)
        return "all"
    if not devices.isdecimal():
        return devices
    if 1 < int(devices) <= (os.cpu_count() or 1):
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", devices)
    return int(devices)


def _cache_compiled_kernels() -> None:
    """Kernels are machine code, so each kind of processor that shares a home folder has a cache of its own."""
    from platformdirs import user_cache_path

    features = ""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    folder = user_cache_path("tdgasci") / f"{platform.machine()}-{zlib.crc32(features.encode()):08x}"
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            _drop_oldest(folder)
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _drop_oldest(folder: Path) -> None:
    """JAX's own limit would lock the folder and list it at every write."""
    with suppress(OSError):  # Another run may be doing the same.
        total = 0
        for status, path in sorted(((path.stat(), path) for path in folder.iterdir()), key=lambda f: -f[0].st_mtime):
            if (total := total + status.st_size) > _CACHE_BYTES:
                path.unlink()


def _reuse_freed_memory() -> None:
    """By default glibc hands every large array back to the kernel, and the next one pays a fault for each page."""
    if platform.libc_ver()[0] == "glibc":
        for option, value in ((_M_MMAP_MAX, 0), (_M_ARENA_MAX, 1), (_M_TRIM_THRESHOLD, -1)):
            ctypes.CDLL(None).mallopt(option, value)


def _join(coordinator: str | None, process: str | None) -> None:
    match = re.fullmatch(r"(\d+)/(\d+)", process or "")
    if not match or int(match[1]) >= int(match[2]):
        raise ConfigError("--process", "give this process's number, from 0, and how many there are, as in 0/4.")
    if not coordinator or not re.fullmatch(r".+:\d+", coordinator):
        raise ConfigError("--coordinator", "give the host of process 0 and a free port, as in node01:29500.")
    import jax

    jax.config.update("jax_enable_preemption_service", False)  # It would take SIGTERM for itself.
    jax.distributed.initialize(
        coordinator,
        num_processes=int(match[2]),
        process_id=int(match[1]),
        cluster_detection_method="deactivate",
        coordinator_bind_address=coordinator,
    )
