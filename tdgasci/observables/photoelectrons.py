"""Photoelectron amplitudes from the flux through a sphere, onto Coulomb waves that carry the Volkov phase.

With u = rφ in the velocity gauge, α = ∫A, and F the Coulomb functions on the sphere,

    b(k) = √(2/πk) ∫ dt exp(iEt + ik·α) Σ_lm (-i)^l exp(iσ_l) Y_lm(k) [F (u' + 2i A_r u) - F' u] / 2i,

and dP/dE dΩ = |b|². Once the field is over, these waves are exact.
"""

import math
from typing import Annotated, Self

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Complex, Float
from scipy import sparse, special

from tdgasci.basis.coulomb_waves import coulomb_phases, coulomb_waves
from tdgasci.basis.geometry import Geometry
from tdgasci.errors import ConfigError
from tdgasci.observables.base import Asks, EnergyRange, Experiment, Record, Recorder, Scene
from tdgasci.observables.quadrature import integral_from_the_end, time_weights
from tdgasci.observables.surface import (
    ION_UNITS,
    ion_findings,
    make_surface,
    on_surface,
    radial_component,
    require_a_way_out,
    surface_radii,
    surface_values,
)
from tdgasci.observables.tail import after_the_end
from tdgasci.pulses.laser import Laser
from tdgasci.runtime.monitor import Findings
from tdgasci.runtime.progress import Update
from tdgasci.runtime.settings import Length, Positive

_NO_FLUX = 1e-8  # Times at which the amplitude on the sphere is this far below its peak are skipped.
_MAP_ANGLES = 180


class Photoelectrons(EnergyRange):
    """By default from 0 to 12 Up + max(3ω - Ip, 2ω), at 300 to 2,000 equal steps of momentum."""

    radius: Annotated[Length, Positive] | None = None
    """The element boundary through which the flux is taken. By default the last before the absorber."""

    section = "photoelectrons"
    units = ION_UNITS | {
        "photoelectrons/energy": "hartree",
        "photoelectrons/spectrum": "1/hartree",
        "photoelectrons/channel_spectrum": "1/hartree",
        "photoelectrons/channel_yield": "1",
        "photoelectrons/theta": "rad",
        "photoelectrons/phi": "rad",
        "photoelectrons/solid_angle": "sr",
        "photoelectrons/angular": "1/(hartree sr)",
        "photoelectrons/channel_angular": "1/(hartree sr)",
        "photoelectrons/map_angle": "rad",
        "photoelectrons/map_axes": "1",
        "photoelectrons/momentum_map": "(bohr/hbar)^3",
    }
    numbers = ("photoelectron_yield",)
    curves = {"photoelectrons/spectrum": "photoelectrons/energy"}

    def asks(self, binding: float) -> Asks:
        top, needs = self.max_energy or 0, dict.fromkeys(("ions", "flux", "far_surface", "far_waves"), True)
        return Asks(electron_energy=top, highest_energy=top, records_a_period=8, **needs)

    def settled(self, scene: Scene, laser: Laser) -> Self:
        require_a_way_out(scene, "photoelectrons")
        if not scene.system.absorber.absorbs:
            raise ConfigError(
                "photoelectrons", 'counts the electrons that leave the box. Add an [absorber], such as kind = "ecs".'
            )
        surface, photon = float(surface_radii(scene, "photoelectrons", self.radius)[-1]), laser.highest_frequency
        high = 12 * laser.ponderomotive_energy + max(3 * photon - scene.system.basis.koopmans_potential, 2 * photon)
        own = self.spanning(0.0, high or 2.0)
        # Equal steps in k are twice as wide in energy at the top. There, four of them span the pulses' 2π / duration.
        resolving = math.ceil(4 * ((own.max_energy or 0) - (own.min_energy or 0)) * laser.corners[-1] / np.pi)
        return own.but(radius=self.radius or surface, points=self.points or min(max(resolving, 300), 2000))

    def recorder(self, experiment: Experiment) -> Recorder:
        surface = make_surface(experiment, self.radius or 0)
        return lambda number, psi: {"photoelectrons": surface_values(surface, psi)}

    def analyse(self, record: Record, earlier: Findings, update: Update) -> Findings:
        experiment, prepared, plane = (
            record.experiment,
            record.experiment.prepared,
            record.experiment.schedule.laser.plane,
        )
        ions, geometry, radius = prepared.ions, prepared.layout.atom.geometry, self.radius or 0
        (k, weights), axial = self.momenta(), prepared.layout.symmetries.total_m is not None
        grid = geometry.directions(axial=axial)
        angles = np.arange(_MAP_ANGLES * geometry.has_angles) * 2 * np.pi / _MAP_ANGLES
        circle = np.column_stack([np.cos(angles), np.sin(angles)]) @ plane
        detector = Detector(geometry, prepared.system.ion_charge, radius, k, np.vstack([grid.vectors, circle]))

        energies = k**2 / 2 + ions.energies[:, None] + 0j
        measure = Partial(surface_values, make_surface(experiment, radius))
        tail, found = after_the_end(record, "photoelectrons", measure, energies, update)
        amplitudes = detector.field_free(tail) + _during_the_run(
            experiment, detector, radius, record.values["photoelectrons"]
        )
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
            arrays |= {"map_angle": angles, "map_axes": plane, "momentum_map": density}
        total, ionization = float(arrays["channel_yield"].sum()), earlier.summary["ionization"]
        found |= Findings({f"photoelectrons/{name}": a for name, a in arrays.items()}, {"photoelectron_yield": total})
        if not self.min_energy and ionization > 1e-9 and abs(total / ionization - 1) > 0.05:
            warning = (
                f"photoelectrons: the spectrum holds {total / ionization:.0%} of the ionisation. Raise "
                "photoelectrons.max_energy or photoelectrons.points, ion.states, or absorber.start and the box."
            )
            found |= Findings(warnings=(warning,))
        return ion_findings(prepared) | found


