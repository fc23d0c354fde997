"""A measured or computed pulse in a text table or an HDF5 file: which column is what, and in which unit."""

import math
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from tdgasci.io.columns import AXES, KINDS, Column, header_columns, named_columns, read_column
from tdgasci.io.files import is_hdf5, open_hdf5
from tdgasci.io.rows import MAX_ROWS, read_rows
from tdgasci.pulses.measured import Table
from tdgasci.units import SPEED_OF_LIGHT, unit_size

_STORED_UNITS = {"hbar/hartree": "au", "hartree/(e bohr)": "au", "hbar/(e bohr)": "au"}  # As results.h5 spells them.
_EXAMPLE = 'as in columns = ["time fs", "intensity", "phase"]'
_COUNTS = dict(enumerate(("two", "three", "four", "five", "six", "seven", "eight", "nine"), start=2))


def read_field_table(
    path: Path, time_unit: str | None = None, field_unit: str | None = None, names: Sequence[str] | None = None
) -> Table:
    """`names` is the `columns` key. Raises ValueError with the fault and its remedy."""
    try:
        header, values = _read_hdf5(path) if is_hdf5(path) else _read_text(path)
    except OSError as error:
        raise ValueError(f"cannot read {path} ({error.strerror}). Give its path from the config's folder.") from None
    except UnicodeError:
        raise ValueError(f"{path} is neither text nor HDF5. Save the table as CSV.") from None
    if not 4 <= len(values) <= MAX_ROWS:
        raise ValueError(f"{path.name} has {len(values):,} rows. Give 4 to {MAX_ROWS:,} rows.")
    header = header or [Column()] * values.shape[1]
    columns = _agreed(named_columns(names), header) if names else _from_the_header(header, path)
    used = {k: _with_unit(column, time_unit, field_unit) for k, column in _used(columns, values).items()}
    if not np.isfinite(values[:, list(used)]).all():
        raise ValueError(f"{path.name} holds values that are not finite. Replace them.")
    return _table(used, values, stated=bool(field_unit or names))


def _read_text(path: Path) -> tuple[list[Column] | None, np.ndarray]:
    heading, values = read_rows(path)
    return header_columns(heading, values.shape[1], indexed=bool((np.diff(values[:, 0]) == 1).all())), values


def _read_hdf5(path: Path) -> tuple[list[Column], np.ndarray]:
    """The datasets' names and `units` are its header. `time` and `field` go before all others."""
    header: list[Column] = []
    arrays = []
    with open_hdf5(path) as file:
        for name in ("time", "field") if "time" in file and "field" in file else list(file):
            if not read_column(name).roles:
                continue
            data = file.get(name)
            if (
                not isinstance(data, h5py.Dataset)
                or data.dtype.kind not in "iuf"
                or data.shape[1:] not in ((), (1,), (3,))
            ):
                raise ValueError(f"{path.name} has no real dataset {name}. Write time as (n,), and field as (n, 3).")
            if not 1 < data.size <= 3 * MAX_ROWS:
                raise ValueError(f"{name} has {data.size:,} values. Give 4 to {MAX_ROWS:,} rows.")
            unit = data.attrs.get("units", "")
            unit = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
            arrays.append(data[()].astype(float).reshape(len(data), -1))
            column = read_column(f"{name} ({_STORED_UNITS.get(unit, unit)})" if unit else name)
            header += [column._replace(component=k) for k in range(3)] if arrays[-1].shape[1] == 3 else [column]
    if len(arrays) < 2 or len({len(array) for array in arrays}) > 1:
        raise ValueError(f"{path.name} needs datasets with equally many rows. Write time as (n,), and field as (n, 3).")
    return header, np.hstack(arrays)


def _agreed(columns: list[Column], header: list[Column]) -> list[Column]:
    """The key's columns, with any unit that only the header states."""
    if len(columns) > len(header):
        raise ValueError(f"columns names {len(columns)}, and the table has {len(header)}. Name no more than it has.")
    for k, (own, stated) in enumerate(zip(columns, header, strict=False)):
        if not own.roles:
            continue
        own, theirs = own._replace(roles=own.roles[:1]), stated._replace(roles=own.roles[:1])
        if (stated.roles and own.role not in stated.roles) or (own.unit and _differ(own.size, theirs.size)):
            raise ValueError(f"columns says {own.text!r}, and the header disagrees: {stated.text!r}. Correct one.")
        component = stated.component if own.component is None else own.component
        columns[k] = (own if own.unit or not stated.unit else theirs)._replace(component=component)
    return columns


def _differ(a: float | None, b: float | None) -> bool:
    return bool(a and b and not math.isclose(a, b))


def _from_the_header(header: list[Column], path: Path) -> list[Column]:
    """What it leaves unnamed is the time, and then E, or Ex, Ey and Ez."""
    columns = list(header)
    if not any(column.role in AXES for column in columns):
        if columns[0].roles and not set(columns[0].roles) & set(AXES):
            raise ValueError(f"no column of {path.name} is the time or a spectrum's axis. Name them, {_EXAMPLE}.")
        columns[0] = columns[0]._replace(roles=tuple(role for role in columns[0].roles if role in AXES) or ("time",))
    if any(column.roles and column.role not in (*AXES, "phase") for column in columns):
        return columns
    axis = next(k for k, column in enumerate(columns) if column.role in AXES)
    unnamed = [k for k, column in enumerate(columns) if not column.roles and (k > axis or column.text)]
    in_time, phased = columns[axis].role == "time", any(column.role == "phase" for column in columns)
    if len(unnamed) not in ((1, 3) if in_time else (1,)) or (in_time and phased):
        raise ValueError(
            f"{_COUNTS.get(len(columns), len(columns))} columns were found in {path.name}, and no header says what "
            f"all are. Name them with columns, {_EXAMPLE}. Unnamed ones are the time and then E, or Ex, Ey and Ez."
        )
    for k in unnamed:
        columns[k] = columns[k]._replace(roles=("field" if in_time else "intensity",), text="")
    return columns


