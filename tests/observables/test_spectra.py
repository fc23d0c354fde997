"""Photoelectrons, ionic channels, absorption and electron pairs, against analytic results and sum rules."""

from typing import NamedTuple

import jax
import numpy as np
import pytest
from jax.tree_util import Partial
from scipy import special

import tdgasci
from tdgasci.basis.coulomb_waves import coulomb_waves
from tdgasci.config.reader import read_config
from tdgasci.observables.electron_pairs import continuum_orbitals
from tdgasci.observables.harmonics import Signal, ellipticity, gabor_map, harmonic_amplitudes
from tdgasci.planning.plan import make_plan
from tdgasci.propagators.resolvent import resolve
from tdgasci.runtime.vectors import times_minus_i
from tdgasci.units import SPEED_OF_LIGHT
from tests.twin import Twin

HYDROGEN = {
    "system": {"atom": "H"},
    "basis": {"radius": 44, "inner_radius": 12, "element_size": 4, "l_max": 2},
    "absorber": {"kind": "ecs", "start": 28},
}


def hydrogen_cross_section(omega):
    k = np.sqrt(2 * omega - 1)
    shape = np.exp(-4 * np.arctan(k) / k) / (1 - np.exp(-2 * np.pi / k)) / (2 * omega) ** 4
    return 2**9 * np.pi**2 / (3 * SPEED_OF_LIGHT) * shape


def integral(result):
    return np.trapezoid(result["photoelectrons/spectrum"], result["photoelectrons/energy"])


def test_coulomb_waves():
    k, l = np.array([0.05, 0.7, 3.0]), np.arange(30)
    x = 25 * k[:, None]
    value, slope = coulomb_waves(0, k, 29, 25.0)
    np.testing.assert_allclose(value, x * special.spherical_jn(l, x), rtol=1e-6, atol=1e-9)
    derivative = special.spherical_jn(l, x) + x * special.spherical_jn(l, x, derivative=True)
    np.testing.assert_allclose(slope, k[:, None] * derivative, rtol=1e-6, atol=1e-8)
    # At threshold, F_l / √k becomes √(πr) J_(2l+1)(√(8Zr)).
    threshold = coulomb_waves(2, np.array([1e-4]), 8, 25.0)[0, 0] / 1e-2
    np.testing.assert_allclose(threshold, np.sqrt(25 * np.pi) * special.jv(2 * l[:9] + 1, 20), atol=1e-5)


class Damped(NamedTuple):
    matrix: np.ndarray
    decay: np.ndarray

    def __call__(self, v, field=0.0):
        return self.matrix @ v + self.decay[:, None] * times_minus_i(v)

    def project(self, v):
        return v


