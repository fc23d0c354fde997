"""FCIDUMP files: a Fortran namelist, then one integral a line, as `value i j k l` with orbitals counted from 1.

The zero indices tell the kind: none for (ij|kl), the last two for h_ij, the last three for an orbital energy, and all
four for the core energy.
"""

import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tdgasci.basis.molecule import ROUNDING, Molecule
from tdgasci.errors import ConfigError
from tdgasci.io.files import replacing
from tdgasci.io.text import read_text

KEY = "system.fcidump"
MAX_ORBITALS = 200  # (pq|rs) is held whole, which takes 12.8 GB for so many.
_MAX_BYTES = 2 * 10**9
_HEADER = re.compile(r"[&$]FCI\b(.*?)(?:[&$]END|/[ \t]*$|[&$][ \t]*$)", re.IGNORECASE | re.DOTALL | re.MULTILINE)
_COMMENT = re.compile(r"[!#].*")
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}\b)")  # Fortran leaves the letter out of 1.0-100.
_REFUSED_FLAGS = {
    "IUHF": "unrestricted integrals",
    "UHF": "unrestricted integrals",
    "TUHF": "unrestricted integrals",
    "TREL": "relativistic integrals over spinors",
    "ST": "similarity-transformed integrals, which are not Hermitian",
}
_FOURFOLD = ((0, 1, 2, 3), (2, 3, 0, 1), (1, 0, 3, 2), (3, 2, 1, 0))
_EIGHTFOLD = (*_FOURFOLD, (1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 1, 0), (3, 2, 0, 1))


class Fcidump(NamedTuple):
    molecule: Molecule
    warnings: list[str]


def read_fcidump(path: Path) -> Fcidump:
    """Return the molecule of a file, and any warnings. What the engine cannot use is refused by name."""
    try:
        text = _COMMENT.sub("", read_text(path, _MAX_BYTES))
    except OSError as error:
        raise ConfigError(
            KEY, f"cannot read {path} ({error.strerror}). Give its path from the config's folder."
        ) from None
    except UnicodeError:
        raise ConfigError(KEY, f"{path} is not a text file. Unpack it, or write the integrals as text.") from None
    if not (match := _HEADER.search(text)):
        raise ConfigError(KEY, f"{path} has no header from &FCI to &END or /. Give a whole FCIDUMP file.")
    header = _Header(match[1])
    for flag, feature in _REFUSED_FLAGS.items():
        if header.is_set(flag):
            raise ConfigError(KEY, f"{flag} marks {feature}. Write them over real restricted (RHF or ROHF) orbitals.")
    orbitals, electrons, excess = header.number("NORB"), header.number("NELEC"), abs(header.number("MS2", -1))
    if not 1 <= orbitals <= MAX_ORBITALS:
        raise ConfigError(KEY, f"NORB is {orbitals}, and from 1 to {MAX_ORBITALS} fit. Write an active space.")
    values, indices, lines = _records(text[match.end() :], first_line=text.count("\n", 0, match.end()) + 1)
    if indices.max() > orbitals:
        raise ConfigError(
            KEY,
            f"line {lines[indices.max(axis=1).argmax()]} has an index above NORB = {orbitals}, as unrestricted files "
            "over spin-orbitals do. Write the integrals over restricted spatial orbitals.",
        )
    excess = excess if "MS2" in header.values else electrons % 2
    if (
        not 1 <= electrons <= 2 * orbitals
        or (electrons - excess) % 2
        or excess > min(electrons, 2 * orbitals - electrons)
    ):
        raise ConfigError(KEY, f"NELEC = {electrons} and MS2 = {excess} do not fit {orbitals} orbitals. Correct them.")

    # Each index that is not zero sets a bit: 15 is (ij|kl), 12 is h_ij, 8 an orbital energy, and 0 the core energy.
    kind = (indices > 0) @ [8, 4, 2, 1]
    if len(unknown := lines[~np.isin(kind, [0, 8, 12, 15])]):
        raise ConfigError(KEY, f"the zero indices of line {unknown[0]} fit no kind of integral. Correct that line.")
    complex_orbitals = any(header.numbers("SYMLZ"))
    if header.is_set("IGENERAL"):  # block2 then lists every element, and so none may be filled in by symmetry.
        two = _assigned(orbitals, _FOURFOLD, values, indices, lines, kind == 15)
        complex_orbitals = any(np.abs(block - two[:, p]).max() > ROUNDING for p, block in enumerate(two))
    else:
        two = _assigned(orbitals, _FOURFOLD if complex_orbitals else _EIGHTFOLD, values, indices, lines, kind == 15)
    one = _assigned(orbitals, ((0, 1), (1, 0)), values, indices, lines, kind == 12)
    core = _assigned(orbitals, ((),), values, indices, lines, kind == 0)
    warnings = []
    if not (kind == 0).any():
        if not one.diagonal().all():
            raise ConfigError(KEY, "the file ends before its core energy, so it was cut short. Write it again.")
        warnings.append(f"{KEY}: the file has no core energy, so 0 is used. Check that it was not cut short.")

    # Most programs write ISYM = 1 whatever the state, so only another value is taken as a choice.
    irrep, irreps = header.number("ISYM", 1), np.array(header.numbers("ORBSYM"))
    try:
        molecule = Molecule(
            one_electron=one,
            two_electron=two,
            core_energy=float(core),
            electrons=electrons,
            multiplicity=excess + 1,
            complex_orbitals=complex_orbitals,
            irreps=irreps if irrep > 1 else None,
            irrep=irrep if irrep > 1 else None,
        )
    except ConfigError:
        raise ConfigError(
            KEY,
            f"ISYM = {irrep} needs integrals that obey ORBSYM, in Molpro's numbering. Correct it, or set ISYM = 1.",
        ) from None
    return Fcidump(molecule, warnings)


