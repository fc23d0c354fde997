"""What the machine can hold."""

import os

from tdgasci.errors import ConfigError


def require_bytes(needed: float, key: str, remedy: str) -> None:
    """Refuse what this machine's memory cannot hold, where the system tells how much there is."""
    if hasattr(os, "sysconf") and needed > (installed := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")):
        raise ConfigError(
            key, f"this needs about {needed / 1e9:,.0f} GB of memory, and there are {installed / 1e9:,.0f}. {remedy}"
        )
