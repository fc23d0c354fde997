"""Operators among listed orbitals alone, without expanded lists: gather, multiply by a screened block, and gather
again.

Relative to a vacuum, each of the 42 terms removes some particles and holes, A, and creates others, C:

    σ = Σ_K Σ_C b†_C |K⟩ Σ_A block[C, A] ⟨K| b_A |v⟩.

The string tables give the amplitudes ⟨K|b_A|v⟩ of all intermediates K as one matrix, so the sum over A is a dense
matrix product.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from tdgasci.basis.indexing import unique_rows
from tdgasci.setup.explicit import ExplicitIntegrals
from tdgasci.setup.ladder import Ladder
from tdgasci.setup.layout import Layout
from tdgasci.setup.strings import permutation_sign
from tdgasci.setup.terms import TERMS, PhnClass, Term

_SMALL_BLOCK = 200_000  # Amplitudes below which a block is not worth dividing, however empty it is.

Pattern = tuple[tuple[int, bool], ...]  # The spin of each quasi-particle, and whether it is a hole.


class Side(NamedTuple):
    """The elements ⟨K|b_A|CI row⟩ = weight, up to the row's multiplicity.

    K is the `intermediate`, and `indices` numbers A.
    """

    ci_row: Int[np.ndarray, " entries"]
    intermediate: Int[np.ndarray, " entries"]
    indices: Int[np.ndarray, " entries"]
    weight: Int[np.ndarray, " entries"]

    def where(self, kept: np.ndarray) -> "Side":
        return self if kept.all() else Side(*(column[kept] for column in self))


class DenseProduct(NamedTuple):
    """One term's block[C, A] with both its sides, for intermediates that are numbered from 0."""

    phn_class: PhnClass
    block: Float[np.ndarray, "created annihilated"]
    intermediates: int
    out: Side
    source: Side


@dataclass
class ScreenedProducts:
    """One operator's dense products, with the multiplications of each class that are not zero before and after
    screening.
    """

    layout: Layout
    constant: float
    products: list[DenseProduct] = field(default_factory=list)
    allowed: dict[PhnClass, int] = field(default_factory=dict)
    kept: dict[PhnClass, int] = field(default_factory=dict)


class _Removal(NamedTuple):
    side: Side
    ids: Int[np.ndarray, "intermediates 4"]
    orbitals: Int[np.ndarray, "indices pattern"]


def screened_products(layout: Layout, operator: ExplicitIntegrals, threshold: float) -> ScreenedProducts:
    """Return the operator within tier 0, which has no grid electron. Integrals below `threshold` are dropped."""
    basis = layout.basis
    ladder = Ladder(layout.determinants, basis.occupied, len(basis.listed))
    determinant, _, stored, factor = layout.tiers[0].unfolded()
    ids = ladder.ids[determinant]
    vacuum = _choose_vacuum(layout, ladder, ids)
    elements = _Elements(operator, vacuum, threshold)
    result = ScreenedProducts(layout, elements.constant)

    @cache
    def removal(pattern: Pattern) -> _Removal:
        return _remove(ladder, ids, stored, np.sign(factor), vacuum, pattern)

    for term in TERMS:
        flipped = Term(*(counts[::-1] for counts in term))
        if (operator.two is None and term.phn_class.rank == 2) or (layout.spin_flip and flipped > term):
            continue
        created = _pattern(term.create_particles, term.create_holes)
        annihilated = _pattern(term.remove_particles, term.fill_holes)
        out, source = removal(created), removal(annihilated)
        for out_side, source_side in _divide(*_pair_up(out, source, layout.spin_flip, is_self_image=flipped == term)):
            (rows, out_side), (columns, source_side) = _used_indices(out_side), _used_indices(source_side)
            block, unscreened = elements.block(created, out.orbitals[rows], annihilated, source.orbitals[columns])
            intermediates = int(source_side.intermediate.max()) + 1
            for counts, nonzero in ((result.allowed, unscreened), (result.kept, int(np.count_nonzero(block)))):
                counts[term.phn_class] = counts.get(term.phn_class, 0) + nonzero * intermediates
            if block.any():
                result.products.append(DenseProduct(term.phn_class, block, intermediates, out_side, source_side))
    return result


def _choose_vacuum(layout: Layout, ladder: Ladder, ids: np.ndarray) -> np.ndarray:
    """Return which orbitals the vacuum fills.

    The Fermi vacuum suits a truncated space. A nearly complete space has fewer terms with a vacuum that is empty, or
    full.
    """
    sometimes, always = [], []
    for spin in (0, 1):
        virtual, occupied = (ladder.filled[np.unique(ids[:, column])] for column in (spin, 2 + spin))
        sometimes.append(virtual.any(axis=0) | occupied.any(axis=0))
        always.append(virtual.all(axis=0) | occupied.all(axis=0))
    used, core = sometimes[0] | sometimes[1], always[0] & always[1]
    active = int((used & ~core).sum())
    electrons = [count - int(core.sum()) for count in (layout.determinants.alpha, layout.determinants.beta)]
    listed_only = np.count_nonzero(layout.determinants.grid_electrons == 0)
    if 2 * listed_only < math.prod(math.comb(active, count) for count in electrons):
        return used & (np.arange(len(used)) < layout.basis.occupied)
    return core if sum(electrons) <= active else used


def _pattern(particles: tuple[int, int], holes: tuple[int, int]) -> Pattern:
    return tuple(
        (spin, hole)
        for hole, counts in ((True, holes), (False, particles))
        for spin in (0, 1)
        for _ in range(counts[spin])
    )


