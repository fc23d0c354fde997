"""The loop that carries a state through the sample times."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from tdgasci.errors import RunError
from tdgasci.propagators.stepping import Stepper, StepperState
from tdgasci.runtime.vectors import State, norm


class Position(NamedTuple):
    """How far a propagation has come. Any jump at `time` is still to be made."""

    time: float
    psi: State
    records: dict[str, list[Any]]
    stepper: StepperState | None = None  # None at the start, where the stepper makes its own.


def step_through(
    stepper: Stepper,
    start: Position,
    times: np.ndarray,
    kinks: np.ndarray,
    observe: Callable[[int, State], dict[str, Any]],
    report: Callable[[Position], None],
    jumps: Sequence[tuple[float, Callable[[State], State]]] = (),
) -> Position:
    """Propagate from `start` to the last of the `times`, and append observe(k, ψ) at each times[k] to the records.

    The `kinks` are the times at which the field is not smooth. A stretch ends at each, since the error on one side says
    nothing of the other. The `jumps`, such as kicks, are in order, each at a kink or at the end, and change the state
    after any observation at that time. `report` is given the position after every stretch.
    """
    # A sample that only round-off tells from a kink is moved onto it.
    times = times.copy()
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, kinks)
    close = np.abs(times[nearest] - kinks) <= 1e-9 * times[-1]
    times[nearest[close]] = kinks[close]
    marks = np.union1d(times, kinks[~close])
    numbers = {time: k for k, time in enumerate(times.tolist())}
    pending = [(float(marks[np.abs(marks - time).argmin()]), jump) for time, jump in jumps]
    psi, records, state = start.psi, start.records, start.stepper or stepper.initial_state()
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
            return Position(time, psi, records, state)
        next_kink = kinks[kinks > time].min(initial=math.inf)
        stretch = stepper.stretch(state)
        end = min(time + stretch, next_kink)
        first, last = np.searchsorted(marks, [time, end], side="right")
        edges = marks[first:last].tolist()
        if not edges:
            gap = float(marks[first]) - time
            edges = [time + gap / max(2, math.ceil(gap / stretch))]
        state, crossed = stepper.cross(state, psi, [time, *edges], observe_samples)
        if crossed is None:
            continue
        psi, observed = crossed
        record(observed)
        if (time := edges[-1]) == next_kink:
            state = state._replace(error_is_small=False)
        if not jax.device_get(norm(psi)) < stepper.problem.largest_norm + stepper.problem.tolerance:
            raise RunError(
                f"the propagation became unstable at t = {time:.4g}. Lower propagation.step or propagation.tolerance."
            )
        report(Position(time, psi, records, state))
