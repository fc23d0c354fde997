"""What a field asks of the grid: how far it throws an electron, how fast, and into which partial waves."""

import math
from typing import NamedTuple

import numpy as np

from tdgasci.pulses.laser import Laser

_WAVES_OF_A_STATIC_FIELD = 15
_STRONG = 10.0  # Partial waves. A field that needs so many makes a run long enough to be worth economies.
_SPREAD = 0.55  # How far above A₀ the momenta of electrons that tunnel still matter.


class Demands(NamedTuple):
    """`excursion` is the farthest that an electron goes and still returns. `energy` is the most that one is given."""

    excursion: float = 0.0
    momentum: float = 0.0
    partial_waves: float = 0.0
    potential: float = 0.0  # The largest |A| of the carriers.
    energy: float = 0.0
    common_momentum: float = 0.0  # Without the few electrons that rescatter, which matter only to their own spectrum.
    wanted_momentum: float = 0.0  # With no more than the electrons that the spectra ask for.
    far_waves: float = 0.0  # The partial waves of all the electrons that leave, in the velocity gauge.

    @property
    def is_strong(self) -> bool:
        return self.partial_waves >= _STRONG


def demands_of(laser: Laser, binding: float, electron_energy: float, probed: float) -> Demands:
    """Spectra may ask for electrons up to `electron_energy`, and for photons up to the energy `probed`."""
    carriers = [pulse for pulse in laser.pulses if pulse.frequency and pulse.peak_field]
    radii = [abs(pulse.peak_field) / pulse.frequency**2 for pulse in carriers]
    quiver = sum(radius / math.hypot(1, pulse.ellipticity) for radius, pulse in zip(radii, carriers, strict=True))
    tunnel = min(binding / sum(abs(pulse.peak_field) for pulse in carriers), quiver) if carriers else 0.0
    kick = sum(float(np.linalg.norm(impulse)) for _, impulse in laser.kicks)

    # Rescattering gives 10 Up, and two photons are taken to matter.
    def momentum(ups: float) -> float:
        driven = ups * laser.ponderomotive_energy + max(2 * laser.highest_frequency - binding, 0)
        return math.sqrt(2 * max(driven, kick**2 / 2, electron_energy, probed - binding))

    photons = max((binding / pulse.frequency for pulse in carriers), default=0)
    static = any(pulse.duration and not pulse.frequency for pulse in laser.pulses)
    excursion, potential = 2 * quiver + tunnel, sum(abs(pulse.peak_field) / pulse.frequency for pulse in carriers)
    swing = sum(abs(pulse.peak_field) / pulse.frequency / math.hypot(1, pulse.ellipticity) for pulse in carriers)
    cycles = max((pulse.duration * pulse.frequency / (2 * np.pi) for pulse in carriers), default=0)
    waves = max(1.2 * sum(radii) + photons / 2, 0.42 * swing * excursion * math.sqrt(min(cycles / 4, 2)))

    # Each circular photon brings one unit of angular momentum, and the quiver motion α × k more.
    drift = swing + _SPREAD
    spin = max((2 * abs(p.ellipticity) / (1 + p.ellipticity**2) / p.frequency for p in carriers), default=0)
    direct = spin * (binding + laser.ponderomotive_energy + drift**2 / 2) + quiver * drift
    return Demands(
        excursion=excursion,
        momentum=momentum(10 if laser.rescatters else 6),
        common_momentum=momentum(6),
        wanted_momentum=momentum(3.17),
        partial_waves=waves + 5 * kick + _WAVES_OF_A_STATIC_FIELD * static,
        far_waves=max(direct, quiver * momentum(10) * laser.rescatters),
        potential=potential,
        energy=max(laser.highest_frequency, probed),
    )
