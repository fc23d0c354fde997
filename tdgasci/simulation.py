"""A model in, a result out: the ground state, then the propagation, then what is measured."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from tdgasci.errors import ConfigError
from tdgasci.io.results import Result, current_versions
from tdgasci.model import Model
from tdgasci.observables.harmonics import harmonic_spectrum
from tdgasci.observables.ionization import ionization_probability
from tdgasci.observables.samples import observe
from tdgasci.operators import cutoff_block, make_eigenproblem, make_hamiltonian, operator_lists
from tdgasci.progress import Update, stage
from tdgasci.propagators.ground_state import Estimate, find_ground_state
from tdgasci.propagators.runge_kutta import rk4_stable_step
from tdgasci.propagators.spectrum import spectral_range
from tdgasci.propagators.stepping import Job, choose_method, make_stepper, propagate
from tdgasci.pulses import Pulses
from tdgasci.report import sampling_warnings, sizes
from tdgasci.setup.caab import ionic_types
from tdgasci.setup.channels import FIELD_ALONG_Z, GROUND_STATE, Layout, Symmetries, make_layout
from tdgasci.setup.determinants import Determinants
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.states import as_complex_state, random_state, reference_state
from tdgasci.units import FEMTOSECOND

_SPECTRUM_MARGIN = 1.02  # Covers the distance from the extreme Ritz values to the true ends of the spectrum.


class _Relaxed(NamedTuple):
    state: CiVector
    energy: float


class Simulation:
    """One run. The stages fill in `summary` and `arrays` as they go."""

    def __init__(self, model: Model, device: str, *, progress: bool) -> None:
        self.model = model
        self.config = model.config
        self.progress = progress
        self.arrays: dict[str, np.ndarray] = {"time": model.times}
        self.summary: dict[str, Any] = sizes(model) | {
            "hf_energy": model.basis.mean_field.energy,
            "ground_state_energy": None,
            "ionization": 0.0,
            "sigma_calls": {"ground_state": 0, "propagation": 0},
            "device": device,
            "seconds": {},
            "warnings": sampling_warnings(model),
        }

    def run(self) -> Result:
        if self.model.pulses:
            self._run_in_field(self.model.pulses)
        else:
            self._ground_state(self.model.layout(GROUND_STATE), None)
            # A state of definite parity has no dipole.
            self._record(field=np.zeros(1), dipole=np.zeros(1), norm=np.ones(1), population=np.ones(1))
        config = self.config.model_dump(mode="json", exclude_none=True)
        return Result(config=config, summary=self.summary, arrays=self.arrays, versions=current_versions())

    def _run_in_field(self, pulses: Pulses) -> None:
        model, settings = self.model, self.config.propagation
        with self._stage("setup"):
            block = cutoff_block(model)
            layout = model.layout(FIELD_ALONG_Z)
            lists = operator_lists(model, layout, block, in_field=True)
            hf_energy = model.basis.mean_field.energy
            hamiltonian = make_hamiltonian(model, lists, hf_energy)
            noise = random_state(layout, parts=2)
            lowest, highest, calls = spectral_range(hamiltonian._replace(absorber=None), pulses.field_bound, noise)
            del lists, noise
            self._job(pulses, layout, lowest, highest)  # Refuses an unstable step before any long work.

        ground_layout = model.layout(GROUND_STATE)
        ground = self._ground_state(ground_layout, block)
        initial = as_complex_state(ground.state, ground_layout, layout)

        with self._stage("propagation") as update:
            hamiltonian = hamiltonian._replace(shift=jax.device_put(np.float64(ground.energy)))
            job = self._job(pulses, layout, lowest + hf_energy - ground.energy, highest + hf_energy - ground.energy)
            typical_energy = pulses.highest_emission(model.basis.koopmans_potential)
            fastest = choose_method(job, typical_energy, min(pulses.duration.sum(), pulses.edges[-1]))
            method = fastest if settings.method == "auto" else settings.method
            stepper = make_stepper(method, hamiltonian, job, settings.step)
            final, records = propagate(
                stepper,
                initial,
                model.times,
                pulses.edges,
                partial(observe, hamiltonian.dipole, initial),
                lambda t: update(t / job.duration, f"t = {t / FEMTOSECOND:.2f} fs"),
            )
        self.config = self.config.with_values("propagation", method=method)
        self.summary["sigma_calls"]["propagation"] = calls + stepper.sigma_calls
        self.summary["propagation"] = {
            "method": method,
            "energy_cutoff": model.energy_cutoff,
            "initial_state_energy": ground.energy,
            "error_estimate": stepper.error,
        }
        if stepper.error > settings.tolerance:
            remedy = "Lower propagation.step." if settings.step else "Round-off prevents more; raise the tolerance."
            self.summary["warnings"].append(
                f"propagation.tolerance: the estimated error, {stepper.error:.1e}, exceeds it. {remedy}"
            )
        self._record(pulses.field(model.times), *np.array(jax.device_get(records)).T)

        with self._stage("analysis"):
            threshold = self._ion_energy(block) - ground.energy
            ionization, calls = ionization_probability(hamiltonian._replace(absorber=None), initial, final, threshold)
            self.summary |= {
                "ionization": ionization,
                "ionization_potential": threshold if math.isfinite(threshold) else None,
                "ionization_sigma_calls": calls,
            }
            energy, spectrum = harmonic_spectrum(model.times, self.arrays["dipole"])
            order = energy / pulses.frequency[np.argmax(pulses.ponderomotive_energies)]
            self.arrays |= {"harmonics/energy": energy, "harmonics/order": order, "harmonics/spectrum": spectrum}

    def _ground_state(self, layout: Layout, block: np.ndarray | None) -> _Relaxed:
        """Report the ground state of the true H, and return that of the H that will be propagated."""
        with self._stage("ground state") as update:
            tolerance = self.config.ground_state.tolerance
            if self.model.pulses:
                tolerance = min(tolerance, self.config.propagation.tolerance)
            # A block of zeros gives the true H the same shapes as the capped one, so the two share compiled kernels.
            no_block = None if block is None else np.zeros_like(block)
            ground, history = self._relax(layout, no_block, reference_state(layout), tolerance, update)
            self.summary["ground_state_energy"] = ground.energy
            names = ("ground_state/sigma_calls", "ground_state/energy", "ground_state/residual")
            self.arrays |= dict(zip(names, np.array(history).T, strict=True))
            if block is not None:
                ground, _ = self._relax(layout, block, ground.state, tolerance, update)
        return ground

    def _relax(
        self, layout: Layout, block: np.ndarray | None, guess: CiVector, tolerance: float, update: Update
    ) -> tuple[_Relaxed, list[tuple[int, float, float]]]:
        """The lowest state, and (σ calls, energy, residual) of each iteration."""
        # The projector gives round-off outside the space the eigenvalue 0; this shift puts the ground state below it.
        shift = self.model.basis.mean_field.energy + 1
        history: list[tuple[int, float, float]] = []

        def report(estimate: Estimate) -> None:
            history.append((estimate.sigma_calls, estimate.energy + shift, estimate.residual))
            first, now = (math.log(max(row[2] / tolerance, 1)) for row in (history[0], history[-1]))
            update(max(1 - now / first, 0) if first else 1, f"E = {history[-1][1]:.10f}")

        problem = make_eigenproblem(self.model, layout, block, shift)
        found = find_ground_state(problem, guess, self.config.ground_state.method, tolerance, report)
        self.summary["sigma_calls"]["ground_state"] += found.sigma_calls
        return _Relaxed(found.state, found.energy + shift), history

    def _ion_energy(self, block: np.ndarray | None) -> float:
        """The first ionisation threshold of this CI space; infinite if no electron can leave."""
        model = self.model
        types = ionic_types(model.gas.cells, model.types)
        if not types:
            return math.inf
        if self.config.system.electrons == 1:
            return 0.0
        layout = make_layout(model.basis, Determinants(model.gas.cells, types), Symmetries())
        shift = model.basis.mean_field.energy
        problem = make_eigenproblem(model, layout, block, shift)
        return find_ground_state(problem, reference_state(layout), "davidson", 1e-6, lambda _: None).energy + shift

    def _job(self, pulses: Pulses, layout: Layout, lowest: float, highest: float) -> Job:
        """`lowest` and `highest` are the ends of the spectrum in the strongest field."""
        settings, absorbing = self.config.propagation, self.model.absorbing_potential
        decay = 0.0
        if absorbing is not None:
            listed = absorbing[: self.model.basis.inner].max()
            decay = max(layout.levels) * (absorbing.max() - listed) + self.config.system.electrons * listed
        stable_step = rk4_stable_step(_SPECTRUM_MARGIN * max(-lowest, highest, pulses.frequency.max()), decay)
        if settings.method == "rk4" and settings.step and settings.step > stable_step:
            raise ConfigError(
                "propagation.step",
                f"RK4 is unstable above {stable_step:.4g} au here. Lower the step, remove it, "
                "or lower propagation.energy_cutoff.",
            )
        period = 2 * np.pi / pulses.frequency.max()
        shortest = float(min(period, pulses.duration.min()))
        return Job(float(self.model.times[-1]), settings.tolerance, stable_step, shortest, absorbing is None)

    def _record(self, field: np.ndarray, dipole: np.ndarray, norm: np.ndarray, population: np.ndarray) -> None:
        """Conserved M makes the dipole lie along z, like the field."""
        self.arrays |= {
            "field": np.pad(field[:, None], ((0, 0), (2, 0))),
            "dipole": np.pad(dipole[:, None], ((0, 0), (2, 0))),
            "norm": norm,
            "ground_state_population": population,
        }

    @contextmanager
    def _stage(self, name: str) -> Iterator[Update]:
        start = time.perf_counter()
        with stage(name, visible=self.progress) as update:
            yield update
        self.summary["seconds"][name.replace(" ", "_")] = round(time.perf_counter() - start, 3)
