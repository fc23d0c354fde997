"""The channel Hamiltonian: H in a contracted space, which is what a default run uses.

The state is made of states |k⟩ of the atom and |a⟩ of the ion, both in the listed orbitals, and of one grid electron:

    |Ψ⟩ = Σ_k c_k |k⟩ + Σ_a Σ_x u_a(x) a†_x |a⟩.

x and y are spin-orbitals on the grid, and P, Q, R and S are active ones. (xy|PQ) is a repulsion integral in chemists'
order, and f = h + 2J - K is the one-electron operator with the mean field of the frozen core. The elements are

    ⟨k| H |k'⟩           =  H_kk'                                     `among_states`

    ⟨a| a_x H a†_y |b⟩   =  δ_xy H_ab                                 `among_states`
                          + δ_ab f_xy                                 `grid_electron_terms`
                          + Σ_PQ (xy|PQ) ⟨a|a†_P a_Q|b⟩               `direct_terms`
                          - Σ_PQ (xQ|Py) ⟨a|a†_P a_Q|b⟩               `exchange_term`

    ⟨a| a_x H |k⟩        =  Σ_Q f_xQ ⟨a|a_Q|k⟩                        `one_electron_bound_continuum_term`
                          + Σ_QRS (xQ|RS) ⟨a|a†_R a_S a_Q|k⟩          `two_electron_bound_continuum_term`

and the adjoints of the last two. A one-electron operator, such as the dipole, has only the lines without (··|··).

Each term is a transition density times an integral. This module pairs the two, and evaluates no integral. From here,
`lists.py` adds the angular factors, `PRIMITIVES` in `integrals.py` names the radial operation, and `sigma/kernels.py`
has its kernel. Each function below says which operation that is.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from tdgasci.basis.indexing import unique_rows
from tdgasci.setup.blocks import Block
from tdgasci.setup.contracted_layout import ContractedLayout
from tdgasci.setup.explicit import ExplicitIntegrals
from tdgasci.setup.gas import OrbitalKind
from tdgasci.setup.integrals import ON_GRID
from tdgasci.setup.kept_states import KeptStates
from tdgasci.setup.layout import Layout
from tdgasci.setup.listed_states import TransitionDensity
from tdgasci.setup.terms import HamiltonianType, Move


class Index(NamedTuple):
    """One index of an integral, for each entry of a term: its spin, and its listed orbital or None for the grid."""

    spin: Int[np.ndarray, " entries"]
    orbital: Int[np.ndarray, " entries"] | None = None


class ChannelTerm(NamedTuple):
    """Σ_e weight[e] · integral[e] · |bra[e]⟩⟨ket[e]|, where the integral is f_pq or (pq|rs) over these `indices`.

    A side is a state of the ion if the integral puts a grid electron beside it, and otherwise a state of the atom.
    """

    bra: Int[np.ndarray, " entries"]
    ket: Int[np.ndarray, " entries"]
    weight: Float[np.ndarray, " entries"]
    indices: tuple[Index, ...]
    highest_l: int | None = None  # The term creates no grid electron of a higher l.

    def adjoint(self) -> "ChannelTerm":
        """Return the Hermitian conjugate, in which (pq|rs) becomes (qp|sr)."""
        pairs = zip(self.indices[1::2], self.indices[0::2], strict=True)
        return ChannelTerm(self.ket, self.bra, self.weight, tuple(index for pair in pairs for index in pair))


def _listed_indices(density: TransitionDensity) -> list[Index]:
    """Return an index for each operator of the density, whose spin-orbitals are numbered 2 · orbital + spin."""
    return [Index(spin=number % 2, orbital=number // 2) for number in density.orbitals.T]


def among_states(kept_states: KeptStates, integrals: ExplicitIntegrals, n: int) -> sparse.csr_array:
    """Return H_kk' of the atom's states for n = 0, or H_ab of the ion's for n = 1, without any shift of a threshold.

    The states diagonalise the field-free H of the active orbitals, so only what the operator adds to that is computed.
    """
    densities, one_electron = kept_states.transitions, integrals.one
    states, density = (kept_states.ion, densities.ion) if n else (kept_states.atom, densities.atom)
    known = sparse.csr_array((states.size, states.size))
    if integrals.two is not None:
        one_electron = one_electron - kept_states.space.hamiltonian.one
        known = sparse.csr_array(kept_states.ion_matrix) if n else sparse.diags_array(kept_states.atom_energies)
    return known + density.matrix_of(one_electron, states.size) + integrals.constant * sparse.eye_array(states.size)


def grid_electron_terms(ion_states: int) -> Iterator[ChannelTerm]:
    """Yield δ_ab f_xy for each spin, by which the grid electron moves and the ion stays.

    The radial operations are POTENTIAL, BAND for the kinetic energy, and BLOCK for the core's exchange and the cutoff.
    """
    a = np.arange(ion_states)
    for spin in (0, 1):
        x = y = Index(np.full(ion_states, spin))
        yield ChannelTerm(a, a, np.ones(ion_states), (x, y))


def direct_terms(ion: TransitionDensity, lm: np.ndarray, screening_l: int | None) -> Iterator[ChannelTerm]:
    """Yield Σ_PQ (xy|PQ) ⟨a|a†_P a_Q|b⟩, by which the ion's charge repels the grid electron.

    The radial operation is POTENTIAL. `lm` is the partial wave of each listed orbital. Only a P and a Q of the same
    partial wave have a monopole, and an electron above `screening_l` feels no other multipole.
    """
    p, q = _listed_indices(ion)
    same_spin, has_monopole = p.spin == q.spin, lm[p.orbital] == lm[q.orbital]
    for spin in (0, 1):
        for entries, highest_l in ((has_monopole, None), (~has_monopole, screening_l)):
            part = ion.where(entries & same_spin)
            x = y = Index(np.full(len(part.bra), spin))
            yield ChannelTerm(part.bra, part.ket, part.value, (x, y, *_listed_indices(part)), highest_l)


def exchange_term(ion: TransitionDensity, screening_l: int | None) -> ChannelTerm:
    """Return -Σ_PQ (xQ|Py) ⟨a|a†_P a_Q|b⟩, by which the grid electron changes places with one of the ion's.

    The radial operation is EXCHANGE.
    """
    p, q = _listed_indices(ion)
    x, y = Index(q.spin), Index(p.spin)
    return ChannelTerm(ion.bra, ion.ket, -ion.value, (x, q, p, y), screening_l)


def one_electron_bound_continuum_term(dyson: TransitionDensity) -> ChannelTerm:
    """Return Σ_Q f_xQ ⟨a|a_Q|k⟩, by which f lifts the Dyson orbital onto the grid.

    The radial operation is CREATE, and that of the adjoint is ANNIHILATE.
    """
    (q,) = _listed_indices(dyson)
    x = Index(q.spin)
    return ChannelTerm(dyson.bra, dyson.ket, dyson.value, (x, q))


def two_electron_bound_continuum_term(density: TransitionDensity, highest_listed_l: int) -> ChannelTerm:
    """Return Σ_QRS (xQ|RS) ⟨a|a†_R a_S a_Q|k⟩, by which one electron knocks another onto the grid.

    The radial operation is CREATE, and that of the adjoint is ANNIHILATE. The three listed orbitals can give the grid
    electron no more l than they have together.
    """
    q, r, s = _listed_indices(density)
    x = Index(q.spin)
    return ChannelTerm(density.bra, density.ket, density.value, (x, q, r, s), 3 * highest_listed_l)


def one_electron_blocks(layout: ContractedLayout) -> Iterator[Block]:
    """Yield the blocks of the terms that have a one-electron integral with a grid index."""
    bound_continuum = one_electron_bound_continuum_term(layout.kept_states.transitions.dyson)
    for term in (*grid_electron_terms(layout.kept_states.ion.size), bound_continuum, bound_continuum.adjoint()):
        yield from blocks_of(layout, term)


def two_electron_blocks(layout: ContractedLayout, screening_l: int | None) -> Iterator[Block]:
    """Yield the blocks of the terms that have a repulsion integral with a grid index."""
    densities, basis = layout.kept_states.transitions, layout.atom
    direct, exchange = direct_terms(densities.ion, basis.lm, screening_l), exchange_term(densities.ion, screening_l)
    bound_continuum = two_electron_bound_continuum_term(densities.two_body_dyson, int(basis.function_l.max()))
    for term in (*direct, exchange, bound_continuum, bound_continuum.adjoint()):
        yield from blocks_of(layout, term)


def blocks_of(layout: Layout, term: ChannelTerm) -> Iterator[Block]:
    """Split a term into one block for each Hamiltonian type. States that the layout's symmetry excludes are dropped."""
    on_grid = [index.orbital is None for index in term.indices]
    grid_out, grid_source = on_grid[0::2].count(True), on_grid[1::2].count(True)  # Creators and annihilators alternate.
    if not {grid_out, grid_source} <= layout.tiers.keys():
        return
    bras, kets = layout.tiers[grid_out].determinant, layout.tiers[grid_source].unfolded()[0]
    held = np.flatnonzero(np.isin(term.bra, bras) & np.isin(term.ket, kets))

    spins = np.column_stack([index.spin[held] for index in term.indices])
    orbitals = np.column_stack(
        [np.full(len(held), ON_GRID) if index.orbital is None else index.orbital[held] for index in term.indices]
    )
    kinds = np.where(orbitals < layout.basis.occupied, OrbitalKind.OCCUPIED, OrbitalKind.VIRTUAL)
    kinds[:, on_grid] = OrbitalKind.GRID
    types, type_of = unique_rows(np.hstack([kinds, spins]))
    for number, row in enumerate(types.tolist()):
        kind, spin = list(map(OrbitalKind, row[: len(on_grid)])), row[len(on_grid) :]
        hamiltonian_type = HamiltonianType(tuple(map(Move, spin[0::2], kind[0::2], kind[1::2])))
        members = type_of == number
        bra, ket, weight = (column[held[members]] for column in (term.bra, term.ket, term.weight))
        yield Block(hamiltonian_type, grid_out, grid_source, bra, ket, orbitals[members], weight, term.highest_l)
