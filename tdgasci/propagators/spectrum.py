"""What the Lanczos recurrence tells of a Hermitian operator's spectrum without storing any vectors."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from scipy import linalg, special

from tdgasci.runtime.sharding import put
from tdgasci.runtime.vectors import Operator, State, axpy, dot, norm, normalise, scale

_BATCH = 64  # So many Lanczos steps are one compiled call.


class SpectralBounds(NamedTuple):
    """The complex energies with -below ≤ Re E ≤ above and 0 ≤ -Im E ≤ decay.

    Complex scaling adds the triangle between that rectangle's lower corners and a `tip` below them.
    """

    below: float
    above: float
    decay: float
    tip: complex = 0

    def outline(self, points: int) -> np.ndarray:
        """Return complex energies along the edge of the region, with so many `points` on its real side."""
        along = -self.below + (self.above + self.below) * np.sin(np.linspace(0, np.pi / 2, points)) ** 2
        corners = [-self.below, self.tip.real, self.above], [self.decay, max(-self.tip.imag, self.decay), self.decay]
        lower = np.append(along[:: 2 if self.decay or self.tip else points], self.tip.real)
        down = -1j * self.decay * np.linspace(0, 1, points // 16)[1:]
        return np.concatenate([along, lower - 1j * np.interp(lower, *corners), self.above + down, down - self.below])


@jax.jit
def _lanczos_batch(
    operator: Operator, field: ArrayLike, carry: tuple[State, State, Array]
) -> tuple[tuple[State, State, Array], tuple[Array, Array]]:
    def step(carry: tuple[State, State, Array], _: None) -> tuple[tuple[State, State, Array], tuple[Array, Array]]:
        previous, current, beta = carry
        w = axpy(-beta, previous, operator(current, field))
        alpha = dot(current, w)
        # The recurrence amplifies round-off outside the space exponentially.
        w = operator.project(axpy(-alpha, current, w))
        beta = norm(w)
        return (current, scale(lax.select(beta > 0, 1 / beta, beta), w), beta), (alpha, beta)

    return lax.scan(step, carry, length=_BATCH)


def _tridiagonals(operator: Operator, field: ArrayLike, start: State) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield ever longer diagonals and off-diagonals of Lanczos's matrix, until the Krylov space is exhausted."""
    start = normalise(operator.project(start))
    carry = (start, start, put(np.zeros(())))
    alphas, betas = np.zeros(0), np.zeros(0)
    enough = 0.0
    while True:
        carry, (alpha, beta) = _lanczos_batch(operator, field, carry)
        alphas, betas = np.append(alphas, alpha), np.append(betas, beta)
        if len(exhausted := np.flatnonzero(betas <= 1e-12 * np.abs(alphas).max())):
            yield alphas[: exhausted[0] + 1], betas[: exhausted[0]]
            return
        if len(alphas) >= enough:
            enough = 1.25 * len(alphas)
            yield alphas, betas[:-1]


def spectral_range(operator: Operator, field: ArrayLike, random_state: State) -> tuple[float, float, int]:
    """Return H's lowest and highest eigenvalue, and the σ calls used.

    Both are approached from inside, to about 0.3 % of their distance.
    """
    ritz = linalg.eigvalsh_tridiagonal(*next(_tridiagonals(operator, field, random_state)))
    return float(ritz[0]), float(ritz[-1]), _BATCH


class SmoothedEdge(NamedTuple):
    """A step that is smoothed over about ±`blur`.

    The plain one is the integral of a Gaussian with that standard deviation. It counts a smooth density below the edge
    with an error of second order in the blur. The one `of_sixth_order` comes from a Gaussian of twice that width whose
    second and fourth moments have been removed. Its tails are longer, so it needs closely spaced levels.
    """

    blur: float
    of_sixth_order: bool = False

    def weight_below(self, distance: np.ndarray) -> np.ndarray:
        """Return the step's value for energies that lie this `distance` below the edge: 1 far below it, and 0 far above
        it.
        """
        if not self.of_sixth_order:
            return special.ndtr(distance / self.blur)
        x = np.clip(distance / (2 * self.blur), -20, 20)
        return special.ndtr(x) + (7 * x - x**3) / 8 * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def weight_above(
    operator: Operator, state: State, energy: float, edge: SmoothedEdge, most_calls: float = np.inf
) -> tuple[float, float, int]:
    """Return the share of `state` in field-free eigenstates above `energy`, its uncertainty, and the σ calls used.

    The `edge` says how that step is smoothed. Lanczos's method gives the Gauss quadrature of the state's spectral
    density. It stops when the share has settled to 1e-3, or when the nodes are close enough to resolve the edge. The
    uncertainty is 0 unless `most_calls` cut it short.
    """
    shares: list[float] = []
    blur = edge.blur
    no_field = np.zeros(jax.eval_shape(operator.field, 0.0).shape)
    for alphas, betas in _tridiagonals(operator, no_field, state):
        below = (-np.inf, energy + 16 * blur)
        nodes, vectors = linalg.eigh_tridiagonal(alphas, betas, select="v", select_range=below)
        shares.append(float(1 - vectors[0] ** 2 @ edge.weight_below(energy - nodes)))
        width = alphas.max() + 2 * betas.max(initial=0)
        spacing = np.pi * np.sqrt(width * max(energy, blur)) / len(alphas)
        settled = len(shares) >= 4 and spacing < 20 * blur and np.ptp(shares[-3:]) < 1e-3 * shares[-1]
        if settled or spacing < 2 * blur:
            break
        if len(shares) > 1 and 1.25 * len(alphas) > most_calls:
            return max(shares[-1], 0.0), float(np.ptp(shares[-3:])), len(alphas)
    return max(shares[-1], 0.0), 0.0, len(alphas)
