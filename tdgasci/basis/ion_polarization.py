"""The potential by which an outgoing electron polarises its ion, from Temkin's polarised orbitals.

An electron at rest at R moves each electron i that is further in. In second order of their repulsion,

    V(R) = -Σ_L Σ_ia |∫₀^R φ_a r^L P_L(cos θ) φ_i|² / (ε_a - ε_i) / R^(2L + 2),

which tends to -α/2R⁴. The orbitals φ and their energies ε are those of the ion's own Hartree-Fock calculation, so V has
no parameter. The sum leaves out every subshell a that the atom occupies, since the channels hold those excitations.
See Temkin, Phys. Rev. 107, 1004 (1957).
"""

import numpy as np
from jaxtyping import Float
from numpy.polynomial import Legendre

from tdgasci.basis.elements import Subshell
from tdgasci.basis.hartree_fock import HartreeFock, solve_hartree_fock

MULTIPOLES = 2  # The sum over L has the dipole and the quadrupole.


def _without_an_electron(subshells: tuple[Subshell, ...]) -> tuple[Subshell, ...]:
    """Return the subshells of the ion, which lacks an outermost electron and has the highest spin."""
    outer = max(subshells, key=lambda subshell: (subshell.index_in_l + subshell.l, subshell.l))
    left = outer._replace(beta=outer.beta - 1) if outer.beta else outer._replace(alpha=outer.alpha - 1)
    return (*(subshell for subshell in subshells if subshell != outer), *([left] if left.electrons else []))


def _angular(l: int, rank: int, final: int) -> float:
    """Return the mean over m of |⟨final m|P_L|l m⟩|², which is the coefficient of P_final in P_l P_L, over 2L + 1."""
    product = Legendre.basis(l) * Legendre.basis(rank)
    return float(product.coef[final]) / (2 * rank + 1)


def polarization_potential(atom: HartreeFock) -> Float[np.ndarray, " radial"]:
    """Return V at every grid point. The geometry must hold MULTIPOLES more l than the occupied subshells have."""
    geometry, inner = atom.operator.geometry, atom.operator.inner
    ion = solve_hartree_fock(geometry, inner, _without_an_electron(atom.operator.subshells))
    r, spectra = geometry.grid.r, [ion.eigenstates(l) for l in range(ion.operator.l.max() + MULTIPOLES + 1)]
    potential = np.zeros(len(r))
    for subshell, u, energy in zip(ion.operator.subshells, ion.functions, ion.orbital_energies, strict=True):
        for rank in range(1, MULTIPOLES + 1):
            for final in range(abs(subshell.l - rank), subshell.l + rank + 1, 2):
                (energies, functions), occupied = spectra[final], np.count_nonzero(atom.operator.l == final)
                integrand = (r[:inner] ** rank * u)[:, None] * functions[:, occupied:]
                moments = np.cumsum(integrand, axis=0) - integrand / 2
                strength = _angular(subshell.l, rank, final) * moments**2 @ (1 / (energies[occupied:] - energy))
                potential -= subshell.electrons * np.pad(strength, (0, len(r) - inner), "edge") / r ** (2 * rank + 2)
    return potential
