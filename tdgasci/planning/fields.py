"""The laser of a config."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from tdgasci.config import pulse as keys
from tdgasci.config.schema import Config
from tdgasci.errors import ConfigError
from tdgasci.io.field_table import read_field_table
from tdgasci.pulses import shapes
from tdgasci.pulses.envelopes import Envelope
from tdgasci.pulses.laser import Laser
from tdgasci.pulses.piecewise import fit
from tdgasci.units import SPEED_OF_LIGHT

MAX_CYCLES = 50_000
_AFTER_A_KICK = 20.0
_DEFAULT_RAMP = 0.25  # Of the foot-to-foot duration.
_FIRST_PIECES = 2000  # In which a function is searched for structure.


def build_laser(config: Config) -> tuple[Config, Laser]:
    """Also fills in `propagation.after`."""
    pulses = []
    for number, table in enumerate(config.pulse):
        try:
            pulses.append(_pulse(table))
        except ValueError as error:
            raise ConfigError(
                f"pulse.{number}" + f".{table.kind}" * (table.kind in ("file", "function")), str(error)
            ) from None
    delays = [table.delay for table in config.pulse]
    ends = [pulse.corners[-1] + delay for pulse, delay in zip(pulses, delays, strict=True)]
    ends_in_a_kick = any(not pulse.duration and end == max(ends) for pulse, end in zip(pulses, ends, strict=True))
    after = config.propagation.after
    if after == 0 and ends_in_a_kick:
        raise ConfigError("propagation.after", "leaves no time after the kick. Raise it, or leave it out.")
    after = _AFTER_A_KICK * ends_in_a_kick if after is None else after
    try:
        return config.with_values("propagation", after=after), Laser(pulses, delays, after)
    except ValueError as error:
        raise ConfigError("pulse", f"{error}. Shorten the pulses or their delays.") from None


def _pulse(table: keys.Pulse) -> shapes.Pulse:
    major, minor = table.axes
    duration = table.foot_to_foot or 0.0
    if table.file:
        time, values = read_field_table(Path(table.file), table.time_unit, table.field_unit)
        return shapes.sampled(CubicSpline(time, _along(values, table)), time[:0])
    if table.function:
        return _from_function(table.function, table)
    if table.kind == "kick":
        return shapes.kick((table.impulse or 0.0) * major)
    if table.kind == "static":
        if (ramp := table.ramp or _DEFAULT_RAMP * duration) > duration:
            raise ValueError("the ramp is longer than the field lasts. Shorten it, or raise foot_to_foot.")
        return shapes.static(table.field or 0.0, duration, ramp, major)
    frequency = 2 * math.pi * SPEED_OF_LIGHT / table.wavelength if table.wavelength else table.photon_energy or 0.0
    envelope, duration = _envelope(table, 2 * math.pi / frequency)
    if not frequency * duration <= 2 * math.pi * MAX_CYCLES:
        raise ValueError(f"it has more than {MAX_CYCLES:,} cycles. Shorten it.")
    if abs(table.chirp) * duration / 2 > 10 * frequency:
        raise ValueError("the chirp moves the frequency by more than ten times itself. Lower it.")
    amplitude = math.sqrt(table.intensity) if table.intensity else table.field or 0.0
    options = {"cep": table.cep, "chirp": table.chirp, "ellipticity": table.ellipticity}
    return shapes.carrier(amplitude, frequency, envelope, duration, (major, minor), **options)


def _envelope(table: keys.Pulse, period: float) -> tuple[Envelope, float]:
    """Also returns the foot-to-foot duration."""
    duration = table.foot_to_foot or period * (table.cycles or 0.0)
    ramp = table.ramp or period * (table.ramp_cycles or 0.0)
    if not ramp:
        envelope = Envelope(table.envelope, 2 * _DEFAULT_RAMP if table.envelope in ("trapezoid", "flat-top") else 1.0)
        return envelope, duration or (table.fwhm or 0.0) / envelope.half_maximum
    duration = duration or (table.fwhm or 0.0) + 2 * ramp * (1 - Envelope(table.envelope).half_maximum)
    if 2 * ramp > duration * (1 + 1e-12):
        raise ValueError("its two ramps are longer than the pulse. Shorten them, or lengthen the pulse.")
    return Envelope(table.envelope, min(2 * ramp / duration, 1.0)), duration


def _along(values: np.ndarray, table: keys.Pulse) -> np.ndarray:
    """One column lies along the polarisation; three are Ex, Ey and Ez."""
    if values.shape[1] == 3 and table.polarization != "z":
        raise ValueError("three components already give the direction. Remove polarization.")
    return values if values.shape[1] == 3 else values * table.axes[0]


def _from_function(function: Callable[[float], Any], table: keys.Pulse) -> shapes.Pulse:
    half = (table.foot_to_foot or 0.0) / 2

    def electric(s: np.ndarray) -> np.ndarray:
        values = np.array([np.ravel(function(time)) for time in s.tolist()])
        if values.dtype.kind not in "iuf" or values.shape[1] not in (1, 3) or not np.isfinite(values).all():
            raise ValueError("must return E as a finite real number, or three, in atomic units. Correct it.")
        return _along(values.astype(float), table)

    return shapes.sampled(*fit(electric, np.linspace(-half, half, _FIRST_PIECES + 1)))
