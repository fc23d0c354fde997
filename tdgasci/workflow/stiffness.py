"""What the time stepper must know of a Hamiltonian: how stiff it is."""

from dataclasses import replace

import numpy as np

from tdgasci.basis.grid import Grid
from tdgasci.errors import ConfigError
from tdgasci.propagators.runge_kutta import rk4_stable_step
from tdgasci.propagators.schedule import Schedule
from tdgasci.propagators.spectrum import SpectralBounds, spectral_range
from tdgasci.propagators.stepping import SteppingProblem
from tdgasci.sigma.hamiltonian import Hamiltonian
from tdgasci.sigma.states import random_state
from tdgasci.stationary.recipe import Recipe

_SPECTRUM_MARGIN = 1.02  # Covers the distance from the extreme Ritz values to the true ends of the spectrum.
_LOWER_MARGIN = 0.003  # The same at the lower end, as a share of the upper.
_STABLE_RADIUS = 2.6  # Of the half disc in which RK4 amplifies nothing.
_TIP_MARGIN = 1.2
_BESIDE_THE_TIP = 0.25  # The decay at other energies, since the field and the ion shift the scaled spectrum sideways.
_SHORTENED = 1.25  # A fixed Taylor step up to this much too long is shortened, and a longer one is refused.
_NAMES = {"rk4": "RK4", "taylor": "the Taylor step"}
_SCALED_NORM = 3.0  # A complex-scaled state is no probability amplitude, and its norm may rise for a while.


def stepping_problem(schedule: Schedule, recipe: Recipe, hamiltonian: Hamiltonian) -> tuple[SteppingProblem, int]:
    """From the ends of the spectrum in the strongest field. Also returns the σ calls used to find those."""
    system, layout, laser, (_, absorbing, scaled) = recipe.system, recipe.layout, schedule.laser, recipe.system.absorber
    hermitian, binding = hamiltonian._replace(absorber=None), system.basis.koopmans_potential
    field = laser.bound(schedule.gauge, isotropic=system.isotropic)
    lowest, highest, calls = spectral_range(hermitian, field, random_state(layout, parts=2))
    decay = 0.0
    if absorbing is not None:
        listed = absorbing[: layout.atom.inner].max()
        decay = max(layout.tiers) * (absorbing.max() - listed) + system.electrons * listed
    largest = _SPECTRUM_MARGIN * max(-lowest, highest, laser.highest_frequency)
    stable_step = _STABLE_RADIUS / largest if scaled else rk4_stable_step(largest, decay)
    spectrum = SpectralBounds(max(-lowest, 0) + _LOWER_MARGIN * largest, largest, decay)
    if scaled:
        tip = max(layout.tiers) * _scaled_tip(scaled, float(np.linalg.norm(schedule.gauge_potential, axis=1).max()))
        spectrum = spectrum._replace(
            decay=-_BESIDE_THE_TIP * tip.imag, tip=min(tip.real, 0.9 * largest) + 1j * tip.imag
        )
    period = 2 * np.pi / (laser.highest_frequency or laser.highest_emission(binding))
    shortest = min([period, *(pulse.duration for pulse in laser.pulses if pulse.duration)])
    signal = _highest_signal(schedule, binding, largest)
    problem = SteppingProblem(
        laser.duration, schedule.tolerance, spectrum, stable_step, shortest, signal, absorbing is None
    )
    if schedule.single_precision:
        problem = replace(problem, round_off=float(np.finfo(np.float32).eps))
    limit = stable_step if schedule.method == "rk4" else np.inf
    if schedule.step and schedule.method == "taylor":
        limit = _SHORTENED * problem.taylor_schemes.longest
    if schedule.step and schedule.step > limit:
        raise ConfigError(
            "propagation.step",
            f"{_NAMES[schedule.method]} is unstable above {limit:.4g} au here. Lower the step, remove it, "
            "or lower propagation.energy_cutoff.",
        )
    return replace(problem, hermitian=False, largest_norm=_SCALED_NORM) if scaled else problem, calls


def _scaled_tip(scaled: Grid, potential: float) -> complex:
    """A little beyond the most quickly decaying energy of a free electron on the scaled grid, in the strongest A."""
    first = max(int(np.argmax(scaled.weights.imag != 0)) - 2 * scaled.points, 0)
    window = slice(first, first + 6 * scaled.points)
    energies = np.linalg.eigvals(
        (scaled.kinetic + 1j * potential * scaled.commutator(scaled.r))[window, window].toarray()
    )
    return complex(_TIP_MARGIN * energies[energies.imag.argmin()])


def _highest_signal(schedule: Schedule, binding: float, largest_energy: float) -> float:
    """The spectrum of a rough field has no end, so it counts only up to a fifth of the Hamiltonian's."""
    laser, demands = schedule.laser, schedule.demands
    detail = min(max(pulse.finest_frequency for pulse in laser.pulses), largest_energy / 5)
    return max(laser.highest_emission(binding), demands.energy, binding + demands.wanted_momentum**2 / 2, detail)
