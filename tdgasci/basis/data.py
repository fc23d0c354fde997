"""The tables of published and fitted numbers in `tdgasci/data/`. Each file says where its numbers are from."""

import tomllib
from importlib.resources import files
from typing import Any


def read_data(name: str) -> dict[str, Any]:
    """Return the contents of data/<name>.toml."""
    return tomllib.loads((files("tdgasci") / "data" / f"{name}.toml").read_text(encoding="utf-8"))
