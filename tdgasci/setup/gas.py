"""Generalized active spaces: from a name or a list of tables to the cells that CAAB types count electrons in."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from tdgasci.basis.elements import LETTERS
from tdgasci.basis.orbitals import Orbital
from tdgasci.errors import ConfigError
from tdgasci.setup.limits import Limits, join_spaces

Selector = str | int
REGIONS = ("inner", "outer", "rest")  # The words that name parts of the grid in a space's `orbitals`.
_ORDERS = {"CIS": 1, "CISD": 2, "CISDT": 3, "CISDTQ": 4}  # The most excitations of each named space.
CISDT_STAR = "CISDT*"  # Up to three excitations, of which at most one goes beyond some virtual orbitals.
_CAS = re.compile(r"CAS\*\((\d+),(\d+)\)")


class Space(NamedTuple):
    """One active space as a user states it: its orbitals, and the least and most electrons in it and up to it."""

    orbitals: Sequence[Selector]
    electrons: tuple[int, int] | None = None
    cumulative: tuple[int, int] | None = None


class OrbitalKind(IntEnum):
    """Where an orbital stands relative to the Fermi vacuum, which fills open orbitals too, and how it is stored."""

    GRID = 0
    VIRTUAL = 1
    OCCUPIED = 2


class Cell(NamedTuple):
    """The orbitals of one kind in one space. A grid cell is the rest of the inner region, or the outer region."""

    space: int
    kind: OrbitalKind
    size: int
    listed: tuple[int, ...] = ()
    outer: bool = False


class AvailableOrbitals(NamedTuple):
    """The orbitals and electrons that a GAS shares out.

    Without a `grid` every orbital is listed, and only a sphere's are `labelled`.
    """

    orbitals: Sequence[Orbital]
    outer_count: int
    alpha: int
    beta: int
    grid: bool
    labelled: bool


@dataclass(frozen=True)
class Gas:
    """A generalized active space, as cells with limits on their electrons.

    Space 0 is the frozen core, whose electrons the cumulative limits count too. With `beta_frozen`, only an α electron
    moves. `key` is the config key that errors name.
    """

    listed: tuple[Orbital, ...]
    cells: tuple[Cell, ...]
    limits: tuple[Limits, ...]
    alpha: int
    beta: int
    beta_frozen: bool
    key: str

    @property
    def frozen(self) -> list[Orbital]:
        return [self.listed[p] for cell in self.cells if cell.space == 0 for p in cell.listed]

    @property
    def active(self) -> list[int]:
        """The numbers of the listed orbitals that are not frozen."""
        return [p for cell in self.cells if cell.space > 0 for p in cell.listed]


def canonical_name(name: str) -> str:
    """Return the usual spelling of a space's name. Raises ValueError if it is none."""
    tidy = re.sub(r"\s", "", name).upper()
    if tidy not in ("SAE", "FCI", CISDT_STAR, *_ORDERS) and not _CAS.fullmatch(tidy):
        raise ValueError(
            f'{name!r} is not a CI space. Use SAE, {", ".join(_ORDERS)}, FCI, "CAS*(n,k)", '
            f'"{CISDT_STAR}" or [[ci.gas]].'
        )
    return tidy


