"""Single creators and annihilators of listed orbitals, acting on many determinants at once."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from tdgasci.basis.indexing import expand
from tdgasci.setup.determinants import Determinants
from tdgasci.setup.strings import String, permutation_sign

Ids = Int[np.ndarray, "determinants 4"]


class Step(NamedTuple):
    """The result of a ladder operator: that of `orbital` takes the determinant in this `row` to sign · ids."""

    row: Int[np.ndarray, " cases"]
    orbital: Int[np.ndarray, " cases"]
    ids: Ids
    sign: Int[np.ndarray, " cases"]


class Ladder:
    """Creates and annihilates electrons in determinants, each of which is given by the numbers of its four strings.

    Strings outside the CI space get numbers as they turn up. filled[s, p] says whether string s holds orbital p.
    """

    def __init__(self, determinants: Determinants, occupied: int, listed: int) -> None:
        self._occupied = occupied
        self._numbers: dict[String, int] = {}
        self._strings: list[String] = []
        self.filled: Bool[np.ndarray, "strings listed"] = np.zeros((0, listed), dtype=bool)
        self._toggled = np.zeros((0, listed), dtype=np.int32)  # Filled in on demand.
        self.ids = self.numbered(determinants)

    def numbered(self, determinants: Determinants) -> Ids:
        """Return these determinants in the ladder's own numbering of strings."""
        pairs = zip(determinants.strings, determinants.ids.T, strict=True)
        return np.column_stack([self._number(strings.strings)[ids] for strings, ids in pairs])

    def permuted(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the number and sign of each string after orbital p becomes image[p]."""
        moved = [image[list(string)].tolist() for string in self._strings]
        return self._number([tuple(sorted(string)) for string in moved]), np.array(list(map(permutation_sign, moved)))

    def _number(self, strings: list[String]) -> np.ndarray:
        new = [string for string in dict.fromkeys(strings) if string not in self._numbers]
        self._numbers |= {string: len(self._strings) + k for k, string in enumerate(new)}
        self._strings += new
        filled = np.zeros((len(new), self.filled.shape[1]), dtype=bool)
        for row, string in zip(filled, new, strict=True):
            row[list(string)] = True
        self.filled = np.concatenate([self.filled, filled])
        self._toggled = np.concatenate([self._toggled, np.full(filled.shape, -1, dtype=np.int32)])
        return np.array([self._numbers[string] for string in strings], dtype=np.int32)

    def _column(self, orbital: np.ndarray, spin: int) -> np.ndarray:
        """Return which of a determinant's four strings holds each orbital with this spin."""
        return np.where(orbital < self._occupied, 2 + spin, spin)

    def holds(self, ids: Ids, orbital: np.ndarray, spin: int) -> np.ndarray:
        """Return, for each determinant, whether it has an electron of this spin in the corresponding orbital."""
        return self.filled[ids[np.arange(len(ids)), self._column(orbital, spin)], orbital]

    def candidates(self, ids: Ids, spin: int, among: np.ndarray, *, filled: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return all pairs (row, orbital) for which one of the orbitals in the mask `among` is filled, or is empty."""
        pairs = []
        for column in (spin, 2 + spin):
            in_column = among & (self._column(np.arange(len(among)), spin) == column)
            matches = (self.filled == filled) & in_column
            counts = matches.sum(axis=1)
            row, k = expand(counts[ids[:, column]])
            pairs.append((row, np.nonzero(matches)[1][(np.cumsum(counts) - counts)[ids[row, column]] + k]))
        row, orbital = np.concatenate(pairs, axis=1)
        return row, orbital

    def apply(self, ids: Ids, row: np.ndarray, orbital: np.ndarray, spin: int) -> Step:
        """For each pair (row, orbital), annihilate the electron of ids[row] if it is there, and
        create it if it is not.
        """
        column = self._column(orbital, spin)
        string = ids[row, column]
        missing = np.zeros_like(self.filled)
        missing[string, orbital] = True
        needed = np.nonzero(missing & (self._toggled < 0))
        results = [tuple(sorted(set(self._strings[s]) ^ {p})) for s, p in np.column_stack(needed).tolist()]
        numbers = self._number(results)
        self._toggled[needed] = numbers

        odd_below = np.logical_xor.accumulate(self.filled, axis=1) ^ self.filled
        new, odd, is_odd = ids[row], odd_below[string, orbital], self.filled.sum(axis=1) % 2 == 1
        for earlier in range(column.max(initial=0)):
            odd ^= is_odd[new[:, earlier]] & (earlier < column)
        sign = 1 - 2 * odd.astype(np.int8)
        new[np.arange(len(row)), column] = self._toggled[string, orbital]
        return Step(row, orbital, new, sign)
