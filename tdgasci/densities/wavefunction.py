"""A CI vector on the host, and the densities and expectation values that users ask of it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Inexact
from numpy.typing import ArrayLike
from scipy import sparse

from tdgasci.densities.amplitudes import Rows, Selection, paired_rows
from tdgasci.densities.named_orbitals import NamedOrbitals, Orbitals, PermutedOrbitals, named_orbitals
from tdgasci.errors import ConfigError
from tdgasci.runtime.memory import require_bytes
from tdgasci.setup.layout import Layout

_EMPTY = 1e-16  # Orbitals that hold fewer electrons than this together are left out of the natural occupations.


class Wavefunction:
    """A state of a run. Its matrices are summed over spin, and are not renormalised for what was absorbed.

    Orbitals count from 0: a molecule's as given, an atom's inner ones in order and then its outer grid functions.
    `orbitals` chooses some, by number or by label. Another state of the same run as `bra` gives ⟨bra|…|self⟩.
    """

    def __init__(self, layout: Layout, vector: Mapping[int, ArrayLike], energy: float | None = None) -> None:
        self.energy = energy
        self._layout = layout
        self._packed = {n: np.asarray(x) for n, x in vector.items()}

    @cached_property
    def _named(self) -> NamedOrbitals:
        return named_orbitals(self._layout.basis)

    @property
    def labels(self) -> list[str]:
        """The label of each orbital: like "2p0" inside a spherical atom, like "p0@12.5" on its outer grid, and
        otherwise its number.
        """
        return self._named.labels

    @property
    def norm(self) -> float:
        """The squared norm ⟨ψ|ψ⟩, which is below 1 if electrons were absorbed."""
        return float(sum(np.vdot(x, x) for x in self._packed.values()))

    @property
    def spin_squared(self) -> float:
        """The mean square of the total spin, ⟨S²⟩ / ⟨ψ|ψ⟩."""
        spin = (self._layout.determinants.alpha - self._layout.determinants.beta) / 2
        raised = 0.0
        for n, ci_rows in self._layout.tiers.items():
            stored = ci_rows.unpack(self._packed[n])
            raised += np.linalg.norm(self._layout.raising(n) @ stored.reshape(len(stored), -1)) ** 2
        return float(raised / self.norm + spin * (spin + 1))

    def density_matrix(
        self, orbitals: Orbitals = None, *, bra: "Wavefunction | None" = None
    ) -> Inexact[np.ndarray, "n n"]:
        """Return γ[p, q] = ⟨a†_p a_q⟩, with which a one-electron operator has the mean Σ h[p, q] γ[p, q]."""
        return self._named_density(1, orbitals, bra)

    def two_body_density_matrix(
        self, orbitals: Orbitals = None, *, bra: "Wavefunction | None" = None
    ) -> Inexact[np.ndarray, "n n n n"]:
        """Return Γ[p, q, r, s] = ⟨a†_p a†_r a_s a_q⟩, with which the repulsion has the mean ½ Σ
        (pq|rs) Γ[p, q, r, s].
        """
        return self._named_density(2, orbitals, bra).swapaxes(1, 2)

    def expectation(
        self,
        one_electron: Any = None,
        two_electron: ArrayLike | None = None,
        *,
        orbitals: Orbitals = None,
        bra: "Wavefunction | None" = None,
    ) -> complex:
        """Return the mean of Σ h[p, q] a†_p a_q + ½ Σ g[p, q, r, s] a†_p a†_r a_s a_q, where h and g are the two
        arguments.

        The result is a float if it is real by construction. h may be a SciPy sparse matrix. It needs no density matrix,
        so it can span a basis of any size.
        """
        (chosen, overlaps), total = self._named.in_the_basis(orbitals), np.zeros(())
        for name, array, rank in (("one_electron", one_electron, 2), ("two_electron", two_electron, 4)):
            if array is not None and np.shape(array) != (shape := overlaps.shape[:1] * rank):
                raise ConfigError(name, f"has the shape {np.shape(array)}. Give {shape}, or choose orbitals.")
        if one_electron is not None:
            h = sparse.csr_array(overlaps.conj().T @ sparse.csr_array(one_electron) @ overlaps)
            total = total + self._one_electron([h], chosen, bra)[0]
        if two_electron is not None:
            total = total + np.sum(np.asarray(two_electron) * self.two_body_density_matrix(orbitals, bra=bra)) / 2
        return total.item()

    def dipole(self, *, bra: "Wavefunction | None" = None) -> Inexact[np.ndarray, " 3"]:
        """Return the dipole ⟨-Σr⟩ along x, y and z, in atomic units. The nuclei of a molecule are not counted."""
        matrices = self._layout.basis.position_matrices()
        return np.real_if_close(0 - self._one_electron(matrices, self._every_orbital, bra), tol=1e4)

    def natural_occupations(self) -> Float[np.ndarray, " n"]:
        """Return the eigenvalues of the density matrix γ, largest first.

        An atom's are found for each m apart, if M is conserved.
        """
        basis = self._layout.basis
        groups = self._populated_orbitals() if basis.lm_count else [self._every_orbital]
        values = np.concatenate([np.linalg.eigvalsh(self._density(1, group, None)) for group in groups])
        return np.sort(np.pad(values, (0, basis.size - len(values))))[::-1]

    @property
    def radial_grid(self) -> tuple[Float[np.ndarray, " radial"], Float[np.ndarray, " radial"]]:
        """The grid's points r and their quadrature weights, in bohr. On the line, r is |z|."""
        grid = self._layout.geometry.grid
        return grid.r.copy(), grid.weights.copy()

    def radial_functions(self, orbitals: Orbitals) -> Float[np.ndarray, "n radial"]:
        """Return r times the radial part of each orbital, at the points of `radial_grid`."""
        basis, (chosen, overlaps) = self._layout.atom, self._named.in_the_basis(orbitals)
        # The basis orbitals that make up a named one differ only in m, so the first has its radial function.
        first_parts = chosen[overlaps.indices[overlaps.indptr[:-1]]]
        functions = basis.all_orbitals.functions[first_parts]
        return functions.toarray() / np.sqrt(basis.geometry.grid.weights)

    def radial_density(self) -> Float[np.ndarray, " radial"]:
        """Return the electrons per bohr at the points of `radial_grid`, summed over angles."""
        basis = self._layout.atom
        populations = self._grid_populations()
        lm, functions = basis.all_orbitals
        for wave in np.flatnonzero(np.isin(basis.geometry.l, basis.function_l)):
            inner = np.flatnonzero(lm[: len(basis.inner_orbitals)] == wave)
            u = functions[inner][:, : basis.inner].toarray()
            populations[wave, : basis.inner] = np.sum(u * (self._density(1, inner, None).real @ u), axis=0)
        return populations.sum(axis=0) / basis.geometry.grid.weights

    def _populated_orbitals(self) -> list[np.ndarray]:
        """Return the orbitals of an atom that hold any electrons, in groups that γ does not connect."""
        basis = self._layout.atom
        lm, populations = basis.all_orbitals.lm, self._grid_populations()
        inner = populations[:, : basis.inner].sum(axis=1)[lm[: len(basis.inner_orbitals)]]
        most = np.concatenate([inner, populations[:, basis.inner :].T.ravel()])
        most[basis.position] = 2
        order = np.argsort(most)
        used = np.sort(order[np.cumsum(most[order]) >= _EMPTY])
        if self._layout.symmetries.total_m is None:
            return [used]
        m = basis.geometry.m[lm[used]]
        return [used[m == value] for value in np.unique(m)]

    def _grid_populations(self) -> Float[np.ndarray, "lms radial"]:
        """Return the grid electrons in each partial wave at each point, averaged over ±m if a CI
        row stands for both.
        """
        layout = self._layout
        populations = np.zeros((layout.basis.lm_count, layout.basis.radial_points))
        for n, x in self._packed.items():
            lms = layout.lms(n)[layout.tiers[n].packing.ci_row]
            for axis in range(n):
                along = np.einsum(x, range(n + 2), x, range(n + 2), [0, 2 + axis])
                np.add.at(populations[:, : x.shape[-1]], lms[:, axis], along)
        geometry = layout.geometry
        mirrored = populations[geometry.lm(geometry.l, -geometry.m)] if layout.symmetries.mirror else populations
        return (populations + mirrored) / 2

    @property
    def _every_orbital(self) -> np.ndarray:
        return np.arange(self._layout.basis.labelled)

    def _named_density(self, rank: int, orbitals: Orbitals, bra: "Wavefunction | None") -> np.ndarray:
        """Return `_density` among the orbitals that a user names."""
        chosen, overlaps = self._named.in_the_basis(orbitals)
        if not isinstance(self._named, PermutedOrbitals):  # The user names the orbitals of the basis itself.
            return self._density(rank, chosen, bra)
        require_bytes(48 * max(overlaps.shape) ** (2 * rank), "orbitals", "Choose fewer, a block at a time.")
        density = self._density(rank, chosen, bra)
        for matrix in [overlaps.conj()] * rank + [overlaps] * rank:  # Each turn takes the first index to the end.
            density = (matrix @ density.reshape(len(density), -1)).T.reshape(*density.shape[1:], -1)
        return np.real_if_close(density, tol=1e4)

    def _arrays(self) -> dict[int, np.ndarray]:
        joined = {n: x if x.shape[1] == 1 else x[:, :1] + 1j * x[:, 1:] for n, x in self._packed.items()}
        return {n: self._layout.tiers[n].unpack(x) for n, x in joined.items()}

    def _rows(
        self,
        spins: Sequence[tuple[int, ...]],
        chosen: np.ndarray,
        bra: "Wavefunction | None",
        wanted: Callable[[np.ndarray, np.ndarray], bool] | None = None,
    ) -> Iterator[tuple[tuple[int, ...], Rows, Rows]]:
        """Yield the amplitudes of the bra and of this state, after electrons of each tuple of `spins` are removed."""
        if bra is not None and (not isinstance(bra, Wavefunction) or bra._layout.basis is not self._layout.basis):
            raise ConfigError("bra", "is not a state of the same run. Ask for both states in one run, with [states].")
        selection, arrays = Selection(self._layout, chosen), self._arrays()
        for removed in spins:
            ket = selection.removed(self._layout, arrays, removed)
            other = ket if bra is None else selection.removed(bra._layout, bra._arrays(), removed)
            for left, right in paired_rows(other, ket, wanted):
                yield removed, left, right

    def _density(self, rank: int, chosen: np.ndarray, bra: "Wavefunction | None") -> np.ndarray:
        """Return the density matrix of `rank` electrons, indexed by the bra's removed electrons and
        then by the ket's.
        """
        is_complex = any(x.shape[1] == 2 for state in (self, bra) for x in getattr(state, "_packed", {}).values())
        shape = (len(chosen),) * (2 * rank)
        require_bytes(
            (32 if is_complex else 16) * len(chosen) ** (2 * rank), "orbitals", "Choose fewer, a block at a time."
        )
        density = np.zeros(shape, complex if is_complex else float)
        for spins, left, right in self._rows([(0,), (1,)] if rank == 1 else [(0, 0), (0, 1), (1, 1)], chosen, bra):
            overlap = left.matrix.conj() @ right.matrix.T
            overlap = overlap.toarray() if sparse.issparse(overlap) else overlap
            for order in (1, -1)[: len(set(spins))]:  # βα is αβ with the electrons swapped.
                density[*left.places.T[::order, :, None], *right.places.T[::order]] += overlap
        return density

    def _one_electron(
        self, matrices: list[sparse.csr_array], chosen: np.ndarray, bra: "Wavefunction | None"
    ) -> np.ndarray:
        pattern = sum(map(abs, matrices[1:]), abs(matrices[0]))

        def couples(left: np.ndarray, right: np.ndarray) -> bool:
            return bool(pattern[left[:, 0]][:, right[:, 0]].nnz)

        totals = np.zeros(len(matrices))
        for _, left, right in self._rows([(0,), (1,)], chosen, bra, couples):
            blocks = [matrix[left.places[:, 0]][:, right.places[:, 0]] for matrix in matrices]
            totals = totals + [(left.matrix.conj() * (block @ right.matrix)).sum() for block in blocks]
        return totals
