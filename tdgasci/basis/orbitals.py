"""The partially rotated basis: a few listed Hartree-Fock orbitals, and raw grid shells orthogonal to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from tdgasci.basis.geometry import Geometry
from tdgasci.basis.hartree_fock import HartreeFock

LETTERS = "spdfghiklmnoqrtuvwxyz"


class Orbital(NamedTuple):
    """An eigenfunction of the inner region's Fock operator; `index_in_l` counts from 0."""

    index_in_l: int
    l: int
    m: int
    energy: float
    occupied: bool


def inner_orbitals(mean_field: HartreeFock) -> list[Orbital]:
    """Every inner orbital: occupied ones first, each set by energy.

    Within a subshell m = 0, which a field along z drives hardest, is the nearest to the Fermi level.
    """
    geometry = mean_field.operator.geometry
    orbitals = []
    for l in range(geometry.l_max + 1):
        filled = mean_field.occupied[l] if l < len(mean_field.occupied) else 0
        for index, energy in enumerate(mean_field.eigenstates(l)[0]):
            orbitals += [Orbital(index, l, m, float(energy), index < filled) for m in geometry.m_values(l)]
    return sorted(orbitals, key=lambda o: (not o.occupied, o.energy, -abs(o.m) if o.occupied else abs(o.m), o.m))


@dataclass(frozen=True)
class Basis:
    """Listed orbital p is functions[radial[p]] on the inner points of shell[p]. Occupied orbitals come first."""

    mean_field: HartreeFock
    listed: tuple[Orbital, ...]
    shell: Int[np.ndarray, " listed"]
    radial: Int[np.ndarray, " listed"]
    functions: Float[np.ndarray, "subshells inner"]
    function_l: Int[np.ndarray, " subshells"]

    @property
    def geometry(self) -> Geometry:
        return self.mean_field.operator.geometry

    @property
    def inner(self) -> int:
        return self.mean_field.operator.inner

    @property
    def occupied(self) -> int:
        return sum(orbital.occupied for orbital in self.listed)

    @property
    def energies(self) -> Float[np.ndarray, " listed"]:
        return np.array([orbital.energy for orbital in self.listed])

    @property
    def koopmans_potential(self) -> float:
        """The ionisation potential that the highest occupied orbital's energy gives."""
        return float(-self.energies[: self.occupied].max())

    def excluded(self, shell: int) -> Float[np.ndarray, "count inner"]:
        """The orthonormal radial vectors to which a grid electron in this shell must stay orthogonal."""
        missing_points = np.eye(self.geometry.first_point(self.geometry.l[shell]), self.inner)
        return np.concatenate([self.functions[self.radial[self.shell == shell]], missing_points])


def make_basis(mean_field: HartreeFock, listed: Sequence[Orbital]) -> Basis:
    geometry = mean_field.operator.geometry
    subshells = sorted({(orbital.l, orbital.index_in_l) for orbital in listed})
    vectors = {l: mean_field.eigenstates(l)[1] for l in {l for l, _ in subshells}}
    return Basis(
        mean_field,
        tuple(listed),
        shell=np.array([geometry.shell(orbital.l, orbital.m) for orbital in listed]),
        radial=np.array([subshells.index((orbital.l, orbital.index_in_l)) for orbital in listed]),
        functions=np.array([vectors[l][:, index] for l, index in subshells]),
        function_l=np.array([l for l, _ in subshells]),
    )
