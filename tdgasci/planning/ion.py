"""The ion of a config: its channels, its thresholds and its fine structure."""

from dataclasses import fields, replace

from tdgasci.basis import elements
from tdgasci.basis.thresholds import FIRST_THRESHOLDS, HOLE_THRESHOLDS, ONE_HOLE_THRESHOLDS
from tdgasci.config import schema
from tdgasci.errors import ConfigError
from tdgasci.planning.reference import subshells_of
from tdgasci.setup.kept_states import ContractionChoice
from tdgasci.systems.atom import Atom
from tdgasci.systems.contracted_atom import ContractedAtom
from tdgasci.systems.system import Thresholds


def is_measured(system: schema.System) -> bool:
    """Return whether the system is a real neutral atom in its ground term, for which we have measured thresholds."""
    if system.charge or system.potential or system.geometry == "line":
        return False
    return set(subshells_of(system)) == set(elements.ground_configuration(system.nuclear_charge, 0))


def _thresholds(config: schema.Config) -> Thresholds:
    given = config.ion.thresholds
    if given == "measured" and not is_measured(config.system):
        raise ConfigError(
            "ion.thresholds", 'are shipped only for neutral atoms in their ground term. Give your own, like ["41 eV"].'
        )
    if isinstance(given, list):
        return Thresholds(tuple(given))
    first = (
        ONE_HOLE_THRESHOLDS if config.ci.space in ("SAE", "CIS") else FIRST_THRESHOLDS
    )  # Those spaces cannot rearrange the ion.
    return Thresholds((first[config.system.atom or ""],), measured=True) if given == "measured" else Thresholds()


def with_ion(config: schema.Config, atom: Atom, *, transverse: bool) -> tuple[schema.Config, Atom]:
    """Return the config and the atom with the ion's thresholds, and contracted to its channels if it is to be.

    Several thresholds, or a fine structure, need the ion's eigenstates, as if `ci.channels` were given.
    """
    ci, system, basis, thresholds = config.ci, config.system, atom.basis, _thresholds(config)
    holes = HOLE_THRESHOLDS.get(system.atom or "", {}) if is_measured(system) else {}
    active = list({basis.listed[p].subshell: None for p in sorted(atom.gas.active, reverse=True) if p < basis.occupied})
    split = tuple(hole for hole in active if len(holes.get(hole, ())) > 1) if system.spin_orbit else ()
    if system.spin_orbit and (not split or atom.gas.beta_frozen or any(o.subshell in split for o in atom.gas.frozen)):
        raise ConfigError(
            "system.spin_orbit",
            f"is known for neutral {', '.join(HOLE_THRESHOLDS)}, with the whole outer subshell active. Remove it.",
        )
    several = len(thresholds.values) > 1 or (thresholds.measured and len(holes.keys() & active) > 1)
    channels = ci.channels
    if not channels and (split or several) and len(basis.listed) == basis.occupied:
        channels = "all"  # With no virtual orbital listed, the ion has only a few states.
    elif not channels and split:
        channels = "auto"
    if (channels or thresholds.values) and (most := atom.space.most_on_the_grid) != 1:
        key = "ci.channels" if ci.channels else "system.spin_orbit" if split else "ion.thresholds"
        raise ConfigError(
            key, f'needs one electron on the grid, and this space has {most}. Use "CIS", "CAS*(n,k)" or "CISDT*".'
        )
    if several and not channels:
        raise ConfigError(
            "ion.thresholds", 'several can be set only among contracted channels. Add ci.channels = "auto".'
        )
    if ci.bound_states and not channels:
        raise ConfigError("ci.bound_states", "applies only to a contracted space. Add ci.channels.")
    if ci.screening_gap and not (channels and ci.screening_radius and config.propagation.gauge != "velocity"):
        raise ConfigError(
            "ci.screening_gap", "needs ci.channels, ci.screening_radius and the length or mixed gauge. Remove it."
        )
    if channels and ci.coefficient_screening:
        raise ConfigError("ci.coefficient_screening", "does not apply to contracted channels. Remove it.")
    if not channels or (atom.electrons == 1 and not several):  # A bare nucleus is one channel already.
        return config, replace(atom, thresholds=thresholds)
    if channels == "auto":
        whole = all(o.closed for o in basis.listed if o.occupied) and system.geometry != "line"
        channels = active if whole else "all"
    bound = ci.bound_states or ("contracted" if isinstance(channels, list) or split else "all")
    if split and bound == "all" and len(basis.listed) > basis.occupied:
        raise ConfigError(
            "ci.bound_states", 'must be "contracted" for spin-orbit coupling in a correlated space. Change it.'
        )
    axial = not (transverse or (config.states and config.states.m))
    wanted = ContractionChoice(
        channels=tuple(channels) if isinstance(channels, list) else channels if isinstance(channels, int) else None,
        contracted_atom=bound == "contracted",
        split=split,
        total_m=atom.symmetries.total_m if axial and not atom.symmetries.total_m else None,
    )
    atom = replace(atom, thresholds=thresholds)
    fields_of_the_atom = {field.name: getattr(atom, field.name) for field in fields(atom) if field.init}
    contracted = ContractedAtom(**fields_of_the_atom, wanted=wanted, holes=holes, screening_gap=ci.screening_gap)
    contracted.wanted_thresholds()  # It refuses too many.
    return config.with_values("ci", channels=channels, bound_states=bound), contracted
