"""What can be said of a run before it starts: sizes, memory and pulse facts."""

import math
from typing import Any

import numpy as np

from tdgasci.basis.molecule import MolecularBasis
from tdgasci.machine import require_bytes
from tdgasci.model import Model
from tdgasci.setup.channels import Layout

_BASE_BYTES = 500e6  # Python, JAX and the compiler.
# CI vectors alive at the peak of each method, with σ's own work arrays. Measured with two electrons on the grid.
_GROUND_STATE_VECTORS = {"imaginary-time": 8, "davidson": 25, "imaginary-time-sial": 35}
_PROPAGATION_VECTORS = {"rk4": 19, "rk45": 33, "sial": 45, "auto": 19}
_UNPACKED_ARRAYS = 5  # Within σ, of three or four grid electrons in every order.
_BYTES_AN_AMPLITUDE = 60  # While the contractions of a molecule are set up.


def sizes(model: Model) -> dict[str, Any]:
    return {
        "orbitals": model.basis.size,
        "determinants": model.determinant_count,
        "stored_coefficients": model.main_layout.size,
    }


def warnings(model: Model) -> list[str]:
    return model.warnings + _sampling_warnings(model)


def _sampling_warnings(model: Model) -> list[str]:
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
    count = config.states.count if config.states else 0
    stages = [_values(model.ground_layout, _GROUND_STATE_VECTORS[config.ground_state.method])]
    stages += [_values(model.layout(own), _GROUND_STATE_VECTORS["davidson"] + count) for own in model.state_symmetries]
    if model.pulses:
        stages.append(2 * _values(model.main_layout, _PROPAGATION_VECTORS[config.propagation.method] + 2 * count))
    tables = 0
    if isinstance(model.basis, MolecularBasis):
        pairs = math.comb(model.electrons - 2 * len(model.gas.frozen), 2)
        tables = model.basis.molecule.two_electron.nbytes + _BYTES_AN_AMPLITUDE * pairs * model.determinant_count
    return int(_BASE_BYTES + tables + 8 * max(stages))


def _values(layout: Layout, vectors: int) -> int:
    unpacked = sum(len(level) * level.points**n for n, level in layout.levels.items() if len(level.packing.orders) > 1)
    return vectors * layout.size + _UNPACKED_ARRAYS * unpacked


def require_memory(model: Model) -> None:
    other = "freeze orbitals" if isinstance(model.basis, MolecularBasis) else "lower basis.radius or basis.l_max"
    require_bytes(estimated_memory(model), model.gas.key, f"Use a smaller space, or {other}.")


def describe(model: Model) -> dict[str, Any]:
    """Everything that `tdgasci check` reports. Energies, times and lengths are in atomic units."""
    pulses = model.pulses
    facts = sizes(model)
    vector_bytes = 8 * facts["stored_coefficients"] * (2 if pulses else 1)
    facts |= {
        "radial_points": model.basis.radial_points,
        "listed_orbitals": len(model.basis.listed),
        "caab_types": len(model.types),
        "hf_energy": model.basis.reference_energy,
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
    return facts | {"warnings": warnings(model)}
