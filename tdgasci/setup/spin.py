"""S² = S₋S₊ + M_S(M_S + 1). It leaves every electron in its spatial orbital, so it acts on channels alone."""

import numpy as np
from scipy import sparse

from tdgasci.basis.indexing import unique_rows
from tdgasci.setup.channels import Layout
from tdgasci.setup.ladder import Ladder


def raising_operators(layout: Layout) -> dict[int, sparse.csr_array]:
    """S₊ for each number of grid electrons, from the stored channels to a numbering of those that it reaches."""
    basis = layout.basis
    ladder = Ladder(layout.determinants, basis.occupied, len(basis.listed))
    operators = {}
    for n, channels in layout.levels.items():
        determinant, spin_shells, stored, factor = channels.unfolded()
        ids = ladder.ids[determinant]
        row, orbital = ladder.candidates(ids, 1, np.ones(len(basis.listed), dtype=bool), filled=True)
        single = ~ladder.holds(ids[row], orbital, 0)
        removed = ladder.apply(ids, row[single], orbital[single], 1)
        added = ladder.apply(removed.ids, np.arange(len(removed.row)), removed.orbital, 0)

        on_grid, axis = np.nonzero(spin_shells >= basis.shell_count)
        flipped = spin_shells[on_grid]
        flipped[np.arange(len(axis)), axis] -= basis.shell_count

        reached, target = unique_rows(np.block([[added.ids, spin_shells[removed.row]], [ids[on_grid], flipped]]))
        source = np.concatenate([removed.row, on_grid])
        values = factor[source] * np.concatenate([removed.sign * added.sign, np.ones(len(on_grid))])
        operators[n] = sparse.csr_array((values, (target, stored[source])), shape=(len(reached), len(channels)))
    return operators


def higher_spins(layout: Layout) -> np.ndarray:
    """The eigenvalues of S₋S₊ that belong to the spins S > M_S that the layout can hold, highest first."""
    determinants = layout.determinants
    occupied_room = 2 * layout.basis.occupied - determinants.lengths[:, 2:].sum(axis=1)
    unpaired = np.minimum(occupied_room, determinants.lengths[:, 2:].sum(axis=1))
    virtual_room = 2 * (len(layout.basis.listed) - layout.basis.occupied) - determinants.lengths[:, :2].sum(axis=1)
    unpaired += np.minimum(virtual_room, determinants.lengths[:, :2].sum(axis=1)) + determinants.grid_electrons
    excess = determinants.alpha - determinants.beta
    step = 4 if layout.spin_flip else 2  # The α ↔ β symmetry has removed odd S.
    doubled = np.arange(excess + step, unpaired.max() + 1, step)[::-1]
    return (doubled * (doubled + 2) - excess * (excess + 2)) / 4
