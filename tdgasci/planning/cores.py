"""The core of a config's atom: whether a potential replaces it, and how it is polarised. See docs/heavy-atoms.md."""

from collections import Counter
from typing import Any

import numpy as np
from scipy.optimize import brentq

from tdgasci.basis.closed_subshells import ClosedSubshells
from tdgasci.basis.core_polarization import CorePolarization
from tdgasci.basis.core_potentials import core_potential
from tdgasci.basis.elements import XENON
from tdgasci.basis.geometry import WaveLimits
from tdgasci.basis.hartree_fock import HartreeFock, solve_hartree_fock
from tdgasci.basis.polarizability import static_polarizability
from tdgasci.basis.thresholds import HOLE_THRESHOLDS, first_threshold
from tdgasci.config import schema
from tdgasci.errors import ConfigError
from tdgasci.planning.reference import explicit_subshells, geometry_of, subshells_of
from tdgasci.setup.gas import Gas

# A potential was fitted to the atom and its first ions. It serves up to this charge, and beyond it for as long as the
# s and p subshells just outside the core stay full.
_FITTED_CHARGE = 3
_SEMICORE_ELECTRONS = 8
_RADII = (0.2, 8.0)  # The radius of the polarisation's cutoff is sought between these, in bohr.


def is_ours_to_choose(config: schema.Config) -> bool:
    """Return whether a config leaves its core and its CI space to us. One that gives its whole grid gets CIS."""
    ci = config.ci
    return not (ci.space or ci.gas or ci.frozen or (config.basis and config.basis.is_whole))


def may_have_a_core_potential(config: schema.Config) -> bool:
    """Return whether the default is a core potential, unless `keeps_its_electrons` then finds a reason against it."""
    system = config.system
    if system.core_potential is not None or system.potential or system.geometry == "line":
        return False
    if not is_ours_to_choose(config) or config.propagation.gauge == "velocity":
        return False
    # The default spaces of krypton and xenon were calibrated with all their electrons.
    if (not system.charge and system.atom in HOLE_THRESHOLDS) or not (core := core_potential(system.atom or "")):
        return False
    electrons = sum(subshell.electrons for subshell in core.outside(subshells_of(system)))
    return electrons >= (1 if system.charge <= _FITTED_CHARGE else _SEMICORE_ELECTRONS)


def keeps_its_electrons(config: schema.Config, energy: float) -> bool:
    """Return whether a job needs the electrons that a core potential would replace, and can do without relativity.

    It needs them if its photons or harmonics of this `energy` reach them, or if all that it asks for is a total energy.
    """
    core = core_potential(config.system.atom or "")
    assert core
    return config.system.nuclear_charge <= XENON and (energy > core.edge or asks_only_for_the_ground_state(config))


def asks_only_for_the_ground_state(config: schema.Config) -> bool:
    return not (config.pulse or config.states or config.observables)


def polarization_choices(config: schema.Config, boundaries: np.ndarray) -> dict[str, Any]:
    """Return the keys that polarise the core of an atom with one or two s electrons outside it, found on this grid.

    The polarisability is the bare core's. The radius gives one electron outside the core its measured binding energy,
    so that little is left for the shift of the threshold. Without such a measurement there are no keys.
    """
    system, ci, subshells = config.system, config.ci, explicit_subshells(config.system)
    outer = max(subshells, key=lambda subshell: subshell.index_in_l + subshell.l)
    core = tuple(subshell for subshell in subshells if subshell != outer)
    binding = first_threshold(system.atom or "", system.charge + outer.electrons - 1)
    if not (core and binding) or ci.core_polarizability == 0 or config.propagation.gauge == "velocity":
        return {}
    highest = max(subshell.l for subshell in core)
    geometry = geometry_of(system, boundaries, 10, WaveLimits(highest + 1, highest))
    size = geometry.grid.size
    alpha = ci.core_polarizability or round(static_polarizability(solve_hartree_fock(geometry, size, core)), 5)
    energies, levels = ClosedSubshells(solve_hartree_fock(geometry, size, subshells), core).levels(0)

    def missing_binding(radius: float) -> float:
        potential = CorePolarization(alpha, radius).potential(geometry.grid.r)
        return binding + np.linalg.eigvalsh(np.diag(energies) + (levels.T * potential) @ levels)[0]

    if not missing_binding(_RADII[0]) < 0 < missing_binding(_RADII[1]):
        return {}
    return {"ci.core_polarizability": alpha, "ci.polarization_radius": round(brentq(missing_binding, *_RADII), 5)}


def polarization_of(config: schema.Config, gas: Gas, mean_field: HartreeFock) -> CorePolarization | None:
    """Return the polarisation that a config gives its frozen core, and refuse one that cannot be had."""
    ci, key = config.ci, "ci.core_polarizability"
    if not ci.core_polarizability:
        if ci.polarization_radius:
            raise ConfigError("ci.polarization_radius", f"applies only to a polarised core. Add {key}, or remove it.")
        return None
    frozen = Counter(orbital.l for orbital in gas.frozen)
    if not frozen or any(n % (2 * l + 1) for l, n in frozen.items()) or not mean_field.operator.geometry.has_angles:
        raise ConfigError(key, "needs a spherical atom with whole frozen subshells. Set ci.frozen, or remove it.")
    if not ci.polarization_radius:
        raise ConfigError("ci.polarization_radius", f"is needed with {key}. Give about the core's size, in bohr.")
    if config.propagation.gauge == "velocity":
        raise ConfigError("propagation.gauge", 'a polarised core needs the length gauge inside the atom. Use "mixed".')
    return CorePolarization(ci.core_polarizability, ci.polarization_radius)
