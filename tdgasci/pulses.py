"""Laser pulses along z, defined through the vector potential so that it ends at zero."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float


class Pulses(NamedTuple):
    """A sum of sin² pulses. With s = t - centre, each has, for |s| < duration / 2,

    A(t) = -(amplitude / frequency) · cos²(π s / duration) · sin(frequency · s + cep),   E(t) = -dA/dt.
    """

    amplitude: Float[np.ndarray, " pulses"]
    frequency: Float[np.ndarray, " pulses"]
    duration: Float[np.ndarray, " pulses"]
    centre: Float[np.ndarray, " pulses"]
    cep: Float[np.ndarray, " pulses"]

    def field(self, time: Any, xp: ModuleType = np) -> Any:
        """E_z at the given times. `xp` is NumPy, or `jax.numpy` inside a jitted function."""
        s = xp.asarray(time)[..., None] - self.centre
        phase = self.frequency * s + self.cep
        angle = np.pi * s / self.duration
        slope = -np.pi / self.duration * xp.sin(2 * angle)
        field = self.amplitude * (xp.cos(angle) ** 2 * xp.cos(phase) + slope * xp.sin(phase) / self.frequency)
        return xp.where(abs(s) < self.duration / 2, field, 0.0).sum(axis=-1)

    @property
    def edges(self) -> Float[np.ndarray, " edges"]:
        """Where a pulse starts or ends. The field has a kink there, so no time step should straddle one."""
        return np.unique([self.centre - self.duration / 2, self.centre + self.duration / 2])

    @property
    def ponderomotive_energies(self) -> Float[np.ndarray, " pulses"]:
        return (self.amplitude / (2 * self.frequency)) ** 2

    @property
    def field_bound(self) -> float:
        """No |E(t)| exceeds this: the envelope's slope adds to the peak field only below one cycle."""
        slope = 2 * np.pi / (self.duration * self.frequency)
        return float(np.sum(np.abs(self.amplitude) * np.maximum(1, (1 + slope) / 2)))

    def highest_emission(self, ionization_potential: float) -> float:
        """The larger of the harmonic cutoff Ip + 3.17 Up and the photon energy."""
        return float(max(ionization_potential + 3.17 * self.ponderomotive_energies.sum(), self.frequency.max()))


def make_pulses(pulses: Sequence[tuple[float, float, float, float, float]]) -> Pulses:
    """From (peak field, frequency, cycles, delay of the centre, cep) of each. The earliest starts at time 0."""
    amplitude, frequency, cycles, delay, cep = np.array(pulses, dtype=float).T
    duration = 2 * np.pi * cycles / frequency
    return Pulses(amplitude, frequency, duration, delay - np.min(delay - duration / 2), cep)
