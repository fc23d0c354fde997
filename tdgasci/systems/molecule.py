"""A system that is given by its integrals."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tdgasci.basis.molecule import MolecularBasis, Molecule
from tdgasci.setup.dense_products import screened_products
from tdgasci.setup.explicit import ExplicitIntegrals
from tdgasci.setup.layout import Layout, Symmetries
from tdgasci.setup.operator import Complex
from tdgasci.sigma.preconditioner import Preconditioner, determinant_preconditioner
from tdgasci.systems.operators import Coupling, Quantity, Screened, ScreenedOperators
from tdgasci.systems.system import System

_BYTES_AN_AMPLITUDE = 60  # The measured bytes that each amplitude takes while the dense products are set up.


@dataclass(frozen=True, kw_only=True)
class MolecularSystem(System):
    """A molecule's electrons in listed orbitals alone. Its CI vector has only tier 0."""

    basis: MolecularBasis

    quantities = ("position",)
    orientations = 3
    smoothings = 2
    shared_by_devices = False

    def _screened(self, layout: Layout, constant: float, one: np.ndarray, two: np.ndarray | None = None) -> Screened:
        explicit = ExplicitIntegrals(constant, one, two, self.basis.position)
        return Screened(None, screened_products(layout, explicit, self.screening))

    def component(self, layout: Layout, quantity: Quantity, axis: int) -> Complex[Screened]:
        assert self.basis.molecule.dipole is not None and quantity == "position"
        return Complex(self._screened(layout, 0.0, self.basis.molecule.dipole[axis]))

    def operators(
        self, layout: Layout, cutoff_block: np.ndarray | None = None, coupling: Coupling | None = None
    ) -> ScreenedOperators:
        molecule = self.basis.molecule
        static = self._screened(layout, molecule.core_energy, molecule.one_electron, molecule.two_electron)
        positions = {axis: self.component(layout, "position", axis) for axis in coupling.axes} if coupling else None
        return ScreenedOperators(layout, static, positions)

    def preconditioner(self, layout: Layout, cutoff_block: np.ndarray | None, *, excited: bool) -> Preconditioner:
        return determinant_preconditioner(layout, self.basis)

    def sectors(self, total_m: int, parities: Sequence[int]) -> list[Symmetries]:
        return [self.symmetries]

    def dipole_axes(self, symmetries: Symmetries) -> list[int]:
        return [0, 1, 2]

    def position_bound(self, layout: Layout) -> float:
        sizes = np.linalg.norm(np.asarray(self.basis.molecule.dipole), 2, axis=(1, 2))
        return self.electrons * float(np.linalg.norm(sizes))

    def integrals(self) -> Molecule:
        return self.basis.molecule

    def table_bytes(self) -> int:
        pairs = math.comb(self.electrons - 2 * len(self.gas.frozen), 2)
        return self.basis.molecule.two_electron.nbytes + _BYTES_AN_AMPLITUDE * pairs * self.space.size

    def checksums(self) -> list[int]:
        molecule = self.basis.molecule
        arrays = (molecule.one_electron, molecule.two_electron, molecule.dipole)
        return [zlib.crc32(np.ascontiguousarray(array).data) for array in arrays if array is not None]
