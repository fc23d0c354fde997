"""The projector from raw radial arrays onto the CI space."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from tdgasci.setup.channels import Channels, Layout
from tdgasci.sigma.kernels import CiVector, Contribution
from tdgasci.sigma.primitives import take, trailing


class Exclusion(NamedTuple):
    """The channels whose shell on one radial axis has listed orbitals, and the vectors to stay orthogonal to."""

    channels: Int[np.ndarray, " rows"]
    vectors: Float[np.ndarray, "rows count inner"]


class Swap(NamedTuple):
    """Where each channel is stored once two of its grid electrons have changed places."""

    partner: Int[np.ndarray, " channels"]
    sign: Float[np.ndarray, " channels"]


class LevelProjector(NamedTuple):
    """What keeps the array with n grid electrons orthogonal to the listed orbitals, antisymmetric and in the GAS.

    The antisymmetriser is the product over k = 2 … n of (1 - Σ_(j<k) P_jk) / k, which is n(n-1)/2 swaps and not n!.
    """

    exclusions: tuple[Exclusion, ...]
    divisors: tuple[Float[np.ndarray, ""], ...]  # Each k; just 1 if n < 2.
    swaps: tuple[tuple[Swap, ...], ...]  # For each k, its P_jk.
    zones: Bool[np.ndarray, "channels ..."] | None  # None if the GAS allows every placement.


Projector = dict[int, LevelProjector]


def make_projector(layout: Layout) -> Projector:
    basis = layout.basis
    vectors = [basis.excluded(shell) for shell in range(basis.geometry.shell_count)]
    most = max(map(len, vectors))
    excluded = np.array([np.pad(block, ((0, most - len(block)), (0, 0))) for block in vectors])
    # A zone with no orbitals is in no type, and needs no mask.
    inner_is_used = any(len(block) < basis.inner for block in vectors)
    used = np.flatnonzero([inner_is_used, basis.inner < basis.geometry.grid.size])
    projector = {}
    for n, channels in layout.levels.items():
        swaps = tuple(tuple(_swap(channels, j, k) for j in range(k)) for k in range(1, n))
        unrestricted = channels.zones[np.ix_(np.arange(len(channels)), *[used] * n)].all()
        exclusions = []
        for shells in layout.shells(n).T:
            rows = np.flatnonzero(excluded[shells].any(axis=(1, 2))).astype(np.int32)
            exclusions.append(Exclusion(rows, excluded[shells[rows]]))
        divisors = tuple(np.array(float(k)) for k in range(2, n + 1) or [1])
        projector[n] = LevelProjector(tuple(exclusions), divisors, swaps, None if unrestricted else channels.zones)
    return projector


def _swap(channels: Channels, j: int, k: int) -> Swap:
    swapped = channels.spin_shells.copy()
    swapped[:, [j, k]] = swapped[:, [k, j]]
    partner, factor = channels.locate(channels.determinant, swapped)
    return Swap(partner.astype(np.int32), np.sign(factor))


def project_sum(projector: Projector, terms: Sequence[Contribution], like: CiVector) -> CiVector:
    """Add up the terms, of which each n has at least one that covers its whole array, and project the sum."""
    return {n: _level(projector[n], [term for term in terms if term.n == n], like[n].shape) for n in like}


@jax.jit
def project(projector: Projector, v: CiVector) -> CiVector:
    return project_sum(projector, [Contribution(n, x) for n, x in v.items()], v)


def _add(y: Array, term: Contribution) -> Array:
    return y.at[term.window].add(term.values, indices_are_sorted=True, unique_indices=True, mode="promise_in_bounds")


def _level(projector: LevelProjector, terms: list[Contribution], shape: tuple[int, ...]) -> Array:
    # XLA never recomputes a quotient, so dividing before each factor of the antisymmetriser also has its input
    # evaluated once, in a vectorised loop. Otherwise every slice or swap that reads it evaluates it again.
    sums: dict[tuple[int, ...], Array] = {}
    for term in terms:
        if term.channels is None:
            sums[term.values.shape] = sums.get(term.values.shape, 0) + term.values
    y = sums.pop(shape) / projector.divisors[0]
    parts = [Contribution(terms[0].n, values) for values in sums.values()]
    for term in parts + [term for term in terms if term.channels is not None]:
        y = _add(y, term._replace(values=term.values / projector.divisors[0]))
    for axis, exclusion in enumerate(projector.exclusions, start=2):
        y = _orthogonalise(y, exclusion, axis)
    for stage, swaps in enumerate(projector.swaps):
        y = y / projector.divisors[stage] if stage else y
        swapped = (
            trailing(s.sign, y.ndim) * take(y, s.partner).swapaxes(2 + j, 3 + stage) for j, s in enumerate(swaps)
        )
        y = y - reduce(add, swapped)
    if projector.zones is not None:
        allowed, inner = jnp.asarray(projector.zones)[:, None], projector.exclusions[0].vectors.shape[-1]
        for axis in range(2, y.ndim):
            is_outer = trailing(jnp.arange(y.shape[axis]) >= inner, y.ndim - axis)
            inside, outside = jnp.split(allowed, 2, axis)
            allowed = jnp.where(is_outer, outside, inside)
        y = jnp.where(allowed, y, 0)
    return y


def _orthogonalise(y: Array, exclusion: Exclusion, axis: int) -> Array:
    """Remove from the given radial axis its components along each channel's vectors."""
    rows, count, inner = exclusion.vectors.shape
    if not rows:
        return y
    channels = None if rows == len(y) else exclusion.channels
    part = lax.slice_in_dim(y, 0, inner, axis=axis)
    part = part if channels is None else take(part, channels)
    others = tuple(k for k in range(1, y.ndim) if k != axis)
    along = [jnp.expand_dims(exclusion.vectors[:, k], others) for k in range(count)]
    parallel = reduce(add, (u * (u * part).sum(axis=axis, keepdims=True) for u in along))
    return _add(y, Contribution(y.ndim - 2, -parallel, channels))