class _Header:
    """A Fortran namelist, with keys in any case, values separated by commas or blanks, and repeats such as 5*1."""

    def __init__(self, text: str) -> None:
        _, *pairs = re.split(r"([A-Z]\w*)\s*=", text.upper())
        self.values = {key: value.replace(",", " ").split() for key, value in zip(pairs[::2], pairs[1::2], strict=True)}

    def is_set(self, key: str) -> bool:
        return any(not word.lstrip(".").startswith(("F", "0")) for word in self.values.get(key, []))

    def numbers(self, key: str) -> list[int]:
        numbers = []
        for word in self.values.get(key, []):
            if not (match := re.fullmatch(r"(?:(\d{1,4})\*)?([-+]?\d{1,18})(?:\.0*)?", word)):
                raise ConfigError(KEY, f"{key} holds {word!r}. Give whole numbers.")
            numbers += [int(match[2])] * int(match[1] or 1)
        return numbers

    def number(self, key: str, default: int | None = None) -> int:
        numbers = self.numbers(key) or ([] if default is None else [default])
        if len(numbers) != 1:
            raise ConfigError(KEY, f"the header needs one number for {key}. Add or correct it.")
        return numbers[0]


def _records(text: str, first_line: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the value, the four indices and the line number of each record."""
    tidy = _BARE_EXPONENT.sub("E", text.translate(str.maketrans("Dd(),", "EE   "))).split("\n")
    lines = np.array([number for number, line in zip(count(first_line), tidy) if line and not line.isspace()])
    if not len(lines):
        raise ConfigError(KEY, "the file has no integrals after its header. Write it again.")
    try:
        table = np.loadtxt(tidy, ndmin=2, comments=None)
    except ValueError:
        table = np.array([_record(tidy[number - first_line]) for number in lines])
    indices = table[:, -4:]
    good = np.isfinite(table).all(axis=1) & ((indices >= 0) & (indices == indices.round())).all(axis=1)
    if table.shape[1] not in (5, 6) or not good.all():
        line = lines[good.argmin()]
        raise ConfigError(KEY, f"line {line} is not a number and four indices. Correct it, or write the file again.")
    if table.shape[1] == 6 and len(imaginary := lines[np.abs(table[:, 1]) > 1e-12]):
        raise ConfigError(KEY, f"line {imaginary[0]} holds a complex integral. Write them over real orbitals.")
    return table[:, 0], indices.clip(max=2**30).astype(int), lines


def _record(line: str) -> list[float]:
    """Return the five numbers of a line, or NaN if it is something else."""
    try:
        value, p, q, r, s = map(float, line.split())
    except ValueError:
        return [np.nan] * 5
    return [value, p, q, r, s]


def _assigned(
    orbitals: int,
    symmetry: tuple[tuple[int, ...], ...],
    values: np.ndarray,
    indices: np.ndarray,
    lines: np.ndarray,
    chosen: np.ndarray,
) -> np.ndarray:
    """Return the array that the chosen records fill, with this symmetry.

    A record may repeat another, but not contradict it.
    """
    values, indices = values[chosen], indices[chosen].T - 1
    array = np.zeros(orbitals ** len(symmetry[0]))
    strides = orbitals ** np.arange(len(symmetry[0]))[::-1]
    # Equal integrals are first settled on one element, so that repeats which differ by rounding leave no asymmetry.
    first = np.min([strides @ indices[list(axes)] for axes in symmetry], axis=0)
    array[first] = values
    if len(conflicts := lines[chosen][np.abs(array[first] - values) > ROUNDING]):
        raise ConfigError(
            KEY,
            f"line {conflicts[0]} contradicts a later one, as in files with unrestricted blocks, complex orbitals or "
            "physicists' order. Write (ij|kl) over real restricted orbitals.",
        )
    for axes in symmetry:
        array[strides @ indices[list(axes)]] = array[first]
    return array.reshape((orbitals,) * len(strides))


def write_fcidump(molecule: Molecule, path: Path) -> None:
    """Write each distinct integral that is not zero once, to all its digits."""
    if molecule.complex_orbitals:
        raise ConfigError("complex_orbitals", "FCIDUMP is written for real orbitals only. Transform to those first.")
    with replacing(path) as scratch, scratch.open("w", encoding="ascii") as file:
        file.writelines(_lines(molecule))


def _lines(molecule: Molecule) -> Iterator[str]:
    size = len(molecule.one_electron)
    excess = molecule.multiplicity - 1 if molecule.multiplicity else molecule.electrons % 2
    irreps = np.ones(size, dtype=int) if molecule.irreps is None else molecule.irreps
    yield f" &FCI NORB={size},NELEC={molecule.electrons},MS2={excess},\n"
    yield f"  ORBSYM={','.join(str(int(irrep)) for irrep in irreps)},\n  ISYM={molecule.irrep or 1},\n &END\n"

    def records(values: np.ndarray, *indices: np.ndarray | int, keep: np.ndarray | bool = False) -> Iterator[str]:
        columns = (column[(values != 0) | keep].tolist() for column in np.broadcast_arrays(values, *indices))
        return map("{:24.16E} {:3d} {:3d} {:3d} {:3d}\n".format, *columns)

    p, q = np.tril_indices(size)
    for pair, (i, j) in enumerate(zip(p.tolist(), q.tolist(), strict=True), start=1):
        yield from records(molecule.two_electron[i, j, p[:pair], q[:pair]], i + 1, j + 1, p[:pair] + 1, q[:pair] + 1)
    yield from records(molecule.one_electron[p, q], p + 1, q + 1, 0, 0)
    yield from records(np.array([molecule.core_energy]), 0, 0, 0, 0, keep=True)
