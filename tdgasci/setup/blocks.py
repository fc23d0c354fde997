"""Non-zero blocks: which Hamiltonian type takes which part of the CI vector to which, and through which orbitals."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from tdgasci.basis.indexing import join, unique_rows
from tdgasci.setup.determinants import STRING_ORDER
from tdgasci.setup.gas import OrbitalKind
from tdgasci.setup.integrals import ON_GRID
from tdgasci.setup.layout import Layout
from tdgasci.setup.strings import permutation_sign
from tdgasci.setup.terms import HamiltonianType

_GRID_GROUP = -1  # This stands for the grid electrons, beside the numbers 0 to 3 of the four strings.


class Block(NamedTuple):
    """The non-zero cases of one Hamiltonian type: ⟨out| its listed operators |source⟩ = phase.

    `orbitals` are (P, Q) or (P, Q, R, S), with ON_GRID for a grid index. `grid_out` and `grid_source` count the grid
    electrons on each side. The phase includes moving the listed operators past the type's grid operators and the
    source's grid electrons. In a contracted space, a transition density takes its place.
    """

    hamiltonian_type: HamiltonianType
    grid_out: int
    grid_source: int
    out: Int[np.ndarray, " cases"]
    source: Int[np.ndarray, " cases"]
    orbitals: Int[np.ndarray, "cases slots"]
    phase: np.ndarray
    highest_l: int | None = None  # The block creates no grid electron of a higher l.


def nonzero_blocks(
    layout: Layout, hamiltonian_types: Sequence[HamiltonianType], *, with_listed_only: bool
) -> Iterator[Block]:
    """Yield the blocks of these Hamiltonian types.

    CAAB types with equal string lengths share a block, so more active spaces give longer blocks and not more of them.
    Blocks with no grid electron on either side are included only `with_listed_only`.
    """
    determinants = layout.determinants
    existing = {tuple(lengths) for lengths in unique_rows(determinants.lengths)[0].tolist()}
    for n, ci_rows in layout.tiers.items():
        stored = np.unique(ci_rows.determinant)
        sectors, sector_of = unique_rows(determinants.lengths[stored])
        for number, lengths in enumerate(sectors.tolist()):
            for hamiltonian_type in hamiltonian_types:
                groups = _groups(hamiltonian_type)
                created, annihilated = groups[0::2], groups[1::2]
                source_lengths = tuple(lengths[k] - created.count(k) + annihilated.count(k) for k in range(4))
                grid_source = n - created.count(_GRID_GROUP) + annihilated.count(_GRID_GROUP)
                if (
                    source_lengths in existing
                    and grid_source in layout.tiers
                    and (with_listed_only or n or grid_source)
                    and created.count(_GRID_GROUP) <= n
                    and all(created.count(k) <= lengths[k] for k in range(4))
                ):
                    members = stored[sector_of == number]
                    block = _solve(layout, hamiltonian_type, members, lengths, (grid_source, *source_lengths))
                    if len(block.out):
                        yield block


def _groups(hamiltonian_type: HamiltonianType) -> list[int]:
    """Return which of the four strings each of P, Q, R and S acts on, or _GRID_GROUP."""
    return [
        _GRID_GROUP if kind == OrbitalKind.GRID else STRING_ORDER.index((kind, move.spin))
        for move in hamiltonian_type.moves
        for kind in (move.created, move.annihilated)
    ]


def _solve(
    layout: Layout, hamiltonian_type: HamiltonianType, out: np.ndarray, lengths: list[int], passed: tuple[int, ...]
) -> Block:
    """Return the block that joins the solutions of the four string equations.

    `passed` counts the source's grid electrons, and then the electrons of each of its strings.
    """
    determinants = layout.determinants
    groups = _groups(hamiltonian_type)
    ids = determinants.ids[out]
    orbitals = np.full((len(out), len(groups)), ON_GRID)
    phase = np.full(len(out), permutation_sign(groups[0::2] + groups[1::2][::-1]))
    for k, strings in enumerate(determinants.strings):
        creators, annihilators = ([slot for slot in range(i, len(groups), 2) if groups[slot] == k] for i in (0, 1))
        if creators or annihilators:
            solutions = strings.solve(lengths[k], len(creators), len(annihilators))
            i, j = join(ids[:, k], solutions.out)
            out, ids, orbitals = out[i], ids[i], orbitals[i]
            ids[:, k] = solutions.source[j]
            orbitals[:, creators] = solutions.created[j]
            orbitals[:, annihilators] = solutions.annihilated[j]
            phase = phase[i] * solutions.phase[j] * (-1) ** (groups.count(k) * sum(passed[: k + 1]))
    source = determinants.find(ids)
    kept = source >= 0
    grid_out = passed[0] + groups[0::2].count(_GRID_GROUP) - groups[1::2].count(_GRID_GROUP)
    return Block(hamiltonian_type, grid_out, passed[0], out[kept], source[kept], orbitals[kept], phase[kept])
