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
from tdgasci.setup.channels import Image, Layout, Symmetries, keep_representatives
from tdgasci.setup.determinants import Determinants
from tdgasci.setup.gas import Kind
from tdgasci.setup.integrals import ON_GRID
from tdgasci.setup.listed_states import Columns, Density, mirrored, raised, spin_turned
from tdgasci.setup.operator import Operator
from tdgasci.setup.parents import Parents
from tdgasci.setup.terms import HamiltonianType, Move


@dataclass(frozen=True)
class ContractedLayout(Layout):
    """A channel's `determinant` is the number of a state of the `parents`: the atom's, or with a grid electron the
    ion's.
    """

    parents: Parents

    def listed_energies(self, n: int) -> np.ndarray:
        parents, basis = self.parents, self.basis
        if n:
            energies = parents.ion_matrix.diagonal()
            return energies - energies.min() + basis.koopmans_potential
        sums = (parents.space.ladder.filled @ basis.energies)[parents.atom.ids].sum(axis=1)
        energies = parents.atom.matrix.T @ sums if parents.atom_energies is None else parents.atom_energies
        return energies - energies.min()

    def raising(self, n: int) -> sparse.csr_array:
        parents, channels, count = self.parents, self.levels[n], self.basis.shell_count
        state, spin_shells, stored, factor = channels.unfolded()
        up = raised(parents.ion if n else parents.atom, parents.space.ladder)
        if not n:
            return up.matrix @ sparse.csr_array((factor, (state, stored)), (up.size, len(channels)))
        both = Columns.joined([up, parents.ion])
        squares, vectors = np.linalg.eigh(both.overlap(both).toarray())
        coordinates = (vectors * np.sqrt(np.abs(squares)))[:, squares > 1e-9].T  # In an orthonormal basis.
        beta = np.flatnonzero(spin_shells[:, 0] >= count)
        rows = np.concatenate([state, up.size + state[beta]]) * 2 * count
        rows += np.concatenate([spin_shells[:, 0], spin_shells[beta, 0] - count])
        entries = np.append(factor, factor[beta]), (rows, np.append(stored, stored[beta]))
        terms = sparse.csr_array(entries, (both.size * 2 * count, len(channels)))
        return sparse.csr_array(sparse.kron(coordinates, sparse.eye_array(2 * count)) @ terms)


def contracted_layout(parents: Parents, determinants: Determinants, symmetries: Symmetries) -> ContractedLayout:
    basis, split, levels = parents.space.basis, bool(parents.wanted.split), {}
    count, excess = basis.shell_count, determinants.alpha - determinants.beta
    turn, mirror = symmetries.spin_flip and not excess, symmetries.mirror and not symmetries.total_m
    # With fine structure, only both together are a symmetry.
    operations = [(True, True)] * (turn and mirror) if split else [(True, False)] * turn + [(False, True)] * mirror
    images = {own: both for own in operations if all(both := [_image(parents, n, *own) for n in (0, 1)])}
    for n in (0, 1):
        spin, (m, parity) = np.repeat([1, -1], count), (np.tile(x, 2) for x in basis.shell_numbers)
        electron = np.array([2 * m + spin, spin, parity]) if n else np.zeros((3, 1), dtype=int)
        twice_j, twice_s, parity = parents.numbers(n)[:, :, None] + electron[:, None]
        total_m, allowed = (twice_j - excess) // 2, (twice_s == excess) | split
        for own, asked in (
            (total_m, symmetries.total_m),
            (parity % 2, symmetries.irrep),
            ((total_m + parity) % 2, symmetries.reflection),
        ):
            allowed &= asked is None or own == asked
        state, spin_shell = np.nonzero(allowed)
        zones, own_images = (
            np.ones((len(state), *[2] * n), dtype=bool),
            [x for both in images.values() if (x := both[n])],
        )
        levels[n] = keep_representatives(
            state, spin_shell[:, None][:, :n], zones, 2 * count, own_images, basis.radial_points
        )
    levels = {n: channels for n, channels in levels.items() if len(channels)}
    return ContractedLayout(basis, determinants, levels, symmetries, (True, False) in images, parents)


