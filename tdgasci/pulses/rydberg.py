"""How far bound electrons go: in the states that a job names, and in the Rydberg states that its light populates.

Far from its ion of charge Z, such an electron is hydrogenic. With the binding energy Z²/2n² it turns back at 2n²/Z.
"""

import math

from scipy.optimize import brentq

from tdgasci.pulses.laser import Laser

_BANDWIDTH = 6.0  # A sin² pulse's spectrum has fallen by 1e-3 at this number over its FWHM from its carrier.
_ONSET = 1.4  # A pulse starts so many FWHM before its centre, as a sin² pulse does.
_TAIL = 4.0  # The WKB exponent at which a populated state may meet the absorber.
# A long pulse has more cycles within its FWHM. A sin² pulse of eight has just under three.
_CYCLES_OF_A_LONG_PULSE = 3.0
_FARTHEST = 600.0  # States that go beyond so many bohr have n > 17, and lie within 0.05 eV of the threshold.


def tail_radius(binding: float, charge: int, exponent: float) -> float:
    """Return the radius at which a bound state's amplitude has fallen by exp(-exponent) from its outer turning point
    r₀.

    By WKB, the exponent at x times r₀ is 2n [√(x (x - 1)) - asinh √(x - 1)].
    """
    n = charge / math.sqrt(2 * binding)
    x = brentq(lambda x: 2 * n * (math.sqrt(x * (x - 1)) - math.asinh(math.sqrt(x - 1))) - exponent, 1, 1e6)
    return float(x * charge / binding)


def is_long_and_multiphoton(laser: Laser, binding: float) -> bool:
    """Return whether a strong field keeps many electrons in Rydberg states for many cycles.

    In the tunnelling regime, and in circular light, they are few. The limits are calibrated on hydrogen from 600 to
    1200 nm.
    """
    pulse = laser.strongest
    if not (pulse.fwhm and laser.rescatters) or pulse.frequency > binding or 2 * laser.ponderomotive_energy > binding:
        return False
    return pulse.fwhm * pulse.frequency / (2 * math.pi) > _CYCLES_OF_A_LONG_PULSE


def rydberg_radius(laser: Laser, binding: float, charge: int) -> float:
    """Return the radius that the electrons which this light leaves bound can reach before the run ends.

    It is 0 if they do not matter: for a negative ion, and where one photon ionises the atom directly. An electron at
    the threshold is the fastest of them, and reaches (9Z t²/2)^(1/3) in a time t.
    """
    lit = [
        (pulse, centre + pulse.centroid, pulse.fwhm)
        for pulse, centre in zip(laser.pulses, laser.centres, strict=True)
        if pulse.fwhm and pulse.peak_field
    ]
    if charge < 1 or not lit or any(pulse.frequency - 2 * _BANDWIDTH / fwhm > binding for pulse, _, fwhm in lit):
        return 0.0
    time = laser.duration - max(min(centre - _ONSET * fwhm for _, centre, fwhm in lit), 0)
    radius = min((4.5 * charge * time**2) ** (1 / 3), _FARTHEST)
    if len(lit) == 1:
        # The most photons that leave the electron bound, with the threshold raised by the ponderomotive energy.
        pulse, _, fwhm = lit[0]
        width = _BANDWIDTH / fwhm + pulse.highest_frequency - pulse.frequency
        photons = max(math.floor((binding + pulse.ponderomotive_energy + 2 * width) / pulse.frequency), 1)
        if (left := binding - photons * pulse.frequency - math.sqrt(photons) * width) > 0:
            radius = min(radius, tail_radius(left, charge, _TAIL))
    return radius + sum(abs(pulse.peak_field) / pulse.frequency**2 for pulse, _, _ in lit)
