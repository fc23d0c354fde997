"""A model in, a result out: the stationary states, then the propagation, then what is measured."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, TypeVar, cast

import jax.numpy as jnp
import numpy as np

from tdgasci.basis.orbitals import AtomicBasis
from tdgasci.densities.wavefunction import Wavefunction
from tdgasci.io.results import Result, current_versions
from tdgasci.observables.base import Experiment, Findings, Measurement, Records
from tdgasci.observables.dipole import Dipole
from tdgasci.observables.electrons import ElectronPairs, Photoelectrons, RadialDensity
from tdgasci.observables.ionization import Ionization
from tdgasci.observables.ionized import ionization_probability
from tdgasci.observables.states import density_arrays, state_arrays, state_rows
from tdgasci.observables.watch import Watch
from tdgasci.planning.cautions import warnings
from tdgasci.planning.plan import Model
from tdgasci.planning.report import choices, pulse_facts, sizes
from tdgasci.propagators.loop import Position
from tdgasci.propagators.spectrum import spectral_range
from tdgasci.propagators.stepping import Job
from tdgasci.pulses.laser import Laser
from tdgasci.runtime.journal import Journal
from tdgasci.runtime.progress import Update, stage
from tdgasci.runtime.sharding import device_count, put
from tdgasci.runtime.vectors import complex_axpy, scale
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.states import random_state, transfer
from tdgasci.stationary.ions import ion_energy
from tdgasci.stationary.levels import Levels, find_levels, relax_levels
from tdgasci.stationary.natural_orbitals import needs_natural_orbitals, with_natural_orbitals
from tdgasci.stationary.sector import History
from tdgasci.systems.operators import components, cutoff_block, make_hamiltonian, screened_operators
from tdgasci.units import FEMTOSECOND
from tdgasci.workflow.propagate import evolve
from tdgasci.workflow.stiffness import make_job

T = TypeVar("T")
Viewer = Callable[[Callable[[], Result]], None]


class Simulation:
    """One run. The stages fill in `summary`, `arrays` and `wavefunctions` as they go.

    Runs that differ only in their pulses and measurements may share one `setup`, which the first of them fills.
    """

    def __init__(self, model: Model, device: str, *, progress: bool, setup: dict[str, Any] | None = None) -> None:
        self.setup = {} if setup is None else setup
        self.journal = Journal()
        self.view: Viewer = lambda so_far: None
        self.model = model
        self.config = model.config
        self.progress = progress
        self.arrays: dict[str, np.ndarray] = {"time": model.times}
        self.wavefunctions: dict[str, Any] = {}
        self.summary: dict[str, Any] = sizes(model) | {
            "hf_energy": model.basis.reference_energy,
            "ground_state_energy": None,
            "ionization": 0.0,
            "sigma_calls": {"ground_state": 0, "propagation": 0},
            "device": device,
            "devices": device_count(),
            "seconds": {},
            "warnings": warnings(model),
        }
        self.summary |= choices(model)

    def run(self, journal: Journal | None = None, view: Viewer | None = None) -> Result:
        """`view` is often offered the result so far."""
        self.journal, self.view = journal or self.journal, view or self.view
        self.view(self._result)
        if "model" not in self.setup and needs_natural_orbitals(self.model):
            with self._stage("orbitals"):
                self.setup["model"] = with_natural_orbitals(self.model)
        first = self.setup.setdefault("model", self.model)
        self.model = replace(self.model, basis=first.basis, determinants=first.determinants, layouts=first.layouts)
        if self.model.laser:
            self._run_in_field(self.model.laser)
        else:
            self.summary["stored_coefficients"] = self._levels(None).ground.layout.size
            self._record_at_rest(self.wavefunctions["ground_state"])
        if self.config.output.densities:
            with self._stage("densities"):
                self.arrays |= density_arrays(
                    self.model.basis, self.wavefunctions["ground_state"], self.wavefunctions.get("final_state")
                )
        return replace(self._result(), **self.wavefunctions)

    def _result(self, extra: dict[str, np.ndarray] | None = None) -> Result:
        arrays = self.arrays | (extra or {})
        return Result(
            config=self.config.as_dict(), summary=self.summary, arrays=arrays, versions=dict(current_versions())
        )

    def _once(self, name: str, make: Callable[[], T]) -> T:
        if name not in self.setup:
            self.setup[name] = make()
        return cast(T, self.setup[name])

    def _run_in_field(self, laser: Laser) -> None:
        model, settings = self.model, self.config.propagation
        with self._stage("setup"):
            block = self._once("block", lambda: cutoff_block(model))
            layout, hf_energy = model.main_layout, model.basis.reference_energy
            hamiltonian = self._once(
                "hamiltonian",
                lambda: make_hamiltonian(
                    model, layout, screened_operators(model, layout, block, in_field=True), hf_energy
                ),
            )._replace(drive=put(laser.drive(settings.gauge)))
            noise = random_state(layout, parts=2)
            lowest, highest, calls = spectral_range(
                hamiltonian._replace(absorber=None), laser.bound(settings.gauge), noise
            )
            del noise
            make_job(model, laser, lowest, highest)  # Refuses an unstable step before any long work.

        levels = self._levels(block)
        ground = levels.ground
        states = [transfer(state.vector, state.layout, layout, parts=2) for state in (ground, *levels.states)]
        energies = np.array([state.energy for state in levels.states])
        initial, initial_energy = states[0], ground.energy
        if (amplitudes := model.initial_amplitudes) is not None:
            initial, initial_energy = scale(0.0, initial), float(abs(amplitudes) ** 2 @ energies)
            for amplitude, state in zip(jnp.asarray(amplitudes), states[1:], strict=True):
                initial = complex_axpy(amplitude, state, initial)

        with self._stage("propagation") as update:
            hamiltonian = hamiltonian._replace(shift=put(np.float64(ground.energy)))
            positions = self._once("positions", lambda: components(model, layout, "position", model.dipole_axes))
            findings = Findings(self.arrays, self.summary)
            experiment = Experiment(model, laser, layout, hamiltonian, positions, block, states, findings)
            measurements = self._measurements(experiment)
            job = make_job(model, laser, lowest + hf_energy - ground.energy, highest + hf_energy - ground.energy)
            final, records = self._propagate(experiment, job, initial, measurements, update)
        self.wavefunctions["final_state"] = Wavefunction(layout, final)
        self.summary["sigma_calls"]["propagation"] += calls
        self.summary["propagation"]["initial_state_energy"] = initial_energy
        self.summary["pulses"] = pulse_facts(model)

        with self._stage("analysis") as update:
            threshold = self._once("ion", lambda: ion_energy(model, block)) - ground.energy
            below = energies < ground.energy + threshold
            bound = [states[0], *compress(states[1:], below)]
            ionization, calls = ionization_probability(hamiltonian._replace(absorber=None), bound, final, threshold)
            self.summary |= {
                "ionization": ionization,
                "ionization_potential": threshold if math.isfinite(threshold) else None,
                "ionization_sigma_calls": calls,
            }
            for measurement in measurements:
                measurement.finish(records, final, update)

    def _measurements(self, experiment: Experiment) -> list[Measurement]:
        config = self.config
        wanted: dict[Callable[[Experiment], Measurement], object] = {
            Dipole: True,
            Watch: isinstance(self.model.basis, AtomicBasis) and any(experiment.layout.levels),
            Ionization: config.ionization,
            Photoelectrons: config.photoelectrons,
            ElectronPairs: config.electron_pairs,
            RadialDensity: config.output.densities and isinstance(self.model.basis, AtomicBasis),
        }
        return [kind(experiment) for kind, chosen in wanted.items() if chosen]

    def _propagate(
        self, experiment: Experiment, job: Job, psi: CiVector, measurements: list[Measurement], update: Update
    ) -> tuple[CiVector, Records]:
        settings, dipole = self.config.propagation, cast(Dipole, measurements[0])

        def report(now: Position) -> None:
            self.view(lambda: self._result(dipole.sampled(np.array(now.records["means"]))))
            update(now.time / job.duration, f"t = {now.time / FEMTOSECOND:.2f} fs")

        final, records, method, stepper = evolve(experiment, job, psi, measurements, self.journal, report)
        self.config = self.config.with_values("propagation", method=method)
        self.summary["sigma_calls"]["propagation"] = stepper.sigma_calls
        self.summary["propagation"] = {
            "method": method,
            "energy_cutoff": self.model.energy_cutoff,
            "error_estimate": stepper.error,
        }
        if stepper.error > settings.tolerance:
            remedy = "Lower propagation.step." if settings.step else "Round-off prevents more; raise the tolerance."
            self.summary["warnings"].append(
                f"propagation.tolerance: the estimated error, {stepper.error:.1e}, exceeds it. {remedy}"
            )
        return final, records

    def _levels(self, block: np.ndarray | None) -> Levels:
        """Report the stationary states of the true H, and return those of the H that will be propagated."""
        with self._stage("ground state") as update:

            def report(history: History) -> None:
                names = ("ground_state/sigma_calls", "ground_state/energy", "ground_state/residual")
                self.arrays |= dict(zip(names, np.array(history).T, strict=True))
                self.view(self._result)

            # A block of zeros gives the true H the same shapes as the capped one, so the two share compiled kernels.
            zeros, reused = None if block is None else np.zeros_like(block), "levels" in self.setup
            levels, history = self._once("levels", lambda: find_levels(self.model, zeros, self.journal, update, report))
            report(history)
            self.summary["ground_state_energy"] = levels.ground.energy
            ground, *states = (Wavefunction(*state) for state in (levels.ground, *levels.states))
            self.wavefunctions |= {"ground_state": ground, "states": tuple(states)}
            if states:
                self.arrays |= state_arrays(self.model.basis, ground, states, [s.layout for s in levels.states])
                self.summary["states"] = state_rows(self.arrays)
            if block is not None:
                levels = self._once("relaxed", partial(relax_levels, self.model, levels, block, self.journal))
        self.summary["sigma_calls"]["ground_state"] = 0 if reused else levels.sigma_calls
        return levels

    def _record_at_rest(self, ground: Wavefunction) -> None:
        """An atom's state has a parity, and so no dipole. A molecule's is unknown without dipole integrals."""
        basis = self.model.basis
        if isinstance(basis, AtomicBasis):
            dipole = np.zeros(3)
        else:
            dipole = ground.dipole() if basis.has_dipole else np.full(3, np.nan)
        self.arrays |= {"field": np.zeros((1, 3)), "dipole": dipole[None]}
        self.arrays |= {"norm": np.ones(1), "ground_state_population": np.ones(1)}

    @contextmanager
    def _stage(self, name: str) -> Iterator[Update]:
        start = time.perf_counter()
        with stage(name, visible=self.progress) as update:

            def tick(fraction: float, detail: str) -> None:
                self.journal.tick()
                update(fraction, detail)

            yield tick
        self.summary["seconds"][name.replace(" ", "_")] = round(time.perf_counter() - start, 3)
