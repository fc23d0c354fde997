"""What a field demands of the grid: how far it throws an electron, how fast, and into which partial waves.

The estimates are those of a classical electron in the field. For a carrier of amplitude E₀ and frequency ω, its quiver
radius is α = E₀/ω², its momentum swings by A₀ = E₀/ω, and its mean quiver energy is Up = A₀²/4. The factors that are
called empirical were chosen with `tdgasci converge` on the jobs of benchmarks/lab/ and benchmarks/defaults.py.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tdgasci.pulses.laser import NEARLY_CIRCULAR, RETURN_ENERGY, Laser
from tdgasci.pulses.shapes import Pulse, Vector

_RESCATTERED_ENERGY = 10  # An electron that scatters back from its ion gains up to this many Up (Paulus et al., 1994).
_COMMON_ENERGY = 6  # Few electrons gain more than this many Up. It is empirical.
_FALL = 55.0  # By default an electron has been absorbed within so many bohr.
_STRONG = 10.0  # A field that needs so many partial waves makes a run long enough to be worth approximations.
_LOOKS_A_PIECE = 4  # A pulse's peak is looked for at so many times in each piece of its `detail`.

# The empirical factors of `_waves_near_the_atom` and `_waves_far_away`.
_WAVES_A_QUIVER_RADIUS = 1.2  # For each bohr.
_WAVES_OF_A_RETURN = 0.42  # For four cycles.
_WAVES_A_LEVER = 5  # For each bohr. A band of hydrogen's harmonics was up to 15 % off with none, and 5 % with three.
_WAVES_OF_A_KICK = 5  # For each atomic unit of impulse.
_WAVES_OF_A_STATIC_FIELD = 15
_TUNNELLING_SPREAD = 0.55  # Electrons that tunnel still matter up to this much momentum above A₀.


class Demands(NamedTuple):
    """The largest distances, momenta and angular momenta that a field gives an electron, in atomic units."""

    excursion: float = 0.0  # The farthest that an electron goes and still returns.
    momentum: float = 0.0  # The momentum of the fastest electron, rescattered ones included.
    partial_waves: float = 0.0  # The l that is needed near the atom, in the length gauge.
    potential: float = 0.0  # The largest |A| of the carriers.
    energy: float = 0.0  # The highest photon energy that the light has, or that a spectrum asks for.
    common_momentum: float = 0.0  # The momentum without the few rescattered electrons, which only their spectrum needs.
    wanted_momentum: float = 0.0  # The momentum of the electrons that emit harmonics, or that a spectrum asks for.
    far_waves: float = 0.0  # The l of the electrons that leave, in the velocity gauge.

    @staticmethod
    def largest(each: Iterable["Demands"]) -> "Demands":
        """Return the demands that cover all of these."""
        return Demands(*map(max, zip(Demands(), Demands(), *each, strict=True)))

    @property
    def is_strong(self) -> bool:
        return self.partial_waves >= _STRONG


def demands_of(laser: Laser, binding: float, electron_energy: float = 0.0, probed: float = 0.0) -> Demands:
    """Estimate what a laser does to an electron of this binding energy.

    Spectra may also ask for electrons up to `electron_energy`, and for photons up to the energy `probed`.
    """
    carriers = laser.carriers
    quiver = sum(pulse.quiver_radius for pulse in carriers)
    # An electron leaves the tunnel at Ip/E₀, and goes up to 2α further. A weak field has no tunnel, hence the limit α.
    tunnel = min(binding / sum(abs(pulse.peak_field) for pulse in carriers), quiver) if carriers else 0.0
    excursion = 2 * quiver + tunnel

    # A field with no carrier speeds the electron up until it is absorbed. A grid that cannot hold it sends it back.
    falls = [
        min(abs(pulse.peak_field) * _FALL - binding, (pulse.peak_field * pulse.duration) ** 2 / 2)
        for pulse in laser.pulses
        if not pulse.frequency
    ]

    def momentum(ups: float) -> float:
        """Return the momentum of so many Up plus two photons above the threshold, or of another cause."""
        driven = ups * laser.ponderomotive_energy + max(2 * laser.highest_frequency - binding, 0)
        return math.sqrt(2 * max(driven, laser.total_impulse**2 / 2, electron_energy, probed - binding, *falls))

    fastest = momentum(_RESCATTERED_ENERGY if laser.rescatters else _COMMON_ENERGY)
    # An electron that rescatters with the momentum k while its centre of quiver lies at α has the angular momentum αk.
    rescattered_waves = quiver * fastest if laser.rescatters else 0.0
    return Demands(
        excursion=excursion,
        momentum=fastest,
        common_momentum=momentum(_COMMON_ENERGY),
        wanted_momentum=momentum(RETURN_ENERGY),
        partial_waves=_waves_near_the_atom(laser, binding, excursion),
        far_waves=max(_waves_far_away(laser, binding, quiver), rescattered_waves),
        potential=sum(abs(pulse.peak_field) / pulse.frequency for pulse in carriers),
        energy=max(laser.highest_frequency, probed),
    )


def lever(pulse: Pulse, axis: Vector, driver: Pulse) -> float:
    """Return how far a pulse takes an electron off an axis, before the `driver` brings that electron back.

    The field's part across the axis gives a drift A, which lasts for a cycle of the driver. So the lever is A/ω, or the
    quiver radius if that is more. The lever of a kick or a static field is infinite.
    """
    field = pulse.electric(np.linspace(pulse.corners[0], pulse.corners[-1], _LOOKS_A_PIECE * len(pulse.detail)))
    vectors = np.vstack([field, pulse.impulse])
    whole, across = (np.linalg.norm(x, axis=1).max() for x in (vectors, np.cross(vectors, axis)))
    if not across or not pulse.frequency:
        return math.inf if across else 0.0
    return float(across / whole * pulse.quiver_radius * max(pulse.frequency / driver.frequency, 1))


def _swing(laser: Laser) -> float:
    """Return the sum of the carriers' A₀ along their major axes."""
    return sum(pulse.quiver_radius * pulse.frequency for pulse in laser.carriers)


