"""Virtual orbitals that correlate better than Hartree-Fock's, which are states of the inner box.

Each function gives all inner radial functions of one l as columns: the occupied ones unchanged, then the virtual ones.
"""

from collections.abc import Collection, Mapping
from itertools import product

import numpy as np
from jaxtyping import Float

from tdgasci.basis.closed_subshells import ClosedSubshells
from tdgasci.basis.hartree_fock import HartreeFock

_LEAST_GAP = 0.1  # A floor, in hartree, under the energy denominators of perturbation theory.
# A level of the ion counts if it has this share of the lowest level's binding energy. He⁺ n = 3 has a ninth of it.
# That its 3d level counts was chosen with helium's 2s2p resonance in view.
_BOUND_SHARE = 0.1
_AFTER_THE_LEVELS = 0.01  # The pair functions get this weight, which leaves the ion's levels nearly exact.
_EMPTY = 1e-11  # A natural occupation below this is round-off, and says nothing about an orbital's shape.


def canonical_orbitals(mean_field: HartreeFock, l: int) -> Float[np.ndarray, "inner states"]:
    """Return the eigenvectors of the Fock operator."""
    return mean_field.eigenstates(l)[1]


def _occupied_and_virtual(mean_field: HartreeFock, l: int) -> list[np.ndarray]:
    return np.split(canonical_orbitals(mean_field, l), [np.count_nonzero(mean_field.operator.l == l)], axis=1)


def _eigenvectors(matrix: np.ndarray, within: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues and eigenvectors of a matrix in the span of the columns `within`."""
    values, rotation = np.linalg.eigh(within.T @ matrix @ within)
    return values, within @ rotation


def pseudo_orbitals(mean_field: HartreeFock, l: int) -> Float[np.ndarray, "inner states"]:
    """Return orbitals whose virtual ones are the states of the nucleus screened by all but the two
    outermost electrons.
    """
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
    """Return orbitals whose virtual ones are the eigenvectors of a correlated radial density matrix, fullest first.

    The empty ones follow by energy.
    """
    if l not in densities:
        return canonical_orbitals(mean_field, l)
    occupied, virtual = _occupied_and_virtual(mean_field, l)
    negated, natural = _eigenvectors(-densities[l], virtual)
    used = -negated > _EMPTY
    empty = _eigenvectors(mean_field.fock(l, mean_field.operator.inner), natural[:, ~used])[1]
    return np.hstack([occupied, natural[:, used], empty])


def with_the_ions_levels(
    mean_field: HartreeFock, core: ClosedSubshells, densities: Mapping[int, Float[np.ndarray, "inner inner"]]
) -> dict[int, Float[np.ndarray, "inner inner"]]:
    """Return density matrices whose natural orbitals first hold the low levels of one electron outside the core, and
    then go on as those of `densities` do.

    For each l these are the levels of the occupied subshells, which relax in the ion, and that of the first empty one.
    """
    levels = {l: core.levels(l) for l in densities}
    lowest, result = min(energies[0] for energies, _ in levels.values()), {}
    for l, (energies, functions) in levels.items():
        count = np.count_nonzero((mean_field.operator.l == l) & ~core.chosen) + 1
        kept = functions[:, np.flatnonzero(energies[:count] < _BOUND_SHARE * lowest)]
        result[l] = kept @ kept.T + _AFTER_THE_LEVELS * densities[l]
    return result


def first_order_densities(
    mean_field: HartreeFock, frozen: Collection[tuple[int, int]], highest_l: int
) -> dict[int, Float[np.ndarray, "inner inner"]]:
    """Return the virtual orbitals' radial density matrix for each l, from the pair functions of Møller and Plesset's
    theory.

        t_ij^ab = (ai|bj) / (ε_a + ε_b - ε_i - ε_j),   D_aa' = 2 Σ_ijb t_ij^ab (2 t_ij^a'b - t_ji^a'b).

    `frozen` holds the (l, index_in_l) of the subshells that are left out. Open subshells count as full.
    """
    fock, geometry = mean_field.operator, mean_field.operator.geometry
    spectra = [mean_field.eigenstates(l) for l in range(highest_l + 1)]
    virtual = [(e[(n := np.count_nonzero(fock.l == l)) :], u[:, n:]) for l, (e, u) in enumerate(spectra)]
    kernels = [
        geometry.coulomb(rank, fock.inner)[:, : fock.inner]
        for rank in range(min(2 * highest_l, geometry.max_multipole) + 1)
    ]
    lms, ranks = np.flatnonzero(geometry.l <= highest_l), np.arange(len(kernels))
    gaunt = geometry.gaunt(*(x.ravel() for x in np.meshgrid(ranks, lms, lms, indexing="ij"))).reshape(
        len(ranks), len(lms), -1
    )
    l, m = geometry.l[lms], geometry.m[lms]
    densities = [np.zeros((len(energies),) * 2) for energies, _ in virtual]
    active = [
        (s.l, spectra[s.l][0][place], spectra[s.l][1][:, place])
        for s, place in zip(fock.subshells, fock.places, strict=True)
        if s[:2] not in frozen
    ]
    for (li, ei, ui), (lj, ej, uj), la, lb in product(active, active, range(highest_l + 1), range(highest_l + 1)):
        (ea, ua), (eb, ub) = virtual[la], virtual[lb]
        i, j, a, b = np.ix_(l == li, l == lj, l == la, l == lb)
        conserved = m[i] + m[j] == m[a] + m[b]
        direct, exchange = (
            np.tensordot(
                gaunt[:, a, p] * gaunt[:, q, b] * conserved, [(ua.T * up) @ v @ (ub.T * uq).T for v in kernels], (0, 0)
            )
            / np.maximum(ea[:, None] + eb - ei - ej, _LEAST_GAP)
            for p, q, up, uq in ((i, j, ui, uj), (j, i, uj, ui))
        )
        densities[la] += 2 * np.tensordot(direct, 2 * direct - exchange, ((0, 1, 2, 3, 5),) * 2)
    return {
        l: u @ (density + density.T) / 2 @ u.T
        for l, ((_, u), density) in enumerate(zip(virtual, densities, strict=True))
    }
