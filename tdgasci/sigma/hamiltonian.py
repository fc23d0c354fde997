"""The Hamiltonian as the propagators see it: a pytree of tables that can be called on a CI vector."""

import math
from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from tdgasci.pulses.laser import Drive, with_products
from tdgasci.runtime.vectors import axpy, complex_scale, norm, scale, times_minus_i, weighted
from tdgasci.setup.operator import Complex, DriveWeights
from tdgasci.setup.tables import Tables
from tdgasci.sigma.kernels import CiVector, Contribution, contributions
from tdgasci.sigma.primitives import stored
from tdgasci.sigma.projector import Projector, project, project_sum, unpack

_FEW_PIECES = 4096  # Up to here, one pass over all is faster than bisection.
Components = dict[int, Complex[Tables]]  # Of a vector operator, by axis.


class Hamiltonian(NamedTuple):
    """H = H₀ - shift + field · coupling + absorber, projected on the CI space. The gauge says what the field is.

    `static` may hold any tables: those of one PHNΔM class give that class's kernel.
    """

    static: Tables
    projector: Projector
    shift: ArrayLike = 0.0
    coupling: Components | dict[DriveWeights, Complex[Tables]] | None = None
    absorber: Complex[Tables] | None = None
    drive: Drive | None = None

    def __call__(self, v: CiVector, field: ArrayLike = 0.0) -> CiVector:
        """σ = H v."""
        unpacked, strengths = self._unpacked(v), jnp.asarray(field, jnp.result_type(self.shift))
        in_field: list[Contribution] = []
        for key, operator in (self.coupling or {}).items():
            real, imaginary = _mixed(key, strengths)
            if imaginary is None:
                in_field += (term._replace(values=real * term.values) for term in _terms(operator, unpacked))
            else:
                in_field += _terms(operator, complex_scale(lax.complex(real, imaginary), unpacked), pending=True)
        return self._plus_field_free(in_field, unpacked, v)

    def driven(self, v: CiVector, sources: CiVector, fields: Array) -> CiVector:
        in_field: list[Contribution] = []
        one = jnp.minimum(self.projector[min(v)].orderings, 1)  # A quotient is not recomputed for every point.
        for key, operator in (self.coupling or {}).items():
            real, imaginary = jax.tree.map(lambda x: x / one, _mixed(key, fields.T))
            for tables, factors in ((operator.real, (real, imaginary)), (operator.minus_i, (imaginary, -real))):
                if tables:
                    in_field += contributions(tables, self._unpacked(_combined(*factors, sources)), pending=True)
        return self._plus_field_free(in_field, self._unpacked(v), v)

    def _unpacked(self, v: CiVector) -> CiVector:
        return unpack(self.projector, jax.tree.map(lambda x: x.astype(jnp.result_type(self.shift)), v))

    def _plus_field_free(self, in_field: list[Contribution], v: CiVector, packed: CiVector) -> CiVector:
        # The shift goes through the projector too, so that round-off outside the space has eigenvalue zero.
        shifted = (Contribution(n, -jnp.asarray(self.shift) * x) for n, x in v.items())
        terms = [*contributions(self.static, v), *shifted, *in_field, *_terms(self.absorber or Complex(), v)]
        return jax.tree.map(lambda x: x.astype(float), project_sum(self.projector, terms, packed))

    def field(self, time: ArrayLike) -> Array:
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
    """One that computes σ in float32. It still takes and gives float64, so time, the state and all sums stay so."""
    tables = jax.tree.map(lambda x: x.astype("float32") if x.dtype == float else x, hamiltonian._replace(drive=None))
    # Round-off along the listed orbitals would add up, and move the norm as the square of the time.
    projector = {n: own._replace(exclusions=hamiltonian.projector[n].exclusions) for n, own in tables.projector.items()}
    return tables._replace(drive=hamiltonian.drive, projector=projector)


def _combined(real: Array | None, imaginary: Array | None, sources: CiVector) -> CiVector:
    """Σ_j (real[j] + i imaginary[j]) sources[j], where None is zero."""
    parts = [] if real is None else [weighted(real, sources)]
    parts += [] if imaginary is None else [times_minus_i(weighted(-imaginary, sources))]
    return jax.tree.map(lambda *own: reduce(add, own), *parts)


def _mixed(key: int | DriveWeights, components: Array) -> tuple[Any, Any]:
    """The real and any imaginary part of what multiplies a term. A lone number stands for every component."""
    shares = ((key, 1.0, 0.0),) if isinstance(key, int) else key
    values = [components[share[0]] if components.ndim else components for share in shares]
    real, imaginary = (sum(share[k] * x for share, x in zip(shares, values, strict=True)) for k in (1, 2))
    return real, imaginary if any(share[2] for share in shares) else None


def _terms(operator: Complex[Tables], v: CiVector, *, pending: bool = False) -> Iterator[Contribution]:
    if operator.real:
        yield from contributions(operator.real, v, pending=pending)
    if operator.minus_i:
        yield from contributions(operator.minus_i, times_minus_i(v), pending=pending)


@jax.jit
def sigma(hamiltonian: Hamiltonian, v: CiVector, field: ArrayLike = 0.0) -> CiVector:
    return hamiltonian(v, field)


def along(components: Components, projector: Projector, direction: np.ndarray, v: CiVector) -> CiVector:
    """(direction · operator) v, for a complex v."""
    return sigma(Hamiltonian({}, projector, 0.0, components), v, direction)


def kicked(positions: Components, projector: Projector, impulse: np.ndarray, v: CiVector, *, reach: float) -> CiVector:
    """exp(-i impulse · Σr) v, by its series in steps that turn no phase far. `reach` bounds |Σr|."""
    steps = max(math.ceil(np.linalg.norm(impulse) * reach / 4), 1)
    for _ in range(steps):
        term, order = v, 0
        while float(norm(term)) > 1e-16:
            order += 1
            term = scale(1 / order, times_minus_i(along(positions, projector, impulse / steps, term)))
            v = axpy(1.0, term, v)
    return v


def expectations(components: Components, projector: Projector, v: CiVector, bra: CiVector | None = None) -> Array:
    """Re ⟨bra|O|v⟩ along each axis, and 0 along those left out. The bra is v unless it is given.

    Since the bra is in the CI space, O v needs no projection.
    """
    v = unpack(projector, v)
    left = v if bra is None else unpack(projector, bra)

    def mean(operator: Complex[Tables]) -> Array:
        """Before a plain sum, XLA would store every gathered column."""
        products: dict[tuple[int, ...], Array] = {}
        for term in _terms(operator, v):
            products[term.values.shape] = products.get(term.values.shape, 0) + term.values * left[term.n][term.window]
        return sum((jnp.sum(stored(x)) for x in products.values()), jnp.zeros(()))

    return jnp.stack([mean(components.get(axis, Complex())) for axis in range(3)])
