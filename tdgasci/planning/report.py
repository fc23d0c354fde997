"""What can be said of a run before it starts: sizes, memory and pulse facts."""

import math
from typing import Any

import numpy as np

from tdgasci.planning.plan import Plan
from tdgasci.runtime.memory import require_bytes
from tdgasci.setup.channels import Layout

_BASE_BYTES = 600e6  # Python, JAX and the compiler.
# CI vectors alive at the peak of each method, with σ's own work arrays. Measured with two electrons on the grid.
_GROUND_STATE_VECTORS = {"imaginary-time": 8, "davidson": 25, "imaginary-time-sial": 35}
_PROPAGATION_VECTORS = {"taylor": 21, "rk4": 19, "rk45": 33, "sial": 45, "auto": 21}
_UNPACKED_ARRAYS = 2.4  # Within σ, of three or four grid electrons in every order.
_HOST_VECTORS = 4
_UNSHARED = 1.5  # Several devices together need this much more than one, by benchmarks/sharding.py.
_SURFACE_COPIES = 7


def sizes(plan: Plan) -> dict[str, Any]:
    return {
        "orbitals": plan.system.basis.size,
        "determinants": plan.system.space.size,
        "stored_coefficients": plan.recipe.layout.size,
    }


def choices(plan: Plan) -> dict[str, Any]:
    """What was chosen from the physics, if anything was."""
    config = plan.config
    if not plan.automatic or not config.basis:
        return {}
    following = {"basis.points": config.basis.points, "basis.m_max": config.basis.m_max}
    following |= {"output.samples": config.output.samples}
    return {"automatic": plan.automatic | {key: value for key, value in following.items() if value is not None}}


def estimated_memory(plan: Plan) -> int:
    """The peak of a run, in bytes."""
    recipe = plan.recipe
    stages = [_values(recipe.ground_layout, _GROUND_STATE_VECTORS[recipe.method])]
    stages += [
        _values(plan.system.layout(own), _GROUND_STATE_VECTORS["davidson"] + recipe.count) for own in recipe.sectors
    ]
    if plan.schedule:
        stages.append(2 * _values(recipe.layout, _PROPAGATION_VECTORS[plan.schedule.method] + 2 * recipe.count))
    return int(_BASE_BYTES + plan.system.table_bytes() + 8 * max(stages) + _surface_bytes(plan))


def _surface_bytes(plan: Plan) -> int:
    """The records of the flux, and the copies that their analysis makes."""
    if not plan.schedule or not plan.asks.flux:
        return 0
    space, records = plan.system.space, plan.schedule.sample_count * plan.schedule.stride
    states = min(plan.recipe.ion_states, len(space.determinants) if space.most_on_the_grid == 1 else math.inf)
    return int(_SURFACE_COPIES * 32 * states * plan.system.basis.shell_count * records)


def _values(layout: Layout, vectors: int) -> float:
    unpacked = sum(len(level) * level.points**n for n, level in layout.levels.items() if len(level.packing.orders) > 1)
    return vectors * layout.size + _UNPACKED_ARRAYS * unpacked


def require_memory(plan: Plan, devices: int = 1, processes: int = 1, gpu_bytes: float | None = None) -> None:
    """Devices share an atom's vectors. Every host also holds a few whole ones."""
    remedy, work = f"Use a smaller space, or {plan.system.smaller}.", estimated_memory(plan) - _BASE_BYTES
    if not plan.system.shared_by_devices:
        devices = processes = 1
    on_host = _HOST_VECTORS * 8 * plan.recipe.layout.size * (2 if plan.schedule else 1)
    if gpu_bytes is None:
        require_bytes(
            _BASE_BYTES + work * min(_UNSHARED / processes, 1) + on_host * (processes > 1), plan.system.gas.key, remedy
        )
    else:
        require_bytes(
            work * min(_UNSHARED / devices, 1), plan.system.gas.key, f"{remedy[:-1]}, or use more GPUs.", gpu_bytes
        )
        require_bytes(_BASE_BYTES + on_host, plan.system.gas.key, remedy)


def describe(plan: Plan) -> dict[str, Any]:
    """Everything that `tdgasci check` reports. Energies, times and lengths are in atomic units."""
    facts = sizes(plan)
    vector_bytes = 8 * facts["stored_coefficients"] * (2 if plan.schedule else 1)
    facts |= {
        "radial_points": plan.system.basis.radial_points,
        "listed_orbitals": len(plan.system.basis.listed),
        "caab_types": len(plan.system.space.types),
        "hf_energy": plan.system.basis.reference_energy,
        "vector_bytes": vector_bytes,
        "estimated_memory_bytes": estimated_memory(plan),
    }
    if plan.schedule:
        facts |= {
            "duration": float(plan.samples[-1]),
            "samples": len(plan.samples),
            "energy_cutoff": plan.recipe.energy_cutoff,
        }
    return facts | choices(plan) | {"pulses": pulse_facts(plan), "warnings": list(plan.warnings)}


def pulse_facts(plan: Plan) -> list[dict[str, Any]]:
    """`duration` is from foot to foot, and `fwhm` that of the intensity."""
    binding, facts = plan.system.basis.koopmans_potential, []
    laser = plan.schedule and plan.schedule.laser
    for pulse, centre in zip(laser.pulses, laser.centres, strict=True) if laser else ():
        centre += float(pulse.corners[[0, -1]].mean())
        up, omega = pulse.ponderomotive_energy, pulse.frequency
        row: dict[str, Any] = {"peak_field": pulse.peak_field, "duration": pulse.duration, "centre": centre}
        if not pulse.duration:
            row = {"impulse": float(np.linalg.norm(pulse.impulse)), "centre": centre}
        if omega:
            row = {"photon_energy": omega, "fwhm": pulse.fwhm} | row
            row |= {
                "ponderomotive_energy": up,
                "quiver_radius": abs(pulse.peak_field) / omega**2 / math.hypot(1, pulse.ellipticity),
                "keldysh_parameter": math.sqrt(binding / (2 * up)) if up > 0 and binding > 0 else None,
                "harmonic_cutoff_order": (binding + 3.17 * up) / omega,
            }
        facts.append(row)
    return facts
