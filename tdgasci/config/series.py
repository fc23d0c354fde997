"""The values of a scan, as they are typed."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from tdgasci.config.reader import parse_value
from tdgasci.errors import ConfigError
from tdgasci.units import QUANTITY

MAX_POINTS = 10_000
_OUTER_COMMA = re.compile(r",(?![^(\[]*[)\]])")


def parse_series(arguments: Sequence[str]) -> dict[str, list[Any]]:
    """Return the values of each key, from arguments KEY=VALUES. An argument with no key continues the one before."""
    texts: dict[str, list[str]] = {}
    for argument in arguments:
        key, equals, values = (part.strip() for part in argument.partition("="))
        if equals and key and key not in texts:
            texts[key] = [values]
        elif not equals and texts:
            texts[list(texts)[-1]].append(key)
        else:
            raise ConfigError(argument, "is not KEY=VALUES with a new key. Write it like 'pulse.0.cep=0,45,90 deg'.")
    return {key: _values(key, parts) for key, parts in texts.items()}


def _values(key: str, texts: list[str]) -> list[Any]:
    """Return the values of a TOML list, of items between commas, or of ranges.

    Bare numbers take the next unit that follows them.
    """
    if len(texts) == 1 and isinstance(listed := parse_value(texts[0]), list):
        return listed
    items = [item.strip() for text in texts for item in _OUTER_COMMA.split(text) if item.strip()]
    values: list[Any] = []
    unit = ""
    for item in reversed(items):
        matches = [QUANTITY.fullmatch(part.strip()) for part in item.split(":")]
        if not (numbers := [match for match in matches if match]) or len(numbers) < len(matches):
            values.append(parse_value(item))
            continue
        units = {match[2] for match in numbers} - {""}
        if any(re.match(r"[x×*^\d]", text_of_unit) for text_of_unit in units):  # As in 2×10^14, which is a whole value.
            values.append(item)
            continue
        unit = min(units, default=unit)
        written = [numbers[0][1]]
        if len(numbers) > 1:
            if (
                len(numbers) != 3
                or len(units) > 1
                or not numbers[2][1].isdecimal()
                or not 2 <= int(numbers[2][1]) <= MAX_POINTS
            ):
                raise ConfigError(
                    key,
                    f"{item!r} is not a range. Write START:STOP:COUNT and one unit, with 2 to {MAX_POINTS:,} points.",
                )
            spread = np.linspace(float(numbers[0][1]), float(numbers[1][1]), int(numbers[2][1]))
            written = [f"{number:.12g}" for number in spread]
        values += [f"{text} {unit}" if unit else parse_value(text) for text in written[::-1]]
    return values[::-1]
