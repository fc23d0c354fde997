"""The name of a level of the ion, such as "3s⁻¹ ²S": how its configuration differs from the atom's, and its term."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from tdgasci.basis.elements import LETTERS
from tdgasci.basis.orbitals import Orbital

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def configuration_label(orbitals: Sequence[Orbital], occupations: np.ndarray) -> str:
    """Return how a level's configuration differs from the atom's, from its mean occupations of the active orbitals.

    An electron outside them is written "nl".
    """
    change: dict[str, float] = {}
    for orbital, occupation in zip(orbitals, occupations.tolist(), strict=True):
        change[orbital.subshell] = change.get(orbital.subshell, 0) + occupation - orbital.occupancy
    change["nl"] = -1 - sum(change.values())
    exact = np.array(list(change.values()))
    whole = np.floor(exact).astype(int)  # Those with the largest remainders are rounded up, until the sum is -1.
    whole[np.argsort(whole - exact)[: -1 - whole.sum()]] += 1
    counts = sorted(((name, int(n)) for name, n in zip(change, whole, strict=True) if n), key=lambda item: item[1] > 0)
    return " ".join(name if n == 1 else name + str(n).translate(_RAISED) for name, n in counts)


def hole_label(subshell: str) -> str:
    return subshell + "-1".translate(_RAISED)


def term_label(spins_squared: np.ndarray, states: int, twice_j: int = 0) -> str:
    """Return a level's term symbol, from ⟨S²⟩ of its states and their number in one M_S.

    It is empty if these fit no single term.
    """
    multiplicity = np.sqrt(1 + 4 * spins_squared)
    if states % 2 == 0 or np.abs(multiplicity - round(multiplicity[0])).max() > 0.1 or states > len(LETTERS):
        return ""
    term = str(round(multiplicity[0])).translate(_RAISED) + LETTERS[states // 2].upper()
    return term + (f"{twice_j}/2".translate(_LOWERED) if twice_j else "")


def made_distinct(labels: Sequence[str]) -> list[str]:
    """Return the labels, with a number after each that repeats an earlier one."""
    seen: Counter[str] = Counter()
    distinct = []
    for label in labels:
        seen[label] += 1
        distinct.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return distinct
