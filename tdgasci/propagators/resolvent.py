"""A few elements of (z - H)⁻¹ v at many energies z, from Lanczos runs that store no vectors.

The run is two-sided. H is complex symmetric, as a real H₀ plus any absorber is, so it serves as its own transpose for
the left vectors. Those start from v*: an outgoing wave has Σ v² ≈ 0, which would break down a run that starts from v.
Round-off stalls a long run, so it is restarted from its residual, which is the same vector at every energy.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Bool, Complex, Float

from tdgasci.runtime.vectors import (
    Operator,
    State,
    complex_axpy,
    complex_dot,
    complex_scale,
    conjugate,
    norm,
    scale,
)

_BATCH = 64  # So many Lanczos steps are one compiled call.
_FIRST_CYCLE = 1500.0  # The steps before the first restart. This and the limits below are empirical.
_GROWTH = 1.2  # Each cycle is this many times as long as the last.
MOST_STEPS = 60_000
_PROGRESS = 0.8  # A cycle that leaves more of the shortfall than this is the last.
_WORST = 3e-2  # By default, every energy must reach this relative residual.
_TYPICAL = 1e-5  # The median energy must reach this one before the solver may give up on the others.
_SOLVED = 1e-12  # An energy with this residual is solved to round-off.
_STEADY = 1e-2  # A value that a cycle changes by more than this share asks for a smaller residual.
_UNRESOLVED = 1e-1  # A value that the last cycle changes by more than this share is reported as unresolved.
_FAINT = 1e-3  # A change is measured against no less than this share of the largest value.
_CHUNK = 512  # The solutions of so many energies are held at once.

Pair = tuple[State, State]  # A left and a right vector.
Carry = tuple[Pair, Pair, Array]  # The last two pairs, and β.


class Resolved(NamedTuple):
    """The values at each energy, which of them did not converge, their residuals relative to the
    source, and the cost.
    """

    values: Complex[np.ndarray, "groups energies ..."]
    unresolved: Bool[np.ndarray, "groups energies"]
    residuals: Float[np.ndarray, "groups energies"]  # Relative to the source.
    sigma_calls: int


@jax.jit
def _first_carry(v: State) -> Carry:
    start = scale(1 / norm(v), (conjugate(v), v))
    return start, start, jnp.zeros((), complex)


@jax.jit
def _lanczos_batch(operator: Operator, measure: Partial, carry: Carry) -> tuple[Carry, tuple[Array, ...]]:
    def step(carry: Carry, _: None) -> tuple[Carry, tuple[Array, ...]]:
        previous, (left, right), beta = carry
        w = complex_axpy(-beta, previous, (operator(left), operator(right)))
        alpha = complex_dot(conjugate(left), w[1])
        w = tuple(map(operator.project, complex_axpy(-alpha, (left, right), w)))
        beta = jnp.sqrt(complex_dot(conjugate(w[0]), w[1]))
        following = complex_scale(jnp.where(beta == 0, 0, 1 / beta), w)
        return ((left, right), following, beta), (alpha, beta, norm(w[1]), measure(right))

    return lax.scan(step, carry, length=_BATCH)


def resolve(
    operator: Operator,
    v: State,
    measure: Partial,
    energies: Complex[np.ndarray, "groups energies"],
    report: Callable[[float], None],
    most_steps: float = MOST_STEPS,
    residual: float = _WORST,
) -> Resolved:
    """Return measure((z - H)⁻¹ v)[g] for each z of energies[g].

    `measure` must be linear, and give an array [groups, …].
    """
    solution = _Solution(energies, jax.eval_shape(measure, v).shape[1:], residual)
    if (length := float(norm(v))) < 1e-150:
        return Resolved(solution.values, np.zeros(energies.shape, dtype=bool), np.zeros(energies.shape), 0)
    steps, planned = 0, _FIRST_CYCLE
    while True:
        carry, before = _first_carry(v), solution.shortfall
        while solution.steps < planned and solution.shortfall > 0:
            carry, batch = _lanczos_batch(operator, measure, carry)
            solution.extend(*jax.device_get(batch))
            report(float(np.mean(solution.least <= residual)))
        v, steps = carry[1][1], steps + solution.steps
        stalled = np.median(solution.least) <= min(_TYPICAL, residual) and not solution.shortfall < _PROGRESS * before
        planned *= _GROWTH if solution.shortfall else 1
        change = solution.restart()
        if stalled or steps + planned / 2 >= most_steps or not solution.shortfall > 0:
            unresolved = ~(np.maximum(change, solution.least) <= _UNRESOLVED)
            return Resolved(length * solution.values, unresolved, solution.least, 2 * steps)


class _Solution:
    """The tridiagonal matrix T of the current run, and what earlier runs gave.

    The iterates' residuals fall unevenly, so the values are their mean with weights 1/residual². Where states are too
    narrow and dense to be told apart, that is the spectrum at the resolution reached.
    """

    def __init__(self, energies: np.ndarray, shape: tuple[int, ...], residual: float) -> None:
        self.energies, self.shape = energies, (*energies.shape, *shape)
        self.least = np.ones(energies.shape)  # The smallest residual so far.
        self._wanted = np.full(energies.shape, residual)
        self._iterate, self._sum = np.zeros((2, *energies.shape, math.prod(shape)), complex)
        self._weight = np.full(energies.shape, 1e-100)
        self._begin(np.ones(energies.shape, complex))

    def _begin(self, residual: np.ndarray) -> None:
        """Start a Lanczos run, in which each energy's residual is this multiple of the first right vector."""
        self._start = self._last = np.where(self.least > _SOLVED, residual, 0)
        self._pivot = np.ones(residual.shape, complex)  # The pivot of Gaussian elimination in z - T.
        self._rows: list[tuple[complex, complex, float]] = []
        self._measured: list[np.ndarray] = []

    @property
    def steps(self) -> int:
        return len(self._rows)

    @property
    def values(self) -> np.ndarray:
        return (self._sum / self._weight[..., None]).reshape(self.shape)

    @property
    def shortfall(self) -> float:
        """The sum over the energies of the logarithm by which each residual is still too large."""
        return float(np.log(np.maximum(self.least / self._wanted, 1)).sum())

    def extend(self, alphas: np.ndarray, betas: np.ndarray, lengths: np.ndarray, measured: np.ndarray) -> None:
        """Add a batch of Lanczos steps to T, and update each energy's residual."""
        self._measured.append(measured.reshape(*measured.shape[:2], -1))
        for alpha, beta, length in zip(alphas.tolist(), betas.tolist(), lengths.tolist(), strict=True):
            before = self._rows[-1][1] if self._rows else 0
            self._pivot = self.energies - alpha - before**2 / self._pivot
            self._last = self._last * (before or 1) / self._pivot
            self._rows.append((alpha, beta, length))
            self.least = np.minimum(self.least, length * np.abs(self._last))
            if length <= 1e-13 * abs(alpha):  # The vectors so far span all that H reaches.
                break

    def restart(self) -> np.ndarray:
        """Add the finished Lanczos run to the solution, and return each value's relative change.

        A weak signal needs a residual far below its own size, so a value that has changed asks for a smaller one.
        """
        old = self._sum / self._weight[..., None]
        measured = np.concatenate(self._measured)[: self.steps]
        alike: dict[bytes, list[int]] = {}  # Degenerate states of the ion ask for the same energies, and share a solve.
        for group, (energies, start) in enumerate(zip(self.energies, self._start, strict=True)):
            alike.setdefault(energies.tobytes() + (start != 0).tobytes(), []).append(group)
        for groups in alike.values():
            members = np.flatnonzero(self._start[groups[0]])
            used = {group: np.flatnonzero(measured[:, group].any(axis=0)) for group in groups}  # Symmetry leaves few.
            for chunk in np.array_split(members, len(members) // _CHUNK + 1) if len(members) else ():
                last, weighted, weight = self._solve(self.energies[groups[0], chunk], self._start[groups[0], chunk])
                for group, columns in used.items():
                    place, values = np.ix_(chunk, columns), measured[:, group, columns]
                    self._sum[group, chunk] += weight[:, None] * self._iterate[group, chunk]
                    self._sum[group][place] += weighted.T @ values
                    self._iterate[group][place] += last.T @ values
                    self._weight[group, chunk] += weight
        _, beta, length = self._rows[-1]
        self._begin(self._last * length * (beta / abs(beta) if beta else 0))
        new = self._sum / self._weight[..., None]
        sizes = np.linalg.norm(new, axis=-1)
        change = np.linalg.norm(new - old, axis=-1) / np.maximum(sizes, _FAINT * sizes.max() + 1e-300)
        change[self.least <= _TYPICAL**2] = 0
        self._wanted = np.where(change > _STEADY, np.minimum(self._wanted, self.least / 5), self._wanted)
        return change

    def _solve(self, z: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the last iterate and the weighted sum of all iterates, in this run's vectors, and the sum of the
        weights.
        """
        alphas, betas, lengths = np.array(self._rows).T
        # Each step works on rows that stay in the cache, which is twice as quick as whole arrays are.
        ratios, last = np.zeros((2, self.steps, len(z)), complex)
        weights = np.empty(last.shape)
        for j in range(self.steps):
            inverse = 1 / (z - alphas[j] - betas[j - 1] * ratios[j - 1])
            ratios[j], row = betas[j] * inverse, (last[j - 1] * betas[j - 1] if j else start) * inverse
            square = row.real**2 + row.imag**2
            last[j] = np.where(square < 1e-200, 0, row)  # Denormal numbers are slow.
            weights[j] = 1 / np.maximum(lengths[j].real ** 2 * square, (0.01 * _SOLVED) ** 2)
        weighted, later = np.empty_like(last), weights[-1]
        weighted[-1] = later * last[-1]
        for j in range(self.steps - 2, -1, -1):
            later = later + weights[j]
            weighted[j] = later * last[j] + ratios[j] * weighted[j + 1]
            last[j] += ratios[j] * last[j + 1]
        return last, weighted, later
