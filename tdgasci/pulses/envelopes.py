"""Envelopes f(u) of the vector potential, where u runs from -1 at the first foot to 1 at the last."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

_GAUSSIAN_WIDTHS = 6  # A Gaussian lasts so many FWHM of its intensity from foot to foot.
_GAUSSIAN_RATE = math.log(2) / 2 * _GAUSSIAN_WIDTHS**2
_PEDESTAL = math.exp(-_GAUSSIAN_RATE)  # The Gaussian's value at its feet, 4e-6, is taken off so that f ends at zero.


class Envelope(NamedTuple):
    """An envelope by its name.

    A trapezoid or a flat top spends the fraction `ramp` of each half on its linear or sin² ramp.
    """

    name: str
    ramp: float = 1.0

    def __call__(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return f(u) and df/du."""
        if self.name == "gaussian":
            bell = np.exp(-_GAUSSIAN_RATE * u**2) / (1 - _PEDESTAL)
            return bell - _PEDESTAL / (1 - _PEDESTAL), -2 * _GAUSSIAN_RATE * u * bell
        height = np.minimum((1 - np.abs(u)) / self.ramp, 1)
        rate = np.where(height < 1, -np.sign(u) / self.ramp, 0)
        if self.name == "trapezoid":
            return height, rate
        power, angle = 4 if self.name == "cos4" else 2, np.pi / 2 * height
        return np.sin(angle) ** power, np.pi / 2 * power * rate * np.sin(angle) ** (power - 1) * np.cos(angle)

    @property
    def corners(self) -> np.ndarray:
        """The values of u at which f is not smooth."""
        return np.unique([-1, self.ramp - 1, 1 - self.ramp, 1] if self.name in ("trapezoid", "flat-top") else [-1, 1])

    @property
    def half_maximum(self) -> float:
        """The u at which the intensity is halved, which is also the FWHM over the foot-to-foot duration."""
        return float(brentq(lambda u: self(np.array(u))[0] - math.sqrt(0.5), 0, 1, xtol=1e-15))
