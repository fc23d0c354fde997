"""From a table's numbers to a field: a sampled trace, an envelope with its phase, or a spectrum with its phase.

An envelope gives E = Re √I exp(i(ω₀t - φ)), and a spectrum E = Re ∫ √S exp(i(ωt - φ)) dω.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # Its subpackages load on first use, and `signal` takes half a second.
from jaxtyping import Float
from scipy import fft
from scipy.interpolate import CubicSpline, PPoly

from tdgasci.pulses.analytic_signal import MOST_SAMPLES, SAMPLES_A_PERIOD, AnalyticSignal, taper

_COARSE = 0.5  # Radians from row to row. Beyond that, a cubic spline errs by more than 2e-4.
_ABOVE_THE_NOISE = 6.0
_FAINTEST = 1e-12  # Of the largest power.
_OUTLIER = 8.0  # Standard deviations of the noise. No row of a spectrometer lies so far out by chance.


class PulseTable(NamedTuple):
    """`x` rises, and holds times or angular frequencies. A spectrum is a `density` in "wavelength" or "frequency".

    The values are `absolute` if their unit is known, and `named` if their role was not a guess.
    """

    in_time: bool
    x: Float[np.ndarray, " rows"]
    role: str
    values: Float[np.ndarray, "rows components"]
    phase: Float[np.ndarray, " rows"]
    absolute: bool
    named: bool
    columns: tuple[str, ...]
    density: str | None = None
    density_is_a_guess: bool = False
    warnings: tuple[str, ...] = ()  # Each starts with one of the pulse's keys.

    @property
    def is_trace(self) -> bool:
        """Whether it holds the oscillations themselves."""
        return self.role in ("field", "potential")

    @property
    def is_bell(self) -> bool:
        """Whether it keeps one sign, and rises from nearly nothing and falls again."""
        y = self.values * np.sign(self.values.sum()) / max(np.abs(self.values).max(), 1e-300)
        return bool(y.shape[1] == 1 and y.max() > 0 and y.min() > -0.05 and y[[0, -1]].max() < 0.2)

    @property
    def step(self) -> float | None:
        """From row to row, if they are even but for rounding."""
        even, step = np.linspace(self.x[0], self.x[-1], len(self.x), retstep=True)
        return float(step) if np.abs(self.x - even).max() < 0.02 * step else None


def without_bad_pixels(table: PulseTable) -> tuple[PulseTable, int]:
    """An envelope or a spectrum with its dead and hot pixels filled in from their neighbours, and how many they were.

    A dead pixel lies far below the background. A hot one, or a pair, stands far above neighbours that hold no light.
    """
    y, rows = table.values[:, 0], np.arange(len(table.x))
    ends = np.minimum(rows, rows[::-1]) <= len(rows) // 10
    if table.is_trace or ends.sum() < 12:
        return table, 0
    sides = [side & ends for side in (rows < len(rows) / 2, rows >= len(rows) / 2)]
    levels = [np.median(y[side]) for side in sides]
    background = np.interp(rows, [np.median(rows[side]) for side in sides], levels)
    noise = scipy.stats.median_abs_deviation((y - background)[ends], scale="normal")
    margin = max(_OUTLIER * noise, 1e-3 * np.ptp(y))
    bad = y < min(levels) - margin
    if noise > 1e-6 * np.ptp(y):  # A computed spectrum has no noise, and its narrow lines are real.
        around = scipy.ndimage.median_filter(y, 5, mode="mirror")
        bad |= (y - around > 2 * margin) & (around < background + margin / 2)
    if not 0 < bad.sum() < len(rows) // 10 or (y - background)[~bad].max() < margin:
        return table, 0
    return table._replace(values=np.interp(table.x, table.x[~bad], y[~bad])[:, None]), int(bad.sum())


def mean_frequency(table: PulseTable) -> float:
    """Of a spectrum's energy."""
    weights = _amplitude_and_phase(table)[0](table.x) ** 2 * np.gradient(table.x)
    return float(weights @ table.x / weights.sum())


