"""The finite-element discrete-variable representation (FE-DVR) of one coordinate."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy import sparse, special


@dataclass(frozen=True)
class Grid:
    """Orthonormal functions χ_i with χ_i(r_j) = δ_ij / sqrt(w_i), on Gauss-Lobatto points.

    The last point of the box is always dropped. `kinetic` is ⟨χ_i| -½ d²/dr² |χ_j⟩, unless it is softened.
    """

    boundaries: Float[np.ndarray, " elements_plus_one"]
    points: int
    r: Float[np.ndarray, " radial"]
    weights: Float[np.ndarray, " radial"]
    kinetic: sparse.csr_array
    softened_from: int | None = None

    @property
    def size(self) -> int:
        return len(self.r)

    @property
    def radius(self) -> float:
        return float(self.boundaries[-1])

    def count_below(self, radius: float) -> int:
        """Return how many points lie strictly inside `radius`, allowing for round-off in a boundary."""
        return int(np.searchsorted(self.r, radius * (1 - 1e-9)))

    def commutator(self, values: np.ndarray) -> sparse.csr_array:
        """Return [f, T], where f is a local function with these values. For f = r it is d/dr."""
        local = sparse.diags_array(values)
        return sparse.csr_array(local @ self.kinetic - self.kinetic @ local)

    def in_element(self, radius: float) -> tuple[np.ndarray, Float[np.ndarray, "2 nodes window"]]:
        """Return the points of the element that ends at `radius`, and the rows that give u and du/dr at its nodes."""
        last = self.count_below(radius)
        index = np.arange(max(last - self.points + 1, 0), last + 1)
        width = np.diff(self.boundaries)[np.abs(self.boundaries[1:] - radius).argmin()]
        rows = np.array([np.eye(self.points), 2 / width * gauss_lobatto(self.points)[2]])
        return index, rows[..., -len(index) :] / np.sqrt(self.weights[index])

    def fraction_inside(self, radius: float) -> Float[np.ndarray, " radial"]:
        """Return the fraction of each function's weight that lies inside the element boundary `radius`."""
        last, element = self.count_below(radius), np.abs(self.boundaries[1:] - radius).argmin()
        share = 1.0 * (np.arange(self.size) < last)
        share[last] = np.diff(self.boundaries)[element] / 2 * gauss_lobatto(self.points)[1][-1] / self.weights[last]
        return share

    def band(self, matrix: sparse.sparray) -> Float[np.ndarray, "diagonals radial"]:
        """Return the diagonals band[k, i] = matrix[i, i + k - b], with the half-width b = points - 1 and zeros beyond
        the ends.
        """
        entries = sparse.coo_array(matrix)
        band = np.zeros((2 * self.points - 1, self.size), entries.dtype)
        band[entries.col - entries.row + self.points - 1, entries.row] = entries.data
        return band


def gauss_lobatto(points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nodes x and weights on [-1, 1], and derivative[i, j] = f_j'(x_i) of their Lagrange polynomials f_j."""
    nodes = np.concatenate([[-1.0], special.roots_jacobi(points - 2, 1, 1)[0], [1.0]])
    legendre = special.eval_legendre(points - 1, nodes)
    weights = 2 / (points * (points - 1) * legendre**2)
    derivative = np.outer(legendre, 1 / legendre) / (nodes[:, None] - nodes + np.eye(points))
    derivative -= np.diag(derivative.sum(axis=1))
    return nodes, weights, derivative


def make_grid(boundaries: np.ndarray, points: int, *, keep_origin: bool = False) -> Grid:
    """Return the grid on the elements between these boundaries, with so many points in each.

    Functions vanish at the origin unless `keep_origin` lets them be flat there. Complex boundaries give a
    complex-scaled grid.
    """
    nodes, node_weights, derivative = gauss_lobatto(points)
    half_widths = np.diff(boundaries)[:, None] / 2
    index = (points - 1) * np.arange(len(half_widths))[:, None] + np.arange(points)
    r, weights = np.zeros((2, index[-1, -1] + 1), half_widths.dtype)
    r[index] = boundaries[:-1, None] + half_widths * (nodes + 1)
    np.add.at(weights, index, half_widths * node_weights)

    rows, columns = np.broadcast_arrays(index[:, :, None], index[:, None, :])
    stiffness = (derivative.T * node_weights) @ derivative / half_widths[:, :, None]
    values = stiffness / (2 * np.sqrt(weights[rows]) * np.sqrt(weights[columns]))
    kinetic = sparse.coo_array((values.ravel(), (rows.ravel(), columns.ravel()))).tocsr()
    kept = slice(0 if keep_origin else 1, len(r) - 1)
    return Grid(boundaries, points, r[kept], weights[kept], kinetic[kept, kept])
