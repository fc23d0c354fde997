"""The static polarisability of closed subshells, by coupled Hartree-Fock theory.

A field along z changes each occupied orbital i by a sum over the virtual orbitals a. With d_ai = ⟨a|z|i⟩,

    α = 4 dᵀ M⁻¹ d,   M_ai,bj = (ε_a - ε_i) δ_ab δ_ij + 4 (ai|jb) - (ab|ji) - (aj|bi).

The orbitals of a subshell change by the same radial function, in the partial waves l ± 1, times ⟨l ± 1, m|cos θ|l, m⟩.
So M needs only one block for each subshell and each of those two waves.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from tdgasci.basis.hartree_fock import HartreeFock


class _Excitation(NamedTuple):
    """The excitations of one occupied subshell into the virtual orbitals of one l.

    `u` is the subshell's radial function, `virtual` has those of the virtual orbitals, and `gaps` are ε_a - ε_i. For
    each m, the electron goes from the partial wave `start` to `end`, and `angular` is ⟨end|cos θ|start⟩.
    """

    u: Float[np.ndarray, " inner"]
    virtual: Float[np.ndarray, "inner virtual"]
    gaps: Float[np.ndarray, " virtual"]
    start: Int[np.ndarray, " m"]
    end: Int[np.ndarray, " m"]
    angular: Float[np.ndarray, " m"]


def _excitations(mean_field: HartreeFock) -> Iterator[_Excitation]:
    fock, geometry = mean_field.operator, mean_field.operator.geometry
    for l, u, energy in zip(fock.l.tolist(), mean_field.functions, mean_field.orbital_energies, strict=True):
        for final in {abs(l - 1), l + 1}:
            (energies, functions), occupied = mean_field.eigenstates(final), np.count_nonzero(fock.l == final)
            m = np.arange(-min(l, final), min(l, final) + 1)
            start, end = geometry.lm(l, m), geometry.lm(final, m)
            angular = geometry.gaunt(np.ones_like(m), end, start)
            yield _Excitation(u, functions[:, occupied:], energies[occupied:] - energy, start, end, angular)


def static_polarizability(mean_field: HartreeFock) -> float:
    """Return α in atomic units. The geometry must hold one l more than the occupied subshells have."""
    geometry, inner = mean_field.operator.geometry, mean_field.operator.inner
    kernels = np.array([geometry.coulomb(rank, inner)[:, :inner] for rank in range(geometry.max_multipole + 1)])
    ranks, lms = np.arange(len(kernels)), np.arange(geometry.lm_count)
    gaunt = geometry.gaunt(*(x.ravel() for x in np.meshgrid(ranks, lms, lms, indexing="ij")))
    gaunt = gaunt.reshape(len(ranks), len(lms), len(lms))

    def block(x: _Excitation, y: _Excitation) -> np.ndarray:
        def kernel(*waves: np.ndarray) -> np.ndarray:
            """Return Σ_L V_L times c_L(p, q) c_L(s, r) of these four partial waves, summed over both m."""
            both = gaunt[:, waves[0][:, None], waves[1]] * gaunt[:, waves[2][:, None], waves[3]]
            return np.tensordot(both @ y.angular @ x.angular, kernels, 1)

        matrix = 4 * (x.angular @ x.angular) * (y.angular @ y.angular) * np.outer(x.u, y.u) * kernels[1]
        matrix -= np.diag(kernel(x.end, y.end, x.start, y.start) @ (x.u * y.u))
        matrix -= np.outer(y.u, x.u) * kernel(x.end, y.start, x.start, y.end)
        return x.virtual.T @ matrix @ y.virtual

    excitations = list(_excitations(mean_field))
    matrix = np.block([[block(x, y) for y in excitations] for x in excitations])
    matrix += np.diag(np.concatenate([(x.angular @ x.angular) * x.gaps for x in excitations]))
    dipole = np.concatenate(
        [(x.angular @ x.angular) * (geometry.grid.r[:inner] * x.u) @ x.virtual for x in excitations]
    )
    return float(4 * dipole @ np.linalg.solve(matrix, dipole))
