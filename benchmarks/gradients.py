"""The time and memory of a run and of its gradient, against the pulse's length: `python -m benchmarks.gradients`."""

import json
import sys
import time

import tdgasci
from benchmarks import measure
from benchmarks.table import WORKLOADS

CONFIG = WORKLOADS / "helium_cas_400nm.toml"
KEYS = [f"pulse.0.{name}" for name in ("cep", "intensity", "wavelength", "chirp", "cycles", "delay")]


def timed(task: str, cycles: int) -> float:
    """Once the kernels are compiled."""
    for own in (1, cycles):
        start, settings = time.perf_counter(), {"pulse.0.cycles": own, "propagation.tolerance": 1e-4, "ci.space": "CIS"}
        if task == "run":
            seconds = tdgasci.run(CONFIG, overrides=settings).summary["seconds"]["propagation"]
        else:
            tdgasci.gradient(CONFIG, "depletion", KEYS, overrides=settings)
            seconds = time.perf_counter() - start
    return seconds


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(timed(sys.argv[1], int(sys.argv[2]))))
        sys.exit()
    print(
        "| Cycles | Propagation (s) | Its peak (GB) | Gradient, in propagations | Its peak (GB) |\n" + "|---" * 5 + "|"
    )
    for cycles in (4, 40):
        run, gradient = (
            measure.python_module("benchmarks.gradients", task, str(cycles)) for task in ("run", "gradient")
        )
        cells = [
            float(run.stdout),
            run.peak_bytes / 1e9,
            float(gradient.stdout) / float(run.stdout),
            gradient.peak_bytes / 1e9,
        ]
        print(f"| {cycles} | {' | '.join(f'{cell:.3g}' for cell in cells)} |", flush=True)
