"""The table of speed and memory: `python -m benchmarks.table [WORKLOAD]...`."""

import argparse
import json
import statistics
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import tdgasci
from benchmarks import measure

WORKLOADS = Path(__file__).with_name("workloads")
CASES = Path(__file__).parents[1] / "tests" / "cases"
BERYLLIUM = tdgasci.example("beryllium_cisd")
BERYLLIUM_ENERGY = -14.615446795792  # A separate closed-shell CISD on the raw grid, at 40 and at 150 bohr.
HYDROGEN_DEPLETION = 0.00739831  # 1 - P(1s) by SCID-TDSE, extrapolated to convergence.
HYDROGEN_LEAN = {
    "basis.l_max": 22,
    "basis.radius": 80,
    "basis.inner_radius": 8,
    "basis.boundaries": [0, 4, 8],
    "basis.element_size": 8,
    "absorber.start": 50,
    "propagation.energy_cutoff": 30,
    "propagation.tolerance": 1e-3,
    "propagation.method": "taylor",
    "propagation.step": 0.7,
}


class Row(NamedTuple):
    """A value in seconds is shown in copies."""

    measure: str
    value: float
    unit: str = ""


def _run_rows(run: measure.Run, bench: dict[str, Any]) -> Iterator[Row]:
    yield Row("Whole run", run.seconds, "seconds")
    yield Row("Setup and compilation", bench["setup_seconds"] + run.compile_seconds, "seconds")
    yield _estimate(run)


def _estimate(run: measure.Run) -> Row:
    ratio = tdgasci.check(run.result.config)["estimated_memory_bytes"] / run.peak_bytes
    return Row(f"Error of the memory estimate, of {run.peak_bytes / 1e9:.2f} GB", 100 * abs(ratio - 1), "%")


def against_pyscf() -> Iterator[Row]:
    peer = json.loads(measure.python_module("benchmarks.pyscf_cisd").stdout)["sigma_seconds"]
    ours = measure.bench(BERYLLIUM, {"basis.radius": 10})["sigma_seconds"]
    yield Row("One σ", ours, "seconds")
    yield Row("PySCF's `cisd.contract`", peer, "seconds")
    yield Row("σ against PySCF", peer / ours, "times faster")


def largest_case() -> Iterator[Row]:
    settings = {"basis.radius": 150, "ground_state.tolerance": 1e-6}
    large, small = measure.bench(BERYLLIUM, settings), measure.bench(BERYLLIUM)
    run = measure.run(BERYLLIUM, settings)
    slowdown = large["sigma_seconds"] / large["determinants"] / (small["sigma_seconds"] / small["determinants"])
    yield Row("One σ", large["sigma_seconds"], "seconds")
    yield Row("Peak memory of the run", run.peak_bytes / 1e9, "GB")
    yield Row("σ time a determinant, against 40 bohr", slowdown, "times")
    yield from _run_rows(run, large)
    yield Row("Error of the energy", abs(run.result.summary["ground_state_energy"] - BERYLLIUM_ENERGY), "hartree")


def higher_order(space: str, radius: int) -> Iterator[Row]:
    run = measure.run(BERYLLIUM, {"ci.space": space, "basis.radius": radius})
    summary = run.result.summary
    yield Row("Determinants", summary["determinants"])
    yield Row("Energy", summary["ground_state_energy"], "hartree")
    yield Row("σ calls", summary["sigma_calls"]["ground_state"])
    yield Row("Whole run", run.seconds / 60, "minutes")
    yield Row("Peak memory of the run", run.peak_bytes / 1e9, "GB")
    yield _estimate(run)


def ground_state() -> Iterator[Row]:
    runs = measure.run(BERYLLIUM), measure.run(BERYLLIUM, {"ground_state.method": "davidson"})
    imaginary, davidson = (run.result.summary["sigma_calls"]["ground_state"] for run in runs)
    yield Row("σ calls, imaginary time", imaginary)
    yield Row("σ calls, Davidson", davidson)
    yield from _run_rows(runs[0], measure.bench(BERYLLIUM))
    error = max(abs(run.result.summary["ground_state_energy"] - BERYLLIUM_ENERGY) for run in runs)
    yield Row("Error of the energy", error, "hartree")


