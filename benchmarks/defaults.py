"""How well configs of only an atom and a pulse are converged: `python -m benchmarks.defaults`. It resumes."""

from pathlib import Path

import tdgasci

_INFRARED = {"H": "1e14", "He": "3e14", "Ne": "2e14", "Ar": "1e14"}
JOBS = {
    f"{atom.lower()}_ir": (atom, {"wavelength": "800 nm", "intensity": f"{intensity} W/cm2", "cycles": 3})
    for atom, intensity in _INFRARED.items()
} | {
    f"{atom.lower()}_xuv": (atom, {"photon_energy": "40 eV", "intensity": "1e13 W/cm2", "cycles": 10})
    for atom in _INFRARED
}
REFINED = ("box", "grid", "l_max", "cutoff", "tolerance")

if __name__ == "__main__":
    print(f"| Atom | Pulse | Ionisation | {' | '.join(REFINED)} | Warnings |\n" + "|---" * 9 + "|")
    for name, (atom, pulse) in JOBS.items():
        config, out = {"system": {"atom": atom}, "pulse": [pulse]}, Path("runs", f"{name}_converge")
        base, *refined = tdgasci.converge(config, only=REFINED, out=out, resume=True)
        light, moved = ", ".join(list(pulse.values())[:2]), " | ".join(f"{row['ionization']:.0e}" for row in refined)
        print(f"| {atom} | {light} | {base['ionization']:.3e} | {moved} | {len(base['warnings'])} |", flush=True)
