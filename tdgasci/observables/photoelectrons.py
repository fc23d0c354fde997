"""Photoelectron spectra from the flux through a sphere, during the run and in all the time after it."""

import math
from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
from pydantic import Field
from scipy import sparse

from tdgasci.basis.geometry import Geometry
from tdgasci.errors import ConfigError
from tdgasci.observables.base import Context, EnergyRange, Experiment, Record, Recorder, Requirements
from tdgasci.observables.detector import TIMES_AT_ONCE, Detector
from tdgasci.observables.gauge_change import phase_factor, radial_component
from tdgasci.observables.quadrature import end_weights, integral_from_the_end
from tdgasci.observables.surface import (
    ION_UNITS,
    gauge_profile,
    ion_findings,
    ion_state_count,
    make_surface,
    on_surface,
    require_a_way_out,
    surface_radii,
    surface_values,
)
from tdgasci.observables.tail import flux_after_the_end
from tdgasci.propagators.schedule import Schedule
from tdgasci.pulses.laser import Laser
from tdgasci.runtime.monitor import Findings
from tdgasci.runtime.progress import Update
from tdgasci.runtime.settings import Energy, Integer, Length, Positive
from tdgasci.setup.layout import Layout
from tdgasci.stationary.recipe import Recipe

_NO_FLUX = 1e-8  # Times at which the amplitude on the sphere is below this share of its peak are skipped.
_MAP_ANGLES = 180
_END_SAMPLES = 10  # So many last records correct the end of the sum over times.
# A quiver radius above this share of the surface's radius gets a warning. An automatic box stays below it.
_NEAR_SURFACE = 0.5
_MANY_WAVES = 15  # Below this l_max, a weak field may fill the last partial wave and still need no more.
# The last partial wave gets a warning if it holds over this share of all that is on the sphere.
_IN_THE_TOP_WAVE = 1e-4


