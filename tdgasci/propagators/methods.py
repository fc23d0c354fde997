"""The time steppers that a config can name, and the choice among them."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import jax
import numpy as np
from jax import Array

from tdgasci.propagators.polynomials import ERROR, GAIN, GRADES, ORDER
from tdgasci.propagators.runge_kutta import rk4_steps, rk45_span
from tdgasci.propagators.sial import sial_steps
from tdgasci.propagators.stepping import Observer, StepDoubling, Stepper, SteppingProblem, step_counts
from tdgasci.propagators.taylor import taylor_steps
from tdgasci.runtime.devices import sized_for
from tdgasci.runtime.sharding import put
from tdgasci.runtime.vectors import Operator, State

_ERROR_OF_A_SIGNAL = (1e-3, 3e-2)  # The least and the most. Between them it follows the tolerance.
_SLOW_FIELD = 40  # With fewer steps in a period, the field's parabola errs more than the polynomial.
_TAYLOR_STAGE = 1.2  # Its time, over that of a stage of RK4.


class DormandPrince(Stepper):
    """Every step is chosen by the embedded error estimate."""

    @property
    def stretch(self) -> float:
        return 200 * self.step

    def cross(self, psi: State, edges: Sequence[float], observe: Observer) -> tuple[State, list[Any]]:
        observed = []
        for start, end in pairwise(edges):
            limits = self.step, self.problem.stable_step, self.error_rate(start)
            psi, *outcome = rk45_span(self.operator, psi, *put((start, end, *limits)))
            step, error, calls = jax.device_get(outcome)
            self.step = float(step)
            if not self.step > 0:
                raise self._give_up(start)
            self.error += float(error)
            self.sigma_calls += int(calls)
            observed.append(observe(end, psi))
        return psi, observed


class RungeKutta(StepDoubling):
    def __init__(self, operator: Operator, problem: SteppingProblem, fixed_step: float | None) -> None:
        super().__init__(operator, problem, problem.stable_step, fixed_step)

    def steps(self, psi: State, time: float, step: float, count: int) -> tuple[State, Array]:
        return sized_for(psi, rk4_steps)(self.operator, psi, *put((time, step, count)))


class Sial(StepDoubling):
    steps_per_check = 12

    def __init__(self, operator: Operator, problem: SteppingProblem, fixed_step: float | None) -> None:
        super().__init__(operator, problem, problem.shortest_period / 8, fixed_step)

    def steps(self, psi: State, time: float, step: float, count: int) -> tuple[State, Array]:
        *when, rate = put((time, step, count, 0.1 * self.problem.tolerance / self.problem.duration))
        return sial_steps(self.operator, psi, *when, error_rate=rate, hermitian=self.problem.hermitian)


class Taylor(StepDoubling):
    order = ORDER
    steps_per_check = 50

    def __init__(self, operator: Operator, problem: SteppingProblem, fixed_step: float | None) -> None:
        super().__init__(
            operator,
            problem,
            _longest_taylor_step(problem),
            fixed_step and min(fixed_step, problem.taylor_schemes.longest),
        )
        self.grade = 0

    def gain(self, span: float) -> float:
        """Sets the grade: a finer polynomial often costs less than a shorter step, and at times nothing."""
        taylor_schemes, costs = self.problem.taylor_schemes, {}
        for grade in range(1 if self.fixed else GRADES):
            step = span / int(step_counts(span, min(GAIN**grade * self.step, self.longest)))
            if not grade or (_SLOW_FIELD * step < self.problem.shortest_period and taylor_schemes.offers(step, grade)):
                costs[grade] = taylor_schemes.cheapest(step, grade).stages / step
        self.grade = min(reversed(costs), key=costs.__getitem__)
        return GAIN**self.grade

    def steps(self, psi: State, time: float, step: float, count: int) -> tuple[State, Array]:
        scheme = self.problem.taylor_schemes.cheapest(step, self.grade)
        return sized_for(psi, taylor_steps)(self.operator, psi, *put((time, step, count, *scheme)))


def _accurate_step(order: int, energy: float, duration: float, error: float) -> float:
    """The step at which RK4 or a Taylor step leaves this relative error in a state of that energy."""
    return float((error / (energy * duration) / (ERROR if order == ORDER else 1 / 120)) ** (1 / order) / energy)


def _longest_taylor_step(problem: SteppingProblem) -> float:
    """Stable steps can be long enough to spoil a fast signal that is too weak for the tolerance to notice."""
    error = float(np.clip(100 * problem.tolerance, *_ERROR_OF_A_SIGNAL))
    return min(problem.taylor_schemes.longest, _accurate_step(ORDER, problem.highest_signal, problem.duration, error))


def make_stepper(method: str, operator: Operator, problem: SteppingProblem, fixed_step: float | None = None) -> Stepper:
    if method == "rk45":
        return DormandPrince(operator, problem)
    kinds: dict[str, type[RungeKutta | Sial | Taylor]] = {"rk4": RungeKutta, "sial": Sial, "taylor": Taylor}
    return kinds[method](operator, problem, fixed_step)


def choose_method(problem: SteppingProblem, typical_energy: float, sample_interval: float) -> str:
    """The method that should take the least time, for dynamics at about `typical_energy` above the ground state.

    Taylor steps win unless the samples keep them as short as RK4's. The costs count RK4's σ calls.
    """

    def steps(longest: float) -> float:
        return problem.duration / sample_interval * math.ceil(sample_interval / longest)

    fourth, ninth = (_accurate_step(order, typical_energy, problem.duration, problem.tolerance) for order in (4, ORDER))
    long_steps = steps(min(_longest_taylor_step(problem), ninth))
    stages = problem.taylor_schemes.cheapest(problem.duration / long_steps).stages
    return "taylor" if _TAYLOR_STAGE * stages * long_steps <= 4 * steps(min(problem.stable_step, fourth)) else "rk4"
