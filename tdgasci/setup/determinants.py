"""Determinants of listed orbitals, each the product of four strings."""

from collections import defaultdict
from itertools import chain, combinations, product
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from tdgasci.indexing import find
from tdgasci.setup.caab import CaabType
from tdgasci.setup.gas import Cell, Kind
from tdgasci.setup.strings import String, Strings

# The order of the four strings in a determinant. The occupied strings hold the electrons that remain, so each is the
# complement of the method's hole string.
STRING_ORDER = ((Kind.VIRTUAL, 0), (Kind.VIRTUAL, 1), (Kind.OCCUPIED, 0), (Kind.OCCUPIED, 1))


class GridOccupation(NamedTuple):
    """The grid electrons that go with a determinant: α ones, then β ones."""

    spins: tuple[int, ...]
    zones: Bool[np.ndarray, "..."]  # One axis an electron, indexed by (inner, outer): is that placement allowed?


class Determinants:
    """Determinant d is the product of strings[k] number ids[d, k], for the four k of STRING_ORDER."""

    def __init__(self, cells: tuple[Cell, ...], types: list[CaabType]) -> None:
        listed_types: dict[tuple[tuple[String, ...], ...], list[CaabType]] = defaultdict(list)
        for caab_type in types:
            strings = tuple(_strings_of(cells, caab_type[spin], kind) for kind, spin in STRING_ORDER)
            listed_types[strings].append(caab_type)
        virtual, occupied = (Strings(s for four in listed_types for s in four[k] + four[k + 1]) for k in (0, 2))
        self.strings = (virtual, virtual, occupied, occupied)
        self.occupations = [_grid_occupation(cells, same) for same in listed_types.values()]

        blocks = []
        for four in listed_types:
            numbers = [[self.strings[k].index[string] for string in four[k]] for k in range(4)]
            blocks.append(np.stack(np.meshgrid(*numbers, indexing="ij"), axis=-1).reshape(-1, 4))
        ids = np.concatenate(blocks)
        order = np.argsort(self._encode(ids))
        self.ids = ids[order]
        self.occupation = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])[order]
        self.lengths = np.column_stack([self.strings[k].length[self.ids[:, k]] for k in range(4)])
        self.grid_electrons = np.array([len(occupation.spins) for occupation in self.occupations])[self.occupation]
        self._codes = self._encode(self.ids)

    def __len__(self) -> int:
        return len(self.ids)

    def _encode(self, ids: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(ids.T + 1), tuple(len(strings) + 1 for strings in self.strings))

    def find(self, ids: np.ndarray) -> np.ndarray:
        """The determinant made of each row of four string numbers, or -1."""
        return find(self._encode(ids), self._codes)

    def total(self, quantity: np.ndarray) -> np.ndarray:
        """For each determinant, the sum of a quantity over its electrons' orbitals."""
        return np.sum([self.strings[k].total(quantity)[self.ids[:, k]] for k in range(4)], axis=0)


def _strings_of(cells: tuple[Cell, ...], counts: tuple[int, ...], kind: Kind) -> tuple[String, ...]:
    choices = [combinations(cell.listed, n) for cell, n in zip(cells, counts, strict=True) if cell.kind == kind]
    return tuple(tuple(sorted(chain(*parts))) for parts in product(*choices))


def _grid_occupation(cells: tuple[Cell, ...], types: list[CaabType]) -> GridOccupation:
    """The union of types that differ only in where on the grid their electrons are."""
    placements = [
        [
            (spin, int(cell.outer))
            for spin in (0, 1)
            for cell, count in zip(cells, caab_type[spin], strict=True)
            if cell.kind == Kind.GRID
            for _ in range(count)
        ]
        for caab_type in types
    ]
    spins = tuple(spin for spin, _ in placements[0])
    allowed = {tuple(sorted(placement)) for placement in placements}
    zones = np.zeros((2,) * len(spins), dtype=bool)
    for index in np.ndindex(zones.shape):
        zones[index] = tuple(sorted(zip(spins, index, strict=True))) in allowed
    return GridOccupation(spins, zones)
