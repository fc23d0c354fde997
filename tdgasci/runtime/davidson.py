"""Davidson's method (J. Comput. Phys. 17, 87, 1975), for one or several eigenvectors of a real symmetric operator H.

The method keeps an orthonormal set of vectors V with their images HV, and repeats three steps:

    1. Add new vectors to V, and diagonalise the small matrix VᵀHV. Its eigenvectors give the estimates ψ.
    2. Form each residual (H - E)ψ, and stop if all are small.
    3. Divide the residuals by a diagonal that stands for H - E. Made orthogonal to V, they are the next new vectors.

The caller applies H and the diagonal. An `Algebra` says how a block of vectors is held, so the same steps serve a CI
vector on the device and the hundreds of short vectors of the ion's states on the host.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from tdgasci.runtime.vectors import axpy, combine, dot, normalise

Vectors = Any  # A block of vectors, in the form that an `Algebra` holds it.
Roots = Callable[[np.ndarray], slice]  # It chooses among the eigenvectors of VᵀHV, which are columns, lowest first.
_DEPENDENT = 1e-10  # A combination of unit vectors whose squared norm is below this is round-off.


class Algebra(NamedTuple):
    """The operations on blocks of vectors A and B, written as if their vectors were the columns of a matrix."""

    join: Callable[[Vectors, Vectors], Vectors]  # [A B]
    overlaps: Callable[[Vectors, Vectors], np.ndarray]  # AᵀB
    mix: Callable[[Vectors, np.ndarray], Vectors]  # A M, for a small matrix M.
    subtract: Callable[[Vectors, Vectors, np.ndarray], Vectors]  # A - B M
    orthonormal: Callable[[Vectors], Vectors]  # An orthonormal block with the span of A.


def orthonormal_columns(vectors: np.ndarray) -> np.ndarray:
    """Return orthonormal columns with the same span, without those that are linearly dependent."""
    squares, mixing = np.linalg.eigh(vectors.T @ vectors)
    independent = squares > _DEPENDENT
    return vectors @ (mixing[:, independent] / np.sqrt(squares[independent]))


# A block is a NumPy matrix, with a vector in each column.
COLUMNS = Algebra(
    join=lambda a, b: np.hstack([a, b]),
    overlaps=lambda a, b: a.T @ b,
    mix=np.matmul,
    subtract=lambda a, b, matrix: a - b @ matrix,
    orthonormal=orthonormal_columns,
)

# A block is a list of states. To save memory they are added one at a time, so a new block has just one.
STATES = Algebra(
    join=lambda a, b: [*a, *b],
    overlaps=lambda a, b: np.array([[float(dot(x, y)) for y in b] for x in a]).reshape(len(a), len(b)),
    mix=lambda a, matrix: [combine(column, a) for column in matrix.T],
    subtract=lambda a, b, matrix: [axpy(-1.0, combine(column, b), x) for x, column in zip(a, matrix.T, strict=True)],
    orthonormal=lambda a: [normalise(x) for x in a],
)


class Ritz(NamedTuple):
    """Estimates of eigenvectors, with their energies, their residuals (H - E)ψ, and their coefficients in V."""

    energies: Float[np.ndarray, " roots"]
    states: Vectors
    residuals: Vectors
    coefficients: Float[np.ndarray, "vectors roots"]


class Subspace(NamedTuple):
    """The orthonormal `vectors` V, their `images` HV, and the `matrix` VᵀHV."""

    algebra: Algebra
    vectors: Vectors
    images: Vectors
    matrix: Float[np.ndarray, "vectors vectors"]

    def extended(self, new: Vectors, images: Vectors) -> "Subspace":
        """Return the subspace with `new` orthonormal vectors, which are orthogonal to V and have these `images`."""
        vectors, old = self.algebra.join(self.vectors, new), len(self.matrix)
        columns = self.algebra.overlaps(vectors, images)
        matrix = np.hstack([np.vstack([self.matrix, columns[:old].T]), columns])
        return Subspace(self.algebra, vectors, self.algebra.join(self.images, images), matrix)

    def estimates(self, roots: Roots) -> Ritz:
        """Return the best eigenvectors that the subspace holds, by Rayleigh and Ritz's method."""
        energies, coefficients = np.linalg.eigh(self.matrix)
        chosen = roots(coefficients)
        energies, coefficients = energies[chosen], coefficients[:, chosen]
        states, images = self.algebra.mix(self.vectors, coefficients), self.algebra.mix(self.images, coefficients)
        return Ritz(energies, states, self.algebra.subtract(images, states, np.diag(energies)), coefficients)

    def restarted(self, kept: Float[np.ndarray, "vectors kept"]) -> "Subspace":
        """Return the smaller subspace that these orthonormal combinations of V span."""
        mix = self.algebra.mix
        return Subspace(self.algebra, mix(self.vectors, kept), mix(self.images, kept), kept.T @ self.matrix @ kept)

    def complement(self, block: Vectors) -> Vectors:
        """Return the part of a block that is orthogonal to V, made orthonormal. A second call removes the round-off."""
        overlaps = self.algebra.overlaps(self.vectors, block)
        return self.algebra.orthonormal(self.algebra.subtract(block, self.vectors, overlaps))
