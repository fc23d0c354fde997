"""A few elements of (z - H)⁻¹ v at many energies z, from Lanczos runs that store no vectors.

The run is two-sided. H is complex symmetric, as a real H₀ plus any absorber is, so it serves as its own transpose for
the left vectors. Those start from v*: an outgoing wave has Σ v² ≈ 0, which would break down a run that starts from v.
Round-off stalls a long run, so it is restarted from its residual, which is the same vector at every energy.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Bool, Complex
from scipy import linalg

from tdgasci.vectors import Operator, State, complex_axpy, complex_dot, complex_scale, conjugate, norm, stack_get

_BATCH = 64
_FIRST_CYCLE, _GROWTH = 1500.0, 1.2  # The steps before the first restart, and how each cycle grows.
_MOST_STEPS = 100_000
_WORST, _TYPICAL, _SOLVED = 1e-3, 1e-6, 1e-12  # Relative residuals.
_CHUNK = 128  # Energies whose solutions are held at once.

Carry = tuple[State, State, Array]  # The last two stacks of a left and a right vector, and β.


class Resolved(NamedTuple):
    values: Complex[np.ndarray, "groups energies ..."]
    unsettled: Bool[np.ndarray, "groups energies"]
    sigma_calls: int


@jax.jit
def _lanczos_batch(operator: Operator, measure: Partial, carry: Carry) -> tuple[Carry, tuple[Array, ...]]:
    def step(carry: Carry, _: None) -> tuple[Carry, tuple[Array, ...]]:
        previous, current, beta = carry
        left, right = stack_get(current, 0), stack_get(current, 1)
        w = jax.vmap(partial(complex_axpy, -beta))(previous, lax.map(operator, current))
        alpha = complex_dot(conjugate(left), stack_get(w, 1))
        w = lax.map(operator.project, jax.vmap(partial(complex_axpy, -alpha))(current, w))
        beta = jnp.sqrt(complex_dot(conjugate(stack_get(w, 0)), stack_get(w, 1)))
        following = jax.vmap(partial(complex_scale, jnp.where(beta == 0, 0, 1 / beta)))(w)
        return (current, following, beta), (alpha, beta, norm(stack_get(w, 1)), measure(right))

    return lax.scan(step, carry, length=_BATCH)


def resolve(
    operator: Operator,
    v: State,
    measure: Partial,
    energies: Complex[np.ndarray, "groups energies"],
    report: Callable[[float], None],
) -> Resolved:
    """measure((z - H)⁻¹ v)[g] for each z of energies[g]. `measure` is linear, and gives an array [groups, …]."""
    values = np.zeros((*energies.shape, *jax.eval_shape(measure, v).shape[1:]), complex)
    if (length := float(norm(v))) < 1e-150:
        return Resolved(values, np.zeros(energies.shape, dtype=bool), 0)
    residual, steps, planned = np.ones(energies.shape, complex), 0, _FIRST_CYCLE
    while _shortfall(residual) > 1 and steps < _MOST_STEPS:
        size = float(norm(v))
        start = jax.tree.map(lambda left, right, size=size: jnp.stack([left, right]) / size, conjugate(v), v)
        carry, cycle, shortfalls = (start, start, jnp.zeros((), complex)), _Cycle(energies, residual), [math.inf]
        # The residual falls unevenly, so a cycle goes on until it is about as low as it has lately been.
        while shortfalls[-1] > 1 and (
            cycle.steps < planned or (cycle.steps < 2 * planned and shortfalls[-1] > 1.5 * min(shortfalls[-8:]))
        ):
            carry, batch = _lanczos_batch(operator, measure, carry)
            cycle.extend(*jax.device_get(batch))
            shortfalls.append(_shortfall(cycle.residual))
            report(float(np.mean(np.abs(cycle.residual) <= _WORST)))
        values += cycle.solve()
        v, residual, steps, planned = stack_get(carry[1], 1), cycle.residual, steps + cycle.steps, _GROWTH * planned
    return Resolved(length * values, ~(np.abs(residual) <= _WORST), 2 * steps)


def _shortfall(residual: np.ndarray) -> float:
    """At most 1 when done. The worst residuals are those of narrow states, which hardly show in what is measured."""
    return float(max(np.abs(residual).max() / _WORST, np.median(np.abs(residual)) / _TYPICAL))


class _Cycle:
    """The tridiagonal matrix T of one run. Each energy's residual is a multiple of the run's next right vector."""

    def __init__(self, energies: np.ndarray, residual: np.ndarray) -> None:
        self.energies = energies
        self.residual = self._start = self._last = np.where(np.abs(residual) > _SOLVED, residual, 0)
        self._pivot = np.ones(energies.shape, complex)  # Of Gaussian elimination in z - T.
        self._alphas: list[complex] = []
        self._betas: list[complex] = []
        self._measured: list[np.ndarray] = []

    @property
    def steps(self) -> int:
        return len(self._alphas)

    def extend(self, alphas: np.ndarray, betas: np.ndarray, lengths: np.ndarray, measured: np.ndarray) -> None:
        self._measured.append(measured)
        for alpha, beta, length in zip(alphas.tolist(), betas.tolist(), lengths.tolist(), strict=True):
            before = self._betas[-1] if self._betas else 0
            self._pivot = self.energies - alpha - before**2 / self._pivot
            self._last = self._last * (before or 1) / self._pivot
            self._alphas.append(alpha)
            self._betas.append(beta)
            if length <= 1e-13 * abs(alpha):  # The vectors so far span all that H reaches.
                break
        self.residual = self._last * beta * (length / abs(beta) if beta else 0)

    def solve(self) -> np.ndarray:
        measured = np.concatenate(self._measured)[: self.steps]
        band, first = -np.array([np.roll(self._betas, 1), self._alphas, self._betas]), np.eye(1, self.steps)[0] + 0j
        values = np.zeros((*self.energies.shape, measured[0, 0].size), complex)
        for group, members in enumerate(map(np.flatnonzero, np.abs(self._start) > _SOLVED)):
            rows = measured[:, group].reshape(self.steps, -1)
            for chunk in np.array_split(members, len(members) // _CHUNK + 1) if len(members) else ():
                shifted = (band + np.array([[0], [z], [0]]) for z in self.energies[group, chunk])
                solutions = np.array([linalg.solve_banded((1, 1), matrix, first) for matrix in shifted])
                values[group, chunk] = self._start[group, chunk, None] * (solutions @ rows)
        return values.reshape(*self.energies.shape, *measured.shape[2:])
