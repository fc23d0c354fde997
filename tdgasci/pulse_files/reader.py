"""A measured or computed pulse in a text table or a file of arrays: which column is what, and in which unit."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tdgasci.pulse_files.array_files import holds_arrays, read_arrays
from tdgasci.pulse_files.axis import is_even, usable_rows
from tdgasci.pulse_files.columns import AXES, KINDS, SKIPPED, Column, header_columns, named_columns
from tdgasci.pulse_files.table import PulseTable
from tdgasci.pulse_files.text_files import MAX_ROWS, read_rows
from tdgasci.units import SPEED_OF_LIGHT, unit_size

_EXAMPLE = 'as in columns = ["time fs", "intensity", "phase"]'
_COUNTS = dict(enumerate(("two", "three", "four", "five", "six", "seven", "eight", "nine"), start=2))


def read_field_table(
    path: Path,
    time_unit: str | None = None,
    field_unit: str | None = None,
    names: Sequence[str] | None = None,
    decimal_mark: str | None = None,
) -> PulseTable:
    """Read a file as a table in atomic units.

    The arguments are a pulse's keys, and `names` is its `columns`. Raises ValueError with the fault and its remedy.
    """
    warnings: list[str] = []
    try:
        if of_arrays := holds_arrays(path):
            header, values = read_arrays(path)
        else:
            heading, values, warnings = read_rows(path, decimal_mark)
            header = header_columns(heading, values.shape[1], indexed=_counts_rows(values[:, 0]))
    except OSError as error:
        raise ValueError(f"cannot read {path} ({error.strerror}). Give its path from the config's folder.") from None
    except UnicodeError:
        raise ValueError(f"{path} is not text, HDF5, .mat or .npz. Save the table as CSV.") from None
    if not 4 <= len(values) <= MAX_ROWS:
        raise ValueError(f"{path.name} has {len(values):,} rows. Give 4 to {MAX_ROWS:,} rows.")
    if header and names and of_arrays:
        header, values = _arrays_matched_by_name(named_columns(names), header, values)
    of_frog = not header and _is_frogs(values)
    if of_frog and not (names or field_unit):
        header = _frog_columns(values, time_unit)
    headed, header = bool(header) and not of_frog, header or [Column()] * values.shape[1]
    columns = _agreed(named_columns(names), header) if names else _from_the_header(header, path)
    columns, values = _with_lasers_added(columns, values)
    used = {k: _with_unit(column, time_unit, field_unit) for k, column in _used(columns, values).items()}
    axis, main = list(used)[:2]
    axis_column = used[axis]
    may_be_infinite = [axis] if axis_column.role == "wavelength" else []
    if np.isnan(values[:, axis]).any() or not np.isfinite(values[:, sorted(used.keys() - may_be_infinite)]).all():
        raise ValueError(f"{path.name} holds values that are not finite. Replace them.")
    if not of_frog or len(used) < 3:  # Its last two columns repeat the intensity and the phase.
        warnings += _unused_column_warnings([*columns, *header[len(columns) :]], used, values)
    table = _table(used, usable_rows(values, axis, main, axis_column.role), stated=bool(field_unit or names))
    return _with_density(table._replace(warnings=tuple(warnings)), axis_column, used[main], headed=headed)


def _counts_rows(column: np.ndarray) -> bool:
    return bool(np.isfinite(column).all() and (np.diff(column) == 1).all())


def _is_frogs(values: np.ndarray) -> bool:
    """Return whether a table is one of Trebino's FROG code: an axis, the intensity, the phase, and the field's real and
    imaginary parts.
    """
    if values.shape[1] != 5 or not np.isfinite(values[:, 1:]).all():
        return False
    intensity, square = values[:, 1], np.sum(values[:, 3:] ** 2, axis=1)
    if intensity.max() <= 0 or not square.any():
        return False
    return bool(np.abs(intensity / intensity.max() - square / square.max()).max() < 0.01)


def _frog_columns(values: np.ndarray, time_unit: str | None) -> list[Column]:
    """Return the columns of a FROG file.

    That code writes even times in fs, around zero, to Ek.dat, and wavelengths in nm to Speck.dat.
    """
    x = values[:, 0]
    in_time = np.isfinite(x).all() and x.min() < 0 and is_even(x, within=0.6)
    axis = f"time {time_unit or 'fs'}" if in_time or time_unit else "wavelength nm"
    return named_columns([axis, "intensity", "phase", "-", "-"])


def _arrays_matched_by_name(
    wanted: list[Column], header: list[Column], values: np.ndarray
) -> tuple[list[Column], np.ndarray]:
    """Return the header and the values in the order of the `wanted` columns.

    Named arrays have no order of their own, so each wanted column takes one whose name fits it.
    """
    left, taken = list(range(len(header))), {}
    for place, column in sorted(enumerate(wanted[: len(header)]), key=lambda item: item[1] == SKIPPED):
        fitting = [k for k in left if column.role in header[k].roles] or [k for k in left if not header[k].roles]
        taken[place] = (fitting or left)[0]
        left.remove(taken[place])
    order = [taken[place] for place in sorted(taken)]
    return [header[k] for k in order + left], values[:, order + left]


def _with_lasers_added(columns: list[Column], values: np.ndarray) -> tuple[list[Column], np.ndarray]:
    """Add up the fields of Octopus's lasers.

    It writes the components of each in turn, and only as many as its space has dimensions.
    """
    numbered = [k for k, column in enumerate(columns) if column.numbered]
    if len({columns[k].role for k in numbered}) > 1:
        raise ValueError('it holds both E and A of numbered lasers. Give each a [[pulse]]; in columns, "-" skips one.')
    columns, values = list(columns), values.copy()
    first: dict[int | None, int] = {}  # The first column of each component.
    for k in numbered:
        if first.setdefault(columns[k].component, k) != k:
            values[:, first[columns[k].component]] += values[:, k]
            columns[k] = SKIPPED
    if list(first) == [0]:  # In one dimension the field has no direction of its own.
        columns[first[0]] = columns[first[0]]._replace(component=None)
    return columns, values


def _unused_column_warnings(columns: list[Column], used: dict[int, Column], values: np.ndarray) -> list[str]:
    """Warn of a column of numbers that was left out, and could be a phase or a component of the field."""
    roles = {column.role for column in used.values()}
    for k, column in enumerate(columns):
        x = values[:, k]
        if k in used or column == SKIPPED or not np.isfinite(x).all() or not np.ptp(x) or _counts_rows(x):
            continue
        if roles & {"field", "potential"}:
            follows = any(np.ptp(values[:, j]) and abs(np.corrcoef(x, values[:, j])[0, 1]) > 0.99 for j in used)
            could_be = "a component of the field" if not column.roles and _swings(x) and not follows else ""
        else:
            could_be = "the phase" if "phase" not in roles and column.role in ("-", "phase") else ""
        if could_be:
            name = f", {column.text!r}," if column.text else ""
            return [f'columns: column {k + 1}{name} was left out, and could be {could_be}. Name it, or skip it by "-".']
    return []


def _swings(values: np.ndarray) -> bool:
    """Return whether the values take both signs, as an oscillating field does."""
    return bool(-values.min() > 0.2 * values.max() > 0)


def _with_density(table: PulseTable, axis: Column, main: Column, *, headed: bool) -> PulseTable:
    """Return a spectrum's table with what it is a density of, unless a key will say so.

    A spectrometer gives a density in wavelength. A program that lists a Fourier transform has rows that are even in
    frequency, and may or may not have converted it. Programs that write no header, such as FROG's, have not.
    """
    if table.in_time:
        return table
    if axis.role != "wavelength":
        return table._replace(density="wavelength" if "/nm" in main.unit else "frequency")
    measured = "/nm" in main.unit or "count" in main.text.lower()
    if measured or not is_even(table.x, within=0.1) or is_even(1 / table.x, within=0.1):
        return table._replace(density="wavelength")
    return table._replace(density="wavelength" if headed else "frequency", density_is_a_guess=True)


def _agreed(columns: list[Column], header: list[Column]) -> list[Column]:
    """Return the columns that the key names, with any unit that only the header states.

    A disagreement between the two is refused.
    """
    if len(columns) > len(header):
        raise ValueError(f"columns names {len(columns)}, and the table has {len(header)}. Name no more than it has.")
    for k, (named, stated) in enumerate(zip(columns, header, strict=False)):
        if not named.roles:
            continue
        named, theirs = named._replace(roles=named.roles[:1]), stated._replace(roles=named.roles[:1])
        if stated.numbered and named.component is None:
            named = named._replace(numbered=True)
        if (stated.roles and named.role not in stated.roles) or (named.unit and _differ(named.size, theirs.size)):
            raise ValueError(f"columns says {named.text!r}, and the header disagrees: {stated.text!r}. Correct one.")
        component = stated.component if named.component is None else named.component
        columns[k] = (named if named.unit or not stated.unit else theirs)._replace(component=component)
    return columns


def _differ(a: float | None, b: float | None) -> bool:
    return bool(a and b and not math.isclose(a, b))


def _from_the_header(header: list[Column], path: Path) -> list[Column]:
    """Return the header's columns with a role for those that it leaves unnamed: the time, and then
    E, or Ex, Ey and Ez.
    """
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
    """Return the columns that make the pulse, by their numbers: the axis, then the values, then any phase.

    A field goes before all that follows from it.
    """

    def having(*roles: str) -> dict[int, Column]:
        return {k: column for k, column in enumerate(columns) if column.role in roles}

    axes, phases = having(*AXES), having("phase")
    if len({column.role for column in axes.values()}) != 1:
        raise ValueError(
            'exactly one column must be the time, wavelength, frequency or energy. Set columns; "-" skips one.'
        )
    axis = min(axes)
    for k, column in having("field", "potential", "amplitude").items():
        swings = _swings(values[:, k])
        if "amplitude" in column.roles and (axes[axis].role != "time" or (phases and not swings)):
            columns[k] = column._replace(roles=("amplitude",))
        elif column.role == "amplitude" and "field" in column.roles and swings:
            columns[k] = column._replace(roles=("field",))
    in_time = axes[axis].role == "time"
    roles = ("field", "potential", "intensity", "amplitude") if in_time else ("intensity", "amplitude")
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
    """Return a column with the unit that `time_unit` or `field_unit` gives it. An axis without a unit is refused."""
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


def _table(used: dict[int, Column], values: np.ndarray, *, stated: bool) -> PulseTable:
    """Return the used columns in atomic units, along a rising axis.

    The unit of the values was `stated` if a key gives it.
    """
    (first, axis), (number, main), *_ = used.items()
    x, role = values[:, first] * (axis.size or 1), main.role
    components = {k: column for k, column in used.items() if column.role == role}
    y = np.zeros((len(x), 1 if main.component is None else 3))
    for k, column in components.items():
        y[:, column.component or 0] = values[:, k] * (column.size or 1)
    if main.unit.startswith("dB"):
        y = 10 ** (y / (10 if role == "intensity" else 20))
    # "a.u." also stands for arbitrary units, as it surely does for an intensity or a peak of 1.
    doubtful = main.size == 1 and not stated and (role == "intensity" or math.isclose(abs(y).max(), 1, rel_tol=1e-3))
    phase = next((values[:, k] * (column.size or 1) for k, column in used.items() if column.role == "phase"), 0 * x)
    if axis.role == "wavelength":
        x = 2 * np.pi * SPEED_OF_LIGHT / x
    order = np.argsort(x)
    words = {}
    for k, column in sorted(used.items()):
        unit = column.unit or ("rad" if column.role == "phase" else "arbitrary units")
        component = "" if column.component is None else f" {'xyz'[column.component]}"
        words[k] = f"{k + 1}: {column.role}{component} in {unit}"
    return PulseTable(
        in_time=axis.role == "time",
        x=x[order],
        role=role,
        values=y[order],
        phase=phase[order],
        absolute=axis.role == "time" and all(column.size for column in components.values()) and not doubtful,
        named=bool(used[number].text),
        axis=words[first],
        columns=tuple(words.values()),
    )
