"""The result of a run, and its folder: `results.h5`, `summary.json` and `resolved_config.toml`."""

import io
import json
import platform
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import tomli_w

from tdgasci.densities.wavefunction import Wavefunction
from tdgasci.errors import ConfigError
from tdgasci.io.files import replacing

FORMAT_VERSION = 1
RESULTS_FILE = "results.h5"
SUMMARY_FILE = "summary.json"
CONFIG_FILE = "resolved_config.toml"
PROGRESS_FILE = "progress.h5"
_INTENSITY = "(e bohr hartree/hbar)^2"
UNITS = {
    "time": "hbar/hartree",
    "field": "hartree/(e bohr)",
    "vector_potential": "hbar/(e bohr)",
    "dipole": "e bohr",
    "dipole_velocity": "e bohr hartree/hbar",
    "dipole_acceleration": "e bohr (hartree/hbar)^2",
    "norm": "1",
    "ground_state_population": "1",
    "harmonics/energy": "hartree",
    "harmonics/order": "1",
    "harmonics/spectrum": _INTENSITY,
    "harmonics/length": _INTENSITY,
    "harmonics/velocity": _INTENSITY,
    "harmonics/acceleration": _INTENSITY,
    "harmonics/phase": "rad",
    "harmonics/ellipticity": "1",
    "time_frequency/time": "hbar/hartree",
    "time_frequency/energy": "hartree",
    "time_frequency/map": _INTENSITY,
    "absorption/energy": "hartree",
    "absorption/polarizability": "bohr^3",
    "absorption/cross_section": "bohr^2",
    "ion/energy": "hartree",
    "ion/degeneracy": "1",
    "ionization/total": "1",
    "ionization/single": "1",
    "ionization/double": "1",
    "ionization/channels": "1",
    "snapshots": "hbar/hartree",
    "holes/population": "1",
    "holes/matrix": "1",
    "photoelectrons/energy": "hartree",
    "photoelectrons/spectrum": "1/hartree",
    "photoelectrons/channel_spectrum": "1/hartree",
    "photoelectrons/channel_yield": "1",
    "photoelectrons/theta": "rad",
    "photoelectrons/phi": "rad",
    "photoelectrons/solid_angle": "sr",
    "photoelectrons/angular": "1/(hartree sr)",
    "photoelectrons/channel_angular": "1/(hartree sr)",
    "photoelectrons/map_angle": "rad",
    "photoelectrons/map_axes": "1",
    "photoelectrons/momentum_map": "(bohr/hbar)^3",
    "electron_pairs/energy": "hartree",
    "electron_pairs/distribution": "1/hartree^2",
    "ground_state/sigma_calls": "1",
    "ground_state/energy": "hartree",
    "ground_state/residual": "hartree",
    "states/energy": "hartree",
    "states/spin_squared": "hbar^2",
    "states/parity": "1",
    "states/transition_dipole": "e bohr",
    "states/oscillator_strength": "1",
    "states/population": "1",
    "densities/natural_occupations": "1",
    "densities/r": "bohr",
    "densities/weights": "bohr",
    "densities/radial": "1/bohr",
    "densities/final_radial": "1/bohr",
    "densities/radial_in_time": "1/bohr",
}
_PACKAGES = ("tdgasci", "jax", "jaxlib", "numpy", "scipy", "h5py")


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a run gave. `result["dipole"]` is the NumPy array that results.h5 holds under that name.

    `summary` is summary.json. `config` has every default filled in, and can be run again. The wavefunctions are
    there only as `run` returns them; they are not stored.
    """

    config: dict[str, Any]
    summary: dict[str, Any]
    arrays: dict[str, np.ndarray]
    versions: dict[str, str]
    ground_state: Wavefunction | None = field(default=None, repr=False, compare=False)
    states: tuple[Wavefunction, ...] = field(default=(), repr=False, compare=False)
    final_state: Wavefunction | None = field(default=None, repr=False, compare=False)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.arrays[name]


@cache
def current_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {package: version(package) for package in _PACKAGES}


def write_result(result: Result, folder: Path) -> None:
    """No file is replaced until all are written."""
    with replacing(folder / SUMMARY_FILE) as summary, replacing(folder / CONFIG_FILE) as config:
        summary.write_text(json.dumps(result.summary, indent=2) + "\n", encoding="utf-8")
        config.write_text(tomli_w.dumps(result.config), encoding="utf-8", errors="replace")
        write_arrays(result, folder / RESULTS_FILE)


def write_arrays(result: Result, path: Path) -> None:
    """The file is made in memory, since HDF5 cannot close one cleanly on a full disk."""
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        for name in ("config", "summary", "versions"):
            file.attrs[name] = json.dumps(getattr(result, name))
        for name, array in result.arrays.items():
            file.create_dataset(name, data=array).attrs["units"] = UNITS[name]
    with replacing(path) as scratch:
        scratch.write_bytes(image.getbuffer())


def read_result(folder: Path) -> Result:
    path = folder if folder.is_file() else folder / RESULTS_FILE
    arrays: dict[str, np.ndarray] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            arrays[name] = item[()]

    if not path.exists():
        raise ConfigError("DIR", f"there is no {RESULTS_FILE} in {folder}. Give the folder of a finished run.")
    try:
        with h5py.File(path) as file:
            if (found := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise ConfigError(
                    "DIR",
                    f"{path} has format_version {found}, and this tdgasci reads up to {FORMAT_VERSION}. Upgrade it.",
                )
            file.visititems(collect)
            texts = {name: json.loads(file.attrs[name]) for name in ("config", "summary", "versions")}
    except (OSError, KeyError):
        raise ConfigError("DIR", f"{path} is damaged or is not a tdgasci result. Give another, or run again.") from None
    return Result(arrays=arrays, **texts)
