"""What each kind of screening saves and costs, and what many spaces cost: `python -m benchmarks.screening`."""

import json
from typing import Any

from benchmarks import measure
from benchmarks.table import BERYLLIUM, WORKLOADS

_DOUBLE = WORKLOADS / "helium_double_42ev.toml"
_ONE_PHOTON = {
    "basis.radius": 40,
    "basis.l_max": 3,
    "absorber.start": 26,
    "pulse.0.cycles": 4,
    "propagation.after": 5,
    "propagation.tolerance": 1e-4,
}


def distance() -> None:
    print("| Job | `screening_radius` | σ time | Error |\n|---|---|---|---|")
    jobs: list[tuple[str, Any, dict[str, Any], tuple[int, ...]]] = [
        ("Be CISD, 40 bohr, `l_max` = 2", BERYLLIUM, {"basis.l_max": 2, "basis.m_max": 2}, (14, 10, 6)),
        ("He full CI, four cycles at 42 eV", _DOUBLE, _ONE_PHOTON, (20, 10)),
    ]
    for name, config, settings, radii in jobs:
        whole, seconds = measure.run(config, settings).result.summary, measure.bench(config, settings)["sigma_seconds"]
        for radius in radii:
            screened = settings | {"ci.screening_radius": radius}
            summary = measure.run(config, screened).result.summary
            ratio = measure.bench(config, screened)["sigma_seconds"] / seconds
            if whole["ionization"]:
                error = f"{summary['ionization'] / whole['ionization'] - 1:.1e} of the ionisation"
            else:
                error = f"{summary['ground_state_energy'] - whole['ground_state_energy']:.1e} hartree"
            print(f"| {name} | {radius} | {ratio:.2f} | {error} |", flush=True)


def coefficients() -> None:
    print("| Job | `coefficient_screening` | Coefficients | Memory | Run time | Error (hartree) |\n" + "|---" * 6 + "|")
    for space, radius in (("CISD", 150), ("CISDT", 14)):
        settings = {"ci.space": space, "basis.radius": radius}
        runs = {t: measure.run(BERYLLIUM, settings | {"ci.coefficient_screening": t}) for t in (0, 1e-12, 1e-8, 1e-5)}
        for threshold, run in runs.items():
            summary = run.result.summary
            error = summary["ground_state_energy"] - runs[0].result.summary["ground_state_energy"]
            cells = f"{summary['stored_coefficients']:,} | {run.peak_bytes / 1e9:.2f} GB"
            print(
                f"| Be {space}, {radius} bohr | {threshold:g} | {cells} | {run.seconds / runs[0].seconds:.2f} "
                f"| {error:.1e} |",
                flush=True,
            )


def _tables(tables: list[dict[str, Any]]) -> str:
    return "[" + ",".join("{" + ",".join(f"{k}={json.dumps(v)}" for k, v in t.items()) + "}" for t in tables) + "]"


def spaces() -> None:
    occupied, rest = {"orbitals": 2, "electrons": [2, 4]}, {"orbitals": "rest"}
    # With one of the two excited electrons at most in the outer region.
    outer = {"orbitals": "outer", "electrons": [0, 1]}
    definitions = {
        "3": [occupied, {"orbitals": "inner"}, outer],
        "100, the inner one split": [occupied, *[{"orbitals": 1}] * 97, {"orbitals": "inner"}, outer],
        "3, with 98 listed orbitals": [occupied, {"orbitals": 98}, rest | {"electrons": [0, 1]}],
        "100, each of the 98 with a limit of its own": [
            occupied,
            *[{"orbitals": 1, "electrons": [0, 1]}] * 98,
            rest | {"electrons": [0, 1]},
        ],
    }
    print("| Spaces | Determinants | Setup | Compilation | σ |\n" + "|---" * 5 + "|")
    first: dict[str, Any] = {}
    for name, tables in definitions.items():
        bench = measure.bench(BERYLLIUM, {"basis.radius": 14, "ci.virtuals": "hf", "ci.gas": _tables(tables)})
        first = first or bench
        ratios = (bench[f"{stage}_seconds"] / first[f"{stage}_seconds"] for stage in ("setup", "compile", "sigma"))
        print(f"| {name} | {bench['determinants']:,} | {' | '.join(f'{ratio:.3g}' for ratio in ratios)} |", flush=True)


if __name__ == "__main__":
    for table in (spaces, coefficients, distance):
        table()
        print()
