"""The named arrays of an HDF5, MATLAB or NumPy file, as the columns of a table."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy

from tdgasci.io.files import is_hdf5, open_hdf5
from tdgasci.pulse_files.columns import AXES, Column, read_column
from tdgasci.pulse_files.text_files import MAX_ROWS

_MOST_COLUMNS = 100
_SUFFIXES = (".mat", ".npz", ".npy")
_Array = tuple[str, np.ndarray, str]  # An array's name, its values, and any unit that the file states.


def holds_arrays(path: Path) -> bool:
    return is_hdf5(path) or (path.suffix.lower() in _SUFFIXES and _is_binary(path))


def _is_binary(path: Path) -> bool:
    """Return whether a file is binary.

    Its name does not tell, since MATLAB's `save -ascii` writes text under any name.
    """
    with path.open("rb") as file:
        head = file.read(256)
    return b"\0" in head or head.startswith((b"MATLAB", b"PK", b"\x93NUMPY"))


def read_arrays(path: Path) -> tuple[list[Column] | None, np.ndarray]:
    """Return the header that the arrays' names and units make, and the table of their values.

    One matrix alone is a table with no header. Raises ValueError with the fault and its remedy.
    """
    try:
        arrays = list(_hdf5_arrays(path) if is_hdf5(path) else _named_arrays(_loaded(path)))
    except Exception as error:  # These libraries raise many kinds of error for a damaged file.
        if isinstance(error, OSError) and error.filename:
            raise
        raise ValueError(f"{path.name} is damaged, or holds more than numbers ({error}). Save it again.") from None
    tables = {name: (table, unit) for name, values, unit in arrays if (table := _upright(values)) is not None}
    if "time" in tables and "field" in tables:  # Those go before all that may follow from them.
        unknown = [name for name in tables if not read_column(name).roles and "dipole" not in tables]
        tables = {name: tables[name] for name in ("time", "field", *unknown)}
    if len(tables) > 1:
        axis = max(tables, key=lambda name: read_column(name).role in AXES)
        rows = len(tables[axis][0])
        tables = {name: array for name, array in tables.items() if len(array[0]) == rows or read_column(name).roles}
        tables = dict(sorted(tables.items(), key=lambda item: (item[0] != axis, not read_column(item[0]).roles)))
    if names := [name for name, (table, _) in tables.items() if np.iscomplexobj(table) and table.imag.any()]:
        raise ValueError(
            f"{names[0]} is complex, and programs differ in the sign of its phase. Save its amplitude and its phase."
        )
    if len({len(table) for table, _ in tables.values()}) != 1 or sum(t.shape[1] for t, _ in tables.values()) < 2:
        raise ValueError(
            f"{path.name} needs arrays of 4 to {MAX_ROWS:,} numbers, with equally many rows. Write time as (n,), "
            "and field as (n, 3)."
        )
    header: list[Column] = []
    for name, (table, unit) in tables.items():
        column = read_column(f"{name} ({unit})" if unit else name)
        is_vector = table.shape[1] == 3 and column.role in ("field", "potential")
        header += [column._replace(component=k) for k in range(3)] if is_vector else [column] * table.shape[1]
    return header if len(tables) > 1 else None, np.hstack([table.real for table, _ in tables.values()]).astype(float)


def _upright(values: np.ndarray) -> np.ndarray | None:
    """Return an array as (rows, columns), or None if it is no table.

    MATLAB stores a vector as (1, n), and transposes in HDF5.
    """
    values = np.squeeze(values)
    if values.dtype.kind not in "iufc" or values.ndim not in (1, 2) or max(values.shape) < 4:
        return None
    values = values.reshape(len(values), -1)
    values = values.T if values.shape[1] > len(values) else values
    return values if values.shape[1] <= _MOST_COLUMNS else None


def _hdf5_arrays(path: Path) -> Iterator[_Array]:
    """Yield the datasets at a file's root, or those of its only group, which is how MATLAB stores a struct."""
    with open_hdf5(path) as file:
        items = {name: item for name, item in file.items() if not name.startswith("#")}
        if len(items) == 1 and isinstance(group := next(iter(items.values())), h5py.Group):
            items = dict(group.items())
        for name, item in items.items():
            if isinstance(item, h5py.Dataset) and 0 < (item.size or 0) <= 10 * MAX_ROWS:
                values, unit = np.asarray(item[()]), item.attrs.get("units", "")
                if values.dtype.names == ("real", "imag"):  # MATLAB's complex numbers.
                    values = values["real"] + 1j * values["imag"]
                if item.attrs.get("MATLAB_class") != b"char":
                    yield name, values, unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)


def _loaded(path: Path) -> Mapping[str, Any]:
    if path.suffix.lower() == ".mat":
        return dict(scipy.io.loadmat(path, simplify_cells=True))
    with path.open("rb") as file:
        loaded = np.load(file, allow_pickle=False)
        return {"table": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)


def _named_arrays(variables: Mapping[str, Any]) -> Iterator[_Array]:
    """Yield the arrays among these variables. The fields of a struct, and of a structured array, count as variables."""
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _named_arrays(value)
        elif isinstance(value, np.ndarray) and value.dtype.names:
            yield from _named_arrays({field: value[field] for field in value.dtype.names})
        elif isinstance(value, np.ndarray):
            yield name, value, ""
