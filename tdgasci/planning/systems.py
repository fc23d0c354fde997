"""An atom or a molecule, from a config whose defaults are filled in on the way."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tdgasci.basis.closed_subshells import ClosedSubshells
from tdgasci.basis.elements import LETTERS, Subshell
from tdgasci.basis.geometry import WaveLimits
from tdgasci.basis.hartree_fock import HartreeFock, solve_hartree_fock
from tdgasci.basis.molecule import MolecularBasis, Molecule
from tdgasci.basis.orbitals import AtomicBasis, inner_orbitals
from tdgasci.basis.virtuals import (
    canonical_orbitals,
    first_order_densities,
    natural_orbitals,
    pseudo_orbitals,
    with_the_ions_levels,
)
from tdgasci.config import schema
from tdgasci.errors import ConfigError
from tdgasci.planning import reference
from tdgasci.planning.cores import polarization_of
from tdgasci.planning.grids import absorber_of, boundaries_of, inner_points, transition_of
from tdgasci.planning.ion import with_ion
from tdgasci.planning.isotropy import key_that_needs_z
from tdgasci.setup.gas import AvailableOrbitals, Gas, Space, define_gas
from tdgasci.setup.layout import Symmetries
from tdgasci.systems.atom import Atom
from tdgasci.systems.molecule import MolecularSystem
from tdgasci.systems.system import System, ci_space


def build_atom(config: schema.Config, light: tuple[int, ...]) -> tuple[schema.Config, System]:
    """Solve Hartree-Fock and define the CI space, and return the config with its defaults and the atom.

    The config must have its automatic choices. `light` holds the axes along which there is any field.
    """
    system, line = config.system, config.system.geometry == "line"
    subshells = reference.explicit_subshells(system)
    if system.core_potential and config.propagation.gauge == "velocity":
        raise ConfigError("propagation.gauge", 'a core potential needs the length gauge inside the atom. Use "mixed".')
    alpha, beta = sum(s.alpha for s in subshells), sum(s.beta for s in subshells)
    basis = config.basis or schema.Basis()
    transverse = not set(light) <= {basis.axis_numbers[2]}
    basis = _with_angular_basis(basis, subshells, line=line, transverse=transverse)
    basis = basis.model_copy(update={"boundaries": basis.boundaries or [0.0]})
    assert basis.radius and basis.inner_radius
    config = config.model_copy(update={"basis": basis})
    config = config.with_keys(system=reference.with_reference(system, reference.subshells_of(system)))
    config = _with_space(config, "CIS").with_values("ci", virtuals=config.ci.virtuals or "natural")

    waves = WaveLimits(basis.l_max or 0, basis.m_max or 0, basis.l_minus_m, basis.m_limits)
    geometry = reference.geometry_of(system, boundaries_of(basis), basis.points, waves, basis.axis_numbers)
    needed = [s.index_in_l + 1 - geometry.replaced(s.l) + geometry.first_point(s.l) for s in subshells]
    inner = inner_points(config, geometry, max(needed))
    mean_field = solve_hartree_fock(geometry, inner, subshells)
    orbitals = inner_orbitals(mean_field, by_energy=config.ci.virtuals == "hf")
    if basis.axes not in (None, "xyz") and (key := key_that_needs_z(config, [o for o in orbitals if o.occupied])):
        raise ConfigError("basis.axes", f'must be "xyz" here, since {key} depends on where z is. Remove it.')
    outer_count = (geometry.grid.size - inner) * geometry.lm_count
    gas = _gas(config, AvailableOrbitals(orbitals, outer_count, alpha, beta, grid=True, labelled=not line))
    if (config.ci.screening_l or math.inf) < (highest := max(orbital.l for orbital in gas.listed)):
        raise ConfigError("ci.screening_l", f"is below the l of an active orbital. Raise it to at least {highest}.")
    geometry.polarization = polarization_of(config, gas, mean_field)
    if system.potential and orbitals[0].energy >= 0:
        raise ConfigError(
            "system.orbital", "is not bound in this potential. Choose a lower one, or raise basis.inner_radius."
        )
    symmetries = Symmetries(
        total_m=(total_m := reference.total_m(system)),
        irrep=sum(s.l * s.electrons for s in subshells) % 2,
        spin_flip=alpha == beta,
        # Other open shells, and excited states, may be odd under the mirror.
        mirror=not (config.states or basis.m_limits)
        and not total_m
        and (alpha + beta == 1 or all(s.size == 1 or s.beta == s.size for s in subshells)),
    )
    transition = transition_of(config)
    config = config.with_values("propagation", gauge_radius=transition and transition.end)
    atom = Atom(
        basis=AtomicBasis(mean_field, orbitals, gas.listed, _inner_functions(config.ci.virtuals, mean_field, gas)),
        space=ci_space(gas, geometry.lm_count),
        symmetries=symmetries,
        screening=config.ci.screening,
        absorber=absorber_of(config.absorber, geometry.grid),
        transition=transition,
        natural=config.ci.virtuals == "natural",
        screening_radius=config.ci.screening_radius,
        screening_l=config.ci.screening_l,
    )
    return with_ion(config, atom, transverse=transverse)


def _inner_functions(kind: str | None, mean_field: HartreeFock, gas: Gas) -> Callable[[int], np.ndarray]:
    """Return the function that gives the inner radial functions of each l, for this kind of `ci.virtuals`."""
    if kind == "pseudo" and gas.alpha + gas.beta > 1:
        return partial(pseudo_orbitals, mean_field)
    if kind not in ("mp2", "ionic") or all(orbital.occupied for orbital in gas.listed):
        return partial(canonical_orbitals, mean_field)
    frozen, highest = {(orbital.l, orbital.index_in_l) for orbital in gas.frozen}, max(o.l for o in gas.listed)
    densities = first_order_densities(mean_field, frozen, highest)
    if kind == "ionic":
        if gas.alpha + gas.beta - 2 * len(gas.frozen) != 2 or not mean_field.operator.geometry.has_angles:
            raise ConfigError("ci.virtuals", '"ionic" needs a spherical atom with two active electrons. Use "mp2".')
        densities = with_the_ions_levels(mean_field, ClosedSubshells(mean_field, gas.frozen), densities)
    return partial(natural_orbitals, mean_field, densities)


def build_molecule(config: schema.Config, molecule: Molecule) -> tuple[schema.Config, System]:
    """Return the config with its defaults and the molecule's system. Keys that need a grid are refused."""
    system, ci, states = config.system, config.ci, config.states
    for key, given in {
        "system.atom": system.atom,
        "system.geometry": system.geometry == "line",
        "system.softening": system.softening,
        **{
            f"system.{key}": getattr(system, key)
            for key in ("configuration", "m_l", "spin_orbit", "potential", "orbital", "core_potential")
        },
        "basis": config.basis,
        "ci.channels": ci.channels,
        "ci.bound_states": ci.bound_states,
        "ion.thresholds": config.ion.thresholds not in (None, "computed"),
        "ci.virtuals": ci.virtuals not in (None, "hf"),
        "ci.screening_radius": ci.screening_radius,
        "ci.screening_l": ci.screening_l,
        "ci.screening_gap": ci.screening_gap,
        "ci.core_polarizability": ci.core_polarizability,
        "ci.polarization_radius": ci.polarization_radius,
        "ci.ion_polarization": ci.ion_polarization,
        "ion.widths": config.ion.widths not in (None, "none"),
        "ci.coefficient_screening": ci.coefficient_screening,
        "states.m": states and states.m is not None,
        "states.parity": states and states.parity,
        "absorber": config.absorber,
        "propagation.gauge": config.propagation.gauge not in ("auto", "length"),
        "propagation.gauge_radius": config.propagation.gauge_radius,
        "propagation.energy_cutoff": not isinstance(config.propagation.energy_cutoff, str),
    }.items():
        if given:
            raise ConfigError(key, "applies only to an atom on the grid, not to integrals from outside. Remove it.")
    if config.pulse and molecule.dipole is None:
        raise ConfigError(
            "pulse",
            "needs dipole integrals, which FCIDUMP does not hold. Remove it, or pass a molecule that has them.",
        )
    size, electrons = len(molecule.one_electron), molecule.electrons - system.charge
    if not 1 <= electrons <= 2 * size:
        raise ConfigError("system.charge", f"leaves {electrons} electrons. Leave from 1 to {2 * size}.")
    inherited = None if system.charge else molecule.multiplicity
    multiplicity = inherited if system.multiplicity is None else system.multiplicity
    alpha, beta = reference.spins(electrons, multiplicity, min(electrons, 2 * size - electrons))
    config = _with_space(config, "FCI").with_values("system", multiplicity=alpha - beta + 1)
    config = config.with_values("propagation", energy_cutoff="none")
    basis = MolecularBasis(molecule, alpha, beta)
    gas = _gas(config, AvailableOrbitals(basis.listed, 0, alpha, beta, grid=False, labelled=False))
    irrep = None if molecule.irrep is None else molecule.irrep - 1
    symmetries = Symmetries(irrep=irrep, spin_flip=alpha == beta)
    return config, MolecularSystem(basis=basis, space=ci_space(gas, 0), symmetries=symmetries, screening=ci.screening)


