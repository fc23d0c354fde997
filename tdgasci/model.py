"""A config made concrete: grid, orbitals, CI space, pulses and sample times. No JAX, and no CI vector."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from jaxtyping import Complex, Float

from tdgasci.basis.cutoff import outer_spectrum_top
from tdgasci.basis.molecule import MolecularBasis, Molecule
from tdgasci.basis.orbitals import AtomicBasis
from tdgasci.config import schema
from tdgasci.errors import ConfigError
from tdgasci.indexing import unique_rows
from tdgasci.io.fcidump import read_fcidump
from tdgasci.pulses import Pulses, make_pulses
from tdgasci.setup.caab import CaabTypes, caab_types, count_determinants, grid_electrons, on_grid
from tdgasci.setup.channels import Layout, Symmetries, make_layout
from tdgasci.setup.determinants import Determinants
from tdgasci.setup.gas import Gas, Kind
from tdgasci.systems import System, build_atom, build_molecule

MAX_LISTED_DETERMINANTS = 5_000_000
MAX_SHELL_CHOICES = 5_000_000
MAX_SAMPLES = 2_000_000
_WEAKEST_BINDING = 0.03


@dataclass(frozen=True)
class Model:
    """`config` has every default filled in. `times` is just [0] if there is no pulse."""

    config: schema.Config
    basis: AtomicBasis | MolecularBasis
    gas: Gas
    types: CaabTypes
    determinants: Determinants
    ground_symmetries: Symmetries
    pulses: Pulses | None
    times: Float[np.ndarray, " samples"]
    warnings: list[str]
    _layouts: dict[Symmetries, Layout] = field(default_factory=dict, init=False)

    def layout(self, symmetries: Symmetries) -> Layout:
        if symmetries not in self._layouts:
            self._layouts[symmetries] = make_layout(self.basis, self.determinants, symmetries)
        return self._layouts[symmetries]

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
        """Those that the initial state has and a field along z conserves."""
        start = self.ground_symmetries if self.initial_amplitudes is None else self.state_symmetries[0]
        return start._replace(irrep=None)

    @property
    def main_layout(self) -> Layout:
        """That of the run's longest stage."""
        return self.layout(self.field_symmetries) if self.pulses else self.ground_layout

    @property
    def ground_layout(self) -> Layout:
        """Coefficient screening starts from the radial range that a bound state needs, by its rate of decay."""
        layout, threshold = self.layout(self.ground_symmetries), self.config.ci.coefficient_screening
        if not threshold:
            return layout
        grid = layout.atom.geometry.grid
        decay = 2 * math.sqrt(2 * max(self.basis.koopmans_potential, _WEAKEST_BINDING))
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
    def electrons(self) -> int:
        return self.gas.alpha + self.gas.beta

    @property
    def determinant_count(self) -> int:
        return count_determinants(self.gas.cells, self.types)

    @property
    def energy_cutoff(self) -> float | None:
        """The cap on one-electron energies in the propagation, if there is one."""
        cutoff = self.config.propagation.energy_cutoff
        return cutoff if self.pulses and not isinstance(cutoff, str) else None

    @property
    def absorbing_potential(self) -> Float[np.ndarray, " radial"] | None:
        """W(r), of which every electron feels -iW."""
        absorber = self.config.absorber
        if absorber is None or absorber.strength == 0 or not isinstance(self.basis, AtomicBasis):
            return None
        return absorber.strength * np.maximum(self.basis.geometry.grid.r - absorber.start, 0) ** absorber.order


def build_model(config: schema.Config, molecule: Molecule | None = None) -> Model:
    warnings: list[str] = []
    if molecule is not None and (config.system.fcidump or not isinstance(molecule, Molecule)):
        raise ConfigError("molecule", "give either system.fcidump or a Molecule, such as from_pyscf returns.")
    if config.system.fcidump:
        molecule, warnings = read_fcidump(Path(config.system.fcidump))
    system = build_atom(config) if molecule is None else build_molecule(config, molecule)
    return model_of(system, warnings)


def model_of(system: System, warnings: list[str]) -> Model:
    config, basis, gas, symmetries = system
    _check_states(system)
    types = caab_types(gas)
    _check_size(gas, types, basis.shell_count)
    pulses, times = None, np.zeros(1)
    if config.pulse:
        pulses = make_pulses([(p.peak_field, p.frequency, p.cycles, p.delay, p.cep) for p in config.pulse])
        times = _sample_times(config, pulses, basis.koopmans_potential)
        config = config.with_values("output", samples=len(times), interval=None)
        if isinstance(basis, AtomicBasis):
            config = config.with_values("propagation", energy_cutoff=_energy_cutoff(config, basis, gas, pulses))
    if config.states:  # Excited states may be odd under the mirror.
        symmetries = symmetries._replace(mirror=False)
    model = Model(config, basis, gas, types, Determinants(gas.cells, types), symmetries, pulses, times, warnings)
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


def _sample_times(config: schema.Config, pulses: Pulses, ionization_potential: float) -> np.ndarray:
    """By default, eight samples in a period of the highest frequency that the atom emits strongly."""
    duration = pulses.edges[-1] + config.propagation.after
    output = config.output
    interval = output.interval or min(np.pi / 4 / pulses.highest_emission(ionization_potential), duration / 200)
    intervals = output.samples - 1 if output.samples else duration / interval * (1 - 1e-12)
    if not intervals < MAX_SAMPLES:
        raise ConfigError(
            "output.interval" if output.interval else "output.samples",
            f"the run would record more than {MAX_SAMPLES:,} samples. Ask for fewer, or shorten the pulse.",
        )
    return np.linspace(0, duration, math.ceil(intervals) + 1)


def _energy_cutoff(config: schema.Config, basis: AtomicBasis, gas: Gas, pulses: Pulses) -> float | str:
    """By default: just above the outer grid's own spectrum, where the cap is cheap, and far above the physics."""
    cutoff = config.propagation.energy_cutoff
    active = [p for cell in gas.cells if cell.space > 0 for p in cell.listed]
    physical = max(pulses.highest_emission(basis.koopmans_potential), np.abs(basis.energies[active]).max())
    if cutoff == "auto":
        return float(math.ceil(max(1.1 * outer_spectrum_top(basis.geometry.grid), 10 * physical, 50)))
    if not isinstance(cutoff, str) and cutoff < (least := pulses.highest_emission(basis.koopmans_potential)):
        raise ConfigError(
            "propagation.energy_cutoff",
            f'is below the {least:.3g} hartree that this pulse reaches. Raise it well above that, or use "auto".',
        )
    return cutoff
