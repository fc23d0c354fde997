"""Shifting the ion's levels until they lie at given energies above the ground state, which itself follows a little."""

from dataclasses import replace

import numpy as np

from tdgasci.errors import ConfigError
from tdgasci.stationary.ions import ion_energies
from tdgasci.stationary.sector import Sector
from tdgasci.systems.system import System

_TOLERANCE = 1e-5  # The residual of the ground state. The error of its energy is about the square of this.
_SETTLED = 1e-9  # The shifts are final when the ground state's energy moves by less than so many hartree.
_ITERATIONS = 12


def with_thresholds(system: System, cutoff_block: np.ndarray | None) -> tuple[System, np.ndarray]:
    """Return the system with the shifts that give it the wanted thresholds, and the thresholds that it had without
    them.
    """
    wanted, energies = system.wanted_thresholds(), ion_energies(system, cutoff_block)
    first = Sector(system, system.layout(), cutoff_block)
    ground = first.lowest("davidson", _TOLERANCE)
    computed, zero, misses = energies - ground.energy, ground.energy, []
    if np.isnan(wanted).all():
        raise ConfigError("ion.thresholds", 'none is known for these channels. Give your own, or use "computed".')
    for _ in range(_ITERATIONS):
        shifts = wanted + zero - energies
        shifted = replace(system, shifts=tuple(np.nan_to_num(shifts, nan=shifts[~np.isnan(shifts)][0]).tolist()))
        sector = Sector(shifted, system.layout(), cutoff_block, preconditioner=first.preconditioner)
        ground = sector.lowest("davidson", _TOLERANCE, guess=ground.vector)
        misses.append((zero, miss := ground.energy - zero))
        if abs(miss) < _SETTLED:
            return shifted, computed
        # The first step repeats the iteration, and the later ones are the secant method's.
        zero += miss if len(misses) == 1 else miss * (zero - misses[-2][0]) / (misses[-2][1] - miss)
    raise ConfigError(
        "ion.thresholds", "no shift gives these, as the ground state follows it. Bring them nearer the computed ones."
    )
