"""How near the `estimated_seconds` of `check` comes to a whole run from a cold start."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import tomli_w

import tdgasci
from benchmarks import measure
from tdgasci.config.examples import example_names


def kick(atom: str) -> dict[str, Any]:
    return {"system": {"atom": atom}, "pulse": [{"envelope": "kick", "impulse": "1e-3 au"}], "absorption": {}}


def cross_section(atom: str, low: float, high: float, points: int) -> dict[str, Any]:
    energies = {"min_energy": f"{low} eV", "max_energy": f"{high} eV", "points": points}
    return {"system": {"atom": atom}, "photoionization": energies}


def photoelectrons(atom: str, photon: float, fwhm: float) -> dict[str, Any]:
    pulse = {"photon_energy": f"{photon} eV", "intensity": "1e12 W/cm2", "fwhm": f"{fwhm} fs"}
    return {"system": {"atom": atom}, "pulse": [pulse], "photoelectrons": {}}


# The constants of planning/duration.py were calibrated on the shipped configs and on these jobs,
CALIBRATION = {
    "H, kick": kick("H"),
    "Ne, kick": kick("Ne"),
    "Xe, kick": kick("Xe"),
    "He, cross section": cross_section("He", 25, 80, 100),
    "Mg, cross section": cross_section("Mg", 7.7, 12, 87),
    "Xe, cross section": cross_section("Xe", 14, 140, 60),
    "H, 30 eV photoelectrons": photoelectrons("H", 30, 0.5),
    "Ne, 90 eV photoelectrons": photoelectrons("Ne", 90, 0.3),
    "Ar, 40 eV photoelectrons": photoelectrons("Ar", 40, 1),
}
# and these were run only afterwards.
TRIALS = {
    "Ar, kick": kick("Ar"),
    "Na, kick": kick("Na"),
    "Be, kick": kick("Be"),
    "Kr, cross section": cross_section("Kr", 15, 60, 100),
    "Li, cross section": cross_section("Li", 6, 30, 50),
    "Ca, cross section": cross_section("Ca", 6.5, 12, 100),
    "He, 50 eV photoelectrons": photoelectrons("He", 50, 0.5),
    "Kr, 25 eV photoelectrons": photoelectrons("Kr", 25, 1),
    "Na, 20 eV photoelectrons": photoelectrons("Na", 20, 2),
}
JOBS = [*example_names(), *CALIBRATION, *TRIALS]


def config_of(job: str, folder: Path) -> Path:
    if job in example_names():
        return tdgasci.example(job)
    (path := folder / "job.toml").write_text(tomli_w.dumps((CALIBRATION | TRIALS)[job]))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"default: all of {'; '.join(JOBS)}")
    print("| Job | Seconds | Estimate | Ratio |\n|---|---|---|---|")
    for job in parser.parse_args().jobs or JOBS:
        with tempfile.TemporaryDirectory() as folder:
            config = config_of(job, Path(folder))
            estimate, seconds = tdgasci.check(config)["estimated_seconds"], measure.run(config).seconds
        print(f"| {job} | {seconds:.0f} | {estimate:.0f} | {estimate / seconds:.2f} |", flush=True)


if __name__ == "__main__":
    main()
