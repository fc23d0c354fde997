"""Timing the σ step of a run's longest stage."""

import statistics
import time
from typing import Any

import jax
from jax.typing import ArrayLike

from tdgasci.config.schema import Config
from tdgasci.planning.plan import Model, build_model
from tdgasci.planning.report import require_memory, sizes
from tdgasci.runtime.devices import computing_on, gpu_bytes
from tdgasci.runtime.sharding import put
from tdgasci.runtime.vectors import distance, norm
from tdgasci.setup.terms import CLASSES
from tdgasci.sigma.hamiltonian import Hamiltonian, in_single, sigma
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.states import random_state
from tdgasci.stationary.coefficient_screening import screened_start
from tdgasci.stationary.natural_orbitals import needs_natural_orbitals, with_natural_orbitals
from tdgasci.systems.operators import cutoff_block, make_hamiltonian, screened_operators

_AGREEMENT = {"double": 1e-12, "single": 1e-5}


def time_sigma(hamiltonian: Hamiltonian, v: CiVector, field: ArrayLike, seconds: float) -> tuple[float, float]:
    """The time to compile, and the median of warm, finished calls over about `seconds`."""
    start = time.perf_counter()
    sigma.lower(hamiltonian, v, field).compile()
    compiled = time.perf_counter()
    jax.block_until_ready(sigma(hamiltonian, v, field))
    calls: list[float] = []
    while len(calls) < 3 or sum(calls) < seconds:
        before = time.perf_counter()
        jax.block_until_ready(sigma(hamiltonian, v, field))
        calls.append(time.perf_counter() - before)
    return compiled - start, statistics.median(calls)


def bench_on(device: str, config: Config, *, by_class: bool) -> dict[str, Any]:
    """A GPU's σ is compared with the CPU's, which is always in double precision."""
    start = time.perf_counter()
    model = build_model(config)
    seconds = time.perf_counter() - start
    kept: dict[str, Any] = {}
    with computing_on(device) as used:
        require_memory(model, gpu_bytes=gpu_bytes() if used == "gpu" else None)
        report: dict[str, Any] = {"device": used}
        report |= bench(model, seconds, by_class=by_class, kept=kept if used == "gpu" else None)
    if used == "gpu":
        with computing_on("cpu"):
            hamiltonian, v, field = put(kept["inputs"])
            cpu_seconds = time_sigma(hamiltonian, v, field, seconds=1.5)[1]
            expected = sigma(hamiltonian, v, field)
            difference = float(distance(put(kept["result"]), expected) / norm(expected))
        report["against_cpu"] = {
            "cpu_sigma_seconds": cpu_seconds,
            "speed_up": cpu_seconds / report["sigma_seconds"],
            "relative_difference": difference,
            "agree": difference < _AGREEMENT[config.propagation.precision if model.laser else "double"],
        }
    return report


def bench(model: Model, model_seconds: float, *, by_class: bool, kept: dict[str, Any] | None = None) -> dict[str, Any]:
    """A class timed alone pays for the projector too, so the classes add up to more than the whole.

    `kept` receives host copies of σ's inputs and result.
    """
    start = time.perf_counter()
    laser = model.laser
    model = with_natural_orbitals(model) if needs_natural_orbitals(model) else model
    layout = screened_start(model)[0] if model.config.ci.coefficient_screening else model.main_layout
    operators = screened_operators(model, layout, cutoff_block(model), in_field=bool(laser))
    hamiltonian = make_hamiltonian(model, layout, operators, model.basis.reference_energy)
    setup_seconds = model_seconds + time.perf_counter() - start

    v = hamiltonian.project(random_state(layout, parts=2 if laser else 1))
    field = laser.bound(model.config.propagation.gauge) if laser else 0.0
    precise = in_single if laser and model.config.propagation.precision == "single" else lambda whole: whole
    compile_seconds, sigma_seconds = time_sigma(precise(hamiltonian), v, field, seconds=1.5)
    if kept is not None:
        kept |= jax.device_get({"inputs": (hamiltonian, v, field), "result": sigma(precise(hamiltonian), v, field)})

    classes: dict[str, dict[str, Any]] = {}
    for phn_class in CLASSES:
        allowed, left = operators.entries(phn_class)
        if allowed:
            classes[str(phn_class)] = {"entries": allowed, "kept": left}
        if allowed and by_class:
            alone = make_hamiltonian(model, layout, operators, 0.0, phn_class)
            classes[str(phn_class)]["seconds"] = time_sigma(precise(alone), v, field, seconds=0.05)[1]

    entries, left = (sum(row[name] for row in classes.values()) for name in ("entries", "kept"))
    return sizes(model) | {
        "stored_coefficients": layout.size,
        "stage": "propagation" if laser else "ground_state",
        "sigma_seconds": sigma_seconds,
        "compile_seconds": compile_seconds,
        "setup_seconds": setup_seconds,
        "screening": {"threshold": model.config.ci.screening, "entries": entries, "removed": entries - left},
        "classes": classes,
    }
