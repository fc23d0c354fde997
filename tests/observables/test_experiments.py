"""Photoionisation, delays and averages, against hydrogen's analytic results and second-order perturbation theory."""

import numpy as np
import pytest
from scipy import integrate, linalg, special

import tdgasci
from tdgasci.config.studies import Average
from tdgasci.planning.ensemble import focal_points
from tdgasci.workflow import delays

pytestmark = pytest.mark.optimised
ATTOSECOND, HYDROGEN = 0.041341373, {"system": {"atom": "H"}}


def wigner_delay(k):
    return special.digamma(2 - 1j / k).real / k**3


@pytest.mark.slow
def test_hydrogens_cross_section_beta_and_wigner_delay(tmp_path):
    result = tdgasci.run(
        HYDROGEN | {"photoionization": {"min_energy": 0.4, "max_energy": 2.0, "points": 9}}, out=tmp_path
    )
    photon = result["photoionization/energy"][1:]
    k = np.sqrt(2 * photon - 1)
    exact = (
        2**9 * np.pi**2 / (3 * 137.036) / (2 * photon) ** 4 * np.exp(-4 * np.arctan(k) / k) / -np.expm1(-2 * np.pi / k)
    )
    for found in (result["photoionization/cross_section"], result["photoionization/channel_cross_section"][0]):
        np.testing.assert_allclose(found, [0, *exact], rtol=2e-3)
    np.testing.assert_allclose(result["photoionization/beta"][0], [np.nan, *[2] * 8], atol=1e-6)
    np.testing.assert_allclose(result["photoionization/delay"][0, 1:], wigner_delay(k), rtol=0, atol=ATTOSECOND)
    assert not result.summary["warnings"] and (tmp_path / "photoionization.png").exists()
    assert [result[f"photoionization/wave_{name}"].tolist() for name in ("channel", "l", "m")] == [[0], [1], [0]]
    (amplitude,) = result["photoionization/amplitude"][:, 1:]
    expected = np.sqrt(exact * 137.036 / (4 * np.pi**2 * photon)) * -1j * np.exp(1j * special.loggamma(2 - 1j / k).imag)
    np.testing.assert_allclose(amplitude * np.sign((amplitude / expected).real[0]), expected, rtol=2e-3)
    by_angle = result["photoionization/angular_delay"][0, 1:]
    np.testing.assert_allclose(by_angle[:, :-1].T - wigner_delay(k), 0, atol=ATTOSECOND)
    assert np.isnan(by_angle[:, -1]).all()  # A p wave has a node at 90 degrees.


@pytest.mark.slow
def test_the_amplitudes_of_a_p_shell_give_its_beta_and_its_delay_in_any_direction():
    """β is Cooper and Zare's, J. Chem. Phys. 48, 942 (1968), and the delays are slopes across the stored energies."""
    spectrum = {"min_energy": 1.498, "max_energy": 1.502, "points": 3, "angles": ["0 deg", "70 deg"]}
    ci = {"space": "CIS", "frozen": 2, "channels": ["2p"]}
    result = tdgasci.run({"system": {"atom": "Ne"}, "ci": ci, "photoionization": spectrum})
    found = {name.partition("/")[2]: array for name, array in result.arrays.items() if "photoionization/" in name}
    amplitude, l, m = found["amplitude"], found["wave_l"], found["wave_m"]
    assert sorted(zip(l, m, strict=True)) == [(0, 0), (2, -1), (2, 0), (2, 1)]
    squares = np.sum(np.abs(amplitude) ** 2, axis=0)
    np.testing.assert_allclose(4 * np.pi**2 / 137.036 * found["energy"] * squares, found["cross_section"], rtol=1e-3)
    # The radial integrals are the amplitudes of m = 0 over ⟨l 0|cos θ|1 0⟩. The factor (-i)^l turns the usual sign.
    s, d = amplitude[l == 0][0] * 3**0.5, amplitude[(l == 2) & (m == 0)][0] * 15**0.5 / 2
    beta = (2 * abs(d) ** 2 + 4 * (s * d.conj()).real) / (abs(s) ** 2 + 2 * abs(d) ** 2)
    np.testing.assert_allclose(found["beta"][0], beta, atol=1e-4)
    for theta, delay in zip(found["theta"], found["angular_delay"][0, 1], strict=True):
        waves = amplitude * special.sph_harm_y(l, m, theta, 0)[:, None]
        by_state = np.equal.outer(np.unique(found["wave_state"]), found["wave_state"]) @ waves
        assert delay == pytest.approx(np.angle(by_state[:, 2] @ by_state[:, 0].conj()) / 0.004, abs=0.1 * ATTOSECOND)
    assert abs(np.diff(found["angular_delay"][0, 1])) > ATTOSECOND
    mean = np.angle(amplitude[:, 2] @ amplitude[:, 0].conj()) / 0.004
    assert found["mean_delay"][0, 1] == pytest.approx(mean, abs=0.1 * ATTOSECOND)


