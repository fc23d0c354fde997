"""From the wave on a sphere to photoelectron amplitudes, by Coulomb waves that carry the Volkov phase.

With u = rφ in the velocity gauge, α = ∫A, and F the Coulomb functions on the sphere,

    b(k) = √(2/πk) ∫ dt exp(iEt + ik·α) Σ_lm (-i)^l exp(iσ_l) Y_lm(k) [F (u' + 2i A_r u) - F' u] / 2i,

and dP/dE dΩ = |b|². Once the field is over, these waves are exact.
"""

import math
from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float
from scipy import special

from tdgasci.basis.coulomb_waves import coulomb_phases, coulomb_waves
from tdgasci.basis.geometry import Geometry
from tdgasci.basis.indexing import rank_within
from tdgasci.observables.surface import radial_component
from tdgasci.runtime.sharding import put

TIMES_AT_ONCE = 128
_DIRECTIONS_AT_ONCE = 8


class Detector:
    """Takes (u, u' + 2i A_r u) on the sphere to amplitudes, at momenta in equal steps and in the given directions."""

    def __init__(self, geometry: Geometry, charge: int, radius: float, k: np.ndarray, directions: np.ndarray) -> None:
        self.k, self.directions = k, directions
        self.l, self.harmonics = geometry.outgoing(directions)
        top = int(self.l.max())
        value, slope = coulomb_waves(charge, k, top, radius)
        phase = (-1j) ** np.arange(top + 1) * np.exp(1j * coulomb_phases(charge, k, top))
        self.waves = np.stack([-slope, value], axis=-1) * (phase * np.sqrt(2 / (np.pi * k))[:, None] / 2j)[..., None]
        extra = ((0, -len(directions) % _DIRECTIONS_AT_ONCE), (0, 0))
        harmonics = np.moveaxis(self._by_l(np.pad(self.harmonics, extra).T), -1, 0)
        chunks = (x.reshape(-1, _DIRECTIONS_AT_ONCE, *x.shape[1:]) for x in (np.pad(directions, extra), harmonics))
        self._on_device = put((k, self.waves, *chunks))

    def _by_l(self, x: np.ndarray) -> np.ndarray:
        """From [shell, …] to [l, the shell's place among those of its l, …]."""
        place = rank_within(self.l)
        result = np.zeros((self.l.max() + 1, place.max() + 1, *x.shape[1:]), x.dtype)
        result[self.l, place] = x
        return result

    def in_field(
        self, flux: Complex[np.ndarray, "shells times states 2"], weights: np.ndarray, excursion: np.ndarray
    ) -> Complex[np.ndarray, "states k directions"]:
        """The sum over up to TIMES_AT_ONCE times. `weights` are [k, times], and include exp(iEt)."""
        extra, none = (0, TIMES_AT_ONCE - len(excursion)), (0, 0)
        flux = self._by_l(np.pad(flux, (none, extra, none, none)))
        sums = _sum_over_times(*self._on_device, *put((flux, np.pad(weights, (none, extra)), np.pad(excursion, (extra, none)))))
        return np.asarray(sums).reshape(-1, *sums.shape[2:])[: len(self.directions)].T

    def field_free(self, flux: Complex[np.ndarray, "states k shells 2"]) -> Complex[np.ndarray, "states k directions"]:
        """From a flux that is already integrated over time at each energy."""
        return np.sum(flux * self.waves[:, self.l], axis=-1) @ self.harmonics.T


@jax.jit
def _sum_over_times(
    k: Array, waves: Array, directions: Array, harmonics: Array, flux: Array, weights: Array, excursion: Array
) -> Complex[Array, "chunks directions k states"]:
    side = math.isqrt(len(k) - 1) + 1

    def chunk(own: tuple[Array, Array]) -> Array:
        shift = 1j * (own[0] @ excursion.T)[:, None]
        # Each k is a coarse one plus a fine one, which leaves few exponentials.
        steps = (k[1] - k[0]) * jnp.arange(side)[:, None]
        coarse, fine = lax.optimization_barrier((jnp.exp((k[0] + side * steps) * shift), jnp.exp(steps * shift)))
        phases = (coarse[:, :, None] * fine[:, None]).reshape(len(shift), side**2, -1)[:, : len(k)] * weights
        by_l = jnp.einsum("dlm,lmtcv->lvdtc", own[1], flux)
        return jnp.sum(jnp.einsum("klv,lvdtc->kdtc", waves, by_l) * phases.swapaxes(0, 1)[..., None], axis=2).swapaxes(0, 1)

    return lax.map(chunk, (directions, harmonics))


def turner(geometry: Geometry, axes: tuple[int, ...]) -> Callable[[Float[np.ndarray, "times 3"], np.ndarray], np.ndarray]:
    """The function that gives exp(-i vector · r̂) u, for u [shells, times, …] and vectors along these axes."""

    @cache
    def diagonalised() -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(geometry.direction(2 * (axes == (2,))).toarray())

    def about_z(vectors: np.ndarray, u: np.ndarray) -> np.ndarray:
        """A turn about z takes a vector in the xy plane to the x axis."""
        if np.abs(vectors).max() < 1e-12:
            return u
        (values, states), spread = diagonalised(), (..., *[None] * (u.ndim - 2))
        length = vectors[:, 2] if axes == (2,) else np.linalg.norm(vectors, axis=1)
        turn = np.exp(1j * np.outer(geometry.m * (axes != (2,)), np.arctan2(vectors[:, 1], vectors[:, 0])))[spread]

        def times(matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
            return (matrix @ np.ascontiguousarray(x).reshape(len(x), -1).view(float)).view(complex).reshape(x.shape)

        return times(states, np.exp(-1j * np.outer(values, length))[spread] * times(states.T, turn * u)) / turn

    def by_series(vectors: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Chebyshev's."""
        length = np.linalg.norm(vectors, axis=1)
        unit = vectors / np.maximum(length, 1e-300)[:, None]
        length = length.reshape(-1, *(1,) * (u.ndim - 2))
        previous, current, total = u, radial_component(geometry, unit, u), special.j0(length) * u
        order = 1
        while np.abs(factor := special.jv(order, length)).max(initial=0) > 1e-10 or order < length.max(initial=0):
            total += 2 * (-1j) ** order * factor * current
            previous, current, order = current, radial_component(geometry, 2 * unit, current) - previous, order + 1
        return total

    return about_z if axes == (2,) or 2 not in axes else by_series
