"""Stabilised Taylor steps for i dψ/dt = H(t) ψ.

The time derivatives of ψ follow from one another, at one σ each. A step sums them as Taylor's series does at
first, and gives the higher ones complex weights that keep it stable. Real weights, like a Runge-Kutta method's, spend
half of their stable range on negative energies, where an atom has few states.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from tdgasci.propagators.batch import batched
from tdgasci.propagators.polynomials import ERROR, GAIN, GRADES, ORDER
from tdgasci.propagators.stepping import (
    Crossed,
    Observer,
    StepDoubling,
    StepperState,
    SteppingProblem,
    Steps,
    Tally,
    accurate_step,
    step_counts,
)
from tdgasci.runtime.sharding import put
from tdgasci.runtime.vectors import Operator, State, complex_axpy, scale, stack_set, stack_zeros, times_minus_i

_GAUSS = 0.5 + math.sqrt(0.15) * np.array([-1, 0, 1])  # The three Gauss points of a unit step.
# This matrix takes the values at those points to the coefficients of their parabola.
_PARABOLA = np.linalg.inv(np.vander(_GAUSS, increasing=True))


_SIGNAL_ERRORS = (1e-3, 3e-2)  # The least and most relative error of the fastest signal. Both are empirical.
_SLOW_FIELD = 40  # With fewer steps in a period, the field's parabola errs more than the polynomial. It is empirical.
_FOR_A_FINER_GRADE = 1.05  # This allows one more stage in a step of 20 or more.
_SHORTENED = 1.25  # A fixed step up to this much too long is shortened, and a longer one is refused.


class FusedOperator(Protocol):
    """An operator that may be able to take a whole step in one call, as `Hamiltonian` describes."""

    @property
    def takes_whole_steps(self) -> bool: ...

    def taylor_step(
        self, psi: State, parabola: Array, step: ArrayLike, weights: Array, stages: ArrayLike, negligible: ArrayLike
    ) -> tuple[State, Array]: ...


def _takes_whole_steps(operator: object) -> TypeGuard[FusedOperator]:
    return getattr(operator, "takes_whole_steps", False)


@jax.jit
def taylor_steps(
    operator: Operator,
    psi: State,
    time: float,
    step: float,
    count: int,
    weights: Array,
    stages: int,
    negligible: float = 0.0,
    slight_bend: float = 0.0,
) -> tuple[State, Tally]:
    """Take `count` steps, and return the new state and their tally.

    Within each step, the field is the parabola through three Gauss points. Only an operator that takes whole steps
    leaves out what is `negligible`, and a `slight_bend` of the parabola.
    """

    def one_step(index: Array, carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        psi, dropped, skipped = carry
        parabola = jnp.asarray(_PARABOLA) @ jax.vmap(operator.field)(time + (index + _GAUSS) * step).reshape(3, -1)
        if _takes_whole_steps(operator):
            parabola = _straightened(parabola, slight_bend)
            psi, (lost, computed) = operator.taylor_step(psi, parabola, step, weights, stages, negligible)
            return psi, dropped + lost, skipped + stages * (1 - computed)
        return _step_by_stages(operator, psi, parabola, step, weights, stages), dropped, skipped

    psi, dropped, skipped = lax.fori_loop(0, count, one_step, (psi, jnp.zeros(()), jnp.zeros(())))
    return psi, Tally(stages * count, dropped, skipped)


def _straightened(parabola: Array, slight: float) -> Array:
    """Return the line that is nearest to the parabola if its bend is `slight`, since a line is quicker to apply.

    In a unit step, the nearest line to s² is s - 1/6.
    """
    is_slight = jnp.abs(parabola[2]).max() < slight
    return parabola + is_slight * jnp.array([-1 / 6, 1, -1])[:, None] * parabola[2]


def _step_by_stages(operator: Operator, psi: State, parabola: Array, step: float, weights: Array, stages: int) -> State:
    """Take one step, with one σ for each stage."""
    Carry = tuple[State, State, State]
    weights = weights.at[0].set(0)  # The sum starts from ψ itself, without round-off.

    def stage(k: Array, carry: Carry) -> Carry:
        """Add h^k ψ^(k) to the sum. Leibniz's rule then gives i h^k ψ^(k+1) from it and the two before it."""
        sigma, latest, total = carry
        derivative = scale(step, times_minus_i(sigma))
        latest = stack_set(latest, k % 3, derivative)
        fields = jnp.roll(parabola[::-1] * jnp.array([k * (k - 1), k, 1])[:, None], k + 1, axis=0)
        return operator.driven(derivative, latest, fields), latest, complex_axpy(weights[k], derivative, total)

    start = (scale(-1 / step, times_minus_i(psi)), stack_zeros(3, psi), psi)
    sigma, _, total = lax.fori_loop(0, stages, stage, start)
    return complex_axpy(-1j * step * weights[stages], sigma, total)