class Photoelectrons(EnergyRange):
    """The photoelectrons' spectrum by energy, angle and channel.

    By default it runs from 0 to 12 Up + max(3ω - Ip, 2ω), at 300 to 2,000 equal steps of momentum. Nearly circular
    light gives no plateau, so there 5 Up + 8ω takes the place of 12 Up if it is less.
    """

    radius: Annotated[Length, Positive] | None = None
    """The element boundary through which the flux is taken. By default it is the last before the absorber."""
    records_a_period: Annotated[Integer, Field(ge=2, le=100)] | None = None
    """How often the flux is taken in a period of `max_energy`. By default it is 8 times, or 3 times in a strong field
    if tdgasci chooses the grid.
    """

    resolution: Annotated[Energy, Positive] | None = None
    """The FWHM of a detector's Gaussian response, with which every spectrum is blurred."""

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

    def requirements(self, binding: float) -> Requirements:
        top, needs = self.max_energy or 0, dict.fromkeys(("ions", "flux", "far_surface", "far_waves"), True)
        return Requirements(
            electron_energy=top, highest_energy=top, records_a_period=self.records_a_period or 8, **needs
        )

    def with_defaults(self, context: Context, laser: Laser) -> Self:
        require_a_way_out(context, "photoelectrons")
        if not context.system.absorber.absorbs:
            raise ConfigError(
                "photoelectrons", 'counts the electrons that leave the box. Add an [absorber], such as kind = "ecs".'
            )
        surface, photon = float(surface_radii(context, "photoelectrons", self.radius)[-1]), laser.highest_frequency
        up = laser.ponderomotive_energy
        high = 12 * up if laser.rescatters else min(12 * up, 5 * up + 8 * photon)
        high += max(3 * photon - context.system.basis.koopmans_potential, 2 * photon)
        ranged = self.spanning(0.0, high or 2.0)
        # Equal steps in k are twice as wide in energy at the top. There, four of them span the pulses' 2π / duration.
        resolving = math.ceil(4 * ((ranged.max_energy or 0) - (ranged.min_energy or 0)) * laser.corners[-1] / np.pi)
        return ranged.with_keys(radius=self.radius or surface, points=self.points or min(max(resolving, 300), 2000))

    def early_warnings(self, context: Context) -> Iterator[str]:
        assert context.laser
        quiver = sum(abs(pulse.peak_field) / pulse.frequency**2 for pulse in context.laser.pulses if pulse.frequency)
        if quiver > _NEAR_SURFACE * (self.radius or 0):
            yield (
                f"absorber.start: the electrons are taken at {self.radius:.3g} bohr, and the ion's pull beyond that is "
                f"included only to first order in their quiver radius, {quiver:.3g} bohr. Raise it, with any "
                "photoelectrons.radius, until the spectrum stays."
            )

    def bytes(self, recipe: Recipe, schedule: Schedule) -> float:
        """Count two copies of the records, three of the partial waves and of the amplitudes, and the harmonics."""
        geometry, energies = recipe.layout.geometry, self.points or 0
        directions = geometry.directions(axial=_is_axial(recipe.layout)).weights.size + _MAP_ANGLES
        # The amplitudes are expanded about the laboratory's z, where waves about another axis fill every m.
        waves = geometry.lm_count if geometry.axes == Geometry.axes else (geometry.l_max + 1) ** 2
        numbers = 4 * len(schedule.times) * geometry.lm_count + 6 * energies * waves + 2 * energies * directions
        return 16.0 * (ion_state_count(recipe) * numbers + directions * waves)

    def recorder(self, experiment: Experiment) -> Recorder:
        surface = make_surface(experiment.prepared, experiment.prepared.layout, self.radius or 0)
        return lambda number, psi: {"photoelectrons": surface_values(surface, psi)}

    def analyse(self, record: Record, earlier: Findings, update: Update) -> Findings:
        prepared, plane = record.experiment.prepared, record.experiment.schedule.laser.plane
        ions, geometry, radius = prepared.ions, prepared.layout.geometry, self.radius or 0
        (k, weights), axial = self.momenta(), _is_axial(prepared.layout)
        geometry, to_laboratory = geometry.laboratory
        grid = geometry.directions(axial=axial)
        angles = np.arange(_MAP_ANGLES if geometry.has_angles else 0) * 2 * np.pi / _MAP_ANGLES
        circle = np.column_stack([np.cos(angles), np.sin(angles)]) @ plane
        rows = np.arange(len(grid.theta))
        if _has_like_halves(prepared.layout):
            rows = np.minimum(rows, rows[::-1])
        directions = np.vstack([grid.vectors[: (rows.max() + 1) * len(grid.phi)], circle[: 0 if axial else None]])
        detector = Detector(geometry, prepared.system.ion_charge, radius, k, directions)

        tail, found = flux_after_the_end(record, radius, k**2 / 2, update)
        amplitudes, last = _during_the_run(record, detector, radius, update)
        tail = _in_waves(to_laboratory, tail.swapaxes(0, 2)).swapaxes(0, 2)
        amplitudes += detector.field_free(tail + last) @ detector.harmonics.T
        if axial and len(angles):  # The grid is exact for the partial waves, which give every other direction.
            waves = amplitudes @ (grid.weights.reshape(-1, 1) * detector.harmonics.conj())
            amplitudes = np.dstack([amplitudes, waves @ geometry.outgoing(circle)[1].T])
        by_channel = np.tensordot(ions.in_channel, np.abs(amplitudes) ** 2, 1)
        if self.resolution:
            response = np.exp(-4 * np.log(2) * ((k[:, None] ** 2 - k**2) / 2 / self.resolution) ** 2)
            by_channel = response * weights / (weights @ response) @ by_channel  # No electron is lost.
        angular = by_channel[..., rows[:, None] * len(grid.phi) + np.arange(len(grid.phi))]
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
        return (
            ion_findings(prepared)
            | found
            | _top_wave_warning(prepared.layout.geometry, record.values["photoelectrons"])
        )


def _is_axial(layout: Layout) -> bool:
    """Return whether the state's density is the same at every angle about the laboratory's z."""
    return layout.symmetries.total_m is not None and layout.geometry.axes[2] == 2


