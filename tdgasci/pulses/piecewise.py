"""Any field as a piecewise polynomial, so that one compiled kernel serves every pulse, and A is its exact integral."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from scipy.interpolate import PPoly

_TERMS = 12  # Each piece is a polynomial with so many terms.
_ACCURACY = 1e-11  # The error of the fit, as a share of the field's largest value.
_MOST_PIECES = 500_000
SAME_INSTANT = 1e-12  # Times t that differ by less than this times 1 + |t| are one.

# No node lies at an end of its piece, so a jump between pieces is never sampled.
_NODES = (chebyshev.chebpts1(_TERMS) + 1) / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _TERMS - 1))
_TO_POWERS = np.column_stack(
    [np.pad(Chebyshev.basis(k, [0, 1]).convert(kind=Polynomial).coef, (0, _TERMS - 1 - k)) for k in range(_TERMS)]
)


def distinct(times: np.ndarray) -> np.ndarray:
    """Return the times in rising order, with one for each group that only round-off tells apart."""
    times = np.sort(times)
    return times[np.diff(times, prepend=-np.inf) > SAME_INSTANT * (1 + np.abs(times))]


def fit(function: Callable[[np.ndarray], np.ndarray], breaks: np.ndarray) -> tuple[PPoly, np.ndarray]:
    """Fit a function by polynomials, and return them with the times at which the function jumps.

    The pieces between `breaks` are halved until each fits. `function` takes n times to an array [n, 3]. Raises
    ValueError if it is too rough.
    """
    start, width = breaks[:-1], np.diff(breaks)
    pieces: list[tuple[np.ndarray, ...]] = []
    largest = 0.0
    while len(start):
        if len(start) + sum(len(piece[0]) for piece in pieces) > _MOST_PIECES:
            raise ValueError(f"the field needs more than {_MOST_PIECES:,} smooth pieces")
        values = function((start[:, None] + width[:, None] * _NODES).ravel()).reshape(len(start), _TERMS, 3)
        series = _TO_CHEBYSHEV @ values
        largest = max(largest, np.abs(values).max())
        error = np.abs(series[:, -2:]).max(axis=(1, 2))
        done = (error * np.minimum(width, 1) <= _ACCURACY * largest) & (error <= 1e-5 * largest)
        jump = ~done & (width < SAME_INSTANT * (1 + np.abs(start)))
        series[jump, 1:] = 0
        done |= jump
        pieces.append((start[done], width[done], series[done], jump[done]))
        width = np.tile(width[~done] / 2, 2)
        start = np.tile(start[~done], 2) + width * np.repeat([0, 1], len(width) // 2)
    start, width, series, jump = (np.concatenate(column) for column in zip(*pieces, strict=True))
    order = np.argsort(start)
    powers = _TO_POWERS @ series / width[:, None, None] ** np.arange(_TERMS)[:, None]
    return PPoly(powers[order, ::-1].swapaxes(0, 1), np.append(start[order], breaks[-1])), start[jump]
