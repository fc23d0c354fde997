"""What an observable is, and what it is given at each stage."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from tdgasci.errors import ConfigError
from tdgasci.propagators.schedule import Schedule
from tdgasci.pulses.laser import Laser
from tdgasci.runtime.monitor import Findings
from tdgasci.runtime.progress import Update
from tdgasci.runtime.settings import Energy, Integer, Positive, Section
from tdgasci.sigma.hamiltonian import Hamiltonian
from tdgasci.sigma.kernels import CiVector
from tdgasci.stationary.prepared import Prepared
from tdgasci.stationary.recipe import Recipe
from tdgasci.systems.system import System

# What to keep of the state at schedule.times[number], under names that no other observable uses.
Recorder = Callable[[int, CiVector], dict[str, Any]]


class Requirements(NamedTuple):
    """What observables demand of the basis and of the run. Of several, the largest of each holds."""

    electron_energy: float = 0.0  # The grid must hold electrons up to this energy,
    photon_energy: float = 0.0  # and what photons up to this one do.
    highest_energy: float = 0.0  # The end of a spectrum, which the energy cutoff must lie far above.
    records_a_period: int = 0  # Of that energy, or of the highest emission.
    ions: bool = False  # The ion's states are needed.
    flux: bool = False  # The flux through a sphere is recorded.
    far_surface: bool = False  # That sphere lies far out, before an absorber that reflects nothing.
    scaled: bool = False  # The absorber must reflect nothing, wherever it starts.
    far_waves: bool = False  # The partial waves matter far from the atom.
    returns: bool = False  # Electrons must be able to come back.
    current: bool = False  # The dipole's current is recorded.
    pairs: bool = False  # Two electrons must stay in the box until the run ends.
    forces: bool = False  # The mean momentum and force are recorded beside the dipole.

    @staticmethod
    def of(observables: Iterable["Observable"], binding: float) -> "Requirements":
        return Requirements(
            *map(
                max,
                zip(Requirements(), Requirements(), *(each.requirements(binding) for each in observables), strict=True),
            )
        )


class Context(NamedTuple):
    """What an observable may know as it is planned. `kinds` names the kind of each pulse."""

    system: System
    laser: Laser | None
    kinds: tuple[str, ...]
    gauge: str
    from_ground_state: bool
    densities: bool
    current: bool


@dataclass(frozen=True)
class Experiment:
    """One propagation of a prepared system. The `hamiltonian` knows the field."""

    prepared: Prepared
    schedule: Schedule
    requirements: Requirements
    hamiltonian: Hamiltonian

    @property
    def _excitations(self) -> np.ndarray:
        """The energy of each of `[states]` above the ground state."""
        capped = self.prepared.capped
        return np.array([state.energy for state in capped.states]) - capped.ground.energy

    @property
    def initial_excitation(self) -> float:
        """The initial state's mean energy above the ground state."""
        amplitudes = self.schedule.amplitudes
        return 0.0 if amplitudes is None else float(np.abs(amplitudes) ** 2 @ self._excitations)

    @property
    def highest_initial_excitation(self) -> float:
        """The energy above the ground state of the highest state that has a part in the initial one."""
        amplitudes = self.schedule.amplitudes
        return 0.0 if amplitudes is None else float(self._excitations[amplitudes != 0].max())

    @cached_property
    def ion_evolution(self) -> tuple[np.ndarray, np.ndarray]:
        return self.prepared.ions.evolution(self.schedule.laser, self.schedule.gauge, self.schedule.times)


@dataclass(frozen=True)
class Record:
    """What a propagation leaves. `values` holds what the recorders returned, stacked over the times that they did."""

    experiment: Experiment
    final: CiVector
    values: Mapping[str, np.ndarray]
    findings: Findings


class Observable(Section):
    """Its fields are its settings. Its methods stand in the order in which a run calls them, and all are optional."""

    section: ClassVar[str | None] = None  # The config's section, whose presence asks for it.
    stage: ClassVar[str | None] = None  # The name under which a long `describe` is shown and timed.
    needs_pulse: ClassVar[bool] = True
    weights: ClassVar[Mapping[str, str]] = {}  # The datasets that count by another in a mean of runs.
    units: ClassVar[Mapping[str, str]] = {}  # Of each of its datasets.
    numbers: ClassVar[tuple[str, ...]] = ()  # The keys of the summary by which runs are compared.
    curves: ClassVar[Mapping[str, str]] = {}  # The datasets by which they are, each with its axis.

    @classmethod
    def by_default(cls, context: Context) -> Self | None:
        """What is measured although the config has no such section."""
        return None

    def requirements(self, binding: float) -> Requirements:
        """It is called before the basis is chosen, and again on the `settled` observable."""
        return Requirements()

    def with_defaults(self, context: Context, laser: Laser) -> Self:
        """With every default filled in. Raises ConfigError for what cannot be measured."""
        return self

    def early_warnings(self, context: Context) -> Iterator[str]:
        """The warnings that need no run."""
        yield from ()

    def bytes(self, recipe: Recipe, schedule: Schedule) -> float:
        """The peak of its records and of their analysis, where that is not small."""
        return 0.0

    def describe(self, prepared: Prepared, update: Update) -> Findings:
        """What needs no propagation."""
        return Findings()

    def recorder(self, experiment: Experiment) -> Recorder | None:
        return None

    def preview(self, experiment: Experiment, values: Mapping[str, Any]) -> Findings:
        """What a running job shows, from the values so far."""
        return Findings()

    def analyse(self, record: Record, earlier: Findings, update: Update) -> Findings:
        """`earlier` holds what the observables before it in the catalogue found."""
        return Findings()

    def derived(self, arrays: Mapping[str, np.ndarray], schedule: Schedule, system: System) -> Findings:
        """From the mean datasets of several runs, those of its own that are not means themselves."""
        return Findings()


class EnergyRange(Observable):
    min_energy: Annotated[Energy, Field(ge=0)] | None = None
    """The lowest energy of the spectrum."""
    max_energy: Annotated[Energy, Positive] | None = None
    """The highest."""
    points: Annotated[Integer, Field(ge=2, le=20_000)] | None = None
    """How many energies."""

    def spanning(self, low: float, high: float) -> Self:
        """With these ends, wherever none is given."""
        low, high = low if self.min_energy is None else self.min_energy, self.max_energy or high
        if low >= high:
            raise ConfigError(
                f"{self.section}.max_energy", f"is {high:.4g} hartree. Set it above min_energy, {low:.4g}."
            )
        return self.with_keys(min_energy=low, max_energy=high)

    def momenta(self) -> tuple[np.ndarray, np.ndarray]:
        """In equal steps, none of them 0, with the weights that integrate over energy."""
        low, high = np.sqrt(2 * np.array([self.min_energy, self.max_energy]))
        k, step = np.linspace(low or high / (self.points or 1), high, self.points or 0, retstep=True)
        weights = step * k
        weights[[0, -1] if low else -1] /= 2
        return k, weights
