"""The ionisation probability: what was absorbed, plus what is still in the box above the first threshold."""

import jax

from tdgasci.propagators.spectrum import weight_above
from tdgasci.vectors import Operator, State, complex_axpy, complex_dot, dot

_THRESHOLD_BLUR = 0.005  # Hartree. Populations run smoothly across a threshold, so its blur cancels to first order.


@jax.jit
def _without(initial: State, psi: State) -> State:
    return complex_axpy(-complex_dot(initial, psi), initial, psi)


def ionization_probability(hermitian: Operator, initial: State, psi: State, threshold: float) -> tuple[float, int]:
    """1 minus the population of all eigenstates of the field-free H below `threshold`, and the σ calls used.

    Autoionising states count as ionised. `hermitian` has no absorber, and `initial` is its eigenstate at energy 0.
    """
    absorbed = max(1 - float(dot(psi, psi)), 0.0)
    excited = _without(initial, psi)
    population = float(dot(excited, excited))
    if population == 0 or threshold == float("inf"):
        return absorbed, 0
    share, calls = weight_above(hermitian, excited, threshold, _THRESHOLD_BLUR)
    return absorbed + share * population, calls
