"""Functions of an operator X whose spectrum lies within [-1, 1], by a series of Chebyshev polynomials.

    f(X) v = Σ_k w_k T_k(X) v,   T_0 = 1,   T_1 = X,   T_(k+1) = 2 X T_k - T_(k-1).

Every phase factor exp(i a·r) is applied in this way, be it a kick or a change of gauge, with the Jacobi-Anger weights:

    exp(izX) = J_0(z) + 2 Σ_k i^k J_k(z) T_k(X).
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike
from scipy import special

from tdgasci.runtime.vectors import State, complex_axpy


def exponential_order(z: float, accuracy: float) -> int:
    """Return the highest k that the series of exp(izX) needs.

    Beyond k = |z|, J_k(z) falls faster than exponentially.
    """
    order = math.ceil(abs(z))
    while abs(special.jv(order + 1, z)) > accuracy:
        order += 1
    return order


def exponential_weights(z: ArrayLike, order: int) -> np.ndarray:
    """Return the weights w_0 to w_order of exp(izX). For an array of z, the weights are along a new first axis."""
    k = np.arange(order + 1).reshape(-1, *[1] * np.ndim(z))
    weights = 2 * np.array([1, 1j, -1, -1j])[k % 4] * special.jv(k, z)
    weights[0] /= 2
    return weights


def chebyshev_sum(
    apply: Callable[[State], State],
    weights: Any,
    order: int | Array,
    v: State,
    add: Callable[[Any, State, State], State] = complex_axpy,
) -> State:
    """Return Σ weights[k] T_k(X) v for k up to `order`, where `apply` is X and add(w, a, b) is w·a + b.

    Inside `jit` the order is an array, and the loop is compiled. With a plain integer, v may be a NumPy array too.
    """
    Carry = tuple[State, State, State]

    def add_term(factor: Any, weight: Any, carry: Carry) -> Carry:
        previous, current, total = carry
        following = jax.tree.map(lambda x, y: factor * x - y, apply(current), previous)
        return current, following, add(weight, following, total)

    # The factor is 1 for T_1, and 2 from then on. So X stands in one place, and is compiled once.
    zeros = jax.tree.map(lambda x: 0 * x, v)
    carry = zeros, v, add(weights[0], v, zeros)
    if isinstance(order, int):
        for k in range(1, order + 1):
            carry = add_term(min(k, 2.0), weights[k], carry)
        return carry[2]
    return lax.fori_loop(1, order + 1, lambda k, carry: add_term(jnp.minimum(k, 2.0), weights[k], carry), carry)[2]
