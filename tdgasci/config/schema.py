"""The keys of a config, their types and their defaults. Values are held in atomic units.

The strings under the sections and keys make docs/keys.md.
"""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, create_model, model_validator

from tdgasci.basis.elements import SYMBOLS, read_atom
from tdgasci.config import validators
from tdgasci.config.gas import Beam, Gas
from tdgasci.config.pulse import DURATIONS, Pulse
from tdgasci.config.studies import Average, Optimize
from tdgasci.observables.base import Observable
from tdgasci.observables.catalogue import SECTIONS
from tdgasci.propagators.eigensolvers import EIGENSOLVERS
from tdgasci.propagators.methods import STEPPERS
from tdgasci.runtime.settings import (
    Energy,
    Integer,
    Length,
    Number,
    Positive,
    Section,
    Tidy,
    Time,
    WallTime,
    quantity,
)
from tdgasci.setup.gas import canonical_name

if TYPE_CHECKING:
    StepperName = str
    EigensolverName = str
else:
    StepperName = Literal["auto", *STEPPERS]
    EigensolverName = Literal[*EIGENSOLVERS]
Selectors = Annotated[list[str | int], BeforeValidator(validators.selectors)]
Limits = Annotated[tuple[Integer, Integer], AfterValidator(validators.ordered)]

# A section takes one key of each group, so setting one from the command line replaces the others.
ALTERNATIVES = (
    ("wavelength", "photon_energy"),
    ("intensity", "field"),
    DURATIONS,
    ("ramp", "ramp_cycles"),
    ("samples", "interval"),
    ("space", "gas"),
    ("orientation", "alignment"),
)
ABSORBER_KEYS = {"cap": {"strength", "order"}, "mask": {"interval"}, "ecs": {"angle"}, "none": set()}
MAX_L = 600  # SciPy's spherical harmonics overflow from l = 646 on.
MAX_SPACES = 10_000
MAX_PULSES = 1_000


