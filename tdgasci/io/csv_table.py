"""Writing rows of results as CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tdgasci.io.files import write_text
from tdgasci.io.text import printable


def write_csv(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    names = list({name: None for row in rows for name in row})
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    """Return a value as a cell. Text that a spreadsheet would take for a formula gets an apostrophe."""
    if value is None or isinstance(value, int | float):
        return value
    text = printable(" | ".join(map(str, value)) if isinstance(value, list) else str(value))
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
