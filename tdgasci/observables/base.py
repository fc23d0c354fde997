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
    """What observables require of the basis and of the run.

    Where there are several, the largest of each field holds.
    """

    electron_energy: float = 0.0  # The grid must hold electrons up to this energy.
    photon_energy: float = 0.0  # The grid must hold what photons up to this energy do.
    highest_energy: float = 0.0  # The end of a spectrum, which the energy cutoff must lie far above.
    records_a_period: int = 0  # The state is recorded so often in a period of that energy, or of the highest emission.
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
    """What an observable may know while the run is planned.

    `kinds` names the kind of each pulse, and `densities` and `current` are the keys of `[output]`.
    """

    system: System
    laser: Laser | None
    kinds: tuple[str, ...]
    gauge: str
    from_ground_state: bool
    densities: bool
    current: bool


@dataclass(frozen=True)
class Experiment:
    """One propagation of a prepared system. The `hamiltonian` includes the field as a function of time."""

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
        """The ion's evolution operator at each recording time, and the last one in the length gauge."""
        return self.prepared.ions.evolution(self.schedule.laser, self.schedule.gauge, self.schedule.times)


@dataclass(frozen=True)
class Record:
    """What a propagation leaves. `values` holds what the recorders returned, stacked over the times that they did."""

    experiment: Experiment
    final: CiVector
    values: Mapping[str, np.ndarray]
    findings: Findings


class Observable(Section):
    """Something that a run measures. Its fields are its config keys.

    Its methods stand in the order in which a run calls them, and a subclass writes only those that it needs.
    """

    section: ClassVar[str | None] = None  # The config's section, whose presence asks for it.
    stage: ClassVar[str | None] = None  # The name under which a long `describe` is shown and timed.
    needs_pulse: ClassVar[bool] = True
    weights: ClassVar[Mapping[str, str]] = {}  # The datasets that are weighted by another dataset in a mean of runs.
    units: ClassVar[Mapping[str, str]] = {}  # The unit of each of its datasets.
    numbers: ClassVar[tuple[str, ...]] = ()  # The keys of the summary by which runs are compared.
    curves: ClassVar[Mapping[str, str]] = {}  # The datasets by which runs are compared, each with its axis.

    @classmethod
    def by_default(cls, context: Context) -> Self | None:
        """Return the observable that is measured although the config lacks its section, or None."""
        return None

    def requirements(self, binding: float) -> Requirements:
        """Return what the observable requires of the basis, for an atom with this binding energy.

        This is called before the basis is chosen, and again once the defaults are filled in.
        """
        return Requirements()

    def with_defaults(self, context: Context, laser: Laser) -> Self:
        """Return the observable with every default filled in. Raises ConfigError for what cannot be measured."""
        return self

    def early_warnings(self, context: Context) -> Iterator[str]:
        """Yield the warnings that can be given before the run."""
        yield from ()

    def bytes(self, recipe: Recipe, schedule: Schedule) -> float:
        """Return the peak memory of the records and of their analysis, or 0 if that is small."""
        return 0.0

    def describe(self, prepared: Prepared, update: Update) -> Findings:
        """Return what follows from the stationary states alone, without a propagation."""
        return Findings()

    def recorder(self, experiment: Experiment) -> Recorder | None:
        """Return the function that takes what is needed from the state at each recording time."""
        return None

    def preview(self, experiment: Experiment, values: Mapping[str, Any]) -> Findings:
        """Return what a running job shows, from the values recorded so far."""
        return Findings()

    def analyse(self, record: Record, earlier: Findings, update: Update) -> Findings:
        """Return the datasets of a finished run.

        `earlier` holds what the observables before this one in the catalogue found.
        """
        return Findings()

    def derived(self, arrays: Mapping[str, np.ndarray], schedule: Schedule, system: System) -> Findings:
        """Return the datasets that follow from other datasets.

        For a mean of runs they are made again, and not averaged.
        """
        return Findings()


class EnergyRange(Observable):
    """An observable that is a spectrum over a range of energies."""

    min_energy: Annotated[Energy, Field(ge=0)] | None = None
    """The lowest energy of the spectrum."""
    max_energy: Annotated[Energy, Positive] | None = None
    """The highest energy of the spectrum."""
    points: Annotated[Integer, Field(ge=2, le=20_000)] | None = None
    """The number of energies in the spectrum."""

    def spanning(self, low: float, high: float) -> Self:
        """Return the observable with these ends for its spectrum, wherever the user gave none."""
        low, high = low if self.min_energy is None else self.min_energy, self.max_energy or high
        if low >= high:
            raise ConfigError(
                f"{self.section}.max_energy", f"is {high:.4g} hartree. Set it above min_energy, {low:.4g}."
            )
        return self.with_keys(min_energy=low, max_energy=high)

    def momenta(self) -> tuple[np.ndarray, np.ndarray]:
        """Return electron momenta in equal steps, none of them 0, and the weights that integrate over their energy."""
        low, high = np.sqrt(2 * np.array([self.min_energy, self.max_energy]))
        k, step = np.linspace(low or high / (self.points or 1), high, self.points or 0, retstep=True)
        weights = step * k
        weights[[0, -1] if low else -1] /= 2
        return k, weights
