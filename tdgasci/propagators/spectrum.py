"""What the Lanczos recurrence tells of a Hermitian operator's spectrum without storing any vectors."""

from collections.abc import Iterator

import jax
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from scipy import linalg

from tdgasci.vectors import Operator, State, axpy, dot, norm, normalise, scale

_BATCH = 64


@jax.jit
def _lanczos_batch(
    operator: Operator, field: ArrayLike, carry: tuple[State, State, Array]
) -> tuple[tuple[State, State, Array], tuple[Array, Array]]:
    def step(carry: tuple[State, State, Array], _: None) -> tuple[tuple[State, State, Array], tuple[Array, Array]]:
        previous, current, beta = carry
        w = axpy(-beta, previous, operator(current, field))
        alpha = dot(current, w)
        w = axpy(-alpha, current, w)
        beta = norm(w)
        return (current, scale(lax.select(beta > 0, 1 / beta, beta), w), beta), (alpha, beta)

    return lax.scan(step, carry, length=_BATCH)


def _tridiagonals(operator: Operator, field: float, start: State) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Ever longer (diagonal, off-diagonal) Lanczos coefficients, until the Krylov space is exhausted."""
    start = normalise(start)
    carry = (start, start, 0 * norm(start))
    alphas, betas = np.zeros(0), np.zeros(0)
    while True:
        carry, (alpha, beta) = _lanczos_batch(operator, field, carry)
        alphas, betas = np.append(alphas, alpha), np.append(betas, beta)
        if len(exhausted := np.flatnonzero(betas <= 1e-12 * np.abs(alphas).max())):
            yield alphas[: exhausted[0] + 1], betas[: exhausted[0]]
            return
        yield alphas, betas[:-1]


def spectral_range(operator: Operator, field: float, random_state: State) -> tuple[float, float, int]:
    """The lowest and highest eigenvalue, from inside and to about 0.3 % of their distance, and the σ calls used."""
    ritz = linalg.eigvalsh_tridiagonal(*next(_tridiagonals(operator, field, random_state)))
    return float(ritz[0]), float(ritz[-1]), _BATCH


def weight_above(operator: Operator, state: State, energy: float, resolution: float) -> tuple[float, int]:
    """The share of `state` in field-free eigenstates above `energy`, and the σ calls used.

    Lanczos gives the Gauss quadrature of the state's spectral density. The share is wrong by no more than the weights
    of the two nodes around `energy`, so it stops when those are slight, or the nodes are `resolution` apart.
    """
    next_look = 0
    for alphas, betas in _tridiagonals(operator, 0.0, state):
        if len(alphas) < next_look and len(alphas) % _BATCH == 0:
            continue
        next_look = int(1.3 * len(alphas))
        width = np.ptp(alphas) + 4 * betas.max(initial=0)
        spacing = np.pi * np.sqrt(width * max(energy, resolution)) / len(alphas)
        nodes, vectors = linalg.eigh_tridiagonal(
            alphas, betas, select="v", select_range=(-np.inf, energy + 4 * spacing + 1)
        )
        weights = vectors[0] ** 2
        # Each node stands for the energies half-way to its neighbours, which smooths the staircase of their weights.
        after = int(np.searchsorted(nodes, energy))
        share = 1 - weights[:after].sum()
        if 0 < after < len(nodes) and nodes[after] - nodes[after - 1] < 3 * spacing:
            share = 1 - np.interp(energy, nodes, np.cumsum(weights) - weights / 2)
        if spacing < resolution or (
            len(alphas) > _BATCH and weights[max(after - 1, 0) : after + 1].sum() < 1e-3 * share
        ):
            break
    return float(np.clip(share, 0, 1)), len(alphas)
