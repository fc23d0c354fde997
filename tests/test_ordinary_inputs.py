"""Jobs one step from the benchmarks, with defaults alone. Each expected value says where it is from."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from pyscf import fci, gto, mcscf, scf
from pyscf.tools import fcidump

import tdgasci
from tdgasci.cli.display import print_report
from tdgasci.plots import in_time, spectra

INPUTS = Path(__file__).parent / "inputs"
EV, AS = 1 / 27.211386246, 1 / 24.188843266


def slow(test):
    return pytest.mark.slow(pytest.mark.optimised(test))


def warned(report):
    return {warning.partition(":")[0] for warning in report["warnings"]}


def drawn(draw, result):
    draw(figure := Figure(), result)
    return figure.axes


def hydrogen(wavelength, intensity, cycles):
    pulse = {"wavelength": f"{wavelength} nm", "intensity": f"{intensity} W/cm2", "cycles": cycles}
    return {"system": {"atom": "H"}, "pulse": [pulse]}


@slow
def test_regression_sodiums_rydberg_states_are_not_ionised_whether_or_not_they_reach_the_absorber():
    """0.00578 is the integral of the photoelectron spectrum, on Coulomb waves at 200 bohr, with 1,500 energies.

    It was taken with a rigid core.
    """
    rigid = {"ci.core_polarizability": 0}
    summary = tdgasci.run(INPUTS / "rydberg_yield.toml", overrides=rigid).summary
    assert summary["ionization"] == pytest.approx(0.00578, rel=0.02)
    assert not summary["warnings"]
    small = tdgasci.run(INPUTS / "rydberg_yield.toml", overrides=rigid | {"absorber.start": 40}).summary
    assert small["ionization"] == pytest.approx(0.00578, rel=0.05)
    assert small["absorbed_bound"] > 0.005 and warned(small) == {"absorber.start"}


@slow
@pytest.mark.parametrize(("photon", "error"), [(13.056, 0.4), (13.33, 0.1)], ids=["5p", "7p"])
def test_light_resonant_with_a_rydberg_state_ionises_by_the_wing_of_its_spectrum(photon, error):
    """In first order, P = ∫ (df/dω) |E(ω)|² / 2ω dω, with Stobbe's df/dω. Bound states take 100 to 10,000 P."""
    result = tdgasci.run(INPUTS / "rydberg_resonance.toml", overrides={"pulse.0.photon_energy": f"{photon} eV"})
    omega, time = np.linspace(0.5 + 1e-9, 0.7, 2000), result["time"]
    k = np.sqrt(2 * omega - 1)
    strength = 2**8 / 3 / (2 * omega) ** 4 * np.exp(-4 * np.arctan(k) / k) / (1 - np.exp(-2 * np.pi / k))
    power = np.abs(np.trapezoid(result["field"][:, 2] * np.exp(1j * np.outer(omega, time)), time)) ** 2
    assert result.summary["ionization"] == pytest.approx(np.trapezoid(strength * power / (2 * omega), omega), rel=error)


@slow
@pytest.mark.parametrize("gauge", ["length", "mixed"])
def test_regression_bound_electrons_that_a_strong_field_sends_into_the_absorber_are_taken_off(gauge):
    """0.00255 is the same run in the mixed gauge with the absorber at 220 bohr, which they do not reach."""
    summary = tdgasci.run(hydrogen(800, 6e13, 16), overrides={"propagation.gauge": gauge}).summary
    assert summary["ionization"] == pytest.approx(0.00255, rel=0.03)
    assert summary["absorbed_bound"] > 0.04 * summary["ionization"]


@pytest.mark.long
@slow
def test_regression_asking_for_photoelectrons_does_not_change_that_ionisation():
    summary = tdgasci.run(hydrogen(800, 6e13, 16) | {"photoelectrons": {"points": 600}}).summary
    assert [summary["ionization"], summary["photoelectron_yield"]] == pytest.approx([0.00255] * 2, rel=0.03)


@slow
def test_an_excited_state_stays_bound_with_no_field_and_has_its_own_ionisation_potential():
    summary = tdgasci.run(INPUTS / "excited_start.toml").summary
    assert summary["ionization"] < 1e-9 and not summary["warnings"]
    assert summary["ionization_potential"] == pytest.approx(1 / 32, rel=1e-8)


