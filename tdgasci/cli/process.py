"""Settings of the whole process, which the command makes and a library call must not."""

import atexit
import errno
import gc
import io
import os
import platform
import re
import socket
import sys
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from tdgasci.errors import ConfigError
from tdgasci.runtime.cores import available_cores
from tdgasci.runtime.processes import PATIENCE

_HUGE_PAGES = Path("/sys/kernel/mm/transparent_hugepage/enabled")
_CACHE_BYTES = 500_000_000
_SECONDS_TO_JOIN = 1800  # A node may be slow to load its libraries, but a wrong address should not cost a day.


def restart_with_huge_pages() -> None:
    """Restart Python with huge pages for large arrays, which otherwise pay a fault for each small page. glibc reads
    this setting only at a start.
    """
    tunables = os.environ.get("GLIBC_TUNABLES", "")
    with suppress(OSError):
        if "hugetlb" not in tunables and sys.executable and "[madvise]" in _HUGE_PAGES.read_text():
            os.environ["GLIBC_TUNABLES"] = f"{tunables}:glibc.malloc.hugetlb=1".lstrip(":")
            os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


def spare_the_collector() -> None:
    """Make full garbage collections rare.

    Each walks all that the libraries made as they loaded, and several come at exit.
    """
    gc.set_threshold(*gc.get_threshold()[:2], 100)
    atexit.register(gc.freeze)


class _Outliving(io.FileIO):
    """A standard stream that drops what is written once its reader has gone, as `head` or a closed terminal does."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if self.fileno() == 1 and error.errno not in (errno.EPIPE, errno.EIO):  # A report on a full disk is lost.
                raise
            return len(data)


def outlive_the_streams() -> None:
    """Let no failure to print end a run. A legacy code page, which has no Greek letters, gets question marks."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # It was closed before the start. No file that the run opens may take its number.
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115
        elif stream is getattr(sys, f"__{name}__") and os.name == "posix":
            raw = _Outliving(stream.fileno(), "w", closefd=False)
            setattr(
                sys, name, io.TextIOWrapper(io.BufferedWriter(raw), stream.encoding, "replace", line_buffering=True)
            )
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")


def prepare(devices: str = "1", coordinator: str | None = None, process: str | None = None) -> int | str:
    """Set up JAX's memory, its cache and any other processes, and return the `devices` of the Python interface.

    Call this before JAX is used.
    """
    if not os.environ.keys() & {"XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION"}:  # JAX would stop at 75 %.
        os.environ["XLA_CLIENT_MEM_FRACTION"] = "0.95"
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if coordinator or process or devices != "1":
        if "collective_call_terminate" not in (flags := os.environ.get("XLA_FLAGS", "")):  # It would end after 40 s.
            os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_collective_call_terminate_timeout_seconds={PATIENCE}".strip()
    if coordinator or process:
        _join(coordinator, process)
        return "all"
    _cache_compiled_kernels()
    if not devices.isdecimal():
        return devices
    if 1 < int(devices) <= available_cores():
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", devices)
    return int(devices)


def _cache_compiled_kernels() -> None:
    """Keep compiled kernels in the user's cache folder.

    They are machine code, so each kind of processor that shares a home folder has its own.
    """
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
    _drop_unreadable(Path(os.environ.get("JAX_COMPILATION_CACHE_DIR", folder)))


def _drop_unreadable(folder: Path) -> None:
    """Delete any entry of the cache that JAX cannot read, so that it is written again.

    A kill can leave half of one, which JAX would warn of for ever.
    """
    show = warnings.showwarning

    def handle(message: Any, *arguments: Any, **keywords: Any) -> None:
        if not (match := re.match(r"Error reading persistent compilation cache entry for '([\w<>]+)'", str(message))):
            show(message, *arguments, **keywords)
            return
        with suppress(OSError):
            for path in folder.glob(f"{match[1]}-*-cache"):
                path.unlink()

    warnings.showwarning = handle  # type: ignore[assignment]


def _drop_oldest(folder: Path) -> None:
    """Delete the oldest kernels beyond the cache's limit.

    JAX's own limit would lock the folder and list it at every write.
    """
    with suppress(OSError):  # Another run may be doing the same.
        total = 0
        for status, path in sorted(((path.stat(), path) for path in folder.iterdir()), key=lambda f: -f[0].st_mtime):
            if (total := total + status.st_size) > _CACHE_BYTES:
                path.unlink()


def _join(coordinator: str | None, process: str | None) -> None:
    """Join the other processes of this run."""
    match = re.fullmatch(r"(\d+)/(\d+)", process or "")
    if not match or int(match[1]) >= int(match[2]):
        raise ConfigError("--process", "give this process's number, from 0, and how many there are, as in 0/4.")
    if not coordinator or not re.fullmatch(r".+:\d+", coordinator):
        raise ConfigError("--coordinator", "give the host of process 0 and a free port, as in node01:29500.")
    import jax

    jax.config.update("jax_enable_preemption_service", False)  # It would take SIGTERM for itself.
    # Only process 0 would write it, and a process that finds a kernel there leaves the others waiting as they tune it.
    jax.config.update("jax_enable_compilation_cache", False)
    jax.distributed.initialize(
        coordinator,
        num_processes=int(match[2]),
        process_id=int(match[1]),
        cluster_detection_method="deactivate",
        coordinator_bind_address=_bind_address(coordinator) if int(match[1]) == 0 else None,
        initialization_timeout=_SECONDS_TO_JOIN,
        shutdown_timeout_seconds=PATIENCE,
    )


def _bind_address(coordinator: str) -> str:
    """Return the address on which process 0 listens.

    Debian gives a machine's own name a loopback address, which no other machine can reach.
    """
    host, _, port = coordinator.rpartition(":")
    with suppress(OSError):
        if host != "localhost" and not host.startswith("127.") and socket.gethostbyname(host).startswith("127."):
            return f"[::]:{port}"
    return coordinator
