"""How an objective responds to the drive at every instant, from one propagation backwards.

    δJ = ∫ g(t) · δdrive(t) dt,   g = 2 Im ⟨λ| ∂H/∂drive |ψ⟩,   i dλ/dt = H†λ.

The conjugate of λ moves forwards under Hᵀ, which is H in the reversed field, with the same absorber. ψ cannot be run
back through an absorber, so it is recomputed from a few kept states.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tdgasci.control.objectives import Objective, at_the_end, band_of_harmonics
from tdgasci.observables.base import Experiment, Requirements
from tdgasci.observables.continuum import threshold_edge
from tdgasci.propagators.loop import Position, step_through
from tdgasci.propagators.methods import STEPPERS
from tdgasci.propagators.schedule import Schedule
from tdgasci.propagators.stepping import Stepper
from tdgasci.pulses.laser import Drive
from tdgasci.runtime.progress import Update
from tdgasci.runtime.sharding import put
from tdgasci.runtime.vectors import axpy, complex_dot, conjugate, norm, scale, times_minus_i
from tdgasci.sigma.gauge import kicked
from tdgasci.sigma.hamiltonian import Hamiltonian, along, drive_weights, expectations, sigma
from tdgasci.sigma.kernels import CiVector
from tdgasci.stationary.prepared import Prepared
from tdgasci.workflow.propagate import chosen_method, gauge_phase, initial_state
from tdgasci.workflow.stiffness import stepping_problem

KEPT_BYTES = 200e6  # The kept states take at most about this memory, unless three passes need more.
# The sign with which E, or A, or each of them, enters Hᵀ, apart from the sign that the position's component gets.
_TRANSPOSED = {"length": [1], "velocity": [-1], "mixed": [1, -1]}
_expectations = jax.jit(expectations)


class Response(NamedTuple):
    """An objective's `value` J, and its derivative g(t) by the drive at these `times`.

    `to_the_end` is the derivative by any A that is left at the end. explicit(ω, start, end) is J as far as it depends
    on the carrier and on the run's two ends, with the field held fixed.
    """

    value: float
    times: np.ndarray
    to_the_drive: np.ndarray
    to_the_end: np.ndarray
    explicit: Callable[[float, float, float], float]


def _fine_times(prepared: Prepared, schedule: Schedule) -> np.ndarray:
    """Return the run's sample times, with each interval divided until the response is resolved, however few samples the
    user has asked for.

    That takes eight times in a period of the photon and of the threshold, four in one of the cutoff, and 200 in all.
    """
    laser, binding = schedule.laser, prepared.system.basis.koopmans_potential
    fastest = max(laser.highest_frequency, binding, laser.highest_emission(binding) / 2)
    intervals = schedule.sample_count - 1
    parts = math.ceil(max(4 * laser.duration * fastest / np.pi, 200) / intervals * (1 - 1e-9))
    return np.linspace(0, laser.duration, intervals * parts + 1)


def respond(prepared: Prepared, schedule: Schedule, objective: Objective, update: Update) -> Response:
    """Propagate forwards and then backwards, and return the objective's response to the drive."""
    assert prepared.in_field
    laser, times, projector = schedule.laser, _fine_times(prepared, schedule), prepared.in_field.projector
    hamiltonian = prepared.in_field._replace(drive=put(drive := laser.drive(schedule.gauge)))
    problem, _ = stepping_problem(schedule, prepared.recipe, hamiltonian)
    method = chosen_method(schedule, problem, prepared.system.basis.koopmans_potential)
    signs = np.kron(_TRANSPOSED[schedule.gauge], prepared.system.transposed_position)
    backwards = hamiltonian._replace(drive=put(_reversed(drive, laser.duration, signs)))
    forward, backward = (
        _Carrier(STEPPERS[method](operator, problem, schedule.step)) for operator in (hamiltonian, backwards)
    )

    means: dict[int, Any] = {}  # A stretch that fails is done again.

    def first_pass(number: int, psi: CiVector) -> None:
        if objective.kind == "harmonics":
            means[number] = _expectations(prepared.positions, projector, psi)
        update(number / len(times) / 2, "forwards")

    each = 16 * prepared.layout.size
    depth = next((k for k in (1, 2) if k * len(times) ** (1 / k) * each <= KEPT_BYTES), 3)
    states = _in_reverse(forward, initial_state(prepared, schedule), times, laser.corners, depth, first_pass)
    experiment = Experiment(prepared, schedule, Requirements(), hamiltonian)
    psi, phase = next(states), gauge_phase(experiment)
    final_potential = np.zeros(3) if schedule.final_potential is None else schedule.final_potential
    bound = prepared.system.position_bound(prepared.layout)
    value, adjoint = at_the_end(
        objective,
        prepared,
        problem.spectrum,
        threshold_edge(experiment),
        kicked(phase, projector, -final_potential, psi, bound=bound),
    )
    adjoint = kicked(phase, projector, final_potential, adjoint, bound=bound)
    to_the_end = np.array(
        [-2 * complex(complex_dot(adjoint, along(phase, projector, axis, psi))).imag for axis in np.eye(3)]
    )

    band, slopes = None, np.zeros((len(times), 3))
    if objective.kind == "harmonics":
        dipole = np.array(jax.device_get([means[k] for k in range(len(times))]))
        band, stride = band_of_harmonics(times, dipole, objective.band), (len(times) - 1) // (schedule.sample_count - 1)
        slopes = band(laser.strongest.frequency, 0, times[-1])[1]
        # The value is that of a run, from its own samples.
        value = band_of_harmonics(times[::stride], dipole[::stride], objective.band)(
            laser.strongest.frequency, 0, times[-1]
        )[0]

    def rate(number: int) -> float:
        """Return the rate at which J changes if the run goes on for longer at this sample."""
        field = hamiltonian.field(times[number] * (1 - 1e-12))
        return 2 * complex(complex_dot(adjoint, sigma(hamiltonian, psi, field))).imag

    def end_correction(number: int) -> CiVector:
        """Return Euler and Maclaurin's correction, which makes the sum of the later sources their integral to fourth
        order.
        """
        field, weights = hamiltonian.field(times[number] * (1 - 1e-12)), times[1] * slopes[number] / 12
        dipole = partial(along, prepared.positions, projector)
        commutator = axpy(
            -1.0, sigma(hamiltonian, dipole(weights, psi), field), dipole(weights, sigma(hamiltonian, psi, field))
        )
        return axpy(1.0, times_minus_i(commutator), dipole(changes[number] / 12, psi))

    changes = np.gradient(slopes, axis=0)
    at_last, size, responses = 0.0 if band else rate(-1), len(laser.bound(schedule.gauge)), []
    for number in range(len(times) - 1, -1, -1):
        # Half of the source enters on either side of the sample.
        source = along(prepared.positions, projector, slopes[number] / 2, psi) if band else None
        adjoint = axpy(1.0, source, adjoint) if band else adjoint
        smooth = axpy(1.0, end_correction(number), adjoint) if band else adjoint
        responses.append(_to_the_drive(hamiltonian, smooth, psi, put(np.zeros(size))))
        if number:
            adjoint = axpy(1.0, source, adjoint) if band else adjoint
            adjoint = _carried_back(
                backward, adjoint, times[-1] - times[[number, number - 1]], times[-1] - laser.corners[::-1]
            )
            psi = next(states)
        update(1 - number / len(times) / 2, "backwards")
    at_first = 0.0 if schedule.amplitudes is None else rate(0)

    def explicit(omega: float, start: float, end: float) -> float:
        return (band(omega, start, end)[0] if band else at_last * end) - at_first * start

    if schedule.gauge == "length":  # Its state never depends on A.
        to_the_end = np.zeros(3)
    return Response(value, times, np.array(jax.device_get(responses[::-1])), to_the_end, explicit)


