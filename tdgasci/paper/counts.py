"""Exact counts for the paper's algorithm in its rotated basis, with no CI vector.

In normal order, an integral multiplies one coefficient for each determinant that its operators turn into another of the
space. How many those are depends only on its pattern: which of its indices are occupied, and which are equal. So the
integrals are tallied by pattern once, and the tally serves every order of CI. The reference must be a closed shell.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from tdgasci.basis.orbitals import AtomicBasis
from tdgasci.setup.explicit import repulsion_factors

_CODES = 2**10  # Four bits for the occupied indices, and six for the pairs that are equal.


class Tally(NamedTuple):
    """For each pattern, the number of Fock elements, of integrals (pq|rs), and of those whose exchange partner (ps|rq)
    is kept too.
    """

    fock: Int[np.ndarray, " codes"]
    integrals: Int[np.ndarray, " codes"]
    with_partner: Int[np.ndarray, " codes"]


def _code(occupied: int, *indices: np.ndarray | int) -> np.ndarray:
    """Return the number of the pattern that these orbital indices have."""
    bits = [np.less(index, occupied) for index in indices] + [np.equal(*pair) for pair in combinations(indices, 2)]
    return np.asarray(sum(sorted((np.uint16(1 << k) * bit for k, bit in enumerate(bits)), key=np.size)))


def _patterns(length: int, occupied: int, size: int) -> Iterator[tuple[tuple[int, ...], int]]:
    """Yield an example of each pattern of so many indices, and how many tuples have it."""
    choices = [*range(min(occupied, length)), *range(occupied, min(occupied + length, size))]
    for indices in {int(_code(occupied, *example)): example for example in product(choices, repeat=length)}.values():
        filled = len({index for index in indices if index < occupied})
        yield indices, math.perm(occupied, filled) * math.perm(size - occupied, len(set(indices)) - filled)


def regular_tally(basis: AtomicBasis) -> Tally:
    """Return the tally of every integral, zero or not."""
    counts = np.zeros((2, _CODES), dtype=np.int64)
    for row, length in enumerate((2, 4)):
        for indices, count in _patterns(length, basis.occupied, basis.size):
            counts[row, _code(basis.occupied, *indices)] = count
    return Tally(counts[0], counts[1], counts[1])


def fock_matrix(basis: AtomicBasis) -> Float[np.ndarray, "n n"]:
    lm, functions = basis.all_orbitals
    fock = np.zeros((basis.size, basis.size))
    for wave, l in enumerate(basis.geometry.l):
        members = np.flatnonzero(lm == wave)
        radial = functions[members] @ basis.mean_field.fock(l, basis.radial_points)
        fock[np.ix_(members, members)] = radial @ functions[members].T
    return fock


def screened_tallies(basis: AtomicBasis, thresholds: Sequence[float]) -> list[Tally]:
    """Return the tally that each of these rising thresholds keeps.

    A threshold of 0 uses radial sparsity alone: both orbitals of either electron are inner ones, or sit on one point of
    the outer grid.
    """
    geometry, orbitals, occupied = basis.geometry, basis.all_orbitals, basis.occupied
    region = np.maximum((np.arange(basis.size) - len(basis.inner_orbitals)) // geometry.lm_count, -1)
    r, s = np.nonzero(region[:, None] == region)
    pair = np.full((basis.size, basis.size), -1, dtype=np.int32)
    pair[r, s] = np.arange(len(r))
    densities, potentials = repulsion_factors(geometry, orbitals, r, s)
    potentials = np.ascontiguousarray(potentials.T)
    change = geometry.m[orbitals.lm[r]] - geometry.m[orbitals.lm[s]]

    levels = len(thresholds) + 1  # An integral's level is the number of thresholds that it passes.
    counts = np.zeros((2, levels * _CODES), dtype=np.int64)
    for p in range(basis.size):
        q = np.flatnonzero(region == region[p])
        values = np.abs(densities[pair[q, p]] @ potentials) * (change[pair[q, p], None] == change)
        level = np.searchsorted(thresholds, values, side="right").astype(np.uint16)
        code = _code(occupied, p, q[:, None], r, s)
        counts[0] += np.bincount((level * _CODES + code).ravel(), minlength=levels * _CODES)
        within = pair[np.ix_(q, q)]  # Only where all four share a region is there a partner.
        both = np.minimum(level[:, within], level[:, within].transpose(2, 1, 0))
        counts[1] += np.bincount((both * _CODES + code[:, within]).ravel(), minlength=levels * _CODES)

    fock, index = np.abs(fock_matrix(basis)), np.arange(basis.size)
    fock_code = _code(occupied, index[:, None], index)
    return [
        Tally(
            np.bincount(fock_code[fock >= threshold], minlength=_CODES),
            *counts.reshape(2, levels, _CODES)[:, number + 1 :].sum(axis=1),
        )
        for number, threshold in enumerate(thresholds)
    ]


def products(tally: Tally, basis: AtomicBasis, order: int) -> int:
    """Return the number of products of an integral and a coefficient in one σ of CI up to this excitation level."""
    occupied, size, total, like_spins = basis.occupied, basis.size, 0, 0
    for (p, q), _ in _patterns(2, occupied, size):
        total += 2 * int(tally.fock[_code(occupied, p, q)]) * _uses([(p, 0)], [(q, 0)], occupied, size, order)
    for (p, q, r, s), _ in _patterns(4, occupied, size):
        kept, paired = (int(counts[_code(occupied, p, q, r, s)]) for counts in tally[1:])
        total += kept * _uses([(p, 0), (r, 1)], [(q, 0), (s, 1)], occupied, size, order)
        if p != r and q != s:
            # αα and ββ each have one term for (pq|rs), (rs|pq) and their two partners, of which two or four are kept.
            like_spins += (2 * kept - paired) * _uses([(p, 0), (r, 0)], [(q, 0), (s, 0)], occupied, size, order)
    return total + like_spins // 2


def _uses(
    created: list[tuple[int, int]], annihilated: list[tuple[int, int]], occupied: int, size: int, order: int
) -> int:
    """Return how many determinants these operators on (orbital, spin), in normal order, take to
    another in the space.
    """

    def census(operators: set[tuple[int, int]]) -> Counter[tuple[int, bool]]:
        return Counter((spin, orbital < occupied) for orbital, spin in operators)

    added = {x for x in created if x[0] >= occupied} | {x for x in annihilated if x[0] < occupied}
    removed = {x for x in created if x[0] < occupied} | {x for x in annihilated if x[0] >= occupied}
    needed, barred = census(removed), census(added | removed)
    rise = (len(added) - len(removed)) // 2
    total = 0
    for excited in product(range(occupied + 1), repeat=2):
        if sum(excited) + max(rise, 0) <= order:
            free = {(spin, hole): excited[spin] - needed[spin, hole] for spin, hole in product((0, 1), (False, True))}
            total += math.prod(
                math.comb((occupied if kind[1] else size - occupied) - barred[kind], n) if n >= 0 else 0
                for kind, n in free.items()
            )
    return total