def test_a_sideband_is_fitted_at_each_of_its_energies():
    """The spectra are made up, with a delay that changes across the sideband as it does at a resonance."""
    omega, threshold, energy, lags = 0.057, 0.5, np.linspace(0.1, 0.3, 300), np.linspace(0, 50, 7)
    centre = 12 * omega - threshold
    height, delay = np.exp(-(((energy - centre) / 0.01) ** 2)), 2 + 3 * np.tanh((energy - centre) / 0.004)
    spectrum = height * (1 + 0.6 * np.cos(2 * omega * (lags[:, None] + delay) + 0.3 + 2 * 0.2))
    rows = list(delays._sidebands(lags, energy, threshold, (spectrum, spectrum), {11: 0.1, 13: 0.4}, omega, 0.2))
    (whole,), by_energy = ([row for table, row in rows if table == name] for name in (delays.WHOLE, delays.BY_ENERGY))
    inside = np.abs(energy - centre) < omega / 2
    for name, expected in {"energy": energy, "delay": delay, "spectrum": height, "contrast": 0.6 + 0 * energy}.items():
        np.testing.assert_allclose([row[name] for row in by_energy], expected[inside], atol=1e-9)
    assert whole["delay"] == pytest.approx(2, abs=1e-3) and whole["contrast"] < 0.59


def two_photon(first, last, l):
    """⟨last, l|z (first - H)⁻¹ z|1s⟩ at these energies, by Numerov's differences along a ray into the complex plane.

    The outgoing wave of the second step is read off against the regular solution, at a radius where the source of the
    first has been turned off smoothly.
    """
    step = 0.04
    x = step * np.arange(1, 45_001)
    fading = special.erfc((x - 700) / 150) / 2
    absorber = -1j * 3e-2 * (np.maximum(x - 1400, 0) / 400) ** 3

    def solve(energy, l, source):
        w = 2 * (energy + 1 / x - absorber) - l * (l + 1) / x**2
        side = 1 + step**2 * w / 12
        right = np.convolve(2 * source, [1, 10, 1], "same") * step**2 / 12
        return linalg.solve_banded((1, 1), [side, 10 * step**2 * w / 12 - 2, side], right)

    outgoing = solve(last, l, x * fading * solve(first, 1, 2 * x**2 * np.exp(-x)))
    return outgoing[round(1300 / step)] * {0: 1, 2: 2 / 5**0.5}[l]


