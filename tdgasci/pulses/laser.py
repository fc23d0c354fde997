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

_LEAST_PIECES = 1024
_NEARLY_CIRCULAR = 0.6
_ROUND_OFF = 1e-13  # A component this far below the largest is none.

# The mixed gauge is driven by E, A, A² and the products of A's components. These are the numbers of the later ones.
POTENTIAL = 3
A_SQUARED = 6
PRODUCTS = {pair: number for number, pair in enumerate(combinations_with_replacement(range(3), 2), start=7)}


def with_products(fields: Any) -> list[Any]:
    """All that drives the mixed gauge, from the six components of E and A."""
    a = fields[POTENTIAL:]
    return [*fields, a[0] ** 2 + a[1] ** 2 + a[2] ** 2, *(a[i] * a[j] for i, j in PRODUCTS)]


class Drive(NamedTuple):
    """A vector in time: on piece i, Σ_k coefficients[i, k] · (t - starts[i])^k."""

    starts: Float[np.ndarray, " pieces"]
    coefficients: Float[np.ndarray, "pieces terms components"]


class Laser:
    """`field` is E(t) and `potential` is A(t), both without the `kicks`. Pulse k has its s = 0 at centres[k]."""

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
        """Close enough to find any peak of the field."""
        return (self.field.x[:-1, None] + np.diff(self.field.x)[:, None] * np.linspace(0.01, 0.99, 8)).ravel()

    @cached_property
    def axes(self) -> tuple[int, ...]:
        """Those along which there is any field; z if there is none."""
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
        """The impulses given before each time."""
        return sum((np.outer(times > time, impulse) for time, impulse in self.kicks), np.zeros((len(times), 3)))

    def coupled(self, gauge: str) -> PPoly:
        """E, or A, or both."""
        if gauge == "mixed":
            return PPoly(np.dstack([np.pad(self.field.c, ((1, 0), (0, 0), (0, 0))), self.potential.c]), self.field.x)
        return self.potential if gauge == "velocity" else self.field

    def drive(self, gauge: str) -> Drive:
        """Padded with pieces that never start, so that pulses of similar length share compiled kernels."""
        starts, coefficients = self.field.x[:-1], self.coupled(gauge).c[::-1].swapaxes(0, 1)
        extra = max(_LEAST_PIECES, 1 << (len(starts) - 1).bit_length()) - len(starts)
        return Drive(
            np.pad(starts, (0, extra), constant_values=np.inf), np.pad(coefficients, ((0, extra), (0, 0), (0, 0)))
        )

    def bound(self, gauge: str, *, isotropic: bool = False) -> Vector:
        """The largest value of each component of the drive, or as much of that as an `isotropic` system can feel."""
        if gauge == "mixed":
            both = [self.bound(own, isotropic=isotropic) for own in ("length", "velocity")]
            return np.array(with_products(np.concatenate(both)))
        values = 1.01 * np.abs(self.coupled(gauge)(self.fine_times))
        corner = values.max(axis=0)
        if isotropic and corner.any():
            return corner * np.linalg.norm(values, axis=1).max() / np.linalg.norm(corner)
        return corner

    @property
    def strongest(self) -> Pulse:
        """The pulse with the largest Up, or else any that has a carrier."""
        return max(self.pulses, key=lambda pulse: (pulse.ponderomotive_energy, pulse.frequency))

    @property
    def ponderomotive_energy(self) -> float:
        return sum(pulse.ponderomotive_energy for pulse in self.pulses)

    @property
    def rescatters(self) -> bool:
        """Whether an electron can come back to its ion, as it cannot in one nearly circular pulse."""
        return len(self.pulses) > 1 or abs(self.pulses[0].ellipticity) < _NEARLY_CIRCULAR

    @property
    def highest_frequency(self) -> float:
        return max(pulse.highest_frequency for pulse in self.pulses)

    def highest_emission(self, ionization_potential: float) -> float:
        """The larger of the harmonic cutoff Ip + 3.17 Up and the photon energy."""
        return max(ionization_potential + 3.17 * self.ponderomotive_energy, self.highest_frequency, 0.1)
