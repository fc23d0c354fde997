"""Integrals over equally spaced samples."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Complex, Float
from scipy.interpolate import CubicSpline

# The first weights of Gregory's rule of sixth order.
_GREGORY = np.array([95 / 288, 317 / 240, 23 / 30, 793 / 720, 157 / 160])
_CHUNK = 2**22


def time_weights(times: np.ndarray) -> Float[np.ndarray, " times"]:
    """Return the weights of the trapezoidal rule, with Gregory's sixth-order ends if there are enough samples."""
    weights = np.ones(len(times))
    ends = _GREGORY if len(times) >= 2 * len(_GREGORY) else np.array([0.5])
    weights[: len(ends)], weights[-len(ends) :] = ends, ends[::-1]
    return weights * (times[1] - times[0])


def end_weights(step: float, count: int, energies: np.ndarray) -> Complex[np.ndarray, "energies count"]:
    """Return the weights of the last `count` samples that make step · Σ exp(iEt) u(t) the integral up to the last, at t
    = 0.

    u must start smoothly from nothing, and hold frequencies exp(-iλt) with λ in the range of the energies. The sum then
    errs only by a term at the end, which these weights are fitted to cancel.
    """
    frequencies = np.linspace(-0.15 * energies.max(), 1.1 * energies.max(), 8 * count)
    y = (energies - frequencies[:, None]) * step
    excess = np.where(np.abs(y) > 1e-4, 1 / (1j * y + 1e-300) - 1 / (1 - np.exp(-1j * y) + 1e-300), -0.5 - 1j * y / 12)
    earlier = np.exp(1j * step * np.outer(frequencies, np.arange(count)[::-1]))
    return step * np.linalg.lstsq(earlier, excess, rcond=1e-7)[0].T


def fourier(times: np.ndarray, values: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Return ∫ values(t) exp(iEt) dt at each energy, for values [times, components]."""
    weighted = time_weights(times)[:, None] * values
    chunks = np.array_split(energies, len(energies) * len(times) // _CHUNK + 1)
    return np.concatenate([np.exp(1j * np.outer(chunk, times)) @ weighted for chunk in chunks])


def running_integral(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the integral of sampled values from the first time to each time."""
    return CubicSpline(times, values).antiderivative()(times)


def integral_from_the_end(function: Callable[[np.ndarray], np.ndarray], times: np.ndarray) -> np.ndarray:
    """Return the integral from the last time to each time, of a function that can be evaluated between them."""
    nodes, weights = np.polynomial.legendre.leggauss(5)
    half = (times[1] - times[0]) / 2
    pieces = sum(half * w * function(times[:-1] + half * (1 + x)) for x, w in zip(nodes, weights, strict=True))
    total = np.cumsum(np.insert(pieces, 0, 0, axis=0), axis=0)
    return total - total[-1]
