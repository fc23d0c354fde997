"""What can be said of a run before it starts: sizes, memory and pulse facts."""

import math
import os
from typing import Any

import numpy as np

from tdgasci.errors import ConfigError
from tdgasci.model import Model
from tdgasci.setup.channels import FIELD_ALONG_Z, GROUND_STATE

_BASE_BYTES = 500e6  # Python, JAX and the compiler.
# CI vectors alive at the peak of each method, with σ's own work arrays. Measured with two electrons on the grid.
_GROUND_STATE_VECTORS = {"imaginary-time": 8, "davidson": 25, "imaginary-time-sial": 35}
_PROPAGATION_VECTORS = {"rk4": 19, "rk45": 33, "sial": 45, "auto": 19}


def sizes(model: Model) -> dict[str, Any]:
    return {
        "orbitals": model.gas.orbital_count,
        "determinants": model.determinant_count,
        "stored_coefficients": model.layout(FIELD_ALONG_Z if model.pulses else GROUND_STATE).size,
    }


def sampling_warnings(model: Model) -> list[str]:
    if not model.pulses:
        return []
    needed = math.ceil(model.times[-1] * model.pulses.highest_emission(model.basis.koopmans_potential) / np.pi) + 1
    if len(model.times) >= needed:
        return []
    return [
        f"output.samples: {len(model.times)} samples cannot resolve the harmonic spectrum, which will be aliased. "
        f"Use well over {needed}, or leave the key out."
    ]


def estimated_memory(model: Model) -> int:
    """The peak of a run, in bytes."""
    config = model.config
    values = model.layout(GROUND_STATE).size * _GROUND_STATE_VECTORS[config.ground_state.method]
    if model.pulses:
        values = max(values, 2 * model.layout(FIELD_ALONG_Z).size * _PROPAGATION_VECTORS[config.propagation.method])
    return int(_BASE_BYTES + 8 * values)


def require_memory(model: Model) -> None:
    """Refuse a job that this machine's memory cannot hold, where the system tells how much there is."""
    if not hasattr(os, "sysconf"):
        return
    needed, installed = estimated_memory(model), os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if needed > installed:
        raise ConfigError(
            model.gas.key,
            f"this job needs about {needed / 1e9:,.0f} GB of memory, and there are {installed / 1e9:,.0f}. "
            "Use a smaller space, or lower basis.radius or basis.l_max.",
        )


def describe(model: Model) -> dict[str, Any]:
    """Everything that `tdgasci check` reports. Energies, times and lengths are in atomic units."""
    pulses = model.pulses
    facts = sizes(model)
    vector_bytes = 8 * facts["stored_coefficients"] * (2 if pulses else 1)
    facts |= {
        "radial_points": model.basis.geometry.grid.size,
        "listed_orbitals": len(model.basis.listed),
        "caab_types": len(model.types),
        "hf_energy": model.basis.mean_field.energy,
        "vector_bytes": vector_bytes,
        "estimated_memory_bytes": estimated_memory(model),
    }
    if pulses:
        facts |= {"duration": float(model.times[-1]), "samples": len(model.times), "energy_cutoff": model.energy_cutoff}
    binding = model.basis.koopmans_potential
    facts["pulses"] = [
        {
            "photon_energy": frequency,
            "peak_field": amplitude,
            "duration": duration,
            "centre": centre,
            "ponderomotive_energy": up,
            "quiver_radius": abs(amplitude) / frequency**2,
            "keldysh_parameter": math.sqrt(binding / (2 * up)) if up > 0 and binding > 0 else None,
            "harmonic_cutoff_order": (binding + 3.17 * up) / frequency,
        }
        for amplitude, frequency, duration, centre, _, up in (
            np.column_stack([*pulses, pulses.ponderomotive_energies]).tolist() if pulses else []
        )
    ]
    return facts | {"warnings": sampling_warnings(model)}
