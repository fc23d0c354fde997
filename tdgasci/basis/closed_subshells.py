"""The mean field of full subshells, such as a frozen core, as another electron feels it.

    V = Σ_c (2 J_c - K_c),   ⟨x|J_c|y⟩ = (xy|cc),   ⟨x|K_c|y⟩ = (xc|cy),

where c runs over the spatial orbitals of those subshells. A full subshell is spherical. So J is one local potential,
and K is one matrix for each l, on the inner points.
"""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float
from scipy import linalg

from tdgasci.basis.elements import Subshell
from tdgasci.basis.hartree_fock import HartreeFock
from tdgasci.basis.orbitals import Orbital


class ClosedSubshells:
    """The Hartree-Fock subshells to which these orbitals belong, each taken as full. `chosen` marks them."""

    def __init__(self, mean_field: HartreeFock, orbitals: Iterable[Orbital | Subshell]) -> None:
        self._fock, self._functions = mean_field.operator, mean_field.functions
        named = {(orbital.l, orbital.index_in_l) for orbital in orbitals}
        self.chosen = np.array([(subshell.l, subshell.index_in_l) in named for subshell in self._fock.subshells])
        self._electrons_of_one_spin = np.where(self.chosen, self._fock.size, 0)

    def direct(self) -> Float[np.ndarray, " radial"]:
        """Return the direct potential 2J at every grid point, in hartree."""
        return self._fock.direct(self._functions, 2 * self._electrons_of_one_spin)

    def exchange(self, l: int) -> Float[np.ndarray, "inner inner"]:
        """Return the exchange operator K for an electron of angular momentum l."""
        return self._fock.exchange(self._functions, self._electrons_of_one_spin, l)

    def polarization(self) -> Float[np.ndarray, " radial"]:
        """Return the potential of these subshells' polarisation at every grid point, which is 0 if they have none."""
        geometry = self._fock.geometry
        return (
            geometry.polarization.potential(geometry.grid.r) if geometry.polarization else np.zeros(geometry.grid.size)
        )

    def levels(self, l: int) -> tuple[Float[np.ndarray, " levels"], Float[np.ndarray, "inner levels"]]:
        """Return the energies and radial functions of one electron outside these subshells, in the inner region."""
        inner, taken = self._fock.inner, self._functions[self.chosen & (self._fock.l == l)]
        potential = (self.direct() + self.polarization())[:inner]
        matrix = self._fock.geometry.one_electron(l, inner) + np.diag(potential) - self.exchange(l)
        outside = linalg.null_space(taken) if len(taken) else np.eye(inner)
        energies, vectors = np.linalg.eigh(outside.T @ matrix @ outside)
        return energies, outside @ vectors

    def with_exchange(self, blocks: np.ndarray | None, highest_l: int | None) -> Float[np.ndarray, "l size size"]:
        """Return blocks[l] - K_l on the first radial points, for every l. Above any `highest_l`, K is left out."""
        l_max, inner = self._fock.geometry.l_max, self._fock.inner
        if blocks is None:
            blocks = np.zeros((l_max + 1, 0, 0))
        extra = max(inner - blocks.shape[-1], 0)
        blocks = np.pad(blocks, ((0, 0), (0, extra), (0, extra)))
        for l in range(min(l_max, highest_l or l_max) + 1):
            blocks[l, :inner, :inner] -= self.exchange(l)
        return blocks
