"""The sections that choose what a propagation measures."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tdgasci.runtime.settings import Energy, Integer, Length, Positive, Section, Tidy, Time, WallTime


class Output(Section):
    samples: Annotated[Integer, Field(ge=2)] | None = None
    """Equally spaced, with the first and last instant. By default 8 a period of Ip + 3.17 Up, and at least 201."""
    interval: Annotated[Time, Positive] | None = None
    """In place of `samples`: the longest spacing."""
    densities: bool = False
    """Store natural occupations and the radial density, in a field at each snapshot."""
    snapshots: Annotated[Integer, Field(ge=2, le=20_000)] = 101
    """The times at which densities and holes are evaluated."""
    checkpoint_every: WallTime = 600.0
    """Wall time between [checkpoints](long-runs.md#checkpoints), like `"10 min"`."""

    @model_validator(mode="after")
    def _one_spacing(self) -> Self:
        self._one_of("samples", "interval", required=False)
        return self


class Harmonics(Section):
    """A section from here on is measured if it is present, even empty; see [observables.md](observables.md)."""

    form: Annotated[Literal["length", "velocity", "acceleration"], Tidy] = "length"
    """Which one is `harmonics/spectrum`."""
    window: Annotated[Literal["hann", "blackman", "none"], Tidy] = "hann"
    """Over the whole run."""
    gabor_width: Annotated[Time, Positive] | None = None
    """Of the time-frequency map's Gaussian window. By default 1/(3ω)."""


class Ionization(Section):
    radius: Annotated[Length, Positive] | None = None
    """An element boundary between the inner region and the absorber. By default the first from 20 bohr."""
    holes: bool = False
    """Store hole populations and coherences."""


class Ion(Section):
    states: Annotated[Integer, Field(ge=1, le=100)] | None = None
    """How many of each spin are channels; a level is completed. By default 20, or 5 with two grid electrons."""


class EnergyRange(Section):
    min_energy: Annotated[Energy, Field(ge=0)] | None = None
    """The lowest energy of the spectrum."""
    max_energy: Annotated[Energy, Positive] | None = None
    """The highest."""
    points: Annotated[Integer, Field(ge=2, le=20_000)] | None = None
    """How many energies."""


class Photoelectrons(EnergyRange):
    """By default from 0 to 12 Up + max(3ω - Ip, 2ω), at 300 to 2,000 equal steps of momentum."""

    radius: Annotated[Length, Positive] | None = None
    """The element boundary through which the flux is taken. By default the last before the absorber."""


class ElectronPairs(EnergyRange):
    """By default from 0 to ω + 10 Up for each electron."""

    points: Annotated[Integer, Field(ge=2, le=1000)] | None = None
    """How many energies. By default 150."""


class Absorption(EnergyRange):
    """By default 1,000 energies over the probe's band, or from 0 to 3 Ip for a kick."""

    probe: Annotated[Integer, Field(ge=0)] | None = None
    """The number of a pulse, from 0. By default the last."""
    linewidth: Annotated[Energy, Field(ge=0)] | None = None
    """The FWHM that dephasing adds to every line. By default 0 for a lone pulse with an absorber, else 0.1 eV."""
