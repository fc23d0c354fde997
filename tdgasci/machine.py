"""What the machine can hold."""

import math
import os

from tdgasci.errors import ConfigError


def available_bytes() -> float:
    """The installed memory, or infinity where the system does not tell."""
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else math.inf


def require_bytes(needed: float, key: str, remedy: str) -> None:
    if needed > (installed := available_bytes()):
        raise ConfigError(
            key, f"this needs about {needed / 1e9:,.0f} GB of memory, and there are {installed / 1e9:,.0f}. {remedy}"
        )
