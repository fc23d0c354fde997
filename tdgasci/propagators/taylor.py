"""Stabilised Taylor steps for i dψ/dt = H(t) ψ.

The time derivatives of ψ follow from one another, at one σ each. A step sums them as Taylor's series does at
first, and gives the higher ones complex weights that keep it stable. Real weights, like a Runge-Kutta method's, spend
half of their stable range on negative energies, where an atom has few states.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tdgasci.runtime.vectors import Operator, State, complex_axpy, scale, stack_set, stack_zeros, times_minus_i

_GAUSS = 0.5 + math.sqrt(0.15) * np.array([-1, 0, 1])
_PARABOLA = np.linalg.inv(np.vander(_GAUSS, increasing=True))


@jax.jit
def taylor_steps(
    operator: Operator, psi: State, time: float, step: float, count: int, weights: Array, stages: int
) -> tuple[State, Array]:
    """`count` steps, and the σ calls used. Within each, the field is the parabola through three Gauss points."""
    Carry = tuple[State, State, State]
    weights = weights.at[0].set(0)  # The sum starts from ψ itself, without round-off.

    def one_step(index: Array, psi: State) -> State:
        parabola = _PARABOLA @ jax.vmap(operator.field)(time + (index + _GAUSS) * step).reshape(3, -1)

        def stage(k: Array, carry: Carry) -> Carry:
            """From h^k ψ^(k) and the two before it, Leibniz's rule gives i h^k ψ^(k+1)."""
            sigma, latest, total = carry
            derivative = scale(step, times_minus_i(sigma))
            latest = stack_set(latest, k % 3, derivative)
            fields = jnp.roll(parabola[::-1] * jnp.array([k * (k - 1), k, 1])[:, None], k + 1, axis=0)
            return operator.driven(derivative, latest, fields), latest, complex_axpy(weights[k], derivative, total)

        start = (scale(-1 / step, times_minus_i(psi)), stack_zeros(3, psi), psi)
        sigma, _, total = lax.fori_loop(0, stages, stage, start)
        return complex_axpy(-1j * step * weights[stages], sigma, total)

    return lax.fori_loop(0, count, one_step, psi), jnp.asarray(stages * count)
