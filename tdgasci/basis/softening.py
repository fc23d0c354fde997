"""A kinetic energy without the spurious top that the crowded ends of each element give it.

    T' = T - Σ γ (wᵀTw) w wᵀ,

over every window of as many neighbouring points as an element has. w is the window's highest divided difference, so it
is blind to polynomials of lower degree, and waves that the grid resolves are left alone. T' keeps the band of T.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tdgasci.basis.grid import Grid

# By the points of an element: γ of a window across two elements, and of one that is an element. Each pair is fitted
# to the Bloch spectrum of an endless run of equal elements, for the lowest top that keeps the dispersion k²/2.
SOFTENING_FACTORS = {
    6: (0.1516, -0.0967),
    7: (0.1571, -0.0946),
    8: (0.123, -0.0533),
    9: (0.1353, -0.0431),
    10: (0.1157, -0.0307),
    11: (0.1095, -0.0426),
    12: (0.0861, -0.0199),
    13: (0.0886, -0.0158),
    14: (0.0825, -0.0157),
    15: (0.0782, -0.0209),
    16: (0.0667, -0.0121),
}


def softened(grid: Grid, first: int) -> Grid:
    """With the windows from the point `first` on, which is an element boundary. The grid may be complex-scaled."""
    size = grid.points
    index = np.arange(first, grid.size - size + 1)[:, None] + np.arange(size)
    r = grid.r[index] / np.abs(np.ptp(grid.r[index].real, axis=1, keepdims=True))
    w = 1 / (r[:, :, None] - r[:, None] + np.eye(size)).prod(axis=2) / np.sqrt(grid.weights[index])
    w /= np.sqrt(np.sum(w**2, axis=1, keepdims=True))
    windows = sparse.csr_array((w.ravel(), index.ravel(), size * np.arange(len(w) + 1)), (len(w), grid.size))
    across, whole = SOFTENING_FACTORS[size]
    removed = np.where(np.arange(len(w)) % (size - 1), across, whole) * (windows @ grid.kinetic * windows).sum(axis=1)
    kinetic = sparse.csr_array(grid.kinetic - windows.T @ (windows * removed[:, None]))
    return replace(grid, kinetic=kinetic, softened_from=first)
