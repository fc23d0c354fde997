"""Settings of the whole process, which the command makes and a library call must not."""

import atexit
import gc
import os
import platform
import re
import sys
import zlib
from contextlib import suppress
from pathlib import Path

from tdgasci.errors import ConfigError

_HUGE_PAGES = Path("/sys/kernel/mm/transparent_hugepage/enabled")
_CACHE_BYTES = 500_000_000


def restart_with_huge_pages() -> None:
    """Large arrays are mapped afresh, and pay a fault for each page. glibc reads this setting only at a start."""
    tunables = os.environ.get("GLIBC_TUNABLES", "")
    with suppress(OSError):
        if "hugetlb" not in tunables and sys.executable and "[madvise]" in _HUGE_PAGES.read_text():
            os.environ["GLIBC_TUNABLES"] = f"{tunables}:glibc.malloc.hugetlb=1".lstrip(":")
            os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


def spare_the_collector() -> None:
    """Each full garbage collection walks all that the libraries made as they loaded, and several come at exit."""
    gc.set_threshold(*gc.get_threshold()[:2], 100)
    atexit.register(gc.freeze)


def prepare(devices: str = "1", coordinator: str | None = None, process: str | None = None) -> int | str:
    """Call this before JAX is used. Returns the `devices` of the Python interface."""
    _cache_compiled_kernels()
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
