"""The sum of a run's pulses, from time 0, when the earliest starts, to the end of the run."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.interpolate import PPoly

from tdgasci.pulses.piecewise import distinct, fit
from tdgasci.pulses.shapes import Pulse, Vector

RETURN_ENERGY = 3.17  # An electron returns to its ion with at most this many Up (Corkum, 1993).
_LEAST_PIECES = 1024  # The drive is padded to at least so many pieces.
NEARLY_CIRCULAR = 0.6  # From this ellipticity on, hardly any electron returns to its ion. It is empirical.
_ROUND_OFF = 1e-13  # A component of the field below this share of the largest counts as zero.

# The mixed gauge is driven by E, A, A² and the products of A's components. This is the number of A_x among them.
POTENTIAL = 3
A_SQUARED = 6  # The number of A² among them.
# The number of each product A_i A_j.
PRODUCTS = {pair: number for number, pair in enumerate(combinations_with_replacement(range(3), 2), start=7)}


def with_products(fields: Any) -> list[Any]:
    """Return all that drives the mixed gauge, from the six components of E and A."""
    a = fields[POTENTIAL:]
    return [*fields, a[0] ** 2 + a[1] ** 2 + a[2] ** 2, *(a[i] * a[j] for i, j in PRODUCTS)]


class Drive(NamedTuple):
    """What multiplies the field's terms in H, as a polynomial in time: on piece i, Σ_k coefficients[i, k] · (t -
    starts[i])^k.
    """

    starts: Float[np.ndarray, " pieces"]
    coefficients: Float[np.ndarray, "pieces terms components"]


class Laser:
    """The whole field of a run, in atomic units. `field` is E(t) and `potential` is A(t), both without the `kicks`.

    The own time s of pulse k is zero at centres[k]. `corners` are the times at which the field is not smooth.
    """

    def __init__(self, pulses: Sequence[Pulse], delays: Sequence[float], after: float) -> None:
        self.pulses = tuple(pulses)
        first = min(pulse.corners[0] + delay for pulse, delay in zip(pulses, delays, strict=True))
        self.centres = [float(delay - first) for delay in delays]
        placed = list(zip(pulses, self.centres, strict=True))
        self.corners = distinct(np.concatenate([pulse.corners + centre for pulse, centre in placed]))
        self.duration = float(self.corners[-1] + after)
        self.kicks: list[tuple[float, Vector]] = [(t, pulse.impulse) for pulse, t in placed if pulse.impulse.any()]

        def total(time: np.ndarray) -> np.ndarray:
            values = np.zeros((len(time), 3))
            for pulse, centre in placed:
                on = (pulse.corners[0] < time - centre) & (time - centre < pulse.corners[-1])
                values[on] += pulse.electric(time[on] - centre)
            return values

        breaks = np.concatenate([self.corners, [self.duration], *(pulse.detail + centre for pulse, centre in placed)])
        self.field: PPoly = fit(total, distinct(breaks))[0]
        self.potential = PPoly(-self.field.antiderivative().c, self.field.x)

    @cached_property
    def fine_times(self) -> Float[np.ndarray, " times"]:
        """Times that lie closely enough to find any peak of the field."""
        return (self.field.x[:-1, None] + np.diff(self.field.x)[:, None] * np.linspace(0.01, 0.99, 8)).ravel()

    @cached_property
    def axes(self) -> tuple[int, ...]:
        """The axes along which there is any field, as 0, 1 and 2 for x, y and z. With no field it is z alone."""
        sizes = np.abs([*self.field(self.fine_times), *(impulse for _, impulse in self.kicks)]).max(axis=0)
        return tuple(np.flatnonzero(sizes > _ROUND_OFF * sizes.max()).tolist()) or (2,)

    @cached_property
    def plane(self) -> Float[np.ndarray, "2 3"]:
        """Two unit vectors whose plane holds most of the field: (x, y), (y, z) or (z, x) if one of those holds all."""
        for pair in ([2, 0], [0, 1], [1, 2]):
            if set(self.axes) <= set(pair):
                return np.eye(3)[pair]
        samples = np.array([*self.field(self.fine_times), *(impulse for _, impulse in self.kicks)])
        normal, _, first = np.linalg.eigh(samples.T @ samples)[1].T
        normal, first = (vector * np.sign(vector[np.abs(vector).argmax()]) for vector in (normal, first))
        return np.array([first, np.cross(normal, first)])

    def kicked(self, times: np.ndarray) -> Float[np.ndarray, "times 3"]:
        """Return the sum of the kicks' impulses before each time."""
        return sum((np.outer(times > time, impulse) for time, impulse in self.kicks), np.zeros((len(times), 3)))

    def coupled(self, gauge: str) -> PPoly:
        """Return what the electrons couple to in this gauge: E in the length gauge, A in the velocity gauge, and both
        in the mixed gauge.
        """
        if gauge == "mixed":
            return PPoly(np.dstack([np.pad(self.field.c, ((1, 0), (0, 0), (0, 0))), self.potential.c]), self.field.x)
        return self.potential if gauge == "velocity" else self.field

    def drive(self, gauge: str) -> Drive:
        """Return the drive of this gauge.

        It is padded with pieces that never start, so that pulses of similar length share compiled kernels.
        """
        starts, coefficients = self.field.x[:-1], self.coupled(gauge).c[::-1].swapaxes(0, 1)
        extra = max(_LEAST_PIECES, 1 << (len(starts) - 1).bit_length()) - len(starts)
        return Drive(
            np.pad(starts, (0, extra), constant_values=np.inf), np.pad(coefficients, ((0, extra), (0, 0), (0, 0)))
        )

    def bound(self, gauge: str, *, isotropic: bool = False) -> Vector:
        """Return the largest value of each component of the drive.

        For an `isotropic` system, only the drive's length matters.
        """
        if gauge == "mixed":
            both = [self.bound(pure, isotropic=isotropic) for pure in ("length", "velocity")]
            return np.array(with_products(np.concatenate(both)))
        values = 1.01 * np.abs(self.coupled(gauge)(self.fine_times))
        corner = values.max(axis=0)
        if isotropic and corner.any():
            return corner * np.linalg.norm(values, axis=1).max() / np.linalg.norm(corner)
        return corner

    def share_of_the_peak(self, gauge: str) -> Float[np.ndarray, " times"]:
        """Return, at each of the `fine_times`, the least share of `bound` that holds the drive, isotropic or not."""
        if gauge == "mixed":
            return np.maximum(self.share_of_the_peak("length"), self.share_of_the_peak("velocity"))
        values = np.abs(self.coupled(gauge)(self.fine_times))[:, self.axes]
        values = np.column_stack([values, np.linalg.norm(values, axis=1)])
        return (values / np.maximum(values.max(axis=0), 1e-300)).max(axis=1)

    @property
    def strongest(self) -> Pulse:
        """The pulse with the largest Up, or else any that has a carrier."""
        return max(self.pulses, key=lambda pulse: (pulse.ponderomotive_energy, pulse.frequency))

    @property
    def carriers(self) -> list[Pulse]:
        """The pulses that oscillate and have any field."""
        return [pulse for pulse in self.pulses if pulse.frequency and pulse.peak_field]

    @property
    def total_impulse(self) -> float:
        """The sum of the sizes of all kicks."""
        return sum(float(np.linalg.norm(impulse)) for _, impulse in self.kicks)

    @property
    def ponderomotive_energy(self) -> float:
        return sum(pulse.ponderomotive_energy for pulse in self.pulses)

    @property
    def rescatters(self) -> bool:
        """Whether an electron can come back to its ion, as it cannot in one nearly circular pulse."""
        return len(self.pulses) > 1 or abs(self.pulses[0].ellipticity) < NEARLY_CIRCULAR

    @property
    def highest_frequency(self) -> float:
        return max(pulse.highest_frequency for pulse in self.pulses)

    def highest_emission(self, ionization_potential: float) -> float:
        """Return the larger of the harmonic cutoff Ip + 3.17 Up and the highest photon energy, in hartree."""
        return max(ionization_potential + RETURN_ENERGY * self.ponderomotive_energy, self.highest_frequency, 0.1)
