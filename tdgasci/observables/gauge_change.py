"""The phase factor exp(-i a·r̂) on one electron's partial waves, with another vector a for each time or radius.

It takes the outgoing electron's orbital to the velocity gauge, on the host. Arrays are [lm, vectors, …].
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial

import numpy as np
from jaxtyping import Float
from scipy.sparse import csgraph

from tdgasci.basis.geometry import Geometry
from tdgasci.basis.real_harmonics import TurnedSphere
from tdgasci.runtime.chebyshev import chebyshev_sum, exponential_order, exponential_weights

PhaseFactor = Callable[[Float[np.ndarray, "vectors 3"], np.ndarray], np.ndarray]  # (a, u) → exp(-i a·r̂) u.
_AlongAnAxis = Callable[[Float[np.ndarray, " vectors"], np.ndarray], np.ndarray]  # The same, from the a along one axis.
_ACCURACY = 1e-10  # The Chebyshev series ends at weights of this size.


def radial_component(geometry: Geometry, vectors: Float[np.ndarray, "vectors 3"], u: np.ndarray) -> np.ndarray:
    """Return (a·r̂) u for each of the vectors a."""
    result = np.zeros(u.shape, complex)
    for axis in np.flatnonzero(vectors.any(axis=0)).tolist():
        moved = (geometry.direction(axis) @ u.reshape(len(u), -1)).reshape(u.shape)
        result += moved * _spread(geometry.phase(axis) * vectors[:, axis], u)
    return result


def phase_factor(geometry: Geometry, axes: tuple[int, ...], lms: Sequence[int] | None = None) -> PhaseFactor:
    """Return the function that applies exp(-i a·r̂), for vectors a that have components along these axes.

    Its arrays have all the partial waves, or only these `lms`, among which such vectors must keep them.
    """
    kept = np.arange(geometry.lm_count) if lms is None else np.array(lms)
    axes_of_the_waves = geometry.own_axes(axes)
    is_along_the_pole = axes_of_the_waves == (2,)  # The pole is the axis about which the waves count m.
    is_in_a_polar_plane = axes_of_the_waves in ((0, 2), (1, 2))
    has_few_m = geometry.m_max < geometry.l_max and not isinstance(geometry, TurnedSphere)
    # The component along the pole conserves m, so it commutes with the other one whatever the limit on m. The factor
    # is then a product over the axes, except in the highest l. The pole's factor is applied first.
    if is_along_the_pole or (is_in_a_polar_plane and has_few_m):
        pole_first = [geometry.axes[axis] for axis in reversed(axes_of_the_waves)]
        return partial(_axis_by_axis, {axis: _along(geometry, kept, axis) for axis in pole_first})
    if 2 not in axes and geometry.has_rotating_axes:
        return partial(_in_the_xy_plane, _along(geometry, kept, 0), geometry.m[kept])
    return partial(_by_series, geometry, kept)


def _spread(values: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Give values that end in the axis of the vectors the further axes of u."""
    return values[..., *[None] * (u.ndim - 2)]


def _by_series(geometry: Geometry, kept: np.ndarray, vectors: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Apply exp(-i a·r̂) by its Chebyshev series, for vectors in any direction."""
    whole = np.zeros((geometry.lm_count, *u.shape[1:]), complex)
    whole[kept] = u
    length = np.linalg.norm(vectors, axis=1)
    apply = partial(radial_component, geometry, vectors / np.maximum(length, 1e-300)[:, None])
    order = exponential_order(length.max(initial=0), _ACCURACY)
    weights = _spread(exponential_weights(-length, order), u)
    return chebyshev_sum(apply, weights, order, whole, add=lambda weight, a, b: weight * a + b)[kept]


def _along(geometry: Geometry, kept: np.ndarray, axis: int) -> _AlongAnAxis:
    """Return the factor for vectors along one axis, at a cost that does not grow with their length.

    It is diagonal in the eigenvectors of that component of r̂, which are found for each set of waves that it couples.
    """

    @cache
    def blocks() -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        matrix = geometry.direction(axis)[kept][:, kept]
        count, block_of = csgraph.connected_components(abs(matrix))
        members = [np.flatnonzero(block_of == block) for block in range(count)]
        return [(lms, *np.linalg.eigh(geometry.phase(axis) * matrix[lms][:, lms].toarray())) for lms in members]

    def apply(lengths: np.ndarray, u: np.ndarray) -> np.ndarray:
        if np.abs(lengths).max() < 1e-12:
            return u
        result = np.empty(u.shape, complex)
        for lms, values, states in blocks():
            phases = _spread(np.exp(-1j * np.outer(values, lengths)), u)
            result[lms] = _times(states, phases * _times(states.conj().T, u[lms]))
        return result

    return apply


def _times(matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the product of a matrix with the first axis of the complex array x.

    If the matrix is real, the real and imaginary parts of x count as separate columns, which halves the arithmetic.
    """
    columns = np.ascontiguousarray(x, complex).reshape(len(x), -1).view(matrix.dtype)
    return (matrix @ columns).view(complex).reshape(x.shape)


def _axis_by_axis(factors: Mapping[int, _AlongAnAxis], vectors: np.ndarray, u: np.ndarray) -> np.ndarray:
    for axis, factor in factors.items():
        u = factor(vectors[:, axis], u)
    return u


def _in_the_xy_plane(along_x: _AlongAnAxis, m: np.ndarray, vectors: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Apply the factor after the rotation about z that takes each vector to the x axis."""
    rotation = _spread(np.exp(1j * np.outer(m, np.arctan2(vectors[:, 1], vectors[:, 0]))), u)
    return along_x(np.linalg.norm(vectors, axis=1), rotation * u) / rotation
