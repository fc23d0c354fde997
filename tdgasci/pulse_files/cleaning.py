"""What a measurement leaves in a table beside the light, and its removal: bad pixels, a baseline, and noise.

The limits here are empirical. They were chosen on made-up tables with the faults of real spectrometers.
"""

import contextlib

import numpy as np
import scipy
from scipy import fft

from tdgasci.pulse_files.table import PulseTable
from tdgasci.pulses.analytic_signal import taper
from tdgasci.units import SPEED_OF_LIGHT, parse_quantity

_ABOVE_THE_NOISE = 6.0  # Power counts as signal from this many times its level where there is no light.
_FAINTEST = 1e-12  # Power below this share of the largest is never signal.
_OUTLIER = 8.0  # Standard deviations of the noise. No row of a spectrometer lies so far out by chance.


def without_bad_pixels(table: PulseTable) -> tuple[PulseTable, int]:
    """Return an envelope or a spectrum with its dead and hot pixels filled in from their neighbours, and their number.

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


def without_baseline(table: PulseTable, kind: str) -> PulseTable:
    """Return the table without a "constant" or "linear" baseline.

    A trace loses its own mean and slope, as light has none. An envelope or a spectrum loses those of its two ends.
    """
    x, rows = (table.x - table.x.mean()) / np.ptp(table.x), np.arange(len(table.x))
    weights = np.sqrt(np.gradient(x)) if table.is_trace else 1.0 * (np.minimum(rows, rows[::-1]) <= len(rows) // 20)
    lines = np.vander(x, 2 if kind == "linear" else 1)
    factors = np.linalg.lstsq(weights[:, None] * lines, weights[:, None] * table.values, rcond=None)[0]
    return table._replace(values=table.values - lines @ factors)


def _above_the_noise(power: np.ndarray, quiet: np.ndarray) -> tuple[int, int]:
    """Return the first and last index at which the smoothed power stands clear of its level at the `quiet` indices."""
    smooth = scipy.ndimage.uniform_filter1d(power, max(len(power) // 50, 3), mode="nearest")
    level = np.clip(_ABOVE_THE_NOISE * np.median(smooth[quiet]), _FAINTEST * smooth.max(), 0.05 * smooth.max())
    first, last = np.flatnonzero(smooth >= level)[[0, -1]]
    return int(first), int(last)


def denoised(table: PulseTable) -> PulseTable:
    """Return an evenly sampled trace without the high frequencies that hold only noise.

    Any other table is unchanged.
    """
    if not (table.is_trace and table.step):
        return table
    spectrum = fft.dct(table.values, axis=0)
    rows = np.arange(len(spectrum))
    last = _above_the_noise(np.sum(spectrum**2, axis=1), rows[2 * len(rows) // 3 :])[1] + 1
    return table._replace(values=fft.idct(spectrum * taper(rows, -2, -1, last, 1.3 * last)[:, None], axis=0))


def signal_range(table: PulseTable) -> list[float]:
    """Return the two ends of the axis between which the values stand above the noise, with room for
    a window's ramps.
    """
    rows = np.arange(len(table.x))
    quiet = np.minimum(rows, rows[::-1]) <= len(rows) // 10
    low, high = table.x[list(_above_the_noise(np.sum(table.values**2, axis=1), quiet))]
    return [low - 0.15 * (high - low), high + 0.15 * (high - low)]


def windowed(table: PulseTable, ends: list[float]) -> PulseTable:
    """Return only the rows between the `ends`, with values that fall smoothly to zero there."""
    x = table.x
    low, high = max(ends[0], x[0]), min(ends[1], x[-1])
    if (kept := (low <= x) & (x <= high)).sum() < 4:
        raise ValueError("its window holds fewer than four rows. Widen it.")
    table = table._replace(**{name: getattr(table, name)[kept] for name in ("x", "values", "phase")})
    (low, high), ramp = table.x[[0, -1]], 0.1 * np.ptp(table.x)
    window = taper(table.x, low, low + ramp, high - ramp, high)[:, None]
    values = table.values * (window**2 if table.role == "intensity" else window)
    if table.role == "field":  # A must still end at zero.
        values -= window * np.trapezoid(values, table.x, axis=0) / np.trapezoid(window[:, 0], table.x)
    return table._replace(values=values)


def window_ends(ends: list[str]) -> tuple[bool, list[float]]:
    """Return whether a window's ends are times, and the times or angular frequencies in rising order.

    Raises ValueError.
    """
    for kind in ("time", "length", "energy", "frequency"):
        with contextlib.suppress(ValueError, ZeroDivisionError):
            values = [parse_quantity(end, kind, unit_required=True) for end in ends]
            return kind == "time", sorted(2 * np.pi * SPEED_OF_LIGHT / x if kind == "length" else x for x in values)
    raise ValueError('give "auto", or both ends with their units, like ["-20 fs", "20 fs"] or ["650 nm", "950 nm"].')
