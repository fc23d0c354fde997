"""The laboratory's jobs beside the release, with their errors: `python -m benchmarks.laboratory [JOB]...`.

The release runs from this clone's history, just before today's code. The errors are against lab/converged.json.
`--converge` writes its entries, from runs with every refinement of `tdgasci converge` at once but those of the CI
space. Such a run takes five to twenty times as long, and resumes from its folder in runs/.
"""

import argparse
import json
import statistics
import sys
from contextlib import nullcontext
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
# The jobs of held_out/ had no part in choosing any default. Those of workloads/ and these cases must not get slower.
FURTHER = {
    path.stem: path
    for name in ("held_out", "workloads")
    for path in sorted(Path(__file__).with_name(name).glob("*.toml"))
}
FURTHER["be_cisd_r40"] = tdgasci.example("beryllium_cisd")
FURTHER["hydrogen_800nm"] = measure.ROOT / "tests" / "cases" / "hydrogen_800nm.toml"
CONFIGS = JOBS | FURTHER
SCANNED, SCAN = "argon_scan", "pulse.0.intensity=0.25e14:2e14:8 W/cm2"  # It is `argon_harmonics` at these intensities.
RELEASE = "6924b90"
CONVERGED = Path(__file__).with_name("lab") / "converged.json"
# The converged runs of these take hours, so they still leave out amplitudes below a hundredth of the default's limit.
_LARGEST = ("neon_elliptical", "xenon_1800nm")
# With the usual quarter more of l_max, which is 106, a band of this job is still 4 % from that of 136.
_FINER_STILL = {"neon_elliptical": {"basis.l_max": 136}}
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
    plan = make_plan(given := read_config(CONFIGS[job], settings(job, space)))
    finer = {
        key: value
        for name in ("cutoff", "grid", "box", "l_max", "tolerance")
        for key, value in REFINEMENTS[name](plan, given).items()
    }
    if job in _LARGEST:
        finer["propagation.negligible"] = plan.config.propagation.negligible / 100
    finer |= _FINER_STILL.get(job, {})
    out = measure.ROOT / "runs" / f"converged_{job}_{space}"
    result = tdgasci.run(plan.config.as_dict(), overrides=finer, progress=True, out=out, resume=True, figures=False)
    return numbers(result, band_edges(result)) | {"settings": finer}


def timed(job: str, space: str, source: Path) -> measure.Run:
    if job == SCANNED:
        return measure.run(JOBS["argon_harmonics"], settings(job, space), SCAN, command="scan", source=source)
    return measure.run(CONFIGS[job], settings(job, space), source=source)


def seconds_of_the_release(job: str, space: str, release: Path) -> float | None:
    """Return the time of the release's whole run, or None if it refuses the job."""
    try:
        return timed(job, space, release).seconds
    except SystemExit as failure:
        if "status 2" not in str(failure):
            raise
        return None


def row(job: str, space: str, release: Path | None) -> list[str]:
    before, reference = measure.copy_times(), json.loads(CONVERGED.read_text()).get(f"{job}, {space}")
    earlier = release and seconds_of_the_release(job, space, release)
    run = timed(job, space, measure.ROOT)
    copy, errors = statistics.median(before + measure.copy_times()), ["no converged run", ""]
    if reference:
        found = numbers(run.result, reference["edges"])
        bands = np.abs(np.divide(found["bands"], reference["bands"]) - 1)
        errors = [
            f"{100 * abs(found['depletion'] / reference['depletion'] - 1):.2f} %",
            f"{100 * bands.max():.1f} %" if len(bands) else "",
        ]
    beside = [f"{earlier:.0f}", f"{earlier / run.seconds:.1f}"] if earlier else ["refused" if release else "", ""]
    cost = f"{run.seconds / copy:,.0f}", f"{run.peak_bytes / 1e9:.1f}", f"{run.seconds:.0f}"
    print(job, run.result.summary.get("seconds"), run.result.summary.get("propagation"), file=sys.stderr)
    return [f"`{job}`" + (", CIS" if space == "CIS" else ""), *cost, *beside, *errors]


def main() -> None:
    parser, names = argparse.ArgumentParser(description=__doc__), [*JOBS, SCANNED, *FURTHER]
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"default: all of {', '.join(names)}")
    parser.add_argument("--space", choices=["CIS", "default"], default="default")
    parser.add_argument("--alone", action="store_true", help="leave out the release, which takes most of the time")
    parser.add_argument("--converge", action="store_true", help="make the converged runs in place of the table")
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(names):
        parser.error(f"there is no job {min(unknown)}. Choose from: {', '.join(names)}.")
    if options.converge:
        for job in options.jobs or JOBS:
            entry = {f"{job}, {options.space}": converged(job, options.space)}
            CONVERGED.write_text(json.dumps(json.loads(CONVERGED.read_text()) | entry, indent=1) + "\n")
        return
    print("| Job | Copies | GB | Seconds | The release | Times faster | Error of the depletion | Of the worst band |")
    print("|---" * 8 + "|")
    measure.python_module("compileall", "-q", "tdgasci")
    with nullcontext() if options.alone else measure.checked_out(RELEASE) as release:
        for job in options.jobs or names:
            print("|", " | ".join(row(job, options.space, release)), "|", flush=True)


if __name__ == "__main__":
    main()
