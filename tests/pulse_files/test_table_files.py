"""Files as other programs write them are read whole, and what can be read in two ways is named.

The right values of the files in tests/inputs are those of the analytic pulses from which they were made.
"""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import tdgasci
from tests.pulse_files.test_measured import EV, FS, INPUTS, NM, field, laser

TIME = np.arange(-600, 600.1, 2.0)
FIELD = 0.04 * np.exp(-((TIME / 150) ** 2)) * np.sin(0.057 * TIME)
WAVELENGTH = np.arange(640, 1001, 5.0)
COUNTS = np.round(42_000 * np.exp(-(((WAVELENGTH - 800) / 45) ** 2)))
PEAK = {"intensity": "1e13 W/cm2"}


def pulse_of(path, text, **keys):
    path.write_text(text, encoding="utf-8")
    return laser({"file": path} | keys).pulses[0]


def spectrum(row, header="wavelength (nm),counts", scale=1):
    return "\n".join([header, *(row(x, int(y) * scale) for x, y in zip(WAVELENGTH, COUNTS, strict=True))])


@pytest.mark.parametrize(
    ("name", "keys", "nanometres", "fwhm", "error"),
    [
        ("phase_dropped", {}, 800, 47.6, 0.003),
        ("thousands", {}, 804, 11.8, 0.003),
        ("dark_pixels", {}, 800, 30, 0.02),
        ("frequency_density", {}, 800, 4, 0.003),
        ("frequency_density", {"density": "wavelength"}, 825, 4, 0.04),
        ("numbered_components", {}, 800, 5, 0.003),
        ("numbered_components", {"columns": None}, 800, 5, 0.003),
        ("through_zero", {}, 2000, 40, 0.003),
        ("through_zero", {"columns": None, "window": None}, 2000, 40, 0.003),
        ("frog_time", {"columns": None}, 800, 5, 0.006),
    ],
)
def test_ordinary_files(name, keys, nanometres, fwhm, error):
    (pulse,) = laser(INPUTS / f"{name}.toml", **keys).pulses
    assert (NM / pulse.frequency, pulse.fwhm / FS) == pytest.approx((nanometres, fwhm), rel=error)
    assert (pulse.chirp > 0) == (name == "phase_dropped")
    assert name != "numbered_components" or (pulse.peak_field, pulse.major[2]) == pytest.approx((0.04, 1), rel=1e-3)


def test_check_says_which_density_was_taken_and_warns_until_a_key_says_so():
    guessed = tdgasci.check(INPUTS / "frequency_density.toml")
    assert guessed["understood"][0]["density"] == "in frequency"
    assert guessed["warnings"][0].startswith("pulse.0.density")
    assert not tdgasci.check(INPUTS / "frequency_density.toml", overrides={"pulse.0.density": "frequency"})["warnings"]


def test_an_axis_in_the_wrong_unit_is_named(tmp_path):
    with pytest.raises(tdgasci.ConfigError, match=r"1\.03e-06 nm.*unit.*axis_in_metres\.txt"):
        tdgasci.check(INPUTS / "axis_in_metres.toml")
    (pulse,) = laser(INPUTS / "axis_in_metres.toml", columns=["wavelength m", "amplitude"]).pulses
    assert (NM / pulse.frequency, pulse.fwhm / FS) == pytest.approx((1030, 80), rel=0.01)
    np.savetxt(path := tmp_path / "seconds.dat", np.column_stack([1e-15 * TIME / FS, FIELD, FIELD**2]))
    for keys in (
        {"columns": ["time fs", "field au"]},
        {"columns": ["time fs", "-", "intensity"], "wavelength": "1 um"},
    ):
        with pytest.raises(tdgasci.ConfigError, match="unit"):
            laser({"file": path} | PEAK | keys)


