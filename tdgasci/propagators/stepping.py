"""Error control.

The tolerance bounds the error of the final state, so each stretch of time may spend its share of it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from tdgasci.errors import RunError
from tdgasci.propagators.polynomials import TaylorSchemes
from tdgasci.propagators.spectrum import SpectralBounds
from tdgasci.runtime.vectors import Operator, State, distance

Observer = Callable[[float, State], Any]
ROUND_OFF = 4 * math.ulp(1.0)


@dataclass(frozen=True)
class SteppingProblem:
    """What error control needs to know about a propagation."""

    duration: float
    tolerance: float
    spectrum: SpectralBounds
    stable_step: float  # Of RK4; it measures the stiffness for every method.
    shortest_period: float  # Of the field.
    highest_signal: float  # The highest energy, above the ground state, that a result may show.
    hermitian: bool
    largest_norm: float = 1.001
    round_off: float = ROUND_OFF  # The error of a step at the limit of stability.

    @cached_property
    def taylor_schemes(self) -> TaylorSchemes:
        return TaylorSchemes(self.spectrum, self.round_off)


def step_counts(spans: ArrayLike, longest: float) -> np.ndarray:
    """How many equal steps, none above `longest`, fill each span."""
    return np.ceil(np.divide(spans, longest) * (1 - 1e-12)).astype(int)


class Stepper(ABC):
    """Carries a state across a stretch of time. `error` sums the estimated errors of all steps so far."""

    def __init__(self, operator: Operator, problem: SteppingProblem) -> None:
        self.operator = operator
        self.problem = problem
        self.step = problem.stable_step
        self.sigma_calls = 0
        self.error = 0.0
        self.error_is_small = False

    @property
    def memory(self) -> list[Any]:
        """All that changes as it goes."""
        return [float(self.step), float(self.error), self.sigma_calls, self.error_is_small]

    @memory.setter
    def memory(self, values: list[Any]) -> None:
        self.step, self.error, self.sigma_calls, self.error_is_small = values

    def error_rate(self, time: float, length: float = 0.0) -> float:
        """The error allowed per unit time. Within limits, it is twice an even share of what is left.

        Most of the error arises at a pulse's peak, and an even share would keep half of the tolerance for its tail.
        A stretch of this `length` gets no more than half of what is left.
        """
        even = self.problem.tolerance / self.problem.duration
        left = 2 * (0.7 * self.problem.tolerance - self.error) / max(self.problem.duration - time, 4 * length)
        return max(float(np.clip(left, 0.2 * even, 6 * even)), self.problem.round_off / self.problem.stable_step)

    @property
    @abstractmethod
    def stretch(self) -> float:
        """How long the next stretch should be."""

    @abstractmethod
    def cross(self, psi: State, edges: Sequence[float], observe: Observer) -> tuple[State, list[Any]] | None:
        """Step from the first edge to the last, stopping to observe at each after the first.

        None means that the steps were too long, and that `stretch` is now shorter for another try.
        """

    def _give_up(self, time: float) -> RunError:
        return RunError(
            f"no time step meets the tolerance at t = {time:.4g}. Raise propagation.tolerance, "
            "or set propagation.energy_cutoff."
        )


class StepDoubling(Stepper):
    """Equal steps. The last of each stretch is repeated as two halves, which measures the error.

    A stretch whose error is too large is done again with shorter steps, unless the step is `fixed`.
    """

    order = 4
    steps_per_check = 100

    def __init__(self, operator: Operator, problem: SteppingProblem, longest: float, fixed_step: float | None) -> None:
        super().__init__(operator, problem)
        self.step = self.longest = fixed_step or longest
        self.fixed = bool(fixed_step)

    @abstractmethod
    def steps(self, psi: State, time: float, step: float, count: int) -> tuple[State, Array]:
        """The state after `count` steps, and the σ calls used."""

    def gain(self, span: float) -> float:
        """Get ready for spans up to this long, and say how many times `step` a step may be for the same error."""
        return 1.0

    @property
    def stretch(self) -> float:
        """Checks follow the field's cycle, unless the last found the error far below what is allowed."""
        if self.error_is_small:
            return self.steps_per_check * self.longest
        return min(self.steps_per_check * self.step, max(self.problem.shortest_period / 7, 4 * self.step))

    def cross(self, psi: State, edges: Sequence[float], observe: Observer) -> tuple[State, list[Any]] | None:
        allowed, gain = self.error_rate(edges[0], edges[-1] - edges[0]), self.gain(float(np.diff(edges).max()))
        new, observed, step, error = self._attempt(psi, edges, observe, min(gain * self.step, self.longest))
        rate = max(error - self.problem.round_off * (1 + step / self.problem.stable_step), 0) / step
        self.error_is_small = bool(0 < rate < 0.01 * allowed and gain * self.step >= self.longest)
        if not self.fixed:
            ideal = math.inf if rate == 0 else step / gain * max(0.2, 0.9 * (allowed / rate) ** (1 / self.order))
            self.step = min(ideal, 2 * self.step, self.longest)
        if self.fixed or rate <= 1.4 * allowed:
            self.error += rate * (edges[-1] - edges[0])
            return new, observed
        if self.step < 1e-7 * self.problem.stable_step:
            raise self._give_up(edges[0])
        return None

    def _attempt(
        self, psi: State, edges: Sequence[float], observe: Observer, longest: float
    ) -> tuple[State, list[Any], float, float]:
        """The final state, the observations, and the length and error of the step that was checked."""
        spans = np.diff(edges)
        counts = step_counts(spans, longest)
        lengths = spans / counts
        checked = np.flatnonzero(lengths > 0.9 * lengths.max())[-1]
        observed, calls = [], []

        def advance(psi: State, time: float, step: float, count: int) -> State:
            psi, used = self.steps(psi, time, step, count)
            calls.append(used)
            return psi

        for k, (step, count) in enumerate(zip(lengths.tolist(), counts.tolist(), strict=True)):
            psi = advance(psi, edges[k], step, count - int(k == checked))
            if k == checked:
                coarse = advance(psi, edges[k + 1] - step, step, 1)
                psi = advance(psi, edges[k + 1] - step, step / 2, 2)
                difference = distance(coarse, psi)
            observed.append(observe(edges[k + 1], psi))
        used, difference = jax.device_get((calls, difference))
        self.sigma_calls += int(sum(used))
        error = float(difference) / (1 - 0.5**self.order)
        return psi, observed, float(lengths[checked]), float(np.nan_to_num(error, nan=1e300))
