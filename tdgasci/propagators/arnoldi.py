"""Elements of (z - H)⁻¹ v by Arnoldi's method, for the energies at which Lanczos's recurrence stalls.

Round-off makes the Lanczos vectors lose their orthogonality, and a dense series of narrow resonances is then never
told apart. Arnoldi's method keeps every vector and orthogonalises against them all. With the vectors V and the
Hessenberg matrix h = V†HV, the solution is |v| V (z - h)⁻¹ e₁. The work grows as the square of the steps, so it suits
only short vectors.
"""

from collections.abc import Callable
from itertools import accumulate

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Complex
from scipy import linalg

from tdgasci.runtime.vectors import Operator, State

_MOST_WORK = 2e10  # The vector's length times the square of the steps. This much takes about a minute.
_LEAST_STEPS = 2200  # A vector that allows fewer is about twice as long as its steps, and is left to Lanczos.


def most_arnoldi_steps(v: State) -> int:
    """Return how many Arnoldi steps are affordable for this complex state, or 0 if those are too few to help."""
    length = sum(x.size for x in jax.tree.leaves(v)) // 2
    steps = int(np.sqrt(_MOST_WORK / length))
    return min(steps, length) if steps >= _LEAST_STEPS else 0


@jax.jit
def _apply(operator: Operator, measure: Partial, v: State) -> tuple[State, Array]:
    return operator(operator.project(v)), measure(v)


def resolve_by_arnoldi(
    operator: Operator,
    v: State,
    measure: Partial,
    energies: Complex[np.ndarray, " energies"],
    report: Callable[[float], None],
    residual: float,
) -> tuple[Complex[np.ndarray, "energies ..."], np.ndarray, int]:
    """Return measure((z - H)⁻¹ v) at each energy z, the relative residual that is left at each, and
    the σ calls used.
    """
    most, start = most_arnoldi_steps(v), _as_vector(v)
    vectors, hessenberg = np.zeros((most + 1, len(start)), complex), np.zeros((most + 1, most), complex)
    vectors[0], measured = start / np.linalg.norm(start), []
    # Vector j is p_j(H) times the first, for a polynomial p_j. The residual at z after j steps is 1/|p_j(z)|.
    polynomials, steps = np.ones((most + 1, len(energies)), complex), np.zeros(len(energies), int)
    for j in range(most):
        applied, values = jax.device_get(_apply(operator, measure, _as_state(vectors[j], v)))
        w, column, earlier = _as_vector(applied), hessenberg[:, j], vectors[: j + 1]
        measured.append(values)
        for _ in range(2):  # One pass of Gram and Schmidt leaves round-off that a second removes.
            overlaps = (earlier @ w.conj()).conj()
            w -= overlaps @ earlier
            column[: j + 1] += overlaps
        column[j + 1] = max(float(np.linalg.norm(w)), 1e-100)
        vectors[j + 1] = w / column[j + 1]
        polynomials[j + 1] = (energies * polynomials[j] - column[: j + 1] @ polynomials[: j + 1]) / column[j + 1]
        solved = np.abs(polynomials[j + 1]) * residual > 1
        steps[solved], polynomials[:, solved] = j + 1, 0
        report(float(np.mean(steps > 0)))
        if steps.all():
            break
    left = np.full(len(energies), residual)
    for k in np.flatnonzero(steps == 0):  # Take the step that came nearest.
        steps[k] = 1 + np.abs(polynomials[1:, k]).argmax()
        left[k] = 1 / abs(polynomials[steps[k], k])
    band, stack = _as_band(hessenberg[: len(measured), : len(measured)]), np.array(measured)
    found = [
        np.tensordot(_first_column(band, z, count), stack[:count], 1) for z, count in zip(energies, steps, strict=True)
    ]
    return np.linalg.norm(start) * np.array(found), left, len(measured)


def _as_band(hessenberg: np.ndarray) -> np.ndarray:
    """Return the diagonals of -h as LAPACK stores them, with the main one as the last row but one."""
    size = len(hessenberg)
    rows, columns = np.triu_indices(size, -1)
    band = np.zeros((size + 1, size), complex)
    band[size - 1 + rows - columns, columns] = -hessenberg[rows, columns]
    return band


def _first_column(band: np.ndarray, z: complex, size: int) -> np.ndarray:
    """Return (z - h)⁻¹ e₁, for the leading block of h that has this size."""
    block = band[-size - 1 :, :size].copy()
    block[-2] += z
    return linalg.solve_banded((1, size - 1), block, np.eye(1, size, dtype=complex)[0], True, check_finite=False)


def _as_vector(v: State) -> np.ndarray:
    return np.concatenate([(x[:, 0] + 1j * x[:, 1]).ravel() for x in map(np.asarray, jax.tree.leaves(v))])


def _as_state(vector: np.ndarray, like: State) -> State:
    leaves, structure = jax.tree.flatten(like)
    parts = np.split(vector, list(accumulate(x.size // 2 for x in leaves[:-1])))
    parts = [part.reshape(len(x), *x.shape[2:]) for part, x in zip(parts, leaves, strict=True)]
    return jax.tree.unflatten(structure, [np.stack([part.real, part.imag], axis=1) for part in parts])