SEPARATED = {
    "commas in quotes": spectrum(lambda x, y: f'{x},"{y:,}"'),
    "commas, whole wavelengths": spectrum(lambda x, y: f"{x:.0f}\t{y:,}", "wavelength (nm)\tcounts"),
    "millions": spectrum(lambda x, y: f'"{x:,.1f}","{y:,.2f}"', scale=1000),
    "points": spectrum(lambda x, y: f"{x:.1f};{y:_}".replace(".", ",").replace("_", "."), "wavelength (nm);counts"),
    "blanks": spectrum(lambda x, y: f"{x};{y:_}".replace("_", " "), "wavelength (nm);counts"),
    "narrow blanks": spectrum(lambda x, y: f"{x}\t{y:_}".replace("_", "\u202f"), "wavelength (nm)\tcounts"),
    "apostrophes": spectrum(lambda x, y: f"{x},{y:_}".replace("_", "'")),
    "a last line": spectrum("{},{}".format) + "\n>>>>>End Spectral Data<<<<<\n",
    "settings and a total": spectrum("{},{}".format) + "\nTotal,12345\nIntegration time (ms): 10\n[EndOfFile]",
    "a row twice": spectrum("{},{}".format).replace("800.0,42000", "800.0,42000\n800.0,42000"),
}


@pytest.mark.parametrize("form", SEPARATED)
def test_a_spreadsheets_or_spectrometers_export_gives_the_plain_files_pulse(tmp_path, form):
    plain = pulse_of(tmp_path / "plain.csv", spectrum("{},{}".format), **PEAK)
    saved = pulse_of(tmp_path / "saved.csv", SEPARATED[form], **PEAK)
    assert (saved.fwhm, saved.frequency) == pytest.approx((plain.fwhm, plain.frequency), rel=1e-9)
    assert saved.warnings == plain.warnings


def test_a_comma_that_can_be_read_in_two_ways_is_named_until_a_key_says_which(tmp_path):
    text = spectrum(lambda x, y: f"{x + 400:,.0f};{y}", "wavelength (nm);counts")
    assert "1,040 was read as 1.040" in pulse_of(tmp_path / "a.csv", text, **PEAK).warnings[0]
    pulse = pulse_of(tmp_path / "a.csv", text, decimal_mark=".", **PEAK)
    assert NM / pulse.frequency == pytest.approx(1200, rel=0.01)
    assert not any(warning.startswith("decimal_mark") for warning in pulse.warnings)
    with pytest.raises(tdgasci.ConfigError, match="decimal_mark"):
        pulse_of(tmp_path / "a.csv", spectrum("{},{}".format), decimal_mark=",", **PEAK)


@pytest.mark.parametrize(
    ("third", "columns", "warned"),
    [
        ("arg", None, True),
        ("GD (fs)", None, True),
        ("phase", ["wavelength", "intensity"], True),
        ("arg", ["wavelength", "intensity", "-"], False),
        ("FROG phase (rad)", None, False),
    ],
)
def test_a_column_that_could_be_a_phase_is_used_or_named(tmp_path, third, columns, warned):
    text = spectrum(lambda x, y: f"{x},{y},{((x - 800) / 40) ** 2}", f"wavelength (nm),counts,{third}")
    pulse = pulse_of(tmp_path / "a.csv", text, columns=columns, **PEAK)
    assert any(warning.startswith("columns: column 3") and third in warning for warning in pulse.warnings) == warned
    assert bool(pulse.chirp) == third.startswith("FROG")


def test_dead_and_hot_pixels_anywhere_leave_the_pulse_as_it_is(tmp_path):
    wavelength = np.linspace(300, 1100, 1024)
    counts = 700 + 3e4 * np.exp(-(((wavelength - 800) / 19) ** 2)) + np.random.default_rng(0).normal(0, 15, 1024)
    faulty = counts.copy()
    faulty[[0, 1, 2, 400, 640, 1023]], faulty[[30, 200, 201]] = 0, 9000
    found = []
    for values in (counts, faulty):
        np.savetxt(path := tmp_path / "a.csv", np.column_stack([wavelength, values]), header="wavelength (nm) counts")
        found += laser({"file": path, "baseline": "linear", "window": "auto"} | PEAK).pulses
    assert found[1].fwhm == pytest.approx(found[0].fwhm, rel=0.005)
    assert [pulse.notes.get("bad_pixels_filled_in") for pulse in found] == [None, 9]


