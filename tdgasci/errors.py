"""The two ways in which a run stops on purpose."""


class ConfigError(ValueError):
    """The input is wrong. The message names the key and the remedy, and the command line exits with status 2."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class RunError(RuntimeError):
    """A calculation did not converge or became unstable. The command line exits with status 1."""
