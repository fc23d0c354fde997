"""Many-electron atoms in strong laser fields, by time-dependent generalized-active-space configuration interaction.

The names listed here are the whole public interface; every submodule is internal.
"""

from tdgasci.api import check, example, load, plot, run
from tdgasci.errors import ConfigError, RunError
from tdgasci.io.results import Result

__all__ = ["ConfigError", "Result", "RunError", "check", "example", "load", "plot", "run"]
