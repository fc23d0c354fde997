"""The keys of a `[[pulse]]`."""

import contextlib
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from tdgasci.runtime.settings import Number, Positive, Section, WithUnit, quantity, tidy
from tdgasci.units import parse_quantity

DURATIONS = ("cycles", "foot_to_foot", "fwhm")
_SPELLINGS = {"flattop": "flat-top", "gauss": "gaussian", "trapezoidal": "trapezoid"}
_CARRIER = {"envelope", "wavelength", "photon_energy", "intensity", "field", *DURATIONS, "cep", "chirp", "ellipticity"}
_KEYS = {
    "trapezoid": _CARRIER | {"ramp", "ramp_cycles"},
    "flat-top": _CARRIER | {"ramp", "ramp_cycles"},
    "static": {"envelope", "field", "foot_to_foot", "ramp"},
    "kick": {"envelope", "impulse"},
    "file": {"file", "time_unit", "field_unit"},
    "function": {"function", "foot_to_foot"},
}


def _envelope(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    name = re.sub(r"[\s^_-]", "", value.lower().replace("²", "2").replace("⁴", "4"))
    return _SPELLINGS.get(name, name)


def _polarization(value: Any) -> str | list[Any]:
    value = tidy(value)
    if isinstance(value, str) and re.fullmatch(r"[xyz]{1,2}", value) and len(set(value)) == len(value):
        return value
    with contextlib.suppress(TypeError, ValueError):
        vectors = np.array(value, dtype=float)
        if vectors.shape in ((3,), (2, 3)) and np.isfinite(vectors).all() and vectors.any(axis=-1).all():
            unit = np.atleast_2d(vectors / np.abs(vectors).max(axis=-1, keepdims=True))
            if len(unit) == 1 or abs(unit[0] @ unit[1]) < 1e-3:
                return list(vectors.tolist())
    raise ValueError(
        'give one axis, as "z" or [1, 0, 1], or a major and a minor axis at right angles, as "xy" or '
        "[[1, 0, 1], [0, 1, 0]]."
    )


def _unit_of(kind: str) -> AfterValidator:
    def check(unit: str) -> str:
        parse_quantity(f"1 {unit}", kind, unit_required=True)
        return unit

    return AfterValidator(check)


def _callable(value: Any) -> Any:
    if not callable(value):
        raise ValueError("takes a Python function of the time, which no file can hold. Pass one, or use file.")
    return value


Duration = Annotated[float, quantity("time", unit_required=True), WithUnit]
Envelope = Literal["sin2", "cos4", "gaussian", "trapezoid", "flat-top", "static", "kick"]
ByName = PlainSerializer(lambda function: getattr(function, "__qualname__", type(function).__name__))


class Pulse(Section):
    """Any number; their fields add. [config.md](config.md#pulses) says which keys each kind takes."""

    wavelength: Annotated[float, quantity("length", unit_required=True), Positive, WithUnit] | None = None
    """Or `photon_energy`."""
    photon_energy: Annotated[float, quantity("energy", unit_required=True), Positive, WithUnit] | None = None
    """Or `wavelength`."""
    intensity: Annotated[float, quantity("intensity", unit_required=True), Field(ge=0), WithUnit] | None = None
    """At the peak. Or `field`."""
    field: Annotated[float, quantity("field", unit_required=True), WithUnit] | None = None
    """E₀. Elliptical light has the peak field E₀/√(1 + ε²)."""
    envelope: Annotated[Envelope, BeforeValidator(_envelope)] = "sin2"
    """A flat top has sin² ramps."""
    cycles: Annotated[Number, Positive] | None = None
    """The whole length. Or `foot_to_foot`, or `fwhm`."""
    foot_to_foot: Annotated[Duration, Positive] | None = None
    """The whole length as a time."""
    fwhm: Annotated[Duration, Positive] | None = None
    """Of the intensity."""
    ramp: Annotated[Duration, Positive] | None = None
    """Each ramp of a trapezoid or flat top, or the rise of a static field. By default a quarter of the length."""
    ramp_cycles: Annotated[Number, Positive] | None = None
    """In place of `ramp`."""
    cep: Annotated[float, quantity("angle", unit_required=True), WithUnit] = 0.0
    """Carrier-envelope phase; at 0 the field peaks at +E₀."""
    chirp: Annotated[float, quantity("chirp", unit_required=True), WithUnit] = 0.0
    """The rate at which the photon energy rises."""
    delay: Duration = 0.0
    """Of this pulse's centre, or of a table's time 0."""
    polarization: Annotated[str | list[Any], BeforeValidator(_polarization)] = "z"
    """One axis, as `"x"` or `[1, 0, 1]`; or a major and a minor one, as `"xy"` or `[[1, 0, 1], [0, 1, 0]]`."""
    ellipticity: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    """A positive one turns from the major to the minor axis."""
    impulse: Annotated[float, quantity("impulse", unit_required=True), WithUnit] | None = None
    """Of a kick."""
    file: Annotated[str, Field(min_length=1)] | None = None
    """A table of the field, relative to the config."""
    time_unit: Annotated[str, _unit_of("time")] | None = None
    """Of that table."""
    field_unit: Annotated[str, _unit_of("field")] | None = None
    """Of that table."""
    function: Annotated[Callable[[float], Any], BeforeValidator(_callable), ByName] | None = None
    """From Python: E as a function of the time from the centre, in atomic units."""

    @property
    def kind(self) -> str:
        return "file" if self.file else "function" if self.function else self.envelope

    @property
    def axes(self) -> np.ndarray:
        """The major and the minor axis as unit vectors. The minor one is zero if none was given."""
        given = self.polarization
        vectors = np.eye(3)[["xyz".index(axis) for axis in given]] if isinstance(given, str) else np.atleast_2d(given)
        axes = np.zeros((2, 3))
        for axis, vector in zip(axes, vectors, strict=False):
            vector = vector / np.abs(vector).max()
            vector = vector - axes[0] * (axes[0] @ vector)
            axis[:] = vector / np.linalg.norm(vector)
        return axes

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        what = f"a field from a {self.kind}" if self.file or self.function else f'envelope = "{self.kind}"'
        self._only(_KEYS.get(self.kind, _CARRIER) | {"delay", "polarization"}, what)
        needed = {
            "static": [("field",), ("foot_to_foot",)],
            "kick": [("impulse",)],
            "file": [],
            "function": [("foot_to_foot",)],
        }.get(self.kind, [("wavelength", "photon_energy"), ("intensity", "field"), DURATIONS])
        for names in needed:
            self._one_of(*names, required=True)
        self._one_of("ramp", "ramp_cycles", required=False)
        if self.ellipticity and not self.axes[1].any():
            raise ValueError('an ellipticity needs a minor axis. Give both axes, as in polarization = "xy".')
        return self
