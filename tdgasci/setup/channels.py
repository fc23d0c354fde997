"""The layout of the CI vector: channels, and the symmetries that thin them out.

    |Ψ⟩ = Σ_n (1/√n!) Σ C_n[K, x₁, …, x_n] a†_x₁ … a†_xn |K⟩,   x = (spin, shell, radial point),

with K a determinant of listed orbitals and C_n antisymmetric. A channel is K and the spin-shell of each grid electron.
The vector is one array `[channel, part, r₁, …, r_n]` for each n, where part is re alone, or re and im.
Of the channels that a symmetry relates, one is stored, times the root of their number, so norms need no weights.
"""

import math
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from tdgasci.basis.orbitals import Basis
from tdgasci.indexing import find, join
from tdgasci.setup.determinants import Determinants


class Symmetries(NamedTuple):
    """Which of the reference determinant's quantum numbers to impose. The defaults impose none."""

    total_m: bool = False
    parity: bool = False
    spin_flip: bool = False  # α ↔ β. This and the mirror are used only if the space has them.
    mirror: bool = False  # m ↔ -m


GROUND_STATE = Symmetries(total_m=True, parity=True, spin_flip=True, mirror=True)
FIELD_ALONG_Z = GROUND_STATE._replace(parity=False)


class Image(NamedTuple):
    """A symmetry operation: what it makes of each determinant, with its sign, and of each spin-shell."""

    determinant: np.ndarray
    sign: np.ndarray
    spin_shell: np.ndarray


