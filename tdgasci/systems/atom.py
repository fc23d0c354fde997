"""An atom on a grid, whose geometry is the sphere or the line."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg, sparse

from tdgasci.basis.hartree_fock import FockOperator
from tdgasci.basis.molecule import Molecule
from tdgasci.basis.orbitals import AtomicBasis, inner_orbitals
from tdgasci.basis.virtuals import canonical_orbitals, natural_orbitals
from tdgasci.errors import ConfigError
from tdgasci.runtime.memory import require_bytes
from tdgasci.setup.dense_products import screened_products
from tdgasci.setup.explicit import as_molecule, listed_integrals
from tdgasci.setup.gas import AvailableOrbitals, define_gas
from tdgasci.setup.layout import Layout, Symmetries
from tdgasci.setup.lists import number_list, screened_lists
from tdgasci.setup.operator import AtomicOperator
from tdgasci.systems.on_grid import GridSystem
from tdgasci.systems.operators import Screened
from tdgasci.systems.system import ci_space

MOST_ROWS_FOR_LISTS = 1500  # With more CI rows in tier 0, dense products were measured to beat expanded lists there.


_RADIAL_POINTS = 1500  # So many points beyond the inner region hold any bound state.


@dataclass(frozen=True, kw_only=True)
class Atom(GridSystem):
    """An atom's electrons in a radial basis.

    If its virtual orbitals are to be `natural` ones, which take a CI run, canonical ones stand in for them until then.
    """

    basis: AtomicBasis
    natural: bool = False

    quantities = ("position", "momentum", "force")
    orientations = 1

    def _screened(self, layout: Layout, operator: AtomicOperator) -> Screened:
        """Return an operator's screened lists in this layout, with dense products for tier 0 if that is large."""
        many = 0 in layout.tiers and len(layout.tiers[0]) > MOST_ROWS_FOR_LISTS
        products = screened_products(layout, listed_integrals(self.basis, operator), self.screening) if many else None
        screened = screened_lists(layout, operator, self.screening, with_listed_only=not many)
        if self.shifts and operator.repulsion and 1 in layout.tiers:
            screened.lists.append(number_list(layout, 1, self.shifts[0] * sparse.eye_array(len(layout.determinants))))
        return Screened(screened, products)

    @property
    def has_a_core(self) -> bool:
        return super().has_a_core or bool(self.basis.geometry.core)

    @property
    def core_polarizability(self) -> float:
        return core.polarizability if (core := self.basis.geometry.polarization) else 0.0

    @property
    def isotropic(self) -> bool:
        return self.basis.geometry.m_max == self.basis.geometry.l_max

    def sectors(self, total_m: int, parities: Sequence[int]) -> list[Symmetries]:
        return [self.symmetries._replace(total_m=total_m, irrep=parity) for parity in parities]

    def dipole_axes(self, symmetries: Symmetries) -> list[int]:
        mixes_m = symmetries.total_m is None
        even = symmetries.irrep is not None or symmetries.reflection is not None
        # The symmetries refer to the waves' x, y and z, and the result names the laboratory's axes.
        has_a_dipole = (mixes_m, mixes_m and not symmetries.mirror, not even)
        return sorted(axis for axis, has in zip(self.basis.geometry.axes, has_a_dipole, strict=True) if has)

    def conserved(self, starts: Sequence[Symmetries], axes: tuple[int, ...]) -> Symmetries:
        return super().conserved(starts, self.basis.geometry.own_axes(axes))

    def integrals(self) -> Molecule:
        return as_molecule(self.basis, self.electrons, self.gas.alpha - self.gas.beta + 1)

    def require_integrals_fit(self, most_orbitals: int) -> None:
        size, remedy = self.basis.size, "Lower it, basis.points or basis.l_max."
        if self.core_polarizability:
            raise ConfigError(
                "ci.core_polarizability", "cannot be written as integrals over all orbitals. Set it to 0."
            )
        if size > most_orbitals:
            raise ConfigError("basis.radius", f"gives {size} orbitals, and {most_orbitals} fit. {remedy}")
        require_bytes((48 if self.basis.geometry.m_max else 16) * size**4, "basis.radius", remedy)

    def initial_state(self, cutoff_block: np.ndarray | None) -> tuple[dict[int, np.ndarray], float] | None:
        """Return the chosen orbital of a model potential, which is an eigenvector of the radial equation.

        A real atom gives None.
        """
        basis, geometry, layout = self.basis, self.basis.geometry, self.layout()
        if not geometry.short_range:
            return None
        (index, l, *_), size = basis.listed[0], min(geometry.grid.size, basis.inner + _RADIAL_POINTS)
        h = geometry.one_electron(l, size)
        if cutoff_block is not None:
            h[: cutoff_block.shape[-1], : cutoff_block.shape[-1]] += cutoff_block[l, :size, :size]
        (energy,), vectors = linalg.eigh(h, subset_by_index=[index, index])
        orbital, u = np.pad(basis.functions[0], (0, size - basis.inner)), vectors[:, 0]
        share, rest = orbital @ u, np.zeros(layout.shape(1, 1))
        rest[geometry.l[layout.lms(1)[:, 0]] == l, 0, :size] = np.sign(share) * (u - share * orbital)
        return {0: np.full((1, 1), abs(share)), 1: rest}, float(energy)

    def correlating_system(self) -> "Atom | None":
        """Return a CISD with the same reference and frozen core, in the inner region and up to the highest listed l."""
        basis, gas, grid = self.basis, self.gas, self.basis.geometry.grid
        if not self.natural or basis.occupied == len(basis.listed) or self.electrons - 2 * len(gas.frozen) < 2:
            return None
        boundaries = grid.boundaries[: np.searchsorted(grid.boundaries, grid.r[basis.inner - 1]) + 1]
        geometry = basis.geometry.confined(boundaries, int(basis.function_l.max()))
        operator = FockOperator(geometry, basis.inner, basis.mean_field.operator.subshells)
        mean_field = replace(basis.mean_field, operator=operator)
        frozen = {orbital[:3] for orbital in gas.frozen}
        orbitals = sorted(inner_orbitals(mean_field), key=lambda orbital: orbital[:3] not in frozen)
        cisd = define_gas(
            AvailableOrbitals(orbitals, 0, gas.alpha, gas.beta, grid=True, labelled=False), "CISD", [len(frozen)]
        )
        inner = AtomicBasis(mean_field, orbitals, cisd.listed, partial(canonical_orbitals, mean_field))
        return Atom(basis=inner, space=ci_space(cisd, inner.lm_count), symmetries=self.symmetries)

    def with_natural_orbitals(self, layout: Layout, ground: dict[int, np.ndarray]) -> "Atom":
        basis, geometry = self.basis, layout.geometry
        # The density matrix of the virtual orbitals, for each l, summed over m and spin.
        densities = dict.fromkeys(range(geometry.l_max + 1), np.zeros((geometry.grid.size,) * 2))
        for n in layout.tiers.keys() - {0}:
            for l in densities:
                rows = ground[n][geometry.l[layout.lms(n)[:, 0]] == l]
                others = [axis for axis in range(rows.ndim) if axis != 2]
                densities[l] = densities[l] + n * np.tensordot(rows, rows, (others, others))
        functions = partial(natural_orbitals, basis.mean_field, densities)
        natural = AtomicBasis(basis.mean_field, basis.inner_orbitals, self.gas.listed, functions)
        return replace(self, basis=natural, natural=False)