def _with_space(config: schema.Config, default: str) -> schema.Config:
    return config if config.ci.gas or config.ci.space else config.with_values("ci", space=default)


def _gas(config: schema.Config, available: AvailableOrbitals) -> Gas:
    ci = config.ci
    spaces = ci.space or [Space(table.orbitals, table.electrons, table.cumulative) for table in ci.gas or []]
    return define_gas(available, spaces, ci.frozen, ci.active or ())


def _with_angular_basis(
    basis: schema.Basis, subshells: Sequence[Subshell], *, line: bool, transverse: bool
) -> schema.Basis:
    """Return `[basis]` with m_max filled in, and refuse limits that cannot hold the occupied orbitals or the field."""
    if line:
        for key in ("axes", "l_max", "m_max", "l_minus_m", "m_limits"):
            if getattr(basis, key):
                raise ConfigError(f"basis.{key}", 'has no meaning with geometry = "line". Remove it.')
        if transverse:
            raise ConfigError("pulse", 'the line lies along z, and this field does not. Set polarization = "z".')
        return basis
    highest = max(subshell.l for subshell in subshells)
    assert basis.l_max is not None
    if transverse and basis.m_max == 0 < basis.l_max:
        raise ConfigError(
            "basis.m_max", "is 0, so a field across the waves' z can move nothing. Raise it, or leave it out."
        )
    m_max = (basis.l_max if transverse else highest) if basis.m_max is None else basis.m_max
    narrowest = min(-basis.m_limits[0], basis.m_limits[1]) if basis.m_limits else None
    limits = {"l_max": basis.l_max, "m_max": m_max, "l_minus_m": basis.l_minus_m, "m_limits": narrowest}
    for key, value in limits.items():
        if value is not None and value < highest:
            raise ConfigError(
                f"basis.{key}", f"cannot hold the occupied {LETTERS[highest]} orbitals. Let it reach {highest}."
            )
    widest = min(m_max, max(map(abs, basis.m_limits or [m_max])))
    if basis.l_minus_m is not None and widest + basis.l_minus_m < basis.l_max:
        raise ConfigError(
            "basis.l_minus_m",
            f"with |m| up to {widest}, it leaves no wave at l_max. Raise it to {basis.l_max - widest}, or lower l_max.",
        )
    return basis.model_copy(update={"m_max": min(m_max, basis.l_max)})
