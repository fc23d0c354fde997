"""The electrons of a config's atom: the subshells that they fill, or the orbital of the one in a model potential."""

import re
from collections.abc import Sequence

import numpy as np

from tdgasci.basis import elements, potentials
from tdgasci.basis.core_potentials import CorePotential, core_potential
from tdgasci.basis.elements import LETTERS, XENON, Subshell
from tdgasci.basis.geometry import Geometry, Line, Sphere, WaveLimits
from tdgasci.basis.permuted_sphere import PermutedSphere
from tdgasci.basis.potentials import ModelPotential
from tdgasci.config import schema
from tdgasci.errors import ConfigError


def spins(electrons: int, multiplicity: int | None, most_unpaired: int) -> tuple[int, int]:
    """Return the numbers of α and β electrons, with M_S = S. By default S is the lowest."""
    possible = range(1 + electrons % 2, most_unpaired + 2, 2)
    multiplicity = possible[0] if multiplicity is None else multiplicity
    if multiplicity not in possible:
        choices = ", ".join(map(str, possible[:4])) + (", …" if len(possible) > 4 else "")
        raise ConfigError(
            "system.multiplicity", f"{electrons} electrons cannot have {multiplicity}. Use one of: {choices}."
        )
    return (electrons + multiplicity - 1) // 2, (electrons - multiplicity + 1) // 2


def multiplicity_of(subshells: Sequence[Subshell]) -> int:
    return 1 + sum(s.alpha - s.beta for s in subshells)


def subshells_of(system: schema.System) -> tuple[Subshell, ...]:
    """Return the subshells of the Hartree-Fock reference, and refuse keys of `[system]` that do not fit together."""
    if system.atom is None:
        raise ConfigError(
            "system.atom",
            "is missing. Add it, system.molecule or system.fcidump; `tdgasci example` lists whole configs.",
        )
    line, z = system.geometry == "line", system.nuclear_charge
    if not -1 <= system.charge < z:
        raise ConfigError("system.charge", f"must be from -1 to {z - 1} for {system.atom}.")
    if system.softening and not line:
        raise ConfigError("system.softening", 'applies only to the line. Remove it, or set geometry = "line".')
    for key in ("configuration", "m_l", "spin_orbit", "potential", "core_potential") if line else ():
        if getattr(system, key):
            raise ConfigError(f"system.{key}", 'has no meaning with geometry = "line". Remove it.')
    if system.potential:
        return (starting_orbital(system)[0],)
    if system.orbital:
        raise ConfigError("system.orbital", "applies only to a model potential. Add system.potential, or use [states].")
    electrons = z - system.charge
    if system.configuration:
        subshells = elements.read_configuration(system.configuration)
        if (count := sum(s.electrons for s in subshells)) != electrons:
            raise ConfigError("system.configuration", f"has {count} electrons, and this atom {electrons}. Correct it.")
        if system.multiplicity not in (None, multiplicity_of(subshells)):
            raise ConfigError("system.multiplicity", "is not the highest of system.configuration. Remove one of them.")
        return subshells
    ground = elements.ground_configuration(z, system.charge)
    # Beyond xenon, filling each spin's subshells in order would often miss the ground configuration.
    hund = not line and (system.multiplicity is None or (z > XENON and system.multiplicity == multiplicity_of(ground)))
    alpha, beta = spins(electrons, multiplicity_of(ground) if hund else system.multiplicity, electrons)
    filled = elements.configuration(z, alpha, beta, line=line)
    return ground if hund and set(ground) != set(filled) else filled


def is_in_its_ground_term(system: schema.System) -> bool:
    """Return whether the system is a real atom or ion, and has the configuration and the spin of its ground state."""
    if system.potential or system.geometry == "line":
        return False
    return set(subshells_of(system)) == set(elements.ground_configuration(system.nuclear_charge, system.charge))


def core_of(system: schema.System) -> CorePotential | None:
    """Return the core potential that `[system]` asks for, or None."""
    if not system.core_potential:
        return None
    if not (core := core_potential(system.atom or "")):
        raise ConfigError(
            "system.core_potential", f"is shipped from potassium on, and not for {system.atom}. Remove it."
        )
    if not core.outside(subshells_of(system)):
        raise ConfigError(
            "system.core_potential",
            f"replaces {core.electrons} electrons, so it needs those subshells full and an electron outside them. "
            "Remove it.",
        )
    return core


