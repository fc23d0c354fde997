"""The sections that choose what a propagation measures."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tdgasci.config.values import Energy, Integer, Length, Positive, Section, Tidy, Time


class Output(Section):
    samples: Annotated[Integer, Field(ge=2)] | None = None
    interval: Annotated[Time, Positive] | None = None
    densities: bool = False
    snapshots: Annotated[Integer, Field(ge=2, le=20_000)] = 101

    @model_validator(mode="after")
    def _one_spacing(self) -> Self:
        self._one_of("samples", "interval", required=False)
        return self


class Harmonics(Section):
    form: Annotated[Literal["length", "velocity", "acceleration"], Tidy] = "length"
    window: Annotated[Literal["hann", "blackman", "none"], Tidy] = "hann"
    gabor_width: Annotated[Time, Positive] | None = None


class Ionization(Section):
    radius: Annotated[Length, Positive] | None = None
    holes: bool = False


class Ion(Section):
    states: Annotated[Integer, Field(ge=1, le=100)] | None = None


class EnergyRange(Section):
    min_energy: Annotated[Energy, Field(ge=0)] | None = None
    max_energy: Annotated[Energy, Positive] | None = None
    points: Annotated[Integer, Field(ge=2, le=20_000)] | None = None


class Photoelectrons(EnergyRange):
    radius: Annotated[Length, Positive] | None = None


class ElectronPairs(EnergyRange):
    points: Annotated[Integer, Field(ge=2, le=1000)] | None = None


class Absorption(EnergyRange):
    probe: Annotated[Integer, Field(ge=0)] | None = None
    linewidth: Annotated[Energy, Field(ge=0)] | None = None
