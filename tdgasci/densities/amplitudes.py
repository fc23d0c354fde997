"""What is left of a state when electrons are removed. Every density matrix is an overlap of such amplitudes:

    ⟨a†_p a_q⟩ = Σ_K ⟨K|a_p|Ψ⟩* ⟨K|a_q|Ψ⟩,   ⟨a†_p a†_r a_s a_q⟩ = Σ_K ⟨K|a_r a_p|Ψ⟩* ⟨K|a_s a_q|Ψ⟩.

The string tables remove an electron from a listed orbital, and a product over its radial axis one from the grid.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Inexact, Int
from scipy import sparse

from tdgasci.basis.indexing import find, unique_rows
from tdgasci.setup.ladder import Ladder
from tdgasci.setup.layout import Layout

_CHUNK = 2**24  # So many amplitudes are written out at once.


class Amplitudes(NamedTuple):
    """The amplitudes ⟨ids, spin_lms| a … a |Ψ⟩ = factor · values[source], with one entry for each state that is left.

    The removed electrons' orbitals are places in the selection: listed[entry] + grid[g]. Both arrays have a column for
    each removed electron, which is zero in one of the two. g is axis 1 of `values`.
    """

    ids: Int[np.ndarray, "entries 4"]
    spin_lms: Int[np.ndarray, "entries n"]
    source: Int[np.ndarray, " entries"]
    factor: Float[np.ndarray, " entries"]
    listed: Int[np.ndarray, "entries removed"]
    grid: Int[np.ndarray, "g removed"]
    values: Inexact[np.ndarray, "sources g ..."]

    def entries(self, rows: np.ndarray) -> "Amplitudes":
        return self._replace(**{name: getattr(self, name)[rows] for name in self._fields[:5]})


class Selection:
    """Some of a basis's orbitals, as users number them, from which electrons can be removed."""

    def __init__(self, layout: Layout, orbitals: Int[np.ndarray, " chosen"]) -> None:
        basis = layout.basis
        self.ladder = Ladder(layout.determinants, basis.occupied, len(basis.listed))
        self.lm_count = basis.lm_count
        place = np.full(basis.size, -1)
        place[orbitals] = np.arange(len(orbitals))
        self.listed_place = place[basis.position]
        self.lms: dict[int, tuple[np.ndarray, sparse.csr_array]] = {}  # The places and functions of grid orbitals.
        if len(on_grid := orbitals[~np.isin(orbitals, basis.position)]):
            lms, functions = basis.atom.all_orbitals
            for lm in np.unique(lms[on_grid]).tolist():
                members = on_grid[lms[on_grid] == lm]
                self.lms[lm] = place[members], functions[members]

    def removed(self, layout: Layout, arrays: Mapping[int, np.ndarray], spins: Sequence[int]) -> list[Amplitudes]:
        """Return the amplitudes of removing electrons of these spins in turn.

        `arrays` are the tiers, as [stored CI row, 1, r₁, …].
        """
        blocks = []
        for n, values in arrays.items():
            determinant, spin_lms, source, factor = layout.tiers[n].unfolded()
            none = np.zeros((len(source), 0), dtype=np.int32)
            blocks.append(Amplitudes(self.ladder.ids[determinant], spin_lms, source, factor, none, none[:1], values))
        for spin in spins:
            blocks = [new for block in blocks for new in self._remove(block, spin) if len(new.source)]
        return blocks

    def _remove(self, block: Amplitudes, spin: int) -> Iterator[Amplitudes]:
        """Yield the amplitudes of removing one more electron: from a listed orbital, and from each partial wave of the
        grid.
        """
        n = block.spin_lms.shape[1]
        step = self.ladder.apply(
            block.ids, *self.ladder.candidates(block.ids, spin, self.listed_place >= 0, filled=True), spin
        )
        left = block.entries(step.row)
        yield left._replace(
            ids=step.ids,
            factor=left.factor * step.sign * (-1) ** n,
            listed=np.column_stack([left.listed, self.listed_place[step.orbital]]),
            grid=np.pad(left.grid, ((0, 0), (0, 1))),
        )
        for lm, (places, functions) in self.lms.items() if n else ():
            left = block.entries(np.flatnonzero(block.spin_lms[:, 0] == spin * self.lm_count + lm))
            if not len(left.source):
                continue
            used, source = np.unique(left.source, return_inverse=True)
            radial = np.moveaxis(block.values[used], 2, 0)
            projected = (functions[:, : len(radial)] @ radial.reshape(len(radial), -1)).reshape(-1, *radial.shape[1:])
            yield Amplitudes(
                left.ids,
                left.spin_lms[:, 1:],
                source,
                left.factor * math.sqrt(n),
                np.pad(left.listed, ((0, 0), (0, 1))),
                np.column_stack([np.repeat(left.grid, len(places), axis=0), np.tile(places, len(left.grid))]),
                np.moveaxis(projected, 0, 2).reshape(len(used), -1, *radial.shape[3:]),
            )


