"""Each propagator on several kinds of job, and which one `auto` picks: `python -m benchmarks.methods`."""

from benchmarks import measure
from benchmarks.table import CASES
from tdgasci.propagators.methods import STEPPERS

HYDROGEN = CASES / "hydrogen_800nm.toml"
_KICK = {"pulse.0.photon_energy": "2 au", "pulse.0.intensity": "1e16 W/cm2", "pulse.0.cycles": 1, "basis.l_max": 4}
_SHORT = _KICK | {"propagation.after": 100}
_SCALED = _SHORT | {"absorber.kind": "ecs", "absorber.start": 84}
_LONG = _KICK | {"propagation.after": 200, "absorber.strength": 0, "basis.radius": 72, "basis.l_max": 2}
JOBS = {
    "Hydrogen, 800 nm; 1e-6": (HYDROGEN, {}),
    "Helium CAS*(2,5), no cutoff; 1e-10": (CASES / "he_cas25.toml", {}),
    "Hydrogen, one XUV cycle, then 100 au; 1e-6": (HYDROGEN, _SHORT),
    "The same, with complex scaling; 1e-6": (HYDROGEN, _SCALED),
    "The same, with complex scaling; 1e-9": (HYDROGEN, _SCALED | {"propagation.tolerance": 1e-9}),
    "Hydrogen, one XUV cycle, then 200 au, no absorber; 1e-10": (HYDROGEN, _LONG | {"propagation.tolerance": 1e-10}),
}
METHODS = tuple(STEPPERS)


def main() -> None:
    print(f"| Job; tolerance | `auto` picks | {' | '.join(METHODS)} |\n" + "|---" * (2 + len(METHODS)) + "|")
    for name, (config, settings) in JOBS.items():
        automatic = measure.run(config, settings | {"propagation.method": "auto"}).result.summary
        picked = automatic["propagation"]["method"]
        summaries = [
            automatic
            if method == picked
            else measure.run(config, settings | {"propagation.method": method}).result.summary
            for method in METHODS
        ]
        fastest = min(summary["seconds"]["propagation"] for summary in summaries)
        cells = [
            f"{s['seconds']['propagation'] / fastest:.1f} ({s['sigma_calls']['propagation']:,})" for s in summaries
        ]
        print(f"| {name} | {picked} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
