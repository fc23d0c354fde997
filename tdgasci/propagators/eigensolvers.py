"""Three ways to the lowest eigenstate of a real symmetric operator, and deflation for the next ones.

Each is a generator of estimates that costs nothing until it is asked for the next, so one loop decides when to stop.
An estimate carries its method's memory, from which the method goes on exactly as if it had never stopped.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from tdgasci.errors import RunError
from tdgasci.runtime.davidson import STATES, Subspace
from tdgasci.runtime.vectors import State, axpy, combine, dot, norm, normalise, scale

IMAGINARY_TIME_STEP = 5.0  # τ, in atomic units. It changes how quickly a state converges, and not the state.
_LANCZOS_VECTORS = 30  # The size of the Krylov space of one step in imaginary time.
_DAVIDSON_VECTORS = 10  # Davidson's subspace is restarted at this size, which bounds its memory.


class Eigenproblem(NamedTuple):
    """What an eigensolver may do with a state: apply H, precondition it, and project it on the CI space."""

    apply: Callable[[State], State]
    relax: Callable[[State, float], State]  # (v, τ) → (1 - exp(-τD))/D · v in the space, with D ≈ H - E.
    project: Callable[[State], State]

    def without(self, found: Sequence[State]) -> "Eigenproblem":
        """Return the problem restricted to what is orthogonal to these orthonormal eigenstates."""
        return Eigenproblem(
            lambda v: _orthogonal(self.apply(v), found),
            lambda v, tau: _orthogonal(self.relax(v, tau), found),
            lambda v: _orthogonal(self.project(v), found),
        )


def _orthogonal(v: State, others: Sequence[State]) -> State:
    for other in others:
        v = axpy(-float(dot(other, v)), other, v)
    return v


class Estimate(NamedTuple):
    """One iteration's state, its energy, its residual ‖(H - E)ψ‖, and the σ calls so far.

    `memory` holds the arguments with which its method goes on from here.
    """

    state: State
    energy: float
    residual: float
    sigma_calls: int
    memory: dict[str, Any]


def _residual(psi: State, sigma: State) -> tuple[float, State]:
    """Return E = ⟨ψ|σ⟩ and the residual σ - Eψ, where σ = Hψ."""
    energy = float(dot(psi, sigma))
    return energy, axpy(-energy, psi, sigma)


def imaginary_time(problem: Eigenproblem, psi: State, sigma: State = None, calls: int = 1) -> Iterator[Estimate]:
    """Iterate ψ ← ψ - α (1 - exp(-τD))/D · (H - E)ψ, an Euler step with the stiff part D integrated exactly.

    α is near 1, and minimises the energy along the step. That costs no extra σ, and makes every step stable.
    """
    sigma = problem.apply(psi) if sigma is None else sigma
    while True:
        energy, residual = _residual(psi, sigma)
        yield Estimate(psi, energy, float(norm(residual)), calls, {"psi": psi, "sigma": sigma, "calls": calls})
        step = normalise(_orthogonal(problem.relax(residual, IMAGINARY_TIME_STEP), [psi]))
        slope = float(dot(step, residual))
        del residual
        sigma_step, calls = problem.apply(step), calls + 1
        angle = math.atan2(2 * slope, float(dot(step, sigma_step)) - energy) / 2
        rotation = math.cos(angle), -math.sin(angle)
        psi, sigma = combine(rotation, [psi, step]), combine(rotation, [sigma, sigma_step])
        del step, sigma_step


def imaginary_time_sial(problem: Eigenproblem, psi: State, calls: int = 0) -> Iterator[Estimate]:
    """Iterate ψ ← exp(-τH)ψ in a Lanczos space, as in the method's paper.

    The operator's lowest eigenvalue must be negative.
    """
    while True:
        vectors = [psi]
        diagonal: list[float] = []
        beside: list[float] = []
        while len(diagonal) < _LANCZOS_VECTORS:
            alpha, w = _residual(vectors[-1], problem.apply(vectors[-1]))
            if beside:
                w = axpy(-beside[-1], vectors[-2], w)
            calls += 1
            diagonal.append(alpha)
            beside.append(float(norm(w)))
            if len(vectors) == 1:
                yield Estimate(psi, alpha, beside[0], calls, {"psi": psi, "calls": calls - 1})
            elif beside[-1] < 1e-13 * max(map(abs, diagonal)):
                break
            vectors.append(scale(1 / beside[-1], w))
        energies, states = linalg.eigh_tridiagonal(diagonal, beside[:-1])
        weights = states @ (np.exp(-IMAGINARY_TIME_STEP * (energies - energies[0])) * states[0])
        psi = normalise(problem.project(combine(weights, vectors[: len(weights)])))


def davidson(
    problem: Eigenproblem,
    psi: State,
    vectors: Sequence[State] = (),
    sigmas: Sequence[State] = (),
    matrix: Any = (),
    previous: Any = (),
    calls: int = 0,
) -> Iterator[Estimate]:
    """Iterate by Davidson's method, with the preconditioner D, and restart it from its last two estimates.

    `psi` is the next vector to join the subspace. `previous` holds the coefficients of the last estimate.
    """
    subspace = Subspace(STATES, list(vectors), list(sigmas), np.reshape(matrix, (len(vectors),) * 2))
    del vectors, sigmas
    while True:
        memory = {"psi": psi, "vectors": subspace.vectors, "sigmas": subspace.images, "calls": calls}
        memory |= {"matrix": subspace.matrix.tolist(), "previous": list(map(float, previous))}
        subspace, calls = subspace.extended([psi], [problem.apply(psi)]), calls + 1
        (energy,), (state,), (residual,), coefficients = subspace.estimates(lambda _: slice(1))
        yield Estimate(state, float(energy), float(norm(residual)), calls, memory)

        if len(subspace.vectors) == _DAVIDSON_VECTORS:
            kept = np.linalg.qr(np.column_stack([coefficients, np.pad(previous, (0, 1))]))[0]
            subspace, coefficients = subspace.restarted(kept), kept.T @ coefficients
        previous = coefficients[:, 0]
        (psi,) = subspace.complement([problem.relax(residual, math.inf)])
        (psi,) = subspace.complement([problem.project(psi)])


class Eigensolver(NamedTuple):
    """A method for the lowest eigenstate, and what a run needs to know about it."""

    iterate: Callable[..., Iterator[Estimate]]
    most_calls: int  # After so many σ calls it has failed.
    vectors: int  # CI vectors alive at the peak, σ's work arrays too. Measured with two grid electrons.


# The keys are the values of `ground_state.method`.
EIGENSOLVERS = {
    "imaginary-time": Eigensolver(imaginary_time, most_calls=5_000, vectors=8),
    "imaginary-time-sial": Eigensolver(imaginary_time_sial, most_calls=200_000, vectors=35),
    "davidson": Eigensolver(davidson, most_calls=2_000, vectors=25),
}
LEANEST_EIGENSOLVER = min(EIGENSOLVERS, key=lambda name: EIGENSOLVERS[name].vectors)


def find_lowest(
    problem: Eigenproblem, memory: dict[str, Any], method: str, tolerance: float, report: Callable[[Estimate], None]
) -> Estimate:
    """Iterate until ‖(H - E)ψ‖ ≤ tolerance, and return the last estimate.

    `memory` is that of an earlier estimate, or {"psi": a normalised guess}.
    """
    iterate, most_calls, _ = EIGENSOLVERS[method]
    estimates = iterate(problem, **memory)
    memory.clear()  # So that its vectors can be freed.
    for estimate in estimates:
        if not math.isfinite(estimate.residual):
            break
        report(estimate)
        if estimate.residual <= tolerance:
            return estimate
        if estimate.sigma_calls >= most_calls:
            break
    raise RunError(
        f"a stationary state did not converge: the residual is {estimate.residual:.1e} after {estimate.sigma_calls} "
        f"σ calls of {method}. Try another ground_state.method, or raise ground_state.tolerance."
    )