@slow
def test_the_box_holds_the_states_that_are_asked_for_and_one_that_cannot_warns():
    config = {"system": {"atom": "H"}, "states": {"count": 7, "parity": "odd", "m": 2}}
    result = tdgasci.run(config)
    np.testing.assert_allclose(result["states/energy"], -0.5 / np.array([4, 5, 6, 6, 7, 7, 8]) ** 2, rtol=1e-5)
    assert not result.summary["warnings"]
    assert warned(tdgasci.run(config, overrides={"basis.radius": 60, "states.count": 3}).summary) == {"basis.radius"}


@pytest.mark.long
@slow
def test_hydrogens_first_28_states():
    energies = tdgasci.run({"system": {"atom": "H"}, "states": {"count": 28}})["states/energy"]
    np.testing.assert_allclose(energies, -0.5 / np.repeat(range(1, 8), range(1, 8)) ** 2, rtol=1e-6)


@slow
def test_a_static_rate_below_its_noise_floor_is_called_no_result():
    """Hydrogen decays at about 6e-13 in 0.02 au, and at 3.89e-6 in 0.04 au (Damburg and Kolosov, 1976)."""
    weak, strong = (
        tdgasci.run(
            {"system": {"atom": "H"}, "pulse": [{"envelope": "static", "field": field, "foot_to_foot": "400 au"}]}
        ).summary
        for field in ("0.02 au", "0.04 au")
    )
    assert warned(weak) == {"pulse.0.ramp"} and abs(weak["decay_rate"] - 6e-13) < weak["decay_rate_noise"]
    assert not strong["warnings"] and strong["decay_rate"] == pytest.approx(3.89e-6, rel=0.05)


@slow
def test_asking_for_harmonics_does_not_change_them():
    plain, asked = (tdgasci.run(hydrogen(800, 2e14, 3) | more) for more in ({}, {"harmonics": {}}))
    np.testing.assert_allclose(plain["harmonics/spectrum"], asked["harmonics/spectrum"], rtol=1e-6, atol=1e-18)
    np.testing.assert_allclose(tdgasci.run(plain.config)["harmonics/spectrum"], plain["harmonics/spectrum"], atol=1e-12)


@slow
def test_magnesiums_resonances_keep_their_bounds_and_its_figure_shows_every_delay(tmp_path, capsys):
    tdgasci.run(INPUTS / "magnesium.toml", out=tmp_path, figures=False)
    result = tdgasci.load(tmp_path)
    total, channels, beta, delay = (
        result[f"photoionization/{name}"] for name in ("cross_section", "channel_cross_section", "beta", "delay")
    )
    assert total.min() > 0
    np.testing.assert_allclose(channels.sum(axis=0), total, rtol=0, atol=2e-3 * total.max())
    np.testing.assert_allclose(beta[0], 2, atol=1e-3)  # An s electron leaves a ²S ion as a p wave.
    k = np.sqrt(2 * (result["photoionization/energy"][0] - result["ion/energy"][0]))
    assert delay[0, 0] == pytest.approx(-np.log(k) / k**3, rel=0.02)  # The Coulomb delay at a threshold.
    assert result["ion/label"].tolist() == ["3s⁻¹ ²S", "3s⁻² 3p ²P"]
    top, _, bottom = drawn(spectra.photoionization, result)
    assert bottom.get_ylim()[0] < np.nanmin(delay[0]) / AS and np.nanmax(delay[0]) / AS < bottom.get_ylim()[1]
    assert "3s⁻¹ ²S" in top.get_legend().get_texts()[1].get_text()
    print_report(result.summary)
    assert capsys.readouterr().out.splitlines()[1].split()[:3] == ["peak", "cross", "section"]


@slow
def test_regression_a_second_harmonics_phase_moves_twice_as_far_from_shot_to_shot():
    """-0.465 is the mean of four separate runs with those phases."""
    result = tdgasci.run(INPUTS / "two_colour_average.toml")
    first, last = np.trapezoid(result["photoelectrons/angular"][:, :, 0], result["photoelectrons/energy"], axis=0)
    assert (first - last) / (first + last) == pytest.approx(-0.465, abs=0.002)


@slow
def test_a_gradient_does_not_depend_on_the_samples():
    path, step = INPUTS / "few_samples.toml", 1e-3
    _, slopes = tdgasci.gradient(path, "depletion", ["pulse.0.cep", "field"])
    before, after = (
        tdgasci.run(path, overrides={"pulse.0.cep": f"{0.7 + shift} rad"})["ground_state_population"][-1]
        for shift in (-step, step)
    )
    assert slopes["pulse.0.cep"] == pytest.approx((before - after) / (2 * step), rel=1e-3)
    assert slopes["field"].shape == (13, 3)


