"""Error control, and the loop that carries a state through the sample times.

The tolerance bounds the error of the final state, so each stretch of time may spend its share of it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np

from tdgasci.errors import RunError
from tdgasci.propagators.runge_kutta import rk4_steps, rk45_span
from tdgasci.propagators.sial import sial_steps
from tdgasci.sharding import put
from tdgasci.vectors import Operator, State, distance, norm

Observer = Callable[[float, State], Any]


@dataclass(frozen=True)
class Job:
    """What error control needs to know about a propagation."""

    duration: float
    tolerance: float
    stable_step: float  # Of RK4; it measures the stiffness for every method.
    shortest_period: float  # Of the field.
    hermitian: bool
    largest_norm: float = 1.001
    round_off: float = 4 * math.ulp(1.0)  # The error of a step at the limit of stability.


class Stepper(ABC):
    """Carries a state across a stretch of time. `error` sums the estimated errors of all steps so far."""

    def __init__(self, operator: Operator, job: Job) -> None:
        self.operator = operator
        self.job = job
        self.step = job.stable_step
        self.sigma_calls = 0
        self.error = 0.0
        self.at_ease = False

    @property
    def memory(self) -> list[Any]:
        """All that changes as it goes."""
        return [float(self.step), float(self.error), self.sigma_calls, self.at_ease]

    @memory.setter
    def memory(self, values: list[Any]) -> None:
        self.step, self.error, self.sigma_calls, self.at_ease = values

    def error_rate(self, time: float) -> float:
        """The error allowed per unit time. What earlier stretches did not spend goes to later ones, within limits."""
        even = self.job.tolerance / self.job.duration
        left = (0.7 * self.job.tolerance - self.error) / (self.job.duration - time)
        return max(float(np.clip(left, 0.2 * even, 3 * even)), self.job.round_off / self.job.stable_step)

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


class DormandPrince(Stepper):
    """Every step is chosen by the embedded error estimate."""

    @property
    def stretch(self) -> float:
        return 200 * self.step

    def cross(self, psi: State, edges: Sequence[float], observe: Observer) -> tuple[State, list[Any]]:
        observed = []
        for start, end in pairwise(edges):
            limits = self.step, self.job.stable_step, self.error_rate(start)
            psi, *outcome = rk45_span(self.operator, psi, *put((start, end, *limits)))
            step, error, calls = jax.device_get(outcome)
            self.step = float(step)
            if not self.step > 0:
                raise self._give_up(start)
            self.error += float(error)
            self.sigma_calls += int(calls)
            observed.append(observe(end, psi))
        return psi, observed


class StepDoubling(Stepper):
    """Equal fourth-order steps. The last of each stretch is repeated as two halves, which measures the error.

    A stretch whose error is too large is done again with shorter steps, unless the step is `fixed`.
    """

    def __init__(
        self,
        operator: Operator,
        job: Job,
        steps: Callable[..., tuple[State, Any]],
        *,
        longest: float,
        steps_per_check: int,
        fixed: bool = False,
    ) -> None:
        super().__init__(operator, job)
        self.steps = steps
        self.step = self.longest = longest
        self.steps_per_check = steps_per_check
        self.fixed = fixed

    @property
    def stretch(self) -> float:
        """Checks follow the field's cycle, unless the last found the error far below what is allowed."""
        whole = self.steps_per_check * self.step
        return whole if self.at_ease else min(whole, max(self.job.shortest_period / 7, 4 * self.step))

    def cross(self, psi: State, edges: Sequence[float], observe: Observer) -> tuple[State, list[Any]] | None:
        allowed = self.error_rate(edges[0])
        new, observed, step, error = self._attempt(psi, edges, observe)
        rate = max(error - self.job.round_off * (1 + step / self.job.stable_step), 0) / step
        self.at_ease = bool(0 < rate < 0.01 * allowed and self.step == self.longest)
        if not self.fixed:
            ideal = math.inf if rate == 0 else step * max(0.2, 0.9 * (allowed / rate) ** 0.25)
            self.step = min(ideal, 2 * self.step, self.longest)
        if self.fixed or rate <= 1.4 * allowed:
            self.error += rate * (edges[-1] - edges[0])
            return new, observed
        if self.step < 1e-7 * self.job.stable_step:
            raise self._give_up(edges[0])
        return None

    def _attempt(self, psi: State, edges: Sequence[float], observe: Observer) -> tuple[State, list[Any], float, float]:
        """The final state, the observations, and the length and error of the step that was checked."""
        spans = np.diff(edges)
        counts = np.ceil(spans / self.step * (1 - 1e-12)).astype(int)
        lengths = spans / counts
        checked = np.flatnonzero(lengths > 0.9 * lengths.max())[-1]
        observed, calls = [], []

        def advance(psi: State, time: float, step: float, count: int) -> State:
            psi, used = self.steps(self.operator, psi, *put((time, step, count)))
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
        return psi, observed, float(lengths[checked]), float(np.nan_to_num(16 / 15 * float(difference), nan=1e300))


