"""The atoms that the engine knows, their configurations, and Hund's rules."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tdgasci.basis.data import read_data

ELEMENTS = read_data("elements")  # By symbol.
SYMBOLS = list(ELEMENTS)
LETTERS = "spdfghiklmnoqrtuvwxyz"  # The spectroscopic letter of each l.
_MADELUNG = "1s 2s 2p 3s 3p 4s 3d 4p 5s 4d 5p 6s 4f 5d 6p"  # The order in which subshells fill, by Madelung's rule.
_IN_A_CATION = "1s 2s 2p 3s 3p 3d 4s 4p 4d 5s 5p 4f 5d 6s 6p"  # The order in a positive ion,
_BY_SHELL = "1s 2s 2p 3s 3p 3d 4s 4p 4d 4f 5s 5p 5d 6s 6p"  # and in one with a charge above the next number.
_MODERATE_CHARGE = 9
XENON = 54
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻−", "0123456789+--")
_ROMAN = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X")


class Subshell(NamedTuple):
    """`size` orbitals with one radial function, and the electrons of each spin in them.

    `index_in_l` counts from 0, so it is 0 for 1s and for 2p.
    """

    l: int
    index_in_l: int
    size: int
    alpha: int
    beta: int

    @property
    def electrons(self) -> int:
        return self.alpha + self.beta

    @property
    def label(self) -> str:
        return f"{self.index_in_l + self.l + 1}{LETTERS[self.l]}"


def read_atom(text: str) -> tuple[str, int | None]:
    """Return the symbol and any charge, from "Ar", "argon", "He+", "Be2+", "Be+2" or "Ne II". Raises ValueError."""
    text = text.strip().translate(_SUPERSCRIPTS)
    match = re.fullmatch(
        rf"([a-zA-Z]+)(?:[\s^(]*(\d{{1,2}}[-+]|[-+]\d{{1,2}}|\++|-+)\)?|\s+({'|'.join(_ROMAN)}))?", text
    )
    for symbol, element in ELEMENTS.items():
        if match and match[1].lower() in (symbol.lower(), *element["names"]):
            if signs := match[2]:
                return symbol, int(signs.strip("+-") or len(signs)) * (1 if "+" in signs else -1)
            return symbol, _ROMAN.index(match[3]) if match[3] else None
    raise ValueError(
        f'{text!r} is not an element from H to {SYMBOLS[-1]}. Give its symbol or name, such as "He", "He+" or "argon".'
    )


def _order(labels: str) -> list[tuple[int, int, int]]:
    """Return (l, index_in_l, orbitals) of each of these subshells."""
    return [(l := LETTERS.index(letter), int(n) - l - 1, 2 * l + 1) for n, letter in map(tuple, labels.split())]


def configuration(nuclear_charge: int, alpha: int, beta: int, *, line: bool) -> tuple[Subshell, ...]:
    """Return the subshells that the electrons of each spin fill, lowest first.

    A raised multiplicity therefore promotes the outermost electrons.
    """
    z = nuclear_charge
    if line:
        order = [(k % 2, k // 2, 1) for k in range(alpha)]
    else:  # The d subshell lies lower at the end of its row, and in cations.
        d_first = 29 <= z <= 36 or z >= 44 or (z > alpha + beta and z not in (19, 20, 37, 38))
        order = _order(_MADELUNG.replace("4s 3d", "3d 4s").replace("5s 4d", "4d 5s") if d_first else _MADELUNG)
    subshells = []
    for l, index, size in order:
        if alpha > 0:
            subshells.append(Subshell(l, index, size, min(alpha, size), min(max(beta, 0), size)))
        alpha, beta = alpha - size, beta - size
    return tuple(subshells)


def _high_spin(counts: Mapping[tuple[int, int], int]) -> tuple[Subshell, ...]:
    """Return the subshells with the highest spin, from the number of electrons in each (l, index_in_l)."""
    return tuple(
        Subshell(l, index, 2 * l + 1, min(n, 2 * l + 1), max(n - 2 * l - 1, 0)) for (l, index), n in counts.items() if n
    )


def _filled(labels: str, electrons: int) -> tuple[Subshell, ...]:
    """Return the subshells that so many electrons fill in this order."""
    counts = {}
    for l, index, size in _order(labels):
        counts[l, index] = min(electrons, 2 * size)
        electrons -= counts[l, index]
    return _high_spin(counts)


def innermost(electrons: int) -> tuple[Subshell, ...]:
    """Return the subshells that so many electrons fill shell by shell, as they do in a core."""
    return _filled(_BY_SHELL, electrons)


def ground_configuration(nuclear_charge: int, charge: int) -> tuple[Subshell, ...]:
    """Return the subshells of the ground state of an atom or ion: by the order of filling, but for its exceptions."""
    if exception := ELEMENTS[SYMBOLS[nuclear_charge - 1]].get("configurations", {}).get(str(charge)):
        return read_configuration(exception)
    order = _MADELUNG if charge <= 0 else _IN_A_CATION if charge <= _MODERATE_CHARGE else _BY_SHELL
    return _filled(order, nuclear_charge - charge)


def read_configuration(text: str) -> tuple[Subshell, ...]:
    """Return the subshells of a text such as "[Ar] 3d1 4s1", with the highest spin. Raises ValueError."""
    core = re.match(r"\s*\[(He|Ne|Ar|Kr|Xe)\]", text)
    counts = {
        subshell[:2]: subshell.electrons
        for subshell in (ground_configuration(SYMBOLS.index(core[1]) + 1, 0) if core else ())
    }
    for word in re.split(r"[\s.,]+", text[core.end() if core else 0 :].translate(_SUPERSCRIPTS).strip()):
        match = re.fullmatch(r"([1-7])([spdf])\^?(\d{0,2})", word)
        l, count = (LETTERS.index(match[2]), int(match[3] or 1)) if match else (0, 0)
        if word and (not match or int(match[1]) <= l or count > 4 * l + 2 or (l, int(match[1]) - l - 1) in counts):
            raise ValueError(f'{word!r} is not a new subshell and its electrons. Write it like "[Ar] 3d6 4s2".')
        counts |= {(l, int(match[1]) - l - 1): count} if match else {}
    if any(n and index and not counts.get((l, index - 1)) for (l, index), n in counts.items()):
        raise ValueError("leaves a lower subshell of the same l empty. For an excited state, use [states].")
    return _high_spin(counts)


def written(subshells: Sequence[Subshell]) -> str:
    """Return a configuration as text, such as "1s2 2s2 2p3"."""
    return " ".join(f"{s.label}{s.electrons}" for s in sorted(subshells, key=lambda s: (s.index_in_l + s.l, s.l)))


def hund_l(subshells: Sequence[Subshell]) -> int:
    """Return the highest L that these electrons of each spin allow, which is the ground term's by
    Hund's second rule.
    """
    return sum(sum(range(s.l, s.l - n, -1)) for s in subshells for n in (s.alpha, s.beta))


def term(subshells: Sequence[Subshell]) -> str:
    """Return the symbol of the ground term, such as "3P", or "2Po" if its parity is odd."""
    odd = sum(s.l * s.electrons for s in subshells) % 2
    return f"{sum(s.alpha - s.beta for s in subshells) + 1}{LETTERS[hund_l(subshells)].upper()}{'o' if odd else ''}"
