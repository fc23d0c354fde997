"""The unit of time, and commands timed in processes of their own."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import tdgasci

ROOT = Path(__file__).parents[1]
_COPIED_VALUES = 36_350_169
_COMPILE_LOG = re.compile(r"Finished (?:jaxpr to MLIR|XLA compilation).* in ([\d.e-]+) sec")


class Process(NamedTuple):
    seconds: float
    peak_bytes: int
    stdout: str
    stderr: str


class Run(NamedTuple):
    result: tdgasci.Result
    seconds: float
    compile_seconds: float
    peak_bytes: int


def copy_times() -> list[float]:
    """Several timings of one copy, the unit in which all times are given."""
    source, target = np.ones(_COPIED_VALUES), np.ones(_COPIED_VALUES)
    times = []
    for _ in range(7):
        start = time.perf_counter()
        np.copyto(target, source)
        times.append(time.perf_counter() - start)
    return times


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """Yield a folder that holds the package as it was at this commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        python_module("compileall", "-q", "tdgasci", source=Path(folder))
        yield Path(folder)


def python_module(*arguments: str, environment: Mapping[str, str] | None = None, source: Path = ROOT) -> Process:
    """Run `python -m …` cold: with an empty compilation cache, and with OpenBLAS left to choose its own kernels.

    The package is that in the folder `source`.
    """
    dropped = ("JAX_COMPILATION_CACHE_DIR", "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "PYTHONDONTWRITEBYTECODE")
    variables = {key: value for key, value in os.environ.items() if key not in dropped} | dict(environment or {})
    print("running", *arguments, file=sys.stderr, flush=True)
    with (
        tempfile.TemporaryFile("w+") as out,
        tempfile.TemporaryFile("w+") as err,
        tempfile.TemporaryDirectory() as empty,
    ):
        variables.setdefault("JAX_COMPILATION_CACHE_DIR", empty)
        start = time.perf_counter()
        child = subprocess.Popen([sys.executable, "-m", *arguments], stdout=out, stderr=err, env=variables, cwd=source)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        child.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        err.seek(0)
        if child.returncode:
            raise SystemExit(f"That failed with status {child.returncode}:\n{err.read()[-2000:]}")
        return Process(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), out.read(), err.read())


def _flags(overrides: Mapping[str, Any] | None) -> list[str]:
    return ["--device=cpu", *(f"--set={key}={value}" for key, value in (overrides or {}).items())]


def bench(config: Path, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    return json.loads(
        python_module("tdgasci", "bench", str(config), "--json", "--no-classes", *_flags(overrides)).stdout
    )


def run(
    config: Path,
    overrides: Mapping[str, Any] | None = None,
    *flags: str,
    cache: str | None = None,
    command: str = "run",
    source: Path = ROOT,
) -> Run:
    """A whole `tdgasci run`, from starting Python to the last figure. `cache` is a folder for compiled kernels."""
    environment = {"JAX_LOG_COMPILES": "1"}
    if cache:
        environment |= {"JAX_COMPILATION_CACHE_DIR": cache}
    with tempfile.TemporaryDirectory() as out:
        done = python_module(
            "tdgasci",
            command,
            str(config.absolute()),
            f"--out={out}",
            *flags,
            *_flags(overrides),
            environment=environment,
            source=source,
        )
        compiling = sum(map(float, _COMPILE_LOG.findall(done.stderr)))
        return Run(tdgasci.load(out), done.seconds, compiling, done.peak_bytes)
