"""What this engine does with the paper's spaces: the operations and time of its σ, and its coefficients."""

import math
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxprs_in_params
from jaxtyping import Float

from tdgasci.densities.amplitudes import Selection
from tdgasci.sigma.hamiltonian import sigma
from tdgasci.sigma.states import random_state
from tdgasci.stationary.sector import Stationary
from tdgasci.systems.system import System
from tdgasci.workflow.bench import time_sigma

_ELEMENTWISE = ("add", "add_any", "sub", "mul", "div")


def arithmetic(jaxpr: Any) -> int:
    """Return the floating-point additions and multiplications of a traced program, before the
    compiler simplifies it.
    """
    total = 0
    for equation in jaxpr.eqns:
        name, result = equation.primitive.name, equation.outvars[0].aval
        inner = sum(map(arithmetic, jaxprs_in_params(equation.params)))
        total += inner * (equation.params["length"] if name == "scan" else 1)
        if not np.issubdtype(result.dtype, np.floating):
            continue
        if name in _ELEMENTWISE:
            total += result.size
        elif name in ("reduce_sum", "scatter-add"):
            total += equation.invars[-1].aval.size
        elif name == "dot_general":
            (summed, _), _ = equation.params["dimension_numbers"]
            total += 2 * result.size * math.prod(equation.invars[0].aval.shape[axis] for axis in summed)
    return total


def sigma_cost(system: System, *, timed: bool) -> tuple[int, float | None]:
    """Return the operations of the ground state's σ, which need no vector, and its seconds if it is `timed`."""
    layout = system.layout()
    hamiltonian = system.operators(layout).hamiltonian(system.basis.reference_energy, native=False)
    shapes = {n: jax.ShapeDtypeStruct(layout.shape(n, 1), np.float64) for n in layout.tiers}
    operations = arithmetic(jax.make_jaxpr(sigma)(hamiltonian, shapes).jaxpr)
    return operations, time_sigma(hamiltonian, random_state(layout, parts=1), 0.0, seconds=0.5)[1] if timed else None


def coefficients(state: Stationary) -> Float[np.ndarray, " determinants"]:
    """Return the magnitudes of a state's coefficients in the rotated basis, without those that symmetry makes zero."""
    layout = state.layout
    spins = np.repeat([0, 1], [layout.determinants.alpha, layout.determinants.beta])
    arrays = {n: layout.tiers[n].unpack(np.asarray(x)) for n, x in state.vector.items()}
    magnitudes = []
    # With every electron removed, an amplitude is a coefficient. Of its orders of removal, the rising one is taken.
    for block in Selection(layout, np.arange(layout.basis.size)).removed(layout, arrays, spins.tolist()):
        for source, factor, listed in zip(block.source, block.factor, block.listed, strict=True):
            rising = (np.diff(listed + block.grid + layout.basis.size * spins) > 0).all(axis=1)
            magnitudes.append(np.abs(factor * block.values[source, rising]))
    return np.concatenate(magnitudes)