def without_baseline(table: PulseTable, kind: str) -> PulseTable:
    """A trace loses its own mean and slope, as light has none. An envelope or a spectrum loses those of its two
    ends.
    """
    x, rows = (table.x - table.x.mean()) / np.ptp(table.x), np.arange(len(table.x))
    weights = np.sqrt(np.gradient(x)) if table.is_trace else 1.0 * (np.minimum(rows, rows[::-1]) <= len(rows) // 20)
    lines = np.vander(x, 2 if kind == "linear" else 1)
    factors = np.linalg.lstsq(weights[:, None] * lines, weights[:, None] * table.values, rcond=None)[0]
    return table._replace(values=table.values - lines @ factors)


def _above_the_noise(power: np.ndarray, quiet: np.ndarray) -> tuple[int, int]:
    """The first and last index at which the smoothed power stands clear of its level at the `quiet` indices."""
    smooth = scipy.ndimage.uniform_filter1d(power, max(len(power) // 50, 3), mode="nearest")
    level = np.clip(_ABOVE_THE_NOISE * np.median(smooth[quiet]), _FAINTEST * smooth.max(), 0.05 * smooth.max())
    first, last = np.flatnonzero(smooth >= level)[[0, -1]]
    return int(first), int(last)


def denoised(table: PulseTable) -> PulseTable:
    """An even trace without the frequencies that lie above all but its noise."""
    if not (table.is_trace and table.step):
        return table
    spectrum = fft.dct(table.values, axis=0)
    rows = np.arange(len(spectrum))
    last = _above_the_noise(np.sum(spectrum**2, axis=1), rows[2 * len(rows) // 3 :])[1] + 1
    return table._replace(values=fft.idct(spectrum * taper(rows, -2, -1, last, 1.3 * last)[:, None], axis=0))


def signal_range(table: PulseTable) -> list[float]:
    """Of the rows that stand above the noise, with room for a window's ramps."""
    rows = np.arange(len(table.x))
    quiet = np.minimum(rows, rows[::-1]) <= len(rows) // 10
    low, high = table.x[list(_above_the_noise(np.sum(table.values**2, axis=1), quiet))]
    return [low - 0.15 * (high - low), high + 0.15 * (high - low)]


def windowed(table: PulseTable, ends: list[float]) -> PulseTable:
    """Only the rows between the `ends`. The values fall smoothly to zero there."""
    x = table.x
    low, high = max(ends[0], x[0]), min(ends[1], x[-1])
    if (kept := (low <= x) & (x <= high)).sum() < 4:
        raise ValueError("its window holds fewer than four rows. Widen it.")
    table = table._replace(**{name: getattr(table, name)[kept] for name in ("x", "values", "phase")})
    (low, high), ramp = table.x[[0, -1]], 0.1 * np.ptp(table.x)
    window = taper(table.x, low, low + ramp, high - ramp, high)[:, None]
    values = table.values * window ** (1 + (table.role == "intensity"))
    if table.role == "field":  # A must still end at zero.
        values -= window * np.trapezoid(values, table.x, axis=0) / np.trapezoid(window[:, 0], table.x)
    return table._replace(values=values)


def phase_a_row(table: PulseTable) -> float:
    """The radians by which a trace's fastest strong part turns from row to row."""
    power = np.cumsum(np.sum(fft.dct(table.values, axis=0) ** 2, axis=1))
    return float(np.pi * np.searchsorted(power, 0.99 * power[-1]) / len(power))


def trace(table: PulseTable) -> PPoly:
    """E, by a cubic spline. Even rows that are too coarse for that are first filled in by band-limited
    interpolation.
    """
    x, y = table.x, table.values
    if table.step and len(x) >= 8 and phase_a_row(table) > _COARSE / (1 + 3 * (table.role == "potential")):
        finer = max(min(16, MOST_SAMPLES // len(x)), 1)
        fine = np.linspace(x[0], x[-1], finer * (len(x) - 1) + 1)
        rest = y - np.linspace(y[0], y[-1], len(x))
        rest = scipy.signal.resample(np.vstack([rest, -rest[-2:0:-1]]), 2 * (len(fine) - 1))  # Odd about both ends.
        x, y = fine, rest[: len(fine)] + np.linspace(y[0], y[-1], len(fine))
    return CubicSpline(x, y) if table.role == "field" else CubicSpline(x, -y).derivative()


def _amplitude_and_phase(table: PulseTable) -> tuple[CubicSpline, CubicSpline]:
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
    amplitude, phase = _amplitude_and_phase(table)
    strong = table.x[amplitude(table.x) > 1e-2 * amplitude(table.x).max()]
    highest = frequency + min(np.abs(phase(strong, 1)).max(), 2 * frequency)
    count = max(math.ceil(SAMPLES_A_PERIOD * highest * np.ptp(table.x) / (2 * np.pi)), 64)
    if count > MOST_SAMPLES:
        raise ValueError("it lasts too many cycles. Check the unit of its times, or set window.")
    s = np.linspace(table.x[0], table.x[-1], count)
    return AnalyticSignal(s, (amplitude(s) * np.exp(1j * (frequency * s - phase(s))))[:, None])


def from_spectrum(table: PulseTable) -> AnalyticSignal:
    """Over twice the time that the rows resolve, about the mean group delay."""
    amplitude, phase = _amplitude_and_phase(table)
    weights = amplitude(table.x) ** 2 * np.gradient(table.x)
    centre, native = weights @ np.column_stack([phase(table.x, 1), np.gradient(table.x)]) / weights.sum()
    top = table.x[weights > 1e-10 * weights.max()].max()
    step = max(native / 2, SAMPLES_A_PERIOD * top / MOST_SAMPLES)
    omega = step * np.arange(fft.next_fast_len(math.ceil(SAMPLES_A_PERIOD * top / step)))
    own = omega.clip(*table.x[[0, -1]])
    values = fft.ifft((own == omega) * amplitude(own) * np.exp(-1j * (phase(own) - centre * omega)))
    s = centre + 2 * np.pi * fft.fftshift(fft.fftfreq(len(omega), step))
    return AnalyticSignal(s, fft.fftshift(values)[:, None])
