"""Whether a comma or a point in a table's number is its decimal mark, or separates its thousands."""

import re
from collections.abc import Sequence

_OTHER = {".": ",", ",": "."}
# For each separator, a number that it divides into thousands, such as 1,234,567.8.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?") for mark, other in _OTHER.items()
}


def is_grouped(cell: str) -> bool:
    """Return whether the cell can be a number with thousands separators."""
    return any(pattern.fullmatch(cell) for pattern in _GROUPED.values())


def _proven_mark(cell: str) -> str | None:
    """Return the decimal mark that this cell alone proves.

    "0,5" and "1.234,5" prove a comma, and "1,234" proves nothing.
    """
    for mark, other in _OTHER.items():
        if _GROUPED[mark].fullmatch(cell):
            return other if other in cell or cell.count(mark) > 1 else None
    return "," if "," in cell else "." if "." in cell else None


def _mark_of_a_column(cells: Sequence[str], in_other_columns: set[str]) -> str | None:
    """Return the decimal mark of a column in which no cell proves one, or None if it can be read in two ways."""
    marked = [cell for cell in cells if is_grouped(cell)]
    if not marked:
        return "."
    mark = "," if "," in marked[0] else "."
    digits = [len(cell.lstrip("+-")) for cell in cells if not is_grouped(cell)]
    if mark == "." and in_other_columns == {","}:
        return "," if digits else None
    if len(in_other_columns) == 1:
        return min(in_other_columns)
    if mark == ".":
        return "."
    if digits and max(digits) <= 3:  # With three decimals, 950 would have been written 950,000.
        return "."
    return "," if digits else None


def as_numbers(rows: Sequence[Sequence[str]], decimal_mark: str | None) -> tuple[list[list[str]], list[str]]:
    """Return the columns with decimal points and no separators, and a warning for each that can be read in two ways.

    `decimal_mark` is the key of that name. Raises ValueError if a cell contradicts it.
    """
    columns = [list(column) for column in zip(*rows, strict=True)]
    if decimal_mark != "," and not any("," in cell or cell.count(".") > 1 for column in columns for cell in column):
        return columns, []
    proven = [{mark for cell in column if (mark := _proven_mark(cell))} for column in columns]
    warnings = []
    for number, (column, marks) in enumerate(zip(columns, proven, strict=True), start=1):
        if decimal_mark and marks - {decimal_mark}:
            cell = next(cell for cell in column if _proven_mark(cell) == _OTHER[decimal_mark])
            raise ValueError(f"decimal_mark is {decimal_mark!r}, and column {number} holds {cell}. Remove the key.")
        if len(marks) > 1 and (grouped := [cell for cell in column if is_grouped(cell)]):
            raise ValueError(
                f"column {number} has both decimal points and decimal commas, so {grouped[0]} can be read in two ways. "
                "Save it with one kind."
            )
        mark = decimal_mark or (min(marks) if marks else _mark_of_a_column(column, set().union(*proven)))
        if mark is None:
            cell = column[0]
            mark = "," if "," in cell else "."
            warnings.append(
                f"decimal_mark: in column {number}, {cell} was read as {cell.replace(',', '.')}, but its mark may "
                f'separate thousands. Set the key to "{_OTHER[mark]}" if it does.'
            )
        column[:] = [
            (cell.replace(_OTHER[mark], "") if is_grouped(cell) else cell).replace(",", ".") for cell in column
        ]
    return columns, warnings
