"""Core polarisation, as Müller, Flesch and Meyer treat it: J. Chem. Phys. 80, 3297 (1984).

A frozen core of the polarisability α feels the field F = E + Σ_i f(r_i) r̂_i of the laser and of the active electrons,
and its energy falls by α F² / 2. Here f = (1 - exp(-r²/ρ²))² / r² is one electron's field, which is cut off inside the
core. Multiplied out, that energy has three terms that act on the electrons:

    -½ α f(r)²                     a potential, `CorePolarization.potential`
    -α f(r₁) f(r₂) r̂₁·r̂₂           a part of the repulsion's dipole term, `Geometry.repulsion`
    -α f(r) E·r̂                    a screening of the laser's field, `Geometry.dipole_length`
"""

from typing import NamedTuple

import numpy as np


class CorePolarization(NamedTuple):
    """The core's polarisability α, and the radius ρ of the cutoff, in atomic units."""

    polarizability: float
    radius: float

    def field(self, r: np.ndarray) -> np.ndarray:
        """Return f(r), the field that an electron at r makes at the core."""
        return (np.expm1(-((r / self.radius) ** 2)) / r) ** 2

    def potential(self, r: np.ndarray) -> np.ndarray:
        return -self.polarizability / 2 * self.field(r) ** 2
