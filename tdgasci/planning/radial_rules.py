"""The rules that choose the radial grid and the absorber. docs/trust.md lists them for users.

Lengths are in bohr, and are meant for elements of 10 points. Each rule estimates a length of the physics. Its constant
is empirical: it was chosen with `tdgasci converge` on the jobs of benchmarks/lab/ and benchmarks/defaults.py.
"""

import math
from typing import Any

import numpy as np

from tdgasci.config import schema
from tdgasci.errors import ConfigError
from tdgasci.planning.grids import MAX_RADIAL_POINTS
from tdgasci.planning.needs import ABSORBER_MARGIN, Needs
from tdgasci.planning.reference import core_of, model_potential

# The elements near the nucleus follow the 1s orbital, whose radius is 1/Z.
_FIRST_BOUNDARY = 4  # The first element ends at this many 1s radii.
_GRADING = 3.5  # Each further boundary is this many times the last.
_WIDTHS_OF_A_CORE = 3.5  # With a core potential it ends at so many widths of the narrowest term,
_WIDEST_CORE = 1.0  # or at this radius.
_FINER_FIRST_BOUNDARY = 0.6  # With no light a finer grid costs little, so the first element is this much shorter,
_FINER_GRADING = 2.5  # and the boundaries grow by this factor.

# The inner region holds the outermost orbital, which falls as exp(-r √(2 Ip)).
_DECAY_LENGTHS = 9
_DECAY_LENGTHS_WITHOUT_LIGHT = 11
_DECAY_LENGTHS_OF_AN_EXCITED_ION = 13

# The outer elements resolve the fastest electron. Its phase from point to point is k times their mean spacing.
PHASE_A_POINT = 1.5
_PHASE_ON_A_PLATEAU = 0.85  # The spectrum of rescattered electrons needs this smaller phase on a softened grid.
# The grid's error of a phase grows with the path, and shifts the fringes of the highest harmonics. Beyond so many
# radians the elements narrow, by the fourth root.
_LONG_RETURN = 500.0
_WIDEST_ELEMENT = 5.0  # No element is wider, however slow the electrons are.
_FOR_A_PHASE = 2.2  # A scattering phase needs a grid for this many times the electron's momentum,
_LEAST_FOR_A_PHASE = 3.5  # and for at least this momentum.

# The absorber starts where no electron that matters can be.
_LEAST_START = 30.0
_SURFACE = 100.0  # Photoelectrons are taken at least this far out, where the ion's pull in the field is small.
_SURFACE_OF_A_PLATEAU = 80.0  # Rescattered electrons are fast, so a surface this near suffices,
_BEYOND_A_RETURN = 35.0  # if it lies this far beyond their excursion.
_SURFACE_OF_A_RING = 130.0  # Circular light leaves so few slow electrons that a nearer surface's error shows there.
_CAP_WIDTH = 30.0
_CAP_DEPTH = 11.5  # The fastest electron returns from the wall with the probability exp(-11.5), which is 1e-5.
_SCALED_ELEMENTS = 4  # So many complex-scaled elements absorb all that arrives.


