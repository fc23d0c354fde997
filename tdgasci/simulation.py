"""A model in, a result out: the stationary states, then the propagation, then what is measured."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tdgasci.basis.orbitals import AtomicBasis
from tdgasci.errors import ConfigError
from tdgasci.io.results import Result, current_versions
from tdgasci.levels import Levels, find_levels, ion_energy, relax_levels
from tdgasci.model import Model
from tdgasci.natural_orbitals import needs_natural_orbitals, with_natural_orbitals
from tdgasci.observables.harmonics import harmonic_spectrum
from tdgasci.observables.ionization import ionization_probability
from tdgasci.observables.samples import observe
from tdgasci.observables.stationary import density_arrays, state_arrays, state_rows
from tdgasci.observables.wavefunction import Wavefunction
from tdgasci.operators import cutoff_block, make_hamiltonian, screened_operators, transverse_positions
from tdgasci.progress import Update, stage
from tdgasci.propagators.runge_kutta import rk4_stable_step
from tdgasci.propagators.spectrum import spectral_range
from tdgasci.propagators.stepping import Job, choose_method, make_stepper, propagate
from tdgasci.pulses import Pulses
from tdgasci.report import sizes, warnings
from tdgasci.setup.channels import Layout
from tdgasci.sigma.states import random_state, transfer
from tdgasci.units import FEMTOSECOND
from tdgasci.vectors import complex_axpy, scale

_SPECTRUM_MARGIN = 1.02  # Covers the distance from the extreme Ritz values to the true ends of the spectrum.


class Simulation:
    """One run. The stages fill in `summary`, `arrays` and `wavefunctions` as they go."""

    def __init__(self, model: Model, device: str, *, progress: bool) -> None:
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
            "seconds": {},
            "warnings": warnings(model),
        }

    def run(self) -> Result:
        if needs_natural_orbitals(self.model):
            with self._stage("orbitals"):
                self.model = with_natural_orbitals(self.model)
        if self.model.pulses:
            self._run_in_field(self.model.pulses)
        else:
            self.summary["stored_coefficients"] = self._levels(None).ground.layout.size
            self._record_at_rest(self.wavefunctions["ground_state"])
        if self.config.output.densities:
            with self._stage("densities"):
                self.arrays |= density_arrays(
                    self.model.basis, self.wavefunctions["ground_state"], self.wavefunctions.get("final_state")
                )
        config = self.config.model_dump(mode="json", exclude_none=True)
        return Result(
            config=config, summary=self.summary, arrays=self.arrays, versions=current_versions(), **self.wavefunctions
        )

    def _run_in_field(self, pulses: Pulses) -> None:
        model, settings = self.model, self.config.propagation
        with self._stage("setup"):
            block = cutoff_block(model)
            layout, hf_energy = model.main_layout, model.basis.reference_energy
            hamiltonian = make_hamiltonian(
                model, layout, screened_operators(model, layout, block, in_field=True), hf_energy
            )
            noise = random_state(layout, parts=2)
            lowest, highest, calls = spectral_range(hamiltonian._replace(absorber=None), pulses.field_bound, noise)
            del noise
            self._job(pulses, layout, lowest, highest)  # Refuses an unstable step before any long work.

        levels = self._levels(block)
        ground = levels.ground
        states = [transfer(state.vector, state.layout, layout, parts=2) for state in (ground, *levels.states)]
        initial = states[0]
        if (amplitudes := model.initial_amplitudes) is not None:
            initial = scale(0.0, initial)
            for amplitude, state in zip(jnp.asarray(amplitudes), states[1:], strict=True):
                initial = complex_axpy(amplitude, state, initial)

        with self._stage("propagation") as update:
            hamiltonian = hamiltonian._replace(shift=jax.device_put(np.float64(ground.energy)))
            job = self._job(pulses, layout, lowest + hf_energy - ground.energy, highest + hf_energy - ground.energy)
            typical_energy = pulses.highest_emission(model.basis.koopmans_potential)
            fastest = choose_method(job, typical_energy, min(pulses.duration.sum(), pulses.edges[-1]))
            method = fastest if settings.method == "auto" else settings.method
            stepper = make_stepper(method, hamiltonian, job, settings.step)
            positions = [*transverse_positions(model, layout), hamiltonian.dipole]
            final, records = propagate(
                stepper,
                initial,
                model.times,
                pulses.edges,
                partial(observe, positions, hamiltonian.projector, states),
                lambda t: update(t / job.duration, f"t = {t / FEMTOSECOND:.2f} fs"),
            )
        self.wavefunctions["final_state"] = Wavefunction(layout, final)
        self.config = self.config.with_values("propagation", method=method)
        self.summary["sigma_calls"]["propagation"] = calls + stepper.sigma_calls
        energies = np.array([state.energy for state in levels.states])
        self.summary["propagation"] = {
            "method": method,
            "energy_cutoff": model.energy_cutoff,
            "initial_state_energy": ground.energy if amplitudes is None else float(abs(amplitudes) ** 2 @ energies),
            "error_estimate": stepper.error,
        }
        if stepper.error > settings.tolerance:
            remedy = "Lower propagation.step." if settings.step else "Round-off prevents more; raise the tolerance."
            self.summary["warnings"].append(
                f"propagation.tolerance: the estimated error, {stepper.error:.1e}, exceeds it. {remedy}"
            )
        self._record(pulses.field(model.times), np.array(jax.device_get(records)))

        with self._stage("analysis"):
            threshold = ion_energy(model, block) - ground.energy
            bound = [
                states[0],
                *(v for v, energy in zip(states[1:], energies, strict=True) if energy < ground.energy + threshold),
            ]
            ionization, calls = ionization_probability(hamiltonian._replace(absorber=None), bound, final, threshold)
            self.summary |= {
                "ionization": ionization,
                "ionization_potential": threshold if math.isfinite(threshold) else None,
                "ionization_sigma_calls": calls,
            }
            energy, spectrum = harmonic_spectrum(model.times, self.arrays["dipole"])
            order = energy / pulses.frequency[np.argmax(pulses.ponderomotive_energies)]
            self.arrays |= {"harmonics/energy": energy, "harmonics/order": order, "harmonics/spectrum": spectrum}

    def _levels(self, block: np.ndarray | None) -> Levels:
        """Report the stationary states of the true H, and return those of the H that will be propagated."""
        with self._stage("ground state") as update:
            # A block of zeros gives the true H the same shapes as the capped one, so the two share compiled kernels.
            levels, history = find_levels(self.model, None if block is None else np.zeros_like(block), update)
            names = ("ground_state/sigma_calls", "ground_state/energy", "ground_state/residual")
            self.arrays |= dict(zip(names, np.array(history).T, strict=True))
            self.summary["ground_state_energy"] = levels.ground.energy
            ground, *states = (Wavefunction(*state) for state in (levels.ground, *levels.states))
            self.wavefunctions |= {"ground_state": ground, "states": tuple(states)}
            if states:
                self.arrays |= state_arrays(self.model.basis, ground, states, [s.layout for s in levels.states])
                self.summary["states"] = state_rows(self.arrays)
            if block is not None:
                levels = relax_levels(self.model, levels, block)
        self.summary["sigma_calls"]["ground_state"] = levels.sigma_calls
        return levels

    def _job(self, pulses: Pulses, layout: Layout, lowest: float, highest: float) -> Job:
        """`lowest` and `highest` are the ends of the spectrum in the strongest field."""
        settings, absorbing = self.config.propagation, self.model.absorbing_potential
        decay = 0.0
        if absorbing is not None:
            listed = absorbing[: layout.atom.inner].max()
            decay = max(layout.levels) * (absorbing.max() - listed) + self.model.electrons * listed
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

    def _record_at_rest(self, ground: Wavefunction) -> None:
        """An atom's state has a parity, and so no dipole. A molecule's is unknown without dipole integrals."""
        basis = self.model.basis
        if isinstance(basis, AtomicBasis):
            dipole = np.zeros(3)
        else:
            dipole = ground.dipole() if basis.has_dipole else np.full(3, np.nan)
        self._record(np.zeros(1), np.append(dipole, [1, 1])[None])

    def _record(self, field: np.ndarray, records: np.ndarray) -> None:
        """`records` has the columns that `observe` gives."""
        self.arrays |= {
            "field": np.pad(field[:, None], ((0, 0), (2, 0))),
            "dipole": records[:, :3],
            "norm": records[:, 3],
            "ground_state_population": records[:, 4],
        }
        if records[:, 5:].size:
            self.arrays["states/population"] = records[:, 5:]

    @contextmanager
    def _stage(self, name: str) -> Iterator[Update]:
        start = time.perf_counter()
        with stage(name, visible=self.progress) as update:
            yield update
        self.summary["seconds"][name.replace(" ", "_")] = round(time.perf_counter() - start, 3)
