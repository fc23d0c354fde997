"""From a table's numbers to the electric field.

A table is a sampled trace, or an envelope or a spectrum with its phase.

    E(t) = Re √I(t) exp(i(ω₀t - φ(t)))   for an envelope,
    E(t) = Re ∫ √S(ω) exp(i(ωt - φ(ω))) dω   for a spectrum.
"""

import math

import numpy as np
import scipy
from scipy import fft
from scipy.interpolate import CubicSpline, PPoly

from tdgasci.pulse_files.table import PulseTable
from tdgasci.pulses.analytic_signal import MOST_SAMPLES, SAMPLES_A_PERIOD, AnalyticSignal

_COARSE = 0.5  # Radians from row to row. Beyond that, a cubic spline errs by more than 2e-4.


def mean_frequency(table: PulseTable) -> float:
    """Return the mean angular frequency of a spectrum, weighted by its energy."""
    weights = _amplitude_and_phase(table)[0](table.x) ** 2 * np.gradient(table.x)
    return float(weights @ table.x / weights.sum())


def phase_a_row(table: PulseTable) -> float:
    """Return the radians by which the fastest strong part of a trace advances from row to row."""
    power = np.cumsum(np.sum(fft.dct(table.values, axis=0) ** 2, axis=1))
    return float(np.pi * np.searchsorted(power, 0.99 * power[-1]) / len(power))


def trace(table: PulseTable) -> PPoly:
    """Return E(t) of a trace as a cubic spline.

    Even rows that are too coarse for that are first filled in by band-limited interpolation.
    """
    x, y = table.x, table.values
    coarse = _COARSE / 4 if table.role == "potential" else _COARSE  # The derivative of a spline errs more.
    if table.step and len(x) >= 8 and phase_a_row(table) > coarse:
        finer = max(min(16, MOST_SAMPLES // len(x)), 1)
        fine = np.linspace(x[0], x[-1], finer * (len(x) - 1) + 1)
        rest = y - np.linspace(y[0], y[-1], len(x))
        rest = scipy.signal.resample(np.vstack([rest, -rest[-2:0:-1]]), 2 * (len(fine) - 1))  # Odd about both ends.
        x, y = fine, rest[: len(fine)] + np.linspace(y[0], y[-1], len(fine))
    return CubicSpline(x, y) if table.role == "field" else CubicSpline(x, -y).derivative()


def _amplitude_and_phase(table: PulseTable) -> tuple[CubicSpline, CubicSpline]:
    """Return splines of the amplitude and of the unwrapped phase.

    A spectrum's amplitude is that of a density in frequency.
    """
    size, phase = table.values[:, 0], table.phase
    if size.max() <= 0 or size.min() < -0.3 * size.max():
        raise ValueError(f"its {table.role} is far below zero, or nowhere above. Check which column it is.")
    size = np.maximum(size, 0) if table.role == "amplitude" else np.sqrt(np.maximum(size, 0))
    if table.density == "wavelength":  # S(ω) = S(λ) |dλ/dω|, which goes as 1/ω².
        size = size / np.where(table.x > 0, table.x, np.inf)
    if np.ptp(phase) <= 360.1 and np.abs(np.diff(phase[size > 0.1 * size.max()])).max(initial=0) > 250:
        raise ValueError('its phase jumps by nearly 360. If it is in degrees, name its column "phase deg".')
    return CubicSpline(table.x, size), CubicSpline(table.x, np.unwrap(phase) if np.ptp(phase) < 2.01 * np.pi else phase)


def from_envelope(table: PulseTable, frequency: float) -> AnalyticSignal:
    """Return the analytic signal of a tabulated envelope on a carrier of this angular frequency."""
    amplitude, phase = _amplitude_and_phase(table)
    strong = table.x[amplitude(table.x) > 1e-2 * amplitude(table.x).max()]
    highest = frequency + min(np.abs(phase(strong, 1)).max(), 2 * frequency)
    count = max(math.ceil(SAMPLES_A_PERIOD * highest * np.ptp(table.x) / (2 * np.pi)), 64)
    if count > MOST_SAMPLES:
        raise ValueError("it lasts too many cycles. Check the unit of its times, or set window.")
    s = np.linspace(table.x[0], table.x[-1], count)
    return AnalyticSignal(s, (amplitude(s) * np.exp(1j * (frequency * s - phase(s))))[:, None])


def from_spectrum(table: PulseTable) -> AnalyticSignal:
    """Return the analytic signal of a spectrum, over twice the time that its rows resolve, about
    its mean group delay.
    """
    amplitude, phase = _amplitude_and_phase(table)
    weights = amplitude(table.x) ** 2 * np.gradient(table.x)
    centre, native = weights @ np.column_stack([phase(table.x, 1), np.gradient(table.x)]) / weights.sum()
    top = table.x[weights > 1e-10 * weights.max()].max()
    step = max(native / 2, SAMPLES_A_PERIOD * top / MOST_SAMPLES)
    omega = step * np.arange(fft.next_fast_len(math.ceil(SAMPLES_A_PERIOD * top / step)))
    in_range = omega.clip(*table.x[[0, -1]])
    values = fft.ifft((in_range == omega) * amplitude(in_range) * np.exp(-1j * (phase(in_range) - centre * omega)))
    s = centre + 2 * np.pi * fft.fftshift(fft.fftfreq(len(omega), step))
    return AnalyticSignal(s, fft.fftshift(values)[:, None])
