"""What is computed on the device at each sample time."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from tdgasci.runtime.sharding import closed, opened
from tdgasci.runtime.vectors import complex_dot, dot, times_minus_i
from tdgasci.sigma.hamiltonian import Components, Hamiltonian, expectations
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.primitives import trailing
from tdgasci.sigma.projector import Projector


@jax.jit
def observe(vectors: Sequence[Components], projector: Projector, states: Sequence[CiVector], psi: CiVector) -> Array:
    """The three components of each vector operator's mean, then ⟨ψ|ψ⟩, then the population of each of the states."""
    populations = [dot(psi, psi), *(abs(complex_dot(state, psi)) ** 2 for state in states)]
    return jnp.concatenate([*(expectations(vector, projector, psi) for vector in vectors), jnp.stack(populations)])


def _on_each_axis(values: ArrayLike, x: Array) -> list[Any]:
    return [trailing(values, x.ndim - axis) for axis in range(2, x.ndim)]


@jax.jit
def confined(share: ArrayLike, psi: CiVector) -> CiVector:
    """The part with every electron inside a radius, given each point's share inside it."""
    result = {}
    for n, x in opened(psi).items():
        for factor in _on_each_axis(jnp.sqrt(share), x):
            x = x * factor
        result[n] = x
    return closed(result)


@jax.jit
def flux_of_pairs(hamiltonian: Hamiltonian, beyond: ArrayLike, time: float, psi: CiVector) -> Array:
    """The rate at which probability enters the region with two or more electrons on the points `beyond`."""
    psi = opened(psi)
    double = {n: jnp.where(sum(_on_each_axis(beyond, x), 0) >= 2, x, 0) for n, x in psi.items()}
    rest = {n: x - double[n] for n, x in psi.items()}
    return 2 * dot(closed(double), times_minus_i(hamiltonian(rest, hamiltonian.field(time))))
