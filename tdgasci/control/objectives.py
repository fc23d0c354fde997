"""The numbers that have a gradient. Each J gives the sources λ with which δJ = 2 Re Σ ⟨λ|δψ⟩."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from scipy import fft, special

from tdgasci.errors import ConfigError
from tdgasci.planning.plan import Plan
from tdgasci.propagators.spectrum import SmoothedEdge, SpectralBounds
from tdgasci.pulses.rydberg import rydberg_radius
from tdgasci.runtime.chebyshev import chebyshev_sum
from tdgasci.runtime.sharding import put
from tdgasci.runtime.vectors import axpy, complex_dot, complex_scale, dot, scale
from tdgasci.sigma.hamiltonian import Hamiltonian
from tdgasci.sigma.kernels import CiVector
from tdgasci.stationary.prepared import Prepared

_FORMS = r"(depletion|ioni[sz]ation)|population\W+(\d+)|harmonics\W+(\d+\.?\d*)\W+(\d+\.?\d*)\)?"
_NODES = 2**17  # The threshold's step is expanded in Chebyshev polynomials from so many nodes.


class Objective(NamedTuple):
    """The number to differentiate.

    `state` counts the ground state as 0 and then `[states]`, and `band` holds two harmonic orders.
    """

    kind: str
    state: int = 0
    band: tuple[float, float] = (0.0, 0.0)


def read_objective(text: str, plan: Plan, key: str) -> Objective:
    if not plan.schedule or plan.schedule.laser.kicks or plan.members:
        raise ConfigError(
            key, "has a gradient only in one run, with a pulse and no kick or average. Change the config."
        )
    if not (match := re.fullmatch(_FORMS, str(text).strip().lower())):
        raise ConfigError(
            key, f'{text!r} has no derivative here. Use "depletion", "ionization", "population 2" or "harmonics 21-27".'
        )
    if match[2]:
        if int(match[2]) >= plan.recipe.count:
            raise ConfigError(
                key, f"refers to [states], counted from 0. Set states.count to at least {int(match[2]) + 1}."
            )
        return Objective("population", 1 + int(match[2]))
    if match[3]:
        low, high, omega = float(match[3]), float(match[4]), plan.schedule.laser.strongest.frequency
        if not 0 < low * omega < high * omega < np.pi / plan.samples[1] / 1.5:
            raise ConfigError(
                key,
                "needs rising orders of a carrier, which the samples resolve. Change them, or raise output.samples.",
            )
        return Objective("harmonics", band=(low, high))
    if match[1] != "depletion" and not plan.system.space.most_on_the_grid:
        raise ConfigError(key, 'no electron can leave this system. Use "depletion".')
    return Objective("depletion" if match[1] == "depletion" else "ionization")


def objective_warnings(objective: Objective, plan: Plan) -> Iterator[str]:
    """Warn if the objective differs from the number of that name which a run of the config gives."""
    assert plan.schedule
    system, laser = plan.system, plan.schedule.laser
    if objective.kind == "ionization" and system.absorber.absorbs:
        binding = min(system.thresholds.values, default=system.basis.koopmans_potential)
        if (radius := rydberg_radius(laser, binding, system.ion_charge)) > 1.1 * system.absorber.start:
            yield (
                'absorber.start: the objective "ionization" includes any Rydberg states that reach the absorber, '
                f"which a run's summary leaves out. Raise it to {radius:.0f} to keep them apart."
            )
    if objective.kind == "harmonics" and system.absorber.absorbs and plan.schedule.demands.is_strong:
        yield (
            "absorber.start: this objective is the spectrum of the dipole and not of its current, so electrons at the "
            "absorber can move it by 10 %. Raise it, or confirm the result with a run."
        )


def at_the_end(
    objective: Objective, prepared: Prepared, spectrum: SpectralBounds, edge: SmoothedEdge, psi: CiVector
) -> tuple[float, CiVector]:
    """Return J and its source λ, for an objective that belongs to the final state.

    `edge` is the step at the threshold.
    """
    if objective.kind == "harmonics":
        return 0.0, scale(0.0, psi)
    if objective.kind == "ionization":
        bound = _bound_part(prepared, spectrum, edge, psi)
        return 1 - float(dot(psi, bound)), scale(-1.0, bound)
    state = prepared.vectors[objective.state]
    amplitude = complex_dot(state, psi)
    population = abs(complex(amplitude)) ** 2
    if objective.kind == "depletion":
        return 1 - population, complex_scale(-amplitude, state)
    return population, complex_scale(amplitude, state)


def _bound_part(prepared: Prepared, spectrum: SpectralBounds, edge: SmoothedEdge, psi: CiVector) -> CiVector:
    """Return the part of ψ below the blurred threshold, by a Chebyshev series in the field-free H.

    The ground state is kept whole.
    """
    assert prepared.in_field
    middle, half = (spectrum.above - spectrum.below) / 2, 1.01 * (spectrum.above + spectrum.below) / 2
    energies = middle + half * np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)
    weights = fft.dct(edge.weight_below(prepared.threshold - energies)) / _NODES
    weights[0] /= 2
    ground, terms = prepared.vectors[0], np.flatnonzero(np.abs(weights) > 1e-9)[-1] + 1
    kept = complex_scale(complex_dot(ground, psi), ground)
    hamiltonian = prepared.in_field._replace(absorber=None, coupling=None)
    return axpy(1.0, kept, _series(hamiltonian, axpy(-1.0, kept, psi), *put((weights, terms, middle, half))))


@jax.jit
def _series(
    hamiltonian: Hamiltonian, v: CiVector, weights: Array, terms: Array, middle: Array, half: Array
) -> CiVector:
    """Return the Chebyshev series in (H - middle)/half, applied to v."""

    def scaled(x: CiVector) -> CiVector:
        return scale(1 / half, axpy(-middle, x, hamiltonian(x)))

    return chebyshev_sum(scaled, weights, terms - 1, v, add=axpy)


def band_of_harmonics(
    times: np.ndarray, dipole: np.ndarray, band: tuple[float, float]
) -> Callable[..., tuple[float, np.ndarray]]:
    """Return the function that gives ∫ S d(order) and its derivative by the dipole, from the carrier and the window's
    ends.

    S is the length form under a Hann window, as in a run's results.
    """
    step, inner = times[1] - times[0], times[1:-1]
    acceleration = np.diff(dipole, 2, axis=0) / step**2

    def integral(omega: float, start: float, end: float) -> tuple[float, np.ndarray]:
        nodes, weights = special.roots_legendre(int(omega * (band[1] - band[0]) * times[-1] / 2) + 16)
        window = np.sin(np.pi * np.clip((inner - start) / (end - start), 0, 1))[:, None] ** 2
        total, slope = 0.0, np.zeros(acceleration.shape)
        for order, weight in zip(np.interp(nodes, [-1, 1], band), weights * (band[1] - band[0]) / 2, strict=True):
            kernel = (
                step
                * window
                * np.exp(1j * order * omega * inner)[:, None]
                / np.sinc(order * omega * step / 2 / np.pi) ** 2
            )
            amplitude = np.sum(kernel * acceleration, axis=0)
            total += weight * np.sum(np.abs(amplitude) ** 2) / (2 * np.pi)
            slope += weight * (kernel * amplitude.conj()).real / np.pi
        return float(total), np.diff(np.pad(slope, ((2, 2), (0, 0))), 2, axis=0) / step**2

    return integral
