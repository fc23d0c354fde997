"""The figures of a result."""

from collections.abc import Callable
from pathlib import Path, PurePath

import numpy as np
from matplotlib.figure import Figure

from tdgasci.config.reader import read_config
from tdgasci.io.results import Result
from tdgasci.units import FEMTOSECOND, HARTREE_EV

_STATES_SHOWN = 8


def _against_time(figure: Figure, result: Result, name: str, label: str) -> None:
    axes = figure.add_subplot(xlabel="Time (fs)", ylabel=label)
    axes.plot(result["time"] / FEMTOSECOND, result[name][:, 2])


def _field(figure: Figure, result: Result) -> None:
    _against_time(figure, result, "field", "Electric field along z (atomic units)")


def _dipole(figure: Figure, result: Result) -> None:
    _against_time(figure, result, "dipole", "Dipole along z (atomic units)")


def _populations(figure: Figure, result: Result) -> None:
    axes = figure.add_subplot(xlabel="Time (fs)", ylabel="Probability")
    time = result["time"] / FEMTOSECOND
    axes.plot(time, 1 - result["ground_state_population"], label="Out of the ground state")
    axes.plot(time, 1 - result["norm"], label="Absorbed")
    for number, population in enumerate(result.arrays.get("states/population", np.zeros((0, 0))).T[:_STATES_SHOWN]):
        axes.plot(time, population, "--", label=f"State {number}")
    axes.plot(time[-1], result.summary["ionization"], "ko", label="Ionised at the end")
    axes.legend()


def _harmonics(figure: Figure, result: Result) -> None:
    order, spectrum = result["harmonics/order"], np.maximum(result["harmonics/spectrum"], 1e-40)
    frequency = result["harmonics/energy"][-1] / order[-1]
    axes = figure.add_subplot(xlabel="Harmonic order", ylabel="Spectral intensity (atomic units)", yscale="log")
    last = order[-1]
    if binding := result.summary["ionization_potential"]:
        up = max((pulse.peak_field / (2 * pulse.frequency)) ** 2 for pulse in read_config(result.config).pulse)
        cutoff = (binding + 3.17 * up) / frequency
        last = min(last, max(1.5 * cutoff, cutoff + 8))
        axes.axvline(binding / frequency, color="0.4", linestyle=":", label="$I_p$")
        axes.axvline(cutoff, color="C3", linestyle="--", label="$I_p + 3.17\\,U_p$")
        axes.legend(loc="upper right")
    shown = order <= last
    axes.plot(order[shown], spectrum[shown])
    axes.set_xlim(0, last)
    axes.set_ylim(bottom=max(spectrum[shown].min(), 1e-16 * spectrum.max()) / 2)
    axes.set_xticks(np.arange(1, last, 2 * np.ceil(last / 44)))
    axes.grid(axis="x", alpha=0.3)
    electronvolts = frequency * HARTREE_EV
    top = axes.secondary_xaxis("top", functions=(lambda x: x * electronvolts, lambda x: x / electronvolts))
    top.set_xlabel("Photon energy (eV)")


def _ground_state(figure: Figure, result: Result) -> None:
    axes = figure.add_subplot(xlabel="σ calls", ylabel="Ground-state residual (hartree)", yscale="log")
    axes.plot(result["ground_state/sigma_calls"], np.maximum(result["ground_state/residual"], 1e-17), ".-")


def _radial_density(figure: Figure, result: Result) -> None:
    axes = figure.add_subplot(xlabel="r (bohr)", ylabel="Electrons a bohr", yscale="log")
    for name, label in (("densities/radial", "Ground state"), ("densities/final_radial", "At the end")):
        if name in result.arrays:
            axes.plot(result["densities/r"], np.maximum(result[name], 1e-16), label=label)
    axes.legend()


# Each figure, and a dataset that a result must have for it to be drawn.
_FIGURES: dict[str, tuple[Callable[[Figure, Result], None], str]] = {
    "field": (_field, "harmonics/spectrum"),
    "dipole": (_dipole, "harmonics/spectrum"),
    "populations": (_populations, "harmonics/spectrum"),
    "harmonics": (_harmonics, "harmonics/spectrum"),
    "radial_density": (_radial_density, "densities/radial"),
    "ground_state": (_ground_state, "ground_state/residual"),
}


def _title(result: Result) -> str:
    system = result.config["system"]
    name = system.get("atom") or PurePath(system.get("fcidump", "Molecule")).name
    charge = f" (charge {system['charge']:+d})" if system["charge"] else ""
    where = " on the line" if system["geometry"] == "line" else ""
    return f"{name}{charge}{where}, {result.config['ci'].get('space', 'GAS')}"


def draw_figures(result: Result, folder: Path) -> list[Path]:
    """Write the PNG files, and remove any that an overwritten result left and this one lacks."""
    written = []
    for name, (draw, needed) in _FIGURES.items():
        path = folder / f"{name}.png"
        if needed not in result.arrays:
            path.unlink(missing_ok=True)
            continue
        figure = Figure(figsize=(7.5, 4.4), layout="constrained")
        figure.suptitle(_title(result), parse_math=False)
        draw(figure, result)
        figure.savefig(path, dpi=130)
        written.append(path)
    return written
