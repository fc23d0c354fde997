"""Three ways to take away what reaches the end of the box."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from tdgasci.basis.grid import Grid, make_grid
from tdgasci.basis.softening import softened

_MOST_DOUBLINGS = 6  # The scaled elements stop growing at 2⁶ times their width.


class Absorber(NamedTuple):
    """What acts on every electron beyond the radius `start`: -i · potential, or the complex-`scaled` grid.

    The default does nothing.
    """

    start: float = math.inf
    potential: Float[np.ndarray, " radial"] | None = None
    scaled: Grid | None = None

    @property
    def absorbs(self) -> bool:
        return self.potential is not None or self.scaled is not None


def power_potential(grid: Grid, start: float, strength: float, order: float) -> Float[np.ndarray, " radial"]:
    """Return W = strength · (r - start)^order beyond `start`, and 0 inside it."""
    return strength * np.maximum(grid.r - start, 0) ** order


def mask_potential(grid: Grid, start: float, interval: float) -> Float[np.ndarray, " radial"]:
    """Return the W with which exp(-W · interval) is the cos^(1/8) mask, so that the mask does not depend on the time
    step.
    """
    return -np.log(np.cos(np.pi / 2 * np.maximum(grid.r - start, 0) / (grid.radius - start))) / (8 * interval)


def scaled_grid(grid: Grid, start: float, angle: float) -> Grid:
    """Return the grid whose elements beyond `start` are rotated by `angle` into the complex plane.

    Each is stretched twice as much as the last, which absorbs slow electrons too.
    """
    beyond = np.arange(len(grid.boundaries) - 1) - np.abs(grid.boundaries - start).argmin()
    factors = np.where(beyond < 0, 1, np.exp(1j * angle) * 2.0 ** np.clip(beyond, 0, _MOST_DOUBLINGS))
    boundaries = np.append(0, np.cumsum(np.diff(grid.boundaries) * factors))
    scaled = make_grid(boundaries, grid.points, keep_origin=grid.r[0] == 0)
    return scaled if grid.softened_from is None else softened(scaled, grid.softened_from)
