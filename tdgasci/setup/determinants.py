"""Determinants of listed orbitals, each the product of four strings."""

from collections.abc import Iterator
from itertools import chain, combinations, product
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from tdgasci.basis.indexing import find, unique_rows
from tdgasci.setup.caab import CaabTypes, on_grid
from tdgasci.setup.gas import Cell, OrbitalKind
from tdgasci.setup.strings import String, Strings

# The order of the four strings in a determinant. The occupied strings hold the electrons that remain, so each is the
# complement of the method's hole string.
STRING_ORDER = (
    (OrbitalKind.VIRTUAL, 0),
    (OrbitalKind.VIRTUAL, 1),
    (OrbitalKind.OCCUPIED, 0),
    (OrbitalKind.OCCUPIED, 1),
)


class GridOccupation(NamedTuple):
    """The grid electrons that go with a determinant, with the spins of the α ones before those of the β ones."""

    spins: tuple[int, ...]
    # Which placements are allowed. Each electron has an axis, indexed by (inner, outer).
    zones: Bool[np.ndarray, "..."]


class Determinants:
    """The determinants of some CAAB types.

    Determinant d is the product of strings[k] number ids[d, k], for the four k of STRING_ORDER.
    """

    def __init__(self, cells: tuple[Cell, ...], types: CaabTypes) -> None:
        self.alpha, self.beta = types[0].sum(axis=1).tolist()
        grid = on_grid(cells)
        listed = [cell for cell in cells if cell.kind != OrbitalKind.GRID]
        parts, part = unique_rows(types[:, :, ~grid].reshape(len(types), -1))
        parts = parts.reshape(len(parts), 2, -1)

        # For each of the four strings: the strings of each distinct pattern of counts, and each part's pattern.
        choices = []
        for kind, spin in STRING_ORDER:
            patterns, pattern = unique_rows(parts[:, spin][:, [cell.kind == kind for cell in listed]])
            members = [cell for cell in listed if cell.kind == kind]
            choices.append(([_strings_of(members, counts) for counts in patterns.tolist()], pattern))
        virtual, occupied = (Strings(chain(*choices[k][0], *choices[k + 1][0])) for k in (0, 2))
        self.strings = (virtual, virtual, occupied, occupied)
        numbers = [
            [np.array([strings.index[string] for string in group]) for group in groups]
            for strings, (groups, _) in zip(self.strings, choices, strict=True)
        ]
        blocks = [
            np.stack(np.meshgrid(*(numbers[k][four[k]] for k in range(4)), indexing="ij"), axis=-1).reshape(-1, 4)
            for four in zip(*(pattern for _, pattern in choices), strict=True)
        ]

        outer = tuple(cell.outer for cell in cells if cell.kind == OrbitalKind.GRID)
        placements: list[set[tuple[tuple[int, int], ...]]] = [set() for _ in parts]
        for number, counts in zip(part.tolist(), types[:, :, grid].tolist(), strict=True):
            placements[number].add(tuple(sorted(_placed(counts, outer))))
        kinds: dict[frozenset[tuple[tuple[int, int], ...]], int] = {}
        occupation = [kinds.setdefault(frozenset(allowed), len(kinds)) for allowed in placements]
        self.occupations = list(map(_grid_occupation, kinds))

        ids = np.concatenate(blocks)
        order = np.argsort(self._encode(ids))
        self.ids = ids[order]
        self.occupation = np.repeat(occupation, [len(block) for block in blocks])[order]
        self.lengths = np.column_stack([self.strings[k].length[self.ids[:, k]] for k in range(4)])
        self.grid_electrons = np.array([len(occupation.spins) for occupation in self.occupations])[self.occupation]
        self._codes = self._encode(self.ids)

    def __len__(self) -> int:
        return len(self.ids)

    def _encode(self, ids: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(ids.T + 1), tuple(len(strings) + 1 for strings in self.strings))

    def find(self, ids: np.ndarray) -> np.ndarray:
        """Return the number of the determinant that each row of four string numbers makes, or -1 if it is not in the
        space.
        """
        return find(self._encode(ids), self._codes)

    def total(self, quantity: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        """Return, for each determinant, the sum or other combination of a quantity over its electrons' orbitals."""
        virtual, occupied = (self.strings[k].total(quantity, combine) for k in (0, 2))
        return combine.reduce(
            [totals[ids] for totals, ids in zip((virtual, virtual, occupied, occupied), self.ids.T, strict=True)]
        )


def _strings_of(cells: list[Cell], counts: list[int]) -> list[String]:
    """Return every string with so many electrons in each cell."""
    choices = [combinations(cell.listed, n) for cell, n in zip(cells, counts, strict=True) if n]
    return [tuple(sorted(chain(*parts))) for parts in product(*choices)]


def _placed(counts: list[list[int]], outer: tuple[bool, ...]) -> Iterator[tuple[int, int]]:
    """Yield the (spin, zone) of each grid electron of a type."""
    for spin in (0, 1):
        for zone, count in zip(outer, counts[spin], strict=True):
            yield from [(spin, int(zone))] * count


def _grid_occupation(placements: frozenset[tuple[tuple[int, int], ...]]) -> GridOccupation:
    """Return the union of the types that differ only in where on the grid their electrons are."""
    spins = tuple(spin for spin, _ in min(placements))
    zones = np.zeros((2,) * len(spins), dtype=bool)
    for index in np.ndindex(zones.shape):
        zones[index] = tuple(sorted(zip(spins, index, strict=True))) in placements
    return GridOccupation(spins, zones)
