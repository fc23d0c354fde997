"""Generalized active spaces: from a name or a list of tables to the cells that CAAB types count electrons in."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from tdgasci.basis.orbitals import LETTERS, Orbital
from tdgasci.errors import ConfigError

Selector = str | int
KEYWORDS = ("inner", "outer", "rest")
_ORDERS = {"CIS": 1, "CISD": 2, "CISDT": 3, "CISDTQ": 4}
_CAS = re.compile(r"CAS\*\((\d+),(\d+)\)")


class Space(NamedTuple):
    """One active space as a user states it: its orbitals, and the least and most electrons."""

    orbitals: Sequence[Selector]
    electrons: tuple[int, int] | None = None
    cumulative: tuple[int, int] | None = None


class Kind(IntEnum):
    """Where an orbital stands relative to the Fermi vacuum, and how it is stored."""

    GRID = 0
    VIRTUAL = 1
    OCCUPIED = 2


class Cell(NamedTuple):
    """The orbitals of one kind in one space. A grid cell is the rest of the inner region, or the outer region."""

    space: int
    kind: Kind
    size: int
    listed: tuple[int, ...] = ()
    outer: bool = False


@dataclass(frozen=True)
class Gas:
    """Space 0 is the frozen core. The limits are inclusive, and `cumulative` counts frozen electrons too."""

    listed: tuple[Orbital, ...]
    cells: tuple[Cell, ...]
    electrons: tuple[tuple[int, int], ...]
    cumulative: tuple[tuple[int, int], ...]
    alpha: int
    beta: int
    beta_frozen: bool
    key: str

    @property
    def orbital_count(self) -> int:
        return sum(cell.size for cell in self.cells)


def canonical_name(name: str) -> str:
    """The usual spelling of a space's name."""
    tidy = re.sub(r"\s", "", name).upper()
    if tidy not in ("SAE", "FCI", *_ORDERS) and not _CAS.fullmatch(tidy):
        raise ValueError(f'{name!r} is not a CI space. Use SAE, {", ".join(_ORDERS)}, FCI, "CAS*(n,k)" or [[ci.gas]].')
    return tidy


def define_gas(
    orbitals: Sequence[Orbital],
    outer_count: int,
    electrons: int,
    spaces: str | Sequence[Space],
    frozen: Sequence[Selector],
    *,
    labelled: bool,
) -> Gas:
    """Share the inner `orbitals` and the outer region among the spaces. On the line, orbitals are not `labelled`."""
    key = "ci.space" if isinstance(spaces, str) else "ci.gas"
    pool = _Pool(orbitals, labelled)
    for selector in frozen:
        pool.take(selector, 0, "ci.frozen")
    if any(not orbitals[i].occupied for i in pool.owner) or 2 * len(pool.owner) >= electrons:
        raise ConfigError("ci.frozen", "freeze only doubly occupied orbitals, and leave at least one orbital active.")
    beta_frozen = spaces == "SAE"
    if isinstance(spaces, str):
        spaces = _named_spaces(spaces, pool, electrons)
    frozen_electrons = 2 * sum(space == 0 for space in pool.owner.values())
    active = electrons - frozen_electrons

    regions: dict[str, int] = {}
    for number, space in enumerate(spaces, start=1):
        where = key if key == "ci.space" else f"ci.gas.{number - 1}.orbitals"
        for selector in space.orbitals:
            if selector in regions:
                raise ConfigError(where, f'"{selector}" is already in a space. Name it once.')
            if isinstance(selector, str) and selector in KEYWORDS:
                regions[selector] = number
            elif isinstance(selector, int) and regions.keys() & {"inner", "rest"}:
                raise ConfigError(where, 'no orbitals are left to count after "inner" or "rest". Put this space first.')
            else:
                pool.take(selector, number, where)
        for name, limits in (("electrons", space.electrons), ("cumulative", space.cumulative)):
            if limits and limits[0] > active:
                raise ConfigError(
                    f"ci.gas.{number - 1}.{name}",
                    f"asks for at least {limits[0]} electrons, but only {active} are active. Lower the limit.",
                )

    listed, cells = _cells(pool, regions, outer_count)
    own = [space.electrons or (0, active) for space in spaces]
    running = [space.cumulative or (0, active) for space in spaces]
    core = (frozen_electrons, frozen_electrons)
    return Gas(
        listed,
        cells,
        electrons=(core, *own),
        cumulative=(core, *((least + frozen_electrons, most + frozen_electrons) for least, most in running)),
        alpha=(electrons + 1) // 2,
        beta=electrons // 2,
        beta_frozen=beta_frozen,
        key=key,
    )


