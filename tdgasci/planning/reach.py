"""The box and the partial waves that a job's bound states and electron pairs need, beyond what its field does."""

import math
from collections.abc import Sequence
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from tdgasci.basis.hartree_fock import HartreeFock
from tdgasci.config import schema
from tdgasci.pulses.laser import Laser
from tdgasci.pulses.rydberg import is_long_and_multiphoton, tail_radius

# For a state's energy, its amplitude must fall by exp(-7) before the wall. These exponents are empirical.
_FOR_AN_ENERGY = 7.0
_FOR_A_POPULATION = 4.0  # For its population, it must fall by exp(-4) before the absorber.
_FOR_THE_START = 10.0  # The initial state must fall further, since what is absorbed of it would count as ionised.
_PAIRS_ONSET = 0.8  # The share of a run for which the first pairs are under way. This is empirical.
_PAIRS_MARGIN = 15.0  # So many bohr are added for the width of their wave packet.


class EstimatedState(NamedTuple):
    """A bound state as a hydrogenic estimate gives it. Its `binding` errs on the weak side, and so its size large."""

    binding: float
    highest_l: int  # The highest l among this state and all below it.


class Reach(NamedTuple):
    """What bound states need: the least box, absorber's start and l_max, and partial waves to add to those of the
    field.
    """

    radius: float = 0.0
    absorber: float = 0.0
    l_max: int = 0
    partial_waves: float = 0.0
    rydberg_waves: float = 0.0  # The least partial waves in the length gauge.


def estimated_state(config: schema.Config, number: int, ground_binding: float, core_parity: int) -> EstimatedState:
    """Estimate the state of `[states]` with this `number`, from the order of hydrogen's levels with the M and the
    parity asked for.

    Quantum defects lower no state by more than they do the ground state, which therefore gives the shift of n.
    """
    assert config.states
    charge, least_l = config.system.charge + 1, abs(config.states.m or 0)
    given = config.basis.l_max if config.basis else None
    most_l = 1 if config.system.geometry == "line" else math.inf if given is None else given
    parities = {"even": [core_parity], "odd": [1 - core_parity]}.get(config.states.parity or "both", [0, 1])
    waves = [l for l in range(least_l, schema.MAX_L) if l <= most_l and l % 2 in parities] or [0]
    levels = list(islice(((n, l) for n in count(1) for l in waves if l < n), number + 1))
    n = levels[-1][0] + max(charge / math.sqrt(2 * ground_binding) - 1, 0)
    return EstimatedState(charge**2 / (2 * n**2), max(l for _, l in levels))


def initial_number(config: schema.Config) -> int | None:
    """Return the number of the highest of `[states]` that a run starts in, or None if it starts in the ground state."""
    chosen = config.propagation.initial_state
    if chosen is None or not config.states:
        return None
    number = chosen if isinstance(chosen, int) else max(k for k, amplitude in enumerate(chosen) if amplitude)
    return min(number, config.states.count - 1)


def reach_of_the_states(
    highest: EstimatedState, initial: EstimatedState | None, charge: int, quiver: float, potential: float
) -> Reach:
    """Return what the states up to the `highest` need, and a start in `initial`, in a field with this quiver radius and
    largest A.
    """
    reach = Reach(
        radius=tail_radius(highest.binding, charge, _FOR_AN_ENERGY),
        absorber=tail_radius(highest.binding, charge, _FOR_A_POPULATION),
        l_max=highest.highest_l,
    )
    if initial is None:
        return reach
    # In the length gauge the state carries the phase exp(iA·r), out to its turning point.
    return reach._replace(
        absorber=max(reach.absorber, tail_radius(initial.binding, charge, _FOR_THE_START) + 2 * quiver),
        partial_waves=initial.highest_l + potential * charge / initial.binding,
    )


def waves_of_rydberg_states(laser: Laser, binding: float, radius: float) -> float:
    """Return the partial waves that Rydberg electrons out to `radius` need in the length gauge, or 0 if they hardly
    matter.

    Their state carries the phase exp(iA·r), and with fewer waves than A r the field wrongly ionises them.
    """
    pulse = laser.strongest
    return abs(pulse.peak_field) / pulse.frequency * radius if is_long_and_multiphoton(laser, binding) else 0.0


def second_binding(mean_field: HartreeFock) -> float:
    """Return the ion's own ionisation potential in hartree, or infinity if it has no electron.

    With frozen orbitals it is -ε of the next electron, plus its repulsion by the one that has left.
    """
    operator, functions, energies = mean_field.operator, mean_field.functions, mean_field.orbital_energies
    first = np.arange(len(energies)) == energies.argmax()
    repulsion = functions**2 @ operator.direct(functions, 1.0 * first)[: operator.inner]
    return float(np.min((repulsion - energies)[operator.electrons - first > 0], initial=math.inf))


def reach_of_the_pairs(lasers: Sequence[Laser], first: float, second: float, most_energy: float | None) -> float:
    """Return the radius within which two electrons of these binding energies both stay until the run ends.

    The fewest photons that free both may give all their excess to one electron, and so may rescattering its 2 Up. If
    one photon can ionise the ion, the pairs are made in sequence, and the first electron is the faster.
    """
    radii = []
    for laser in lasers:
        photon = max(laser.highest_frequency, 1e-3)
        excess = math.ceil((first + second) / photon) * photon - first - second + 2 * laser.ponderomotive_energy
        excess += 2 * np.pi / min((pulse.fwhm for pulse in laser.pulses if pulse.fwhm), default=np.pi)
        energy = min(max(excess, (photon - first) if photon > second else 0), most_energy or math.inf)
        radii.append(_PAIRS_ONSET * laser.duration * math.sqrt(2 * energy) + _PAIRS_MARGIN)
    return max(radii, default=0.0)
