"""The projector from raw radial arrays onto the CI space."""

from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from tdgasci.setup.channels import Layout
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.primitives import pad_to, take, trailing


class LevelProjector(NamedTuple):
    """What keeps the array with n grid electrons orthogonal to the listed orbitals, antisymmetric and in the GAS."""

    excluded: tuple[Float[np.ndarray, "channels count inner"], ...]  # For each radial axis.
    swap: tuple[Int[np.ndarray, " channels"], Float[np.ndarray, " channels"]] | None
    zones: Bool[np.ndarray, "channels ..."] | None  # None if the GAS allows every placement.


Projector = dict[int, LevelProjector]


def make_projector(layout: Layout) -> Projector:
    basis = layout.basis
    vectors = [basis.excluded(shell) for shell in range(basis.geometry.shell_count)]
    most = max(map(len, vectors))
    excluded = np.array([np.pad(block, ((0, most - len(block)), (0, 0))) for block in vectors])
    # A zone with no orbitals is in no type, and needs no mask.
    inner_is_used = any(len(block) < basis.inner for block in vectors)
    used = [zone for zone, is_used in enumerate([inner_is_used, basis.inner < basis.geometry.grid.size]) if is_used]
    projector = {}
    for n, channels in layout.levels.items():
        swap = None
        if n == 2:
            partner, factor = channels.locate(channels.determinant, channels.spin_shells[:, ::-1])
            swap = partner.astype(np.int32), np.sign(factor)
        unrestricted = channels.zones[np.ix_(np.arange(len(channels)), *[used] * n)].all()
        axes = tuple(excluded[shells] for shells in layout.shells(n).T)
        projector[n] = LevelProjector(axes, swap, None if unrestricted else channels.zones)
    return projector


def project_sum(projector: Projector, terms: Iterable[tuple[int, Array]], like: CiVector) -> CiVector:
    """Add up terms that may cover only the leading points of r₁, and project the sum."""
    terms = list(terms)
    return {n: _level(projector[n], [term for m, term in terms if m == n], like[n]) for n in like}


@jax.jit
def project(projector: Projector, v: CiVector) -> CiVector:
    return project_sum(projector, v.items(), v)


def _level(projector: LevelProjector, terms: list[Array], like: Array) -> Array:
    y = reduce(add, [term for term in terms if term.shape == like.shape] or [jnp.zeros_like(like)])
    if not projector.excluded:
        return y
    inner = projector.excluded[0].shape[-1]
    strips = [term for term in terms if term.shape != like.shape]
    core = max([inner, *(strip.shape[2] for strip in strips)])
    head = reduce(add, [pad_to(strip, 2, core) for strip in strips], y[:, :, :core])
    y = y.at[:, :, :core].set(_orthogonalise(head, pad_to(jnp.asarray(projector.excluded[0]), 2, core), 2))
    if projector.swap is not None:
        y = y.at[..., :inner].set(_orthogonalise(y[..., :inner], jnp.asarray(projector.excluded[1]), 3))
        partner, sign = projector.swap
        y = (y - trailing(sign, 4) * take(y, partner).swapaxes(2, 3)) / 2
    if projector.zones is not None:
        allowed = jnp.asarray(projector.zones)[:, None]
        for axis in range(2, y.ndim):
            is_outer = trailing(jnp.arange(y.shape[axis]) >= inner, y.ndim - axis)
            allowed = jnp.where(is_outer, *jnp.split(allowed, 2, axis)[::-1])
        y = jnp.where(allowed, y, 0)
    return y


def _orthogonalise(y: Array, vectors: Array, axis: int) -> Array:
    """Remove from the given radial axis its components along each channel's vectors."""
    others = tuple(k for k in range(1, y.ndim) if k != axis)
    along = [jnp.expand_dims(vectors[:, k], others) for k in range(vectors.shape[1])]
    return y - reduce(add, (u * (u * y).sum(axis=axis, keepdims=True) for u in along))
