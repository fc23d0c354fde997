"""The one list of the time steppers, and the choice among them that `method = "auto"` makes."""

import math

from tdgasci.propagators.polynomials import ERROR, ORDER
from tdgasci.propagators.runge_kutta import DormandPrince, RungeKutta
from tdgasci.propagators.sial import Sial
from tdgasci.propagators.stepping import Stepper, SteppingProblem, accurate_step
from tdgasci.propagators.taylor import Taylor, longest_taylor_step

# The keys are the values of `propagation.method`. The config, the manual and the estimates of a run follow from this.
STEPPERS: dict[str, type[Stepper]] = {"sial": Sial, "rk4": RungeKutta, "rk45": DormandPrince, "taylor": Taylor}
LEANEST_STEPPER = min(STEPPERS, key=lambda name: STEPPERS[name].vectors)

_TAYLOR_STAGE = 1.2  # The measured time of one Taylor stage, over that of one stage of RK4.
_RK4_ERROR = 1 / 120  # RK4's polynomial lacks x⁵/5! of exp(x).


def likely_stepper(method: str) -> type[Stepper]:
    """Return the stepper of this name. For "auto", which is decided only in the run, return the usual choice."""
    return Taylor if method == "auto" else STEPPERS[method]


def choose_method(
    problem: SteppingProblem,
    typical_energy: float,
    sample_interval: float,
    *,
    single_precision: bool = False,
    kicked: bool = False,
) -> str:
    """Return the name of the quickest stepper for dynamics at about `typical_energy` above the ground state.

    Taylor steps win unless the samples keep them as short as RK4's. The costs are counted in RK4's σ calls.
    """
    if single_precision:  # The others pay only at tolerances below its round-off.
        return "rk4"
    if kicked:  # A kick reaches every energy, which forces RK4's steps far below their stable length.
        return "taylor"

    def steps(stable: float, order: int, error_constant: float) -> float:
        accurate = accurate_step(order, error_constant, typical_energy, problem.duration, problem.tolerance)
        return problem.duration / sample_interval * math.ceil(sample_interval / min(stable, accurate))

    taylor_steps = steps(longest_taylor_step(problem), ORDER, ERROR)
    stages = problem.taylor_schemes.cheapest(problem.duration / taylor_steps).stages
    rk4_cost = 4 * steps(problem.stable_step, 4, _RK4_ERROR)
    return "taylor" if _TAYLOR_STAGE * stages * taylor_steps <= rk4_cost else "rk4"
