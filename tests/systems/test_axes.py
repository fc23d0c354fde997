"""Partial waves about any axis give the same results in the laboratory's frame."""

from itertools import permutations

import numpy as np
import pytest
from scipy import linalg, sparse

import tdgasci
from tdgasci.basis.geometry import Sphere, WaveLimits
from tdgasci.basis.permuted_sphere import PermutedSphere
from tdgasci.config.reader import read_config
from tdgasci.observables.gauge_change import phase_factor
from tdgasci.planning.plan import make_plan, shared_choices
from tdgasci.workflow.converge import REFINEMENTS
from tdgasci.workflow.identity import as_it_was
from tests.models import PULSE, tiny_config
from tests.planning.test_automatic import warned

ELLIPTICAL = {"wavelength": "800 nm", "intensity": "1e14 W/cm2", "cycles": 3, "polarization": "xy", "ellipticity": 0.2}


def planned(atom="Ar", overrides=None, **pulse):
    return make_plan(read_config({"system": {"atom": atom}, "pulse": [ELLIPTICAL | pulse]}, overrides or {}))


@pytest.mark.parametrize("axes", list(permutations(range(3))))
def test_the_waves_are_the_laboratorys_harmonics_of_the_permuted_coordinates(axes):
    boundaries, directions = np.array([0.0, 1.0]), np.random.default_rng(1).normal(size=(30, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    permuted, whole = PermutedSphere(boundaries, 3, 1, WaveLimits(6, 2), axes), Sphere(boundaries, 3, 1, 6, 6)
    matrix = permuted.laboratory[1]
    np.testing.assert_allclose(whole.outgoing(directions)[1] @ matrix, permuted.outgoing(directions)[1], atol=1e-13)
    for axis in range(3):
        ours, theirs = (sphere.phase(axis) * sphere.direction(axis) for sphere in (permuted, whole))
        np.testing.assert_allclose(ours.toarray(), (matrix.conj().T @ theirs @ matrix).toarray(), atol=1e-13)


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 2, 0), (2, 1, 0)])
@pytest.mark.parametrize("minor", [0, 1])
def test_the_phase_factor_with_few_m_is_the_matrix_exponential_below_the_highest_l(axes, minor):
    sphere, rng = PermutedSphere(np.array([0.0, 1.0]), 3, 1, WaveLimits(20, 2), axes), np.random.default_rng(3)
    light = tuple(sorted((axes[minor], axes[2])))
    vectors, u = rng.normal(size=(2, 3)) * np.isin(range(3), light), rng.normal(size=(sphere.lm_count, 2))
    u[sphere.l > 4] = 0
    directions = np.array([sphere.phase(axis) * sphere.direction(axis).toarray() for axis in range(3)])
    expected = [linalg.expm(-1j * np.tensordot(a, directions, 1)) @ x for a, x in zip(vectors, u.T, strict=True)]
    np.testing.assert_allclose(phase_factor(sphere, light)(vectors, u).T, expected, rtol=0, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ci", "pulse", "gauge", "axes", "m_max"),
    [
        ({"space": "CIS"}, {"polarization": "xy", "ellipticity": 0.4}, "length", "yzx", 2),
        ({"space": "CIS", "channels": "auto"}, {"polarization": "yx", "ellipticity": 0.4}, "mixed", "xzy", 2),
        ({"space": "CIS"}, {"polarization": "x"}, "velocity", "zyx", 1),
    ],
)
def test_no_result_depends_on_the_axes(ci, pulse, gauge, axes, m_max):
    config = tiny_config("Ne", ci | {"frozen": [2]}, l_max=2, m_max=2, points=5) | {"pulse": [PULSE | pulse]}
    config["basis"] |= {"radius": 15, "element_size": 3, "inner_radius": 3, "boundaries": [0, 1, 3]}
    config |= {"absorber": {"kind": "ecs", "start": 9}, "photoelectrons": {"points": 20}, "harmonics": {}}
    config |= {"ionization": {}, "propagation": {"gauge": gauge, "tolerance": 1e-9}}
    plain, turned = (tdgasci.run(config, overrides=own) for own in ({}, {"basis.axes": axes, "basis.m_max": m_max}))
    for name, array in plain.arrays.items():
        if array.dtype.kind == "f" and not name.startswith(("ground_state/", "harmonics/phase", "harmonics/ell")):
            share = 1e-3 if name.startswith("photoelectrons/") else 1e-7  # The first is the resolvent's accuracy.
            np.testing.assert_allclose(turned[name], array, rtol=0, atol=share * np.abs(array).max(), err_msg=name)

    states, orbitals = (plain.final_state, turned.final_state), ["2p", "3d1", plain.final_state.labels[-2]]
    assert states[0].labels == states[1].labels
    size = len(states[0].labels)
    operator = sparse.random_array((size, size), density=0.05, rng=np.random.default_rng(2))
    for ask in (
        lambda state: state.density_matrix(orbitals),
        lambda state: state.two_body_density_matrix(orbitals),
        lambda state: state.radial_functions(orbitals),
        lambda state: state.expectation(operator),
        lambda state: state.dipole(),
    ):
        np.testing.assert_allclose(*map(ask, states), rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("pulse", "axes"),
    [
        ({}, "yzx"),
        ({"polarization": "yx"}, "xzy"),
        ({"polarization": "zy"}, "yxz"),
        ({"polarization": "zx"}, None),
        ({"polarization": "x", "ellipticity": 0}, "yzx"),
    ],
)
def test_a_strong_field_gets_few_m_about_its_major_axis(pulse, axes):
    plan = planned("H", **pulse)
    basis, wider = plan.config.basis, REFINEMENTS["l_max"](plan, plan.given)
    assert basis.axes == axes and basis.m_max < basis.l_max / 3 and not plan.warnings
    assert wider.get("basis.m_max", 1) > basis.m_max
    assert make_plan(read_config(plan.config.as_dict())).config == plan.config


