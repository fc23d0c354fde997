"""The kinds of value that config keys take, and the base class of every section of a config."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

from tdgasci.units import parse_quantity


def not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false.")
    return value


def tidy(value: Any) -> Any:
    """Return a text in lower case and without blanks around it. Any other value is left as it is."""
    return value.strip().lower() if isinstance(value, str) else value


def quantity(kind: str, *, unit_required: bool) -> BeforeValidator:
    """Return the validator that converts a key's value, such as "800 nm", to atomic units."""
    return BeforeValidator(lambda value: parse_quantity(value, kind, unit_required=unit_required))


Tidy = BeforeValidator(tidy)
WithUnit = PlainSerializer(lambda value: f"{value!r} au")
Positive = Field(gt=0)
Integer = Annotated[int, BeforeValidator(not_boolean)]
Number = Annotated[float, BeforeValidator(not_boolean)]
Length = Annotated[float, quantity("length", unit_required=False)]
Time = Annotated[float, quantity("time", unit_required=False)]
WallTime = Annotated[
    float, quantity("wall time", unit_required=True), Field(ge=0), PlainSerializer(lambda value: f"{value!r} s")
]
Energy = Annotated[float, quantity("energy", unit_required=False)]


class Section(BaseModel):
    """A table of the config. It cannot be changed, and it refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def with_keys(self, **values: Any) -> Self:
        """Return a copy with these values, which are not validated."""
        return self.model_copy(update=values)

    def _one_of(self, *names: str, required: bool) -> None:
        """Refuse more than one of these keys, or none of them if one is `required`."""
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"give {given[0]} or {given[1]}, not both.")
        if required and not given:
            raise ValueError(f"give {' or '.join(names)}.")

    def _only(self, allowed: set[str], kind: str) -> None:
        """Refuse any key outside `allowed` that is not at its default."""
        for name, field in type(self).model_fields.items():
            if name not in allowed and getattr(self, name) != field.default:
                raise ValueError(f"{name} has no meaning for {kind}. Remove it.")
