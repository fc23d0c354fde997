"""Explicit Runge-Kutta steps for i dψ/dt = H(t) ψ. Stages are loops, so that σ is compiled once."""

from collections.abc import Sequence
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from tdgasci.propagators.batch import batched
from tdgasci.propagators.spectrum import SpectralBounds
from tdgasci.propagators.stepping import (
    Crossed,
    Observer,
    StepDoubling,
    Stepper,
    StepperState,
    SteppingProblem,
    Steps,
    no_step_suffices,
)
from tdgasci.runtime.sharding import put
from tdgasci.runtime.vectors import (
    Operator,
    State,
    axpy,
    norm,
    scale,
    stack_get,
    stack_set,
    stack_zeros,
    times_minus_i,
    weighted,
)

_INSIDE = 4e-12  # The relative distance from a step's ends at which the field is read: just above `SAME_INSTANT`.


def _derivative(operator: Operator, time: ArrayLike, step: ArrayLike, fraction: Array, psi: State) -> State:
    """Return -iH(t)ψ at this fraction of a step. A field may jump at a step's ends, so it is read just inside them."""
    margin = jnp.minimum(_INSIDE * (1 + jnp.abs(time)) / step, 0.5)
    return times_minus_i(operator(psi, operator.field(time + jnp.clip(fraction, margin, 1 - margin) * step)))


@jax.jit
def rk4_steps(operator: Operator, psi: State, time: float, step: float, count: int) -> tuple[State, Array]:
    """Take `count` classical fourth-order steps, and return the new state and the σ calls used."""
    nodes, weights = jnp.array([0, 0.5, 0.5, 1, 0]), jnp.array([1, 2, 2, 1]) / 6

    def one_step(index: Array, psi: State) -> State:
        def stage(s: Array, carry: tuple[State, State]) -> tuple[State, State]:
            argument, total = carry
            slope = _derivative(operator, time + index * step, step, nodes[s], argument)
            return axpy(nodes[s + 1] * step, slope, psi), axpy(weights[s] * step, slope, total)

        return lax.fori_loop(0, 4, stage, (psi, psi))[1]

    return lax.fori_loop(0, count, one_step, psi), jnp.asarray(4 * count)


def rk4_stable_step(largest_energy: float, largest_decay: float) -> float:
    """Return the longest step that amplifies nothing with |Re E| ≤ largest_energy and 0 ≤ -Im E ≤ largest_decay."""
    outline = -1j * SpectralBounds(0, largest_energy, largest_decay).outline(800)
    steps = np.linspace(0.85, 1.05, 201) * 2 * np.sqrt(2) / np.abs(outline).max()
    z = steps[:, None] * outline
    stable = (np.abs(1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24) <= 1 + 1e-12).all(axis=1)
    return float(steps[np.logical_and.accumulate(stable)][-1])


# Dormand and Prince, J. Comput. Appl. Math. 6, 19 (1980). The last row is the fifth-order solution.
_DP_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
_DP_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


def dormand_prince_step(
    operator: Operator, psi: State, slopes: State, first_stage: ArrayLike, time: ArrayLike, step: ArrayLike
) -> tuple[State, State, Array]:
    """Take one step, and return the new state, the seven slopes and the error estimate.

    With first_stage = 1, slopes[0] is already known from the step before.
    """
    stages = jnp.asarray(_DP_STAGES)

    def stage(s: Array, carry: tuple[State, State]) -> tuple[State, State]:
        slopes = carry[1]
        argument = axpy(step, weighted(stages[s], slopes), psi)
        return argument, stack_set(slopes, s, _derivative(operator, time, step, stages[s].sum(), argument))

    new, slopes = lax.fori_loop(first_stage, 7, stage, (psi, slopes))
    return new, slopes, norm(scale(step, weighted(jnp.asarray(_DP_ERROR), slopes)))


@jax.jit
def rk45_span(
    operator: Operator, psi: State, start: float, end: float, step: ArrayLike, longest: float, error_rate: float
) -> tuple[State, Array, Array, Array]:
    """Take adaptive steps from `start` to `end`, each with an error under error_rate · step.

    Returns the state, the next step to try (zero if it collapsed), the summed error estimate, and the σ calls used.
    """
    Carry = tuple[State, State, Array, Array, Array, Array]

    def attempt(carry: Carry) -> Carry:
        psi, slopes, time, proposed, spent, calls = carry
        left = jnp.ceil((end - time) / proposed)
        step = (end - time) / left
        first_stage = jnp.minimum(calls, 1)
        new, slopes, error = dormand_prince_step(operator, psi, slopes, first_stage, time, step)
        accepted = error <= error_rate * step
        ideal = step * jnp.maximum(0.2, 0.85 * (error_rate * step / error) ** 0.25)
        proposed = jnp.minimum(jnp.minimum(ideal, 2 * proposed), longest)
        return (
            jax.tree.map(lambda a, b: jnp.where(accepted, a, b), new, psi),
            stack_set(slopes, 0, stack_get(slopes, jnp.where(accepted, 6, 0))),
            jnp.where(accepted, jnp.where(left == 1, end, time + step), time),
            jnp.where(proposed > 1e-7 * longest, proposed, 0),
            spent + jnp.where(accepted, error, 0),
            calls + 7 - first_stage,
        )

    initial = (psi, stack_zeros(7, psi), jnp.asarray(start), jnp.asarray(step), jnp.zeros(()), jnp.zeros((), int))
    psi, _, _, step, spent, calls = lax.while_loop(lambda carry: (carry[2] < end) & (carry[3] > 0), attempt, initial)
    return psi, step, spent, calls


class RungeKutta(StepDoubling):
    """The classical Runge-Kutta method of fourth order (Kutta, 1901)."""

    title = "RK4"
    vectors = 19
    calls_a_hartree = 1.5

    @classmethod
    def stability_limit(cls, problem: SteppingProblem) -> float:
        return problem.stable_step

    @property
    def longest(self) -> float:
        return self.fixed_step or self.problem.stable_step

    def scheme(self, state: StepperState, span: float) -> tuple[Steps, float]:
        return lambda psi, *when: batched(rk4_steps, self.operator, psi, *put(when)), 1.0


class DormandPrince(Stepper):
    """Dormand and Prince's method of fifth order. Its embedded fourth-order solution chooses every step."""

    title = "RK45"
    takes_fixed_step = False
    vectors = 33
    calls_a_hartree = 6.0

    def stretch(self, state: StepperState) -> float:
        return 200 * state.step

    def cross(
        self, state: StepperState, psi: State, edges: Sequence[float], observe: Observer
    ) -> tuple[StepperState, Crossed]:
        observed = []
        for start, end in pairwise(edges):
            limits = state.step, self.problem.stable_step, self.error_rate(state, start)
            psi, *outcome = rk45_span(self.operator, psi, *put((start, end, *limits)))
            step, error, calls = jax.device_get(outcome)
            if not step > 0:
                raise no_step_suffices(start)
            state = StepperState(float(step), state.error + float(error), state.sigma_calls + int(calls))
            observed.append(observe(end, psi))
        return state, Crossed(psi, observed)
