"""Single pulses of each kind: a carrier under an envelope, a train, a static field, a kick, and a sampled field."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Float
from scipy import fft
from scipy.interpolate import PPoly

from tdgasci.pulses.envelopes import Envelope

Vector = Float[np.ndarray, " 3"]
_FAINT = 1e-4  # The share of a sampled pulse's energy that may lie above its highest frequency.
_NEGLIGIBLE = 1e-10  # The share of its energy that may lie above its finest frequency.
_UNCHIRPED = 0.02  # A pulse counts as unchirped if its chirp times the square of its FWHM is below so many radians.


@dataclass(frozen=True, kw_only=True)
class Pulse:
    """One pulse in atomic units: E(s) from the first to the last of its `corners`, plus impulse · δ(s).

    s is the time from the pulse's delay, and E is not smooth at the corners. A pulse with no carrier has the frequency
    0. `detail` holds times between which E is nearly a polynomial.
    """

    electric: Callable[[Float[np.ndarray, " n"]], Float[np.ndarray, "n 3"]]
    corners: Float[np.ndarray, " corners"]
    detail: Float[np.ndarray, " detail"]
    impulse: Vector = field(default_factory=lambda: np.zeros(3))
    peak_field: float = 0.0
    frequency: float = 0.0
    highest_frequency: float = 0.0
    finest_frequency: float = 0.0  # The frequency of the finest detail that matters, in a field that is given as it is.
    fwhm: float | None = None
    # The axis about which the field rotates, times the ellipticity.
    spin: Vector = field(default_factory=lambda: np.zeros(3))
    major: Vector = field(default_factory=lambda: np.zeros(3))  # The direction in which the field is strongest.
    chirp: float = 0.0
    centroid: float = 0.0  # The s at which the pulse's energy is centred. A table's need not be 0.
    columns: tuple[str, ...] = ()  # What each column of the pulse's table was taken for.
    notes: Mapping[str, str | int] = field(default_factory=dict)  # What else was understood of that table.
    warnings: tuple[str, ...] = ()  # Each warning starts with one of the pulse's keys.

    @property
    def ellipticity(self) -> float:
        return float(np.linalg.norm(self.spin))

    @property
    def duration(self) -> float:
        return float(self.corners[-1] - self.corners[0])

    @property
    def quiver_radius(self) -> float:
        """The amplitude of a free electron's motion along the major axis, in bohr. It is 0 without a carrier."""
        return abs(self.peak_field) / self.frequency**2 / math.hypot(1, self.ellipticity) if self.frequency else 0.0

    @property
    def ponderomotive_energy(self) -> float:
        return (self.peak_field / (2 * self.frequency)) ** 2 if self.frequency else 0.0


def as_vectors(values: np.ndarray, axis: Vector, *, polarization_given: bool) -> np.ndarray:
    """Return a user's field with three components on its last axis. One component lies along `axis`."""
    if values.shape[-1] == 3 and polarization_given:
        raise ValueError("three components already give the direction. Remove polarization.")
    return values if values.shape[-1] == 3 else values * axis


def carrier(
    amplitude: float,
    frequency: float,
    envelope: Envelope,
    duration: float,
    axes: tuple[Vector, Vector],
    *,
    cep: float = 0.0,
    chirp: float = 0.0,
    ellipticity: float = 0.0,
) -> Pulse:
    """Return a carrier under the envelope f, whose `axes` are e₁ and e₂.

    A = -(E₀/ω) f (e₁ sin θ - ε e₂ cos θ) / √(1 + ε²),   θ = ωs + chirp · s²/2 + cep,   E = -dA/dt.
    """
    direction = (-1j * axes[0] - ellipticity * axes[1]) / math.hypot(1, ellipticity)

    def electric(s: np.ndarray) -> np.ndarray:
        height, slope = envelope(2 * s / duration)
        rate = 2 * slope / duration + 1j * height * (frequency + chirp * s)
        wave = amplitude / frequency * rate * np.exp(1j * (frequency * s + chirp * s**2 / 2 + cep))
        return np.outer(wave, direction).real

    highest = frequency + abs(chirp) * duration / 2
    return Pulse(
        electric=electric,
        corners=duration / 2 * envelope.corners,
        detail=np.linspace(-duration / 2, duration / 2, 9 + math.ceil(highest * duration)),
        peak_field=amplitude,
        frequency=frequency,
        highest_frequency=highest,
        fwhm=duration * envelope.half_maximum,
        spin=ellipticity * np.cross(*axes),
        major=axes[0],
        chirp=chirp,
    )


