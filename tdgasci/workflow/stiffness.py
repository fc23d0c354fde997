"""What the time stepper must know of a model: how stiff it is, and when its state jumps."""

from dataclasses import replace

import numpy as np

from tdgasci.basis.molecule import MolecularBasis
from tdgasci.errors import ConfigError
from tdgasci.planning.plan import Model
from tdgasci.propagators.runge_kutta import rk4_stable_step
from tdgasci.propagators.spectrum import Rectangle
from tdgasci.propagators.stepping import Job
from tdgasci.propagators.taylor import Catalogue
from tdgasci.pulses.laser import Laser

_SPECTRUM_MARGIN = 1.02  # Covers the distance from the extreme Ritz values to the true ends of the spectrum.
_LOWER_MARGIN = 0.003  # The same at the lower end, as a share of the upper.
_STABLE_RADIUS = 2.6  # Of the half disc in which RK4 amplifies nothing.
_NAMES = {"rk4": "RK4", "taylor": "the Taylor step"}
_SCALED_NORM = 3.0  # A complex-scaled state is no probability amplitude, and its norm may rise for a while.


def make_job(model: Model, laser: Laser, lowest: float, highest: float) -> Job:
    """`lowest` and `highest` are the ends of the spectrum in the strongest field."""
    settings, absorbing, layout = model.config.propagation, model.absorbing_potential, model.main_layout
    decay = 0.0
    if absorbing is not None:
        listed = absorbing[: layout.atom.inner].max()
        decay = max(layout.levels) * (absorbing.max() - listed) + model.electrons * listed
    largest = _SPECTRUM_MARGIN * max(-lowest, highest, laser.highest_frequency)
    stable_step = _STABLE_RADIUS / largest if model.scaled_grid else rk4_stable_step(largest, decay)
    spectrum = Rectangle(max(-lowest, 0) + _LOWER_MARGIN * largest, largest, decay)
    if model.scaled_grid:
        spectrum = Rectangle(largest, largest, largest)
    period = 2 * np.pi / (laser.highest_frequency or laser.highest_emission(model.basis.koopmans_potential))
    shortest = min([period, *(pulse.duration for pulse in laser.pulses if pulse.duration)])
    signal = _highest_signal(model, laser, largest)
    job = Job(laser.duration, settings.tolerance, spectrum, stable_step, shortest, signal, absorbing is None)
    if settings.precision == "single":
        job = replace(job, round_off=float(np.finfo(np.float32).eps))
    limits = {"rk4": stable_step, "taylor": Catalogue(spectrum, job.round_off).longest}
    if settings.step and settings.step > (limit := limits.get(settings.method, np.inf)):
        raise ConfigError(
            "propagation.step",
            f"{_NAMES[settings.method]} is unstable above {limit:.4g} au here. Lower the step, remove it, "
            "or lower propagation.energy_cutoff.",
        )
    return replace(job, hermitian=False, largest_norm=_SCALED_NORM) if model.scaled_grid else job


def _highest_signal(model: Model, laser: Laser, largest_energy: float) -> float:
    """The spectrum of a rough field has no end, so it counts only up to a tenth of the Hamiltonian's."""
    binding, demands = model.basis.koopmans_potential, model.demands
    detail = min(max(pulse.finest_frequency for pulse in laser.pulses), largest_energy / 10)
    return max(laser.highest_emission(binding), demands.energy, binding + demands.momentum**2 / 2, detail)


def impulses(laser: Laser, gauge: str) -> list[tuple[float, np.ndarray]]:
    """The kicks in order. An A that is left at the end is one more, which takes the state back to the length gauge."""
    left_over = laser.potential(laser.duration) * (gauge == "velocity")
    last = [(laser.duration, -left_over)] if np.linalg.norm(left_over) > 1e-11 else []
    return sorted(laser.kicks, key=lambda kick: kick[0]) + last


def position_bound(model: Model) -> float:
    """No eigenvalue of Σr along any axis exceeds this."""
    basis = model.basis
    if isinstance(basis, MolecularBasis):
        return model.electrons * float(
            np.linalg.norm(np.linalg.norm(np.asarray(basis.molecule.dipole), 2, axis=(1, 2)))
        )
    grid = basis.geometry.grid
    return max(model.main_layout.levels) * grid.radius + model.moving_electrons * float(grid.r[basis.inner - 1])
