"""An atom whose one grid electron leaves the ion in a few of its eigenstates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from tdgasci.errors import ConfigError
from tdgasci.setup.active_space import ActiveSpace
from tdgasci.setup.contracted_layout import (
    ContractedLayout,
    contracted_layout,
    one_electron_blocks,
    two_electron_blocks,
)
from tdgasci.setup.dense_products import screened_products
from tdgasci.setup.explicit import ExplicitIntegrals
from tdgasci.setup.gas import OrbitalKind
from tdgasci.setup.kept_states import ContractionChoice, KeptStates, find_kept_states
from tdgasci.setup.layout import Layout, Symmetries
from tdgasci.setup.listed_states import NEGLIGIBLE
from tdgasci.setup.lists import IntegralList, ScreenedLists, lists_of, number_list
from tdgasci.setup.operator import AtomicOperator, field_free_hamiltonian
from tdgasci.setup.tables import merge
from tdgasci.systems.atom import Atom
from tdgasci.systems.operators import Screened

_BYTES_A_DETERMINANT = 5000  # Of the active orbitals, while their transition densities are made.


@dataclass(frozen=True, kw_only=True)
class ContractedAtom(Atom):
    """`holes` has the measured thresholds of each hole's fine structure.

    Until it is `completed`, single excitations stand in for a space that is contracted to holes, with the same layout.
    `_made` holds what does not depend on the shifts.
    """

    wanted: ContractionChoice
    holes: Mapping[str, np.ndarray]
    sketch: bool = True
    _made: dict[Any, Any] = field(default_factory=dict)

    @property
    def kept_states(self) -> KeptStates:
        if (key := (self.basis, self._is_sketched)) not in self._made:
            gas, last = self.gas, max(cell.space for cell in self.gas.cells if cell.kind == OrbitalKind.OCCUPIED)
            if self._is_sketched:
                singles = gas.limits[last]._replace(cumulative=(self.electrons - 1, self.electrons))
                gas = replace(gas, limits=(*gas.limits[:last], singles, *gas.limits[last + 1 :]))
            self._made[key] = find_kept_states(ActiveSpace(self.basis, gas), self.wanted)
        return self._made[key]

    @property
    def _is_sketched(self) -> bool:
        occupied, virtual = (
            [cell.space for cell in self.gas.cells if cell.kind == own]
            for own in (OrbitalKind.OCCUPIED, OrbitalKind.VIRTUAL)
        )
        of_holes = isinstance(self.wanted.channels, tuple) and self.wanted.contracted_atom
        return self.sketch and of_holes and max(occupied) < min(virtual, default=0)

    def completed(self) -> "ContractedAtom":
        return replace(self, sketch=False)

    @property
    def has_sharp_spin(self) -> bool:
        return super().has_sharp_spin and not self.wanted.split

    @property
    def has_fine_structure(self) -> bool:
        return bool(self.wanted.split)

    @property
    def is_complete(self) -> bool:
        return super().is_complete and self.wanted.channels is None and not self.wanted.contracted_atom

    @property
    def ion_determinants(self) -> int:
        return self.kept_states.ion.size * (1 + bool(self.wanted.split))

    def table_bytes(self) -> int:
        return _BYTES_A_DETERMINANT * len(self.space.determinants) // (1 if self.wanted.total_m is None else 4)

    def _new_layout(self, symmetries: Symmetries) -> Layout:
        if (key := (self.basis, self._is_sketched, symmetries)) not in self._made:
            self._made[key] = contracted_layout(self.kept_states, self.space.determinants, symmetries)
        return self._made[key]

    @cached_property
    def _splitting(self) -> np.ndarray:
        """Of each level, from the mean of its fine structure."""
        offsets = []
        for hole, twice_j in self.kept_states.levels:
            measured = self.holes[hole] if twice_j else np.zeros(2)
            weights = 2 * "spdf".index(hole[-1:] or "s") + np.array([2, 0])
            offsets.append(measured[int(twice_j + 1 == weights[1])] - np.average(measured, weights=weights))
        return np.array(offsets)

    def _listed_part(self, integrals: ExplicitIntegrals, n: int) -> sparse.csr_array:
        """Among the states that go with n grid electrons, without any shift."""
        kept_states, densities = self.kept_states, self.kept_states.transitions
        size, one = (kept_states.ion if n else kept_states.atom).size, integrals.one
        known = sparse.csr_array((size, size))
        if integrals.two is not None:
            one = one - kept_states.space.hamiltonian.one
            known = sparse.csr_array(kept_states.ion_matrix) if n else sparse.diags_array(kept_states.atom_energies)
        return (
            known
            + (densities.ion if n else densities.atom).matrix_of(one, size)
            + integrals.constant * sparse.eye_array(size)
        )

    def among_ions(self, operator: AtomicOperator) -> np.ndarray:
        return self._listed_part(self.kept_states.space.integrals(operator), 1).toarray()

    def ion_energies(self, cutoff_block: np.ndarray | None) -> np.ndarray:
        energies = self.among_ions(field_free_hamiltonian(self.basis.geometry, cutoff_block)).diagonal()
        return np.bincount(self.kept_states.level, energies) / np.bincount(self.kept_states.level) + self._splitting

    def wanted_thresholds(self) -> np.ndarray:
        levels, (values, measured) = self.kept_states.levels, self.thresholds
        if len(values) > len(levels):
            raise ConfigError(
                "ion.thresholds", f"has {len(values)} energies, and the ion {len(levels)} levels. Give fewer."
            )
        wanted = np.pad(values, (0, len(levels) - len(values)), constant_values=np.nan)
        for number, (hole, twice_j) in enumerate(levels if measured else ()):
            if hole in self.holes:
                wanted[number] = self.holes[hole][int(0 < twice_j < 2 * "spdf".index(hole[-1]))]
            elif hole and self.holes:  # The first may be an inner hole.
                wanted[number] = np.nan
        return wanted

    def _screened(self, layout: Layout, operator: AtomicOperator) -> Screened:
        assert isinstance(layout, ContractedLayout)
        kept_states, products = self.kept_states, None
        integrals, folded = kept_states.space.integrals(operator), kept_states.space.with_core(operator)
        screened = replace(lists_of(one_electron_blocks(layout), layout, folded, self.screening), foldable=False)
        shifts = (self._splitting + (self.shifts or 0))[kept_states.level] * operator.repulsion
        for n in layout.tiers:
            if not n and kept_states.atom_energies is None:
                products = screened_products(self._of_determinants(layout), integrals, self.screening)
                continue
            matrix = self._listed_part(integrals, n)
            if n:
                matrix = matrix + sparse.diags_array(shifts)
            elif self.wanted.contracted_atom:
                matrix = matrix + sparse.csr_array(
                    np.tensordot(shifts[:, None, None] * kept_states.parentage, kept_states.parentage, ((0, 1),) * 2)
                )
            if len((entries := number_list(layout, n, matrix * (abs(matrix) > NEGLIGIBLE / 100))).out):
                screened.lists.append(entries)
        if operator.repulsion:
            repulsion = self._repulsion(layout, folded)
            screened.lists += repulsion.lists
            screened.allowed |= repulsion.allowed
            screened.kept |= repulsion.kept
        return Screened(screened, products)

    def _of_determinants(self, layout: Layout) -> Layout:
        """Its channels with no grid electron, by the numbers of the active orbitals' own determinants."""
        space, ci_rows = self.kept_states.space, layout.tiers[0]
        determinants = space.atom()
        number = self.kept_states.atom.on(space.ladder.numbered(determinants)).T @ np.arange(len(determinants))
        own = replace(
            ci_rows, determinant=number[ci_rows.determinant].astype(int), codes=number[ci_rows.codes].astype(int)
        )
        return Layout(self.basis, determinants, {0: own}, layout.symmetries, layout.spin_flip)

    def _repulsion(self, layout: ContractedLayout, operator: AtomicOperator) -> ScreenedLists:
        """It takes longest to list, and is the same under any cutoff and shift."""
        if (key := (self.basis, self._is_sketched, layout.symmetries, layout.size)) not in self._made:
            screened = lists_of(two_electron_blocks(layout, operator), layout, operator, self.screening)
            self._made[key] = replace(screened, lists=[own for own in map(_merged, screened.lists) if len(own.out)])
        return self._made[key]


def _merged(entries: IntegralList) -> IntegralList:
    """The orbitals of a subshell share their radial integrals."""
    labels, coefficient = merge(np.column_stack([entries.out, entries.source, entries.keys]), entries.coefficient)
    labels, coefficient = (column[np.abs(coefficient) > NEGLIGIBLE] for column in (labels, coefficient))
    return entries._replace(out=labels[:, 0], source=labels[:, 1], coefficient=coefficient, keys=labels[:, 2:])
