"""The atoms that the engine knows, and which subshells their reference configurations fill."""

from typing import NamedTuple

SYMBOLS = (  # noqa: SIM905
    "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr"
).split()
LETTERS = "spdfghiklmnoqrtuvwxyz"
_MADELUNG = "1s 2s 2p 3s 3p 4s 3d 4p 5s 4d 5p 6s 4f 5d"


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


def configuration(nuclear_charge: int, alpha: int, beta: int, *, line: bool) -> tuple[Subshell, ...]:
    """The electrons of each spin fill the lowest subshells, so a raised multiplicity promotes the outermost ones."""
    if line:
        order = [(k % 2, k // 2, 1) for k in range(alpha)]
    else:
        d_first = nuclear_charge >= 29 or nuclear_charge > max(20, alpha + beta)  # From copper on, and in cations.
        labels = _MADELUNG.replace("4s 3d", "3d 4s" if d_first else "4s 3d").split()
        order = [(l := LETTERS.index(letter), int(n) - l - 1, 2 * l + 1) for n, letter in map(tuple, labels)]
    subshells = []
    for l, index, size in order:
        if alpha > 0:
            subshells.append(Subshell(l, index, size, min(alpha, size), min(max(beta, 0), size)))
        alpha, beta = alpha - size, beta - size
    return tuple(subshells)
