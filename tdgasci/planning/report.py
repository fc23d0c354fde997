"""What can be said of a run before it starts: sizes, memory and pulse facts."""

import math
from typing import Any

import numpy as np

from tdgasci.basis.molecule import MolecularBasis
from tdgasci.planning.cautions import warnings
from tdgasci.planning.plan import Model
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
_BYTES_AN_AMPLITUDE = 60  # While the contractions of a molecule are set up.


def sizes(model: Model) -> dict[str, Any]:
    return {
        "orbitals": model.basis.size,
        "determinants": model.determinant_count,
        "stored_coefficients": model.main_layout.size,
    }


def choices(model: Model) -> dict[str, Any]:
    """What was chosen from the physics, if anything was."""
    config = model.config
    if not model.automatic or not config.basis:
        return {}
    following = {"basis.points": config.basis.points, "basis.m_max": config.basis.m_max}
    following |= {"output.samples": config.output.samples}
    return {"automatic": model.automatic | {key: value for key, value in following.items() if value is not None}}


def estimated_memory(model: Model) -> int:
    """The peak of a run, in bytes."""
    config = model.config
    count = config.states.count if config.states else 0
    stages = [_values(model.ground_layout, _GROUND_STATE_VECTORS[config.ground_state.method])]
    stages += [_values(model.layout(own), _GROUND_STATE_VECTORS["davidson"] + count) for own in model.state_symmetries]
    if model.laser:
        stages.append(2 * _values(model.main_layout, _PROPAGATION_VECTORS[config.propagation.method] + 2 * count))
    tables = 0
    if isinstance(model.basis, MolecularBasis):
        pairs = math.comb(model.electrons - 2 * len(model.gas.frozen), 2)
        tables = model.basis.molecule.two_electron.nbytes + _BYTES_AN_AMPLITUDE * pairs * model.determinant_count
    return int(_BASE_BYTES + tables + 8 * max(stages) + _surface_bytes(model))


def _surface_bytes(model: Model) -> int:
    """The records of the flux, and the copies that their analysis makes."""
    config = model.config
    if not (config.photoelectrons or config.ionization):
        return 0
    states = min(config.ion.states or 1, len(model.determinants) if max(model.main_layout.levels) == 1 else math.inf)
    return int(_SURFACE_COPIES * 32 * states * model.basis.shell_count * (len(model.times) * model.records_a_sample))


def _values(layout: Layout, vectors: int) -> float:
    unpacked = sum(len(level) * level.points**n for n, level in layout.levels.items() if len(level.packing.orders) > 1)
    return vectors * layout.size + _UNPACKED_ARRAYS * unpacked


def require_memory(model: Model, devices: int = 1, processes: int = 1, gpu_bytes: float | None = None) -> None:
    """Devices share an atom's vectors. Every host also holds a few whole ones."""
    other = "freeze orbitals" if isinstance(model.basis, MolecularBasis) else "lower basis.radius or basis.l_max"
    remedy, work = f"Use a smaller space, or {other}.", estimated_memory(model) - _BASE_BYTES
    if isinstance(model.basis, MolecularBasis):
        devices = processes = 1
    on_host = _HOST_VECTORS * 8 * model.main_layout.size * (2 if model.laser else 1)
    if gpu_bytes is None:
        require_bytes(
            _BASE_BYTES + work * min(_UNSHARED / processes, 1) + on_host * (processes > 1), model.gas.key, remedy
        )
    else:
        require_bytes(work * min(_UNSHARED / devices, 1), model.gas.key, f"{remedy[:-1]}, or use more GPUs.", gpu_bytes)
        require_bytes(_BASE_BYTES + on_host, model.gas.key, remedy)


def describe(model: Model) -> dict[str, Any]:
    """Everything that `tdgasci check` reports. Energies, times and lengths are in atomic units."""
    facts = sizes(model)
    vector_bytes = 8 * facts["stored_coefficients"] * (2 if model.laser else 1)
    facts |= {
        "radial_points": model.basis.radial_points,
        "listed_orbitals": len(model.basis.listed),
        "caab_types": len(model.types),
        "hf_energy": model.basis.reference_energy,
        "vector_bytes": vector_bytes,
        "estimated_memory_bytes": estimated_memory(model),
    }
    if model.laser:
        facts |= {"duration": float(model.times[-1]), "samples": len(model.times), "energy_cutoff": model.energy_cutoff}
    return facts | choices(model) | {"pulses": pulse_facts(model), "warnings": warnings(model)}


def pulse_facts(model: Model) -> list[dict[str, Any]]:
    """`duration` is from foot to foot, and `fwhm` that of the intensity."""
    binding, facts = model.basis.koopmans_potential, []
    for pulse, centre in zip(model.laser.pulses, model.laser.centres, strict=True) if model.laser else ():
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
