"""A kernel for each radial primitive. A class, or a whole operator, is a set of tables run through them."""

from collections.abc import Callable, Iterator
from typing import Any

from jax import Array

from tdgasci.setup.integrals import Primitive
from tdgasci.setup.tables import Table, Tables
from tdgasci.sigma.primitives import banded, gather_sum, pad_to, sandwich

CiVector = dict[int, Array]  # By the number of grid electrons; see setup/channels.py.


def _create(table: Table, v: Array, radial: int) -> Array:
    """σ[x, …] = u(x) v[…], and with a kernel, σ[x, y] = u(x) V(x, y) v[y]."""
    return gather_sum(table, v[:, :, None])


def _annihilate(table: Table, v: Array, radial: int) -> Array:
    """σ[…] = Σ_x u(x) v[x, …], and with a kernel, σ[y] = Σ_x u(x) V(x, y) v[x, y]."""
    return gather_sum(table, v[:, :, : table.pools[0].shape[1]], summed_axes=1)


def _create_pair(table: Table, v: Array, radial: int) -> Array:
    """σ[x, y] = u_q(x) V(x, y) u_s(y) v."""
    return pad_to(gather_sum(table, v[:, :, None, None]), 3, radial)


def _annihilate_pair(table: Table, v: Array, radial: int) -> Array:
    """σ = Σ_xy u_p(x) V(x, y) u_r(y) v[x, y]."""
    inner = table.pools[0].shape[1]
    return gather_sum(table, v[:, :, :inner, :inner], summed_axes=2)


def _pointwise(table: Table, v: Array, radial: int) -> Array:
    """σ[x, …] = U(x, …) v[x, …]."""
    return gather_sum(table, v)


# For each primitive: how many electrons it adds to the grid, and its kernel.
_KERNELS: dict[Primitive, tuple[int, Callable[[Any, Array, int], Array]]] = {
    Primitive.SCALAR: (0, _pointwise),
    Primitive.POTENTIAL: (0, _pointwise),
    Primitive.REPULSION: (0, _pointwise),
    Primitive.KINETIC: (0, lambda table, v, radial: banded(table, v)),
    Primitive.BLOCK: (0, lambda table, v, radial: sandwich(table, v)),
    Primitive.EXCHANGE: (0, lambda table, v, radial: sandwich(table, v)),
    Primitive.CREATE: (1, _create),
    Primitive.KNOCK_OUT: (1, _create),
    Primitive.ANNIHILATE: (-1, _annihilate),
    Primitive.KNOCK_IN: (-1, _annihilate),
    Primitive.CREATE_PAIR: (2, _create_pair),
    Primitive.ANNIHILATE_PAIR: (-2, _annihilate_pair),
}


def contributions(tables: Tables, v: CiVector) -> Iterator[tuple[int, Array]]:
    """(n, term) for each table. A term may cover only the leading points of r₁, and is not yet projected."""
    radial = v[max(v)].shape[-1]
    for (primitive, n), table in tables.items():
        added, kernel = _KERNELS[primitive]
        yield n, kernel(table, v[n - added], radial)
