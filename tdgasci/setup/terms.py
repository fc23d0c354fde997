"""The Hamiltonian's CAAB types, its 42 terms, and their 35 PHNΔM classes.

    H = Σ h_PQ a†_P a_Q + ½ Σ (PQ|RS) a†_P a†_R a_S a_Q

A type fixes the spin and the kind of orbital of each operator. Types that differ only in whether a particle is listed
or on the grid, or in which creator is paired with which annihilator, belong to one term.
"""

from itertools import combinations_with_replacement, product
from typing import NamedTuple

from tdgasci.setup.gas import OrbitalKind


class PhnClass(NamedTuple):
    """The paper's class H^{P,H}_{N,Δ,M}: it contracts P particles and H holes, has rank N, flips Δ spins, and has M =
    N_α - N_β.
    """

    particles: int
    holes: int
    rank: int
    spin_flip: int
    spin_difference: int

    def __str__(self) -> str:
        return "H^({},{})_({},{},{})".format(*self)


class Term(NamedTuple):
    """The lengths of the eight strings in C_α^ex C_α^dx C_β^ex C_β^dx A_α^dx A_α^ex A_β^dx A_β^ex, as (α, β) pairs."""

    create_particles: tuple[int, int]
    fill_holes: tuple[int, int]
    remove_particles: tuple[int, int]
    create_holes: tuple[int, int]

    @property
    def phn_class(self) -> PhnClass:
        alpha, beta = (self.create_particles[spin] + self.fill_holes[spin] for spin in (0, 1))
        return PhnClass(sum(self.remove_particles), sum(self.fill_holes), alpha + beta, 0, alpha - beta)


class Move(NamedTuple):
    """One electron's part of a term: the pair a†_P a_Q."""

    spin: int
    created: OrbitalKind
    annihilated: OrbitalKind

    @property
    def pattern(self) -> str:
        """Two letters, for the creator and the annihilator: G for a grid orbital and L for a listed one."""
        return "".join("G" if kind == OrbitalKind.GRID else "L" for kind in (self.created, self.annihilated))


class HamiltonianType(NamedTuple):
    """One or two moves, summed over all orbitals of their kinds."""

    moves: tuple[Move, ...]

    @property
    def factor(self) -> float:
        """The type's factor in H.

        A type stands for both orders of its moves, which cancels the ½, unless the other order is a type too.
        """
        return 0.5 if len(self.moves) == 2 and HamiltonianType(self.moves[::-1]) in HAMILTONIAN_TYPES else 1.0

    @property
    def term(self) -> Term:
        def count(operator: str, occupied: bool) -> tuple[int, int]:
            spins = [move.spin for move in self.moves if (getattr(move, operator) == OrbitalKind.OCCUPIED) == occupied]
            return spins.count(0), spins.count(1)

        return Term(
            count("created", False), count("created", True), count("annihilated", False), count("annihilated", True)
        )


# A move that changes the number of grid electrons comes first, so it always acts on the first radial axis.
_MOVES = sorted(
    (Move(*move) for move in product((0, 1), OrbitalKind, OrbitalKind)),
    key=lambda move: ["GL", "LG", "GG", "LL"].index(move.pattern),
)
_PAIRS = list(combinations_with_replacement(_MOVES, 2))
# Two like moves onto the grid are kept in both orders. With one, the list would favour α on the first axis, and
# could not be thinned out by the α ↔ β symmetry.
_PAIRS += [(b, a) for a, b in _PAIRS if a != b and a.pattern == b.pattern and a.created == OrbitalKind.GRID]
HAMILTONIAN_TYPES = tuple(map(HamiltonianType, [*zip(_MOVES), *_PAIRS]))
TERMS = tuple(sorted({hamiltonian_type.term for hamiltonian_type in HAMILTONIAN_TYPES}))
CLASSES = tuple(sorted({term.phn_class for term in TERMS}))
