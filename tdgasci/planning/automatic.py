"""The grid, the absorber and the CI space of an atom, where a config leaves them open; see docs/trust.md."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tdgasci.basis.elements import LETTERS, Subshell
from tdgasci.basis.geometry import WaveLimits
from tdgasci.basis.hartree_fock import HartreeFock, solve_hartree_fock
from tdgasci.basis.orbitals import WEAKEST_BINDING, inner_orbitals
from tdgasci.basis.softening import SOFTENING_FACTORS
from tdgasci.basis.thresholds import ONE_HOLE_THRESHOLDS
from tdgasci.config import schema
from tdgasci.errors import ConfigError
from tdgasci.observables.base import Requirements
from tdgasci.planning.ion import is_measured
from tdgasci.planning.reach import (
    Reach,
    estimated_state,
    initial_number,
    reach_of_the_pairs,
    reach_of_the_states,
    second_binding,
    waves_of_rydberg_states,
)
from tdgasci.planning.reference import geometry_of, model_potential, subshells_of, total_m
from tdgasci.planning.spaces import default_space
from tdgasci.planning.systems import MAX_RADIAL_POINTS
from tdgasci.pulses.demands import Demands, demands_of
from tdgasci.pulses.laser import Laser
from tdgasci.pulses.rydberg import is_long_and_multiphoton, rydberg_radius
from tdgasci.setup.gas import CISDT_STAR

Choices = dict[str, Any]  # By dotted key.
LEFT_OPEN: tuple[Any, ...] = (None, [], "auto")

_WIDEST_ELEMENT = 5.0  # Of 10 points.
_PHASE_A_POINT = 1.5  # The fastest electron's k times the mean spacing of the points.
_PHASE_ON_A_PLATEAU = 0.85  # The same where the spectrum of rescattered electrons is taken on a softened grid.
_GRADING = 3.5  # Each boundary near the nucleus is this many times the last.
_DECAY_LENGTHS = 9  # Of the outermost orbital, in the inner region.
_AT_REST = (0.6, 2.5, 11)  # With no light a finer grid costs little: the first boundary's factor, and those two.
_CAP_WIDTH = 30.0
_CAP_DEPTH = 11.5  # The fastest electron returns from the wall with the probability exp(-depth).
_SCALED_ELEMENTS = 4
_PERTURBATIVE = 0.5  # Up/ω. Below it, one photon less can populate Rydberg states far more than the light ionises.
_BAND = 4  # Of l - |m|.
_BAND_OF_A_RETURN = 12  # Of l - |m|.
_SURFACE = 100.0  # The least radius at which photoelectrons are taken.
_SURFACE_OF_A_PLATEAU = 80.0
_BEYOND_A_RETURN = 35.0
_SURFACE_OF_A_RING = 130.0  # Circular light leaves so few slow electrons that a nearer surface's error shows there.
_BEYOND_EXCURSION = 15.0
_LEAST_START = 30.0


def automatic_choices(config: schema.Config, lasers: Sequence[Laser]) -> Choices:
    """One set that serves all these lasers. A config that gives its whole grid gets no absorber or space unasked."""
    basis, absorber = config.basis or schema.Basis(), config.absorber
    whole = basis.is_whole
    line = config.system.geometry == "line"
    absorbs = absorber.kind != "none" if absorber else bool(lasers) and not whole
    settled = not absorbs or (
        absorber and absorber.start is not None and (absorber.kind != "cap" or absorber.strength is not None)
    )
    if whole and settled and (line or basis.l_max is not None):
        return {}

    subshells = subshells_of(config.system)
    mean_field = _rough_mean_field(config, subshells)
    occupied = [orbital for orbital in inner_orbitals(mean_field) if orbital.occupied]
    binding = max(-max(orbital.energy for orbital in occupied), WEAKEST_BINDING)
    requirements = Requirements.of(config.observables.values(), binding)
    each = [demands_of(laser, binding, requirements.electron_energy, requirements.photon_energy) for laser in lasers]
    demands = Demands(*map(max, zip(Demands(), *each, strict=True)))
    transverse = any(laser.axes != (2,) for laser in lasers)

    kind = (
        (absorber.kind if absorber else "ecs" if requirements.far_surface or requirements.scaled else "cap")
        if absorbs
        else None
    )
    reach, initial_binding = _reach(config, mean_field, binding, lasers, requirements, kind)
    if initial_binding:  # The light gives an excited electron more momentum, and more partial waves.
        excited = [
            demands_of(laser, initial_binding, requirements.electron_energy, requirements.photon_energy)
            for laser in lasers
        ]
        demands = Demands(*map(max, zip(demands, *excited, strict=True)))
    strong = not whole and demands.is_strong
    phase, surface = _PHASE_A_POINT, _SURFACE
    if strong and requirements.far_waves:
        if any(laser.rescatters for laser in lasers):
            phase, surface = _PHASE_ON_A_PLATEAU, max(_SURFACE_OF_A_PLATEAU, demands.excursion + _BEYOND_A_RETURN)
        if not all(laser.rescatters for laser in lasers):
            surface = max(surface, _SURFACE_OF_A_RING)
    values = _radial(config, kind, demands, binding, requirements, reach, phase, surface)
    if strong:
        values |= _approximations(config, basis, values, max(laser.highest_emission(binding) for laser in lasers))
        room = values.get("absorber.start", 0) >= 3 * values["basis.inner_radius"]
        if requirements.far_surface and basis.l_max is None and room and not line:
            values["propagation.gauge"] = "mixed"
    if not whole:
        driven = max((laser.highest_emission(binding) for laser in lasers if laser.ponderomotive_energy), default=0)
        values |= default_space(config, occupied, demands.energy, driven * requirements.returns)
        if "harmonics" in config.observables:
            values["harmonics.from_current"] = True
        elif any(0 < laser.strongest.frequency < binding for laser in lasers):
            values["output.current"] = True
    if not line:
        highest = max(subshell.l for subshell in subshells)
        values |= _angular(config, basis, values, highest, demands, requirements, reach, axial=not transverse)
        if whole or transverse:
            del values["basis.m_max"]
        if strong and basis.l_max is None and all(2 not in laser.axes for laser in lasers):
            values |= _near_the_plane(values["basis.l_max"], highest, lasers)

    def given(key: str) -> bool:
        section, name = key.split(".")
        return getattr(getattr(config, section), name, None) not in LEFT_OPEN

    return {key: value for key, value in values.items() if key == "basis.boundaries" or not given(key)}


def with_choices(config: schema.Config, choices: Choices) -> schema.Config:
    if not config.system.atom:
        return config
    sections: dict[str, Any] = {"basis": config.basis or schema.Basis()}
    if config.absorber and config.absorber.kind == "none":
        sections["absorber"] = None
    elif "absorber.kind" in choices:
        sections["absorber"] = schema.Absorber()
    config = config.model_copy(update=sections)
    for key, value in choices.items():
        section, name = key.split(".")
        config = config.with_values(section, **{name: value})
    return config


def _rough_mean_field(config: schema.Config, subshells: tuple[Subshell, ...]) -> HartreeFock:
    system, highest = config.system, max(subshell.l for subshell in subshells)
    edges = np.array(_graded(_first_boundary(system), _WIDEST_ELEMENT, 60.0 if system.potential else 20.0))
    geometry = geometry_of(system, edges, 10, WaveLimits(highest, highest))
    return solve_hartree_fock(geometry, geometry.grid.size, subshells)


def _reach(
    config: schema.Config,
    mean_field: HartreeFock,
    binding: float,
    lasers: Sequence[Laser],
    requirements: Requirements,
    kind: str | None,
) -> tuple[Reach, float | None]:
    """What bound states and electron pairs need. Also returns the binding of an excited initial state, if there is one.

    `kind` is that of the absorber.
    """
    charge, subshells, reach, initial = config.system.charge + 1, mean_field.operator.subshells, Reach(), None
    if config.states and charge > 0:
        core_parity = (sum(s.l * s.electrons for s in subshells) - subshells[-1].l) % 2
        if (number := initial_number(config)) is not None and lasers:
            initial = estimated_state(config, number, binding, core_parity)
        highest = estimated_state(config, config.states.count - 1, binding, core_parity)
        each = [demands_of(laser, 0.0, 0.0, 0.0) for laser in lasers] or [Demands()]
        quiver, potential = max(pulse.excursion for pulse in each) / 2, max(pulse.potential for pulse in each)
        reach = reach_of_the_states(highest, initial, charge, quiver, potential)
    radii = [reach.absorber]
    if requirements.pairs and mean_field.operator.electrons.sum() > 1:
        most_energy = dict(config.observables["electron_pairs"])["max_energy"]
        radii.append(reach_of_the_pairs(lasers, binding, second_binding(mean_field), most_energy))
    # Which threshold the run will have is not settled yet, so both are allowed for.
    bindings = [initial.binding] if initial else [binding]
    if not initial and is_measured(config.system):
        bindings.append(ONE_HOLE_THRESHOLDS[config.system.atom or ""])
    for laser in lasers:
        # In a stronger field an absorbing potential may stay near, since its share of bound electrons is measured. That
        # of complex scaling is not, but a photoelectrons' surface lies far enough out for a short pulse.
        perturbative = laser.ponderomotive_energy < _PERTURBATIVE * laser.strongest.frequency
        if perturbative or (
            kind == "ecs" and (not requirements.far_surface or is_long_and_multiphoton(laser, binding))
        ):
            radii += [rydberg_radius(laser, each_binding, charge) for each_binding in bindings]
    waves = [
        waves_of_rydberg_states(laser, binding, demands_of(laser, binding, 0.0, 0.0).excursion + _BEYOND_EXCURSION)
        for laser in lasers
    ]
    return reach._replace(
        absorber=max(radii), rydberg_waves=max(waves, default=0.0)
    ), initial.binding if initial else None


def _first_boundary(system: schema.System) -> float:
    z = model.central_charge if (model := model_potential(system)) else system.nuclear_charge
    return 3 * (system.softening or 1) / math.sqrt(z) if system.geometry == "line" else 4 / z


def _tidy(value: float) -> float:
    return float(f"{value:.2g}")


def _filled(edges: list[float], width: float, end: float) -> list[float]:
    """Continued to `end` in equal elements no wider than `width`."""
    count = math.ceil((end - edges[-1]) / width * (1 - 1e-9))
    if count > MAX_RADIAL_POINTS:
        raise ConfigError(
            "basis.inner_radius",
            "needs too many radial points. Lower it, raise basis.element_size, or weaken the field.",
        )
    return edges + [round(edge, 9) for edge in np.linspace(edges[-1], end, max(count, 0) + 1)[1:].tolist()]


def _graded(first: float, width: float, end: float, ratio: float = _GRADING) -> list[float]:
    edges, edge = [0.0], first
    while edge - edges[-1] < width and edge < end / 1.3:
        edges.append(_tidy(edge))
        edge *= ratio
    return _filled(edges, width, end)


def _radial(
    config: schema.Config,
    kind: str | None,
    demands: Demands,
    binding: float,
    requirements: Requirements,
    reach: Reach,
    phase: float,
    surface: float,
) -> Choices:
    basis = config.basis or schema.Basis()
    absorber, fineness = config.absorber or schema.Absorber(), (basis.points - 1) / 9
    momentum = demands.momentum if requirements.far_waves else demands.common_momentum
    momentum = max(2.2 * momentum, 3.5) if requirements.scaled else momentum  # Phases ask for more than yields.
    widest = fineness * min(_WIDEST_ELEMENT, 9 * phase / max(momentum, math.sqrt(2 * binding)))
    width = basis.element_size or _tidy(0.97 * widest if widest < _WIDEST_ELEMENT else widest)
    lengths = _DECAY_LENGTHS if any(demands) else _AT_REST[2]
    inner = basis.inner_radius or min(math.ceil(lengths / math.sqrt(2 * binding)), basis.radius or math.inf)
    if basis.radius and basis.element_size and not basis.inner_radius and not basis.boundaries:
        inner = basis.radius - width * math.floor((basis.radius - inner) / width)
    if basis.radius and basis.inner_radius and basis.element_size:
        edges = basis.boundaries or [0.0]
    elif basis.boundaries:
        edges = basis.boundaries if basis.element_size else _filled(basis.boundaries, width, inner)
        beyond = edges[-1] + width * math.ceil((inner - edges[-1]) / width * (1 - 1e-9))
        inner = basis.inner_radius or next((edge for edge in edges if edge >= inner), beyond)
    else:
        first, ratio = (1, _GRADING) if any(demands) else _AT_REST[:2]
        edges = _graded(first * fineness * _first_boundary(config.system), width, inner, ratio)
    anchor = basis.radius or (absorber.start if kind == "ecs" else None)
    if anchor and anchor > edges[-1] and not basis.element_size:
        width = (anchor - edges[-1]) / math.ceil((anchor - edges[-1]) / width * (1 - 1e-9))

    def boundary(radius: float) -> float:
        """The first at or beyond."""
        return round(edges[-1] + width * max(math.ceil((radius - edges[-1]) / width - 1e-9), 0), 10)

    start = max(
        demands.excursion + _BEYOND_EXCURSION,
        _LEAST_START,
        3 * inner,
        reach.absorber if kind or demands.momentum else 0,
        surface * max(requirements.far_surface, requirements.scaled / 3),
    )
    layer = _SCALED_ELEMENTS * width if kind == "ecs" else _CAP_WIDTH
    if basis.radius:
        start = basis.radius - min(layer, basis.radius / 3) - width * (kind == "ecs") / 2
    start = boundary(start) if absorber.start is None else absorber.start
    if basis.radius and absorber.start is None and start >= basis.radius:
        start = _tidy(2 / 3 * basis.radius)
    radius = start + layer if kind or demands.momentum or config.states else 3 * inner
    radius = basis.radius or boundary(max(radius, reach.radius))
    values: Choices = {"basis.radius": radius, "basis.inner_radius": float(inner), "basis.element_size": width}
    if basis.radius and basis.inner_radius and basis.element_size:
        values = {}
    elif edges != basis.boundaries:
        values |= {"basis.boundaries": edges}
    if kind:
        values |= {"absorber.kind": kind, "absorber.start": start}
    if kind == "cap" and start < radius:
        power = absorber.order + 1
        values["absorber.strength"] = _tidy(
            _CAP_DEPTH * power * max(demands.momentum, 1) / (4 * (radius - start) ** power)
        )
    return values


def _approximations(config: schema.Config, basis: schema.Basis, radial: Choices, emission: float) -> Choices:
    """What makes a strong field's run shorter, at errors below those of the automatic grid."""
    values: Choices = {"propagation.tolerance": 1e-4}
    if not (config.output.samples or config.output.interval):
        values["output.interval"] = _tidy(np.pi / 2 / emission)
    if basis.points in SOFTENING_FACTORS:
        values["basis.softened"] = True
    alone = config.system.potential or config.system.nuclear_charge - config.system.charge == 1
    if not alone and config.ci.space in (None, "SAE", "CIS", CISDT_STAR):
        values |= {"ci.screening_radius": 3 * radial["basis.inner_radius"], "ci.screening_l": 10}
    for name, observable in config.observables.items():
        if "records_a_period" in type(observable).model_fields:
            values[f"{name}.records_a_period"] = 3
    return values


