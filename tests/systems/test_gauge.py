"""The mixed gauge has the length gauge's physics in any CI space."""

import numpy as np
import pytest
from scipy import linalg

import tdgasci
from tdgasci.basis.gauge import Transition
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan
from tdgasci.pulses.laser import with_products
from tdgasci.sigma.hamiltonian import sigma
from tdgasci.sigma.states import random_state
from tests.models import PULSE, tiny_config
from tests.systems.test_fields import positions
from tests.twin import Twin

MIXED = {"propagation.gauge": "mixed"}


def test_the_profile_goes_from_nothing_to_r_and_has_its_stated_slope():
    r = np.linspace(0, 40, 40_001)
    g, slope = Transition(8, 24, 4).profile(r)
    assert not g[r <= 8].any()
    np.testing.assert_allclose(g[r >= 24], r[r >= 24])
    np.testing.assert_allclose(np.gradient(g, r), slope, atol=1e-6)


@pytest.mark.parametrize(
    ("space", "polarization"),
    [("CIS", "xy"), ("FCI", "zx"), pytest.param("CAS*(2,5)", [[1, 0, 1], [0, 1, 0]], marks=pytest.mark.slow)],
)
def test_sigma_against_the_plain_determinant_hamiltonian(space, polarization):
    config = tiny_config("He", {"space": space}, m_max=1)
    config["pulse"] = [PULSE | {"polarization": polarization, "ellipticity": 0.5}]
    plan = make_plan(read_config(config, MIXED | {"propagation.gauge_radius": 5.5}))
    twin, layout, used = Twin(plan), plan.recipe.layout, np.isin(range(3), plan.schedule.laser.axes)
    hamiltonian = plan.system.operators(layout, None, plan.recipe.coupling).hamiltonian(0.0)
    field, potential = np.array([[0.3, -0.2, 0.5], [0.7, 0.4, -0.6]]) * used

    r, h = twin.geometry.grid.r, twin.one_electron()
    g, slope = plan.system.transition.profile(r)
    along_a = np.tensordot(potential, positions(twin), 1) @ twin.local(1 / r)
    chi = along_a @ twin.local(g)
    h = h + np.tensordot(field, positions(twin), 1) @ twin.local(1 - g / r) + 1j * (h @ chi - chi @ h)
    h += (
        potential @ potential * twin.local((g / r) ** 2) + along_a @ along_a @ twin.local(slope**2 - (g / r) ** 2)
    ) / 2
    v = hamiltonian.project(random_state(layout, parts=2))
    plain = twin.coefficients(layout, v)
    expected = twin.operator(h - 1j * twin.local(plan.system.absorber.potential))(plain)
    expected += twin.operator(twin.two_electron())(plain)
    found = sigma(hamiltonian, v, np.array(with_products(np.append(field, potential))))
    np.testing.assert_allclose(twin.coefficients(layout, found), expected, rtol=0, atol=1e-11)
    assert linalg.norm(chi) > 1


def differences(config, overrides, names):
    length, mixed = (tdgasci.run(config, overrides=overrides | own) for own in ({}, MIXED))
    return np.array([np.abs(mixed[name] - length[name]).max() / np.ptp(length[name]) for name in names])


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("pulse", [{}, {"polarization": "xy", "ellipticity": 0.7}])
@pytest.mark.long
def test_a_truncated_space_gives_the_length_gauges_dipole_and_populations_as_l_max_grows(pulse):
    config = {
        "system": {"atom": "He"},
        "basis": {"radius": 24, "inner_radius": 4, "boundaries": [0, 1.5, 4], "element_size": 4},
        "ci": {"space": "CIS"},
        "pulse": [{"photon_energy": "0.5 au", "field": "0.12 au", "cycles": 2} | pulse],
        "harmonics": {},
    }
    names = ("dipole", "dipole_current", "dipole_velocity", "dipole_acceleration", "ground_state_population")
    few, many = (differences(config, {"basis.l_max": l_max}, names) for l_max in (2, 9))
    assert (many < 1e-3).all()
    assert many[0] < few[0] / 10


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.long
def test_two_electrons_on_the_grid_with_a_kick_and_an_a_that_is_left_over():
    config = {
        "system": {"atom": "He", "geometry": "line"},
        "basis": {"radius": 32, "inner_radius": 4, "element_size": 4},
        "ci": {"space": "FCI"},
        "pulse": [
            {"photon_energy": "0.5 au", "field": "0.1 au", "cycles": 2},
            {"envelope": "kick", "impulse": "0.05 au", "delay": "2 au"},
            {"envelope": "static", "field": "0.02 au", "foot_to_foot": "6 au", "delay": "12 au"},
        ],
        "ionization": {"radius": 12},
        "electron_pairs": {"points": 20},
    }
    names = ("dipole", "ground_state_population", "ionization/total", "electron_pairs/distribution")
    assert (differences(config, {}, names) < 5e-3).all()


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("pulse", [{}, pytest.param({"polarization": "xy", "ellipticity": 1}, marks=pytest.mark.long)])
def test_electrons_that_leave_during_the_pulse_have_the_spectrum_of_a_box_that_holds_them(pulse):
    config = {
        "system": {"atom": "H"},
        "basis": {"radius": 126, "inner_radius": 10, "element_size": 4, "boundaries": [0, 2, 6, 10], "l_max": 12},
        "pulse": [{"photon_energy": "0.3 au", "field": "0.05 au", "cycles": 5} | pulse],
        "absorber": {"kind": "ecs", "start": 110},
        "photoelectrons": {"min_energy": 0.2, "max_energy": 1, "points": 300},
        "propagation": {"tolerance": 1e-5},
    }
    config["basis"] |= {"l_minus_m": 4, "m_limits": [-5, 12]} if pulse else {}
    whole = tdgasci.run(config, overrides=MIXED)
    small = tdgasci.run(config, overrides=MIXED | {"basis.radius": 62, "absorber.start": 46})
    for name in ("photoelectrons/spectrum", "photoelectrons/momentum_map"):
        np.testing.assert_allclose(small[name], whole[name], rtol=0, atol=0.04 * whole[name].max())


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"propagation.gauge_radius": 5}, "propagation.gauge_radius"),
        (MIXED | {"propagation.gauge_radius": 3.5}, "propagation.gauge_radius"),
    ],
)
def test_a_gauge_radius_that_cannot_be_used_is_refused(overrides, key):
    with pytest.raises(tdgasci.ConfigError) as caught:
        tdgasci.check(tiny_config("He", {}), overrides=overrides)
    assert caught.value.key == key
