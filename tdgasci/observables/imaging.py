"""What detectors make of the photoelectrons: Legendre coefficients, a velocity map, and the attoclock's angle."""

from collections.abc import Mapping
from typing import Self

import numpy as np
import scipy
from scipy import special

from tdgasci.basis.geometry import Directions
from tdgasci.observables.base import Context, Observable, Record
from tdgasci.propagators.schedule import Schedule
from tdgasci.pulses.laser import NEARLY_CIRCULAR, Laser
from tdgasci.runtime.monitor import Findings
from tdgasci.runtime.progress import Update
from tdgasci.systems.system import System

_ORDERS = 13  # The Legendre coefficients run from β₀ to β₁₂.
_PIXELS = 121  # The velocity map has so many pixels along each side,
_DEPTH = 60  # and each sums so many points along the line of sight.
_FAINTEST = 1e-5  # The velocity map ends where the spectrum has fallen to this share of its peak.


class Imaging(Observable):
    """The datasets that follow from the photoelectrons' angular distribution, whenever that is measured."""

    units = {
        "photoelectrons/legendre": "1",
        "photoelectrons/projection": "(bohr/hbar)^2",
        "photoelectrons/projection_momentum": "hbar/bohr",
    }
    numbers = ("attoclock_angle",)

    @classmethod
    def by_default(cls, context: Context) -> Self | None:
        return cls()

    def analyse(self, record: Record, earlier: Findings, update: Update) -> Findings:
        return self.derived(earlier.arrays, record.experiment.schedule, record.experiment.prepared.system)

    def derived(self, arrays: Mapping[str, np.ndarray], schedule: Schedule, system: System) -> Findings:
        if "photoelectrons/momentum_map" not in arrays:
            return Findings()
        electrons = {name.removeprefix("photoelectrons/"): array for name, array in arrays.items()}
        grid, laser, k = (
            Directions(electrons["theta"], electrons["phi"], electrons["solid_angle"]),
            schedule.laser,
            np.sqrt(2 * electrons["energy"]),
        )
        pulse, orders = laser.strongest, np.arange(_ORDERS)[:, None]
        axis = pulse.spin / pulse.ellipticity if pulse.ellipticity > NEARLY_CIRCULAR else pulse.major
        axis = axis if len(grid.phi) > 1 and axis.any() else np.eye(3)[2]
        moments = (
            electrons["angular"].reshape(len(k), -1)
            @ (special.eval_legendre(orders, grid.vectors @ axis) * grid.weights.ravel()).T
        )
        top = k[np.flatnonzero(electrons["spectrum"] >= _FAINTEST * electrons["spectrum"].max())[-1]]
        pixels = np.linspace(-top, top, _PIXELS)
        found = {
            "legendre": (2 * orders.T + 1) * moments / np.maximum(moments[:, :1], 1e-300),
            "projection_momentum": pixels,
            "projection": _projection(electrons["angular"] / k[:, None, None], k, grid, laser.plane, pixels),
        }
        angle = (
            _attoclock_angle(k @ electrons["momentum_map"], electrons["map_angle"], laser)
            if not laser.rescatters
            else None
        )
        return Findings(
            {f"photoelectrons/{name}": a for name, a in found.items()},
            {} if angle is None else {"attoclock_angle": angle},
        )


def _projection(
    density: np.ndarray, k: np.ndarray, grid: Directions, plane: np.ndarray, pixels: np.ndarray
) -> np.ndarray:
    """Return the momentum density dP/d³k, integrated along the normal of the plane, on a square of pixels."""
    depth, step = np.linspace(pixels[0], pixels[-1], _DEPTH, retstep=True)
    x, y, z = np.tensordot(np.vstack([plane, np.cross(*plane)]).T, np.meshgrid(pixels, pixels, depth, indexing="ij"), 1)
    size = np.sqrt(x**2 + y**2 + z**2)
    places = [
        np.interp(coordinate, axis, np.arange(len(axis)))
        for coordinate, axis in ((size, k), (np.arccos(z / size), grid.theta))
    ]
    around = np.arctan2(y, x) % (2 * np.pi) / (2 * np.pi) * len(grid.phi)
    values = scipy.ndimage.map_coordinates(
        np.dstack([density, density[..., :1]]), [*places, around], order=1, mode="nearest"
    )
    return step * np.sum(values * (2 * k[0] - k[1] - 1e-9 <= size) * (size <= k[-1]), axis=-1)


def _attoclock_angle(distribution: np.ndarray, angles: np.ndarray, laser: Laser) -> float:
    """Return the angle from -A at the field's peak to the likeliest direction within 90° of it.

    It is positive in the sense in which the light rotates.
    """
    times = laser.fine_times
    peak = times[np.linalg.norm(laser.field(times), axis=1).argmax()]
    near = peak + np.linspace(-0.3, 0.3, 601) / laser.strongest.frequency
    first, second = laser.plane @ -laser.potential(near[np.linalg.norm(laser.field(near), axis=1).argmax()])
    fine = np.linspace(-np.pi / 2, np.pi / 2, 3601)
    orders = np.arange(len(series := np.fft.rfft(distribution)[: len(angles) // 4]))
    values = (np.exp(1j * np.outer(fine + np.arctan2(second, first), orders)) @ series).real
    return float(fine[values.argmax()] * np.sign(laser.strongest.spin @ np.cross(*laser.plane)))
