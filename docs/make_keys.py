"""Writes keys.md from the config's schema: `python docs/make_keys.py`."""

import ast
import inspect
import json
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from tdgasci.config.reader import section_in
from tdgasci.config.schema import Config

PAGE = Path(__file__).with_name("keys.md")
_HEAD = """# Keys

This page lists every key of a config, section by section. A key whose default is blank is either not used unless you
give it, or is chosen as its meaning says. [config.md](config.md) has the commands and the units.

<!-- `python docs/make_keys.py` writes this page from the schema. -->
"""
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤"}


def _meanings(section: type) -> dict[str, str]:
    """The string under each key, in the class or in those that it extends."""
    found = {}
    for kind in reversed(section.__mro__[:-3]):
        for key, text in pairwise(ast.parse(inspect.getsource(kind)).body[0].body):
            if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[key.target.id] = " ".join(text.value.value.split())
    return found


def _allowed(field: Any) -> str:
    described = repr(field.annotation) + repr(field.metadata)
    if (names := re.search(r"Literal\[(.*?)\]", described)) and "float" not in described:
        words = [f'`"{name}"`' for name in ast.literal_eval(f"[{names[1]}]")]
        return ", ".join(["A whole number", *words] if re.search(r"\bint\b", described) else words)
    return ", ".join(
        f"{_BOUNDS[kind]} {float(limit):,g}" for kind, limit in re.findall(r"\((ge|gt|le)=(.*?)\)", described)
    )


def _tables(section: Any, name: str, repeated: bool) -> Iterator[str]:
    meanings, defaults = _meanings(section), section.model_construct().model_dump(mode="json")
    yield f"\n## `{'[' * (1 + repeated)}{name}{']' * (1 + repeated)}`\n"
    if section.__doc__:
        yield f"{inspect.cleandoc(section.__doc__)}\n"
    yield "| Key | Default | Allowed | Meaning |\n|---|---|---|---|"
    for key, field in section.model_fields.items():
        default = "" if defaults.get(key) in (None, []) else f"`{json.dumps(defaults[key])}`"
        meaning = meanings[key].replace("|", r"\|")
        yield f"| `{key}` | {'required' if field.is_required() else default} | {_allowed(field)} | {meaning} |"
    for key, field in section.model_fields.items():
        if inner := section_in(field.annotation):
            yield from _tables(inner, f"{name}.{key}", repeated=True)


def page() -> str:
    sections = [
        (section_in(field.annotation), name, field.default == []) for name, field in Config.model_fields.items()
    ]
    return _HEAD + "".join(f"{line}\n" for section in sections for line in _tables(*section))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