def _near_the_plane(l_max: int, highest: int, lasers: Sequence[Laser]) -> Choices:
    """A field in the xy plane gives an electron no momentum along z, so its angular momentum points along z.

    Nearly circular light also gives that one sign.
    """
    turning = {0.0 if laser.rescatters else np.sign(laser.pulses[0].spin[2]) for laser in lasers}
    band = _BAND_OF_A_RETURN if 0 in turning else _BAND + 2 * highest
    values: Choices = {"basis.l_minus_m": band} if band < l_max else {}
    if turning in ({1}, {-1}) and (against := highest + 4 + l_max // 6) < l_max:
        values["basis.m_limits"] = [-against, l_max] if turning == {1} else [-l_max, against]
    return values


def _angular(
    config: schema.Config,
    basis: schema.Basis,
    values: Choices,
    highest: int,
    demands: Demands,
    requirements: Requirements,
    reach: Reach,
    *,
    axial: bool,
) -> Choices:
    waves = demands.partial_waves
    gauge = (
        values.get("propagation.gauge", "length") if config.propagation.gauge == "auto" else config.propagation.gauge
    )
    if gauge == "length":
        waves = max(waves, reach.rydberg_waves)
    if requirements.far_surface:  # In the length gauge, the state carries the phase exp(iA·r).
        far = 0.7 * demands.potential * values.get("absorber.start", 0) if gauge == "length" else 0
        waves = max(waves, far + demands.far_waves * (gauge != "length" or not axial))
    l_max = (
        max(highest + 3 + math.ceil(waves + reach.partial_waves), reach.l_max) if basis.l_max is None else basis.l_max
    )
    if l_max > schema.MAX_L:
        raise ConfigError(
            "basis.l_max",
            f"this field needs about {l_max:,}, and the limit is {schema.MAX_L}. Weaken it, or set the key.",
        )
    space = values.get("ci.space") or config.ci.space or ("GAS" if config.ci.gas else "CIS")
    pairs = 0 if space in ("SAE", "CIS") else 1 if space in ("CAS*(2,4)", "CAS*(2,5)") else 2
    if active := config.ci.active or values.get("ci.active"):
        pairs = max(LETTERS.find(str(label).strip("0123456789+-")) if isinstance(label, str) else 2 for label in active)
    excited = abs(config.states.m or 0) + highest if config.states else 0
    if config.system.spin_orbit or total_m(config.system) or config.system.m_l:
        excited = max(excited, highest + 1)
    return {"basis.l_max": l_max, "basis.m_max": min(max(highest, pairs, excited), l_max)}
