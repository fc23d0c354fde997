"""Integrals as plain arrays, over orbitals few enough for that."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from tdgasci.basis.geometry import Geometry
from tdgasci.basis.molecule import Molecule
from tdgasci.basis.orbitals import AllOrbitals, AtomicBasis
from tdgasci.setup.operator import AtomicOperator, field_free_hamiltonian


class ExplicitIntegrals(NamedTuple):
    """The operator constant + Σ one_pq a†_p a_q + ½ Σ two_pqrs a†_p a†_r a_s a_q.

    Listed orbital p has the index position[p].
    """

    constant: float
    one: Float[np.ndarray, "n n"]
    two: Float[np.ndarray, "n n n n"] | None
    position: Int[np.ndarray, " listed"]


def one_electron_matrix(geometry: Geometry, orbitals: AllOrbitals, operator: AtomicOperator) -> sparse.csr_array:
    """Return ⟨p|o|q⟩ of an operator's one-electron part, over these orbitals."""
    # Only the partial waves that the orbitals have are written out.
    used, size = np.isin(np.arange(geometry.lm_count), orbitals.lm), geometry.grid.size
    only_used = sparse.diags_array(1.0 * used)
    angular = sparse.coo_array(only_used @ geometry.direction(operator.axis) @ only_used)
    local = angular.data[:, None] * operator.local[operator.row(geometry.l[angular.row], geometry.l[angular.col])]
    places = tuple((lm[:, None] * size + np.arange(size)).ravel() for lm in (angular.row, angular.col))
    raw = sparse.csr_array((local.ravel(), places), (geometry.lm_count * size,) * 2)
    if operator.band is not None:
        raw = raw + sparse.kron(angular, operator.band, format="csr")
    if operator.block is not None:
        blocks = operator.block[geometry.l[used]]
        points = size * np.flatnonzero(used)[:, None] + np.arange(blocks.shape[-1])
        rows, columns = np.broadcast_arrays(points[:, :, None], points[:, None, :])
        raw = raw + sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), raw.shape)
    return orbitals.between(raw)


def repulsion_factors(
    geometry: Geometry, orbitals: AllOrbitals, p: np.ndarray, q: np.ndarray
) -> tuple[sparse.csr_array, Float[np.ndarray, "pairs terms"]]:
    """Return the multipole densities of the pairs of orbitals (p, q), and their potentials.

    Then (p_i q_i|q_j p_j) = densities[i] · potentials[j], if m changes by as much in both pairs.
    """
    size = orbitals.functions.shape[1]
    products = orbitals.functions[p] * orbitals.functions[q]
    densities, potentials = [], []
    for multipole in range(geometry.max_multipole + 1):
        angular = geometry.gaunt(np.full_like(p, multipole), orbitals.lm[p], orbitals.lm[q])
        if angular.any():
            densities.append(sparse.diags_array(angular) @ products)
            potentials.append(densities[-1] @ geometry.repulsion(multipole, size)[:, :size])
    return sparse.hstack(densities, format="csr"), np.hstack(potentials)


def two_electron_array(geometry: Geometry, orbitals: AllOrbitals) -> Float[np.ndarray, "n n n n"]:
    """Return (pq|rs) over these orbitals, in chemists' order."""
    n = len(orbitals.lm)
    p, q = np.divmod(np.arange(n**2), n)
    densities, potentials = repulsion_factors(geometry, orbitals, p, q)
    change = geometry.m[orbitals.lm[p]] - geometry.m[orbitals.lm[q]]
    integrals = densities.toarray() @ potentials[q * n + p].T
    integrals *= change[:, None] == -change
    return integrals.reshape((n,) * 4)


def listed_integrals(basis: AtomicBasis, operator: AtomicOperator) -> ExplicitIntegrals:
    """Return an operator's integrals over an atom's listed orbitals."""
    functions = sparse.csr_array(basis.functions[basis.radial])
    inner = AllOrbitals(basis.lm, functions.copy())
    functions.resize(len(basis.listed), basis.radial_points)
    one = one_electron_matrix(basis.geometry, AllOrbitals(basis.lm, functions), operator).toarray()
    two = two_electron_array(basis.geometry, inner) if operator.repulsion else None
    return ExplicitIntegrals(0.0, one, two, np.arange(len(one)))


def as_molecule(basis: AtomicBasis, electrons: int, multiplicity: int) -> Molecule:
    """Return the atom's integrals over all its orbitals, made real: cos mφ takes the place of m > 0, and sin |m|φ that
    of m < 0.
    """
    geometry, orbitals = basis.geometry, basis.all_orbitals
    one = one_electron_matrix(geometry, orbitals, field_free_hamiltonian(geometry)).toarray()
    two = two_electron_array(geometry, orbitals)
    dipole = np.array([matrix.toarray() for matrix in basis.position_matrices()])
    if geometry.m_max:
        l, m = geometry.l[orbitals.lm], geometry.m[orbitals.lm]
        same_function = (orbitals.functions @ orbitals.functions.T).toarray() > 0.5
        partners = same_function & (l[:, None] == l) & (abs(m[:, None]) == abs(m))
        # rotation[complex, real]
        phase = np.where(m > 0, (-1.0) ** m, 1)[:, None] * np.where(m < 0, -1j * np.sign(m)[:, None], 1)
        rotation = partners * phase / np.where(m, np.sqrt(2), 1)
        one, dipole = (rotation.conj().T @ matrix @ rotation for matrix in (one, dipole))
        for side in (rotation.conj(), rotation) * 2:
            two = np.tensordot(two, side, (0, 0))
    return Molecule(
        one_electron=one.real, two_electron=two.real, dipole=dipole.real, electrons=electrons, multiplicity=multiplicity
    )