@pytest.mark.long
@slow
def test_regression_the_offset_of_a_tables_pulse_is_no_part_of_a_streaking_delay(tmp_path):
    """The same Gaussian of 250 as, given by keys, has -20 as."""
    delays = [f"{delay} fs" for delay in np.linspace(-1, 0.95, 4)]
    tdgasci.scan(INPUTS / "streak_offset.toml", {"pulse.1.delay": delays}, out=tmp_path, figures=False)
    assert tdgasci.load(tmp_path)["delays/delay"][0] / AS == pytest.approx(-20, abs=4)
    assert tdgasci.load(tmp_path)["delays/label"].tolist() == ["1s⁻¹ ¹S"]


@pytest.mark.long
@slow
def test_regression_kryptons_figure_shows_the_coherence_of_its_fine_structure():
    """For one spin of the electron g is 0.64. The holes with m = ±1 go with the other, and lower the ion's own g."""
    result = tdgasci.run(INPUTS / "krypton_coherence.toml")
    assert (
        result["ion/label"].tolist() == ["4p⁻¹ ²P₃/₂", "4p⁻¹ ²P₁/₂"] == list(dict.fromkeys(result["holes/ion_label"]))
    )
    matrix = result["holes/ion_matrix"][-1]
    ion = matrix[:6, :6] + matrix[6:, 6:]
    whole, one_spin = (line.get_ydata()[-1] for line in drawn(in_time.holes, result)[1].lines)
    assert whole == pytest.approx(abs(ion[2, 5]) / np.sqrt(ion[2, 2] * ion[5, 5]).real, rel=1e-3)
    assert one_spin == pytest.approx(0.64, abs=0.01)


@pytest.mark.long
@slow
def test_the_box_holds_both_electrons_of_a_pair_until_the_end():
    assert "electron_pairs" not in warned(tdgasci.run(INPUTS / "electron_pairs_box.toml").summary)


def test_the_box_for_pairs_is_as_wide_as_they_fly_and_a_small_one_warns_before_the_run():
    """Two photons leave 5 eV, which carry one electron 100 bohr in the 4 fs of the pulse."""
    report = tdgasci.check(INPUTS / "electron_pairs_box.toml")
    assert report["automatic"]["absorber.start"] > 100 and not report["warnings"]
    assert warned(tdgasci.check(INPUTS / "electron_pairs_box.toml", overrides={"absorber.start": 32})) == {
        "absorber.start"
    }


def test_the_spin_of_a_cas_object_is_kept():
    mean_field = scf.RHF(gto.M(atom="N 0 0 0; H 0 0 1.04", basis="sto-3g", verbose=0)).run()
    for electrons in ((5, 3), (4, 4)):  # With the second, PySCF may find the triplet's M_S = 0.
        cas = mcscf.CASCI(mean_field, 6, electrons).run()
        found = tdgasci.run({}, molecule=tdgasci.from_pyscf(cas)).summary["ground_state_energy"]
        assert found == pytest.approx(cas.e_tot, abs=1e-7)


def test_a_mean_field_from_a_file_runs_without_dipoles_and_igeneral_is_read(tmp_path):
    first = scf.RHF(gto.M(atom="He 0 0 0; H 0 0 0.8", charge=1, basis="6-31g", verbose=0)).run()
    fcidump.from_scf(first, str(path := tmp_path / "a.fcidump"))
    molecule = tdgasci.from_pyscf(fcidump.to_scf(str(path)).run(verbose=0))
    assert molecule.dipole is None
    assert tdgasci.run({}, molecule=molecule).summary["ground_state_energy"] == pytest.approx(
        fci.FCI(first).kernel()[0]
    )

    lines = [f"{x:.16e} {p + 1} {q + 1} {r + 1} {s + 1}" for (p, q, r, s), x in np.ndenumerate(molecule.two_electron)]
    lines += [f"{x:.16e} {p + 1} {q + 1} 0 0" for (p, q), x in np.ndenumerate(molecule.one_electron)]
    path.write_text("\n".join(["&FCI NORB=4,NELEC=2,MS2=0,IGENERAL=1,", "&END", *lines, "0.5 0 0 0 0"]))
    read = tdgasci.integrals({"system": {"fcidump": path}})
    np.testing.assert_allclose(read.two_electron, molecule.two_electron, atol=1e-12)
    assert not read.complex_orbitals
