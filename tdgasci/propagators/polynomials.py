"""The polynomials P(x) that stand for exp(-ix) in a Taylor step, fitted to the spectrum of the job at hand.

x is the step times an energy. Each P is Taylor's polynomial up to ORDER. Its higher coefficients keep, all around the
spectrum,

    |P - t| ≤ 1 - |t|,   t = exp(-ix + iδ) / (1 + b),   b = κ|x|^(ORDER + 1),   |δ| ≤ slack · b.

So P amplifies nothing, and near 0 its error is below ERROR · |x|^(ORDER + 1). Far from 0 it need only be stable. Each
higher *grade* divides κ by GAIN^ORDER, so its steps may be GAIN times as long for the same error.
"""

import bisect
import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from tdgasci.propagators.spectrum import SpectralBounds

ORDER = 9
MOST_STAGES = 32  # No longer sum survives in double precision.
_WIDEST = 42  # No step that was found to be stable spans more than this in x.
_ROOM = 0.93  # The share of the bound that is used. The rest is for a field that changes during the step.
_KAPPA = 5e-10  # κ bounds the damping of a step near x = 0.
# The slack bounds the error of phase, relative to that damping. `python -m calibration.taylor_bound` scans both
# numbers. The cost is flat around this pair, and the cheapest pair in the scan takes a tenth fewer σ calls.
_PHASE_SLACK = 10
ERROR = (_PHASE_SLACK + 2) * _KAPPA  # The damping, the error of phase and the fit's own miss add up to this.
GRADES = 4  # There are so many grades of accuracy.
GAIN = 1.5
_ITERATIONS = 100  # A fit that has not met its bound after so many iterations has failed.
_RUNGS = 32  # Steps are rounded up to one of so many in a factor of two, so that few fits serve a run.
_TAYLOR = np.array([1 / math.factorial(k) for k in range(ORDER + 1)])


class Scheme(NamedTuple):
    """One polynomial.

    A step h gives Σ_k weights[k] h^k ψ^(k), for k up to `stages`. The weights are padded, so that all schemes share one
    compiled loop.
    """

    weights: np.ndarray
    stages: int


class TaylorSchemes:
    """The schemes for one spectrum, each fitted when it is first needed.

    `longest` is the longest stable step, but no search is made far beyond the step that is `wanted`.
    """

    def __init__(self, spectrum: SpectralBounds, round_off: float, wanted: float = math.inf) -> None:
        self._spectrum, self._round_off = spectrum, round_off
        width = max(spectrum.below + spectrum.above, spectrum.decay)
        first = math.ceil(_RUNGS * math.log2(min(_WIDEST / width, wanted)))
        rungs = range(first, first - 8 * _RUNGS, -1)
        self._top = rungs[_first_true(lambda k: self._at(rungs[k]) is not None, 0, len(rungs), guess=0)]
        self.longest = 2 ** (self._top / _RUNGS)

    def _at(self, rung: int, grade: int = 0) -> Scheme | None:
        """Return the cheapest scheme for the step of this rung, or None.

        The longest steps are stable only in the second grade, which then stands in for the first.
        """
        scheme = _cheapest(self._spectrum, 2 ** (rung / _RUNGS), self._round_off, grade)
        return scheme if scheme or grade else self._at(rung, 1)

    def _rung(self, step: float) -> int:
        return min(math.ceil(_RUNGS * math.log2(step) - 1e-9), self._top)

    def offers(self, step: float, grade: int) -> bool:
        """Return whether this grade has a stable scheme for this step."""
        return not grade or self._at(self._rung(step), grade) is not None

    def cheapest(self, step: float, grade: int = 0) -> Scheme:
        """Return the stable scheme with the fewest stages. The grade must be on offer for this step or a longer one."""
        return next(filter(None, (self._at(rung, grade) for rung in range(self._rung(step), self._top + 1))))


def _first_true(holds: Callable[[int], bool], low: int, high: int, guess: int) -> int:
    """Return the first number from `low` on that `holds`, or `high` if none below that does. All later ones must hold.

    Each question is a fit, so the search starts at the guess and doubles its strides.
    """
    guess, stride = min(max(guess, low), high - 1), 1
    while low <= guess < high:
        if holds(guess):
            high, guess = guess, guess - stride
        else:
            low, guess = guess + 1, guess + stride
        stride *= 2
    return bisect.bisect_left(range(high), True, lo=low, key=holds)


@lru_cache(maxsize=4096)
def _cheapest(spectrum: SpectralBounds, step: float, round_off: float, grade: int) -> Scheme | None:
    """Return the scheme of this grade with the fewest stages that is stable at this step, or None if there is none."""
    x, kappa = step * spectrum.outline(240), _KAPPA / GAIN ** (ORDER * grade)
    near = 0.4 * (_KAPPA / kappa) ** (1 / (ORDER + 1))  # Within this, the bound is lost in round-off.
    if grade and np.abs(x).max() < 4 * near:
        return None
    if np.abs(x).max() < 1:  # Taylor's own polynomials of degree 9 and 10 amplify.
        return Scheme(np.pad([1 / math.factorial(k) + 0j for k in range(12)], (0, MOST_STAGES - 11)), 11)
    fits: dict[int, np.ndarray | None] = {}

    def feasible(stages: int) -> bool:
        fits[stages] = _fit(x[np.abs(x) > near], stages, kappa)
        return fits[stages] is not None

    stages = _first_true(feasible, ORDER + 1, MOST_STAGES + 1, guess=round(ORDER + grade + np.ptp(x.real) / 2))
    if (weights := fits.get(stages)) is None:
        return None
    # At the highest energies, the terms of the sum all but cancel.
    survives = round_off * np.polyval(np.abs(weights[::-1]), np.abs(x).max()) < 0.2
    return Scheme(np.pad(weights, (0, MOST_STAGES - stages)), stages) if survives else None


def _fit(x: np.ndarray, stages: int, kappa: float) -> np.ndarray | None:
    """Return the weights of a polynomial of this degree that meets the bound at the points x, or None.

    This is Lawson's iteration: least squares, with ever more weight where the bound is nearest to being broken.
    """
    blur = kappa * np.abs(x) ** (ORDER + 1)
    exact, head = np.exp(-1j * x), np.polyval(_TAYLOR[::-1], -1j * x)
    bound = (blur - np.expm1(x.imag)) / (1 + blur)
    low, high = x.real.min(), max(x.real.max(), -x.imag.min())
    columns = chebyshev.chebvander((2 * x - low - high) / (high - low), stages - ORDER - 1)
    columns, triangle = np.linalg.qr(columns * (x ** (ORDER + 1) / bound)[:, None])
    weight, phase = np.full(len(x), 1 / len(x)), np.zeros(len(x))
    for iteration in range(_ITERATIONS):
        wanted = (exact * np.exp(1j * phase) / (1 + blur) - head) / bound
        weighted = columns.conj().T * weight
        factors = np.linalg.solve(weighted @ columns, weighted @ wanted)
        miss = np.abs((fitted := columns @ factors) - wanted)
        if miss.max() <= _ROOM:
            series = Chebyshev(np.linalg.solve(triangle, factors), [low, high]).convert(kind=Polynomial).coef
            return np.append(_TAYLOR, series * np.array([1, 1j, -1, -1j])[np.arange(ORDER + 1, stages + 1) % 4])
        if weight @ miss**2 > 1 + 30 / (1 + iteration):  # It will not get there.
            break
        weight = weight * miss / (weight @ miss) + 1e-9
        phase = np.clip(np.angle((head + bound * fitted) / exact), -_PHASE_SLACK * blur, _PHASE_SLACK * blur)
    return None
