"""An atom whose one grid electron leaves the ion in a few of its eigenstates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from tdgasci.basis.ion_polarization import polarization_potential
from tdgasci.errors import ConfigError
from tdgasci.setup.active_space import ActiveSpace
from tdgasci.setup.channel_hamiltonian import among_states, one_electron_blocks, two_electron_blocks
from tdgasci.setup.contracted_layout import ContractedLayout, contracted_layout
from tdgasci.setup.dense_products import screened_products
from tdgasci.setup.gas import OrbitalKind
from tdgasci.setup.kept_states import ContractionChoice, IonLevel, KeptStates, find_kept_states
from tdgasci.setup.layout import Layout, Symmetries
from tdgasci.setup.listed_states import NEGLIGIBLE
from tdgasci.setup.lists import IntegralList, ScreenedLists, lists_of, number_list, profile_list
from tdgasci.setup.operator import AtomicOperator, Complex, OuterPotential, field_free_hamiltonian
from tdgasci.setup.outer_electron import among_listed, outer_lists
from tdgasci.setup.tables import merge
from tdgasci.systems.atom import Atom
from tdgasci.systems.operators import Coupling, Screened

# The measured bytes that each determinant of the active orbitals takes while the transition densities are made.
_BYTES_A_DETERMINANT = 5000
# The fade of `screening_gap` is an error function about the screening radius, which is so many of its widths.
_WIDTHS_OF_THE_FADE = 5
# A hole decays once its electron is beyond so many of the hole's mean radii, give or take a fifth. Nearer in lies the
# ground state's own share of that channel, which must not decay.
_RADII_OF_A_HOLE = 1.5


@dataclass(frozen=True, kw_only=True)
class ContractedAtom(Atom):
    """An atom in a contracted space, whose Hamiltonian is that of `setup/channel_hamiltonian.py`.

    `wanted` says which states are kept, and `holes` has the measured thresholds of each hole, in hartree. Finding the
    states can take a minute. So while a run is only planned, the system is a `sketch`: single excitations, which give
    the same layout, stand in for a space that is contracted to holes. `_made` keeps what does not depend on the shifts.
    """

    wanted: ContractionChoice
    holes: Mapping[str, np.ndarray]
    screening_gap: float | None = None
    polarizes_the_ion: bool = False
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
            [cell.space for cell in self.gas.cells if cell.kind == kind]
            for kind in (OrbitalKind.OCCUPIED, OrbitalKind.VIRTUAL)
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
        return self.kept_states.ion.size * (2 if self.wanted.split else 1)

    def table_bytes(self) -> int:
        return _BYTES_A_DETERMINANT * len(self.space.determinants) // (1 if self.wanted.total_m is None else 4)

    def _new_layout(self, symmetries: Symmetries) -> Layout:
        if (key := (self.basis, self._is_sketched, symmetries)) not in self._made:
            self._made[key] = contracted_layout(self.kept_states, self.space.determinants, symmetries)
        return self._made[key]

    @cached_property
    def _splitting(self) -> np.ndarray:
        """The energy of each level of the ion above the mean of its fine structure, in hartree."""
        offsets = np.zeros(len(self.kept_states.levels))
        for number, level in enumerate(self.kept_states.levels):
            if level.twice_j:
                degeneracies = [2 * level.l + 2, 2 * level.l]  # These are 2J + 1 for J = l + ½ and l - ½.
                offsets[number] = self._measured(level) - np.average(self.holes[level.hole], weights=degeneracies)
        return offsets

    def _measured(self, level: IonLevel) -> float:
        """Return the measured threshold of a hole. Without fine structure it is the lower one, of J = l + ½."""
        return float(self.holes[level.hole][1 if level.twice_j == 2 * level.l - 1 > 0 else 0])

    def among_ions(self, operator: AtomicOperator) -> np.ndarray:
        """Return the matrix of an operator among the kept states of the ion."""
        return among_states(self.kept_states, self.kept_states.space.integrals(operator), 1).toarray()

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
        for number, level in enumerate(levels if measured else ()):
            if level.hole in self.holes:
                wanted[number] = self._measured(level)
            elif level.hole and self.holes:  # Even the first level may be an inner hole, which was not measured.
                wanted[number] = np.nan
        return wanted

    @cached_property
    def ion_widths(self) -> np.ndarray:
        """The Auger width of each kept state of the ion, in hartree."""
        kept_states = self.kept_states
        widths = np.zeros(kept_states.ion.size)
        for label, width in self.widths.items():
            members = np.diag([float(orbital.subshell == label) for orbital in self.basis.listed])
            electrons = kept_states.transitions.ion.matrix_of(members, kept_states.ion.size).diagonal()
            widths += width * np.round(2 * members.trace() - electrons)
        return widths

    def _with_decay(self, absorber: Complex[AtomicOperator]) -> Complex[AtomicOperator]:
        """Return the absorber with -iΓ/2 for each state of the ion that has an inner hole."""
        if not (self.ion_widths.any() and absorber.minus_i):
            return absorber
        basis, r = self.basis, self.basis.geometry.grid.r
        holes = basis.functions[basis.radial[[orbital.subshell in self.widths for orbital in basis.listed]]]
        radius = _RADII_OF_A_HOLE * np.max(holes**2 @ r[: basis.inner])
        outer = OuterPotential(special.ndtr(5 * (r / radius - 1)), np.eye(len(basis.listed)), self.ion_widths / 2)
        return absorber._replace(minus_i=replace(absorber.minus_i, outer=outer))

    def _with_a_polarized_ion(self, hamiltonian: AtomicOperator) -> AtomicOperator:
        if not self.polarizes_the_ion:
            return hamiltonian
        if "polarization" not in self._made:
            self._made["polarization"] = polarization_potential(self.basis.mean_field)
        values, weights = self._made["polarization"], np.ones(self.kept_states.ion.size)
        return replace(hamiltonian, outer=OuterPotential(values, among_listed(self.basis, values), weights))

    def _as_applied(self, term: Complex[AtomicOperator], coupling: Coupling) -> Complex[AtomicOperator]:
        """Return a term of the field that mixes distant levels of the ion only while the electron is near.

        The mixing fades so slowly that the ion follows it, and no deep hole is left behind.
        """
        if not (self.screening_gap and self.screening_radius) or coupling.gauge == "velocity":
            return term
        profile = special.ndtr(_WIDTHS_OF_THE_FADE * (1 - self.basis.geometry.grid.r / self.screening_radius))
        profile[profile < special.ndtr(-_WIDTHS_OF_THE_FADE)] = 0

        def fading(part: AtomicOperator) -> AtomicOperator:
            if not part.local[:, : self.basis.inner].any():  # It does not act on the ion.
                return part
            return replace(part, local=np.vstack([part.local, profile]), screening_gap=self.screening_gap)

        return Complex(*(part and fading(part) for part in term))

    def _screened(self, layout: Layout, operator: AtomicOperator) -> Screened:
        """Return the lists of an operator, term by term as `setup/channel_hamiltonian.py` writes them."""
        assert isinstance(layout, ContractedLayout)
        kept_states, products = self.kept_states, None
        integrals, with_core = kept_states.space.integrals(operator), kept_states.space.with_core(operator)
        if operator.outer:
            with_core = replace(with_core, local=np.vstack([with_core.local, operator.outer.values]))
        screened = replace(lists_of(one_electron_blocks(layout), layout, with_core, self.screening), foldable=False)
        if operator.outer:
            screened.lists += outer_lists(layout, operator.outer, len(with_core.local) - 1)
        for n in layout.tiers:
            if n == 0 and kept_states.atom_energies is None:  # The atom's states are many plain determinants.
                products = screened_products(self._determinant_layout(layout), integrals, self.screening)
                continue
            matrix = among_states(kept_states, integrals, n)
            if operator.repulsion:
                matrix = matrix + self._threshold_shifts(n)
            matrix, lists = matrix * (abs(matrix) > NEGLIGIBLE / 100), []
            if n and operator.screening_gap:
                energies = kept_states.ion_matrix.diagonal()
                apart = np.abs(energies[:, None] - energies) > operator.screening_gap
                matrix, lists = matrix * ~apart, [profile_list(layout, matrix * apart, len(operator.local) - 1)]
            screened.lists += [entries for entries in (number_list(layout, n, matrix), *lists) if len(entries.out)]
        if operator.repulsion:
            repulsion = self._repulsion(layout, with_core)
            screened.lists += repulsion.lists
            screened.allowed |= repulsion.allowed
            screened.kept |= repulsion.kept
        return Screened(screened, products)

    def _threshold_shifts(self, n: int) -> sparse.csr_array:
        """Return what the measured thresholds and the fine structure add to H among the states of tier n.

        Each state of the ion gets its level's shift. A contracted state of the atom gets the shifts of its parent ions,
        so that a Rydberg series stays below its own threshold.
        """
        kept_states = self.kept_states
        shifts = (self._splitting + (self.shifts or 0))[kept_states.level]
        if n == 1:
            return sparse.diags_array(shifts, format="csr")
        if not self.wanted.contracted_atom:
            return sparse.csr_array((kept_states.atom.size,) * 2)
        parentage = kept_states.parentage
        return sparse.csr_array(np.tensordot(shifts[:, None, None] * parentage, parentage, ((0, 1), (0, 1))))

    def _determinant_layout(self, layout: Layout) -> Layout:
        """Return tier 0 of a layout, with its rows numbered as the determinants of the active orbitals are."""
        space, ci_rows = self.kept_states.space, layout.tiers[0]
        determinants = space.atom()
        number = self.kept_states.atom.on(space.ladder.numbered(determinants)).T @ np.arange(len(determinants))
        renumbered = replace(
            ci_rows, determinant=number[ci_rows.determinant].astype(int), codes=number[ci_rows.codes].astype(int)
        )
        return Layout(self.basis, determinants, {0: renumbered}, layout.symmetries, layout.spin_flip)

    def _repulsion(self, layout: ContractedLayout, operator: AtomicOperator) -> ScreenedLists:
        """Return the lists of the two-electron terms.

        They take longest to make, and no cutoff or shift changes them.
        """
        if (key := (self.basis, self._is_sketched, layout.symmetries, layout.size)) not in self._made:
            screened = lists_of(two_electron_blocks(layout, operator.screening_l), layout, operator, self.screening)
            self._made[key] = replace(
                screened, lists=[entries for entries in map(_merged, screened.lists) if len(entries.out)]
            )
        return self._made[key]


def _merged(entries: IntegralList) -> IntegralList:
    """Add up the entries that have the same radial integral, as the orbitals of one subshell do."""
    labels, coefficient = merge(np.column_stack([entries.out, entries.source, entries.keys]), entries.coefficient)
    labels, coefficient = (column[np.abs(coefficient) > NEGLIGIBLE] for column in (labels, coefficient))
    return entries._replace(out=labels[:, 0], source=labels[:, 1], coefficient=coefficient, keys=labels[:, 2:])
