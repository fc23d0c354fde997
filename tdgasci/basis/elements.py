"""The atoms that the engine knows, their configurations, and Hund's rules."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

SYMBOLS = (  # noqa: SIM905
    "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr "
    "Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe"
).split()
_NAMES = (  # noqa: SIM905
    "hydrogen helium lithium beryllium boron carbon nitrogen oxygen fluorine neon sodium magnesium alumini?um silicon "
    "phosphorus sul(f|ph)ur chlorine argon potassium calcium scandium titanium vanadium chromium manganese iron cobalt "
    "nickel copper zinc gallium germanium arsenic selenium bromine krypton rubidium strontium yttrium zirconium "
    "niobium molybdenum technetium ruthenium rhodium palladium silver cadmium indium tin antimony tellurium "
    "iodine xenon"
).split()
LETTERS = "spdfghiklmnoqrtuvwxyz"
_MADELUNG = "1s 2s 2p 3s 3p 4s 3d 4p 5s 4d 5p 6s 4f 5d 6p"
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻−", "0123456789+--")
_ROMAN = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X")
# The electrons in the outer s subshell of a transition metal's ground state, from NIST's Atomic Spectra Database. The
# other neutral atoms have two, and the other cations none.
_OUTER_S = dict.fromkeys(("Cr", "Cu", "Nb", "Mo", "Ru", "Rh", "Ag", "Ca+", "Sc+", "Ti+", "Mn+", "Fe+", "Zn+"), 1)
_OUTER_S |= dict.fromkeys(("Sr+", "Zr+", "Tc+", "Cd+"), 1) | {"Pd": 0, "Y+": 2}


class Subshell(NamedTuple):
    """`size` orbitals with one radial function, and the electrons of each spin in them. `index_in_l` counts from 0."""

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
    """The symbol and any charge, from "Ar", "argon", "He+", "Be2+", "Be+2" or "Ne II". Raises ValueError."""
    text = text.strip().translate(_SUPERSCRIPTS)
    match = re.fullmatch(
        rf"([a-zA-Z]+)(?:[\s^(]*(\d{{1,2}}[-+]|[-+]\d{{1,2}}|\++|-+)\)?|\s+({'|'.join(_ROMAN)}))?", text
    )
    for symbol, name in zip(SYMBOLS, _NAMES, strict=True):
        if match and re.fullmatch(f"{symbol}|{name}", match[1], re.IGNORECASE):
            if signs := match[2]:
                return symbol, int(signs.strip("+-") or len(signs)) * (1 if "+" in signs else -1)
            return symbol, _ROMAN.index(match[3]) if match[3] else None
    raise ValueError(
        f'{text!r} is not an element from H to Xe. Give its symbol or name, such as "He", "He+" or "argon".'
    )


def _order(*, d_first: bool) -> list[tuple[int, int, int]]:
    labels = _MADELUNG.replace("4s 3d", "3d 4s").replace("5s 4d", "4d 5s") if d_first else _MADELUNG
    return [(l := LETTERS.index(letter), int(n) - l - 1, 2 * l + 1) for n, letter in map(tuple, labels.split())]


def configuration(nuclear_charge: int, alpha: int, beta: int, *, line: bool) -> tuple[Subshell, ...]:
    """The electrons of each spin fill the lowest subshells, so a raised multiplicity promotes the outermost ones."""
    z = nuclear_charge
    if line:
        order = [(k % 2, k // 2, 1) for k in range(alpha)]
    else:  # The d subshell lies lower at the end of its row, and in cations.
        order = _order(d_first=29 <= z <= 36 or z >= 44 or (z > alpha + beta and z not in (19, 20, 37, 38)))
    subshells = []
    for l, index, size in order:
        if alpha > 0:
            subshells.append(Subshell(l, index, size, min(alpha, size), min(max(beta, 0), size)))
        alpha, beta = alpha - size, beta - size
    return tuple(subshells)


def _high_spin(counts: Mapping[tuple[int, int], int]) -> tuple[Subshell, ...]:
    """From the electrons of each (l, index_in_l)."""
    return tuple(
        Subshell(l, index, 2 * l + 1, min(n, 2 * l + 1), max(n - 2 * l - 1, 0)) for (l, index), n in counts.items() if n
    )


def ground_configuration(nuclear_charge: int, charge: int) -> tuple[Subshell, ...]:
    counts, left = {}, nuclear_charge - charge
    for l, index, size in _order(d_first=False):
        counts[l, index] = min(left, 2 * size)
        left -= counts[l, index]
    name = SYMBOLS[nuclear_charge - 1] + "+" * charge
    for s, d, core in (((0, 3), (2, 0), 18), ((0, 4), (2, 1), 36)):
        if charge >= 0 and 0 < (outer := nuclear_charge - charge - core) <= 12:
            counts[s] = max(min(_OUTER_S.get(name, 0 if charge else 2), outer), outer - 10)
            counts[d] = outer - counts[s]
    return _high_spin(counts)


def read_configuration(text: str) -> tuple[Subshell, ...]:
    """As in "[Ar] 3d1 4s1", with the highest spin. Raises ValueError."""
    core = re.match(r"\s*\[(He|Ne|Ar|Kr)\]", text)
    counts = {own[:2]: own.electrons for own in (ground_configuration(SYMBOLS.index(core[1]) + 1, 0) if core else ())}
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
    return " ".join(f"{s.label}{s.electrons}" for s in sorted(subshells, key=lambda s: (s.index_in_l + s.l, s.l)))


def hund_l(subshells: Sequence[Subshell]) -> int:
    """The highest L that these electrons of each spin allow."""
    return sum(sum(range(s.l, s.l - n, -1)) for s in subshells for n in (s.alpha, s.beta))


def term(subshells: Sequence[Subshell]) -> str:
    """As in "3P", with "o" after an odd one."""
    odd = sum(s.l * s.electrons for s in subshells) % 2
    return f"{sum(s.alpha - s.beta for s in subshells) + 1}{LETTERS[hund_l(subshells)].upper()}{'o' * odd}"
