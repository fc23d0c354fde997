"""Bound states as the mixed gauge sees them."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from tdgasci.runtime.sharding import closed, opened
from tdgasci.runtime.vectors import axpy, complex_axpy, scale
from tdgasci.sigma.hamiltonian import Components, Hamiltonian
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.projector import Projector


def cropped(v: CiVector, points: int) -> CiVector:
    """Inside `jit`: the first points of every radial axis."""
    return closed({n: x[:, :, *[slice(points)] * n] for n, x in opened(v).items()})


class Series(NamedTuple):
    """exp(iχ) = Σ_k weights[k] T_k(direction · Σ g r̂), with Chebyshev's T_k, for k up to `terms`."""

    direction: np.ndarray
    weights: np.ndarray
    terms: int


def series_for(potential: np.ndarray, bound: float, strongest: float) -> Series:
    """`bound` is that of Σg. All series up to the `strongest` |A| have one shape."""

    def terms(size: float) -> int:
        return math.ceil(size + 5 * size ** (1 / 3) + 2)

    size, order = float(np.linalg.norm(potential)) * bound, np.arange(terms(strongest * bound) + 1)
    weights = (2 - (order == 0)) * 1j**order * special.jv(order, size)
    return Series(potential / max(size, 1e-300), weights, min(terms(size), order[-1]))


def to_length_gauge(phase: Components, projector: Projector, series: Series, v: CiVector) -> CiVector:
    """`phase` is Σ g r̂."""
    operator, weights = Hamiltonian({}, projector, 0.0, phase), jnp.asarray(series.weights)

    def add_term(k: Array, carry: tuple[CiVector, CiVector, CiVector]) -> tuple[CiVector, CiVector, CiVector]:
        previous, current, total = carry
        following = axpy(jnp.minimum(k, 2.0), operator(current, series.direction), scale(-1.0, previous))
        return current, following, complex_axpy(weights[k], following, total)

    start = jax.tree.map(jnp.zeros_like, v), v, scale(weights[0].real, v)
    return lax.fori_loop(1, series.terms + 1, add_term, start)[2]