def define_gas(
    available: AvailableOrbitals,
    spaces: str | Sequence[Space],
    frozen: Sequence[Selector],
    virtuals: Sequence[Selector] = (),
) -> Gas:
    """Return the GAS of a named space or of a list of spaces.

    Spaces whose common border restricts nothing become one, so splitting a space changes nothing that follows.
    """
    key = "ci.space" if isinstance(spaces, str) else "ci.gas"
    electrons = available.alpha + available.beta
    pool = _Pool(available)
    for selector in frozen:
        pool.take(selector, 0, "ci.frozen")
    if pool.outer_shares or not pool.only_closed_taken() or 2 * len(pool.owner) >= electrons:
        raise ConfigError("ci.frozen", "freeze only doubly occupied orbitals, and leave at least one orbital active.")
    beta_frozen = spaces == "SAE" and available.alpha == available.beta
    if (spaces == CISDT_STAR) != bool(virtuals):
        raise ConfigError(
            "ci.active", f'names the virtual orbitals of ci.space = "{CISDT_STAR}". Give both, or neither.'
        )
    if spaces == CISDT_STAR:
        occupied, active = _named_spaces("CISDT", pool, electrons)[0], electrons - 2 * len(pool.owner)
        spaces = [occupied, Space(virtuals, cumulative=(active - 1, active)), Space(["rest"])]
    elif isinstance(spaces, str):
        spaces = _named_spaces(spaces, pool, electrons)
    core = 2 * len(pool.owner)
    active = electrons - core

    for number, space in enumerate(spaces, start=1):
        for selector in space.orbitals:
            at_fault = key if key == "ci.space" else f"ci.gas.{number - 1}.orbitals"
            pool.take(selector, number, "ci.active" if virtuals else at_fault)
        for name, bounds in (("electrons", space.electrons), ("cumulative", space.cumulative)):
            if bounds and bounds[0] > active:
                raise ConfigError(
                    f"ci.gas.{number - 1}.{name}",
                    f"asks for at least {bounds[0]} electrons, but only {active} are active. Lower the limit.",
                )
    stated = [Limits(space.electrons or (0, active), space.cumulative or (0, active)) for space in spaces]
    joined, limits = join_spaces(stated, pool.sizes(len(spaces)), active, key)
    listed, cells = pool.cells([0, *(1 + number for number in joined)], key)
    shifted = [Limits(within, (least + core, most + core)) for within, (least, most) in limits]
    return Gas(
        listed, cells, (Limits((core, core), (core, core)), *shifted), available.alpha, available.beta, beta_frozen, key
    )


