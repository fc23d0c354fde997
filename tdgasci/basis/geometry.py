"""Partial waves over a radial grid, and the multipole expansion of the repulsion between them.

A partial wave is one angular function (l, m) over the whole grid, and `lm` is its index. In both geometries,

    (ab|cd) = Σ_L c_L(a, b) · c_L(d, c) · V_L(r₁, r₂)   if m_a - m_b = m_d - m_c,

where a and b are grid functions at r₁, c and d are grid functions at r₂, and c_L is the Gaunt coefficient. The
coordinate z is r · c_1(a, b) between equal m. x and y change m by one, and y is -i times a real matrix.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg, sparse, special

from tdgasci.basis.core_polarization import CorePolarization
from tdgasci.basis.core_potentials import CorePotential
from tdgasci.basis.grid import Grid, make_grid
from tdgasci.basis.indexing import expand, unique_rows
from tdgasci.basis.softening import softened
from tdgasci.runtime.memory import require_bytes

# For each axis, the weight of c_L(a, b) for each m_a - m_b. The axis None is a scalar, and 0, 1 and 2 are x/r, iy/r and
# z/r. The axes -1 and -2 are (x + iy)/2r and (x - iy)/2r, which together stand for x and y with half their entries.
DIRECTION_WEIGHTS: dict[int | None, dict[int, float]] = {
    None: {0: 1.0},
    0: {-1: 0.5**0.5, 1: -(0.5**0.5)},
    1: {-1: -(0.5**0.5), 1: -(0.5**0.5)},
    2: {0: 1.0},
    -1: {1: -(0.5**0.5)},
    -2: {-1: 0.5**0.5},
}
# For each axis, the weights of a field's components in the factor that multiplies it.
FIELD_WEIGHTS: dict[int, dict[int, complex]] = {0: {0: 1}, 1: {1: 1}, 2: {2: 1}, -1: {0: 1, 1: -1j}, -2: {0: 1, 1: 1j}}
Axis = int | tuple[int, int] | None  # One of those axes, or a pair of them for the product of two directions.
# The phase by which the real matrix of each axis is multiplied.
PHASES: dict[Axis, complex] = {axis: -1j if axis == 1 else 1 for axis in DIRECTION_WEIGHTS}
PHASES |= {(a, b): PHASES[a] * PHASES[b] for a in FIELD_WEIGHTS for b in FIELD_WEIGHTS}
_MOST_POLAR_ANGLES = 36  # These two limits on a quadrature are empirical.
_MOST_AZIMUTHS = 90
# The largest k, times the mean spacing of the points, at which a softened grid keeps k²/2 to about 1 %.
_RESOLVED_PHASE = 1.72


class Directions(NamedTuple):
    """A quadrature over all directions."""

    theta: Float[np.ndarray, " theta"]
    phi: Float[np.ndarray, " phi"]
    weights: Float[np.ndarray, "theta phi"]

    @property
    def vectors(self) -> Float[np.ndarray, "directions 3"]:
        theta, phi = np.meshgrid(self.theta, self.phi, indexing="ij")
        return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1).reshape(-1, 3)


class WaveLimits(NamedTuple):
    """The partial waves that are kept: l ≤ l_max, |m| ≤ m_max, l - |m| ≤ l_minus_m, and m within `m_limits`."""

    l_max: int
    m_max: int
    l_minus_m: int | None = None
    m_limits: list[int] | None = None

    def holds(self, l: np.ndarray | int, m: np.ndarray) -> np.ndarray:
        low, high = self.m_limits or (-self.m_max, self.m_max)
        near = self.l_minus_m is None or l - np.abs(m) <= self.l_minus_m
        return (np.abs(m) <= np.minimum(l, self.m_max)) & (low <= m) & (m <= high) & near


class Geometry(ABC):
    """What the rest of the engine needs to know about space and the nucleus."""

    max_multipole: int
    axes: tuple[int, ...] = (0, 1, 2)  # The laboratory's axes that serve as the x, y and z of an atom's waves.
    has_rotating_axes = True  # Whether the axes -1 and -2 have real matrices.
    has_angles: bool  # Whether l and m are angular momenta, which label orbitals and have no end of their own.

    def __init__(self, grid: Grid, nuclear_charge: int, waves: WaveLimits) -> None:
        self.grid = self._plain_grid = grid
        self.nuclear_charge = nuclear_charge
        self.waves = waves
        self.l_max, self.m_max = l_max, m_max = waves[:2]
        self.short_range: Callable[[np.ndarray], np.ndarray] | None = None  # A model potential's part.
        self.core: CorePotential | None = None  # With one, `nuclear_charge` is that of the nucleus and this core.
        self.polarization: CorePolarization | None = None  # Only the active electrons feel it.
        self.barrier = 0.0  # Where the grid is softened, the most that the centrifugal energy may be.
        self._directions: dict[Axis, sparse.csr_array] = {}
        self.l, self.m = np.array([(l, m) for l in range(l_max + 1) for m in self.m_values(l)]).T
        self._lm_indices = np.full((l_max + 1, 2 * m_max + 1), -1)
        self._lm_indices[self.l, self.m] = np.arange(len(self.l))

    def soften(self, first: int) -> None:
        """Remove, from the grid point `first` on, the kinetic energy that no resolved wave has.

        Call this before any other method.
        """
        self.grid = softened(self._plain_grid, first)
        spacing = np.diff(self.grid.boundaries)[-1] / (self.grid.points - 1)
        self.barrier = (_RESOLVED_PHASE / spacing) ** 2 / 2 if self.has_angles else 0.0

    @property
    def lm_count(self) -> int:
        return len(self.l)

    def m_values(self, l: int) -> list[int]:
        m = np.arange(-l, l + 1)
        return m[self.waves.holds(l, m)].tolist()

    def lm(self, l: np.ndarray | int, m: np.ndarray | int) -> np.ndarray:
        """Return the index of the partial wave (l, m), or -1 if the basis lacks it. |m| must not exceed m_max."""
        return self._lm_indices[l, m]

    def replaced(self, l: int) -> int:
        """Return how many subshells of this l a core potential replaces. The lowest orbital has that `index_in_l`."""
        return self.core.replaced[l] if self.core else 0

    def one_electron(self, l: int, size: int) -> Float[np.ndarray, "size size"]:
        """Return h_l, the kinetic energy plus the nuclear and centrifugal potential, on the first `size` points."""
        return self.grid.kinetic[:size, :size].toarray() + np.diag(self.potential(l)[:size])

    def multipoles(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return all pairs (i, L) for which the selection rules allow c_L(a[i], b[i])."""
        return _triangle(self.l[a], self.l[b], np.abs(self.m[a] - self.m[b]), self.max_multipole)

    def partners(self, a: np.ndarray, multipole: np.ndarray, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return all pairs (i, b) for which the partial wave b has m[i], and the selection rules allow c_L(a[i], b)."""
        rows, l = _triangle(self.l[a], multipole, np.abs(m), self.l_max)
        exists = self.waves.holds(l, m[rows])
        return rows[exists], self.lm(l[exists], m[rows[exists]])

    def direction(self, axis: Axis) -> sparse.csr_array:
        """Return the real matrix of an axis between the partial waves, or the symmetrised product of two axes."""
        if axis not in self._directions:
            self._directions[axis] = self._new_direction(axis)
        return self._directions[axis]

    @cached_property
    def laboratory(self) -> tuple["Geometry", sparse.csr_array]:
        """The geometry whose waves are complex harmonics about the laboratory's z, and the matrix from ours to
        those.
        """
        return self, sparse.eye_array(self.lm_count, format="csr")

    def own_axes(self, axes: Iterable[int]) -> tuple[int, ...]:
        """Return what these axes of the laboratory are to the waves, in rising order."""
        return tuple(sorted(map(self.axes.index, axes)))

    def phase(self, axis: Axis) -> complex:
        """Return the phase by which the real matrix of an axis is multiplied."""
        return PHASES[axis]

    def _new_direction(self, axis: Axis) -> sparse.csr_array:
        if isinstance(axis, tuple):
            first, second = map(self.direction, axis)
            product = sparse.csr_array(first @ second + second @ first) / 2
            return sparse.csr_array((product * (abs(product) > 1e-14)).sorted_indices())
        lms, matrix = np.arange(self.lm_count), sparse.csr_array((self.lm_count,) * 2)
        for change, weight in DIRECTION_WEIGHTS[axis].items():
            rank = np.full_like(lms, axis is not None)
            a, b = self.partners(lms, rank, self.m - change)
            matrix = matrix + sparse.csr_array((weight * self.gaunt(rank[a], a, b), (a, b)), matrix.shape)
        return matrix

    def potential(self, l: int) -> Float[np.ndarray, " radial"]:
        """Return the local one-electron potential of this l at every grid point, in hartree."""
        return self.l_dependent(l, self.grid.r) + self.central

    def l_dependent(self, l: int, r: np.ndarray) -> np.ndarray:
        """Return the centrifugal energy plus any core potential, at the grid's points r. These may be complex-scaled,
        which they are only far outside the core.
        """
        return self.centrifugal(l, r) + (self.core.at(l, self.grid.r) if self.core else 0)

    @cached_property
    def central(self) -> Float[np.ndarray, " radial"]:
        """The potential of the nucleus or of a model. A molecule sets it to its ion's spherical potential."""
        r = self.grid.r
        return (self.short_range(r) if self.short_range else 0) - self.nuclear_charge * self.attraction(r)

    def repulsion(self, multipole: int, rows: int) -> Float[np.ndarray, "rows radial"]:
        """Return the first rows of V_L between two active electrons: `coulomb`, less what a polarised core screens."""
        kernel = self.coulomb(multipole, rows)
        if multipole == 1 and self.polarization:
            field = self.polarization.field(self.grid.r)
            kernel -= self.polarization.polarizability * np.outer(field[:rows], field)
        return kernel

    @property
    def dipole_length(self) -> Float[np.ndarray, " radial"]:
        """An active electron's dipole at each grid point: r, less the dipole that it induces in the core."""
        r, core = self.grid.r, self.polarization
        return r - core.polarizability * core.field(r) if core else r

    def force(self) -> Float[np.ndarray, " radial"]:
        """Return the outward force -dV/dr of the nucleus or the model potential, at every grid point."""
        r, step, model = self.grid.r, 1e-5 * self.grid.r, self.short_range
        slope = (model(r + step) - model(r - step)) / (2 * step) if model else 0
        return -self.nuclear_charge * r * self.attraction(r) ** 3 - slope

    @abstractmethod
    def confined(self, boundaries: np.ndarray, l_max: int) -> "Geometry":
        """Return the geometry of the same nucleus on these elements, with partial waves up to `l_max`."""

    @abstractmethod
    def principal_order(self, index_in_l: int, l: int) -> int:
        """Return the place of a radial function in the spectrum of the bare nucleus, which is n - 1 on the sphere."""

    @abstractmethod
    def directions(self, *, axial: bool) -> Directions:
        """Return a quadrature over the directions in which an electron can leave.

        An `axial` distribution needs few angles about z.
        """

    @abstractmethod
    def outgoing(self, directions: Float[np.ndarray, "directions 3"]) -> tuple[np.ndarray, np.ndarray]:
        """Return the l of each partial wave's Coulomb function, and its angular function as [direction, lm]."""

    @abstractmethod
    def first_point(self, l: int) -> int:
        """Return the first grid point at which this l has a function."""

    @abstractmethod
    def centrifugal(self, l: int, r: np.ndarray) -> np.ndarray:
        """Return the centrifugal energy of this l at all the grid's points r, which may be complex-scaled."""

    @abstractmethod
    def attraction(self, r: np.ndarray) -> np.ndarray:
        """Return the potential of a unit charge at the nucleus, at points r that may be complex."""

    @abstractmethod
    def gaunt(self, multipole: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return c_L(a, b) for each item of the three arrays. It is exactly zero where a selection rule forbids it."""

    @abstractmethod
    def coulomb(self, multipole: int, rows: int) -> Float[np.ndarray, "rows radial"]:
        """Return the first `rows` rows of the symmetric kernel V_L(r₁, r₂)."""


def _triangle(a: np.ndarray, b: np.ndarray, least: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return all pairs (i, c) with c in |a - b|, |a - b| + 2, …, a + b and least ≤ c ≤ most, where a, b and least are
    those of item i.
    """
    rows, steps = expand(np.minimum(a, b) + 1)
    c = np.abs(a - b)[rows] + 2 * steps
    allowed = (least[rows] <= c) & (c <= most)
    return rows[allowed], c[allowed]


class Sphere(Geometry):
    """Three dimensions, with the functions χ_i(r)/r times complex spherical harmonics.

    The harmonics have the Condon-Shortley phase, so every c_L is real.
    """

    has_angles = True

    def __init__(self, boundaries: np.ndarray, points: int, charge: int, l_max: int, m_max: int, *band: Any) -> None:
        """`band` are the further fields of `WaveLimits`."""
        super().__init__(make_grid(boundaries, points), charge, WaveLimits(l_max, min(m_max, l_max), *band))
        self.max_multipole = 2 * l_max

    def confined(self, boundaries: np.ndarray, l_max: int) -> "Sphere":
        sphere = Sphere(boundaries, self.grid.points, self.nuclear_charge, l_max, *self.waves[1:])
        sphere.core = self.core
        return sphere

    def principal_order(self, index_in_l: int, l: int) -> int:
        return index_in_l + l

    def directions(self, *, axial: bool) -> Directions:
        nodes, weights = special.roots_legendre(max(self.l_max + 5, 48 if axial else 16))
        around = 2 * self.m_max + 1 if axial else 2 * len(nodes)
        if self.waves.l_minus_m is not None and not axial:  # What leaves near the xy plane has less detail than l_max.
            nodes, weights = special.roots_legendre(min(len(nodes), _MOST_POLAR_ANGLES))
            around = min(around, _MOST_AZIMUTHS)
        phi = 2 * np.pi * np.arange(around) / around
        return Directions(np.arccos(nodes[::-1]), phi, np.outer(weights, np.full(around, 2 * np.pi / around)))

    def outgoing(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y, z = directions.T
        polar, which = np.unique(np.arccos(z.clip(-1, 1)), return_inverse=True)
        legendre = special.sph_legendre_p_all(self.l_max, self.m_max, polar)[0, self.l, self.m]
        azimuthal = np.exp(1j * np.outer(np.arctan2(y, x), np.arange(-self.m_max, self.m_max + 1)))
        return self.l, legendre.T[which] * azimuthal[:, self.m + self.m_max]

    def first_point(self, l: int) -> int:
        return 0

    def centrifugal(self, l: int, r: np.ndarray) -> np.ndarray:
        energy = l * (l + 1) / (2 * r**2)
        if (first := self.grid.softened_from) is not None:
            energy[first:] *= self.barrier / np.maximum(np.abs(energy[first:]), self.barrier)
        return energy

    def attraction(self, r: np.ndarray) -> np.ndarray:
        return 1 / r

    @cached_property
    def _quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """The values Y_lm(θ, 0) as [l, m, node], and weights that integrate a product of three of them exactly."""
        size = 8 * (2 * self.l_max + 2) ** 2 * (4 * self.m_max + 1)
        require_bytes(2 * size, "basis.l_max", "Its spherical harmonics take that. Lower it, or basis.m_max.")
        nodes, weights = special.roots_legendre(2 * self.l_max + 2)
        harmonics = special.sph_legendre_p_all(2 * self.l_max + 1, 2 * self.m_max, np.arccos(nodes))[0]
        return harmonics, 2 * np.pi * weights

    def gaunt(self, multipole: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        distinct, inverse = unique_rows(np.column_stack([multipole, a, b]))
        rank, a, b = distinct.T
        la, lb, ma, mb = self.l[a], self.l[b], self.m[a], self.m[b]
        y, weights = self._quadrature
        values = np.sqrt(4 * np.pi / (2 * rank + 1)) * ((y[la, ma] * y[lb, mb] * y[rank, ma - mb]) @ weights)
        values[rank == 0] = (a == b)[rank == 0]
        allowed = (np.abs(la - lb) <= rank) & (rank <= la + lb) & ((la + lb + rank) % 2 == 0)
        return np.where(allowed, values, 0.0)[inverse]

    def coulomb(self, multipole: int, rows: int) -> np.ndarray:
        """Solve the radial Poisson equation, with K_L = -d²/dr² + L(L+1)/r², and add back its boundary term at R.

        V_L(i, j) = (2L + 1) K_L⁻¹(i, j) / (r_i r_j √(w_i w_j)) + (r_i r_j)^L / R^(2L+1)
        """
        grid = self._plain_grid
        lower_band = 2 * grid.band(grid.kinetic)[grid.points - 1 :][: grid.size]
        lower_band[0] += multipole * (multipole + 1) / grid.r**2
        inverse = linalg.cho_solve_banded(
            (linalg.cholesky_banded(lower_band, lower=True), True), np.eye(grid.size, rows)
        )
        scale = 1 / (grid.r * np.sqrt(grid.weights))
        surface = (grid.r / grid.radius) ** multipole
        kernel = (2 * multipole + 1) * inverse.T * np.outer(scale[:rows], scale)
        return kernel + np.outer(surface[:rows], surface) / grid.radius


class Line(Geometry):
    """The soft-Coulomb line, folded about 0: l = 0 holds the even functions of z and l = 1 the odd ones.

    With r = |z|, the repulsion is V_0(r₁, r₂) + sign(z₁) sign(z₂) V_1(r₁, r₂), so the line has the structure of a
    sphere with two partial waves. The odd partial wave has no function at z = 0.
    """

    max_multipole = 1
    has_angles = False

    def __init__(self, boundaries: np.ndarray, points: int, nuclear_charge: int, softening: float) -> None:
        super().__init__(make_grid(boundaries, points, keep_origin=True), nuclear_charge, WaveLimits(l_max=1, m_max=0))
        self.softening = softening

    def confined(self, boundaries: np.ndarray, l_max: int) -> "Line":
        return Line(boundaries, self.grid.points, self.nuclear_charge, self.softening)

    def principal_order(self, index_in_l: int, l: int) -> int:
        return 2 * index_in_l + l

    def directions(self, *, axial: bool) -> Directions:
        return Directions(np.array([0, np.pi]), np.zeros(1), np.ones((2, 1)))

    def outgoing(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return s waves for both halves of the line, with the even and the odd combination of them."""
        return np.zeros(2, dtype=int), np.column_stack([np.ones(len(directions)), directions[:, 2]]) / np.sqrt(2)

    def first_point(self, l: int) -> int:
        return l

    def centrifugal(self, l: int, r: np.ndarray) -> np.ndarray:
        return 0 * r

    def attraction(self, r: np.ndarray) -> np.ndarray:
        return 1 / np.sqrt(r**2 + self.softening**2)

    def gaunt(self, multipole: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return ((multipole + a + b) % 2 == 0).astype(float)

    def coulomb(self, multipole: int, rows: int) -> np.ndarray:
        r = self.grid.r
        same_side = 1 / np.hypot(r[:rows, None] - r, self.softening)
        other_side = 1 / np.hypot(r[:rows, None] + r, self.softening)
        return (same_side + (-1) ** multipole * other_side) / 2
