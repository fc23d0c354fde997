"""The keys of a config, their types and their defaults. Values are held in atomic units."""

import cmath
import contextlib
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from tdgasci.basis.elements import SYMBOLS
from tdgasci.config.observables import Absorption, ElectronPairs, Harmonics, Ion, Ionization, Output, Photoelectrons
from tdgasci.config.pulse import DURATIONS, Pulse
from tdgasci.config.values import Integer, Length, Number, Positive, Section, Tidy, Time, not_boolean, quantity, tidy
from tdgasci.setup.gas import canonical_name
from tdgasci.units import parse_quantity


def _symbol(text: str) -> str:
    if text.capitalize() not in SYMBOLS:
        raise ValueError(f'{text!r} is not an element from H to Kr. Give its symbol, such as "He".')
    return text.capitalize()


def _selectors(value: Any) -> list[str | int]:
    selectors: list[str | int] = []
    for item in value if isinstance(value, list | tuple) else [value]:
        if isinstance(item, str):
            selectors.append(int(item) if item.strip().isdecimal() else tidy(item))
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
    if tidy(value) in ("auto", "none"):
        return str(tidy(value))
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
        number = complex(item.replace(" ", "").replace("i", "j") if isinstance(item, str) else not_boolean(item))
        if not cmath.isfinite(number):
            raise ValueError
        return str(number).strip("()") if number.imag else number.real

    with contextlib.suppress(TypeError, ValueError):
        if not isinstance(value, list) and not_boolean(value) >= 0 and value % 1 == 0:
            return int(value)
        if isinstance(value, list) and any(amplitudes := list(map(amplitude, value))):
            return amplitudes
    raise ValueError('give the number of a state, from 0, or amplitudes that are not all zero, like [1, "0.5j"].')


Selectors = Annotated[list[str | int], BeforeValidator(_selectors)]
Limits = Annotated[tuple[Integer, Integer], AfterValidator(_ordered)]

# Of each group a section takes one, so setting one from the command line replaces the others.
ALTERNATIVES = (
    ("wavelength", "photon_energy"),
    ("intensity", "field"),
    DURATIONS,
    ("ramp", "ramp_cycles"),
    ("samples", "interval"),
    ("space", "gas"),
)
ABSORBER_KEYS = {"cap": {"strength", "order"}, "mask": {"interval"}, "ecs": {"angle"}}

# Reserved for features that this version lacks. They are refused by name, never ignored.
UNSUPPORTED = {"output.checkpoint_every": "checkpoints"}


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


class Absorber(Section):
    kind: Annotated[Literal["cap", "mask", "ecs"], Tidy] = "cap"
    start: Annotated[Length, Field(ge=0)]
    strength: Annotated[Number, Field(ge=0)] | None = None
    order: Annotated[Number, Field(gt=0, le=12)] = 2
    interval: Annotated[Time, Positive] = 0.3
    angle: Annotated[float, quantity("angle", unit_required=False), Field(gt=0, le=0.78)] = 0.4

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        self._only(ABSORBER_KEYS[self.kind] | {"kind", "start"}, f'kind = "{self.kind}"')
        self._one_of("strength", required=self.kind == "cap")
        return self


class Propagation(Section):
    method: Annotated[Literal["auto", "sial", "rk4", "rk45"], Tidy] = "auto"
    gauge: Annotated[Literal["length", "velocity"], Tidy] = "length"
    tolerance: Annotated[Number, Field(ge=1e-13, le=0.1)] = 1e-6
    energy_cutoff: Annotated[float | Literal["auto", "none"], BeforeValidator(_cutoff)] = "auto"
    after: Annotated[Time, Field(ge=0)] | None = None
    step: Annotated[Time, Positive] | None = None
    initial_state: Annotated[int | list[float | str], BeforeValidator(_initial_state)] | None = None

    @model_validator(mode="after")
    def _step_needs_equal_steps(self) -> Self:
        if self.step and self.method not in ("rk4", "sial"):
            raise ValueError(f'step cannot be fixed for method "{self.method}". Set method to "rk4" or "sial".')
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
    harmonics: Harmonics | None = None
    ionization: Ionization | None = None
    photoelectrons: Photoelectrons | None = None
    electron_pairs: ElectronPairs | None = None
    absorption: Absorption | None = None
    ion: Ion = Ion()

    def with_values(self, section: str, **values: Any) -> "Config":
        """A copy in which choices that the program made are written down."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})
