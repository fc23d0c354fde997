"""The layout and the blocks of a contracted space, in which states of the listed orbitals stand for determinants:

    |Ψ⟩ = Σ_k c_k |k⟩ + Σ_a Σ_x u_a(x) a†_x |a⟩.

Their transition densities take the place of the string equations' phases, so the lists and kernels stay as they are.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tdgasci.basis.indexing import unique_rows
from tdgasci.setup.blocks import Block
from tdgasci.setup.determinants import Determinants
from tdgasci.setup.gas import OrbitalKind
from tdgasci.setup.integrals import ON_GRID
from tdgasci.setup.kept_states import KeptStates
from tdgasci.setup.layout import Image, Layout, Symmetries, keep_representatives
from tdgasci.setup.listed_states import ListedStates, TransitionDensity, mirrored, raised, spin_flipped
from tdgasci.setup.operator import AtomicOperator
from tdgasci.setup.terms import HamiltonianType, Move


@dataclass(frozen=True)
class ContractedLayout(Layout):
    """A CI row's `determinant` is the number of a state of the `kept_states`: the atom's, or with a grid electron the
    ion's.
    """

    kept_states: KeptStates

    def listed_energies(self, n: int) -> np.ndarray:
        kept_states, basis = self.kept_states, self.basis
        if n:
            energies = kept_states.ion_matrix.diagonal()
            return energies - energies.min() + basis.koopmans_potential
        sums = (kept_states.space.ladder.filled @ basis.energies)[kept_states.atom.ids].sum(axis=1)
        energies = kept_states.atom.matrix.T @ sums if kept_states.atom_energies is None else kept_states.atom_energies
        return energies - energies.min()

    def raising(self, n: int) -> sparse.csr_array:
        kept_states, ci_rows, count = self.kept_states, self.tiers[n], self.basis.lm_count
        state, spin_lms, stored, factor = ci_rows.unfolded()
        up = raised(kept_states.ion if n else kept_states.atom, kept_states.space.ladder)
        if not n:
            return up.matrix @ sparse.csr_array((factor, (state, stored)), (up.size, len(ci_rows)))
        both = ListedStates.joined([up, kept_states.ion])
        squares, vectors = np.linalg.eigh(both.overlap(both).toarray())
        coordinates = (vectors * np.sqrt(np.abs(squares)))[:, squares > 1e-9].T  # In an orthonormal basis.
        beta = np.flatnonzero(spin_lms[:, 0] >= count)
        rows = np.concatenate([state, up.size + state[beta]]) * 2 * count
        rows += np.concatenate([spin_lms[:, 0], spin_lms[beta, 0] - count])
        entries = np.append(factor, factor[beta]), (rows, np.append(stored, stored[beta]))
        terms = sparse.csr_array(entries, (both.size * 2 * count, len(ci_rows)))
        return sparse.csr_array(sparse.kron(coordinates, sparse.eye_array(2 * count)) @ terms)


def contracted_layout(kept_states: KeptStates, determinants: Determinants, symmetries: Symmetries) -> ContractedLayout:
    basis, split, tiers = kept_states.space.basis, bool(kept_states.wanted.split), {}
    count, excess = basis.lm_count, determinants.alpha - determinants.beta
    turn, mirror = symmetries.spin_flip and not excess, symmetries.mirror and not symmetries.total_m
    # With fine structure, only both together are a symmetry.
    operations = [(True, True)] * (turn and mirror) if split else [(True, False)] * turn + [(False, True)] * mirror
    images = {own: both for own in operations if all(both := [_image(kept_states, n, *own) for n in (0, 1)])}
    for n in (0, 1):
        spin, (m, parity) = np.repeat([1, -1], count), (np.tile(x, 2) for x in basis.lm_numbers)
        electron = np.array([2 * m + spin, spin, parity]) if n else np.zeros((3, 1), dtype=int)
        twice_j, twice_s, parity = kept_states.numbers(n)[:, :, None] + electron[:, None]
        total_m, allowed = (twice_j - excess) // 2, (twice_s == excess) | split
        for own, asked in (
            (total_m, symmetries.total_m),
            (parity % 2, symmetries.irrep),
            ((total_m + parity) % 2, symmetries.reflection),
        ):
            allowed &= asked is None or own == asked
        state, spin_lm = np.nonzero(allowed)
        zones, own_images = (
            np.ones((len(state), *[2] * n), dtype=bool),
            [x for both in images.values() if (x := both[n])],
        )
        tiers[n] = keep_representatives(
            state, spin_lm[:, None][:, :n], zones, 2 * count, own_images, basis.radial_points
        )
    tiers = {n: ci_rows for n, ci_rows in tiers.items() if len(ci_rows)}
    return ContractedLayout(basis, determinants, tiers, symmetries, (True, False) in images, kept_states)


def _image(kept_states: KeptStates, n: int, turn: bool, mirror: bool) -> Image | None:
    """None unless each state becomes ± another."""
    basis, ladder, states = (
        kept_states.space.basis,
        kept_states.space.ladder,
        kept_states.ion if n else kept_states.atom,
    )
    geometry, count = basis.geometry, basis.lm_count
    moved, spin_lm, sign = states, np.arange(2 * count), np.ones(2 * count, dtype=int)
    if mirror:
        labels = [orbital[:3] for orbital in basis.listed]
        if any((index, l, -m) not in labels for index, l, m in labels):
            return None
        moved = mirrored(
            moved, ladder, np.array([labels.index((k, l, -m)) for k, l, m in labels]), basis.listed_numbers.m
        )
        spin_lm = np.add.outer([0, count], geometry.lm(geometry.l, -geometry.m)).ravel()
        sign = np.tile(1 - 2 * (geometry.m % 2), 2)
    if turn:
        moved, spin_lm, sign = (
            spin_flipped(moved, ladder),
            np.roll(spin_lm, count),
            sign * np.repeat([1, -1], count),
        )
    overlap = sparse.coo_array(moved.overlap(states))
    whole = np.flatnonzero(np.abs(np.abs(overlap.data) - 1) < 1e-10)
    whole = whole[np.argsort(overlap.row[whole])]
    return Image(overlap.col[whole], np.sign(overlap.data[whole]), spin_lm, sign) if len(whole) == states.size else None


def one_electron_blocks(layout: ContractedLayout) -> Iterator[Block]:
    """Those with a grid orbital. The rest of an operator is a matrix among the states."""
    dyson, states = layout.kept_states.transitions.dyson, np.arange(layout.kept_states.ion.size)
    for spin in (0, 1):
        yield from _blocks(
            layout, TransitionDensity(states, states, np.full((len(states), 1), spin), 1.0 + 0 * states), ["GG"], [0, 0]
        )
    yield from _blocks(layout, dyson, ["GL"], [0, 0])
    yield from _blocks(layout, dyson._replace(bra=dyson.ket, ket=dyson.bra), ["LG"], [0, 0])


def two_electron_blocks(layout: ContractedLayout, operator: AtomicOperator) -> Iterator[Block]:
    _, ion, _, two_body_dyson = layout.kept_states.transitions
    lm, highest = layout.atom.lm[ion.orbitals // 2], 3 * int(layout.atom.function_l.max())
    for spin in (0, 1):
        direct = ion._replace(orbitals=np.column_stack([ion.orbitals, 0 * ion.bra + spin]))
        for limit, spherical in ((None, True), (operator.screening_l, False)):
            kept = ((lm[:, 0] == lm[:, 1]) == spherical) & (np.diff(ion.orbitals % 2)[:, 0] == 0)
            yield from _blocks(layout, direct.where(kept), ["GG", "LL"], [2, 2, 0, 1], limit)
    yield from _blocks(layout, ion._replace(value=-ion.value), ["GL", "LG"], [1, 1, 0, 0], operator.screening_l)
    yield from _blocks(layout, two_body_dyson, ["GL", "LL"], [0, 0, 1, 2], highest)
    yield from _blocks(
        layout, two_body_dyson._replace(bra=two_body_dyson.ket, ket=two_body_dyson.bra), ["LG", "LL"], [0, 0, 2, 1]
    )


def _blocks(
    layout: Layout, density: TransitionDensity, patterns: list[str], slots: list[int], highest_l: int | None = None
) -> Iterator[Block]:
    """One for each Hamiltonian type. Slot k of (P, Q, R, S) has the spin, and any orbital, of
    density.orbitals[slots[k]].
    """
    letters = "".join(patterns)
    out, source = (letters[k::2].count("G") for k in (0, 1))
    if not {out, source} <= layout.tiers.keys():
        return
    sources = layout.tiers[source].unfolded()[0]
    density = density.where(np.isin(density.bra, layout.tiers[out].determinant) & np.isin(density.ket, sources))
    orbitals, spins = np.divmod(density.orbitals[:, slots], 2)
    orbitals[:, [letter == "G" for letter in letters]] = ON_GRID
    kinds = np.select(
        [orbitals == ON_GRID, orbitals < layout.basis.occupied],
        [OrbitalKind.GRID, OrbitalKind.OCCUPIED],
        OrbitalKind.VIRTUAL,
    )
    types, which = unique_rows(np.hstack([kinds, spins]))
    for number, row in enumerate(types.tolist()):
        moves = tuple(
            Move(row[len(slots) + k], OrbitalKind(row[k]), OrbitalKind(row[k + 1])) for k in range(0, len(slots), 2)
        )
        own = np.flatnonzero(which == number)
        yield Block(
            HamiltonianType(moves),
            out,
            source,
            density.bra[own],
            density.ket[own],
            orbitals[own],
            density.value[own],
            highest_l,
        )
