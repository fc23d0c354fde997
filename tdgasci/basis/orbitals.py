"""The partially rotated basis: a few listed orbitals, and the grid's functions made orthogonal to them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from tdgasci.basis.elements import LETTERS
from tdgasci.basis.geometry import Geometry
from tdgasci.basis.hartree_fock import HartreeFock
from tdgasci.errors import ConfigError

# A length that follows from an orbital's decay assumes at least this binding energy, in hartree.
WEAKEST_BINDING = 0.03


class Orbital(NamedTuple):
    """An orbital of the inner region, or of a molecule, where l = m = 0.

    `index_in_l` is n - l - 1, `energy` is in hartree, and `occupancy` is the orbital's mean number of electrons in the
    reference. A molecule's orbital on the grid has the `name` of its subshell, such as "1πu". Its `index_in_l` is 0 in
    the inner valence shell, and 1 otherwise.
    """

    index_in_l: int
    l: int
    m: int
    energy: float
    occupancy: float
    name: str = ""

    @property
    def occupied(self) -> bool:
        return self.occupancy > 0

    @property
    def closed(self) -> bool:
        return self.occupancy == 2

    @property
    def shell(self) -> int:
        """The principal quantum number n."""
        return self.index_in_l + self.l + 1

    @property
    def subshell(self) -> str:
        return self.name or f"{self.shell}{lm_label(self.l, 0).rstrip('0')}"

    @property
    def label(self) -> str:
        return f"{self.shell}{lm_label(self.l, self.m)}"


def lm_label(l: int, m: int) -> str:
    """Return the name of a partial wave, such as "s", "p0" or "d-2"."""
    return (LETTERS[l] if l < len(LETTERS) else f"[l={l}]") + (str(m) if l else "")


def orbital_labels(inner_orbitals: Sequence[Orbital], geometry: Geometry, inner: int) -> list[str]:
    """Return the labels of these orbitals, and then of each partial wave at each point from `inner` on."""
    lms = list(map(lm_label, geometry.l, geometry.m))
    outer = [f"{lm}@{r:.8g}" for r in geometry.grid.r[inner:] for lm in lms]
    return [orbital.label for orbital in inner_orbitals] + outer


class QuantumNumbers(NamedTuple):
    """The m and the irrep of each listed orbital, or of each partial wave.

    Irreps multiply by exclusive or, and an atom's are 0 for even and 1 for odd parity.
    """

    m: Int[np.ndarray, " count"]
    irrep: Int[np.ndarray, " count"]


class ListedOrbitals:
    """What the bases of atoms and molecules share. Occupied orbitals come first.

    `position` is the place of each listed orbital among all `size` orbitals, as users number them.
    """

    listed: tuple[Orbital, ...]
    position: Int[np.ndarray, " listed"]
    size: int
    reference_energy: float
    listed_numbers: QuantumNumbers
    lm_numbers: QuantumNumbers
    radial_points: int
    has_dipole = True

    @property
    def atom(self) -> "AtomicBasis":
        """This basis as an atom's, for work that needs each orbital to lie in one partial wave."""
        raise ConfigError("system", "a molecule's orbitals are no radial functions. Use its density matrix.")

    @property
    def on_grid(self) -> "GridBasis":
        """This basis as one with a grid. A molecule that is given by its integrals refuses."""
        raise ConfigError("system", "a molecule from integrals has no radial grid. Use its density matrix.")

    @property
    def labelled(self) -> int:
        """The number of orbitals that users can name."""
        return self.size

    @property
    def labels(self) -> list[str]:
        """The label of each of those orbitals, listed or not."""
        return list(map(str, range(self.size)))

    def position_matrices(self) -> list[sparse.csr_array]:
        """Return ⟨p|x|q⟩, ⟨p|y|q⟩ and ⟨p|z|q⟩ over all orbitals that have `labels`."""
        raise ConfigError("dipole", "this molecule came without dipole integrals. Pass one that has them.")

    @property
    def occupied(self) -> int:
        """The number of orbitals that hold any electron in the reference."""
        return sum(orbital.occupied for orbital in self.listed)

    @property
    def energies(self) -> Float[np.ndarray, " listed"]:
        return np.array([orbital.energy for orbital in self.listed])

    @property
    def koopmans_potential(self) -> float:
        """The ionisation potential that the highest occupied orbital's energy gives."""
        return float(-self.energies[: self.occupied].max())

    @property
    def lm_count(self) -> int:
        return len(self.lm_numbers.m)


