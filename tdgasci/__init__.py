"""Many-electron atoms in strong laser fields, by time-dependent generalized-active-space configuration interaction.

The names listed here are the whole public interface; every submodule is internal.
"""

from tdgasci.api import check, converge, example, integrals, load, plot, run, scan, study, write_fcidump
from tdgasci.basis.molecule import Molecule
from tdgasci.errors import ConfigError, RunError
from tdgasci.io.pyscf import from_pyscf
from tdgasci.io.results import Result
from tdgasci.observables.wavefunction import Wavefunction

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
    "integrals",
    "load",
    "plot",
    "run",
    "scan",
    "study",
    "write_fcidump",
]
