"""Model potentials for one active electron."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tdgasci.basis.data import read_data

# The coefficients a1 to a6 of `from_coefficients`, by symbol.
TONG_LIN = {symbol: [entry[f"a{k}"] for k in range(1, 7)] for symbol, entry in read_data("model_potentials").items()}
_FAR = 1e4  # The radius, in bohr, at which a user's potential must have become -Z/r.


class ModelPotential(NamedTuple):
    """The potential V(r) = -charge/r + short_range(r) of one active electron, in atomic units."""

    charge: int
    short_range: Callable[[np.ndarray], np.ndarray]

    @property
    def central_charge(self) -> float:
        """The charge -rV that an electron sees near the nucleus, which sets the size of the first elements."""
        return max(self.charge - 1e-3 * float(self.short_range(np.array([1e-3]))[0]), 1.0)


def from_coefficients(charge: int, a: Sequence[float]) -> ModelPotential:
    """Return V = -[charge + a₁ exp(-a₂r) + a₃ r exp(-a₄r) + a₅ exp(-a₆r)] / r, which is Tong and Lin's form."""

    def short_range(r: np.ndarray) -> np.ndarray:
        return -(a[0] * np.exp(-a[1] * r) + a[2] * r * np.exp(-a[3] * r) + a[4] * np.exp(-a[5] * r)) / r

    return ModelPotential(charge, short_range)


def from_function(function: Callable[[float], Any]) -> ModelPotential:
    """Return the model potential of a user's function, which gives the whole V at one r. Raises ValueError."""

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
