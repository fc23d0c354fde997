"""Occupation strings, and the string equation σ = C A v that each of a determinant's four strings obeys."""

from collections.abc import Iterable
from itertools import permutations
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from tdgasci.basis.indexing import join

String = tuple[int, ...]


class Solutions(NamedTuple):
    """Every non-zero case of ⟨out| a†_c₁ a†_c₂ … a_a₂ a_a₁ |source⟩ = phase, sorted by `out`."""

    out: Int[np.ndarray, " cases"]
    source: Int[np.ndarray, " cases"]
    created: Int[np.ndarray, "cases creators"]
    annihilated: Int[np.ndarray, "cases annihilators"]
    phase: Int[np.ndarray, " cases"]


class Strings:
    """A numbered set of strings of any lengths, each a rising tuple of the listed orbitals that it occupies."""

    def __init__(self, strings: Iterable[String]) -> None:
        self.strings = sorted(set(strings))
        self.index = {string: number for number, string in enumerate(self.strings)}
        self.length = np.array([len(string) for string in self.strings])
        self._solved: dict[tuple[int, int, int], Solutions] = {}

    def __len__(self) -> int:
        return len(self.strings)

    def total(self, quantity: np.ndarray, combine: np.ufunc) -> np.ndarray:
        """Return, for each string, a quantity combined over its orbitals."""
        return np.array([combine.reduce(quantity[list(string)]) for string in self.strings])

    def permuted(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the number and sign of each string after orbital p becomes image[p].

        The number is -1 if that string is not in the set.
        """
        moved = [image[list(string)].tolist() for string in self.strings]
        numbers = [self.index.get(tuple(sorted(string)), -1) for string in moved]
        return np.array(numbers), np.array([permutation_sign(string) for string in moved])

    def solve(self, out_length: int, creators: int, annihilators: int) -> Solutions:
        """Solve the string equation for so many creators and annihilators, with a result of this length.

        Electrons are removed from both sides down to intermediate strings, and equal intermediates are joined.
        """
        key = (out_length, creators, annihilators)
        if key not in self._solved:
            intermediates: dict[String, int] = {}
            out = self._removals(out_length, creators, intermediates)
            source = self._removals(out_length - creators + annihilators, annihilators, intermediates)
            source = source[np.argsort(source[:, 1], kind="stable")]
            i, j = join(out[:, 1], source[:, 1])
            self._solved[key] = Solutions(out[i, 0], source[j, 0], out[i, 3:], source[j, 3:], out[i, 2] * source[j, 2])
        return self._solved[key]

    def _removals(self, length: int, count: int, intermediates: dict[String, int]) -> np.ndarray:
        """Return the rows (string, intermediate, phase, *orbitals) of each ordered way to remove `count` electrons."""
        rows = []
        for positions in permutations(range(length), count):
            kept = [k for k in range(length) if k not in positions]
            phase = permutation_sign([*positions, *kept])
            for number in np.flatnonzero(self.length == length):
                string = self.strings[number]
                intermediate = intermediates.setdefault(tuple(string[k] for k in kept), len(intermediates))
                rows.append((number, intermediate, phase, *(string[k] for k in positions)))
        table = np.array(rows, dtype=int).reshape(-1, 3 + count)
        return table[np.argsort(table[:, 0], kind="stable")]


def permutation_sign(items: list[int]) -> int:
    """Return the sign of the permutation that sorts `items` stably."""
    return (-1) ** sum(a > b for position, a in enumerate(items) for b in items[position + 1 :])
