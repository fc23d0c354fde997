"""What the engine asks of anything that it solves."""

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
    """Those that the ion's lowest levels are to have. If they are `measured`, so are those of any further holes."""

    values: tuple[float, ...] = ()
    measured: bool = False


def ci_space(gas: Gas, lms: int) -> CiSpace:
    """Refuses one that is too large to list."""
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
    """Electrons in a basis and a CI space. `symmetries` are the ground state's, and `screening` is the threshold."""

    basis: ListedOrbitals
    space: CiSpace
    symmetries: Symmetries
    screening: float = 1e-14
    absorber: Absorber = field(default_factory=Absorber)
    transition: Transition | None = None  # Of the mixed gauge, if that is used.
    thresholds: Thresholds = field(default_factory=Thresholds)
    shifts: tuple[float, ...] = ()  # Of the ion's levels, where an electron is on the grid.
    _layouts: dict[Symmetries, Layout] = field(default_factory=dict, init=False)

    quantities: ClassVar[tuple[Quantity, ...]]  # The vector operators that it has.
    orientations: ClassVar[int]  # The axes over which an oscillator strength is averaged.
    smoothings: ClassVar[int]  # How often noise is preconditioned before it serves as a guess.
    shared_by_devices: ClassVar[bool]

    @property
    def gas(self) -> Gas:
        return self.space.gas

    @property
    def electrons(self) -> int:
        return self.gas.alpha + self.gas.beta

    @property
    def moving_electrons(self) -> int:
        return 1 if self.gas.beta_frozen else self.electrons - 2 * len(self.gas.frozen)

    @property
    def ion_charge(self) -> int:
        """The charge that an electron on the grid sees from afar."""
        return self.basis.atom.geometry.nuclear_charge - self.electrons + 1

    @property
    def is_complete(self) -> bool:
        """Whether the space is full CI."""
        return self.space.size == math.prod(math.comb(self.basis.size, n) for n in (self.gas.alpha, self.gas.beta))

    def layout(self, symmetries: Symmetries | None = None) -> Layout:
        """By default the ground state's."""
        symmetries = self.symmetries if symmetries is None else symmetries
        if symmetries not in self._layouts:
            self._layouts[symmetries] = self._new_layout(symmetries)
        return self._layouts[symmetries]

    def _new_layout(self, symmetries: Symmetries) -> Layout:
        return make_layout(self.basis, self.space.determinants, symmetries)

    @property
    def has_sharp_spin(self) -> bool:
        return not self.gas.beta_frozen

    @property
    def has_fine_structure(self) -> bool:
        """Whether the ion's levels are split, so that each of its states goes with either spin of the electron."""
        return False

    @property
    def ion_determinants(self) -> int:
        """The determinants, or the states in their place, that go with the most grid electrons."""
        return int(np.sum(self.space.determinants.grid_electrons == self.space.most_on_the_grid))

    def components(self, layout: Layout, quantity: Quantity, axes: Iterable[int]) -> Components:
        """The tables of a vector operator on the device, summed over the electrons."""
        return put({axis: tables_of(self.component(layout, quantity, axis)) for axis in axes})

    @abstractmethod
    def component(self, layout: Layout, quantity: Quantity, axis: int) -> Complex[Screened]: ...

    @abstractmethod
    def operators(
        self, layout: Layout, cutoff_block: np.ndarray | None = None, coupling: Coupling | None = None
    ) -> ScreenedOperators:
        """H₀ with a cutoff's `cutoff_block`. With a `coupling`, also what the field acts through, and the absorber."""

    @abstractmethod
    def preconditioner(self, layout: Layout, cutoff_block: np.ndarray | None, *, excited: bool) -> Preconditioner: ...

    @abstractmethod
    def sectors(self, total_m: int, parities: Sequence[int]) -> list[Symmetries]:
        """Those that hold the states with these quantum numbers, as far as the system has them."""

    @abstractmethod
    def dipole_axes(self, symmetries: Symmetries) -> list[int]:
        """Those along which a state of these symmetries can have a dipole."""

    @abstractmethod
    def position_bound(self, layout: Layout) -> float:
        """No eigenvalue of Σr along any axis exceeds this."""

    @abstractmethod
    def integrals(self) -> Molecule:
        """Over all orbitals, made real."""

    def local(self, layout: Layout, values: np.ndarray, axes: Mapping[int, Axis]) -> Components:
        """For each key, the tables of Σ values(r) times those components of r̂."""
        raise ConfigError("system", "a molecule has no radial grid.")

    @property
    def isotropic(self) -> bool:
        """Whether a field's direction makes no difference to the ends of the spectrum."""
        return False

    def require_integrals_fit(self, most_orbitals: int) -> None:  # noqa: B027
        """Refuse, before any work, if `integrals` would be too many."""

    def cutoff_block(self, cutoff: float | None) -> np.ndarray | None:
        """What caps the one-electron energies, if anything does."""
        return None

    def outer_spectrum_top(self) -> float:
        """The highest kinetic energy that the outer grid holds."""
        return 0.0

    def highest_energy(self) -> float:
        """Roughly the top of the spectrum, with no cutoff."""
        return float(2 * np.ptp(self.basis.energies))

    def correlating_system(self) -> "System | None":
        """The system whose ground state gives this one's natural orbitals, if it is to have those."""
        return None

    def with_natural_orbitals(self, layout: Layout, ground: dict[int, np.ndarray]) -> "System":
        """From the ground state of `correlating_system`."""
        return self

    def completed(self) -> "System":
        """Without anything that only stands in while a run is planned."""
        return self

    def ion_energies(self, cutoff_block: np.ndarray | None) -> np.ndarray | None:
        """Of each of the ion's levels, without the shifts, if the system knows them."""
        return None

    def wanted_thresholds(self) -> np.ndarray:
        """Of each level. NaN leaves it to move with the first."""
        return np.array(self.thresholds.values)

    def initial_state(self, cutoff_block: np.ndarray | None) -> tuple[dict[int, np.ndarray], float] | None:
        """Its arrays and energy, if a run starts from a state that is not the lowest."""
        return None

    def table_bytes(self) -> int:
        """What its integrals take, where that is not small beside the vectors."""
        return 0

    def checksums(self) -> list[int]:
        """Of whatever it holds that a config does not say."""
        return []
