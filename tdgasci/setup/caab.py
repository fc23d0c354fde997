"""CAAB types of the CI vector: how many α and β electrons each cell of the GAS holds.

Relative to the Fermi vacuum, the electrons in a virtual or grid cell are the type's creators, and the electrons
missing from an occupied cell are its annihilators.
"""

import math
from itertools import product
from typing import NamedTuple

from tdgasci.errors import ConfigError
from tdgasci.setup.gas import Cell, Gas, Kind

MAX_GRID_ELECTRONS = 4


class CaabType(NamedTuple):
    alpha: tuple[int, ...]
    beta: tuple[int, ...]


def reference_type(gas: Gas) -> CaabType:
    """The type of the Hartree-Fock determinant."""
    alpha = tuple(cell.size * (cell.kind == Kind.OCCUPIED) for cell in gas.cells)
    return CaabType(alpha, alpha if gas.beta else (0,) * len(alpha))


def caab_types(gas: Gas) -> list[CaabType]:
    """Every type that the occupation limits allow."""
    reference = reference_type(gas)
    partial = [CaabType((), ())]
    for space, (own, cumulative) in enumerate(zip(gas.electrons, gas.cumulative, strict=True)):
        first = sum(cell.space < space for cell in gas.cells)
        for position, cell in enumerate(gas.cells):
            if cell.space == space:
                room = sum(later.size for later in gas.cells[position + 1 :])
                partial = [
                    CaabType((*old.alpha, alpha), (*old.beta, beta))
                    for old in partial
                    for alpha, beta in product(
                        _choices(gas.alpha - sum(old.alpha), cell.size, room),
                        [reference.beta[position]]
                        if gas.beta_frozen
                        else _choices(gas.beta - sum(old.beta), cell.size, room),
                    )
                ]
        partial = [
            candidate
            for candidate in partial
            if own[0] <= sum(candidate.alpha[first:] + candidate.beta[first:]) <= own[1]
            and cumulative[0] <= sum(candidate.alpha + candidate.beta) <= cumulative[1]
        ]
    if reference not in partial:
        raise ConfigError(
            gas.key, "the limits exclude the Hartree-Fock determinant. Widen `electrons` or `cumulative` to allow it."
        )
    most = max(grid_electrons(gas.cells, caab_type) for caab_type in partial)
    if most > MAX_GRID_ELECTRONS:
        raise ConfigError(
            gas.key,
            f"this space puts up to {most} electrons on the grid, and this version allows {MAX_GRID_ELECTRONS}. "
            'Use CISD or "CAS*(n,k)", freeze a core, or allow fewer electrons in "inner", "outer" and "rest".',
        )
    return partial


def _choices(unplaced: int, size: int, room_later: int) -> range:
    return range(max(0, unplaced - room_later), min(size, unplaced) + 1)


def grid_electrons(cells: tuple[Cell, ...], caab_type: CaabType) -> int:
    return sum(a + b for cell, a, b in zip(cells, *caab_type, strict=True) if cell.kind == Kind.GRID)


def count_determinants(cells: tuple[Cell, ...], types: list[CaabType]) -> int:
    """The size of the space at this M_S, with no spatial symmetry used."""
    return sum(
        math.prod(
            math.comb(cell.size, a) * math.comb(cell.size, b) for cell, a, b in zip(cells, *caab_type, strict=True)
        )
        for caab_type in types
    )


def ionic_types(cells: tuple[Cell, ...], types: list[CaabType]) -> list[CaabType]:
    """The ion that stays behind when an α electron leaves through the outermost grid cell."""
    grid = [position for position, cell in enumerate(cells) if cell.kind == Kind.GRID]
    if not grid:
        return []
    way_out = max(grid, key=lambda position: cells[position].outer)
    return [
        CaabType(tuple(count - (position == way_out) for position, count in enumerate(alpha)), beta)
        for alpha, beta in types
        if alpha[way_out]
    ]