def radial_choices(config: schema.Config, needs: Needs, *, excited_ion: bool) -> dict[str, Any]:
    """Return the radial grid and the absorber by dotted key.

    They fit around any of those keys that the config gives. The inner region of an `excited_ion` holds its low levels.
    """
    basis, absorber = config.basis or schema.Basis(), config.absorber or schema.Absorber()
    width = basis.element_size or element_size(needs, basis.points)
    edges, inner = _inner_region(config, needs, width, excited_ion=excited_ion)
    # The wall and the start of complex scaling must be element boundaries, so a given one narrows the elements.
    anchor = basis.radius or (absorber.start if needs.absorber == "ecs" else None)
    if anchor and anchor > edges[-1] and not basis.element_size:
        width = (anchor - edges[-1]) / _element_count(anchor - edges[-1], width)

    def next_boundary(radius: float) -> float:
        return round(edges[-1] + width * max(math.ceil((radius - edges[-1]) / width - 1e-9), 0), 10)

    layer = _SCALED_ELEMENTS * width if needs.absorber == "ecs" else _CAP_WIDTH
    if absorber.start is not None:
        start = absorber.start
    elif basis.radius:  # The absorber gets its layer, but no more than a third of a given box.
        rounding = width / 2 if needs.absorber == "ecs" else 0
        start = next_boundary(basis.radius - min(layer, basis.radius / 3) - rounding)
        if start >= basis.radius:
            start = two_digits(2 / 3 * basis.radius)
    else:
        start = next_boundary(_absorber_start(needs, inner))
    electrons_leave = needs.absorber or needs.demands.momentum or config.states
    radius = basis.radius or next_boundary(max(start + layer if electrons_leave else 3 * inner, needs.reach.radius))

    values: dict[str, Any] = {}
    if not basis.is_whole:
        values = {"basis.radius": radius, "basis.inner_radius": float(inner), "basis.element_size": width}
        if edges != basis.boundaries:
            values["basis.boundaries"] = edges
    if needs.absorber:
        values |= {"absorber.kind": needs.absorber, "absorber.start": start}
    if needs.absorber == "cap" and start < radius:
        values["absorber.strength"] = _cap_strength(max(needs.demands.momentum, 1), radius - start, absorber.order)
    return values


def element_size(needs: Needs, points: int) -> float:
    """Return the width of the outer elements.

    They resolve the fastest electron, and the tail of the outermost orbital.
    """
    momentum = needs.demands.momentum if needs.requirements.far_waves else needs.demands.common_momentum
    if needs.requirements.scaled:
        momentum = max(_FOR_A_PHASE * momentum, _LEAST_FOR_A_PHASE)
    momentum = max(momentum, math.sqrt(2 * needs.binding))
    phase = _PHASE_ON_A_PLATEAU if _takes_a_plateau(needs) else PHASE_A_POINT
    phase = min(phase, PHASE_A_POINT * (_LONG_RETURN / max(_phase_of_a_return(needs), _LONG_RETURN)) ** 0.25)
    widest = _fineness(points) * min(_WIDEST_ELEMENT, 9 * phase / momentum)  # Ten points have nine spacings.
    return two_digits(0.97 * widest if widest < _WIDEST_ELEMENT else widest)  # The 3 % leave room for the rounding.


def _phase_of_a_return(needs: Needs) -> float:
    """Return about the phase kX of an electron that emits the highest harmonic, or 0 if none is asked for."""
    return needs.demands.wanted_momentum * needs.demands.excursion if needs.requirements.returns else 0.0


def _fineness(points: int) -> float:
    """Return how much wider than one of 10 points an element may be, for the same spacing of its points."""
    return (points - 1) / 9


def _takes_a_plateau(needs: Needs) -> bool:
    """Return whether the job takes the spectrum of electrons that a strong field rescatters."""
    return needs.strong and needs.requirements.far_waves and any(laser.rescatters for laser in needs.lasers)


def _inner_region(config: schema.Config, needs: Needs, width: float, *, excited_ion: bool) -> tuple[list[float], float]:
    """Return the first element boundaries and the inner radius. Elements of this `width` follow the last boundary."""
    basis, has_light = config.basis or schema.Basis(), any(needs.demands)
    lengths = _DECAY_LENGTHS if has_light else _DECAY_LENGTHS_WITHOUT_LIGHT
    lengths = _DECAY_LENGTHS_OF_AN_EXCITED_ION if excited_ion else lengths
    inner = basis.inner_radius or min(math.ceil(lengths / math.sqrt(2 * needs.binding)), basis.radius or math.inf)
    if basis.is_whole:
        return basis.boundaries or [0.0], inner
    if basis.boundaries:
        edges = basis.boundaries if basis.element_size else _filled(basis.boundaries, width, inner)
        beyond = edges[-1] + width * _element_count(inner - edges[-1], width)
        return edges, basis.inner_radius or next((edge for edge in edges if edge >= inner), beyond)
    if basis.radius and basis.element_size:  # A whole number of elements must fit between the two radii.
        inner = basis.radius - width * math.floor((basis.radius - inner) / width)
    shortening, ratio = (1, _GRADING) if has_light else (_FINER_FIRST_BOUNDARY, _FINER_GRADING)
    return _graded(shortening * _fineness(basis.points) * _first_boundary(config.system), width, inner, ratio), inner


