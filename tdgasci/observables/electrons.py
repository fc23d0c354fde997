"""The spectra of the electrons that leave, and the radial density against time."""

import numpy as np
from jax import Array
from jax.tree_util import Partial

from tdgasci.basis.geometry import Line
from tdgasci.config.observables import EnergyRange
from tdgasci.densities.wavefunction import Wavefunction
from tdgasci.observables.base import Experiment, Measurement, Records
from tdgasci.observables.electron_pairs import continuum_orbitals, joint_distribution
from tdgasci.observables.photoelectrons import Detector, direction_grid, radial_component, turned
from tdgasci.observables.quadrature import integral_from_the_end, time_weights
from tdgasci.observables.surface import surface_values
from tdgasci.runtime.progress import Update
from tdgasci.runtime.vectors import without
from tdgasci.sigma.kernels import CiVector

_NO_FLUX = 1e-8  # Times at which the amplitude on the sphere is this far below its peak are skipped.
_MAP_ANGLES = 180


def _momenta(settings: EnergyRange) -> tuple[np.ndarray, np.ndarray]:
    """In equal steps, none of them 0, with the weights that integrate over energy."""
    low, high = np.sqrt(2 * np.array([settings.min_energy, settings.max_energy]))
    k, step = np.linspace(low or high / (settings.points or 1), high, settings.points or 0, retstep=True)
    weights = step * k
    weights[[0, -1] if low else -1] /= 2
    return k, weights


class Photoelectrons(Measurement):
    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        assert self.config.photoelectrons and self.config.photoelectrons.radius
        self.settings, self.radius = self.config.photoelectrons, self.config.photoelectrons.radius
        self.surface = experiment.surface(self.radius)

    def sample(self, number: int, psi: CiVector) -> dict[str, Array]:
        return {"photoelectrons": surface_values(self.surface, psi)}

    def finish(self, records: Records, final: CiVector, update: Update) -> None:
        experiment, ions, geometry = self.experiment, self.experiment.ions, self.experiment.layout.atom.geometry
        (k, weights), axial = _momenta(self.settings), experiment.layout.symmetries.total_m is not None
        grid = direction_grid(geometry, axial=axial)
        angles = np.arange(0 if isinstance(geometry, Line) else _MAP_ANGLES) * 2 * np.pi / _MAP_ANGLES
        circle = np.column_stack([np.cos(angles), np.sin(angles)]) @ experiment.laser.plane
        detector = Detector(geometry, experiment.model.ion_charge, self.radius, k, np.vstack([grid.vectors, circle]))

        energies = k**2 / 2 + ions.energies[:, None] + 0j
        measure = Partial(surface_values, self.surface)
        tail = experiment.after_the_end("photoelectrons", final, measure, energies, update)
        amplitudes = detector.field_free(tail) + self._during_the_run(detector, records["photoelectrons"])
        by_channel = np.tensordot(ions.in_channel, np.abs(amplitudes) ** 2, 1)
        angular = by_channel[..., : grid.weights.size].reshape(*by_channel.shape[:2], *grid.weights.shape)
        spectra = np.tensordot(angular, grid.weights, 2)
        if axial:
            angular = angular.mean(axis=-1, keepdims=True)
            grid = grid._replace(phi=grid.phi[:1], weights=grid.weights.sum(axis=1, keepdims=True))
        arrays = {
            "energy": k**2 / 2,
            "spectrum": spectra.sum(axis=0),
            "channel_spectrum": spectra,
            "channel_yield": spectra @ weights,
            "theta": grid.theta,
            "phi": grid.phi,
            "solid_angle": grid.weights,
            "angular": angular.sum(axis=0),
            "channel_angular": angular,
        }
        if len(angles):
            density = by_channel[..., -len(angles) :].sum(axis=0) / k[:, None]
            arrays |= {"map_angle": angles, "map_axes": experiment.laser.plane, "momentum_map": density}
        self.findings.arrays |= {f"photoelectrons/{name}": array for name, array in arrays.items()}
        self._check_total(float(arrays["channel_yield"].sum()))

    def _during_the_run(self, detector: Detector, recorded: np.ndarray) -> np.ndarray:
        """All phases are measured from the end of the run, where A is taken to be zero, so that k is the velocity."""
        experiment, laser, times = self.experiment, self.experiment.laser, self.experiment.times
        geometry, velocity_gauge = experiment.layout.atom.geometry, self.config.propagation.gauge == "velocity"
        at_the_end = laser.potential(times[-1]) - laser.kicked(times[-1:])

        def potential(t: np.ndarray) -> np.ndarray:
            return laser.potential(t) - laser.kicked(t) - at_the_end

        def dropped_energy(t: np.ndarray) -> np.ndarray:
            return np.sum(potential(t) ** 2 - velocity_gauge * laser.potential(t) ** 2, axis=1) / 2

        flux = experiment.on_surface(recorded)
        size = np.abs(flux).max(axis=(0, 2, 3))
        used = size > _NO_FLUX * size.max()
        flux = np.einsum("dc,stcv->stdv", experiment.ion_evolution[1], flux[:, used], optimize=True)
        flux = turned(geometry, self.radius * (potential(times) - experiment.gauge_potential)[used], flux)
        flux[..., 1] += 1j * radial_component(geometry, potential(times[used]), flux[..., 0])
        flux *= (time_weights(times) * np.exp(1j * integral_from_the_end(dropped_energy, times)))[used, None, None]
        return detector.in_field(flux, times[used] - times[-1], integral_from_the_end(potential, times)[used])

    def _check_total(self, total: float) -> None:
        summary = self.findings.summary
        summary["photoelectron_yield"] = total
        ionization = summary["ionization"]
        if not self.settings.min_energy and ionization > 1e-9 and abs(total / ionization - 1) > 0.05:
            summary["warnings"].append(
                f"photoelectrons: the spectrum holds {total / ionization:.0%} of the ionisation. Raise "
                "photoelectrons.max_energy or photoelectrons.points, ion.states, or absorber.start and the box."
            )


