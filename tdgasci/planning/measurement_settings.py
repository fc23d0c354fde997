"""The defaults and limits of what a propagation measures, settled before any long work."""

import math
from typing import Any

import numpy as np

from tdgasci.basis.orbitals import AtomicBasis
from tdgasci.config.observables import EnergyRange
from tdgasci.config.schema import Config
from tdgasci.errors import ConfigError
from tdgasci.planning.systems import System
from tdgasci.pulses.laser import Laser
from tdgasci.setup.caab import CaabTypes, grid_electrons
from tdgasci.units import HARTREE_EV

SECTIONS = ("harmonics", "ionization", "photoelectrons", "electron_pairs", "absorption")
_IONIZATION_RADIUS = 20.0
_LINEWIDTH = 0.1 / HARTREE_EV


def with_measurements(system: System, types: CaabTypes, laser: Laser | None) -> Config:
    config, basis, gas, _ = system
    if not laser:
        return config
    if config.harmonics:
        config = _harmonics(config, laser, atom=isinstance(basis, AtomicBasis))
    if config.absorption:
        config = _absorption(config, laser, basis.koopmans_potential)
    leaving = [name for name in ("ionization", "photoelectrons", "electron_pairs") if getattr(config, name)]
    if not leaving:
        return config
    outer = [cell.outer for cell in gas.cells]
    if not isinstance(basis, AtomicBasis) or not types[:, :, outer].any():
        raise ConfigError(leaving[0], "needs a space in which an electron can reach the outer grid. Remove it.")
    most = int(grid_electrons(gas.cells, types).max())
    config = config.with_values("ion", states=config.ion.states or (20 if most == 1 else 5))
    if config.ionization:
        surfaces = _surfaces(config, basis, "ionization")
        default = surfaces[min(int(np.searchsorted(surfaces, _IONIZATION_RADIUS)), len(surfaces) - 1)]
        config = config.with_values("ionization", radius=config.ionization.radius or float(default))
    if config.photoelectrons:
        config = _photoelectrons(config, basis, laser)
    if config.electron_pairs:
        frozen = [(orbital.l, orbital.index_in_l) for orbital in gas.frozen]
        whole = all(frozen.count(subshell) == len(basis.geometry.m_values(subshell[0])) for subshell in frozen)
        if gas.alpha + gas.beta - 2 * len(frozen) != 2 or most < 2 or not whole:
            raise ConfigError(
                "electron_pairs", "needs two electrons outside frozen subshells, both free. Use FCI, and set ci.frozen."
            )
        config = _with_range(
            config, "electron_pairs", 0.0, laser.highest_frequency + 10 * laser.ponderomotive_energy or 2
        )
        config = config.with_values("electron_pairs", points=_section(config, "electron_pairs").points or 150)
    return config


def _section(config: Config, name: str) -> Any:
    return getattr(config, name)


def _with_range(config: Config, name: str, low: float, high: float) -> Config:
    section: EnergyRange = _section(config, name)
    low, high = low if section.min_energy is None else section.min_energy, section.max_energy or high
    if low >= high:
        raise ConfigError(f"{name}.max_energy", f"is {high:.4g} hartree. Set it above min_energy, {low:.4g}.")
    return config.with_values(name, min_energy=low, max_energy=high)


def _harmonics(config: Config, laser: Laser, *, atom: bool) -> Config:
    section = _section(config, "harmonics")
    if not laser.strongest.frequency:
        raise ConfigError("harmonics", "needs a pulse with a carrier. Remove it.")
    if not atom and section.form != "length":
        raise ConfigError("harmonics.form", 'a molecule has only dipole integrals. Use "length".')
    return config.with_values("harmonics", gabor_width=section.gabor_width or 1 / (3 * laser.strongest.frequency))


def _absorption(config: Config, laser: Laser, binding: float) -> Config:
    section = _section(config, "absorption")
    number = len(laser.pulses) - 1 if section.probe is None else section.probe
    if number >= len(laser.pulses) or not (laser.pulses[number].impulse.any() or laser.pulses[number].fwhm):
        raise ConfigError("absorption.probe", "must be the number, from 0, of a kick or of a pulse with a carrier.")
    if config.propagation.initial_state is not None:
        raise ConfigError("absorption", "is that of the ground state. Remove it, or propagation.initial_state.")
    absorbs = config.absorber is not None and config.absorber.strength != 0
    if section.linewidth == 0 and not absorbs:
        raise ConfigError("absorption.linewidth", "must be above 0 without an [absorber]. Raise it, or add one.")
    probe, low, high = laser.pulses[number], 0.0, max(3 * binding, 1.0)
    if probe.fwhm:
        if not probe.peak_field:
            raise ConfigError("absorption.probe", "has no field. Raise its intensity.")
        half = probe.highest_frequency - probe.frequency + 3.5 / probe.fwhm
        low, high = max(probe.frequency - half, 0.0), probe.frequency + half
    default = 0.0 if absorbs and len(laser.pulses) == 1 else _LINEWIDTH
    linewidth = default if section.linewidth is None else section.linewidth
    config = config.with_values("absorption", probe=number, linewidth=linewidth, points=section.points or 1000)
    return _with_range(config, "absorption", low, high)


def _surfaces(config: Config, basis: AtomicBasis, name: str) -> np.ndarray:
    """The element boundaries through which a flux can be taken. Refuses any other radius in that section."""
    grid, radius = basis.geometry.grid, _section(config, name).radius
    last = (config.absorber.start or 0) * (1 + 1e-9) if config.absorber else math.inf
    surfaces = np.array([r for r in grid.boundaries[:-1] if grid.count_below(r) > basis.inner and r <= last])
    if not len(surfaces):
        raise ConfigError(
            name, "needs a whole element between the inner region and the absorber. Raise absorber.start and the box."
        )
    if radius and not np.isclose(surfaces, radius, rtol=1e-9, atol=0).any():
        raise ConfigError(
            f"{name}.radius",
            "must be an element boundary beyond the inner region, and not in the absorber. "
            f"Use {surfaces[np.abs(surfaces - radius).argmin()]:.12g}.",
        )
    return surfaces


def _photoelectrons(config: Config, basis: AtomicBasis, laser: Laser) -> Config:
    if not config.absorber or config.absorber.strength == 0:
        raise ConfigError(
            "photoelectrons", 'counts the electrons that leave the box. Add an [absorber], such as kind = "ecs".'
        )
    surface = float(_surfaces(config, basis, "photoelectrons")[-1])
    photon = laser.highest_frequency
    high = 12 * laser.ponderomotive_energy + max(3 * photon - basis.koopmans_potential, 2 * photon) or 2.0
    config = _with_range(config, "photoelectrons", 0.0, high)
    section = _section(config, "photoelectrons")
    # Equal steps in k are twice as wide in energy at the top. There, four of them span the pulses' 2π / duration.
    resolving = math.ceil(4 * (section.max_energy - section.min_energy) * laser.corners[-1] / np.pi)
    points = section.points or min(max(resolving, 300), 2000)
    return config.with_values("photoelectrons", radius=section.radius or surface, points=points)


def recording_interval(config: Config, emission: float) -> float:
    """The longest spacing at which the time integrals of the chosen measurements are accurate."""
    rates = [0.0]
    if config.ionization:
        rates.append(4 * emission)
    for name, per_half_period in (("photoelectrons", 4), ("absorption", 12)):
        if section := _section(config, name):
            rates.append(per_half_period * max(emission, section.max_energy))
    return np.pi / max(rates) if max(rates) else math.inf
