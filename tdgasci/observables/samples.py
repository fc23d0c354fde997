"""What is recorded at each sample time."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from tdgasci.setup.tables import Tables
from tdgasci.sigma.hamiltonian import expectation
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.projector import Projector
from tdgasci.vectors import complex_dot, dot


@jax.jit
def observe(positions: Sequence[Tables], projector: Projector, states: Sequence[CiVector], psi: CiVector) -> Array:
    """⟨ψ|-Σr|ψ⟩ from the tables of Σx, Σy and Σz, then ⟨ψ|ψ⟩, then the population of each of the states."""
    dipole = [0 - expectation(position, projector, psi) for position in positions]
    return jnp.stack([*dipole, dot(psi, psi), *(abs(complex_dot(state, psi)) ** 2 for state in states)])