def explicit_subshells(system: schema.System) -> tuple[Subshell, ...]:
    """Return the subshells of the reference that no core potential replaces."""
    subshells, core = subshells_of(system), core_of(system)
    return core.outside(subshells) if core else subshells


def with_reference(system: schema.System, subshells: Sequence[Subshell]) -> schema.System:
    """Return `[system]` with every key filled in that is needed to repeat this reference."""
    if system.potential:
        return system.with_keys(
            multiplicity=2, orbital=f"{subshells[0].label}{total_m(system) if subshells[0].l else ''}"
        )
    line, stated = system.geometry == "line", system.with_keys(multiplicity=multiplicity_of(subshells))
    if set(subshells_of(stated)) != set(subshells):
        stated = stated.with_keys(configuration=elements.written(subshells))
    return stated.with_keys(softening=(system.softening or 1.0) if line else None)


def total_m(system: schema.System) -> int:
    """Return the M of the initial state. An average over M_L starts with 0."""
    if system.potential and not isinstance(system.m_l, int):
        return starting_orbital(system)[1]
    m, l = 0 if system.m_l == "average" else int(system.m_l or 0), elements.hund_l(subshells_of(system))
    if abs(m) > l:
        raise ConfigError("system.m_l", f"must be from {-l} to {l} for this term.")
    return m


def starting_orbital(system: schema.System) -> tuple[Subshell, int]:
    """Return the subshell and the m of the electron in a model potential."""
    for key in ("configuration", "spin_orbit", "multiplicity", "core_potential"):
        if getattr(system, key) not in (None, False, 2):
            raise ConfigError(f"system.{key}", "has no meaning for one electron in a model potential. Remove it.")
    ground = elements.ground_configuration(system.nuclear_charge, system.charge)
    valence = max(ground, key=lambda s: (s.index_in_l + s.l, s.l))
    match = re.fullmatch(rf"([1-9])([{LETTERS[:5]}])([-+]?\d)?", system.orbital or valence.label)
    l, m = (LETTERS.index(match[2]), int(match[3] or 0)) if match else (0, 0)
    if not match or int(match[1]) <= l or abs(m) > l:
        raise ConfigError("system.orbital", f'{system.orbital!r} is not an orbital. Write it like "3p0" or "3p-1".')
    if m and system.m_l not in (None, m):
        raise ConfigError("system.m_l", "disagrees with system.orbital. Remove it, or the orbital's m.")
    return Subshell(l, int(match[1]) - l - 1, 2 * l + 1, 1, 0), m


def model_potential(system: schema.System) -> ModelPotential | None:
    if callable(system.potential):
        try:
            return potentials.from_function(system.potential)
        except ValueError as error:
            raise ConfigError("system.potential", str(error)) from None
    if system.potential != "tong-lin":
        return potentials.from_coefficients(system.charge + 1, system.potential) if system.potential else None
    if system.charge or system.atom not in potentials.TONG_LIN:
        known = ", ".join(potentials.TONG_LIN)
        raise ConfigError("system.potential", f'"tong-lin" is known for neutral {known}. Give the six coefficients.')
    return potentials.from_coefficients(1, potentials.TONG_LIN[system.atom])


def geometry_of(
    system: schema.System, boundaries: np.ndarray, points: int, waves: WaveLimits, axes: tuple[int, ...] = Geometry.axes
) -> Geometry:
    if system.geometry == "line":
        return Line(boundaries, points, system.nuclear_charge, system.softening or 1.0)
    model, core = model_potential(system), core_of(system)
    charge = model.charge if model else system.nuclear_charge - (core.electrons if core else 0)
    if axes == Geometry.axes:
        sphere = Sphere(boundaries, points, charge, *waves)
    else:
        sphere = PermutedSphere(boundaries, points, charge, waves, axes)
    sphere.core = core
    sphere.short_range = model.short_range if model else None
    return sphere
