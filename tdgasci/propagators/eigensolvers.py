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
from tdgasci.runtime.vectors import State, axpy, combine, dot, norm, normalise, scale

IMAGINARY_TIME_STEP = 5.0
_LANCZOS_VECTORS = 30
_DAVIDSON_VECTORS = 10


class Eigenproblem(NamedTuple):
    apply: Callable[[State], State]
    relax: Callable[[State, float], State]  # (v, τ) → (1 - exp(-τD))/D · v in the space, with D ≈ H - E.
    project: Callable[[State], State]

    def without(self, found: Sequence[State]) -> "Eigenproblem":
        """The problem in what is orthogonal to these orthonormal eigenstates."""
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
    state: State
    energy: float
    residual: float
    sigma_calls: int
    memory: dict[str, Any]


def _residual(psi: State, sigma: State) -> tuple[float, State]:
    energy = float(dot(psi, sigma))
    return energy, axpy(-energy, psi, sigma)


def imaginary_time(problem: Eigenproblem, psi: State, sigma: State = None, calls: int = 1) -> Iterator[Estimate]:
    """ψ ← ψ - α (1 - exp(-τD))/D · (H - E)ψ: an Euler step with the stiff part D integrated exactly.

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
    """ψ ← exp(-τH)ψ in a Lanczos space, as in the method's paper. The operator's lowest eigenvalue must be negative."""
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
    """Davidson's method, preconditioned by D, and restarted from its last two estimates. `psi` joins the `vectors`."""
    new, matrix = psi, np.reshape(matrix, (len(vectors),) * 2)
    while True:
        memory = {"psi": new, "vectors": vectors, "sigmas": sigmas, "calls": calls}
        memory |= {"matrix": matrix.tolist(), "previous": list(map(float, previous))}
        vectors, sigmas = [*vectors, new], [*sigmas, problem.apply(new)]
        calls += 1
        matrix = np.pad(matrix, (0, 1))
        matrix[-1] = matrix[:, -1] = [float(dot(vector, sigmas[-1])) for vector in vectors]
        lowest = np.linalg.eigh(matrix)[1][:, 0]
        psi = combine(lowest, vectors)
        energy, residual = _residual(psi, combine(lowest, sigmas))
        yield Estimate(psi, energy, float(norm(residual)), calls, memory)
        if len(vectors) == _DAVIDSON_VECTORS:
            kept = np.linalg.qr(np.column_stack([lowest, np.pad(previous, (0, 1))]))[0]
            vectors, sigmas = ([combine(column, states) for column in kept.T] for states in (vectors, sigmas))
            matrix, lowest = kept.T @ matrix @ kept, kept.T @ lowest
        previous = lowest
        new = _orthogonal(problem.relax(residual, math.inf), vectors)
        new = normalise(_orthogonal(problem.project(new), vectors))  # This removes what cancellation left.


# Each method, and the σ calls after which it has failed.
METHODS: dict[str, tuple[Callable[..., Iterator[Estimate]], int]] = {
    "imaginary-time": (imaginary_time, 5_000),
    "imaginary-time-sial": (imaginary_time_sial, 200_000),
    "davidson": (davidson, 2_000),
}


def find_lowest(
    problem: Eigenproblem, memory: dict[str, Any], method: str, tolerance: float, report: Callable[[Estimate], None]
) -> Estimate:
    """Iterate until ‖(H - E)ψ‖ ≤ tolerance, from an estimate's memory or from a normalised {"psi": guess}."""
    iterate, most_calls = METHODS[method]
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
