"""A config made concrete: grid, orbitals, CI space, pulses and sample times. No JAX, and no CI vector."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from tdgasci.basis.cutoff import outer_spectrum_top
from tdgasci.basis.elements import occupied_subshells
from tdgasci.basis.geometry import Geometry, Line, Sphere
from tdgasci.basis.hartree_fock import solve_hartree_fock
from tdgasci.basis.orbitals import Basis, inner_orbitals, make_basis
from tdgasci.config import schema
from tdgasci.errors import ConfigError
from tdgasci.pulses import Pulses, make_pulses
from tdgasci.setup.caab import CaabType, caab_types, count_determinants, grid_electrons
from tdgasci.setup.channels import Layout, Symmetries, make_layout
from tdgasci.setup.determinants import Determinants
from tdgasci.setup.gas import Gas, Kind, Space, define_gas

MAX_RADIAL_POINTS = 100_000
MAX_INNER_POINTS = 2_000
MAX_LISTED_DETERMINANTS = 1_000_000
MAX_SHELL_CHOICES = 5_000_000
MAX_SAMPLES = 2_000_000


@dataclass(frozen=True)
class Model:
    """`config` has every default filled in. `times` is just [0] if there is no pulse."""

    config: schema.Config
    basis: Basis
    gas: Gas
    types: list[CaabType]
    determinants: Determinants
    pulses: Pulses | None
    times: Float[np.ndarray, " samples"]

    def layout(self, symmetries: Symmetries) -> Layout:
        return make_layout(self.basis, self.determinants, symmetries)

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
        if absorber is None or absorber.strength == 0:
            return None
        return absorber.strength * np.maximum(self.basis.geometry.grid.r - absorber.start, 0) ** absorber.order


def build_model(config: schema.Config) -> Model:
    config, occupied = _resolve_system(config)
    geometry = _geometry(config)
    if config.absorber and config.absorber.start >= config.basis.radius:
        raise ConfigError(
            "absorber.start", f"lies outside the box. Put it below basis.radius, {config.basis.radius:g}."
        )
    grid = geometry.grid
    inner = grid.count_below(config.basis.inner_radius)
    if not max(occupied) + geometry.first_point(len(occupied) - 1) <= inner <= MAX_INNER_POINTS:
        raise ConfigError(
            "basis.inner_radius",
            f"gives {inner} inner points. There must be enough for the occupied orbitals, and at most "
            f"{MAX_INNER_POINTS}. Change it, or basis.points.",
        )
    electrons = config.system.electrons
    mean_field = solve_hartree_fock(geometry, inner, electrons, occupied)

    ci = config.ci
    if not ci.gas and not ci.space:
        config = config.with_values("ci", space="CIS")
    spaces = config.ci.space or [Space(table.orbitals, table.electrons, table.cumulative) for table in ci.gas or []]
    outer_count = (grid.size - inner) * geometry.shell_count
    labelled = config.system.geometry == "spherical"
    gas = define_gas(inner_orbitals(mean_field), outer_count, electrons, spaces, ci.frozen, labelled=labelled)
    types = caab_types(gas)
    _check_listed_size(gas, types)
    _check_shell_choices(geometry, max(grid_electrons(gas.cells, caab_type) for caab_type in types))
    basis = make_basis(mean_field, gas.listed)

    pulses, times = None, np.zeros(1)
    if config.pulse:
        pulses = make_pulses([(p.peak_field, p.frequency, p.cycles, p.delay, p.cep) for p in config.pulse])
        times = _sample_times(config, pulses, basis.koopmans_potential)
        config = config.with_values("output", samples=len(times), interval=None)
        config = config.with_values("propagation", energy_cutoff=_energy_cutoff(config, basis, gas, pulses))
    return Model(config, basis, gas, types, Determinants(gas.cells, types), pulses, times)


def _resolve_system(config: schema.Config) -> tuple[schema.Config, tuple[int, ...]]:
    """Check the electrons and the angular basis against each other, and fill in their defaults."""
    system, basis = config.system, config.basis
    if not 1 <= system.electrons <= system.nuclear_charge + 1:
        raise ConfigError("system.charge", f"must be from -1 to {system.nuclear_charge - 1} for {system.atom}.")
    line = system.geometry == "line"
    occupied = occupied_subshells(system.nuclear_charge, system.electrons, line=line)
    lowest = 1 + system.electrons % 2
    if system.multiplicity not in (None, lowest):
        raise ConfigError(
            "system.multiplicity",
            f"this version treats only {lowest} for {system.electrons} electrons. Set it to that.",
        )
    config = config.with_values("system", multiplicity=lowest)
    if line:
        for key in ("l_max", "m_max"):
            if getattr(basis, key):
                raise ConfigError(f"basis.{key}", 'has no meaning with geometry = "line". Remove it.')
        return config.with_values("system", softening=system.softening or 1.0), occupied
    if system.softening:
        raise ConfigError("system.softening", 'applies only to the line. Remove it, or set geometry = "line".')
    highest = len(occupied) - 1
    if basis.l_max is None:
        raise ConfigError("basis.l_max", f"is missing. Give the highest angular momentum, at least {highest}.")
    m_max = highest if basis.m_max is None else basis.m_max
    for key, value in (("l_max", basis.l_max), ("m_max", m_max)):
        if value < highest:
            raise ConfigError(f"basis.{key}", f"cannot hold the occupied orbitals. Raise it to at least {highest}.")
    return config.with_values("basis", m_max=min(m_max, basis.l_max)), occupied


def _geometry(config: schema.Config) -> Geometry:
    system, basis = config.system, config.basis
    boundaries = _boundaries(basis)
    if system.geometry == "line":
        return Line(boundaries, basis.points, system.nuclear_charge, system.softening or 1.0)
    return Sphere(boundaries, basis.points, system.nuclear_charge, basis.l_max or 0, basis.m_max or 0)


def _boundaries(basis: schema.Basis) -> np.ndarray:
    first = np.array(basis.boundaries or [0.0])
    if first[0] != 0 or (np.diff(first) <= 0).any() or first[-1] > basis.radius * (1 + 1e-9):
        raise ConfigError("basis.boundaries", "must start at 0, rise, and end within basis.radius, like [0, 1, 3].")
    elements = (basis.radius - first[-1]) / basis.element_size
    if (len(first) + elements) * (basis.points - 1) > MAX_RADIAL_POINTS:
        raise ConfigError(
            "basis.radius",
            f"needs more than {MAX_RADIAL_POINTS:,} radial points. Lower it, or raise basis.element_size.",
        )
    if basis.inner_radius > basis.radius * (1 + 1e-9):
        raise ConfigError(
            "basis.inner_radius", f"lies outside the box. Make it at most basis.radius, {basis.radius:g}."
        )
    boundaries = np.append(first, first[-1] + basis.element_size * np.arange(1, math.floor(elements) + 2))
    for key, value in (("radius", basis.radius), ("inner_radius", basis.inner_radius)):
        if not np.isclose(boundaries, value, rtol=1e-9, atol=0).any():
            above = np.searchsorted(boundaries, value)
            nearest = " or ".join(f"{edge:.12g}" for edge in boundaries[max(above - 1, 1) : above + 1])
            raise ConfigError(f"basis.{key}", f"{value:g} is not an element boundary. Use {nearest}.")
    return boundaries[boundaries <= basis.radius * (1 + 1e-9)]


def _check_listed_size(gas: Gas, types: list[CaabType]) -> None:
    listed = [k for k, cell in enumerate(gas.cells) if cell.kind != Kind.GRID]
    parts = {CaabType(*(tuple(counts[k] for k in listed) for counts in caab_type)) for caab_type in types}
    count = count_determinants(tuple(gas.cells[k] for k in listed), list(parts))
    if count > MAX_LISTED_DETERMINANTS:
        raise ConfigError(
            gas.key,
            f"its active orbitals alone make {count:,} determinants, and the limit is {MAX_LISTED_DETERMINANTS:,}. "
            "Use fewer active orbitals or electrons.",
        )


def _check_shell_choices(geometry: Geometry, on_grid: int) -> None:
    if geometry.shell_count**on_grid > MAX_SHELL_CHOICES:
        raise ConfigError(
            "basis.l_max",
            f"{on_grid} grid electrons have more than {MAX_SHELL_CHOICES:,} ways to take the {geometry.shell_count:,} "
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


def _energy_cutoff(config: schema.Config, basis: Basis, gas: Gas, pulses: Pulses) -> float | str:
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
