"""A pulse as its analytic signal, of which E is the real part. Phases, ellipticity and dispersion act on that."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft
from scipy.interpolate import PPoly, make_interp_spline

from tdgasci.pulses.shapes import Pulse

SAMPLES_A_PERIOD = 12  # A signal is sampled so often in a period of its highest frequency.
MOST_SAMPLES = 400_000
_DEGREE = 5  # The degree of the spline through the samples.
_ABOVE_THE_NOISE = 8  # A noisy pulse ends at this many times its median amplitude,
_NOISY_WINGS = (3e-3, 2e-2)  # but within these shares of its peak. Both are empirical.
_WINGS = 1e-4  # Any other pulse ends soon after it has fallen for good to this share of its peak.


def taper(x: np.ndarray, start: float, full: float, last: float, end: float) -> np.ndarray:
    """Return a window that is 0 outside `start` and `end`, 1 from `full` to `last`, and sin² between them."""
    return np.sin(np.pi / 2 * np.interp(x, [start, full, last, end], [0, 1, 1, 0])) ** 2


class AnalyticSignal(NamedTuple):
    """A complex field that oscillates as exp(+iωs), sampled at evenly spaced times s."""

    s: Float[np.ndarray, " times"]
    values: Complex[np.ndarray, "times components"]

    def dispersed(self, frequency: float, gdd: float, tod: float) -> "AnalyticSignal":
        """Return the signal with the spectral phase gdd (ω - ω₀)²/2 + tod (ω - ω₀)³/6 added, on enough times for the
        delays that it gives.
        """
        step = self.s[1] - self.s[0]

        def spectrum(length: int) -> tuple[np.ndarray, np.ndarray]:
            return 2 * np.pi * fft.fftfreq(length, step) - frequency, fft.fft(self.values, length, axis=0)

        detuning, values = spectrum(len(self.s))
        detuning = detuning[np.linalg.norm(values, axis=1) > _WINGS / 10 * np.abs(values).max()]
        room = math.ceil(1.2 * np.abs(gdd * detuning + tod * detuning**2 / 2).max(initial=0) / step) + 8
        if room > 4 * MOST_SAMPLES:
            raise ValueError("gdd and tod stretch it over too many cycles. Lower them.")
        detuning, values = spectrum(fft.next_fast_len(len(self.s) + 2 * room))
        values = fft.ifft(values * np.exp(-1j * (gdd * detuning**2 / 2 + tod * detuning**3 / 6))[:, None], axis=0)
        return AnalyticSignal(self.s[0] + step * (np.arange(len(values)) - room), np.roll(values, room, axis=0))

    def electric(self, *, noisy: bool = False) -> PPoly:
        """Return the real field, without its faintest wings and with an A that ends at zero.

        A `noisy` signal ends where it sinks into its noise.
        """
        size = np.linalg.norm(self.values, axis=1)
        level = np.clip(_ABOVE_THE_NOISE * np.median(size) / size.max(), *_NOISY_WINGS) if noisy else _WINGS
        first, last = np.flatnonzero(size >= level * size.max())[[0, -1]]
        ramp = max((last - first) // 25, 4)
        start, end = max(first - ramp, 0), min(last + ramp, len(size) - 1)
        if end - start > MOST_SAMPLES:
            raise ValueError("it lasts too many cycles. Shorten it, or set window.")
        rows = np.arange(start, end + 1)
        values = self.values[rows].real * taper(rows, start - 1e-9, first, last, end + 1e-9)[:, None]
        s, hump = self.s[rows], np.sin(np.linspace(0, np.pi, len(rows))) ** 2
        area = make_interp_spline(s, values, _DEGREE).integrate(s[0], s[-1])
        spline = make_interp_spline(s, values - np.outer(hump, area) / np.trapezoid(hump, s), _DEGREE)
        return PPoly([spline(s[:-1], k) / math.factorial(k) for k in range(_DEGREE, -1, -1)], s)


def analytic_signal(pulse: Pulse) -> AnalyticSignal:
    """Return the analytic signal of a pulse, which must have a carrier."""
    step = 2 * np.pi / SAMPLES_A_PERIOD / max(1.5 * pulse.highest_frequency, pulse.frequency + 30 / pulse.duration)
    count = math.ceil(pulse.duration / step)
    if count > 4 * MOST_SAMPLES:
        raise ValueError("it lasts too many cycles. Shorten it.")
    s = pulse.corners[0] + step * np.arange(-count // 2, 3 * count // 2)
    on = (pulse.corners[0] < s) & (s < pulse.corners[-1])
    spectrum = fft.fft(on[:, None] * pulse.electric(s.clip(*pulse.corners[[0, -1]])), axis=0)
    return AnalyticSignal(s, fft.ifft(spectrum * (1 + np.sign(fft.fftfreq(len(s))))[:, None], axis=0))
