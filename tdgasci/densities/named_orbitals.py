"""The orbitals that users name, whose m is always about the laboratory's z, in terms of those of a basis."""

from collections.abc import Sequence
from functools import cached_property
from numbers import Integral

import numpy as np
from scipy import sparse

from tdgasci.basis.geometry import Geometry
from tdgasci.basis.orbitals import AtomicBasis, ListedOrbitals, orbital_labels
from tdgasci.errors import ConfigError

Orbitals = Sequence[int | str] | None


class NamedOrbitals:
    """The orbitals of a basis as they are."""

    def __init__(self, basis: ListedOrbitals) -> None:
        self._basis, self._size = basis, basis.labelled

    @cached_property
    def labels(self) -> list[str]:
        return self._basis.labels

    def numbers(self, orbitals: Orbitals) -> np.ndarray:
        """Return the numbers of the orbitals that a user names by number or by label."""
        if orbitals is None:
            return np.arange(self._size)
        numbers: list[int] = []
        for orbital in [orbitals] if isinstance(orbitals, str | Integral) else orbitals:
            if isinstance(orbital, str):
                every_m = [k for k, label in enumerate(self.labels) if orbital in (label, label.rstrip("-0123456789"))]
                numbers += every_m or [-1]
            else:
                numbers.append(int(orbital) if isinstance(orbital, Integral) else -1)
        if not numbers or len(set(numbers)) < len(numbers) or not 0 <= min(numbers) <= max(numbers) < self._size:
            raise ConfigError(
                "orbitals", f"name each once, by a number from 0 to {self._size - 1} or by one of `labels`."
            )
        return np.array(numbers)

    def in_the_basis(self, orbitals: Orbitals) -> tuple[np.ndarray, sparse.csr_array]:
        """Return the orbitals q of the basis that make up the named ones p, and the matrix ⟨p|q⟩."""
        numbers = self.numbers(orbitals)
        return numbers, sparse.eye_array(len(numbers), format="csr")


class PermutedOrbitals(NamedOrbitals):
    """Every m about the laboratory's z, for each radial function of a basis whose waves have other axes."""

    _basis: AtomicBasis

    def __init__(self, basis: AtomicBasis) -> None:
        self._basis, (self._sphere, self._overlaps) = basis, basis.geometry.laboratory
        self._inner = [
            orbital._replace(m=m)
            for orbital in basis.inner_orbitals
            if not orbital.m
            for m in sorted(self._sphere.m_values(orbital.l), key=lambda m: -abs(m) if orbital.closed else abs(m))
        ]
        self._size = len(self._inner) + (basis.radial_points - basis.inner) * self._sphere.lm_count

    @cached_property
    def labels(self) -> list[str]:
        return orbital_labels(self._inner, self._sphere, self._basis.inner)

    def in_the_basis(self, orbitals: Orbitals) -> tuple[np.ndarray, sparse.csr_array]:
        numbers, basis, geometry = self.numbers(orbitals), self._basis, self._basis.geometry
        index, l, m = np.array([orbital[:3] for orbital in self._inner]).T
        is_inner, inner = numbers < len(l), np.minimum(numbers, len(l) - 1)
        point, wave = np.divmod(numbers - len(l), self._sphere.lm_count)
        overlaps = self._overlaps[np.where(is_inner, self._sphere.lm(l, m)[inner], wave)].tocoo()

        own_index, own_l, own_m = np.array([orbital[:3] for orbital in basis.inner_orbitals]).T
        places = np.zeros((own_index.max() + 1, geometry.lm_count), int)
        places[own_index, geometry.lm(own_l, own_m)] = np.arange(len(own_l))
        p, lm = overlaps.row, overlaps.col
        q = np.where(is_inner[p], places[index[inner[p]], lm], len(own_l) + point[p] * geometry.lm_count + lm)
        used, column = np.unique(q, return_inverse=True)
        return used, sparse.csr_array((overlaps.data, (p, column)), (len(numbers), len(used)))


def named_orbitals(basis: ListedOrbitals) -> NamedOrbitals:
    if isinstance(basis, AtomicBasis) and basis.geometry.axes != Geometry.axes:
        return PermutedOrbitals(basis)
    return NamedOrbitals(basis)
