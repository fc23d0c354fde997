"""The keys of a config, their types and their defaults. Values are held in atomic units.

The strings under the sections and keys make docs/keys.md.
"""

import cmath
import contextlib
import math
import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, create_model, model_validator

from tdgasci.basis.elements import SYMBOLS, read_atom, read_configuration, written
from tdgasci.config.pulse import DURATIONS, Pulse
from tdgasci.config.studies import Average, Optimize
from tdgasci.observables.base import Observable
from tdgasci.observables.catalogue import SECTIONS
from tdgasci.propagators.eigensolvers import EIGENSOLVERS
from tdgasci.propagators.methods import STEPPERS
from tdgasci.runtime.settings import (
    Integer,
    Length,
    Number,
    Positive,
    Section,
    Tidy,
    Time,
    WallTime,
    not_boolean,
    quantity,
    tidy,
)
from tdgasci.setup.gas import canonical_name
from tdgasci.units import parse_quantity


def _potential(value: Any) -> Any:
    if isinstance(value, str) and re.sub(r"[\W_]|and", "", value.lower()) == "tonglin":
        return "tong-lin"
    with contextlib.suppress(TypeError, ValueError):
        numbers = [float(not_boolean(item)) for item in value] if isinstance(value, list) else []
        if len(numbers) == 6 and all(map(math.isfinite, numbers)) and min(numbers[1::2]) >= 0:
            return numbers
    if callable(value):
        return value
    raise ValueError('give "tong-lin", its six coefficients with no negative exponent, or a Python function of r.')


def _by_name(value: Any) -> Any:
    return getattr(value, "__qualname__", type(value).__name__) if callable(value) else value


def _configuration(text: str) -> str:
    return written(read_configuration(text))


def _channels(value: Any) -> int | str | list[str]:
    if tidy(value) in ("all", "auto"):
        return str(tidy(value))
    if isinstance(value, int) and not isinstance(value, bool) and value >= 1:
        return value
    if isinstance(value, list) and value and all(re.fullmatch(r"\d[spdf]", str(tidy(label))) for label in value):
        return list(dict.fromkeys(map(tidy, value)))
    raise ValueError(
        'give a number of levels from 1, "all", "auto", or the subshells with the hole, like ["3p", "3s"].'
    )


def _thresholds(value: Any) -> str | list[float]:
    if tidy(value) in ("measured", "computed"):
        return str(tidy(value))
    if isinstance(value, list) and value:
        energies = [parse_quantity(not_boolean(item), "energy", unit_required=False) for item in value]
        if energies[0] > 0 and energies == sorted(energies):
            return energies
    raise ValueError(
        'give "measured", "computed", or positive energies in rising order, like ["15.76 eV", "29.24 eV"].'
    )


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


if TYPE_CHECKING:
    StepperName = str
    EigensolverName = str
else:
    StepperName = Literal["auto", *STEPPERS]
    EigensolverName = Literal[*EIGENSOLVERS]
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
ABSORBER_KEYS = {"cap": {"strength", "order"}, "mask": {"interval"}, "ecs": {"angle"}, "none": set()}
MAX_L = 250
MAX_SPACES = 10_000
MAX_PULSES = 1_000


