"""The warnings on the numerics that can be given before a run. Each names the key to change."""

import math
from collections.abc import Container, Iterator

import numpy as np

from tdgasci.config.schema import Basis, Config
from tdgasci.observables.base import Requirements
from tdgasci.planning.angular_rules import band_of_a_return, m_across
from tdgasci.planning.ensemble import carrier_ratios, is_locked
from tdgasci.planning.radial_rules import PHASE_A_POINT
from tdgasci.planning.reach import reach_of_the_pairs, second_binding
from tdgasci.propagators.schedule import Schedule
from tdgasci.pulses.laser import NEARLY_CIRCULAR, Laser
from tdgasci.systems.system import System

# The grid is too coarse if an electron's k times the mean spacing of the points exceeds this. It is empirical.
_TOO_COARSE = 2.0
# Neon's elliptical harmonics err by 5 % with 8 cycles and 81 waves, and the shorter jobs of benchmarks/ by under 3 %.
_MANY_CYCLES = 6
_MANY_WAVES = 50
_LEFT_OVER = 1e-3  # An A that ends above this share of its largest value gets a warning.


def early_warnings(
    config: Config, system: System, schedule: Schedule | None, requirements: Requirements, chosen: Container[str]
) -> Iterator[str]:
    """Yield every warning on the numerics that needs no run. The `chosen` keys were left to us."""
    if not schedule:
        yield from (
            f"{name}: is measured only in a field. Add a [[pulse]], or remove it."
            for name, observable in config.observables.items()
            if observable.needs_pulse
        )
        return
    yield from _field_warnings(config, system, schedule)
    if config.basis:
        yield from _grid_warnings(system, schedule, requirements)
        yield from _band_warnings(config.basis, schedule, requirements)
    if config.basis and config.system.atom and "basis.m_max" not in chosen:  # Ours suits a scan's strongest point.
        yield from _m_warnings(config.basis, schedule, requirements)
    if config.system.atom and "basis.l_max" in chosen and "harmonics" in config.observables:
        yield from _ellipse_warnings(schedule)
    if "electron_pairs" in config.observables:
        yield from _pair_warnings(config, system, schedule.laser)
    if config.average:
        yield from _average_warnings(config, schedule.laser)
    if schedule.gauge == "velocity":
        yield from _velocity_gauge_warnings(system, requirements)


def _pair_warnings(config: Config, system: System, laser: Laser) -> Iterator[str]:
    basis, most_energy = system.basis.atom, dict(config.observables["electron_pairs"])["max_energy"]
    needed = reach_of_the_pairs([laser], basis.koopmans_potential, second_binding(basis.mean_field), most_energy)
    if min(system.absorber.start, basis.geometry.grid.radius) < needed / 2:
        yield (
            f"{'absorber.start' if system.absorber.absorbs else 'basis.radius'}: the pairs go out to about "
            f"{needed:.0f} bohr before the run ends, and those that leave the box are missed. Raise it, or shorten the "
            "pulse."
        )
    if (config.ci.screening_radius or math.inf) < needed:
        yield (
            "ci.screening_radius: beyond it two free electrons repel by the monopole alone, which leaves out their "
            "angular correlation. Check the result without it."
        )


def _average_warnings(config: Config, laser: Laser) -> Iterator[str]:
    assert config.average
    average, pulse = config.average, laser.strongest
    if average.focus == "gaussian" and "harmonics" in config.observables:
        yield (
            "average.focus: the harmonics of a whole focus depend on phase matching, which is not included. Use "
            '"slice" for a thin target.'
        )
    if average.focus and (electrons := config.observables.get("photoelectrons")) and pulse.fwhm:
        # An ATI peak moves by Up across the focus, and should move by less than its width from one run to the next.
        width = math.hypot(2 * np.pi / pulse.fwhm, dict(electrons)["resolution"] or 0)
        if average.intensities < (needed := math.ceil(pulse.ponderomotive_energy * (1 - average.lowest) / width)):
            yield (
                "average.intensities: the ATI peaks move by more than their width from one intensity to the next, so "
                f"the mean has false peaks. Raise it to {needed}."
            )
    if average.phases > 1 and not all(map(is_locked, carrier_ratios(config, laser).values())):
        yield (
            "average.pulses: the carriers are no harmonics of the lowest one, so their phases were all shifted alike. "
            "If they are not locked in that way, name only the pulse whose phase varies."
        )


