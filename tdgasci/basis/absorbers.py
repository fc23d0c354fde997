"""Three ways to take away what reaches the end of the box."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from tdgasci.basis.grid import Grid, make_grid
from tdgasci.basis.softening import softened

_MOST_DOUBLINGS = 6


class Absorber(NamedTuple):
    """Beyond `start`, every electron feels -i · potential, or moves on the `scaled` grid. The default does nothing."""

    start: float = math.inf
    potential: Float[np.ndarray, " radial"] | None = None
    scaled: Grid | None = None

    @property
    def absorbs(self) -> bool:
        return self.potential is not None or self.scaled is not None


def power_potential(grid: Grid, start: float, strength: float, order: float) -> Float[np.ndarray, " radial"]:
    return strength * np.maximum(grid.r - start, 0) ** order


def mask_potential(grid: Grid, start: float, interval: float) -> Float[np.ndarray, " radial"]:
    """The W with which exp(-W · interval) is the cos^(1/8) mask, so that the mask does not depend on the time step."""
    return -np.log(np.cos(np.pi / 2 * np.maximum(grid.r - start, 0) / (grid.radius - start))) / (8 * interval)


def scaled_grid(grid: Grid, start: float, angle: float) -> Grid:
    """The elements beyond `start`, turned by `angle`. For slow electrons, each is stretched twice the last."""
    beyond = np.arange(len(grid.boundaries) - 1) - np.abs(grid.boundaries - start).argmin()
    factors = np.where(beyond < 0, 1, np.exp(1j * angle) * 2.0 ** np.clip(beyond, 0, _MOST_DOUBLINGS))
    boundaries = np.append(0, np.cumsum(np.diff(grid.boundaries) * factors))
    scaled = make_grid(boundaries, grid.points, keep_origin=grid.r[0] == 0)
    return scaled if grid.softened_from is None else softened(scaled, grid.softened_from)