class System(Section):
    atom: Annotated[str, AfterValidator(lambda text: read_atom(text)[0])] | None = None
    """`"H"` to `"Xe"`, by symbol or name, and with any charge, as in `"He+"`. Give this or `fcidump`."""
    fcidump: Annotated[str, Field(min_length=1)] | None = None
    """A file of integrals, relative to the config; then there is no `[basis]`."""
    charge: Integer = 0
    """From -1 up."""
    multiplicity: Integer | None = None
    """2S + 1, with M_S = S. By default that of [the ground term](states.md#open-shells); on the line, the lowest."""
    configuration: Annotated[str, AfterValidator(_configuration)] | None = None
    """The subshells of the reference, like `"[Ar] 3d7 4s1"`, with the highest spin."""
    m_l: Annotated[Integer | Literal["average"], Tidy] | None = None
    """The M_L of a P, D or F term, by default 0. `"average"` runs each, for a gas that is not aligned."""
    spin_orbit: bool | None = None
    """Gives a noble gas's ion its [fine structure](correlation.md#spin-orbit-coupling)."""
    potential: Annotated[Any, BeforeValidator(_potential), PlainSerializer(_by_name)] | None = None
    """One electron in a [model potential](correlation.md#model-potentials): `"tong-lin"`, six coefficients, or a
    function.
    """
    orbital: Annotated[str, Tidy] | None = None
    """Where that electron starts, like `"3p0"`. By default the valence orbital with m = 0."""
    geometry: Annotated[Literal["spherical", "line"], Tidy] = "spherical"
    """`"line"` is the one-dimensional model along z."""
    softening: Annotated[Length, Positive] | None = None
    """Line only: a in -Z/√(z² + a²) and 1/√((z₁ - z₂)² + a²). By default 1."""

    @property
    def nuclear_charge(self) -> int:
        return SYMBOLS.index(self.atom or "") + 1

    @model_validator(mode="before")
    @classmethod
    def _charge_in_the_name(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        if keys.get("potential") not in (None, "tong-lin") and not keys.keys() & {"atom", "fcidump"}:
            return keys | {"atom": "H"}
        try:
            charge = read_atom(str(keys.get("atom")))[1]
        except ValueError:  # The key's own check says so.
            return keys
        if charge is not None and keys.get("charge", charge) != charge:
            raise ValueError(f"{keys['atom']!r} and charge = {keys['charge']} disagree. Remove charge.")
        return keys if charge is None else keys | {"charge": charge}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self._one_of("atom", "fcidump", required=False)
        return self


class Basis(Section):
    """Whatever is left out is [chosen from the physics](trust.md#automatic-choices)."""

    radius: Annotated[Length, Positive] | None = None
    """The box, an element boundary. The line runs from -radius to radius."""
    inner_radius: Annotated[Length, Positive] | None = None
    """An element boundary. Hartree-Fock and active orbitals lie inside it."""
    boundaries: list[Length] | None = None
    """The first element boundaries, from 0. `[0]` if both radii and `element_size` are given."""
    element_size: Annotated[Length, Positive] | None = None
    """The width of the elements that follow."""
    points: Annotated[Integer, Field(ge=3, le=40)] = 10
    """Gauss-Lobatto points an element, both ends counted."""
    l_max: Annotated[Integer, Field(ge=0, le=MAX_L)] | None = None
    """The highest l of an orbital."""
    m_max: Annotated[Integer, Field(ge=0)] | None = None
    """The highest |m|. With a whole grid given: the highest occupied l, or `l_max` if a field is not along z."""
    l_minus_m: Annotated[Integer, Field(ge=0)] | None = None
    """The highest l - |m|. A field in the xy plane keeps it low. With a whole grid given there is no limit."""
    m_limits: Annotated[list[Integer], Field(min_length=2, max_length=2)] | None = None
    """The lowest and highest m. Circular light in the xy plane fills one sign. With a whole grid given there are
    none.
    """
    softened: bool | None = None
    """Whether the outer grid is [softened](method.md#the-softened-grid). With a whole grid given it is not."""

    @property
    def is_whole(self) -> bool:
        return all((self.radius, self.inner_radius, self.element_size))


class GasTable(Section):
    """In order. Every orbital that is not frozen is in exactly one; see [spaces.md](spaces.md)."""

    orbitals: Selectors
    """Labels (`"2p"` is every m, `"2p0"` one), a count of the next lowest, `"inner"`, `"outer"` or `"rest"`."""
    electrons: Limits | None = None
    """The least and most electrons in this space."""
    cumulative: Limits | None = None
    """The least and most in this and all earlier spaces, frozen electrons not counted."""


class Ci(Section):
    space: Annotated[str, AfterValidator(canonical_name)] | None = None
    """[A named space](spaces.md). By default [a correlated one](correlation.md), but `"CIS"` with a whole grid
    given, and `"FCI"` for a molecule.
    """
    active: Selectors | None = None
    """The virtual orbitals of `"CISDT*"`, like `["3d", "4s", "4p"]`."""
    gas: Annotated[list[GasTable], Field(min_length=1, max_length=MAX_SPACES)] | None = None
    """In place of `space`: the tables below."""
    frozen: Selectors = []
    """Orbitals that stay doubly occupied: labels such as `["1s"]`, or a count."""
    virtuals: Annotated[Literal["natural", "mp2", "pseudo", "hf"], Tidy] | None = None
    """How [active virtual orbitals](states.md#active-orbitals) are made. By default `"natural"`."""
    channels: Annotated[int | str | list[str], BeforeValidator(_channels)] | None = None
    """[Contracts](correlation.md#contracted-channels) the ion to its lowest levels: a number, `"all"`, `"auto"`,
    or holes like `["3p", "3s"]`.
    """
    bound_states: Annotated[Literal["all", "contracted"], Tidy] | None = None
    """Whether the determinants with no grid electron are contracted too. By default only if `channels` names holes."""
    screening: Annotated[Number, Field(ge=0, le=1e-2)] = 1e-14
    """An integral is dropped if all its elements are below this."""
    screening_radius: Annotated[Length, Positive] | None = None
    """An electron beyond it repels the others [by the monopole alone](screening.md)."""
    screening_l: Annotated[Integer, Field(ge=1)] | None = None
    """So does an electron with a higher l."""
    coefficient_screening: Annotated[Number, Field(ge=0, le=1e-3)] = 0.0
    """The [weight that a ground state may lose](screening.md)."""

    @model_validator(mode="after")
    def _one_definition(self) -> Self:
        self._one_of("space", "gas", required=False)
        return self


class GroundState(Section):
    """The lowest state with the requested spin, M = 0 and the parity of the Hartree-Fock configuration."""

    method: Annotated[EigensolverName, Tidy] = "imaginary-time"
    """Davidson takes fewer σ calls and three times the memory. SIAL is the paper's, and takes thousands."""
    tolerance: Annotated[Number, Field(ge=1e-13, le=0.1)] = 1e-8
    """On ‖(H - E)ψ‖. With a pulse, `propagation.tolerance` is used if it is tighter."""


class States(Section):
    """If present, the [lowest states](states.md) of the requested spin are found too."""

    count: Annotated[Integer, Field(ge=1, le=200)]
    """How many."""
    m: Integer | None = None
    """Their total M. By default 0."""
    parity: Annotated[Literal["even", "odd", "both"], Tidy] | None = None
    """By default `"both"`."""


class Absorber(Section):
    """It acts on every electron beyond `start`; see [config.md](config.md#absorbers)."""

    kind: Annotated[Literal["cap", "mask", "ecs", "none"], Tidy] = "cap"
    """A potential, a mask, exterior complex scaling, or nothing."""
    start: Annotated[Length, Field(ge=0)] | None = None
    """By default beyond the electron's excursion."""
    strength: Annotated[Number, Field(ge=0)] | None = None
    """`cap` adds -i · strength · (r - start)^order. By default enough for the fastest electrons."""
    order: Annotated[Number, Field(gt=0, le=12)] = 2
    """For `cap`."""
    interval: Annotated[Time, Positive] = 0.3
    """`mask` multiplies by cos^(1/8) over every such time."""
    angle: Annotated[float, quantity("angle", unit_required=False), Field(gt=0, le=0.78)] = 0.4
    """For `ecs`, in radians if bare."""

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        self._only(ABSORBER_KEYS[self.kind] | {"kind", "start"}, f'kind = "{self.kind}"')
        return self


class Propagation(Section):
    method: Annotated[StepperName, Tidy] = "auto"
    """See [method.md](method.md#time-steps)."""
    gauge: Annotated[Literal["auto", "length", "mixed", "velocity"], Tidy] = "auto"
    """See [method.md](method.md#gauges). `"auto"` is `"mixed"` for photoelectrons in a strong field, if the grid
    and `l_max` are automatic, and else `"length"`.
    """
    gauge_radius: Annotated[Length, Positive] | None = None
    """Where the mixed gauge has become the velocity gauge. By default three times the inner radius."""
    tolerance: Annotated[Number, Field(ge=1e-13, le=0.1)] | None = None
    """The error that time stepping may leave in the final state, as a norm. By default 1e-6, or
    [more](trust.md#automatic-choices) in a strong field.
    """
    precision: Annotated[Literal["double", "single"], Tidy] = "double"
    """Of σ in the time steps; see [devices.md](devices.md#single-precision)."""
    energy_cutoff: Annotated[float | Literal["auto", "none"], BeforeValidator(_cutoff)] = "auto"
    """The [cap on one-electron energies](method.md#the-energy-cutoff), or `"none"`."""
    after: Annotated[Time, Field(ge=0)] | None = None
    """Field-free time after the last pulse. By default 0, or 20 after a kick."""
    step: Annotated[Time, Positive] | None = None
    """Fixes the longest step of `taylor`, `rk4` or `sial`. An unstable one is refused."""
    initial_state: Annotated[int | list[float | str], BeforeValidator(_initial_state)] | None = None
    """The number of one of `[states]`, from 0, or their amplitudes, like `[1, 0, "0.5j"]`, which are normalised."""

    @model_validator(mode="after")
    def _step_needs_equal_steps(self) -> Self:
        fixable = [name for name, stepper in STEPPERS.items() if stepper.takes_fixed_step]
        if self.step and self.method not in fixable:
            raise ValueError(f'step cannot be fixed for method "{self.method}". Use one of: {", ".join(fixable)}.')
        return self


class Output(Section):
    samples: Annotated[Integer, Field(ge=2)] | None = None
    """Equally spaced, with the first and last instant. By default 8 a period of Ip + 3.17 Up, and at least 201."""
    interval: Annotated[Time, Positive] | None = None
    """In place of `samples`: the longest spacing."""
    densities: bool = False
    """Store natural occupations and the radial density, in a field at each snapshot."""
    current: bool | None = None
    """Store `dipole_current`, and take the harmonics from it, even without `[harmonics]`. An automatic grid does so
    for light below the threshold.
    """
    snapshots: Annotated[Integer, Field(ge=2, le=20_000)] = 101
    """The times at which densities and holes are evaluated."""
    checkpoint_every: WallTime = 600.0
    """Wall time between [checkpoints](long-runs.md#checkpoints), like `"10 min"`."""

    @model_validator(mode="after")
    def _one_spacing(self) -> Self:
        self._one_of("samples", "interval", required=False)
        return self


class Ion(Section):
    states: Annotated[Integer, Field(ge=1, le=100)] | None = None
    """How many of each spin are channels; a level is completed. By default 20, or 5 with two grid electrons."""
    thresholds: Annotated[str | list[float], BeforeValidator(_thresholds)] | None = None
    """`"measured"`, `"computed"`, or [your own](correlation.md#thresholds). By default measured ones, if the space
    is left open.
    """


class _Running(Section):
    system: System = System()
    basis: Basis | None = None
    ci: Ci = Ci()
    ground_state: GroundState = GroundState()
    states: States | None = None
    pulse: Annotated[list[Pulse], Field(max_length=MAX_PULSES)] = []
    absorber: Absorber | None = None
    propagation: Propagation = Propagation()
    output: Output = Output()


if TYPE_CHECKING:
    _Measuring = _Running
else:  # A section for each observable of the catalogue.
    _Measuring = create_model("_Measuring", __base__=_Running, **{k: (v | None, None) for k, v in SECTIONS.items()})


class Config(_Measuring):
    ion: Ion = Ion()
    average: Average | None = None
    optimize: Optimize | None = None

    @property
    def observables(self) -> dict[str, Observable]:
        """Those that it asks for, by section."""
        return {name: getattr(self, name) for name in SECTIONS if getattr(self, name)}

    def as_dict(self) -> dict[str, Any]:
        """Plain data that reads back as this config."""
        return self.model_dump(mode="json", exclude_none=True)

    def with_pulse(self, number: int, **values: Any) -> "Config":
        return self.with_keys(
            pulse=[own.with_keys(**values) if k == number else own for k, own in enumerate(self.pulse)]
        )

    def with_values(self, section: str, **values: Any) -> "Config":
        return self.with_keys(**{section: getattr(self, section).with_keys(**values)})
