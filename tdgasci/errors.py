"""The two ways in which a run stops on purpose."""

from collections.abc import Sequence
from typing import Any


class _Failure(Exception):
    rows: Sequence[dict[str, Any]] = ()  # If one run of a scan or of `converge` failed, these are the others' rows.


class ConfigError(_Failure, ValueError):
    """The input is wrong. The message names the key and the remedy, and the command line exits with status 2."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class RunError(_Failure, RuntimeError):
    """A calculation did not converge or became unstable. The command line exits with status 1."""
