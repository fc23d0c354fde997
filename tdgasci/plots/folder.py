"""Which figures a result has, and their files."""

from collections.abc import Callable
from pathlib import Path, PurePath

from matplotlib.figure import Figure

from tdgasci.io.results import Result
from tdgasci.io.text import printable
from tdgasci.plots import in_time, spectra

# Each figure is named as its function is. It is drawn if the result has this dataset (at more than one time).
_FIGURES: dict[Callable[[Figure, Result], None], str] = {
    in_time.field: "vector_potential",
    in_time.dipole: "ground_state_population",
    in_time.populations: "ground_state_population",
    spectra.harmonics: "harmonics/spectrum",
    spectra.harmonic_phase: "time_frequency/map",
    spectra.time_frequency: "time_frequency/map",
    spectra.absorption: "absorption/energy",
    in_time.ionization: "ionization/total",
    in_time.holes: "holes/matrix",
    spectra.photoelectrons: "photoelectrons/spectrum",
    spectra.photoelectron_angles: "photoelectrons/momentum_map",
    spectra.momentum_map: "photoelectrons/momentum_map",
    spectra.electron_pairs: "electron_pairs/energy",
    in_time.radial_density: "densities/radial",
    in_time.radial_density_in_time: "densities/radial_in_time",
    in_time.ground_state: "ground_state/residual",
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
    for draw, needed in _FIGURES.items():
        path = folder / f"{draw.__name__}.png"
        if len(result.arrays.get(needed, ())) <= (needed == "ground_state_population"):
            path.unlink(missing_ok=True)
            continue
        figure = Figure(figsize=(7.5, 4.4), layout="constrained")
        figure.suptitle(printable(_title(result)), parse_math=False)
        draw(figure, result)
        figure.savefig(path, dpi=130)
        written.append(path)
    return written
