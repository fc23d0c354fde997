"""The laboratory's jobs, each with its time and its error: `python -m benchmarks.laboratory [JOB]...`.

The errors are against lab/converged.json. `--converge` writes its entries, from runs with every refinement of
`tdgasci converge` at once but those of the CI space. Such a run takes five to ten times as long.
"""

import argparse
import json
import statistics
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

import tdgasci
from benchmarks import measure
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan
from tdgasci.workflow.converge import REFINEMENTS

JOBS = {path.stem: path for path in sorted(Path(__file__).with_name("lab").glob("*.toml"))}
CONVERGED = Path(__file__).with_name("lab") / "converged.json"
_CORES = {"helium": 0, "neon": 1, "argon": 5, "krypton": 14, "xenon": 18}


def settings(job: str, space: str) -> dict[str, Any]:
    core = _CORES.get(job.partition("_")[0])
    return {"ci.space": "CIS", "ci.frozen": core} if space == "CIS" and core is not None else {}


def _spectrum(result: tdgasci.Result) -> CubicSpline:
    """The running integral of the photoelectrons' spectrum, or else of the harmonics'."""
    names = ("photoelectrons/energy", "photoelectrons/spectrum")
    return CubicSpline(
        *(result[x] for x in (names if names[0] in result.arrays else ("harmonics/order", "harmonics/spectrum")))
    ).antiderivative()


def band_edges(result: tdgasci.Result) -> list[float]:
    """Four orders each from Ip to the cutoff, or tenths of the energies below which all but 1e-4 of the electrons
    lie.
    """
    if "photoelectrons" in result.config:
        energy = result["photoelectrons/energy"]
        below = _spectrum(result)(energy)
        return np.linspace(energy[0], energy[np.argmax(below > (1 - 1e-4) * below[-1])], 11).tolist()
    if "harmonics" not in result.config:
        return []
    binding, pulses = result.summary["ionization_potential"], result.summary["pulses"]
    cutoff = binding + 3.17 * sum(pulse["ponderomotive_energy"] for pulse in pulses)
    return np.arange(
        2 * np.ceil(binding / pulses[0]["photon_energy"] / 2), cutoff / pulses[0]["photon_energy"] + 1, 4
    ).tolist()


def numbers(result: tdgasci.Result, edges: list[float]) -> dict[str, Any]:
    bands = np.diff(_spectrum(result)(edges)).tolist()
    return {"depletion": float(1 - result["ground_state_population"][-1]), "edges": edges, "bands": bands}


def converged(job: str, space: str) -> dict[str, Any]:
    plan = make_plan(given := read_config(JOBS[job], settings(job, space)))
    finer = {
        key: value
        for name in ("cutoff", "grid", "box", "l_max", "tolerance")
        for key, value in REFINEMENTS[name](plan, given).items()
    }
    result = tdgasci.run(plan.config.as_dict(), overrides=finer, progress=True)
    return numbers(result, band_edges(result)) | {"settings": finer}


def row(job: str, space: str, reference: dict[str, Any] | None) -> list[str]:
    before, own = measure.copy_times(), settings(job, space)
    run = measure.run(JOBS[job], own)
    copy, errors = statistics.median(before + measure.copy_times()), ["no converged run", ""]
    if reference:
        found = numbers(run.result, reference["edges"])
        bands = np.abs(np.divide(found["bands"], reference["bands"]) - 1)
        errors = [
            f"{100 * abs(found['depletion'] / reference['depletion'] - 1):.2f} %",
            f"{100 * bands.max():.1f} %" if len(bands) else "",
        ]
    return [
        f"`{job}`",
        space,
        f"{run.seconds / copy:,.0f}",
        f"{run.seconds:.0f}",
        f"{run.peak_bytes / 1e9:.1f}",
        *errors,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"default: all of {', '.join(JOBS)}")
    parser.add_argument("--space", choices=["CIS", "default"], help="default: both")
    parser.add_argument("--converge", action="store_true", help="make the converged runs in place of the table")
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"there is no job {min(unknown)}. Choose from: {', '.join(JOBS)}.")
    print("| Job | Space | Copies | Seconds | GB | Error of the depletion | Of the worst band |\n" + "|---" * 7 + "|")
    for job in options.jobs or JOBS:
        for space in [options.space] if options.space else ["CIS", "default"][: 1 + bool(settings(job, "CIS"))]:
            if options.converge:
                entry = {f"{job}, {space}": converged(job, space)}
                CONVERGED.write_text(json.dumps(json.loads(CONVERGED.read_text()) | entry, indent=1) + "\n")
            else:
                print(
                    "|",
                    " | ".join(row(job, space, json.loads(CONVERGED.read_text()).get(f"{job}, {space}"))),
                    "|",
                    flush=True,
                )


if __name__ == "__main__":
    main()