@pytest.mark.parametrize(
    ("atom", "overrides", "key"),
    [
        ("B", {"ci.space": "CIS"}, "system.m_l"),
        ("Ne", {"ci.space": "SAE"}, "ci.space"),
        ("Ne", {"ci.space": "CIS", "ci.frozen": [3]}, "ci.frozen"),
        ("Ne", {"ci.space": "CIS", "ci.frozen": ["1s", "2p1"]}, "ci.frozen"),
        ("H", {"states.count": 2}, "states"),
        ("He", {"ionization.holes": True}, "ionization.holes"),
    ],
)
def test_a_job_that_names_an_m_keeps_the_z_axis(atom, overrides, key):
    assert planned(atom, overrides).config.basis.axes is None
    with pytest.raises(tdgasci.ConfigError, match=f"basis.axes.*{key}"):
        planned(atom, overrides | {"basis.axes": "yzx"})


def test_a_given_limit_on_m_keeps_its_meaning():
    assert planned("H", {"basis.m_max": 5}).config.basis.axes is None
    assert "basis.m_max" in warned({"warnings": planned("H", {"basis.m_max": 5}).warnings})


@pytest.mark.slow
@pytest.mark.optimised
def test_few_m_about_the_major_axis_give_the_spectra_of_every_m():
    pulse = ELLIPTICAL | {"wavelength": "600 nm", "cycles": 2}
    config = {"system": {"atom": "H"}, "pulse": [pulse], "photoelectrons": {"points": 300}}
    few, every = (tdgasci.run(config, overrides=own) for own in ({}, {"basis.axes": "xyz"}))
    assert few.summary["stored_coefficients"] < 0.6 * every.summary["stored_coefficients"]
    for name in ("photoelectrons/spectrum", "photoelectrons/momentum_map", "dipole_current"):
        np.testing.assert_allclose(few[name], every[name], rtol=0.01, atol=1e-3 * np.abs(every[name]).max())


def test_a_run_that_was_stored_with_waves_about_z_resumes_with_them():
    stored = planned("H", {"basis.axes": "xyz"}).config.as_dict()
    del stored["basis"]["axes"]  # The releases have no such key.
    assert as_it_was(planned("H"), stored).config.as_dict() == stored


def test_a_second_colour_across_the_driver_gets_more_waves_than_one_along_it():
    driver = {"wavelength": "1100 nm", "intensity": "6e13 W/cm2", "cycles": 3}
    second = {"wavelength": "550 nm", "intensity": "1e13 W/cm2", "cycles": 6, "cep": "1 rad"}
    along, across = (
        make_plan(
            read_config({"system": {"atom": "H"}, "pulse": [driver, second | {"polarization": axis}]})
        ).config.basis
        for axis in "zx"
    )
    assert along.l_max <= 46 < 54 <= across.l_max  # Across it, a band of harmonics is 7 % off at 46.
    assert along.m_max == 0 < 6 <= across.m_max


def test_the_weakest_point_of_a_scan_shares_the_few_m_of_the_strongest_without_a_warning():
    configs = [planned("H", intensity=f"{intensity} W/cm2").given for intensity in (1e12, 1e14)]
    weakest = make_plan(configs[0], choices=shared_choices(configs))
    assert weakest.config.basis.m_max < 10 and not weakest.warnings


def test_harmonics_in_a_long_and_strong_elliptical_pulse_get_a_warning():
    long, short = (planned("H", {"harmonics": {}}, intensity="4e14 W/cm2", cycles=cycles) for cycles in (8, 4))
    assert warned({"warnings": long.warnings}) - warned({"warnings": short.warnings}) == {"basis.l_max"}
