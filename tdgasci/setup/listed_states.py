"""States of the listed orbitals alone, as sparse columns over determinants, and what ladder operators make of them."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from tdgasci.basis.indexing import find
from tdgasci.runtime.cores import thread_count
from tdgasci.setup.ladder import Ids, Ladder, Step
from tdgasci.setup.spin import spin_raised

# A transition density below this is dropped. Iterations leave less than this where symmetry leaves nothing.
NEGLIGIBLE = 1e-8
_BITS = 15  # The code of a determinant has so many bits for each of its four strings.


def _codes(ids: Ids) -> np.ndarray:
    return ids.astype(np.int64) @ (1 << _BITS * np.arange(4))


class ListedStates(NamedTuple):
    """Some states as sparse columns: matrix[i, k] is state k's coefficient of the determinant ids[i].

    Each determinant stands once, in order.
    """

    ids: Ids
    matrix: sparse.csr_array

    @staticmethod
    def of(ids: Ids, matrix: sparse.sparray) -> "ListedStates":
        """Return the states of a matrix whose rows are the determinants `ids`, in any order.

        Rows of the same determinant add.
        """
        entries = sparse.coo_array(matrix)
        used = np.flatnonzero(np.bincount(entries.row, minlength=len(ids)))
        _, first, place = np.unique(_codes(ids[used]), return_index=True, return_inverse=True)
        row = np.zeros(len(ids), dtype=np.int32)
        row[used] = place
        shape = (len(first), entries.shape[1])
        return ListedStates(ids[used[first]], sparse.csr_array((entries.data, (row[entries.row], entries.col)), shape))

    @staticmethod
    def joined(parts: Sequence["ListedStates"]) -> "ListedStates":
        return ListedStates.of(
            np.concatenate([part.ids for part in parts]), sparse.block_diag([p.matrix for p in parts])
        )

    @property
    def size(self) -> int:
        return int(self.matrix.shape[1])

    def times(self, mixing: np.ndarray) -> "ListedStates":
        """Return the mixtures of these states that the columns of `mixing` give."""
        return ListedStates(self.ids, self.matrix @ sparse.csr_array(mixing))

    def on(self, ids: Ids) -> sparse.csr_array:
        """Return the states' coefficients of these determinants, as a matrix [determinant, state]."""
        row = find(_codes(ids), _codes(self.ids))
        found = np.flatnonzero(row >= 0)
        return sparse.csr_array((np.ones(len(found)), (found, row[found])), (len(ids), len(self.ids))) @ self.matrix

    def overlap(self, other: "ListedStates") -> sparse.csr_array:
        """Return the matrix ⟨self|other⟩."""
        return sparse.csr_array(self.matrix.T @ other.on(self.ids))


def ladder_images(states: ListedStates, ladder: Ladder, among: np.ndarray, *, create: bool = False) -> ListedStates:
    """Return a_P|k⟩, or a†_P|k⟩, for each state k and each orbital p in the mask `among`.

    With P = 2p + spin, its column is P · size + k.
    """
    ids, pieces = [], []
    for spin in (0, 1):
        step = ladder.apply(states.ids, *ladder.candidates(states.ids, spin, among, filled=not create), spin)
        rows = states.matrix[step.row]
        counts = np.diff(rows.indptr)
        columns = rows.indices + np.repeat((2 * step.orbital + spin) * states.size, counts).astype(np.int32)
        shape = (len(counts), 2 * len(among) * states.size)
        pieces.append(sparse.csr_array((rows.data * np.repeat(step.sign, counts), columns, rows.indptr), shape))
        ids.append(step.ids)
    return ListedStates.of(np.concatenate(ids), sparse.vstack(pieces))


def raised(states: ListedStates, ladder: Ladder) -> ListedStates:
    """Return S₊ times each state."""
    step = spin_raised(ladder, states.ids)
    return ListedStates.of(step.ids, states.matrix[step.row] * step.sign[:, None])


def spin_flipped(states: ListedStates, ladder: Ladder) -> ListedStates:
    """Return the states after α → β and β → -α, which leaves a singlet as it is."""
    n = ladder.filled.sum(axis=1)[states.ids].T
    sign = 1 - 2 * ((n[0] * n[1] + n[2] * n[3] + n[1] + n[3]) % 2)
    return ListedStates.of(states.ids[:, [1, 0, 3, 2]], states.matrix * sign[:, None])


def mirrored(states: ListedStates, ladder: Ladder, image: np.ndarray, m: np.ndarray) -> ListedStates:
    """Return the states after y → -y, which takes orbital p to (-1)^m times orbital image[p]."""
    signs = 1 - 2 * (ladder.filled @ m % 2)
    numbers, reordering = ladder.permuted(image)
    return ListedStates.of(numbers[states.ids], states.matrix * (signs * reordering)[states.ids].prod(axis=1)[:, None])