class Rows(NamedTuple):
    """The amplitudes matrix[i, K] = ⟨K| a … a |Ψ⟩ of removing electrons from places[i].

    The matrix is sparse if no electron is on the grid.
    """

    places: Int[np.ndarray, "rows removed"]
    matrix: Any


class _Indexed:
    """A block of amplitudes whose intermediates K have numbers that other blocks share."""

    def __init__(self, block: Amplitudes, intermediate: np.ndarray) -> None:
        self.block, self.intermediate = block, intermediate
        self.distinct = np.unique(intermediate)
        listed, self.row = unique_rows(block.listed)
        self.places = (listed[:, None] + block.grid).reshape(-1, listed.shape[1])

    def rows(self, intermediates: np.ndarray, points: int) -> Rows:
        block, column = self.block, find(self.intermediate, intermediates)
        kept = np.flatnonzero(column >= 0)
        values = block.values[:, :, *[slice(points)] * (block.values.ndim - 2)][block.source[kept]]
        values = values.reshape(len(kept), len(block.grid), -1) * block.factor[kept, None, None]
        if values[0].size == 1:
            entries = (values.ravel(), (self.row[kept], column[kept]))
            return Rows(self.places, sparse.csr_array(entries, (len(self.places), len(intermediates))))
        matrix = np.zeros((self.row.max() + 1, values.shape[1], len(intermediates), values.shape[2]), values.dtype)
        matrix[self.row[kept], :, column[kept]] = values
        return Rows(self.places, matrix.reshape(len(self.places), -1))


def paired_rows(
    bra: Sequence[Amplitudes], ket: Sequence[Amplitudes], wanted: Callable[[np.ndarray, np.ndarray], bool] | None = None
) -> Iterator[tuple[Rows, Rows]]:
    """Yield the rows of both states over the same intermediates, a few at a time, for the pairs of places that are
    `wanted`.
    """
    for n in {block.spin_lms.shape[1] for block in bra} & {block.spin_lms.shape[1] for block in ket}:
        left, right = ([block for block in side if block.spin_lms.shape[1] == n] for side in (bra, ket))
        blocks = left if bra is ket else left + right
        _, numbers = unique_rows(np.concatenate([np.column_stack([b.ids, b.spin_lms]) for b in blocks]))
        indexed = list(map(_Indexed, blocks, np.split(numbers, np.cumsum([len(b.source) for b in blocks])[:-1])))
        for a in indexed[: len(left)]:
            for b in indexed[-len(right) :]:
                common = a.distinct[find(a.distinct, b.distinct) >= 0]
                if not len(common) or (wanted and not wanted(a.places, b.places)):
                    continue
                points = min(a.block.values.shape[-1], b.block.values.shape[-1])
                dense = [len(side.places) * points**n for side in (a, b) if n or len(side.block.grid) > 1]
                for chunk in np.array_split(common, min(len(common), 1 + len(common) * sum(dense) // _CHUNK)):
                    yield a.rows(chunk, points), b.rows(chunk, points)
