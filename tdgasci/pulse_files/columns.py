"""What a table's columns are, from its header or from the `columns` key."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tdgasci.units import BOHR_METRES, HARTREE_EV, SPEED_OF_LIGHT, unit_size

AXES = ("time", "wavelength", "frequency", "energy")
KINDS = {"time": "time", "wavelength": "length", "frequency": "frequency", "energy": "energy", "phase": "angle"}
KINDS |= {"field": "field", "amplitude": "field", "potential": "potential", "intensity": "intensity"}
# What each name may stand for, the likeliest first. Only the names in capitals keep their case.
_NAMES = {
    "t|time|times|delay|tau|τ": ("time",),
    "wavelengths?|lambda|λ|wl|wvl|wave": ("wavelength",),
    "freq|frequency|frequencies|nu|ν|wavenumber|omega|ω|w|angularfrequency": ("frequency", "energy"),
    "energy|photonenergy|hv|hν": ("energy",),
    "e|e0": ("field", "energy", "amplitude"),
    "f": ("field", "frequency"),
    "field|efield|electricfield|fieldstrength|laserfield": ("field", "amplitude"),
    "A": ("potential", "amplitude"),
    "potential|vectorpotential|vecpot": ("potential",),
    "i|s|int|intensity|spectrum|counts?|power|psd|density|spectraldensity|irradiance": ("intensity",),
    "amp|ampl|amplitude|fieldamplitude|envelope|magnitude|abs": ("amplitude", "field", "intensity"),
    "phase|phi|φ|ϕ": ("phase",),
}
_ADJECTIVES = r"spectral|spec(?=\W|_)|temporal|normali[sz]ed|norm|retrieved|measured|relative|rel|unwrapped"
_PHRASES = re.compile(
    rf"(?i)\b({_ADJECTIVES}|electric|vector|photon|angular|laser)\s+(?=\w)|\b(field)\s+(?=strength|amplitude)"
)
_ARBITRARY = re.compile(r"(?i)arb.*|norm.*|rel.*|counts?\b.*|cts|%|-|1|m?V|[munµ]?W(/nm)?|dBm?|iter\b.*")
_BRACKETS = re.compile(r"(.*?)\s*[(\[{]((?:[^()\[\]{}]|/\(e bohr\))*)[)\]}]\s*")
_ANGULAR = re.compile(r"(?i)omega|ω|w\b|angular")
_HEADER_LINES = 6
_NUMBERED = re.compile(r"([EA])\s*\(([123])\)\s*(?:\((.*)\))?")  # As Octopus names the components of a field.
_A_PHASE = re.compile(r"(?i)phase|(?<![a-z])phi(?![a-z])|[φϕ]")
_NO_PHASE = re.compile(r"(?i)err|std|sigma|uncert|dev|fit|deriv|/d")
# As results.h5 and Octopus spell their units, in atomic units. Octopus gives A as an energy: it couples as p + A/c.
_EV_PER_ANGSTROM = 1e10 * BOHR_METRES / HARTREE_EV
_OF_PROGRAMS = {
    "time": {"hbar/hartree": 1.0, "hbar/h": 1.0, "hbar/ev": HARTREE_EV},
    "field": {"hartree/(e bohr)": 1.0, "h/b": 1.0, "ev/a": _EV_PER_ANGSTROM, "ev/å": _EV_PER_ANGSTROM},
    "potential": {"hbar/(e bohr)": 1.0, "h": 1 / SPEED_OF_LIGHT, "ev": 1 / (HARTREE_EV * SPEED_OF_LIGHT)},
}


def _unit_size(unit: str, kind: str) -> float | None:
    return unit_size(unit, kind) or _OF_PROGRAMS.get(kind, {}).get(unit.lower().replace("ħ", "hbar"))


class Column(NamedTuple):
    """One column of a table: its text in the header, the `roles` that its name and unit allow, and its unit.

    `component` is 0, 1 or 2 for x, y or z. A `numbered` column is a component of one of Octopus's lasers.
    """

    text: str = ""
    roles: tuple[str, ...] = ()
    unit: str = ""
    component: int | None = None
    numbered: bool = False

    @property
    def role(self) -> str:
        return self.roles[0] if self.roles else "-"

    @property
    def size(self) -> float | None:
        """The size of the column's unit in atomic units, or None if the unit is arbitrary or not stated."""
        size = _unit_size(self.unit, KINDS[self.role])
        if size is None and self.unit and (self.role in (*AXES, "phase") or not _ARBITRARY.fullmatch(self.unit)):
            if self.role != "intensity":
                raise ValueError(f"in {self.text!r}, {self.unit!r} is not a unit of {self.role}. Correct it.")
        if size and self.role == "frequency" and _ANGULAR.match(self.text):
            if self.unit.endswith("Hz"):
                raise ValueError(f"{self.text!r} may or may not hold the factor 2π. Call it frequency, or use rad/fs.")
            return size / (2 * math.pi) if re.search(r"(1/[fp]s|s\^?.1)$", self.unit) else size
        return size


SKIPPED = Column("-")  # A column that the `columns` key tells us to leave out.


def _is_unit(text: str) -> bool:
    return bool(_ARBITRARY.fullmatch(text)) or any(_unit_size(text, kind) for kind in KINDS.values())


