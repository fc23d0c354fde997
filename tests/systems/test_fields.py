"""Polarisations, gauges, kicks and absorbers, against the plain determinant Hamiltonian and against each other."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import linalg, special
from scipy.integrate import lebedev_rule, solve_ivp
from scipy.spatial.transform import Rotation

import tdgasci
from tdgasci.basis.absorbers import mask_potential, scaled_grid
from tdgasci.basis.grid import make_grid
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan
from tdgasci.propagators.methods import STEPPERS
from tdgasci.sigma.hamiltonian import sigma
from tdgasci.sigma.states import random_state
from tdgasci.systems import atom as atoms
from tests.models import PULSE, tiny_config
from tests.twin import Twin


def positions(twin):
    """x, y and z over the twin's orbitals, by quadrature on the sphere."""
    points, weights = lebedev_rule(11)
    theta, phi = np.arccos(points[2]), np.arctan2(points[1], points[0])
    y = special.sph_harm_y(twin.geometry.l[twin.lm, None], twin.geometry.m[twin.lm, None], theta, phi)
    radial = (twin.vectors * twin.geometry.grid.r) @ twin.vectors.T
    return np.array([(y.conj() * weights * axis) @ y.T * radial for axis in points])


@pytest.mark.parametrize(
    ("atom", "space", "polarization", "gauge", "most_listed"),
    [
        ("He", "FCI", "xy", "length", 1500),
        ("He", "CAS*(2,5)", "zx", "velocity", 1500),
        ("He", "CAS*(2,5)", [[1, 0, 1], [0, 1, 0]], "velocity", 0),
        ("Li", "CIS", "yz", "length", 1500),
        ("Be", "CAS*(2,4)", "x", "length", 0),
    ],
)
def test_sigma_in_a_field_of_any_direction(monkeypatch, atom, space, polarization, gauge, most_listed):
    monkeypatch.setattr(atoms, "MOST_ROWS_FOR_LISTS", most_listed)
    config = tiny_config(atom, {"space": space}, m_max=1)
    config["pulse"] = [PULSE | {"polarization": polarization, "ellipticity": 0.5 * (polarization != "x")}]
    config["propagation"]["gauge"] = gauge
    plan = make_plan(read_config(config))
    twin, layout = Twin(plan), plan.recipe.layout
    hamiltonian = plan.system.operators(layout, None, plan.recipe.coupling).hamiltonian(0.0)
    v = hamiltonian.project(random_state(layout, parts=2))
    field = np.array([0.3, -0.2, 0.5]) * np.isin(range(3), plan.schedule.laser.axes)
    h, coupling = twin.one_electron(), np.tensordot(field, positions(twin), 1)
    if gauge == "velocity":
        coupling = 1j * (h @ coupling - coupling @ h)
    plain = twin.coefficients(layout, v)
    expected = twin.operator(h + coupling - 1j * twin.local(plan.system.absorber.potential))(plain)
    expected += twin.operator(twin.two_electron())(plain)
    np.testing.assert_allclose(twin.coefficients(layout, sigma(hamiltonian, v, field)), expected, rtol=0, atol=1e-11)