class _Pool:
    """The inner orbitals, and which space has taken each."""

    def __init__(self, orbitals: Sequence[Orbital], labelled: bool) -> None:
        self.orbitals = orbitals
        self.labelled = labelled
        self.owner: dict[int, int] = {}

    def free(self) -> list[int]:
        return [i for i in range(len(self.orbitals)) if i not in self.owner]

    def take(self, selector: Selector, space: int, key: str) -> None:
        if isinstance(selector, int):
            chosen = self.free()[:selector]
            if len(chosen) < selector:
                raise ConfigError(
                    key,
                    f"asks for {selector} orbitals, but the inner region has {len(chosen)} left. "
                    "Ask for fewer, or raise basis.inner_radius.",
                )
        else:
            chosen = self._labelled(selector, key)
            if self.owner.keys() & chosen:
                raise ConfigError(key, f"{selector!r} is already frozen or in a space. Name each orbital once.")
        self.owner |= dict.fromkeys(chosen, space)

    def _labelled(self, label: str, key: str) -> list[int]:
        if not self.labelled:
            raise ConfigError(key, f"orbitals on the line have no labels such as {label!r}. Give a count.")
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


def _named_spaces(name: str, pool: _Pool, electrons: int) -> list[Space]:
    """The tables that a name stands for. SAE and CAS* also extend the frozen core."""
    if name == "FCI":
        return [Space(["rest"])]
    active = electrons - 2 * len(pool.owner)
    if name in _ORDERS:
        return [Space([(active + 1) // 2], (max(0, active - _ORDERS[name]), active)), Space(["rest"])]
    cas = _CAS.fullmatch(name)
    n, k = (int(cas[1]), int(cas[2])) if cas else (min(2, active), 1)
    if not 0 < n <= active or (active - n) % 2 or 2 * k < n:
        raise ConfigError(
            "ci.space",
            f"{name} does not fit {active} unfrozen electrons. n must leave whole orbitals in the core, "
            "and k orbitals must hold n electrons.",
        )
    pool.take((active - n) // 2, 0, "ci.space")
    return [Space([k], (n - 1, n)), Space(["rest"])]


def _cells(pool: _Pool, regions: dict[str, int], outer_count: int) -> tuple[tuple[Orbital, ...], tuple[Cell, ...]]:
    """Occupied and named orbitals are listed. The other inner ones, and the outer region, stay on the grid."""
    inner_space, outer_space = (regions.get(region, regions.get("rest")) for region in ("inner", "outer"))
    if (inner_space is None and pool.free()) or (outer_space is None and outer_count):
        raise ConfigError(
            "ci.gas",
            'some orbitals are in no space. Add one with orbitals = "rest"; electrons = [0, 0] keeps it empty.',
        )
    owner = pool.owner | {i: inner_space or 0 for i in pool.free() if pool.orbitals[i].occupied}
    members: dict[tuple[int, Kind], list[int]] = {}
    for position, i in enumerate(sorted(owner)):
        members.setdefault((owner[i], Kind.OCCUPIED if pool.orbitals[i].occupied else Kind.VIRTUAL), []).append(
            position
        )
    cells = [Cell(space, kind, len(listed), tuple(listed)) for (space, kind), listed in members.items()]
    cells.append(Cell(inner_space or 0, Kind.GRID, len(pool.orbitals) - len(owner)))
    cells.append(Cell(outer_space or 0, Kind.GRID, outer_count, outer=True))
    listed = tuple(pool.orbitals[i] for i in sorted(owner))
    return listed, tuple(sorted((cell for cell in cells if cell.size), key=lambda cell: cell.space))
