"""Stabilised Taylor steps for i dψ/dt = H(t) ψ.

The time derivatives of ψ follow from one another, at one σ each. A step sums them as Taylor's series does up to
ORDER, and gives the higher ones complex weights that keep it stable. Real weights, like a Runge-Kutta method's, spend
half of their stable range on negative energies, where an atom has few states.
"""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tdgasci.propagators.spectrum import Rectangle
from tdgasci.runtime.vectors import Operator, State, complex_axpy, scale, stack_set, stack_zeros, times_minus_i

TABLE = Path(__file__).with_name("polynomials.txt")
ORDER = 8
MOST_STAGES = 23  # No longer sum survives in double precision.
_GAUSS = 0.5 + math.sqrt(0.15) * np.array([-1, 0, 1])
_PARABOLA = np.linalg.inv(np.vander(_GAUSS, increasing=True))


class Scheme(NamedTuple):
    """A step h gives Σ_k weights[k] h^k ψ^(k). It amplifies no energy E with hE in `stable`."""

    stable: Rectangle
    weights: np.ndarray

    @property
    def stages(self) -> int:
        return len(self.weights) - 1

    @property
    def arguments(self) -> tuple[np.ndarray, int]:
        """The last two of `taylor_steps`. All schemes have the same shapes, and so share one compiled loop."""
        return np.pad(self.weights, (0, MOST_STAGES - self.stages)), self.stages

    def longest_step(self, spectrum: Rectangle) -> float:
        return min(side / needed for side, needed in zip(self.stable, spectrum, strict=True) if needed > 0)

    def survives(self, round_off: float) -> bool:
        """At the highest energies, the terms of the sum all but cancel."""
        return bool(round_off * np.polyval(abs(self.weights[::-1]), self.stable.above) < 0.2)


@cache
def schemes() -> Sequence[Scheme]:
    head = [1 / math.factorial(k) for k in range(ORDER + 1)]
    rows = (np.array(line.split(), float) for line in TABLE.read_text().splitlines()[1:])
    return [Scheme(Rectangle(*row[:3].tolist()), np.r_[head, row[3:].view(complex)]) for row in rows]


class Catalogue:
    """The schemes by their cost, each with its longest stable step for one spectrum."""

    def __init__(self, spectrum: Rectangle, round_off: float) -> None:
        self._schemes = sorted((each for each in schemes() if each.survives(round_off)), key=lambda each: each.stages)
        self._reach = np.array([scheme.longest_step(spectrum) for scheme in self._schemes])
        self.longest = float(self._reach.max())

    def cheapest(self, step: float) -> Scheme:
        return self._schemes[np.argmax(self._reach >= min(step, self.longest))]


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

            def source(axis: int) -> State:
                return jax.tree.map(lambda x: sum(fields[j, axis] * x[j] for j in range(3)), latest)

            return operator.driven(derivative, source), latest, complex_axpy(weights[k], derivative, total)

        start = (scale(-1 / step, times_minus_i(psi)), stack_zeros(3, psi), psi)
        sigma, _, total = lax.fori_loop(0, stages, stage, start)
        return complex_axpy(-1j * step * weights[stages], sigma, total)

    return lax.fori_loop(0, count, one_step, psi), jnp.asarray(stages * count)