class ElectronPairs(Measurement):
    def finish(self, records: Records, final: CiVector, update: Update) -> None:
        assert self.config.electron_pairs
        experiment, gas, basis = self.experiment, self.experiment.model.gas, self.experiment.layout.atom
        k, weights = _momenta(self.config.electron_pairs)
        waves = continuum_orbitals(basis, gas.frozen, k**2 / 2)
        excited = {n: np.asarray(x) for n, x in without(final, experiment.states[0]).items()}
        edge = min(experiment.model.absorber_start, basis.geometry.grid.radius)
        joint, well_inside = (
            joint_distribution(experiment.layout, excited, gas.active, own)
            for own in (waves, waves * (basis.geometry.grid.r < 0.9 * edge))
        )
        self.findings.arrays |= {"electron_pairs/energy": k**2 / 2, "electron_pairs/distribution": joint}
        self.findings.summary["double_ionization"] = total = float(weights @ joint @ weights)
        if weights @ well_inside @ weights < 0.95 * total:
            self.findings.summary["warnings"].append(
                "electron_pairs: the pairs have reached the absorber or the end of the box, so fast ones are missing. "
                "Raise basis.radius and absorber.start, or lower propagation.after."
            )


class RadialDensity(Measurement):
    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        self.snapshots = set(experiment.snapshots)

    def sample(self, number: int, psi: CiVector) -> dict[str, np.ndarray]:
        if number not in self.snapshots:
            return {}
        return {"radial_density": Wavefunction(self.experiment.layout, psi).radial_density()}

    def finish(self, records: Records, final: CiVector, update: Update) -> None:
        self.findings.arrays |= {
            "snapshots": self.experiment.times[self.experiment.snapshots],
            "densities/radial_in_time": records["radial_density"],
        }
