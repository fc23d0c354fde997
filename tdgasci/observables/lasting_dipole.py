"""The dipole among a pump's excited and free electrons, which is still there when the run ends.

It changes slowly, but it can be a thousand times the probe's. To cut it off would make a step, whose spectrum reaches
every energy. So it is continued, at the time τ after the end, by

    r(τ) = exp(-κτ) Σ_k c_k τ^k / k!,

where the c_k make r and its first derivatives continuous.
"""

from functools import partial
from math import comb

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from tdgasci.observables.base import Record
from tdgasci.runtime.vectors import times_minus_i, without
from tdgasci.sigma.hamiltonian import Components, Hamiltonian, expectations
from tdgasci.sigma.kernels import CiVector

TERMS = 3  # The dipole, the velocity and the acceleration.
_FADING = 0.1  # This is κ, in hartree. It lies far below an XUV probe's energies, and keeps r finite for any other.


def excited_dipole(record: Record) -> Float[np.ndarray, "terms 3"]:
    """Return -⟨χ|Σr|χ⟩ and its time derivatives, where χ is the final state without the ground state."""
    prepared = record.experiment.prepared
    field_free = record.experiment.hamiltonian._replace(coupling=None, drive=None)
    return -np.array(_derivatives(field_free, prepared.positions, without(record.final, prepared.vectors[0])), float)


@jax.jit
def _derivatives(hamiltonian: Hamiltonian, positions: Components, state: CiVector) -> Array:
    """Apply the product rule, with dχ/dt = -iHχ."""
    rates = [state]
    while len(rates) < TERMS:
        rates.append(times_minus_i(hamiltonian(rates[-1])))
    mean = partial(expectations, positions, hamiltonian.projector)
    return jnp.array([sum(comb(k, j) * mean(rates[j], rates[k - j]) for j in range(k + 1)) for k in range(TERMS)])


def continued(derivatives: Float[np.ndarray, "terms 3"], energies: np.ndarray) -> Complex[np.ndarray, "energies 3"]:
    """Return ∫ exp(iEτ) r(τ) dτ = Σ_k c_k / (κ - iE)^(k+1), for the r that starts with these derivatives."""
    weights = [[comb(k, j) * _FADING ** (k - j) for j in range(TERMS)] for k in range(TERMS)]
    return (_FADING - 1j * energies[:, None]) ** -np.arange(1.0, TERMS + 1) @ (weights @ derivatives)
