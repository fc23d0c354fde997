"""The rules that choose the partial waves. `pulses/demands.py` estimates how many the field fills.

The constants here are empirical margins on those estimates, chosen on the jobs of benchmarks/lab/.
"""

import math
from itertools import permutations
from typing import Any

import numpy as np

from tdgasci.basis.elements import LETTERS
from tdgasci.basis.geometry import Geometry, WaveLimits
from tdgasci.config import schema
from tdgasci.errors import ConfigError
from tdgasci.observables.base import Requirements
from tdgasci.planning.isotropy import key_that_needs_z
from tdgasci.planning.needs import Needs
from tdgasci.planning.reference import total_m
from tdgasci.pulses.demands import Demands, lever
from tdgasci.pulses.laser import Laser

_SPARE_WAVES = 3  # Even a weak field gets so many waves above the highest occupied l.
_GAUGE_PHASE = 0.7  # The length gauge needs this share of A·R in partial waves on a surface of radius R.
_BAND = 4  # The highest l - |m| of an s electron that leaves in nearly circular light.
# If electrons return, l - |m| reaches this share of l_max, and at least the count below. The share was chosen on
# helium's harmonics at an ellipticity of 0.15, where 0.18 leaves an error of 40 %, and 0.35 leaves 7 %.
_SHARE_OF_A_RETURN = 0.45
_BAND_OF_A_RETURN = 12
# About the major axis, |m| reaches the pulses' `lever` times this momentum, plus the count below. They were chosen
# on the harmonics of hydrogen, helium and argon, at ellipticities from 0.1 to 0.5 and in two crossed colours.
_MOMENTUM_ACROSS = 1.0
_SPARE_M = 2
_OF_THE_SPACE = ("ci.space", "ci.active", "ci.frozen")


def angular_choices(config: schema.Config, needs: Needs, chosen: dict[str, Any]) -> dict[str, Any]:
    """Return the limits on l and m, and the axes about which the fewest waves do, by dotted key.

    `chosen` holds the radial grid, the gauge and the CI space.
    """
    basis, l_max = config.basis or schema.Basis(), highest_l(config, needs, chosen)
    options = [basis.axis_numbers]
    is_open = all(getattr(basis, key) is None for key in ("axes", "l_max", "m_max", "l_minus_m", "m_limits"))
    space = {key.removeprefix("ci."): value for key, value in chosen.items() if key in _OF_THE_SPACE}
    if needs.strong and is_open and not key_that_needs_z(config.with_values("ci", **space), needs.occupied):
        options = list(permutations(range(3)))

    def rows(axes: tuple[int, ...]) -> float:
        """Count the waves that a state fills. Light with no part along the waves' y or z leaves a mirror plane."""
        limits, filled = _limits_on_m(config, needs, chosen, l_max, axes), _filled(needs, axes)
        waves = WaveLimits(l_max, limits.get("m_max", l_max), limits.get("l_minus_m"), limits.get("m_limits"))
        count = waves.holds(np.arange(l_max + 1)[:, None], np.arange(-l_max, l_max + 1)).sum()
        return count / (1 if {1, 2} <= filled else 2)

    axes = min(options, key=rows)
    values = {"l_max": l_max} | _limits_on_m(config, needs, chosen, l_max, axes)
    if axes != Geometry.axes:
        values["axes"] = "".join("xyz"[axis] for axis in axes)
    return {f"basis.{key}": value for key, value in values.items()}


def _filled(needs: Needs, axes: tuple[int, ...]) -> set[int]:
    """Return those of the waves' own x, y and z along which there is any light."""
    return {axes.index(axis) for laser in needs.lasers for axis in laser.axes}


def _limits_on_m(
    config: schema.Config, needs: Needs, chosen: dict[str, Any], l_max: int, axes: tuple[int, ...]
) -> dict[str, Any]:
    """Return the keys of `[basis]` that limit m, for waves whose own x, y and z are these axes."""
    basis, filled = config.basis or schema.Basis(), _filled(needs, axes)
    if filled <= {2}:
        return {} if basis.is_whole else {"m_max": min(_m_max(config, needs, chosen), l_max)}
    if not needs.strong or basis.l_max is not None:
        return {}
    if 2 not in filled:
        has_every_m = basis.m_max is None or basis.m_max >= l_max
        return _near_the_plane(needs, l_max) if axes == Geometry.axes and has_every_m else {}
    if config.states or needs.requirements.pairs:  # These electrons are far from the axis without any light.
        return {}
    driven = max(m_across(laser, axes[2], needs.demands, needs.requirements) for laser in needs.lasers)
    m_max = max(driven, _m_max(config, needs, chosen) + 1)
    return {"m_max": math.ceil(m_max)} if m_max <= l_max - 1 else {}