def _used(columns: list[Column], values: np.ndarray) -> dict[int, Column]:
    """By their numbers: the axis, then the values, then any phase. A field goes before all that follows from it."""

    def having(*roles: str) -> dict[int, Column]:
        return {k: column for k, column in enumerate(columns) if column.role in roles}

    axes, phases = having(*AXES), having("phase")
    if len({column.role for column in axes.values()}) != 1:
        raise ValueError(
            'exactly one column must be the time, wavelength, frequency or energy. Set columns; "-" skips one.'
        )
    axis = min(axes)
    for k, column in having("field", "potential", "amplitude").items():
        swings = -values[:, k].min() > 0.2 * values[:, k].max() > 0
        if "amplitude" in column.roles and (axes[axis].role != "time" or (phases and not swings)):
            columns[k] = column._replace(roles=("amplitude",))
        elif column.role == "amplitude" and "field" in column.roles and swings:
            columns[k] = column._replace(roles=("field",))
    roles = ("field", "potential", "intensity", "amplitude")[2 * (axes[axis].role != "time") :]
    if not (chosen := next(filter(None, map(having, roles)), None)):
        raise ValueError(f"no column holds the {' or '.join(roles)}. Name one, {_EXAMPLE}.")
    role = chosen[min(chosen)].role
    if role in ("field", "potential"):
        phases, named = {}, {k: column for k, column in chosen.items() if column.component is not None}
        if not named and len(chosen) == 3:
            named = {k: column._replace(component=n) for n, (k, column) in enumerate(chosen.items())}
        chosen = named or chosen
    if len({column.component for column in chosen.values()}) < len(chosen) or len(phases) > 1:
        raise ValueError(f'two columns hold the {"phase" if len(phases) > 1 else role}. Set columns; "-" skips one.')
    return {axis: axes[axis]} | chosen | phases


def _with_unit(column: Column, time_unit: str | None, field_unit: str | None) -> Column:
    key, unit = ("time_unit", time_unit) if column.role in AXES else ("field_unit", field_unit)
    if unit and column.role in ("time", "field", "amplitude", "potential"):
        size = unit_size(unit, KINDS[column.role])
        if _differ(size, column.size) or (not size and not column.size):
            raise ValueError(
                f"{key} is {unit!r}, and the table disagrees: {column.text!r}. Remove the key, or correct it."
            )
        return column if column.size else column._replace(unit=unit)
    if column.role in AXES and not column.size:
        remedy = "Add time_unit and field_unit" if column.role == "time" else "Name it"
        raise ValueError(
            f"the table does not state the unit of its {column.role}. {remedy}, or set columns, {_EXAMPLE}."
        )
    return column


def _table(used: dict[int, Column], values: np.ndarray, *, stated: bool) -> Table:
    (first, axis), (number, main), *_ = used.items()
    steps = np.diff(values[:, first]) * (1 if values[-1, first] > values[0, first] else -1)
    if len(wrong := np.flatnonzero(steps <= 0)):
        raise ValueError(
            f"the {axis.role} turns back after {values[wrong[0], first]:g}. Sort the rows, and give each once."
        )
    x, role = values[:, first] * (axis.size or 1), main.role
    own = {k: column for k, column in used.items() if column.role == role}
    y = np.zeros((len(x), 1 if main.component is None else 3))
    for k, column in own.items():
        y[:, column.component or 0] = values[:, k] * (column.size or 1)
    if main.unit.startswith("dB"):
        y = 10 ** (y / (10 if role == "intensity" else 20))
    # "a.u." also stands for arbitrary units, as it surely does for an intensity or a peak of 1.
    doubtful = main.size == 1 and not stated and (role == "intensity" or math.isclose(abs(y).max(), 1, rel_tol=1e-3))
    phase = next((values[:, k] * (column.size or 1) for k, column in used.items() if column.role == "phase"), 0 * x)
    density = np.ones(len(x))
    if axis.role != "time" and x.min() <= 0:
        if x.min() < 0 or axis.role == "wavelength":
            raise ValueError(f"the {axis.role} is not positive. Give its own values, not those from the carrier.")
    if axis.role == "wavelength":
        x, density = 2 * np.pi * SPEED_OF_LIGHT / x, x**2
    order = np.argsort(x)
    words = []
    for k, column in sorted(used.items()):
        unit = column.unit or ("rad" if column.role == "phase" else "arbitrary units")
        words.append(
            f"{k + 1}: {column.role}{'' if column.component is None else ' ' + 'xyz'[column.component]} in {unit}"
        )
    return Table(
        in_time=axis.role == "time",
        x=x[order],
        role=role,
        values=y[order],
        phase=phase[order],
        density=density[order],
        absolute=axis.role == "time" and all(column.size for column in own.values()) and not doubtful,
        named=bool(used[number].text),
        columns=tuple(words),
    )
