"""Löwdin's projector on the spin S = M_S: the product, over each higher spin S', of 1 - S₋S₊ / λ(S')."""

from typing import NamedTuple

import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Float

from tdgasci.setup.layout import Layout
from tdgasci.setup.spin import higher_spins
from tdgasci.setup.tables import Transposed, packed_tables
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.primitives import transposed_sum


class SpinProjector(NamedTuple):
    tables: dict[int, Transposed]  # The tables of S₋S₊ for each tier in which it is not zero.
    eigenvalues: Float[np.ndarray, " spins"]  # The λ, highest first, so that no factor magnifies round-off.

    def __call__(self, v: CiVector) -> CiVector:
        def remove(part: CiVector, eigenvalue: ArrayLike) -> tuple[CiVector, None]:
            return {n: x - transposed_sum(self.tables[n], x) / eigenvalue for n, x in part.items()}, None

        return v | lax.scan(remove, {n: v[n] for n in self.tables}, self.eigenvalues)[0]


def make_spin_projector(layout: Layout) -> SpinProjector | None:
    """Return the projector on S = M_S, or None if the layout holds no higher spin."""
    eigenvalues = higher_spins(layout.basis, layout.determinants, spin_flip=layout.spin_flip)
    if not len(eigenvalues):
        return None
    tables = {}
    for n in layout.tiers:
        raising = layout.raising(n)
        square = raising.T @ raising
        square.data[np.abs(square.data) < 1e-12] = 0
        square.eliminate_zeros()
        if square.nnz:
            tables[n] = packed_tables(square, layout.tiers[n].packing)
    return SpinProjector(tables, eigenvalues)
