"""Tables as laboratories hold them. The files in tests/inputs say in their first line what they are."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import tdgasci
from tdgasci.config.reader import read_config
from tdgasci.planning.fields import build_laser

INPUTS = Path(__file__).parents[1] / "inputs"
FS, EV, NM = 41.341373335, 1 / 27.211386246, 45.563352529  # The last is ω times the wavelength in nm.


def laser(source, **keys):
    config = source if isinstance(source, Path) else {"system": {"atom": "H"}, "pulse": [source]}
    return build_laser(read_config(config, {f"pulse.0.{key}": value for key, value in keys.items()}))[1]


def field(source, s, **keys):
    own = laser(source, **keys)
    time = s + own.centres[0]
    return own.field(time) * ((time > 0) & (time < own.duration))[:, None]


@pytest.mark.parametrize(
    ("name", "keys", "nanometres", "peak", "fwhm"),
    [
        ("units_in_header", {}, 400, 0.03, 2.91),
        ("potential", {}, 392, 0.03, 2.93),
        ("extra_columns", {}, 392, 0.03, 2.93),
        ("coarse", {}, 400, 0.03, 2.91),
        ("drift", {"baseline": "linear"}, 400, 0.03, 2.91),
        ("frog_time", {}, 800, 0.05338, 5),
        ("spectrum", {}, 800, 0.05338, 17.09),
        ("gdd", {}, 800, 0.05338, 17.09),
    ],
)
def test_ordinary_inputs(name, keys, nanometres, peak, fwhm):
    own = laser(INPUTS / f"{name}.toml", **keys)
    (pulse,) = own.pulses
    assert (NM / pulse.frequency, pulse.peak_field, pulse.fwhm / FS) == pytest.approx(
        (nanometres, peak, fwhm), rel=6e-3
    )
    assert own.axes == (2,)
    assert not pulse.warnings
    # A Gaussian of 10 fs, stretched by 50 fs², sweeps at gdd / (gdd² + (τ²/4 ln 2)²).
    assert pulse.chirp * FS**2 == pytest.approx(50 / (50**2 + 36.067**2) * (fwhm > 17), rel=0.01)


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("units_disagree", {}, "disagrees"),
        ("drift", {}, 'baseline = "linear"'),
        ("frog_time_unnamed", {}, "five columns.*columns"),
        ("potential", {"columns": ["time", "field"]}, "header disagrees"),
        ("spectrum", {"columns": ["wavelength um", "intensity"]}, "header disagrees"),
        ("spectrum", {"intensity": None}, "arbitrary units"),
        ("spectrum", {"wavelength": "800 nm"}, "carrier of its own"),
        ("spectrum", {"window": ["-1 fs", "1 fs"]}, "nm, eV or THz"),
        ("frog_time", {"wavelength": None}, "no carrier"),
        ("frog_time", {"columns": ["time fs", "intensity", "fase"]}, "not a role"),
        ("circular", {"ellipticity": 0.5}, "cannot have"),
        ("circular", {"polarization": "left circular"}, "conventions differ"),
        ("circular", {"pulse_length": "10 fs"}, "does not say what it measures"),
    ],
)
def test_what_is_ambiguous_is_refused_by_its_cause(name, keys, words):
    with pytest.raises(tdgasci.ConfigError, match=words):
        laser(INPUTS / f"{name}.toml", **keys)


def test_an_envelope_is_not_taken_for_a_field_unless_it_is_named_one(tmp_path):
    np.savetxt(path := tmp_path / "two.dat", np.loadtxt(INPUTS / "frog_time.dat")[:, :2])
    pulse = {"file": path, "time_unit": "fs", "field_unit": "au"}
    with pytest.raises(tdgasci.ConfigError, match="never changes sign"):
        laser(pulse)
    assert laser(pulse, columns=["time", "field"]).pulses[0].peak_field == pytest.approx(1, rel=1e-4)


def test_circular_light_by_name_and_a_warning_for_two_axes_alone():
    s, path = np.linspace(-50, 50, 7), INPUTS / "circular.toml"
    np.testing.assert_array_equal(field(path, s), field(path, s, polarization="xy", ellipticity=1))
    assert "circular, turning from x to y" in tdgasci.check(path)["understood"][0]["polarization"]
    assert tdgasci.check(path, overrides={"pulse.0.polarization": "xy"})["warnings"][0].startswith(
        "pulse.0.ellipticity"
    )


def chirped(seed):
    """A Gaussian spectrum with a quadratic phase, and its analytic field, with the peak 0.05."""
    generator = np.random.default_rng(seed)
    omega, cep, tau = generator.uniform(0.05, 0.12), generator.uniform(-3, 3), generator.uniform(90, 130)
    gdd = generator.uniform(-1.5, 1.5) * tau**2
    width = tau**2 + 1j * gdd
    s, w = np.linspace(-6, 6, 2401) * abs(width) / tau, omega + np.linspace(-5, 5, 301) / tau
    wave = 0.05 * np.exp(-(s**2) / (2 * width) + 1j * (omega * s + cep - np.angle(width) / 2))
    spectrum, phase = np.exp(-(((w - omega) * tau) ** 2)), gdd * (w - omega) ** 2 / 2 - cep
    potential = -np.append(0, np.cumsum((wave[1:] + wave[:-1]).real / 2)) * (s[1] - s[0])
    peak, slow = {"field": "0.05 au"}, -np.angle(wave * np.exp(-1j * omega * s))
    carrier = peak | {"photon_energy": f"{omega} au"}
    forms = {
        "time (fs),field (V/nm)": ([s / FS, wave.real * 514.2207], {}),
        "E [arb. u.],delay [as]": ([7 * wave.real, 1e3 * s / FS], peak),
        "t (au),A (au)": ([s, potential], {}),
        "t/fs,Intensity,Phase (rad)": ([(s / FS)[::12], abs(wave[::12]) ** 2, slow[::12]], carrier),
        "time_ps,amplitude,phase_deg": ([s / FS / 1e3, abs(wave), np.degrees(slow)], carrier),
        "lambda (nm),counts,phase": ([NM / w, spectrum * w**2, phase], peak),
        "frequency (THz),amplitude,phase (pi)": ([w * FS / 2e-3 / np.pi, spectrum**0.5, phase / np.pi], peak),
        "omega (rad/fs),spectral intensity,spectral phase": ([w * FS, spectrum, np.angle(np.exp(1j * phase))], peak),
        "E (eV),I,phi": ([w / EV, spectrum, -phase], peak | {"reverse_phase": True}),
    }
    return s[::8], wave.real[::8], forms


@pytest.mark.parametrize("seed", range(3))
def test_a_chirped_pulse_in_every_form_gives_the_same_field(tmp_path, seed):
    s, expected, forms = chirped(seed)
    for header, (columns, keys) in forms.items():
        rows = np.column_stack(columns)[:: -1 if seed % 2 else 1]
        np.savetxt(tmp_path / "p.csv", rows, delimiter=",", header=header, comments="")
        found = field({"file": tmp_path / "p.csv"} | keys, s)[:, 2]
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4, err_msg=header)


SAVED = {
    "semicolons and decimal commas": lambda rows: [";".join(row).replace(".", ",") for row in rows],
    "tabs and a title": lambda rows: ["Shot 12, retrieved", "", *map("\t".join, rows)],
    "blanks and a comment": lambda rows: ["# " + "  ".join(rows[0]), *map("   ".join, rows[1:])],
    "quotes": lambda rows: [",".join(f'"{cell}"' for cell in row) for row in rows],
    "remarks": lambda rows: [",".join([*row, "checked" if k else "Remarks"]) for k, row in enumerate(rows)],
    "capitals": lambda rows: [",".join(row).upper() for row in rows],
    "other order": lambda rows: [",".join(row[::-1]) for row in rows],
    "an index": lambda rows: [",".join([str(k - 1) * bool(k), *row]) for k, row in enumerate(rows)],
    "units below": lambda rows: [
        "\t".join(cell.partition(" (")[0] for cell in rows[0]),
        "\t".join(cell.partition(" (")[2][:-1] for cell in rows[0]),
        *map("\t".join, rows[1:]),
    ],
}


@pytest.mark.parametrize("form", SAVED)
def test_what_other_programs_save_gives_the_clean_files_field(tmp_path, form):
    s, _, forms = chirped(3)
    for number, encoding in ((0, "utf-16"), (3, "cp1252"), (5, "utf-8-sig")):
        header, (columns, keys) = list(forms.items())[number]
        rows = [header.split(","), *([f"{x:.8e}" for x in row] for row in np.column_stack(columns))]
        (tmp_path / "clean.csv").write_text("\n".join(map(",".join, rows)))
        (tmp_path / "saved.csv").write_bytes("\r\n".join(SAVED[form](rows)).encode(encoding))
        clean, saved = (field({"file": tmp_path / f"{name}.csv"} | keys, s) for name in ("clean", "saved"))
        np.testing.assert_array_equal(saved, clean)


def test_a_spectrum_in_hdf5_and_dispersion_that_undoes_its_chirp(tmp_path):
    with h5py.File(tmp_path / "s.h5", "w") as file:
        rows = np.loadtxt(INPUTS / "spectrum.csv", delimiter=";", skiprows=1)
        for name, column in zip(("wavelength", "intensity", "phase"), rows.T, strict=True):
            file[name] = column
        file["wavelength"].attrs["units"] = "nm"
    (pulse,) = laser(INPUTS / "spectrum.toml", file=tmp_path / "s.h5", gdd="-50 fs2").pulses
    assert (pulse.fwhm / FS, pulse.peak_field) == pytest.approx((10, 0.05338), rel=3e-3)


def test_regression_a_window_takes_noise_out_of_the_length_and_the_spectrum(tmp_path):
    time = np.arange(-3000, 3000, 2.0)
    clean = 0.05 * np.exp(-((time / 150) ** 2)) * np.cos(0.057 * time)
    np.savetxt(
        path := tmp_path / "n.dat", np.column_stack([time, clean + np.random.default_rng(0).normal(0, 5e-4, 3000)])
    )
    pulse = {"file": path, "columns": ["time au", "field au"], "baseline": "constant"}
    (noisy,), (windowed,) = laser(pulse).pulses, laser(pulse, window="auto").pulses
    assert noisy.warnings[0].startswith("window") and not windowed.warnings
    assert windowed.duration < 1200 and windowed.highest_frequency < 0.12
    np.testing.assert_allclose(field(pulse, time, window="auto")[:, 2], clean, atol=1e-3)


def test_a_train_is_the_sum_of_its_harmonics():
    common, s = {"field": "0.01 au", "foot_to_foot": "200 au"}, np.linspace(-90, 90, 50)
    train = common | {"photon_energy": "0.05 au", "orders": [11, 13], "amplitudes": [1, 0.5], "phases": [0, "90 deg"]}
    first, second = (
        field(common | {"photon_energy": f"{w} au", "cep": cep}, s) for w, cep in ((0.55, "0 pi"), (0.65, "-0.5 pi"))
    )
    np.testing.assert_allclose(field(train, s), first + second / 2, atol=1e-12)