def test_only_the_symmetries_that_the_field_allows_are_used():
    def stored(**pulse):
        return tdgasci.check(tiny_config("H", {}, l_max=3, m_max=3) | {"pulse": [PULSE | pulse]})["stored_coefficients"]

    lms = [
        stored(),
        stored(polarization="x"),
        stored(polarization="xy", ellipticity=1),
        stored(polarization=[1, 1, 1]),
    ]
    assert [count // 5 for count in lms] == [4, 6, 10, 16]


def test_too_small_an_m_max_and_a_gauge_dependent_space_are_reported():
    config = tiny_config("He", {"space": "CIS"}, l_max=2, m_max=1, points=5) | {
        "pulse": [PULSE | {"polarization": "y"}]
    }
    config["absorber"]["start"] = 3
    keys = [
        text.split(":")[0] for text in tdgasci.check(config, overrides={"propagation.gauge": "velocity"})["warnings"]
    ]
    assert keys == ["basis.m_max", "propagation.gauge"]
    assert not tdgasci.check(
        config, overrides={"basis.m_max": None, "ci.space": "FCI", "propagation.gauge": "velocity"}
    )["warnings"]


@pytest.mark.slow
def test_a_rotated_pulse_gives_the_rotated_result():
    config = tiny_config("He", {"space": "CAS*(2,5)"}, m_max=1) | {"output": {"samples": 9}}
    config["propagation"]["tolerance"] = 1e-8
    along_z = tdgasci.run(config)
    for axis in ([1, 0, 0], Rotation.random(rng=0).apply([0, 0, 1])):
        turned = tdgasci.run(config, overrides={"pulse.0.polarization": axis})
        np.testing.assert_allclose(turned["dipole"], np.outer(along_z["dipole"][:, 2], axis), rtol=0, atol=1e-7)
        np.testing.assert_allclose(turned["norm"], along_z["norm"], rtol=0, atol=1e-8)
        occupations = [result.final_state.natural_occupations() for result in (turned, along_z)]
        np.testing.assert_allclose(*occupations, rtol=0, atol=1e-7)


@pytest.mark.parametrize("method", STEPPERS)
@pytest.mark.slow
def test_a_trapezoid_a_kick_and_a_static_field_against_dop853(method):
    pulses = [
        PULSE | {"envelope": "trapezoid", "cep": "40 deg", "polarization": "yz", "ellipticity": -0.6},
        {"envelope": "kick", "impulse": "0.3 au", "polarization": "x", "delay": "1.7 au"},
        {"envelope": "static", "field": "0.1 au", "foot_to_foot": "6 au", "delay": "6 au"},
    ]
    config = tiny_config("H", {}, m_max=1) | {"pulse": pulses, "output": {"samples": 2}}
    config["propagation"] |= {"method": method, "tolerance": 1e-8, "after": 2}
    plan = make_plan(read_config(config))
    twin, laser = Twin(plan), plan.schedule.laser
    h, r = twin.one_electron(), positions(twin)
    psi = np.linalg.eigh(h)[1][:, 0] + 0j
    h = h - 1j * twin.local(plan.system.absorber.potential)
    edges = np.append(laser.corners, laser.duration)
    for start, end in pairwise(edges):
        if np.isclose(start, laser.centres[1]):
            psi = linalg.expm(-0.3j * r[0]) @ psi

        def slope(time, psi, inside=(start + 1e-12, end - 1e-12)):
            return -1j * (h + np.tensordot(laser.field(np.clip(time, *inside)), r, 1)) @ psi

        psi = solve_ivp(slope, (start, end), psi, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    np.testing.assert_allclose(tdgasci.run(config)["dipole"][-1], -(r @ psi @ psi.conj()).real, rtol=0, atol=5e-8)


@pytest.mark.optimised
@pytest.mark.slow
def test_two_electron_full_ci_agrees_between_gauges_and_between_the_three_forms():
    pulses = [
        {"photon_energy": "0.3 au", "field": "0.05 au", "cycles": 2},
        {"function": lambda s: 0.02 * np.cos(np.pi * s / 6) ** 2, "foot_to_foot": "6 au", "delay": "18 au"},
    ]
    config = {
        "system": {"atom": "He", "geometry": "line"},
        "basis": {"radius": 24, "inner_radius": 6, "element_size": 3, "points": 7},
        "ci": {"space": "FCI"},
        "pulse": pulses,  # The second leaves an A behind.
        "harmonics": {},
    }
    length, velocity = (tdgasci.run(config, overrides={"propagation.gauge": gauge}) for gauge in ("length", "velocity"))
    for name in ("dipole", "dipole_velocity", "dipole_acceleration"):
        np.testing.assert_allclose(velocity[name], length[name], rtol=0, atol=1e-3 * np.abs(length[name]).max())
    assert velocity.summary["ionization"] == pytest.approx(length.summary["ionization"], rel=2e-3)
    strong = length["harmonics/length"] > 1e-3 * length["harmonics/length"].max()
    for form in ("velocity", "acceleration"):
        np.testing.assert_allclose(velocity[f"harmonics/{form}"][strong], length["harmonics/length"][strong], rtol=2e-2)


def test_complex_scaling_turns_the_free_spectrum_and_a_mask_is_its_stated_factor():
    grid = make_grid(np.arange(0, 21.0, 4), 12)
    length = 12 + 4 * (1 + 2) * np.exp(0.4j)
    energies = np.linalg.eigvals(scaled_grid(grid, 12, 0.4).kinetic.toarray())
    np.testing.assert_allclose(sorted(energies, key=abs)[:3], (np.arange(1, 4) * np.pi / length) ** 2 / 2, rtol=1e-9)
    middle = grid.count_below(16)
    assert np.exp(-0.3 * mask_potential(grid, 12, 0.3)[middle]) == pytest.approx(0.5 ** (1 / 16))


@pytest.mark.slow
def test_a_brief_faint_burst_within_a_given_field_is_not_stepped_over():
    def field(s):
        return 0.01 * np.cos(np.pi * s / 60) ** 2 * np.sin(0.2 * s) + 3e-4 * np.exp(-(((s - 0.37) / 0.03) ** 2))

    config = {
        "system": {"atom": "H"},
        "basis": {"radius": 16, "inner_radius": 4, "element_size": 4, "l_max": 2},
        "pulse": [{"function": field, "foot_to_foot": "60 au"}],
        "output": {"samples": 5},
    }
    tight = tdgasci.run(config, overrides={"propagation.method": "rk4", "propagation.step": 0.01})
    np.testing.assert_allclose(tdgasci.run(config)["dipole"], tight["dipole"], rtol=0, atol=1e-6)