def longest_taylor_step(problem: SteppingProblem) -> float:
    """Return the longest step that is stable, and that keeps the fastest signal accurate.

    A stable step can be long enough to spoil a fast signal that is too weak for the tolerance to notice.
    """
    error = float(np.clip(100 * problem.tolerance, *_SIGNAL_ERRORS))
    accurate = accurate_step(ORDER, ERROR, problem.highest_signal, problem.duration, error)
    return min(problem.taylor_schemes.longest, accurate)


class Taylor(StepDoubling):
    """Taylor steps of ninth order, with the stabilising weights that `polynomials.py` fits to the spectrum."""

    title = "the Taylor step"
    vectors = 21
    calls_a_hartree = 1.0
    order = ORDER
    steps_per_check = 50

    @classmethod
    def stability_limit(cls, problem: SteppingProblem) -> float:
        return _SHORTENED * replace(problem, longest_span=math.inf).taylor_schemes.longest

    @property
    def longest(self) -> float:
        if self.fixed_step:
            return min(self.fixed_step, self.problem.taylor_schemes.longest)
        return longest_taylor_step(self.problem)

    def cross(
        self, state: StepperState, psi: State, edges: Sequence[float], observe: Observer
    ) -> tuple[StepperState, Crossed | None]:
        """Cross with the polynomials of this stretch's own field. A weaker one allows fewer stages or longer steps."""
        here = replace(self, problem=self.problem.between(edges[0], edges[-1]))
        return StepDoubling.cross(here, state, psi, edges, observe)

    def scheme(self, state: StepperState, span: float) -> tuple[Steps, float]:
        """Choose the cheapest grade of polynomial. A finer one often costs less than a shorter step."""
        schemes, costs = self.problem.taylor_schemes, {}
        for grade in range(1 if self.fixed_step else GRADES):
            step = span / int(step_counts(span, min(GAIN**grade * state.step, self.longest)))
            follows_the_field = _SLOW_FIELD * step < self.problem.shortest_period
            if grade == 0 or (follows_the_field and schemes.offers(step, grade)):
                costs[grade] = schemes.cheapest(step, grade).stages / step
        # The edge noise hides small errors from the control, so a finer grade is then worth a little more.
        affordable = min(costs.values()) * (_FOR_A_FINER_GRADE if state.skipped else 1)
        chosen = max(grade for grade, cost in costs.items() if cost <= affordable)

        def steps(psi: State, time: float, step: float, count: int) -> tuple[State, Tally]:
            left_out = self.problem.negligible, self.problem.slight_bend
            numbers = float(time), step, count, *schemes.cheapest(step, chosen), *left_out
            # The native kernel shares the host's memory, and copying the numbers would cost a small job more
            # than a step.
            return batched(
                taylor_steps, self.operator, psi, *(numbers if _takes_whole_steps(self.operator) else put(numbers))
            )

        return steps, GAIN**chosen
