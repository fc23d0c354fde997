"""The atoms that the engine knows, and which subshells their ground states fill."""

from tdgasci.errors import ConfigError

SYMBOLS = (  # noqa: SIM905
    "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr"
).split()

# Filled subshells of each l, by number of electrons.
_CLOSED_SHELLS = {
    1: (1,),
    2: (1,),
    4: (2,),
    10: (2, 1),
    12: (3, 1),
    18: (3, 2),
    20: (4, 2),
    28: (3, 2, 1),
    30: (4, 2, 1),
    36: (4, 3, 1),
}


def occupied_subshells(nuclear_charge: int, electrons: int, *, line: bool) -> tuple[int, ...]:
    """How many radial functions of each l the reference determinant occupies."""
    if line and (electrons == 1 or electrons % 2 == 0):
        orbitals = (electrons + 1) // 2
        return ((orbitals + 1) // 2, orbitals // 2) if orbitals > 1 else (1,)
    # 3d drops below 4s in the cations of calcium's sequence, and nickel keeps 4s electrons.
    d_shell_is_open = (electrons == 20 and nuclear_charge > 20) or (electrons == 28 and nuclear_charge < 29)
    if not line and electrons in _CLOSED_SHELLS and not d_shell_is_open:
        return _CLOSED_SHELLS[electrons]
    raise ConfigError(
        "system.atom",
        f"{SYMBOLS[nuclear_charge - 1]} with {electrons} electrons has an open shell, which this version cannot "
        "treat. Choose system.atom and system.charge to give one electron or closed shells, as in He, Be, Ne or Li+.",
    )
