"""The ionisation probability: what was absorbed, plus what is still in the box above the first threshold."""

from collections.abc import Sequence
from functools import reduce

import jax

from tdgasci.propagators.spectrum import weight_above
from tdgasci.vectors import Operator, State, complex_axpy, complex_dot, dot

_THRESHOLD_BLUR = 0.005  # Hartree. Populations run smoothly across a threshold, so its blur cancels to first order.


@jax.jit
def _without(psi: State, state: State) -> State:
    return complex_axpy(-complex_dot(state, psi), state, psi)


def ionization_probability(
    hermitian: Operator, bound: Sequence[State], psi: State, threshold: float
) -> tuple[float, int]:
    """1 minus the population of all eigenstates of the field-free H below `threshold`, and the σ calls used.

    Autoionising states count as ionised. `hermitian` has no absorber, and its ground state at energy 0. `bound`
    holds some of its eigenstates below the threshold.
    """
    absorbed = max(1 - float(dot(psi, psi)), 0.0)
    excited = reduce(_without, bound, psi)
    population = float(dot(excited, excited))
    if population < 1e-30 or threshold == float("inf"):
        return absorbed, 0
    share, calls = weight_above(hermitian, excited, threshold, _THRESHOLD_BLUR)
    return absorbed + share * population, calls