def train(harmonics: Sequence[Pulse]) -> Pulse:
    """Return the sum of these harmonics.

    Its frequency is their mean, and its peak field that of one carrier with the intensity of all.
    """
    powers = np.array([pulse.peak_field for pulse in harmonics]) ** 2
    return replace(
        max(harmonics, key=lambda pulse: pulse.frequency),
        electric=lambda s: np.sum([pulse.electric(s) for pulse in harmonics], axis=0),
        peak_field=math.sqrt(powers.sum()),
        frequency=float(np.average([pulse.frequency for pulse in harmonics], weights=powers + 1e-300)),
    )


def static(strength: float, duration: float, ramp: float, axis: Vector) -> Pulse:
    """Return a field that rises as sin² over the time `ramp`, and then stays."""

    def electric(s: np.ndarray) -> np.ndarray:
        return np.outer(strength * np.sin(np.pi / 2 * np.minimum((s + duration / 2) / ramp, 1)) ** 2, axis)

    corners = np.array([0, ramp, duration]) - duration / 2
    return Pulse(electric=electric, corners=corners, detail=corners, peak_field=strength, major=axis)


def kick(impulse: Vector) -> Pulse:
    return Pulse(electric=lambda s: np.zeros((len(s), 3)), corners=np.zeros(1), detail=np.zeros(1), impulse=impulse)


def sampled(electric: PPoly, jumps: np.ndarray) -> Pulse:
    """Return the pulse of a given field.

    Its frequency is the peak of its spectrum, and its envelope that of its analytic signal.
    """
    s, step = np.linspace(electric.x[0], electric.x[-1], min(16 * len(electric.x), 2**19), retstep=True)
    length = fft.next_fast_len(max(8 * len(s), 2**16))
    spectrum = fft.rfft(electric(s), length, axis=0)
    power, frequencies = np.sum(np.abs(spectrum) ** 2, axis=1), 2 * np.pi * fft.rfftfreq(length, step)
    wave = 2 * fft.ifft(spectrum, length, axis=0)[: len(s)]
    intensity = np.sum(np.abs(wave) ** 2, axis=1)
    frequency = float(frequencies[power.argmax()])
    oscillates = bool(frequency * (s[-1] - s[0]) > np.pi)
    below = np.cumsum(power)
    highest, finest = frequencies[np.searchsorted(below, below[-1] * (1 - np.array([_FAINT, _NEGLIGIBLE])))].tolist()
    fwhm = float(np.ptp(s[intensity >= intensity.max() / 2]))
    rotation = np.cross(wave, wave.conj()).imag.sum(axis=0) / max(intensity.sum(), 1e-300)
    circularity = min(float(np.linalg.norm(rotation)), 1.0)
    major = np.linalg.eigh(wave.real.T @ wave.real)[1][:, -1]
    chirp = _chirp(s, wave) if oscillates else 0.0
    return Pulse(
        electric=electric,
        corners=np.union1d(s[[0, -1]], jumps),
        detail=electric.x,
        peak_field=float(np.sqrt(intensity.max()) if oscillates else np.linalg.norm(electric(s), axis=1).max()),
        frequency=frequency if oscillates else 0.0,
        highest_frequency=highest if oscillates else 0.0,
        finest_frequency=finest,
        fwhm=fwhm if oscillates else None,
        centroid=float(intensity @ s / max(intensity.sum(), 1e-300)),
        spin=rotation / (1 + math.sqrt(1 - circularity**2)) if circularity > 1e-6 and oscillates else np.zeros(3),
        major=major * np.sign(major[np.abs(major).argmax()]),
        chirp=chirp if abs(chirp) * fwhm**2 > _UNCHIRPED else 0.0,
    )


def _chirp(s: np.ndarray, wave: np.ndarray) -> float:
    """Return the slope of the instantaneous frequency, weighted by the intensity."""
    advances = np.sum(wave[1:] * wave[:-1].conj(), axis=1)
    return float(np.polyfit(s[1:], np.angle(advances) / (s[1] - s[0]), 1, w=np.sqrt(np.abs(advances)))[0])
