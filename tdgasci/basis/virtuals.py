"""Virtual orbitals that correlate better than Hartree-Fock's, which are states of the inner box.

Each function gives all inner radial functions of one l as columns: the occupied ones unchanged, then the virtual ones.
"""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from tdgasci.basis.hartree_fock import HartreeFock

_EMPTY = 1e-11  # A natural occupation below this is round-off, and says nothing about an orbital's shape.


def canonical_orbitals(mean_field: HartreeFock, l: int) -> Float[np.ndarray, "inner states"]:
    return mean_field.eigenstates(l)[1]


def _occupied_and_virtual(mean_field: HartreeFock, l: int) -> list[np.ndarray]:
    return np.split(canonical_orbitals(mean_field, l), [np.count_nonzero(mean_field.operator.l == l)], axis=1)


def _eigenvectors(matrix: np.ndarray, within: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, rotation = np.linalg.eigh(within.T @ matrix @ within)
    return values, within @ rotation


def pseudo_orbitals(mean_field: HartreeFock, l: int) -> Float[np.ndarray, "inner states"]:
    """The states of the nucleus screened by all but the two outermost electrons."""
    operator = mean_field.operator
    electrons = operator.electrons
    staying = np.diff(np.minimum(np.cumsum(electrons), max(electrons.sum() - 2, 0)), prepend=0)
    screening = operator.direct(mean_field.functions, staying)[: operator.inner]
    occupied, virtual = _occupied_and_virtual(mean_field, l)
    ion = operator.geometry.one_electron(l, operator.inner) + np.diag(screening)
    return np.hstack([occupied, _eigenvectors(ion, virtual)[1]])


def natural_orbitals(
    mean_field: HartreeFock, densities: Mapping[int, Float[np.ndarray, "inner inner"]], l: int
) -> Float[np.ndarray, "inner states"]:
    """The eigenvectors of a correlated radial density matrix, fullest first. Empty ones follow by energy."""
    if l not in densities:
        return canonical_orbitals(mean_field, l)
    occupied, virtual = _occupied_and_virtual(mean_field, l)
    negated, natural = _eigenvectors(-densities[l], virtual)
    used = -negated > _EMPTY
    empty = _eigenvectors(mean_field.fock(l, mean_field.operator.inner), natural[:, ~used])[1]
    return np.hstack([occupied, natural[:, used], empty])
