"""The orbital of the electron that leaves each state of the ion, φ_c = ⟨ion c| a |Ψ⟩, on a sphere far from the atom."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Complex, Float, Int

from tdgasci.setup.channels import Layout
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.primitives import take
from tdgasci.sigma.projector import Projector, unpack


class Overlap(NamedTuple):
    """Channel source[e] has its first electron in shell[e], and the others overlap with each state as ions[:, e]."""

    source: Int[np.ndarray, " entries"]
    shell: Int[np.ndarray, " entries"]
    ions: Float[np.ndarray, "states entries other_points"]


class Surface(NamedTuple):
    """`rows` give u and du/dr from the radial `points`. Each ion has an overlap for each number of grid electrons."""

    projector: Projector
    points: Int[np.ndarray, " window"]
    rows: Complex[np.ndarray, "2 window"]
    overlaps: tuple[dict[int, Overlap], ...]
    empty: tuple[Complex[np.ndarray, "shells states 2"], ...]


def ion_overlaps(
    layout: Layout, ion: Layout, spin: int, states: Sequence[Mapping[int, ArrayLike]]
) -> dict[int, Overlap]:
    ids = [
        np.array([theirs.index.get(string, -1) for string in ours.strings])[column]
        for ours, theirs, column in zip(
            layout.determinants.strings, ion.determinants.strings, layout.determinants.ids.T, strict=True
        )
    ]
    in_ion = ion.determinants.find(np.column_stack(ids))
    overlaps = {}
    for n in sorted(layout.levels.keys() & {n + 1 for n in ion.levels}):
        determinant, spin_shells, source, factor = layout.levels[n].unfolded()
        leaving, shell = np.divmod(spin_shells[:, 0], layout.basis.shell_count)
        row, ion_factor = ion.levels[n - 1].locate(in_ion[determinant], spin_shells[:, 1:])
        weight = math.sqrt(n) * factor * ion_factor * (leaving == spin)
        arrays = np.array([ion.levels[n - 1].unpack(np.asarray(state[n - 1])) for state in states])
        arrays = arrays.reshape(*arrays.shape[:2], -1)
        kept = np.flatnonzero(np.abs(weight) * np.abs(arrays).max(axis=(0, 2))[row] > 1e-9)
        overlaps[n] = Overlap(source[kept], shell[kept], arrays[:, row[kept]] * weight[kept, None])
    return overlaps


@jax.jit
def surface_values(surface: Surface, psi: CiVector) -> Complex[Array, "states shells 2"]:
    """r φ and its radial derivative."""
    results = []
    psi = unpack(surface.projector, psi)
    for overlaps, total in zip(surface.overlaps, map(jnp.asarray, surface.empty), strict=True):
        for n, (source, shell, ions) in overlaps.items():
            x = jnp.take(psi[n], surface.points, axis=2).reshape(len(psi[n]), 2, len(surface.points), -1)
            left = jnp.einsum("epws,kes->pekw", take(x, source), ions)
            total = total.at[shell].add((left[0] + 1j * left[1]) @ surface.rows.T)
        results.append(total)
    return jnp.concatenate(results, axis=1).swapaxes(0, 1)