class GridBasis(ListedOrbitals, ABC):
    """Listed orbitals on the first `inner` points of a `geometry`, and all of its functions that are orthogonal to
    them.
    """

    geometry: Geometry
    inner: int
    coupled_l: int  # The ion's electrons give the one on the grid no higher l than this.
    least_l = 0  # A layout of the low partial waves must keep those up to this l.
    lowest_level = -np.inf  # No electron on the grid has a lower energy, whatever `fock` says.

    @property
    def on_grid(self) -> "GridBasis":
        return self

    @abstractmethod
    def fock(self, l: int, size: int) -> Float[np.ndarray, "size size"]:
        """Return the spherical mean field's Hamiltonian of one electron with this l, on the first `size` points."""

    def excluded(self, lm: int) -> Float[np.ndarray, "count inner"]:
        """Return the orthonormal radial vectors to which a grid electron in this partial wave must stay orthogonal."""
        return np.zeros((0, self.inner))


def inner_orbitals(mean_field: HartreeFock, *, by_energy: bool = True) -> list[Orbital]:
    """Return every inner orbital: closed ones by energy, open ones by energy, then virtual ones by energy or by n and
    l.

    Within a subshell, m = 0, which a field along z drives hardest, is the nearest to the Fermi level.
    """
    geometry = mean_field.operator.geometry
    filled = {(s.l, s.index_in_l): s.electrons / s.size for s in mean_field.operator.subshells}
    orbitals = [
        Orbital(index, l, m, float(energy), filled.get((l, index), 0))
        for l in range(geometry.l_max + 1)
        for index, energy in enumerate(mean_field.eigenstates(l)[0], geometry.replaced(l))
        for m in geometry.m_values(l)
    ]

    def order(o: Orbital) -> tuple[float, ...]:
        level = o.energy if by_energy or o.occupied else geometry.principal_order(o.index_in_l, o.l)
        return (not o.closed, not o.occupied, level, o.l, -abs(o.m) if o.closed else abs(o.m), o.m)

    return sorted(orbitals, key=order)


class AllOrbitals(NamedTuple):
    """The partial wave and the radial function of every orbital: the inner ones in order, then the outer grid's point
    by point.
    """

    lm: Int[np.ndarray, " orbitals"]
    functions: sparse.csr_array  # [orbital, radial point]

    def between(self, raw: sparse.sparray) -> sparse.csr_array:
        """Transform an operator from the grid's functions, numbered as [lm, radial point], to these orbitals."""
        entries = self.functions.tocoo()
        columns = self.lm[entries.row] * entries.shape[1] + entries.col
        rotation = sparse.csr_array((entries.data, (entries.row, columns)), (entries.shape[0], raw.shape[0]))
        return rotation @ raw @ rotation.T


def with_signs(functions: np.ndarray) -> np.ndarray:
    """Return the columns with their first sizeable value positive, so that a stored vector means the same on every
    machine.

    The threshold is an odd number, which no symmetry makes a value equal to.
    """
    first = (np.abs(functions) > 0.0137 * np.abs(functions).max(axis=0)).argmax(axis=0)
    return functions * np.sign(functions[first, np.arange(len(first))])


