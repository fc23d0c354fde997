"""From the wave on a sphere to photoelectron amplitudes, by Coulomb waves that carry the Volkov phase.

With u = rφ in the velocity gauge, α = ∫A, and F the Coulomb functions on the sphere,

    b(k) = √(2/πk) ∫ dt exp(iEt + ik·α) Σ_lm (-i)^l exp(iσ_l) Y_lm(k) [F (u' + 2i A_r u) - F' u] / 2i,

and dP/dE dΩ = |b|². Once the field is over, these waves are exact.

While it lasts, the ion makes an electron on its way out faster than k, by w(τ) a time τ after it left the sphere. The
field acts on that too, so the phase gains k̂·β, with β = -∫ A(t + τ) w(τ) dτ. This removes the error of order α / kR.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float
from scipy.interpolate import make_interp_spline

from tdgasci.basis.coulomb_waves import coulomb_phases, coulomb_waves
from tdgasci.basis.geometry import Geometry
from tdgasci.basis.indexing import rank_within
from tdgasci.runtime.sharding import put

TIMES_AT_ONCE = 128  # The flux of so many times is summed in one compiled call.
_DIRECTIONS_AT_ONCE = 4
_OVERSAMPLING = 2.0  # The sum is evaluated at this many times the momenta that its phase needs,
_DEGREE = 9  # and a spline of this degree gives it at the others.


class Detector:
    """Takes (u, u' + 2i A_r u) on the sphere to the amplitudes b(k), at momenta in equal steps and in the given
    directions.
    """

    def __init__(self, geometry: Geometry, charge: int, radius: float, k: np.ndarray, directions: np.ndarray) -> None:
        self.k, self.directions, self.radius, self.charge = k, directions, radius, charge
        self.l, self.harmonics = geometry.outgoing(directions)

    def _waves(self, k: np.ndarray) -> Complex[np.ndarray, "k l 2"]:
        """Return the factors of u and of its derivative in b(k).

        They lack the s wave's Coulomb phase, which is not smooth at k = 0.
        """
        top = int(self.l.max())
        (value, slope), phases = coulomb_waves(self.charge, k, top, self.radius), coulomb_phases(self.charge, k, top)
        factor = (-1j) ** np.arange(top + 1) * np.exp(1j * (phases - phases[:, :1])) * np.sqrt(2 / (np.pi * k))[:, None]
        return np.stack([-slope, value], axis=-1) * factor[..., None] / 2j

    def _by_l(self, x: np.ndarray) -> np.ndarray:
        """Rearrange an array [lm, …] as [l, the place of m among those of that l, …], padded with zeros."""
        place = rank_within(self.l)
        result = np.zeros((self.l.max() + 1, place.max() + 1, *x.shape[1:]), x.dtype)
        result[self.l, place] = x
        return result

    def _beta(self, k: np.ndarray, times: np.ndarray, excursion: np.ndarray) -> Float[np.ndarray, "times k 3"]:
        """Return β at each time and momentum.

        The electron is taken to leave along the radius, as it would with no field.
        """
        count, excess = len(times), []
        delays, shares = (np.arange(count) + 0.5) * (times[1] - times[0]), np.linspace(0, 1, 400) ** 2
        for momentum in k:
            r = self.radius + shares * math.sqrt(momentum**2 + 2 * self.charge / self.radius) * times[-1]
            speed = np.sqrt(momentum**2 + 2 * self.charge / r)
            arrival = np.cumsum(np.append(0, 2 * np.diff(r) / (speed[1:] + speed[:-1])))
            excess.append(np.interp(delays, arrival, speed - momentum))
        moves, kernels = (np.fft.rfft(x, 2 * count, axis=0) for x in (np.diff(excursion, axis=0), np.transpose(excess)))
        return -np.fft.irfft(moves[:, None] * kernels.conj()[..., None], axis=0)[:count]

    def in_field(
        self, times: np.ndarray, excursion: Float[np.ndarray, "times 3"]
    ) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Return the function that sums a flux [lm, times, states, 2] with its phases, to amplitudes [states, k,
        directions].

        That function takes the numbers of up to TIMES_AT_ONCE times. Over so short a time the sum is smooth in k, so it
        is interpolated from fewer momenta. The time and the `excursion` α count from the end of the run.
        """
        k, count, step = self.k, len(self.directions), times[1] - times[0]
        paths = self.radius + np.linalg.norm(excursion, axis=1).max() + k[-1] * step * TIMES_AT_ONCE / 2
        needed = math.ceil(_OVERSAMPLING * (k[-1] - k[0]) * paths / np.pi) + 2 * _DEGREE
        coarse = np.linspace(k[0], k[-1], min(needed, len(k)))
        extra = ((0, -count % _DIRECTIONS_AT_ONCE), (0, 0))
        harmonics = np.moveaxis(self._by_l(np.pad(self.harmonics, extra).T), -1, 0)
        chunks = (x.reshape(-1, _DIRECTIONS_AT_ONCE, *x.shape[1:]) for x in (np.pad(self.directions, extra), harmonics))
        fixed = put((coarse, self._waves(coarse), *chunks))
        beta = self._beta(coarse, times, excursion).T

        def total(flux: np.ndarray, numbers: np.ndarray) -> np.ndarray:
            rest, none, now = (0, TIMES_AT_ONCE - len(numbers)), (0, 0), times[numbers] - times[-1]
            middle = (now[0] + now[-1]) / 2
            weights = np.pad(step * np.exp(0.5j * np.outer(coarse**2, now - middle)), (none, rest))
            moved = np.pad(excursion[numbers], (rest, none)), np.pad(beta[..., numbers], (none, none, rest))
            of_these_times = put((self._by_l(np.pad(flux, (none, rest, none, none))), weights, *moved))
            sums = (
                np.asarray(_sum_over_times(*fixed, *of_these_times)).reshape(-1, len(coarse), flux.shape[2])[:count].T
            )
            fine = make_interp_spline(coarse, sums, _DEGREE, axis=1)(k) if len(coarse) < len(k) else sums
            return fine * np.exp(0.5j * k**2 * middle)[:, None]

        return total

    def field_free(self, flux: Complex[np.ndarray, "states k lms 2"]) -> Complex[np.ndarray, "states k lms"]:
        """Return the amplitude of each partial wave, from a flux that is already integrated over
        time at each energy.
        """
        return np.sum(flux * self._waves(self.k)[:, self.l], axis=-1)


def _product(indices: str, a: Array, b: Array) -> Array:
    """Return a complex einsum, computed as Gauss's three real products."""
    both, real, imaginary = (
        jnp.einsum(indices, *pair) for pair in ((a.real + a.imag, b.real + b.imag), (a.real, b.real), (a.imag, b.imag))
    )
    return lax.complex(real - imaginary, both - real - imaginary)


def _cheap_phase(angle: Array) -> Array:
    """Return exp(i angle) as the eighth power of a Padé approximant, which is far cheaper.

    It errs by 1e-5 at 2 radians, and by 0.01 at 8.
    """
    real, imaginary = 1 - angle**2 / 768, angle / 16
    for _ in range(4):
        real, imaginary = real**2 - imaginary**2, 2 * real * imaginary
    size = lax.rsqrt(real**2 + imaginary**2)
    return lax.complex(real * size, imaginary * size)


@jax.jit
def _sum_over_times(
    k: Array,
    waves: Array,
    directions: Array,
    harmonics: Array,
    flux: Array,
    weights: Array,
    excursion: Array,
    beta: Array,
) -> Complex[Array, "chunks directions k states"]:
    """Return the sum over some times in b(k), for a few directions at a time."""
    side = math.isqrt(len(k) - 1) + 1

    def chunk(few: tuple[Array, Array]) -> Array:
        vectors, angular = few
        shift = 1j * (vectors @ excursion.T)[:, None]
        # Each k is a coarse one plus a fine one, which leaves few exponentials.
        steps = (k[1] - k[0]) * jnp.arange(side)[:, None]
        coarse, fine = lax.optimization_barrier((jnp.exp((k[0] + side * steps) * shift), jnp.exp(steps * shift)))
        phases = (coarse[:, :, None] * fine[:, None]).reshape(len(shift), side**2, -1)[:, : len(k)] * weights
        phases *= _cheap_phase(jnp.asarray(sum(vectors[:, axis, None, None] * beta[axis] for axis in range(3))))
        # XLA's complex matrix products are several times slower than real ones.
        by_l = _product("dlm,lmtcv->dtcvl", angular, flux)
        return jnp.sum(_product("dkt,dtcvl->dkcvl", phases, by_l) * waves.swapaxes(1, 2)[:, None], axis=(3, 4))

    return lax.map(chunk, (directions, harmonics))
