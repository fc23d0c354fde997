"""Each propagator on several kinds of job, and which one `auto` picks: `python -m benchmarks.methods`."""

from benchmarks import measure
from benchmarks.table import CASES

_KICK = {"pulse.0.photon_energy": "2 au", "pulse.0.intensity": "1e16 W/cm2", "pulse.0.cycles": 1, "basis.l_max": 4}
JOBS = {
    "Hydrogen, 800 nm, tolerance 1e-6": (CASES / "hydrogen_800nm.toml", {}),
    "Helium CAS*(2,5), no cutoff, 1e-10": (CASES / "he_cas25.toml", {}),
    "Hydrogen, one XUV cycle and 100 au without field, 1e-6": (
        CASES / "hydrogen_800nm.toml",
        _KICK | {"propagation.after": 100},
    ),
    "The same at 1e-11": (
        CASES / "hydrogen_800nm.toml",
        _KICK | {"propagation.after": 100, "propagation.tolerance": 1e-11},
    ),
}
METHODS = ("rk4", "rk45", "sial")


def main() -> None:
    print(f"| Job | `auto` picks | {' | '.join(METHODS)} |\n|---|---|---|---|---|")
    for name, (config, settings) in JOBS.items():
        automatic = measure.run(config, settings | {"propagation.method": "auto"}).result.summary
        picked = automatic["propagation"]["method"]
        cells = []
        for method in METHODS:
            forced = settings | {"propagation.method": method}
            summary = automatic if method == picked else measure.run(config, forced).result.summary
            ratio = summary["seconds"]["propagation"] / automatic["seconds"]["propagation"]
            cells.append(f"{ratio:.2f} ({summary['sigma_calls']['propagation']:,})")
        print(f"| {name} | {picked} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
