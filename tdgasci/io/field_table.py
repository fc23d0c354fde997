"""A tabulated field: a text table as people and spreadsheets save it, or an HDF5 file."""

import re
from pathlib import Path

import h5py
import numpy as np

from tdgasci.io.text import read_text
from tdgasci.units import parse_quantity

MAX_ROWS = 400_000
_MAX_BYTES = 200 * MAX_ROWS
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?")
_COMMENT = re.compile(r"#(?!n/a|[a-z/0]+[!?]).*")  # #N/A and #DIV/0! are a spreadsheet's errors.
_NOT_A_ROW = "is not a full row of numbers. Correct it, or start it with #."
_STORED_UNITS = {"hbar/hartree": "au", "hartree/(e bohr)": "au"}  # As results.h5 spells them.


def read_field_table(path: Path, time_unit: str | None, field_unit: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Rising times, and one or three columns of E, in atomic units. Raises ValueError with the fault and its remedy."""
    units = {"time": time_unit, "field": field_unit}
    try:
        time, field = _read_hdf5(path, units) if h5py.is_hdf5(path) else _read_rows(path)
    except OSError as error:
        raise ValueError(f"cannot read {path} ({error.strerror}). Give its path from the config's folder.") from None
    except UnicodeError:
        raise ValueError(f"{path} is neither text nor HDF5. Save the table as CSV.") from None
    if missing := [f"{name}_unit" for name, unit in units.items() if not unit]:
        raise ValueError(f'{path.name} does not state its units. Add {" and ".join(missing)}, such as "au".')
    if not 4 <= len(time) <= MAX_ROWS or field.shape[1:] not in ((1,), (3,)) or len(field) != len(time):
        raise ValueError(f"give 4 to {MAX_ROWS:,} rows, each with the time and then E, or Ex, Ey and Ez.")
    if not np.isfinite(time).all() or not np.isfinite(field).all():
        raise ValueError(f"{path.name} holds values that are not finite. Replace them.")
    if len(falling := np.flatnonzero(np.diff(time) <= 0)):
        raise ValueError(f"the times do not rise after {time[falling[0]]:g}. Sort the rows, and give each time once.")
    time_size, field_size = (parse_quantity(f"1 {unit}", kind, unit_required=True) for kind, unit in units.items())
    return time * time_size, field * field_size


def _read_hdf5(path: Path, units: dict[str, str | None]) -> tuple[np.ndarray, np.ndarray]:
    """Fills in the `units` that are missing from the datasets' attributes."""
    with h5py.File(path) as file:
        for name, ranks in (("time", (1,)), ("field", (1, 2))):
            data = file.get(name)
            if not isinstance(data, h5py.Dataset) or data.dtype.kind not in "iuf" or data.ndim not in ranks:
                raise ValueError(f"{path.name} has no real dataset {name}. Write time as (n,), and field as (n, 3).")
            if not 0 < data.size <= 3 * MAX_ROWS:
                raise ValueError(f"{name} has {data.size:,} values. Give 4 to {MAX_ROWS:,} rows.")
            stated = data.attrs.get("units", "")
            stated = stated.decode(errors="replace") if isinstance(stated, bytes) else str(stated)
            units[name] = units[name] or _STORED_UNITS.get(stated, stated)
        return file["time"][()].astype(float), file["field"][()].astype(float).reshape(len(file["field"]), -1)


def _read_rows(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Whatever stands above the first row of numbers is a title or a header."""
    rows = read_text(path, _MAX_BYTES).splitlines()
    lines = [(number, cells) for number, line in enumerate(rows, 1) if (cells := _cells(line))]
    first = next((k for k, (_, cells) in enumerate(lines) if len(cells) > 1 and _all_numbers(cells)), None)
    if first is None:
        return np.zeros(0), np.zeros((0, 1))
    width = len(lines[first][1])
    if first and _is_damaged(rows[lines[first - 1][0] - 1], width):
        raise ValueError(f"line {lines[first - 1][0]} of {path.name} {_NOT_A_ROW}")
    for number, cells in lines[first:]:
        if len(cells) != width or not _all_numbers(cells):
            raise ValueError(f"line {number} of {path.name} {_NOT_A_ROW}")
    table = np.array([cells for _, cells in lines[first:]], dtype=float)
    return table[:, 0], table[:, 1:]


def _is_damaged(line: str, width: int) -> bool:
    """Whether the line above the first row is a row too: one with a bad cell, or with a word among its numbers."""
    cells = _cells(line)
    numeric = [bool(_NUMBER.fullmatch(word)) for word in re.findall(r'[^,;"\s]+', _COMMENT.sub("", line.lower()))]
    short = len(cells) <= width and any(map(_NUMBER.fullmatch, cells))
    return short or (sum(numeric) >= width and numeric.count(False) <= 1)


def _all_numbers(cells: list[str]) -> bool:
    return all(map(_NUMBER.fullmatch, cells))


def _cells(line: str) -> list[str]:
    """A comma is a decimal mark if quotes, semicolons, tabs or blanks already separate the cells."""
    line = _COMMENT.sub("", line.replace("−", "-").lower()).strip()
    line = re.sub(r'"([^"]*)"', lambda quoted: quoted[1].replace(",", "."), line)
    if ";" in line:
        cells = line.split(";")
    elif re.search(r"[^,\s]\s+[^,\s]", line):
        cells = line.split()
    else:
        cells = line.split(",")
    cells = [re.sub(r"(?<=[\d.])d", "e", cell.strip().replace(",", ".")) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells if any(cells[:1]) else [cell for cell in cells if cell]
