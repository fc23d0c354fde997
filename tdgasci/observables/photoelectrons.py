"""Photoelectron amplitudes from the flux through a sphere, onto Coulomb waves that carry the Volkov phase.

With u = rφ in the velocity gauge, α = ∫A, and F the Coulomb functions on the sphere,

    b(k) = √(2/πk) ∫ dt exp(iEt + ik·α) Σ_lm (-i)^l exp(iσ_l) Y_lm(k) [F (u' + 2i A_r u) - F' u] / 2i,

and dP/dE dΩ = |b|². Once the field is over, these waves are exact.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import sparse, special

from tdgasci.basis.coulomb_waves import coulomb_phases, coulomb_waves
from tdgasci.basis.geometry import PHASES, Geometry, Line


class Directions(NamedTuple):
    """A quadrature over all directions."""

    theta: Float[np.ndarray, " theta"]
    phi: Float[np.ndarray, " phi"]
    weights: Float[np.ndarray, "theta phi"]

    @property
    def vectors(self) -> Float[np.ndarray, "directions 3"]:
        theta, phi = np.meshgrid(self.theta, self.phi, indexing="ij")
        return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1).reshape(-1, 3)


def direction_grid(geometry: Geometry, *, axial: bool) -> Directions:
    if isinstance(geometry, Line):
        return Directions(np.array([0, np.pi]), np.zeros(1), np.ones((2, 1)))
    nodes, weights = special.roots_legendre(max(geometry.l_max + 5, 48 if axial else 16))
    around = 2 * geometry.m_max + 1 if axial else 2 * len(nodes)
    phi = 2 * np.pi * np.arange(around) / around
    return Directions(np.arccos(nodes[::-1]), phi, np.outer(weights, np.full(around, 2 * np.pi / around)))


def radial_component(geometry: Geometry, vectors: Float[np.ndarray, "times 3"], u: np.ndarray) -> np.ndarray:
    """(vector · r̂) u, for u [shells, times, …]."""
    result = np.zeros(u.shape, complex)
    for axis in np.flatnonzero(vectors.any(axis=0)).tolist():
        moved = (geometry.direction(axis) @ u.reshape(len(u), -1)).reshape(u.shape)
        result += moved * (PHASES[axis] * vectors[:, axis]).reshape(-1, *(1,) * (u.ndim - 2))
    return result


def turned(geometry: Geometry, vectors: Float[np.ndarray, "times 3"], u: np.ndarray) -> np.ndarray:
    """exp(-i vector · r̂) u, by its Chebyshev series."""
    length = np.linalg.norm(vectors, axis=1)
    unit = vectors / np.maximum(length, 1e-300)[:, None]
    length = length.reshape(-1, *(1,) * (u.ndim - 2))
    previous, current, total = u, radial_component(geometry, unit, u), special.j0(length) * u
    order = 1
    while np.abs(factor := special.jv(order, length)).max(initial=0) > 1e-10 or order < length.max(initial=0):
        total += 2 * (-1j) ** order * factor * current
        previous, current, order = current, radial_component(geometry, 2 * unit, current) - previous, order + 1
    return total


class Detector:
    """Takes (u, u' + 2i A_r u) on the sphere to amplitudes, at momenta in equal steps and in the given directions."""

    def __init__(self, geometry: Geometry, charge: int, radius: float, k: np.ndarray, directions: np.ndarray) -> None:
        self.k, self.directions = k, directions
        if isinstance(geometry, Line):  # Both halves of the line carry s waves.
            l = np.zeros(2, dtype=int)
            self.harmonics = np.column_stack([np.ones(len(directions)), directions[:, 2]]) / np.sqrt(2)
        else:
            l, (x, y, z) = geometry.l, directions.T
            table = special.sph_harm_y_all(geometry.l_max, geometry.m_max, np.arccos(z.clip(-1, 1)), np.arctan2(y, x))
            self.harmonics = table[l, geometry.m].T
        self.l = l
        value, slope = coulomb_waves(charge, k, int(l.max()), radius)
        phase = (-1j) ** np.arange(l.max() + 1) * np.exp(1j * coulomb_phases(charge, k, int(l.max())))
        self.waves = np.stack([-slope, value], axis=-1) * (phase * np.sqrt(2 / (np.pi * k))[:, None] / 2j)[..., None]

    def in_field(
        self, flux: Complex[np.ndarray, "shells times states 2"], times: np.ndarray, excursion: np.ndarray
    ) -> Complex[np.ndarray, "states k directions"]:
        """The sum over these times. `flux` includes the weight of each."""
        shells, count, states, _ = flux.shape
        amplitudes = np.zeros((states, len(self.k), len(self.directions)), complex)
        if not count:
            return amplitudes
        free = np.exp(0.5j * np.outer(self.k**2, times))
        rows = np.ascontiguousarray(flux).reshape(shells, -1)
        for number, (direction, harmonics) in enumerate(zip(self.directions, self.harmonics, strict=True)):
            by_l = (sparse.csr_array((harmonics, (self.l, np.arange(shells)))) @ rows).reshape(-1, count, states * 2)
            shift = excursion @ direction
            phases = np.empty_like(free)
            phases[0], phases[1:] = np.exp(1j * self.k[0] * shift), np.exp(1j * (self.k[1] - self.k[0]) * shift)
            np.cumprod(phases, axis=0, out=phases)
            phases *= free
            summed = (phases @ by_l.swapaxes(0, 1).reshape(count, -1)).reshape(len(self.k), -1, states, 2)
            amplitudes[:, :, number] = np.einsum("klcv,klv->ck", summed, self.waves)
        return amplitudes

    def field_free(self, flux: Complex[np.ndarray, "states k shells 2"]) -> Complex[np.ndarray, "states k directions"]:
        """From a flux that is already integrated over time at each energy."""
        return np.sum(flux * self.waves[:, self.l], axis=-1) @ self.harmonics.T
