"""The keys of a `[[pulse]]`."""

import contextlib
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from tdgasci.pulse_files.cleaning import window_ends
from tdgasci.pulse_files.columns import named_columns
from tdgasci.runtime.settings import Number, Positive, Section, Tidy, WithUnit, quantity, tidy
from tdgasci.units import SPEED_OF_LIGHT, parse_quantity

DURATIONS = ("cycles", "foot_to_foot", "fwhm")
_SPELLINGS = {"flattop": "flat-top", "gauss": "gaussian", "trapezoidal": "trapezoid"}
_CARRIER = {"envelope", "wavelength", "photon_energy", "intensity", "field", *DURATIONS, "cep", "chirp", "ellipticity"}
_TRAIN = {"orders", "amplitudes", "phases"}
_CARRIER |= {"gdd", "tod", *_TRAIN}
_OF_A_TABLE = {"file", "time_unit", "field_unit", "columns", "baseline", "window", "reverse_phase"}
_OF_A_TABLE |= {"density", "decimal_mark"}
_KEYS = {
    "trapezoid": _CARRIER | {"ramp", "ramp_cycles"},
    "flat-top": _CARRIER | {"ramp", "ramp_cycles"},
    "static": {"envelope", "field", "foot_to_foot", "ramp"},
    "kick": {"envelope", "impulse"},
    "file": _OF_A_TABLE | _CARRIER - {"envelope", "chirp", *DURATIONS, *_TRAIN},
    "function": {"function", "foot_to_foot", "gdd", "tod"},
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
    if isinstance(value, str) and re.search(r"left|right|[lr]h?cp|sigma|σ", value):
        raise ValueError(
            'conventions differ on left and right. Use "circular", which turns from x to y, and for the other '
            "sense add ellipticity = -1."
        )
    raise ValueError(
        'give "linear" or "circular"; or one axis, as "z" or [1, 0, 1], or a major and a minor axis at '
        'right angles, as "xy" or [[1, 0, 1], [0, 1, 0]].'
    )


def _unit_of(kind: str) -> AfterValidator:
    def check(unit: str) -> str:
        parse_quantity(f"1 {unit}", kind, unit_required=True)
        return unit

    return AfterValidator(check)


def _columns(names: list[str]) -> list[str]:
    named_columns(names)
    return names


def _window(value: Any) -> Any:
    if tidy(value) == "auto" or value is True:
        return "auto"
    window_ends(value if isinstance(value, list) and len(value) == 2 else [""])
    return value


def _callable(value: Any) -> Any:
    if not callable(value):
        raise ValueError("takes a Python function of the time, which no file can hold. Pass one, or use file.")
    return value


Duration = Annotated[float, quantity("time", unit_required=True), WithUnit]
Envelope = Literal["sin2", "cos4", "gaussian", "trapezoid", "flat-top", "static", "kick"]
ByName = PlainSerializer(lambda function: getattr(function, "__qualname__", type(function).__name__))


class Pulse(Section):
    """A config may have any number of pulses, whose fields add. [config.md](config.md#pulses) says which keys each kind
    of pulse takes.
    """

    wavelength: Annotated[float, quantity("length", unit_required=True), Positive, WithUnit] | None = None
    """The carrier's wavelength; give this or `photon_energy`. A table of an envelope needs one of the two as well."""
    photon_energy: Annotated[float, quantity("energy", unit_required=True), Positive, WithUnit] | None = None
    """The carrier's photon energy, in place of `wavelength`."""
    intensity: Annotated[float, quantity("intensity", unit_required=True), Field(ge=0), WithUnit] | None = None
    """The peak intensity, after any dispersion; give this or `field`. A table is scaled to it."""
    field: Annotated[float, quantity("field", unit_required=True), WithUnit] | None = None
    """The amplitude E₀, in place of `intensity`. Elliptical light has the peak field E₀/√(1 + ε²)."""
    envelope: Annotated[Envelope, BeforeValidator(_envelope)] = "sin2"
    """The shape of the envelope, or a static field or a kick. A flat top has sin² ramps, and a
    trapezoid linear ones.
    """
    cycles: Annotated[Number, Positive] | None = None
    """The whole length of the pulse, in cycles of its carrier. Give one of this, `foot_to_foot` and `fwhm`."""
    foot_to_foot: Annotated[Duration, Positive] | None = None
    """The whole length of the pulse, as a time."""
    fwhm: Annotated[Duration, Positive] | None = None
    """The full width at half maximum of the intensity."""
    ramp: Annotated[Duration, Positive] | None = None
    """The length of each ramp of a trapezoid or a flat top, or of the rise of a static field. By default it is a
    quarter of the whole length.
    """
    ramp_cycles: Annotated[Number, Positive] | None = None
    """The length of each ramp in cycles, in place of `ramp`."""
    cep: Annotated[float, quantity("angle", unit_required=True), WithUnit] = 0.0
    """The carrier-envelope phase. At 0, the field peaks at +E₀ in the middle of the pulse."""
    chirp: Annotated[float, quantity("chirp", unit_required=True), WithUnit] = 0.0
    """The rate at which the photon energy rises."""
    gdd: Annotated[float, quantity("gdd", unit_required=True), WithUnit] | None = None
    """The group-delay dispersion that is added, like `"50 fs2"`. A positive value puts red first."""
    tod: Annotated[float, quantity("tod", unit_required=True), WithUnit] | None = None
    """The third-order dispersion that is added, like `"200 fs3"`."""
    orders: Annotated[list[Annotated[Number, Positive]], Field(min_length=1, max_length=200)] | None = None
    """Makes the pulse [a train](delays.md#pulse-trains) of these harmonics of its carrier. `cycles` still counts the
    carrier's cycles.
    """
    amplitudes: list[Number] | None = None
    """The field of each harmonic of a train, relative to the E₀ of `field` or `intensity`. By default each is 1."""
    phases: list[Annotated[float, quantity("angle", unit_required=False)]] | None = None
    """The spectral phase of each harmonic of a train. Bare numbers are radians, and by default each is 0."""
    delay: Duration = 0.0
    """The time of this pulse's centre, or of its table's time 0, on a clock that all pulses share."""
    polarization: Annotated[str | list[Any], BeforeValidator(_polarization)] = "z"
    """`"linear"` light lies along z, and `"circular"` light rotates from x to y. You may also give one axis, as `"x"`
    or `[1, 0, 1]`, or a major and a minor axis, as `"xy"` or `[[1, 0, 1], [0, 1, 0]]`.
    """
    ellipticity: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    """The minor over the major axis, ε. With a positive value the field rotates from the major to the minor axis."""
    impulse: Annotated[float, quantity("impulse", unit_required=True), WithUnit] | None = None
    """The time integral of a kick's field, like `"1e-3 au"`."""
    file: Annotated[str, Field(min_length=1)] | None = None
    """The path of [a table](measured-pulses.md) of a field, an envelope or a spectrum, relative to the config."""
    columns: Annotated[list[str], Field(min_length=2, max_length=100), AfterValidator(_columns)] | None = None
    """What the table's first columns are, if no header says so, like `["time fs", "intensity", "phase"]`. A `"-"` skips
    a column.
    """
    time_unit: Annotated[str, _unit_of("time")] | None = None
    """The unit of the table's times, if the table does not state it."""
    field_unit: Annotated[str, _unit_of("field")] | None = None
    """The unit of the table's field, if the table does not state it."""
    baseline: Annotated[Literal["constant", "linear", "keep"], Tidy] | None = None
    """Removes a constant offset or a linear drift from the table. `"keep"` says that the baseline is real."""
    window: Annotated[str | list[str], BeforeValidator(_window)] | None = None
    """Cuts off the table's noisy wings. Give `"auto"`, or two ends like `["-20 fs", "20 fs"]`."""
    reverse_phase: bool | None = None
    """Set this to true if the table's phase has the opposite [sign](measured-pulses.md#signs) to ours."""
    density: Annotated[Literal["wavelength", "frequency"], Tidy] | None = None
    """What the table's spectrum is [a density of](measured-pulses.md#what-a-spectrum-is-a-density-of). By default the
    table decides.
    """
    decimal_mark: Literal[".", ","] | None = None
    """The table's decimal mark; the other mark then separates thousands. By default the table's numbers decide."""
    function: Annotated[Callable[[float], Any], BeforeValidator(_callable), ByName] | None = None
    """A Python function that gives E from the time since the pulse's centre, both in atomic units."""

    @property
    def kind(self) -> str:
        return "file" if self.file else "function" if self.function else self.envelope

    def as_keys(self) -> dict[str, Any]:
        """Return the keys that read back as this pulse, with any function itself in place of its name."""
        return self.model_dump(mode="json", exclude_none=True) | ({"function": self.function} if self.function else {})

    @property
    def frequency(self) -> float:
        """The carrier's angular frequency in atomic units, or 0 if no key gives one."""
        return 2 * np.pi * SPEED_OF_LIGHT / self.wavelength if self.wavelength else self.photon_energy or 0.0

    @property
    def amplitude(self) -> float | None:
        """The amplitude E₀ in atomic units, or None if no key gives one."""
        return self.field if self.intensity is None else float(np.sqrt(self.intensity))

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

    @model_validator(mode="before")
    @classmethod
    def _named_polarization(cls, keys: Any) -> Any:
        name = tidy(keys.get("polarization")) if isinstance(keys, dict) else None
        if name not in ("linear", "circular", "elliptical"):
            return keys
        ellipticity = keys.get("ellipticity", 1 if name == "circular" else 0)
        fits = {"linear": ellipticity == 0, "circular": ellipticity in (1, -1), "elliptical": bool(ellipticity)}
        if not fits[name]:
            remedy = 'For an ellipse, give polarization = "xy" and an ellipticity between -1 and 1.'
            raise ValueError(f"{name} light cannot have an ellipticity of {ellipticity}. {remedy}")
        return keys | {"polarization": "z" if name == "linear" else "xy", "ellipticity": ellipticity}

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
        for names in (("ramp", "ramp_cycles"), ("wavelength", "photon_energy"), ("intensity", "field")):
            self._one_of(*names, required=False)
        for name in ("amplitudes", "phases"):
            if (values := getattr(self, name)) is not None and len(values) != len(self.orders or ()):
                raise ValueError(f"{name} needs one value for each of orders. Give as many.")
        if self.orders and (self.gdd or self.tod):
            raise ValueError("a train has its dispersion in its phases. Remove gdd and tod.")
        if self.ellipticity and not self.axes[1].any():
            raise ValueError('an ellipticity needs a minor axis. Give both axes, as in polarization = "xy".')
        return self