def _field_warnings(config: Config, system: System, schedule: Schedule) -> Iterator[str]:
    laser = schedule.laser
    needed = math.ceil(laser.duration * laser.highest_emission(system.basis.koopmans_potential) / np.pi) + 1
    if laser.strongest.frequency and schedule.sample_count < needed:
        yield (
            f"output.samples: {schedule.sample_count} samples cannot resolve the harmonic spectrum, which will be "
            f"aliased. Use well over {needed}, or leave the key out."
        )
    # A static field and a kick are meant to leave an A behind.
    for number, (table, pulse) in enumerate(zip(config.pulse, laser.pulses, strict=True)):
        yield from (f"pulse.{number}.{warning}" for warning in pulse.warnings)
        if table.axes[1].any() and "ellipticity" not in table.model_fields_set:
            yield (
                f"pulse.{number}.ellipticity: is 0 unless it is given, so this light is linear although it has two "
                'axes. Set it, or use polarization = "circular".'
            )
        if table.kind in ("file", "function"):
            alone = Laser([pulse], [0.0], 0.0)
            last = float(np.linalg.norm(alone.potential(alone.duration)))
            if last > _LEFT_OVER * np.linalg.norm(alone.bound("velocity")):
                yield (
                    f"pulse.{number}.{table.kind}: A does not end at zero but at {last:.2g} au, which no pulse "
                    "of light does, and every free electron keeps that as a drift. Make the field integrate to zero"
                    + (', as baseline = "constant" does.' if table.file else ".")
                )


def _grid_warnings(system: System, schedule: Schedule, requirements: Requirements) -> Iterator[str]:
    absorber, grid, demands = system.absorber, system.basis.on_grid.geometry.grid, schedule.demands
    returns = absorber.scaled and schedule.gauge != "length" and not requirements.returns
    if min(absorber.start, grid.radius) < demands.excursion and not returns:
        key, remedy = (
            ("basis.radius", "it") if math.isinf(absorber.start) else ("absorber.start", "it and basis.radius")
        )
        yield (
            f"{key}: an electron goes out to {demands.excursion:.3g} bohr and returns, so this cuts off rescattering "
            f"and harmonics. Raise {remedy} well beyond that."
        )
    width = float(np.diff(grid.boundaries).max())
    if demands.momentum * width / (grid.points - 1) > _TOO_COARSE:
        yield (
            f"basis.element_size: elements of {width:.3g} bohr with {grid.points} points cannot hold the momentum of "
            f"{demands.momentum:.3g} au that electrons reach here. Lower it to "
            f"{PHASE_A_POINT * (grid.points - 1) / demands.momentum:.2g}, or raise basis.points."
        )


def _m_warnings(basis: Basis, schedule: Schedule, requirements: Requirements) -> Iterator[str]:
    laser, axis, needed = schedule.laser, basis.axis_numbers[2], basis.l_max or 0
    if laser.axes == (axis,):
        return
    if schedule.demands.is_strong:
        needed = math.floor(min(m_across(laser, axis, schedule.demands, requirements), needed))
    if (basis.m_max or 0) < needed:
        yield (
            f"basis.m_max: a field across {'xyz'[axis]} can drive |m| up to {needed}, so {basis.m_max} is too small "
            "unless that field is weak. Raise it, or leave it out."
        )


def _ellipse_warnings(schedule: Schedule) -> Iterator[str]:
    pulse = schedule.laser.strongest
    is_long = pulse.duration * pulse.frequency > 2 * np.pi * _MANY_CYCLES
    if is_long and schedule.demands.partial_waves > _MANY_WAVES and 0 < pulse.ellipticity < NEARLY_CIRCULAR:
        yield (
            "basis.l_max: in so long and strong an elliptical pulse, a band of harmonics can be 5 % off, and it "
            "converges slowly with this key. If that matters, run `tdgasci converge`."
        )


def _band_warnings(basis: Basis, schedule: Schedule, requirements: Requirements) -> Iterator[str]:
    if basis.l_minus_m is None or not (schedule.laser.rescatters and schedule.demands.is_strong):
        return
    needed = band_of_a_return(requirements, min(basis.l_max or 0, math.ceil(schedule.demands.partial_waves)))
    if basis.l_minus_m < needed:
        yield (
            "basis.l_minus_m: this light drives electrons back to the ion, and so narrow a limit distorts their "
            f"harmonics and their spectrum by up to a half. Raise it to at least {needed}, or leave it out."
        )


def _velocity_gauge_warnings(system: System, requirements: Requirements) -> Iterator[str]:
    if not system.is_complete:
        yield (
            "propagation.gauge: a truncated CI space is not gauge invariant, so this result depends on the gauge. "
            'Use "mixed" or "length", or FCI with no frozen orbitals.'
        )
    elif system.electrons > 1 and requirements.flux:
        yield (
            "propagation.gauge: in the velocity gauge the field dresses the ion with states beyond ion.states, which "
            'spoils the channels of electrons that leave during a strong pulse. Use "length".'
        )
