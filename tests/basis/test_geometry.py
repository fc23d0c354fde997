"""Grids, Gaunt factors and Coulomb kernels against analytic results."""

from fractions import Fraction
from itertools import product
from math import factorial, sqrt

import numpy as np
import pytest

from tdgasci.basis.geometry import Line, Sphere
from tdgasci.basis.grid import make_grid

BOUNDARIES = np.array([0, 1, 3, 6, 10, 15, 20, 28, 36, 46, 58, 70.0])


def wigner_3j(j1, j2, j3, m1, m2, m3):
    """Racah's formula, in exact arithmetic."""
    if not abs(j1 - j2) <= j3 <= j1 + j2 or abs(m2) > j2:
        return 0.0
    f = factorial
    square = Fraction(f(j1 + j2 - j3) * f(j1 - j2 + j3) * f(j2 + j3 - j1), f(j1 + j2 + j3 + 1))
    square *= f(j1 + m1) * f(j1 - m1) * f(j2 + m2) * f(j2 - m2) * f(j3 + m3) * f(j3 - m3)
    total = Fraction(0)
    for k in range(j1 + j2 - j3 + 1):
        arguments = (k, j1 + j2 - j3 - k, j1 - m1 - k, j2 + m2 - k, j3 - j2 + m1 + k, j3 - j1 - m2 + k)
        if min(arguments) >= 0:
            total += Fraction((-1) ** k, np.prod([f(a) for a in arguments], dtype=object))
    return (-1) ** (j1 - j2 - m3) * np.sign(total) * sqrt(square * total**2)


def test_the_box_drops_both_ends():
    grid = make_grid(np.arange(7.0), 10)
    assert grid.size == 53
    assert grid.count_below(3) == 26


def test_particle_in_a_box():
    energies = np.linalg.eigvalsh(make_grid(np.array([0, 0.7, 2, 3, 5.0]), 12).kinetic.toarray())
    np.testing.assert_allclose(energies[:3], (np.pi * np.arange(1, 4) / 5) ** 2 / 2, rtol=1e-11)


@pytest.mark.parametrize("l", [0, 1, 2])
def test_hydrogen_levels(l):
    sphere = Sphere(BOUNDARIES, 12, 1, 2, 0)
    lowest = np.linalg.eigvalsh(sphere.one_electron(l, sphere.grid.size))[0]
    assert lowest == pytest.approx(-0.5 / (l + 1) ** 2, abs=1e-10)


def test_hydrogen_on_the_line():
    line = Line(np.arange(0, 31, 2.0), 12, 1, 1.0)
    # arXiv:2603.23897, as transcribed.
    assert np.linalg.eigvalsh(line.one_electron(0, line.grid.size))[0] == pytest.approx(-0.669777138, abs=2e-9)


@pytest.mark.parametrize(("l_max", "m_max", "ls"), [(3, 3, range(4)), (47, 1, (0, 1, 46, 47))])
def test_gaunt_factors(l_max, m_max, ls):
    sphere = Sphere(BOUNDARIES, 3, 1, l_max, m_max)
    lms = np.flatnonzero(np.isin(sphere.l, ls))
    cases = np.array(list(product({0, 1, 2, 3, l_max - 1, l_max, 2 * l_max - 1, 2 * l_max}, lms, lms)))
    expected = []
    for rank, a, b in cases.tolist():
        (la, lb), (ma, mb) = sphere.l[[a, b]].tolist(), sphere.m[[a, b]].tolist()
        symbols = wigner_3j(la, rank, lb, 0, 0, 0) * wigner_3j(la, rank, lb, -ma, ma - mb, mb)
        expected.append((-1) ** ma * sqrt((2 * la + 1) * (2 * lb + 1)) * symbols)
    np.testing.assert_allclose(sphere.gaunt(*cases.T), expected, rtol=0, atol=1e-13)


def test_slater_integrals_of_hydrogen():
    sphere = Sphere(BOUNDARIES, 14, 1, 1, 0)
    r, root_weights = sphere.grid.r, np.sqrt(sphere.grid.weights)
    s, p = 2 * r * np.exp(-r) * root_weights, r**2 * np.exp(-r / 2) / sqrt(24) * root_weights
    for multipole, density, exact in [(0, s * s, 5 / 8), (1, s * p, 112 / 2187), (2, p * p, 45 / 512)]:
        assert density @ sphere.coulomb(multipole, len(r)) @ density == pytest.approx(exact, abs=1e-11)
