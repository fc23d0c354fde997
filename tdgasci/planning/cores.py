"""Whether a core potential replaces an atom's innermost electrons, where a config leaves that open."""

from tdgasci.basis.core_potentials import core_potential
from tdgasci.basis.elements import XENON
from tdgasci.basis.thresholds import HOLE_THRESHOLDS
from tdgasci.config import schema
from tdgasci.planning.reference import subshells_of
from tdgasci.planning.spaces import is_ours_to_choose

# A potential was fitted to the atom and its first ions. It serves up to this charge, and beyond it for as long as the
# s and p subshells just outside the core stay full.
_FITTED_CHARGE = 3
_SEMICORE_ELECTRONS = 8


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