@pytest.mark.slow
@pytest.mark.long
def test_hydrogens_rabbitt_delays_against_second_order_theory(tmp_path):
    omega, infrared = 0.114, {"photon_energy": "0.114 au", "envelope": "sin2"}
    train = infrared | {"intensity": "1e9 W/cm2", "cycles": 8, "orders": [7, 9, 11], "phases": [0, 0.3, 1.0]}
    config = HYDROGEN | {
        "pulse": [infrared | {"intensity": "1e10 W/cm2", "cycles": 10, "cep": "0.2 rad"}, train],
        "basis": {"l_max": 3, "element_size": 5},
        "absorber": {"kind": "ecs", "start": 250},
        "propagation": {"gauge": "mixed", "tolerance": 1e-6},
        "photoelectrons": {"min_energy": 0.25, "max_energy": 0.8, "points": 150},
    }
    lags = [f"{delay} au" for delay in np.arange(4) * np.pi / omega / 4]
    tdgasci.scan(config, {"pulse.1.delay": lags}, out=tmp_path)
    scan = tdgasci.load(tmp_path)
    assert scan["delays/order"].tolist() == [8, 10] and scan["photoelectrons/spectrum"].shape == (4, 150)
    for order, found in zip((8, 10), scan["delays/delay"], strict=True):
        last = order * omega - 0.5
        beat = sum(two_photon(last + omega, last, l) * two_photon(last - omega, last, l).conj() for l in (0, 2))
        assert found == pytest.approx(np.angle(beat) / (2 * omega), abs=3 * ATTOSECOND)
        at_the_centre = np.interp(last, scan["delays_by_energy/energy"], scan["delays_by_energy/delay"])
        assert at_the_centre == pytest.approx(found, abs=3 * ATTOSECOND)
    assert (tmp_path / "delays.png").exists() and (tmp_path / "delays_by_energy.csv").exists()


@pytest.mark.slow
@pytest.mark.long
def test_streaking_finds_the_wigner_delay_less_the_coulomb_laser_term(tmp_path):
    small = {"basis.l_max": 6, "pulse.0.intensity": "1e11 W/cm2"}
    delays = [f"{delay} fs" for delay in (-1, -0.4, 0.3, 1)]
    tdgasci.scan(tdgasci.example("hydrogen_streaking"), {"pulse.1.delay": delays}, out=tmp_path, overrides=small)
    energy = (
        40 / 27.2114 - 0.5
    )  # The second term is that of Pazourek, Nagele and Burgdörfer, Faraday Discuss. 163, 353.
    expected = wigner_delay(np.sqrt(2 * energy)) + (2 - np.log(energy * 110.3)) / (2 * energy) ** 1.5
    assert tdgasci.load(tmp_path)["delays/delay"][0] == pytest.approx(expected, abs=5 * ATTOSECOND)


@pytest.mark.parametrize("power", [1, 4])
def test_the_focal_volume_against_an_integral_over_the_beam(power):
    def over_the_beam(n):
        """At each z, the intensity falls as a Gaussian from 1/(1 + z²) to the lowest."""

        def across(z):
            top = 1 / (1 + z**2)
            return (top**n - 0.2**n) / n / top if n else np.log(top / 0.2) / top

        return integrate.quad(across, 0, 2)[0]

    shares, weights = focal_points(Average(focus="gaussian"))
    assert weights @ shares**power == pytest.approx(over_the_beam(power) / over_the_beam(0), rel=1e-3)


@pytest.mark.slow
def test_a_one_photon_yield_over_a_slice_and_its_image(tmp_path):
    config = HYDROGEN | {
        "pulse": [{"photon_energy": "1 au", "intensity": "1e11 W/cm2", "cycles": 8}],
        "basis": {"l_max": 2},
        "absorber": {"kind": "ecs", "start": 29},
        "photoelectrons": {"max_energy": 1.5, "points": 80},
    }
    peak = tdgasci.run(config)
    settings = {"average": {"focus": "slice", "intensities": 3, "phases": 2}, "photoelectrons.resolution": 0.2}
    mean = tdgasci.run(config, overrides=settings, out=tmp_path)
    for name in ("ionization", "photoelectron_yield"):
        assert mean.summary[name] / peak.summary[name] == pytest.approx(0.8 / np.log(5), rel=1e-3)

    def variance(result):
        return np.cov(
            result["photoelectrons/energy"],
            aweights=result["photoelectrons/spectrum"] * result["photoelectrons/energy"] ** 0.5,
            ddof=0,
        )

    assert variance(mean) - variance(peak) == pytest.approx((0.2 / 2.355) ** 2, rel=0.1)
    line = mean["photoelectrons/spectrum"].argmax()
    np.testing.assert_allclose(mean["photoelectrons/legendre"][line, :5], [1, 0, 2, 0, 0], atol=2e-3)
    pixel = np.diff(mean["photoelectrons/projection_momentum"][:2])[0]
    assert mean["photoelectrons/projection"].sum() * pixel**2 == pytest.approx(
        mean.summary["photoelectron_yield"], rel=0.02
    )
