"""The third stage: the time steps, from the start or from where the journal left off."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import or_
from typing import Any

import jax.numpy as jnp
import numpy as np

from tdgasci.observables.base import Experiment, Observable, Record, Requirements
from tdgasci.propagators.loop import Position, step_through
from tdgasci.propagators.methods import choose_method, make_stepper
from tdgasci.propagators.schedule import Schedule
from tdgasci.propagators.stepping import Stepper, SteppingProblem
from tdgasci.runtime.monitor import Findings, Monitor
from tdgasci.runtime.sharding import put, put_state
from tdgasci.runtime.vectors import complex_axpy, scale
from tdgasci.sigma.hamiltonian import Components, in_single_precision, kicked
from tdgasci.sigma.kernels import CiVector
from tdgasci.stationary.prepared import Prepared
from tdgasci.units import FEMTOSECOND
from tdgasci.workflow.stiffness import stepping_problem

_ENTRY = "propagation"


def propagate(
    prepared: Prepared,
    schedule: Schedule,
    observables: Sequence[Observable],
    requirements: Requirements,
    monitor: Monitor,
) -> Record:
    assert prepared.in_field
    laser, journal = schedule.laser, monitor.journal
    hamiltonian = prepared.in_field._replace(drive=put(laser.drive(schedule.gauge)))
    experiment = Experiment(prepared, schedule, requirements, hamiltonian)
    with monitor.stage("propagation") as update:
        problem, calls = stepping_problem(schedule, prepared.recipe, hamiltonian)
        recorders = [recorder for each in observables if (recorder := each.recorder(experiment))]
        kept = journal.recall(_ENTRY)
        method = kept["method"] if kept else chosen_method(schedule, problem, prepared.system.basis.koopmans_potential)
        operator = in_single_precision(hamiltonian) if schedule.single_precision else hamiltonian
        stepper = make_stepper(method, operator, problem, schedule.step)
        start = Position(0.0, initial_state(prepared, schedule), {})
        if kept:
            start = Position(kept["time"], put_state(kept["psi"]), {k: list(x) for k, x in kept["records"].items()})
            stepper.memory = kept["stepper"]
        del kept

        def sample(number: int, psi: CiVector) -> dict[str, Any]:
            return {name: value for recorder in recorders for name, value in recorder(number, psi).items()}

        def keep(now: Position) -> None:
            entry = {"method": method, "time": now.time, "psi": now.psi, "stepper": stepper.memory}
            counts = {name: len(values) for name, values in now.records.items()}  # The lists go on growing.
            journal.keep(
                _ENTRY, lambda: entry | {"records": {k: np.array(now.records[k][:n]) for k, n in counts.items()}}
            )
            monitor.show(lambda: reduce(or_, (each.preview(experiment, now.records) for each in observables)))
            update(now.time / problem.duration, f"t = {now.time / FEMTOSECOND:.2f} fs")

        jumps = _jumps(experiment)
        _, final, records = step_through(stepper, start, schedule.times, laser.corners, sample, keep, jumps)
    values = {name: np.array(own) for name, own in records.items()}
    return Record(experiment, final, values, _of_the_steps(experiment, method, stepper, calls))


def _jumps(experiment: Experiment) -> list[tuple[float, Callable[[CiVector], CiVector]]]:
    """The kicks in order, and the return to the length gauge, which is like one."""
    prepared, schedule = experiment.prepared, experiment.schedule
    system, laser, positions = prepared.system, schedule.laser, prepared.positions
    kicks = [(time, positions, impulse) for time, impulse in sorted(laser.kicks, key=lambda kick: kick[0])]
    if schedule.final_potential is not None:
        kicks.append((laser.duration, gauge_phase(experiment), -schedule.final_potential))
    projector, reach = experiment.hamiltonian.projector, system.position_bound(prepared.layout)
    return [(time, partial(kicked, own, projector, impulse, reach=reach)) for time, own, impulse in kicks]


def gauge_phase(experiment: Experiment) -> Components:
    """Σ g r̂, where the state is exp(-i Σ g A·r̂) times the length gauge's."""
    prepared = experiment.prepared
    if not (transition := prepared.system.transition):
        return prepared.positions
    g = transition.profile(prepared.layout.atom.geometry.grid.r)[0]
    return prepared.system.local(prepared.layout, g, {axis: axis for axis in experiment.schedule.laser.axes})


def initial_state(prepared: Prepared, schedule: Schedule) -> CiVector:
    ground, *states = prepared.vectors
    if schedule.amplitudes is None:
        return ground
    total = scale(0.0, ground)
    for amplitude, state in zip(jnp.asarray(schedule.amplitudes), states, strict=True):
        total = complex_axpy(amplitude, state, total)
    return total


def chosen_method(schedule: Schedule, problem: SteppingProblem, binding: float) -> str:
    if schedule.method != "auto":
        return schedule.method
    if schedule.single_precision:  # The others pay only at tolerances below its round-off.
        return "rk4"
    if schedule.laser.kicks:  # A kick reaches every energy, which forces RK4's steps far below their stable length.
        return "taylor"
    return choose_method(problem, schedule.laser.highest_emission(binding), float(np.diff(schedule.times).max()))


def _of_the_steps(experiment: Experiment, method: str, stepper: Stepper, calls: int) -> Findings:
    schedule, capped, warnings = experiment.schedule, experiment.prepared.capped, []
    facts = {
        "method": method,
        "energy_cutoff": experiment.prepared.recipe.energy_cutoff,
        "error_estimate": stepper.error,
        "initial_state_energy": capped.ground.energy + experiment.initial_excitation,
    }
    if stepper.error > schedule.tolerance:
        remedy = "Lower propagation.step." if schedule.step else "Round-off prevents more; raise the tolerance."
        warnings.append(f"propagation.tolerance: the estimated error, {stepper.error:.1e}, exceeds it. {remedy}")
    return Findings({}, {"propagation": facts}, tuple(warnings), {"propagation": stepper.sigma_calls + calls})