def _during_the_run(experiment: Experiment, detector: "Detector", radius: float, recorded: np.ndarray) -> np.ndarray:
    """All phases are measured from the end of the run, where A is taken to be zero, so that k is the velocity."""
    schedule, geometry = experiment.schedule, experiment.prepared.layout.atom.geometry
    laser, times, velocity_gauge = schedule.laser, schedule.times, schedule.gauge == "velocity"
    at_the_end = laser.potential(times[-1]) - laser.kicked(times[-1:])

    def potential(t: np.ndarray) -> np.ndarray:
        return laser.potential(t) - laser.kicked(t) - at_the_end

    def dropped_energy(t: np.ndarray) -> np.ndarray:
        return np.sum(potential(t) ** 2 - velocity_gauge * laser.potential(t) ** 2, axis=1) / 2

    flux = on_surface(experiment, recorded)
    size = np.abs(flux).max(axis=(0, 2, 3))
    used = size > _NO_FLUX * size.max()
    flux = np.einsum("dc,stcv->stdv", experiment.ion_evolution[1], flux[:, used], optimize=True)
    flux = turned(geometry, radius * (potential(times) - schedule.gauge_potential)[used], flux)
    flux[..., 1] += 1j * radial_component(geometry, potential(times[used]), flux[..., 0])
    flux *= (time_weights(times) * np.exp(1j * integral_from_the_end(dropped_energy, times)))[used, None, None]
    return detector.in_field(flux, times[used] - times[-1], integral_from_the_end(potential, times)[used])


def turned(geometry: Geometry, vectors: Float[np.ndarray, "times 3"], u: np.ndarray) -> np.ndarray:
    """exp(-i vector · r̂) u, by its Chebyshev series."""
    length = np.linalg.norm(vectors, axis=1)
    unit = vectors / np.maximum(length, 1e-300)[:, None]
    length = length.reshape(-1, *(1,) * (u.ndim - 2))
    previous, current, total = u, radial_component(geometry, unit, u), special.j0(length) * u
    order = 1
    while np.abs(factor := special.jv(order, length)).max(initial=0) > 1e-10 or order < length.max(initial=0):
        total += 2 * (-1j) ** order * factor * current
        previous, current, order = current, radial_component(geometry, 2 * unit, current) - previous, order + 1
    return total


class Detector:
    """Takes (u, u' + 2i A_r u) on the sphere to amplitudes, at momenta in equal steps and in the given directions."""

    def __init__(self, geometry: Geometry, charge: int, radius: float, k: np.ndarray, directions: np.ndarray) -> None:
        self.k, self.directions = k, directions
        l, self.harmonics = geometry.outgoing(directions)
        self.l = l
        value, slope = coulomb_waves(charge, k, int(l.max()), radius)
        phase = (-1j) ** np.arange(l.max() + 1) * np.exp(1j * coulomb_phases(charge, k, int(l.max())))
        self.waves = np.stack([-slope, value], axis=-1) * (phase * np.sqrt(2 / (np.pi * k))[:, None] / 2j)[..., None]

    def in_field(
        self, flux: Complex[np.ndarray, "shells times states 2"], times: np.ndarray, excursion: np.ndarray
    ) -> Complex[np.ndarray, "states k directions"]:
        """The sum over these times. `flux` includes the weight of each."""
        shells, count, states, _ = flux.shape
        amplitudes = np.zeros((states, len(self.k), len(self.directions)), complex)
        if not count:
            return amplitudes
        free = np.exp(0.5j * np.outer(self.k**2, times))
        rows = np.ascontiguousarray(flux).reshape(shells, -1)
        for number, (direction, harmonics) in enumerate(zip(self.directions, self.harmonics, strict=True)):
            by_l = (sparse.csr_array((harmonics, (self.l, np.arange(shells)))) @ rows).reshape(-1, count, states * 2)
            shift = excursion @ direction
            phases = np.empty_like(free)
            phases[0], phases[1:] = np.exp(1j * self.k[0] * shift), np.exp(1j * (self.k[1] - self.k[0]) * shift)
            np.cumprod(phases, axis=0, out=phases)
            phases *= free
            summed = (phases @ by_l.swapaxes(0, 1).reshape(count, -1)).reshape(len(self.k), -1, states, 2)
            amplitudes[:, :, number] = np.einsum("klcv,klv->ck", summed, self.waves)
        return amplitudes

    def field_free(self, flux: Complex[np.ndarray, "states k shells 2"]) -> Complex[np.ndarray, "states k directions"]:
        """From a flux that is already integrated over time at each energy."""
        return np.sum(flux * self.waves[:, self.l], axis=-1) @ self.harmonics.T