def _image(parents: Parents, n: int, turn: bool, mirror: bool) -> Image | None:
    """None unless each state becomes ± another."""
    basis, ladder, states = parents.space.basis, parents.space.ladder, parents.ion if n else parents.atom
    geometry, count = basis.geometry, basis.shell_count
    moved, spin_shell, sign = states, np.arange(2 * count), np.ones(2 * count, dtype=int)
    if mirror:
        labels = [orbital[:3] for orbital in basis.listed]
        if any((index, l, -m) not in labels for index, l, m in labels):
            return None
        moved = mirrored(
            moved, ladder, np.array([labels.index((k, l, -m)) for k, l, m in labels]), basis.listed_numbers.m
        )
        spin_shell = np.add.outer([0, count], geometry.shell(geometry.l, -geometry.m)).ravel()
        sign = np.tile(1 - 2 * (geometry.m % 2), 2)
    if turn:
        moved, spin_shell, sign = (
            spin_turned(moved, ladder),
            np.roll(spin_shell, count),
            sign * np.repeat([1, -1], count),
        )
    overlap = sparse.coo_array(moved.overlap(states))
    whole = np.flatnonzero(np.abs(np.abs(overlap.data) - 1) < 1e-10)
    whole = whole[np.argsort(overlap.row[whole])]
    return (
        Image(overlap.col[whole], np.sign(overlap.data[whole]), spin_shell, sign) if len(whole) == states.size else None
    )


def one_electron_blocks(layout: ContractedLayout) -> Iterator[Block]:
    """Those with a grid orbital. The rest of an operator is a matrix among the states."""
    dyson, states = layout.parents.transitions.dyson, np.arange(layout.parents.ion.size)
    for spin in (0, 1):
        yield from _blocks(
            layout, Density(states, states, np.full((len(states), 1), spin), 1.0 + 0 * states), ["GG"], [0, 0]
        )
    yield from _blocks(layout, dyson, ["GL"], [0, 0])
    yield from _blocks(layout, dyson._replace(bra=dyson.ket, ket=dyson.bra), ["LG"], [0, 0])


def two_electron_blocks(layout: ContractedLayout, operator: Operator) -> Iterator[Block]:
    _, ion, _, knock = layout.parents.transitions
    shell, highest = layout.atom.shell[ion.orbitals // 2], 3 * int(layout.atom.function_l.max())
    for spin in (0, 1):
        direct = ion._replace(orbitals=np.column_stack([ion.orbitals, 0 * ion.bra + spin]))
        for limit, spherical in ((None, True), (operator.highest_l, False)):
            kept = ((shell[:, 0] == shell[:, 1]) == spherical) & (np.diff(ion.orbitals % 2)[:, 0] == 0)
            yield from _blocks(layout, direct.where(kept), ["GG", "LL"], [2, 2, 0, 1], limit)
    yield from _blocks(layout, ion._replace(value=-ion.value), ["GL", "LG"], [1, 1, 0, 0], operator.highest_l)
    yield from _blocks(layout, knock, ["GL", "LL"], [0, 0, 1, 2], highest)
    yield from _blocks(layout, knock._replace(bra=knock.ket, ket=knock.bra), ["LG", "LL"], [0, 0, 2, 1])


def _blocks(
    layout: Layout, density: Density, patterns: list[str], slots: list[int], highest_l: int | None = None
) -> Iterator[Block]:
    """One for each Hamiltonian type. Slot k of (P, Q, R, S) has the spin, and any orbital, of
    density.orbitals[slots[k]].
    """
    letters = "".join(patterns)
    out, source = (letters[k::2].count("G") for k in (0, 1))
    if not {out, source} <= layout.levels.keys():
        return
    sources = layout.levels[source].unfolded()[0]
    density = density.where(np.isin(density.bra, layout.levels[out].determinant) & np.isin(density.ket, sources))
    orbitals, spins = np.divmod(density.orbitals[:, slots], 2)
    orbitals[:, [letter == "G" for letter in letters]] = ON_GRID
    kinds = np.select([orbitals == ON_GRID, orbitals < layout.basis.occupied], [Kind.GRID, Kind.OCCUPIED], Kind.VIRTUAL)
    types, which = unique_rows(np.hstack([kinds, spins]))
    for number, row in enumerate(types.tolist()):
        moves = tuple(Move(row[len(slots) + k], Kind(row[k]), Kind(row[k + 1])) for k in range(0, len(slots), 2))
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
