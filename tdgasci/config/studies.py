"""The sections that make several runs of one config."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from tdgasci.runtime.settings import Integer, Number, Section, Tidy


def _dotted(value: Any) -> Any:
    """Return a mapping with its nested keys joined by dots, since TOML nests a dotted key that is not in quotes."""
    if not isinstance(value, Mapping):
        return value
    nested = {key: _dotted(item) for key, item in value.items() if isinstance(item, Mapping)}
    inner = {f"{key}.{name}": item for key, table in nested.items() for name, item in table.items()}
    return {key: item for key, item in value.items() if key not in nested} | inner


class Average(Section):
    """If this section is present, `run` gives [the mean over many shots and atoms](experiments.md#averages)."""

    focus: Annotated[Literal["gaussian", "slice"], Tidy] | None = None
    """The volume to average over: a Gaussian beam's whole focus, or a slice across it, as in a thin jet."""
    lowest: Annotated[Number, Field(gt=0, lt=1)] = 0.2
    """The volume ends where the intensity has fallen to this share of its peak."""
    intensities: Annotated[Integer, Field(ge=1, le=200)] = 8
    """The number of intensities that are run within that volume."""
    phases: Annotated[Integer, Field(ge=1, le=200)] = 1
    """The number of equally spaced carrier-envelope phases that are run, over 2π."""
    pulses: list[Annotated[Integer, Field(ge=0)]] | None = None
    """The numbers, from 0, of the pulses whose intensity and phase vary. By default all do."""


class Optimize(Section):
    """What [`tdgasci optimize`](gradients.md#optimising-a-pulse) does. The other commands ignore it."""

    objective: str
    """The number to optimise: `"depletion"`, `"ionization"`, `"population 2"` or `"harmonics 21-27"`."""
    goal: Annotated[
        Literal["maximize", "minimize"], BeforeValidator(lambda text: str(text).lower().replace("ise", "ize"))
    ] = "maximize"
    """Whether the objective is to be as large or as small as possible."""
    bounds: Annotated[dict[str, tuple[Any, Any]], BeforeValidator(_dotted), Field(min_length=1)]
    """The keys that vary, each with its two ends, as in `"pulse.0.cep" = ["-1 pi", "1 pi"]`."""
    fixed_fluence: bool = False
    """Whether ∫E² dt is kept at its starting value."""
    iterations: Annotated[Integer, Field(ge=1, le=10_000)] = 30
    """The most iterations that the search may take."""
