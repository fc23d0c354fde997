"""One experiment's time steps, from the start or from where the journal left off."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tdgasci.observables.base import Experiment, Measurement, Records
from tdgasci.propagators.loop import Position, propagate
from tdgasci.propagators.methods import choose_method, make_stepper
from tdgasci.propagators.stepping import Job, Stepper
from tdgasci.runtime.journal import Journal
from tdgasci.runtime.sharding import put_state
from tdgasci.sigma.hamiltonian import in_single, kicked
from tdgasci.sigma.kernels import CiVector
from tdgasci.workflow.stiffness import impulses, position_bound

_ENTRY = "propagation"


class Evolved(NamedTuple):
    final: CiVector
    records: Records
    method: str
    stepper: Stepper


def evolve(
    experiment: Experiment,
    job: Job,
    psi: CiVector,
    measurements: Sequence[Measurement],
    journal: Journal,
    report: Callable[[Position], None],
) -> Evolved:
    laser, settings, hamiltonian = experiment.laser, experiment.model.config.propagation, experiment.hamiltonian
    kept = journal.recall(_ENTRY)
    method = kept["method"] if kept else _method(experiment, job)
    stepper = make_stepper(
        method, in_single(hamiltonian) if settings.precision == "single" else hamiltonian, job, settings.step
    )
    start = Position(0.0, psi, {})
    if kept:
        start = Position(kept["time"], put_state(kept["psi"]), {name: list(x) for name, x in kept["records"].items()})
        stepper.memory = kept["stepper"]
    del kept

    def sample(number: int, psi: CiVector) -> dict[str, Any]:
        return {name: value for each in measurements for name, value in each.sample(number, psi).items()}

    def keep(now: Position) -> None:
        entry = {"method": method, "time": now.time, "psi": now.psi, "stepper": stepper.memory}
        counts = {name: len(values) for name, values in now.records.items()}  # The lists go on growing.
        journal.keep(_ENTRY, lambda: entry | {"records": {k: np.array(now.records[k][:n]) for k, n in counts.items()}})
        report(now)

    kick = partial(kicked, experiment.positions, hamiltonian.projector, reach=position_bound(experiment.model))
    jumps = [(time, partial(kick, impulse)) for time, impulse in impulses(laser, settings.gauge)]
    _, final, records = propagate(stepper, start, experiment.times, laser.corners, sample, keep, jumps)
    return Evolved(final, {name: np.array(values) for name, values in records.items()}, method, stepper)


def _method(experiment: Experiment, job: Job) -> str:
    laser, model, settings = experiment.laser, experiment.model, experiment.model.config.propagation
    if settings.method != "auto":
        return settings.method
    if settings.precision == "single":  # The others pay only at tolerances below its round-off.
        return "rk4"
    in_field = min(sum(pulse.duration for pulse in laser.pulses), laser.corners[-1])
    typical_energy = laser.highest_emission(model.basis.koopmans_potential)
    return choose_method(job, typical_energy, in_field, float(np.diff(experiment.times).max()))