class AtomicBasis(GridBasis):
    """An atom's orbitals.

    Listed orbital p is the radial function functions[radial[p]], on the inner points, in the partial wave lm[p].

    inner_functions(l) has all inner radial functions of that l as columns.
    """

    def __init__(
        self,
        mean_field: HartreeFock,
        orbitals: Sequence[Orbital],
        listed: Sequence[Orbital],
        inner_functions: Callable[[int], Float[np.ndarray, "inner states"]],
    ) -> None:
        self.mean_field = mean_field
        self.geometry = mean_field.operator.geometry
        self.inner = mean_field.operator.inner
        self.inner_orbitals = tuple(orbitals)
        self._find_inner_functions = inner_functions
        self._inner_functions: dict[int, np.ndarray] = {}
        self.radial_points = self.geometry.grid.size
        self.size = len(orbitals) + (self.radial_points - self.inner) * self.geometry.lm_count
        self.reference_energy = mean_field.energy

        places = {orbital[:3]: place for place, orbital in enumerate(orbitals)}
        self.position = np.array([places[orbital[:3]] for orbital in listed])
        subshells = sorted({(orbital.l, orbital.index_in_l) for orbital in listed})
        self.lm = np.array([self.geometry.lm(orbital.l, orbital.m) for orbital in listed])
        self.radial = np.array([subshells.index((orbital.l, orbital.index_in_l)) for orbital in listed])
        self.functions = np.array([self._inner_function(l, index) for l, index in subshells])
        self.function_l = np.array([l for l, _ in subshells])
        self.coupled_l = 2 * int(self.function_l.max())
        fock = {l: mean_field.fock(l, self.inner) for l in set(self.function_l)}
        self.listed = tuple(
            orbital if orbital.occupied else orbital._replace(energy=float(u @ fock[orbital.l] @ u))
            for orbital, u in zip(listed, self.functions[self.radial], strict=True)
        )
        self.lm_numbers = QuantumNumbers(self.geometry.m, self.geometry.l % 2)
        self.listed_numbers = QuantumNumbers(*(numbers[self.lm] for numbers in self.lm_numbers))

    def inner_functions(self, l: int) -> Float[np.ndarray, "inner states"]:
        """Return the radial functions of this l in the inner region, as columns."""
        if l not in self._inner_functions:
            self._inner_functions[l] = with_signs(self._find_inner_functions(l))
        return self._inner_functions[l]

    def _inner_function(self, l: int, index_in_l: int) -> Float[np.ndarray, " inner"]:
        return self.inner_functions(l)[:, index_in_l - self.geometry.replaced(l)]

    @property
    def atom(self) -> "AtomicBasis":
        return self

    @property
    def labels(self) -> list[str]:
        if not self.geometry.has_angles:
            return super().labels
        return orbital_labels(self.inner_orbitals, self.geometry, self.inner)

    def position_matrices(self) -> list[sparse.csr_array]:
        r = sparse.diags_array(self.geometry.dipole_length)
        directions = (self.geometry.phase(axis) * self.geometry.direction(axis) for axis in range(3))
        return [self.all_orbitals.between(sparse.kron(part, r, format="csr")) for part in directions]

    def fock(self, l: int, size: int) -> Float[np.ndarray, "size size"]:
        return self.mean_field.fock(l, size)

    def excluded(self, lm: int) -> Float[np.ndarray, "count inner"]:
        missing_points = np.eye(self.geometry.first_point(self.geometry.l[lm]), self.inner)
        return np.concatenate([self.functions[self.radial[self.lm == lm]], missing_points])

    @cached_property
    def all_orbitals(self) -> AllOrbitals:
        geometry = self.geometry
        inner = sparse.csr_array(np.array([self._inner_function(o.l, o.index_in_l) for o in self.inner_orbitals]))
        inner.resize(len(self.inner_orbitals), self.radial_points)
        point, lm = np.divmod(np.arange(self.size - len(self.inner_orbitals)), geometry.lm_count)
        outer = sparse.eye_array(self.radial_points, format="csr")[self.inner + point]
        inner_lm = [geometry.lm(orbital.l, orbital.m) for orbital in self.inner_orbitals]
        return AllOrbitals(np.concatenate([inner_lm, lm]), sparse.vstack([inner, outer], format="csr"))
