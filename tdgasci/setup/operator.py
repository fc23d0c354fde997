"""The operators of an atom, as the angular and radial factors from which integrals are made."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float
from scipy import sparse

from tdgasci.basis.geometry import PHASES, Geometry
from tdgasci.basis.grid import Grid

Part = TypeVar("Part")


@dataclass(frozen=True)
class Operator:
    """Σ_i o(i), plus the electrons' repulsion if asked for.

    Between two shells, o is geometry.direction(axis) times the radial operator local[row] + band + block[l].
    With a `reach`, the repulsion keeps only its monopole unless both electrons are within that many points.
    """

    local: Float[np.ndarray, "rows radial"]
    axis: int | None = None
    band: sparse.csr_array | None = None
    block: Float[np.ndarray, "l core core"] | None = None
    repulsion: bool = False
    reach: int | None = None

    def row(self, l_out: np.ndarray, l_in: np.ndarray) -> np.ndarray:
        """A scalar has a row for each l. A vector has two: for lowering it, and for raising it."""
        return l_in if self.axis is None else 2 * l_in + (l_out > l_in)


class Complex(NamedTuple, Generic[Part]):
    """real - i · minus_i, where each is real, or None for zero."""

    real: Part | None = None
    minus_i: Part | None = None


def field_free_hamiltonian(
    geometry: Geometry, cutoff_block: np.ndarray | None = None, reach: int | None = None
) -> Operator:
    potentials = np.array([geometry.potential(l) for l in range(geometry.l_max + 1)])
    return Operator(potentials, band=geometry.grid.kinetic, block=cutoff_block, repulsion=True, reach=reach)


def _split(local: np.ndarray, axis: int | None, band: sparse.csr_array | None = None) -> Complex[Operator]:
    parts = []
    for phase in (PHASES[axis], 1j * PHASES[axis]):
        own_local, own_band = (phase * local).real, None if band is None else (phase * band).real
        own_band = own_band if own_band is not None and own_band.count_nonzero() else None
        parts.append(Operator(own_local, axis, own_band) if own_local.any() or own_band is not None else None)
    return Complex(*parts)


def _along(geometry: Geometry, values: np.ndarray, axis: int) -> Complex[Operator]:
    return _split(np.tile(values, (2 * geometry.l_max + 2, 1)), axis)


def position(geometry: Geometry, axis: int) -> Complex[Operator]:
    return _along(geometry, geometry.grid.r, axis)


def nuclear_force(geometry: Geometry, axis: int) -> Complex[Operator]:
    r = geometry.grid.r
    return _along(geometry, -geometry.nuclear_charge * r * geometry.attraction(r) ** 3, axis)


def momentum(geometry: Geometry, axis: int, grid: Grid) -> Complex[Operator]:
    """-i[r, T], on the true grid or on a complex-scaled one."""
    local = [
        grid.r * (geometry.centrifugal(l, grid.r) - geometry.centrifugal(l + change, grid.r))
        for l in range(geometry.l_max + 1)
        for change in (-1, 1)
    ]
    return _split(-1j * np.array(local), axis, -1j * grid.derivative)


def absorbing_potential(geometry: Geometry, values: Float[np.ndarray, " radial"]) -> Complex[Operator]:
    """-iW(r)."""
    return _split(np.tile(-1j * values, (geometry.l_max + 1, 1)), None)


def complex_scaling(geometry: Geometry, scaled: Grid, ion_charge: int) -> Complex[Operator]:
    """What the scaled grid adds to H₀ for an electron that sees the nucleus and the others as one charge."""

    def potential(l: int, r: np.ndarray) -> np.ndarray:
        return geometry.centrifugal(l, r) - ion_charge * geometry.attraction(r)

    true = geometry.grid
    outside = sparse.diags_array(1.0 * (scaled.weights.imag != 0))
    local = np.array([potential(l, scaled.r) - potential(l, true.r) for l in range(geometry.l_max + 1)]) @ outside
    change = scaled.kinetic - true.kinetic
    return _split(local, None, sparse.csr_array(outside @ change + change @ outside - outside @ change @ outside))
