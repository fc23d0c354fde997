"""The grid, the absorber and the CI space, wherever a config leaves them open. See docs/trust.md.

`needs.py` gathers what the physics needs. `radial_rules.py`, `angular_rules.py` and `spaces.py` turn that into keys,
and `molecular_rules.py` does so for a molecule. This module adds the approximations of a strong field.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tdgasci.basis.geometry import WaveLimits
from tdgasci.basis.hartree_fock import HartreeFock, solve_hartree_fock
from tdgasci.basis.orbitals import Orbital
from tdgasci.basis.softening import SOFTENING_FACTORS
from tdgasci.config import schema
from tdgasci.planning import molecular_rules
from tdgasci.planning.angular_rules import angular_choices, highest_l
from tdgasci.planning.cores import keeps_its_electrons, may_have_a_core_potential
from tdgasci.planning.needs import Needs, needs_of
from tdgasci.planning.placement import placed
from tdgasci.planning.radial_rules import element_size, radial_choices, rough_boundaries, two_digits
from tdgasci.planning.reference import explicit_subshells, geometry_of
from tdgasci.planning.spaces import default_space
from tdgasci.pulses.laser import Laser
from tdgasci.setup.gas import CISDT_STAR

Choices = dict[str, Any]  # Values by dotted key, such as "basis.l_max".
LEFT_OPEN: tuple[Any, ...] = (None, [], "auto")  # A key with one of these values is ours to choose.

# The approximations of a strong field. Each is empirical, and errs less than the grid does on benchmarks/lab/.
_TOLERANCE = 1e-4
_NEGLIGIBLE = 1e-5  # At the photon energy of 800 nm, which is the next number, or above.
_PHOTON_OF_800_NM = 0.057
# Light that mixes m spreads the rescattered electrons over more waves, each of them fainter. At 1e-6 of hydrogen's
# spectrum, this factor takes the error of their angular distribution from 19 % to 2 %.
_AMONG_MANY_M = 0.1
_SAMPLES_A_PERIOD = 4  # The period is that of the harmonic cutoff. Nyquist's limit is two samples.
_RECORDS_A_PERIOD = 3  # The period is that of the fastest photoelectron.
_OUTSIDE_THE_ION = 3  # From this many inner radii on, the ion is a point charge, and the gauge may have changed.
_SCREENING_L = 10  # The centrifugal barrier keeps an electron of higher l away from the ion.

# A hole is deep if it lies so many hartree below the first, and so many photons. The first is the least gap that an
# electron of 80 eV lets the ion follow through the fade of `ci.screening_gap`. The second rules out any resonance.
_DEEP_GAP = 1.5
_PHOTONS_OF_A_DEEP_GAP = 20


def automatic_choices(config: schema.Config, lasers: Sequence[Laser]) -> Choices:
    """Return one set of choices that serves all these lasers.

    A config that gives its whole grid gets no absorber and no CI space unless it asks for them.
    """
    basis, absorber, line = config.basis or schema.Basis(), config.absorber, config.system.geometry == "line"
    absorbs = absorber.kind != "none" if absorber else bool(lasers) and not basis.is_whole
    absorber_is_open = absorbs and (
        not absorber or absorber.start is None or (absorber.kind == "cap" and absorber.strength is None)
    )
    if config.system.molecule:
        return _left_open(config, _molecules_choices(config, lasers, absorbs=absorbs))
    if basis.is_whole and not absorber_is_open and (line or basis.l_max is not None):
        return {}

    given, (config, needs) = config, _with_its_core(config, lasers, absorbs=absorbs)
    values: Choices = {"system.core_potential": True} if config.system.core_potential else {}
    space = default_space(config, needs)
    values |= radial_choices(config, needs, excited_ion=(config.ci.virtuals or space.get("ci.virtuals")) == "ionic")
    if needs.strong:
        values |= _approximations(config, needs, values)
    if not basis.is_whole:
        values |= space
        if "propagation.negligible" in values and "ci.channels" in values and _has_a_deep_hole(needs, values):
            values["ci.screening_gap"] = _DEEP_GAP
        values |= _current(config, needs)
    if not line:
        values |= angular_choices(config, needs, values)
    return _left_open(given, values)


def _molecules_choices(config: schema.Config, lasers: Sequence[Laser], *, absorbs: bool) -> Choices:
    """Return a molecule's choices. Far from it, its electron needs what an atom's d electron would."""
    molecule, basis = placed(config), config.basis or schema.Basis()
    config = config.with_values("system", charge=molecule.charge)
    occupied = [Orbital(0, 2, 0, float(energy), 2) for energy in molecule.gaussians.energies]
    needs = needs_of(config, lasers, occupied, absorbs=absorbs)
    values = molecular_rules.inner_region(config, molecule, basis.element_size or element_size(needs, basis.points))
    values |= radial_choices(with_choices(config, values), needs, excited_ion=False)
    if needs.strong:
        values |= _approximations(config, needs, values)
    near = molecular_rules.near_l(config, molecule)
    in_the_field = highest_l(config, needs, values)
    l_max = max(in_the_field, near + 1) if basis.l_max is None else basis.l_max
    return (
        values
        | molecular_rules.default_space(config, molecule, needs)
        | _current(config, needs)
        | {
            "basis.l_max": l_max,
            "basis.m_max": min(molecular_rules.highest_m(config, molecule, lasers, near, in_the_field), l_max),
            "ci.screening_l": near,
            "ci.screening_radius": _OUTSIDE_THE_ION * values["basis.inner_radius"],
            "ci.screening": molecular_rules.SCREENING,
            "ground_state.method": "davidson",  # Imaginary time takes hundreds of σ calls among the nuclei.
        }
    )


def _current(config: schema.Config, needs: Needs) -> Choices:
    """Return the key that records the current. An absorber spoils the dipole of an ionised atom, but not its
    current.
    """
    if "harmonics" in config.observables:
        return {"harmonics.from_current": True}
    is_driven = any(0 < laser.strongest.frequency < needs.binding for laser in needs.lasers)
    return {"output.current": True} if is_driven else {}


def _left_open(given: schema.Config, values: Choices) -> Choices:
    """Return those of these choices that the config leaves to us."""

    def is_open(key: str) -> bool:
        section, name = key.split(".")
        if key in ("ci.screening", "ground_state.method"):  # An atom's defaults of these are plain values.
            return name not in getattr(given, section).model_fields_set
        return getattr(getattr(given, section), name, None) in LEFT_OPEN

    return {key: value for key, value in values.items() if key == "basis.boundaries" or is_open(key)}


def with_choices(config: schema.Config, choices: Choices) -> schema.Config:
    """Return the config with these choices written into it."""
    if not config.system.on_the_grid:
        return config
    sections: dict[str, Any] = {"basis": config.basis or schema.Basis()}
    if config.absorber and config.absorber.kind == "none":
        sections["absorber"] = None
    elif "absorber.kind" in choices:
        sections["absorber"] = schema.Absorber()
    config = config.with_keys(**sections)
    for key, value in choices.items():
        section, name = key.split(".")
        config = config.with_values(section, **{name: value})
    return config


def _with_its_core(config: schema.Config, lasers: Sequence[Laser], *, absorbs: bool) -> tuple[schema.Config, Needs]:
    """Return the config with a core potential if that is its default, and what the job then needs."""
    if may_have_a_core_potential(config):
        replaced = config.with_values("system", core_potential=True)
        needs = needs_of(replaced, lasers, _rough_mean_field(replaced.system), absorbs=absorbs)
        if not keeps_its_electrons(config, max(needs.demands.energy, needs.harmonic)):
            return replaced, needs
    return config, needs_of(config, lasers, _rough_mean_field(config.system), absorbs=absorbs)


def _rough_mean_field(system: schema.System) -> HartreeFock:
    """Solve Hartree-Fock on a coarse grid, for the orbital energies from which the rules start."""
    subshells = explicit_subshells(system)
    highest = max(subshell.l for subshell in subshells)
    geometry = geometry_of(system, rough_boundaries(system), 10, WaveLimits(max(highest, 2), highest))
    return solve_hartree_fock(geometry, geometry.grid.size, subshells)


def _has_a_deep_hole(needs: Needs, chosen: Choices) -> bool:
    """Return whether the lowest active subshell lies so deep that the field only polarises the ion with it."""
    deepest = needs.occupied[sum(chosen.get("ci.frozen", ()))]
    photon = max(laser.highest_frequency for laser in needs.lasers)
    return (
        "ci.screening_radius" in chosen
        and -deepest.energy - needs.binding > _DEEP_GAP > _PHOTONS_OF_A_DEEP_GAP * photon
    )


def _approximations(config: schema.Config, needs: Needs, radial: Choices) -> Choices:
    """Return the settings that shorten a strong field's run. `radial` holds the choices of the radial grid."""
    basis, system = config.basis or schema.Basis(), config.system
    outside_the_ion = _OUTSIDE_THE_ION * radial["basis.inner_radius"]
    values: Choices = {"propagation.tolerance": _TOLERANCE}
    if config.propagation.tolerance is None:  # A tolerance that the user states bounds the whole error.
        # In a slower field the electron spreads for longer, so the part that returns is smaller, about as ω².
        slowest = min((pulse.frequency for laser in needs.lasers for pulse in laser.carriers), default=np.inf)
        share = _NEGLIGIBLE * min(slowest / _PHOTON_OF_800_NM, 1) ** 2
        if needs.requirements.far_surface and any(laser.rescatters and laser.axes != (2,) for laser in needs.lasers):
            share *= _AMONG_MANY_M
        values["propagation.negligible"] = two_digits(share)
    if not (config.output.samples or config.output.interval):
        cutoff = max(laser.highest_emission(needs.binding) for laser in needs.lasers)
        values["output.interval"] = two_digits(2 * np.pi / _SAMPLES_A_PERIOD / cutoff)
    if basis.points in SOFTENING_FACTORS:
        values["basis.softened"] = True
    has_an_ion = system.atom and not system.potential and system.nuclear_charge - system.charge > 1
    if has_an_ion and config.ci.space in (None, "SAE", "CIS", CISDT_STAR):
        values |= {"ci.screening_radius": outside_the_ion, "ci.screening_l": _SCREENING_L}
    for name, observable in config.observables.items():
        if "records_a_period" in type(observable).model_fields:
            values[f"{name}.records_a_period"] = _RECORDS_A_PERIOD
    # On a far surface the length gauge's phase exp(iA·r) takes very many partial waves. The mixed gauge removes it.
    has_room = radial.get("absorber.start", 0) >= outside_the_ion
    if needs.requirements.far_surface and has_room and basis.l_max is None and system.geometry != "line":
        values["propagation.gauge"] = "mixed"
    return values
