"""A GAS without its grid: the atom and its ion in the active orbitals, whose eigenstates are found on the host."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from tdgasci.basis.indexing import rank_within, unique_rows
from tdgasci.basis.orbitals import AtomicBasis, with_signs
from tdgasci.errors import ConfigError, RunError
from tdgasci.setup.caab import caab_types, grid_electrons, ionic_types, on_grid
from tdgasci.setup.dense_products import screened_products
from tdgasci.setup.determinants import Determinants
from tdgasci.setup.explicit import ExplicitIntegrals, listed_integrals
from tdgasci.setup.gas import Gas
from tdgasci.setup.ladder import Ladder
from tdgasci.setup.layout import Symmetries, make_layout
from tdgasci.setup.listed_states import ListedStates
from tdgasci.setup.operator import AtomicOperator, field_free_hamiltonian

_RESIDUAL = 1e-9
_ITERATIONS = 300
_LEAST_GAP = 0.2
_AT_ONCE = 2e7  # Amplitudes.

Search = Generator[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]  # It is sent H times what it yields.
Label = tuple[int, int]  # M and the parity.


class ActiveSpace:
    """Whole frozen subshells are the `core`. They leave the strings, and act as a mean field."""

    def __init__(self, basis: AtomicBasis, gas: Gas) -> None:
        self.basis, self.gas = basis, gas
        frozen = np.isin(range(len(basis.listed)), gas.active, invert=True)
        self.core = frozen & ~np.isin(basis.radial, basis.radial[~frozen])
        self.cells = tuple(
            cell._replace(listed=(own := tuple(p for p in cell.listed if not self.core[p])), size=len(own) or cell.size)
            for cell in gas.cells
        )

    def types(self, flipped: int = 0) -> np.ndarray:
        """With so many spins turned from β to α."""
        types = caab_types(replace(self.gas, alpha=self.gas.alpha + flipped, beta=self.gas.beta - flipped))
        types[:, :, [cell.space == 0 for cell in self.cells]] -= self.core.sum()
        return types

    def atom(self, flipped: int = 0) -> Determinants:
        types = self.types(flipped)
        return Determinants(self.cells, types[grid_electrons(self.cells, types) == 0])

    def ion(self, spin: int) -> Determinants | None:
        """What an electron of this spin leaves."""
        types = self.types()
        ions, grid = ionic_types(self.cells, types, spin), on_grid(self.cells)
        if len(ions) * grid.sum() != types[:, spin, grid].sum():
            raise ConfigError(
                "ci.channels", 'needs the same limits on "inner" and "outer". Put both in one space, "rest".'
            )
        return Determinants(self.cells, ions) if len(ions) else None

    @cached_property
    def ladder(self) -> Ladder:
        return Ladder(self.atom(), self.basis.occupied, len(self.basis.listed))

    def with_core(self, operator: AtomicOperator) -> AtomicOperator:
        """With the core's direct and exchange potentials, if the electrons repel."""
        basis, mean_field = self.basis, self.basis.mean_field
        if not (operator.repulsion and self.core.any()):
            return operator
        fock, frozen = (
            mean_field.operator,
            {(o.l, o.index_in_l) for o, own in zip(basis.listed, self.core, strict=True) if own},
        )
        orbitals = fock.size * [subshell[:2] in frozen for subshell in fock.subshells]
        block = np.zeros((len(operator.local), 1, 1)) if operator.block is None else operator.block
        block = np.pad(block, [(0, 0), *[(0, max(basis.inner - block.shape[-1], 0))] * 2])
        for l in range(min(len(block), (operator.screening_l or len(block)) + 1)):
            block[l, : basis.inner, : basis.inner] -= fock.exchange(mean_field.functions, orbitals, l)
        return replace(operator, local=operator.local + fock.direct(mean_field.functions, 2 * orbitals), block=block)

    def integrals(self, operator: AtomicOperator) -> ExplicitIntegrals:
        """Over the listed orbitals, with the core's share as the constant."""
        plain, folded = (
            listed_integrals(self.basis, replace(own, repulsion=False)) for own in (operator, self.with_core(operator))
        )
        constant = float((plain.one + folded.one).diagonal() @ self.core)
        return folded._replace(constant=constant, two=self._repulsion if operator.repulsion else None)

    @cached_property
    def _repulsion(self) -> np.ndarray | None:
        return listed_integrals(self.basis, field_free_hamiltonian(self.basis.geometry)).two

    @cached_property
    def hamiltonian(self) -> ExplicitIntegrals:
        return self.integrals(field_free_hamiltonian(self.basis.geometry))._replace(constant=0.0)


