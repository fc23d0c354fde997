"""A kinetic energy without the spurious top that the crowded ends of each element give it.

    T' = T - Σ γ (wᵀTw) w wᵀ,

over every window of as many neighbouring points as an element has. w is the window's highest divided difference, so it
is blind to polynomials of lower degree, and waves that the grid resolves are left alone. T' keeps the band of T.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tdgasci.basis.data import read_data
from tdgasci.basis.grid import Grid

# For each number of points in an element: γ of a window across two elements, and of a window that is an element.
SOFTENING_FACTORS = {int(points): (pair["across"], pair["whole"]) for points, pair in read_data("softening").items()}


def softened(grid: Grid, first: int, factors: tuple[float, float] | None = None) -> Grid:
    """Return the grid with T' from the point `first` on, which must be an element boundary.

    The grid may be complex-scaled. `factors` take the place of the stored γ while those are fitted.
    """
    size = grid.points
    index = np.arange(first, grid.size - size + 1)[:, None] + np.arange(size)
    r = grid.r[index] / np.abs(np.ptp(grid.r[index].real, axis=1, keepdims=True))
    w = 1 / (r[:, :, None] - r[:, None] + np.eye(size)).prod(axis=2) / np.sqrt(grid.weights[index])
    w /= np.sqrt(np.sum(w**2, axis=1, keepdims=True))
    windows = sparse.csr_array((w.ravel(), index.ravel(), size * np.arange(len(w) + 1)), (len(w), grid.size))
    across, whole = factors or SOFTENING_FACTORS[size]
    removed = np.where(np.arange(len(w)) % (size - 1), across, whole) * (windows @ grid.kinetic * windows).sum(axis=1)
    kinetic = sparse.csr_array(grid.kinetic - windows.T @ (windows * removed[:, None]))
    return replace(grid, kinetic=kinetic, softened_from=first)
