"""The GPU beside the CPU, within ten minutes: `python -m benchmarks.gpu`. It has not yet run on a GPU.

It runs the cases of tests/cases/ on both, and prints their largest difference. It then times a batched scan and the
laboratory's jobs, the shortest first, until its time is up. The exit status is 1 if a run fails or the two disagree.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import tdgasci
from benchmarks.laboratory import JOBS, SCAN

CASES = sorted((Path(__file__).parents[1] / "tests" / "cases").glob("*.toml"))
_FOR_THE_CASES = 0.6  # The cases may take this share of the time.
_AT_ONCE = 4  # So many cases run side by side, since compiling takes most of their time.
_AGREEMENT = 1e-7  # The cases' own tolerance against their references.
_SHORTEST_FIRST = ("hydrogen_attoclock", "argon_harmonics", "argon_ati", "neon_bicircular", "argon_attoclock")


def start(device: str, folder: Path, *arguments: str) -> subprocess.Popen:
    command = [sys.executable, "-m", "tdgasci", *arguments, f"--device={device}", f"--out={folder}", "--no-figures"]
    with folder.with_suffix(".log").open("w") as log:
        return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log)


def fault(process: subprocess.Popen, folder: Path, deadline: float) -> str | None:
    """Wait for a run, and return what went wrong, if anything did."""
    try:
        process.wait(max(deadline - time.monotonic(), 0))
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
        return "out of time"
    last_words = folder.with_suffix(".log").read_text().strip().rpartition("\n")[2]
    return f"FAILED: {last_words}" if process.returncode else None


def difference(first: tdgasci.Result, second: tdgasci.Result) -> float:
    names = [name for name in ("dipole", "norm", "ground_state_population") if name in first.arrays]
    pairs = [(first[name], second[name]) for name in names]
    pairs.append((first.summary["ground_state_energy"], second.summary["ground_state_energy"]))
    return max(float(np.abs(np.subtract(a, b)).max()) for a, b in pairs)


def compared_cases(device: str, scratch: Path, deadline: float) -> Iterator[str]:
    for first in range(0, len(CASES), _AT_ONCE):
        if time.monotonic() > deadline:
            yield from (f"| `{case.stem}` | out of time |" for case in CASES[first:])
            return
        folders = {case: [scratch / f"{case.stem}_{k}" for k in range(2)] for case in CASES[first : first + _AT_ONCE]}
        runs = {
            case: [start(where, folder, "run", str(case)) for where, folder in zip((device, "cpu"), pair, strict=True)]
            for case, pair in folders.items()
        }
        for case, pair in folders.items():
            faults = [fault(run, folder, deadline) for run, folder in zip(runs[case], pair, strict=True)]
            if not (outcome := faults[0] or faults[1]):
                size = difference(*map(tdgasci.load, pair))
                outcome = f"{size:.1e}" + ("" if size < _AGREEMENT else ", FAILED")
            yield f"| `{case.stem}` | {outcome} |"


def timed_jobs(device: str, scratch: Path, deadline: float) -> Iterator[str]:
    names = [*_SHORTEST_FIRST, *(name for name in JOBS if name not in _SHORTEST_FIRST)]
    commands = [(name, ["run", str(JOBS[name])]) for name in names]
    commands.insert(2, ("argon_harmonics, scanned", ["scan", str(JOBS["argon_harmonics"]), SCAN]))
    for number, (name, arguments) in enumerate(commands):
        cells = []
        for k, where in enumerate((device, "cpu")):
            began, folder = time.monotonic(), scratch / f"job_{number}_{k}"
            outcome = fault(start(where, folder, *arguments), folder, deadline) if began < deadline else "out of time"
            cells.append(outcome or f"{time.monotonic() - began:.1f}")
        yield f"| `{name}` | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=9.5)
    parser.add_argument("--device", default="gpu", help="cpu tries this script on a machine with no GPU")
    options, began, lines = parser.parse_args(), time.monotonic(), []
    with tempfile.TemporaryDirectory() as scratch:
        for header, table, share in (
            ("| Case | Largest difference |\n|---|---|", compared_cases, _FOR_THE_CASES),
            (f"\n| Job | Seconds on the {options.device} | On the cpu |\n|---|---|---|", timed_jobs, 1),
        ):
            print(header)
            for line in table(options.device, Path(scratch), began + 60 * options.minutes * share):
                print(line, flush=True)
                lines.append(line)
    sys.exit(any("FAILED" in line for line in lines))


if __name__ == "__main__":
    main()