def choose_method(job: Job, typical_energy: float, time_in_field: float) -> str:
    """The method that should take the least time, for dynamics at about `typical_energy` above the ground state.

    RK4 wins while stiffness sets the step, since it is stable for the longest. RK45 wins once the tolerance does.
    SIAL wins if a tight tolerance must be held through a long field-free time; in a changing field it is of fourth
    order too. The costs count RK4's σ calls, and their factors are rounded from benchmarks/methods.py.
    """
    accurate_step = (120 * job.tolerance / (typical_energy * job.duration)) ** 0.25 / typical_energy
    costs = {
        "rk4": 4 * job.duration / min(job.stable_step, accurate_step),
        "rk45": 7 * job.duration / min(0.35 * job.stable_step, 2.5 * accurate_step),
        "sial": 5 * (8 * job.duration / job.stable_step + 15 * time_in_field / accurate_step),
    }
    return min(costs, key=costs.__getitem__)


def make_stepper(method: str, operator: Operator, job: Job, fixed_step: float | None = None) -> Stepper:
    if method == "rk45":
        return DormandPrince(operator, job)
    if method == "rk4":
        longest = fixed_step or job.stable_step
        return StepDoubling(operator, job, rk4_steps, longest=longest, steps_per_check=100, fixed=bool(fixed_step))
    steps = partial(sial_steps, error_rate=put(0.1 * job.tolerance / job.duration), hermitian=job.hermitian)
    longest = fixed_step or job.shortest_period / 8
    return StepDoubling(operator, job, steps, longest=longest, steps_per_check=12, fixed=bool(fixed_step))


class Position(NamedTuple):
    """How far a propagation has come. Any jump at `time` is still to be made."""

    time: float
    psi: State
    records: dict[str, list[Any]]


def propagate(
    stepper: Stepper,
    start: Position,
    times: np.ndarray,
    kinks: np.ndarray,
    observe: Callable[[int, State], dict[str, Any]],
    report: Callable[[Position], None],
    jumps: Sequence[tuple[float, Callable[[State], State]]] = (),
) -> Position:
    """Go on to the last time, and append observe(k, ψ) at each times[k] to the records. No step straddles a kink.

    Each of the `jumps`, which are in order of time, changes the state after any observation at that time.
    """
    times = times.copy()
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, kinks)
    close = np.abs(times[nearest] - kinks) <= 1e-9 * times[-1]
    times[nearest[close]] = kinks[close]
    marks = np.union1d(times, kinks[~close])
    numbers = {time: k for k, time in enumerate(times.tolist())}
    pending = [(float(marks[np.abs(marks - time).argmin()]), jump) for time, jump in jumps]
    _, psi, records = start
    time = start.time if records else float(marks[0])  # Round-off may have moved the first.
    pending = [jump for jump in pending if jump[0] >= time]

    def observe_samples(time: float, psi: State) -> dict[str, Any]:
        return observe(numbers[time], psi) if time in numbers else {}

    def record(observed: list[dict[str, Any]]) -> None:
        for values in jax.device_get(observed):
            for name, value in values.items():
                records.setdefault(name, []).append(value)

    if not records:
        record([observe(0, psi)])
    while True:
        while pending and pending[0][0] <= time:
            psi = pending.pop(0)[1](psi)
        if time >= marks[-1]:
            return Position(time, psi, records)
        end = min(time + stepper.stretch, pending[0][0] if pending else math.inf)
        first, last = np.searchsorted(marks, [time, end], side="right")
        edges = marks[first:last].tolist()
        if not edges:
            gap = float(marks[first]) - time
            edges = [time + gap / max(2, math.ceil(gap / stepper.stretch))]
        if (crossed := stepper.cross(psi, [time, *edges], observe_samples)) is None:
            continue
        psi, observed = crossed
        record(observed)
        time = edges[-1]
        if not jax.device_get(norm(psi)) < stepper.job.largest_norm + stepper.job.tolerance:
            raise RunError(
                f"the propagation became unstable at t = {time:.4g}. Lower propagation.step or propagation.tolerance."
            )
        report(Position(time, psi, records))
