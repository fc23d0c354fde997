"""What is recorded at each sample time."""

import jax
import jax.numpy as jnp
from jax import Array

from tdgasci.setup.tables import Tables
from tdgasci.sigma.hamiltonian import expectation
from tdgasci.sigma.kernels import CiVector
from tdgasci.vectors import complex_dot, dot


@jax.jit
def observe(position: Tables, initial: CiVector, psi: CiVector) -> Array:
    """(⟨ψ|-Σz|ψ⟩, ⟨ψ|ψ⟩, |⟨ψ₀|ψ⟩|²), given the tables of Σz."""
    return jnp.stack([-expectation(position, psi), dot(psi, psi), abs(complex_dot(initial, psi)) ** 2])
