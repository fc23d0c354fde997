"""The dipole and the populations, and what follows from them: harmonics, absorption and a static field's decay rate."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from tdgasci.basis.orbitals import AtomicBasis
from tdgasci.config.observables import Absorption, Harmonics
from tdgasci.observables.base import Experiment, Measurement, Records
from tdgasci.observables.harmonics import Signal, ellipticity, gabor_map, harmonic_amplitudes
from tdgasci.observables.quadrature import fourier
from tdgasci.observables.samples import observe
from tdgasci.runtime.progress import Update
from tdgasci.runtime.vectors import complex_dot, without
from tdgasci.sigma.hamiltonian import along
from tdgasci.sigma.kernels import CiVector
from tdgasci.systems.operators import components
from tdgasci.units import SPEED_OF_LIGHT


class Dipole(Measurement):
    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        model, layout, positions = experiment.model, experiment.layout, experiment.positions
        self.vectors = [positions]
        if self.config.harmonics and isinstance(model.basis, AtomicBasis):
            self.vectors += [components(model, layout, name, positions) for name in ("momentum", "force")]

    def sample(self, number: int, psi: CiVector) -> dict[str, Array]:
        return {"means": observe(self.vectors, self.experiment.hamiltonian.projector, self.experiment.states, psi)}

    def _in_time(self, recorded: np.ndarray) -> dict[str, np.ndarray]:
        """At every recording time. Those not reached yet are NaN."""
        experiment, model = self.experiment, self.experiment.model
        recorded = np.pad(recorded, ((0, len(experiment.times) - len(recorded)), (0, 0)), constant_values=np.nan)
        means, populations = np.split(recorded, [3 * len(self.vectors)], axis=1)
        field, moving = experiment.laser.field(experiment.times), model.moving_electrons * populations[:, :1]
        arrays = {
            "field": field,
            "vector_potential": experiment.laser.potential(experiment.times)
            - experiment.laser.kicked(experiment.times),
            "dipole": 0 - means[:, :3],
            "norm": populations[:, 0],
            "ground_state_population": populations[:, 1],
        }
        if len(self.vectors) > 1:
            arrays["dipole_velocity"] = 0 - means[:, 3:6] - moving * experiment.gauge_potential
            arrays["dipole_acceleration"] = moving * field - means[:, 6:]
        if populations[:, 2:].size:
            arrays["states/population"] = populations[:, 2:]
        return arrays

    def sampled(self, recorded: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: array[:: self.experiment.model.records_a_sample] for name, array in self._in_time(recorded).items()
        }

    def finish(self, records: Records, final: CiVector, update: Update) -> None:
        experiment, arrays = self.experiment, self._in_time(records["means"])
        self.findings.arrays |= self.sampled(records["means"])
        drift = np.abs(arrays["norm"] - 1).max()
        if experiment.hamiltonian.absorber is None and drift > 2 * self.config.propagation.tolerance + 1e-10:
            key = "step" if self.config.propagation.step else "tolerance"
            self.findings.summary["warnings"].append(
                f"propagation.{key}: the norm drifted by {drift:.1e} with no absorber. Lower it."
            )
        if experiment.laser.strongest.frequency:
            self._harmonics(self.config.harmonics or Harmonics())
        if self.config.absorption:
            self._absorption(self.config.absorption, arrays["dipole"], final, update)
        if [pulse.kind for pulse in self.config.pulse] == ["static"] and self.config.propagation.gauge == "length":
            self._decay_rate(arrays["ground_state_population"])

    def _harmonics(self, settings: Harmonics) -> None:
        arrays, model, laser = self.findings.arrays, self.experiment.model, self.experiment.laser
        forms = {
            "length": ("dipole", 2),
            "velocity": ("dipole_velocity", 1),
            "acceleration": ("dipole_acceleration", 0),
        }
        signals = {form: Signal(model.times, arrays[name], k) for form, (name, k) in forms.items() if name in arrays}
        for form, signal in signals.items():
            energy, amplitudes = harmonic_amplitudes(signal, settings.window)
            spectrum = np.sum(np.abs(amplitudes) ** 2, axis=1)
            if len(signals) > 1:
                arrays[f"harmonics/{form}"] = spectrum
            if form == settings.form:
                arrays |= {
                    "harmonics/energy": energy,
                    "harmonics/order": energy / laser.strongest.frequency,
                    "harmonics/spectrum": spectrum,
                    "harmonics/phase": np.angle(amplitudes),
                    "harmonics/ellipticity": ellipticity(amplitudes, np.cross(*laser.plane)),
                }
        if settings.gabor_width:
            highest = 1.5 * laser.highest_emission(model.basis.koopmans_potential)
            names = ("time_frequency/time", "time_frequency/energy", "time_frequency/map")
            arrays |= dict(zip(names, gabor_map(signals[settings.form], settings.gabor_width, highest), strict=True))

    def _absorption(self, settings: Absorption, dipole: np.ndarray, final: CiVector, update: Update) -> None:
        """α(ω) = d(ω)·E(ω)* / |E(ω)|², with E the whole field. The ground state's coherences go on after the run."""
        experiment, times = self.experiment, self.experiment.times
        probe, centre = experiment.laser.pulses[settings.probe or 0], experiment.laser.centres[settings.probe or 0]
        omega = np.linspace(settings.min_energy or 0, settings.max_energy or 0, settings.points or 0)
        damping = np.full(len(omega), (settings.linewidth or 0) / 2)
        bound = omega < (self.findings.summary["ionization_potential"] or np.inf)
        damping[bound] = max(damping[0], omega[1] - omega[0])  # A narrower line would fall between the energies.
        omega, damping = np.append(omega, 0), np.append(damping, 0)  # For the static polarisability.

        on = (probe.corners[0] < times - centre) & (times - centre < probe.corners[-1])
        probing = on[:, None] * probe.electric(np.clip(times - centre, *probe.corners[[0, -1]]))
        field, pumping = fourier(times, probing, omega), experiment.laser.field(times) - probing
        for time, impulse in experiment.laser.kicks:
            field += np.outer(np.exp(1j * omega * time - damping * max(time - centre, 0)), impulse)

        response = np.zeros_like(field)
        for rate in np.unique(damping):
            fading = np.exp(-rate * np.maximum(times - centre, 0))[:, None]
            response[damping == rate] = fourier(times, fading * (dipole - dipole[0]), omega[damping == rate])
            field[damping == rate] += fourier(times, fading * pumping, omega[damping == rate])
        ground, projector = experiment.states[0], experiment.hamiltonian.projector
        bras = [without(along(experiment.positions, projector, -axis, ground), ground) for axis in np.eye(3)]
        energies = np.concatenate([omega + 1j * damping, -omega + 1j * damping])[None]
        tail = experiment.after_the_end("absorption", final, Partial(_overlaps, bras), energies, update)
        resonant, counter_rotating = np.split(tail[0] * complex(complex_dot(final, ground)), 2)
        later = np.exp(1j * omega * times[-1] - damping * (times[-1] - centre))
        response += later[:, None] * (resonant + counter_rotating.conj())
        alpha = np.sum(response * field.conj(), axis=1) / np.maximum(np.sum(np.abs(field) ** 2, axis=1), 1e-300)
        self.findings.arrays |= {
            "absorption/energy": omega[:-1],
            "absorption/polarizability": alpha[:-1].real,
            "absorption/cross_section": 4 * np.pi / SPEED_OF_LIGHT * omega[:-1] * alpha[:-1].imag,
        }
        if probe.impulse.any() and len(experiment.laser.pulses) == 1:
            self.findings.summary["polarizability"] = float(alpha[-1].real)

    def _decay_rate(self, population: np.ndarray) -> None:
        """Fitted over the later half of the time at full strength."""
        times, (full, end) = self.experiment.times, self.experiment.laser.pulses[0].corners[1:]
        s = times - self.experiment.laser.centres[0]
        late = ((full + end) / 2 <= s) & (s <= end) & (population > 0)
        if late.sum() >= 3:
            self.findings.summary["decay_rate"] = float(-np.polyfit(times[late], np.log(population[late]), 1)[0])


def _overlaps(bras: list[CiVector], v: CiVector) -> Array:
    return jnp.stack([complex_dot(bra, v) for bra in bras])[None]
