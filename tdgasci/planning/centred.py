"""A molecule on the grid, from a config that has its automatic choices."""

import re
from collections.abc import Sequence
from functools import reduce
from operator import xor

import numpy as np

from tdgasci.basis.alignment import Alignment
from tdgasci.basis.centred_basis import CentredBasis, CentredOrbitals, centred_orbitals
from tdgasci.basis.gaussian_orbitals import soft_core
from tdgasci.basis.one_centre import ORBITAL_M
from tdgasci.basis.point_groups import INVERSION
from tdgasci.basis.projected_orbitals import HIGHEST_L, virtual_counts
from tdgasci.basis.real_harmonics import TurnedSphere
from tdgasci.config import schema
from tdgasci.errors import ConfigError
from tdgasci.planning.grids import absorber_of, boundaries_of, inner_points, transition_of
from tdgasci.planning.molecular_rules import near_m
from tdgasci.planning.orientations import POINTS, is_averaged
from tdgasci.planning.placement import Placed, rotation_of
from tdgasci.pulses.laser import Laser
from tdgasci.runtime.memory import require_bytes
from tdgasci.setup.gas import CISDT_STAR, AvailableOrbitals, Gas, define_gas
from tdgasci.setup.kept_states import ContractionChoice
from tdgasci.setup.layout import Symmetries
from tdgasci.structure_files.reader import MOLECULES
from tdgasci.systems.centred_molecule import CentredMolecule
from tdgasci.systems.system import Thresholds, ci_space
from tdgasci.units import HARTREE_EV

_ALL_STATES = 100  # By default every kept state of the ion is followed.
_MOST_VIRTUALS = 30  # Their integrals are held whole, and their triple excitations are far too many by then.


def build_centred(
    config: schema.Config, molecule: Placed, lasers: Sequence[Laser]
) -> tuple[schema.Config, CentredMolecule]:
    """Project the orbitals and define the CI space, and return the config with its defaults and the molecule."""
    _refuse_other_keys(config, molecule)
    basis, ci, nuclei = config.basis, config.ci, molecule.nuclei
    assert basis and basis.l_max is not None and basis.m_max is not None and ci.screening_l
    near_l, least_m = ci.screening_l, ORBITAL_M if nuclei.linear else ci.screening_l
    if not ORBITAL_M <= near_l <= min(basis.l_max, HIGHEST_L[nuclei.linear]):
        raise ConfigError(
            "ci.screening_l",
            f"must be from {ORBITAL_M} to basis.l_max, and at most {HIGHEST_L[nuclei.linear]}. Change it.",
        )
    if basis.m_max < least_m:
        raise ConfigError("basis.m_max", f"cannot hold this molecule's orbitals. Let it reach {least_m}.")
    charge = sum(soft_core(symbol).charge for symbol in nuclei.symbols)
    # A mean's own system is never run. It gets a slanted orientation, so that its size is that of the mean's runs.
    rotation = rotation_of(molecule, [0.0, 1.0, 1.0] if is_averaged(config) else config.system.orientation, lasers)
    geometry = TurnedSphere(boundaries_of(basis), basis.points, charge, basis.l_max, basis.m_max, rotation)
    inner, edges = inner_points(config, geometry, 2), geometry.grid.boundaries
    if inner == geometry.grid.size:
        raise ConfigError("basis.radius", "leaves no room outside the inner region. Raise it.")
    near_waves = (near_l + 1) * (2 * ORBITAL_M if nuclei.linear else near_l + 1) // len(nuclei.flips)
    require_bytes(
        10 * (near_waves * inner) ** 2, "ci.screening_l", "The exchange takes that. Lower it, or basis.points."
    )
    orbitals = centred_orbitals(
        molecule.gaussians,
        tuple(edges[: np.searchsorted(edges, geometry.grid.r[inner - 1]) + 1].tolist()),
        basis.points,
        near_l,
        min(near_m(molecule, near_l), basis.m_max),
        _virtuals(config, molecule),
    )
    centred, gas = CentredBasis(orbitals, geometry), _gas(config, molecule, orbitals)
    open_irreps = [
        irrep for o, irrep in zip(orbitals.listed, orbitals.listed_numbers.irrep, strict=True) if o.occupancy == 1
    ]
    holes = _measured_holes(config, molecule)
    values = config.ion.thresholds if isinstance(config.ion.thresholds, list) else sorted(map(min, holes.values()))[:1]
    transition, wanted = transition_of(config), _contraction(config, gas)
    if ci.ion_polarization and not wanted.contracted_atom:
        raise ConfigError("ci.ion_polarization", "needs a molecule's space with virtual orbitals. Remove it.")
    is_fixed = isinstance(config.system.orientation, list)
    system = CentredMolecule(
        basis=centred,
        space=ci_space(gas, geometry.lm_count),
        symmetries=Symmetries(
            total_m=0 if molecule.is_axial and not config.states else None,
            irrep=int(reduce(xor, open_irreps, 0)),
            spin_flip=gas.alpha == gas.beta,
            flips=nuclei.flips,
        ),
        screening=ci.screening,
        absorber=absorber_of(config.absorber, geometry.grid),
        transition=transition,
        thresholds=Thresholds(tuple(values), measured=bool(holes)),
        screening_radius=ci.screening_radius,
        screening_l=near_l,
        wanted=wanted,
        polarizes_the_ion=bool(ci.ion_polarization),
        axial=molecule.is_axial,
        holes=holes,
        alignment=None if is_fixed else Alignment.of(config.system.alignment),
        axis=np.eye(3)[2] if nuclei.linear else molecule.axes[2],
    )
    if isinstance(config.ion.thresholds, list):
        system.wanted_thresholds()  # It refuses too many.
    config = config.with_values("propagation", gauge_radius=transition and transition.end)
    if is_averaged(config):
        config = config.with_values(
            "system", orientation_points=config.system.orientation_points or POINTS[nuclei.linear]
        )
    config = config.with_values("ion", states=config.ion.states or _ALL_STATES)
    return config.with_values("ci", channels=ci.channels or "auto"), system