def _absorber_start(needs: Needs, inner: float) -> float:
    """Return the least radius at which the absorber takes nothing that the job needs."""
    radii = [needs.demands.excursion + ABSORBER_MARGIN, _LEAST_START, 3 * inner]
    if needs.absorber or needs.demands.momentum:
        radii.append(needs.reach.absorber)
    if needs.requirements.far_surface:
        radii.append(_surface_radius(needs))
    elif needs.requirements.scaled:  # With no field to act beyond it, a cross section's surface may lie nearer.
        radii.append(_surface_radius(needs) / 3)
    return max(radii)


def _surface_radius(needs: Needs) -> float:
    """Return the least radius of the sphere on which photoelectrons are taken."""
    radius = _SURFACE
    if _takes_a_plateau(needs):
        radius = max(_SURFACE_OF_A_PLATEAU, needs.demands.excursion + _BEYOND_A_RETURN)
    if needs.strong and needs.requirements.far_waves and not all(laser.rescatters for laser in needs.lasers):
        radius = max(radius, _SURFACE_OF_A_RING)
    return radius


def _cap_strength(momentum: float, width: float, order: float) -> float:
    """Return the strength of W = strength · x^order that absorbs an electron of this momentum k.

    By WKB, the probability that comes back from the wall is exp(-4 ∫W dx / k).
    """
    return two_digits(_CAP_DEPTH * (order + 1) * momentum / (4 * width ** (order + 1)))


def rough_boundaries(system: schema.System, radius: float = 20.0) -> np.ndarray:
    """Return a grid for a first Hartree-Fock calculation. A model potential's orbital may be a wide, excited one."""
    return np.array(_graded(_first_boundary(system), _WIDEST_ELEMENT, 60.0 if system.potential else radius, _GRADING))


def _first_boundary(system: schema.System) -> float:
    """Return the end of the first element. On the line it follows the ground state's width in the softened well."""
    if core := core_of(system):
        return min(_WIDTHS_OF_A_CORE * core.narrowest, _WIDEST_CORE)
    z = model.central_charge if (model := model_potential(system)) else system.nuclear_charge
    return 3 * (system.softening or 1) / math.sqrt(z) if system.geometry == "line" else _FIRST_BOUNDARY / z


def two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _element_count(length: float, width: float) -> int:
    """Return how many elements of at most this width fill a length, allowing for round-off."""
    return math.ceil(length / width * (1 - 1e-9))


def _filled(edges: list[float], width: float, end: float) -> list[float]:
    """Return the boundaries continued to `end`, in equal elements no wider than `width`."""
    if (count := _element_count(end - edges[-1], width)) > MAX_RADIAL_POINTS:
        raise ConfigError(
            "basis.inner_radius",
            "needs too many radial points. Lower it, raise basis.element_size, or weaken the field.",
        )
    return edges + [round(edge, 9) for edge in np.linspace(edges[-1], end, max(count, 0) + 1)[1:].tolist()]


def _graded(first: float, width: float, end: float, ratio: float) -> list[float]:
    """Return boundaries from 0 to `end` that grow by `ratio` from the `first`, until their elements reach `width`."""
    edges, edge = [0.0], first
    while edge - edges[-1] < width and edge < end / 1.3:  # The 1.3 leaves no sliver of an element before the end.
        edges.append(two_digits(edge))
        edge *= ratio
    return _filled(edges, width, end)
