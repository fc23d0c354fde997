"""The Hamiltonian as the propagators see it: a pytree of tables that can be called on a CI vector."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from tdgasci.pulses import Pulses
from tdgasci.setup.tables import Tables
from tdgasci.sigma.kernels import CiVector, Contribution, contributions
from tdgasci.sigma.projector import Projector, project, project_sum, unpack
from tdgasci.vectors import times_minus_i


class Hamiltonian(NamedTuple):
    """H = H₀ - shift + field · Σz - i Σ W(r), projected on the CI space.

    `static` may hold any tables: those of one PHNΔM class give that class's kernel.
    """

    static: Tables
    projector: Projector
    shift: ArrayLike = 0.0
    dipole: Tables | None = None
    absorber: Tables | None = None
    pulses: Pulses | None = None

    def __call__(self, v: CiVector, field: ArrayLike = 0.0) -> CiVector:
        """σ = H v."""
        packed, v = v, unpack(self.projector, v)
        # The shift goes through the projector too, so that round-off outside the space has eigenvalue zero.
        terms = [*contributions(self.static, v), *(Contribution(n, -jnp.asarray(self.shift) * x) for n, x in v.items())]
        if self.dipole is not None:
            terms += [term._replace(values=term.values * field) for term in contributions(self.dipole, v)]
        if self.absorber is not None:
            terms += contributions(self.absorber, times_minus_i(v))
        return project_sum(self.projector, terms, packed)

    def field(self, time: ArrayLike) -> Array:
        return jnp.zeros(()) if self.pulses is None else self.pulses.field(time, jnp)

    def project(self, v: CiVector) -> CiVector:
        return project(self.projector, v)


@jax.jit
def sigma(hamiltonian: Hamiltonian, v: CiVector, field: ArrayLike = 0.0) -> CiVector:
    return hamiltonian(v, field)


def expectation(tables: Tables, projector: Projector, v: CiVector) -> Array:
    """⟨v|O|v⟩ of a real symmetric operator. Since v is in the CI space, O v needs no projection."""
    v = unpack(projector, v)
    overlaps = (jnp.sum(term.values * v[term.n][term.window]) for term in contributions(tables, v))
    return sum(overlaps, jnp.zeros(()))
