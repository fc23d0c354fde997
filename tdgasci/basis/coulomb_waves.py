"""The regular Coulomb functions F_l(-Z/k, kr) and their phases."""

import numpy as np
from jaxtyping import Float
from scipy import special
from scipy.integrate import solve_ivp


def coulomb_phases(charge: float, k: np.ndarray, l_max: int) -> Float[np.ndarray, "k l"]:
    """Return σ_l = arg Γ(l + 1 - iZ/k), for each momentum k and each l up to `l_max`."""
    return special.loggamma(np.arange(l_max + 1) + 1 - 1j * charge / k[:, None]).imag


def coulomb_waves(charge: float, k: np.ndarray, l_max: int, radius: float) -> Float[np.ndarray, "2 k l"]:
    """Return F_l and dF_l/dr at `radius`, for an attractive or zero charge.

    The recurrence in l is stable downward from well beyond the turning point, and F_0 fixes its scale.
    """
    local = np.sqrt(k**2 + 2 * charge / radius)
    waves = np.zeros((2, len(k), l_max + 1))
    value, slope = np.ones(len(k)), np.zeros(len(k))
    for l in range(l_max + int(1.2 * local.max() * radius) + 60, 0, -1):
        shift, root = l / radius - charge / l, np.hypot(k, charge / l)
        lower = (shift * value + slope) / root
        value, slope = lower, shift * lower - root * value
        size = np.hypot(value, slope)
        value, slope = value / size, slope / size
        if l <= l_max + 1:
            waves /= size[:, None]
            waves[:, :, l - 1] = value, slope
    return waves * (_s_wave(charge, k, radius) * [value, slope]).sum(axis=0)[:, None]


def _s_wave(charge: float, k: np.ndarray, radius: float) -> Float[np.ndarray, "2 k"]:
    """Return F_0 and dF_0/dr at `radius`, by integrating outward from the series at the origin."""
    start = 1e-5 / max(charge, k.max(), 1)
    initial = np.repeat([start * (1 - charge * start), 1 - 2 * charge * start], len(k))

    def slope(r: float, y: np.ndarray) -> np.ndarray:
        return np.concatenate([y[len(k) :], -(k**2 + 2 * charge / r) * y[: len(k)]])

    end = solve_ivp(slope, (start, radius), initial, "DOP853", [radius], rtol=1e-10, atol=1e-14).y
    return end.reshape(2, -1) * k / np.sqrt(special.exprel(-2 * np.pi * charge / k))
