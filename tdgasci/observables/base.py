"""What a measurement is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from jax.tree_util import Partial

from tdgasci.observables.photoelectrons import radial_component
from tdgasci.observables.surface import Surface, ion_overlaps
from tdgasci.planning.plan import Model
from tdgasci.propagators.resolvent import resolve
from tdgasci.pulses.laser import Laser
from tdgasci.runtime.progress import Update
from tdgasci.runtime.sharding import put
from tdgasci.runtime.vectors import without
from tdgasci.setup.channels import Layout
from tdgasci.sigma.hamiltonian import Components, Hamiltonian
from tdgasci.sigma.kernels import CiVector
from tdgasci.stationary.ions import Ions
from tdgasci.units import HARTREE_EV

Records = dict[str, np.ndarray]  # By name, what `sample` returned, stacked over the times at which it did.


@dataclass
class Findings:
    """What a run has found so far."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)


@dataclass
class Experiment:
    """One propagation. `states` are the ground state, whose energy is the Hamiltonian's zero, and then `[states]`."""

    model: Model
    laser: Laser
    layout: Layout
    hamiltonian: Hamiltonian
    positions: Components
    block: np.ndarray | None
    states: list[CiVector]
    findings: Findings

    @property
    def times(self) -> np.ndarray:
        return self.model.recording_times

    @cached_property
    def snapshots(self) -> list[int]:
        """The numbers of the times at which the state is analysed on the host."""
        count = min(self.model.config.output.snapshots, len(self.times))
        return np.linspace(0, len(self.times) - 1, count).round().astype(int).tolist()

    @cached_property
    def ions(self) -> Ions:
        ions = Ions(self.model, self.block, float(np.asarray(self.hamiltonian.shift)))
        self.findings.arrays |= {
            "ion/energy": ions.thresholds,
            "ion/degeneracy": ions.in_channel.sum(axis=1).astype(int),
        }
        return ions

    @cached_property
    def ion_evolution(self) -> tuple[np.ndarray, np.ndarray]:
        return self.ions.evolution(self.times)

    @cached_property
    def gauge_potential(self) -> np.ndarray:
        """The A by which the state's momentum differs from the kinetic one, at each time."""
        return self.laser.potential(self.times) * (self.model.config.propagation.gauge == "velocity")

    def surface(self, radius: float) -> Surface:
        grid, ions = self.layout.atom.geometry.grid, self.ions.ions
        points, rows = grid.in_element(radius)
        rows = rows[:, -1] * np.sqrt(grid.weights / (self.model.scaled_grid or grid).weights + 0j)[points]
        overlaps = (ion_overlaps(self.layout, ion.layout, ion.spin, [s.vector for s in ion.states]) for ion in ions)
        empty = (np.zeros((self.layout.basis.shell_count, len(ion.states), 2), complex) for ion in ions)
        return put(Surface(self.hamiltonian.projector, points, rows, tuple(overlaps), tuple(empty)))

    def on_surface(self, recorded: np.ndarray) -> np.ndarray:
        """u and its gauge-covariant derivative as [shells, times, states, 2], with the ion carried back to time 0."""
        values = np.einsum("tdc,tdsv->stcv", self.ion_evolution[0].conj(), recorded, optimize=True)
        values[..., 1] += 1j * radial_component(self.layout.atom.geometry, self.gauge_potential, values[..., 0])
        return values

    def after_the_end(
        self, key: str, final: CiVector, measure: Partial, energies: np.ndarray, update: Update
    ) -> np.ndarray:
        """∫ exp(iEτ) measure(ψ(τ)) dτ over all the field-free time τ after the run, with the ground state left out."""
        excited = without(final, self.states[0])
        field_free = self.hamiltonian._replace(coupling=None, drive=None)
        values, unresolved, calls = resolve(field_free, excited, measure, energies, lambda done: update(done, key))
        self.findings.summary["sigma_calls"][key] = calls
        if len(found := energies.real[unresolved] * HARTREE_EV):
            self.findings.summary["warnings"].append(
                f"{key}: states from {found.min():.4g} to {found.max():.4g} eV above the ground state are too narrow "
                "or too slow to be resolved, so the spectrum is blurred there. If they matter, narrow min_energy and "
                'max_energy to them, and use absorber.kind = "ecs".'
            )
        return 1j * values


class Measurement(ABC):
    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.config = experiment.model.config
        self.findings = experiment.findings

    def sample(self, number: int, psi: CiVector) -> dict[str, Any]:
        """What to keep of the state at experiment.times[number], under names that no other measurement uses."""
        return {}

    @abstractmethod
    def finish(self, records: Records, final: CiVector, update: Update) -> None:
        """Add to the findings."""