def _remove(
    ladder: Ladder, ids: np.ndarray, ci_row: np.ndarray, sign: np.ndarray, vacuum: np.ndarray, pattern: Pattern
) -> _Removal:
    """Return every way to remove these quasi-particles in turn, with like ones in rising order."""
    orbitals = np.zeros((len(ids), 0), dtype=np.int16)
    ci_row, sign = ci_row.astype(np.int32), sign.astype(np.int8)
    for position, (spin, hole) in enumerate(pattern):
        row, orbital = ladder.candidates(ids, spin, vacuum == hole, filled=not hole)
        if position and pattern[position - 1] == (spin, hole):
            rising = orbital > orbitals[row, -1]
            row, orbital = row[rising], orbital[rising]
        step = ladder.apply(ids, row, orbital, spin)
        ids, ci_row, sign = step.ids, ci_row[row], sign[row] * step.sign
        orbitals = np.column_stack([orbitals[row], orbital.astype(np.int16)])
    (intermediates, intermediate), (tuples, indices) = unique_rows(ids), unique_rows(orbitals)
    return _Removal(Side(ci_row, intermediate, indices, sign), intermediates, tuples)


def _pair_up(out: _Removal, source: _Removal, spin_flip: bool, *, is_self_image: bool) -> tuple[Side, Side]:
    """Return both sides over their common intermediates.

    Of two intermediates that α ↔ β relates, one is taken twice.
    """
    ids, number = unique_rows(np.concatenate([out.ids, source.ids]))
    weight = (np.bincount(number, minlength=len(ids)) == 2).astype(np.int8)
    if spin_flip:
        order = np.sign(2 * np.sign(ids[:, 0] - ids[:, 1]) + np.sign(ids[:, 2] - ids[:, 3]))
        weight *= (1 + order).astype(np.int8) if is_self_image else np.int8(2)
    sides = []
    for side, common in zip((out.side, source.side), np.split(number, [len(out.ids)]), strict=True):
        side = side._replace(intermediate=common[side.intermediate])
        sides.append(side.where(weight[side.intermediate] > 0))
    return sides[0]._replace(weight=sides[0].weight * weight[sides[0].intermediate]), sides[1]


def _divide(out: Side, source: Side) -> Iterator[tuple[Side, Side]]:
    """Yield the two sides with their intermediates renumbered: whole, or in groups that admit about equally many
    indices.

    An intermediate that already fills a space to its limit admits few, and would leave a wide matrix nearly empty.
    """
    if not len(source.ci_row):
        return
    counts = np.column_stack([np.bincount(side.intermediate) for side in (out, source)])
    used = counts[:, 0] > 0
    amplitudes = used.sum() * sum(np.count_nonzero(np.bincount(side.indices)) for side in (out, source))
    mostly_empty = amplitudes > max(_SMALL_BLOCK, 4 * counts.sum())
    size_class = (np.log2(np.maximum(counts, 1)) // 2).astype(int)  # Each class spans a factor of four.
    group = unique_rows(size_class if mostly_empty else np.zeros_like(size_class))[1]
    for number in np.unique(group[used]):
        members = used & (group == number)
        renumbered = np.cumsum(members, dtype=np.int32) - 1
        first, second = (side.where(members[side.intermediate]) for side in (out, source))
        yield (
            first._replace(intermediate=renumbered[first.intermediate]),
            second._replace(intermediate=renumbered[second.intermediate]),
        )


def _used_indices(side: Side) -> tuple[np.ndarray, Side]:
    used, indices = unique_rows(side.indices[:, None])
    return used[:, 0], side._replace(indices=indices)


class _Elements:
    """The operator in normal order: a constant, a Fock matrix, and antisymmetrised two-electron integrals."""

    def __init__(self, operator: ExplicitIntegrals, vacuum: np.ndarray, threshold: float) -> None:
        self.two, self.position, self.threshold = operator.two, operator.position, threshold
        filled = self.position[vacuum]
        one = self.fock = self._screened(operator.one)
        if self.two is not None:
            direct, exchange = (
                self._screened(self.two[:, :, filled, filled]),
                self._screened(self.two[:, filled, filled]),
            )
            self.fock = one + 2 * direct.sum(axis=2) - exchange.sum(axis=1)
        self.constant = operator.constant + float((one + self.fock)[filled, filled].sum())

    def _screened(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.abs(values) >= self.threshold, values, 0.0)

    def block(
        self, created: Pattern, rows: np.ndarray, annihilated: Pattern, columns: np.ndarray
    ) -> tuple[np.ndarray, int]:
        """Return the coefficients of (b_C)† b_A, and how many of them were not zero before screening."""
        # From left to right: whether each operator creates an electron, its spin, and its orbitals.
        operators = [(not hole, spin, self.position[rows[:, k, None]]) for k, (spin, hole) in enumerate(created)]
        operators += [(hole, spin, self.position[columns[None, :, k]]) for k, (spin, hole) in enumerate(annihilated)][
            ::-1
        ]
        sign = permutation_sign([not creates for creates, _, _ in operators])
        ordered = [operator[1:] for operator in sorted(operators, key=lambda operator: not operator[0])]
        shape = (len(rows), len(columns))
        if self.two is None or len(ordered) == 2:
            block = np.broadcast_to(sign * self.fock[ordered[0][1], ordered[1][1]], shape).copy()
            return block, int(np.count_nonzero(block))
        (p_spin, p), (_, r), (s_spin, s), (q_spin, q) = ordered
        block, nonzero = np.zeros(shape), np.zeros(shape, dtype=bool)
        for factor, spin, indices in ((sign, q_spin, (p, q, r, s)), (-sign, s_spin, (p, s, r, q))):
            if spin == p_spin:
                values = self.two[indices]
                nonzero |= values != 0
                block += factor * self._screened(values)
        return block, int(np.count_nonzero(nonzero))