class _Carrier:
    """Makes many short propagations with one stepper. Each starts with the length of step that the last one found."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self.state = stepper, stepper.initial_state()

    def __call__(
        self, psi: CiVector, times: np.ndarray, kinks: np.ndarray, observe: Callable[[int, CiVector], Any]
    ) -> CiVector:
        """Return ψ carried from the first of the times to the last, and show it to `observe` at each."""

        def record(number: int, state: CiVector) -> dict[str, Any]:
            observe(number, state)
            return {"": 0}

        start = Position(times[0], psi, {}, self.state._replace(error=0.0))  # Each pass may spend the whole tolerance.
        inside = kinks[(times[0] < kinks) & (kinks < times[-1])]
        end = step_through(self.stepper, start, times, inside, record, lambda now: None)
        self.state = end.stepper or self.state
        return end.psi


def _carried_back(carry: _Carrier, adjoint: CiVector, times: np.ndarray, kinks: np.ndarray) -> CiVector:
    """Return the adjoint state carried backwards.

    It is normalised on the way, so that the tolerance means the same as forwards.
    """
    if not (size := float(norm(adjoint))):
        return adjoint
    return conjugate(scale(size, carry(conjugate(scale(1 / size, adjoint)), times, kinks, lambda *_: None)))


def _in_reverse(
    carry: _Carrier,
    psi: CiVector,
    times: np.ndarray,
    kinks: np.ndarray,
    depth: int,
    watch: Callable[[int, CiVector], None] | None = None,
) -> Iterator[CiVector]:
    """Yield the state at each time, the last first.

    It takes `depth` passes, each of which keeps the depth-th root of the states.
    """
    stride, kept = math.ceil(len(times) ** (1 - 1 / depth)), {0: psi}

    def observe(number: int, state: CiVector) -> None:
        if number % stride == 0 or number == len(times) - 1:
            kept[number] = state
        if watch:
            watch(number, state)

    if len(times) > 1:
        carry(psi, times, kinks, observe)
    yield kept[len(times) - 1]
    for first in range(0, len(times) - 1, stride)[::-1]:
        between = times[first : min(first + stride, len(times) - 1)]
        yield from _in_reverse(carry, kept.pop(first), between, kinks, max(depth - 1, 1))


def _reversed(drive: Drive, duration: float, signs: np.ndarray) -> Drive:
    """Return the drive with time reversed, and with these signs on its components."""
    count = int(np.isfinite(drive.starts).sum())
    ends, terms = np.append(drive.starts[1:count], duration), np.arange(drive.coefficients.shape[1])
    binomial = np.array([[math.comb(j, k) * (-1) ** k for j in terms] for k in terms])
    shift = binomial * (ends - drive.starts[:count])[:, None, None] ** np.maximum(terms - terms[:, None], 0)
    starts, coefficients = drive.starts.copy(), drive.coefficients.copy()
    starts[:count], coefficients[:count] = (duration - ends)[::-1], (shift @ coefficients[:count] * signs)[::-1]
    return Drive(starts, coefficients)


@jax.jit
def _to_the_drive(hamiltonian: Hamiltonian, adjoint: CiVector, psi: CiVector, total: Array) -> Array:
    """Add 2 Im ⟨λ| ∂H/∂drive |ψ⟩ to `total`, for each component of the drive."""
    for key, operator in (hamiltonian.coupling or {}).items():
        element = complex_dot(adjoint, Hamiltonian({}, hamiltonian.projector, 0.0, {0: operator})(psi, jnp.ones(())))
        for component, real, imaginary in drive_weights(key):
            total = total.at[component].add(2 * (complex(real, imaginary) * element).imag)
    return total
