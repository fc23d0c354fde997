"""What an atom and a molecule share if their electrons can go on a radial grid."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tdgasci.basis.cutoff import cutoff_correction, outer_spectrum_top
from tdgasci.basis.geometry import Axis
from tdgasci.basis.orbitals import GridBasis
from tdgasci.runtime.sharding import put
from tdgasci.setup import operator as one_electron
from tdgasci.setup.layout import Layout
from tdgasci.setup.operator import AtomicOperator, Complex
from tdgasci.sigma.hamiltonian import Components
from tdgasci.sigma.preconditioner import Preconditioner, orbital_preconditioner
from tdgasci.systems.operators import Coupling, Quantity, Screened, ScreenedOperators, tables_of
from tdgasci.systems.system import System


@dataclass(frozen=True, kw_only=True)
class GridSystem(System):
    """Electrons in a radial basis. `screening_radius` and `screening_l` are the keys of `[ci]`."""

    basis: GridBasis
    screening_radius: float | None = None
    screening_l: int | None = None

    smoothings = 4
    shared_by_devices = True

    @abstractmethod
    def _screened(self, layout: Layout, operator: AtomicOperator) -> Screened:
        """Return an operator's screened lists in this layout."""

    def _screened_parts(self, layout: Layout, operator: Complex[AtomicOperator]) -> Complex[Screened]:
        return Complex(*(self._screened(layout, part) if part else None for part in operator))

    def one_electron(self, quantity: Quantity, axis: int) -> Complex[AtomicOperator]:
        """Return one component of the position, the momentum or the force on an electron."""
        geometry = self.basis.geometry
        if quantity == "momentum":
            return one_electron.momentum(geometry, axis, geometry.grid)
        return (one_electron.position if quantity == "position" else one_electron.nuclear_force)(geometry, axis)

    def component(self, layout: Layout, quantity: Quantity, axis: int) -> Complex[Screened]:
        return self._screened_parts(layout, self.one_electron(quantity, axis))

    def local(self, layout: Layout, values: np.ndarray, axes: Mapping[int, Axis]) -> Components:
        operators = {key: one_electron.local_operator(self.basis.geometry, values, axis) for key, axis in axes.items()}
        return put({key: tables_of(self._screened_parts(layout, operator)) for key, operator in operators.items()})

    def operators(
        self, layout: Layout, cutoff_block: np.ndarray | None = None, coupling: Coupling | None = None
    ) -> ScreenedOperators:
        geometry, (_, potential, scaled) = self.basis.geometry, self.absorber
        reach = geometry.grid.count_below(self.screening_radius) if self.screening_radius else None
        field_free = one_electron.field_free_hamiltonian(geometry, cutoff_block, reach, self.screening_l)
        static = self._screened(layout, self._with_a_polarized_ion(field_free))
        if not coupling:
            return ScreenedOperators(layout, static)
        terms = one_electron.field_coupling(geometry, *coupling, scaled or geometry.grid, self.transition)
        absorber = None
        if scaled:
            absorber = one_electron.complex_scaling(geometry, scaled, self.ion_charge)
        elif potential is not None:
            absorber = one_electron.absorbing_potential(geometry, potential)
        in_field = {key: self._screened_parts(layout, self._as_applied(term, coupling)) for key, term in terms.items()}
        return ScreenedOperators(
            layout, static, in_field, absorber and self._screened_parts(layout, self._with_decay(absorber))
        )

    def _with_a_polarized_ion(self, hamiltonian: AtomicOperator) -> AtomicOperator:
        """Return H₀ with any potential by which the outer electron polarises the ion."""
        return hamiltonian

    def _with_decay(self, absorber: Complex[AtomicOperator]) -> Complex[AtomicOperator]:
        """Return the absorber with the decay of any inner holes."""
        return absorber

    def _as_applied(self, term: Complex[AtomicOperator], coupling: Coupling) -> Complex[AtomicOperator]:
        """Return a term of the field with any approximation that this system makes to it."""
        return term

    def preconditioner(self, layout: Layout, cutoff_block: np.ndarray | None, *, excited: bool) -> Preconditioner:
        return orbital_preconditioner(layout, cutoff_block, excited=excited)

    @property
    def transposed_position(self) -> np.ndarray:
        return np.real([self.basis.geometry.phase(axis) ** 2 for axis in range(3)])

    def position_bound(self, layout: Layout) -> float:
        grid = self.basis.geometry.grid
        return max(layout.tiers) * grid.radius + self.moving_electrons * float(grid.r[self.basis.inner - 1])

    def cutoff_block(self, cutoff: float | None) -> np.ndarray | None:
        return cutoff_correction(self.basis, cutoff) if cutoff else None

    def outer_spectrum_top(self) -> float:
        return outer_spectrum_top(self.basis.geometry)

    def highest_energy(self) -> float:
        geometry = self.basis.geometry
        return float(np.max(2 * geometry.grid.kinetic.diagonal() + geometry.potential(geometry.l_max)))
