"""Timing the σ step of a run's longest stage."""

import statistics
import time
from typing import Any

import jax
from jax.typing import ArrayLike

from tdgasci.coefficient_screening import screened_start
from tdgasci.model import Model
from tdgasci.natural_orbitals import needs_natural_orbitals, with_natural_orbitals
from tdgasci.operators import cutoff_block, make_hamiltonian, screened_operators
from tdgasci.report import sizes
from tdgasci.setup.terms import CLASSES
from tdgasci.sigma.hamiltonian import Hamiltonian, sigma
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.states import random_state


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


def bench(model: Model, model_seconds: float, *, by_class: bool) -> dict[str, Any]:
    """A class timed alone pays for the projector too, so the classes add up to more than the whole."""
    start = time.perf_counter()
    laser = model.laser
    model = with_natural_orbitals(model) if needs_natural_orbitals(model) else model
    layout = screened_start(model)[0] if model.config.ci.coefficient_screening else model.main_layout
    operators = screened_operators(model, layout, cutoff_block(model), in_field=bool(laser))
    hamiltonian = make_hamiltonian(model, layout, operators, model.basis.reference_energy)
    setup_seconds = model_seconds + time.perf_counter() - start

    v = hamiltonian.project(random_state(layout, parts=2 if laser else 1))
    field = laser.bound(model.config.propagation.gauge) if laser else 0.0
    compile_seconds, sigma_seconds = time_sigma(hamiltonian, v, field, seconds=1.5)

    classes: dict[str, dict[str, Any]] = {}
    for phn_class in CLASSES:
        allowed, kept = operators.entries(phn_class)
        if allowed:
            classes[str(phn_class)] = {"entries": allowed, "kept": kept}
        if allowed and by_class:
            alone = make_hamiltonian(model, layout, operators, 0.0, phn_class)
            classes[str(phn_class)]["seconds"] = time_sigma(alone, v, field, seconds=0.05)[1]

    entries, kept = (sum(row[name] for row in classes.values()) for name in ("entries", "kept"))
    return sizes(model) | {
        "stored_coefficients": layout.size,
        "stage": "propagation" if laser else "ground_state",
        "sigma_seconds": sigma_seconds,
        "compile_seconds": compile_seconds,
        "setup_seconds": setup_seconds,
        "screening": {"threshold": model.config.ci.screening, "entries": entries, "removed": entries - kept},
        "classes": classes,
    }
