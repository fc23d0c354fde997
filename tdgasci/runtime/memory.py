"""What the machine can hold."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from tdgasci.errors import ConfigError


def available_bytes(root: Path = Path("/")) -> float:
    """Return the installed memory or a container's or batch job's limit, whichever is least, or infinity if none is
    known.
    """
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else math.inf
    return min([installed, *_cgroup_limits(root)])


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Yield the memory limits of this process's control groups and their ancestors, in either version of Linux's
    interface.
    """
    lines = ["0::/", "0:memory:/"]
    with suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text().splitlines()
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        path = PurePosixPath(group.lstrip("/"))
        for folder in (path, *path.parents):
            with suppress(OSError, ValueError):  # "max" is no limit.
                yield int((root / "sys/fs/cgroup" / mount / folder / name).read_text())


def mappings_are_scarce(root: Path = Path("/")) -> bool:
    """Return whether this process has used half of the memory mappings that Linux allows it."""
    with suppress(OSError):
        used = (root / "proc/self/maps").read_bytes().count(b"\n")
        return 2 * used > int((root / "proc/sys/vm/max_map_count").read_text())
    return False


def require_bytes(needed: float, key: str, remedy: str, gpu_bytes: float | None = None) -> None:
    """Refuse work that needs more bytes than the machine has, or than `gpu_bytes` if that is given."""
    if needed > (available := gpu_bytes or available_bytes()):
        kind = "memory on each GPU" if gpu_bytes else "memory"
        raise ConfigError(
            key, f"this needs about {needed / 1e9:,.1f} GB of {kind}, and there are {available / 1e9:,.1f}. {remedy}"
        )
