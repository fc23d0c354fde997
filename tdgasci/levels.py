"""The stationary states that a run needs: the ground state, and those of `[states]`."""

import math
from typing import NamedTuple

import numpy as np

from tdgasci.coefficient_screening import screened_start
from tdgasci.model import Model
from tdgasci.observables.wavefunction import Wavefunction
from tdgasci.progress import Update
from tdgasci.propagators.eigensolvers import Estimate
from tdgasci.setup.channels import Symmetries
from tdgasci.stationary import Sector, Stationary, lowest_states
from tdgasci.vectors import scale

History = list[tuple[int, float, float]]  # The σ calls, energy and residual of each iteration.
_ALLOWED = 1e-5  # A transition dipole below this may be what is left of a forbidden one, and fixes no sign.


class Levels(NamedTuple):
    ground: Stationary
    states: list[Stationary]
    sigma_calls: int


def _tolerance(model: Model) -> float:
    tolerance = model.config.ground_state.tolerance
    return min(tolerance, model.config.propagation.tolerance) if model.laser else tolerance


def find_levels(model: Model, block: np.ndarray | None, update: Update) -> tuple[Levels, History]:
    """Also returns how the ground state converged."""
    config, tolerance = model.config, _tolerance(model)
    layout, guess, calls = screened_start(model) if config.ci.coefficient_screening else (model.ground_layout, None, 0)
    history: History = []

    def report(estimate: Estimate) -> None:
        history.append((calls + estimate.sigma_calls, estimate.energy, estimate.residual))
        first, now = (math.log(max(row[2] / tolerance, 1)) for row in (history[0], history[-1]))
        update(max(1 - now / first, 0) if first else 1, f"E = {estimate.energy:.10f}")

    sectors = {model.ground_symmetries: Sector(model, layout, block)}
    ground = sectors[model.ground_symmetries].lowest(config.ground_state.method, tolerance, report, guess)
    states = []
    if count := config.states.count if config.states else 0:
        wanted = [symmetries for symmetries in model.state_symmetries if model.layout(symmetries).levels]
        sectors |= {own: Sector(model, model.layout(own), block) for own in wanted if own not in sectors}
        found = lowest_states(
            [sectors[own] for own in wanted], count, tolerance, lambda k: update(k / count, f"state {k}")
        )
        states = [ground if state is ground else _with_sign(state, ground) for state in found]
    return Levels(ground, states, calls + sum(sector.sigma_calls for sector in sectors.values())), history


def _with_sign(state: Stationary, ground: Stationary) -> Stationary:
    """The sign with which ⟨k|-Σz|0⟩ is positive, so that a superposition means the same on every grid."""
    dipole = Wavefunction(*ground).dipole(bra=Wavefunction(*state))[2].real if ground.layout.basis.has_dipole else 0
    return state._replace(vector=scale(-1.0, state.vector)) if dipole < -_ALLOWED else state


def relax_levels(model: Model, levels: Levels, block: np.ndarray) -> Levels:
    """The same states under the capped Hamiltonian, where they must be stationary."""
    sectors: dict[Symmetries, Sector] = {}

    def relaxed(state: Stationary, method: str) -> Stationary:
        if state.layout.symmetries not in sectors:
            sectors[state.layout.symmetries] = Sector(model, state.layout, block)
        return sectors[state.layout.symmetries].lowest(method, _tolerance(model), guess=state.vector)

    ground = relaxed(levels.ground, model.config.ground_state.method)
    states = [ground if state is levels.ground else relaxed(state, "davidson") for state in levels.states]
    return Levels(ground, states, levels.sigma_calls + sum(sector.sigma_calls for sector in sectors.values()))
