"""S² = S₋S₊ + M_S(M_S + 1). It leaves every electron in its spatial orbital, so it acts on CI rows alone."""

import numpy as np
from scipy import sparse

from tdgasci.basis.indexing import unique_rows
from tdgasci.basis.orbitals import ListedOrbitals
from tdgasci.setup.determinants import Determinants
from tdgasci.setup.ladder import Ids, Ladder, Step


def raising_operator(
    basis: ListedOrbitals,
    determinants: Determinants,
    determinant: np.ndarray,
    spin_lms: np.ndarray,
    stored: np.ndarray,
    factor: np.ndarray,
) -> sparse.csr_array:
    """Return S₊ on these CI rows, which are given as `CiRows.unfolded` returns them."""
    ladder = Ladder(determinants, basis.occupied, len(basis.listed))
    listed = spin_raised(ladder, ids := ladder.ids[determinant])
    on_grid, axis = np.nonzero(spin_lms >= basis.lm_count)
    flipped = spin_lms[on_grid]
    flipped[np.arange(len(axis)), axis] -= basis.lm_count
    reached, target = unique_rows(np.block([[listed.ids, spin_lms[listed.row]], [ids[on_grid], flipped]]))
    source = np.concatenate([listed.row, on_grid])
    values = factor[source] * np.concatenate([listed.sign, np.ones(len(on_grid))])
    return sparse.csr_array((values, (target, stored[source])), shape=(len(reached), stored.max() + 1))


def spin_raised(ladder: Ladder, ids: Ids) -> Step:
    """Return every way to flip a listed electron from β to α."""
    row, orbital = ladder.candidates(ids, 1, np.ones(ladder.filled.shape[1], dtype=bool), filled=True)
    single = ~ladder.holds(ids[row], orbital, 0)
    removed = ladder.apply(ids, row[single], orbital[single], 1)
    added = ladder.apply(removed.ids, np.arange(len(removed.row)), removed.orbital, 0)
    return removed._replace(ids=added.ids, sign=removed.sign * added.sign)


def higher_spins(basis: ListedOrbitals, determinants: Determinants, *, spin_flip: bool) -> np.ndarray:
    """Return the eigenvalues of S₋S₊ that belong to the spins S > M_S which the space can hold, highest first."""
    occupied_room = 2 * basis.occupied - determinants.lengths[:, 2:].sum(axis=1)
    unpaired = np.minimum(occupied_room, determinants.lengths[:, 2:].sum(axis=1))
    virtual_room = 2 * (len(basis.listed) - basis.occupied) - determinants.lengths[:, :2].sum(axis=1)
    unpaired += np.minimum(virtual_room, determinants.lengths[:, :2].sum(axis=1)) + determinants.grid_electrons
    excess = determinants.alpha - determinants.beta
    step = 4 if spin_flip else 2  # The α ↔ β symmetry has removed odd S.
    doubled = np.arange(excess + step, unpaired.max() + 1, step)[::-1]
    return (doubled * (doubled + 2) - excess * (excess + 2)) / 4
