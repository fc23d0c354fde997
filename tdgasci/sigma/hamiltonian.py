"""The Hamiltonian as the propagators see it: a pytree of tables that can be called on a CI vector."""

from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from tdgasci.pulses.laser import Drive, with_products
from tdgasci.runtime.vectors import times_minus_i, weighted
from tdgasci.setup.operator import Complex, DriveWeights
from tdgasci.setup.tables import Tables
from tdgasci.sigma.kernels import CiVector, Contribution, contributions
from tdgasci.sigma.primitives import stored
from tdgasci.sigma.projector import Projector, project, project_sum, unpack

_FEW_PIECES = 4096  # With up to so many pieces of the drive, one pass over all of them is faster than bisection.
Components = dict[int, Complex[Tables]]  # The tables of a vector operator, by axis.


class Hamiltonian(NamedTuple):
    """H = H₀ - shift + field · coupling + absorber, projected on the CI space. The gauge says what the field is.

    `static` holds the tables of H₀. It may hold any tables: those of one PHNΔM class give that class's kernel.
    """

    static: Tables
    projector: Projector
    shift: ArrayLike = 0.0
    coupling: Components | dict[DriveWeights, Complex[Tables]] | None = None
    absorber: Complex[Tables] | None = None
    drive: Drive | None = None

    def __call__(self, v: CiVector, field: ArrayLike = 0.0) -> CiVector:
        """Return σ = H v in this field, which holds the drive's components or one number for them all."""
        return self.driven(v, jax.tree.map(lambda x: x[None], v), jnp.asarray(field)[None])

    def driven(self, v: CiVector, sources: CiVector, fields: Array) -> CiVector:
        """Return H(0) v + Σ_j V(fields[j]) sources[j], where V is the field's term and `sources` is a stack of states.

        V = Σ_t f_t O_t, where each f_t = a + ib follows from the field, and each O_t = R - iM has real tables:

            f_t O_t v = R (a + ib) v + M (b - ia) v.
        """
        in_field: list[Contribution] = []
        one = jnp.minimum(self.projector[min(v)].orderings, 1)  # XLA does not recompute a quotient at every point.
        for key, operator in (self.coupling or {}).items():
            a, b = jax.tree.map(lambda x: x / one, _field_factor(key, fields))
            for tables, factors in ((operator.real, (a, b)), (operator.minus_i, (b, -a))):
                if tables:
                    in_field += contributions(tables, self._unpacked(_combined(*factors, sources)), pending=True)

        unpacked = self._unpacked(v)
        # The shift goes through the projector too, so that round-off outside the space has eigenvalue zero.
        shifted = (Contribution(n, -jnp.asarray(self.shift) * x) for n, x in unpacked.items())
        absorbed = _terms(self.absorber or Complex(), unpacked)
        terms = [*contributions(self.static, unpacked), *shifted, *in_field, *absorbed]
        return jax.tree.map(lambda x: x.astype(float), project_sum(self.projector, terms, v))

    def _unpacked(self, v: CiVector) -> CiVector:
        """Return the vector with all its CI rows written out, in the precision of the tables."""
        return unpack(self.projector, jax.tree.map(lambda x: x.astype(jnp.result_type(self.shift)), v))

    def field(self, time: ArrayLike) -> Array:
        """Return the drive at this time: E or A, or in the mixed gauge both with the products of A's components."""
        if self.drive is None:
            return jnp.zeros(())
        starts, coefficients = map(jnp.asarray, self.drive)
        method = "compare_all" if len(starts) <= _FEW_PIECES else "scan_unrolled"
        piece = jnp.maximum(jnp.searchsorted(starts, time, side="right", method=method) - 1, 0)
        values = jnp.polyval(coefficients[piece, ::-1], time - starts[piece], unroll=coefficients.shape[1])
        return values if len(values) == 3 else jnp.stack(with_products(values))

    def project(self, v: CiVector) -> CiVector:
        return project(self.projector, v)


@jax.jit
def in_single_precision(hamiltonian: Hamiltonian) -> Hamiltonian:
    """Return a Hamiltonian that computes σ in float32.

    It still takes and gives float64, so the time, the state and all sums stay in double precision.
    """
    tables = jax.tree.map(lambda x: x.astype("float32") if x.dtype == float else x, hamiltonian._replace(drive=None))
    # Round-off along the listed orbitals would add up, and move the norm as the square of the time.
    projector = {
        n: tier._replace(exclusions=hamiltonian.projector[n].exclusions) for n, tier in tables.projector.items()
    }
    return tables._replace(drive=hamiltonian.drive, projector=projector)


def _combined(real: Array | None, imaginary: Array | None, sources: CiVector) -> CiVector:
    """Return Σ_j (real[j] + i imaginary[j]) sources[j], where None stands for zero."""
    parts = [] if real is None else [weighted(real, sources)]
    parts += [] if imaginary is None else [times_minus_i(weighted(-imaginary, sources))]
    return jax.tree.map(lambda *arrays: reduce(add, arrays), *parts)


def drive_weights(key: int | DriveWeights) -> DriveWeights:
    """Return the weights of the drive's components in a term of `coupling`.

    A plain axis has its own component alone.
    """
    return ((key, 1.0, 0.0),) if isinstance(key, int) else key


def _field_factor(key: int | DriveWeights, fields: Array) -> tuple[Any, Any]:
    """Return the real and imaginary part of what multiplies a term, for each of `fields`. None stands for zero."""
    real, imaginary = [], []
    for component, real_weight, imaginary_weight in drive_weights(key):
        values = fields[:, component] if fields.ndim == 2 else fields
        real.append(real_weight * values)
        if imaginary_weight:
            imaginary.append(imaginary_weight * values)
    return sum(real), sum(imaginary) if imaginary else None


def _terms(operator: Complex[Tables], v: CiVector) -> Iterator[Contribution]:
    """Yield the parts of (real - i · minus_i) v."""
    if operator.real:
        yield from contributions(operator.real, v)
    if operator.minus_i:
        yield from contributions(operator.minus_i, times_minus_i(v))


@jax.jit
def sigma(hamiltonian: Hamiltonian, v: CiVector, field: ArrayLike = 0.0) -> CiVector:
    """Return σ = H v, as one compiled call."""
    return hamiltonian(v, field)


def along(components: Components, projector: Projector, direction: np.ndarray, v: CiVector) -> CiVector:
    """Return (direction · O) v, for a vector operator O and a complex v."""
    return sigma(Hamiltonian({}, projector, 0.0, components), v, direction)


def expectations(components: Components, projector: Projector, v: CiVector, bra: CiVector | None = None) -> Array:
    """Return Re ⟨bra|O|v⟩ along x, y and z, with 0 for an axis that has no tables.

    The bra is v unless it is given. Since the bra is in the CI space, O v needs no projection.
    """
    v = unpack(projector, v)
    left = v if bra is None else unpack(projector, bra)

    def mean(operator: Complex[Tables]) -> Array:
        """Add the products up before their sum over points, or XLA would store every gathered column."""
        products: dict[tuple[int, ...], Array] = {}
        for term in _terms(operator, v):
            products[term.values.shape] = products.get(term.values.shape, 0) + term.values * left[term.n][term.window]
        return sum((jnp.sum(stored(x)) for x in products.values()), jnp.zeros(()))

    return jnp.stack([mean(components.get(axis, Complex())) for axis in range(3)])
