"""A config made concrete: grid, orbitals, CI space, field and sample times. No JAX, and no CI vector."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from jaxtyping import Complex, Float

from tdgasci.basis.absorbers import mask_potential, power_potential, scaled_grid
from tdgasci.basis.grid import Grid
from tdgasci.basis.indexing import unique_rows
from tdgasci.basis.molecule import MolecularBasis, Molecule
from tdgasci.basis.orbitals import WEAKEST_BINDING, AtomicBasis
from tdgasci.config import schema
from tdgasci.errors import ConfigError
from tdgasci.io.fcidump import read_fcidump
from tdgasci.planning.automatic import Choices, automatic_choices, with_choices
from tdgasci.planning.fields import build_laser
from tdgasci.planning.measurement_settings import recording_interval, with_measurements
from tdgasci.planning.sampling import MAX_SAMPLES, with_energy_cutoff, with_samples
from tdgasci.planning.systems import System, build_atom, build_molecule
from tdgasci.pulses.demands import Demands, demands_of
from tdgasci.pulses.laser import Laser
from tdgasci.setup.caab import CaabTypes, caab_types, count_determinants, grid_electrons, on_grid
from tdgasci.setup.channels import Layout, Symmetries, make_layout
from tdgasci.setup.determinants import Determinants
from tdgasci.setup.gas import Gas, Kind

MAX_LISTED_DETERMINANTS = 5_000_000
MAX_SHELL_CHOICES = 5_000_000


@dataclass(frozen=True)
class Model:
    """`config` has every default filled in."""

    config: schema.Config
    basis: AtomicBasis | MolecularBasis
    gas: Gas
    types: CaabTypes
    determinants: Determinants
    ground_symmetries: Symmetries
    laser: Laser | None
    warnings: list[str]
    automatic: Choices = field(default_factory=dict)
    layouts: dict[Symmetries, Layout] = field(default_factory=dict)

    def layout(self, symmetries: Symmetries) -> Layout:
        if symmetries not in self.layouts:
            self.layouts[symmetries] = make_layout(self.basis, self.determinants, symmetries)
        return self.layouts[symmetries]

    @property
    def state_symmetries(self) -> list[Symmetries]:
        """The sectors in which `[states]` are sought."""
        states, ground = self.config.states, self.ground_symmetries
        if states is None or isinstance(self.basis, MolecularBasis):
            return [ground] if states else []
        parities = {"even": [0], "odd": [1]}.get(states.parity or "both", [0, 1])
        return [ground._replace(total_m=states.m or 0, irrep=parity) for parity in parities]

    @property
    def field_symmetries(self) -> Symmetries:
        """Those that the initial state has and the field conserves."""
        starts = [self.ground_symmetries] if self.initial_amplitudes is None else self.state_symmetries
        start, axes = starts[0]._replace(irrep=None), self.laser.axes if self.laser else (2,)
        if axes == (2,) or start.total_m is None:
            return start
        reflection = None if 2 in axes or len(starts) > 1 else ((starts[0].irrep or 0) + start.total_m) % 2
        return start._replace(total_m=None, mirror=start.mirror and 1 not in axes, reflection=reflection)

    @property
    def dipole_axes(self) -> list[int]:
        """Those along which the symmetries allow a dipole."""
        if isinstance(self.basis, MolecularBasis):
            return [0, 1, 2]
        own = self.field_symmetries
        allowed = (own.total_m is None, own.total_m is None and not own.mirror, own.reflection is None)
        return np.flatnonzero(allowed).tolist()

    @cached_property
    def times(self) -> Float[np.ndarray, " samples"]:
        """Just [0] if there is no pulse."""
        return np.linspace(0, self.laser.duration, self.config.output.samples or 0) if self.laser else np.zeros(1)

    @cached_property
    def records_a_sample(self) -> int:
        """Time integrals may need the state more often than it is sampled."""
        if not self.laser:
            return 1
        interval = recording_interval(self.config, self.laser.highest_emission(self.basis.koopmans_potential))
        return 1 if math.isinf(interval) else math.ceil(self.times[1] / min(interval, self.times[-1] / 20))

    @cached_property
    def recording_times(self) -> Float[np.ndarray, " records"]:
        return np.linspace(0, self.times[-1], (len(self.times) - 1) * self.records_a_sample + 1)

    @property
    def main_layout(self) -> Layout:
        """That of the run's longest stage."""
        return self.layout(self.field_symmetries) if self.laser else self.ground_layout

    @property
    def ground_layout(self) -> Layout:
        """Coefficient screening starts from the radial range that a bound state needs, by its rate of decay."""
        layout, threshold = self.layout(self.ground_symmetries), self.config.ci.coefficient_screening
        if not threshold:
            return layout
        grid = layout.atom.geometry.grid
        decay = 2 * math.sqrt(2 * max(self.basis.koopmans_potential, WEAKEST_BINDING))
        points = grid.count_below(grid.r[layout.atom.inner - 1] - math.log(threshold) / decay)
        return layout.within(max(points, layout.atom.inner + 1))

    @property
    def initial_amplitudes(self) -> Complex[np.ndarray, " states"] | None:
        """Of each of `[states]` in the initial state; None for the ground state."""
        chosen, states = self.config.propagation.initial_state, self.config.states
        if chosen is None or states is None:
            return None
        given = [0] * chosen + [1] if isinstance(chosen, int) else list(map(complex, chosen))
        amplitudes = np.pad(np.array(given, dtype=complex), (0, states.count - len(given)))
        amplitudes /= np.abs(amplitudes).max()
        return amplitudes / np.linalg.norm(amplitudes)

    @property
    def demands(self) -> Demands:
        binding = max(self.basis.koopmans_potential, WEAKEST_BINDING)
        return demands_of(self.config, self.laser, binding) if self.laser else Demands()

    @property
    def electrons(self) -> int:
        return self.gas.alpha + self.gas.beta

    @property
    def moving_electrons(self) -> int:
        return 1 if self.gas.beta_frozen else self.electrons - 2 * len(self.gas.frozen)

    @property
    def ion_charge(self) -> int:
        """The charge that an electron sees from afar."""
        return self.config.system.charge + 1

    @property
    def determinant_count(self) -> int:
        return count_determinants(self.gas.cells, self.types)

    @property
    def energy_cutoff(self) -> float | None:
        """The cap on one-electron energies in the propagation, if there is one."""
        cutoff = self.config.propagation.energy_cutoff
        return cutoff if self.laser and not isinstance(cutoff, str) else None

    @property
    def absorber_start(self) -> float:
        return self.config.absorber.start or 0.0 if self.config.absorber else math.inf

    @property
    def absorbing_potential(self) -> Float[np.ndarray, " radial"] | None:
        """W(r), of which every electron feels -iW."""
        absorber = self.config.absorber
        if absorber is None or not isinstance(self.basis, AtomicBasis):
            return None
        grid, start = self.basis.geometry.grid, self.absorber_start
        if absorber.kind == "mask":
            return mask_potential(grid, start, absorber.interval)
        return power_potential(grid, start, absorber.strength, absorber.order) if absorber.strength else None

    @cached_property
    def scaled_grid(self) -> Grid | None:
        absorber = self.config.absorber
        if absorber is None or absorber.kind != "ecs" or not isinstance(self.basis, AtomicBasis):
            return None
        return scaled_grid(self.basis.geometry.grid, self.absorber_start, absorber.angle)