def losses(run: measure.Run) -> np.ndarray:
    return 1 - np.array([run.result["norm"][-1], run.result["ground_state_population"][-1]])


def _accuracy(config: Path, run: measure.Run) -> Row:
    """The larger relative change of 1 - norm and 1 - P₀ at a hundredth of the tolerance and twice the cutoff."""
    used = run.result.config["propagation"]
    tight = {"propagation.tolerance": used["tolerance"] / 100, "propagation.energy_cutoff": 2 * used["energy_cutoff"]}
    change = np.abs(losses(run) / losses(measure.run(config, tight)) - 1).max()
    return Row("Change in a tighter run", change)


def hydrogen(*, accuracy: bool) -> Iterator[Row]:
    def error(run: measure.Run) -> float:
        return abs(losses(run)[1] / HYDROGEN_DEPLETION - 1)

    config = CASES / "hydrogen_800nm.toml"
    run = measure.run(config)
    yield Row("σ calls", run.result.summary["sigma_calls"]["propagation"])
    yield Row("Relative error of 1 - P(1s)", error(run))
    yield from _run_rows(run, measure.bench(config))
    if accuracy:
        yield _accuracy(config, run)
    with tempfile.TemporaryDirectory() as cache:
        _, warm = (measure.run(config, HYDROGEN_LEAN, "--no-figures", cache=cache) for _ in range(2))
    yield Row("Lean settings, warm cache, no figures: whole run", warm.seconds, "seconds")
    warm_setup = measure.bench(config, HYDROGEN_LEAN)["setup_seconds"] + warm.compile_seconds
    yield Row("Lean settings, warm cache: setup and compilation", warm_setup, "seconds")
    yield Row("Lean settings: relative error of 1 - P(1s)", error(warm))


def propagation(config: Path, *, accuracy: bool) -> Iterator[Row]:
    run, bench = measure.run(config), measure.bench(config)
    yield Row("σ calls", run.result.summary["sigma_calls"]["propagation"])
    yield from _run_rows(run, bench)
    if accuracy:
        yield _accuracy(config, run)


def workloads(*, accuracy: bool) -> dict[str, Callable[[], Iterator[Row]]]:
    names = ("helium_cas_400nm", "neon_cis_800nm", "helium_double_42ev")
    propagations = [*(WORKLOADS / f"{name}.toml" for name in names), tdgasci.example("helium_hhg")]
    return {
        "be_cisd_r10": against_pyscf,
        "be_cisd_r150": largest_case,
        "be_cisd_r40": ground_state,
        "be_cisdt_r14": partial(higher_order, "CISDT", 14),
        "be_cisdtq_r6": partial(higher_order, "CISDTQ", 6),
        "hydrogen_800nm": partial(hydrogen, accuracy=accuracy),
    } | {path.stem: partial(propagation, path, accuracy=accuracy) for path in propagations}


def _number(value: float) -> str:
    if value < 0:  # A total energy.
        return f"{value:.10f}"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 0.01 else f"{value:.1e}"


def _cells(row: Row, copy: float) -> list[str]:
    value = row.value / copy if row.unit == "seconds" else row.value
    unit = f"copies ({_number(row.value) if row.value > 0.01 else round(row.value, 4)} s)"

    measured = f"{_number(value)} {unit if row.unit == 'seconds' else row.unit}".strip()
    return [row.measure, measured]


def main() -> None:
    names = list(workloads(accuracy=True))
    parser = argparse.ArgumentParser(description="Print the table of docs/benchmarks.md.")
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=f"default: all of {', '.join(names)}")
    parser.add_argument("--no-accuracy", action="store_true", help="skip the tighter runs, which take most of the time")
    options = parser.parse_args()
    if unknown := set(options.workloads) - set(names):
        parser.error(f"there is no workload {min(unknown)}. Choose from: {', '.join(names)}.")

    print("| Workload | Measure | Measured |\n|---|---|---|")
    for name in options.workloads or names:
        before = measure.copy_times()
        rows = list(workloads(accuracy=not options.no_accuracy)[name]())
        copy = statistics.median(before + measure.copy_times())
        for number, row in enumerate(rows):
            label = f"`{name}` (a copy: {1e3 * copy:.0f} ms)" if number == 0 else ""
            print("|", " | ".join([label, *_cells(row, copy)]), "|", flush=True)


if __name__ == "__main__":
    main()