class System(Section):
    """The atom, the ion or the molecule."""

    atom: Annotated[str, AfterValidator(validators.atom)] | None = None
    """An element from `"H"` to `"Rn"`, by symbol or name, with any charge as in `"He+"`. Give this, `molecule` or
    `fcidump`.
    """
    molecule: Annotated[str, Field(min_length=1)] | None = None
    """[A molecule](molecules.md#the-geometry): a name like `"N2"`, the path of a geometry file, or atoms like
    `"N 0 0 0; N 0 0 1.098"`.
    """
    length_unit: Annotated[Literal["angstrom", "bohr"], BeforeValidator(validators.length_unit)] | None = None
    """The unit of a molecule's positions. By default it is what the file states, and otherwise ångström."""
    orientation: Annotated[Any, BeforeValidator(validators.orientation), PlainSerializer(validators.in_radians)] = None
    """How a molecule is [turned](molecules.md#the-orientation): an angle that tilts its z axis towards x, three Euler
    angles (zyz), or `"random"`. By default it keeps the directions of its geometry, but `[photoionization]` is random.
    """
    alignment: Annotated[Any, BeforeValidator(validators.alignment), PlainSerializer(validators.in_radians)] = None
    """The spread of the molecules' axes about z, in place of `orientation`: a ⟨cos²θ⟩, or pairs of an angle and the
    molecules per solid angle, like `[["0 deg", 5], ["45 deg", 1], ["90 deg", 0.2]]`.
    """
    orientation_points: Annotated[Integer, Field(ge=1, le=20)] | None = None
    """The number of angles in each 90° with which a pulse's results are averaged over orientations. By default it is 4
    for a linear molecule, and otherwise 3.
    """
    fcidump: Annotated[str, Field(min_length=1)] | None = None
    """The path of [a file of integrals](integrals.md), relative to the config. Such a system has no `[basis]`."""
    charge: Integer = 0
    """The net charge, from -1 up."""
    multiplicity: Integer | None = None
    """The spin multiplicity 2S + 1; the state has M_S = S. By default it is that of [the ground
    term](states.md#open-shells), and on the line the lowest.
    """
    configuration: Annotated[str, AfterValidator(validators.configuration)] | None = None
    """The subshells of the Hartree-Fock reference, like `"[Ar] 3d7 4s1"`. They are given the highest spin."""
    m_l: Annotated[Integer | Literal["average"], Tidy] | None = None
    """The M_L of a P, D or F term, by default 0. `"average"` runs each M_L, for a gas that is not aligned."""
    core_potential: bool | None = None
    """Whether a published [core potential](heavy-atoms.md#core-potentials) replaces the innermost electrons, from
    potassium on. By default it usually does if tdgasci chooses the CI space.
    """
    spin_orbit: bool | None = None
    """Whether a noble gas's ion has its [fine structure](correlation.md#spin-orbit-coupling). By default it has only
    where a probe meets the lines of the ions that a pump has made.
    """
    potential: Annotated[Any, BeforeValidator(validators.potential), PlainSerializer(validators.by_name)] | None = None
    """Replaces the atom by one electron in a [model potential](correlation.md#model-potentials). Give `"tong-lin"`, six
    coefficients, or a Python function.
    """
    orbital: Annotated[str, Tidy] | None = None
    """The orbital in which a model potential's electron starts, like `"3p0"`. By default it is the valence orbital with
    m = 0.
    """
    geometry: Annotated[Literal["spherical", "line"], Tidy] = "spherical"
    """`"line"` is a one-dimensional model of the atom along z."""
    softening: Annotated[Length, Positive] | None = None
    """The length a in the line's potentials, -Z/√(z² + a²) and 1/√((z₁ - z₂)² + a²). By default it is 1."""

    @property
    def on_the_grid(self) -> bool:
        return bool(self.atom or self.molecule)

    @property
    def nuclear_charge(self) -> int:
        return SYMBOLS.index(self.atom or "") + 1

    @model_validator(mode="before")
    @classmethod
    def _charge_in_the_name(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        if keys.get("potential") not in (None, "tong-lin") and not keys.keys() & {"atom", "molecule", "fcidump"}:
            return keys | {"atom": "H"}
        try:
            charge = read_atom(str(keys.get("atom")))[1]
        except ValueError:  # The key's own check says so.
            return keys
        if charge is not None and keys.get("charge", charge) != charge:
            raise ValueError(f"{keys['atom']!r} and charge = {keys['charge']} disagree. Remove charge.")
        return keys if charge is None else keys | {"charge": charge}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self._one_of("atom", "molecule", "fcidump", required=False)
        self._one_of("orientation", "alignment", required=False)
        return self


class Basis(Section):
    """The radial grid and the partial waves.

    Whatever is left out is [chosen from the physics](trust.md#automatic-choices). A config gives its *whole grid* if it
    has `radius`, `inner_radius` and `element_size`.
    """

    radius: Annotated[Length, Positive] | None = None
    """The radius of the box, which must be an element boundary. The line runs from -radius to radius."""
    inner_radius: Annotated[Length, Positive] | None = None
    """The radius of the inner region, which holds the Hartree-Fock and active orbitals. It must be
    an element boundary.
    """
    boundaries: list[Length] | None = None
    """The first element boundaries, starting from 0. With a whole grid, the default is `[0]`."""
    element_size: Annotated[Length, Positive] | None = None
    """The width of the elements that follow `boundaries`."""
    points: Annotated[Integer, Field(ge=3, le=40)] = 10
    """The number of Gauss-Lobatto points in each element, with both ends counted."""
    l_max: Annotated[Integer, Field(ge=0, le=MAX_L)] | None = None
    """The highest l of an orbital."""
    axes: Annotated[Literal["xyz", "yzx", "zxy", "yxz", "zyx", "xzy"], Tidy] | None = None
    """The axes that serve as the x, y and z of an atom's partial waves. With `"yzx"`, the limits on m below count it
    about x. No result is turned by this. The default is `"xyz"` if the grid, `l_max` or a limit on m is given.
    """
    m_max: Annotated[Integer, Field(ge=0)] | None = None
    """The highest |m| of an orbital. With a whole grid, the default is the highest occupied l, or `l_max` if a field is
    not along z.
    """
    l_minus_m: Annotated[Integer, Field(ge=0)] | None = None
    """The highest l - |m| of an orbital, which a field in the xy plane keeps low. With a whole grid, the default is no
    limit.
    """
    m_limits: Annotated[list[Integer], Field(min_length=2, max_length=2)] | None = None
    """The lowest and the highest m. Circular light in the xy plane fills only one sign. With a whole grid, the default
    is no limit.
    """
    centre: Annotated[list[Number], Field(min_length=3, max_length=3)] | None = None
    """The point about which a molecule's partial waves are taken, in the coordinates and the unit of its geometry. By
    default it is that which needs the fewest.
    """
    softened: bool | None = None
    """Whether the outer grid is [softened](method.md#the-softened-grid), which allows longer time steps. With a whole
    grid, the default is false.
    """

    @property
    def is_whole(self) -> bool:
        """Whether the config gives its whole radial grid, which switches most automatic choices off."""
        return all((self.radius, self.inner_radius, self.element_size))

    @property
    def axis_numbers(self) -> tuple[int, ...]:
        """The `axes`, as 0, 1 and 2 for x, y and z."""
        return tuple(map("xyz".index, self.axes or "xyz"))


class GasTable(Section):
    """Each table is one active space, in order.

    Every orbital that is not frozen must be in exactly one; see [spaces.md](spaces.md).
    """

    orbitals: Selectors
    """The space's orbitals: labels (`"2p"` is every m, and `"2p0"` one), a count of the next lowest, `"inner"`,
    `"outer"` or `"rest"`.
    """
    electrons: Limits | None = None
    """The least and most electrons in this space."""
    cumulative: Limits | None = None
    """The least and most electrons in this and all earlier spaces together, without the frozen ones."""


class Ci(Section):
    """The CI space, and what is screened out of its Hamiltonian."""

    space: Annotated[str, AfterValidator(canonical_name)] | None = None
    """[The name of a space](spaces.md). The default is [a correlated one](correlation.md), but `"CIS"` with a whole
    grid for an atom, and `"FCI"` for integrals from outside.
    """
    active: Selectors | None = None
    """The virtual orbitals of `"CISDT*"`, like `["3d", "4s", "4p"]`. For a molecule, give their count."""
    gas: Annotated[list[GasTable], Field(min_length=1, max_length=MAX_SPACES)] | None = None
    """A space of your own, as the tables below, in place of `space`."""
    frozen: Selectors = []
    """The orbitals that stay doubly occupied, as labels such as `["1s"]` or as a count."""
    virtuals: Annotated[Literal["natural", "mp2", "ionic", "pseudo", "hf"], Tidy] | None = None
    """How the [active virtual orbitals](states.md#active-orbitals) are made. The default is `"natural"`, but
    [the default space](correlation.md#the-default-space) makes its own choice.
    """
    channels: Annotated[int | str | list[str], BeforeValidator(validators.channels)] | None = None
    """The levels of the ion to which the space is [contracted](correlation.md#contracted-channels): a number of the
    lowest, `"all"`, `"auto"`, or holes like `["3p", "3s"]`.
    """
    bound_states: Annotated[Literal["all", "contracted"], Tidy] | None = None
    """Whether the determinants with no grid electron are contracted too. By default they are only if `channels` names
    holes.
    """
    core_polarizability: Annotated[Number, Field(ge=0, le=100)] | None = None
    """The polarisability of the frozen core, by which the active electrons and the light [polarise
    it](heavy-atoms.md#core-polarisation). It needs `channels`. The default space computes it for one or two active
    electrons, and 0 turns that off.
    """
    polarization_radius: Annotated[Length, Field(ge=0.1)] | None = None
    """The radius within which an electron stops polarising the core. By default it is that which gives one electron
    outside the core its measured binding energy.
    """
    ion_polarization: bool | None = None
    """Whether the outgoing electron [polarises the ion](correlation.md#the-polarised-ion). It needs `bound_states =
    "contracted"`. The default space has it for three or more active electrons, if the light or a spectrum reaches half
    the ionisation potential.
    """
    screening: Annotated[Number, Field(ge=0, le=1e-2)] = 1e-14
    """An integral is dropped if all its elements are below this threshold, in hartree. For
    [a molecule on the grid](molecules.md#the-method) the default is 1e-4.
    """
    screening_radius: Annotated[Length, Positive] | None = None
    """An electron beyond this radius repels the others [by the monopole alone](screening.md)."""
    screening_l: Annotated[Integer, Field(ge=1)] | None = None
    """An electron with an l above this value sees only the ion's spherical field, and does not exchange. A molecule's
    orbitals end at this l.
    """
    screening_gap: Annotated[Energy, Positive] | None = None
    """The field mixes levels of the ion that are further apart than this only while the electron is [within about
    `screening_radius`](screening.md#deep-holes).
    """
    coefficient_screening: Annotated[Number, Field(ge=0, le=1e-3)] = 0.0
    """The [weight that a ground state may lose](screening.md#by-coefficient) when its smallest parts are dropped."""

    @model_validator(mode="after")
    def _one_definition(self) -> Self:
        self._one_of("space", "gas", required=False)
        return self


class GroundState(Section):
    """The search for the lowest state with the requested spin and M, and the parity of the
    Hartree-Fock configuration.
    """

    method: Annotated[EigensolverName, Tidy] = "imaginary-time"
    """The eigensolver. Davidson's takes fewer σ calls than the default, and three times the memory. SIAL is the
    paper's, and takes thousands. A molecule on the grid gets Davidson's by default.
    """
    tolerance: Annotated[Number, Field(ge=1e-13, le=0.1)] = 1e-8
    """The search ends when ‖(H - E)ψ‖ is below this. With a pulse, `propagation.tolerance` is used if it is tighter."""


class States(Section):
    """If this section is present, the [lowest states](states.md) of the requested spin are found too."""

    count: Annotated[Integer, Field(ge=1, le=200)]
    """The number of states to find."""
    m: Integer | None = None
    """The total M of the states. By default it is 0."""
    parity: Annotated[Literal["even", "odd", "both"], Tidy] | None = None
    """The parity of the states. By default both are searched."""


class Absorber(Section):
    """What takes away the electrons that reach the end of the box; see [config.md](config.md#absorbers)."""

    kind: Annotated[Literal["cap", "mask", "ecs", "none"], Tidy] = "cap"
    """A complex absorbing potential, a mask, exterior complex scaling, or no absorber."""
    start: Annotated[Length, Field(ge=0)] | None = None
    """The radius at which the absorber starts. By default it lies beyond the electron's excursion."""
    strength: Annotated[Number, Field(ge=0)] | None = None
    """`"cap"` adds the potential -i · strength · (r - start)^order. By default it is strong enough for the fastest
    electrons.
    """
    order: Annotated[Number, Field(gt=0, le=12)] = 2
    """The power of r - start in the potential of `"cap"`."""
    interval: Annotated[Time, Positive] = 0.3
    """`"mask"` multiplies the state by cos^(1/8) once in every such time."""
    angle: Annotated[float, quantity("angle", unit_required=False), Field(gt=0, le=0.78)] = 0.4
    """The angle by which `"ecs"` rotates the radius into the complex plane. A bare number is in radians."""

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        self._only(ABSORBER_KEYS[self.kind] | {"kind", "start"}, f'kind = "{self.kind}"')
        return self


class Propagation(Section):
    """The time steps, the gauge and the initial state."""

    method: Annotated[StepperName, Tidy] = "auto"
    """The [time stepper](method.md#time-steps). `"auto"` takes the one that should be quickest."""
    gauge: Annotated[Literal["auto", "length", "mixed", "velocity"], Tidy] = "auto"
    """The [gauge](method.md#gauges) of the field. `"auto"` is `"mixed"` for photoelectrons in a strong field, if
    tdgasci chooses the grid and `l_max`, and otherwise `"length"`.
    """
    gauge_radius: Annotated[Length, Positive] | None = None
    """The radius at which the mixed gauge has become the velocity gauge. By default it is three
    times the inner radius.
    """
    tolerance: Annotated[Number, Field(ge=1e-13, le=0.1)] | None = None
    """The norm of the error that the time steps may leave in the final state. By default it is 1e-6, or
    [more](trust.md#automatic-choices) in a strong field.
    """
    negligible: Annotated[Number, Field(ge=0, le=0.1)] | None = None
    """The Taylor steps leave out each piece of the state whose amplitude is below this share of the freed electron's;
    see [engine.md](engine.md#computing-only-what-is-populated). By default it is 0, or
    [more](trust.md#automatic-choices) in a strong field.
    """
    precision: Annotated[Literal["double", "single"], Tidy] = "double"
    """The floating-point precision of σ during the time steps; see [devices.md](devices.md#single-precision)."""
    energy_cutoff: Annotated[float | Literal["auto", "none"], BeforeValidator(validators.cutoff)] = "auto"
    """The [cap on one-electron energies](method.md#the-energy-cutoff): an energy, `"auto"` or `"none"`."""
    after: Annotated[Time, Field(ge=0)] | None = None
    """The field-free time after the last pulse. By default it is 0, or 20 au after a kick."""
    step: Annotated[Time, Positive] | None = None
    """Fixes the longest time step of `"taylor"`, `"rk4"` or `"sial"`. An unstable step is refused."""
    initial_state: Annotated[int | list[float | str], BeforeValidator(validators.initial_state)] | None = None
    """The state from which the run starts: the number of one of `[states]`, from 0, or their amplitudes, like `[1, 0,
    "0.5j"]`, which are normalised.
    """

    @model_validator(mode="after")
    def _step_needs_equal_steps(self) -> Self:
        if self.step and not (self.method in STEPPERS and STEPPERS[self.method].takes_fixed_step):
            *others, last = (f'"{name}"' for name in reversed(STEPPERS) if STEPPERS[name].takes_fixed_step)
            raise ValueError(f'step cannot be fixed for method "{self.method}". Use {", ".join(others)} or {last}.')
        return self


class Output(Section):
    """What is stored, and how often."""

    samples: Annotated[Integer, Field(ge=2)] | None = None
    """The number of equally spaced sample times, with the first and the last instant. By default there are 8 in a
    period of Ip + 3.17 Up, and at least 201.
    """
    interval: Annotated[Time, Positive] | None = None
    """The longest time between samples, in place of `samples`."""
    densities: bool = False
    """Whether to store the natural occupations and the radial density. In a field, the density is stored at each
    snapshot.
    """
    current: bool | None = None
    """Whether to store `dipole_current` and compute the harmonics from it, even without `[harmonics]`. If tdgasci
    chooses the grid, it does so for light below the threshold.
    """
    snapshots: Annotated[Integer, Field(ge=2, le=20_000)] = 101
    """The number of times at which densities and holes are evaluated."""
    checkpoint_every: WallTime = 600.0
    """The wall time between [checkpoints](long-runs.md#checkpoints), like `"10 min"`."""

    @model_validator(mode="after")
    def _one_spacing(self) -> Self:
        self._one_of("samples", "interval", required=False)
        return self


class Ion(Section):
    """The states of the ion that is left behind."""

    states: Annotated[Integer, Field(ge=1, le=100)] | None = None
    """How many states of the ion are followed for each spin of the electron; a degenerate level is completed. By
    default it is 20, or 5 with two grid electrons.
    """
    thresholds: Annotated[str | list[float], BeforeValidator(validators.thresholds)] | None = None
    """The ionisation thresholds: `"measured"`, `"computed"`, or [a list of your own](correlation.md#thresholds). By
    default they are measured ones if tdgasci chooses the CI space.
    """
    widths: Annotated[str | dict[str, float], BeforeValidator(validators.widths)] | None = None
    """The energy widths with which [holes in inner subshells decay](correlation.md#inner-holes) by the Auger effect.
    Give `"published"`, `"none"`, or a width for each hole, like `{ 3d = "88 meV" }`.
    The default space has the published ones in a cross section or an absorption spectrum.
    """


class _Running(Section):
    system: System = System()
    basis: Basis | None = None
    ci: Ci = Ci()
    ground_state: GroundState = GroundState()
    states: States | None = None
    pulse: Annotated[list[Pulse], Field(max_length=MAX_PULSES)] = []
    absorber: Absorber | None = None
    propagation: Propagation = Propagation()
    output: Output = Output()


if TYPE_CHECKING:
    _Measuring = _Running
else:  # A section for each observable of the catalogue.
    _Measuring = create_model("_Measuring", __base__=_Running, **{k: (v | None, None) for k, v in SECTIONS.items()})


class Config(_Measuring):
    ion: Ion = Ion()
    average: Average | None = None
    optimize: Optimize | None = None
    gas: Gas | None = None
    beam: Beam | None = None

    @property
    def observables(self) -> dict[str, Observable]:
        """The observables that the config asks for, by section."""
        return {name: getattr(self, name) for name in SECTIONS if getattr(self, name)}

    def as_dict(self) -> dict[str, Any]:
        """Return plain data that reads back as this config."""
        return self.model_dump(mode="json", exclude_none=True)

    def with_pulse(self, number: int, **values: Any) -> "Config":
        """Return the config with these values in one pulse."""
        return self.with_keys(
            pulse=[pulse.with_keys(**values) if k == number else pulse for k, pulse in enumerate(self.pulse)]
        )

    def with_values(self, section: str, **values: Any) -> "Config":
        """Return the config with these values in one section."""
        return self.with_keys(**{section: getattr(self, section).with_keys(**values)})
