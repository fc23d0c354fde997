"""Spectra must not show where the box or the partial waves end. Each is set beside a form that never looks there."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import tdgasci
from tdgasci.basis.absorbers import scaled_grid
from tdgasci.basis.geometry import Sphere
from tdgasci.basis.grid import make_grid
from tdgasci.basis.softening import softened
from tdgasci.config.reader import read_config
from tdgasci.observables.detector import Detector
from tdgasci.observables.free_waves import green_function
from tdgasci.planning.plan import make_plan

HYDROGEN = {
    "system": {"atom": "H"},
    "basis": {"radius": 44, "inner_radius": 8, "boundaries": [0, 4, 8], "element_size": 4, "l_max": 8},
    "absorber": {"start": 24},
    "propagation": {"tolerance": 1e-5},
    "harmonics": {},
}
PULSE = {"photon_energy": "0.114 au", "field": "0.1 au", "cycles": 3}


def bands(result, name, edges):
    return np.histogram(result["harmonics/energy"], edges, weights=result[f"harmonics/{name}"])[0]


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("shape", [{}, {"polarization": "xy", "ellipticity": 0.3}])
def test_the_current_gives_hydrogens_harmonics_where_the_dipole_does_not(shape):
    config, edges = HYDROGEN | {"pulse": [PULSE | shape]}, np.arange(0.5, 1.6, 0.25)
    plain, clean = (tdgasci.run(config, overrides=own) for own in ({}, {"harmonics.from_current": True}))
    np.testing.assert_allclose(clean["dipole_current"], clean["dipole_velocity"], atol=1e-5)
    np.testing.assert_allclose(bands(clean, "spectrum", edges), bands(clean, "velocity", edges), rtol=1e-3)
    assert np.abs(bands(plain, "spectrum", edges) / bands(plain, "velocity", edges) - 1).max() > 0.1
    assert any(text.startswith("harmonics.from_current") for text in plain.summary["warnings"])
    assert not any(text.startswith("harmonics.from_current") for text in clean.summary["warnings"])


def test_only_an_automatic_grid_takes_the_current_unasked():
    given = HYDROGEN | {"pulse": [PULSE]}
    automatic = {name: given[name] for name in ("system", "pulse", "harmonics")}
    assert make_plan(read_config(given)).config.observables["harmonics"].from_current is None
    assert make_plan(read_config(automatic)).config.observables["harmonics"].from_current is True
    refused = make_plan(read_config(automatic, {"harmonics.from_current": False}))
    assert refused.config.observables["harmonics"].from_current is False


# With 40 momenta nothing is interpolated. With 150, a spline of degree 9 at four points a wavelength errs by up
# to 2/3¹⁰.
@pytest.mark.parametrize(("tolerance", "momenta", "accuracy"), [(1e-8, 40, 1e-9), (1e-4, 150, 2e-5)])
@pytest.mark.parametrize("axes", [[0, 0, 1], [1, 0.5, 0.2]], ids=["along z", "tilted"])
def test_the_factorised_sum_over_times_is_the_plain_one(tolerance, momenta, accuracy, axes):
    geometry, k, times = Sphere(np.arange(3.0), 4, 1, 14, 3), np.linspace(0.3, 1.5, momenta), np.linspace(0, 10, 21)
    directions, excursion = geometry.directions(axial=True).vectors[::5], np.outer(np.sin(0.3 * times), axes)
    detector = Detector(geometry, 1, 40.0, k, directions)
    flux = np.random.default_rng(0).standard_normal((geometry.lm_count, 21, 2, 2, 2)) @ [1, 1j]
    moved = k[:, None] * excursion[:, None] + detector._beta(k, times, excursion)
    phases = np.exp(1j * (np.outer(times - times[-1], k**2 / 2)[..., None] + moved @ directions.T))
    factors = detector._waves(k)[:, detector.l], detector.harmonics, flux
    expected = times[1] * np.einsum("tkd,ksv,ds,stcv->ckd", phases, *factors, optimize=True)
    found = detector.in_field(times, excursion, tolerance)(flux, np.arange(21))
    assert np.abs(found - expected).max() < accuracy * np.abs(expected).max()


@pytest.mark.parametrize("l", [10, 60])
def test_the_green_function_of_a_high_wave_is_the_inverse_matrix(l):
    plain = softened(make_grid(np.arange(0, 81.0, 4), 10), 17)
    grid, energies = scaled_grid(plain, 64, 0.4), np.linspace(1e-3, 3, 40)
    h = grid.kinetic.toarray() + np.diag(l * (l + 1) / 2 / grid.r**2 - 1 / grid.r)
    sources = np.eye(grid.size)[:, [140, 143]] + 0j
    found = green_function(grid.band(h)[9::-1].T, sources, energies)
    expected = np.dstack([np.linalg.solve(energy * np.eye(grid.size) - h, sources) for energy in energies])
    np.testing.assert_allclose(found, expected, atol=1e-10 * np.abs(expected).max())


@pytest.mark.parametrize("k", [0.05, 0.6, 2.0])
def test_the_coulomb_phase_is_the_integral_along_newtons_path(k):
    geometry = make_plan(read_config(HYDROGEN | {"pulse": [PULSE]})).system.basis.atom.geometry
    times, radius, charge = np.linspace(0, 150, 601), 30.0, 2
    detector = Detector(geometry, charge, radius, np.array([k]), np.eye(3))
    beta = detector._beta(np.array([k]), times, np.outer(np.sin(0.1 * times), [0, 0, 10]))
    start = [radius, np.sqrt(k**2 + 2 * charge / radius)]
    path = solve_ivp(lambda t, y: [y[1], -charge / y[0] ** 2], (0, 150), start, dense_output=True, rtol=1e-9).sol
    for number in (0, 250, 599):
        now = times[number]
        expected = -quad(lambda t, now=now: np.cos(0.1 * t) * (path(t - now)[1] - k), now, 150)[0]
        np.testing.assert_allclose(beta[number, 0], [0, 0, expected], atol=1e-3)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.long
def test_too_few_waves_on_the_surface_are_reported():
    config = {
        "system": {"atom": "H"},
        "basis": {"radius": 56, "inner_radius": 8, "boundaries": [0, 4, 8], "element_size": 4},
        "absorber": {"kind": "ecs", "start": 40},
        "pulse": [PULSE],
        "photoelectrons": {"points": 50, "max_energy": 1},
        "propagation": {"tolerance": 1e-4},
    }
    for l_max, warned in ((16, True), (28, False)):
        result = tdgasci.run(config, overrides={"basis.l_max": l_max, "propagation.gauge": "mixed"})
        assert any("on the surface" in text for text in result.summary["warnings"]) == warned
