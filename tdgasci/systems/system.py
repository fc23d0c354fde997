"""What the engine needs of an atom or a molecule in order to solve it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from tdgasci.basis.absorbers import Absorber
from tdgasci.basis.gauge import Transition
from tdgasci.basis.geometry import Axis
from tdgasci.basis.indexing import unique_rows
from tdgasci.basis.molecule import Molecule
from tdgasci.basis.orbitals import ListedOrbitals
from tdgasci.errors import ConfigError
from tdgasci.runtime.sharding import put
from tdgasci.setup.caab import CaabTypes, caab_types, count_determinants, grid_electrons, on_grid
from tdgasci.setup.determinants import Determinants
from tdgasci.setup.gas import Gas, OrbitalKind
from tdgasci.setup.layout import Layout, Symmetries, make_layout
from tdgasci.setup.operator import Complex
from tdgasci.sigma.hamiltonian import Components
from tdgasci.sigma.preconditioner import Preconditioner
from tdgasci.systems.operators import Coupling, Quantity, Screened, ScreenedOperators, tables_of

MAX_LISTED_DETERMINANTS = 5_000_000
MAX_WAVE_COMBINATIONS = 5_000_000


class CiSpace(NamedTuple):
    """A GAS, its CAAB types, and the determinants of their listed orbitals."""

    gas: Gas
    types: CaabTypes
    determinants: Determinants

    @property
    def size(self) -> int:
        return count_determinants(self.gas.cells, self.types)

    @property
    def most_on_the_grid(self) -> int:
        return int(grid_electrons(self.gas.cells, self.types).max())


class Thresholds(NamedTuple):
    """The energies, in hartree above the ground state, that the ion's lowest levels are to have.

    If they are `measured`, any further holes get their measured thresholds too.
    """

    values: tuple[float, ...] = ()
    measured: bool = False


def ci_space(gas: Gas, lms: int) -> CiSpace:
    """Return the CI space of a GAS in a basis of so many partial waves. One that is too large to list is refused."""
    types = caab_types(gas)
    parts = unique_rows(types[:, :, ~on_grid(gas.cells)].reshape(len(types), -1))[0]
    listed = tuple(cell for cell in gas.cells if cell.kind != OrbitalKind.GRID)
    if (count := count_determinants(listed, parts.reshape(len(parts), 2, -1))) > MAX_LISTED_DETERMINANTS:
        raise ConfigError(
            gas.key,
            f"its active orbitals alone make {count:,} determinants, and the limit is {MAX_LISTED_DETERMINANTS:,}. "
            "Use fewer active orbitals or electrons.",
        )
    if lms ** (most := int(grid_electrons(gas.cells, types).max())) > MAX_WAVE_COMBINATIONS:
        raise ConfigError(
            "basis.l_max",
            f"{most} grid electrons have more than {MAX_WAVE_COMBINATIONS:,} ways to take the {lms:,} "
            "pairs (l, m). Lower it or basis.m_max, or use a smaller CI space.",
        )
    return CiSpace(gas, types, Determinants(gas.cells, types))


@dataclass(frozen=True, kw_only=True)
class System(ABC):
    """Electrons in a basis and a CI space.

    `symmetries` are the ground state's, and `screening` is the threshold of the integrals.

    A subclass must write the abstract methods. The others have defaults that suit a system with no grid.
    """

    basis: ListedOrbitals
    space: CiSpace
    symmetries: Symmetries
    screening: float = 1e-14
    absorber: Absorber = field(default_factory=Absorber)
    transition: Transition | None = None  # The profile of the mixed gauge, if that gauge is used.
    thresholds: Thresholds = field(default_factory=Thresholds)
    shifts: tuple[float, ...] = ()  # What is added to the energy of each level of the ion, in hartree.
    widths: Mapping[str, float] = field(default_factory=dict)  # The Auger width of each subshell's hole, in hartree.
    _layouts: dict[Symmetries, Layout] = field(default_factory=dict, init=False)

    quantities: ClassVar[tuple[Quantity, ...]]  # The vector operators that the system has.
    orientations: ClassVar[int]  # An oscillator strength is averaged over so many axes.
    screening_mixes_spins: ClassVar[bool] = False  # Whether the screened H commutes with S² only to its threshold.
    smoothings: ClassVar[int]  # How often noise is preconditioned before it serves as a guess.
    shared_by_devices: ClassVar[bool]  # Whether several devices can share the CI vector.

    @property
    def gas(self) -> Gas:
        return self.space.gas

    @property
    def electrons(self) -> int:
        return self.gas.alpha + self.gas.beta

    @property
    def moving_electrons(self) -> int:
        """The number of electrons that are not frozen."""
        return 1 if self.gas.beta_frozen else self.electrons - 2 * len(self.gas.frozen)

    @property
    def has_a_core(self) -> bool:
        """Whether some electrons are frozen or replaced, and so pull on the others without answering."""
        return bool(self.gas.frozen)

    @property
    def core_polarizability(self) -> float:
        """The polarisability of a frozen core that follows the field, which is 0 if it does not."""
        return 0.0

    @property
    def ion_charge(self) -> int:
        """The charge that an electron on the grid sees from afar."""
        return self.basis.on_grid.geometry.nuclear_charge - self.electrons + 1

    @property
    def is_complete(self) -> bool:
        """Whether the space is full CI."""
        return self.space.size == math.prod(math.comb(self.basis.size, n) for n in (self.gas.alpha, self.gas.beta))

    def layout(self, symmetries: Symmetries | None = None) -> Layout:
        """Return the layout of the states with these symmetries, which are by default the ground state's."""
        symmetries = self.symmetries if symmetries is None else symmetries
        if symmetries not in self._layouts:
            self._layouts[symmetries] = self._new_layout(symmetries)
        return self._layouts[symmetries]

    def _new_layout(self, symmetries: Symmetries) -> Layout:
        return make_layout(self.basis, self.space.determinants, symmetries)

    @property
    def has_sharp_spin(self) -> bool:
        """Whether the space holds eigenstates of S², so that states can be projected on one spin."""
        return not self.gas.beta_frozen

    @property
    def has_fine_structure(self) -> bool:
        """Whether the ion's levels are split, so that each of its states goes with either spin of the electron."""
        return False

    @property
    def ion_determinants(self) -> int:
        """The number of determinants, or of states in their place, that go with the most grid electrons."""
        return int(np.sum(self.space.determinants.grid_electrons == self.space.most_on_the_grid))

    def components(self, layout: Layout, quantity: Quantity, axes: Iterable[int]) -> Components:
        """Return the tables of a vector operator along these axes, summed over the electrons, on the device."""
        return put({axis: tables_of(self.component(layout, quantity, axis)) for axis in axes})

    @abstractmethod
    def component(self, layout: Layout, quantity: Quantity, axis: int) -> Complex[Screened]:
        """Return one component of a vector operator, summed over the electrons and screened."""

    @abstractmethod
    def operators(
        self, layout: Layout, cutoff_block: np.ndarray | None = None, coupling: Coupling | None = None
    ) -> ScreenedOperators:
        """Return H₀ with any correction of the energy cutoff.

        With a `coupling`, add the field's terms and the absorber.
        """

    @abstractmethod
    def preconditioner(self, layout: Layout, cutoff_block: np.ndarray | None, *, excited: bool) -> Preconditioner:
        """Return the diagonal that stands in for H - E₀ in the search for the ground state, or for `excited` states."""

    @abstractmethod
    def sectors(self, total_m: int, parities: Sequence[int]) -> list[Symmetries]:
        """Return the symmetries of the states with this M and these parities, as far as the system has such quantum
        numbers.
        """

    def conserved(self, starts: Sequence[Symmetries], axes: tuple[int, ...]) -> Symmetries:
        """Return the symmetries that a state from these sectors has, and that a field along these axes leaves it."""
        start = starts[0]._replace(irrep=None)
        if axes == (2,) or start.total_m is None:
            return start
        reflection = None if 2 in axes or len(starts) > 1 else ((starts[0].irrep or 0) + start.total_m) % 2
        return start._replace(total_m=None, mirror=start.mirror and 1 not in axes, reflection=reflection)

    def parity(self, symmetries: Symmetries) -> int:
        """Return the parity, 1 or -1, of the states with these symmetries, or 0 if they have none."""
        return -1 if symmetries.irrep else 1

    @abstractmethod
    def dipole_axes(self, symmetries: Symmetries) -> list[int]:
        """Return the axes along which a state of these symmetries can have a dipole."""

    @abstractmethod
    def position_bound(self, layout: Layout) -> float:
        """Return a length that no eigenvalue of Σr along any axis exceeds."""

    @abstractmethod
    def integrals(self) -> Molecule:
        """Return the system's integrals over all its orbitals, made real."""

    def local(self, layout: Layout, values: np.ndarray, axes: Mapping[int, Axis]) -> Components:
        """Return, for each key of `axes`, the tables of Σ values(r) times those components of r̂."""
        raise ConfigError("system", "a molecule has no radial grid.")

    @property
    def isotropic(self) -> bool:
        """Whether a field's direction makes no difference to the ends of the spectrum."""
        return False

    @property
    def transposed_position(self) -> np.ndarray:
        """The sign that each of x, y and z gets if its matrix is transposed. It is -1 if that matrix is imaginary."""
        return np.ones(3)

    def require_integrals_fit(self, most_orbitals: int) -> None:  # noqa: B027
        """Refuse, before any work, a basis that is too large for `integrals`."""

    def cutoff_block(self, cutoff: float | None) -> np.ndarray | None:
        """Return the matrix for each l that caps the one-electron energies at `cutoff`, or None if nothing does."""
        return None

    @property
    def uncapped_depth(self) -> float:
        """The depth of any potential that an energy cutoff does not see. A lower cutoff binds false states in it."""
        return 0.0

    def outer_spectrum_top(self) -> float:
        """Return the highest kinetic energy that the outer grid holds, in hartree."""
        return 0.0

    def highest_energy(self) -> float:
        """Return roughly the top of the spectrum with no energy cutoff, in hartree."""
        return float(2 * np.ptp(self.basis.energies))

    def correlating_system(self) -> "System | None":
        """Return the system whose ground state gives this one's natural orbitals, or None if it needs none."""
        return None

    def with_natural_orbitals(self, layout: Layout, ground: dict[int, np.ndarray]) -> "System":
        """Return the system with the natural orbitals of `ground`, which is the ground state of
        `correlating_system`.
        """
        return self

    def completed(self) -> "System":
        """Return the system without any of the stand-ins that it uses while a run is planned."""
        return self

    def ion_energies(self, cutoff_block: np.ndarray | None) -> np.ndarray | None:
        """Return the energy of each level of the ion without its shift, or None if the levels must still be searched
        for.
        """
        return None

    def wanted_thresholds(self) -> np.ndarray:
        """Return the threshold of each level of the ion, in hartree.

        A level whose entry is NaN gets the first level's shift.
        """
        return np.array(self.thresholds.values)

    def initial_state(self, cutoff_block: np.ndarray | None) -> tuple[dict[int, np.ndarray], float] | None:
        """Return the tiers and the energy of the state from which a run starts, or None if that is the lowest state."""
        return None

    def table_bytes(self) -> int:
        """Return the bytes that the system's integrals take, or 0 if they are small beside the CI vectors."""
        return 0

    def checksums(self) -> list[int]:
        """Return checksums of any data that the config does not state, so that a resumed run notices a change."""
        return []
