"""How long a run will take on this machine's CPU."""

import math
import time
from functools import cache

import numpy as np

from tdgasci.planning.plan import Plan
from tdgasci.propagators.schedule import Schedule

# These times are in units of the probe's, and are rounded from the runs of benchmarks/table.py.
_START = 25e3  # Imports, compilation and figures.
_A_CALL = 0.4
_A_COEFFICIENT = 1.3e-4  # Of one electron in the length gauge.
_FOR_THE_GAUGE = {"length": 1.0, "velocity": 1.6, "mixed": 2.0}
_CALLS_A_HARTREE = {"auto": 1.0, "taylor": 1.0, "rk4": 1.5, "rk45": 6.0, "sial": 12.0}  # In an atomic unit of time.
_CALLS_A_RECORD = 10
_CALLS_A_STATE = 30


@cache
def _probe() -> float:
    """The seconds of a banded product in NumPy, which follow σ's from one machine to the next."""
    x, diagonals, times = np.ones((200, 260)), np.ones((10, 250)), []
    for _ in range(40):
        start = time.perf_counter()
        sum(diagonal * x[:, k : k + 250] for k, diagonal in enumerate(diagonals))
        times.append(time.perf_counter() - start)
    return float(np.median(times)) / 4


def estimated_seconds(plan: Plan) -> float:
    recipe, schedule, system = plan.recipe, plan.schedule, plan.system
    grid_electrons = max(recipe.layout.levels)
    ions = system.ion_determinants
    # Each channel is coupled to more others as the ion has more determinants.
    each = (
        _A_COEFFICIENT
        * (0.8 if grid_electrons == 2 else 1 + math.log2(ions) / 8)
        * math.factorial(grid_electrons) ** (grid_electrons > 2)
    )
    total = (
        _START * (1 + math.log2(ions) / 6) + _CALLS_A_STATE * (1 + 2 * recipe.count) * each * recipe.ground_layout.size
    )
    if schedule:
        each *= _FOR_THE_GAUGE[schedule.gauge] * (1 + 0.3 * (len(schedule.laser.axes) - 1))
        total += (
            _calls(plan, schedule) * (_A_CALL + each * recipe.layout.size) * (1.4 if plan.asks.far_surface else 1.1)
        )
    return float(f"{total * _probe() * max(len(plan.members), 1):.2g}")


def _calls(plan: Plan, schedule: Schedule) -> float:
    """They follow the width of the spectrum."""
    system, laser, electrons = plan.system, schedule.laser, max(plan.recipe.layout.levels)
    top = plan.recipe.energy_cutoff or system.highest_energy()
    reach = plan.system.position_bound(plan.recipe.layout) if schedule.gauge == "length" else math.sqrt(2 * top)
    field = np.linalg.norm(laser.bound("length" if schedule.gauge == "length" else "velocity", isotropic=True))
    rate = _CALLS_A_HARTREE[schedule.method] * (0.85 * top * max(electrons, 1) + 1.7 * reach * float(field))
    return max(rate * laser.duration, _CALLS_A_RECORD * schedule.sample_count * schedule.stride)
