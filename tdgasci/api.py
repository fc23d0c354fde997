"""The public functions. JAX and Matplotlib are imported only by those that need them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tdgasci.config.examples import example_path
from tdgasci.config.reader import ConfigSource, read_config
from tdgasci.io.results import Result, prepare_folder, read_result, write_result
from tdgasci.model import build_model
from tdgasci.report import describe, require_memory


def run(
    config: ConfigSource,
    *,
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    device: str = "auto",
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Find the ground state, then propagate it if there is a pulse.

    `config` is the path of a TOML file, or a mapping with the same content. `overrides` maps dotted keys to values,
    as in {"pulse.0.intensity": "2e14 W/cm2"}. Files and figures are written only if `out` names a folder.
    Raises ConfigError for bad input, and RunError if a calculation fails.
    """
    model = build_model(read_config(config, overrides))
    require_memory(model)
    from tdgasci.devices import computing_on
    from tdgasci.simulation import Simulation

    with computing_on(device) as used:
        if out is not None:
            prepare_folder(Path(out), overwrite=overwrite)
        result = Simulation(model, used, progress=progress).run()
    if out is not None:
        write_result(result, Path(out))
        plot(out)
    return result


def check(config: ConfigSource, *, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Validate a config, and report sizes, memory and pulse facts. No CI vector is allocated."""
    return describe(build_model(read_config(config, overrides)))


def load(folder: str | os.PathLike[str]) -> Result:
    """The result that a run wrote to `folder`."""
    return read_result(Path(folder))


def plot(folder: str | os.PathLike[str]) -> list[Path]:
    """Draw the figures of the result in `folder`, and return their paths."""
    from tdgasci.plots import draw_figures

    path = Path(folder)
    return draw_figures(read_result(path), path.parent if path.is_file() else path)


def example(name: str) -> Path:
    """The path of a config that ships with the package."""
    return example_path(name)
