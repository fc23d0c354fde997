"""The error of single precision: `python -m benchmarks.precision [WORKLOAD]...`."""

import sys

import numpy as np

from benchmarks import measure
from benchmarks.table import CASES, WORKLOADS, losses

CONFIGS = {path.stem: path for path in (CASES / "hydrogen_800nm.toml", *sorted(WORKLOADS.glob("*.toml")))}


def row(name: str, double: measure.Run, single: measure.Run) -> str:
    absorbed, depletion = np.abs(losses(single) - losses(double))
    dipole = np.abs(single.result["dipole"] - double.result["dipole"]).max() / np.abs(double.result["dipole"]).max()
    errors = f"{absorbed:.0e} | {depletion:.0e} of {losses(double)[1]:.2g} | {dipole:.0e}"
    return f"| `{name}` | {errors} |"


if __name__ == "__main__":
    print("| Workload | Error of the norm | Of the depletion | Of the dipole, relative |\n" + "|---" * 4 + "|")
    for name in sys.argv[1:] or CONFIGS:
        runs = (measure.run(CONFIGS[name], {"propagation.precision": kind}) for kind in ("double", "single"))
        print(row(name, *runs), flush=True)
