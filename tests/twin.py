"""The slow twin of σ: explicit four-index integrals and a plain determinant Hamiltonian.

It shares the radial grid, the Gaunt factors and the Hartree-Fock orbitals with the engine, which have tests of their
own. It enumerates the CI space, applies operators and tells classes apart by itself.
"""

from itertools import combinations, compress
from math import factorial, sqrt

import numpy as np
from scipy import linalg, sparse

from tdgasci.setup.gas import OrbitalKind


def sorting_sign(items):
    return (-1) ** sum(a > b for a, b in combinations(items, 2))


class Twin:
    """Spin-orbital 2p + s is orbital p with spin s. The listed orbitals come first, and then the others."""

    def __init__(self, plan):
        self.plan, self.basis, self.geometry = plan, plan.system.basis, plan.system.basis.geometry
        basis, size = self.basis, self.geometry.grid.size
        self.lm = list(basis.lm)
        vectors = [np.pad(basis.functions[k], (0, size - basis.inner)) for k in basis.radial]
        cell_of = {p: k for k, cell in enumerate(plan.system.gas.cells) for p in cell.listed}
        grid_cells = {cell.outer: k for k, cell in enumerate(plan.system.gas.cells) if cell.kind == OrbitalKind.GRID}
        self.cell = [cell_of[p] for p in range(len(basis.listed))]
        for lm in range(self.geometry.lm_count):
            excluded = basis.excluded(lm)
            inner = linalg.null_space(excluded).T if len(excluded) else np.eye(basis.inner)
            for outer, block in (
                (False, np.pad(inner, ((0, 0), (0, size - basis.inner)))),
                (True, np.eye(size)[basis.inner :]),
            ):
                vectors += list(block)
                self.lm += [lm] * len(block)
                self.cell += [grid_cells.get(outer)] * len(block)
        self.vectors, self.lm = np.array(vectors), np.array(self.lm)
        self.determinants = self._enumerate()

    def _enumerate(self):
        gas = self.plan.system.gas
        space = np.array([gas.cells[k].space for k in self.cell])
        own, cumulative = np.array(gas.limits).transpose(1, 2, 0)

        def feasible(strings, other_electrons):
            """The strings that some string of the other spin might complete, and their electrons in each space."""
            strings = list(strings)
            counts = np.array([np.bincount(space[list(string)], minlength=own.shape[1]) for string in strings])
            fits = ((own[0] <= counts + other_electrons) & (counts <= own[1])).all(axis=1)
            return list(compress(strings, fits)), counts[fits]

        beta_orbitals = range(gas.beta if gas.beta_frozen else len(space))
        betas, beta_counts = feasible(combinations(beta_orbitals, gas.beta), gas.alpha)
        found = []
        for alpha, alpha_counts in zip(*feasible(combinations(range(len(space)), gas.alpha), gas.beta), strict=True):
            counts = beta_counts + alpha_counts
            running = counts.cumsum(axis=1)
            allowed = (own[0] <= counts) & (counts <= own[1]) & (cumulative[0] <= running) & (running <= cumulative[1])
            for k in np.flatnonzero(allowed.all(axis=1)):
                found.append(tuple(sorted([2 * p for p in alpha] + [2 * p + 1 for p in betas[k]])))
        return found

    def _gaunt(self, multipole):
        a, b = (index.ravel() for index in np.meshgrid(self.lm, self.lm, indexing="ij"))
        return self.geometry.gaunt(np.full_like(a, multipole), a, b).reshape(len(self.lm), -1)

    def local(self, values, multipole=0):
        m = self.geometry.m[self.lm]
        return (self.vectors * values) @ self.vectors.T * self._gaunt(multipole) * (m[:, None] == m)

    def one_electron(self, block=None):
        h = np.zeros((len(self.lm),) * 2)
        for lm, l in enumerate(self.geometry.l):
            radial = self.geometry.one_electron(l, self.geometry.grid.size)
            if block is not None:
                radial[: block.shape[1], : block.shape[1]] += block[l]
            members = np.flatnonzero(self.lm == lm)
            h[np.ix_(members, members)] = self.vectors[members] @ radial @ self.vectors[members].T
        return h

    def two_electron(self, radius=np.inf):
        """(pq|rs) in chemists' order, with only the monopole for an electron beyond `radius`."""
        count, size = self.vectors.shape
        m = self.geometry.m[self.lm]
        densities = (self.vectors[:, None] * self.vectors).reshape(-1, size)
        eri = np.zeros((count**2, count**2))
        for multipole in range(self.geometry.max_multipole + 1):
            gaunt = self._gaunt(multipole)
            near = densities * ((self.geometry.grid.r < radius - 1e-9) | (multipole == 0))
            radial = near @ self.geometry.coulomb(multipole, size) @ near.T
            eri += radial * np.outer(gaunt, gaunt.T)
        change = (m[:, None] - m).ravel()
        return (eri * (change[:, None] == -change)).reshape((count,) * 4)

    def operator(self, integrals):
        """A function (vector, class or None) → vector, for one-electron [p, q] or two-electron (pq|rs) integrals."""
        rank = integrals.ndim // 2
        groups = np.array(list(combinations(range(2 * len(self.lm)), rank)))
        orbital, spin = groups.T // 2, groups.T % 2

        def same_spin(i, j):
            return spin[i][:, None] == spin[j]

        if rank == 1:
            matrix = integrals[orbital[0][:, None], orbital[0]] * same_spin(0, 0)
        else:
            p, r, (q, s) = orbital[0][:, None], orbital[1][:, None], orbital
            matrix = integrals[p, q, r, s] * same_spin(0, 0) * same_spin(1, 1)
            matrix -= integrals[p, s, r, q] * same_spin(0, 1) * same_spin(1, 0)

        number = {tuple(group): k for k, group in enumerate(groups.tolist())}
        remainders, entries = {}, []
        for column, determinant in enumerate(self.determinants):
            for removed in combinations(determinant, rank):
                rest = tuple(k for k in determinant if k not in removed)
                row = remainders.setdefault(rest, len(remainders)) * len(groups) + number[removed]
                entries.append((sorting_sign(removed + rest), row, column))
        signs, rows, columns = np.array(entries, dtype=int).reshape(-1, 3).T
        remove = sparse.coo_array((signs, (rows, columns)), (len(remainders) * len(groups), len(self.determinants)))
        occupied = (orbital < self.basis.occupied).sum(axis=0)

        def apply(vector, phn_class=None):
            amplitudes = (remove @ vector).reshape(-1, len(groups))
            if phn_class is None:
                return remove.T @ (amplitudes @ matrix.T).ravel()
            sources = (rank - occupied == phn_class.particles) & (rank == phn_class.rank)
            targets = (occupied == phn_class.holes) & (rank - 2 * spin.sum(axis=0) == phn_class.spin_difference)
            return remove.T @ ((amplitudes * sources) @ matrix.T * targets).ravel()

        return apply

    def matrix(self, *integrals):
        """The sum of such operators, written out."""
        return sum(np.array(list(map(self.operator(part), np.eye(len(self.determinants))))) for part in integrals)

    def spin_squared(self):
        """The matrix of S² = S₋S₊ + M(M + 1)."""
        raised, entries = {}, []
        for column, determinant in enumerate(self.determinants):
            for beta in (k for k in determinant if k % 2 and k - 1 not in determinant):
                # The α spin-orbital is the neighbour of the β one, so the order stays as it is.
                entries.append((raised.setdefault(tuple(k - (k == beta) for k in determinant), len(raised)), column))
        rows, columns = np.array(entries, dtype=int).reshape(-1, 2).T
        raising = sparse.coo_array((np.ones(len(rows)), (rows, columns)), (len(raised), len(self.determinants)))
        spin = (self.plan.system.gas.alpha - self.plan.system.gas.beta) / 2
        return raising.T @ raising + spin * (spin + 1) * sparse.eye_array(len(self.determinants))

    def coefficients(self, layout, state):
        """The engine's CI vector over this twin's determinants."""
        listed, strings = len(self.basis.listed), layout.determinants.strings
        stored = {n: layout.tiers[n].unpack(np.asarray(x)) for n, x in state.items()}
        arrays = {n: x[:, 0] + (1j * x[:, 1] if x.shape[1] == 2 else 0) for n, x in stored.items()}
        result = np.zeros(len(self.determinants), complex)
        for k, determinant in enumerate(self.determinants):
            grid = [s for s in determinant if s // 2 >= listed]
            four = [
                [s for s in determinant if s % 2 == spin and low <= s // 2 < high]
                for low, high in ((self.basis.occupied, listed), (0, self.basis.occupied))
                for spin in (0, 1)
            ]
            if len(grid) not in layout.tiers:
                continue
            ids = [[table.index[tuple(s // 2 for s in string)] for table, string in zip(strings, four, strict=True)]]
            spin_lms = [[s % 2 * self.geometry.lm_count + self.lm[s // 2] for s in grid]]
            (channel,), (factor,) = layout.tiers[len(grid)].locate(
                layout.determinants.find(np.array(ids)), np.array(spin_lms, dtype=int)
            )
            value = arrays[len(grid)][channel]
            for s in grid:
                value = np.tensordot(self.vectors[s // 2], value, 1)
            order = grid + [s for string in four for s in string]
            result[k] = sorting_sign(order) * sqrt(factorial(len(grid))) * factor * value
        return result