def _waves_near_the_atom(laser: Laser, binding: float, excursion: float) -> float:
    """Return the l that the length gauge needs wherever an electron can still return."""
    carriers = laser.carriers
    # Ionisation takes Ip/ω photons, each of which raises or lowers l. A slow electron at α has an l of about α.
    photons = max((binding / pulse.frequency for pulse in carriers), default=0)
    multiphoton = (
        _WAVES_A_QUIVER_RADIUS * sum(abs(pulse.peak_field) / pulse.frequency**2 for pulse in carriers) + photons / 2
    )
    # The state carries the phase exp(iA·r) out to the excursion. The error of too few waves grows for about 8 cycles.
    cycles = max((pulse.duration * pulse.frequency / (2 * np.pi) for pulse in carriers), default=0)
    returning = _WAVES_OF_A_RETURN * _swing(laser) * excursion * math.sqrt(min(cycles / 4, 2))
    # Another colour across the driver steers the electron past the ion, but not the false wave that l_max reflects.
    if (driver := laser.strongest).ellipticity < NEARLY_CIRCULAR:
        others = (pulse for pulse in carriers if pulse.frequency != driver.frequency)
        returning += _WAVES_A_LEVER * sum(lever(pulse, driver.major, driver) for pulse in others)

    waves = max(multiphoton, returning) + _WAVES_OF_A_KICK * laser.total_impulse  # A kick's phase is exp(-i impulse·r).
    is_static = any(pulse.duration and not pulse.frequency for pulse in laser.pulses)
    return waves + _WAVES_OF_A_STATIC_FIELD if is_static else waves


def _waves_far_away(laser: Laser, binding: float, quiver: float) -> float:
    """Return the l of the electrons that leave directly.

    An elliptical photon brings 2ε/(1 + ε²) units of angular momentum, and the quiver motion adds α times the drift.
    """
    drift = _swing(laser) + _TUNNELLING_SPREAD
    absorbed_energy = binding + laser.ponderomotive_energy + drift**2 / 2
    l_a_hartree = max(
        (2 * pulse.ellipticity / (1 + pulse.ellipticity**2) / pulse.frequency for pulse in laser.carriers), default=0
    )
    return l_a_hartree * absorbed_energy + quiver * drift
