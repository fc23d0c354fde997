"""Timing the σ step of a run's longest stage."""

import statistics
import time
from dataclasses import replace
from typing import Any

import jax
from jax.typing import ArrayLike

from tdgasci.config.schema import Config
from tdgasci.planning.memory import require_memory
from tdgasci.planning.plan import Plan, make_plan
from tdgasci.planning.report import sizes
from tdgasci.runtime.devices import computing_on, gpu_bytes
from tdgasci.runtime.sharding import put
from tdgasci.runtime.vectors import distance, norm
from tdgasci.setup.terms import CLASSES
from tdgasci.sigma.hamiltonian import Hamiltonian, in_single_precision, sigma
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.states import random_state
from tdgasci.stationary.coefficient_screening import screened_start
from tdgasci.stationary.prepared import with_orbitals

# A GPU's σ must agree with the CPU's to this relative difference, in each precision.
_AGREEMENT = {"double": 1e-12, "single": 1e-5}


def time_sigma(hamiltonian: Hamiltonian, v: CiVector, field: ArrayLike, seconds: float) -> tuple[float, float]:
    """Return the seconds that σ takes to compile, and the median of its warm, finished calls over about `seconds`."""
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
    """Return the report of `tdgasci bench`.

    A GPU's σ is compared with the CPU's, which is always in double precision.
    """
    start = time.perf_counter()
    plan = make_plan(config)
    seconds = time.perf_counter() - start
    kept: dict[str, Any] = {}
    with computing_on(device) as used:
        require_memory(plan, gpu_bytes=gpu_bytes() if used == "gpu" else None)
        report: dict[str, Any] = {"device": used}
        report |= bench(plan, seconds, by_class=by_class, kept=kept if used == "gpu" else None)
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
            "agree": difference < _AGREEMENT[config.propagation.precision if plan.schedule else "double"],
        }
    return report


def bench(plan: Plan, plan_seconds: float, *, by_class: bool, kept: dict[str, Any] | None = None) -> dict[str, Any]:
    """Time σ as a whole, and each class alone if asked, and count what screening removed.

    A class that is timed alone pays for the projector too, so the classes add up to more than the whole. `kept`
    receives host copies of σ's inputs and result.
    """
    start = time.perf_counter()
    recipe, schedule = replace(plan.recipe, system=with_orbitals(plan.system)), plan.schedule
    system, layout = recipe.system, screened_start(recipe)[0] if recipe.coefficient_screening else recipe.layout
    operators = system.operators(layout, system.cutoff_block(recipe.energy_cutoff), recipe.coupling)
    hamiltonian = operators.hamiltonian(system.basis.reference_energy, native=not recipe.single_precision)
    setup_seconds = plan_seconds + time.perf_counter() - start

    v = hamiltonian.project(random_state(layout, parts=2 if schedule else 1))
    field = schedule.laser.bound(schedule.gauge) if schedule else 0.0
    precise = in_single_precision if schedule and schedule.single_precision else lambda whole: whole
    compile_seconds, sigma_seconds = time_sigma(precise(hamiltonian), v, field, seconds=1.5)
    if kept is not None:
        kept |= jax.device_get({"inputs": (hamiltonian, v, field), "result": sigma(precise(hamiltonian), v, field)})

    classes: dict[str, dict[str, Any]] = {}
    for phn_class in CLASSES:
        allowed, left = operators.entries(phn_class)
        if allowed:
            classes[str(phn_class)] = {"entries": allowed, "kept": left}
        if allowed and by_class:
            alone = operators.hamiltonian(0.0, phn_class, native=not recipe.single_precision)
            classes[str(phn_class)]["seconds"] = time_sigma(precise(alone), v, field, seconds=0.05)[1]

    entries, left = (sum(row[name] for row in classes.values()) for name in ("entries", "kept"))
    return sizes(plan) | {
        "stored_coefficients": layout.size,
        "stage": "propagation" if schedule else "ground_state",
        "sigma_seconds": sigma_seconds,
        "compile_seconds": compile_seconds,
        "setup_seconds": setup_seconds,
        "screening": {"threshold": system.screening, "entries": entries, "removed": entries - left},
        "classes": classes,
    }