def _has_like_halves(layout: Layout) -> bool:
    """Return whether the state's density is the same at the laboratory's z and -z."""
    symmetries = layout.symmetries
    mirrors = (symmetries.total_m is not None, symmetries.mirror, symmetries.reflection is not None)
    return mirrors[layout.geometry.axes.index(2)]


def _in_waves(matrix: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Return an array [lm, …] in the laboratory's partial waves, by the matrix that leads to them."""
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def _top_wave_warning(geometry: Geometry, recorded: np.ndarray) -> Findings:
    """Warn if the last partial wave matters.

    The fastest electrons have the most l, so a small share there spoils the spectrum's end.
    """
    by_lm = sum(np.sum(np.abs(values[..., 0]) ** 2, axis=0) for values in recorded)
    share = float(np.sum(by_lm * (geometry.l == geometry.l_max)) / max(np.sum(by_lm), 1e-300))
    if geometry.l_max < _MANY_WAVES or share <= _IN_THE_TOP_WAVE:
        return Findings()
    warning = (
        f"basis.l_max: {share:.2%} of the electrons on the surface had l = {geometry.l_max}, which distorts the "
        "spectrum of the fastest. Raise it."
    )
    return Findings(warnings=(warning,))


def _during_the_run(record: Record, detector: Detector, radius: float, update: Update) -> tuple[np.ndarray, np.ndarray]:
    """Return the amplitudes from the sum over the records, and the field-free flux that makes that sum an integral.

    All phases are measured from the end of the run, where A is taken to be zero, so that k is the velocity.
    """
    experiment, recorded = record.experiment, record.values["photoelectrons"]
    schedule, geometry = experiment.schedule, experiment.prepared.layout.geometry
    laser, times, velocity_gauge = schedule.laser, schedule.times, schedule.gauge == "velocity"
    at_the_end = laser.potential(times[-1]) - laser.kicked(times[-1:])

    def potential(t: np.ndarray) -> np.ndarray:
        return laser.potential(t) - laser.kicked(t) - at_the_end

    def dropped_energy(t: np.ndarray) -> np.ndarray:
        """Return the A²/2 of the Volkov phase, less the part that the velocity gauge's Hamiltonian leaves out too."""
        left_out = laser.potential(t) ** 2 if velocity_gauge else 0
        return np.sum(potential(t) ** 2 - left_out, axis=1) / 2

    missing = radius * potential(times) - gauge_profile(experiment, radius)[0] * schedule.gauge_potential
    phase, excursion = (integral_from_the_end(rate, times) for rate in (dropped_energy, potential))
    size = np.array([np.abs(values).max() for values in recorded])
    loud = size > max(_NO_FLUX, schedule.tolerance / 10) * size.max()
    to_velocity_gauge, step = phase_factor(geometry, laser.axes), times[1] - times[0]

    def flux(batch: np.ndarray) -> np.ndarray:
        u = to_velocity_gauge(
            missing[batch], experiment.ion_evolution[1] @ on_surface(experiment, radius, recorded[batch], batch)
        )
        u[..., 1] += 1j * radial_component(geometry, potential(times[batch]), u[..., 0])
        return _in_waves(geometry.laboratory[1], u * np.exp(1j * phase[batch])[:, None, None])

    total, numbers = detector.in_field(times, excursion, schedule.tolerance), np.arange(len(times))
    amplitudes = np.zeros((recorded.shape[1], len(detector.k), len(detector.directions)), complex)
    for start in range(loud.argmax(), len(times), TIMES_AT_ONCE):
        update(start / len(times), "photoelectrons in the field")
        if loud[batch := numbers[start : start + TIMES_AT_ONCE]].any():
            amplitudes += total(flux(batch), batch)
    last = numbers[-_END_SAMPLES:]
    return amplitudes, np.einsum(
        "kt,stcv->cksv", end_weights(step, len(last), detector.k**2 / 2), flux(last), optimize=True
    )
