"""The keys of a config, their types and their defaults. Values are held in atomic units."""

import cmath
import contextlib
import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    model_validator,
)

from tdgasci.basis.elements import SYMBOLS
from tdgasci.setup.gas import canonical_name
from tdgasci.units import SPEED_OF_LIGHT, parse_quantity


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false.")
    return value


def _tidy(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _reader(kind: str, *, unit_required: bool) -> BeforeValidator:
    return BeforeValidator(lambda value: parse_quantity(value, kind, unit_required=unit_required))


def _only(supported: Any, feature: str) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if value != supported:
            raise ValueError(f"this version has no {feature}. Set it to {supported!r}, or leave it out.")
        return value

    return check


def _symbol(text: str) -> str:
    if text.capitalize() not in SYMBOLS:
        raise ValueError(f'{text!r} is not an element from H to Kr. Give its symbol, such as "He".')
    return text.capitalize()


def _selectors(value: Any) -> list[str | int]:
    selectors: list[str | int] = []
    for item in value if isinstance(value, list | tuple) else [value]:
        if isinstance(item, str):
            selectors.append(int(item) if item.strip().isdecimal() else _tidy(item))
        elif isinstance(item, int | float) and not isinstance(item, bool) and item >= 0 and item % 1 == 0:
            selectors.append(int(item))
        else:
            raise ValueError(f'{item!r} names no orbitals. Give labels such as ["2s", "2p"], or a count.')
    return selectors


def _ordered(limits: tuple[int, int]) -> tuple[int, int]:
    if not 0 <= limits[0] <= limits[1]:
        raise ValueError("give [least, most], with 0 ≤ least ≤ most.")
    return limits


def _cutoff(value: Any) -> float | str:
    if _tidy(value) in ("auto", "none"):
        return str(_tidy(value))
    try:
        energy = parse_quantity(value, "energy", unit_required=False)
    except ValueError:
        energy = 0
    if energy <= 0:
        raise ValueError(f'{value!r} is not a cutoff. Give a positive energy, "auto" or "none".')
    return energy


def _initial_state(value: Any) -> int | list[float | str]:
    """An index, or amplitudes. A complex one is kept as text, which is how it is written."""

    def amplitude(item: Any) -> float | str:
        number = complex(item.replace(" ", "").replace("i", "j") if isinstance(item, str) else _not_boolean(item))
        if not cmath.isfinite(number):
            raise ValueError
        return str(number).strip("()") if number.imag else number.real

    with contextlib.suppress(TypeError, ValueError):
        if not isinstance(value, list) and _not_boolean(value) >= 0 and value % 1 == 0:
            return int(value)
        if isinstance(value, list) and any(amplitudes := list(map(amplitude, value))):
            return amplitudes
    raise ValueError('give the number of a state, from 0, or amplitudes that are not all zero, like [1, "0.5j"].')


Tidy = BeforeValidator(_tidy)
WithUnit = PlainSerializer(lambda value: f"{value!r} au")
Positive = Field(gt=0)
Integer = Annotated[int, BeforeValidator(_not_boolean)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Length = Annotated[float, _reader("length", unit_required=False)]
Time = Annotated[float, _reader("time", unit_required=False)]
Selectors = Annotated[list[str | int], BeforeValidator(_selectors)]
Limits = Annotated[tuple[Integer, Integer], AfterValidator(_ordered)]

# Of each pair a section takes one, so setting one from the command line replaces the other.
ALTERNATIVES = (("wavelength", "photon_energy"), ("intensity", "field"), ("samples", "interval"), ("space", "gas"))

# Reserved for features that this version lacks. They are refused by name, never ignored.
UNSUPPORTED = {
    "output.checkpoint_every": "checkpoints",
    "photoelectrons": "photoelectron spectra",
}


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def _one_of(self, first: str, second: str, *, required: bool) -> None:
        given = [name for name in (first, second) if getattr(self, name) is not None]
        if len(given) == 2 or (required and not given):
            raise ValueError(f"give {first} or {second}{', not both' if given else ''}.")


class System(Section):
    atom: Annotated[str, Tidy, AfterValidator(_symbol)] | None = None
    fcidump: Annotated[str, Field(min_length=1)] | None = None
    charge: Integer = 0
    multiplicity: Integer | None = None
    geometry: Annotated[Literal["spherical", "line"], Tidy] = "spherical"
    softening: Annotated[Length, Positive] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self._one_of("atom", "fcidump", required=False)
        return self


class Basis(Section):
    radius: Annotated[Length, Positive]
    inner_radius: Annotated[Length, Positive]
    boundaries: list[Length] = [0.0]
    element_size: Annotated[Length, Positive]
    points: Annotated[Integer, Field(ge=3, le=40)] = 10
    l_max: Annotated[Integer, Field(ge=0, le=250)] | None = None
    m_max: Annotated[Integer, Field(ge=0)] | None = None


class GasTable(Section):
    orbitals: Selectors
    electrons: Limits | None = None
    cumulative: Limits | None = None


class Ci(Section):
    space: Annotated[str, AfterValidator(canonical_name)] | None = None
    gas: Annotated[list[GasTable], Field(min_length=1)] | None = None
    frozen: Selectors = []
    virtuals: Annotated[Literal["natural", "pseudo", "hf"], Tidy] | None = None
    screening: Annotated[Number, Field(ge=0, le=1e-2)] = 1e-14
    screening_radius: Annotated[Length, Positive] | None = None
    coefficient_screening: Annotated[Number, Field(ge=0, le=1e-3)] = 0.0

    @model_validator(mode="after")
    def _one_definition(self) -> Self:
        self._one_of("space", "gas", required=False)
        return self


class GroundState(Section):
    method: Annotated[Literal["imaginary-time", "imaginary-time-sial", "davidson"], Tidy] = "imaginary-time"
    tolerance: Annotated[Number, Field(ge=1e-13, le=0.1)] = 1e-8


class States(Section):
    count: Annotated[Integer, Field(ge=1, le=200)]
    m: Integer | None = None
    parity: Annotated[Literal["even", "odd", "both"], Tidy] | None = None


class Pulse(Section):
    wavelength: Annotated[float, _reader("length", unit_required=True), Positive, WithUnit] | None = None
    photon_energy: Annotated[float, _reader("energy", unit_required=True), Positive, WithUnit] | None = None
    intensity: Annotated[float, _reader("intensity", unit_required=True), Field(ge=0), WithUnit] | None = None
    field: Annotated[float, _reader("field", unit_required=True), WithUnit] | None = None
    envelope: Annotated[str, Tidy, AfterValidator(_only("sin2", "other envelope"))] = "sin2"
    cycles: Annotated[Number, Positive]
    cep: Annotated[float, _reader("angle", unit_required=True), WithUnit] = 0.0
    delay: Annotated[float, _reader("time", unit_required=True), WithUnit] = 0.0
    polarization: Annotated[str, Tidy, AfterValidator(_only("z", "other polarisation"))] = "z"
    ellipticity: Annotated[Number, AfterValidator(_only(0, "elliptical pulses"))] = 0.0

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        self._one_of("wavelength", "photon_energy", required=True)
        self._one_of("intensity", "field", required=True)
        return self

    @property
    def frequency(self) -> float:
        return 2 * math.pi * SPEED_OF_LIGHT / self.wavelength if self.wavelength else self.photon_energy or 0.0

    @property
    def peak_field(self) -> float:
        return math.sqrt(self.intensity) if self.intensity else self.field or 0.0


class Absorber(Section):
    kind: Annotated[Literal["cap"], Tidy] = "cap"
    start: Annotated[Length, Field(ge=0)]
    strength: Annotated[Number, Field(ge=0)]
    order: Annotated[Number, Field(gt=0, le=12)] = 2


class Propagation(Section):
    method: Annotated[Literal["auto", "sial", "rk4", "rk45"], Tidy] = "auto"
    gauge: Annotated[str, Tidy, AfterValidator(_only("length", "other gauge"))] = "length"
    tolerance: Annotated[Number, Field(ge=1e-13, le=0.1)] = 1e-6
    energy_cutoff: Annotated[float | Literal["auto", "none"], BeforeValidator(_cutoff)] = "auto"
    after: Annotated[Time, Field(ge=0)] = 0.0
    step: Annotated[Time, Positive] | None = None
    initial_state: Annotated[int | list[float | str], BeforeValidator(_initial_state)] | None = None

    @model_validator(mode="after")
    def _step_needs_equal_steps(self) -> Self:
        if self.step and self.method not in ("rk4", "sial"):
            raise ValueError(f'step cannot be fixed for method "{self.method}". Set method to "rk4" or "sial".')
        return self


class Output(Section):
    samples: Annotated[Integer, Field(ge=2)] | None = None
    interval: Annotated[Time, Positive] | None = None
    densities: bool = False

    @model_validator(mode="after")
    def _one_spacing(self) -> Self:
        self._one_of("samples", "interval", required=False)
        return self


class Config(Section):
    system: System = System()
    basis: Basis | None = None
    ci: Ci = Ci()
    ground_state: GroundState = GroundState()
    states: States | None = None
    pulse: list[Pulse] = []
    absorber: Absorber | None = None
    propagation: Propagation = Propagation()
    output: Output = Output()

    def with_values(self, section: str, **values: Any) -> "Config":
        """A copy in which choices that the program made are written down."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})
