"""CAAB types of the CI vector: how many α and β electrons each cell of the GAS holds.

Relative to the Fermi vacuum, the electrons in a virtual or grid cell are the type's creators, and the electrons
missing from an occupied cell are its annihilators.
"""

import math

import numpy as np
from jaxtyping import Int

from tdgasci.errors import ConfigError
from tdgasci.setup.gas import Cell, Gas, OrbitalKind

MAX_GRID_ELECTRONS = 4
_MAX_ENTRIES = 50_000_000  # The most types times cells that are enumerated.

CaabTypes = Int[np.ndarray, "types spin cells"]


def caab_types(gas: Gas) -> CaabTypes:
    """Return every type that the occupation limits allow, as its number of electrons of each spin in each cell."""
    wanted = np.array([gas.alpha, gas.beta])
    types = np.zeros((1, 2, 0), dtype=np.int16)
    spaces, sizes = np.array([(cell.space, cell.size) for cell in gas.cells]).T
    for position, cell in enumerate(gas.cells):
        choices = np.indices(np.minimum(wanted, cell.size) + 1, dtype=np.int16).reshape(2, -1).T
        if gas.beta_frozen:
            choices = choices[choices[:, 1] == (cell.size if cell.kind == OrbitalKind.OCCUPIED else 0)]
        placed = types.sum(axis=2)[:, None] + choices
        allowed = ((placed <= wanted) & (wanted - placed <= sizes[position + 1 :].sum())).all(axis=2)
        in_space = types[:, :, spaces[:position] == cell.space].sum(axis=(1, 2))[:, None] + choices.sum(axis=1)
        room = 2 * sizes[position + 1 :][spaces[position + 1 :] == cell.space].sum()
        for count, (least, most) in zip((in_space, placed.sum(axis=2)), gas.limits[cell.space], strict=True):
            allowed &= (least <= count + room) & (count <= most)
        old, choice = np.nonzero(allowed)
        if len(old) * len(gas.cells) > _MAX_ENTRIES:
            raise ConfigError(gas.key, "these limits allow too many patterns of occupation. Use fewer spaces.")
        types = np.concatenate([types[old], choices[choice, :, None]], axis=2)
    if not len(types):
        raise ConfigError(
            gas.key, "no determinant with this spin meets the limits. Widen them, or lower system.multiplicity."
        )
    if (most := grid_electrons(gas.cells, types).max()) > MAX_GRID_ELECTRONS:
        raise ConfigError(
            gas.key,
            f"this space puts up to {most} electrons on the grid, and this version allows {MAX_GRID_ELECTRONS}. "
            'Use CISD or "CAS*(n,k)", freeze a core, or allow fewer electrons in "inner", "outer" and "rest".',
        )
    return types


def on_grid(cells: tuple[Cell, ...]) -> np.ndarray:
    return np.array([cell.kind == OrbitalKind.GRID for cell in cells])


def grid_electrons(cells: tuple[Cell, ...], types: CaabTypes) -> Int[np.ndarray, " types"]:
    return types[:, :, on_grid(cells)].sum(axis=(1, 2))


def count_determinants(cells: tuple[Cell, ...], types: CaabTypes) -> int:
    """Return the number of determinants of these types, with no spatial symmetry used."""
    counts = np.ones(len(types), dtype=object)
    for position, cell in enumerate(cells):
        ways = np.array([math.comb(cell.size, n) for n in range(types[:, :, position].max() + 1)], dtype=object)
        counts *= ways[types[:, :, position]].prod(axis=1)
    return int(counts.sum())


def ionic_types(cells: tuple[Cell, ...], types: CaabTypes, spin: int) -> CaabTypes:
    """Return the types of the ion that stays behind when an electron of this spin leaves through the outermost grid
    cell.
    """
    grid = np.flatnonzero(on_grid(cells))
    if not len(grid):
        return types[:0]
    way_out = max(grid, key=lambda position: cells[position].outer)
    ions = types[types[:, spin, way_out] > 0]
    ions[:, spin, way_out] -= 1
    return ions
