"""Many-electron atoms in strong laser fields, by time-dependent generalized-active-space configuration interaction.

The names listed here are the whole public interface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tdgasci.errors import ConfigError, RunError

if TYPE_CHECKING:
    from tdgasci.api import (
        check,
        converge,
        example,
        gradient,
        integrals,
        load,
        optimize,
        plot,
        run,
        scan,
        study,
        write_fcidump,
    )
    from tdgasci.basis.molecule import Molecule
    from tdgasci.densities.wavefunction import Wavefunction
    from tdgasci.io.pyscf import from_pyscf
    from tdgasci.io.results import Result

__all__ = [
    "ConfigError",
    "Molecule",
    "Result",
    "RunError",
    "Wavefunction",
    "check",
    "converge",
    "example",
    "from_pyscf",
    "gradient",
    "integrals",
    "load",
    "optimize",
    "plot",
    "run",
    "scan",
    "study",
    "write_fcidump",
]
_MODULES = {
    "Molecule": "basis.molecule",
    "from_pyscf": "io.pyscf",
    "Result": "io.results",
    "Wavefunction": "densities.wavefunction",
}


def __getattr__(name: str) -> object:
    """Import a public name when it is first used, so that `tdgasci --help` answers at once."""
    if name not in __all__:
        raise AttributeError(f"module 'tdgasci' has no attribute {name!r}")
    return getattr(import_module(f"tdgasci.{_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
