"""The field, the dipole and the populations against time."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tdgasci.basis.gauge import Transition
from tdgasci.observables.base import Experiment, Observable, Record, Recorder, Scene
from tdgasci.runtime.monitor import Findings
from tdgasci.runtime.progress import Update
from tdgasci.runtime.sharding import put
from tdgasci.runtime.vectors import axpy, complex_dot, dot, stack_get, times_minus_i
from tdgasci.sigma.gauge import Series, cropped, series_for, to_length_gauge
from tdgasci.sigma.hamiltonian import Components, Hamiltonian, expectations
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.projector import Projector
from tdgasci.stationary.prepared import Prepared

_TAIL = 1e-13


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

    def describe(self, prepared: Prepared, update: Update) -> Findings:
        """With no pulse there is one sample. A molecule's dipole is unknown without dipole integrals."""
        system, dipole = prepared.system, np.zeros(3)
        if prepared.recipe.pulsed:
            return Findings()
        if system.dipole_axes(system.symmetries):
            dipole = prepared.wavefunctions[0].dipole() if system.basis.has_dipole else np.full(3, np.nan)
        ones = {"norm": np.ones(1), "ground_state_population": np.ones(1)}
        return Findings({"field": np.zeros((1, 3)), "dipole": dipole[None]} | ones)

    def recorder(self, experiment: Experiment) -> Recorder:
        prepared, projector = experiment.prepared, experiment.hamiltonian.projector
        others = [prepared.system.components(prepared.layout, name, prepared.positions) for name in _others(experiment)]
        vectors, states = [prepared.positions, *others], prepared.vectors

        def means(number: int, psi: CiVector) -> dict[str, Any]:
            return {"means": _means(vectors, projector, states, psi)}

        record = _in_the_mixed_gauge(experiment, own, vectors) if (own := prepared.system.transition) else means
        return _with_the_cores_force(experiment, record) if len(others) > 1 and prepared.system.gas.frozen else record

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


def _in_the_mixed_gauge(experiment: Experiment, transition: Transition, vectors: Sequence[Components]) -> Recorder:
    """It records what the length gauge would. Bound states overlap with the state only on the first points."""
    prepared, schedule, projector = experiment.prepared, experiment.schedule, experiment.hamiltonian.projector
    system, layout, axes = prepared.system, prepared.layout, schedule.laser.axes
    r, points = layout.atom.geometry.grid.r, max(layout.atom.inner + 1, *map(_reach, prepared.vectors))
    (g, slope), strongest = transition.profile(r), float(np.linalg.norm(schedule.gauge_potential, axis=1).max())
    phase = system.local(layout.within(points), g, {axis: axis for axis in axes})
    bound = max(layout.levels) * float(g[:points].max())
    gradients = []  # ∇χ = (g/r) A + (g' - g/r) (A·r̂) r̂.
    if _others(experiment):
        ratio = g / np.maximum(r, 1e-300)
        gradients = [system.local(layout, ratio, {0: None})]
        gradients += [
            system.local(layout, slope - ratio, {b: (a, b) for b in vectors[0] if a in axes}) for a in range(3)
        ]

    def record(number: int, psi: CiVector) -> dict[str, Any]:
        potential = schedule.gauge_potential[number]
        turning = put((potential, series_for(potential, bound, strongest)))
        return {"means": _mixed_means(vectors, gradients, phase, projector, prepared.vectors, psi, *turning, points)}

    return record


def _with_the_cores_force(experiment: Experiment, record: Recorder) -> Recorder:
    """A frozen core pulls, exchanges and excludes too. All of that is in the double commutator of H with Σr."""
    prepared, times = experiment.prepared, experiment.schedule.times
    hermitian, moving = experiment.hamiltonian._replace(absorber=None), prepared.system.moving_electrons
    fields = moving * experiment.schedule.laser.field(times)

    def corrected(number: int, psi: CiVector) -> dict[str, Any]:
        when = put((min(times[number], times[-1] * (1 - 1e-12)), fields[number]))
        return {"means": _whole_force(hermitian, prepared.positions, psi, record(number, psi)["means"], *when)}

    return corrected


@jax.jit
def _whole_force(
    hamiltonian: Hamiltonian, positions: Components, psi: CiVector, means: Array, time: Array, fields: Array
) -> Array:
    """The means, with d²⟨Σr⟩/dt² less the field's share in place of the nucleus's force."""
    field, rate = jax.jvp(hamiltonian.field, (time,), (jnp.ones(()),))

    def derivative(latest: CiVector, weight: Array) -> tuple[CiVector, CiVector]:
        sources = jax.tree.map(lambda *both: jnp.stack(both), latest, psi)
        return (times_minus_i(hamiltonian.driven(latest, sources, jnp.stack([field, weight * rate]))),) * 2

    second, both = lax.scan(derivative, psi, jnp.arange(2.0))
    first = stack_get(both, 0)
    # The first two means are 4 Re ⟨ψ''|Σr|ψ⟩ apart.
    states = jax.tree.map(lambda *own: jnp.stack(own), axpy(1.0, second, psi), axpy(-1.0, second, psi), first)
    plus, minus, square = lax.map(partial(expectations, positions, hamiltonian.projector), states)
    return means.at[6:9].set((plus - minus) / 2 + 2 * square + fields * means[9])


def _reach(state: CiVector) -> int:
    """The radial points that hold all but _TAIL of a state."""
    squares = [np.asarray(x) ** 2 for n, x in state.items() if n]
    density = sum(
        (x.sum(axis=tuple(k for k in range(x.ndim) if k != axis)) for x in squares for axis in range(2, x.ndim)),
        np.zeros(1),
    )
    return int(np.sum(np.cumsum(density[::-1]) > _TAIL))


@partial(jax.jit, static_argnames="points")
def _mixed_means(
    vectors: Sequence[Components],
    gradients: Sequence[Components],
    phase: Components,
    projector: Projector,
    states: Sequence[CiVector],
    psi: CiVector,
    potential: Array,
    series: Series,
    points: int,
) -> Array:
    means = _means(vectors, projector, [], psi)
    if gradients:
        ratio, *products = (expectations(own, projector, psi) for own in gradients)
        means = means.at[3:6].add(ratio[0] * potential + potential @ jnp.stack(products))
    near = to_length_gauge(phase, projector, series, cropped(psi, points))
    return jnp.append(means, jnp.stack([abs(complex_dot(cropped(state, points), near)) ** 2 for state in states]))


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
        arrays["dipole_velocity"] = (
            0 - means[:, 3:6] - moving * schedule.gauge_potential * (schedule.gauge == "velocity")
        )
        arrays["dipole_acceleration"] = moving * field - means[:, 6:]
    if populations[:, 2:].size:
        arrays["states/population"] = populations[:, 2:]
    return arrays