def build_model(config: schema.Config, molecule: Molecule | None = None, choices: Choices | None = None) -> Model:
    """`choices` stand in for the automatic ones of this config alone."""
    warnings: list[str] = []
    if molecule is not None and (config.system.fcidump or not isinstance(molecule, Molecule)):
        raise ConfigError("molecule", "give either system.fcidump or a Molecule, such as from_pyscf returns.")
    if config.system.fcidump:
        molecule, warnings = read_fcidump(Path(config.system.fcidump))
    config, laser = build_laser(config) if config.pulse else (config, None)
    transverse = laser is not None and laser.axes != (2,)
    if molecule is not None:
        return model_of(build_molecule(config, molecule), laser, warnings)
    choices = automatic_choices(config, [laser] if laser else []) if choices is None else choices
    model = model_of(build_atom(with_choices(config, choices), transverse=transverse), laser, warnings)
    return replace(model, automatic=choices)


def model_of(system: System, laser: Laser | None, warnings: list[str]) -> Model:
    config, basis, gas, symmetries = system
    _check_states(system)
    types = caab_types(gas)
    _check_size(gas, types, basis.shell_count)
    config = with_measurements(system, types, laser)
    if laser:
        config = with_samples(config, laser, basis.koopmans_potential)
        if isinstance(basis, AtomicBasis):
            config = with_energy_cutoff(config, basis, gas, laser)
    if config.states:  # Excited states may be odd under the mirror.
        symmetries = symmetries._replace(mirror=False)
    model = Model(config, basis, gas, types, Determinants(gas.cells, types), symmetries, laser, warnings)
    if len(model.times) * model.records_a_sample > MAX_SAMPLES:
        raise ConfigError("pulse", f"its spectra need over {MAX_SAMPLES:,} records. Shorten it, or lower max_energy.")
    if not model.layout(symmetries).levels:
        raise ConfigError(gas.key, "holds no state with the symmetry of the reference. Widen the space.")
    if config.states and sum(model.layout(sector).size for sector in model.state_symmetries) < config.states.count:
        raise ConfigError(
            "states", "the space holds fewer such states. Lower count, or raise basis.l_max or basis.m_max."
        )
    return model


def _check_states(system: System) -> None:
    config = system.config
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


def _check_size(gas: Gas, types: CaabTypes, shells: int) -> None:
    parts = unique_rows(types[:, :, ~on_grid(gas.cells)].reshape(len(types), -1))[0]
    listed = tuple(cell for cell in gas.cells if cell.kind != Kind.GRID)
    if (count := count_determinants(listed, parts.reshape(len(parts), 2, -1))) > MAX_LISTED_DETERMINANTS:
        raise ConfigError(
            gas.key,
            f"its active orbitals alone make {count:,} determinants, and the limit is {MAX_LISTED_DETERMINANTS:,}. "
            "Use fewer active orbitals or electrons.",
        )
    if shells ** (most := int(grid_electrons(gas.cells, types).max())) > MAX_SHELL_CHOICES:
        raise ConfigError(
            "basis.l_max",
            f"{most} grid electrons have more than {MAX_SHELL_CHOICES:,} ways to take the {shells:,} "
            "pairs (l, m). Lower it or basis.m_max, or use a smaller CI space.",
        )