def _roles(name: str) -> tuple[tuple[str, ...], int | None]:
    """Return the roles that a column's name allows, likeliest first, and its component if the name
    ends in x, y or z.
    """
    name = re.sub(rf"(?i)^(?:(?:{_ADJECTIVES})\.?)+(?=.)", "", re.sub(r"[\s_$\\{}|-]|\([tλωwf]\)", "", name))
    for stem, component in ((name, None), (name[:-1], "xyz".find(name[-1:].lower()))):
        for pattern, roles in _NAMES.items():
            if re.fullmatch(pattern, stem if pattern.isupper() else stem.lower()):
                if component is None or (component >= 0 and roles[0] in ("field", "potential")):
                    return (roles if component is None else roles[:1]), component
    return (), None


def _readings(text: str) -> Iterator[tuple[str, str]]:
    """Yield the ways to split a header's cell into a name and a unit."""
    yield text, ""
    if match := _BRACKETS.fullmatch(text):
        yield match[1], match[2].strip()
    for gap in re.finditer(r"[\s_]+in[\s_]+|\s*[/,:]\s*|[\s_]+", text):
        if _is_unit(unit := text[gap.end() :]):
            yield text[: gap.start()], unit


def read_column(text: str) -> Column:
    """Return the column of a cell such as "time (fs)", "E_x [V/m]", "t/fs" or "wavelength nm".

    A unit alone can name an axis.
    """
    text = text.strip().strip("\"'").strip()
    if match := _NUMBERED.fullmatch(text):
        role = "field" if match[1] == "E" else "potential"
        return Column(text, (role,), match[3] or "", int(match[2]) - 1, numbered=True)
    for name, unit in _readings(text):
        roles, component = _roles(name)
        if roles:
            fitting = tuple(role for role in roles if _unit_size(unit, KINDS[role]))
            return Column(text, fitting or roles, unit, component)
    for name, unit in [*_readings(text), ("", text)]:
        if len(roles := tuple(role for role in AXES if _unit_size(unit, KINDS[role]))) == 1 and name in ("", "x", "X"):
            return Column(text, roles, unit)
    if _A_PHASE.search(text) and not _NO_PHASE.search(text):
        angles = [unit for _, unit in _readings(text) if _unit_size(unit, "angle")]
        if angles:  # An unfamiliar name, such as "FROG phase (rad)", needs the unit to confirm it.
            return Column(text, ("phase",), angles[0])
    return Column(text, unit=match[2].strip() if (match := _BRACKETS.fullmatch(text)) and _is_unit(match[2]) else "")


def named_columns(names: Sequence[str]) -> list[Column]:
    """Return the columns that the `columns` key names. Raises ValueError."""
    columns = [SKIPPED if name.strip() == "-" else read_column(name) for name in names]
    for name, column in zip(names, columns, strict=True):
        if name.strip() != "-" and not column.roles:
            raise ValueError(
                f'{name!r} is not a role with a unit. Use {", ".join(KINDS)}, or "-" to skip one, as in "time fs".'
            )
    return columns


def _splittings(line: str, width: int) -> Iterator[list[str]]:
    """Yield the ways to cut a line of a header into at most `width` cells."""
    line = re.sub(r"(?i)^\s*(?:[#%!]+|//)\s*(?:columns?\s*:)?", "", line.strip("\n "))
    ways = [next(csv.reader([line[:10_000]], delimiter=mark, skipinitialspace=True), []) for mark in ";\t,"]
    words: list[str] = []
    for word in re.findall(r'"[^"]*"|[(\[][^)\]]*[)\]]|[^\s(\[]+', _PHRASES.sub(r"\1\2_", line)):
        if words and (
            word[0] in "([/" or word == "in" or words[-1].endswith((" in", " /")) or _follows(words[-1], word)
        ):
            words[-1] += f" {word}"
        else:
            words.append(word)
    bracketed = re.findall(r"\[[^\]]*\]", line) if re.fullmatch(r"(?:\s*\[[^\]]*\])+\s*", line) else []
    for cells in (*ways, bracketed, words, line.split()):
        while cells and not cells[-1].strip() and len(cells) > width:
            cells = cells[:-1]
        while cells and not cells[0].strip() and len(cells) > width:
            cells = cells[1:]
        if 1 < len(cells) <= width and not any(";" in cell or "\t" in cell.strip() for cell in cells):
            yield cells


def _follows(name: str, word: str) -> bool:
    """Return whether a word is the unit of the name before it."""
    return _is_unit(word) and not read_column(name).unit


def header_columns(heading: Sequence[str], width: int, *, indexed: bool) -> list[Column] | None:
    """Return the columns from the last line of the heading that names them, and from any line of units under it.

    The first column of an `indexed` table counts its rows, and may have no cell in the header.
    """

    def cells(line: str) -> Iterator[list[str]]:
        for split in _splittings(line, width):
            if len(split) == width or (indexed and len(split) == width - 1):
                yield [""] * (width - len(split)) + split

    def bare(cell: str) -> str:
        return cell.strip().strip("\"'()[] ")

    units, by_units = [""] * width, None
    for line in reversed(heading[-_HEADER_LINES:]):
        for split in cells(line):
            if all(_is_unit(bare(cell)) or not bare(cell) for cell in split):
                units = list(map(bare, split))
                by_units = [read_column(f"({unit})") for unit in units]
                break
            columns = [
                read_column(f"{cell} ({unit})" if unit else cell) for cell, unit in zip(split, units, strict=True)
            ]
            if any(column.roles for column in columns):
                return columns
    return by_units
