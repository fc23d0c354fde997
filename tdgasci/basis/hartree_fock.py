"""Restricted Hartree-Fock in the inner region, for closed shells or one electron."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy import linalg

from tdgasci.basis.geometry import Geometry
from tdgasci.errors import RunError

MAX_ITERATIONS = 400
_DIIS_HISTORY = 8
_DIIS_START = 0.1  # Above this commutator, extrapolation can jump to another state, so the steps are damped.
_DAMPING = 0.3

Densities = list[Float[np.ndarray, "inner inner"]]


class FockOperator:
    """F_l = h_l + 2J - K_l, from the densities D_l = Σ_n u_nl u_nlᵀ of closed subshells on the inner points."""

    def __init__(self, geometry: Geometry, inner: int, electrons: int) -> None:
        self.geometry = geometry
        self.inner = inner
        self.electrons = electrons
        self._monopole = geometry.coulomb(0, inner)
        self._kernels: dict[int, np.ndarray] = {}
        self._exchange: dict[tuple[int, int], np.ndarray] = {}

    def occupancy(self, l: int) -> int:
        """Electrons in one occupied subshell."""
        return min(self.electrons, 2 * len(self.geometry.m_values(l)))

    def direct(self, densities: Densities) -> Float[np.ndarray, " radial"]:
        """The Hartree potential on the whole grid. One electron does not repel itself."""
        charge = sum(self.occupancy(l) * np.diag(density) for l, density in enumerate(densities))
        return (self.electrons > 1) * (charge @ self._monopole)

    def matrix(self, densities: Densities, l: int, size: int) -> Float[np.ndarray, "size size"]:
        """F_l on the first `size` points, which include the inner ones."""
        fock = self.geometry.one_electron(l, size) + np.diag(self.direct(densities)[:size])
        fock[: self.inner, : self.inner] -= self.exchange(densities, l)
        return fock

    def exchange(self, densities: Densities, l: int) -> Float[np.ndarray, "inner inner"]:
        """K_l."""
        if self.electrons == 1:
            return np.zeros((self.inner, self.inner))
        return np.sum([density * self._exchange_kernel(l, other) for other, density in enumerate(densities)], axis=0)

    def _exchange_kernel(self, l: int, other: int) -> np.ndarray:
        """Σ_L Σ_m c_L(l0, other m)² V_L."""
        if (l, other) not in self._exchange:
            geometry = self.geometry
            b = np.flatnonzero(geometry.l == other)
            a = np.full(len(b), geometry.shell(l, 0))
            rows, multipoles = geometry.multipoles(a, b)
            for multipole in set(multipoles) - set(self._kernels):
                self._kernels[multipole] = geometry.coulomb(multipole, self.inner)[:, : self.inner].copy()
            weights = geometry.gaunt(multipoles, a[rows], b[rows]) ** 2
            self._exchange[l, other] = np.tensordot(weights, [self._kernels[rank] for rank in multipoles], 1)
        return self._exchange[l, other]


@dataclass(frozen=True)
class HartreeFock:
    """The converged mean field, with occupied[l] subshells of each l filled."""

    operator: FockOperator
    occupied: tuple[int, ...]
    densities: Densities
    energy: float

    def fock(self, l: int, size: int) -> Float[np.ndarray, "size size"]:
        return self.operator.matrix(self.densities, l, size)

    def eigenstates(self, l: int) -> tuple[Float[np.ndarray, " states"], Float[np.ndarray, "inner states"]]:
        """Orbital energies and radial functions of the inner region, lowest first."""
        return _diagonalise(self.fock(l, self.operator.inner), self.operator.geometry.first_point(l))


def _diagonalise(fock: np.ndarray, first_point: int) -> tuple[np.ndarray, np.ndarray]:
    energies, vectors = linalg.eigh(fock[first_point:, first_point:])
    return energies, np.pad(vectors, ((first_point, 0), (0, 0)))


def solve_hartree_fock(geometry: Geometry, inner: int, electrons: int, occupied: tuple[int, ...]) -> HartreeFock:
    """Damped Roothaan steps from the bare nucleus, then Pulay's DIIS, down to round-off."""
    operator = FockOperator(geometry, inner, electrons)
    core = np.array([geometry.one_electron(l, inner) for l in range(len(occupied))])
    target = max(1e-12, 20 * np.finfo(float).eps * np.abs(core).max())
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_DIIS_HISTORY)
    trial = core
    for _ in range(MAX_ITERATIONS):
        densities = []
        for l, count in enumerate(occupied):
            orbitals = _diagonalise(trial[l], geometry.first_point(l))[1][:, :count]
            densities.append(orbitals @ orbitals.T)
        fock = np.array([operator.matrix(densities, l, inner) for l in range(len(occupied))])
        commutator = fock @ densities - densities @ fock
        for l in range(len(occupied)):
            commutator[l, : geometry.first_point(l)] = commutator[l, :, : geometry.first_point(l)] = 0
        if np.abs(commutator).max() < target:
            energy = sum(operator.occupancy(l) * np.vdot(core[l] + fock[l], d) / 2 for l, d in enumerate(densities))
            return HartreeFock(operator, occupied, densities, float(energy))
        if np.linalg.norm(commutator) > _DIIS_START:
            history.clear()
            trial = trial + _DAMPING * (fock - trial)
        else:
            history.append((fock, commutator.ravel()))
            trial = _extrapolate(history)
    raise RunError(
        f"Hartree-Fock did not converge in {MAX_ITERATIONS} iterations. If the ion is negative it may be unbound: "
        "check system.charge, or lower basis.inner_radius."
    )


def _extrapolate(history: deque[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The mixture of past Fock matrices whose mixed commutator is least."""
    focks, errors = (np.array(column) for column in zip(*history, strict=True))
    differences = (errors[:-1] - errors[-1]).T
    scale = np.linalg.norm(differences, axis=0) + np.finfo(float).tiny
    weights = np.linalg.lstsq(differences / scale, -errors[-1], rcond=1e-10)[0] / scale
    return focks[-1] + np.tensordot(weights, focks[:-1] - focks[-1], 1)
