"""The field, the dipole and the populations against time."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tdgasci.observables.base import Experiment, Observable, Record, Recorder, Scene
from tdgasci.runtime.monitor import Findings
from tdgasci.runtime.progress import Update
from tdgasci.runtime.vectors import complex_dot, dot
from tdgasci.sigma.hamiltonian import Components, expectations
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.projector import Projector
from tdgasci.stationary.prepared import Prepared


class Dipole(Observable):
    units = {
        "time": "hbar/hartree",
        "field": "hartree/(e bohr)",
        "vector_potential": "hbar/(e bohr)",
        "dipole": "e bohr",
        "dipole_velocity": "e bohr hartree/hbar",
        "dipole_acceleration": "e bohr (hartree/hbar)^2",
        "norm": "1",
        "ground_state_population": "1",
        "states/population": "1",
    }
    curves = {"dipole": "time"}

    @classmethod
    def unasked(cls, scene: Scene) -> Self | None:
        return cls()

    def describe(self, prepared: Prepared) -> Findings:
        """With no pulse there is one sample. A molecule's dipole is unknown without dipole integrals."""
        system, dipole = prepared.system, np.zeros(3)
        if prepared.in_field:
            return Findings()
        if system.dipole_axes(system.symmetries):
            dipole = prepared.wavefunctions[0].dipole() if system.basis.has_dipole else np.full(3, np.nan)
        ones = {"norm": np.ones(1), "ground_state_population": np.ones(1)}
        return Findings({"field": np.zeros((1, 3)), "dipole": dipole[None]} | ones)

    def recorder(self, experiment: Experiment) -> Recorder:
        prepared, projector = experiment.prepared, experiment.hamiltonian.projector
        others = [prepared.system.components(prepared.layout, name, prepared.positions) for name in _others(experiment)]
        vectors, states = [prepared.positions, *others], prepared.vectors
        return lambda number, psi: {"means": _means(vectors, projector, states, psi)}

    def preview(self, experiment: Experiment, values: Mapping[str, Any]) -> Findings:
        arrays = in_time(experiment, np.array(values["means"]))
        return Findings({name: array[:: experiment.schedule.stride] for name, array in arrays.items()})

    def analyse(self, record: Record, earlier: Findings, update: Update) -> Findings:
        experiment, schedule = record.experiment, record.experiment.schedule
        found = self.preview(experiment, record.values)
        drift = np.abs(in_time(experiment, record.values["means"])["norm"] - 1).max()
        if experiment.hamiltonian.absorber is None and drift > 2 * schedule.tolerance + 1e-10:
            key = "step" if schedule.step else "tolerance"
            found |= Findings(
                warnings=(f"propagation.{key}: the norm drifted by {drift:.1e} with no absorber. Lower it.",)
            )
        return found


def _others(experiment: Experiment) -> tuple[Any, ...]:
    """The vector operators that are recorded beside the position."""
    return experiment.prepared.system.quantities[1:] if experiment.asks.forces else ()


@jax.jit
def _means(vectors: Sequence[Components], projector: Projector, states: Sequence[CiVector], psi: CiVector) -> Array:
    """The three components of each vector operator's mean, then ⟨ψ|ψ⟩, then the population of each of the states."""
    populations = [dot(psi, psi), *(abs(complex_dot(state, psi)) ** 2 for state in states)]
    return jnp.concatenate([*(expectations(vector, projector, psi) for vector in vectors), jnp.stack(populations)])


def in_time(experiment: Experiment, recorded: np.ndarray) -> dict[str, np.ndarray]:
    """The datasets at every recording time. Those not reached yet are NaN."""
    schedule, forces = experiment.schedule, _others(experiment)
    times, laser = schedule.times, schedule.laser
    recorded = np.pad(recorded, ((0, len(times) - len(recorded)), (0, 0)), constant_values=np.nan)
    means, populations = np.split(recorded, [3 + 3 * len(forces)], axis=1)
    field, moving = laser.field(times), experiment.prepared.system.moving_electrons * populations[:, :1]
    arrays = {
        "field": field,
        "vector_potential": laser.potential(times) - laser.kicked(times),
        "dipole": 0 - means[:, :3],
        "norm": populations[:, 0],
        "ground_state_population": populations[:, 1],
    }
    if forces:
        arrays["dipole_velocity"] = 0 - means[:, 3:6] - moving * schedule.gauge_potential
        arrays["dipole_acceleration"] = moving * field - means[:, 6:]
    if populations[:, 2:].size:
        arrays["states/population"] = populations[:, 2:]
    return arrays