@pytest.mark.parametrize("size", [3, 300])
def test_the_resolvent_of_an_outgoing_wave(size):
    sites = np.arange(size)
    operator = Damped(2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1), 0.5 * (sites / size) ** 8)
    v = np.exp(1j * sites - ((sites - size / 3) / 10) ** 2)
    z = np.linspace(0.2, 3, 40) + 0j
    measure = Partial(lambda x: (x[-size // 4 :, 0] + 1j * x[-size // 4 :, 1])[None])
    found = resolve(operator, jax.numpy.column_stack([v.real, v.imag]), measure, z[None], lambda done: None)
    exact = [np.linalg.solve(np.diag(e + 1j * operator.decay) - operator.matrix, v)[-size // 4 :] for e in z]
    np.testing.assert_allclose(found.values[0], exact, rtol=0, atol=1e-4 * np.abs(exact).max())


def test_phase_ellipticity_and_timing_of_an_emitted_burst():
    time = np.linspace(0, 400, 4001)
    burst = np.exp(-(((time - 150) / 40) ** 2))[:, None]
    acceleration = burst * np.column_stack([np.cos(2 * time - 0.7), -0.4 * np.sin(2 * time - 0.7), 0 * time])
    for signal in (Signal(time, acceleration, 0), Signal(time, -acceleration / 4, 2)):
        energy, amplitudes = harmonic_amplitudes(signal, "none")
        peak = np.abs(energy - 2).argmin()
        assert np.angle(amplitudes[peak, 0]) == pytest.approx(0.7 + 150 * (energy[peak] - 2), abs=1e-3)
        assert ellipticity(amplitudes, np.array([0, 0, 1]))[peak] == pytest.approx(-0.4, abs=1e-6)
        centres, energies, strength = gabor_map(signal, 3.0, 4.0)
        when, where = np.unravel_index(strength.argmax(), strength.shape)
        assert (centres[when], energies[where]) == pytest.approx((150, 2), rel=0.01)


@pytest.mark.optimised
@pytest.mark.slow
def test_hydrogens_polarisability_and_cross_section_from_a_kick_and_from_a_probe():
    kick = {"envelope": "kick", "impulse": "1e-3 au", "polarization": "y"}
    result = tdgasci.run(HYDROGEN | {"pulse": [kick], "absorption": {"min_energy": 0.3, "max_energy": 1.8}})
    assert result.summary["propagation"]["method"] == "taylor"
    assert result.summary["polarizability"] == pytest.approx(4.5, rel=1e-4)
    omega, section = result["absorption/energy"], result["absorption/cross_section"]
    np.testing.assert_allclose(section[omega > 0.51], hydrogen_cross_section(omega[omega > 0.51]), rtol=2e-3)
    # A weak probe measures the same, whatever came long before it.
    pulses = [
        {"photon_energy": "0.2 au", "field": "1e-4 au", "cycles": 2, "delay": "-60 au"},
        {"photon_energy": "1 au", "field": "1e-4 au", "fwhm": "10 au", "envelope": "gaussian"},
    ]
    probed = tdgasci.run(HYDROGEN | {"pulse": pulses, "absorption": {"linewidth": 0, "points": 20}})
    expected = hydrogen_cross_section(probed["absorption/energy"])
    np.testing.assert_allclose(probed["absorption/cross_section"], expected, rtol=2e-2)
    line = omega < 0.42  # Lyman α has f = 2¹³/3⁹, and 2 % of its Lorentzian lies outside.
    assert np.trapezoid(section[line], omega[line]) == pytest.approx(
        2 * np.pi**2 / SPEED_OF_LIGHT * 2**13 / 3**9, rel=0.03
    )


@pytest.mark.optimised
@pytest.mark.slow
def test_hydrogens_decay_rate_in_a_static_field():
    static = {"envelope": "static", "field": "0.1 au", "foot_to_foot": "140 au", "ramp": "60 au"}
    result = tdgasci.run(HYDROGEN | {"pulse": [static]}, overrides={"basis.l_max": 10})
    assert result.summary["decay_rate"] == pytest.approx(1.453811e-2, rel=5e-3)  # Yu and Ho (2005).


@pytest.mark.optimised
@pytest.mark.slow
def test_one_circular_photon_gives_the_analytic_spectrum_and_angles(tmp_path):
    pulse = {"photon_energy": "0.8 au", "field": "1e-3 au", "cycles": 5, "polarization": "zx", "ellipticity": 1}
    config = HYDROGEN | {"pulse": [pulse], "photoelectrons": {"max_energy": 0.8}, "harmonics": {}}
    result = tdgasci.run(config | {"ionization": {"holes": True}, "output": {"densities": True}}, out=tmp_path)
    omega, time = result["photoelectrons/energy"] + 0.5, result["time"]
    fluence = np.sum(np.abs(np.exp(1j * np.outer(omega, time)) @ result["field"] * time[1]) ** 2, axis=1)
    expected = SPEED_OF_LIGHT * hydrogen_cross_section(omega) * fluence / (4 * np.pi**2 * omega)
    np.testing.assert_allclose(result["photoelectrons/spectrum"], expected, rtol=0, atol=2e-3 * expected.max())
    assert integral(result) == pytest.approx(result.summary["ionization"], rel=1e-2)

    peak = expected.argmax()
    y = np.outer(np.sin(result["photoelectrons/theta"]), np.sin(result["photoelectrons/phi"]))
    ring = result["photoelectrons/spectrum"][peak] * 3 / (8 * np.pi)
    np.testing.assert_allclose(result["photoelectrons/angular"][peak], ring * (1 - y**2), rtol=0, atol=1e-2 * ring)
    np.testing.assert_allclose(
        result["photoelectrons/momentum_map"][peak] * np.sqrt(2 * omega[peak] - 1), ring, rtol=1e-2
    )
    strong = result["harmonics/length"] > 0.1 * result["harmonics/length"].max()
    for form in ("velocity", "acceleration"):
        np.testing.assert_allclose(result[f"harmonics/{form}"][strong], result["harmonics/length"][strong], rtol=2e-2)
    assert np.interp(1, result["harmonics/order"], result["harmonics/ellipticity"]) == pytest.approx(1, abs=0.02)

    density = result["densities/radial_in_time"] @ result["densities/weights"]
    np.testing.assert_allclose(density[[0, -1]], result["norm"][[0, -1]], rtol=1e-10)
    stored = tdgasci.load(tmp_path)
    assert stored.arrays.keys() == result.arrays.keys()
    figures = {path.stem for path in tmp_path.glob("*.png")}
    assert {"momentum_map", "photoelectron_angles", "time_frequency", "holes", "radial_density_in_time"} < figures


@pytest.mark.optimised
@pytest.mark.slow
def test_the_flux_during_a_strong_elliptical_pulse_gives_the_spectrum_of_a_box_that_holds_it_all():
    pulse = {"photon_energy": "0.25 au", "field": "0.08 au", "cycles": 3, "polarization": "xy", "ellipticity": 0.6}
    config = HYDROGEN | {"pulse": [pulse], "photoelectrons": {"min_energy": 0.15, "max_energy": 0.9, "points": 30}}
    config["basis"] = {"radius": 40, "inner_radius": 5, "element_size": 5, "l_max": 8}
    config |= {"absorber": {"kind": "ecs", "start": 25}, "propagation": {"tolerance": 1e-4}}
    whole = tdgasci.run(config, overrides={"basis.radius": 95, "absorber.start": 80})["photoelectrons/angular"]
    assert np.abs(tdgasci.run(config)["photoelectrons/angular"] - whole).max() < 0.05 * whole.max()


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("system", "ci", "photon", "degeneracies"),
    [
        ({"atom": "Ne"}, {"space": "CIS", "frozen": 1}, 2.6, [6, 2]),
        ({"atom": "Li"}, {"space": "CIS"}, 0.5, None),  # Its ions differ in spin.
        pytest.param({"atom": "He", "geometry": "line"}, {"space": "FCI"}, 1.0, None, marks=pytest.mark.long),
    ],
)
@pytest.mark.slow
def test_the_spectrum_and_the_channels_add_up_to_the_ionisation(system, ci, photon, degeneracies):
    basis = {"radius": 32, "inner_radius": 8, "element_size": 4, "points": 8}
    config = {
        "system": system,
        "basis": basis | ({} if "geometry" in system else {"boundaries": [0, 0.5, 2, 4], "l_max": 2}),
        "ci": ci,
        "pulse": [{"photon_energy": f"{photon} au", "field": "0.01 au", "cycles": 8}],
        "absorber": {"kind": "ecs", "start": 20},
        "propagation": {"after": 45, "tolerance": 1e-5},
        "photoelectrons": {"max_energy": 0.85 * photon + 0.1},
        "ion": {"states": 2 if "geometry" in system else 20},
        "ionization": {"radius": 12, "holes": True},
        "output": {"snapshots": 3},
    }
    result = tdgasci.run(config)
    assert integral(result) == pytest.approx(result.summary["ionization"], rel=1e-2)
    np.testing.assert_allclose(result["photoelectrons/channel_spectrum"].sum(axis=0), result["photoelectrons/spectrum"])
    single, channels = result["ionization/single"], result["ionization/channels"]
    np.testing.assert_allclose(channels.sum(axis=1), single - single[0], rtol=0, atol=2e-2 * single[-1])
    assert channels[-1, 0] == pytest.approx(result["photoelectrons/channel_yield"][0], rel=0.05)
    if degeneracies:
        assert result["ion/degeneracy"].tolist() == degeneracies
    if system["atom"] == "Ne":  # In a closed shell's CIS each excited electron leaves one hole.
        lost = 1 - result["ground_state_population"][-1]
        assert result["holes/population"][-1].sum() == pytest.approx(lost, rel=2e-2)


@pytest.mark.optimised
@pytest.mark.slow
def test_electron_pairs_are_what_is_orthogonal_to_the_bound_states_of_the_ion():
    config = {
        "system": {"atom": "He", "geometry": "line"},
        "basis": {"radius": 52, "inner_radius": 4, "element_size": 4, "points": 7},
        "ci": {"space": "FCI"},
        "pulse": [{"photon_energy": "2 au", "field": "0.8 au", "cycles": 6}],
        "propagation": {"after": 12, "tolerance": 1e-3},
        "ionization": {"radius": 12},
        "electron_pairs": {"max_energy": 2},
    }
    result = tdgasci.run(config)
    twin = Twin(make_plan(read_config(config)))
    plain = twin.coefficients(result.final_state._layout, result.final_state._packed)
    ground = twin.coefficients(result.ground_state._layout, result.ground_state._packed)
    amplitude = np.zeros((2 * len(twin.lm),) * 2, complex)
    amplitude[*np.array(twin.determinants).T] = plain - ground * np.vdot(ground, plain)
    levels, orbitals = np.linalg.eigh(twin.one_electron())
    free, levels = (x[..., (levels > 0) & (levels < 2)] for x in (orbitals, levels))
    pairs = np.abs(free.T @ (amplitude - amplitude.T)[0::2, 1::2] @ free) ** 2
    expected = pairs.sum()
    assert result.summary["double_ionization"] == pytest.approx(expected, rel=0.015)
    # The flux misses the slowest electrons, and counts those in the ion's Rydberg states.
    assert result["ionization/double"][-1] == pytest.approx(expected, rel=0.2)
    energy, joint = result["electron_pairs/energy"], result["electron_pairs/distribution"]
    np.testing.assert_allclose(joint, joint.T, rtol=0, atol=1e-10 * joint.max())
    for a, b in ((1, 0), (2, 0), (1, 1)):  # The moments show how the electrons share their energy.
        moment = np.trapezoid(energy**a * np.trapezoid(joint * energy**b, energy), energy)
        assert moment == pytest.approx(levels**a @ pairs @ levels**b, rel=0.02)


def test_continuum_orbitals_are_normalised_coulomb_waves():
    config = {
        "system": {"atom": "He"},
        "basis": {"radius": 60, "inner_radius": 3, "element_size": 3, "points": 12, "l_max": 2},
    }
    basis, k = make_plan(read_config(config)).system.basis, np.array([0.1, 0.6, 1.2])
    grid = basis.geometry.grid
    waves = continuum_orbitals(basis, [], k**2 / 2)[:, :, 70] / np.sqrt(grid.weights[70])
    expected = coulomb_waves(2, k, 2, grid.r[70])[0].T * np.sqrt(2 / (np.pi * k))
    np.testing.assert_allclose(np.abs(waves), np.abs(expected), rtol=2e-2)


@pytest.mark.optimised
@pytest.mark.parametrize("gauge", ["length", "velocity"])
@pytest.mark.slow
def test_the_field_goes_on_driving_the_ion_after_its_electron_has_passed_the_surface(gauge):
    pulses = [
        {"photon_energy": "4.3 au", "field": "0.05 au", "cycles": 5},
        {"photon_energy": "1.3 au", "field": "0.2 au", "cycles": 4, "delay": "40 au"},
    ]
    config = {
        "system": {"atom": "Be", "geometry": "line", "charge": 2},
        "basis": {"radius": 152, "inner_radius": 8, "element_size": 4},
        "ci": {"space": "CAS*(2,2)"},
        "pulse": pulses,
        "absorber": {"kind": "ecs", "start": 140},
        "propagation": {"gauge": gauge, "tolerance": 1e-5},
        "photoelectrons": {"min_energy": 1.5, "max_energy": 2.4, "points": 20},
    }
    far, near = (
        tdgasci.run(config, overrides={"photoelectrons.radius": radius})["photoelectrons/channel_spectrum"]
        for radius in (140, 32)
    )
    assert far[1].max() > 0.05 * far[0].max()  # The second pulse has excited the ion.
    np.testing.assert_allclose(near, far, rtol=0, atol=0.02 * far.max())


@pytest.mark.slow
@pytest.mark.optimised
def test_a_strong_pump_leaves_the_cross_section_beyond_its_harmonics_alone_and_warns_within_them():
    """The pump takes 1 % of the atoms. Its last dipole, if it were cut off, would add 70 times the cross section."""

    def probed(energy):
        pump = {"wavelength": "750 nm", "intensity": "1e14 W/cm2", "fwhm": "3.8 fs"}
        probe = {"photon_energy": f"{energy} eV", "intensity": "1e11 W/cm2", "fwhm": "150 as", "delay": "5.5 fs"}
        band = {"min_energy": f"{energy - 3} eV", "max_energy": f"{energy + 3} eV", "points": 7}
        return tdgasci.run({"system": {"atom": "H"}, "pulse": [pump, probe], "absorption": band})

    beyond = probed(70)
    assert beyond["absorption/cross_section"] == pytest.approx(
        hydrogen_cross_section(beyond["absorption/energy"]), rel=0.05
    )
    assert not beyond.summary["warnings"]
    assert [warning.split(":")[0] for warning in probed(25).summary["warnings"]] == ["absorption.min_energy"]