@pytest.mark.parametrize("digits", ["%.1f", "%.2f", "%.3g"])
def test_rounded_times_are_made_even_again(tmp_path, digits):
    np.savetxt(tmp_path / "a.dat", np.column_stack([TIME / FS, FIELD]), [digits, "%.8e"], header="t/fs E/au")
    np.testing.assert_allclose(field({"file": tmp_path / "a.dat"}, TIME[1:-1])[:, 2], FIELD[1:-1], atol=2e-4)


@pytest.mark.parametrize(
    ("name", "units", "sizes"),
    [
        ("E", ("hbar/H", "H/b"), (1, 1)),
        ("E", ("hbar/eV", "eV/A"), (EV, 51.42206748)),
        ("A", ("hbar/H", "H"), (1, 137.035999)),
    ],
)
def test_octopus_writes_each_laser_in_turn_and_its_potential_as_an_energy(tmp_path, name, units, sizes):
    potential = 0.7 * np.exp(-((TIME / 150) ** 2)) * np.cos(0.057 * TIME)
    expected = 0.057 * 0.7 * FIELD / 0.04 + 2 * TIME / 150**2 * potential
    values, none = sizes[1] * (expected if name == "E" else potential), 0 * TIME
    names = "".join(f"{name}({k})".center(20) for k in (1, 2, 3, 1, 2, 3))
    header = f"{'#' * 79}\n HEADER\n dt = 0.2E+01 [{units[0]}]\n Iter   t {names}\n[Iter n.]  [{units[0]}]"
    rows = np.column_stack([range(len(TIME)), sizes[0] * TIME, values, none, values / 4, none, none, 3 * values / 4])
    np.savetxt(tmp_path / "laser", rows, header=header + f"  [{units[1]}]" * 6 + "\n" + "#" * 79, comments="#")
    found = field({"file": tmp_path / "laser"}, TIME[1:-1])
    np.testing.assert_allclose(found, np.outer(expected[1:-1], [1, 0, 1]), atol=1e-6)


def as_matlab_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array.T)


SAVERS = {
    "a.mat": lambda path, arrays: savemat(path, arrays | {"note": "shot 3", "lambda0": 800}),
    "struct.mat": lambda path, arrays: savemat(path, {"pulse": arrays}, oned_as="column"),
    "v73.mat": as_matlab_73,
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "matrix.mat": lambda path, arrays: savemat(path, {"data": np.column_stack([arrays["t"], arrays["E"]])}),
    "a.npy": lambda path, arrays: np.save(path, np.column_stack([arrays["t"], arrays["E"]]).T),
}


@pytest.mark.parametrize("name", SAVERS)
def test_arrays_of_matlab_and_numpy(tmp_path, name):
    units = [{"time_unit": "fs", "field_unit": "au"}, {"columns": ["time fs", "field au"]}]
    for values, keys in zip((np.outer(FIELD, [0, 0, 1]), FIELD), units, strict=True):
        SAVERS[name](tmp_path / name, {"E": values, "t": TIME / FS})
        np.testing.assert_allclose(field({"file": tmp_path / name} | keys, TIME[1:-1])[:, 2], FIELD[1:-1], atol=1e-8)


def test_columns_finds_named_arrays_in_any_order(tmp_path):
    np.savez(path := tmp_path / "a.npz", intensity=COUNTS, phase=(WAVELENGTH / 40 - 20) ** 2, wavelength=WAVELENGTH)
    (pulse,) = laser({"file": path, "columns": ["intensity", "-", "wavelength nm"]} | PEAK).pulses
    assert pulse.fwhm == pytest.approx(pulse_of(tmp_path / "a.csv", spectrum("{},{}".format), **PEAK).fwhm)


def test_a_complex_array_is_refused_and_not_cut_to_its_real_part(tmp_path):
    np.savez(tmp_path / "a.npz", t=TIME, E=FIELD * (1 + 1j))
    with pytest.raises(tdgasci.ConfigError, match="E is complex"):
        laser({"file": tmp_path / "a.npz", "time_unit": "au", "field_unit": "au"})