def _refuse_other_keys(config: schema.Config, molecule: Placed) -> None:
    basis, ci, states = config.basis or schema.Basis(), config.ci, config.states
    for key, given in {
        "basis.axes": basis.axes,
        "basis.l_minus_m": basis.l_minus_m is not None,
        "basis.m_limits": basis.m_limits,
        "ci.gas": ci.gas,
        "ci.virtuals": ci.virtuals not in (None, "mp2"),
        "ci.bound_states": ci.bound_states,
        "ci.screening_gap": ci.screening_gap,
        "ci.core_polarizability": ci.core_polarizability,
        "ci.polarization_radius": ci.polarization_radius,
        "ci.coefficient_screening": ci.coefficient_screening,
        "ion.widths": config.ion.widths not in (None, "none"),
        "states.m": states and states.m is not None,
    }.items():
        if given:
            raise ConfigError(key, "applies only to an atom, not to a molecule on the grid. Remove it.")
    if states and states.parity not in (None, "both") and INVERSION not in molecule.nuclei.flips:
        raise ConfigError("states.parity", "this molecule has no centre of inversion. Remove it.")
    if config.propagation.gauge == "velocity":
        raise ConfigError("propagation.gauge", 'a molecule needs the length gauge among its nuclei. Use "mixed".')
    if config.system.orientation_points and not is_averaged(config):
        raise ConfigError("system.orientation_points", "applies only to a pulse on a random or aligned gas. Remove it.")
    if isinstance(ci.channels, list):
        raise ConfigError("ci.channels", 'a molecule takes a number of levels, or "auto". Use ci.frozen to drop holes.')


def _virtuals(config: schema.Config, molecule: Placed) -> int:
    """Return how many natural orbitals are listed, and refuse a space that a molecule cannot have."""
    ci, gaussians = config.ci, molecule.gaussians
    if ci.space == "CIS" or (ci.space in ("FCI", "SAE") and gaussians.alpha + gaussians.beta == 1):
        return 0
    if cas := re.fullmatch(r"CAS\*\((\d+),(\d+)\)", ci.space or ""):
        key, count = "ci.space", int(cas[2]) + (gaussians.alpha + gaussians.beta - int(cas[1])) // 2 - gaussians.alpha
    elif ci.space == CISDT_STAR and ci.active and len(ci.active) == 1 and isinstance(ci.active[0], int):
        key, count = "ci.active", ci.active[0]
    elif ci.space == CISDT_STAR:
        raise ConfigError("ci.active", "a molecule's virtual orbitals have no labels before the run. Give their count.")
    else:
        raise ConfigError(
            "ci.space", f'a molecule has one electron on the grid. Use "CIS", "CAS*(n,k)" or "{CISDT_STAR}".'
        )
    counts = virtual_counts(gaussians) if gaussians.alpha + gaussians.beta > 1 else np.zeros(0, dtype=int)
    if count not in (whole := [0, *counts[counts <= _MOST_VIRTUALS].tolist()]):
        raise ConfigError(
            key, f"its {count} virtual orbitals are no whole subshells. Give it one of: {', '.join(map(str, whole))}."
        )
    return count


def _gas(config: schema.Config, molecule: Placed, orbitals: CentredOrbitals) -> Gas:
    """Return the GAS. One more orbital after the listed ones stands for the rest of the inner region."""
    ci, gaussians, basis = config.ci, molecule.gaussians, config.basis
    assert basis and ci.space
    inner = [*orbitals.listed, orbitals.listed[-1]._replace(occupancy=0, name="")]
    available = AvailableOrbitals(inner, 1, gaussians.alpha, gaussians.beta, grid=True, labelled=False)
    gas = define_gas(
        available, "CIS" if gaussians.alpha + gaussians.beta == 1 else ci.space, ci.frozen, ci.active or ()
    )
    names = [orbital.name for orbital in gas.frozen]
    if split := [orbital.name for orbital in orbitals.listed[len(names) :] if orbital.name in names]:
        raise ConfigError(
            "ci.frozen" if ci.frozen else "ci.space", f"freezes only a part of {split[0]}. Change it by one."
        )
    return gas


def _contraction(config: schema.Config, gas: Gas) -> ContractionChoice:
    """Return the kept states: by default those that a hole in each active subshell leaves."""
    channels, holes = config.ci.channels, [gas.listed[p].name for p in sorted(gas.active) if gas.listed[p].occupied]
    is_correlated = not gas.listed[-1].occupied
    if channels in (None, "auto") and gas.alpha + gas.beta > 1:
        return ContractionChoice(tuple(dict.fromkeys(holes[::-1])), is_correlated, (), None)
    return ContractionChoice(channels if isinstance(channels, int) else None, is_correlated, (), None)


def _measured_holes(config: schema.Config, molecule: Placed) -> dict[str, list[float]]:
    if config.ion.thresholds != "measured":
        return {}
    if not (known := MOLECULES.get(molecule.formula or "", {}).get("thresholds_ev")):
        raise ConfigError(
            "ion.thresholds",
            'are shipped only for the neutral molecules that have a name. Give your own, like ["11 eV"].',
        )
    return {hole: [energy / HARTREE_EV for energy in energies] for hole, energies in known.items()}
