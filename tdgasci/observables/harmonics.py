"""Harmonic spectra of a sampled dipole, its velocity or its acceleration."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

_OVERSAMPLING = 8  # Zero padding, so that peaks are drawn smoothly.
_WINDOWS: dict[str, Callable[[int], np.ndarray]] = {"hann": np.hanning, "blackman": np.blackman, "none": np.ones}
_GABOR_ENERGIES = 300
_MOST_GABOR_TIMES = 3000


class Signal(NamedTuple):
    """d'' is `values` differenced so many times."""

    time: Float[np.ndarray, " samples"]
    values: Float[np.ndarray, "samples 3"]
    differences: int

    @property
    def step(self) -> float:
        return float(self.time[1] - self.time[0])

    def acceleration(self) -> tuple[np.ndarray, np.ndarray]:
        """The times and values of d''."""
        time = self.time[self.differences :] - self.differences * self.step / 2
        return time, np.diff(self.values, self.differences, axis=0) / self.step**self.differences

    def response(self, energies: np.ndarray) -> np.ndarray:
        """What the differences make of each frequency, beside what derivatives would."""
        return np.sinc(energies * self.step / (2 * np.pi))[:, None] ** self.differences


def harmonic_amplitudes(signal: Signal, window: str) -> tuple[np.ndarray, Complex[np.ndarray, "energies 3"]]:
    """Photon energies up to the Nyquist limit, and a(ω) = ∫ w(t) d''(t) exp(iωt) dt / √(2π), with w over the whole run.

    Windowing d'', and not d, keeps a dipole that drifts away from raising the floor of the spectrum.
    """
    time, acceleration = signal.acceleration()
    weights = np.interp(time, signal.time, _WINDOWS[window](len(signal.time)))
    length = _OVERSAMPLING * (len(signal.time) - 1)
    energies = 2 * np.pi * np.fft.rfftfreq(length, signal.step)
    start = np.exp(0.5j * energies * signal.differences * signal.step)[:, None]
    sums = np.fft.rfft(weights[:, None] * acceleration, length, axis=0).conj()
    return energies, signal.step * start * sums / signal.response(energies) / np.sqrt(2 * np.pi)


def ellipticity(amplitudes: Complex[np.ndarray, "energies 3"], normal: np.ndarray) -> Float[np.ndarray, " energies"]:
    """The minor over the major axis, positive if the field turns anticlockwise about `normal`."""
    spin = np.cross(amplitudes.conj(), amplitudes).imag
    circularity = np.linalg.norm(spin, axis=1) / np.maximum(np.sum(np.abs(amplitudes) ** 2, axis=1), 1e-300)
    return np.sign(spin @ normal) * np.tan(np.arcsin(np.minimum(circularity, 1)) / 2)


def gabor_map(signal: Signal, width: float, highest: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times τ, energies ω, and |∫ exp(-(t - τ)²/2 width²) d''(t) exp(iωt) dt|² / 2π."""
    time, acceleration = signal.acceleration()
    centres = np.linspace(0, signal.time[-1], min(int(3 * signal.time[-1] / width) + 2, _MOST_GABOR_TIMES))
    energies = np.linspace(0, min(highest, np.pi / signal.step), _GABOR_ENERGIES)
    rows = []
    for centre in centres:
        near = slice(*np.searchsorted(time, [centre - 6 * width, centre + 6 * width]))
        windowed = np.exp(-(((time[near] - centre) / width) ** 2) / 2)[:, None] * acceleration[near]
        amplitudes = signal.step * np.exp(1j * np.outer(energies, time[near])) @ windowed / signal.response(energies)
        rows.append(np.sum(np.abs(amplitudes) ** 2, axis=1) / (2 * np.pi))
    return centres, energies, np.array(rows)
