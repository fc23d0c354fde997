"""Fit the factors γ of the softened grid, and compare them with the stored ones: `python -m calibration.softening`.

An endless run of equal elements is a crystal, and its kinetic energy has Bloch bands E(k). Here the mean spacing of the
points is 1, so k is the phase from point to point. The fit takes the γ with the lowest top of the bands, among those
that keep E within TOLERANCE of k²/2 for every k up to the phase of an automatic grid.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from tdgasci.basis.grid import make_grid
from tdgasci.basis.softening import SOFTENING_FACTORS, softened
from tdgasci.planning.radial_rules import PHASE_A_POINT

TOLERANCE = 1e-3
_BLOCH_PHASES = (np.arange(60) + 0.5) * np.pi / 60  # From one element to the next.


class Quality(NamedTuple):
    """The highest kinetic energy, and the largest relative error of a wave that an automatic grid must carry."""

    top: float
    error: float


class Bands:
    """The Bloch bands of elements of so many points, for any pair of factors."""

    def __init__(self, points: int) -> None:
        size = points - 1
        grid, first = make_grid(size * np.arange(9.0), points), 4 * size - 1  # The fifth element is far from both ends.

        def bloch_matrices(factors: tuple[float, float]) -> np.ndarray:
            rows = softened(grid, size - 1, factors).kinetic.toarray()[first : first + size]
            neighbours = {j: rows[:, first + j * size : first + (j + 1) * size] for j in (-1, 0, 1)}
            return sum(block * np.exp(1j * j * _BLOCH_PHASES)[:, None, None] for j, block in neighbours.items())

        self._plain = bloch_matrices((0, 0))
        self._slopes = np.array([bloch_matrices(unit) - self._plain for unit in ((1, 0), (0, 1))])  # T' is linear in γ.
        band, phase = np.arange(size), _BLOCH_PHASES[:, None]
        self._k = np.where(band % 2 == 0, band * np.pi + phase, (band + 1) * np.pi - phase) / size

    def quality(self, factors: tuple[float, float] | np.ndarray) -> Quality:
        energies = np.linalg.eigvalsh(self._plain + np.tensordot(factors, self._slopes, 1))
        errors = np.abs(energies / (self._k**2 / 2) - 1)
        return Quality(float(energies.max()), float(errors[self._k <= PHASE_A_POINT].max()))


def fit(bands: Bands) -> np.ndarray:
    """Return the best factors. A coarse scan finds their valley, and Nelder and Mead's method its lowest point."""

    def cost(factors: np.ndarray) -> float:
        top, error = bands.quality(factors)
        return top + 100 * max(np.log(error / TOLERANCE), 0)

    scan = [np.array([across, whole]) for across in np.linspace(0, 0.2, 21) for whole in np.linspace(-0.15, 0, 16)]
    return minimize(cost, min(scan, key=cost), method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-4}).x


if __name__ == "__main__":
    print("| Points | Plain top, error | Stored γ | Top, error | Fitted γ | Top, error |\n" + "|---" * 6 + "|")
    for points, stored in SOFTENING_FACTORS.items():
        bands = Bands(points)
        cells = []
        for factors in ((0, 0), stored, fit(bands)):
            cells += ["{:.4f}, {:.4f}".format(*factors), "{:.2f}, {:.0e}".format(*bands.quality(factors))]
        print(f"| {points} | {' | '.join(cells[1:])} |")
