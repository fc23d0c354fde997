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
from tdgasci.io.files import open_hdf5, replacing
from tdgasci.observables.catalogue import UNITS

FORMAT_VERSION = 1
RESULTS_FILE = "results.h5"
SUMMARY_FILE = "summary.json"
CONFIG_FILE = "resolved_config.toml"
SCAN_FILE = "scan.h5"
PROGRESS_FILE = "progress.h5"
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
    """Write a result's three files. None is replaced until all are written."""
    with replacing(folder / SUMMARY_FILE) as summary, replacing(folder / CONFIG_FILE) as config:
        summary.write_text(json.dumps(result.summary, indent=2) + "\n", encoding="utf-8")
        config.write_text(tomli_w.dumps(result.config), encoding="utf-8", errors="replace")
        write_arrays(result, folder / RESULTS_FILE)


def write_arrays(result: Result, path: Path, further_units: dict[str, str] | None = None) -> None:
    """Write a result as HDF5. The file is made in memory, since HDF5 cannot close one cleanly on a full disk."""
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        for name in ("config", "summary", "versions"):
            file.attrs[name] = json.dumps(getattr(result, name))
        for name, array in result.arrays.items():
            stored = array.astype(h5py.string_dtype()) if array.dtype.kind == "U" else array
            file.create_dataset(name, data=stored).attrs["units"] = (UNITS | (further_units or {}))[name]
    with replacing(path) as scratch:
        scratch.write_bytes(image.getbuffer())


def read_result(folder: Path) -> Result:
    """Return the result in a file, or in the folder of a run or a scan."""
    path = folder if folder.is_file() else folder / RESULTS_FILE
    path = folder / SCAN_FILE if not path.exists() and (folder / SCAN_FILE).exists() else path
    arrays: dict[str, np.ndarray] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            arrays[name] = item.asstr()[()].astype(str) if h5py.check_string_dtype(item.dtype) else item[()]

    if not path.exists():
        raise ConfigError("DIR", f"there is no {RESULTS_FILE} in {folder}. Give the folder of a finished run.")
    try:
        with open_hdf5(path) as file:
            if (found := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise ConfigError(
                    "DIR",
                    f"{path} has format_version {found}, and this tdgasci reads up to {FORMAT_VERSION}. Upgrade it.",
                )
            file.visititems(collect)
            texts = {name: json.loads(file.attrs[name]) for name in ("config", "summary", "versions")}
    except (OSError, KeyError) as error:
        if cause := getattr(error, "filename", None) and getattr(error, "strerror", None):
            raise ConfigError("DIR", f"cannot read {path} ({cause}). Check its permissions, and try again.") from None
        raise ConfigError("DIR", f"{path} is damaged or is not a tdgasci result. Give another, or run again.") from None
    return Result(arrays=arrays, **texts)