def m_across(laser: Laser, axis: int, demands: Demands, requirements: Requirements) -> float:
    """Return the |m| about an axis that a strong field gives an electron. It is infinite if nothing limits it.

    The photoelectrons' angular distribution needs the waves of the fastest, which scatter out of the light's plane.
    """
    momentum = max(_MOMENTUM_ACROSS, demands.momentum if requirements.far_surface else 0)
    return _SPARE_M + momentum * sum(lever(pulse, np.eye(3)[axis], laser.strongest) for pulse in laser.pulses)


def highest_l(config: schema.Config, needs: Needs, chosen: dict[str, Any]) -> int:
    """Return the highest l that the field, the photoelectrons' surface or a bound state needs."""
    if config.basis and config.basis.l_max is not None:
        return config.basis.l_max
    along_z = all(laser.axes == (2,) for laser in needs.lasers)
    demands, reach, gauge = needs.demands, needs.reach, config.propagation.gauge
    if gauge == "auto":
        gauge = chosen.get("propagation.gauge", "length")
    waves = [demands.partial_waves]
    if gauge == "length":
        waves.append(reach.rydberg_waves)
    if needs.requirements.far_surface and gauge != "length":
        waves.append(demands.far_waves)
    elif needs.requirements.far_surface:
        # The length gauge's state carries the phase exp(iA·r). In light along z that outweighs the electron's own l.
        gauge_waves = _GAUGE_PHASE * demands.potential * chosen.get("absorber.start", 0)
        waves.append(gauge_waves if along_z else gauge_waves + demands.far_waves)
    l_max = max(needs.highest_occupied_l + _SPARE_WAVES + math.ceil(max(waves) + reach.partial_waves), reach.l_max)
    if l_max > schema.MAX_L:
        raise ConfigError(
            "basis.l_max",
            f"this field needs about {l_max:,}, and the limit is {schema.MAX_L}. Weaken it, or set the key.",
        )
    return l_max


def _m_max(config: schema.Config, needs: Needs, chosen: dict[str, Any]) -> int:
    """Return the highest |m| in light along z.

    Such light conserves M, so only the orbitals that the atom itself mixes in count.
    """
    occupied = needs.highest_occupied_l
    space = chosen.get("ci.space") or config.ci.space or ("GAS" if config.ci.gas else "CIS")
    if active := config.ci.active or chosen.get("ci.active"):  # A count of orbitals is taken to reach d.
        correlating = max(
            LETTERS.find(label.strip("0123456789+-")) if isinstance(label, str) else 2 for label in active
        )
    else:  # Pairs of electrons need m and -m. Beyond d they add little to the correlation energy.
        correlating = {"SAE": 0, "CIS": 0, "CAS*(2,4)": 1, "CAS*(2,5)": 1}.get(space, 2)
    needed = [occupied, correlating]
    if config.states:
        needed.append(abs(config.states.m or 0) + occupied)
    if config.system.spin_orbit or chosen.get("system.spin_orbit") or total_m(config.system) or config.system.m_l:
        needed.append(occupied + 1)
    if active and (total_m(config.system) or config.system.m_l):  # A p shell's ion may have M = -2, and the atom 1.
        needed.append(2 * occupied + 1)
    return max(needed)


def band_of_a_return(requirements: Requirements, l_max: int) -> int:
    """Return the highest l - |m| in a field in the xy plane that drives electrons back to the ion.

    An electron that has drifted to z swings past the ion with the angular momentum z·A₀ in the plane. A limit that is
    too narrow reflects it towards the ion, where it emits false harmonics. Rescattered electrons leave in every
    direction, so their spectrum needs every wave.
    """
    if requirements.far_surface:
        return l_max
    return min(max(math.ceil(_SHARE_OF_A_RETURN * l_max), _BAND_OF_A_RETURN), l_max)


def _near_the_plane(needs: Needs, l_max: int) -> dict[str, Any]:
    """Return the limits on m for a strong field in the xy plane.

    Such a field gives an electron no momentum along z. In nearly circular light its angular momentum thus points along
    z, and l - |m| is small. That light also gives m one sign, and the other keeps a sixth of l_max, which is empirical.
    """
    senses = {0.0 if laser.rescatters else np.sign(laser.pulses[0].spin[2]) for laser in needs.lasers}
    band = band_of_a_return(needs.requirements, l_max) if 0 in senses else _BAND + 2 * needs.highest_occupied_l
    values: dict[str, Any] = {"l_minus_m": band} if band < l_max else {}
    if senses in ({1}, {-1}) and (against := needs.highest_occupied_l + 4 + l_max // 6) < l_max:
        values["m_limits"] = [-against, l_max] if senses == {1} else [-l_max, against]
    return values
