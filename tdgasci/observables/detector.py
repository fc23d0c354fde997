"""From the wave on a sphere to photoelectron amplitudes, by Coulomb waves that carry the Volkov phase.

With u = rφ in the velocity gauge, α = ∫A, and F the Coulomb functions on the sphere,

    b(k) = √(2/πk) ∫ dt exp(iEt + ik·α) Σ_lm (-i)^l exp(iσ_l) Y_lm(k) [F (u' + 2i A_r u) - F' u] / 2i,

and dP/dE dΩ = |b|². Once the field is over, these waves are exact.

While it lasts, the ion makes an electron on its way out faster than k, by w(τ) a time τ after it left the sphere. The
field acts on that too, so the phase gains k̂·β, with β = -∫ A(t + τ) w(τ) dτ. This removes the error of order α / kR.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from jaxtyping import Complex, Float
from scipy.interpolate import make_interp_spline

from tdgasci.basis.coulomb_waves import coulomb_phases, coulomb_waves
from tdgasci.basis.geometry import Geometry
from tdgasci.basis.indexing import rank_within
from tdgasci.runtime.cores import thread_count

TIMES_AT_ONCE = 128  # The flux of so many times is summed at once.
_DIRECTIONS_AT_ONCE = 30
# From this tolerance of the time steps on, the sum is in single precision. Its noise is then 1e-12 of a
# spectrum's peak.
_ROUGH = 1e-5
_OVERSAMPLING = 2.0  # The sum is evaluated at this many times the momenta that its phase needs,
_DEGREE = 9  # and a spline of this degree gives it at the others.


class Detector:
    """Takes (u, u' + 2i A_r u) on the sphere to the amplitudes b(k), at momenta in equal steps and in the given
    directions.
    """

    def __init__(self, geometry: Geometry, charge: int, radius: float, k: np.ndarray, directions: np.ndarray) -> None:
        self.k, self.directions, self.radius, self.charge = k, directions, radius, charge
        (self.l, self.harmonics), self.m = geometry.outgoing(directions), geometry.m

    def _waves(self, k: np.ndarray) -> Complex[np.ndarray, "k l 2"]:
        """Return the factors of u and of its derivative in b(k).

        They lack the s wave's Coulomb phase, which is not smooth at k = 0.
        """
        top = int(self.l.max())
        (value, slope), phases = coulomb_waves(self.charge, k, top, self.radius), coulomb_phases(self.charge, k, top)
        factor = (-1j) ** np.arange(top + 1) * np.exp(1j * (phases - phases[:, :1])) * np.sqrt(2 / (np.pi * k))[:, None]
        return np.stack([-slope, value], axis=-1) * factor[..., None] / 2j

    def _by_m(self, x: np.ndarray) -> np.ndarray:
        """Rearrange an array [lm, …] as [m from the lowest, the place of l among those of that m, …], with zeros."""
        m = self.m - self.m.min()
        place = rank_within(m)
        result = np.zeros((m.max() + 1, place.max() + 1, *x.shape[1:]), x.dtype)
        result[m, place] = x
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
        self, times: np.ndarray, excursion: Float[np.ndarray, "times 3"], tolerance: float
    ) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Return the function that sums a flux [lm, times, states, 2] with its phases, to amplitudes [states, k,
        directions].

        That function takes the numbers of up to TIMES_AT_ONCE times. Over so short a time the sum is smooth in k, so it
        is interpolated from fewer momenta. The time and the `excursion` α count from the end of the run.
        """
        k, step = self.k, times[1] - times[0]
        real, complex_ = (np.float32, np.complex64) if tolerance >= _ROUGH else (np.float64, np.complex128)
        paths = self.radius + np.linalg.norm(excursion, axis=1).max() + k[-1] * step * TIMES_AT_ONCE / 2
        needed = math.ceil(_OVERSAMPLING * (k[-1] - k[0]) * paths / np.pi) + 2 * _DEGREE
        coarse, spread = k, np.eye(len(k))
        if needed + _DEGREE < len(k):  # A spline is least accurate at its ends, so it goes on past the faint top.
            coarse = k[0] + (k[-1] - k[0]) / (needed - 1) * np.arange(needed + _DEGREE // 2)
            spread = make_interp_spline(coarse, np.eye(len(coarse)), _DEGREE)(k)
        of_k, of_l = (x.astype(complex_) for x in _factorised(step * self._waves(coarse), tolerance / 100))
        # The phase is k²t/2 + k̂·(kα + β). These are its factors of k̂, as [3, k, times].
        slopes = (coarse[:, None] * excursion[:, None] + self._beta(coarse, times, excursion)).T.astype(real)
        _, ring_of = np.unique(self.directions[:, 2].round(12), return_inverse=True)
        rings = [np.flatnonzero(ring_of == ring) for ring in range(ring_of.max() + 1)]

        def total(flux: np.ndarray, numbers: np.ndarray) -> np.ndarray:
            now, size = times[numbers] - times[-1], np.abs(flux).max() or 1.0  # Scaled to 1, nothing underflows.
            middle = (now[0] + now[-1]) / 2
            flux = np.where(np.abs(flux) > 1e-15 * size, flux / size, 0).astype(complex_)
            by_m = np.ascontiguousarray(self._by_m(flux).transpose(0, 2, 3, 1, 4))
            free = np.mod(np.outer(coarse**2 / 2, now - middle), 2 * np.pi).astype(real)
            on_a_ring = partial(self._sum_on_a_ring, by_m, of_k, of_l, free, slopes[..., numbers].copy())
            sums = np.empty((len(coarse), flux.shape[2], len(self.directions)), complex)
            with ThreadPoolExecutor(thread_count()) as pool:
                for ring, values in zip(rings, pool.map(on_a_ring, rings), strict=True):
                    sums[..., ring] = values
            fine = (spread @ sums.reshape(len(coarse), -1).view(float)).view(complex).reshape(len(k), *sums.shape[1:])
            return fine.swapaxes(0, 1) * (size * np.exp(0.5j * k**2 * middle))[:, None]

        return total

    def _sum_on_a_ring(
        self,
        flux: Complex[np.ndarray, "m times states l 2"],
        of_k: Complex[np.ndarray, "k rank"],
        of_l: Complex[np.ndarray, "l 2 rank"],
        free: Float[np.ndarray, "k times"],
        slopes: Float[np.ndarray, "3 k times"],
        ring: np.ndarray,
    ) -> Complex[np.ndarray, "k states ring"]:
        """Return the sum over some times, in directions that share their angle to z.

        Their Y_lm differ only by exp(imφ), so the sum over l is made once for all of them.
        """
        (m_count, time_count, state_count, *_), vectors = flux.shape, self.directions[ring].astype(free.dtype)
        harmonics = np.where(np.abs(self.harmonics[ring[0]]) > 1e-15, self.harmonics[ring[0]], 0).astype(flux.dtype)
        weights = self._by_m(harmonics[:, None, None] * of_l[self.l]).reshape(m_count, -1, of_k.shape[1])
        waves = (flux.reshape(m_count, time_count * state_count, -1) @ weights).reshape(*flux.shape[:3], -1)
        waves[np.abs(waves) < 1e-20] = 0  # Denormal numbers are slow.
        azimuths = np.arctan2(self.directions[ring, 1], self.directions[ring, 0])
        turns = np.exp(1j * np.outer(azimuths - azimuths[0], self.m.min() + np.arange(m_count))).astype(flux.dtype)

        def summed(vector: np.ndarray, columns: np.ndarray) -> np.ndarray:
            """Return the sums [k, columns] of an array [times, columns, rank], with the phases of one direction."""
            angles = free + np.tensordot(vector, slopes, 1)
            phases = np.empty(angles.shape, flux.dtype)
            phases.real, phases.imag = np.cos(angles), np.sin(angles)
            sums = (phases @ columns.reshape(time_count, -1)).reshape(len(of_k), *columns.shape[1:])
            return (sums @ of_k[:, :, None])[..., 0]

        if np.abs(slopes[:2]).max() < 1e-12:  # A field along z gives the ring one phase, and each state only a few m.
            m, state = np.nonzero(waves.any(axis=(1, 3)))
            sums = np.zeros((len(of_k), state_count, m_count), flux.dtype)
            if len(m):
                sums[:, state, m] = summed(vectors[0], waves[m, :, state].swapaxes(0, 1))
            return sums @ turns.T
        results: list[np.ndarray] = []
        for few in np.array_split(np.arange(len(ring)), -(-len(ring) // _DIRECTIONS_AT_ONCE)):
            results += map(summed, vectors[few], np.tensordot(turns[few], waves, 1))
        return np.stack(results, axis=-1)

    def field_free(self, flux: Complex[np.ndarray, "states k lms 2"]) -> Complex[np.ndarray, "states k lms"]:
        """Return the amplitude of each partial wave, from a flux that is already integrated over
        time at each energy.
        """
        return np.sum(flux * self._waves(self.k)[:, self.l], axis=-1)


def _factorised(waves: Complex[np.ndarray, "k l 2"], accuracy: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a[k, j] and b[l, 2, j] such that waves = Σ_j a b, to this accuracy at every k.

    Far from the atom all l have nearly the same wave, so the sum has far fewer terms than there are l.
    """
    matrix = waves.reshape(len(waves), -1)
    sizes = np.linalg.norm(matrix, axis=1, keepdims=True) + 1e-300
    left, values, right = np.linalg.svd(matrix / sizes, full_matrices=False)
    rank = max(int(np.sum(values > accuracy)), 1)
    return sizes * left[:, :rank] * values[:rank], right[:rank].T.reshape(*waves.shape[1:], rank)
