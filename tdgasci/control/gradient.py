"""From the response to the drive to the derivative by each key."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from tdgasci.config.schema import Config
from tdgasci.control.adjoint import Response, respond
from tdgasci.control.keys import Key
from tdgasci.control.objectives import Objective
from tdgasci.observables.quadrature import running_integral
from tdgasci.planning.fields import build_laser
from tdgasci.planning.plan import Plan
from tdgasci.propagators.schedule import Schedule
from tdgasci.pulses.laser import Laser, with_products
from tdgasci.runtime.monitor import Monitor
from tdgasci.stationary.prepared import Prepared, prepare

SAMPLED = "field"  # This key asks for the derivative by the field at every sample.


def differentiate(
    plan: Plan, objective: Objective, keys: Mapping[str, Key | None], monitor: Monitor, earlier: Prepared | None = None
) -> tuple[float, dict[str, Any], Prepared]:
    """Return the objective's value, its derivative by each key, and the prepared system.

    A key that is None stands for the field at every sample.
    """
    assert plan.schedule
    schedule, config = plan.schedule, plan.config
    prepared = earlier if earlier and earlier.recipe.key == plan.recipe.key else prepare(plan.recipe, monitor)
    with monitor.stage("gradient") as update:
        response = respond(prepared, schedule, objective, update)
    spline = make_interp_spline(response.times, response.to_the_drive, min(5, len(response.times) - 1))

    def to_first_order(varied: Config) -> float:
        """Return J of a slightly different config, but for a constant. The times are those of this run."""
        laser = build_laser(varied)[1]
        start = schedule.laser.centres[0] - config.pulse[0].delay - (laser.centres[0] - varied.pulse[0].delay)
        times, weights = quadrature(np.union1d(laser.field.x, np.clip(response.times - start, 0, laser.duration)))
        total = weights @ np.sum(spline(times + start) * _drive(laser, schedule.gauge, times), axis=1)
        total += response.to_the_end @ laser.potential(laser.duration)
        return float(total + response.explicit(laser.strongest.frequency, start, start + laser.duration))

    stride = (len(response.times) - 1) // (schedule.sample_count - 1)
    found = {
        name: key.derivative(config, schedule.laser, to_first_order)
        if key
        else _to_the_field(response, schedule)[::stride]
        for name, key in keys.items()
    }
    return response.value, found, prepared


def quadrature(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of Gauss's quadrature between each two edges."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def _drive(laser: Laser, gauge: str, times: np.ndarray) -> np.ndarray:
    values = laser.coupled(gauge)(times)
    return np.column_stack(with_products(values.T)) if gauge == "mixed" else values


def _to_the_field(response: Response, schedule: Schedule) -> np.ndarray:
    """Return δJ/δE(t). It includes that a change of E changes A at all later times."""
    by_drive, times = response.to_the_drive, response.times
    if schedule.gauge == "length":
        return by_drive
    direct, by_potential = 0 * by_drive[:, :3], by_drive
    if schedule.gauge == "mixed":
        fields = schedule.laser.coupled("mixed")(times).T
        slopes = [
            np.array(with_products(fields + half)) - with_products(fields - half) for half in np.eye(6)[..., None] / 2
        ]
        direct, by_potential = np.split(np.einsum("act,tc->ta", slopes, by_drive), 2, axis=1)
    earlier = running_integral(times, by_potential)
    return direct - (earlier[-1] - earlier) - response.to_the_end