class _Pool:
    """The orbitals, and which space has taken each.

    A count of orbitals runs on from the inner ones into the outer region.
    """

    def __init__(self, available: AvailableOrbitals) -> None:
        self.available = available
        self.orbitals = available.orbitals
        self.owner: dict[int, int] = {}
        self.regions: dict[str, int] = {}
        self.outer_shares: dict[int, int] = {}

    def free(self) -> list[int]:
        return [i for i in range(len(self.orbitals)) if i not in self.owner]

    def only_closed_taken(self) -> bool:
        return all(self.orbitals[i].closed for i in self.owner)

    def _space_of(self, region: str) -> int | None:
        return self.regions.get(region, self.regions.get("rest"))

    @property
    def _outer_left(self) -> int:
        return self.available.outer_count - sum(self.outer_shares.values())

    def take(self, selector: Selector, space: int, key: str) -> None:
        """Give the orbitals that a selector names to this space."""
        if isinstance(selector, int):
            chosen = [] if self._space_of("inner") else self.free()[:selector]
            left = len(chosen) + (0 if self._space_of("outer") else self._outer_left)
            if selector > left:
                remedy = 'Ask for fewer, or put this space before "inner", "outer" and "rest".'
                raise ConfigError(key, f"asks for {selector} orbitals, but {left} are left. {remedy}")
            if selector > len(chosen):
                self.outer_shares[space] = self.outer_shares.get(space, 0) + selector - len(chosen)
        elif selector in REGIONS and space:
            if selector in self.regions:
                raise ConfigError(key, f'"{selector}" is already in a space. Name it once.')
            self.regions[selector], chosen = space, []
        else:
            chosen = self._labelled(selector, key)
            if self.owner.keys() & chosen:
                raise ConfigError(key, f"{selector!r} is already frozen or in a space. Name each orbital once.")
        self.owner |= dict.fromkeys(chosen, space)

    def _labelled(self, label: str, key: str) -> list[int]:
        if not self.available.labelled:
            raise ConfigError(key, f"only a spherical atom's orbitals have labels such as {label!r}. Give a count.")
        match = re.fullmatch(rf"(\d+)([{LETTERS}])([-+]?\d+)?", label)
        if not match:
            raise ConfigError(key, f'{label!r} is not an orbital label. Write it like "2p", "2p0" or "2p-1".')
        l = LETTERS.index(match[2])
        found = [
            i
            for i, orbital in enumerate(self.orbitals)
            if (orbital.l, orbital.index_in_l) == (l, int(match[1]) - l - 1)
            and (match[3] is None or orbital.m == int(match[3]))
        ]
        if not found:
            raise ConfigError(key, f"the basis has no {label} orbital. Check the label, basis.l_max and basis.m_max.")
        return found

    def sizes(self, spaces: int) -> list[int]:
        """Return the number of orbitals in each active space."""
        sizes = [self.outer_shares.get(space, 0) for space in range(spaces + 1)]
        for space in self.owner.values():
            sizes[space] += 1
        for region, left in (("inner", len(self.free())), ("outer", self._outer_left)):
            if left and not self._space_of(region):
                raise ConfigError(
                    "ci.gas",
                    'some orbitals are in no space. Add one with orbitals = "rest"; electrons = [0, 0] keeps it empty.',
                )
            sizes[self._space_of(region) or 0] += left
        return sizes[1:]

    def cells(self, joined: list[int], key: str) -> tuple[tuple[Orbital, ...], tuple[Cell, ...]]:
        """Return the listed orbitals and the cells, where joined[space] is the new number of a space.

        Orbitals that no limit tells from the grid's stay on the grid.
        """
        owner = [joined[self.owner.get(i, self._space_of("inner") or 0)] for i in range(len(self.orbitals))]
        shares = list(self.outer_shares)
        if self._outer_left:
            shares.append(self._space_of("outer") or 0)
        outer_spaces = {joined[space] for space in shares}
        if len(outer_spaces) > 1:
            raise ConfigError(
                key,
                f"the inner region has {len(self.orbitals)} orbitals, and limits cannot divide the outer one. "
                "Ask for fewer, or raise basis.inner_radius.",
            )
        free = self.free()
        inner_space = owner[free[0] if free else -1]
        # A space with no grid functions of its own gets none, since the grid holds few electrons.
        joining = bool(free) or inner_space in outer_spaces
        listed = [
            i
            for i, orbital in enumerate(self.orbitals)
            if orbital.occupied
            or not self.available.grid
            or owner[i] != inner_space
            or (i in self.owner and not joining)
        ]
        members: dict[tuple[int, OrbitalKind], list[int]] = {}
        for position, i in enumerate(listed):
            kind = OrbitalKind.OCCUPIED if self.orbitals[i].occupied else OrbitalKind.VIRTUAL
            members.setdefault((owner[i], kind), []).append(position)
        cells = [Cell(space, kind, len(positions), tuple(positions)) for (space, kind), positions in members.items()]
        cells.append(Cell(inner_space, OrbitalKind.GRID, len(self.orbitals) - len(listed)))
        cells += [Cell(space, OrbitalKind.GRID, self.available.outer_count, outer=True) for space in outer_spaces]
        used = sorted((cell for cell in cells if cell.size), key=lambda cell: cell.space)
        return tuple(self.orbitals[i] for i in listed), tuple(used)


def _named_spaces(name: str, pool: _Pool, electrons: int) -> list[Space]:
    """Return the spaces that a name stands for. SAE and CAS* also extend the frozen core."""
    if name == "FCI":
        return [Space(["rest"])]
    active = electrons - 2 * len(pool.owner)
    if name in _ORDERS:
        occupied = sum(pool.orbitals[i].occupied for i in pool.free())
        return [Space([occupied], (max(0, active - _ORDERS[name]), active)), Space(["rest"])]
    unpaired = electrons - 2 * sum(orbital.closed for orbital in pool.orbitals)
    if name == "SAE" and unpaired > 1:
        raise ConfigError("ci.space", f"SAE cannot choose among {unpaired} electrons in open shells. Use CIS.")
    cas = _CAS.fullmatch(name)
    n, k = (int(cas[1]), int(cas[2])) if cas else (unpaired or 2, 1)
    if not max(unpaired, 1) <= n <= active or (active - n) % 2 or 2 * k < n:
        raise ConfigError(
            "ci.space",
            f"{name} does not fit {active} unfrozen electrons. n must leave only doubly occupied orbitals in the "
            "core, and k orbitals must hold n electrons.",
        )
    pool.take((active - n) // 2, 0, "ci.space")
    return [Space([k], (n - 1, n)), Space(["rest"])]