class TransitionDensity(NamedTuple):
    """The elements ⟨bra| an operator of the spin-orbitals `orbitals` |ket⟩ = value, wherever they
    are not negligible.
    """

    bra: Int[np.ndarray, " entries"]
    ket: Int[np.ndarray, " entries"]
    orbitals: Int[np.ndarray, "entries operators"]
    value: Float[np.ndarray, " entries"]

    @staticmethod
    def of(matrix: sparse.sparray, bras: int, kets: int) -> "TransitionDensity":
        """Return the density of a matrix whose rows are P · bras + bra, and whose columns are Q · kets + ket."""
        entries = sparse.coo_array(matrix)
        kept = np.abs(entries.data) > NEGLIGIBLE
        (p, bra), (q, ket) = np.divmod(entries.row[kept], bras), np.divmod(entries.col[kept], kets)
        return TransitionDensity(bra, ket, np.column_stack([p, q]), entries.data[kept])

    def where(self, kept: np.ndarray) -> "TransitionDensity":
        return TransitionDensity(*(column[kept] for column in self))

    def matrix_of(self, one: np.ndarray, size: int) -> sparse.csr_array:
        """Return the matrix of Σ one[p, q] a†_p a_q between the states."""
        p, q = self.orbitals.T
        values = self.value * one[p // 2, q // 2] * (p % 2 == q % 2)
        return sparse.csr_array((values, (self.bra, self.ket)), (size, size))


class TransitionDensities(NamedTuple):
    """The transition densities among the atom's states k and the ion's states a that the channel Hamiltonian needs."""

    atom: TransitionDensity  # ⟨k|a†_P a_Q|k'⟩
    ion: TransitionDensity  # ⟨a|a†_P a_Q|b⟩
    dyson: TransitionDensity  # ⟨a|a_Q|k⟩
    # ⟨a|a†_R a_S a_Q|k⟩, by Q, R and S. It is summed over the common spin of R and S, which are written as α.
    two_body_dyson: TransitionDensity


def transitions(atom: ListedStates, ion: ListedStates, ladder: Ladder, active: np.ndarray) -> TransitionDensities:
    """Return the transition densities of these states, for the orbitals in the mask `active`."""
    from_atom, from_ion = (ladder_images(states, ladder, active) for states in (atom, ion))
    spin_of_r = np.arange(from_ion.size) // ion.size % 2
    of_each_spin = []  # a_R|a⟩ for the R of one spin, in the columns of α.
    for spin in (0, 1):
        columns = np.flatnonzero(spin_of_r == spin)
        as_alpha = sparse.csr_array((np.ones(len(columns)), (columns, columns - spin * ion.size)), (from_ion.size,) * 2)
        of_each_spin.append(ListedStates.of(from_ion.ids, from_ion.matrix @ as_alpha))

    def one_body(images: ListedStates, size: int) -> TransitionDensity:
        return TransitionDensity.of(images.matrix.T @ images.matrix, size, size)

    def two_body(s: int, steps: list[Step]) -> TransitionDensity:
        """Return the part with this S, where `steps` are those of a_S with either spin."""
        total = sparse.csr_array((from_ion.size, from_atom.size))
        for images, step in zip(of_each_spin, steps, strict=True):
            row = find(_codes(step.ids), _codes(images.ids))
            found = np.flatnonzero(row >= 0)
            left = images.matrix[row[found]] * step.sign[found, None]
            total = total + sparse.csr_array(left.T) @ from_atom.matrix[step.row[found]]
        part = TransitionDensity.of(total, ion.size, atom.size)
        return part._replace(orbitals=np.column_stack([part.orbitals[:, ::-1], np.full(len(part.bra), 2 * s)]))

    def annihilated(s: int, spin: int) -> Step:
        rows = ladder.candidates(from_atom.ids, spin, np.arange(len(active)) == s, filled=True)
        return ladder.apply(from_atom.ids, *rows, spin)

    # The sparse products run in other threads. The ladder stays in this one, since it numbers strings as it goes.
    with ThreadPoolExecutor(thread_count()) as pool:
        densities = pool.submit(one_body, from_atom, atom.size), pool.submit(one_body, from_ion, ion.size)
        parts: list[Future[TransitionDensity]] = []
        for s in np.flatnonzero(active).tolist():
            parts.append(pool.submit(two_body, s, [annihilated(s, 0), annihilated(s, 1)]))
            wait(parts[: -thread_count()])  # The steps that wait for a thread take much memory.
    dyson = TransitionDensity.of(ion.overlap(from_atom), ion.size, atom.size)
    return TransitionDensities(
        densities[0].result(),
        densities[1].result(),
        dyson._replace(orbitals=dyson.orbitals[:, 1:]),
        TransitionDensity(*map(np.concatenate, zip(*(part.result() for part in parts), strict=True))),
    )