@dataclass(frozen=True)
class Channels:
    """The stored channels with n grid electrons, in order of determinant. A spin-shell is spin · shells + shell."""

    determinant: Int[np.ndarray, " stored"]
    spin_shells: Int[np.ndarray, "stored n"]
    zones: Bool[np.ndarray, "stored ..."]
    multiplicity: Int[np.ndarray, " stored"]
    spin_shell_count: int
    codes: Int[np.ndarray, " all"]
    stored_as: Int[np.ndarray, " all"]
    factor: Float[np.ndarray, " all"]

    def __len__(self) -> int:
        return len(self.determinant)

    def locate(self, determinant: np.ndarray, spin_shells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(index, factor) such that C[channel] = factor · stored[index]; the factor is 0 outside the space."""
        position = find(_encode(determinant, spin_shells, self.spin_shell_count), self.codes)
        return np.where(position >= 0, self.stored_as[position], 0), np.where(position >= 0, self.factor[position], 0)


@dataclass(frozen=True)
class Layout:
    """levels[n] holds the channels with n grid electrons; an n with no channels is left out."""

    basis: Basis
    determinants: Determinants
    levels: dict[int, Channels]

    def shape(self, n: int, parts: int) -> tuple[int, ...]:
        return (len(self.levels[n]), parts, *(self.basis.geometry.grid.size,) * n)

    @property
    def size(self) -> int:
        """The coefficients held, a complex one counting once."""
        return sum(math.prod(self.shape(n, 1)) for n in self.levels)

    def shells(self, n: int) -> Int[np.ndarray, "stored n"]:
        return self.levels[n].spin_shells % self.basis.geometry.shell_count


def _encode(determinant: np.ndarray, spin_shells: np.ndarray, count: int) -> np.ndarray:
    code = determinant
    for column in spin_shells.T:
        code = code * count + column
    return code


def make_layout(basis: Basis, determinants: Determinants, symmetries: Symmetries) -> Layout:
    """The reference has M = 0 and even parity, and is even under the spin flip and the mirror."""
    images = [_spin_flip(basis, determinants) if symmetries.spin_flip else None]
    images.append(_mirror(basis, determinants) if symmetries.mirror and symmetries.total_m else None)
    levels = {}
    for n in np.unique(determinants.grid_electrons).tolist():
        determinant, spin_shells, zones = _allowed_channels(basis, determinants, n, symmetries)
        if len(determinant):
            count = 2 * basis.geometry.shell_count
            levels[n] = _keep_representatives(determinant, spin_shells, zones, count, [i for i in images if i])
    return Layout(basis, determinants, {n: channels for n, channels in levels.items() if len(channels)})


def _allowed_channels(
    basis: Basis, determinants: Determinants, n: int, symmetries: Symmetries
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every determinant with every ordered choice of n spin-shells that gives the right M_S, M and parity."""
    geometry = basis.geometry
    count = geometry.shell_count

    def label(m: np.ndarray, l: np.ndarray) -> np.ndarray:
        return 2 * m * symmetries.total_m + (l % 2) * symmetries.parity

    shells = np.indices((count,) * n).reshape(n, count**n).T
    offered = label(geometry.m[shells].sum(axis=1), geometry.l[shells].sum(axis=1))
    order = np.argsort(offered, kind="stable")
    needed = label(-determinants.total(geometry.m[basis.shell]), determinants.total(geometry.l[basis.shell]))
    pieces = []
    for number, (spins, zones) in enumerate(determinants.occupations):
        if len(spins) == n:
            members = np.flatnonzero(determinants.occupation == number)
            i, j = join(needed[members], offered[order])
            for ordered, axes in {tuple(spins[k] for k in axes): axes for axes in permutations(range(n))}.items():
                spin_shells = shells[order[j]] + count * np.array(ordered, dtype=int)
                pieces.append((members[i], spin_shells, np.broadcast_to(zones.transpose(axes), (len(i), *zones.shape))))
    determinant, spin_shells, all_zones = (np.concatenate(column) for column in zip(*pieces, strict=True))
    order = np.argsort(_encode(determinant, spin_shells, 2 * count))
    return determinant[order], spin_shells[order], all_zones[order]


def _keep_representatives(
    determinant: np.ndarray, spin_shells: np.ndarray, zones: np.ndarray, count: int, images: list[Image]
) -> Channels:
    codes = _encode(determinant, spin_shells, count)
    own = np.arange(len(codes))
    orbit, signs = own[None], np.ones((1, len(codes)))
    for image in images:
        moved = find(_encode(image.determinant[determinant], image.spin_shell[spin_shells], count), codes)
        signs = np.concatenate([signs, signs * image.sign[determinant[orbit]]])
        orbit = np.concatenate([orbit, moved[orbit]])
    representative = orbit.min(axis=0)
    multiplicity = len(orbit) // (orbit == own).sum(axis=0)
    survives = ~((orbit == own) & (signs < 0)).any(axis=0)
    stored = survives & (representative == own)
    return Channels(
        determinant[stored],
        spin_shells[stored],
        zones[stored],
        multiplicity[stored],
        count,
        codes,
        stored_as=np.where(survives, np.cumsum(stored)[representative] - 1, 0),
        factor=survives * signs[orbit.argmin(axis=0), own] / np.sqrt(multiplicity),
    )


def _spin_flip(basis: Basis, determinants: Determinants) -> Image | None:
    """α ↔ β, if the space is closed under it. All electrons of a GAS obey the same limits, so then the zones agree."""
    moved = determinants.find(determinants.ids[:, [1, 0, 3, 2]])
    spins = [occupation.spins for occupation in determinants.occupations]
    grid_excess = np.array([len(spin) - 2 * sum(spin) for spin in spins])[determinants.occupation]
    if (moved < 0).any() or (determinants.lengths @ [1, -1, 1, -1] + grid_excess).any():
        return None
    lengths = determinants.lengths.T
    sign = (-1) ** (lengths[0] * lengths[1] + lengths[2] * lengths[3] + basis.occupied)
    count = basis.geometry.shell_count
    return Image(moved, sign, np.roll(np.arange(2 * count), count))


def _mirror(basis: Basis, determinants: Determinants) -> Image | None:
    """The reflection y → -y, if the space is closed under it. Its phases (-1)^m multiply to 1 at M = 0."""
    labels = [(orbital.index_in_l, orbital.l, orbital.m) for orbital in basis.listed]
    if any((index, l, -m) not in labels for index, l, m in labels):
        return None
    image = np.array([labels.index((index, l, -m)) for index, l, m in labels])
    ids, signs = np.empty_like(determinants.ids), np.ones(len(determinants), dtype=int)
    for k, strings in enumerate(determinants.strings):
        numbers, string_signs = strings.permuted(image)
        ids[:, k] = numbers[determinants.ids[:, k]]
        signs *= string_signs[determinants.ids[:, k]]
    moved = determinants.find(ids)
    zones = np.array([hash(occupation.zones.tobytes()) for occupation in determinants.occupations])
    if (moved < 0).any() or (zones[determinants.occupation] != zones[determinants.occupation[moved]]).any():
        return None
    geometry = basis.geometry
    shell = geometry.shell(geometry.l, -geometry.m)
    return Image(moved, signs, np.concatenate([shell, shell + geometry.shell_count]))
