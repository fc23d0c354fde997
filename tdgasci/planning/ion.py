"""The ion of a config: its channels, its thresholds and its fine structure."""

from dataclasses import fields, replace

from tdgasci.basis.ion_polarization import MULTIPOLES
from tdgasci.basis.thresholds import HOLE_THRESHOLDS, auger_widths, first_threshold, one_hole_threshold
from tdgasci.config import schema
from tdgasci.errors import ConfigError
from tdgasci.planning.reference import is_in_its_ground_term
from tdgasci.setup.kept_states import ContractionChoice
from tdgasci.systems.atom import Atom
from tdgasci.systems.contracted_atom import ContractedAtom
from tdgasci.systems.system import Thresholds


def measured_threshold(system: schema.System) -> float | None:
    """Return the lowest measured threshold that leaves one hole, or None unless we have one for this system."""
    return one_hole_threshold(system.atom or "", system.charge) if is_in_its_ground_term(system) else None


def _thresholds(config: schema.Config) -> Thresholds:
    given, system = config.ion.thresholds, config.system
    if isinstance(given, list):
        return Thresholds(tuple(given))
    if given != "measured":
        return Thresholds()
    if not (lowest := measured_threshold(system)):
        raise ConfigError(
            "ion.thresholds",
            "are shipped only for the ground terms of most atoms and of their first few ions, and not for this system. "
            'Give your own, like ["41 eV"].',
        )
    if config.ci.space not in ("SAE", "CIS"):  # Any larger space can rearrange the ion.
        lowest = first_threshold(system.atom or "", system.charge) or lowest
    return Thresholds((lowest,), measured=True)


def _widths(config: schema.Config, active: list[str]) -> dict[str, float]:
    """Return the Auger widths of the holes in these `active` subshells, and refuse those that cannot be had."""
    given = config.ion.widths
    if given in (None, "none"):
        return {}
    if isinstance(given, dict) and (missing := sorted(given.keys() - set(active[1:]))):
        raise ConfigError("ion.widths", f"{missing[0]} is not an active inner subshell. Remove it, or lower ci.frozen.")
    if not config.absorber and (config.pulse or config.observables):
        raise ConfigError("ion.widths", "needs an [absorber]. Add one, or remove the key.")
    if any(observable.requirements(1.0).far_surface for observable in config.observables.values()):
        raise ConfigError("ion.widths", "would take photoelectrons away before they are counted. Remove it.")
    known = given if isinstance(given, dict) else auger_widths(config.system.atom or "")
    return {hole: width for hole, width in known.items() if hole in active[1:]}


def with_ion(config: schema.Config, atom: Atom, *, transverse: bool) -> tuple[schema.Config, Atom]:
    """Return the config and the atom with the ion's thresholds, and contracted to its channels if it is to be.

    Several thresholds, or a fine structure, need the ion's eigenstates, as if `ci.channels` were given.
    """
    ci, system, basis, thresholds = config.ci, config.system, atom.basis, _thresholds(config)
    holes = HOLE_THRESHOLDS.get(system.atom or "", {}) if not system.charge and is_in_its_ground_term(system) else {}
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
    if ci.core_polarizability and not channels:
        raise ConfigError("ci.core_polarizability", 'applies only to a contracted space. Add ci.channels = "auto".')
    is_closed = all(o.closed for o in basis.listed if o.occupied) and system.geometry != "line"
    of_holes = isinstance(channels, list) or (channels == "auto" and is_closed)
    bound = ci.bound_states or ("contracted" if of_holes or split else "all")
    widths = _widths(config, active)
    has_an_outer_electron = channels and bound == "contracted" and atom.electrons > 1 and system.geometry != "line"
    if (ci.ion_polarization or widths) and not has_an_outer_electron:
        raise ConfigError(
            "ion.widths" if widths else "ci.ion_polarization",
            'needs a many-electron atom with ci.channels and ci.bound_states = "contracted". Remove it.',
        )
    if ci.ion_polarization and basis.geometry.l_max < (needed := int(basis.mean_field.operator.l.max()) + MULTIPOLES):
        raise ConfigError("basis.l_max", f"is too low for ci.ion_polarization. Raise it to at least {needed}.")
    if not channels or (atom.electrons == 1 and not several):  # A bare nucleus is one channel already.
        return config, replace(atom, thresholds=thresholds)
    if channels == "auto":
        channels = active if is_closed else "all"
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
    atom = replace(atom, thresholds=thresholds, widths=widths)
    fields_of_the_atom = {field.name: getattr(atom, field.name) for field in fields(atom) if field.init}
    contracted = ContractedAtom(
        **fields_of_the_atom,
        wanted=wanted,
        holes=holes,
        screening_gap=ci.screening_gap,
        polarizes_the_ion=bool(ci.ion_polarization),
    )
    contracted.wanted_thresholds()  # It refuses too many.
    return config.with_values("ci", channels=channels, bound_states=bound), contracted