class Eigenstates(NamedTuple):
    """Their energies leave out the core's."""

    states: ListedStates
    energies: Float[np.ndarray, " states"]

    @staticmethod
    def joined(parts: Sequence["Eigenstates"]) -> "Eigenstates":
        return Eigenstates(
            ListedStates.joined([part.states for part in parts]), np.concatenate([p.energies for p in parts])
        )

    def only(self, numbers: np.ndarray) -> "Eigenstates":
        return Eigenstates(ListedStates.of(self.states.ids, self.states.matrix[:, numbers]), self.energies[numbers])


class Sectors:
    """The determinants of one spin projection, by their M and parity. H is applied to all of those at once."""

    def __init__(self, space: ActiveSpace, determinants: Determinants, total_m: int | None = None) -> None:
        basis = space.basis
        layout = make_layout(basis, determinants, Symmetries(total_m))
        own, (m, parity) = layout.tiers[0].determinant, basis.listed_numbers
        self.ids, self.diagonal = space.ladder.numbered(determinants)[own], determinants.total(basis.energies)[own]
        labels, label = unique_rows(np.column_stack([determinants.total(m), determinants.total(parity) % 2])[own])
        self.members: dict[Label, np.ndarray] = {
            tuple(key): np.flatnonzero(label == k) for k, key in enumerate(labels.tolist())
        }
        products = screened_products(layout, space.hamiltonian, 1e-14)
        self._constant, self._terms = products.constant, []
        for _, block, count, *sides in products.products:
            out, source = (
                sparse.csr_array(
                    (1.0 * x.weight, (x.indices * count + x.intermediate, x.ci_row)), (n * count, len(own))
                )
                for x, n in zip(sides, block.shape, strict=True)
            )
            self._terms.append((out.T, block, source))

    def _apply(self, x: np.ndarray) -> np.ndarray:
        y = self._constant * x
        for out, block, source in self._terms:
            step = max(int(_AT_ONCE // max(out.shape[1], source.shape[0])), 1)
            for first in range(0, x.shape[1], step):
                amplitudes = source @ x[:, first : first + step]
                y[:, first : first + step] += out @ (block @ amplitudes.reshape(block.shape[1], -1)).reshape(
                    out.shape[1], -1
                )
        return y

    def solve(self, searches: Sequence[tuple[Label, Search]]) -> list[Eigenstates]:
        """The searches advance together, and share the columns to which H is applied."""
        asked, found = {k: next(search) for k, (_, search) in enumerate(searches)}, {}
        while asked:
            owner = np.repeat(list(asked), [x.shape[1] for x in asked.values()])
            column = rank_within(np.array([list(self.members).index(searches[k][0]) for k in owner]))
            places = {k: np.ix_(self.members[searches[k][0]], column[owner == k]) for k in asked}
            x = np.zeros((len(self.ids), column.max() + 1))
            for k, place in places.items():
                x[place] = asked[k]
            y = self._apply(x)
            for k, place in places.items():
                try:
                    asked[k] = searches[k][1].send(y[place])
                except StopIteration as done:
                    (energies, vectors), _ = done.value, asked.pop(k)
                    vectors = sparse.csr_array(with_signs(vectors) * (np.abs(vectors) > 1e-13))
                    found[k] = Eigenstates(ListedStates.of(self.ids[place[0].ravel()], vectors), energies)
        return [found[k] for k in sorted(found)]

    def lowest(self, count: int | None) -> Eigenstates:
        """So many of each M and parity, or all."""
        searches = []
        for label, members in self.members.items():
            diagonal, size = self.diagonal[members], len(members)
            start = np.eye(size) if count is None or size < 20 * count + 100 else _noise(diagonal, 2 * count + 2)
            searches.append((label, davidson(start, diagonal, lambda vectors: slice(count))))
        return Eigenstates.joined(self.solve(searches))

    def following(self, guesses: ListedStates, allowed: Callable[[int], np.ndarray] | None = None) -> Eigenstates:
        """For each guess, the lowest state in which it has a real share, among the determinants that it is
        `allowed`.
        """
        searches = []
        for k, guess in enumerate(guesses.on(self.ids).T.toarray()):
            label, members = next(item for item in self.members.items() if guess[item[1]].any())
            diagonal = np.where(allowed(k) if allowed else True, self.diagonal, np.inf)[members]

            def root(vectors: np.ndarray) -> slice:
                return slice(first := int(np.argmax(vectors[0] ** 2 >= min(0.1, np.max(vectors[0] ** 2)))), first + 1)

            searches.append((label, davidson(guess[members, None], diagonal, root)))
        return Eigenstates.joined(self.solve(searches))

    def within(self, states: ListedStates) -> list[Eigenstates]:
        """Those of H in the span of these states, each of which has one M and parity."""
        matrix, searches = states.on(self.ids), []
        for label, members in self.members.items():
            own = matrix[members].tocsc()
            if (vectors := _orthonormal(own[:, np.flatnonzero(np.diff(own.indptr))].toarray())).size:
                searches.append((label, davidson(vectors, np.full(len(members), np.inf), lambda vectors: slice(None))))
        return self.solve(searches)


def _noise(diagonal: np.ndarray, count: int) -> np.ndarray:
    """Seeded, and mostly on the lowest determinants."""
    rank = np.argsort(np.argsort(diagonal, kind="stable"))
    weight = np.exp(-3 * (diagonal - diagonal.min())) + (rank < count)
    return np.random.default_rng(0).standard_normal((len(diagonal), count)) * weight[:, None]


def _orthonormal(vectors: np.ndarray) -> np.ndarray:
    squares, mixing = np.linalg.eigh(vectors.T @ vectors)
    return vectors @ (mixing[:, squares > 1e-10] / np.sqrt(squares[squares > 1e-10]))


def davidson(new: np.ndarray, diagonal: np.ndarray, roots: Callable[[np.ndarray], slice]) -> Search:
    """Davidson's block method, from these vectors. It adds no determinant whose `diagonal` is infinite."""
    basis = images = np.zeros((len(new), 0))
    for _ in range(_ITERATIONS):
        for _ in range(2):
            new = _orthonormal(new - basis @ (basis.T @ new))
        basis, images = np.hstack([basis, new]), np.hstack([images, (yield new)])
        energies, mixing = np.linalg.eigh(basis.T @ images)
        energies, mixing = energies[(own := roots(mixing))], mixing[:, own]
        residuals = (images @ mixing - basis @ mixing * energies) * np.isfinite(diagonal)[:, None]
        if not (unsolved := np.linalg.norm(residuals, axis=0) > _RESIDUAL).any():
            return energies, basis @ mixing
        gaps = diagonal[:, None] - diagonal.min() - (energies - energies[0])
        new = (residuals / np.maximum(gaps, _LEAST_GAP))[:, unsolved]
        new /= np.linalg.norm(new, axis=0)
    raise RunError("the states of the active orbitals did not converge. Change ci.channels, or use a smaller space.")
