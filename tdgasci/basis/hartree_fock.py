"""Restricted Hartree-Fock in the inner region, with open subshells spherically averaged.

The energy is the mean over the determinants of the configuration that have its electrons of each spin in each
subshell. Where these all belong to one term, as for Li ²S, He ³S or C ³P, that is restricted open-shell Hartree-Fock.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy import linalg

from tdgasci.basis.elements import Subshell
from tdgasci.basis.geometry import Geometry
from tdgasci.errors import RunError

MAX_ITERATIONS = 400
_DIIS_HISTORY = 8  # Pulay's extrapolation uses so many past Fock matrices.
_DIIS_START = 0.1  # Above this commutator, extrapolation can jump to another state, so the steps are damped.
_DAMPING = 0.3  # The share of each new Fock matrix in a damped step. It is empirical.

Functions = Float[np.ndarray, "subshells inner"]


class FockOperator:
    """Fock matrices from the radial functions u of the occupied subshells, on the inner points."""

    def __init__(self, geometry: Geometry, inner: int, subshells: tuple[Subshell, ...]) -> None:
        self.geometry = geometry
        self.inner = inner
        self.subshells = subshells
        self.l, _, self.size, self.alpha, self.beta = np.array(subshells).T
        self.electrons = self.alpha + self.beta
        # The place of each subshell among the eigenstates of its l.
        self.places = [subshell.index_in_l - geometry.replaced(subshell.l) for subshell in subshells]
        # One electron does not repel itself, even in its virtual orbitals.
        self._repels = 1.0 if self.electrons.sum() > 1 else 0.0
        self._monopole = geometry.coulomb(0, inner)
        self._kernels: dict[int, np.ndarray] = {}
        self._exchange: dict[tuple[int, int], np.ndarray] = {}

    def direct(self, u: Functions, electrons: np.ndarray) -> Float[np.ndarray, " radial"]:
        """Return the Hartree potential J of so many electrons in each subshell, on the whole grid."""
        return self._repels * (electrons @ u**2 @ self._monopole)

    def exchange(self, u: Functions, electrons: np.ndarray, l: int) -> Float[np.ndarray, "inner inner"]:
        """Return the exchange operator K_l of so many electrons of one spin in each subshell."""
        weighted = u.T * (self._repels * electrons / self.size)
        terms = [(weighted * (self.l == other)) @ u * self._exchange_kernel(l, other) for other in set(self.l)]
        return np.sum(terms, axis=0)

    def matrix(self, u: Functions, l: int, size: int) -> Float[np.ndarray, "size size"]:
        """Return F_l = h_l + J - K_l of an α electron on the first `size` points, which include the inner ones."""
        fock = self.geometry.one_electron(l, size) + np.diag(self.direct(u, self.electrons)[:size])
        fock[: self.inner, : self.inner] -= self.exchange(u, self.alpha, l)
        return fock

    def coupled(self, u: Functions, l: int) -> Float[np.ndarray, "inner inner"]:
        """Return Roothaan's single operator for all subshells of this l, whose eigenvectors make the energy stationary.

        Each subshell a has its own Fock operator F_a. Between two subshells with unequal occupations n, the element is
        that of (n_a F_a - n_b F_b) / (n_a - n_b). Between virtual orbitals, and throughout for closed shells, it is
        that of F_l.
        """
        fock = self.matrix(u, l, self.inner)
        members = np.flatnonzero(self.l == l)
        if not len(members) or (self.beta == self.size).all():
            return fock
        occupied, n = u[members].T, self.electrons[members]
        applied = np.column_stack([self._beyond_alpha(u, a) @ u[a] for a in members.tolist()])
        among = occupied.T @ applied
        unequal = n[:, None] != n
        gradient = (n[:, None] * among.T - n * among) / np.where(unequal, n[:, None] - n, 1)
        outward = (applied - occupied @ among) @ occupied.T
        return fock + outward + outward.T + occupied @ np.where(unequal, gradient, (among + among.T) / 2) @ occupied.T

    def _beyond_alpha(self, u: Functions, a: int) -> Float[np.ndarray, "inner inner"]:
        """Return F_a - F_l, which is what the Fock operator of subshell a has beyond that of an α electron."""
        l, _, size, alpha, beta = self.subshells[a]
        polarisation = beta * self.exchange(u, self.alpha - self.beta, l)
        # The spherical mean field counts n² pairs of like spin in the subshell, where its determinants have fewer.
        surplus = np.zeros(len(u))
        surplus[a] = sum(n * (size - n) for n in (alpha, beta)) / max(size - 1, 1)
        pairs = np.diag(self.direct(u, surplus)[: self.inner]) - self.exchange(u, surplus, l)
        return (polarisation - pairs) / (alpha + beta)

    def _exchange_kernel(self, l: int, other: int) -> np.ndarray:
        """Return Σ_L Σ_m c_L(l, other m)² V_L, which couples a wave of this l to a full subshell of the `other`."""
        if (l, other) not in self._exchange:
            geometry = self.geometry
            b = np.flatnonzero(geometry.l == other)
            a = np.full(len(b), min(np.flatnonzero(geometry.l == l), key=lambda lm: abs(geometry.m[lm])))
            rows, multipoles = geometry.multipoles(a, b)
            for multipole in set(multipoles) - set(self._kernels):
                self._kernels[multipole] = geometry.coulomb(multipole, self.inner)[:, : self.inner].copy()
            weights = geometry.gaunt(multipoles, a[rows], b[rows]) ** 2
            self._exchange[l, other] = np.tensordot(weights, [self._kernels[rank] for rank in multipoles], 1)
        return self._exchange[l, other]


@dataclass(frozen=True)
class HartreeFock:
    """The converged mean field, and its total energy in hartree. functions[a] is the radial function of
    operator.subshells[a].
    """

    operator: FockOperator
    functions: Functions
    energy: float

    def fock(self, l: int, size: int) -> Float[np.ndarray, "size size"]:
        """Return the Fock matrix F_l on the first `size` points."""
        return self.operator.matrix(self.functions, l, size)

    @property
    def orbital_energies(self) -> Float[np.ndarray, " subshells"]:
        spectra = {l: self.eigenstates(l)[0] for l in set(self.operator.l.tolist())}
        return np.array([spectra[l][place] for l, place in zip(self.operator.l, self.operator.places, strict=True)])

    def eigenstates(self, l: int) -> tuple[Float[np.ndarray, " states"], Float[np.ndarray, "inner states"]]:
        """Return the orbital energies and radial functions of this l in the inner region, lowest first."""
        return _diagonalise(self.operator.coupled(self.functions, l), self.operator.geometry.first_point(l))


def _diagonalise(fock: np.ndarray, first_point: int) -> tuple[np.ndarray, np.ndarray]:
    energies, vectors = linalg.eigh(fock[first_point:, first_point:])
    return energies, np.pad(vectors, ((first_point, 0), (0, 0)))


def solve_hartree_fock(geometry: Geometry, inner: int, subshells: tuple[Subshell, ...]) -> HartreeFock:
    """Solve the Hartree-Fock equations on the first `inner` points, down to round-off.

    Damped Roothaan steps start from the bare nucleus, and Pulay's DIIS takes over near the solution.
    """
    operator = FockOperator(geometry, inner, subshells)
    used = range(operator.l.max() + 1)
    one_electron = np.array([geometry.one_electron(l, inner) for l in used])
    target = max(1e-12, 20 * np.finfo(float).eps * np.abs(one_electron).max())
    filling = operator.electrons / (2 * operator.size)
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_DIIS_HISTORY)
    trial = one_electron
    for _ in range(MAX_ITERATIONS):
        vectors = [_diagonalise(trial[l], geometry.first_point(l))[1] for l in used]
        u = np.array([vectors[l][:, place] for l, place in zip(operator.l, operator.places, strict=True)])
        densities = np.array([(u.T * filling * (operator.l == l)) @ u for l in used])
        fock = np.array([operator.coupled(u, l) for l in used])
        commutator = fock @ densities - densities @ fock
        for l in used:
            commutator[l, : geometry.first_point(l)] = commutator[l, :, : geometry.first_point(l)] = 0
        if np.abs(commutator).max() < target:
            energy = np.einsum("a,ai,aij,aj", operator.electrons, u, (one_electron + fock)[operator.l], u) / 2
            return HartreeFock(operator, u, float(energy))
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
    """Return the mixture of past Fock matrices whose mixed commutator is least."""
    focks, errors = (np.array(column) for column in zip(*history, strict=True))
    differences = (errors[:-1] - errors[-1]).T
    scale = np.linalg.norm(differences, axis=0) + np.finfo(float).tiny
    weights = np.linalg.lstsq(differences / scale, -errors[-1], rcond=1e-10)[0] / scale
    return focks[-1] + np.tensordot(weights, focks[:-1] - focks[-1], 1)
