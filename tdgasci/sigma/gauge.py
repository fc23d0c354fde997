"""The phase factor exp(i a · Σ g(r) r̂) on a CI vector. With g = r it is a kick, and with a = A a change of gauge."""

from functools import partial
from typing import NamedTuple

import numpy as np

from tdgasci.runtime.chebyshev import chebyshev_sum, exponential_order, exponential_weights
from tdgasci.runtime.sharding import closed, opened
from tdgasci.sigma.hamiltonian import Components, along
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.projector import Projector

_ACCURACY_OF_A_KICK = 1e-17  # A kick changes the state itself, so its series is summed to round-off.


class PhaseSeries(NamedTuple):
    """The Chebyshev series exp(i a · Σ g r̂) = Σ_k weights[k] T_k(direction · Σ g r̂), for k up to `order`."""

    direction: np.ndarray
    weights: np.ndarray
    order: int


def phase_series(a: np.ndarray, bound: float, strongest: float, accuracy: float) -> PhaseSeries:
    """Return the series for the vector a, where no eigenvalue of Σg exceeds `bound`.

    The series of all vectors up to the length `strongest` have arrays of one shape, and so share a compiled kernel.
    """
    z, longest = float(np.linalg.norm(a)) * bound, exponential_order(strongest * bound, accuracy)
    order = min(exponential_order(z, accuracy), longest)
    return PhaseSeries(a / max(z, 1e-300), exponential_weights(z, longest), order)


def with_phase(tables: Components, projector: Projector, series: PhaseSeries, v: CiVector) -> CiVector:
    """Return exp(i a · Σ g r̂) v, where `tables` are those of Σ g r̂."""
    return chebyshev_sum(partial(along, tables, projector, series.direction), series.weights, series.order, v)


def kicked(positions: Components, projector: Projector, impulse: np.ndarray, v: CiVector, *, bound: float) -> CiVector:
    """Return exp(-i impulse · Σr) v, where no eigenvalue of Σr exceeds `bound`."""
    series = phase_series(-impulse, bound, float(np.linalg.norm(impulse)), _ACCURACY_OF_A_KICK)
    return with_phase(positions, projector, series, v)


def cropped(v: CiVector, points: int) -> CiVector:
    """Return the vector on the first `points` of every radial axis. Call it inside `jit`."""
    return closed({n: x[:, :, *[slice(points)] * n] for n, x in opened(v).items()})
