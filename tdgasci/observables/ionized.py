"""The ionisation probability: what was absorbed, plus what is still in the box above the first threshold."""

from collections.abc import Sequence
from functools import reduce

from tdgasci.propagators.spectrum import weight_above
from tdgasci.runtime.vectors import Operator, State, dot, without

_THRESHOLD_BLUR = 0.005  # Hartree. Populations run smoothly across a threshold, so its blur cancels to first order.


def ionization_probability(
    hermitian: Operator, bound: Sequence[State], psi: State, threshold: float
) -> tuple[float, int]:
    """1 minus the population of all eigenstates of the field-free H below `threshold`, and the σ calls used.

    Autoionising states count as ionised. `hermitian` has no absorber, and its ground state at energy 0. `bound`
    holds some of its eigenstates below the threshold.
    """
    absorbed = 1 - float(dot(psi, psi))
    excited = reduce(without, bound, psi)
    population = float(dot(excited, excited))
    if population < 1e-30 or threshold == float("inf"):
        return max(absorbed, 0.0), 0
    share, calls = weight_above(hermitian, excited, threshold, _THRESHOLD_BLUR)
    return max(absorbed + share * population, 0.0), calls
