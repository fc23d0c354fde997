"""Short iterative Arnoldi-Lanczos (SIAL) exponentials inside a fourth-order commutator-free Magnus step."""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import expm
from jax.scipy.special import gammaln

from tdgasci.propagators.stepping import StepDoubling, StepperState, Steps
from tdgasci.runtime.sharding import put
from tdgasci.runtime.vectors import (
    Operator,
    State,
    complex_axpy,
    complex_dot,
    norm,
    scale,
    stack_get,
    stack_set,
    stack_zeros,
)

KRYLOV_VECTORS = 20  # The size of the largest Krylov space. A step that needs more is taken in parts.
_GAUSS_OFFSET = math.sqrt(3) / 6  # The two Gauss points of a unit step lie this far from its middle.


def _krylov_step(
    operator: Operator, field: Array, psi: State, longest: Array, error_rate: float, hermitian: bool
) -> tuple[State, Array, Array]:
    """Return exp(-iτH) ψ, τ and the σ calls used, for the longest τ ≤ `longest` that the Krylov space allows.

    After m vectors the error is at most ‖ψ‖ τ^m Π h_(j+1,j) / m!, for any H that does not amplify.
    """
    Carry = tuple[State, Array, Array, Array]

    def allowed_time(m: Array, log_product: Array) -> Array:
        margin = jnp.log(error_rate) + gammaln(m + 1.0) - log_product
        return jnp.where(m > 1, jnp.exp(margin / (m - 1)), jnp.where((m == 1) & (margin > 0), jnp.inf, 0))

    def extend(carry: Carry) -> Carry:
        vectors, matrix, m, log_product = carry

        def orthogonalise(j: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
            w, matrix = carry
            vector = stack_get(vectors, j)
            overlap = complex_dot(vector, w)
            return complex_axpy(-overlap, vector, w), matrix.at[j, m].set(overlap)

        oldest = jnp.maximum(m - 1, 0) if hermitian else 0
        w, matrix = lax.fori_loop(oldest, m + 1, orthogonalise, (operator(stack_get(vectors, m), field), matrix))
        beta = norm(w)
        vectors = stack_set(vectors, m + 1, scale(1 / beta, w))
        return vectors, matrix.at[m + 1, m].set(beta), m + 1, log_product + jnp.log(beta)

    length = norm(psi)
    vectors = stack_set(stack_zeros(KRYLOV_VECTORS + 1, psi), 0, scale(1 / length, psi))
    vectors, matrix, m, log_product = lax.while_loop(
        lambda carry: (carry[2] < KRYLOV_VECTORS) & ~(allowed_time(*carry[2:]) >= longest),
        extend,
        (vectors, jnp.zeros((KRYLOV_VECTORS + 1,) * 2, complex), jnp.zeros((), int), jnp.zeros(())),
    )
    tau = jnp.minimum(allowed_time(m, log_product), longest)
    weights = length * expm(-1j * tau * matrix * (jnp.arange(KRYLOV_VECTORS + 1) < m)[:, None])[:, 0]
    psi = lax.fori_loop(0, m, lambda j, total: complex_axpy(weights[j], stack_get(vectors, j), total), scale(0.0, psi))
    return psi, tau, m


@partial(jax.jit, static_argnames="hermitian")
def sial_steps(
    operator: Operator, psi: State, time: float, step: float, count: int, *, error_rate: float, hermitian: bool
) -> tuple[State, Array]:
    """Take `count` Magnus steps, and return the new state and the σ calls used.

    A step is two exponentials, each over half of it, in a mixture of the fields at the two Gauss points. Its Krylov
    error stays under error_rate · step. Lanczos's recurrence is used if the operator is `hermitian`, and Arnoldi's
    otherwise.
    """

    def half_step(index: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        early, late = (operator.field(time + (index // 2 + 0.5 + side * _GAUSS_OFFSET) * step) for side in (-1, 1))
        side = 2 * (index % 2) - 1  # -1 in the first half of a step, and 1 in the second.
        field = (early + late) / 2 + side * 2 * _GAUSS_OFFSET * (late - early)

        def substep(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
            psi, calls, remaining = carry
            psi, tau, used = _krylov_step(operator, field, psi, remaining, error_rate, hermitian)
            return psi, calls + used, remaining - tau

        return lax.while_loop(lambda carry: carry[2] > 0, substep, (*carry, jnp.asarray(step / 2, float)))[:2]

    return lax.fori_loop(0, 2 * count, half_step, (psi, jnp.zeros((), int)))


class Sial(StepDoubling):
    """The method's paper's propagator: Krylov exponentials, here inside the Magnus step of Blanes and Moan (2006)."""

    title = "SIAL"
    vectors = 45
    calls_a_hartree = 12.0
    steps_per_check = 12

    @property
    def longest(self) -> float:
        """Any step is stable, but it must follow the field."""
        return self.fixed_step or self.problem.shortest_period / 8

    def scheme(self, state: StepperState, span: float) -> tuple[Steps, float]:
        problem = self.problem
        rate = put(0.1 * problem.tolerance / problem.duration)  # The Krylov spaces get a tenth of the tolerance.

        def steps(psi: State, time: float, step: float, count: int) -> tuple[State, Array]:
            return sial_steps(
                self.operator, psi, *put((time, step, count)), error_rate=rate, hermitian=problem.hermitian
            )

        return steps, 1.0
