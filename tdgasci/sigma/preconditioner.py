"""Functions of D, the orbital-energy differences, which the ground-state solvers use to tame the stiffness.

D is diagonal in the eigenbasis of each shell's projected Fock operator. Beyond the reach of the ground state that
basis is not worth a dense transform, and D is a row sum of the Fock operator, which bounds it from above.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float
from scipy import linalg

from tdgasci.basis.orbitals import Basis
from tdgasci.setup.channels import Layout
from tdgasci.setup.tables import Sandwich, diagonal_sandwich
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.primitives import sandwich, trailing

_DECAY_LENGTHS = 28  # exp(-28) is below any residual that can be asked for.
_LEAST_GAP = 0.1  # A floor under D, for the reference determinant and for nearly degenerate ones.


class Axis(NamedTuple):
    """One radial axis: into its eigenbasis, back, and each channel's eigenvalues."""

    forward: Sandwich
    backward: Sandwich
    energies: Float[np.ndarray, "channels radial"]


class Preconditioner(NamedTuple):
    listed_energy: dict[int, Float[np.ndarray, " channels"]]
    axes: dict[int, tuple[Axis, ...]]

    def __call__(self, v: CiVector, tau: ArrayLike) -> CiVector:
        """(1 - exp(-τD))/D · v, which is v/D for τ = ∞. The result is not projected."""
        result = {}
        for n, x in v.items():
            gap = trailing(self.listed_energy[n], x.ndim)
            for k, axis in enumerate(self.axes[n]):
                x = _transform(axis.forward, x, 2 + k)
                gap = gap + jnp.expand_dims(axis.energies, [j for j in range(1, x.ndim) if j != 2 + k])
            gap = jnp.maximum(gap, _LEAST_GAP)
            x = x * (1 - jnp.exp(-gap * tau)) / gap
            for k, axis in enumerate(self.axes[n]):
                x = _transform(axis.backward, x, 2 + k)
            result[n] = x
        return result


def _transform(table: Sandwich, x: Array, axis: int) -> Array:
    window = (slice(None),) * axis + (slice(table.matrices.shape[-1]),)
    return x.at[window].set(sandwich(table, x.swapaxes(2, axis)).swapaxes(2, axis))


def make_preconditioner(layout: Layout, cutoff_block: np.ndarray | None = None) -> Preconditioner:
    basis = layout.basis
    geometry = basis.geometry
    binding = max(basis.koopmans_potential, 0.03)
    reach = geometry.grid.count_below(_DECAY_LENGTHS / np.sqrt(2 * binding))
    window = max(reach, basis.inner, 0 if cutoff_block is None else cutoff_block.shape[-1])

    # Shells with the same l and the same listed orbitals share an eigenbasis.
    kinds = [(l, *basis.radial[basis.shell == shell]) for shell, l in enumerate(geometry.l)]
    used = sorted({kinds[shell] for n in layout.levels for shell in layout.shells(n).ravel()})
    kind = np.array([used.index(k) if k in used else 0 for k in kinds])
    spectra = [_spectrum(basis, kinds.index(k), window, cutoff_block) for k in used]
    energies, vectors = np.array([e for e, _ in spectra]), np.array([u for _, u in spectra])

    def axis(shells: np.ndarray) -> Axis:
        channel = np.arange(len(shells))
        forward = diagonal_sandwich(channel, np.ones(len(shells)), kind[shells], vectors, len(shells))
        return Axis(forward, forward._replace(matrices=forward.matrices.swapaxes(1, 2)), energies[kind[shells]])

    total = layout.determinants.total(basis.energies)
    lowest = total[layout.levels[0].determinant].min()
    return Preconditioner(
        {n: total[channels.determinant] - lowest for n, channels in layout.levels.items()},
        {n: tuple(map(axis, layout.shells(n).T)) for n in layout.levels},
    )


def _spectrum(basis: Basis, shell: int, window: int, cutoff_block: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues for the whole grid, and eigenvectors on the window; those of excluded directions are zero."""
    geometry = basis.geometry
    l, couplings = geometry.l[shell], abs(geometry.grid.kinetic)
    fock = basis.mean_field.fock(l, window) + np.diag(couplings[:window, window:].sum(axis=1))
    if cutoff_block is not None:
        size = cutoff_block.shape[-1]
        fock[:size, :size] += cutoff_block[l]
    excluded = np.pad(basis.excluded(shell), ((0, 0), (0, window - basis.inner)))
    complement = linalg.qr(excluded.T)[0][:, len(excluded) :] if len(excluded) else np.eye(window)
    energies, vectors = np.linalg.eigh(complement.T @ fock @ complement)
    tail = (couplings.sum(axis=1) + geometry.potential(l))[window:]
    padding = len(excluded)
    return np.concatenate([np.zeros(padding), energies, tail]), np.pad(complement @ vectors, ((0, 0), (padding, 0)))
