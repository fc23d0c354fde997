"""Core potentials, which stand for a heavy atom's innermost electrons and bring scalar relativity.

The other electrons see a nucleus of the charge Z - `electrons`, and in the partial wave l the potential

    U_l(r) = Σ c r^n exp(-a r²).

Its repulsion keeps them out of the core, so their orbitals lack the inner nodes. `data/core_potentials.toml` has the
published parameters.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from tdgasci.basis.data import read_data
from tdgasci.basis.elements import LETTERS, Subshell, innermost
from tdgasci.units import HARTREE_EV

_published = cache(partial(read_data, "core_potentials"))


class CorePotential(NamedTuple):
    """The potential of one element. `edge` is the least energy, in hartree, that would free a replaced electron."""

    electrons: int
    edge: float
    terms: Mapping[int, Sequence[Sequence[float]]]  # The (n, a, c) of each l.
    replaced: Counter[int]  # The number of subshells of each l that the potential replaces.

    def at(self, l: int, r: np.ndarray) -> np.ndarray:
        """Return U_l at these radii."""
        return sum((c * r**n * np.exp(-a * r**2) for n, a, c in self.terms.get(l, ())), np.zeros(len(r)))

    @property
    def narrowest(self) -> float:
        """The width 1/√a of the narrowest term, in bohr."""
        return max(a for terms in self.terms.values() for _, a, _ in terms) ** -0.5

    def outside(self, subshells: Sequence[Subshell]) -> tuple[Subshell, ...]:
        """Return the subshells that the potential does not replace, or none if it does not fit these subshells."""
        outer = tuple(subshell for subshell in subshells if subshell.index_in_l >= self.replaced[subshell.l])
        is_full = sum(s.electrons for s in subshells) - sum(s.electrons for s in outer) == self.electrons
        return outer if is_full else ()


def core_potential(symbol: str) -> CorePotential | None:
    """Return the published potential of an element, or None for the light elements, which have none here."""
    if not (entry := _published().get(symbol)):
        return None
    terms = {l: entry[letter] for l, letter in enumerate(LETTERS) if letter in entry}
    replaced = Counter(subshell.l for subshell in innermost(entry["electrons"]))
    return CorePotential(entry["electrons"], entry["edge_ev"] / HARTREE_EV, terms, replaced)
