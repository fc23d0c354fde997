"""A rough ionisation yield, which says how small an amplitude may be neglected before the run has begun."""

import math

import numpy as np

from tdgasci.pulses.laser import Laser


def tunnelling_yield(laser: Laser, binding: float, charge: int) -> float:
    """Return the probability that an s electron tunnels, by the rate of Ammosov, Delone and Krainov (1986).

        w = Ip C² (2κ³/F)^(2n - 1) exp(-2κ³/3F),   C² = 4^n / Γ(n + 1)²,   κ = √(2 Ip),   n = Z/κ,

    where F is the field at each instant and Z the ion's `charge`. Multiphoton ionisation adds to this, and a p electron
    tunnels more easily, so the estimate is low unless the atom is nearly emptied.
    """
    if binding <= 0 or charge <= 0:
        return 0.0
    times, kappa = laser.fine_times, math.sqrt(2 * binding)
    barrier, n = 2 * kappa**3 / np.maximum(np.linalg.norm(laser.field(times), axis=1), 1e-10), charge / kappa
    rate = binding * np.exp(n * math.log(4) - 2 * math.lgamma(n + 1) + (2 * n - 1) * np.log(barrier) - barrier / 3)
    return -math.expm1(-np.trapezoid(rate, times))
