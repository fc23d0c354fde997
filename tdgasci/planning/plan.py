"""The first stage: every choice is made, and all that cannot be run is refused."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tdgasci.basis.molecule import Molecule
from tdgasci.basis.orbitals import WEAKEST_BINDING
from tdgasci.config.schema import Config
from tdgasci.errors import ConfigError
from tdgasci.io.fcidump import read_fcidump
from tdgasci.observables.base import Context, Observable, Requirements
from tdgasci.observables.catalogue import OBSERVABLES
from tdgasci.planning.automatic import Choices, automatic_choices, with_choices
from tdgasci.planning.centred import build_centred
from tdgasci.planning.ensemble import Member, members
from tdgasci.planning.fields import build_laser
from tdgasci.planning.model_warnings import model_warnings
from tdgasci.planning.molecular_warnings import molecular_warnings
from tdgasci.planning.numerical_warnings import early_warnings
from tdgasci.planning.placement import placed
from tdgasci.planning.sampling import records_a_sample, with_energy_cutoff, with_samples
from tdgasci.planning.systems import build_atom, build_molecule
from tdgasci.propagators.schedule import Schedule
from tdgasci.pulses.demands import demands_of
from tdgasci.pulses.laser import Laser
from tdgasci.pulses.shapes import kick
from tdgasci.pulses.tunnelling import tunnelling_yield
from tdgasci.stationary.recipe import Recipe
from tdgasci.systems.operators import Coupling
from tdgasci.systems.system import System

_TOLERANCE = 1e-6  # The default of `propagation.tolerance`.
_KEYS_OF_A_MOLECULE = ("length_unit", "orientation", "alignment", "orientation_points")


@dataclass(frozen=True)
class Plan:
    """A run with every choice made.

    The later stages get its `recipe`, its `schedule` if there is a pulse, and its `observables` with their
    `requirements`.

    `given` is the user's config. `config` has every default filled in, and is kept only to be stored and compared. If
    it asks for a mean, the `members` are run in its place.
    """

    recipe: Recipe
    schedule: Schedule | None
    observables: tuple[Observable, ...]
    requirements: Requirements
    config: Config
    automatic: Choices
    warnings: tuple[str, ...]
    given: Config
    molecule: Molecule | None
    members: list[Member]

    def remade(self, choices: Choices) -> "Plan":
        """Return the plan of the same config with these choices in place of the automatic ones."""
        return make_plan(self.given, self.molecule, choices)

    @property
    def system(self) -> System:
        return self.recipe.system

    @property
    def samples(self) -> np.ndarray:
        """The sample times, which are just [0] if there is no pulse."""
        return self.schedule.samples if self.schedule else np.zeros(1)


def make_plan(config: Config, molecule: Molecule | None = None, choices: Choices | None = None) -> Plan:
    """Make every choice that a config leaves open, and refuse what cannot be run.

    Any `choices` are used in place of the automatic ones.
    """
    if config.gas or config.beam:
        raise ConfigError(
            "gas" if config.gas else "beam",
            "[gas] and [beam] go together, and only `run`, `scan`, `converge` and `check` take them. Remove both, or "
            "add what is missing.",
        )
    warnings: list[str] = []
    given, passed = config, molecule
    if molecule is not None and (config.system.fcidump or config.system.molecule or not isinstance(molecule, Molecule)):
        raise ConfigError(
            "molecule", "give either system.molecule, system.fcidump or a Molecule, such as from_pyscf returns."
        )
    if config.system.fcidump:
        molecule, warnings = read_fcidump(Path(config.system.fcidump))
    config, laser = build_laser(config) if config.pulse else (config, None)
    stationary = {name: observable for name, observable in config.observables.items() if not observable.needs_pulse}
    # A cross section needs no pulse. A weak kick along z then stands for its light while the basis is chosen.
    probe = laser or (Laser([kick(np.array([0, 0, 1e-6]))], [0.0], 1.0) if stationary else None)
    if not config.system.molecule:
        _refuse_the_keys_of_a_molecule(config)
    if molecule is not None:
        choices, (config, system) = {}, build_molecule(config, molecule)
    elif config.system.molecule:
        lasers, on_the_grid = [probe] if probe else [], placed(config)
        choices = automatic_choices(config, lasers) if choices is None else choices
        config, system = build_centred(with_choices(config, choices), on_the_grid, lasers)
        config = config.with_values(
            "system", charge=on_the_grid.charge, multiplicity=system.gas.alpha - system.gas.beta + 1
        )
        warnings += molecular_warnings(given, config, on_the_grid, system)
    else:
        choices = automatic_choices(config, [probe] if probe else []) if choices is None else choices
        config, system = build_atom(with_choices(config, choices), laser.axes if laser else ())
    _check_states(config, system)
    gauge, tolerance = config.propagation.gauge, config.propagation.tolerance or _TOLERANCE
    config = config.with_values("propagation", gauge="length" if gauge == "auto" else gauge, tolerance=tolerance)

    steps, kinds = config.propagation, tuple(pulse.kind for pulse in config.pulse)
    context = Context(
        system,
        laser,
        kinds,
        steps.gauge,
        steps.initial_state is None,
        config.output.densities,
        bool(config.output.current),
    )
    asked, requirements, schedule = {}, Requirements(), None
    if probe:
        asked = {
            name: observable.with_defaults(context, probe)
            for name, observable in (config.observables if laser else stationary).items()
        }
        requirements = Requirements.of(asked.values(), system.basis.koopmans_potential)
        requirements = requirements._replace(current=requirements.current or context.current)
        config = with_energy_cutoff(config.with_keys(**asked), system, probe, requirements.highest_energy)
        if requirements.ions and not config.ion.states:
            config = config.with_values("ion", states=20 if system.space.most_on_the_grid == 1 else 5)
    if laser:
        config = with_samples(config, laser, system.basis.koopmans_potential)
        schedule = _schedule(config, system, laser, requirements)
    recipe = _recipe(config, system, probe)
    observables = tuple(
        filter(None, (asked.get(kind.section or "") or kind.by_default(context) for kind in OBSERVABLES))
    )
    warnings += early_warnings(config, system, schedule, requirements, choices)
    warnings += model_warnings(given, config, system, laser, requirements)
    warnings += [warning for observable in observables for warning in observable.early_warnings(context)]
    return Plan(
        recipe,
        schedule,
        observables,
        requirements,
        config,
        choices,
        tuple(warnings),
        given,
        passed,
        members(config, laser),
    )


def _refuse_the_keys_of_a_molecule(config: Config) -> None:
    keys = {f"system.{key}": getattr(config.system, key) for key in _KEYS_OF_A_MOLECULE}
    for key, value in (keys | {"basis.centre": config.basis and config.basis.centre}).items():
        if value is not None:
            raise ConfigError(key, "applies only to system.molecule. Remove it.")


def shared_choices(configs: Sequence[Config]) -> Choices | None:
    """Return one basis, one cutoff and one range of electron energies for configs that differ only in their pulses."""
    if not (first := configs[0]).system.on_the_grid:
        return None
    lasers = [build_laser(config)[1] for config in configs]
    choices = automatic_choices(first, lasers)
    peaks = [
        [getattr(laser, name) for laser in lasers] for name in ("ponderomotive_energy", "highest_frequency", "duration")
    ]
    plans = [make_plan(configs[k], choices=choices) for k in {values.index(max(values)) for values in peaks}]
    if first.propagation.energy_cutoff == "auto":
        choices["propagation.energy_cutoff"] = max(plan.recipe.energy_cutoff or 0 for plan in plans)
    if _differ_in_delay_alone(configs) and "photoelectrons" in first.observables:
        choices["photoelectrons.points"] = max(
            dict(plan.config.observables["photoelectrons"])["points"] for plan in plans
        )
    return choices


def _differ_in_delay_alone(configs: Sequence[Config]) -> bool:
    pulses = [[pulse.with_keys(delay=0.0) for pulse in config.pulse] for config in configs]
    return all(undelayed == pulses[0] for undelayed in pulses)


def _schedule(config: Config, system: System, laser: Laser, requirements: Requirements) -> Schedule:
    steps, samples, binding = config.propagation, config.output.samples or 0, system.basis.koopmans_potential
    each = [observable.requirements(binding) for observable in config.observables.values()]
    amplitudes = None
    if (chosen := steps.initial_state) is not None and config.states:
        given = [0] * chosen + [1] if isinstance(chosen, int) else list(map(complex, chosen))
        amplitudes = np.pad(np.array(given, dtype=complex), (0, config.states.count - len(given)))
        amplitudes /= np.abs(amplitudes).max()
        amplitudes /= np.linalg.norm(amplitudes)
    return Schedule(
        laser=laser,
        demands=demands_of(
            laser, max(binding, WEAKEST_BINDING), requirements.electron_energy, requirements.photon_energy
        ),
        gauge=steps.gauge,
        amplitudes=amplitudes,
        sample_count=samples,
        stride=records_a_sample(samples, laser.duration, laser.highest_emission(binding), each),
        snapshot_count=config.output.snapshots,
        method=steps.method,
        tolerance=steps.tolerance or _TOLERANCE,
        negligible=_negligible_amplitude(steps.negligible, system, laser),
        step=steps.step,
        single_precision=steps.precision == "single",
    )


def _negligible_amplitude(share: float | None, system: System, laser: Laser) -> float:
    """Return this share of the amplitude that the field is estimated to free."""
    if not share or not system.space.most_on_the_grid:
        return 0.0
    binding = max([system.basis.koopmans_potential, *system.thresholds.values[:1]])
    return share * math.sqrt(tunnelling_yield(laser, binding, system.ion_charge))


def _recipe(config: Config, system: System, laser: Laser | None) -> Recipe:
    states, steps, search = config.states, config.propagation, config.ground_state
    if not system.layout().tiers:
        raise ConfigError(system.gas.key, "holds no state with the symmetry of the reference. Widen the space.")
    sectors = []
    if states:
        sectors = system.sectors(states.m or 0, {"even": [0], "odd": [1]}.get(states.parity or "both", [0, 1]))
        if sum(system.layout(sector).size for sector in sectors) < states.count:
            raise ConfigError(
                "states", "the space holds fewer such states. Lower count, or raise basis.l_max or basis.m_max."
            )
    starts = [system.symmetries] if steps.initial_state is None else sectors
    in_field = system.conserved(starts, laser.axes if laser else (2,))
    coupling = Coupling(steps.gauge, laser.axes) if laser else None
    tolerance = min(search.tolerance, steps.tolerance or _TOLERANCE) if laser else search.tolerance
    cutoff = steps.energy_cutoff if laser and not isinstance(steps.energy_cutoff, str) else None
    sections = (config.system, config.basis, config.ci, search.method, states, config.absorber, config.ion)
    return Recipe(
        system=system,
        method=search.method,
        tolerance=tolerance,
        coefficient_screening=config.ci.coefficient_screening,
        sectors=tuple(sectors),
        count=states.count if states else 0,
        coupling=coupling,
        in_field=in_field,
        pulsed=bool(config.pulse),
        energy_cutoff=cutoff,
        ion_states=config.ion.states or 1,
        single_precision=bool(config.pulse) and steps.precision == "single",
        key=(*sections, tolerance, coupling, in_field, cutoff, steps.gauge_radius, steps.precision, bool(config.pulse)),
    )


def _check_states(config: Config, system: System) -> None:
    """Refuse `[states]` or an initial state that the rest of the config rules out."""
    states, initial = config.states, config.propagation.initial_state
    if config.ci.coefficient_screening and (states or config.pulse):
        raise ConfigError(
            "ci.coefficient_screening",
            "drops what a ground state does not need, which a pulse or an excited state does. Remove it.",
        )
    if states and system.gas.beta_frozen:
        raise ConfigError("states", "SAE mixes the singlets and triplets of a closed shell. Set ci.space to CIS.")
    needed = 0 if initial is None else initial + 1 if isinstance(initial, int) else len(initial)
    if needed > (states.count if states else 0):
        raise ConfigError(
            "propagation.initial_state", f"refers to [states], counted from 0. Set states.count to at least {needed}."
        )
