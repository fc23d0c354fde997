"""What a time stepper is, and how it controls its error.

A stepper carries ψ across a *stretch*, which is a run of steps with one check of the error. The tolerance bounds the
error of the final state, so each stretch may spend its share of it. A stepper never changes: all that it learns on the
way is in the `StepperState` that it is given and returns.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from tdgasci.errors import RunError
from tdgasci.propagators.polynomials import TaylorSchemes
from tdgasci.propagators.spectrum import SpectralBounds
from tdgasci.runtime.vectors import Operator, State, distance

Observer = Callable[[float, State], Any]  # It is given a time and the state at that time.
ROUND_OFF = 4 * math.ulp(1.0)  # The round-off of one step in double precision.

# The safety factors of the control are empirical. They change the cost of a run, and not its error bound.
_BUDGET = 0.7  # The share of the tolerance that the steps aim to spend.
_ACCEPTED = 1.4  # A stretch is done again if its error exceeds this many times its allowance.
_CHECKS_A_PERIOD = 7  # The error follows the field, so it is checked this often in the field's period.
_SHORTEST_STEP = 1e-7  # The stepper gives up at this share of RK4's stable step.


class Tally(NamedTuple):
    """What some steps took and left out."""

    sigma_calls: ArrayLike
    dropped: ArrayLike = 0.0  # The probability that was set to zero because it was negligible.
    skipped: ArrayLike = 0.0  # The work that this saved, counted in σ calls.


# (ψ, time, step, count) → ψ, and a tally or just the σ calls.
Steps = Callable[[State, float, float, int], tuple[State, Tally | Array]]


@dataclass(frozen=True)
class SteppingProblem:
    """What a stepper needs to know about a propagation. Times and energies are in atomic units."""

    duration: float
    tolerance: float  # The norm of the error that the final state may have.
    spectrum: SpectralBounds
    stable_step: float  # RK4's longest stable step, which measures the stiffness for every method.
    shortest_period: float  # The period of the field's fastest part.
    highest_signal: float  # The highest energy, above the ground state, that a result may show.
    hermitian: bool  # Whether H has no absorber.
    largest_norm: float = 1.001  # A larger norm means that the steps are unstable.
    round_off: float = ROUND_OFF  # The round-off of a step at the limit of stability.
    negligible: float = 0.0  # A stepper may leave out the parts of the state whose amplitude stays below this.
    slight_bend: float = 0.0  # It may take the field as linear in a step, if its term in (t/step)² is below this.
    # The edges of what is left in make a noise of up to this norm. No shorter step would lessen it, so it is
    # not counted as an error of the step.
    edge_noise: float = 0.0
    longest_span: float = math.inf  # No step need be longer, since the state is recorded this often.
    # The narrower spectrum between two times, in which the field stays below its peak. None means `spectrum`.
    spectrum_between: Callable[[float, float], SpectralBounds] | None = None

    @cached_property
    def taylor_schemes(self) -> TaylorSchemes:
        return TaylorSchemes(self.spectrum, self.round_off, self.longest_span)

    def between(self, start: float, end: float) -> "SteppingProblem":
        """Return the problem with the spectrum that H has from `start` to `end`."""
        return replace(self, spectrum=self.spectrum_between(start, end)) if self.spectrum_between else self


class StepperState(NamedTuple):
    """All that changes as a stepper goes. A checkpoint stores these fields in this order, so add new ones last."""

    step: float  # The length of step that the error control proposes next.
    error: float = 0.0  # The sum of the estimated errors of all steps so far.
    sigma_calls: int = 0
    error_is_small: bool = False  # Whether the last check found the longest step far more accurate than needed.
    dropped: float = 0.0  # This and the next are the sums of the steps' `Tally`.
    skipped: float = 0.0


class Crossed(NamedTuple):
    """The wavefunction at the end of a stretch, and what the observer returned at each edge on the way."""

    psi: State
    observed: list[Any]


def step_counts(spans: ArrayLike, longest: float) -> np.ndarray:
    """Return how many equal steps, none above `longest`, fill each span of time."""
    return np.ceil(np.divide(spans, longest) * (1 - 1e-12)).astype(int)


def accurate_step(order: int, error_constant: float, energy: float, duration: float, error: float) -> float:
    """Return the step h that leaves this relative error, after the whole duration, in a state of energy E.

    Each step errs by error_constant · (Eh)^(order + 1), and there are duration/h steps.
    """
    return float((error / (energy * duration) / error_constant) ** (1 / order) / energy)


@dataclass(frozen=True)
class Stepper(ABC):
    """A method for i dψ/dt = H(t) ψ. `methods.py` lists the subclasses, and the planner reads their class variables."""

    operator: Operator
    problem: SteppingProblem
    fixed_step: float | None = None  # The user's `propagation.step`.

    title: ClassVar[str]  # The method's name in messages.
    takes_fixed_step: ClassVar[bool] = True
    vectors: ClassVar[int]  # CI vectors alive at the peak, σ's work arrays too. Measured with two grid electrons.
    calls_a_hartree: ClassVar[float]  # σ calls in a unit of time, for each hartree of the spectrum. Empirical.

    @classmethod
    def stability_limit(cls, problem: SteppingProblem) -> float:
        """Return the longest fixed step that a user may ask for."""
        return math.inf

    def initial_state(self) -> StepperState:
        return StepperState(self.problem.stable_step)

    @abstractmethod
    def stretch(self, state: StepperState) -> float:
        """Return how long the next stretch should last."""

    @abstractmethod
    def cross(
        self, state: StepperState, psi: State, edges: Sequence[float], observe: Observer
    ) -> tuple[StepperState, Crossed | None]:
        """Step ψ from the first of the times `edges` to the last, and observe it at each after the first.

        None in place of the result means that the steps were too long. The new state then has shorter ones.
        """

    def error_rate(self, state: StepperState, time: float, length: float = 0.0) -> float:
        """Return the error that is allowed in a unit of time. Within limits, it is twice an even share of what is left.

        Most of the error arises at a pulse's peak, and an even share would keep half of the tolerance for its tail.
        A stretch of this `length` gets no more than half of what is left.
        """
        problem = self.problem
        even = problem.tolerance / problem.duration
        left = 2 * (_BUDGET * problem.tolerance - state.error) / max(problem.duration - time, 4 * length)
        return max(float(np.clip(left, 0.2 * even, 6 * even)), problem.round_off / problem.stable_step)


def no_step_suffices(time: float) -> RunError:
    return RunError(
        f"no time step meets the tolerance at t = {time:.4g}. Raise propagation.tolerance, "
        "or set propagation.energy_cutoff."
    )


class StepDoubling(Stepper):
    """A stepper with equal steps in each stretch. The last is repeated as two halves, which measures the error.

    A stretch whose error is too large is done again with shorter steps, unless the user has fixed the step.
    """

    order: ClassVar[int] = 4
    steps_per_check: ClassVar[int] = 100

    @property
    @abstractmethod
    def longest(self) -> float:
        """The longest step that this stepper takes."""

    @abstractmethod
    def scheme(self, state: StepperState, span: float) -> tuple[Steps, float]:
        """Return the function that takes equal steps across spans up to this long, and its gain.

        The gain is how many times `state.step` its steps may be for the same error. It is 1 for a plain method.
        """

    def initial_state(self) -> StepperState:
        return StepperState(self.longest)

    def stretch(self, state: StepperState) -> float:
        """Return a fraction of the field's period, or far more while the error is much smaller than allowed."""
        if state.error_is_small:
            return self.steps_per_check * self.longest
        part_of_a_period = max(self.problem.shortest_period / _CHECKS_A_PERIOD, 4 * state.step)
        return min(self.steps_per_check * state.step, part_of_a_period)

    def cross(
        self, state: StepperState, psi: State, edges: Sequence[float], observe: Observer
    ) -> tuple[StepperState, Crossed | None]:
        problem, length = self.problem, edges[-1] - edges[0]
        allowed = self.error_rate(state, edges[0], length)
        steps, gain = self.scheme(state, float(np.diff(edges).max()))
        crossed, step, error, tally = self._attempt(steps, psi, edges, observe, min(gain * state.step, self.longest))

        calls, dropped, skipped = tally.tolist()
        noise = problem.round_off * (1 + step / problem.stable_step) + (problem.edge_noise if skipped else 0)
        rate = max(error - noise, 0) / step
        is_small = bool(0 < rate < 0.01 * allowed and gain * state.step >= self.longest)
        state = state._replace(
            sigma_calls=state.sigma_calls + round(calls), skipped=state.skipped + skipped, error_is_small=is_small
        )
        if not self.fixed_step:  # The error in a unit of time goes as step^order.
            ideal = math.inf if rate == 0 else step / gain * max(0.2, 0.9 * (allowed / rate) ** (1 / self.order))
            state = state._replace(step=float(min(ideal, 2 * state.step, self.longest)))
        if self.fixed_step or rate <= _ACCEPTED * allowed:
            return state._replace(error=float(state.error + rate * length), dropped=state.dropped + dropped), crossed
        if state.step < _SHORTEST_STEP * problem.stable_step:
            raise no_step_suffices(edges[0])
        return state, None

    def _attempt(
        self, steps: Steps, psi: State, edges: Sequence[float], observe: Observer, longest: float
    ) -> tuple[Crossed, float, float, np.ndarray]:
        """Cross the edges once. Return the result, the length and error of the checked step, and the steps' tally."""
        spans = np.diff(edges)
        counts = step_counts(spans, longest)
        lengths = spans / counts
        checked = np.flatnonzero(lengths > 0.9 * lengths.max())[-1]
        observed, tallies = [], []

        def advance(psi: State, time: float, step: float, count: int) -> State:
            psi, used = steps(psi, time, step, count)
            tallies.append(used if isinstance(used, Tally) else Tally(used))
            return psi

        for k, (step, count) in enumerate(zip(lengths.tolist(), counts.tolist(), strict=True)):
            if k == checked:
                psi = advance(psi, edges[k], step, count - 1)
                coarse = advance(psi, edges[k + 1] - step, step, 1)
                psi = advance(psi, edges[k + 1] - step, step / 2, 2)
                difference = distance(coarse, psi)
            else:
                psi = advance(psi, edges[k], step, count)
            observed.append(observe(edges[k + 1], psi))
        used, difference = jax.device_get((tallies, difference))
        error = np.nan_to_num(float(difference) / (1 - 0.5**self.order), nan=1e300)  # Richardson's estimate.
        return Crossed(psi, observed), float(lengths[checked]), float(error), np.sum(used, axis=0)
