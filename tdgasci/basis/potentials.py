"""Model potentials for one active electron."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

# Tong and Lin, J. Phys. B 38, 2593 (2005). Xenon's are from Zhang, Lan and Lu, Phys. Rev. A 90, 043410 (2014).
TONG_LIN = {
    "H": (0.0, 1.0, 0.0, 1.0, 0.0, 1.0),
    "He": (1.231, 0.662, -1.325, 1.236, -0.231, 0.480),
    "Ne": (8.069, 2.148, -3.570, 1.986, 0.931, 0.602),
    "Ar": (16.039, 2.007, -25.543, 4.525, 0.961, 0.443),
    "Xe": (51.356, 2.112, -99.927, 3.737, 1.644, 0.431),
}
_FAR = 1e4


class ModelPotential(NamedTuple):
    """V(r) = -charge/r + short_range(r)."""

    charge: int
    short_range: Callable[[np.ndarray], np.ndarray]

    @property
    def central_charge(self) -> float:
        return max(self.charge - 1e-3 * float(self.short_range(np.array([1e-3]))[0]), 1.0)


def from_coefficients(charge: int, a: Sequence[float]) -> ModelPotential:
    def short_range(r: np.ndarray) -> np.ndarray:
        return -(a[0] * np.exp(-a[1] * r) + a[2] * r * np.exp(-a[3] * r) + a[4] * np.exp(-a[5] * r)) / r

    return ModelPotential(charge, short_range)


def from_function(function: Callable[[float], Any]) -> ModelPotential:
    """It gives the whole potential at one r. Raises ValueError."""

    def whole(r: np.ndarray) -> np.ndarray:
        values = np.array([function(x) for x in r.tolist()])
        if values.dtype.kind not in "iuf" or values.shape != r.shape or not np.isfinite(values).all():
            raise ValueError("must return V as one finite real number, in hartree. Correct it.")
        return values

    radii = np.geomspace(1e-3, _FAR, 30)
    with np.errstate(over="ignore", under="ignore"):
        far = float(-_FAR * whole(radii)[-1])
    if abs(far - (charge := round(far))) > 1e-2 or charge < 0:
        raise ValueError(f"tends to {-far:.3g}/r. Let it tend to -Z/r, with a whole Z from 0.")
    return ModelPotential(charge, lambda r: whole(r) + charge / r)
