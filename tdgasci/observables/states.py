"""The datasets that describe single states: spins, transitions from the ground state, and densities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tdgasci.basis.orbitals import AtomicBasis, ListedOrbitals
from tdgasci.densities.wavefunction import Wavefunction
from tdgasci.setup.channels import Layout


def state_arrays(
    basis: ListedOrbitals, ground: Wavefunction, states: Sequence[Wavefunction], layouts: Sequence[Layout]
) -> dict[str, np.ndarray]:
    """An atom's oscillator strength is 2ΔE |⟨k|Σr|0⟩|², which from an S state is that of the whole line.

    A molecule's is a third of that, the mean over its orientations.
    """
    atom = isinstance(basis, AtomicBasis)
    energies = np.array([state.energy for state in states])
    arrays = {"states/energy": energies, "states/spin_squared": np.array([state.spin_squared for state in states])}
    if atom:
        arrays["states/parity"] = np.array([-1 if layout.symmetries.irrep else 1 for layout in layouts])
    if basis.has_dipole:
        dipoles = np.array([ground.dipole(bra=state) for state in states])
        strengths = (2 if atom else 2 / 3) * (energies - ground.energy) * np.sum(np.abs(dipoles) ** 2, axis=1)
        arrays |= {"states/transition_dipole": dipoles, "states/oscillator_strength": strengths}
    return arrays


def state_rows(arrays: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """The numbers of each state, for the summary."""
    names = [name for name, array in arrays.items() if name.startswith("states/") and array.ndim == 1]
    keys = [name.removeprefix("states/") for name in names]
    return [dict(zip(keys, row, strict=True)) for row in zip(*(arrays[name].tolist() for name in names), strict=True)]


def density_arrays(basis: ListedOrbitals, ground: Wavefunction, final: Wavefunction | None) -> dict[str, np.ndarray]:
    arrays = {"densities/natural_occupations": ground.natural_occupations()}
    if isinstance(basis, AtomicBasis):
        arrays |= dict(zip(("densities/r", "densities/weights"), ground.radial_grid, strict=True))
        arrays["densities/radial"] = ground.radial_density()
        if final:
            arrays["densities/final_radial"] = final.radial_density()
    return arrays
